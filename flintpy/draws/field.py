"""Standard normal map error whose correlation at a distance d is exp(-d / range).

The exponential is a mixture of Gaussian bells of every width,

    exp(-d / R) = ∫ exp(-d² / (4 s R²)) exp(-s) / sqrt(π s) ds,   s from 0 to infinity,

and white noise smoothed by a Gaussian kernel of width R sqrt(s) has just such a bell as its
correlation. So the field is a weighted sum of layers of smoothed noise. A wide layer needs noise
only on a lattice as coarse as its kernel, and the layers too narrow for that share one kernel
on the cells themselves. The noise is keyed by position, so a cell needs only the noise near it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .base import Array, DrawError, Index
from .keys import Keys, keys_of, normals

# These four shape the field, so changing one changes users' draws.
_WIDEST = 5.5  # the greatest s; the layer after it would hold under 1e-6 of the variance
_NARROW = 1.5  # layers with a kernel narrower than this many cells are merged
_HALO = 7  # cells that the merged kernel reaches on each side
_TAPS = np.arange(-3, 5)  # the lattice nodes that a wide kernel reaches, about the one below

_MERGED = -1  # the merged layer's number in its keys
_TILE = 128  # cells a side that are worked on together
_BLOCK = 2**16  # noise values made at a time, to stay in the cache
_SET_UP = 8000  # what it costs to prepare a layer of a tile, in noise values


@dataclass(frozen=True)
class Field:
    """A spatially correlated field on an unbounded grid of rectangular cells."""

    range_m: float
    cell_width_m: float
    cell_height_m: float

    def __post_init__(self) -> None:
        for name, metres in (
            ("`range`", self.range_m),
            ("a cell's width", self.cell_width_m),
            ("a cell's height", self.cell_height_m),
        ):
            if not 0 < metres < np.inf:
                raise DrawError(f"{name} is {metres:g}; it must be a distance in metres above 0")

    def correlation(self, rows: Index, cols: Index) -> Array:
        """exp(-d / range) between every two of the cells."""
        down = np.subtract.outer(rows, rows, dtype=np.float64) * self.cell_height_m
        across = np.subtract.outer(cols, cols, dtype=np.float64) * self.cell_width_m
        return np.asarray(np.exp(-np.hypot(down, across) / self.range_m))

    def normals(self, stream: int, rows: Index, cols: Index, iterations: Index) -> Array:
        """The field as (iteration, cell). No cell's value depends on which others are asked."""
        rows, cols = np.asarray(rows, np.intp), np.asarray(cols, np.intp)
        out = np.empty((len(iterations), len(rows)))
        if not out.size:
            return out
        layers = _layers(self)
        for method, cells in _groups(layers, rows, cols, len(iterations)):
            group = method(layers, rows[cells], cols[cells])
            step = max(1, _BLOCK // group.keys.size)
            for start in range(0, len(iterations), step):
                block = slice(start, start + step)
                out[block, cells] = group.smooth(normals(stream, group.keys, iterations[block]))
        return out


@dataclass(frozen=True)
class _Layers:
    """The merged layer's kernel, and each wide layer's SD and lattice spacing in cells."""

    kernel: Array
    sds: Array
    row_spacings: Array
    col_spacings: Array


@lru_cache(maxsize=32)
def _layers(field: Field) -> _Layers:
    """Cut the integral into layers by the trapezoid rule, in steps of 1 in log s."""
    cell = min(field.cell_width_m, field.cell_height_m)
    count = 40 + int(2 * max(np.log(field.range_m / cell), 0))  # until far narrower than a cell
    s = _WIDEST * np.exp(-np.arange(count))
    variances = np.sqrt(s) * np.exp(-s)
    variances /= variances.sum()
    widths = field.range_m * np.sqrt(s)
    wide = widths >= _NARROW * cell

    # The kernel with a given covariance is the one whose spectrum is the square root of its own.
    lags = np.fft.fftfreq(64, 1 / 64)
    distances = np.hypot(lags[:, None] * field.cell_height_m, lags * field.cell_width_m)
    bells = np.exp(-((distances[..., None] / (2 * widths[~wide])) ** 2))
    covariance = (bells * variances[~wide]).sum(axis=-1)
    kernel = np.fft.irfft2(np.sqrt(np.fft.rfft2(covariance).real))
    near = np.arange(-_HALO, _HALO + 1)
    kernel = kernel[np.ix_(near, near)]
    kernel *= np.sqrt(covariance[0, 0] / (kernel**2).sum())
    spacings = widths[wide] / field.cell_height_m, widths[wide] / field.cell_width_m
    return _Layers(kernel, np.sqrt(variances[wide]), *spacings)


def _taps(cells: Index, spacings: Array) -> tuple[Index, Array]:
    """Along one axis, the nodes that cells draw on and their weights, as (layer, cell, tap)."""
    position = (cells / spacings[:, None])[..., None]
    nodes = np.floor(position).astype(np.intp) + _TAPS
    weights = np.exp(-((nodes - position) ** 2) / 2)
    return nodes, weights / np.sqrt((weights**2).sum(axis=-1, keepdims=True))


class _Points:
    """Scattered cells, each a weighted sum of its own copy of the noise around it."""

    def __init__(self, layers: _Layers, rows: Index, cols: Index) -> None:
        near = np.arange(-_HALO, _HALO + 1)
        merged = keys_of(_MERGED, rows[:, None, None] + near[:, None], cols[:, None, None] + near)
        row_nodes, row_weights = _taps(rows, layers.row_spacings)
        col_nodes, col_weights = _taps(cols, layers.col_spacings)
        number = np.arange(len(layers.sds))[:, None, None, None]
        wide = keys_of(number, row_nodes[..., None], col_nodes[..., None, :])
        weights = layers.sds[number] * row_weights[..., None] * col_weights[..., None, :]
        kernels = np.broadcast_to(layers.kernel, merged.shape)
        self.keys: Keys = np.hstack([k.reshape(len(rows), -1) for k in (merged, *wide)]).ravel()
        self._weights = np.hstack([w.reshape(len(rows), -1) for w in (kernels, *weights)])

    def smooth(self, noise: Array) -> Array:
        by_cell = noise.reshape(len(noise), *self._weights.shape)
        return np.asarray(np.einsum("ikn,kn->ik", by_cell, self._weights))


class _Patch:
    """Cells that lie close together: the same sums, for the whole rectangle around them."""

    def __init__(self, layers: _Layers, rows: Index, cols: Index) -> None:
        from scipy import fft

        top, left = rows.min(), cols.min()
        height, width = rows.max() + 1 - top, cols.max() + 1 - left
        self._cells = (rows - top) * width + cols - left
        self._inner = np.s_[:, 2 * _HALO : 2 * _HALO + height, 2 * _HALO : 2 * _HALO + width]
        self._shape = [fft.next_fast_len(side + 2 * _HALO, real=True) for side in (height, width)]
        self._spectrum = fft.rfft2(layers.kernel, self._shape)
        down, across = (np.arange(side) - _HALO for side in self._shape)
        keys = [keys_of(_MERGED, top + down[:, None], left + across)]

        # A Gaussian kernel is separable: a wide layer is (row weights) @ noise @ (column weights).
        by_row = _matrices(top + np.arange(height), layers.row_spacings)
        by_col = _matrices(left + np.arange(width), layers.col_spacings)
        self._down, across_all = [], [np.empty((0, width))]
        for number, (row, col) in enumerate(zip(by_row, by_col, strict=True)):
            keys.append(keys_of(number, row[0][:, None], col[0]))
            self._down.append(layers.sds[number] * row[1])
            across_all.append(col[1].T)
        self._across = np.vstack(across_all)
        self.keys: Keys = np.concatenate([layer.ravel() for layer in keys])
        self._cuts = np.cumsum([layer.size for layer in keys[:-1]], dtype=np.intp)

    def smooth(self, noise: Array) -> Array:
        from scipy import fft

        count = len(noise)
        merged, *wide = np.split(noise, self._cuts, axis=1)
        spectrum = fft.rfft2(merged.reshape(count, *self._shape)) * self._spectrum
        values = fft.irfft2(spectrum, self._shape)[self._inner]
        if wide:
            halves = [
                down @ layer.reshape(count, down.shape[1], -1)
                for down, layer in zip(self._down, wide, strict=True)
            ]
            values = values + np.concatenate(halves, axis=2) @ self._across
        return np.asarray(values.reshape(count, -1).take(self._cells, axis=1))


def _matrices(cells: Index, spacings: Array) -> Iterator[tuple[Index, Array]]:
    """For each layer, the nodes that a run of cells draws on, and weights as (cell, node)."""
    for nodes, weights in zip(*_taps(cells, spacings), strict=True):
        used = np.unique(nodes)
        matrix = np.zeros((len(cells), len(used)))
        matrix[np.arange(len(cells))[:, None], np.searchsorted(used, nodes)] = weights
        yield used, matrix


def _groups(
    layers: _Layers, rows: Index, cols: Index, iterations: int
) -> Iterator[tuple[type[_Patch | _Points], Index]]:
    """The cells in groups of bounded size, each with the cheaper of the two methods."""
    tile_rows, tile_cols = (rows - rows.min()) // _TILE, (cols - cols.min()) // _TILE
    order = np.lexsort((tile_cols, tile_rows))
    changes = (np.diff(tile_rows[order]) != 0) | (np.diff(tile_cols[order]) != 0)
    starts = np.concatenate([[0], np.flatnonzero(changes) + 1])
    counts = np.diff(starts, append=len(order))
    height, width = (
        np.maximum.reduceat(axis, starts) - np.minimum.reduceat(axis, starts) + 1 + 2 * _HALO
        for axis in (rows[order], cols[order])
    )
    wide = len(layers.sds) * len(_TAPS) ** 2
    per_point = layers.kernel.size + wide
    as_patch = _SET_UP * (len(layers.sds) + 1) + iterations * (3 * height * width + wide)
    dense = as_patch < counts * (iterations + 1) * per_point
    for start, count in zip(starts[dense], counts[dense], strict=True):
        yield _Patch, order[start : start + count]
    scattered = order[np.repeat(~dense, counts)]
    step = max(1, _BLOCK // per_point)
    for start in range(0, len(scattered), step):
        yield _Points, scattered[start : start + step]
