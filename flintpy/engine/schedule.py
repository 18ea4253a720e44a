"""When each event happens to the units of a batch."""

from collections.abc import Iterator, Sequence
from itertools import chain, repeat

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.program import Occurrence, Scenario
from flintpy.engine.batch import Batch
from flintpy.errors import InputError, listing
from flintpy.expressions.scope import Scope
from flintpy.model.clock import TimeStep

Due = list[tuple[Occurrence, Array]]
"""Events in the model's order, each with its dates as (iteration, unit)."""

_FEW = 8
"""Events in one step, up to which it is quicker to try them all than to sort them."""


def schedule(batch: Batch, scope: Scope, steps: Sequence[TimeStep]) -> dict[int, Due]:
    """The events of each step that has any."""
    edges = np.array([*(step.start for step in steps), steps[-1].end])
    due: dict[int, Due] = {}
    for event in batch.scenario.events:
        value = scope.value(event.date)
        dates = np.atleast_2d(value.array)
        if np.all(dates >= edges[-1]):
            continue
        for fault in value.faults:
            batch.raise_if(fault, None, event.place)
        if (wrong := ~(dates >= edges[0])).any():
            raise InputError(
                f"{event.place}: the event `{event.name}` falls before the start, or on no real "
                f"day, at {batch.land(wrong)}, with the draws of "
                f"{listing(batch.blame(event.date, scope, wrong))}; truncate them"
            )
        for step in np.unique(np.searchsorted(edges, np.unique(dates), side="right") - 1).tolist():
            due.setdefault(step, []).append((event, dates))
    return due


def in_turns(due: Due, step: TimeStep) -> Iterator[Due]:
    """The events that may fall on the step's start, then on a unit's first cut, and so on."""
    if len(due) <= _FEW:
        return repeat(due)
    dates = np.stack(np.broadcast_arrays(*(own for _, own in due)), axis=-1).reshape(-1, len(due))
    order = np.argsort(dates, axis=1)
    dates = np.take_along_axis(dates, order, axis=1)
    inside = (dates >= step.start) & (dates < step.end)
    cuts = np.diff(np.clip(dates, step.start, step.end), axis=1, prepend=step.start) > 0
    turns: dict[int, Due] = {0: []}
    for code in np.unique((cuts.cumsum(axis=1) * len(due) + order)[inside]).tolist():
        turns.setdefault(code // len(due), []).append(due[code % len(due)])
    return chain(turns.values(), repeat([]))


def next_cut(due: Sequence[tuple[Occurrence, Array]], now: Array, end: float) -> Array:
    """For each unit, its first event after `now`, or the step's end."""
    cut = np.asarray(end)
    for _, dates in due:
        cut = np.minimum(cut, np.where(dates > now, dates, end))
    # One value where all are alike spares the modules an axis.
    return np.asarray(cut.flat[0]) if cut.min() == cut.max() else cut


def first_event(scenario: Scenario, scope: Scope) -> Array:
    """Each unit's earliest date, or infinity."""
    first = np.asarray(np.inf)
    for event in scenario.events:
        first = np.fmin(first, scope.value(event.date).array)
    return first
