"""The year, month or day for which each row of a series holds."""

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Array, Index, Mask
from flintpy.errors import InputError
from flintpy.files.tables.calendar import month_number, written_date
from flintpy.files.tables.sheet import Sheet, quoted

Periods = NDArray[np.datetime64]


def periods_of(sheet: Sheet, time: tuple[str, ...]) -> Periods:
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
