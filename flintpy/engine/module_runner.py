"""One module in one batch: give it its inputs, and keep what it does for the right land only."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.compiler.program import Arguments, BoundModule
from flintpy.dates import Cadence, When
from flintpy.engine.batch import Batch
from flintpy.engine.pools import Pools
from flintpy.engine.views import BatchPool, BatchTable
from flintpy.errors import InputError, suggest, warn
from flintpy.expressions.scope import Node, Scope, truth
from flintpy.module import Event, Module, State, Transfer, Unavailable, declared, read_only

T = TypeVar("T")
Move = tuple[str, str, Array]


@cache
def _declarations(kind: type) -> tuple[dict[str, State], dict[str, Event]]:
    return declared(kind, State), declared(kind, Event)


def both(a: Mask | None, b: Mask | None) -> Mask | None:
    """None stands for all the land."""
    return b if a is None else a if b is None else a & b


class ModuleRunner:
    def __init__(self, bound: BoundModule, batch: Batch, pools: Pools) -> None:
        self.bound, self.batch, self.pools = bound, batch, pools
        kind: Any = bound.kind
        self.states, self.events = _declarations(kind)
        self.given, self.period, self.cadence = bound.given, bound.period, bound.cadence
        self.steps = kind.step is not Module.step
        self.begins = kind.begin_step is not Module.begin_step
        self.where: Mask | None = None
        self.idle = False
        """Whether `where` holds for none of the batch."""
        self._scope = batch.scope
        self._in_hand: Mask | None = None
        self._openings: list[tuple[BatchPool, Array]] = []
        self._varying: set[str] = set()
        self._fixed: dict[str, Any] = {"_host": self, **bound.arguments.settings}
        self._steady = object.__new__(kind)
        """A twin with only the inputs that never change, so what it can derive never does."""
        vars(self._steady).update(self._fixed)
        self._fixed |= {role: self.pool(name) for role, name in bound.pools.items()}
        self.module: Module = object.__new__(kind)
        self._own = vars(self.module)
        self._own |= self._fixed
        self._own |= {name: read_only([[state.initial]]) for name, state in self.states.items()}
        self._declared = {*self._own, *bound.arguments.inputs, *bound.arguments.tables}
        self._started = False

    def start(self, scope: Scope) -> None:
        if self.bound.ever is None:
            return
        ever = _mask(scope.value(self.bound.ever).array)
        if ever is None or ever.any():
            self._load(scope, ever, Cadence.NEVER)
            self.settle(self.module.start, ever)
        earlier = {pool.name: pool.stock != 0 for pool, _ in self._openings}
        for pool, stock in self._openings:
            stock = stock if ever is None else np.where(ever, stock, 0.0)
            self.check_finite(stock, f"the initial stock of {pool.name}")
            if not pool.given:
                self.pools.open(pool.name, stock)
                if earlier[pool.name].any() and np.any(earlier[pool.name] & (stock != 0)):
                    warn(
                        f"{self.bound.place}: an earlier module has opened {pool.name} on the same "
                        f"land, and `{self.bound.name}` adds to that; if both describe the same "
                        "carbon, let only one open it"
                    )
            elif np.any(stock):
                warn(
                    f"{self.bound.place}: `pools` gives the initial stock of {pool.name}, so the "
                    f"one that `{self.bound.name}` works out is not used"
                )
        self._openings.clear()
        self._started = True

    def refresh(self, scope: Scope, changed: Cadence) -> None:
        """Take the inputs of a new step. `changed` is NEVER in the first."""
        if changed > self.cadence or (self._started and not self.cadence and not self.bound.where):
            return
        if self.bound.where:
            self.where = _mask(self.batch.read(self.bound.where, scope, None, self.bound.name))
            self.idle = self.where is not None and not self.where.any()
        if not self.idle:
            moved = self.bound.where is not None and self.bound.where.node.cadence >= changed
            self._load(scope, self.where, Cadence.NEVER if moved else changed)
            if type(self.module).update is not Module.update:
                self.settle(self.module.update, self.where)

    def _load(self, scope: Scope, where: Mask | None, changed: Cadence) -> None:
        self._scope = scope
        arguments = self.bound.arguments
        fresh = self.values(arguments, scope, where, changed)
        for name in self._own.keys() - self._declared:
            del self._own[name]
        self._own |= fresh
        if not changed:
            steady = {name: not bound.node.cadence for name, bound in arguments.inputs.items()}
            for name, table in arguments.tables.items():
                steady[name] = not any(node.cadence for node in table.drawn.values())
            vars(self._steady).update({name: fresh[name] for name in fresh if steady[name]})

    def values(
        self,
        arguments: Arguments,
        scope: Scope,
        where: Mask | None,
        changed: Cadence = Cadence.NEVER,
    ) -> dict[str, Any]:
        """Those arguments that change at least as often as `changed`."""
        values: dict[str, Any] = {
            name: self.batch.read(bound, scope, where, self.bound.name)
            for name, bound in arguments.inputs.items()
            if bound.node.cadence >= changed
        }
        for name, table in arguments.tables.items():
            drawn = {column: self._column(node, scope) for column, node in table.drawn.items()}
            values[name] = BatchTable(table.table, drawn)
        return values

    def _column(self, node: Node, scope: Scope) -> Array:
        value = scope.value(node)
        for fault in value.faults:
            # An empty cell is the module's to allow or refuse, but not one that a draw needs.
            needed = fault.where & ~np.isnan(scope.with_draws(None).value(node).array)
            if needed.any():
                raise InputError(fault.message)
        return value.array

    def fire(self, name: str, arguments: Arguments, scope: Scope, where: Mask | None) -> list[Move]:
        where = both(where, self.where)
        if self.idle or (where is not None and not where.any()):
            return []
        given = self.values(arguments, scope, where) | dict(arguments.settings)
        return self.call(lambda: self.events[name].method(self.module, **given), where)

    def call(
        self, method: Callable[..., Iterable[Transfer] | None], where: Mask | None, *args: Any
    ) -> list[Move]:
        own = self._own
        before = None if where is None else {name: own[name] for name in self.states}
        self._in_hand = where
        moves = []
        try:
            for src, sink, amount in method(*args) or ():
                if (src.gas == "N2O") != (sink.gas == "N2O"):
                    raise InputError(
                        f"of {src.name} and {sink.name}, one holds nitrogen (`gas: N2O`) and one "
                        "carbon, so nothing can move between them; take N2O from a second pool "
                        "with `gas: N2O`"
                    )
                if src.name != sink.name:
                    amount = amount if where is None else np.where(where, amount, 0.0)
                    moves.append((src.name, sink.name, read_only(amount)))
        except InputError as error:
            placed = f"{self.batch.program.file}:"
            head = f"{self.bound.place}: {self.bound.name}: "
            raise InputError(
                *(f if f.startswith(placed) else head + f for f in error.args)
            ) from None
        if before and where is not None:
            for name, old in before.items():
                if own[name] is not old:
                    own[name] = read_only(np.where(where, own[name], old))
        if self._openings and method != self.module.start:
            raise TypeError(f"{self.bound.name} opens a pool outside `start`; yield a Transfer")
        return moves

    def settle(self, method: Callable[..., None], where: Mask | None, *args: Any) -> None:
        """Call a method that may only change state."""
        if self.call(method, where, *args):
            raise InputError(
                f"{self.bound.place}: `{self.bound.name}` yields a transfer from "
                f"`{method.__name__}`, which would be lost; yield it from `step` or an event"
            )

    def check_finite(self, amount: Array, what: str) -> None:
        wrong = ~np.isfinite(amount)
        if wrong.any():
            raise InputError(
                f"{self.bound.place}: the module `{self.bound.name}` gave "
                f"{np.asarray(amount)[wrong].flat[0]} for {what} at {self.batch.land(wrong)}; "
                "check its inputs there for a division by 0 or a value out of range"
            )

    def release(self) -> None:
        """Break the cycle with the module, so that the next batch can reuse its memory."""
        self._own.clear()
        self._fixed.clear()
        vars(self._steady).clear()

    def state(self, name: str) -> Array:
        state: Array = self._own[name]
        return state

    # What the module may ask of its host.

    def pool(self, name: str) -> BatchPool:
        known = self.batch.program.pools
        alike = [pool for pool in known if pool.casefold() == name.casefold()]
        if name not in known and len(alike) != 1:
            raise InputError(f"there is no pool `{name}`; {suggest(name, known)}")
        name = name if name in known else alike[0]
        given = name in self.batch.scenario.initial
        return BatchPool(name, self.batch.program.gases[name], given, self.pools, self._openings)

    def inputs_at(self, year: int, month: int) -> dict[str, Any]:
        scope = self._scope.at(When(dt.date(year, month, 1)))
        states = {name: self._own[name] for name in self.states}
        return self._fixed | states | self.values(self.bound.arguments, scope, self._in_hand)

    def refuse(self, where: Mask, message: str) -> None:
        met = np.asarray(where if self._in_hand is None else where & self._in_hand)
        if met.any():
            raise InputError(f"{message} (at {self.batch.land(met)})")

    def derive(self, module: Module, method: Callable[[Any], T]) -> T:
        name = method.__name__
        if module is self._steady or name in self._varying:
            return method(module)
        with suppress(Unavailable):
            value: T = getattr(self._steady, name)
            return value
        self._varying.add(name)
        twin = object.__new__(type(module))
        hidden = {*self.states, *self.bound.pools}
        vars(twin).update({key: own for key, own in vars(module).items() if key not in hidden})
        try:
            return method(twin)
        except Unavailable:
            raise TypeError(f"`{name}` is derived, so it may read only inputs") from None


def _mask(condition: Array) -> Mask | None:
    holds = truth(np.atleast_2d(condition))
    return None if holds.all() else holds
