"""Predict a run's time and memory from a short trial."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import psutil

from flintpy.arrays import Array
from flintpy.compiler.program import Program
from flintpy.engine.batching import ELEMENTS, WIDTH
from flintpy.land.candidates import multiple
from flintpy.land.units import Units
from flintpy.methods.forecast.sample_survey import SampleSurvey
from flintpy.methods.run import map_plan
from flintpy.orchestrator.capacity import Capacity
from flintpy.orchestrator.maps.figures import figures_of
from flintpy.orchestrator.orchestrator import (
    Orchestrator,
    guessed_seconds,
    reads_in_threads,
)
from flintpy.orchestrator.sample.choice import SECONDS_A_DOMAIN
from flintpy.orchestrator.tasks import SECONDS_A_STEP, Task, Tasks, run_task, units_of
from flintpy.parallel.workers import START_SECONDS, THREAD_GAIN
from flintpy.uncertainty.plan import Plan

_TRIAL_SECONDS = 0.6
_MOST_PLACES = 12
_TRIAL_ROWS = 128
_VALUES_A_BATCH = 2e6
"""On average, for the compiled back end."""
_SECONDS_A_VALUE = 4e-8
"""To sort and summarise one iteration of one row of the tables."""
_SECONDS_A_LINE = 2e-5
"""To write one row."""
_SECONDS_A_BYTE = 1.5e-9
"""To digest the inputs for the manifest."""
_SECONDS_A_MAP, _SECONDS_A_MAP_PIXEL = 0.01, 1.5e-7
"""To compress and write one."""
_AUTO_GROWTH = 2
"""Of the first sample, as a guess."""
_CLOSING_SECONDS = 0.3
"""For a small report, and for Python to start and end."""


@dataclass(frozen=True)
class Forecast:
    seconds: float
    """From the survey's start to the tables' end."""
    processes: int
    process_bytes: float
    """What one process needs, apart from the ledger."""
    ledger_bytes: float


def forecast(orchestrator: Orchestrator, seen: SampleSurvey, plans: Sequence[Plan]) -> Forecast:
    """It refuses a ledger that cannot fit, as the run would."""
    program, workers, survey = orchestrator.program, orchestrator.workers, seen.survey
    size = orchestrator.sample_size
    capacity = (
        orchestrator.capacity_on_sample(survey, plans) if size else Capacity(program, survey, plans)
    )
    start = time.process_time()
    lines = capacity.lines()
    warming = time.process_time() - start  # the first batch imports what it needs
    if not capacity.harmless:
        capacity.check(lines)
    lines *= seen.domains / len(survey.domains)

    tasks = Tasks(program, survey, plans)
    a_unit, a_read = _trial(tasks)
    sampled = size is not None and size * seen.domains < seen.units
    simulating = float(a_unit.sum()) * seen.units
    if size and sampled:
        tasks = Tasks(program, survey, plans[:1])
        simulating = _on_a_sample(orchestrator, seen, size, *a_unit)
    if program.maps:
        plan = map_plan(plans[-1], orchestrator.settings, sampled)
        simulating += _maps(program, seen, a_unit[-1] * plan.count / plans[-1].count)
    more = seen.units / survey.unit_count
    count = math.ceil(len(tasks) * more)
    # A run starts processes on its first guess, or else once its tasks prove slow.
    feared = max(simulating, tasks.work * more * SECONDS_A_STEP)
    processes = workers.count_for(count, feared, tasks.result_bytes * more)
    if not survey.units:
        # Each worker that has a task in a chunk reads it.
        simulating += a_read * min(count, processes * len(survey.chunks) / seen.share)
    feared = max(seen.core_seconds, guessed_seconds(program, seen.chunks))
    threaded = reads_in_threads(program) and workers.takes_threads(feared)
    readers = 1 if threaded else workers.count_for(len(seen.chunks), feared)
    most = max(processes, readers)
    seconds = (
        warming
        + seen.core_seconds / (THREAD_GAIN if threaded else readers)
        + simulating / processes
        + START_SECONDS * (most > 1)
        + lines * (capacity.rows * _SECONDS_A_VALUE + _SECONDS_A_LINE)
        + sum(path.stat().st_size for path in program.files) * _SECONDS_A_BYTE
        + _CLOSING_SECONDS
    )
    return Forecast(
        seconds, most, psutil.Process().memory_info().rss, lines * capacity.bytes_a_line
    )


def _on_a_sample(
    orchestrator: Orchestrator, seen: SampleSurvey, size: int, central: float, drawn: float
) -> float:
    """The seconds of one core, from those of one unit in the central run and in the iterations."""
    candidates = min(multiple(size, round(seen.domains)) * seen.domains, seen.units)
    size *= _AUTO_GROWTH if orchestrator.settings.land_sample == "auto" else 1
    sample = min(size * seen.domains, seen.units)
    choosing = 2 * (candidates + sample) * central + seen.domains * SECONDS_A_DOMAIN
    return seen.units * central + choosing + sample * drawn


def _maps(program: Program, seen: SampleSurvey, a_unit: float) -> float:
    """The seconds of one core. Each list of domains reads and simulates its land again."""
    lists = {tuple(sorted(selector.domains or ())) for selector in program.maps.values()}
    parts = sum(min(len(own) / seen.domains, 1.0) if own else 1.0 for own in lists)
    pixels = seen.survey.total("pixels") / seen.share
    writing = len(figures_of(program)) * (_SECONDS_A_MAP + pixels * _SECONDS_A_MAP_PIXEL)
    return len(lists) * seen.core_seconds + parts * seen.units * a_unit + writing


def _trial(tasks: Tasks) -> tuple[Array, float]:
    """The seconds that one unit takes in each plan, and those that reading a chunk takes."""
    program, costs, reads = tasks.program, [], [0.0]
    ends = np.cumsum([cut.units for cut in tasks.cuts])
    deadline = time.monotonic() + _TRIAL_SECONDS
    for turn in range(_MOST_PLACES):
        # Steps of the golden ratio spread evenly over the units, wherever they stop.
        unit = int(ends[-1] * ((0.5 + turn * 0.618034) % 1))
        at = int(np.searchsorted(ends, unit, "right"))
        land, cut = tasks.lands[at], tasks.cuts[at]
        start = time.process_time()
        units = units_of(program, land)
        if isinstance(land, list):
            reads.append((time.process_time() - start) / len(land))
        middle = unit - int(ends[at]) + cut.units
        costs.append([_cost(tasks, units, middle, plan, cut.most_rows) for plan in tasks.plans])
        enough = turn >= 2 or tasks.backend == "compiled"
        if time.monotonic() > deadline and (enough or time.monotonic() > deadline + 3):
            break
    return np.mean(costs, axis=0), max(reads)


def _cost(tasks: Tasks, units: Units, middle: int, plan: Plan, most_rows: int) -> float:
    """One unit's seconds in this plan, from a few batches of the shape that the run has."""
    rows = min(plan.count, most_rows, max(_TRIAL_ROWS, 2 * ELEMENTS // len(units)))
    width = min(max(WIDTH, ELEMENTS // rows), len(units))

    def seconds(width: int) -> float:
        first = min(max(middle - width // 2, 0), len(units) - width)
        part = units.part(slice(first, first + width))
        task = Task(part, range(width), [(0, plan, range(rows))], tasks.mapped, tasks.backend)
        start = time.process_time()
        run_task(tasks.program, task)
        return time.process_time() - start

    if tasks.backend == "numpy":
        return seconds(width) / width * plan.count / rows
    # The first try builds kernels. Tracing costs a batch the same whatever its size.
    narrow, wide = -(-width // 8), min(4 * width, len(units))
    small, large = (min(seconds(own), seconds(own)) for own in (narrow, wide))
    a_value = max(large - small, 0) / max(wide - narrow, 1) / rows
    batch = min(len(units) * min(plan.count, most_rows), _VALUES_A_BATCH)
    return (a_value + small / batch) * plan.count
