"""The events of a GCBM project's disturbance layers, as a table and the entries that read it."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from flintpy.importer import Json

from . import config
from .layers import GcbmLayer, read_layer
from .stands import ANY_AGE, Event, Rule, Stands
from .variables import LAYER, Row, Variables

_ORDERS = "user_disturbance_order", "default_disturbance_order"


class Events:
    def __init__(self, variables: Variables, modules: Mapping[str, Json]) -> None:
        names = config.named_variables(variables, modules, config.LISTENER, "vars")
        self.layers = [_layer(variables, name) for name in names]
        given = (variables.value(name, {}) for name in _ORDERS if name in variables.defined)
        self.order = [kind for own in given for kind in own or ()]
        self.by_code: list[dict[float, list[Event]]] = [{} for _ in self.layers]

    def read(self, stands: Stands, seen: Collection[Sequence[set[float]]], years: range) -> None:
        """`seen` has, for each land type, the codes of each layer."""
        for at, layer in enumerate(self.layers):
            for event in stands.events(layer, set().union(*(own[at] for own in seen)), years):
                self.by_code[at].setdefault(event.code, []).append(event)

    def rules(self, seen: Sequence[set[float]]) -> set[Rule]:
        met = zip(self.by_code, seen, strict=True)
        return {event.rule for own, codes in met for code in codes for event in own.get(code, ())}

    def keys(self, stands: Stands) -> tuple[list[Row], list[dict[str, Any]]]:
        """The rows, and an entry for each layer and type, in GCBM's order."""
        groups: dict[tuple[int, int, int, str], list[Event]] = {}
        for at, by_code in enumerate(self.by_code):
            for event in (event for own in by_code.values() for event in own):
                kind = event.rule.type
                rank = self.order.index(kind) if kind in self.order else len(self.order)
                groups.setdefault((rank, at, event.position, kind), []).append(event)
        rows, entries = [], []
        for number, ((_, at, _, kind), own) in enumerate(sorted(groups.items()), 1):
            rows += [
                {"entry": number, "code": event.code, "year": event.year, "type": kind}
                | {"rule": stands.rules[event.rule]}
                | {"least_age": event.least_age, "below_age": event.below_age}
                for event in own
            ]
            limited = any(event.least_age or event.below_age < ANY_AGE for event in own)
            inputs = ["type", "rule", *["least_age", "below_age"] * limited]
            entry = {
                "event": "disturbance",
                "process": kind,
                "each": "disturbances",
                "match": {"entry": number, "code": self.layers[at].variable},
                "date": "date(disturbances.year, 1, 1)",
            }
            entries.append(entry | {key: f"disturbances.{key}" for key in inputs})
        return rows, entries


def _layer(variables: Variables, name: str) -> GcbmLayer:
    kind, keys = variables.transform(name)
    if kind != LAYER:
        raise keys.fault(
            f"flintpy takes events only from layers, but `{name}` is none; make it one"
        )
    return read_layer(variables, name)
