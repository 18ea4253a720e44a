"""Cut a run into tasks, and run one. The cuts depend on the model alone, never on the workers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

from flintpy.arrays import cut
from flintpy.compiler.program import Program, Scenario
from flintpy.engine.batching import WIDTH, Backend, Work, arranged, simulate
from flintpy.engine.recorders.ledger import Ledger, LedgerRecorder
from flintpy.land.survey import ChunkSurvey, Survey, read_again
from flintpy.land.units import Units, concatenate
from flintpy.land.weights import MappedAreas
from flintpy.model import clock
from flintpy.model.schema import Time
from flintpy.uncertainty.plan import Plan

# Work is counted in one unit, one iteration and one step of one module.
SECONDS_A_STEP = 1e-8
"""Only to decide whether processes are worth starting before any task has been timed."""
_LEAST_WORK = 2e7
_MOST_WORK = 6e8
_TASKS_WANTED = 32
_ROWS_WANTED = 128
_TRACED_VALUES = 1 << 20
"""Kernels are traced anew for each batch, which pays only over about this many values."""
_CENTRAL_UNITS = 1 << 20
_CHUNKS_A_TASK = 4
"""For a compiled central run, to which one chunk would give too few values."""
_FEWEST_ROWS = 16
_MOST_LEDGER_VALUES = 4_000_000

Ledgers = dict[tuple[int, str], Ledger]
"""By the plan's position and the scenario's name."""

Land = Units | list[ChunkSurvey]
"""Units that the survey kept, or chunks that a task reads for itself."""

_last_read: WeakKeyDictionary[Program, tuple[Land, Units]] = WeakKeyDictionary()
"""A worker's next task is often in the same chunk."""


@dataclass(frozen=True)
class Task:
    land: Land
    span: range
    """For chunks, which of their units."""
    rows: Sequence[tuple[int, Plan, range]]
    """Each plan's position, the plan, and the rows to run."""
    mapped: MappedAreas
    backend: Backend = "numpy"


class Sizes(NamedTuple):
    """What tasks should be like."""

    least_work: float
    most_work: float
    tasks: int
    rows: int
    """What no source touches is computed once a task, so it should serve many iterations."""


def sizes_for(backend: Backend, work_a_row: float) -> Sizes:
    if backend == "numpy":
        return Sizes(_LEAST_WORK, _MOST_WORK, _TASKS_WANTED, _ROWS_WANTED)
    least = max(_TRACED_VALUES * work_a_row, 10 * _LEAST_WORK)
    return Sizes(least, max(4 * least, _MOST_WORK), _TASKS_WANTED // 4, 8 * _ROWS_WANTED)


def steps_of_work(program: Program) -> int:
    """For one unit and one iteration."""
    assert program.time
    return sum(
        (len(clock.steps(program.time, scenario.step)) + _steps_of_spin_up(program.time, scenario))
        * max(len(scenario.modules), 1)
        for scenario in program.scenarios
    )


def _steps_of_spin_up(time: Time, scenario: Scenario) -> int:
    spin_up = scenario.spin_up
    if spin_up is None:
        return 0
    return len(clock.cycle(time, spin_up.years, scenario.step)) * (len(spin_up.pools) + 5)


class Cut(NamedTuple):
    """How one piece of land is cut."""

    units: int
    most_units: int
    most_rows: int


class Tasks:
    """A run's tasks, made only as they are wanted, since there may be many millions."""

    def __init__(self, program: Program, survey: Survey, plans: Sequence[Plan]) -> None:
        assert program.time
        self.program, self.plans = program, plans
        self.mapped, self.backend = survey.mapped, survey.backend
        self.longest = max(plan.count for plan in plans)
        most = 1
        if self.backend == "compiled" and self.longest == 1:
            most = min(_CHUNKS_A_TASK, len(survey.chunks) // 2)
        spans = cut(range(len(survey.chunks)), most)
        bundles = [survey.chunks[_slice(span)] for span in spans]
        self.lands: Sequence[Land] = bundles
        sizes = [
            (sum(own.unit_count for own in chunks), max(own.domain_count for own in chunks))
            for chunks in bundles
        ]
        if survey.units:
            self.lands = [arranged(program, survey.units)[0]]
            sizes = [(len(survey.units), len(survey.domains))]

        plans_a_row = sum(plan.count for plan in plans) / self.longest
        work_a_row = steps_of_work(program) * plans_a_row
        accounts = 2 * len(program.pools) * len(program.scenarios) * plans_a_row
        self.work = left = survey.unit_count * self.longest * work_a_row
        self.cuts, self.result_bytes = [], 0.0
        wanted = sizes_for(self.backend, work_a_row)
        self.apart = self.backend == "compiled" and self.longest > 1 and plans[0].count == 1
        """Whether the central run has tasks of its own, since it needs many more units."""
        for units, domains in sizes:
            # Tasks shrink as the work runs out, so that all workers finish together.
            size = min(max(left / wanted.tasks, wanted.least_work), wanted.most_work)
            left -= units * self.longest * work_a_row
            values_a_row = len(program.time.years) * domains * accounts
            fitting = _MOST_LEDGER_VALUES / values_a_row
            rows = min(max(size / (units * work_a_row), wanted.rows), max(fitting, _FEWEST_ROWS))
            height = self.longest / _parts(self.longest, int(rows))
            width = max(round(size / (work_a_row * height)), WIDTH)
            self.cuts.append(Cut(units, width, int(rows)))
            self.result_bytes += 8 * values_a_row * self.longest * _parts(units, width)

    def __len__(self) -> int:
        central = sum(_parts(own.units, _CENTRAL_UNITS) for own in self.cuts) * self.apart
        return central + sum(across * down for _, across, down in self._shapes())

    def __iter__(self) -> Iterator[Task]:
        for land, (units, width, height) in zip(self.lands, self.cuts, strict=True):
            if self.apart:
                yield from self._across(land, units, _CENTRAL_UNITS, [(0, self.plans[0], range(1))])
            for rows in cut(range(self.longest), height):
                own = [
                    (position, plan, range(rows.start, min(rows.stop, plan.count)))
                    for position, plan in enumerate(self.plans)
                    if plan.count > rows.start and position >= self.apart
                ]
                yield from self._across(land, units, width, own)

    def _across(
        self, land: Land, units: int, width: int, rows: list[tuple[int, Plan, range]]
    ) -> Iterator[Task]:
        for span in cut(range(units), width):
            part = land.part(_slice(span)) if isinstance(land, Units) else land
            yield Task(part, span, rows, self.mapped, self.backend)

    def identity(self) -> object:
        """What fixes each task's share. The order of one land's units stands for that of all."""
        largest = max(range(len(self.cuts)), key=lambda at: self.cuts[at].units)
        land = self.lands[largest]
        units = units_of(self.program, land if isinstance(land, Units) else land[:1])
        return [plan.identity() for plan in self.plans], list(self._shapes()), units.pixel.tolist()

    def _shapes(self) -> Iterator[tuple[int, int, int]]:
        for units, width, height in self.cuts:
            yield units, _parts(units, width), _parts(self.longest, height)


def _parts(length: int, most: int) -> int:
    return -(-length // most)


def _slice(span: range) -> slice:
    return slice(span.start, span.stop)


def units_of(program: Program, land: Land) -> Units:
    if isinstance(land, Units):
        return land
    last = _last_read.get(program)
    if last is None or last[0] != land:
        _last_read.pop(program, None)
        parts = [read_again(program, chunk).units for chunk in land]
        units = concatenate(parts) if len(parts) > 1 else parts[0]
        del last, parts
        last = _last_read[program] = land, arranged(program, units)[0]
    return last[1]


def run_task(program: Program, task: Task) -> Ledgers:
    assert program.time
    units, ledgers = units_of(program, task.land), {}
    if not isinstance(task.land, Units):
        units = units.part(_slice(task.span))
    for position, plan, rows in task.rows:
        for scenario in program.scenarios:
            ledger = ledgers[position, scenario.name] = Ledger(program.time.years, rows)
            work = Work(program, scenario, units, task.mapped, plan, rows, backend=task.backend)
            simulate(work, LedgerRecorder(ledger))
    return ledgers
