"""What a result or a map asks of the ledger."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.expressions.row_sums import RowSum
from flintpy.expressions.scope import Node, Scope, truth, walk

Item = tuple[str, ...]
"""("flux", source, sink), ("stock", pool) at a year's end, ("opening", pool), or `AREA`.

With `processes: true`, a flux has its process as a fourth part.
"""

AREA: Item = ("area",)
"""Hectares at a year's end."""


@dataclass(frozen=True, eq=False)
class Sum:
    """A weighted sum of fluxes, or of stocks or areas at the ends of years."""

    name: str
    place: str
    weights: Mapping[Item, float]
    """Of each item that counts, less any process."""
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

    def weight(self, item: Item) -> float:
        """0 for an item that does not count."""
        if self.processes is not None and item[-1] not in self.processes:
            return 0.0
        return self.weights.get(item[:3], 0.0)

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

    def row_sums(self, scenario: str) -> list[RowSum]:
        return [node for node in walk([self.nodes[scenario]]) if isinstance(node, RowSum)]

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(self.nodes)
