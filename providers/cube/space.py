"""Where a variable's cells lie."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError, listing, warn
from flintpy.provider import Crs, Grid, Window

from ..placement import checked_grid, describe_alignment, layer_crs, probes
from . import axes
from .attributes import attribute, numbers_in
from .curvilinear import Curvilinear, read_curvilinear
from .mapping import from_parameters, grid_mapping, stated_whole

_DEGREES = "EPSG:4326"
_DATUM_SHIFT_M = 1000
"""The most that a datum moves a place. A mapping's parameters seldom hold it."""
_ELLIPSOID_SHIFT_M = 50_000
"""The most that a sphere in place of an ellipsoid does."""


@dataclass(frozen=True, eq=False)
class Rectangular:
    x: str
    y: str
    """The dimensions' names."""
    grid: Grid
    """For unevenly spaced cells, the even grid of the same extent."""
    edges: tuple[Array, Array] | None = None
    """For unevenly spaced cells, the edges of the rows and the columns, as positions in `grid`."""

    def cells_under(self, window: Window) -> tuple[Index, Index]:
        if self.edges is None:
            return window.cells_in(self.grid)
        rows, cols = window.grid.positions_in(self.grid, *window.centres())
        a, _, _, _, e, _ = self.grid.transform
        row = np.searchsorted(self.edges[0], rows - np.copysign(Grid.NUDGE, e), side="right") - 1
        col = np.searchsorted(self.edges[1], cols + np.copysign(Grid.NUDGE, a), side="right") - 1
        return np.broadcast_to(row, window.shape), np.broadcast_to(col, window.shape)

    def has_the_cells_of(self, other: object) -> bool:
        if not isinstance(other, Rectangular) or (self.edges is None) != (other.edges is None):
            return False
        one, two = self.grid, other.grid
        return (
            (one.width, one.height) == (two.width, two.height)
            and _cells_apart(one, two) < 0.01
            and np.allclose(np.hstack(self.edges or [0]), np.hstack(other.edges or [0]), atol=0.01)
        )

    def describe(self, land: Grid | None) -> str:
        return describe_alignment(self.grid, land)


Space = Rectangular | Curvilinear


def read_space(
    dataset: Any, variable: str, name: str, stated_crs: str | int | None, land: Grid | None
) -> Space:
    data = dataset[variable]
    x, y = (axes.find_axis(dataset, data.dims, words) for words in (axes.EAST, axes.NORTH))
    lon, lat = (axes.find_axis(dataset, data.dims, w, 2) for w in (axes.LONGITUDE, axes.LATITUDE))
    has_places = lon is not None and lat is not None and set(lon.dims) == set(lat.dims)
    has_axes = x is not None and y is not None and x.dims != y.dims
    mapping = grid_mapping(dataset, data, {x.name, y.name} if has_axes else set())
    if has_axes and x.attrs.get("units") == "pixel":
        return _counted(x, y, mapping, name, stated_crs)
    named = attribute(data, "grid_mapping")
    if has_axes and named and not (mapping or stated_crs or has_places or _in_degrees(x, y)):
        raise InputError(
            f"{name} has no CRS, as it lacks its grid mapping `{named}`; keep that variable with "
            'the data (in xarray, open with decode_coords="all"), or state `crs`'
        )
    if has_axes and has_places:
        # Axes of a projection that the file does not name, or that merely count the cells.
        said = axes.words(x) | axes.words(y)
        true_degrees = mapping.get("grid_mapping_name") == "latitude_longitude"
        counted = not said & axes.LONGITUDE and (true_degrees or _counts_cells(x, y))
        has_axes = bool(mapping or stated_crs) and not counted
    if has_axes:
        space = _rectangular(dataset, x, y, mapping, name, stated_crs)
        if has_places and set(lon.dims) == {space.x, space.y}:
            _compare_places(space, lon, lat, name, stated=not mapping)
        return space
    if has_places:
        return read_curvilinear(dataset, lon, lat, name, land)
    if (transform := _geotransform(mapping)) and {"x", "y"} <= set(data.dims):
        return _turned(dataset, data, transform, mapping, name, stated_crs)
    lacking = "longitudes or x" if x is None else "latitudes or y" if y is None else "a grid's axes"
    raise InputError(
        f"{name} has the dimensions {listing(data.dims) or 'none'}, and none has {lacking} as its "
        "coordinates; stations and meshes must first be put on a grid"
    )


def _in_degrees(x: Any, y: Any) -> bool:
    return bool(axes.words(x) & axes.LONGITUDE and axes.words(y) & axes.LATITUDE)


def _counted(
    x: Any, y: Any, mapping: Mapping[str, Any], name: str, stated_crs: str | int | None
) -> Rectangular:
    """odc-geo gives a turned map axes that count its cells, and their transform."""
    transform = x.encoding.get("_transform") or _geotransform(mapping)
    steps = [np.unique(np.diff(axis.values)).tolist() or [1] for axis in (x, y)]
    if not transform or len(steps[0]) + len(steps[1]) > 2:
        raise InputError(f"{name} has axes that count pixels, and no even grid; reproject it")
    (a, b, c, d, e, f), (across,), (down,) = transform, *steps
    col, row = float(x[0]) - across / 2, float(y[0]) - down / 2
    c, f = c + a * col + b * row, f + d * col + e * row
    crs = layer_crs(name, stated_whole(mapping, name), stated_crs)
    own = a * across, b * down, c, d * across, e * down, f
    return Rectangular(x.dims[0], y.dims[0], checked_grid(name, crs, own, x.size, y.size))


def _counts_cells(x: Any, y: Any) -> bool:
    return all(not axes.length_m(a) and (np.diff(a.values) == 1).all() for a in (x, y)) and not (
        axes.words(x) & axes.ROTATED
    )


def _geotransform(mapping: Mapping[str, Any]) -> tuple[float, ...] | None:
    """GDAL's attribute, in the order of a `Grid`."""
    found = numbers_in(mapping.get("GeoTransform", []))
    return tuple(found[at] for at in (1, 2, 0, 4, 5, 3)) if found and len(found) == 6 else None


def _turned(
    dataset: Any,
    data: Any,
    transform: tuple[float, ...],
    mapping: Mapping[str, Any],
    name: str,
    stated_crs: str | int | None,
) -> Rectangular:
    """A map with no axes. rioxarray gives a turned one a coordinate for each cell."""
    width, height = data.sizes["x"], data.sizes["y"]
    crs = layer_crs(name, stated_whole(mapping, name), stated_crs)
    if all(key in dataset.variables for key in ("xc", "yc")) and min(width, height) > 1:
        own = []
        for key in "xc", "yc":
            (first, right), (below, _) = dataset[key].transpose("y", "x").values[:2, :2]
            own += [right - first, below - first, 2 * first - (right + below) / 2]
        if not np.allclose(own, transform, rtol=0, atol=1e-6 * math.hypot(own[0], own[3])):
            transform = tuple(own)
    return Rectangular("x", "y", checked_grid(name, crs, transform, width, height))


def _rectangular(
    dataset: Any, x: Any, y: Any, mapping: Mapping[str, Any], name: str, stated: str | int | None
) -> Rectangular:
    said = axes.words(x) | axes.words(y)
    rotated = bool(said & axes.ROTATED)
    in_degrees = _in_degrees(x, y)
    whole = stated_whole(mapping, name)
    own = whole or from_parameters(mapping, name, axes.length_m(x) or 1)
    if own is None and stated is None and in_degrees and not rotated:
        stated = _DEGREES

    def under(crs: Crs) -> Rectangular:
        if (in_degrees or rotated) and not crs.full_turn:
            raise InputError(
                f"{name} has longitudes and latitudes, but its CRS is {crs.name}; "
                "correct the one that is wrong"
            )
        if rotated and crs.is_longitude_latitude:
            raise _pole_unknown(name)
        a, _, c, _, e, f = _geotransform(mapping) or (0,) * 6
        units = [_in_units_of(crs, axis, mapping, name) for axis in (x, y)]
        turn = crs.full_turn and crs.full_turn / units[0]
        across = axes.edges_of(dataset, x, turn, name, (c, a)) * units[0]
        down = axes.edges_of(dataset, y, None, name, (f, e)) * units[1]
        width, height = len(across) - 1, len(down) - 1
        steps = (across[-1] - across[0]) / width, (down[-1] - down[0]) / height
        a, e = (
            s if abs(s - own) > 1e-9 * abs(s) else own for s, own in zip(steps, (a, e), strict=True)
        )
        grid = checked_grid(name, crs, (a, 0, across[0], 0, e, down[0]), width, height)
        edges = grid.positions(across, down)
        even = all(np.abs(edge - np.arange(len(edge))).max() < 1e-6 for edge in edges)
        return Rectangular(x.dims[0], y.dims[0], grid, None if even else edges)

    if own is None and stated is None and rotated:
        raise _pole_unknown(name)
    if own is None or not Crs(own).is_on_earth:
        return under(layer_crs(name, None, stated))
    space = under(Crs(own))
    if stated is not None:
        apart = math.inf
        with suppress(InputError):
            other = under(Crs.checked(stated))
            apart = _cells_apart(space.grid, other.grid)
        if apart < 1e-3:
            return other
        metres = apart * max(space.grid.cell_size_m())
        if not (apart < 0.5 or metres < _ELLIPSOID_SHIFT_M):
            layer_crs(name, own, stated)  # refuses
        fact = f"`crs` puts the cells of {name} {metres:,.0f} m from where its grid mapping does"
        if not whole and metres < _DATUM_SHIFT_M:
            warn(f"{fact}; `crs` counts, so remove it unless it adds the file's true datum")
            return other
        warn(f"{fact}; the mapping counts, so remove `crs`")
    if whole and not Crs(whole).full_turn and "GeoTransform" not in mapping:
        _compare_parameters(space.grid, mapping, name, axes.length_m(x) or 1)
    return space


def _pole_unknown(name: str) -> InputError:
    return InputError(
        f"{name} has longitudes and latitudes about a rotated pole, which are not the Earth's own, "
        "and does not say where the pole is; keep its `rotated_pole` variable when you export it"
    )


def _in_units_of(crs: Crs, axis: Any, mapping: Mapping[str, Any], name: str) -> float:
    """What turns an axis's numbers into the CRS's."""
    length = axes.length_m(axis)
    if turn := crs.full_turn:
        if length:
            raise InputError(
                f"`{axis.name}` of {name} is in {axis.attrs['units']}, but its CRS, {crs.name}, is "
                "in degrees; give the projection that it was made in"
            )
        return turn / math.tau if axes.in_radians(axis) else 1
    if axes.in_radians(axis) and "perspective_point_height" in mapping:  # a satellite's angles
        return float(mapping["perspective_point_height"])
    if length is None:
        axes.warn_of_unknown_unit(axis, name)
        return 1
    # Few files tell the two kinds of feet apart.
    return 1 if math.isclose(length, crs.unit_m, rel_tol=1e-5) else length / crs.unit_m


def _cells_apart(grid: Grid, other: Grid) -> float:
    """How far the same cells lie apart in two grids, at most."""
    rows, cols = probes(grid, 5, inset=0.5)
    there = grid.positions_in(other, rows, cols)
    apart = np.hypot(there[0] - rows, there[1] - cols)
    return float(np.nanmax(apart)) if np.isfinite(apart).any() else math.inf


def _compare_parameters(grid: Grid, mapping: Mapping[str, Any], name: str, unit_m: float) -> None:
    transform = tuple(number * grid.system.unit_m for number in grid.transform)
    apart = []
    with suppress(InputError):
        for unit in {unit_m, 1, grid.system.unit_m}:
            if crs := from_parameters(mapping, name, unit):
                other = Grid(crs, transform, grid.width, grid.height)  # type: ignore[arg-type]
                apart.append(_cells_apart(grid, other))
    if apart and min(apart) > max(0.5, _DATUM_SHIFT_M / abs(transform[0])):
        warn(
            f"the grid mapping of {name} gives one CRS as WKT and another by its parameters; the "
            f"WKT counts, which is {grid.system.name}, so correct the one that is wrong"
        )


def _compare_places(space: Rectangular, lon: Any, lat: Any, name: str, stated: bool) -> None:
    """Many projected files also give each cell's longitude and latitude."""
    if space.edges is not None or axes.in_radians(lon):
        return
    rows, cols = (np.unique(axis.astype(np.intp)) for axis in probes(space.grid, 5, inset=0.5))
    places = (
        axes.coordinates(each.transpose(space.y, space.x)[rows, cols], name) for each in (lon, lat)
    )
    there = space.grid.locate(_DEGREES, *places)
    apart = np.hypot(there[0] - rows[:, None] - 0.5, there[1] - cols - 0.5)
    if np.isfinite(apart).any() and (cells := np.nanmedian(apart)) > 0.5:
        fact = f"puts the cells of {name} {cells:,.1f} cells from its `{lon.name}` and `{lat.name}`"
        if stated:
            raise InputError(f"`crs` {fact}; remove it, and those place the cells")
        warn(f"the grid mapping {fact}; the mapping counts, so check it")
