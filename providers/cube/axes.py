"""A variable's horizontal coordinates: which they are, their units, and their cells' edges."""

import math
import re
from typing import Any

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError, warn

from .attributes import attribute, decimal, packing

LONGITUDE = {"lon", "long", "longitude", "nav_lon", "xlong", "degree_east", "degree_e", "degreee"}
LATITUDE = {"lat", "latitude", "nav_lat", "xlat", "degree_north", "degree_n", "degreen"}
ROTATED = {"rlon", "rlat", "grid_longitude", "grid_latitude"}
EAST = LONGITUDE | {"x", "rlon", "easting", "projection_x_coordinate", "grid_longitude"}
NORTH = LATITUDE | {"y", "rlat", "northing", "projection_y_coordinate", "grid_latitude"}

_METRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometre"), 1000.0),
    **dict.fromkeys(("hm", "hectometer", "hectometre"), 100.0),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 0.01),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 0.001),
    **dict.fromkeys(("ft", "foot", "feet", "international_foot", "international_feet"), 0.3048),
    **dict.fromkeys(("us_survey_foot", "us_survey_feet", "us-ft", "foot_us", "ftus"), 1200 / 3937),
    **dict.fromkeys(("yd", "yard"), 0.9144),
    **dict.fromkeys(("mi", "mile"), 1609.344),
    **dict.fromkeys(("nmile", "nautical_mile"), 1852.0),
}


def words(axis: Any) -> set[str]:
    said = (axis.attrs.get(key, "") for key in ("axis", "standard_name", "units"))
    return {str(word).strip().lower().replace("degrees", "degree") for word in (axis.name, *said)}


def find_axis(dataset: Any, dimensions: tuple[str, ...], wanted: set[str], rank: int = 1) -> Any:
    """The coordinate that runs along `rank` of the dimensions, or None."""
    # A dimension's own coordinate comes before others that run along it.
    for key in sorted(dataset.variables, key=lambda key: key not in dimensions):
        axis = dataset[key].squeeze() if dataset[key].ndim > rank > 1 else dataset[key]
        along = axis.ndim == rank and set(axis.dims) <= set(dimensions)
        if along and axis.dtype.kind in "iuf" and words(axis) & wanted:
            return axis
    return None


def length_m(axis: Any) -> float | None:
    """The axis's unit, such as `km` or `100 m`, if it is a length."""
    text = str(axis.attrs.get("units", "")).strip().lower()
    factor, unit = re.fullmatch(r"(?s)(\d[\d.]*(?:e[+-]?\d+)?)?[\s*]*(.*)", text).groups()  # type: ignore[union-attr]
    size = _METRES.get(unit.replace(" ", "_").removesuffix("s"), _METRES.get(unit))
    return size and size * float(factor or 1)


def in_radians(axis: Any) -> bool:
    return bool(words(axis) & {"rad", "radian", "radians"})


def warn_of_unknown_unit(axis: Any, name: str) -> None:
    unit = str(axis.attrs.get("units", "")).strip()
    if unit.lower() not in ("", "1", "none", "unknown"):
        warn(
            f"`{axis.name}` of {name} is in `{unit}`, which is no known length, so it is taken to "
            "be in the unit of the CRS; if it is not, give it units such as `km`"
        )


def coordinates(axis: Any, name: str) -> Array:
    scale, offset = packing(axis.attrs, name)
    found: Array = decimal(axis.values) * scale + offset
    return found


def edges_of(
    dataset: Any, axis: Any, turn: float | None, name: str, lattice: tuple[float, float] | None
) -> Array:
    """The edges of an axis's cells, in the file's order and units.

    `lattice` is an edge and a step that the file also gives. They are exact, where coordinates are
    rounded, but they go stale when an array is cut, so they count only if the two agree.
    """
    centres = coordinates(axis, name)
    if turn and len(centres) > 2:
        centres = np.unwrap(centres, period=turn)
    steps = np.diff(centres)
    if not (len(centres) and np.isfinite(centres).all() and (all(steps > 0) or all(steps < 0))):
        raise InputError(f"`{axis.name}` of {name} neither rises nor falls; sort the data along it")
    bounds = dataset.variables.get(attribute(axis, "bounds"))
    if bounds is not None and bounds.sizes.get(axis.dims[0]) == bounds.size / 2:
        limits = coordinates(bounds.transpose(axis.dims[0], ...), name).reshape(-1, 2)
        if turn:
            limits -= turn * np.trunc((limits - centres[:, None]) / (0.75 * turn))
        limits = np.sort(limits, axis=1)[:, :: -1 if any(steps < 0) else 1]
        return np.append(limits[:, 0], limits[-1, 1])
    if lattice and lattice[1]:
        origin, step = lattice
        first = math.floor((centres[0] - origin) / step)
        edges = origin + step * np.arange(first, first + len(centres) + 1)
        if np.abs(edges[1:] - step / 2 - centres).max() < 1e-6 * abs(step):
            return edges
    if len(centres) == 1:
        raise InputError(
            f"{name} has one `{axis.name}` and no bounds for it, so its cells have no size; "
            "cut out at least two cells each way, or give the values as a table"
        )
    return _midpoints(centres, rounding=np.spacing(np.abs(axis.values).max()))


def _midpoints(centres: Array, rounding: float) -> Array:
    even = np.linspace(centres[0], centres[-1], len(centres))
    if np.abs(centres - even).max() <= max(2 * min(rounding, 1e-5), 1e-3 * abs(even[1] - even[0])):
        centres = even
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges: Array = (padded[:-1] + padded[1:]) / 2
    return edges
