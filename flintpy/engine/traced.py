"""A batch for the compiled back end: what it hands to modules are stand-ins for arrays.

The stepper and the modules are the same as for NumPy. Where anything is wrong, the batch only
raises, and is run again by NumPy, which can say what and where.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from flintpy.arrays import Array, Index, Mask, waits
from flintpy.compiler.program import BoundInput
from flintpy.engine.batch import Batch
from flintpy.errors import warn
from flintpy.expressions.scope import Node, Scope, Value
from flintpy.kernels import functions  # noqa: F401  (it registers itself)
from flintpy.kernels.tape import SMALL, Tape, Untraceable
from flintpy.kernels.tracing import MOST_TABLE, Indexed, Known, Lazy, known, plain
from flintpy.land.narrowing import Narrowing
from flintpy.module import read_only

_REMEMBERED = 64


@dataclass(frozen=True, eq=False, kw_only=True)
class TracedBatch(Batch):
    tape: Tape
    narrowing: Narrowing
    _stand_ins: dict[int, tuple[object, Known]] = field(default_factory=dict)
    """Those used last, so that an array which comes again is not copied for the kernels again."""
    _indices: dict[int, Known] = field(default_factory=dict)

    defers = True

    def stand_in(self, values: Any) -> Any:
        if type(values) is not np.ndarray or values.size == 1:
            return values
        kept = self._stand_ins.pop(id(values), None) or (values, values.view(Known))
        self._stand_ins[id(values)] = kept
        if len(self._stand_ins) > _REMEMBERED:
            del self._stand_ins[next(iter(self._stand_ins))]
        kept[1].setflags(write=False)
        return kept[1]

    def input(self, bound: BoundInput, scope: Scope, where: Mask | None, owner: str) -> Array:
        if not self.traces(bound.node, scope):
            read: Array = self.stand_in(self.read(bound, scope, where, owner))
            return read
        values, faults = _TracedScope.like(scope, self).value(bound.node)
        values = read_only(np.atleast_2d(values))
        if bound.given:
            wrong = [fault.where for fault in faults]
            if not (isinstance(values, Indexed) and bound.spec.allows(values.table).all()):
                wrong.append(~bound.spec.allows(values))
            land = True if where is None else self.stand_in(where)
            if any(self.fails(mask & land) for mask in wrong):
                raise Untraceable(f"`{bound.name}` is out of range, or has no data")
        return values

    def traces(self, node: Node, scope: Scope) -> bool:
        """Whether NumPy would make a large array for it, or make one again and again."""
        changing = node.cadence and len(self.units) > SMALL
        return node.live or bool(node.spatial and (scope.is_drawn(node) or changing))

    def evaluated(self, node: Node, scope: _TracedScope) -> Value:
        if self.traces(node, scope):
            narrow = self.narrowing.of(node)
            if node.pointwise and not (narrow and narrow.count * len(self.rows) <= MOST_TABLE):
                return node.evaluate(scope)
            if narrow:
                table, faults = narrow.value(node, scope)
                return Value(self._spread(table, narrow.of_unit), (*map(narrow.widened, faults),))
        values, faults = Scope.like(scope).value(node)
        return Value(self.stand_in(values), faults)

    def _spread(self, values: Array, index: Index) -> Any:
        table = np.atleast_2d(values)
        if table.shape[1] == 1:
            return self.stand_in(values)
        if len(table) == 1 and len(index) <= SMALL:
            return known(table[:, index])
        return Indexed(self.tape, table, self._index(index))

    def _index(self, index: Index) -> Known:
        """Never forgotten, since operations on two tables depend on its being the same one."""
        if id(index) not in self._indices:
            self._indices[id(index)] = own = index.view(Known)
            own.setflags(write=False)
        return self._indices[id(index)]

    def fails(self, mask: Mask) -> bool:
        if not (isinstance(mask, Lazy) and mask.waits):
            return super().fails(mask)
        self.tape.flag(mask.operand())
        return False

    def warn(self, mask: Mask, message: str) -> None:
        if isinstance(mask, Lazy) and mask.waits:
            self.tape.note(mask.operand(), message, partial(warn, message))
        else:
            super().warn(mask, message)

    def working_on(self, module: str) -> None:
        self.tape.owner = module

    def next_moment(self) -> None:
        self.tape.cut()

    def complete(self, *wanted: Array) -> Sequence[Array]:
        handles: list[Any] = [own for own in wanted if waits(own)]
        self.tape.run(handles)
        return [np.asarray(plain(own, "the results")) for own in wanted]


class _TracedScope(Scope):
    """It keeps its values beside the plain ones."""

    __slots__ = ("batch",)
    batch: TracedBatch

    @classmethod
    def like(cls, scope: Scope, batch: TracedBatch | None = None) -> Scope:
        other = super().like(scope)
        assert isinstance(other, _TracedScope)
        other.batch = batch or scope.batch  # type: ignore[attr-defined]
        return other

    def value(self, node: Node) -> Value:
        memo, key = self.memo(node), (node, "traced")
        found: Value | None = memo.get(key)
        if found is None:
            found = memo[key] = self.batch.evaluated(node, self)
        return found
