"""IPCC Approach 1 on a model: each figure's variance to first order, g' R g.

g is the figure's change for one SD of each error, and R is the errors' correlation matrix.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.compiler.program import Program
from flintpy.errors import InputError, warn
from flintpy.estimators.statistics import percent_of, summarise, summarise_result, z_value
from flintpy.land.survey import Survey
from flintpy.methods.credits.chain import settled
from flintpy.orchestrator.orchestrator import Orchestrator, Outcome
from flintpy.orchestrator.results import Booked, booked_in, evaluate_results
from flintpy.orchestrator.tasks import Task, Tasks, run_task
from flintpy.parallel.workers import Stage
from flintpy.uncertainty.perturbation import MOST_ERRORS, STEP, Errors, Perturbation, too_many
from flintpy.uncertainty.plan import CENTRAL
from flintpy.uncertainty.sources import NoMoments


@dataclass(frozen=True, eq=False)
class FirstOrder:
    central: Outcome
    nudged: Outcome | None
    """None if the model has no source."""
    blocks: list[tuple[Index, Array]]
    """Each set of correlated errors, and its correlation matrix."""
    level: float
    rounding: float
    """What rounding alone could make of one error's slope."""

    def columns(self, values: Array | None, central: Array) -> dict[str, Array]:
        """The columns of a run's tables. Those about the number of iterations stay empty."""
        columns = summarise(None, central, self.level)
        if values is not None:
            sd = self._sd(values)
            half = z_value(self.level) * sd
            columns |= {"sd": sd, "uncertainty_percent": percent_of(half, central)}
            columns |= {"percentile_low": central - half, "percentile_high": central + half}
        return columns

    def result_columns(self, values: Array | None, central: Array) -> dict[str, Array]:
        columns = summarise_result(None, central, self.level) | self.columns(values, central)
        if values is not None:
            columns["level"] = np.full(len(central), self.level)
            columns["half_width"] = z_value(self.level) * columns["sd"]
            columns["low_percent"] = columns["high_percent"] = columns["uncertainty_percent"]
        return columns

    def _sd(self, values: Array) -> Array:
        up, down = (
            (values[:, 1::2] - values[:, :1]) / STEP,
            (values[:, :1] - values[:, 2::2]) / STEP,
        )
        slopes = (up + down) / 2  # (row, error)
        alone = np.ones(slopes.shape[1], bool)
        variance = np.zeros(len(slopes))
        for members, matrix in self.blocks:
            variance += ((slopes[:, members] @ matrix) * slopes[:, members]).sum(axis=1)
            alone[members] = False
        variance += (slopes[:, alone] ** 2).sum(axis=1)

        # At a threshold, the two sides disagree, and a jump over so small a step would be huge.
        bend = np.abs(up - down).max(axis=1, initial=0)
        broken = bend > 0.02 * np.linalg.norm(slopes, axis=1) + self.rounding
        if broken.any():
            warn(
                "some figures have a jump, a corner or a turning point at the central values, so "
                "Approach 1 gives them no `sd`; use `flintpy run`"
            )
        return np.where(broken, np.nan, np.sqrt(np.maximum(variance, 0)))


def first_order(orchestrator: Orchestrator) -> FirstOrder:
    program, level, land = orchestrator.program, orchestrator.settings.level, orchestrator.survey()
    central, _ = settled(program, orchestrator.simulate(land, CENTRAL)[0], None)
    if not program.sources:
        return FirstOrder(central, None, [], level, 0.0)
    errors, nudged = slopes_of(orchestrator, land, central, program.sources.keys())
    rounding = 1e-14 * max(_magnitudes(central), default=0.0) / STEP
    return FirstOrder(central, nudged, list(_blocks(errors, program.mixing)), level, rounding)


def slopes_of(
    orchestrator: Orchestrator,
    land: Survey,
    central: Outcome,
    sources: Set[str],
    booked: Booked | None = None,
) -> tuple[Errors, Outcome]:
    """The errors of these sources, and a run that moves each a little up and down in turn."""
    program, active = orchestrator.program, frozenset(sources)
    try:
        errors = _errors(orchestrator, land, central, active)
        plan = Perturbation(1 + 2 * len(errors), active, errors=tuple(errors))
        (nudged,) = orchestrator.simulate(land, plan, booked=booked or booked_in(central.ledgers))
    except NoMoments:
        raise
    except InputError as error:
        raise InputError(
            f"{program.file}: Approach 1 moves each input a little off its central value, which "
            "this model cannot take (below); use `flintpy run`",
            *error.args,
        ) from None
    return errors, nudged


def _errors(
    orchestrator: Orchestrator, land: Survey, central: Outcome, active: frozenset[str]
) -> Errors:
    """Which rows, cells and years are drawn shows only in a run, so make one that moves nothing."""
    program, met = orchestrator.program, Errors()
    plan = Perturbation(1, active)

    def merge(met: Errors, more: Errors) -> None:
        met |= more
        if len(met) > MOST_ERRORS:
            raise too_many(program.sources[next(reversed(met)).source])

    if program.time:
        tasks = Tasks(program, land, [plan])
        stage = Stage("Listing the draws", partial(_meet, active=active), tasks, merge, seconds=0.0)
        met = orchestrator.workers.fold(stage, met)
    evaluate_results(program, replace(plan, met=met), central.ledgers)
    return {error: met[error] for error in sorted(met)}


def _meet(program: Program, task: Task, active: frozenset[str]) -> Errors:
    met = Errors()
    plan = Perturbation(1, active, met=met)
    run_task(program, replace(task, rows=[(0, plan, range(1))]))
    return met


def _blocks(
    errors: Errors, mixing: Mapping[str, Mapping[str, float]]
) -> Iterator[tuple[Index, Array]]:
    """Sources are correlated key by key, and the cells of one field with each other."""
    listed, sets = list(errors.items()), dict[tuple[object, ...], list[int]]()
    for at, (error, site) in enumerate(listed):
        tied = min(mixing.get(error.source, [error.source])) if not error.factor else error.source
        sets.setdefault((tied, error.factor, site.year if site else error.key), []).append(at)
    for members in (members for members in sets.values() if len(members) > 1):
        names, source = np.unique([listed[at][0].source for at in members], return_inverse=True)
        rows = [mixing.get(name, {name: 1.0}) for name in names.tolist()]
        weights = np.array([[row[name] for name in rows[0]] for row in rows])
        matrix = (weights @ weights.T)[np.ix_(source, source)]
        if sites := [site for at in members if (site := listed[at][1])]:
            cells = np.array([(site.row, site.column) for site in sites])
            matrix *= sites[0].field.correlation(*cells.T)
        yield np.array(members), matrix


def _magnitudes(outcome: Outcome) -> Iterator[float]:
    for ledger in outcome.ledgers.values():
        yield sum(float(np.abs(amounts).max()) for amounts in ledger.arrays())
    for scenarios in outcome.results.values():
        yield from (float(np.abs(keyed.values).max(initial=0)) for keyed in scenarios.values())
