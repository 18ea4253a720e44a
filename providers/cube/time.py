"""A cube's time axis as spans of real days, in any CF calendar."""

import calendar
import datetime as dt
import re
from typing import Any

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.dates import Beyond, Timeline, date_of, day_number
from flintpy.errors import InputError, warn

_CALENDAR_STEPS = re.compile(r"\s*(month|year)s? +since +(\d{1,4})-?(\d{1,2})?", re.IGNORECASE)
_REAL_CALENDARS = "standard", "gregorian", "proleptic_gregorian"


def is_time(dimension: str, attrs: dict[str, Any]) -> bool:
    named = dimension.lower() in ("time", "year", "month")
    return named or attrs.get("axis") == "T" or " since " in str(attrs.get("units", ""))


def read_timeline(
    dataset: Any, dimension: str, name: str, beyond: Beyond
) -> tuple[Timeline, Index]:
    """The entries in the order of their dates, and each one's position along the file's axis."""
    axis = dataset[dimension]
    numbers = axis.values
    if dimension not in dataset.variables or numbers.dtype.kind not in "iuf" or not numbers.size:
        raise InputError(f"{name} has no dates along `{dimension}`; give that axis CF time values")
    order = np.argsort(numbers, kind="stable")
    if dimension.lower() == "month" and numbers[order].tolist() == list(range(1, 13)):
        months = np.arange("2001-01", "2002-01", dtype="datetime64[M]")  # any year will do
        return Timeline.of_periods(name, months, "repeat"), order
    bounds = dataset.variables.get(axis.attrs.get("bounds"))
    if bounds is not None and bounds.ndim == 2 and dimension in bounds.dims:
        limits = np.sort(bounds.transpose(dimension, ...).values[order], axis=1)
        starts, ends = _bounded(*(_moments(limit, axis.attrs, name) for limit in limits.T[[0, -1]]))
    else:
        starts, ends = _around(_moments(numbers[order], axis.attrs, name))
    kind = str(axis.attrs.get("calendar", "standard")).lower()
    _check_spans(name, starts, ends, numbers[order], kind)
    timeline = Timeline(name, starts, ends, beyond)
    if kind not in _REAL_CALENDARS and np.median(ends - starts) == 1:
        warn(
            f"{name} has days of a {kind} calendar: a real day that it lacks takes the value of "
            "the day before, and days that do not exist are skipped"
        )
    return timeline, order


def _moments(numbers: Array, attrs: dict[str, Any], name: str) -> list[Any]:
    """Dates of the file's own calendar."""
    import cftime

    units, kind = str(attrs.get("units", "")), str(attrs.get("calendar", "standard")).lower()
    try:
        if not np.isfinite(numbers).all():
            raise ValueError("some are missing")
        if match := _CALENDAR_STEPS.match(units):
            months = np.floor(numbers * (12 if match[1].lower() == "year" else 1) + 1e-6)
            months = months + int(match[2]) * 12 + int(match[3] or 1) - 1
            moments = [dt.datetime(int(month // 12), int(month % 12) + 1, 1) for month in months]
        elif " since " in units:
            if units.startswith("nanoseconds"):
                numbers, units = numbers // 1000, units.replace("nano", "micro")
            moments = list(cftime.num2date(numbers, units, kind))
        elif units.lower() in ("", "year", "years", "yr") and (numbers >= 1000).all():
            moments = [dt.datetime(int(year), int(year % 1 * 12 + 1.01), 1) for year in numbers]
        else:
            raise ValueError("they have no origin")
        if not all(1 <= moment.year <= 9998 for moment in moments):
            raise ValueError("their years are not between 1 and 9998")
    except (ValueError, OverflowError, TypeError) as error:
        raise InputError(
            f"the times of {name}, in `{units}`, cannot be read as dates ({error}); give them "
            "units such as `days since 2000-01-01`"
        ) from None
    return moments


def _real_day(moment: Any) -> float:
    """The day with the same name. 30 February becomes 1 March, so an entry for it is empty."""
    length = calendar.monthrange(moment.year, moment.month)[1]
    return day_number(dt.date(moment.year, moment.month, 1)) + min(int(moment.day) - 1, length)


def _days(moments: list[Any], later: dt.timedelta = dt.timedelta()) -> Array:
    return np.array([_real_day(moment + later) for moment in moments])


def _bounded(firsts: list[Any], lasts: list[Any]) -> tuple[Array, Array]:
    rounding = dt.timedelta(minutes=5)  # 23:59:59 is meant as midnight
    starts, ends = _days(firsts, rounding), _days(lasts, rounding)
    day_after = _days(lasts, rounding + dt.timedelta(days=1))
    # Some files end a month on its last day, not on the first of the next.
    if all(date_of(day).day == 1 for day in day_after) and (day_after - starts >= 28).all():
        ends = day_after
    return starts, ends


def _around(moments: list[Any]) -> tuple[Array, Array]:
    """With no bounds, a stamp stands for the year, month or day that it falls in."""
    days = _days(moments)
    steps = np.diff(days)
    least = steps.min() if len(steps) else 365
    if least >= 28:
        months = np.array([12 * (moment.year - 1970) + moment.month - 1 for moment in moments])
        periods = months.astype("datetime64[M]").astype(
            f"datetime64[{'Y' if least >= 360 else 'M'}]"
        )
        if len(np.unique(periods)) == len(periods):
            edges = np.array([periods, periods + 1]).astype("datetime64[D]").astype(np.float64)
            return edges[0], edges[1]
    if least <= 1:
        return days, _days(moments, dt.timedelta(days=1))
    # Weeks, dekads and composites are stamped with their first day.
    usual = np.median(steps)
    lengths = np.append(np.where(steps < 1.5 * usual, steps, usual), usual)
    return days, days + np.ceil(lengths)


def _check_spans(name: str, starts: Array, ends: Array, numbers: Array, kind: str) -> None:
    clashes = (starts[1:] < ends[:-1]) | (numbers[1:] == numbers[:-1])
    unreal = np.array([kind not in _REAL_CALENDARS and date_of(day).day == 1 for day in starts])
    faulty = np.append(clashes, False) | ((ends <= starts) & ~unreal)
    if faulty.any():
        raise InputError(
            f"{name} has more than one entry for {date_of(starts[faulty.argmax()])}, or one "
            "shorter than a day; remove repeats, and average the data to days, months or years"
        )
