"""One variable of one or more cubes, read in blocks of cells and entries."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field, FiniteFloat

from flintpy.arrays import Array, Index
from flintpy.dates import Beyond, date_of
from flintpy.errors import InputError, listing
from flintpy.provider import Context, Provider, Window

from ..cell_series import CellSeries
from ..decoding import Decoding, Fill, Nodata
from ..memory import cells_near
from ..names import pick
from ..patterns import Stamp
from ..placement import check_touches
from .attributes import attribute, decoding_of
from .axes import EAST, NORTH, words
from .space import Rectangular, Space, read_space
from .spans import Series, read_series
from .stamps import Stamps, is_time, read_stamps
from .stores import Store


class CubeKeys(Provider):
    variable: str | None = Field(None, description="The variable, if the file has several.")
    crs: str | int | None = Field(None, description="The CRS of a file that has none.")
    nodata: Nodata = None
    scale: FiniteFloat = Field(1.0, description="Multiplies the values, to change their unit.")
    offset: FiniteFloat = Field(0.0, description="Is then added, such as -273.15 for kelvin.")
    fill: Fill = None
    beyond: Beyond = Field("error", description="What a series gives outside its dates.")


@dataclass(frozen=True)
class _File:
    store: Store
    variable: str
    dimensions: tuple[str | None, str, str]
    """The names of time, y and x. Any other has one entry."""
    decoding: Decoding

    def read(self, steps: Index, cells: Window) -> Any:
        """Stored numbers (step, row, column)."""
        time, y, x = self.dimensions
        rows = slice(cells.row, cells.row + cells.height)
        cols = slice(cells.col, cells.col + cells.width)
        part = f" in rows {rows.start} to {rows.stop - 1}, columns {cols.start} to {cols.stop - 1}"
        wanted, order = np.unique(steps, return_inverse=True)
        run = slice(wanted[0], wanted[-1] + 1) if np.ptp(wanted) < len(wanted) else wanted
        block = self.store.read(self.variable, {time: run, y: rows, x: cols}, part)
        return block.transpose(..., y, x).values.reshape(-1, *cells.shape)[order]


class CubeLayer(CellSeries):
    def __init__(
        self, stores: Sequence[tuple[Store, Stamp | None]], keys: CubeKeys, context: Context
    ) -> None:
        """Each store comes with the date in its name, if that has one."""
        if keys.scale == 0:
            raise InputError("`scale: 0` would erase the data; give the factor, or remove the key")
        self.land, self.start = context.grid, context.start
        self.files: list[_File] = []
        stamps = [self._add(store, date, keys, len(stores) == 1) for store, date in stores]
        self.name = self.files[0].decoding.name
        self.name += f" and {len(stores) - 1:,} more files" * (len(stores) > 1)
        self.series: Series | None = None
        if all(stamps):
            dated = [each for each in stamps if each]
            self.series = read_series(self.name, dated, keys.beyond, self.cell_methods)
        elif len(stores) > 1:
            raise InputError(
                f"{stores[stamps.index(None)][0].name} has no dates, so it is no part of a series; "
                "name the files with `{year}`, or join tiles into one file"
            )
        elif keys.fill == "previous" or keys.beyond != "error":
            key = "fill: previous" if keys.fill == "previous" else "beyond"
            raise InputError(f"`{key}` is for a series, but {self.name} is one map; remove it")
        self.firsts = np.cumsum([0, *(len(each.moments) if each else 1 for each in stamps)])
        if self.land is not None and isinstance(self.space, Rectangular):
            check_touches(stores[0][0].name, [self.space.grid], self.land)
        timeline = self.series.timeline if self.series else None
        super().__init__(self.space.grid, self.land, timeline, keys.fill)

    def _add(self, store: Store, date: Stamp | None, keys: CubeKeys, alone: bool) -> Stamps | None:
        with store.opened() as dataset:
            variable = choose_variable(dataset, keys.variable, store.name)
            name, data = f"`{variable}` of {store.name}", dataset[variable]
            space = read_space(dataset, variable, name, keys.crs, self.land)
            time = _time_of(dataset, data, space, name, alone or date is not None)
            stamps = read_stamps(dataset, time, name, date and date[0]) if time else None
            own = decoding_of(name, data, keys.nodata, unwritten=store.kind == "NetCDF")
            even = isinstance(space, Rectangular) and space.edges is None
            near = cells_near(self.land, space.grid) if even else None
            store.keep(dataset, variable, (space.y, space.x), near)
        units = str(data.attrs.get("units", "")).strip()
        if not self.files:
            self.space, self.units = space, units
            self.cell_methods = str(data.attrs.get("cell_methods", ""))
        else:
            self._check_alike(variable, name, space, units)
        scale, offset = own.scale * keys.scale, own.offset * keys.scale + keys.offset
        decoding = replace(own, scale=scale, offset=offset, filled=keys.fill is not None)
        self.files.append(_File(store, variable, (time, space.y, space.x), decoding))
        if stamps is None and date:
            first = dt.datetime(date[0], date[1] or 1, 1)
            later = first + dt.timedelta(days=32 if date[1] else 366)
            return Stamps([first], [(first, later.replace(day=1))])
        return stamps

    def _check_alike(self, variable: str, name: str, space: Space, units: str) -> None:
        first = self.files[0]
        for differs, what in (
            (variable != first.variable, "is another variable"),
            (not space.has_the_cells_of(self.space), "has other cells"),
            (units != self.units, f"is in another unit (`{units}`, not `{self.units}`)"),
        ):
            if differs:
                raise InputError(
                    f"{name} {what} than {first.decoding.name}; the files of a series must be "
                    "alike but for their dates"
                )

    def cells_under(self, window: Window) -> tuple[Index, Index]:
        return self.space.cells_under(window)

    def _by_file(self, entries: range) -> list[tuple[_File, Index, Index]]:
        """Each file that holds some of these entries' steps, their places, and its own steps."""
        steps = self.series.steps_of(entries) if self.series else np.zeros(1, np.intp)
        owners = np.searchsorted(self.firsts, steps, side="right") - 1
        places = {file: np.flatnonzero(owners == file) for file in dict.fromkeys(owners.tolist())}
        return [(self.files[f], at, steps[at] - self.firsts[f]) for f, at in places.items()]

    def load(self, entries: range, cells: Window) -> Array:
        parts = self._by_file(entries)
        values = np.empty((sum(len(at) for _, at, _ in parts), *cells.shape))
        for file, at, steps in parts:
            values[at] = file.decoding.apply(file.read(steps, cells))
        return self.series.combine(entries, values) if self.series else values

    def why_missing(self, pixel: Window) -> str:
        row, col = (int(axis[0, 0]) for axis in self.cells_under(pixel))
        if not (0 <= row < self.grid.height and 0 <= col < self.grid.width):
            return f"it lies outside {self.name}"
        cell = Window(self.grid, row, col, 1, 1)
        if (entry := self.first_gap(cell, self.start)) is None:
            return ""
        when = f", for {date_of(self.timeline.starts[entry])}" if self.timeline else ""
        for file, _, steps in self._by_file(range(entry, entry + 1)):
            if rule := file.decoding.explain(file.read(steps, cell)):
                return rule + when
        return ""

    def describe(self) -> str:
        text = self.name + (f" in {self.units}" if self.units else "")
        if self.timeline is not None:
            text += f", {len(self.timeline.starts):,} entries for {self.timeline.span}"
        return f"{text}, {self.space.describe(self.land)}"


def choose_variable(dataset: Any, wanted: str | None, name: str) -> str:
    helpers = {
        word
        for data in dataset.variables.values()
        for key in ("bounds", "climatology", "coordinates")
        for word in str(attribute(data, key) or "").split()
    }
    grids = [key for key, data in dataset.data_vars.items() if data.ndim > 1]
    maps = [key for key in grids if key not in helpers and not words(dataset[key]) & EAST]
    maps = [key for key in maps if not words(dataset[key]) & NORTH] or grids
    if not maps:
        raise InputError(f"{name} holds no gridded variable; check that it is the right file")
    if wanted is None and len(maps) > 1:
        raise InputError(f"{name} holds {listing(maps)}; choose one with `variable`")
    found: str = maps[0] if wanted is None else pick(wanted, grids, f"{name} has no variable")
    if dataset[found].dtype.kind not in "biuf":
        raise InputError(f"`{found}` of {name} does not hold numbers; choose another `variable`")
    return found


def _time_of(dataset: Any, data: Any, space: Space, name: str, dated: bool) -> str | None:
    """The time coordinate. Any other dimension besides the map's must have one entry.

    A time with no dimension dates one file of a series, unless that is `dated` some other way.
    """
    others = [key for key in data.dims if key not in (space.x, space.y)]
    times = [key for key in others if is_time(dataset[key])]
    time: str | None = max(times, key=lambda key: data.sizes[key], default=None)
    for key in others:
        if key != time and data.sizes[key] != 1:
            raise InputError(
                f"{name} has {data.sizes[key]} entries along `{key}`, which is neither time "
                "nor the map; save the one that you need, or their mean, as a new file"
            )
    if time is None and not dated:
        lone = [key for key in dataset.variables if not dataset[key].ndim and is_time(dataset[key])]
        return next(iter(sorted(lone, key=lambda key: key != "time")), None)
    return time
