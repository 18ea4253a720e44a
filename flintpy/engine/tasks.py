"""Cut a run into tasks, and run one. The cuts depend on the model alone, never on the workers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from flintpy.engine.batches import WIDTH, arranged, cut, simulate
from flintpy.engine.ledger import Ledger, LedgerRecorder
from flintpy.engine.plan import Plan
from flintpy.land.chunks import read_chunk
from flintpy.land.survey import ChunkSurvey, Survey
from flintpy.land.units import Units
from flintpy.model import clock
from flintpy.model.program import Program

# Work is counted in one unit, one iteration and one step of one module.
_LEAST_WORK = 2e7
_MOST_WORK = 4e8
_TASKS_WANTED = 32
_FEWEST_ROWS = 64
_MOST_LEDGER_VALUES = 8_000_000

Ledgers = dict[tuple[int, str], Ledger]
"""By the plan's position and the scenario's name."""


@dataclass(frozen=True)
class Task:
    land: Units | ChunkSurvey
    """Units that the survey kept, or a chunk that the task reads for itself."""
    span: range
    """For a chunk, which of its units."""
    rows: Sequence[tuple[int, Plan, range]]
    """Each plan's position, the plan, and the rows to run."""
    mapped: Mapping[str, Mapping[float, float]]
    """For each scenario, the area of each class of `land.adjust`."""


def steps_of_work(program: Program) -> int:
    """For one unit and one iteration."""
    assert program.time
    return sum(
        len(clock.ticks(program.time, scenario.step)) * max(len(scenario.modules), 1)
        for scenario in program.scenarios
    )


def mapped_areas(program: Program, survey: Survey) -> dict[str, dict[float, float]]:
    return {
        each.name: {
            code: area for (code,), area in survey.totals.under("mapped", each.name).items()
        }
        for each in program.scenarios
    }


def tasks_of(program: Program, survey: Survey, plans: Sequence[Plan]) -> Iterator[Task]:
    assert program.time
    steps, longest = steps_of_work(program), max(plan.count for plan in plans)
    every_row = sum(plan.count for plan in plans)
    mapped = mapped_areas(program, survey)
    lands: Sequence[Units | ChunkSurvey] = survey.chunks
    size = _MOST_WORK  # each task of a chunk reads it again
    if survey.units:
        lands = [arranged(program, survey.units)[0]]
        size = min(max(len(survey.units) * every_row * steps / _TASKS_WANTED, _LEAST_WORK), size)
    for land in lands:
        count = len(land) if isinstance(land, Units) else land.unit_count
        row_work = count * steps * every_row / longest
        row_values = len(program.time.years) * min(len(survey.domains), 50) * 2 * len(program.pools)
        most_rows = min(size / row_work, _MOST_LEDGER_VALUES / row_values)
        for rows in cut(range(longest), max(int(most_rows), 2 * _FEWEST_ROWS)):
            own = [
                (position, plan, range(rows.start, min(rows.stop, plan.count)))
                for position, plan in enumerate(plans)
                if plan.count > rows.start
            ]
            for span in cut(range(count), max(int(size * count / (row_work * len(rows))), WIDTH)):
                part = land.part(slice(span.start, span.stop)) if isinstance(land, Units) else land
                yield Task(part, span, own, mapped)


def units_of(program: Program, task: Task) -> Units:
    if isinstance(task.land, Units):
        return task.land
    land = read_chunk(program, task.land.chunk, screened=task.land.complete)
    if land is None or len(land.units) != task.land.unit_count:
        raise RuntimeError("an input file changed during the run")
    return arranged(program, land.units)[0].part(slice(task.span.start, task.span.stop))


def run_task(program: Program, task: Task) -> Ledgers:
    assert program.time
    units, ledgers = units_of(program, task), {}
    for position, plan, rows in task.rows:
        for scenario in program.scenarios:
            ledger = ledgers[position, scenario.name] = Ledger(program.time.years, rows)
            recorder = LedgerRecorder(ledger, task.mapped[scenario.name])
            simulate(program, scenario, units, plan, rows, recorder)
    return ledgers
