"""Dates as numbers (days since 1970-01-01), and which entry of a series holds at a date."""

import datetime as dt
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Array
from flintpy.errors import InputError, warn

__all__ = ["Beyond", "Cadence", "Timeline", "When", "date_of", "day_number"]

_EPOCH = dt.date(1970, 1, 1).toordinal()


def day_number(date: dt.date) -> float:
    """Days since 1970-01-01. A time of day is the fraction."""
    days = float(date.toordinal() - _EPOCH)
    if isinstance(date, dt.datetime):
        days += (date.hour * 3600 + date.minute * 60 + date.second) / 86400
    return days


def date_of(day: float) -> dt.date:
    return dt.date.fromordinal(int(np.floor(day)) + _EPOCH)


def day_text(day: float) -> str:
    """For a message, also where arithmetic has gone beyond any calendar."""
    return str(np.datetime64(int(day), "D")) if abs(day) < 1e9 else f"day {day:g}"


class Cadence(IntEnum):
    """How often a value may change. A larger member is more often."""

    NEVER = 0
    YEAR = 1
    MONTH = 2
    DAY = 3

    @property
    def dtype(self) -> str:
        """NumPy's for periods of this length."""
        return f"datetime64[{'YYMD'[self]}]"


class Lag(NamedTuple):
    """So many years, months or days."""

    periods: int
    cadence: Cadence
    entries: int = 0
    """How much of `When.back` it stands for."""


@dataclass(frozen=True)
class When:
    """The moment for which a value is asked."""

    date: dt.date
    """The first day of the step."""
    opening: bool = False
    """True for the state in which the run opens, before any change dated on its first day."""
    back: int = 0
    """How many entries of a series to go back: 1 inside `previous(x)`."""
    spin_up_to: dt.date | None = None
    """In a spin-up, the run's first day. Land maps show no change from that day on."""
    lag: Lag | None = None
    """How long before `date` the value lies that is being read. No layer needs it."""
    lagging: bool = False
    """Whether the calendar and the series are to go back by `lag`."""

    @property
    def on_eve(self) -> bool:
        """Whether this is just before the changes of 1 January."""
        return self.opening and (self.date.month, self.date.day) == (1, 1)

    @property
    def year_and_month(self) -> tuple[int, int]:
        if not self.lagging:
            return self.date.year, self.date.month
        years, months = divmod(int(self._lagged().astype("datetime64[M]").astype(np.int64)), 12)
        return 1970 + years, 1 + months

    def for_series(self, cadence: Cadence) -> "When":
        """With any lag turned into entries of a series that changes so often."""
        if not (self.lagging and self.lag and cadence):
            return self
        if cadence == Cadence.DAY and self.lag.cadence < cadence:  # an entry may be several days
            return When(date_of(int(self._lagged().astype(np.int64))), back=self.back)
        then, now = self._lagged().astype(cadence.dtype), np.array(self.date, cadence.dtype)
        back = self.back + int((now - then).astype(np.int64))
        return replace(self, back=back, lag=None, lagging=False)

    def _lagged(self) -> NDArray[np.datetime64]:
        assert self.lag
        (count, cadence, _), day = self.lag, np.array(self.date, "datetime64[D]")
        if cadence == Cadence.DAY:
            return np.asarray(day - count)
        month = day.astype("datetime64[M]") - count * (12 if cadence == Cadence.YEAR else 1)
        return np.asarray(month.astype("datetime64[D]") + min(self.date.day, 28) - 1)


ANY_TIME = When(date_of(0))
"""For what never changes."""


def changed_since(before: When | None, after: When) -> Cadence:
    """The slowest cadence whose values may differ between two moments."""
    if before is None or (before.opening, before.back) != (after.opening, after.back):
        return Cadence.YEAR
    if before.lag or after.lag:
        return Cadence.YEAR
    if before.date.year != after.date.year or before.spin_up_to != after.spin_up_to:
        return Cadence.YEAR
    return Cadence.MONTH if before.date.month != after.date.month else Cadence.DAY


Beyond = Literal["error", "hold", "repeat"]


@dataclass(frozen=True, eq=False)
class Timeline:
    """Entries that each hold for a span of days, such as the months of a climate series."""

    name: str
    """What to call the series in a message."""
    starts: Array
    """The first day of each entry, in rising order."""
    ends: Array
    """The day after the last of each entry."""
    beyond: Beyond = "error"
    """Outside the data: refuse, hold the nearest entry, or repeat the years in a cycle."""

    @classmethod
    def of_periods(cls, name: str, periods: NDArray[np.datetime64], beyond: Beyond) -> Self:
        """An entry for each of these years, months or days, by the array's unit."""
        starts, ends = np.array([periods, periods + 1]).astype("datetime64[D]").astype(np.float64)
        return cls(name, starts, ends, beyond)

    @property
    def span(self) -> str:
        """Its first day and its last, for a message."""
        return f"{date_of(self.starts[0])} to {date_of(self.ends[-1] - 1)}"

    @cached_property
    def cadence(self) -> Cadence:
        edges = np.concatenate([self.starts, self.ends]).astype("int64").astype("datetime64[D]")
        for cadence in Cadence.YEAR, Cadence.MONTH:
            if (edges.astype(cadence.dtype) == edges).all():
                return cadence
        return Cadence.DAY

    def entry(self, when: When) -> int:
        """The entry that holds at `when`. Before the first entry, `previous` gives the first."""
        day = day_number(self._within_cycle(when.date) if self.beyond == "repeat" else when.date)
        entry = int(np.searchsorted(self.starts, day, side="right")) - 1
        if self.beyond != "hold" and (entry < 0 or day >= self.ends[entry]):
            raise InputError(self._uncovered(when.date, day))
        # A single year that repeats is a typical year, whatever year it is labelled with.
        typical = self.ends[-1] - self.starts[0] <= 366
        if self.beyond == "repeat" and (typical or day_number(when.date) != day):
            return (entry - when.back) % len(self.starts)
        if entry < when.back and self.beyond == "error":
            warn(
                f"{self.name} has no entry before its first, so there `previous` gives the first; "
                "add an earlier entry, or set `beyond: hold` if that is what you mean"
            )
        held = self._periods(self.ends[entry], day) + 1 if day >= self.ends[entry] else 0
        return max(entry - max(when.back - held, 0), 0)

    def _periods(self, first: float, last: float) -> int:
        """The years, months or days from one day's to another's."""
        days = np.array([first, last]).astype("int64").astype("datetime64[D]")
        return int(np.diff(days.astype(self.cadence.dtype).astype("int64"))[0])

    def _within_cycle(self, date: dt.date) -> dt.date:
        first, last = date_of(self.starts[0]).year, date_of(self.ends[-1] - 1).year
        year = first + (date.year - first) % (last - first + 1)
        leap_day = (date.month, date.day) == (2, 29) and year != date.year
        return date.replace(year=year, day=28 if leap_day else date.day)

    def _uncovered(self, date: dt.date, day: float) -> str:
        if self.starts[0] <= day < self.ends[-1]:
            return (
                f"{self.name} has a gap at {date_of(day)}, inside {self.span}; add that entry, "
                "or set `beyond: hold` to carry the one before it forward"
            )
        if self.beyond == "repeat":
            return f"{self.name} covers {self.span}; `beyond: repeat` needs whole years"
        return (
            f"{self.name} covers {self.span}, but the run needs {date}; add the data, shorten "
            "`time`, or set `beyond: hold` or `beyond: repeat`"
        )
