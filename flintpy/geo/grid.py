"""Grids of cells, their windows, and where one grid's pixels fall in another."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.geo.crs import Crs, ellipsoid, to_degrees

Transform = tuple[float, float, float, float, float, float]

NOWHERE = -(2**31)
"""The row and column of a point that has no place in a grid's CRS."""

_KNOT_SPACING = 16


@dataclass(frozen=True)
class Grid:
    """Rows and columns of cells on the Earth."""

    crs: str
    """As WKT."""
    transform: Transform
    """(a, b, c, d, e, f): x = a * column + b * row + c, and y = d * column + e * row + f."""
    width: int
    height: int
    NUDGE: ClassVar[float] = 1e-7
    """In cells. A centre on an edge is moved this far east and south, whatever the rounding."""

    @property
    def system(self) -> Crs:
        return Crs(self.crs)

    @property
    def rotated(self) -> bool:
        return self.transform[1] != 0 or self.transform[3] != 0

    def windows(self, size: int) -> Iterator[Window]:
        """Squares of `size` pixels a side that cover the grid, row by row."""
        for row in range(0, self.height, size):
            for col in range(0, self.width, size):
                yield Window(
                    self, row, col, min(size, self.height - row), min(size, self.width - col)
                )

    def coordinates(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """The x and y of positions counted in cells: the first cell's centre is (0.5, 0.5)."""
        a, b, c, d, e, f = self.transform
        if self.rotated:
            return a * cols + b * rows + c, d * cols + e * rows + f
        return a * cols + c, e * rows + f

    def positions(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The fractional rows and columns of coordinates; the inverse of `coordinates`."""
        a, b, c, d, e, f = self.transform
        if self.rotated:
            det = a * e - b * d
            return (a * (y - f) - d * (x - c)) / det, (e * (x - c) - b * (y - f)) / det
        return (y - f) / e, (x - c) / a

    def locate(self, crs: str, x: Array, y: Array) -> tuple[Array, Array]:
        """The positions of points in any CRS. Longitudes are taken on this grid's side."""
        x, y = Crs(crs).reproject(self.system, x, y)
        if turn := self.system.full_turn:
            a, b, c = self.transform[:3]
            middle = a * self.width / 2 + b * self.height / 2 + c
            x = x - turn * np.floor((x + self.NUDGE * abs(a) - middle) / turn + 0.5)
        return self.positions(x, y)

    def positions_in(self, other: Grid, rows: Array, cols: Array) -> tuple[Array, Array]:
        """Where these positions lie in another grid. Rows and columns may only broadcast."""
        return other.locate(self.crs, *self.coordinates(rows, cols))

    def extent(self) -> tuple[float, float, float, float]:
        """West, south, east and north, in the grid's CRS."""
        x, y = self.coordinates(
            np.array([0.0, 0, self.height, self.height]), np.array([0.0, self.width] * 2)
        )
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    def cell_size_m(self) -> tuple[float, float]:
        """The true width and height of a cell at the grid's centre."""
        width, height = self.cell_sizes_m(np.array([self.height / 2]), np.array([self.width / 2]))[
            0
        ]
        return float(width), float(height)

    def cell_sizes_m(self, rows: Array, cols: Array) -> Array:
        """The true width and height of cells at some positions, as (position, 2)."""
        # A short step, scaled up, stays on the globe however large the cells.
        step = 0.01
        rows = (rows[:, None] + np.array([0, 0, -step, step]) / 2).ravel()
        cols = (cols[:, None] + np.array([-step, step, 0, 0]) / 2).ravel()
        lon, lat = to_degrees(self.system, *self.coordinates(rows, cols))
        lengths = ellipsoid(self.system).inv(lon[::2], lat[::2], lon[1::2], lat[1::2])[2]
        return np.asarray(lengths / step, np.float64).reshape(-1, 2)

    def lines_up_with(self, other: Grid) -> bool:
        """Whether the two have the same cells, whatever their extents and their order."""
        if self == other or not self.system.matches(other.system):
            return self == other
        rows, cols = np.array([0.0, 0, self.height]), np.array([0.0, self.width, 0])
        found = np.array(other.positions(*self.coordinates(rows, cols)))
        sides = np.abs(found - found[:, :1]) - [rows, cols]
        return bool(max(np.abs(sides).max(), np.abs(found - np.rint(found)).max()) < 1e-3)

    def describe_cell(self, row: int, col: int) -> str:
        x, y = self.coordinates(np.array(row + 0.5), np.array(col + 0.5))
        if self.system.is_longitude_latitude:
            return f"row {row}, column {col} (longitude {x:.6f}, latitude {y:.6f})"
        return f"row {row}, column {col} (x {x:.2f}, y {y:.2f})"


@dataclass(frozen=True)
class Window:
    """A rectangle of a grid's pixels."""

    grid: Grid
    row: int
    col: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def transform(self) -> Transform:
        a, b, c, d, e, f = self.grid.transform
        return a, b, c + a * self.col + b * self.row, d, e, f + d * self.col + e * self.row

    def centres(self) -> tuple[Array, Array]:
        """The positions of the pixels' centres in the whole grid: (row, 1) and (1, column)."""
        rows = np.arange(self.row, self.row + self.height, dtype=np.float64) + 0.5
        cols = np.arange(self.col, self.col + self.width, dtype=np.float64) + 0.5
        return rows[:, None], cols[None, :]

    def cells_in(self, other: Grid) -> tuple[Index, Index]:
        """The row and column of `other` under each pixel's centre. They may lie outside it."""
        rows, cols = self.centres()
        if self.grid.system.matches(other.system):
            found = _nudged_positions(self.grid, other, rows, cols)
        else:
            found = _projected_positions(self.grid, other, rows[:, 0], cols[0])
        row, col = (np.broadcast_to(_whole(axis), self.shape) for axis in found)
        return row, col


def _whole(positions: Array) -> Index:
    placed = np.abs(positions) < -NOWHERE
    return np.floor(np.where(placed, positions, NOWHERE)).astype(np.intp)


def _nudged_positions(grid: Grid, other: Grid, rows: Array, cols: Array) -> tuple[Array, Array]:
    rows, cols = grid.positions_in(other, rows, cols)
    a, _, _, _, e, _ = other.transform
    return rows + Grid.NUDGE * (1 if e <= 0 else -1), cols + Grid.NUDGE * (1 if a >= 0 else -1)


def _projected_positions(grid: Grid, other: Grid, rows: Array, cols: Array) -> tuple[Array, Array]:
    """Positions that lie in the same cells as the exact ones, for a fraction of the cost.

    They are interpolated between knots. Points half-way between the knots measure the error,
    and a pixel that lies within a few such errors of a cell's edge is projected exactly.
    """
    if min(len(rows), len(cols)) > 2 * _KNOT_SPACING:
        down, across = (
            np.linspace(axis[0], axis[-1], 2 * (len(axis) // _KNOT_SPACING) + 1)
            for axis in (rows, cols)
        )
        probes = _nudged_positions(grid, other, down[:, None], across[None, :])
        knots = [probe[::2, ::2] for probe in probes]
        error = np.max(np.abs([_stretch(k, *probes[0].shape) for k in knots] - np.array(probes)))
        if error < 0.02:
            row, col = (_stretch(k, len(rows), len(cols)) for k in knots)
            margin = 4 * error + 1e-6
            near = (np.abs(row - np.rint(row)) < margin) | (np.abs(col - np.rint(col)) < margin)
            i, j = np.nonzero(near)
            row[i, j], col[i, j] = _nudged_positions(grid, other, rows[i], cols[j])
            return row, col
    return _nudged_positions(grid, other, rows[:, None], cols[None, :])


def _stretch(knots: Array, height: int, width: int) -> Array:
    """Interpolate evenly spaced knots linearly, with the outer ones on the result's corners."""
    for count in width, height:
        knots = np.ascontiguousarray(knots.T)
        at = np.linspace(0, len(knots) - 1, count)
        before = np.minimum(at.astype(np.intp), len(knots) - 2)
        knots = knots[before] + np.diff(knots, axis=0)[before] * (at - before)[:, None]
    return knots
