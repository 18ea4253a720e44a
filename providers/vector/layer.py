"""Polygons as a layer: the value of one field, or every polygon as an event."""

import datetime as dt
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Array
from flintpy.dates import day_number
from flintpy.errors import InputError, warn
from flintpy.provider import (
    Context,
    Grid,
    Layer,
    Window,
    clean_text,
    read_sheet,
    warn_of_lookalikes,
)

from ..decoding import LARGEST_CODE, Decoding, Nodata, marked, stated_marks, widened
from ..handles import Cache, Ticket
from ..names import pick
from ..placement import apart
from .burning import Cover, Outlines
from .file import Features, VectorKeys, numbered
from .frame import Frame
from .polygons import outlines_on

_MOST_PICKLED_BYTES = 2**20
_SURVEY_SIDE = 4096
_outlines = Cache(capacity=16)


class VectorLayer(Layer):
    """A pixel's key is its polygon's value, or in a layer of events, its polygons' rows."""

    thread_safe = True

    def __init__(self, file: VectorKeys, source: Path | Frame, context: Context) -> None:
        features = file.read(source, context.grid)
        self.file, self.source, self.land, self.crs = file, source, context.grid, features.crs
        self.feature_values: Array = np.ones(len(features.geometries))
        self.elsewhere = np.nan
        self.ticket = Ticket()
        self._outlines: Outlines | None = None
        if file.records:
            self._keep_records(features)
        else:
            self._keep_field(features, file.field, file.fill)
        if self.land is not None:
            self._survey(features, self.land)

    def __getstate__(self) -> dict[str, Any]:
        """Large outlines stay behind, and each worker reads them from the file once."""
        outlines = self._outlines
        small = outlines and outlines.edges.nbytes + outlines.boxes.nbytes <= _MOST_PICKLED_BYTES
        return vars(self) | {"_outlines": outlines if small else None}

    def _keep_records(self, features: Features) -> None:
        import pandas as pd

        count = len(features.geometries)
        # The number keeps a feature with no attributes from being dropped as an empty row.
        taken = {name.casefold() for name in features.fields}
        number = next(n for i in range(len(taken) + 1) if (n := "feature" + "_" * i) not in taken)
        fields = {key: _without(own, self.file.nodata) for key, own in features.fields.items()}
        frame = pd.DataFrame(fields | {number: np.arange(1, count + 1)})
        self.records = read_sheet(frame, name=self.file.name)
        self.feature_values = np.arange(count, dtype=np.float64)

    def _keep_field(self, features: Features, field: str | None, fill: float | str | None) -> None:
        name = self.file.name
        if field is not None:
            field = pick(field, list(features.fields), f"{name} has no field")
            column = _with_dates(_without(features.fields[field], self.file.nodata))
            if column.dtype.kind in "OU":
                self.feature_values, self.labels = _as_labels(column, f"`{field}` of {name}")
            else:
                self.feature_values = _as_numbers(column, f"`{field}` of {name}")
                self.holds_dates = column.dtype.kind == "M"
        empty = np.flatnonzero(np.isnan(self.feature_values))
        if len(empty):
            outcome = "has no data there" if fill is None else "takes the `fill` there"
            warn(
                f"{name}: `{field}` is empty in {numbered(empty)}, so the land {outcome}, unless "
                "another polygon covers it"
            )
        if fill is None:
            return
        if self.labels is not None:
            text = fill.strip() if isinstance(fill, str) else f"{fill:.15g}"
            self.labels = list(dict.fromkeys([*self.labels, text]))
            self.elsewhere = float(self.labels.index(text))
        elif self.holds_dates:
            self.elsewhere = _as_day(fill, f"`{field}` of {name}")
        elif isinstance(fill, str):
            raise InputError(f"`fill` is the text {fill!r}, but {name} gives numbers; give one")
        else:
            self.elsewhere = fill

    def _survey(self, features: Features, land: Grid) -> None:
        """Burn the whole grid once, to find what overlaps and what is lost."""
        import shapely

        name = self.file.name
        self._outlines = outlines = outlines_on(land, name, features.geometries, features.crs)
        if not len(outlines.features):
            raise apart(name, self.crs, tuple(shapely.total_bounds(features.geometries)), land)
        near, burnt = np.zeros((2, len(self.feature_values)), dtype=bool)
        near[outlines.features] = True
        contested, example = 0, ""
        for cover in map(outlines.cover, land.windows(_SURVEY_SIDE)):
            burnt[cover.feature] = True
            if self.records is not None:
                self.depth = max(self.depth, int(cover.rank.max(initial=0)) + 1)
                continue
            cover = self._with_values(cover)
            differ = np.diff(self.feature_values[cover.feature]) != 0
            clashes = np.flatnonzero(differ & (np.diff(cover.stretch) == 0))
            if len(clashes):
                contested += cover.lengths[np.unique(cover.stretch[clashes])].sum()
                example = example or numbered(cover.feature[clashes[0] : clashes[0] + 2])
        if contested:
            warn(
                f"{name}: polygons with different values overlap on {contested:,} pixels, as do "
                f"{example}; the later in the file counts. If they are events, set `records: true`"
            )
        if len(missed := np.flatnonzero(near & ~burnt)):
            warn(f"{name}: no pixel's centre lies in {numbered(missed)}, so no land is counted")
        if len(outside := np.flatnonzero(~near & ~shapely.is_missing(features.geometries))):
            warn(f"{name}: the land grid does not reach {numbered(outside)}")

    def _with_values(self, cover: Cover) -> Cover:
        """A polygon with an empty field does not hide one beneath it."""
        kept = ~np.isnan(self.feature_values[cover.feature])
        return Cover(cover.lengths, cover.stretch[kept], cover.feature[kept])

    def _outlines_on(self, grid: Grid) -> Outlines:
        if self._outlines is not None and grid == self.land:
            return self._outlines

        def from_file() -> Outlines:
            features = self.file.read(self.source, self.land, report=False)
            return outlines_on(grid, self.file.name, features.geometries, features.crs)

        return _outlines.get(self.ticket, grid, from_file)

    def read(self, window: Window) -> list[Array]:
        cover = self._with_values(self._outlines_on(window.grid).cover(window))
        values = self.feature_values[cover.feature]
        if self.records is None:
            keys = [np.flatnonzero(np.diff(cover.stretch, append=-1))]  # the last on each stretch
        else:
            rank = cover.rank
            keys = [np.flatnonzero(rank == key) for key in range(self.depth)]
        return [cover.paint(own, values[own], self.elsewhere).reshape(window.shape) for own in keys]

    def why_missing(self, pixel: Window) -> str:
        features = self._outlines_on(pixel.grid).cover(pixel).feature
        if not len(features):
            return f"no polygon of {self.file.name} holds its centre"
        return f"{self.file.name} has no value in {numbered(features)}"

    def shapes(self) -> Any:
        """A GeoDataFrame of the polygons, in the file's CRS, with the column `value`."""
        import geopandas

        geometries = self.file.read(self.source, self.land, report=False).geometries
        kept = ~np.isnan(self.feature_values) & np.not_equal(geometries, np.array(None))
        values: NDArray[Any] = self.feature_values[kept]
        if self.labels is not None:
            values = np.array(self.labels, dtype=object)[values.astype(np.intp)]
        crs = self.crs.text
        return geopandas.GeoDataFrame({"value": values}, geometry=geometries[kept], crs=crs)

    def describe(self) -> str:
        text = f"{len(self.feature_values):,} polygon features"
        if self.land is not None and not self.crs.matches(self.land.system):
            text += f", reprojected from {self.crs.name}"
        overlap = f", up to {self.depth} on a pixel" if self.records is not None else ""
        return f"{text}, burnt by pixel centre{overlap}"


def _without(column: NDArray[Any], nodata: Nodata) -> NDArray[Any]:
    """A field with its marks for no data emptied."""
    marks = [mark for mark, _ in stated_marks(nodata)]
    if column.dtype.kind in "OU" and marks:
        texts = [f"{mark:.15g}" for mark in marks]
        cells = (re.sub(r"\.0*$", "", str(cell).strip()) for cell in column)
        return np.where([cell in texts for cell in cells], np.array(None), column.astype(object))
    if column.dtype.kind in "iuf" and marks:
        found = np.logical_or.reduce([marked(column, mark) for mark in marks])
        return np.where(found, np.nan, column) if found.any() else column
    return column


def _with_dates(column: NDArray[Any]) -> NDArray[Any]:
    """A field of text in which every cell is a date such as 2020-12-31, as dates."""
    if column.dtype.kind in "OU":
        cells = [str(cell or "").strip() for cell in column]
        if any(cells) and all(re.fullmatch(r"(\d{4}-\d\d-\d\d)?", cell) for cell in cells):
            with suppress(ValueError):
                return np.array(cells, "datetime64[D]")
    return column


def _as_labels(column: NDArray[Any], name: str) -> tuple[Array, list[str]]:
    if not all(isinstance(cell, str | None) for cell in column):
        raise InputError(f"{name} holds neither numbers nor text; choose another `field`")
    texts = [clean_text(cell or "") for cell in column]
    warn_of_lookalikes(texts, lambda feature: f"{name}, in feature {feature + 1},")
    labels = sorted(set(texts) - {""})
    negative = [float(label) for label in labels if re.fullmatch(r"-\d{1,10}(\.\d+)?", label)]
    Decoding(name).apply(np.array(negative))  # tells of the usual marks for no data
    positions = {label: float(position) for position, label in enumerate(labels)}
    return np.array([positions.get(text, np.nan) for text in texts]), labels


def _as_day(fill: float | str, name: str) -> float:
    try:
        return day_number(dt.date.fromisoformat(str(fill)))
    except ValueError:
        raise InputError(
            f"{name} holds dates, so `fill` must be one, as in 2020-12-31; for land where an event "
            "never happens, give one after the run's end"
        ) from None


def _as_numbers(column: NDArray[Any], name: str) -> Array:
    if column.dtype.kind == "M":
        days: Array = (column - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
        return days
    values = widened(column)
    if len(endless := np.flatnonzero(np.isinf(values))):
        raise InputError(
            f"{name} is infinite in {numbered(endless)}; correct it, or leave it empty"
        )
    if column.dtype.kind == "f" or np.abs(values).max() < LARGEST_CODE:
        Decoding(name).apply(column)  # tells of the usual marks for no data
    # Whole numbers arrive as floats when some are empty, so 2^53 itself may be a rounded code.
    if (np.abs(values) >= LARGEST_CODE).any():
        raise InputError(
            f"{name} holds {column[np.nanargmax(np.abs(values))]}, and codes from 2^53 up cannot "
            "be told apart; renumber them, or store them as text"
        )
    return values
