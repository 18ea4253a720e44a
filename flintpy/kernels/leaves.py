"""Arrays as a kernel reads them. A batch's two axes are its *lanes* and its *outer* axis."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Array, Index

TILE = 64
"""The lanes that go through the whole tape together."""
PADDING = 16
"""Lanes are filled up to a multiple of this with copies of the last, so no vector is partial."""
HEADER = 8
"""The words before a table's values: its length, and for a `LANE_TABLE` the number of lanes."""
_FEWEST_ITERATIONS = 40
"""Below this, lanes of iterations would waste more than they share."""
CONSTANTS = (0.0, 1.0, -1.0, 2.0)
"""Written into a kernel. Any other number is an argument, so that its value makes no new kernel."""


class Kind(IntEnum):
    """What an argument of a kernel is."""

    SLOT = 0
    """The address of one tile's values, which an earlier kernel left."""
    SCALAR = 1
    OUTER = 2
    """The position of a value among those of a place on the outer axis."""
    LANES = 3
    ROWS = 4
    """The position, among those, of the address of its lanes."""
    CELL = 5
    """The address of a flag."""
    LANE_TABLE = 6
    """The address of a table that has its own values for each lane."""
    TABLE = 16
    """Plus n: the address of a table that is filled up to 2 ** n values."""
    OUTER_TABLE = 64
    """Plus n: the same, with one such row for each place on the outer axis."""


class Leaf:
    """An argument that is known before the tape runs, with the memory that it points to."""

    __slots__ = ("address", "buffers", "epoch", "kind", "ref")

    def __init__(self, kind: int, *buffers: NDArray[Any]) -> None:
        self.kind, self.buffers, self.address = kind, buffers, address_of(buffers[0])
        self.epoch: object = None
        self.ref = 0


def address_of(array: NDArray[Any]) -> int:
    address: int = array.__array_interface__["data"][0]
    return address


def aligned(*shape: int) -> Array:
    """Unset values that begin at the edge of a cache line."""
    spare = np.empty(prod(shape) + 8)
    start = -address_of(spare) % 64 // 8
    return spare[start : start + prod(shape)].reshape(shape)


def side_by_side(leaves: Sequence[Leaf], outer: int) -> Array:
    """As (outer, leaf). A tile then reads one short stretch of memory, and not thousands."""
    packed = np.empty((outer, len(leaves)))
    for start in range(0, len(leaves), 32):
        block = [leaf.buffers[0].view(np.float64) for leaf in leaves[start : start + 32]]
        packed[:, start : start + 32] = np.array(block).T
    return packed


def lanes_are_iterations(rows: int, units: int) -> bool:
    return rows >= min(_FEWEST_ITERATIONS, units)


class Layout:
    """Arrays come as NumPy has them, and broadcast to (iteration, unit)."""

    def __init__(self, rows: int, units: int) -> None:
        self.shape = rows, units
        self.by_iteration = lanes_are_iterations(rows, units)
        self.lanes, self.outer = self.shape if self.by_iteration else self.shape[::-1]
        self.padded = -(-self.lanes // PADDING) * PADDING

    def turned(self, array: NDArray[Any]) -> NDArray[Any]:
        """From (iteration, unit) to (outer, lane), or back."""
        return array.T if self.by_iteration else array

    def leaf(self, array: NDArray[Any]) -> Leaf:
        """A copy, so what happens to the array afterwards does not matter."""
        turned = self.turned(array if array.ndim == 2 else array[None])
        if turned.shape[1] == 1 and len(turned) == self.outer:
            return Leaf(Kind.OUTER, turned[:, 0].astype(np.float64))
        return self._of_rows(self._filled(turned))

    def blank(self, shape: tuple[int, ...]) -> tuple[Leaf, Index, Array]:
        """Room for a result: as a leaf, as the address of each outer row, and as NumPy sees it."""
        both = (1, *shape)[-2:]
        outer, lanes = both[::-1] if self.by_iteration else both
        rows = aligned(outer, self.padded)
        addresses = self._addresses(rows, np.arange(self.outer) * (outer > 1))
        seen = self.turned(rows[:, :lanes])
        return self._of_rows(rows), addresses, seen if len(shape) == 2 else seen[0]

    def table(self, values: NDArray[Any]) -> Leaf:
        """For values as (1 or iteration, entry). A search finds infinity beyond the last."""
        count, length = values.shape
        if count > 1 and self.by_iteration:
            buffer = aligned(HEADER + length * self.padded)
            buffer[:2] = length, self.padded
            self._filled(values.T, buffer[HEADER:].reshape(length, -1))
            return Leaf(Kind.LANE_TABLE, buffer)
        power = max(length.bit_length(), 4)
        buffer = aligned(HEADER + (count << power))
        buffer.fill(np.inf)
        buffer[0] = length
        buffer[HEADER:].reshape(count, -1)[:, :length] = values
        return Leaf((Kind.OUTER_TABLE if count > 1 else Kind.TABLE) + power, buffer)

    def picked(self, table: Leaf, entries: Index) -> Leaf:
        """Each unit's own entry of a `LANE_TABLE`, which then costs a kernel only one load."""
        rows = table.buffers[0][HEADER:].reshape(-1, self.padded)
        own = np.broadcast_to(entries.ravel(), self.outer)
        return Leaf(Kind.ROWS, self._addresses(rows, own), rows)

    def _filled(self, values: NDArray[Any], rows: Array | None = None) -> Array:
        rows = aligned(len(values), self.padded) if rows is None else rows
        rows[:, : self.lanes] = values
        rows[:, self.lanes :] = values[:, -1:]
        return rows

    def _of_rows(self, rows: Array) -> Leaf:
        if len(rows) == 1:
            return Leaf(Kind.LANES, rows)
        return Leaf(Kind.ROWS, self._addresses(rows, np.arange(len(rows))), rows)

    def _addresses(self, rows: Array, which: Index) -> Index:
        return which * (8 * self.padded) + address_of(rows)
