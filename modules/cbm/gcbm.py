"""GCBM: the Carbon Budget Model on FLINT, with its own rules where they differ."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.module import Input, Pool, State, Step, TableInput, TableView, Transfer, derived, event

from .curves import OLDEST
from .growth import increments
from .pools import ABOVE_GROUND, BIOMASS, ECOSYSTEM, moved, total
from .stand import PROCESS, CbmStand, whole_years
from .tables import Classes, column, fixed, pick, refuse_rows, rows_by

NO_CURVE = -1
_LEAST_BIOMASS = 0.001
"""In t C/ha. A stand that is left with less starts again from age 0."""
_RESETS = ("skip", "none", "absolute", "relative", "yield")
_SKIP, _NONE, _ABSOLUTE, _RELATIVE, _YIELD = range(len(_RESETS))


class Transitions(NamedTuple):
    """What a rule does to a classifier set. The arrays are (iteration, key)."""

    rules: Classes
    keys: Classes
    """The set's number times the count of rules, plus the rule's number."""
    to_set: Array
    reset: Array
    age: Array
    delay: Array


def read_transitions(table: TableView, sets: Classes, home: str) -> Transitions:
    rules = Classes(table.codes("rule"))
    numbers = sets.numbers_of(table, "classifier_set", home) * len(rules) + rules.of_row
    rows_by(table, numbers.tolist(), what="classifier set and rule")
    keys = Classes(numbers.astype(float))
    names = [name.casefold() for name in table.labels("reset_type")]
    refuse_rows(
        table, ~np.isin(names, _RESETS), f"`reset_type` must be one of {', '.join(_RESETS)}"
    )
    columns = (
        sets.numbers_of(table, "to_set", home)[None].astype(float),
        np.array([[_RESETS.index(name) for name in names]], float),
        np.rint(column(table, "age")),
        np.rint(column(table, "regeneration_delay")),
    )
    return Transitions(rules, keys, *(values[:, keys.rows] for values in columns))


class LandClasses(NamedTuple):
    names: Classes
    is_forest: Array
    years_to_permanent: Array
    after: Array
    """As (1, disturbance type): the new class's number, or -1."""


class Gcbm(CbmStand):
    """The Generic Carbon Budget Model: `cbm` with the rules of moja global's implementation.

    Spin-up keeps the biomass that the last pass leaves. An overmature stand sheds exactly what it
    loses. A stand that does not grow has no turnover and no snag fall. A stand's classifier set
    picks its curve, and transitions change that set. `flintpy convert` writes these tables from a
    GCBM project.
    """

    GCBM = True

    atmosphere = Pool("where growth comes from", default="Atmosphere")

    classifier_sets = TableInput("each `classifier_set` with its `curve`, or -1 for none")
    transitions = TableInput(
        "by `classifier_set` and `rule`: `to_set`, `reset_type`, `age`, `regeneration_delay`",
        optional=True,
    )
    classifier_set = Input("the land's class in `classifier_sets` at the start", code=True)
    age = Input(
        "its age then; below 0, a regeneration delay", unit="yr", at_least=-OLDEST, at_most=OLDEST
    )
    historic_land_class = Input("the class before `land_class`", code=True, optional=True)

    historic_land_class_ = State("the class that it was converted from", offered=True)
    settled_class = State("its class at the last step")
    since_change = State("years since that changed", unit="yr")
    decaying = State("0 while dead matter is frozen")

    @derived
    def sets(self) -> Classes:
        return Classes.naming_rows(self.classifier_sets, "classifier_set")

    @derived
    def set_curves(self) -> Array:
        return self.classifier_sets.codes("curve")[None, self.sets.rows]

    @derived
    def changes(self) -> Transitions:
        return read_transitions(self.transitions, self.sets, self.classifier_sets.name)

    @derived
    def classes(self) -> LandClasses:
        table, types = self.land_classes, self.parameters.matrices.types
        names, after = Classes.naming_rows(table, "land_class"), np.full((1, len(types)), -1.0)
        if self.given("disturbance_types"):
            kinds = self.disturbance_types.codes("disturbance_type")
            leads_to = names.numbers_of(self.disturbance_types, "land_class", table.name)
            known = np.isin(kinds, types.codes)
            after[0, types.number(kinds[known])] = leads_to[known]
        forest, years = (
            fixed(table, n)[None, names.rows] for n in ("is_forest", "years_to_permanent")
        )
        return LandClasses(names, forest, years, after)

    @property
    def has_curve(self) -> Array:
        return np.where(self.curve_ == NO_CURVE, 0.0, 1.0)

    @property
    def is_forest(self) -> Array:
        if not self.given("land_classes"):
            return np.ones((1, 1))
        return pick(self.classes.is_forest, self.classes.names.number(self.land_class_))

    def join(self, classifier_set: Array) -> None:
        self.classifier_set_ = classifier_set
        curve = pick(self.set_curves, self.sets.number(classifier_set))
        self.follow(curve, curve != NO_CURVE)

    def start(self) -> None:
        self.check_unit()
        self.refuse(
            self.sets.lacks(self.classifier_set),
            f"{self.classifier_sets.name} lacks this land's `classifier_set`; add it there",
        )
        self.join(self.classifier_set)
        types = self.parameters.matrices.types
        self.age_, self.regeneration_delay = (
            whole_years(self.age) * self.has_curve,
            whole_years(-self.age),
        )
        self.since_disturbance = self.age_ + whole_years(self.delay)
        self.decaying = np.ones((1, 1))
        if self.given("land_classes"):
            self.start_classes(types.number(self.final_type).astype(float))
        stocks = self.spun_up(self.age_, self.has_curve > 0)
        for pool in ECOSYSTEM:
            getattr(self, pool).open(stocks[pool])

    def start_classes(self, last_pass: Array) -> None:
        """Land that is not forest is frozen until its class changes, unless spin-up cleared it."""
        classes = self.classes
        before = self.historic_land_class if self.given("historic_land_class") else self.land_class
        self.refuse(
            classes.names.lacks(self.land_class) | classes.names.lacks(before),
            f"{self.land_classes.name} lacks this land's class; correct it",
        )
        self.land_class_ = self.settled_class = self.land_class
        self.historic_land_class_ = before
        led_to = pick(classes.after, last_pass)
        cleared = (led_to >= 0) & (pick(classes.is_forest, np.maximum(led_to, 0)) == 0)
        self.decaying = np.where(cleared, 1.0, self.is_forest)

    @event(
        type=Input("its class in `matrix_index`", code=True),
        rule=Input("its class in `transitions`", code=True, optional=True),
        least_age=Input("it passes over younger stands", unit="yr", default=0),
        below_age=Input("it passes over stands of this age or more", unit="yr", default=1e6),
        process=PROCESS,
    )
    def disturbance(
        self, type: Array, rule: Array, least_age: Array, below_age: Array, process: object
    ) -> Iterator[Transfer]:
        """Apply a matrix, and then the rule's transition."""
        matrices = self.parameters.matrices
        happens = (self.age_ >= least_age) & (self.age_ < below_age)
        key, reset = self.rule_of(rule)
        happens = happens & (reset != _SKIP)
        flows = self.flows_of(
            np.where(happens, self.matrix_of(type, "type", happens), matrices.none)
        )
        left = moved(self.stocks, flows)

        kind = matrices.types.number(type).astype(float)
        self.last_disturbance = np.where(happens, type, self.last_disturbance)
        self.since_disturbance = np.where(happens, 0.0, self.since_disturbance)
        self.age_ = np.where(happens & (total(left, BIOMASS) < _LEAST_BIOMASS), 0.0, self.age_)
        if self.given("land_classes"):
            new = pick(self.classes.after, kind)
            code = self.classes.names.code(np.maximum(new, 0))
            self.land_class_ = np.where(happens & (new >= 0), code, self.land_class_)
        if self.given("transitions"):
            self.transit(key, np.where(happens, reset, _NONE), total(left, ABOVE_GROUND))
        return self.transfers(flows, process)

    def rule_of(self, rule: Array) -> tuple[Array, Array]:
        """Its number in `transitions` for each stand, and its kind of reset."""
        if not self.given("transitions"):
            self.refuse(~np.isnan(rule), "`rule` needs the table `transitions`; add it")
            return np.zeros((1, 1)), np.full((1, 1), float(_NONE))
        changes = self.changes
        key = self.sets.number(self.classifier_set_) * len(changes.rules) + changes.rules.number(
            rule
        )
        self.refuse(
            ~np.isnan(rule) & (changes.rules.lacks(rule) | changes.keys.lacks(key.astype(float))),
            f"{self.transitions.name} has no row for this stand's classifier set and the event's "
            "`rule`; add one, or convert the project again with its new layers",
        )
        number = changes.keys.number(key.astype(float)).astype(float)
        return number, np.where(np.isnan(rule), _NONE, pick(changes.reset, number))

    def transit(self, key: Array, reset: Array, above_ground: Array) -> None:
        changes, changing = self.changes, reset > _NONE
        new_set = self.sets.code(pick(changes.to_set, key))
        self.join(np.where(changing, new_set, self.classifier_set_))
        self.regeneration_delay = np.where(
            changing, pick(changes.delay, key), self.regeneration_delay
        )
        given = pick(changes.age, key)
        age = np.where((reset == _ABSOLUTE) & (given >= 0), given, self.age_)
        age = np.where(reset == _RELATIVE, np.maximum(age + given, 0), age)
        if (changes.reset == _YIELD).any():
            reached = self.parameters.curves.age_at(self.pair, above_ground / self.yield_factor)
            age = np.where(reset == _YIELD, reached, age)
        self.age_ = age

    def age_classes(self) -> None:
        """Converted land counts as remaining in its class after `years_to_permanent`."""
        changed = self.land_class_ != self.settled_class
        years = pick(self.classes.years_to_permanent, self.classes.names.number(self.land_class_))
        self.since_change = np.where(changed, 0.0, self.since_change + 1)
        before = np.where(self.since_change > years, self.land_class_, self.historic_land_class_)
        self.historic_land_class_ = np.where(changed, self.settled_class, before)
        self.settled_class, self.decaying = self.land_class_, np.where(changed, 1.0, self.decaying)

    def end_step(self, step: Step) -> Iterator[Transfer]:
        if self.given("land_classes"):
            self.age_classes()
        ready = self.regeneration_delay <= 0
        self.decaying = np.where(ready, self.decaying * self.has_curve, self.decaying)
        growing = self.is_forest * self.has_curve * ready
        gains = self.multiplied(increments(self.stocks, self.rises, self.roots))
        transfers = self.annual(
            {p: gain * growing for p, gain in gains.items()}, growing, self.decaying
        )
        self.age_ = self.age_ + growing
        self.since_disturbance = self.since_disturbance + 1
        self.regeneration_delay = np.maximum(self.regeneration_delay - 1, 0)
        return transfers
