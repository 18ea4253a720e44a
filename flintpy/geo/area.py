"""The true area of cells on the ellipsoid, in any CRS."""

import math
from functools import lru_cache

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.geo.crs import ellipsoid, to_degrees
from flintpy.geo.grid import Grid, Window

_M2_PER_HA = 10_000
_NODE_SPACING_M = 20_000
"""Cubic interpolation errs by about (spacing / Earth's radius) ** 4, which is 1e-10."""
_DIFFERENCE_M = 100
"""Half the step of a derivative: far above a projection's rounding, far below its curvature."""


def cell_area_ha(window: Window) -> Array:
    """Each pixel's area, in an array that broadcasts to the window. Off the globe it is 0."""
    if window.grid.system.is_longitude_latitude and not window.grid.rotated:
        return _quadrangles_m2(window) / _M2_PER_HA
    return _interpolated_ha(window)


@lru_cache
def _gauss(count: int) -> list[tuple[float, float]]:
    """Gauss-Legendre points and weights for the mean over -0.5 to 0.5."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return list(zip(points / 2, weights / 2, strict=True))


def _quadrangles_m2(window: Window) -> Array:
    """The integral of M N cos(latitude) over each row's cell: (row, 1).

    The closed form subtracts nearly equal numbers, and loses half its digits near a pole.
    """
    grid, shape = window.grid, ellipsoid(window.grid.system)
    radians = math.tau / (grid.system.full_turn or 360)
    width, height = abs(grid.transform[0]) * radians, abs(grid.transform[4]) * radians
    middle = np.abs(grid.coordinates(*window.centres())[1]) * radians
    past_pole = np.clip(middle + height / 2 - math.pi / 2, 0, height)
    middle, heights = middle - past_pole / 2, height - past_pole
    mean = np.zeros_like(middle)
    for point, weight in _gauss(2 if height < 1e-3 else 16):
        latitude = middle + point * heights
        mean += weight * np.abs(np.cos(latitude)) / (1 - shape.es * np.sin(latitude) ** 2) ** 2
    areas: Array = shape.b**2 * width * heights * mean
    return areas


def _interpolated_ha(window: Window) -> Array:
    """Cubic interpolation between cells on a lattice that is fixed to the grid."""
    grid = window.grid
    spacing = min(int(_NODE_SPACING_M / max(_nominal_size_m(grid))), 4096)
    rows, cols = window.centres()
    if spacing < 4:
        return _integrated_ha(grid, rows, cols)
    node_rows, down, patch_rows = _cubic_weights(window.row, window.height, spacing)
    node_cols, across, patch_cols = _cubic_weights(window.col, window.width, spacing)
    nodes = _integrated_ha(grid, node_rows[:, None], node_cols[None, :])
    # Unlike `@`, einsum uses no BLAS, whose last bits depend on its threads.
    areas: Array = np.einsum("rk,kc->rc", down, np.einsum("kn,cn->kc", nodes, across, order="C"))

    # The map's edge or an interruption among a patch's 4 x 4 nodes shows as a jump.
    patches = np.lib.stride_tricks.sliding_window_view(nodes, (4, 4))
    jump = sum(np.abs(np.diff(patches, 3, axis)).max(axis=(2, 3)) for axis in (2, 3))
    rough = jump >= 2e-6 * patches.min(axis=(2, 3))
    if rough.any():
        i, j = np.nonzero(rough[patch_rows][:, patch_cols])
        areas[i, j] = _integrated_ha(grid, rows[i, 0], cols[0, j])
    return areas


def _cubic_weights(first: int, count: int, spacing: int) -> tuple[Array, Array, Index]:
    """Along one axis: the nodes' positions, Lagrange's weights (pixel, node), and first nodes."""
    interval, rest = np.divmod(np.arange(first, first + count), spacing)
    nodes = np.arange(interval[0] - 1, interval[-1] + 3) * spacing + 0.5
    patch, t = interval - interval[0], rest / spacing
    weights = np.zeros((count, len(nodes)))
    for node in range(4):
        others = [other for other in range(4) if other != node]
        weights[np.arange(count), patch + node] = math.prod(
            (t + 1 - other) / (node - other) for other in others
        )
    return nodes, weights, patch


def _nominal_size_m(grid: Grid) -> tuple[float, float]:
    a, b, _, d, e, _ = grid.transform
    metres = grid.system.unit_m
    return math.hypot(a, d) * metres, math.hypot(b, e) * metres


def _integrated_ha(grid: Grid, rows: Array, cols: Array) -> Array:
    """The areas of the cells centred on these positions: the integral of |dP/du x dP/dv|.

    P is the point in space, which has no seam at a pole or at 180 degrees.
    """
    width_m, height_m = _nominal_size_m(grid)
    size_m = max(width_m, height_m)
    du, dv = _DIFFERENCE_M / width_m, _DIFFERENCE_M / height_m
    points = _gauss(1 if size_m <= 500 else 2 if size_m <= 50_000 else 4)
    rows, cols = np.broadcast_arrays(rows, cols)
    total = np.zeros(rows.shape)
    for down, row_weight in points:
        for across, col_weight in points:
            v, u = rows + down, cols + across
            east = _in_space(grid, v, u + du) - _in_space(grid, v, u - du)
            south = _in_space(grid, v + dv, u) - _in_space(grid, v - dv, u)
            density = np.linalg.norm(np.cross(east, south), axis=-1) / (4 * du * dv)
            total += row_weight * col_weight * np.nan_to_num(density)
    return total / _M2_PER_HA


def _in_space(grid: Grid, rows: Array, cols: Array) -> Array:
    """Earth-centred coordinates in metres: (..., 3)."""
    shape = ellipsoid(grid.system)
    lon, lat = np.radians(to_degrees(grid.system, *grid.coordinates(rows, cols)))
    normal = shape.a / np.sqrt(1 - shape.es * np.sin(lat) ** 2)
    ring = normal * np.cos(lat)
    return np.stack(
        [ring * np.cos(lon), ring * np.sin(lon), normal * (1 - shape.es) * np.sin(lat)], axis=-1
    )
