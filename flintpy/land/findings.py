"""What a look at some land found. Findings of several chunks add up."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flintpy.arrays import Array, Mask, group

MOST_CODES = 200
"""Of each fault, so that a continuous map used as a key does not list a million codes."""

Key = tuple[Any, ...]


class Totals(dict[Key, float]):
    """Sums by key."""

    def add(self, key: Key, amount: float) -> None:
        self[key] = self.get(key, 0.0) + float(amount)

    def add_by(self, prefix: Key, columns: list[Array], amounts: Array, where: Mask) -> None:
        """Sum by the columns' values. A NaN among them becomes None."""
        columns = [np.broadcast_to(column, where.shape)[where] for column in columns]
        of_row, first = group(columns, int(where.sum()))
        sums = np.bincount(of_row, amounts[where], len(first))
        for row, amount in zip(first.tolist(), sums.tolist(), strict=True):
            codes = (None if np.isnan(column[row]) else float(column[row]) for column in columns)
            self.add((*prefix, *codes), amount)

    def under(self, *prefix: object) -> dict[Key, float]:
        size = len(prefix)
        return {key[size:]: total for key, total in self.items() if key[:size] == prefix}


@dataclass
class Findings:
    totals: Totals = field(default_factory=Totals)
    """Hectares, or pixels, under keys that start with what they count:

    - `area`, `pixels`, `excluded`: by domain
    - `missing`: by the layer that has no data
    - `mapped`: by scenario and class of `land.adjust`
    - `happens`, `late`: by scenario and entry of `events`
    - `record`: by entry of `events`, and row of its table
    - `tally area`, `tally pixels`: by layer, the labels' names, domain and labels
    """
    faults: dict[str, Totals] = field(default_factory=dict)
    """For each message, the hectares of each (sort key, item, hint)."""
    examples: dict[str, int] = field(default_factory=dict)
    """For each message, and each layer that has no data, a pixel."""

    def merge(self, other: Findings) -> None:
        for key, amount in other.totals.items():
            self.totals.add(key, amount)
        for message, items in other.faults.items():
            own = self.faults.setdefault(message, Totals())
            for key, amount in items.items():
                if key in own or len(own) < MOST_CODES:
                    own.add(key, amount)
        for what, pixel in other.examples.items():
            self.examples[what] = min(pixel, self.examples.get(what, pixel))
