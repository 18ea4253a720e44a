"""Coordinate reference systems. Coordinates are always (east, north)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS, Geod, Transformer

_EARTH_RADIUS_M = 6_371_000.0


@dataclass(frozen=True)
class Crs:
    """A coordinate reference system."""

    text: str
    """WKT, or a code such as EPSG:4326."""

    @classmethod
    def checked(cls, given: str | int) -> Crs:
        """A CRS as a user gives it, in WKT, if it places coordinates on the Earth."""
        from pyproj.exceptions import CRSError

        crs = cls(str(given))
        try:
            parsed = _parsed(crs)
        except CRSError:
            raise InputError(
                f"{crs.text[:80]!r} is not a known CRS; give a code such as `crs: EPSG:4326`"
            ) from None
        if not crs.is_on_earth:
            raise InputError(
                f"{crs.name} is neither a map projection nor degrees; choose such a CRS"
            )
        return cls(parsed.to_wkt())

    @property
    def name(self) -> str:
        return _parsed(self).name

    @property
    def is_on_earth(self) -> bool:
        """False for the local and undefined systems that some programs write in place of none."""
        parsed = _parsed(self)
        undefined = parsed.name.lower().startswith(("undefined ", "undefined_"))
        return (parsed.is_geographic or parsed.is_projected) and not undefined

    @property
    def full_turn(self) -> float | None:
        """The span after which longitudes repeat (360 in degrees), or None in a projection."""
        parsed = _parsed(self)
        if not parsed.is_geographic:
            return None
        return round(math.tau / parsed.axis_info[0].unit_conversion_factor, 6)

    @property
    def is_longitude_latitude(self) -> bool:
        """True if y is the true latitude, which it is not under a rotated pole."""
        return self.full_turn is not None and not _parsed(self).is_derived

    @property
    def unit_m(self) -> float:
        """Roughly how many metres one unit of the coordinates spans."""
        if turn := self.full_turn:
            return math.tau * _EARTH_RADIUS_M / turn
        return _parsed(self).axis_info[0].unit_conversion_factor

    def matches(self, other: Crs) -> bool:
        """Whether the two are the same system, however each is written."""
        return self == other or _equivalent(self, other)

    def reproject(self, target: Crs, x: Array, y: Array) -> tuple[Array, Array]:
        """Points in another CRS, NaN where it has no place for them."""
        if self.matches(target):
            return x, y
        x, y = np.broadcast_arrays(x, y)
        moved = np.array(_transformer(self, target).transform(x.ravel().copy(), y.ravel().copy()))
        moved[~np.isfinite(moved)] = np.nan
        return moved[0].reshape(x.shape), moved[1].reshape(x.shape)


@lru_cache(maxsize=64)
def _parsed(crs: Crs) -> CRS:
    from pyproj import CRS

    parsed = CRS.from_user_input(crs.text)
    return parsed.sub_crs_list[0] if parsed.is_compound else parsed


@lru_cache(maxsize=256)
def _equivalent(one: Crs, other: Crs) -> bool:
    return _parsed(one).equals(_parsed(other), ignore_axis_order=True)


@lru_cache(maxsize=64)
def _transformer(source: Crs, target: Crs) -> Transformer:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(_parsed(source), _parsed(target), always_xy=True)
    except ProjError:
        raise InputError(
            f"there is no way from the CRS {source.name} to {target.name}; "
            "reproject the layer to the land grid's CRS"
        ) from None


@lru_cache(maxsize=64)
def ellipsoid(crs: Crs) -> Geod:
    """The shape on which lengths and areas are true.

    Products on a sphere (MODIS, climate models) carry WGS 84 latitudes, so they get its shape.
    """
    from pyproj import Geod

    own = _parsed(crs).get_geod()
    return own if own is not None and own.es > 0 else Geod(ellps="WGS84")


@lru_cache(maxsize=64)
def _geodetic(crs: Crs) -> Crs:
    parsed = _parsed(crs)
    while parsed.source_crs is not None:
        parsed = parsed.source_crs
    return Crs(parsed.to_wkt())


def to_degrees(crs: Crs, x: Array, y: Array) -> tuple[Array, Array]:
    """Longitude and latitude on the CRS's own datum, NaN off the globe."""
    geodetic = _geodetic(crs)
    longitude, latitude = crs.reproject(geodetic, x, y)
    degrees = 360 / (geodetic.full_turn or 360)
    return longitude * degrees, latitude * degrees
