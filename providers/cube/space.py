"""A cube's horizontal axes and its CRS."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError, listing
from flintpy.provider import Crs, Grid, Window

from ..placement import checked_grid, layer_crs

_LONGITUDE = {"lon", "long", "longitude", "degrees_east", "degree_east", "degrees_e", "degree_e"}
_LATITUDE = {"lat", "latitude", "degrees_north", "degree_north", "degrees_n", "degree_n"}
_EAST = _LONGITUDE | {"x", "rlon", "easting", "projection_x_coordinate", "grid_longitude"}
_NORTH = _LATITUDE | {"y", "rlat", "northing", "projection_y_coordinate", "grid_latitude"}


@dataclass(frozen=True, eq=False)
class Space:
    x: str
    y: str
    """The dimensions' names."""
    grid: Grid
    """For unevenly spaced cells, the even grid of the same extent."""
    edges: tuple[Array, Array] | None
    """For unevenly spaced cells, the edges of the rows and the columns, as positions in `grid`."""

    def cells_under(self, window: Window) -> tuple[Index, Index]:
        if self.edges is None:
            return window.cells_in(self.grid)
        rows, cols = window.grid.positions_in(self.grid, *window.centres())
        a, _, _, _, e, _ = self.grid.transform
        row = np.searchsorted(self.edges[0], rows - np.copysign(Grid.NUDGE, e), side="right") - 1
        col = np.searchsorted(self.edges[1], cols + np.copysign(Grid.NUDGE, a), side="right") - 1
        return np.broadcast_to(row, window.shape), np.broadcast_to(col, window.shape)


def read_space(dataset: Any, variable: str, name: str, stated_crs: str | int | None) -> Space:
    data = dataset[variable]
    x, y = (_axis(dataset, data.dims, words, name) for words in (_EAST, _NORTH))
    own = _grid_mapping(dataset, data, name)
    in_degrees = _words(x) & _LONGITUDE and _words(y) & _LATITUDE
    if own is None and stated_crs is None and in_degrees:
        stated_crs = "EPSG:4326"
    crs = layer_crs(name, own, stated_crs)
    turn = crs.full_turn
    if in_degrees and not turn:
        raise InputError(
            f"{name} has longitudes and latitudes, but its CRS is {crs.name}; "
            "correct the one that is wrong"
        )
    across, down = _edges(dataset, x, crs, turn, name), _edges(dataset, y, crs, None, name)
    width, height = len(across) - 1, len(down) - 1
    a, e = (across[-1] - across[0]) / width, (down[-1] - down[0]) / height
    grid = checked_grid(name, crs, (a, 0, across[0], 0, e, down[0]), width, height)
    edges = grid.positions(across, down)
    even = all(np.abs(edge - np.arange(len(edge))).max() < 1e-6 for edge in edges)
    return Space(x.dims[0], y.dims[0], grid, None if even else edges)


def _words(axis: Any) -> set[str]:
    said = (axis.attrs.get(key, "") for key in ("axis", "standard_name", "units"))
    return {str(word).lower() for word in (axis.name, *said)}


def _axis(dataset: Any, dimensions: tuple[str, ...], words: set[str], name: str) -> Any:
    # A dimension's own coordinate comes before others that run along it.
    for key in sorted(dataset.variables, key=lambda key: key not in dimensions):
        axis = dataset[key]
        along = axis.ndim == 1 and axis.dims[0] in dimensions and axis.dtype.kind in "iuf"
        if along and _words(axis) & words:
            return axis
    raise InputError(
        f"{name} has the dimensions {listing(dimensions) or 'none'}, and none has "
        f"{'longitudes or x' if words is _EAST else 'latitudes or y'} as its coordinates; stations "
        "and curvilinear grids must first be put on a rectangular grid"
    )


def _grid_mapping(dataset: Any, data: Any, name: str) -> str | None:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    key = str(data.attrs.get("grid_mapping", "")).partition(":")[0]
    found = next((k for k in (key, "spatial_ref", "crs") if k in dataset.variables), None)
    if found is None:
        return None
    attrs = dict(dataset[found].attrs)
    if not attrs.keys() & {"crs_wkt", "spatial_ref", "grid_mapping_name"}:
        return None
    try:
        return CRS.from_cf(attrs).to_wkt()
    except (CRSError, KeyError, ValueError) as error:
        raise InputError(
            f"the grid mapping `{found}` of {name} is no known CRS ({error}); correct it"
        ) from None


def _decimal(numbers: Any) -> Array:
    """In float32, 0.1 is 0.100000001, which would move a cell's edge."""
    return np.array(numbers.astype(str) if numbers.dtype == np.float32 else numbers, np.float64)


def _edges(dataset: Any, axis: Any, crs: Crs, turn: float | None, name: str) -> Array:
    """The edges of an axis's cells, in the file's order and the CRS's units."""
    packed = float(axis.attrs.get("scale_factor", 1)), float(axis.attrs.get("add_offset", 0))
    centres = _decimal(axis.values) * packed[0] + packed[1]
    if turn and len(centres) > 2:
        centres = np.unwrap(centres, period=turn)
    steps = np.diff(centres)
    if not (len(centres) and np.isfinite(centres).all() and (all(steps > 0) or all(steps < 0))):
        raise InputError(f"`{axis.name}` of {name} neither rises nor falls; sort the data along it")
    bounds = dataset.variables.get(axis.attrs.get("bounds"))
    if bounds is not None and bounds.shape == (len(centres), 2):
        limits = _decimal(bounds.values)
        if turn:
            limits -= turn * np.trunc((limits - centres[:, None]) / (0.75 * turn))
        limits = np.sort(limits, axis=1)[:, :: -1 if any(steps < 0) else 1]
        edges = np.append(limits[:, 0], limits[-1, 1])
    elif len(centres) > 1:
        edges = _midpoints(centres, rounding=np.spacing(np.abs(axis.values).max()))
    else:
        raise InputError(
            f"{name} has one `{axis.name}` and no bounds for it, so its cells have no size; "
            "cut out at least two cells each way, or give the values as a table"
        )
    if str(axis.attrs.get("units", "")).lower() in ("km", "kilometers", "kilometres"):
        edges = edges * 1000 / crs.unit_m
    return edges


def _midpoints(centres: Array, rounding: float) -> Array:
    even = np.linspace(centres[0], centres[-1], len(centres))
    if np.abs(centres - even).max() <= max(2 * min(rounding, 1e-5), 1e-3 * abs(even[1] - even[0])):
        centres = even
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges: Array = (padded[:-1] + padded[1:]) / 2
    return edges
