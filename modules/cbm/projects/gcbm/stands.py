"""GCBM's events and classifier sets: which curve a set has, and what a transition makes of it."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from flintpy.errors import InputError, suggest
from flintpy.importer import Json

from ...gcbm import NO_CURVE
from .layers import GcbmLayer
from .variables import CURVE, MATCHES, Row, Variables

Values = tuple[str, ...]
"""One for each classifier."""

ANY_AGE = 1_000_000
_MOST_TRANSITIONS = 2_000_000
_CLASSIFIER_VALUES = """SELECT link.{0}_id AS id, c.name AS name, v.value AS value
    FROM {0}_classifier_value link JOIN classifier_value v ON v.id = link.classifier_value_id
    JOIN classifier c ON c.id = v.classifier_id ORDER BY 1"""
_RULES = """SELECT r.id AS id, transition_id, d.name AS type FROM transition_rule r
    JOIN disturbance_type d ON d.id = r.disturbance_type_id"""


class Rule(NamedTuple):
    """What decides an event's effect on a classifier set."""

    type: str
    transition: int | None
    needs: tuple[tuple[str, str], ...]
    """Classifiers, each with the value without which the event does not happen."""


class Event(NamedTuple):
    code: float
    position: int
    """Among the events of that code."""
    year: int
    rule: Rule
    least_age: float
    below_age: float


def text_of(value: Any) -> str:
    return (
        "none" if value in (None, "") else str(value).removesuffix(".0" * isinstance(value, float))
    )


class Scores:
    """A classifier scores 4 for the same value in any case, 1 for `?`, and else rules a row out."""

    def __init__(self, rows: Iterable[Row], names: Sequence[str]) -> None:
        cells: dict[int, dict[str, str]] = {}
        for row in rows:
            cells.setdefault(row["id"], {})[row["name"]] = text_of(row["value"]).casefold()
        self.ids = [*cells]
        self.cells = np.array(
            [[own.get(name, "") for name in names] for own in cells.values()], str
        )
        self.cells = self.cells.reshape(len(cells), len(names))
        self.otherwise = np.select([self.cells == "?", self.cells == ""], [1.0, 0.0], -np.inf)

    def ranked(self, values: Values) -> list[int]:
        """The ids that match, the best first."""
        same = self.cells == np.array([value.casefold() for value in values])
        scores = np.where(same, 4, self.otherwise).sum(axis=1)
        found = np.flatnonzero(scores > 0)
        return [self.ids[at] for at in found[np.argsort(-scores[found], kind="stable")].tolist()]


class Stands:
    def __init__(self, variables: Variables, names: Sequence[str], transitions: bool) -> None:
        """`names` are the classifiers."""
        self.variables, self.names, self.transitions = variables, names, transitions
        self.sets: dict[Values, int] = {}
        self.curves: dict[Values, int] = {}
        self.rules: dict[Rule, int] = {}
        self.outcomes: dict[tuple[Values, Rule], tuple[Values, str, float, float]] = {}
        """The new set, the kind of reset, the age and the regeneration delay."""
        self.codes = {
            row["disturbance_type"]: row["disturbance_type_code"]
            for row in variables.rows(
                "disturbance_type_codes", {}, "disturbance_type", "disturbance_type_code"
            )
        }
        self._curve_scores = self._scores("growth_curve_id", CURVE, "growth_curve")
        self._known: dict[int, Row] = {}
        self._new_values: dict[int, dict[str, str]] = {}
        self._matching: dict[int, Row] = {}
        self._matches: dict[Values, dict[str, int]] = {}
        if transitions:
            self._read_transitions()

    def _scores(self, variable: str, kind: str, table: str) -> Scores:
        found, keys = self.variables.transform(variable)
        if found != kind:
            raise keys.fault(f"flintpy needs `{variable}` to be a {kind}; make it one")
        return Scores(self.variables.query(keys, _CLASSIFIER_VALUES.format(table)), self.names)

    def _read_transitions(self) -> None:
        variables = self.variables
        rows = variables.rows("transition_rules", {}, "id", "age", "regen_delay")
        self._known = {row["id"]: row for row in rows}
        columns = "id", "classifier_name", "classifier_value"
        for row in variables.rows("transition_rule_classifiers", {}, *columns) if rows else ():
            number, name, value = (row[column] for column in columns)
            if value != "?":
                self._new_values.setdefault(number, {})[name] = text_of(value)
        if "transition_rule_matches" in variables.defined:
            self._rule_scores = self._scores("transition_rule_matches", MATCHES, "transition_rule")
            keys = variables.transform("transition_rule_matches")[1]
            self._matching = {row["id"]: row for row in variables.query(keys, _RULES)}

    def number(self, values: Values) -> int:
        if values not in self.sets:
            self.sets[values] = len(self.sets) + 1
            self.curves[values] = next(iter(self._curve_scores.ranked(values)), NO_CURVE)
        return self.sets[values]

    def events(self, layer: GcbmLayer, codes: Collection[float], years: range) -> Iterator[Event]:
        if not layer.attributes:
            layer.entry.warn(f"the layer `{layer.name}` has no `attributes`, so it gives no events")
        layer.warn_of_unlisted(codes, "those pixels get no event")
        for code in sorted(layer.attributes.keys() & codes):
            given = layer.attributes[code]
            for position, own in enumerate(
                given.items() if isinstance(given.value, list) else [given]
            ):
                if own["year"].whole() in years:
                    yield Event(code, position, own["year"].whole(), *self._conditioned(own))

    def _conditioned(self, event: Json) -> tuple[Rule, float, float]:
        least, below, needs = 0.0, float(ANY_AGE), []
        for condition in event.get("conditions").items():
            match [own.value for own in condition.items()]:
                case ["age", "<" | ">=" | "=" | "==" as sign, _]:
                    age = condition.items()[2].number()
                    least = least if sign == "<" else max(least, age)
                    below = below if sign == ">=" else min(below, age + (sign != "<"))
                case [str() as name, "=" | "==", value] if name in self.names:
                    needs.append((name, text_of(value)))
                case _:
                    raise condition.fault(
                        "flintpy takes conditions only on `age` (<, >= or =) and on a classifier "
                        "(=); remove this one, or apply it to the layer"
                    )
        own = event.get("transition")
        transition = None if own.value in (None, -1) or not self.transitions else own.whole()
        if transition is not None and transition not in self._known:
            raise own.fault(
                f"the database has no transition {transition}; correct it, or add it there"
            )
        rule = Rule(self._type(event), transition, tuple(needs))
        self.rules.setdefault(rule, len(self.rules) + 1)
        return rule, least, below

    def _type(self, event: Json) -> str:
        if "disturbance_type" not in event.fields() and "disturbance_type_id" in event.fields():
            names = {code: name for name, code in self.codes.items()}
            if (given := event["disturbance_type_id"]).whole() not in names:
                raise given.fault("no disturbance type has this code; correct it")
            return str(names[given.whole()])
        if (given := event["disturbance_type"]).text() not in self.codes:
            hint = suggest(given.value, self.codes)
            raise given.fault(f"the database has no disturbance type `{given.value}`; {hint}")
        return given.text()

    def reachable(self, first: Values, rules: Collection[Rule]) -> list[Values]:
        """The sets that these rules can lead to, in any order and any number of times."""
        found, seen = [first], {first}
        for values in found:
            self.number(values)
            for rule in sorted(rules, key=self.rules.__getitem__):
                if (values, rule) not in self.outcomes:
                    self.outcomes[values, rule] = self._outcome(values, rule)
                if (new := self.outcomes[values, rule][0]) not in seen:
                    seen.add(new)
                    found.append(new)
            if len(self.outcomes) > _MOST_TRANSITIONS:
                raise InputError(
                    f"{self.variables.entry('transition_rules').place}: classifier sets and "
                    f"transitions make over {_MOST_TRANSITIONS:,} pairs; run fewer tiles at a time"
                )
        return found

    def _outcome(self, values: Values, rule: Rule) -> tuple[Values, str, float, float]:
        named: Mapping[str, str] = dict(zip(self.names, values, strict=True))
        if any(named[name] != value for name, value in rule.needs):
            return values, "skip", -1, 0
        number = (
            self._matched(values).get(rule.type) if rule.transition is None else rule.transition
        )
        if number is None or number not in self._known:
            return values, "none", -1, 0
        row, new = self._known[number], {**named, **self._new_values.get(number, {})}
        reset = str(row.get("reset_type") or "absolute").lower()
        return tuple(new[name] for name in self.names), reset, row["age"], row["regen_delay"]

    def _matched(self, values: Values) -> dict[str, int]:
        """The transition of the best rule for each disturbance type."""
        if self._matching and values not in self._matches:
            rows = (self._matching.get(own) for own in reversed(self._rule_scores.ranked(values)))
            self._matches[values] = {row["type"]: row["transition_id"] for row in rows if row}
        return self._matches.get(values, {})
