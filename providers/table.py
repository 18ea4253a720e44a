"""Tables: rows looked up by key, and series by year, month or day."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator

from flintpy.arrays import Array, Index, Mask
from flintpy.dates import Beyond, Timeline
from flintpy.errors import InputError
from flintpy.files.paths import written_path
from flintpy.files.tables.calendar import month_number, written_date
from flintpy.files.tables.read import ReadOptions, read_sheet
from flintpy.files.tables.sheet import Sheet, quoted
from flintpy.provider import Context, Provider, Table

Periods = NDArray[np.datetime64]


class TableProvider(Provider, ReadOptions):
    """Rows from a CSV, Excel, Parquet or SQLite file, a DataFrame, or the model file itself."""

    table: Any
    """A path, a list of rows, or a DataFrame."""
    key: str | list[str] | None = None
    """The column or columns that name a row."""
    time: str | list[str] | None = None
    """For a series: a column of years or dates, or the columns of the year, month and day."""
    beyond: Beyond = "error"
    """For a date outside the series: refuse, hold the nearest entry, or repeat the years."""

    @field_validator("table")
    @classmethod
    def _be_a_table(cls, value: object) -> object:
        if not (isinstance(value, str | os.PathLike | list | tuple) or hasattr(value, "iloc")):
            raise ValueError("give a file's path, or a list of rows such as {id: 1, max: 132}")
        return value

    @field_validator("key", "time", mode="before")
    @classmethod
    def _take_numbers_as_names(cls, value: object) -> object:
        if isinstance(value, list | tuple):
            return [str(name) if type(name) is int else name for name in value]
        return str(value) if type(value) is int else value

    def open(self, context: Context) -> Table:
        if isinstance(self.table, str | os.PathLike):
            written = written_path(self.table)
            name = written.name if written.is_absolute() else written.as_posix()
            sheet = read_sheet(context.file(written), self, name=name)
        else:
            sheet = read_sheet(self.table, self, name=context.name)
        key, time = _own_names(sheet, "key", self.key), _own_names(sheet, "time", self.time)
        if not time:
            if self.beyond != "error":
                raise InputError("`beyond` is for a series; name its column of dates in `time`")
            return Table(sheet, key)
        if both := [name for name in key if name in time]:
            raise InputError(
                f"{both[0]} is in both `key` and `time`; the run's date picks the time, so remove "
                "it from `key`"
            )
        periods, entries = np.unique(_periods(sheet, time), return_inverse=True)
        timeline = Timeline(sheet.name, _days(periods), _days(periods + 1), self.beyond)
        return Table(sheet, key, timeline, entries)


def _own_names(sheet: Sheet, key: str, names: str | list[str] | None) -> tuple[str, ...]:
    listed = [names] if isinstance(names, str) else names or []
    own = tuple(sheet.column(name).name for name in listed)
    if len(set(own)) < len(own):
        raise InputError(f"`{key}` names a column twice; name each once")
    return own


def _periods(sheet: Sheet, time: tuple[str, ...]) -> Periods:
    """Each row's year, month or day, as a datetime64 of that unit."""
    if len(time) > 3:
        raise InputError("`time` takes one column, [year, month] or [year, month, day]")
    column = sheet.column(time[0])
    if len(time) == 1 and (column.kind != "number" or (column.numbers > 9999).any()):
        return _periods_of_dates(sheet.dates(time[0]), column.text[0])
    years = _whole(sheet, time[0], sheet.numbers(time[0]), "a year of four digits", 1000, 9998)
    periods = (years - 1970).astype("datetime64[Y]")
    if len(time) == 1:
        return periods
    months: Periods = periods.astype("datetime64[M]") + (_months(sheet, time[1]) - 1)
    if len(time) == 2:
        return months
    day = _whole(sheet, time[2], sheet.numbers(time[2]), "a day of the month", 1, 31)
    days: Periods = months.astype("datetime64[D]") + (day - 1)
    _refuse(sheet, time[2], days.astype("datetime64[M]") != months, "a day of that month")
    return days


def _periods_of_dates(dates: Array, example: str) -> Periods:
    """Dates stand for their years or months if they lie that far apart, with one in each."""
    days = np.floor(dates).astype(np.int64).astype("datetime64[D]")
    written = written_date(example)
    if written and not written.has_day:
        return days.astype("datetime64[M]")
    distinct = np.unique(days)
    for unit, least_days_apart in ("datetime64[Y]", 300), ("datetime64[M]", 20):
        periods = distinct.astype(unit)
        apart = (np.diff(distinct).astype(int) >= least_days_apart).all()
        lone_day = len(distinct) == 1 and distinct[0] != periods[0]
        if apart and not lone_day and len(np.unique(periods)) == len(distinct):
            return days.astype(unit)
    return days


def _months(sheet: Sheet, name: str) -> Index:
    cells = sheet.labels(name)
    named = np.array([month_number(cell) or np.nan for cell in cells])
    numbers = np.fmin(named, sheet.column(name).numbers)
    return _whole(sheet, name, numbers, "a month (1 to 12, or its name)", 1, 12)


def _whole(sheet: Sheet, name: str, numbers: Array, what: str, low: int, high: int) -> Index:
    valid = (numbers >= low) & (numbers <= high) & (numbers == np.floor(numbers))
    _refuse(sheet, name, ~valid, what)
    return numbers.astype(np.intp)


def _refuse(sheet: Sheet, name: str, wrong: Mask, what: str) -> None:
    if wrong.any():
        row = wrong.argmax()
        raise InputError(
            f"{sheet.place(row)}: {name} is {quoted(sheet.column(name).text[row])}, which is not "
            f"{what}; correct it, or the columns in `time` (year, then month, then day)"
        )


def _days(periods: Periods) -> Array:
    return periods.astype("datetime64[D]").astype(np.float64)
