"""A SIT project's events and transition rules, as they are written."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Index
from flintpy.errors import listing, warn

from ...curves import OLDEST
from .eligibility import AGE, Condition, between, chosen, read_limits
from .legend import Legend
from .rows import Names, Rows

EVERY_STAND, ONE_STAND, RANDOM = 1, 5, 6
SORTS = (1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12)
_TARGETS = Names("APM", "a target type")
_ROUNDING = 1e-5
"""Of a group's percentages."""

Expressions = Mapping[int, list[Condition]] | None


class Event(NamedTuple):
    place: str
    step: int
    type: int
    choices: Index
    conditions: list[Condition]
    efficiency: float
    sort: int
    target_type: str
    target: float
    reference: int


class Outcome(NamedTuple):
    place: str
    values: Index
    delay: int
    reset_age: int


class Transition(NamedTuple):
    """A group of rows."""

    type: int | None
    choices: Index
    conditions: list[Condition]
    outcomes: list[Outcome]
    shares: list[float]
    """Of each outcome, and then of any remainder, which is left unchanged."""


def read_events(rows: Rows, legend: Legend, has_ids: bool, expressions: Expressions) -> list[Event]:
    """In the order in which they run."""
    first = has_ids + len(legend.classifiers)
    at = first + (26 if expressions is None else 1)
    middle = "5 of ages, 21 limits" if expressions is None else "an eligibility's id"
    rows.require(
        f"the classifiers, {middle}, efficiency, sort, target type, target, disturbance type, step "
        "and perhaps a stand reference",
        at + 6,
        at + 7,
    )
    if expressions is None:
        least, most, order = legend.ages(rows, first)
        limits = zip(
            least.tolist(), most.tolist(), read_limits(rows, first + 5, legend), strict=True
        )
        conditions = [between([AGE], low, high) + others for low, high, others in limits]
    else:
        order, conditions = np.arange(len(rows)), chosen(rows, first, expressions)[1]
    sorts, targets = rows.wholes(at + 1), rows.numbers(at + 3, 0)
    kinds = np.array(_TARGETS.labels)[rows.among(at + 2, _TARGETS)]
    types, steps = rows.among(at + 4, legend.types), rows.wholes(at + 5, 0)
    shares = (kinds == "P") & (sorts != ONE_STAND)
    rows.refuse(~np.isin(sorts, SORTS), f"there is no such sort; the choices are {listing(SORTS)}")
    rows.refuse(shares & (sorts != EVERY_STAND), "the target type P needs the sort 1; correct one")
    rows.refuse(shares & (targets > 1), "this share is over 100%; write it as 0 to 1")
    if rows.width == at + 6:
        rows.refuse(
            sorts == ONE_STAND, "the sort 5 needs a last column of stand references; add it"
        )
    for row in np.flatnonzero(steps == 0)[:1]:
        warn(f"{rows.sheet.place(row)}: steps count from 1, so an event of step 0 never happens")
    columns = (
        [*map(rows.sheet.place, range(len(rows)))],
        steps.tolist(),
        types.tolist(),
        legend.values(rows, int(has_ids), wild=True, aggregates=True),
        conditions,
        rows.numbers(at, 0, 1).tolist(),
        sorts.tolist(),
        kinds.tolist(),
        targets.tolist(),
        rows.wholes(at + 6).tolist() if rows.width > at + 6 else [-1] * len(rows),
    )
    events = [Event(*cells) for cells in zip(*columns, strict=True)]
    return [
        events[row] for row in order[np.lexsort((legend.type_numbers[types[order]], steps[order]))]
    ]


def read_transitions(rows: Rows, legend: Legend, expressions: Expressions) -> list[Transition]:
    """In the order in which they are tried."""
    count = len(legend.classifiers)
    at = 2 * count + (6 if expressions is None else 1)
    middle = "5 of ages, a disturbance type" if expressions is None else "an eligibility's id"
    rows.require(
        f"the classifiers, {middle}, the new classifiers, regeneration delay, reset age, percent "
        "and perhaps a stand reference",
        at + 3,
        at + 4,
    )
    types: list[int | None] = [None] * len(rows)
    if expressions is None:
        least, most, order = legend.ages(rows, count)
        types = rows.among(count + 5, legend.types).tolist()
        conditions = [between([AGE], low, high) for low, high in zip(least, most, strict=True)]
        keys = np.column_stack([least, most, legend.type_numbers[np.array(types)]])
    else:
        ids, conditions = chosen(rows, count, expressions)
        order, keys = np.arange(len(rows)), ids[:, None]
    choices = legend.values(rows, 0, wild=True, aggregates=True)
    new = legend.values(rows, at - count, wild=True)
    delays, resets = rows.wholes(at, 0, OLDEST), rows.wholes(at + 1, -1, OLDEST)
    percents = rows.numbers(at + 2, 0)
    references = rows.wholes(at + 3) if rows.width > at + 3 else np.zeros(len(rows))
    groups: dict[tuple[tuple[object, ...], float], list[int]] = {}
    for row in order.tolist():
        key = *legend.spelt(choices[row].tolist()), *keys[row].tolist()
        groups.setdefault((key, references[row]), []).append(row)

    found: dict[tuple[object, ...], tuple[Transition, list[object]]] = {}
    for (key, _), own in sorted(groups.items()):
        whole = percents[own].sum()
        if whole > 100 + _ROUNDING:
            lines = listing(rows.sheet.lines[own])
            raise rows.fault(
                own[-1],
                f"the transitions in rows {lines} are for the same stands, and their shares sum to "
                f"{whole:g}%; lower them to 100% or less",
            )
        parts = np.append(percents[own], [100 - whole] if whole <= 100 - _ROUNDING else [])
        outcomes = [Outcome(rows.sheet.place(r), new[r], delays[r], resets[r]) for r in own]
        row, shares = own[0], (parts / parts.sum()).tolist()
        effect = [shares, new[own].tolist(), delays[own].tolist(), resets[own].tolist()]
        group = Transition(types[row], choices[row], conditions[row], outcomes, shares)
        if found.setdefault(key, (group, effect))[1] != effect:
            warn(
                f"{rows.sheet.name}: some transitions differ only in their stand reference. As in "
                "libcbm that is not matched, so all their stands follow the lowest reference"
            )
    return [group for group, _ in found.values()]
