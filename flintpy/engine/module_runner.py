"""The boundary round a module: (inputs, state, stocks, step) -> (state, transfers).

A runner gives one module its inputs for one batch, and keeps what it does for the right land only.
It changes no stock and no state itself.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.compiler.program import Arguments, BoundModule
from flintpy.dates import Cadence, When
from flintpy.engine.batch import Batch
from flintpy.engine.views import BatchPool, BatchTable
from flintpy.errors import InputError, suggest
from flintpy.expressions.scope import Node, Scope
from flintpy.module import Module, Unavailable, instance, read_only

T = TypeVar("T")


class Effect(NamedTuple):
    """What one call of a module asks for."""

    state: dict[str, Array]
    """Those that it changed."""
    moves: list[tuple[str, str, Array, str | None]]
    """Each with the process that its transfer names."""
    openings: list[tuple[BatchPool, Array]]


class ModuleRunner:
    def __init__(self, bound: BoundModule, batch: Batch, stocks: Mapping[str, Array]) -> None:
        self.bound, self.batch, self.stocks = bound, batch, stocks
        self.given, self.period, self.states = bound.given, bound.period, bound.states
        self._scope = batch.scope
        self._in_hand: Mask | None = None
        self._openings: list[tuple[BatchPool, Array]] = []
        self._varying: set[str] = set()
        self._steady = instance(bound.kind, self, bound.arguments.settings)
        """A twin with only the inputs that never change, so what it can derive never does."""
        roles = {role: self.pool(name) for role, name in bound.pools.items()}
        self._fixed = {**bound.arguments.settings, **roles}
        self.module = instance(bound.kind, self, self._fixed)
        self._own = vars(self.module)
        self._declared = {
            *self._own,
            *self.states,
            *bound.arguments.inputs,
            *bound.arguments.tables,
        }

    def load(self, scope: Scope, where: Mask | None, changed: Cadence) -> None:
        """Take the inputs that change at least as often as `changed`, and the live ones."""
        self._scope = scope
        arguments = self.bound.arguments
        fresh = self.values(arguments, scope, where, changed)
        for derived in self._own.keys() - self._declared:
            del self._own[derived]
        self._own |= fresh
        if not changed:
            vars(self._steady).update({name: fresh[name] for name in arguments.steady})

    def values(
        self,
        arguments: Arguments,
        scope: Scope,
        where: Mask | None,
        changed: Cadence = Cadence.NEVER,
    ) -> dict[str, Any]:
        values: dict[str, Any] = {
            name: self.batch.input(bound, scope, where, self.bound.name)
            for name, bound in arguments.inputs.items()
            if bound.node.cadence >= changed or bound.node.live
        }
        for name, table in arguments.tables.items():
            drawn = {column: _column(node, scope) for column, node in table.drawn.items()}
            values[name] = BatchTable(table.table, drawn, self.batch.stand_in)
        return values

    def call(
        self,
        method: Callable[..., Any],
        state: Mapping[str, Array],
        where: Mask | None,
        /,
        *args: Any,
        **keys: Any,
    ) -> Effect:
        """`method` is a function of the module's class. None stands for all the land."""
        self.batch.working_on(self.bound.name)
        where = self._in_hand = self.batch.stand_in(where)
        own = self._own
        own |= state
        moves = []
        try:
            for transfer in method(self.module, *args, **keys) or ():
                (src, sink, amount), process = transfer, getattr(transfer, "process", None)
                if (src.gas == "N2O") != (sink.gas == "N2O"):
                    raise InputError(
                        f"of {src.name} and {sink.name}, one holds nitrogen (`gas: N2O`) and one "
                        "carbon, so nothing can move between them; take N2O from a second pool "
                        "with `gas: N2O`"
                    )
                if src.name != sink.name:
                    amount = amount if where is None else np.where(where, amount, 0.0)
                    moves.append((src.name, sink.name, read_only(amount), process))
        except InputError as error:
            placed = f"{self.batch.program.file}:"
            head = f"{self.bound.place}: {self.bound.name}: "
            error.args = tuple(f if f.startswith(placed) else head + f for f in error.args)
            raise
        changes = {
            name: own[name] if where is None else read_only(np.where(where, own[name], old))
            for name, old in state.items()
            if own[name] is not old
        }
        openings, self._openings[:] = self._openings[:], []
        return Effect(changes, moves, openings)

    def release(self) -> None:
        """Break the cycle with the module, so that the next batch can reuse its memory."""
        for own in self._own, self._fixed, vars(self._steady):
            own.clear()

    # What the module may ask of its host.

    def pool(self, name: str) -> BatchPool:
        if name not in (known := self.batch.program.gases):
            alike = [pool for pool in known if pool.casefold() == name.casefold()]
            if len(alike) != 1:
                raise InputError(f"there is no pool `{name}`; {suggest(name, known)}")
            name = alike[0]
        scenario, gas = self.batch.scenario, self.batch.program.gases[name]
        spun_up = scenario.spin_up is not None and name in scenario.spin_up.pools
        return BatchPool(name, gas, name in scenario.initial, spun_up, self.stocks, self._openings)

    def at(self, year: int, month: int, spin_up: bool, central: bool) -> Any:
        start = self.period[0] if spin_up else None
        scope = self._scope.at(When(dt.date(year, month, 1), spin_up_to=start))
        scope = scope.with_draws(None) if central else scope
        states = {name: self._own[name] for name in self.states}
        inputs = self.values(self.bound.arguments, scope, self._in_hand)
        return instance(self.bound.kind, self, self._fixed | states | inputs)

    def refuse(self, where: Mask, message: str) -> None:
        if self.batch.fails(met := self._met(where)):
            raise self.batch.refusal(met, f"{message} (at {self.batch.land(met)})")

    def warn(self, where: Mask, message: str) -> None:
        self.batch.warn(self._met(where), f"{self.bound.place}: {self.bound.name}: {message}")

    def _met(self, where: Mask) -> Mask:
        return np.logical_and(where, True if self._in_hand is None else self._in_hand)

    def derive(self, module: Module, method: Callable[[Any], T]) -> T:
        name = method.__name__
        if module is self._steady or name in self._varying:
            return method(module)
        with suppress(Unavailable):
            value: T = getattr(self._steady, name)
            return value
        self._varying.add(name)
        hidden = {*self.states, *self.bound.pools}
        inputs = {key: own for key, own in vars(module).items() if key not in hidden}
        try:
            return method(instance(type(module), self, inputs))
        except Unavailable:
            raise TypeError(f"`{name}` is derived, so it may read only inputs") from None


def _column(node: Node, scope: Scope) -> Array:
    value = scope.value(node)
    for fault in value.faults:
        # An empty cell is the module's to allow or refuse, but not one that a draw needs.
        if (fault.where & ~np.isnan(scope.with_draws(None).value(node).array)).any():
            raise InputError(fault.message)
    return value.array
