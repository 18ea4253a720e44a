"""Where more sample units would narrow a figure most: planned to first order, then simulated."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.sources.samples import Sampled
from flintpy.errors import InputError, collect_warnings, listing, warn
from flintpy.estimators import deductions
from flintpy.estimators.design.allocation import Market
from flintpy.estimators.statistics import percent_of, summarise, z_value
from flintpy.land.survey import Survey
from flintpy.methods.credits.chain import settled
from flintpy.methods.propagation import slopes_of
from flintpy.orchestrator.orchestrator import Orchestrator, Outcome
from flintpy.orchestrator.results import Booked, Results, booked_in
from flintpy.uncertainty.perturbation import STEP
from flintpy.uncertainty.plan import Shrunk

_CLOSE = 0.02
"""In points of uncertainty: a plan that is this near under its target is cheap enough."""
_MOST_TRIES = 8


class Aim(NamedTuple):
    """The figure to narrow."""

    name: str
    figure: Callable[[Results, Results], Array]
    """From the central results and a plan's: the central value, and then each row's."""
    rule: deductions.Rule | None
    credits: Callable[[Results, Results], float]
    """What is left after all deductions, or NaN."""


class Forecast(NamedTuple):
    plan: Array
    """The units that each stratum gains."""
    cost: float
    uncertainty_percent: float
    first_order_percent: float
    deduction_percent: float
    credits: float


@dataclass(frozen=True, eq=False)
class Design:
    orchestrator: Orchestrator
    land: Survey
    central: Outcome
    drawn: Outcome
    aim: Aim
    minimum: int

    @cached_property
    def samples(self) -> dict[str, Sampled]:
        """Those that have a cost, by their sources' names."""
        return {
            n: own for n, own in self.orchestrator.program.samples.items() if own.costs is not None
        }

    @cached_property
    def variances(self) -> dict[str, Array]:
        """Each stratum's part of the figure's variance."""
        with collect_warnings():  # those of Approach 1, whose answer is not used as it stands
            errors, nudged = slopes_of(
                self.orchestrator, self.land, self.central, {*self.samples}, self._booked
            )
        values = self.aim.figure(self.central.results, nudged.results)[1:]
        slopes = (values[1::2] - values[2::2]) / (2 * STEP)
        slopes[np.abs(slopes) < 1e-9 * np.abs(values[0])] = 0  # rounding
        by_key: dict[tuple[str, int], Array] = {}
        for error, slope in zip(errors, slopes, strict=True):
            own = by_key.get((error.source, error.key), np.zeros(0))
            own = by_key[error.source, error.key] = np.pad(
                own, (0, max(error.factor + 1 - len(own), 0))
            )
            own[error.factor] = slope
        found = {name: np.zeros(len(own.strata.names)) for name, own in self.samples.items()}
        for (name, _), own in by_key.items():
            found[name] += self.samples[name].variances(own)
        return found

    @cached_property
    def market(self) -> Market:
        strata = [own.strata for own in self.samples.values()]
        sizes = [own.units * np.inf if own.population is None else own.population for own in strata]
        costs = [own.costs for own in self.samples.values() if own.costs is not None]
        columns = [*self.variances.values()], [own.units for own in strata], costs, sizes
        variance, now, cost, population = map(np.concatenate, columns)
        if not variance.any():
            raise InputError(
                f"{self.orchestrator.program.file}: no sample that has a `cost` adds to the "
                f"uncertainty of {self.aim.name}; `flintpy sensitivity` shows what does"
            )
        labels = [
            f"{own.name} {s}".strip() for own in self.samples.values() for s in own.strata.names
        ]
        idle = [name for name, own in zip(labels, variance, strict=True) if not own]
        if idle and not self.minimum:
            warn(
                f"{listing(idle)}: no error reaches {self.aim.name} from here, so nothing is "
                "added; if that is only because the units have all agreed so far, more may not, "
                "so set `minimum` (--minimum)"
            )
        return Market.of(variance, now, cost, population, self.minimum)

    @cached_property
    def now(self) -> Forecast:
        return self._forecast(np.zeros(len(self.market.now)), self.central, self.drawn)

    @cached_property
    def floor(self) -> Forecast:
        """With every sample that has a cost made exact."""
        return self._forecast(np.full(len(self.market.now), np.inf), *self._exact)

    @cached_property
    def _booked(self) -> Booked:
        return booked_in(self.central.ledgers, self.drawn.ledgers)

    @cached_property
    def _exact(self) -> tuple[Outcome, Outcome]:
        return self._simulated(np.zeros(len(self.market.now)))

    def for_budget(self, budget: float) -> Forecast:
        if (least := self.market.price(self.market.least)) > budget:
            raise InputError(
                f"the minimum alone costs {least:,.10g}; lower it, or raise the budget"
            )
        if not (plan := self.market.best(budget)).any():
            warn(f"a budget of {budget:,.10g} buys no unit that would help")
        return self.confirmed(plan)

    def for_target(self, target: float) -> Forecast | None:
        """The cheapest plan that the iterations confirm. None if there is none.

        The square of the uncertainty is nearly a straight line in the samples' variance.
        """
        market = self.market
        if self.now.uncertainty_percent <= target:
            return self.confirmed(market.least)
        if not self.floor.uncertainty_percent < target:
            return None
        meets, fails = (0.0, self.floor), (market.variance(self.now.plan), self.now)
        for _ in range(_MOST_TRIES):
            low, high = meets[1].uncertainty_percent, fails[1].uncertainty_percent
            aim = max(target - _CLOSE / 4, (low + target) / 2)
            share = (aim**2 - low**2) / (high**2 - low**2)
            plan = market.cheapest(meets[0] + (fails[0] - meets[0]) * share)
            if np.array_equal(plan, meets[1].plan):
                break
            found = self.confirmed(plan)
            if found.uncertainty_percent > target:
                fails = market.variance(plan), found
            else:
                meets = market.variance(plan), found
                if found.uncertainty_percent > target - _CLOSE:
                    break
        return None if meets[1] is self.floor else meets[1]

    def edges(self) -> Iterator[float]:
        """The rule's edges that lie under the present uncertainty, nearest first."""
        edges = () if self.aim.rule is None else deductions.edges_of(self.aim.rule)
        return (edge for edge in reversed(edges) if edge < self.now.uncertainty_percent)

    def confirmed(self, plan: Array) -> Forecast:
        if not plan.any():
            return self.now
        return self._forecast(plan, *self._simulated(self.market.kept(plan)))

    def warn_near_an_edge(self, found: Forecast) -> None:
        for edge in self.edges():
            if 0 <= edge - found.uncertainty_percent < 0.05 * edge:
                warn(
                    f"the plan ends just under the rule's edge at {edge:g}%, and what the new "
                    "units find may well leave it above; aim lower to be safe"
                )

    def _simulated(self, kept: Array) -> tuple[Outcome, Outcome]:
        """The same iterations, with each stratum's deviations scaled to its share of variance."""
        scales, start = {}, 0
        for name, variances in self.variances.items():
            own, start = kept[start : start + len(variances)], start + len(variances)
            if self.samples[name].roots is not None:  # its strata are drawn as one
                own = np.array([np.average(own, weights=variances if variances.any() else None)])
            scales[name] = tuple(np.sqrt(own).tolist())
        plan = Shrunk(self.drawn.plan.count, self.drawn.plan.active, scales=scales)
        with collect_warnings():  # the run as it stands has given them
            (found,) = self.orchestrator.simulate(
                self.drawn.sample or self.land, plan, booked=self._booked
            )
            central, drawn = settled(self.orchestrator.program, self.central, found)
        return central, drawn or found

    def _forecast(self, plan: Array, central: Outcome, drawn: Outcome) -> Forecast:
        rule, figure = self.aim.rule, self.aim.figure(central.results, drawn.results)
        level = self.orchestrator.settings.level if rule is None else deductions.LEVEL
        row = summarise(figure[None, 1:], figure[:1], level)
        centre = row["median" if rule is None else deductions.centre_of(rule)]
        half = (row["percentile_high"] - row["percentile_low"]) / 2
        uncertainty = float(percent_of(half, centre)[0])
        rest = self.aim.figure(*(own.results for own in self._exact))[1:].var()
        sampled = self.market.variance(plan) if np.isfinite(plan).all() else 0.0
        first_order = float(percent_of(z_value(level) * math.sqrt(rest + sampled), figure[0]))
        with collect_warnings():
            percent = math.nan if rule is None else deductions.percent_for("", rule, uncertainty)
            credits = self.aim.credits(central.results, drawn.results)
        return Forecast(plan, self.market.price(plan), uncertainty, first_order, percent, credits)
