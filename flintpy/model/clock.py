"""The steps of a run."""

import datetime as dt
from calendar import isleap, monthrange
from functools import lru_cache
from typing import NamedTuple

from flintpy.dates import Cadence, When, changed_since, day_number
from flintpy.model.schema import Time


class TimeStep(NamedTuple):
    """One step, cut to the run's first and last day."""

    when: When
    start: float
    end: float
    """The day after its last."""
    days_in_year: int
    changed: Cadence
    """The slowest cadence whose values differ from the step before. NEVER in the first step."""
    ends_year: bool

    @property
    def years(self) -> float:
        return (self.end - self.start) / self.days_in_year


def step_of(time: Time) -> Cadence:
    return Cadence[time.step.upper()]


def opening(time: Time) -> When:
    return When(time.start, opening=True)


@lru_cache(maxsize=16)
def steps(time: Time, cadence: Cadence) -> tuple[TimeStep, ...]:
    """Calendar years, months or days. What never changes has one step, the first."""
    found: list[TimeStep] = []
    first, changed = time.start, Cadence.NEVER
    while first <= time.end and (cadence or not found):
        if cadence == Cadence.DAY:
            last = first
        elif cadence == Cadence.MONTH:
            last = first.replace(day=monthrange(first.year, first.month)[1])
        else:
            last = first.replace(month=12, day=31)
        last = min(last, time.end)
        after = last + dt.timedelta(1)
        span = day_number(first), day_number(after), 366 if isleap(first.year) else 365
        found.append(
            TimeStep(When(first), *span, changed, after.year > last.year or after > time.end)
        )
        first, changed = after, changed_since(When(first), When(after))
    return tuple(found)


@lru_cache(maxsize=16)
def cycle(time: Time, years: range, cadence: Cadence) -> tuple[TimeStep, ...]:
    """The steps of a spin-up's years, turned so that they end in the season when the run starts."""
    span = {"start": dt.date(years[0], 1, 1), "end": dt.date(years[-1], 12, 31)}
    own = steps(time.model_copy(update=span), cadence)
    day = day_number(dt.date(years[0], time.start.month, 1)) + time.start.day - 1
    turn = sum(step.end <= day for step in own)
    turned: list[TimeStep] = []
    for step in own[turn:] + own[:turn]:
        when = When(step.when.date, spin_up_to=time.start)
        changed = changed_since(turned[-1].when, when) if turned else Cadence.NEVER
        turned.append(step._replace(when=when, changed=changed))
    return (*turned[:-1], turned[-1]._replace(ends_year=True))
