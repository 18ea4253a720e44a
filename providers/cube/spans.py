"""The spans of real days for which the stamps of one or more files hold."""

import calendar
import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.dates import Beyond, Timeline, date_of, day_number
from flintpy.errors import InputError, listing, warn

from .stamps import Stamps

_DAY = dt.timedelta(days=1)
_TO_NEAREST_DAY = dt.timedelta(hours=12, seconds=-1)
_MONTH_DAYS = 365.25 / 12
_OVER_A_DAY = {"sum": np.add, "maximum": np.maximum, "minimum": np.minimum}


@dataclass(frozen=True, eq=False)
class Series:
    timeline: Timeline
    steps: Index
    """The files' steps, numbered on through all the files, in the order of the entries."""
    firsts: Index
    """Where each entry's begin in `steps`, and where the last one's end."""
    weights: Array | None = None
    """For steps shorter than a day: the share of its day that each lasts."""
    method: str = "mean"

    def steps_of(self, entries: range) -> Index:
        return self.steps[self.firsts[entries.start] : self.firsts[entries.stop]]

    def combine(self, entries: range, values: Array) -> Array:
        """From the values of `steps_of` these entries to theirs. A gap makes its day one."""
        if self.weights is None:
            return values
        firsts = self.firsts[entries.start : entries.stop]
        if self.method == "mean":
            values = values * self.weights[firsts[0] :][: len(values), None, None]
        return _OVER_A_DAY.get(self.method, np.add).reduceat(values, firsts - firsts[0])


def read_series(name: str, files: Sequence[Stamps], beyond: Beyond, cell_methods: str) -> Series:
    if len(kinds := {each.calendar for each in files}) > 1:
        raise InputError(f"{name} mixes the calendars {listing(sorted(kinds))}; keep to one")
    moments = [moment for each in files for moment in each.moments]
    clock = np.array([_in_order(moment) for moment in moments])
    steps = np.argsort(clock, kind="stable")
    moments, gaps = [moments[step] for step in steps], np.diff(clock[steps])
    if not gaps.all():
        raise _clash(name, _real_day(moments[gaps.argmin()]))
    bounds = [pair for each in files for pair in each.bounds or ()]
    bounds = [bounds[step] for step in steps] if len(bounds) == len(steps) else []
    typical = all(each.typical for each in files)
    if typical and (months := _typical_months(bounds or [(m, None) for m in moments])):
        year = np.arange("2001-01", "2002-01", dtype="datetime64[M]")  # any year will do
        return Series(Timeline.of_periods(name, year, "repeat"), steps[months], np.arange(13))
    firsts, weights, method = np.arange(len(steps) + 1), None, "mean"
    if len(gaps) and np.median(gaps) < 0.6:
        said = re.search(r"time:(?:\s*\w+:)*\s*(sum|maximum|minimum)", cell_methods)
        method = said[1] if said else method
        days, kept, firsts, weights = _whole_days(name, moments, bounds, np.median(gaps), method)
        steps, starts, ends = steps[kept], _days(days), _days(days, _DAY)
    elif bounds and not typical:
        starts, ends = _bounded(*zip(*bounds, strict=True))
    else:
        starts, ends = _around(name, moments)
        _warn_of_lost_bounds(name, files, moments, starts)
    real = kinds == {"standard"}
    _check_spans(name, starts, ends, real)
    if not real and np.median(ends - starts) == 1:
        warn(
            f"{name} has days of a {kinds.pop()} calendar: a real day that it lacks takes the "
            "value of the day before, and days that do not exist are skipped"
        )
    beyond = "repeat" if typical and beyond == "error" else beyond
    return Series(Timeline(name, starts, ends, beyond), steps, firsts, weights, method)


def _in_order(moment: Any) -> float:
    """Days, were every month 31 days long. So it rises in any calendar."""
    days = (moment.year * 12 + moment.month) * 31 + moment.day
    return float(days + (moment.hour * 3600 + moment.minute * 60 + moment.second) / 86400)


def _real_day(moment: Any) -> float:
    """The day with the same name. 30 February becomes 1 March, so an entry for it is empty."""
    length = calendar.monthrange(moment.year, moment.month)[1]
    return day_number(dt.date(moment.year, moment.month, 1)) + min(int(moment.day) - 1, length)


def _days(moments: Sequence[Any], later: dt.timedelta = dt.timedelta()) -> Array:
    return np.array([_real_day(moment + later) for moment in moments])


def _typical_months(bounds: list[tuple[Any, Any]]) -> list[int] | None:
    """Each month's entry, if a climatology's months or seasons make up a year (CF section 7.4)."""
    entries = []
    for entry, (first, last) in enumerate(bounds):
        count = 1 if last is None else ((last + 2 * _DAY).month - first.month) % 12 or 12
        entries += [((first.month - 1 + month) % 12, entry) for month in range(count)]
    whole = [month for month, _ in sorted(entries)] == list(range(12))
    return [entry for _, entry in sorted(entries)] if whole else None


def _whole_days(
    name: str, moments: list[Any], bounds: list[tuple[Any, Any]], step: float, method: str
) -> tuple[list[Any], Index, Index, Array]:
    """A moment of each day that its steps fill, those steps, each day's first, and their shares."""
    lengths = np.full(len(moments), step)
    if bounds:
        moments = [first + (last - first) / 2 for first, last in bounds]
        own = np.array([(last - first) / _DAY for first, last in bounds])
        lengths = own if np.ptp(own) > 1e-3 else lengths
    days, kept, firsts, partial = [], [], [0], []
    for _, group in groupby(range(len(moments)), lambda at: int(_in_order(moments[at]))):
        steps = list(group)
        if abs((total := lengths[steps].sum()) - 1) > min(step / 2, 0.01):
            partial.append(date_of(_real_day(moments[steps[0]])))
            continue
        lengths[steps] /= total
        days.append(moments[steps[0]])
        kept += steps
        firsts.append(len(kept))
    if not days:
        raise InputError(
            f"{name} has steps of {24 * step:.3g} hours that fill no whole day; add the rest of "
            "each day, or average the data to days"
        )
    amounts = "; if they are amounts for each step, set `scale` to the steps in a day"
    warn(
        f"{name} has steps of {24 * step:.3g} hours, so each day takes their {method}"
        + amounts * (method == "mean")
        + f". These days are not whole, so they are left out: {listing(partial, 4)}" * bool(partial)
    )
    return days, np.array(kept), np.array(firsts), lengths[kept]


def _bounded(firsts: Sequence[Any], lasts: Sequence[Any]) -> tuple[Array, Array]:
    starts, ends = _days(firsts, _TO_NEAREST_DAY), _days(lasts, _TO_NEAREST_DAY)
    day_after = _days(lasts, _TO_NEAREST_DAY + _DAY)
    # Some files end a span on its last day, not on the first of the next.
    months = all(date_of(day).day == 1 for day in day_after) and (day_after - starts >= 28).all()
    if months or (
        len(starts) > 1 and ((day_after[:-1] == starts[1:]) & (ends - starts > 1)[:-1]).all()
    ):
        ends = day_after
    return starts, ends


def _around(name: str, moments: list[Any]) -> tuple[Array, Array]:
    """With no bounds, a stamp stands for the year, month or day that it falls in."""
    days = _days(moments)
    steps = np.diff(days)
    least = steps.min() if len(steps) else 365
    months = np.array([12 * (moment.year - 1970) + moment.month - 1 for moment in moments])
    apart = np.diff(months)
    if least >= 360 and np.diff(months // 12).all():
        return _of_months(months // 12 * 12, 12)
    by_month = (apart == 1).all() or (np.abs(steps - _MONTH_DAYS * apart) < 4).all()
    if 28 <= least < 360 and apart.all() and by_month:
        if len(apart) > 1 and apart.min() == apart.max() > 1:
            return _seasons(name, moments, months, int(apart[0]))
        return _of_months(months, 1)
    if least <= 1:
        return days, _days(moments, _DAY)
    # Weeks, dekads and composites are stamped with their first day.
    usual = np.median(steps)
    lengths = np.append(np.where(steps < 1.5 * usual, steps, usual), usual)
    return days, days + np.ceil(lengths)


def _of_months(firsts: Index, length: int) -> tuple[Array, Array]:
    edges = np.array([firsts, firsts + length]).astype("datetime64[M]").astype("datetime64[D]")
    return edges[0].astype(np.float64), edges[1].astype(np.float64)


def _seasons(name: str, moments: list[Any], months: Index, length: int) -> tuple[Array, Array]:
    """A stamp on a month's first day opens its span, one on the last closes it."""
    day = np.median([moment.day for moment in moments])
    before = 0 if day < 2 else length - 1 if day >= 28 else length // 2
    starts, ends = _of_months(months - before, length)
    warn(
        f"{name} has a stamp every {length} months and no bounds, so the first is taken to hold "
        f"from {date_of(starts[0])} to {date_of(ends[0] - 1)}; if it does not, add time bounds"
    )
    return starts, ends


def _warn_of_lost_bounds(
    name: str, files: Sequence[Stamps], moments: list[Any], starts: Array
) -> None:
    lost = next((each.lost_bounds for each in files if each.lost_bounds), None)
    mixed = any(each.bounds and not each.typical for each in files)
    if (lost or mixed) and not any(m.hour for m in moments) and (_days(moments) == starts).all():
        warn(
            f"{name} lacks the time bounds `{lost or 'bounds'}`, so each stamp is taken as the "
            "start of its span; where stamps are ends, every value is then one step late, so keep "
            "that variable with the data"
        )


def _check_spans(name: str, starts: Array, ends: Array, real: bool) -> None:
    unreal = np.array([not real and date_of(day).day == 1 for day in starts])
    faulty = np.append(starts[1:] < ends[:-1], False) | ((ends <= starts) & ~unreal)
    if faulty.any():
        raise _clash(name, starts[faulty.argmax()])


def _clash(name: str, day: float) -> InputError:
    return InputError(
        f"{name} has more than one entry for {date_of(day)}, or spans that overlap there; remove "
        "the repeats, and name only the files of one series"
    )
