"""Tiles joined into one map, and that map read on the land grid."""

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError
from flintpy.provider import Grid, Window

from ..placement import lattice_offset
from .band import Band

MOST_CELLS = 2**21
"""The largest rectangle of a map that is held at once."""


class Mosaic:
    """Tiles whose cells lie on one lattice."""

    def __init__(self, placed: list[tuple[Band, tuple[int, int]]]) -> None:
        """Each tile comes with its first row and column in the first tile's grid."""
        self.tiles = [tile for tile, _ in placed]
        corners: Index = np.array([corner for _, corner in placed], dtype=np.intp)
        origin = corners.min(axis=0)
        self.corners = corners - origin  # (tile, 2), in the mosaic's own grid
        self._ends = self.corners + [(tile.grid.height, tile.grid.width) for tile in self.tiles]
        whole = Window(self.tiles[0].grid, *origin.tolist(), *self._ends.max(axis=0).tolist())
        self.grid = Grid(whole.grid.crs, whole.transform, whole.width, whole.height)

    def block(self, row: int, col: int, height: int, width: int) -> Array:
        """Any rectangle of cells, NaN where no tile has data."""
        starts = np.maximum(self.corners, (row, col))
        ends = np.minimum(self._ends, (row + height, col + width))
        touched = np.flatnonzero((starts < ends).all(axis=1))
        block = None
        for index in touched:
            tile, (top, left), (bottom, right) = self.tiles[index], starts[index], ends[index]
            first_row, first_col = (starts[index] - self.corners[index]).tolist()
            part = tile.read(first_row, first_col, int(bottom - top), int(right - left))
            if len(touched) == 1 and part.shape == (height, width):
                return part
            if block is None:
                block = np.full((height, width), np.nan)
            place = block[top - row : bottom - row, left - col : right - col]
            clashes = np.argwhere(np.abs(place - part) > 0)
            if len(clashes):
                i, j = clashes[0]
                raise InputError(
                    f"{tile.decoding.name} holds {part[i, j]:g} at "
                    f"{tile.grid.describe_cell(first_row + i, first_col + j)}, where another tile "
                    f"holds {place[i, j]:g}; list only the tiles of one map, and set `nodata` if "
                    "they have a border"
                )
            np.fmax(place, part, out=place)
        return np.full((height, width), np.nan) if block is None else block

    def why_missing(self, pixel: Window) -> str:
        """Empty if no tile lies there."""
        cell = np.array(pixel.cells_in(self.grid)).ravel()
        for index in np.flatnonzero(((self.corners <= cell) & (cell < self._ends)).all(axis=1)):
            return self.tiles[index].why_missing(*(cell - self.corners[index]).tolist())
        return ""

    def nearest(self, window: Window) -> Array:
        """The cell under each pixel's centre."""
        offset = lattice_offset(window.grid, self.grid)
        if offset:
            row, col = window.row + offset[0], window.col + offset[1]
            inside = 0 <= col <= self.grid.width - window.width
            if inside or not self.grid.system.full_turn:  # else it may lie 360 degrees on
                return self.block(row, col, *window.shape)
        return self.cells(*window.cells_in(self.grid))

    def cells(self, rows: Index, cols: Index) -> Array:
        """The values of scattered cells, read in rectangles of a bounded size."""
        inside = (rows >= 0) & (rows < self.grid.height) & (cols >= 0) & (cols < self.grid.width)
        if inside.all():
            return self._gather(rows, cols)
        values = np.full(rows.shape, np.nan)
        if inside.any():
            values[inside] = self._gather(rows[inside], cols[inside])
        return values

    def _gather(self, rows: Index, cols: Index) -> Array:
        top, left = int(rows.min()), int(cols.min())
        height, width = int(rows.max()) - top + 1, int(cols.max()) - left + 1
        if height * width <= MOST_CELLS:
            return self.block(top, left, height, width).take((rows - top) * width + (cols - left))
        first = rows < top + height // 2 if height > width else cols < left + width // 2
        values = np.empty(rows.shape)
        for half in first, ~first:
            values[half] = self._gather(rows[half], cols[half])
        return values


def join_tiles(tiles: list[Band]) -> list[Mosaic]:
    """One mosaic for each lattice that the tiles lie on, such as one for each UTM zone."""
    groups: list[list[tuple[Band, tuple[int, int]]]] = []
    for tile in tiles:
        for group in groups:
            if offset := lattice_offset(tile.grid, group[0][0].grid):
                group.append((tile, offset))
                break
        else:
            groups.append([(tile, (0, 0))])
    return [Mosaic(group) for group in groups]
