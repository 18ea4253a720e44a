"""A raster's keys, and the maps that they name."""

import datetime as dt
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, FiniteFloat, StrictInt

from flintpy.dates import Beyond
from flintpy.errors import InputError, listing
from flintpy.provider import Context, Provider

from ..decoding import Fill, Nodata
from ..names import as_written, data_source, listed
from ..patterns import Stamp, dated_names, is_dated
from .persistence import Persistence

Year = Annotated[int, Field(ge=1, le=9998)]
Resampling = Literal["nearest", "bilinear", "average", "mode", "min", "max"]
Change = Literal["spread", "start", "middle", "end"]
Source = tuple[list[Any], int | str | None]
"""The tiles of one map, and their band."""


def _years_alone(value: object) -> object:
    return value if value is None or isinstance(value, dict | Persistence) else {"years": value}


class RasterKeys(Provider):
    raster: Annotated[Any, data_source("xarray", "DataArray", by_year=True)] = Field(
        description="A file, tiles, a pattern with {year} and {month}, or a file for each year."
    )
    band: int | str | None = Field(None, description="The band's number, from 1, or its name.")
    bands: dict[Year, int | str] | list[Year] | None = Field(
        None, description="A series in one file: each year's band, or the years in band order."
    )
    nodata: Nodata = None
    resampling: Resampling = Field("nearest", description="How other cells become land pixels.")
    scale: FiniteFloat | None = Field(None, description="Replaces the file's scale factor.")
    offset: FiniteFloat | None = Field(None, description="Replaces the file's offset.")
    crs: str | int | None = Field(None, description="The CRS of a file that has none.")
    fill: Fill = None
    date: Annotated[StrictInt, Field(ge=1, le=9998)] | dt.date | None = Field(
        None, description="The year or date that a single map shows."
    )
    beyond: Beyond = Field("error", description="What a series gives outside its dates.")
    as_of: Literal["start", "end"] | None = Field(
        None, description="For land maps: whether each shows the start or the end of its year."
    )
    change: Change = Field("spread", description="When land changes between two of its maps.")
    persistence: Annotated[Persistence | None, BeforeValidator(_years_alone, Any)] = Field(
        None, description="For land maps: drop a change that reverts within so many years."
    )

    def sources(self, context: Context, own_dates: dict[Stamp, int]) -> dict[Stamp | None, Source]:
        """Each date's map, or a single one under None. `own_dates` are an array's, by band."""
        empty = isinstance(self.raster, str | list | tuple | dict) and not self.raster
        if empty or (self.bands is not None and not self.bands):
            raise InputError(f"`{'raster' if empty else 'bands'}` is empty; fill it in")
        dated = isinstance(self.raster, dict) or any(map(is_dated, _listed(self.raster)))
        if self.bands and (dated or self.band is not None):
            raise InputError(
                "`bands` makes a series of one file's bands, so it goes with neither `band` nor "
                "a file for each year; remove one of them"
            )
        sources: dict[Stamp | None, Source]
        if isinstance(self.raster, dict):
            sources = {(year, None): (_listed(own), self.band) for year, own in self.raster.items()}
        elif dated:
            found = dated_names(
                _listed(self.raster), context, bool(self.as_of) or self.beyond != "error"
            )
            sources = {stamp: (files, self.band) for stamp, files in found.items()}
        elif own_dates and not self.bands and self.band is None:
            sources = {date: ([self.raster], band) for date, band in own_dates.items()}
        else:
            bands, names = self.bands or {}, _listed(self.raster)
            if isinstance(bands, list):
                if len(set(bands)) < len(bands):
                    raise InputError("`bands` lists a year twice; give each band its own year")
                bands = {year: band for band, year in enumerate(bands, 1)}
            sources = {(year, None): (names, band) for year, band in bands.items()}
            sources = sources or {None: (names, self.band)}
        self._check_keys([stamp for stamp in sources if stamp])
        return sources

    def _check_keys(self, stamps: list[Stamp]) -> None:
        """Refuse keys that would have no effect, and series whose meaning is open."""
        if self.scale == 0:
            raise InputError("`scale: 0` would erase the map; give the factor, or remove the key")
        if self.change != "spread" and self.as_of is None:
            raise InputError("`change` is for a series of land maps; add `as_of: start` or `end`")
        if self.persistence and self.as_of is None:
            raise InputError("`persistence` is for land maps; add `as_of: start` or `end`")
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


def _listed(sources: Any) -> list[Any]:
    return [as_written(source) for source in listed(sources)]
