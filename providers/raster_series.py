"""Rasters that each hold for a year or a month."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array
from flintpy.dates import Beyond, Cadence, Timeline, When, date_of, day_number
from flintpy.errors import InputError
from flintpy.geo.grid import Grid, Window
from flintpy.provider import Context, Layer

from .cell_series import CellSeries, Fill
from .handles import Ticket
from .raster_names import Stamp
from .resampling import Map

_MOST_KEYS = 48
"""A longer series on a coarse grid is keyed by its cell, so that a chunk stays small."""


@dataclass(frozen=True, eq=False)
class MapStack:
    """Maps in the order of their dates."""

    maps: list[Map]
    land: Grid | None
    fill: Fill

    def read(self, window: Window, entries: range) -> list[Array]:
        layers = [self.maps[entry].read(window) for entry in entries]
        if self.fill == "previous":
            for earlier in reversed(self.maps[: entries.start]):
                missing = np.isnan(layers[0])
                if not missing.any():
                    break
                np.copyto(layers[0], earlier.read(window), where=missing)
        for index, layer in enumerate(layers):
            if self.fill == "previous":
                np.copyto(layer, layers[max(index - 1, 0)], where=np.isnan(layer))
            elif self.fill is not None:
                np.putmask(layer, np.isnan(layer), self.fill)
        return layers

    def describe(self) -> str:
        return "; or ".join(dict.fromkeys(each.describe(self.land) for each in self.maps))


def open_series(
    stack: MapStack, stamps: list[Stamp], beyond: Beyond, context: Context, ticket: Ticket
) -> Layer:
    starts = [dt.date(year, month or 1, 1) for year, month in stamps]
    ends = [
        dt.date(year + 1, 1, 1) if month in (None, 12) else dt.date(year, (month or 0) + 1, 1)
        for year, month in stamps
    ]
    days = (np.array([day_number(date) for date in dates]) for dates in (starts, ends))
    timeline = Timeline(context.name, next(days), next(days), beyond)
    if len(stamps) > _MOST_KEYS and _is_one_coarse_grid(stack):
        return _SeriesByCell(stack, timeline, ticket)
    # Months before the run are weather, which a spin-up may ask for.
    whole = len(stamps) <= _MOST_KEYS and timeline.cadence == Cadence.MONTH
    entries = range(len(stamps)) if whole else _needed(timeline, context)
    return _SeriesByValue(stack, timeline, entries)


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


def _is_one_coarse_grid(stack: MapStack) -> bool:
    first = stack.maps[0]
    if stack.land is None or first.resampling != "nearest":
        return False
    if any(len(each.mosaics) > 1 or each.grid != first.grid for each in stack.maps):
        return False
    return math.prod(first.grid.cell_size_m()) > 3 * math.prod(stack.land.cell_size_m())


def _describe(stack: MapStack, timeline: Timeline) -> str:
    span = f"{date_of(timeline.starts[0])} to {date_of(timeline.ends[-1] - 1)}"
    return f"{len(stack.maps)} rasters for {span}, {stack.describe()}"


class _SeriesByValue(Layer):
    """A pixel's keys are its values, so pixels with the same history are one unit."""

    def __init__(self, stack: MapStack, timeline: Timeline, entries: range) -> None:
        self.stack, self.timeline, self.entries = stack, timeline, entries
        self.grid, self.cadence = stack.maps[entries.start].grid, timeline.cadence

    def read(self, window: Window) -> list[Array]:
        return self.stack.read(window, self.entries)

    def values(self, keys: Sequence[Array], when: When) -> Array:
        entry = self.timeline.entry(when)
        if entry not in self.entries:
            raise InputError(
                f"the map of {self.timeline.name} for {date_of(self.timeline.starts[entry])} lies "
                "outside the run, and only one map before its start is read; give a spin-up's data "
                "as NetCDF or a table, or widen `time`"
            )
        return keys[entry - self.entries.start]

    def describe(self) -> str:
        return _describe(self.stack, self.timeline)


class _SeriesByCell(CellSeries):
    def __init__(self, stack: MapStack, timeline: Timeline, ticket: Ticket) -> None:
        super().__init__(stack.maps[0].grid, stack.land, timeline, stack.fill, ticket)
        self.stack = stack

    def load(self, entries: range, cells: Window) -> Array:
        return np.stack([self.stack.maps[entry].read(cells) for entry in entries])

    def describe(self) -> str:
        assert self.timeline is not None
        return _describe(self.stack, self.timeline)
