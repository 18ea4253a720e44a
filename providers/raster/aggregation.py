"""A summary of the cells that each pixel covers.

GDAL's warper is not used. It keeps the first side of 180 degrees that it met for a pair of CRSs,
and its mode rounds codes to float32 and counts a sliver as a whole cell.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from flintpy.arrays import Array, Index, group, ranges, sums
from flintpy.provider import Grid, Window

from ..placement import columns_round_the_globe
from .mosaic import Mosaic

_CELLS_AT_ONCE = 2**18
_ROUNDING = 1e-6
"""In cells. A pixel's edge that is this near to a cell's lies on it."""


def aggregate(mosaic: Mosaic, window: Window, method: str) -> Array:
    """NaN where no cell has data. Each pixel's value follows from its own place alone."""
    top, bottom, left, right = _boxes(window, mosaic.grid)
    first_row, first_col = np.floor([top, left]).astype(np.intp)
    heights, widths = np.ceil([bottom, right]).astype(np.intp) - (first_row, first_col)
    counts, around = heights * widths, columns_round_the_globe(mosaic.grid)
    starts = np.cumsum(counts) - counts
    cuts = np.flatnonzero(np.diff(starts // _CELLS_AT_ONCE, prepend=-1, append=-1))
    summary = np.full(len(counts), np.nan)
    for start, stop in pairwise(cuts.tolist()):
        # One entry for each pixel and cell that meet.
        pixel = np.repeat(np.arange(start, stop), counts[start:stop])
        row, col = np.divmod(ranges(0, counts[start:stop]), widths[pixel])
        row, col = row + first_row[pixel], col + first_col[pixel]
        values = mosaic.cells(row, col % around if around else col) if len(pixel) else summary[:0]
        overlap = np.minimum(bottom[pixel], row + 1) - np.maximum(top[pixel], row)
        overlap *= np.minimum(right[pixel], col + 1) - np.maximum(left[pixel], col)
        if (known := ~np.isnan(values) & (overlap > 0)).any():
            pixel = pixel[known]
            new = np.diff(pixel, prepend=-1) > 0
            firsts, owner = np.flatnonzero(new), np.cumsum(new) - 1
            summary[pixel[new]] = _METHODS[method](values[known], overlap[known], firsts, owner)
    return summary.reshape(window.shape)


def _boxes(window: Window, grid: Grid) -> Array:
    """Each pixel's top, bottom, left and right in the map's cells, as (4, pixel).

    A pixel that is turned against the map gets an upright box of its own size.
    """
    rows, cols = window.centres()
    west, east, north, south = (
        np.array(np.broadcast_arrays(*window.grid.positions_in(grid, rows + row, cols + col)))
        for row, col in [(0, -0.5), (0, 0.5), (-0.5, 0), (0.5, 0)]
    )
    across, down = east - west, south - north
    if (turn := grid.system.full_turn) and not grid.rotated:
        period = turn / abs(grid.transform[0])
        for span in across, down:
            span[1] -= period * np.rint(span[1] / period)
    middle, half = west + across / 2, np.hypot(across, down) / 2
    boxes = np.nan_to_num(np.stack([middle - half, middle + half], axis=1).reshape(4, -1), nan=-1)
    snapped = np.where(np.abs(boxes - np.rint(boxes)) < _ROUNDING, np.rint(boxes), boxes)
    boxes = np.where(np.repeat(half.reshape(2, -1), 2, axis=0) > 2 * _ROUNDING, snapped, boxes)
    boxes[:2] = boxes[:2].clip(0, grid.height)
    if not columns_round_the_globe(grid):
        boxes[2:] = boxes[2:].clip(0, grid.width)
    return np.asarray(boxes)


def _average(values: Array, overlap: Array, firsts: Index, owner: Index) -> Array:
    """Measured from the first cell, so that equal cells give exactly their value."""
    base = values[firsts]
    return base + sums(owner, overlap * (values - base[owner])) / sums(owner, overlap)


def _mode(values: Array, overlap: Array, firsts: Index, owner: Index) -> Array:
    """The value that covers the most, and of equals the least."""
    of_cell, examples = group([owner, values], len(values))
    owner, covered = owner[examples], sums(of_cell, overlap)
    order = np.lexsort((-np.round(covered / sums(owner, covered)[owner], 6), owner))
    return values[examples[order[np.flatnonzero(np.diff(owner[order], prepend=-1))]]]


_METHODS: dict[str, Callable[[Array, Array, Index, Index], Array]] = {
    "average": _average,
    "mode": _mode,
    "min": lambda values, _, firsts, __: np.minimum.reduceat(values, firsts),
    "max": lambda values, _, firsts, __: np.maximum.reduceat(values, firsts),
}
