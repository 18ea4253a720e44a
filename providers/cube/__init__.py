"""NetCDF files and Zarr stores, with or without time."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, FiniteFloat

from flintpy.arrays import Array, Index
from flintpy.dates import Beyond, Timeline
from flintpy.errors import InputError, listing
from flintpy.provider import Context, Layer, Location, Provider, Window

from ..cell_series import CellSeries
from ..decoding import Decoding, Fill, Nodata, marks_of
from ..names import local_file, pick
from ..placement import check_touches, describe_alignment
from .space import read_space
from .time import is_time, read_timeline

_one_thread = threading.RLock()
"""The NetCDF library is not thread safe."""


class _CubeProvider(Provider):
    variable: str | None = Field(None, description="The variable, if the file has several.")
    crs: str | int | None = Field(None, description="The CRS of a file that has none.")
    nodata: Nodata = None
    scale: FiniteFloat = Field(1.0, description="Multiplies the values, to change their unit.")
    offset: FiniteFloat = Field(0.0, description="Is then added, such as -273.15 for kelvin.")
    fill: Fill = None
    beyond: Beyond = Field("error", description="What a series gives outside its dates.")


class NetcdfProvider(_CubeProvider):
    """A variable of a NetCDF file."""

    netcdf: str | Path = Field(description="The file.")

    def open(self, context: Context) -> Layer:
        return CubeLayer(_Store(local_file(self.netcdf, context), "netcdf4"), self, context)


class ZarrProvider(_CubeProvider):
    """A variable of a Zarr store."""

    zarr: str | Path = Field(description="The store's folder.")

    def open(self, context: Context) -> Layer:
        return CubeLayer(_Store(local_file(self.zarr, context), "zarr"), self, context)


@dataclass(frozen=True)
class _Store:
    file: Location
    engine: str

    @contextmanager
    def opened(self, part: str = "") -> Iterator[Any]:
        """The undecoded data. No file stays open, since HDF5 would bar others from writing it."""
        import xarray

        with _one_thread:
            try:
                with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                    dataset = xarray.open_dataset(
                        self.file.path, engine=self.engine, decode_cf=False, cache=False
                    )
            except (OSError, ValueError, KeyError, TypeError) as error:
                raise self._unreadable(part, error) from None
            with dataset:
                try:
                    yield dataset
                except (OSError, RuntimeError, ValueError) as error:
                    raise self._unreadable(part, error) from None

    def check_length(self, dataset: Any) -> None:
        """The NetCDF library reads the missing end of a classic file as zeros."""
        if self.engine == "netcdf4":
            with self.file.path.open("rb") as file:
                classic = file.read(3) == b"CDF"
            if classic and (size := self.file.path.stat().st_size) < dataset.nbytes:
                raise ValueError(f"it has {size:,} bytes, and its data need {dataset.nbytes:,}")

    def _unreadable(self, part: str, error: Exception) -> InputError:
        kind = "Zarr" if self.engine == "zarr" else "NetCDF"
        return InputError(
            f"{self.file.path} cannot be read as {kind}{part} ({error}); it is damaged, "
            "incomplete or of another format, so copy or export it again"
        )


class CubeLayer(CellSeries):
    """One variable, read in blocks of cells and entries."""

    def __init__(self, store: _Store, keys: _CubeProvider, context: Context) -> None:
        if keys.scale == 0:
            raise InputError("`scale: 0` would erase the data; give the factor, or remove the key")
        self.store, self.land = store, context.grid
        with store.opened() as dataset:
            store.check_length(dataset)
            self.variable = _variable(dataset, keys.variable, store.file.name)
            self.name = f"`{self.variable}` of {store.file.name}"
            data = dataset[self.variable]
            self.space = read_space(dataset, self.variable, self.name, keys.crs)
            timeline = self._read_time(dataset, keys.beyond)
            self.attrs = dict(data.attrs)
            self.decoding = _decoding(self.name, data, keys, store.engine == "netcdf4")
        if timeline is None and (keys.fill == "previous" or keys.beyond != "error"):
            key = "fill: previous" if keys.fill == "previous" else "beyond"
            raise InputError(f"`{key}` is for a series, but {self.name} is one map; remove it")
        if context.grid is not None:
            check_touches(store.file.name, [self.space.grid], context.grid)
        super().__init__(self.space.grid, context.grid, timeline, keys.fill)

    def _read_time(self, dataset: Any, beyond: Beyond) -> Timeline | None:
        """Find the time dimension. Any other besides the map's must have one entry."""
        sizes = dict(dataset[self.variable].sizes)
        self.others = [key for key in sizes if key not in (self.space.x, self.space.y)]
        times = [key for key in self.others if is_time(key, dataset[key].attrs)]
        self.time = max(times, key=lambda key: sizes[key], default=None)
        for key in self.others:
            if key != self.time and sizes[key] != 1:
                raise InputError(
                    f"{self.name} has {sizes[key]} entries along `{key}`, which is neither time "
                    "nor the map; save the one that you need, or their mean, as a new file"
                )
        if self.time is None:
            return None
        timeline, self.order = read_timeline(dataset, self.time, self.name, beyond)
        return timeline

    def cells_under(self, window: Window) -> tuple[Index, Index]:
        return self.space.cells_under(window)

    def load(self, entries: range, cells: Window) -> Array:
        rows = slice(cells.row, cells.row + cells.height)
        cols = slice(cells.col, cells.col + cells.width)
        part = f" in rows {rows.start} to {rows.stop - 1}, columns {cols.start} to {cols.stop - 1}"
        chosen: dict[str, Any] = dict.fromkeys(self.others, 0)
        chosen |= {self.space.y: rows, self.space.x: cols}
        if self.time is not None:
            chosen[self.time] = self.order[entries.start : entries.stop]
        with self.store.opened(part) as dataset:
            block = dataset.variables[self.variable].isel(chosen).load()
        stored = block.transpose(..., self.space.y, self.space.x).values.reshape(-1, *cells.shape)
        stored = _unsigned(stored, self.attrs)
        return self.decoding.apply(stored, _outside_valid_range(stored, self.attrs))

    def describe(self) -> str:
        text = self.name + (f" in {self.attrs['units']}" if self.attrs.get("units") else "")
        if self.timeline is not None:
            text += f", {len(self.timeline.starts):,} entries for {self.timeline.span}"
        return f"{text}, {describe_alignment(self.grid, self.land)}"


def _variable(dataset: Any, wanted: str | None, name: str) -> str:
    bounds = {data.attrs.get(key) for data in dataset.variables.values() for key in _BOUNDS_KEYS}
    maps = [key for key, data in dataset.data_vars.items() if data.ndim > 1 and key not in bounds]
    if not maps:
        raise InputError(f"{name} holds no gridded variable; check that it is the right file")
    if wanted is None and len(maps) > 1:
        raise InputError(f"{name} holds {listing(maps)}; choose one with `variable`")
    found: str = maps[0] if wanted is None else pick(wanted, maps, f"{name} has no variable")
    if dataset[found].dtype.kind not in "biuf":
        raise InputError(f"`{found}` of {name} does not hold numbers; choose another `variable`")
    return found


_BOUNDS_KEYS = "bounds", "climatology"


def _unsigned(stored: Any, attrs: dict[str, Any]) -> Any:
    """Classic NetCDF has only signed integers, and an attribute for those meant as unsigned."""
    if stored.dtype.kind == "i" and str(attrs.get("_Unsigned", "")).lower() == "true":
        return stored.astype(f"u{stored.dtype.itemsize}")
    return stored


def _outside_valid_range(stored: Any, attrs: dict[str, Any]) -> Any:
    limits = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    hidden = np.zeros(stored.shape, dtype=bool)
    for limit, beyond in zip(limits, (np.less, np.greater), strict=False):
        # A float limit on packed integers is in unpacked units, against the convention.
        if limit is not None and (stored.dtype.kind == "f" or np.asarray(limit).dtype.kind in "iu"):
            hidden |= beyond(stored, _unsigned(np.asarray(limit), attrs))
    return hidden


def _decoding(name: str, data: Any, keys: _CubeProvider, is_netcdf: bool) -> Decoding:
    """The file's packing, then the user's change of unit."""
    attrs, marks = data.attrs, marks_of(keys.nodata)
    for key in "_FillValue", "missing_value":
        tagged = np.atleast_1d(attrs.get(key, []))
        marks += (
            tagged.astype(float) if tagged.dtype.kind == "U" else _unsigned(tagged, attrs)
        ).tolist()
    if is_netcdf and "_FillValue" not in attrs and data.dtype.itemsize > 1:
        from netCDF4 import default_fillvals

        unwritten: Any = default_fillvals[data.dtype.str[1:]]
        marks.append(unwritten)
    # By way of text, so that a float32 scale of 0.1 is 0.1.
    scale, offset = (
        float(str(np.ravel(attrs.get(key, default))[0]))
        for key, default in (("scale_factor", 1), ("add_offset", 0))
    )
    return Decoding(name, tuple(marks), scale * keys.scale, offset * keys.scale + keys.offset)
