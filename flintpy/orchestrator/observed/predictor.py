"""Predict every observation for any plan. The model is bound, and its land read, only once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.compiler.calibration.sets import RESULT, VALUE, Observations, behind
from flintpy.compiler.selectors import Formula, Sum
from flintpy.draws import measurement
from flintpy.engine.batching import arranged
from flintpy.errors import InputError, listing, warn
from flintpy.expressions.codes import label
from flintpy.expressions.row_sums import GroupKey
from flintpy.expressions.scope import Node, Scope
from flintpy.land.survey import Survey
from flintpy.land.units import Units
from flintpy.orchestrator.backends import chosen
from flintpy.orchestrator.observed.land import domain_units, in_domains, pixel_units
from flintpy.orchestrator.observed.readings import Reading, reading_of
from flintpy.orchestrator.observed.tasks import Found, View, run_task
from flintpy.orchestrator.orchestrator import Orchestrator
from flintpy.orchestrator.tasks import SECONDS_A_STEP, steps_of_work
from flintpy.parallel.workers import Stage
from flintpy.uncertainty.plan import CENTRAL, Plan, Scored

_LARGEST_PLOT_HA = 100
_CALLS = 20
"""Workers, once started, serve about this many plans."""


@dataclass(frozen=True, eq=False)
class Predictions:
    sets: Sequence[Observations]
    parameters: Sequence[Mapping[str, Array]]
    """Of each set's error. They broadcast to the shape of `mean`, (iteration, row)."""
    refused: Mask
    """By iteration. The predictions of these are NaN."""
    reason: str
    """Why the first of them was."""

    def log_densities(self) -> Array:
        """As (iteration, observation), with the sets side by side."""
        pairs = zip(self.sets, self.parameters, strict=True)
        return np.hstack([measurement.log_density(o.distribution, o.observed, p) for o, p in pairs])


class Predictor:
    def __init__(self, orchestrator: Orchestrator, rows: int = 1) -> None:
        """`rows` are those of the usual plan. They choose the back end, once for all plans."""
        self.orchestrator, program = orchestrator, orchestrator.program
        self.program, self.sets = program, program.observations
        if not self.sets:
            raise InputError(
                f"{program.file}: this model has no `observations`; add that section, to tie a "
                "result to measurements"
            )
        self.readings = {
            (own, result.name, scenario): reading_of(program, own, result, scenario)
            for own in self.sets
            for result, scenario in behind(program.results, own.result, own.scenario)
            if isinstance(result, Sum)
        }
        self.views = list(self._views(rows))
        self.count = sum(map(len, self.sets))

    def _views(self, rows: int) -> Iterator[View]:
        program, readings = self.program, self.readings.values()
        lands: dict[bool, Units] = {}
        survey = Survey()
        if by_pixel := [own for own in self.sets if own.pixels is not None]:
            lands[True] = pixel_units(self.orchestrator, by_pixel)
        if by_domain := [reading for reading in readings if not reading.by_pixel]:
            survey = self.orchestrator.survey()
            self._check_domains(survey)
            lands[False] = domain_units(self.orchestrator, survey, _domains(by_domain, survey))
        kinds: dict[tuple[str, bool, bool], list[Reading]] = {}
        for reading in readings:
            kinds.setdefault((reading.scenario, reading.by_pixel, reading.by_date), []).append(
                reading
            )
        for (_, pixels, dated), own in kinds.items():
            assert program.time
            units = arranged(program, in_domains(lands[pixels], _domains(own, survey)))[0]
            moments = np.array(program.time.years, np.float64)
            if dated:
                moments = np.unique(np.concatenate([reading.moments.ravel() for reading in own]))
            backend = chosen(self.orchestrator.backend, program, len(units) * rows)
            yield View(own, units, survey.mapped, moments, backend)

    def _check_domains(self, survey: Survey) -> None:
        for own in self.sets:
            if (codes := own.keys.get("localdomain_id")) is not None and self._has_sums(own):
                known = listing(label(c, self.program.domain.node.labels) for c in survey.domains)
                _refuse_unmatched(
                    own, ~np.isin(codes, survey.domains), f" (the domains are {known})"
                )
                self._warn_of_totals(own, codes, survey)

    def _warn_of_totals(self, own: Observations, domains: Array, survey: Survey) -> None:
        """A prior can make up for a plot of half a hectare, so the fit would not show the slip."""
        areas = np.array([survey.totals["area", code] for code in np.unique(domains).tolist()])
        unit = self.program.results[own.result or ""].unit
        small = areas.min() < _LARGEST_PLOT_HA and not np.allclose(areas, 1, rtol=1e-3)
        if small and not own.states_mean and unit.removesuffix("/yr") in ("t", "tCO2e"):
            warn(
                f"{own.place}: `{own.result}` is in {unit} for a whole domain, and these cover "
                f"{areas.min():,.4g} to {areas.max():,.4g} ha. If the data are for one hectare, "
                "divide by the area, as in `mean: value / ha`; if they are totals, `mean: value` "
                "says so"
            )

    def central(self) -> Predictions:
        """With a check that every observation meets some land."""
        met = {own: np.full(len(own), not self._has_sums(own)) for own in self.sets}
        predictions = self(CENTRAL, "Simulating the central run", met)
        for own in self.sets:
            _refuse_unmatched(own, ~met[own])
        return predictions

    def _has_sums(self, own: Observations) -> bool:
        return any(key[0] is own for key in self.readings)

    def __call__(
        self, plan: Plan, stage: str, met: Mapping[Observations, Mask] | None = None
    ) -> Predictions:
        """Only a `Scored` plan may have rows that the model refuses."""
        program = self.program
        totals = {r: np.zeros((len(key[0]), plan.count)) for key, r in self.readings.items()}
        owners = {reading: key[0] for key, reading in self.readings.items()}
        refused, reasons = np.zeros(plan.count, bool), list[str]()

        def merge(view: View, found: Found) -> None:
            for position, at, rows, values, present in found.parts:
                reading = view.readings[position]
                if len(np.unique(rows)) < len(rows):
                    np.add.at(totals[reading], np.ix_(rows, at), values)
                else:
                    totals[reading][np.ix_(rows, at)] += values
                if met:
                    met[owners[reading]][rows[present]] = True
            for at, reason in found.refused:
                refused[at] = True
                reasons.append(reason)

        for view in self.views:
            seconds = len(view.units) * plan.count * steps_of_work(program) * SECONDS_A_STEP
            seconds *= _CALLS if isinstance(plan, Scored) else 1
            tasks = list(view.tasks(program, plan))
            self.orchestrator.workers.fold(Stage(stage, run_task, tasks, merge, seconds), view)
        sums = {key: totals[reading].T for key, reading in self.readings.items()}
        with np.errstate(all="ignore"):
            parameters = [self._parameters(own, plan, sums, refused) for own in self.sets]
        return Predictions(self.sets, parameters, refused, next(iter(reasons), ""))

    def _parameters(
        self,
        own: Observations,
        plan: Plan,
        sums: Mapping[tuple[Observations, str, str], Array],
        refused: Mask,
    ) -> dict[str, Array]:
        results, draws = self.program.results, plan.interceptor(self.program, range(plan.count))

        def evaluated(node: Node, bound: Mapping[str, Array]) -> Array:
            groups = {(GroupKey, column): codes for column, codes in own.keys.items()}
            slots: dict[object, Array] = dict([*bound.items(), *groups.items()])
            value = Scope(own.row_keys, bound=slots).with_draws(draws).value(node)
            for fault in (fault for fault in value.faults if fault.where.any()):
                if not isinstance(plan, Scored):
                    raise InputError(fault.message)
                return np.where(fault.where, np.nan, value.array)
            return value.array

        values: dict[tuple[str, str], Array] = {}
        bound: dict[str, Array] = {}
        for result, scenario in behind(results, own.result, own.scenario):
            if isinstance(result, Formula):
                operands = (behind(results, name, scenario)[-1] for name in result.operands)
                given = {operand.name: values[operand.name, at] for operand, at in operands}
                bound[RESULT] = evaluated(result.nodes[scenario], given)
            else:
                bound[RESULT] = sums[own, result.name, scenario]
            values[result.name, scenario] = bound[RESULT]
        mean = np.where(refused[:, None], np.nan, evaluated(own.parameters["mean"], bound))
        bound[VALUE] = mean = np.broadcast_to(mean, (plan.count, len(own)))
        others = (key for key in own.parameters if key != "mean")
        return {"mean": mean} | {key: evaluated(own.parameters[key], bound) for key in others}


def _domains(readings: Sequence[Reading], survey: Survey) -> set[float]:
    return {code for reading in readings for code in reading.domains or survey.domains}


def _refuse_unmatched(own: Observations, wrong: Mask, hint: str = "") -> None:
    if len(rows := np.flatnonzero(wrong)):
        keys = listing(f"{k} {label(c[rows[0]], own.labels[k])}" for k, c in own.keys.items())
        raise InputError(
            f"{own.place}: {listing(map(own.place_of, rows), 5)}: `{own.result}` has no land for "
            f"{keys or 'this'}{hint}; correct such rows, or leave them out with `where`"
        )
