"""Evaluate an expression once for each set of units that it cannot tell apart.

A million pixels may all differ, and yet share a hundred cells of climate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Array, Index, group
from flintpy.expressions.nodes import Apply, Chain, Key, LayerValue
from flintpy.expressions.scope import LandFault, Node, Scope, UnitKeys, Value, all_faults, walk
from flintpy.land.units import take_keys

_TRIED_FIRST = 8192
"""If most of this many units differ, the rest are not sorted."""


@dataclass(eq=False)
class Narrow:
    """One unit of each set."""

    scope: Scope
    of_unit: Index
    count: int
    _last: tuple[object, Any] = None, None

    def value(self, node: Node, scope: Scope) -> Value:
        """By set, at the moment and with the draws of `scope`."""
        if scope.draws is not self.scope.draws:
            self.scope = self.scope.with_draws(scope.draws)
        if scope.when and scope.when != self.scope.when:
            self.scope = self.scope.at(scope.when)
        return self.scope.value(node)

    def widened(self, fault: LandFault) -> LandFault:
        """By unit. The gaps of a series are mostly the same at every step, and are widened once."""
        key = fault.message, fault.where.shape, fault.where.tobytes()
        if key != self._last[0]:
            self._last = key, self._by_unit(fault.where)
        return replace(fault, where=self._last[1], codes=tuple(map(self._by_unit, fault.codes)))

    def _by_unit(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[..., self.of_unit] if np.shape(values)[-1:] == (self.count,) else values


class Narrowing:
    def __init__(self, keys: UnitKeys, count: int) -> None:
        self.keys, self.count = keys, count
        self._of_node: dict[Node, Narrow | None] = {}
        self._of_layers: dict[tuple[str, ...], Narrow | None] = {}

    def of(self, node: Node) -> Narrow | None:
        """None unless that halves the work."""
        if node.live:
            return None
        if node not in self._of_node:
            below = walk([node], lambda own: own.spatial)
            layers = tuple(sorted({n.layer_id for n in below if isinstance(n, Key | LayerValue)}))
            if layers not in self._of_layers:
                self._of_layers[layers] = self._narrow({own: self.keys[own] for own in layers})
            self._of_node[node] = self._of_layers[layers]
        return self._of_node[node]

    def faults(self, node: Node, scope: Scope) -> tuple[LandFault, ...]:
        """Those of its value, which is computed for as few units as will do."""
        if not (node.spatial and node.cadence):
            return scope.value(node).faults
        memo, key = scope.memo(node), (node, "faults")
        if key not in memo:
            if narrow := self.of(node):
                memo[key] = tuple(map(narrow.widened, narrow.value(node, scope).faults))
            elif isinstance(node, Apply | Chain):
                below = (self.faults(child, scope) for child in node.children)
                memo[key] = all_faults(Value(np.empty(0), own) for own in below)
            else:
                memo[key] = scope.value(node).faults
        found: tuple[LandFault, ...] = memo[key]
        return found

    def _narrow(self, keys: UnitKeys) -> Narrow | None:
        columns = [column for own in keys.values() for column in own]
        for other in filter(None, self._of_layers.values()):
            # Layers of one grid share an index, and what combines them then stays narrow too.
            theirs = [column for own in other.scope.keys for column in self.keys[own]]
            if len(theirs) == len(columns) and all(map(_same, theirs, columns)):
                first = np.empty(other.count, np.intp)
                first[other.of_unit] = np.arange(self.count)
                return Narrow(Scope(take_keys(keys, first)), other.of_unit, other.count)
        for count in sorted({min(self.count, _TRIED_FIRST), self.count}):
            of_unit, first = group((column[:count] for column in columns), count)
            if 2 * len(first) > count:
                return None
        return Narrow(Scope(take_keys(keys, first)), of_unit, len(first))


def _same(a: Array, b: Array) -> bool:
    return np.array_equal(a.view(np.int64), b.view(np.int64))
