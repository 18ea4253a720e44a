"""Polygons of any CRS, brought into the positions of the land grid."""

from typing import Any

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError
from flintpy.provider import Crs, Grid

from ..placement import Extent, probes
from .burning import Outlines

_POLYGON = 3
"""shapely's number for the type. Larger ones are collections."""
_LONGEST_EDGE_M = 250
"""An edge this long bends by about a millimetre in another projection."""
_JUMP_M = 5_000_000
"""A short edge that has become this long left one side of the map and came in at the other."""


def polygon_parts(geometries: Any) -> tuple[Any, Index]:
    """The single polygons within geometries of any type, and the geometry that each is from."""
    import shapely

    parts, origin = shapely.get_parts(geometries, return_index=True)
    while (shapely.get_type_id(parts) > _POLYGON).any():
        parts, inner = shapely.get_parts(parts, return_index=True)
        origin = origin[inner]
    kept = (shapely.get_type_id(parts) == _POLYGON) & ~shapely.is_empty(parts)
    return parts[kept], origin[kept]


def outlines_on(grid: Grid, name: str, geometries: Any, crs: Crs) -> Outlines:
    """The parts of valid geometries that lie near the grid."""
    import shapely

    polygons, features = polygon_parts(geometries)
    turn = crs.full_turn
    same = crs.matches(grid.system)
    west, south, east, north = _surroundings(grid, crs)
    placed, owners = [], []
    for shift in (0, -turn, turn) if turn else (0,):
        parts, origin = _within(polygons, (west - shift, south, east - shift, north), cut=not same)
        if not same:
            longest = max(_LONGEST_EDGE_M, np.nan_to_num(min(grid.cell_size_m())) / 4)
            parts = shapely.segmentize(parts, longest / crs.unit_m)

        def to_positions(points: Array, shift: float = shift) -> Array:
            x, y = points[:, 0] + shift, points[:, 1]
            rows, cols = grid.positions(x, y) if same else grid.locate(crs.text, x, y)
            if np.isnan(rows + cols).any():
                raise _unplaceable(name, grid)
            a, _, _, _, e, _ = grid.transform
            return np.column_stack([cols, rows]) + np.copysign(Grid.NUDGE, [-a, e])

        placed.append(shapely.transform(parts, to_positions))
        owners.append(features[origin])
    polygons = np.concatenate(placed)
    if not same and _longest_edge_m(polygons, grid) > _JUMP_M:
        raise _unplaceable(name, grid)
    return Outlines.of(polygons, np.concatenate(owners))


def _longest_edge_m(polygons: Any, grid: Grid) -> float:
    import shapely

    points, ring = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
    x, y = grid.coordinates(points[:, 1], points[:, 0])
    lengths = np.hypot(np.diff(x), np.diff(y))[np.diff(ring) == 0]
    return float(lengths.max(initial=0)) * grid.system.unit_m


def _unplaceable(name: str, grid: Grid) -> InputError:
    return InputError(
        f"{name} has polygons that pass the edge of the land grid's CRS, "
        f"{grid.system.name}; clip them to the land, and reproject them to that CRS"
    )


def _surroundings(grid: Grid, crs: Crs) -> Extent:
    """A box in `crs` that holds the grid. Across 180 degrees, its longitudes run on."""
    if crs.matches(grid.system):
        return grid.extent()
    x, y = grid.system.reproject(crs, *grid.coordinates(*probes(grid, 101)))
    placed = np.isfinite(x + y)
    if not placed.any():
        return np.nan, np.nan, np.nan, np.nan
    x, y = x[placed], y[placed]
    turn = crs.full_turn
    if turn and np.ptp(x % turn) < np.ptp(x) - 1e-6:
        x = x % turn
    pad_x, pad_y = np.ptp(x) / 50, np.ptp(y) / 50
    west, south, east, north = x.min() - pad_x, y.min() - pad_y, x.max() + pad_x, y.max() + pad_y
    if turn:
        south, north = max(south, -turn / 4), min(north, turn / 4)
        if east - west > turn:
            west, east = -turn / 2, turn / 2
    return west, south, east, north


def _within(polygons: Any, box: Extent, cut: bool) -> tuple[Any, Index]:
    """The polygons that reach a box, cut to it if their far parts may have no place in the grid."""
    import shapely

    x0, y0, x1, y1 = shapely.bounds(polygons).T
    west, south, east, north = box
    near = np.flatnonzero((x0 < east) & (x1 > west) & (y0 < north) & (y1 > south))
    parts = polygons[near]
    if not cut or not len(near):
        return parts, near
    beyond = ((x0 < west) | (x1 > east) | (y0 < south) | (y1 > north))[near]
    parts[beyond] = shapely.intersection(parts[beyond], shapely.box(*box))
    parts, origin = polygon_parts(parts)
    return parts, near[origin]
