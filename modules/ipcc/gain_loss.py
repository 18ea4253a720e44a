"""Living biomass by the IPCC's gain-loss method."""

from collections.abc import Iterator

import numpy as np

from flintpy.errors import InputError
from flintpy.module import Input, Module, Pool, State, Step, Transfer

from .gases import CARBON_IN_CH4, NITROGEN_IN_N2O, check_gas_pools

# Each activity, and the factors that it needs.
_NEEDS = {
    "growth": (),
    "harvest": ("bcef",),
    "fuelwood": ("bcef",),
    "fuelwood_parts": ("density",),
    "disturbed_area": ("disturbed_biomass", "fraction_lost"),
}
_OF_DISTURBANCE = ("disturbed_biomass", "fraction_lost", "ch4_factor", "n2o_factor")


class GainLoss(Module):
    """Add growth, and take harvest, fuelwood and disturbance (IPCC 2006, volume 4, 2.9 to 2.14).

    With R for root_to_shoot, the dry matter is area * growth * (1 + R), harvest * bcef * (1 + R +
    bark), fuelwood * bcef * (1 + R) + fuelwood_parts * density, and disturbed_area *
    disturbed_biomass * (1 + R) * fraction_lost. Each is a process. Amounts are for one hectare, or
    under `national` for the country. On land that `land_use_change` counts as converted, growth is
    left to that module. Elsewhere this growth replaces its regrowth, and has no ceiling.

        time: {start: 2001, end: 2001}
        pools: [atmosphere, biomass]
        national:
          - {module: gain_loss, area: 1000, growth: 4, harvest: 500, bcef: 2,
             root_to_shoot: 0.2, carbon_fraction: 0.5}
        results: {gained: {net: biomass}}  # (1000 * 4 - 500 * 2) * 1.2 * 0.5 = 1800
    """

    atmosphere = Pool("where gains come from, and losses go")
    biomass = Pool("living biomass")
    ch4 = Pool("methane from fire, with `gas: CH4`", optional=True)
    n2o = Pool("nitrous oxide from fire, with `gas: N2O`", optional=True)
    nitrogen = Pool("where its nitrogen comes from, with `gas: N2O`", optional=True)

    carbon_fraction = Input("carbon in dry matter", unit="t/t", at_least=0, at_most=1)
    root_to_shoot = Input("roots for each tonne above ground", unit="t/t", at_least=0)
    area = Input("the land that grows; on land, a condition", unit="ha", default=1, at_least=0)
    growth = Input("growth above ground", unit="t dry matter/ha/yr", default=0, at_least=0)
    harvest = Input("roundwood removed", unit="m³/yr", default=0, at_least=0)
    bcef = Input("biomass for each m³ removed", unit="t dry matter/m³", default=0, at_least=0)
    bark = Input("bark, as a share of the harvest", default=0, at_least=0, at_most=1)
    fuelwood = Input("fuelwood from whole trees", unit="m³/yr", default=0, at_least=0)
    fuelwood_parts = Input("fuelwood from parts of trees", unit="m³/yr", default=0, at_least=0)
    density = Input("basic density of that wood", unit="t dry matter/m³", default=0, at_least=0)
    disturbed_area = Input("land disturbed", unit="ha/yr", default=0, at_least=0)
    disturbed_biomass = Input(
        "its biomass above ground", unit="t dry matter/ha", default=0, at_least=0
    )
    fraction_lost = Input("the share of that which is lost", default=0, at_least=0, at_most=1)
    ch4_factor = Input("CH4, if that burns", unit="g/kg dry matter", default=0, at_least=0)
    n2o_factor = Input("N2O, if that burns", unit="g/kg dry matter", default=0, at_least=0)

    converting = State("whether the land counts as converted", shared="converting")
    grows = State("whether this module gives the land's growth", shared="gain_loss")

    def check(self, step: str) -> None:
        if not any(map(self.given, _NEEDS)):
            raise InputError("give `growth`, `harvest`, `fuelwood` or `disturbed_area`")
        for activity in filter(self.given, _NEEDS):
            for factor in _NEEDS[activity]:
                if not self.given(factor):
                    raise InputError(f"`{activity}` needs `{factor}`; add it")
        for factor in filter(self.given, _OF_DISTURBANCE):
            if not self.given("disturbed_area"):
                raise InputError(f"`{factor}` does nothing without `disturbed_area`; add that")
        if self.given("national") and self.given("growth") and not self.given("area"):
            raise InputError("under `national`, `growth` needs `area`, in hectares; add it")

    def start(self) -> None:
        check_gas_pools(self, "CH4", "ch4_factor")
        check_gas_pools(self, "N2O", "n2o_factor")

    def update(self) -> None:
        if self.given("grows") and self.given("growth"):
            self.grows = np.where((self.converting == 0) & (self.area * self.growth > 0), 1.0, 0.0)

    def step(self, step: Step) -> Iterator[Transfer]:
        carbon, whole = self.carbon_fraction * step.years, 1 + self.root_to_shoot
        if not self.given("national"):
            self.refuse(
                (self.area > 1) | (self.disturbed_area > 1),
                "on land, `area` and `disturbed_area` are shares of one hectare; for a country's "
                "totals, move the module under `national`",
            )
        if self.given("growth"):
            gain = np.where(self.converting == 0, self.area * self.growth, 0.0) * whole
            yield Transfer(self.atmosphere, self.biomass, gain * carbon, "growth")
        if self.given("harvest"):
            felled = self.harvest * self.bcef * (whole + self.bark)
            yield Transfer(self.biomass, self.atmosphere, felled * carbon, "harvest")
        if self.given("fuelwood") or self.given("fuelwood_parts"):
            gathered = self.fuelwood * self.bcef * whole + self.fuelwood_parts * self.density
            yield Transfer(self.biomass, self.atmosphere, gathered * carbon, "fuelwood")
        if self.given("disturbed_area"):
            yield from self.disturb(step)

    def disturb(self, step: Step) -> Iterator[Transfer]:
        """Only what is lost above ground burns (2.27). Methane's carbon is part of the loss."""
        fuel = self.disturbed_area * self.disturbed_biomass * self.fraction_lost * step.years
        lost = fuel * (1 + self.root_to_shoot) * self.carbon_fraction
        if self.given("ch4_factor"):
            methane = fuel * self.ch4_factor / 1000 * CARBON_IN_CH4
            yield Transfer(self.biomass, self.ch4, methane, "disturbance")
            lost = lost - methane
        if self.given("n2o_factor"):
            nitrogen = fuel * self.n2o_factor / 1000 * NITROGEN_IN_N2O
            yield Transfer(self.nitrogen, self.n2o, nitrogen, "disturbance")
        yield Transfer(self.biomass, self.atmosphere, lost, "disturbance")
