"""The steps of a run."""

import datetime as dt
from calendar import isleap, monthrange
from typing import NamedTuple

from flintpy.dates import Cadence, When, day_number
from flintpy.model.schema import Time


class TimeStep(NamedTuple):
    """One step, cut to the run's first and last day."""

    when: When
    start: float
    end: float
    """The day after its last."""
    days_in_year: int

    @property
    def years(self) -> float:
        return (self.end - self.start) / self.days_in_year


def step_of(time: Time) -> Cadence:
    return Cadence[time.step.upper()]


def opening(time: Time) -> When:
    return When(time.start, opening=True)


def ticks(time: Time, cadence: Cadence) -> list[TimeStep]:
    """Calendar years, months or days. What never changes has one step, the first."""
    steps = []
    first = time.start
    while first <= time.end:
        if cadence == Cadence.DAY:
            last = first
        elif cadence == Cadence.MONTH:
            last = first.replace(day=monthrange(first.year, first.month)[1])
        else:
            last = first.replace(month=12, day=31)
        last = min(last, time.end)
        days_in_year = 366 if isleap(first.year) else 365
        steps.append(TimeStep(When(first), day_number(first), day_number(last) + 1, days_in_year))
        if cadence == Cadence.NEVER:
            break
        first = last + dt.timedelta(1)
    return steps
