"""Land-use change by the IPCC's 2006 Guidelines, volume 4, chapter 2, at Tier 1 and 2."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.errors import InputError, warn
from flintpy.module import Input, Module, Pool, PoolView, State, Step, Transfer, derived

from .roles import check_apart

_ROUNDING = 1e-9
"""In years or t/ha. Twelve months sum to a year only so closely, and leave no flux behind."""

# Each pool, the input that turns it on, and the inputs that mean nothing without that one.
_PARTS = (
    ("biomass", "biomass_stock", ("growth",)),
    ("dead_matter", "dead_matter_stock", ()),
    ("soil", "soc_ref", ("f_lu", "f_mg", "f_i", "soil_years")),
)


class LandUseChange(Module):
    """Follow biomass, dead matter and mineral soil through changes of the land's class.

    A conversion emits all the biomass, which regrows by `growth` up to `biomass_stock` (IPCC 2006,
    volume 4, equations 2.15 and 2.16). Dead matter above the new class's stock is emitted at once,
    and a shortfall builds up evenly (2.23). Soil moves evenly from the stock that is there to
    soc_ref * f_lu * f_mg * f_i (2.25). A pool whose stock is not given here is left alone.
    """

    atmosphere = Pool("where gains come from, and losses go")
    biomass = Pool("living biomass", optional=True)
    dead_matter = Pool("dead wood and litter", optional=True)
    soil = Pool("organic carbon in mineral soil", optional=True)

    land_use = Input("the land's class; a change in it is a conversion", code=True)
    biomass_stock = Input("the class's full biomass", unit="t C/ha", optional=True, at_least=0)
    growth = Input("regrowth of biomass", unit="t C/ha/yr", optional=True, at_least=0)
    dead_matter_stock = Input("the class's dead matter", unit="t C/ha", optional=True, at_least=0)
    soc_ref = Input("reference soil carbon", unit="t C/ha", optional=True, at_least=0)
    f_lu = Input("soil factor for land use", default=1, at_least=0)
    f_mg = Input("soil factor for management", default=1, at_least=0)
    f_i = Input("soil factor for input of organic matter", default=1, at_least=0)
    transition_years = Input("how long land counts as converted", unit="yr", default=20, above=0)
    soil_years = Input(
        "how long soil takes, if not `transition_years`", unit="yr", optional=True, above=0
    )

    from_ = State("the class before a conversion, and `to` after the transition", offered=True)
    to = State("the present class", offered=True)
    years_left = State("what remains of the transition", unit="yr")
    ceiling = State("the stock up to which biomass regrows", unit="t C/ha")
    dead_matter_due = State("dead matter yet to build up", unit="t C/ha")
    soil_target = State("the equilibrium that the soil last set out for", unit="t C/ha")
    soil_due = State("the soil's change yet to come", unit="t C/ha")
    soil_years_left = State("the time for that change", unit="yr")

    @derived
    def equilibrium(self) -> Array:
        return self.soc_ref * self.f_lu * self.f_mg * self.f_i

    def check(self, step: str) -> None:
        for pool, stock, others in _PARTS:
            if self.given(stock) and not self.given(pool):
                raise InputError(
                    f"`{stock}` needs a pool; add `{pool}` to `pools`, or set `{pool}:` to one"
                )
            for other in others:
                if self.given(other) and not self.given(stock):
                    raise InputError(f"`{other}` does nothing without `{stock}`; add that")
        if self.given("biomass_stock") and not self.given("growth"):
            raise InputError("`biomass_stock` needs `growth`, in t C/ha a year; add it")

    def start(self) -> None:
        check_apart(self, "atmosphere", *(pool for pool, stock, _ in _PARTS if self.given(stock)))
        self.from_ = self.to = self.land_use
        if self.given("biomass_stock"):
            self.ceiling = _open(self.biomass, self.biomass_stock)
        if self.given("dead_matter_stock"):
            _open(self.dead_matter, self.dead_matter_stock)
        if self.given("soc_ref"):
            _open(self.soil, self.equilibrium)
            self.soil_target = self.equilibrium
        self.warn_of_a_first_day_change()

    def warn_of_a_first_day_change(self) -> None:
        """Land maps open as on the eve of the run, but `year` and tables on that day."""
        first = self.period[0]
        if first == dt.date.min:
            return
        eve = first - dt.timedelta(1)
        try:
            before, after = (self.at(day.year, day.month).land_use for day in (eve, first))
        except InputError:  # the data begin with the run, so they show no such change
            return
        if ((np.abs(after - before) > 0) & (after == self.land_use)).any():
            warn(
                f"`land_use` changes on the run's first day, {first}. That land opens in its new "
                "class, so the conversion is not counted; start the run before the first "
                "conversion that you report"
            )

    def step(self, step: Step) -> Iterator[Transfer]:
        converted = self.land_use != self.to
        self.from_ = np.where(converted, self.to, self.from_)
        self.to = self.land_use
        self.years_left = np.where(converted, self.transition_years, self.years_left)
        if self.given("biomass_stock"):
            yield from self.change_biomass(converted, step.years)
        if self.given("dead_matter_stock"):
            yield from self.change_dead_matter(converted, step.years)
        if self.given("soc_ref"):
            yield from self.change_soil(converted, step.years)
        self.years_left = self.years_left - step.years
        self.from_ = np.where(self.years_left < -_ROUNDING, self.to, self.from_)

    def change_biomass(self, converted: Mask, years: Array) -> Iterator[Transfer]:
        lost = np.where(converted, self.biomass.stock, 0.0)
        self.ceiling = np.where(converted, self.biomass_stock, self.ceiling)
        room = self.ceiling - (self.biomass.stock - lost)
        gain = np.where(room > _ROUNDING, np.minimum(self.growth * years, room), 0.0)
        yield Transfer(self.biomass, self.atmosphere, lost)
        yield Transfer(self.atmosphere, self.biomass, gain)

    def change_dead_matter(self, converted: Mask, years: Array) -> Iterator[Transfer]:
        change = np.where(converted, self.dead_matter_stock - self.dead_matter.stock, 0.0)
        due = np.where(converted, np.maximum(change, 0), self.dead_matter_due)
        gain = due * _share(years, self.years_left)
        self.dead_matter_due = due - gain
        yield Transfer(self.dead_matter, self.atmosphere, np.maximum(-change, 0))
        yield Transfer(self.atmosphere, self.dead_matter, gain)

    def change_soil(self, converted: Mask, years: Array) -> Iterator[Transfer]:
        # New management shifts the equilibrium with no conversion, and starts a period too.
        shift = self.equilibrium - self.soil_target
        period = self.soil_years if self.given("soil_years") else self.transition_years
        due = np.where(converted, self.equilibrium - self.soil.stock, self.soil_due + shift)
        left = np.where(converted | (np.abs(shift) > _ROUNDING), period, self.soil_years_left)
        change = due * _share(years, left)
        self.soil_target = self.equilibrium
        self.soil_due, self.soil_years_left = due - change, left - years
        # An event may have taken the carbon that was still to be lost.
        loss = np.maximum(np.minimum(-change, self.soil.stock), 0)
        yield Transfer(self.soil, self.atmosphere, loss)
        yield Transfer(self.atmosphere, self.soil, np.maximum(change, 0))


def _open(pool: PoolView, stock: Array) -> Array:
    """Open a pool at the class's stock, unless the model gives one. Returns what it starts with."""
    if pool.given:
        return pool.stock
    pool.open(stock)
    return stock


def _share(years: Array, left: Array) -> Array:
    """How much of a change, spread evenly over the years `left`, falls in the next `years`."""
    return np.where(left > years + _ROUNDING, years / left, 1.0)
