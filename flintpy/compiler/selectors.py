"""What a result or a map asks of the ledger, and what is deducted from results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.expressions.nodes import Slot
from flintpy.expressions.row_sums import RowSum
from flintpy.expressions.scope import Node, Scope, Value, truth, walk
from flintpy.model.schema import Credits, Deduction

Item = tuple[str, ...]
"""("flux", source, sink), ("stock", pool) at a year's end, ("opening", pool), or `AREA`.

With `processes: true`, a flux has its process as a fourth part.
"""

AREA: Item = ("area",)
"""Hectares at a year's end."""

OF_A_PERIOD = ("reference_level", "emissions", "reduction", "cumulative_reduction")
"""What a step of `credits` may name, beside the results."""


@dataclass(frozen=True, eq=False)
class Sum:
    """A weighted sum of fluxes, or of stocks or areas at the ends of years."""

    name: str
    place: str
    weights: Mapping[Item, float]
    """Of each item that counts, less any process. One with a process adds to that."""
    years: Mapping[int, float]
    """The weight of each year that counts."""
    unit: str
    scenarios: tuple[str, ...]
    by: tuple[str, ...] = ()
    domains: Mapping[float, str] | None = None
    """Their codes, and how the model spells them."""
    where: Node | None = None
    """A condition on the categories, each of which it reads from a slot of that name."""
    processes: tuple[str, ...] | None = None
    state: Node | None = None
    """For a map of what a module offers, which has no weights."""

    def weight(self, item: Item) -> float:
        """0 for an item that does not count."""
        if self.processes is not None and item[-1] not in self.processes:
            return 0.0
        return self.weights.get(item[:3], 0.0) + (self.weights.get(item, 0.0) if item[3:] else 0.0)

    def apply(self, total: Array, amounts: Mapping[Item, Array], share: Array | float) -> Array:
        """`total` with a year's amounts added. `share` is that year's weight."""
        for item in sorted(amounts):
            if weight := self.weight(item):
                total = total + weight * share * amounts[item]
        return total

    def selects(self, categories: Mapping[str, Array], count: int) -> Mask:
        """For which of `count` combinations of categories `where` holds, by iteration if drawn."""
        if self.where is None:
            return np.ones(count, bool)
        holds = truth(Scope({}, bound=categories).value(self.where).array)
        return np.broadcast_to(holds, (*holds.shape[:-1], count))


@dataclass(frozen=True, eq=False)
class Formula:
    """An expression over earlier results, which it reads from slots, and over variables."""

    name: str
    place: str
    nodes: Mapping[str, Node]
    """For each scenario in which it may differ. One that spans scenarios has only the key ""."""
    operands: Sequence[str]
    unit: str
    by: tuple[str, ...] = ()
    """Its own columns, and those of the results that it reads."""

    @property
    def deducted(self) -> list[tuple[str, str]]:
        """What it reads of other results' deductions: `after`, or a step."""
        read = (node for node in walk(self.nodes.values()) if isinstance(node, Deducted))
        return list(dict.fromkeys((str(node.name), node.part) for node in read))

    def row_sums(self, scenario: str) -> list[RowSum]:
        return [node for node in walk([self.nodes[scenario]]) if isinstance(node, RowSum)]

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self.nodes)


class Deducted(Slot):
    """What a result's deductions leave of it, or what one of them takes."""

    def __init__(self, result: str, part: str) -> None:
        super().__init__(result)
        self.part = part

    def evaluate(self, scope: Scope) -> Value:
        return Value(scope.bound[self.name, self.part])


@dataclass(frozen=True, eq=False)
class Step:
    """One deduction of a chain."""

    name: str
    spec: Deduction
    figures: Mapping[str, float] = field(default_factory=dict)
    """A fixed percentage or amount, in each scenario."""
    amount_from: str | None = None
    """The result that is its amount."""

    @property
    def rule(self) -> Literal["fcpf", "art_trees"] | float | None:
        return self.spec.rule or self.spec.excess_over

    @property
    def reads(self) -> list[str]:
        return [*filter(None, [self.spec.of, self.spec.uncertainty_of, self.amount_from])]


@dataclass(frozen=True, eq=False)
class Settled:
    """What a step took from each row of a result."""

    step: Step
    before: Array
    after: Array
    rate: Array
    """The part that it took of its base: an amount, its `of`, or else what was left."""


@dataclass(frozen=True, eq=False)
class CreditPeriod:
    name: str
    years: range
    reference_level: str
    emissions: str
    steps: tuple[Step, ...]
    transferred: float | None

    @property
    def reads(self) -> list[str]:
        named = (name for step in self.steps for name in step.reads if name not in OF_A_PERIOD)
        return [self.reference_level, self.emissions, *named]


@dataclass(frozen=True, eq=False)
class Crediting:
    place: str
    periods: tuple[CreditPeriod, ...]
    spec: Credits
    scenarios: tuple[str, ...]
    unit: str
