"""Rasters: one map, its tiles, or a series of maps."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, FiniteFloat, StrictInt

from flintpy.arrays import Array
from flintpy.dates import Beyond
from flintpy.errors import InputError, listing, warn
from flintpy.geo.grid import Grid, Window
from flintpy.provider import Context, Layer, Provider

from .handles import Ticket
from .mosaic import join_tiles
from .placement import check_touches
from .raster_file import Overrides, open_band
from .raster_names import Stamp, dated_names, is_dated, tile_names
from .raster_series import MapStack, open_series
from .resampling import Map, Resampling
from .snapshots import Change, Snapshots

Year = Annotated[int, Field(ge=1, le=9998)]
Files = str | Path | list[str | Path]
_Source = tuple[list[str], int | str | None]
"""The tiles of one map, and their band."""


class RasterProvider(Provider):
    """A raster that GDAL reads, aligned to the land grid."""

    raster: Files | dict[Year, Files] = Field(
        description="A file, tiles, a pattern with {year} and {month}, or a file for each year."
    )
    band: int | str | None = Field(None, description="The band's number, from 1, or its name.")
    bands: dict[Year, int | str] | list[Year] | None = Field(
        None, description="A series in one file: each year's band, or the years in band order."
    )
    nodata: int | float | list[int | float] | None = Field(
        None, description="Stored numbers that mean no data, besides the file's own."
    )
    resampling: Resampling = Field("nearest", description="How other cells become land pixels.")
    scale: FiniteFloat | None = Field(None, description="Replaces the file's scale factor.")
    offset: FiniteFloat | None = Field(None, description="Replaces the file's offset.")
    crs: str | int | None = Field(None, description="The CRS of a file that has none.")
    fill: FiniteFloat | Literal["previous"] | None = Field(
        None, description="The value where there is no data; in a series, also `previous`."
    )
    date: Annotated[StrictInt, Field(ge=1, le=9998)] | dt.date | None = Field(
        None, description="The year or date that a single map shows."
    )
    beyond: Beyond = Field("error", description="What a series gives outside its dates.")
    as_of: Literal["start", "end"] | None = Field(
        None, description="For land maps: whether each shows the start or the end of its year."
    )
    change: Change = Field("spread", description="When land changes between two of its maps.")

    def open(self, context: Context) -> Layer:
        ticket = Ticket()
        sources = self._dated_sources(context)
        self._check_keys(list(sources))
        if not sources:
            assert not isinstance(self.raster, dict)
            assert self.fill != "previous"
            only = self._map((_listed(self.raster), self.band), context, ticket)
            date = dt.date(self.date, 1, 1) if isinstance(self.date, int) else self.date
            return RasterLayer(only, context.grid, self.fill, date)
        stamps = sorted(sources)
        maps = [self._map(sources[stamp], context, ticket) for stamp in stamps]
        stack = MapStack(maps, context.grid, self.fill)
        if self.as_of is None:
            return open_series(stack, stamps, self.beyond, context, ticket)
        years = [year for year, _ in stamps]
        return Snapshots(stack, years, self.as_of, self.change, self.beyond == "hold", context)

    def _dated_sources(self, context: Context) -> dict[Stamp, _Source]:
        """Each date's map, or nothing if this is no series."""
        if not self.raster or (self.bands is not None and not self.bands):
            raise InputError(f"`{'bands' if self.raster else 'raster'}` is empty; fill it in")
        dated = isinstance(self.raster, dict) or any(map(is_dated, _listed(self.raster)))
        if self.bands and (dated or self.band is not None):
            raise InputError(
                "`bands` makes a series of one file's bands, so it goes with neither `band` nor "
                "a file for each year; remove one of them"
            )
        if isinstance(self.raster, dict):
            return {
                (year, None): (_listed(files), self.band) for year, files in self.raster.items()
            }
        names = _listed(self.raster)
        if dated:
            found = dated_names(names, context)
            return {stamp: (files, self.band) for stamp, files in found.items()}
        if isinstance(self.bands, list):
            if len(set(self.bands)) < len(self.bands):
                raise InputError("`bands` lists a year twice; give each band its own year")
            return {(year, None): (names, band) for band, year in enumerate(self.bands, 1)}
        return {(year, None): (names, band) for year, band in (self.bands or {}).items()}

    def _check_keys(self, stamps: list[Stamp]) -> None:
        """Refuse keys that would have no effect, and series whose meaning is open."""
        if self.scale == 0:
            raise InputError("`scale: 0` would erase the map; give the factor, or remove the key")
        if self.change != "spread" and self.as_of is None:
            raise InputError("`change` is for a series of land maps; add `as_of: start` or `end`")
        if not stamps:
            used = {
                "as_of": self.as_of,
                "beyond": self.beyond != "error",
                "fill: previous": self.fill == "previous",
            }
            if key := next((key for key, given in used.items() if given), None):
                raise InputError(
                    f"`{key}` is for a series, but this is one map; remove it, or name a map "
                    "for each year, as in `raster: map_{year}.tif`"
                )
            return
        if self.date is not None:
            raise InputError("`date` is for one map, and a series has its own dates; remove it")
        monthly = stamps[0][1] is not None
        if self.as_of and (monthly or self.beyond == "repeat"):
            other = "`{month}`" if monthly else "`beyond: repeat`"
            raise InputError(f"`as_of` is for land maps by year, not with {other}; remove one")
        years = sorted(year for year, _ in stamps)
        if not (self.as_of or monthly) and any(b - a > 1 for a, b in pairwise(years)):
            raise InputError(
                f"the maps are of {listing(years)}, with years between them that have none. If "
                "each shows the land at one moment, say which with `as_of: start` or `as_of: end` "
                "of its year, since a wrong guess moves every change by a year. If each holds "
                "for its whole year, add the missing years"
            )

    def _map(self, source: _Source, context: Context, ticket: Ticket) -> Map:
        marks = self.nodata if isinstance(self.nodata, list) else [self.nodata]
        nodata = tuple(mark for mark in marks if mark is not None)
        count = len(self.bands) if isinstance(self.bands, list) else None
        overrides = Overrides(self.crs, nodata, self.scale, self.offset, bool(self.bands), count)
        names = tile_names(source[0], context)
        if not names:
            raise InputError("a year of `raster` has an empty list of files; name its map")
        mosaics = join_tiles([open_band(n, source[1], overrides, context, ticket) for n in names])
        if len(mosaics) > 1:
            odd = listing(mosaic.tiles[0].decoding.name for mosaic in mosaics)
            fact = f"the tiles {odd} differ in their CRS or in how their cells lie"
            if context.grid is None:
                raise InputError(f"{fact}, so they make no land grid; warp them to one grid")
            warn(f"{fact}; each is aligned by itself, and the first counts where they overlap")
        if context.grid is not None:
            check_touches(listing(source[0], 3), [m.grid for m in mosaics], context.grid)
        return Map(mosaics, self.resampling)


def _listed(files: Files) -> list[str]:
    return [str(file) for file in (files if isinstance(files, list) else [files])]


@dataclass(eq=False)
class RasterLayer(Layer):
    """One map. A pixel's key is its value."""

    map: Map
    land: Grid | None
    fill: float | None
    date: dt.date | None = None

    def __post_init__(self) -> None:
        self.grid = self.map.grid

    def read(self, window: Window) -> list[Array]:
        values = self.map.read(window)
        if self.fill is not None:
            np.putmask(values, np.isnan(values), self.fill)
        return [values]

    def describe(self) -> str:
        return f"raster, {self.map.describe(self.land)}"
