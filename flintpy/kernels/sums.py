"""Weighted sums over units, by group, taken while the values are still in the cache."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from flintpy.arrays import Array, Entries
from flintpy.kernels import driver
from flintpy.kernels.leaves import TILE, Layout, address_of, aligned


class Grouping:
    """Entries as the driver's `book` kernels read them."""

    def __init__(self, layout: Layout, entries: Entries) -> None:
        units, self.groups = layout.shape[1], entries.groups
        tiles = -(-units // TILE)
        counts = np.bincount(entries.unit, minlength=tiles * TILE)
        starts = np.concatenate([[0], np.cumsum(counts)])
        group, weight = np.array(entries.group, np.intp), np.array(entries.weight, np.float64)
        own = np.minimum(starts[:-1], len(group) - 1)
        single = np.where(counts == 1, group[own], -1).reshape(tiles, TILE)
        common = np.where((single == single[:, :1]).all(axis=1), single[:, 0], -1)
        self.arrays = starts, group, weight, common, weight[own]


class Booking:
    """One call of a `book` kernel. Each item's sums go to some arrays of (group, iteration)."""

    def __init__(
        self, layout: Layout, grouping: Grouping, items: Mapping[int, Sequence[Array]]
    ) -> None:
        self.layout, self.grouping, self.items = layout, grouping, items
        self.kernel = driver.book_iterations if layout.by_iteration else driver.book_units
        shape = grouping.groups, len(items), TILE if layout.by_iteration else driver.PARTIAL_SUMS
        self.running = aligned(*shape)
        self.running.fill(0.0)
        self.totals = np.empty((*shape[:2], layout.shape[0]))
        self.arguments = [len(items), *map(address_of, (self.running, *grouping.arrays))]

    def collect(self, rows: slice) -> None:
        """After the driver has been through all units in these iterations."""
        own = self.totals[:, :, rows]
        if self.layout.by_iteration:
            own[...] = self.running[:, :, : own.shape[2]]
        else:
            own[:, :, 0] = self.running.sum(axis=2)
        self.running.fill(0.0)

    def deliver(self) -> None:
        for at, targets in enumerate(self.items.values()):
            for target in targets:
                target[...] = self.totals[:, at]
