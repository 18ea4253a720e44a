"""One map, or maps that each hold for a year or a month."""

import math
from collections.abc import Sequence

import numpy as np

from flintpy.arrays import Array
from flintpy.dates import Cadence, Timeline, When, date_of, day_number
from flintpy.errors import InputError
from flintpy.provider import Context, Grid, Layer, Window

from ..cell_series import CellSeries
from ..decoding import carry_forward
from ..patterns import Stamp
from .keys import RasterKeys
from .resampling import Map

_MOST_KEYS = 48
"""A longer series on a coarse grid is keyed by its cell, so that a chunk stays small."""


class RasterLayer(Layer):
    """Maps in the order of their dates. A pixel's keys are its values in those of `entries`."""

    grid: Grid
    thread_safe = True

    def __init__(self, title: str, maps: list[Map], keys: RasterKeys, context: Context) -> None:
        self.title, self.maps, self.fill, self.land = title, maps, keys.fill, context.grid
        self.grid, self.entries = maps[0].grid, range(len(maps))

    def read(self, window: Window) -> list[Array]:
        values = [self.maps[entry].read(window) for entry in self.entries]
        if self.fill == "previous":
            earlier = reversed(self.maps[: self.entries.start])
            carry_forward(values, (each.read(window) for each in earlier))
        elif self.fill is not None:
            for each in values:
                np.putmask(each, np.isnan(each), self.fill)
        return values

    def why_missing(self, pixel: Window) -> str:
        return next(filter(None, (self.maps[at].why_missing(pixel) for at in self.entries)), "")

    def describe(self) -> str:
        alignments = dict.fromkeys(each.describe(self.land) for each in self.maps)
        return f"{self.title}, {'; or '.join(alignments)}"


def open_series(maps: list[Map], stamps: list[Stamp], keys: RasterKeys, context: Context) -> Layer:
    periods = [f"{year:04}-{month:02}" if month else f"{year:04}" for year, month in stamps]
    timeline = Timeline.of_periods(context.name, np.array(periods, "datetime64"), keys.beyond)
    series = _SeriesByValue(maps, timeline, keys, context)
    by_cell = len(maps) > _MOST_KEYS and _is_one_coarse_grid(maps, context.grid)
    return _SeriesByCell(series) if by_cell else series


def _needed(timeline: Timeline, context: Context) -> range:
    """The run's entries and the one before them. Any others would only split land units."""
    everything = range(len(timeline.starts))
    if context.start is None or context.end is None:
        return everything
    start, end = day_number(context.start), day_number(context.end)
    if timeline.beyond == "repeat" and (start < timeline.starts[0] or end >= timeline.ends[-1]):
        return everything
    # A spin-up looks at the whole first year, however short the run.
    start = day_number(context.start.replace(month=1, day=1))
    end = max(end, day_number(context.start) + 365)
    if timeline.beyond == "repeat" and end >= timeline.ends[-1]:
        return everything
    first, last = np.searchsorted(timeline.starts, [start, end], side="right").tolist()
    return range(max(first - 2, 0), max(last, 1))


def _is_one_coarse_grid(maps: list[Map], land: Grid | None) -> bool:
    if land is None or maps[0].resampling != "nearest":
        return False
    if any(len(each.mosaics) > 1 or each.grid != maps[0].grid for each in maps):
        return False
    return math.prod(maps[0].grid.cell_size_m()) > 3 * math.prod(land.cell_size_m())


class _SeriesByValue(RasterLayer):
    """Pixels with the same history are one unit."""

    def __init__(
        self, maps: list[Map], timeline: Timeline, keys: RasterKeys, context: Context
    ) -> None:
        super().__init__(f"{len(maps)} rasters for {timeline.span}", maps, keys, context)
        self.timeline, self.cadence = timeline, timeline.cadence
        # Months before the run are weather, which a spin-up may ask for.
        if len(maps) > _MOST_KEYS or timeline.cadence != Cadence.MONTH:
            self.entries = _needed(timeline, context)
            self.grid = maps[self.entries.start].grid

    def grids_at(self, when: When) -> list[Grid]:
        return [self.maps[self.timeline.entry(when)].grid]

    def values(self, keys: Sequence[Array], when: When) -> Array:
        entry = self.timeline.entry(when)
        if entry not in self.entries:
            raise InputError(
                f"the map of {self.timeline.name} for {date_of(self.timeline.starts[entry])} lies "
                "outside the run, and only one map before its start is read; give a spin-up's data "
                "as NetCDF or a table, or widen `time`"
            )
        return keys[entry - self.entries.start]


class _SeriesByCell(CellSeries):
    def __init__(self, series: _SeriesByValue) -> None:
        super().__init__(series.grid, series.land, series.timeline, series.fill)
        self.series = series

    def load(self, entries: range, cells: Window) -> Array:
        return np.stack([self.series.maps[entry].read(cells) for entry in entries])

    def why_missing(self, pixel: Window) -> str:
        return self.series.why_missing(pixel)

    def describe(self) -> str:
        return self.series.describe()
