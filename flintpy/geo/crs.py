"""Coordinate reference systems, given as WKT. Coordinates are always (east, north)."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS, Geod, Transformer

_EARTH_RADIUS_M = 6_371_000.0


@lru_cache(maxsize=64)
def _parsed(crs: str) -> CRS:
    from pyproj import CRS

    parsed = CRS.from_user_input(crs)
    return parsed.sub_crs_list[0] if parsed.is_compound else parsed


def checked_crs(crs: str | int) -> str:
    """The WKT of a CRS as a user or a file gives it, if it places coordinates on the Earth."""
    from pyproj.exceptions import CRSError

    try:
        parsed = _parsed(str(crs))
    except CRSError:
        raise InputError(
            f"{str(crs)[:80]!r} is not a known CRS; give a code such as `crs: EPSG:4326`"
        ) from None
    if not is_on_earth(str(crs)):
        raise InputError(
            f"{parsed.name} is neither a map projection nor degrees; choose such a CRS"
        )
    return parsed.to_wkt()


def is_on_earth(crs: str) -> bool:
    """False for the local and undefined systems that some programs write in place of none."""
    parsed = _parsed(crs)
    undefined = parsed.name.lower().startswith("undefined")
    return (parsed.is_geographic or parsed.is_projected) and not undefined


def crs_name(crs: str) -> str:
    return _parsed(crs).name


@lru_cache(maxsize=256)
def same_crs(one: str, other: str) -> bool:
    return one == other or _parsed(one).equals(_parsed(other), ignore_axis_order=True)


@lru_cache(maxsize=64)
def full_turn(crs: str) -> float | None:
    """The span after which longitudes repeat (360 in degrees), or None in a projection."""
    parsed = _parsed(crs)
    if not parsed.is_geographic:
        return None
    return round(math.tau / parsed.axis_info[0].unit_conversion_factor, 6)


def is_longitude_latitude(crs: str) -> bool:
    """True if y is the true latitude, which it is not under a rotated pole."""
    return full_turn(crs) is not None and not _parsed(crs).is_derived


def nominal_metres(crs: str) -> float:
    """Roughly how many metres one unit of the coordinates spans."""
    turn = full_turn(crs)
    if turn:
        return math.tau * _EARTH_RADIUS_M / turn
    return _parsed(crs).axis_info[0].unit_conversion_factor


@lru_cache(maxsize=64)
def ellipsoid(crs: str) -> Geod:
    """The shape on which lengths and areas are true.

    Products on a sphere (MODIS, climate models) carry WGS 84 latitudes, so they get its shape.
    """
    from pyproj import Geod

    own = _parsed(crs).get_geod()
    return own if own is not None and own.es > 0 else Geod(ellps="WGS84")


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Transformer:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(_parsed(source), _parsed(target), always_xy=True)
    except ProjError:
        raise InputError(
            f"there is no way from the CRS {crs_name(source)} to {crs_name(target)}; "
            "reproject the layer to the land grid's CRS"
        ) from None


def reproject(source: str, target: str, x: Array, y: Array) -> tuple[Array, Array]:
    """Points in another CRS, NaN where it has no place for them."""
    if same_crs(source, target):
        return x, y
    x, y = np.broadcast_arrays(x, y)
    moved = np.array(_transformer(source, target).transform(x.ravel().copy(), y.ravel().copy()))
    moved[~np.isfinite(moved)] = np.nan
    return moved[0].reshape(x.shape), moved[1].reshape(x.shape)


@lru_cache(maxsize=64)
def _geodetic(crs: str) -> str:
    parsed = _parsed(crs)
    while parsed.source_crs is not None:
        parsed = parsed.source_crs
    return parsed.to_wkt()


def to_degrees(crs: str, x: Array, y: Array) -> tuple[Array, Array]:
    """Longitude and latitude on the CRS's own datum, NaN off the globe."""
    geodetic = _geodetic(crs)
    longitude, latitude = reproject(crs, geodetic, x, y)
    degrees = 360 / (full_turn(geodetic) or 360)
    return longitude * degrees, latitude * degrees
