"""Grids that give a longitude and a latitude for each cell."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError
from flintpy.provider import Crs, Grid, Window

from ..placement import apart, probes
from . import axes
from .attributes import attribute

_DEGREES = Crs("EPSG:4326")
_CANDIDATES = 24
"""In a skewed grid, the cell that holds a point need not have the nearest centre."""


@dataclass(frozen=True, eq=False)
class Curvilinear:
    x: str
    y: str
    """The dimensions' names."""
    grid: Grid
    """An even grid of as many cells, which fits them in the middle of the land."""
    centres: Array
    """(cell, 3), on the unit sphere."""
    corners: Array
    """(cell, 4, 3), in order round each cell."""

    @cached_property
    def _tree(self) -> Any:
        return _tree_of(self.centres)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tree"}

    def cells_under(self, window: Window) -> tuple[Index, Index]:
        cells = self.cells_at(_points(window.grid, *window.centres()))
        rows, cols = np.divmod(cells.reshape(window.shape), self.grid.width)
        return rows, cols

    def cells_at(self, points: Array) -> Index:
        """Numbered row by row, or -1."""
        cells = np.full(len(points), -1)
        left = np.flatnonzero(np.isfinite(points).all(axis=1))
        # The last pass closes the slivers at the seam of a global grid.
        for count, slack in (1, 1e-9), (_CANDIDATES, 1e-9), (4, 0.01):
            ranks = list(range(1, min(count, len(self.centres)) + 1))
            near = self._tree.query(points[left], ranks)[1]
            for rank in range(len(ranks)):
                inside = _holds(self.corners[near[:, rank]], points[left], slack)
                cells[left[inside]] = near[inside, rank]
                left, near = left[~inside], near[~inside]
        return cells

    def has_the_cells_of(self, other: object) -> bool:
        return (
            isinstance(other, Curvilinear)
            and (self.grid.width, self.grid.height) == (other.grid.width, other.grid.height)
            and np.allclose(self.centres, other.centres, rtol=0, atol=1e-6, equal_nan=True)
        )

    def describe(self, land: Grid | None) -> str:
        width, height = self.grid.cell_size_m()
        return (
            f"{self.grid.width:,} x {self.grid.height:,} curvilinear cells of about {width:,.0f} x "
            f"{height:,.0f} m; resampled by nearest"
        )


def read_curvilinear(dataset: Any, lon: Any, lat: Any, name: str, land: Grid | None) -> Curvilinear:
    if land is None or min(lon.shape) < 2:
        raise InputError(
            f"{name} has curvilinear cells, which can be a variable but no land grid, and only "
            "with two or more each way; give `land.grid` a raster"
        )
    unit = np.degrees(1) if axes.in_radians(lon) else 1

    def read(pair: list[Any]) -> Array:
        x, y = (axes.coordinates(each.transpose(*lon.dims, ...), name) * unit for each in pair)
        return _on_sphere(np.where((np.abs(y) <= 90.001) & (np.abs(x) <= 720), x, np.nan), y)

    centres = read([lon, lat])
    bounds = [dataset.variables.get(attribute(each, "bounds")) for each in (lon, lat)]
    bounded = all(each is not None and each.size == 4 * lon.size for each in bounds)
    corners = read(bounds) if bounded else _between(centres)
    if not np.isfinite(corners).all(axis=(2, 3)).any():
        raise InputError(f"`{lon.name}` and `{lat.name}` of {name} are not degrees; correct them")
    grid = _fitted(centres, land)
    space = Curvilinear(*lon.dims[::-1], grid, centres.reshape(-1, 3), corners.reshape(-1, 4, 3))  # type: ignore[call-arg]
    x, y = _in_degrees(space.centres)
    rows, cols = land.locate(_DEGREES.text, x, y)
    on_land = (rows > 0) & (rows < land.height) & (cols > 0) & (cols < land.width)
    if not on_land.any() and (space.cells_at(_points(land, *probes(land, 33, 0.01))) < 0).all():
        raise apart(name, _DEGREES, (np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y)), land)
    return space


def _on_sphere(lon: Array, lat: Array) -> Array:
    lon, lat = np.radians(np.broadcast_arrays(lon, lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _in_degrees(points: Array) -> tuple[Array, Array]:
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def _points(grid: Grid, rows: Array, cols: Array) -> Array:
    places = grid.system.reproject(_DEGREES, *grid.coordinates(rows, cols))
    return _on_sphere(*places).reshape(-1, 3)


def _tree_of(centres: Array) -> Any:
    from scipy.spatial import KDTree

    return KDTree(np.nan_to_num(centres, nan=9))


def _between(centres: Array) -> Array:
    """Each corner lies amid four centres. Those beyond the rim are extrapolated."""
    ring = np.pad(centres, [(1, 1), (1, 1), (0, 0)], mode="reflect", reflect_type="odd")
    mesh = (ring[:-1, :-1] + ring[:-1, 1:] + ring[1:, 1:] + ring[1:, :-1]) / 4
    return np.stack([mesh[:-1, :-1], mesh[:-1, 1:], mesh[1:, 1:], mesh[1:, :-1]], axis=2)


def _holds(corners: Array, points: Array, slack: float) -> Any:
    """Whether each point lies on the same side of all four edges, which are great circles."""
    rays = corners - points[:, None]
    sides = np.einsum("pck,pk->pc", np.cross(rays, np.roll(rays, -1, axis=1)), points)
    area = sides.sum(axis=1, keepdims=True)
    facing = np.einsum("pk,pk->p", corners[:, 0], points) > 0
    return facing & (area[:, 0] != 0) & (sides * area >= -slack * area**2).all(axis=1)


def _fitted(centres: Array, land: Grid) -> Grid:
    height, width = centres.shape[:2]
    middle = np.nanmean(_points(land, *probes(land, 5, 0.5)), axis=0)
    known = np.isfinite(centres[:-1, :-1] + centres[1:, :-1] + centres[:-1, 1:]).all(axis=2)
    nearness = np.where(known, centres[:-1, :-1] @ middle, -2)
    row, col = np.unravel_index(nearness.argmax(), nearness.shape)
    lon, lat = _in_degrees(centres[[row, row, row + 1], [col, col + 1, col]])
    crs = Crs.checked(f"+proj=laea +lon_0={lon[0]:.9f} +lat_0={lat[0]:.9f} +datum=WGS84")
    (_, a, b), (_, d, e) = _DEGREES.reproject(crs, lon, lat)
    c, f = (-across * (col + 0.5) - down * (row + 0.5) for across, down in ((a, b), (d, e)))
    return Grid(
        crs.text, (float(a), float(b), float(c), float(d), float(e), float(f)), width, height
    )
