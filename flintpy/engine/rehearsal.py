"""One module, called by hand on central values.

A land unit never sees another, so the engine cannot follow a rule such as "cut the oldest stands
until 500 ha are met". An importer rehearses the module to settle such rules, and then hands the
engine plain events.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.engine.views import BatchPool, BatchTable
from flintpy.errors import InputError, suggest, warn
from flintpy.expressions.codes import encode
from flintpy.expressions.lookups import LookupTable
from flintpy.module import Input, Module, Pool, Setting, State, Transfer, declared, instance
from flintpy.provider import Table

M = TypeVar("M", bound=Module)
T = TypeVar("T")


class Rehearsal(Generic[M]):
    """Arrays are (1, unit), or (1, 1) where all units agree. Classes match in letter case."""

    def __init__(
        self,
        kind: type[M],
        pools: Sequence[str],
        tables: Mapping[str, Table],
        inputs: Mapping[str, Array],
        place: Callable[[int], str],
    ) -> None:
        """`place` names a unit in a message."""
        self.place, self.states, self.given = place, declared(kind, State), {*tables, *inputs}
        self.stocks = dict.fromkeys(pools, np.zeros((1, 1)))
        self._openings: list[tuple[BatchPool, Array]] = []
        self._in_hand: Mask | bool = True
        values: dict[str, Any] = {
            name: inputs.get(name, np.array([[spec.default]], float))
            for name, spec in declared(kind, Input).items()
        }
        values |= {name: np.array([[state.initial]]) for name, state in self.states.items()}
        self._by_unit = [*values]
        values |= {name: spec.default for name, spec in declared(kind, Setting).items()}
        values |= {
            name: BatchTable(LookupTable(name, t, True), {}, np.asarray)
            for name, t in tables.items()
        }
        values |= {name: self.pool(p.default or name) for name, p in declared(kind, Pool).items()}
        self._declared = {*values, "_host"}
        self.module: M = instance(kind, self, values)  # type: ignore[assignment]

    @staticmethod
    def codes(labels: Sequence[str]) -> Array:
        """Classes as the module's `code` inputs take them."""
        return encode(labels, match_case=True)[0]

    def call(
        self, method: Callable[..., Iterable[Transfer] | None], where: Mask | bool, **keys: Any
    ) -> None:
        """Keep what a function of the module's class does to the units in `where`."""
        own, self._in_hand = vars(self.module), where
        before = {name: own[name] for name in self.states}
        with np.errstate(all="ignore"):
            transfers = list(method(self.module, **keys) or ())
        self._move(transfers, where)
        while self._openings:
            pool, stock = self._openings.pop()
            self.stocks[pool.name] = self.stocks[pool.name] + np.where(where, stock, 0.0)
        changed = (name for name, old in before.items() if own[name] is not old)
        own |= {name: np.where(where, own[name], before[name]) for name in changed}

    def _move(self, transfers: Sequence[Transfer], where: Mask | bool) -> None:
        units = slice(None) if where is True else np.flatnonzero(where)
        net: dict[str, Array] = {}
        for src, sink, amount in transfers:
            amount = amount[:, units] if amount.size > 1 else amount
            net[src.name] = net.get(src.name, 0.0) - amount
            net[sink.name] = net.get(sink.name, 0.0) + amount
        for name, change in net.items():
            stock = self.stocks[name] + np.zeros(np.shape(change if where is True else where))
            stock[:, units] += change
            self.stocks[name] = stock

    def take(self, units: Index, keeping: Collection[str] = ()) -> None:
        """Go on with these units, which may repeat. Only `keeping` is not derived anew."""
        own = vars(self.module)
        for name in own.keys() - self._declared - set(keeping):
            del own[name]
        for arrays, names in (own, self._by_unit), (self.stocks, self.stocks):
            arrays |= {name: arrays[name][:, units] for name in names if arrays[name].size > 1}

    # What the module may ask of its host.

    def pool(self, name: str) -> BatchPool:
        if name not in self.stocks:
            raise InputError(f"there is no pool `{name}`; {suggest(name, self.stocks)}")
        return BatchPool(name, "CO2", False, False, self.stocks, self._openings)

    def refuse(self, where: Mask, message: str) -> None:
        for unit in np.flatnonzero(where & self._in_hand)[:1].tolist():
            raise InputError(f"{self.place(unit)}: {message}")

    def warn(self, where: Mask, message: str) -> None:
        if np.any(where & self._in_hand):
            warn(message)

    def derive(self, module: Module, method: Callable[[Any], T]) -> T:
        return method(module)
