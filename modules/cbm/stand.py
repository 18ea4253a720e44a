"""What CBM-CFS3 and GCBM share: pools, tables, spin-up, and the year's processes."""

from collections.abc import Iterable, Iterator, Mapping
from typing import ClassVar

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.errors import InputError
from flintpy.module import (
    Input,
    Module,
    Pool,
    PoolView,
    Setting,
    State,
    TableInput,
    Transfer,
    derived,
)

from .curves import OLDEST, Dialect
from .decay import Decay, decay_at, decompose
from .growth import Roots, grow
from .matrices import disturbed
from .parameters import Parameters
from .pools import BIOMASS, CO2, ECOSYSTEM, INPUT, SIDES, SNAGS, Carbon, Flow
from .spin_up import History, Rotations, Site, after_last_pass, distinct
from .tables import column, fixed, is_traced, pick, refuse_rows, untraced

_TABLES = (
    "yields",
    "species",
    "volume_to_biomass",
    "spatial_units",
    "turnover",
    "matrices",
    "matrix_index",
)
_MOST_ROTATIONS = 1_000
_KERNELS_GAIN = 8
PROCESS = Setting("what the tables call it", default="disturbance")


class CbmStand(Module):
    """The base of `cbm` and `gcbm`."""

    GCBM: ClassVar[bool]

    SoftwoodMerch = Pool("merchantable stems with their bark")
    SoftwoodFoliage = Pool("foliage")
    SoftwoodOther = Pool("branches, tops, stumps and small trees")
    SoftwoodCoarseRoots = Pool("coarse roots")
    SoftwoodFineRoots = Pool("fine roots")
    HardwoodMerch = Pool("merchantable stems with their bark")
    HardwoodFoliage = Pool("foliage")
    HardwoodOther = Pool("branches, tops, stumps and small trees")
    HardwoodCoarseRoots = Pool("coarse roots")
    HardwoodFineRoots = Pool("fine roots")
    SoftwoodStemSnag = Pool("standing dead stems")
    SoftwoodBranchSnag = Pool("their branches")
    HardwoodStemSnag = Pool("standing dead stems")
    HardwoodBranchSnag = Pool("their branches")
    AboveGroundVeryFastSoil = Pool("dead foliage and fine roots in the forest floor")
    BelowGroundVeryFastSoil = Pool("dead fine roots in the mineral soil")
    AboveGroundFastSoil = Pool("small dead wood, and dead coarse roots in the forest floor")
    BelowGroundFastSoil = Pool("dead coarse roots in the mineral soil")
    MediumSoil = Pool("fallen stems")
    AboveGroundSlowSoil = Pool("humified matter in the forest floor")
    BelowGroundSlowSoil = Pool("humified matter in the mineral soil")
    CO2 = Pool("where decay sends carbon")

    yields = TableInput("`curve`, `species`, `age` (yr) and merchantable `volume` (m³/ha)")
    species = TableInput("each `species` with its `forest_type`, and perhaps its `genus`")
    volume_to_biomass = TableInput("Boudewyn's factors by `spatial_unit`, `level` and `name`")
    spatial_units = TableInput("each `spatial_unit` with its climate, spin-up, stumps and roots")
    turnover = TableInput("rates by `eco_boundary` or `spatial_unit`, and perhaps by `curve`")
    decay = TableInput("each dead `pool` with its rate, `q10` and share to the atmosphere")
    matrices = TableInput("`matrix_id`, `src`, `sink` and `proportion`")
    matrix_index = TableInput("the `matrix_id` of each `spatial_unit` and `disturbance_type`")
    land_classes = TableInput("each `land_class`; without it all land is forest", optional=True)
    disturbance_types = TableInput("the types that change the land class", optional=True)
    growth_multipliers = TableInput("growth in the years after a type", optional=True)

    spatial_unit = Input("the land's class in `spatial_units`", code=True)
    historical = Input("the disturbance type that ends each rotation of spin-up", code=True)
    last_pass = Input("the one that ends the last, if it differs", code=True, optional=True)
    land_class = Input("the land's class at the start", code=True, optional=True)
    delay = Input(
        "years without growth at the end of spin-up",
        unit="yr",
        default=0,
        at_least=0,
        at_most=OLDEST,
    )
    temperature = Input(
        "mean annual temperature, in place of the spatial unit's",
        unit="°C",
        optional=True,
        above=-60,
        below=60,
    )
    spin_up_temperature = Input(
        "that of spin-up; by default the first year's `temperature`, or else the spatial unit's",
        unit="°C",
        optional=True,
        above=-60,
        below=60,
    )
    return_interval = Input(
        "years in a rotation of spin-up, in place of the spatial unit's",
        unit="yr",
        optional=True,
        at_least=2,
        at_most=OLDEST,
    )
    smoother = Setting(
        "whether a fitted curve replaces the young ages", default=True, choices=(True, False)
    )
    yield_factor = Input("multiplies the curve's carbon", default=1, at_least=0)

    curve_ = State("the curve that the stand follows", offered=True)
    pair = State("the number of that curve in the stand's spatial unit")
    classifier_set_ = State("the stand's classifier set", offered=True)
    land_class_ = State("the land's class", offered=True)
    age_ = State("the stand's age", unit="yr", offered=True)
    regeneration_delay = State("years until the stand grows", unit="yr")
    last_disturbance = State("the type of the last disturbance", offered=True)
    since_disturbance = State("years since then", unit="yr", offered=True)

    def check(self, step: str) -> None:
        first, last = self.period
        if step != "year" or (first.month, first.day, last.month, last.day) != (1, 1, 12, 31):
            raise InputError("CBM takes whole years; give `time` bare years, and `step: year`")
        needs = [("land_class", "land_classes"), ("land_classes", "land_class")]
        for given, needed in *needs, ("disturbance_types", "land_classes"):
            if self.given(given) and not self.given(needed):
                raise InputError(f"`{given}` needs `{needed}`; add it")

    @derived
    def parameters(self) -> Parameters:
        tables = {name: getattr(self, name) for name in _TABLES}
        return Parameters(tables, self.spatial_unit, Dialect(self.GCBM, self.smoother))

    @derived
    def unit(self) -> Array:
        return self.parameters.units.number(self.spatial_unit).astype(float)

    @derived
    def unit_roots(self) -> Roots:
        return self.parameters.roots(self.unit)

    @property
    def roots(self) -> Roots:
        return self.parameters.by_curve(self.unit_roots, self.pair)

    @derived
    def decay_now(self) -> Decay:
        if self.given("temperature"):
            return self.decay_in(self.unit, self.temperature)
        usual = self.parameters.of_unit("mean_annual_temperature", self.unit, -60, 60)
        return self.decay_in(self.unit, usual)

    def decay_in(self, unit: Array, temperature: Array) -> Decay:
        mixing = self.parameters.of_unit("slow_mixing_rate", unit, 0, 1)
        return decay_at(self.decay, temperature, mixing)

    @derived
    def multipliers(self) -> Mapping[str, Array]:
        """For each side, as (iteration, type and years since). The last of each type is 1."""
        table, types = self.growth_multipliers, self.parameters.matrices.types
        steps, values = fixed(table, "time_step", 1).astype(np.intp), column(table, "value", 0)
        sides = np.array([name.title() for name in table.labels("forest_type")])
        refuse_rows(table, ~np.isin(sides, SIDES), "`forest_type` must be Softwood or Hardwood")
        codes, found = table.codes("disturbance_type"), {}
        for side in SIDES:
            rows = (sides == side) & np.isin(codes, types.codes)
            own = np.ones((len(values), len(types) + 1, steps.max() + 1))
            own[:, types.number(codes[rows]), steps[rows] - 1] = values[:, rows]
            found[side] = own.reshape(len(values), -1)
        return found

    def multiplied(self, amounts: Carbon) -> Carbon:
        """By the factor that follows a disturbance such as defoliation."""
        if not self.given("growth_multipliers"):
            return amounts
        types = self.parameters.matrices.types
        width = self.multipliers[SIDES[0]].shape[1] // (len(types) + 1)
        kind = np.where(
            types.lacks(self.last_disturbance), len(types), types.number(self.last_disturbance)
        )
        at = kind * width + np.minimum(self.since_disturbance, width - 1)
        factors = {side: pick(values, at) for side, values in self.multipliers.items()}
        return {pool: amount * factors[pool[:8]] for pool, amount in amounts.items()}

    @property
    def stocks(self) -> Carbon:
        return {pool: getattr(self, pool).stock for pool in ECOSYSTEM}

    @property
    def final_type(self) -> Array:
        """The disturbance that ends spin-up."""
        return self.last_pass if self.given("last_pass") else self.historical

    def update(self) -> None:
        self.check_unit()
        self.pair = self.parameters.pair(self.unit, self.curve_)

    def follow(self, curve: Array, needed: Mask) -> None:
        self.refuse(
            needed & self.parameters.names.lacks(curve),
            f"a stand has a `curve` that {self.yields.name} lacks; correct it, or add it there",
        )
        self.curve_, self.pair = curve, self.parameters.pair(self.unit, curve)

    def matrix_of(self, kind: Array, name: str, needed: Mask) -> Array:
        number = self.parameters.matrices.number(self.unit, kind)
        self.refuse(
            needed & (number == self.parameters.matrices.none),
            f"{self.matrix_index.name} has no matrix for this spatial unit and the type in "
            f"`{name}`; check its spelling, or add a row",
        )
        return number

    def check_unit(self) -> None:
        self.refuse(
            self.parameters.units.lacks(self.spatial_unit),
            f"{self.spatial_units.name} lacks this land's `spatial_unit`; add it there",
        )

    def spun_up(self, age: Array, wanted: Mask) -> Carbon:
        """The stocks of a stand of this age. Stands that differ only in age share a *site*."""
        own = self.histories(wanted)
        first, of_unit = distinct(own)
        # Compiled kernels take stands only one by one, but are several times as fast as NumPy.
        worth = len(first) * _KERNELS_GAIN <= max(len(of_unit), age.shape[1])
        if len(age) == 1 and (worth or not is_traced(self.matrices.central("proportion"))):
            shared = History(*(pick(np.asarray(key), first) for key in own))
            site, rotations = untraced(self.site(shared)), untraced(self.rotations(shared))
            sites, ages = np.broadcast_arrays(of_unit, np.asarray(age[0], np.intp))
            stocks = self.parameters.traced(
                site.at_ages(after_last_pass(site, rotations), sites, ages)
            )
        else:
            site = self.site(own)
            stocks = site.years(after_last_pass(site, self.rotations(own)), age)
        if (delay := whole_years(self.delay)).any():
            stocks = self.site(own).years(stocks, delay, growing=np.zeros((1, 1)))
        return {pool: np.where(wanted, stock, 0.0) for pool, stock in stocks.items()}

    def histories(self, wanted: Mask) -> History:
        given = (name for name in ("spin_up_temperature", "temperature") if self.given(name))
        warmth = getattr(self, name) if (name := next(given, None)) else None
        if warmth is None:
            warmth = self.parameters.of_unit("historic_mean_temperature", self.unit, -60, 60)
        interval = self.return_interval
        if not self.given("return_interval"):
            interval = self.parameters.of_unit("return_interval", self.unit, 2, OLDEST)
        keys = (
            self.unit,
            self.pair,
            self.yield_factor,
            warmth,
            whole_years(interval, 2),
            self.matrix_of(self.historical, "historical", wanted),
            self.matrix_of(self.final_type, "last_pass", wanted),
        )
        return History(*(np.nan_to_num(np.atleast_2d(key)) for key in keys))

    def site(self, history: History) -> Site:
        own, unit, pair = self.parameters, history.unit, history.pair
        roots, decay = own.by_curve(own.roots(unit), pair), self.decay_in(unit, history.temperature)
        factor = history.yield_factor if self.given("yield_factor") else None
        return Site(own.curves, pair, factor, roots, own.turnover(pair), decay, self.GCBM)

    def rotations(self, history: History) -> Rotations:
        least, most = (
            self.parameters.of_unit(name, history.unit, 0, _MOST_ROTATIONS)
            for name in ("min_rotations", "max_rotations")
        )
        shares = self.parameters.matrices.shares
        ends = shares(history.historical), shares(history.last_pass)
        return Rotations(history.interval, least, most, *ends, self.GCBM)

    @property
    def rises(self) -> Carbon:
        rises = self.parameters.curves.rises(self.pair, self.age_)
        if not self.given("yield_factor"):
            return rises
        return {pool: rise * self.yield_factor for pool, rise in rises.items()}

    def annual(self, gains: Carbon, shedding: Array, decaying: Array) -> Iterator[Transfer]:
        """`shedding` is 1 where turnover and snag fall go on, and `decaying` where decay does."""
        stocks, turnover, decay = self.stocks, self.parameters.turnover(self.pair), self.decay_now
        rates = {pool: turnover.rate[pool] * shedding for pool in BIOMASS + SNAGS}
        decay_rates = {pool: rate * decaying for pool, rate in decay.rate.items()}
        growth = grow(stocks, gains, rates, exact_decline=self.GCBM)
        litter = list(growth.litter(turnover))
        decay = Decay(decay_rates, decay.to_air, decay.mixing * decaying)
        return self.transfers(
            [*growth.uptake(), *litter, *decompose(stocks, litter, rates, decay)[0]]
        )

    def flows_of(self, matrix: Array) -> list[Flow]:
        shares = self.parameters.matrices.shares(matrix)
        others = {src: self.pool(src).stock for src, _ in shares if src not in ECOSYSTEM}
        return list(disturbed({**self.stocks, **others}, shares))

    def transfers(self, flows: Iterable[Flow], disturbance: object = None) -> Iterator[Transfer]:
        for src, sink, amount, process in flows:
            process = str(disturbance) if process == "disturbance" else process
            yield Transfer(self.view(src), self.view(sink), amount, process)

    def view(self, name: str) -> PoolView:
        """The pool that plays a role, or one that only a matrix names."""
        if name not in (*ECOSYSTEM, INPUT, CO2):
            return self.pool(name)
        view: PoolView = getattr(self, "atmosphere" if name == INPUT else name)
        return view


def whole_years(years: Array, least: float = 0) -> Array:
    """To the nearest year. Land that the module does not act on may have any value, or none."""
    return np.rint(np.clip(np.nan_to_num(years), least, OLDEST))
