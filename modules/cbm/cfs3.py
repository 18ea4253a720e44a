"""CBM-CFS3, as libcbm computes it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.errors import InputError
from flintpy.module import Input, Pool, State, Step, TableInput, TableView, Transfer, derived, event

from .curves import OLDEST
from .growth import increments
from .pools import ECOSYSTEM, Carbon
from .stand import PROCESS, CbmStand, whole_years
from .tables import Classes, column, fixed, pick, refuse_rows

_EVERYWHERE = np.ones((1, 1), bool)


class LandClasses(NamedTuple):
    """Each is (1, class), by the class's number."""

    names: Classes
    is_forest: Array
    is_simulated: Array
    period: Array
    """After these years a class of converted land becomes its `successor`. 0 for never."""
    successor: Array
    after: Array
    """As (1, class and disturbance type): the new class, -1 for no change, -2 if lacking."""
    leads_to_forest: Array
    """As (1, disturbance type): 0 for one that clears the forest."""


def read_land_classes(table: TableView, changes: TableView | None, types: Classes) -> LandClasses:
    names = Classes.naming_rows(table, "land_class")
    rows = names.rows
    period = np.maximum(fixed(table, "transitional_period"), 0)
    successors = table.codes("transition_id")
    refuse_rows(
        table,
        (period > 0) & ~np.isin(successors, names.codes),
        "`transition_id` is no `land_class` of this table; correct it",
    )
    before, now = table.codes("from_land_type")[rows], table.codes("to_land_type")[rows]
    numbers = {pair: number for number, pair in enumerate(zip(before, now, strict=True))}
    after = np.full((len(names), len(types)), -1.0)
    forests, leads = now[fixed(table, "is_forest")[rows] > 0], np.ones((1, len(types)))
    ends = [changes.codes(name) for name in ("disturbance_type", "to_land_type") if changes]
    for kind, to in zip(*ends, strict=True):
        if kind in types.codes:
            after[:, types.number(kind)] = [numbers.get((own, to), -2) for own in now]
            leads[0, types.number(kind)] = to in forests
    columns = fixed(table, "is_forest"), fixed(table, "is_simulated"), period
    forest, simulated, period = (values[None, rows] for values in columns)
    successor = names.number(successors[rows])[None].astype(float)
    return LandClasses(names, forest, simulated, period, successor, after.reshape(1, -1), leads)


class Cbm(CbmStand):
    """The Carbon Budget Model, CBM-CFS3 (Kurz et al. 2009, Ecological Modelling 220).

    Yield curves of volume become carbon by the equations of Boudewyn et al. (2007), with roots
    by Li et al. (2003). Turnover feeds eleven dead pools, which decay faster when warm. A stand
    opens with the stocks of a spin-up. A year's disturbances come before its growth. The
    processes are `growth`, `turnover`, `decay`, `disturbance` and `lost`.
    """

    GCBM = False

    atmosphere = Pool("where growth comes from", default="Input")

    initial_pools = TableInput(
        "the `value` of a `pool` by `spatial_unit` and `pre_type`, for land to be afforested",
        optional=True,
    )
    curve = Input("the stand's class in `yields`", code=True)
    classifier_set = Input("a class of your own, to report by", code=True, default=0)
    age = Input("the stand's age at the start", unit="yr", at_least=0, at_most=OLDEST)
    pre_type = Input(
        "for land to be afforested, its class in `initial_pools`; else 0", code=True, default=0
    )

    class_number = State("the number of the land's class")
    since_change = State("years since it changed", unit="yr")
    waiting = State("1 until land is afforested")

    @derived
    def classes(self) -> LandClasses:
        types = self.parameters.matrices.types
        changes = self.disturbance_types if self.given("disturbance_types") else None
        return read_land_classes(self.land_classes, changes, types)

    @derived
    def pre_types(self) -> Classes:
        return Classes(self.initial_pools.codes("pre_type"))

    def start(self) -> None:
        self.check_unit()
        age, delay = whole_years(self.age), whole_years(self.delay)
        self.refuse((age > 0) & (delay > 0), "a stand has both an `age` and a `delay`; make one 0")
        bare = self.pre_type != 0
        self.follow(self.curve, ~bare)
        self.classifier_set_ = self.classifier_set
        self.age_, self.waiting = age, np.where(bare, 1.0, 0.0)
        self.since_disturbance = self.since_change = age + delay
        self.last_disturbance = self.final_type
        if self.given("land_classes"):
            self.refuse(
                self.classes.names.lacks(self.land_class),
                f"{self.land_classes.name} lacks this land's `land_class`; correct it",
            )
            self.enter(self.classes.names.number(self.land_class).astype(float))
        self.check_history(bare)
        stocks, given = self.spun_up(age, ~bare), self.bare_soil(bare) if bare.any() else {}
        for pool in ECOSYSTEM:
            getattr(self, pool).open(stocks[pool] + given.get(pool, 0.0))

    def check_history(self, bare: Mask) -> None:
        if not self.given("land_classes"):
            self.refuse(bare, "`pre_type` needs `land_class` and `land_classes`; add them")
            return
        types = self.parameters.matrices.types
        forest = pick(self.classes.is_forest, self.class_number) > 0
        self.refuse(
            bare & forest,
            "land with a `pre_type` is not yet forest; correct it or its `land_class`",
        )
        led_to = pick(self.classes.leads_to_forest, types.number(self.final_type))
        self.refuse(
            ~bare & forest & (led_to == 0),
            "the last pass clears the forest, but `land_class` is forest; correct one of them",
        )
        self.refuse(
            ~bare & (pick(self.classes.leads_to_forest, types.number(self.historical)) == 0),
            "the historical disturbance clears the forest; choose one after which it grows again",
        )
        self.refuse(
            ~bare & ~forest & (self.age > 0),
            "cleared land has no age; make it 0, and give the years since the clearing as `delay`",
        )
        self.refuse(
            ~bare & ~forest & (led_to != 0),
            "`land_class` is not forest, so the land needs a `pre_type`, or a deforestation as its "
            "last pass; give it one",
        )

    def bare_soil(self, bare: Mask) -> Carbon:
        """The stocks with which land to be afforested opens."""
        if not self.given("initial_pools"):
            self.refuse(bare, "`pre_type` needs the table `initial_pools`; add it")
            return {}
        table, units, kinds = self.initial_pools, self.parameters.units, self.pre_types
        codes, values = table.codes("spatial_unit"), column(table, "value", 0)
        place = units.number(codes) * len(kinds) + kinds.of_row
        known = np.isin(codes, units.codes)
        at = self.unit * len(kinds) + kinds.number(self.pre_type)
        self.refuse(
            bare & (kinds.lacks(self.pre_type) | ~np.isin(at, place[known])),
            f"{table.name} has no row for this land's spatial unit and `pre_type`; add one",
        )
        pools, stocks = np.array(table.labels("pool")), {}
        for pool in np.unique(pools).tolist():
            rows = known & (pools == pool)
            if pool not in ECOSYSTEM:
                place_of = table.place(int((pools == pool).argmax()))
                raise InputError(f"{place_of}: CBM has no pool `{pool}`; correct it")
            stock = np.zeros((len(values), len(units) * len(kinds)))
            stock[:, place[rows]] = values[:, rows]
            stocks[pool] = np.where(bare, pick(stock, at), 0.0)
        return stocks

    def enter(self, number: Array) -> None:
        self.class_number, self.land_class_ = number, self.classes.names.code(number)

    @event(
        type=Input("its class in `matrix_index`", code=True),
        curve=Input("the curve that the stand follows from now", code=True, optional=True),
        classifier_set=Input("its class to report by from now", code=True, optional=True),
        reset_age=Input(
            "the stand's age after it; if below 0, the matrix decides",
            unit="yr",
            default=-1,
            at_most=OLDEST,
        ),
        regeneration_delay=Input(
            "years before the stand grows again", unit="yr", default=0, at_least=0
        ),
        process=PROCESS,
    )
    def disturbance(
        self,
        type: Array,
        curve: Array,
        classifier_set: Array,
        reset_age: Array,
        regeneration_delay: Array,
        process: object,
    ) -> Iterator[Transfer]:
        """Apply a matrix. The age becomes 0 if no biomass pool keeps any of itself."""
        matrices = self.parameters.matrices
        matrix = self.matrix_of(type, "type", _EVERYWHERE)
        self.last_disturbance, self.since_disturbance = type, np.zeros((1, 1))
        if self.given("land_classes"):
            self.convert()
        if not np.isnan(curve).all() or self.given("pre_type"):
            self.follow(np.where(np.isnan(curve), self.curve_, curve), self.waiting == 0)
        self.classifier_set_ = np.where(
            np.isnan(classifier_set), self.classifier_set_, classifier_set
        )
        age = np.where(matrices.replaces_stand(matrix), 0.0, self.age_)
        self.age_ = np.where(reset_age >= 0, np.rint(reset_age), age)
        delay = np.rint(regeneration_delay)
        self.regeneration_delay = np.where(delay > 0, delay, self.regeneration_delay)
        self.refuse(
            (self.regeneration_delay > 0) & (self.age_ > 0),
            "a stand has a regeneration delay, but an age above 0; reset its age to 0, or remove "
            "the delay",
        )
        return self.transfers(self.flows_of(matrix), process)

    def convert(self) -> None:
        """To the class that the last disturbance leads to, if it leads to any."""
        types = self.parameters.matrices.types
        at = self.class_number * len(types) + types.number(self.last_disturbance)
        new = pick(self.classes.after, at)
        self.refuse(
            new == -2,
            f"{self.land_classes.name} has no class for the change that this disturbance makes to "
            "this land; add one, or keep the disturbance from such land",
        )
        self.enter(np.where(new >= 0, new, self.class_number))
        self.since_change = np.where(new >= 0, 0.0, self.since_change)
        self.waiting = np.where(new >= 0, 0.0, self.waiting)

    def end_step(self, step: Step) -> Iterator[Transfer]:
        simulated = forest = np.ones((1, 1))
        if self.given("land_classes"):
            classes = self.classes
            period = pick(classes.period, self.class_number)
            over = (period > 0) & (self.since_change >= period)
            self.enter(
                np.where(over, pick(classes.successor, self.class_number), self.class_number)
            )
            self.since_change = np.where(over, 0.0, self.since_change) + 1
            forest = pick(classes.is_forest, self.class_number)
            simulated = pick(classes.is_simulated, self.class_number) * (1 - self.waiting)
        growing = forest * simulated * (self.regeneration_delay == 0)
        gains = increments(self.stocks, self.multiplied(self.rises), self.roots)
        transfers = self.annual(
            {pool: g * growing for pool, g in gains.items()}, simulated, simulated
        )
        self.age_ = self.age_ + growing
        self.since_disturbance = self.since_disturbance + 1
        self.regeneration_delay = np.maximum(self.regeneration_delay - 1, 0)
        return transfers
