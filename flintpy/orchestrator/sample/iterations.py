"""Run plans on a sample of the land.

In each iteration, a total is the exact central total plus the sum over the sample of
weight x (drawn - central). The replicates' weights give the same sum's error.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product

import numpy as np

from flintpy.arrays import Array, Index, cut
from flintpy.compiler.program import Program
from flintpy.compiler.selectors import Item
from flintpy.engine.batching import WIDTH, Backend
from flintpy.engine.recorders.ledger import Ledger
from flintpy.land.units import Units
from flintpy.land.weights import MappedAreas, sampled
from flintpy.orchestrator.sample.choice import REPLICATES, LandSample
from flintpy.orchestrator.tasks import Ledgers, Task, run_task, sizes_for, steps_of_work
from flintpy.uncertainty.plan import CENTRAL, Plan

MOST_PROBED = 1024
"""The error is judged on this many iterations."""

_WORK_A_TASK = 2e8
_ROWS_A_TASK = 256
_MOST_DOMAINS = 16
"""In one task, since each has several accounts for each of the ledger's."""
_ROUNDING = 1e-12
"""A drawn total this near the central one is that total, summed in another order."""


@dataclass(frozen=True)
class SampleTask:
    units: Units
    weights: Array
    """As (unit, column), like those of `LandSample`."""
    position: int
    plan: Plan
    rows: range
    replicates: Index
    """For each of the first rows, the replicate that gives its error."""
    mapped: MappedAreas
    backend: Backend


def probed(program: Program, plan: Plan) -> int:
    """For how many rows a plan gets an error. Only the run's own iterations need one."""
    own = plan.active == program.sources.keys() and not plan.first and not plan.offsets
    return min(plan.count, MOST_PROBED) if own else 0


def _replicates(rows: int) -> Index:
    """Each serves a run of iterations, so that a task needs few."""
    return np.arange(rows) * REPLICATES // max(rows, 1)


class SampleTasks:
    """The central plan has position 0. The errors of the plan at p lie at -1 - p."""

    def __init__(self, program: Program, sample: LandSample, plans: Sequence[Plan]) -> None:
        assert sample.units is not None
        self.program, self.sample, self.units = program, sample, sample.units
        self.plans = [CENTRAL, *(plan for plan in plans if plan.active)]
        self.replicates = [np.arange(REPLICATES)]
        self.replicates += [_replicates(probed(program, plan)) for plan in self.plans[1:]]
        steps, rows = steps_of_work(program), sum(plan.count for plan in self.plans)
        self.work = len(self.units) * rows * steps
        self.cuts, self.result_bytes = [], 0.0
        starts = np.unique(self.units.domain, return_index=True)[1][::_MOST_DOMAINS].tolist()
        lands = [range(*ends) for ends in zip(starts, [*starts[1:], len(self.units)], strict=True)]
        wanted = sizes_for(sample.survey.backend, steps)
        for plan in self.plans:
            height = max(_ROWS_A_TASK, wanted.rows, plan.count // 32)
            work = max(_WORK_A_TASK, wanted.least_work)
            width = max(int(work / (steps * min(height, plan.count))), WIDTH)
            spans = [span for land in lands for span in cut(land, min(width, 8 * WIDTH))]
            self.cuts.append((spans, cut(range(plan.count), height)))

    def __len__(self) -> int:
        return sum(len(spans) * len(rows) for spans, rows in self.cuts)

    def __iter__(self) -> Iterator[SampleTask]:
        how = self.sample.survey.mapped, self.sample.survey.backend
        for at, (plan, cuts) in enumerate(zip(self.plans, self.cuts, strict=True)):
            for span, rows in product(*cuts):
                own = slice(span.start, span.stop)
                replicates = self.replicates[at][rows.start : rows.stop if at else None]
                weights = self.sample.weights[own]
                yield SampleTask(self.units.part(own), weights, at, plan, rows, replicates, *how)

    def identity(self) -> object:
        plans = [plan.identity() for plan in self.plans]
        return "sample", plans, self.cuts, self.units.pixel, self.sample.weights

    def blank(self) -> Ledgers:
        """What the tasks' results are merged into."""
        assert self.program.time
        years, ledgers = self.program.time.years, {}
        for (at, plan), scenario in product(enumerate(self.plans), self.program.scenarios):
            ledgers[at, scenario.name] = Ledger(years, range(plan.count))
            ledgers[-1 - at, scenario.name] = Ledger(years, range(len(self.replicates[at])))
        return ledgers

    def totals(self, sums: Ledgers, plans: Sequence[Plan]) -> list[dict[str, Ledger]]:
        """For each plan, each scenario's ledger over all the land. `sums` is used up."""
        positions = iter(range(1, len(self.plans)))
        return [
            self._totals(sums, next(positions)) if plan.active else dict(self.sample.central)
            for plan in plans
        ]

    def _totals(self, sums: Ledgers, at: int) -> dict[str, Ledger]:
        ledgers, replicates = {}, self.replicates[at]
        for name, exact in self.sample.central.items():
            ledger, errors = sums[at, name], sums[-1 - at, name]
            central, central_errors = sums[0, name], sums[-1, name]
            swing_of = cache(partial(_swing, ledger, central))
            for key, item in _accounts(ledger, central):
                centre, change = central.account(key, item), ledger.account(key, item)
                change -= centre
                moved = np.abs(change) > _ROUNDING * np.abs(centre)
                change *= moved
                error = errors.account(key, item)
                error -= central_errors.account(key, item)[:, replicates]
                error *= moved[:, : len(replicates)]
            for (scenario, key, item), gaps in self.sample.unseen.items():
                if scenario == name:
                    swing = swing_of(item)[: len(replicates)]
                    errors.account(key, item)[:] += gaps[:, None] * swing
            ledger.merge(replace(exact, rows=ledger.rows))  # its one column goes to every row
            ledgers[name] = replace(ledger, errors=errors if len(replicates) else None)
        return ledgers


def _swing(changes: Ledger, central: Ledger, item: Item) -> Array:
    """By iteration, the share by which an item changes wherever the sample has it, or else 1."""
    keys, years = sorted(central.accounts), range(len(central.years))
    if centre := central.summed(keys, item, years).sum():
        return np.asarray(changes.summed(keys, item, years).sum(axis=0) / centre)
    return np.ones(len(changes.rows))


def _accounts(*ledgers: Ledger) -> list[tuple[tuple[float, ...], tuple[str, ...]]]:
    return sorted({(k, i) for each in ledgers for k, own in each.accounts.items() for i in own})


def run_sample_task(program: Program, task: SampleTask) -> Ledgers:
    replicates, at = np.unique(task.replicates), task.position
    columns = [0, *(1 + replicates).tolist()]
    units, domains = sampled(task.units, task.weights[:, columns])
    whole = Task(units, range(len(units)), [(at, task.plan, task.rows)], task.mapped, task.backend)
    ledgers = {}
    for (_, name), mixed in run_task(program, whole).items():
        by_column = _by_column(mixed, domains, len(columns))
        first = task.rows.start
        errors = Ledger(mixed.years, range(first, first + len(task.replicates)))
        for replicate, own in zip(replicates, by_column[1:], strict=True):
            rows = np.flatnonzero(task.replicates == replicate)
            for key, item in _accounts(own):
                errors.account(key, item)[:, rows] = own.accounts[key][item][:, rows if at else [0]]
        ledgers[at, name] = by_column[0]
        if len(replicates):
            ledgers[-1 - at, name] = errors
    return ledgers


def _by_column(mixed: Ledger, domains: Array, count: int) -> list[Ledger]:
    """A ledger for each column of weights, from one whose domains are those of `sampled`."""
    ledgers = [Ledger(mixed.years, mixed.rows) for _ in range(count)]
    for key, years in mixed.present.items():
        domain, column = divmod(int(key[0]), count)
        own = (float(domains[domain]), *key[1:])
        ledgers[column].present[own] = years
        if key in mixed.accounts:
            ledgers[column].accounts[own] = mixed.accounts[key]
    return ledgers


def without_error(ledgers: Mapping[str, Ledger], rows: int) -> dict[str, Ledger]:
    """For a sample that is all the land."""
    return {
        name: replace(ledger, errors=Ledger(ledger.years, range(rows)) if rows else None)
        for name, ledger in ledgers.items()
    }
