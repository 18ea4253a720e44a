"""Simulate some observed land in some rows of a plan, and send back only what is observed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from flintpy.arrays import Array, Index, Mask, cut
from flintpy.compiler.program import Program, Scenario
from flintpy.engine.batch import RowsRefused
from flintpy.engine.batching import ELEMENTS, WIDTH, Backend, Work, simulate
from flintpy.engine.recorders.ledger import Ledger, LedgerRecorder
from flintpy.engine.recorders.recorder import Recorder
from flintpy.engine.recorders.steps import StepRecorder
from flintpy.errors import InputError
from flintpy.expressions.scope import Scope
from flintpy.land.units import Units
from flintpy.land.weights import MappedAreas
from flintpy.orchestrator.observed.readings import Reading
from flintpy.orchestrator.tasks import sizes_for, steps_of_work
from flintpy.uncertainty.plan import Plan, Scored

_MOST_LEDGER_VALUES = 2.5e7
_FEWEST_ELEMENTS = 2_000
_MOST_REMEMBERED = 1e6
"""Steps of units. Each step counts for at least `_STEP_COST` units."""
_STEP_COST = 50


class _Scopes(dict[range, Scope]):
    """They stay in their process."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Scopes, ()


@dataclass(frozen=True, eq=False)
class View:
    """Readings that one simulation serves: of one scenario, one kind of land and one of time."""

    readings: Sequence[Reading]
    units: Units
    mapped: MappedAreas
    moments: Array
    """What the ledger has a row for."""
    backend: Backend
    scopes: _Scopes | None = field(default_factory=_Scopes)

    def scenario(self, program: Program) -> Scenario:
        first = self.readings[0]
        scenario = next(own for own in program.scenarios if own.name == first.scenario)
        return replace(scenario, drawn_area=None, periods=()) if first.by_pixel else scenario

    def recorder(self, ledger: Ledger) -> Recorder:
        if not self.readings[0].by_date:
            return LedgerRecorder(ledger)
        items = {item for reading in self.readings for item in reading.selector.weights}
        return StepRecorder(ledger, self.moments.tolist(), items)

    @cached_property
    def domain_share(self) -> float:
        return min(len(np.unique(self.units.domain)) / len(self.units), 1.0)

    def tasks(self, program: Program, plan: Plan) -> Iterator[Task]:
        """Few and large, since a plan is run many times, and a step costs much however small."""
        booked = len(self.moments) * 2 * len(program.pools) * self.domain_share
        steps = steps_of_work(program)
        wanted = max(ELEMENTS, sizes_for(self.backend, steps).least_work / steps)
        elements = int(max(min(wanted, _MOST_LEDGER_VALUES / booked), _FEWEST_ELEMENTS))
        few = max(len(self.units), _STEP_COST) * steps <= _MOST_REMEMBERED
        for span in cut(range(len(self.units)), max(elements // plan.count, WIDTH)):
            units = self.units.part(slice(span.start, span.stop))
            part = (
                self
                if len(units) == len(self.units) and few
                else replace(self, units=units, scopes=None)
            )
            for rows in cut(range(plan.count), elements // len(span)):
                own = plan.only(np.array(rows)) if isinstance(plan, Scored) else plan
                yield Task(part, own, rows)


@dataclass(frozen=True, eq=False)
class Task:
    view: View
    plan: Plan
    """A `Scored` one has only this task's sets."""
    rows: range


@dataclass
class Found:
    parts: list[tuple[int, Index, Index, Array, Mask]] = field(default_factory=list)
    """The reading's position, the plan's rows, and then as `Reading.parts` gives them."""
    refused: list[tuple[Index, str]] = field(default_factory=list)
    """Rows of the plan, and why."""


def run_task(program: Program, task: Task) -> Found:
    """A set that the model refuses is noted, and the others are run again without it."""
    found, plan = Found(), task.plan
    if not isinstance(plan, Scored):
        _add(found, program, task.view, plan, task.rows, np.array(task.rows))
        return found
    waiting = [np.arange(plan.count)]
    while waiting:
        if not len(sets := waiting.pop()):
            continue
        try:
            own = plan.only(sets)
            _add(found, program, task.view, own, range(own.count), sets + task.rows.start)
        except InputError as error:
            if isinstance(error, RowsRefused) or len(sets) == 1:
                rows = error.rows if isinstance(error, RowsRefused) else [0]
                found.refused.append((sets[rows] + task.rows.start, str(error)))
                waiting.append(np.delete(sets, rows))
            else:  # a module's own error does not say which set it is of
                waiting += np.array_split(sets, 2)[::-1]
    return found


def _add(found: Found, program: Program, view: View, plan: Plan, rows: range, at: Index) -> None:
    assert program.time
    years = range(len(view.moments)) if view.readings[0].by_date else program.time.years
    ledger = Ledger(years, rows)
    work = Work(program, view.scenario(program), view.units, view.mapped, plan, rows, view.scopes)
    simulate(work._replace(backend=view.backend), view.recorder(ledger))
    for position, reading in enumerate(view.readings):
        if parts := list(reading.parts(program, ledger, view.moments)):
            observed, values, met = (np.concatenate(part) for part in zip(*parts, strict=True))
            found.parts.append((position, at, observed, values, met))
