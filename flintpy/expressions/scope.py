"""What every node of a checked expression has, and the scope in which nodes are evaluated.

Evaluating never raises for the land. A value carries its *faults*, each with the units that it
touches, and a conditional keeps only those of the branch that each unit takes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from flintpy.arrays import Array, Mask, somewhere
from flintpy.dates import Cadence, When, changed_since
from flintpy.errors import InputError
from flintpy.expressions.codes import Labels

MAX_DEPTH = 100

Kind = Literal["number", "text", "date"]
UnitKeys = Mapping[str, Sequence[Array]]
"""For each layer, the keys of some units."""


@dataclass(frozen=True, eq=False)
class LandFault:
    where: Mask
    message: str
    """For missing data, the layer's name."""
    missing: bool = False
    codes: tuple[Array, ...] = ()
    """What to list under the message."""
    describe: Callable[[tuple[float, ...]], tuple[str, str]] | None = None
    """One item of that list, and a hint for it."""


class Value(NamedTuple):
    array: Array
    faults: tuple[LandFault, ...] = ()


def only_where(faults: Iterable[LandFault], where: Mask) -> tuple[LandFault, ...]:
    narrowed = (replace(fault, where=fault.where & where) for fault in faults)
    return tuple(fault for fault in narrowed if somewhere(fault.where))


def all_faults(values: Iterable[Value]) -> tuple[LandFault, ...]:
    """The faults of several values, with those of one cause joined so that they cannot pile up."""
    joined: dict[object, LandFault] = {}
    for value in values:
        for fault in value.faults:
            cause = (fault.message, *map(id, fault.codes))
            twin = joined.get(cause, fault)
            joined[cause] = (
                fault if twin is fault else replace(twin, where=twin.where | fault.where)
            )
    return tuple(joined.values())


class Node:
    """A checked expression. Its value broadcasts to (iteration, unit)."""

    kind: Kind = "number"
    labels: Labels = {}
    pointwise = False
    """Whether it is plain arithmetic on its children's values, which can then be stand-ins."""
    why_text = ""
    """For a message: what makes this text, not a number."""

    def __init__(self, *children: Node) -> None:
        self.children = children
        self.cadence: Cadence = max((child.cadence for child in children), default=Cadence.NEVER)
        self.spatial: bool = any(child.spatial for child in children)
        self.live: bool = any(child.live for child in children)
        """Whether it reads a stock or a state, which may change at any moment and with any draw."""
        self.series: Cadence = max((child.series for child in children), default=Cadence.NEVER)
        """The cadence of the finest series in it. This and the next two serve `moments.py`."""
        self.land_maps: bool = any(child.land_maps for child in children)
        self.undated: bool = any(child.undated for child in children)
        """Whether it has draws that follow the date, and no series has set their lag yet."""
        self.sources: frozenset[str] = frozenset().union(*(child.sources for child in children))
        self.depth: int = 1 + max((child.depth for child in children), default=0)
        if self.depth > MAX_DEPTH:
            raise InputError(
                f"operations are nested more than {MAX_DEPTH} deep, counting those of the "
                "variables used; put the cases in a table"
            )

    def evaluate(self, scope: Scope) -> Value:
        raise NotImplementedError

    def take_kind_of(self, *nodes: Node) -> None:
        """For a node whose value is that of one of these nodes."""
        for node in nodes:
            if node.kind != "number" and self.kind != "text":
                self.kind, self.why_text = node.kind, node.why_text
            if node.labels:
                self.labels = {**node.labels, **self.labels} if self.labels else node.labels


def walk(roots: Iterable[Node], descend: Callable[[Node], bool] = lambda _: True) -> Iterator[Node]:
    """Every node once, parents first. The order depends only on the model."""
    seen: set[Node] = set()
    stack = list(roots)[::-1]
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            yield node
            if descend(node):
                stack.extend(node.children[::-1])


class Draws(Protocol):
    """The interceptor, as expressions see it."""

    @property
    def active(self) -> frozenset[str]: ...

    def intercept(self, node: Any, current: Array, scope: Scope) -> Value: ...


Memo = dict[object, Any]


class Scope:
    """Some units at one moment, with or without draws. It evaluates each node only once."""

    __slots__ = ("_central", "_drawn", "_live", "bound", "draws", "history", "keys", "when")

    def __init__(
        self, keys: UnitKeys, when: When | None = None, bound: Mapping[Any, Array] | None = None
    ) -> None:
        self.keys = keys
        self.when = when
        self.bound = bound or {}
        self.draws: Draws | None = None
        # One memo for each cadence, so that a later moment can keep those that still hold.
        self._central: list[Memo] = [{}, {}, {}, {}]
        self._drawn: list[Memo] = [{}, {}, {}, {}]
        self._live: Memo = {}
        self.history: dict[When, list[Memo]] | None = None
        """If it is given, what no draw touches is kept for every moment, for the next run."""
        """No other scope shares this one."""

    def value(self, node: Node) -> Value:
        memo = self.memo(node)
        found: Value | None = memo.get(node)
        if found is None:
            found = memo[node] = node.evaluate(self)
        return found

    def is_drawn(self, node: Node) -> bool:
        """Whether any of the draws at hand reach it."""
        return self.draws is not None and not self.draws.active.isdisjoint(node.sources)

    def memo(self, node: Node, cadence: Cadence | None = None) -> Memo:
        """Where to keep whatever follows from this node alone."""
        if node.live:
            return self._live
        drawn = self.is_drawn(node)
        return (self._drawn if drawn else self._central)[
            node.cadence if cadence is None else cadence
        ]

    def at(self, when: When) -> Scope:
        kept = changed_since(self.when, when)
        other = self.like(self)
        other.when = when
        other._central = [*self._central[:kept], {}, {}, {}][:4]
        if self.history is not None:
            other._central = self.history.setdefault(when, other._central)
        other._drawn = [*self._drawn[:kept], {}, {}, {}][:4]
        return other

    def with_draws(self, draws: Draws | None) -> Scope:
        """The same units in other iterations. What no source touches is shared."""
        other = self.like(self)
        other.draws = draws
        other._drawn = [{}, {}, {}, {}]
        return other

    def with_bound(self, bound: Mapping[Any, Array]) -> Scope:
        other = self.like(self)
        other.bound = bound
        return other

    def with_value(self, node: Node, values: Array) -> Scope:
        """Afresh, taking `node` to have these values."""
        other = Scope(self.keys, self.when)
        other.memo(node)[node] = Value(values)
        return other

    @classmethod
    def like(cls, scope: Scope) -> Scope:
        """One that shares the other's values."""
        other = object.__new__(cls)
        other.keys, other.when = scope.keys, scope.when
        other.bound, other.draws, other.history = scope.bound, scope.draws, scope.history
        other._central, other._drawn, other._live = scope._central, scope._drawn, {}
        return other

    @property
    def now(self) -> When:
        assert self.when is not None, "a node that changes with time needs a moment"
        return self.when


def truth(values: Array) -> Mask:
    """True where a condition holds. NaN does not hold."""
    return np.abs(values) > 0
