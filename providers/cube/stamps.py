"""A file's time axis as dates of its own calendar (CF section 4.4)."""

import calendar
import datetime as dt
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError

from .attributes import attribute, packing

_UNITS = re.compile(
    r"\s*(?P<unit>\w+)\s+(?:since|after|from|ref)\s+(?P<year>-?\d{1,4})"
    r"(?:[-/.]?(?P<month>\d\d?)(?:[-/.]?(?P<day>\d\d?))?)?"
    r"(?:[\sT_,]+(?P<clock>\d\d?(?::\d\d?){0,2})(?P<fraction>\.\d*)?)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:(?P<zone>[+-]\d\d?):?(?P<minutes>\d\d)?|0:00)?\s*"
    r"(?:(?<=\s)[a-z(].*)?",
    re.IGNORECASE,
)
_MONTHS = {"month": 1, "mon": 1, "year": 12, "yr": 12, "common_year": 12, "calendar_year": 12}
_SAME_CALENDARS = {
    **dict.fromkeys(("gregorian", "proleptic_gregorian", ""), "standard"),
    "365_day": "noleap",
    "366_day": "all_leap",
}


@dataclass(frozen=True)
class Stamps:
    moments: list[Any]
    """`datetime` or `cftime` objects, in the file's order."""
    bounds: list[tuple[Any, Any]] | None = None
    calendar: str = "standard"
    typical: bool = False
    """Whether they are a climatology: parts of a year that stand for every year."""
    lost_bounds: str | None = None
    """The name of bounds that the file speaks of but lacks."""


def is_time(axis: Any) -> bool:
    named = {str(axis.name).lower(), axis.attrs.get("standard_name")} & {"time", "year", "month"}
    dated = axis.dtype.kind == "M" or " since " in str(attribute(axis, "units"))
    return bool(named or dated or axis.attrs.get("axis") == "T")


def read_stamps(dataset: Any, key: str, name: str, year: int | None) -> Stamps:
    """`year` is the one in the file's name, if that has one."""
    axis = dataset[key]
    numbers = np.ravel(axis.values)
    if key not in dataset.variables or not numbers.size:
        raise InputError(f"{name} has no dates along `{key}`; give that axis CF time values")
    if key.lower() == "month" and sorted(numbers.tolist()) == list(range(1, 13)):
        months = [dt.datetime(year or 2001, int(month), 1) for month in numbers]
        return Stamps(months, typical=year is None)
    typical = attribute(axis, "climatology")
    named, pairs = typical or attribute(axis, "bounds"), None
    bounds = dataset.variables.get(named)
    moments = _moments(axis, axis, name)
    if bounds is not None and bounds.size == 2 * numbers.size:
        ends = _moments(bounds.transpose(*axis.dims, ...), axis, name)
        pairs = [(min(pair), max(pair)) for pair in zip(ends[::2], ends[1::2], strict=True)]
        pairs = pairs if any(first != last for first, last in pairs) else None
    kind = str(attribute(axis, "calendar") or getattr(moments[0], "calendar", "")).lower()
    lost = named if bounds is None else None
    return Stamps(moments, pairs, _SAME_CALENDARS.get(kind, kind), bool(typical), lost)


def _moments(variable: Any, axis: Any, name: str) -> list[Any]:
    numbers, units = np.ravel(variable.values), str(axis.attrs.get("units", ""))
    moments: list[Any]
    try:
        if numbers.dtype.kind in "MUS" or (numbers.dtype == object and isinstance(numbers[0], str)):
            moments = numbers.astype("datetime64[s]").tolist()
        elif numbers.dtype == object:
            moments = list(numbers)
        else:
            scale, offset = packing(variable.attrs, name)
            numbers = numbers if (scale, offset) == (1, 0) else numbers * scale + offset
            kind = str(axis.attrs.get("calendar", "")).lower() or "standard"
            moments = _decoded(numbers, units, kind, are_edges=variable is not axis)
        if None in moments:
            raise ValueError("some are missing")
        if not all(1 <= moment.year <= 9998 for moment in moments):
            raise ValueError("their years are not between 1 and 9998")
    except (ValueError, OverflowError, TypeError, AttributeError) as error:
        raise InputError(
            f"the times of {name}, in `{units}`, cannot be read as dates ({error}); give them "
            "units such as `days since 2000-01-01`"
        ) from None
    return moments


def _decoded(numbers: Array, units: str, kind: str, are_edges: bool) -> list[Any]:
    import cftime

    if not np.isfinite(numbers).all():
        raise ValueError("some are missing")
    if units.lower() in ("", "year", "years", "yr") and (numbers >= 1000).all():
        return [
            dt.datetime(int(year), 1, 1) if year % 1 == 0 else _in_month(year * 12 + 0.01)
            for year in numbers
        ]
    if units.startswith("day as %Y%m%d"):  # CDO's absolute time
        return [
            cftime.datetime(day // 10000, day // 100 % 100, day % 100, calendar=kind)
            + dt.timedelta(seconds=round(number % 1 * 86400))
            for number, day in zip(numbers, numbers.astype(int).tolist(), strict=True)
        ]
    if not (match := _UNITS.fullmatch(units)):
        raise ValueError("they have no origin that is written year, month, day")
    unit = match["unit"].lower()
    year, month, day = (int(match[part] or 1) for part in ("year", "month", "day"))
    if length := _MONTHS.get(unit.removesuffix("s")):
        if not (1 <= month <= 12 and 1 <= day <= 31):
            raise ValueError("their origin is no date")
        months = 12 * year + month - 1 + (day - 1) / 31 + numbers.astype(float) * length
        if are_edges:  # from the 15th or the 16th, half a month on is meant as the 1st
            months = np.where(np.abs(months - np.rint(months)) < 0.06, np.rint(months), months)
        return [_in_month(each + 1e-4) for each in months]
    if unit.startswith("nano"):
        numbers, unit = numbers // 1000, "microseconds"
    elif unit.startswith("week"):
        numbers, unit = numbers.astype(float) * 7, "days"
    clock = ":".join([*(match["clock"] or "0").split(":"), "0", "0"][:3])
    origin = f"{year:04}-{month}-{day} {clock}"
    found = cftime.num2date(
        numbers, f"{unit} since {origin}", kind, has_year_zero=year == 0 or None
    )
    moments = [_to_the_second(moment) for moment in found]
    # Midnight in the origin's zone is meant as that day, though it is another in UTC.
    if match["zone"] and any(moment.hour or moment.minute for moment in moments):
        minutes = int(match["zone"][0] + (match["minutes"] or "0"))
        ahead = dt.timedelta(hours=int(match["zone"]), minutes=minutes)
        return [moment - ahead for moment in moments]
    return moments


def _in_month(months: float) -> dt.datetime:
    """From a count of months since the year 0."""
    year, month = int(months // 12), int(months % 12) + 1
    return dt.datetime(year, month, 1 + int(months % 1 * calendar.monthrange(year, month)[1]))


def _to_the_second(moment: Any) -> Any:
    late = moment.microsecond
    return moment + dt.timedelta(microseconds=10**6 * (late > 500_000) - late) if late else moment
