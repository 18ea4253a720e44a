"""Land-use change by the IPCC's 2006 Guidelines, volume 4, chapter 2, at Tier 1 and 2."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.errors import InputError, warn
from flintpy.module import Input, Module, Pool, PoolView, Setting, State, Step, Transfer, derived

from .ipcc.gases import check_gas_pools
from .roles import check_apart

_ROUNDING = 1e-9
"""In years or t/ha. Twelve months sum to a year only so closely, and leave no flux behind."""

# Each pool, the input that turns it on, and the inputs that mean nothing without that one.
_PARTS = (
    ("biomass", "biomass_stock", ("growth", "at_once", "biomass_after", "replanted")),
    ("dead_matter", "dead_matter_stock", ()),
    ("soil", "soc_ref", ("f_lu", "f_mg", "f_i", "soil_years", "soil_rule", "c_to_n")),
)
_TOTALS_YEARS = 20


class LandUseChange(Module):
    """Follow biomass, dead matter and mineral soil through changes of the land's class.

    A conversion emits all the biomass, which regrows by `growth` up to `biomass_stock` (IPCC 2006,
    volume 4, equations 2.15 and 2.16). Dead matter above the new class's stock is emitted at once,
    and a shortfall builds up evenly (2.23). Soil moves evenly from the stock that is there to
    soc_ref * f_lu * f_mg * f_i (2.25). A pool whose stock is not given here is left alone.
    A change of `subcategory` moves the stocks too, but the land keeps its class and its clock.
    Lost soil carbon gives loss / c_to_n * n2o_factor of nitrogen as N2O (11.8).

        time: {start: 2001, end: 2030}
        variables: {forest: year < 2005}
        pools: [atmosphere, soil]
        modules:
          - {module: land_use_change, land_use: forest, soc_ref: 60, f_lu: 1 if forest else 0.8}
        results: {emitted: {net: atmosphere}}  # 60 * (1 - 0.8) = 12
    """

    atmosphere = Pool("where gains come from, and losses go")
    biomass = Pool("living biomass", optional=True)
    dead_matter = Pool("dead wood and litter", optional=True)
    soil = Pool("organic carbon in mineral soil", optional=True)
    n2o = Pool("nitrous oxide from the soil, with `gas: N2O`", optional=True)
    nitrogen = Pool("where its nitrogen comes from, with `gas: N2O`", optional=True)

    land_use = Input("the land's class; a change in it is a conversion", code=True)
    subcategory = Input("a finer class, with stocks of its own", code=True, optional=True)
    biomass_stock = Input("the class's full biomass", unit="t C/ha", optional=True, at_least=0)
    growth = Input("regrowth of biomass", unit="t C/ha/yr", optional=True, at_least=0)
    at_once = Input("whether all the biomass regrows in one year, whatever `growth` is", default=0)
    biomass_after = Input("the most that a conversion leaves", unit="t C/ha", default=0, at_least=0)
    replanted = Input("whether a change to this subcategory clears the biomass", default=0)
    initial_age = Input("`age` as the run opens", unit="yr", default=1000, at_least=0)
    dead_matter_stock = Input("the class's dead matter", unit="t C/ha", optional=True, at_least=0)
    soc_ref = Input("reference soil carbon", unit="t C/ha", optional=True, at_least=0)
    f_lu = Input("soil factor for land use", default=1, at_least=0)
    f_mg = Input("soil factor for management", default=1, at_least=0)
    f_i = Input("soil factor for input of organic matter", default=1, at_least=0)
    transition_years = Input("how long land counts as converted", unit="yr", default=20, above=0)
    soil_years = Input(
        "how long soil takes, if not `transition_years`", unit="yr", optional=True, above=0
    )
    soil_rule = Setting(
        "how fast soil moves after a second change",
        default="from_stock",
        choices=("from_stock", "ipcc", "totals"),
    )
    c_to_n = Input("carbon over nitrogen in the soil", unit="t/t", optional=True, above=0)
    n2o_factor = Input("N2O-N from the nitrogen set free", unit="t/t", optional=True, at_least=0)

    from_ = State("the class before a conversion, and `to` after the transition", offered=True)
    to = State("the present class", offered=True)
    age = State("the time since a conversion or a replanting", unit="yr", offered=True)
    present = State("the present subcategory")
    stock_read = State("`biomass_stock` at the last change", unit="t C/ha")
    dead_matter_read = State("`dead_matter_stock` at the last change", unit="t C/ha")
    years_left = State("what remains of the transition", unit="yr")
    ceiling = State("the stock up to which biomass regrows", unit="t C/ha")
    dead_matter_due = State("dead matter yet to build up", unit="t C/ha")
    dead_matter_years_left = State("the time for that", unit="yr")
    soil_opening = State("the equilibrium as the run opened", unit="t C/ha")
    soil_target = State("the equilibrium that the soil last set out for", unit="t C/ha")
    soil_due = State("the soil's change yet to come", unit="t C/ha")
    soil_years_left = State("the time for that change", unit="yr")
    cleared = State("the biomass that the last conversion emitted", unit="t C/ha")
    growing = State("whether another module has a stand there", shared="growing")
    stand_age = State("that stand's age", unit="yr", shared="stand_age")
    other_soil = State("whether another module follows the mineral soil", shared="mineral_soil")
    converting = State("whether the land counts as converted", shared="converting")
    other_growth = State("whether `gain_loss` gives the land's growth", shared="gain_loss")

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
        if self.given("biomass_stock") and not (self.given("growth") or self.given("at_once")):
            raise InputError("`biomass_stock` needs `growth`, in t C/ha a year; add it")
        if self.given("c_to_n") != self.given("n2o_factor"):
            raise InputError("give `c_to_n` and `n2o_factor` together, or neither")
        if self.given("replanted") and not self.given("subcategory"):
            raise InputError("`replanted` does nothing without `subcategory`; add that")

    def start(self) -> None:
        check_apart(self, "atmosphere", *(pool for pool, stock, _ in _PARTS if self.given(stock)))
        check_gas_pools(self, "N2O", "n2o_factor")
        self.from_ = self.to = self.land_use
        self.age = self.initial_age
        if self.given("subcategory"):
            self.present = self.subcategory
        if self.given("biomass_stock"):
            self.ceiling = _open(self.biomass, self.biomass_stock)
            self.stock_read = self.biomass_stock
        if self.given("dead_matter_stock"):
            _open(self.dead_matter, self.dead_matter_stock)
            self.dead_matter_read = self.dead_matter_stock
        if self.given("soc_ref"):
            _open(self.soil, self.equilibrium)
            self.soil_target = self.soil_opening = self.equilibrium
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

    def before_step(self, step: Step) -> Iterator[Transfer]:
        """The conversion itself, so that no other module meets the old class's stocks."""
        changed = cleared = converted = self.land_use != self.to
        if self.given("subcategory"):
            changed = converted | (self.subcategory != self.present)
            cleared = converted | (changed & (self.replanted != 0))
            self.present = self.subcategory
        self.from_ = np.where(converted, self.to, self.from_)
        self.to = self.land_use
        self.years_left = np.where(converted, self.transition_years, self.years_left)
        self.age = np.where(cleared, 0.0, self.age)
        if self.given("converting"):
            self.converting = np.where(self.years_left > _ROUNDING, 1.0, 0.0)
        self.warn_of_other_modules(converted)
        if self.given("biomass_stock"):
            self.warn_of_slow_regrowth(cleared, step)
            self.stock_read = self.read("biomass_stock", self.stock_read, changed)
            yield Transfer(self.biomass, self.atmosphere, self.clear(converted, changed, cleared))
        if self.given("dead_matter_stock"):
            self.dead_matter_read = self.read("dead_matter_stock", self.dead_matter_read, changed)
            change = np.where(changed, self.dead_matter_stock - self.dead_matter.stock, 0.0)
            self.dead_matter_due = np.where(changed, np.maximum(change, 0), self.dead_matter_due)
            self.dead_matter_years_left = np.where(
                changed, self.transition_years, self.dead_matter_years_left
            )
            yield Transfer(self.dead_matter, self.atmosphere, np.maximum(-change, 0))
        if self.given("soc_ref") and self.soil_rule != "totals":
            self.aim_soil(converted)

    def read(self, name: str, earlier: Array, changed: Mask) -> Array:
        stock: Array = getattr(self, name)
        self.warn(
            ~changed & (stock != earlier),
            f"`{name}` changes on land that keeps its class, but it is read only at a change of "
            "class, so the old stock stays; give the finer class as `subcategory`",
        )
        return stock

    def clear(self, converted: Mask, changed: Mask, cleared: Mask) -> Array:
        """The biomass that a change emits. A new subcategory keeps what it has room for."""
        lost = self.biomass.stock
        if self.given("subcategory") or self.given("biomass_after"):
            left = np.where(converted, self.biomass_after, np.where(cleared, 0.0, np.inf))
            lost = np.maximum(lost - np.minimum(left, self.biomass_stock), 0)
        lost = np.where(changed, lost, 0.0)
        self.cleared = np.where(converted, lost, self.cleared)
        self.ceiling = np.where(changed, self.biomass_stock, self.ceiling)
        return lost

    def aim_soil(self, converted: Mask) -> None:
        # New management shifts the equilibrium with no conversion, and starts a period too.
        shift = self.equilibrium - self.soil_target
        shifted, years = np.abs(shift) > _ROUNDING, self.soil_period
        if not self.given("soil_rule"):
            self.warn(
                converted & (np.abs(self.soil_due) > _ROUNDING),
                "some land is converted while its soil is still changing. That soil now takes a "
                "whole new period from the stock that it has, unlike in the IPCC's Box 2.2; set "
                "`soil_rule: ipcc` for that rule, or `soil_rule: from_stock` to keep this one",
            )
        self.soil_due = np.where(
            converted, self.equilibrium - self.soil.stock, self.soil_due + shift
        )
        if self.soil_rule == "ipcc":
            unshifted = np.where(self.soil_years_left > _ROUNDING, self.soil_years_left, years)
            years = np.where(shifted, years * np.abs(self.soil_due / shift), unshifted)
        self.soil_years_left = np.where(converted | shifted, years, self.soil_years_left)
        self.soil_target = self.equilibrium

    @property
    def soil_period(self) -> Array:
        return self.soil_years if self.given("soil_years") else self.transition_years

    def step(self, step: Step) -> Iterator[Transfer]:
        if self.given("biomass_stock"):
            room = self.ceiling - self.biomass.stock
            gain = np.where(room > _ROUNDING, np.minimum(self.regrowth() * step.years, room), 0.0)
            yield Transfer(self.atmosphere, self.biomass, gain)
        if self.given("dead_matter_stock"):
            gain = self.dead_matter_due * _share(step.years, self.dead_matter_years_left)
            self.dead_matter_due = self.dead_matter_due - gain
            self.dead_matter_years_left = self.dead_matter_years_left - step.years
            yield Transfer(self.atmosphere, self.dead_matter, gain)
        if self.given("soc_ref"):
            yield from self.change_soil(step)
        self.age, self.years_left = self.age + step.years, self.years_left - step.years
        self.from_ = np.where(self.years_left < -_ROUNDING, self.to, self.from_)

    def regrowth(self) -> Array:
        growth = self.growth
        if not self.given("growth"):
            self.refuse(
                (self.at_once == 0) & (self.biomass_stock > 0),
                "`at_once` is false for land that has biomass, so that needs `growth`; add it",
            )
            growth = self.ceiling
        elif self.given("at_once"):
            growth = np.where(self.at_once != 0, self.ceiling, growth)
        return (
            np.where(self.other_growth > 0, 0.0, growth) if self.given("other_growth") else growth
        )

    def change_soil(self, step: Step) -> Iterator[Transfer]:
        if self.soil_rule == "totals":
            change = self.change_by_totals(step)
        else:
            change = self.soil_due * _share(step.years, self.soil_years_left)
            self.soil_due = self.soil_due - change
            self.soil_years_left = self.soil_years_left - step.years
        # An event may have taken the carbon that was still to be lost.
        loss = np.maximum(np.minimum(-change, self.soil.stock), 0)
        yield Transfer(self.soil, self.atmosphere, loss)
        yield Transfer(self.atmosphere, self.soil, np.maximum(change, 0))
        if self.given("n2o_factor"):
            nitrogen = loss / self.c_to_n * self.n2o_factor
            yield Transfer(self.nitrogen, self.n2o, nitrogen, "mineralisation")

    def change_by_totals(self, step: Step) -> Array:
        """Formulation A of Box 2.1, whose sum does not depend on which land changed."""
        self.refuse(
            self.soil_period != _TOTALS_YEARS,
            f"`soil_rule: totals` works over {_TOTALS_YEARS} years; set `soil_years` to that",
        )
        then, start = (step.year - _TOTALS_YEARS, step.month), self.period[0]
        earlier = self.soil_opening
        if then >= (start.year, start.month):
            earlier = self.at(*then).equilibrium
        return (self.equilibrium - earlier) * step.years / _TOTALS_YEARS

    def warn_of_slow_regrowth(self, cleared: Mask, step: Step) -> None:
        if self.given("at_once") or not cleared.any():
            return
        with suppress(InputError):  # a spin-up's years may have no data of their own
            central = self.at(step.year, step.month, central=True)
            in_a_year = cleared & (central.growth >= central.biomass_stock)
            self.warn(
                in_a_year & (self.growth < self.biomass_stock),
                "a class regrows in one year, but a larger draw of its `biomass_stock` takes "
                "longer, which narrows that year's interval; set `at_once` to a condition for such "
                "classes, or to false to keep this",
            )

    def warn_of_other_modules(self, converted: Mask) -> None:
        if self.given("other_soil") and self.given("soc_ref"):
            self.warn(
                (self.other_soil > 0) & (self.soc_ref > 0),
                "a soil module such as `rothc` follows the same land, so two soils gain and lose "
                "carbon; remove `soc_ref` and the soil factors, and let that module's inputs "
                "follow the class, as in `plant_input: classes.input[use]`",
            )
        if self.given("growing") and self.given("biomass_stock"):
            self.warn(
                (self.growing > 0) & (self.biomass_stock > 0),
                "a growth curve has a stand on land that has a `biomass_stock` too, so its biomass "
                "counts twice; remove `biomass_stock` and `growth`, or make them 0 for that class",
            )
        if self.given("growing") and self.given("stand_age"):
            self.warn(
                converted & (self.growing > 0) & (self.stand_age > 0),
                "a growth curve's stand grows on after its land is converted; add an event `clear` "
                "with `every: year`, `date: date(year, 1, 1)` and a `where` such as `previous(use) "
                "== 1 and use != 1`, and a `plant` likewise where forest is gained",
            )

    def disturbed(self, before: Callable[[PoolView], Array]) -> Iterable[Transfer]:
        stays = self.land_use == self.to
        if self.given("biomass_stock"):
            found = before(self.biomass)
            takes = (self.biomass.stock < found - _ROUNDING) | (found < _ROUNDING)
            first_year = self.years_left > np.maximum(self.transition_years - 1, 0) + _ROUNDING
            self.warn(
                stays & takes & first_year & (self.cleared > self.ceiling),
                "an event falls later in the year of a conversion, which has emitted the old "
                "class's biomass already, so it burns only the regrowth; for burning at clearing, "
                "give it the conversion's day, as in `date: date(year, 1, 1)`",
            )
        if self.given("dead_matter_stock"):
            self.warn(
                stays & (self.dead_matter.stock > before(self.dead_matter) + _ROUNDING),
                f"an event adds to {self.dead_matter.name}, where that carbon stays until the next "
                "conversion while the biomass regrows, so a fire ends as a sink; send the dead "
                "trees to a pool of their own, with a `decay`",
            )
        return ()


def _open(pool: PoolView, stock: Array) -> Array:
    """Open a pool at the class's stock, unless the model gives one. Returns what it starts with."""
    if pool.given:
        return pool.stock
    pool.open(stock)
    return stock


def _share(years: Array, left: Array) -> Array:
    """How much of a change, spread evenly over the years `left`, falls in the next `years`."""
    return np.where(left > years + _ROUNDING, years / left, 1.0)
