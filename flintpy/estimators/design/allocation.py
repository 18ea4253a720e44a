"""Spend a budget on sample units so that the variance falls most.

A stratum with m units adds S^2 (1 / m - 1 / N) to the variance (Cochran 1977, chapter 5). Each
further unit gains less than the last, so buying the best gain for its cost is right until the
money runs out. A short search then finds the best use of the last of it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array

_REACH, _MOST_PLANS = 40, 400
"""Of the search: units to either side in a stratum, and partial plans that are kept."""
_MOST_UNITS = 1e12


@dataclass(frozen=True, eq=False)
class Market:
    """Each array has a value for each stratum. A *plan* is the units that each is to gain."""

    spread: Array
    """S^2: the variance that one unit would give."""
    now: Array
    cost: Array
    population: Array
    least: Array
    """The least that a plan adds."""

    @classmethod
    def of(cls, variance: Array, now: Array, cost: Array, population: Array, least: int) -> Market:
        """From each stratum's part of the variance as it is now."""
        left = 1 / now - 1 / population
        spread = np.divide(variance, left, out=np.zeros(len(now)), where=left > 0)
        return cls(spread, now, cost, population, np.clip(np.floor(population) - now, 0, least))

    def variance(self, plan: Array) -> float:
        return float(self.spread @ (1 / (self.now + plan) - 1 / self.population))

    def kept(self, plan: Array) -> Array:
        """The share of its variance that each stratum keeps."""
        before, after = (1 / (self.now + x) - 1 / self.population for x in (0, plan))
        return np.divide(after, before, out=np.ones(len(plan)), where=before > 0).clip(0, 1)

    def price(self, plan: Array) -> float:
        return float(self.cost @ plan)

    def best(self, budget: float, search: bool = True) -> Array:
        """The budget must cover `least`."""
        budget *= 1 + 1e-12
        if not self.spread.any():
            return self.least
        high = float((self.spread / self.cost).max())
        low = high * 1e-30
        for _ in range(64):
            middle = low**0.5 * high**0.5
            low, high = (low, middle) if self.price(self._at(middle)) <= budget else (middle, high)
        plan = self._topped_up(self._at(high), budget)
        return self._searched(plan, budget, high) if search else plan

    def cheapest(self, variance: float) -> Array:
        """The plan of least cost that leaves no more than this variance."""
        low = high = self.price(self.least)
        plan = self.least
        for _ in range(100):
            if self.variance(plan) <= variance:
                break
            low, high = high, 2 * high + float(self.cost.min())
            plan = self.best(high, search=False)
        while high - low > max(self.cost.min(), 1e-9 * high):
            tried = self.best(middle := (low + high) / 2, search=False)
            if self.variance(tried) <= variance:
                plan, high = tried, middle
            else:
                low = middle
        for _ in range(10):
            budget = self.price(plan) * (1 - 1e-9)
            if budget <= self.price(self.least):
                break
            if self.variance(tried := self.best(budget)) > variance:
                break
            plan = tried
        return plan

    @property
    def _most(self) -> Array:
        return np.maximum(np.minimum(np.floor(self.population), _MOST_UNITS) - self.now, 0)

    def _at(self, rate: float) -> Array:
        """Every unit that gains more than this for each unit of money."""
        units = np.ceil((np.sqrt(1 + 4 * self.spread / (rate * self.cost)) - 1) / 2)
        return np.asarray(np.clip(units - self.now, self.least, self._most))

    def _topped_up(self, plan: Array, budget: float) -> Array:
        for _ in range(100_000):
            units, left = self.now + plan, budget - self.price(plan)
            gains = self.spread / (units * (units + 1) * self.cost)
            gains[(self.cost > left) | (plan >= self._most)] = 0
            if not gains.any():
                break
            at = gains.argmax()
            plan[at] += min(max(left // self.cost[at] // 100, 1), self._most[at] - plan[at])
        return plan

    def _searched(self, plan: Array, budget: float, rate: float) -> Array:
        """Dynamic programming over the strata, among the plans that Lagrange's bound leaves.

        No plan within the budget has less variance than `bound` plus its own `excess`.
        """

        def value(at: int | slice, added: Array) -> Array:
            return np.asarray(self.spread[at] / (self.now[at] + added))

        every, ideal = slice(None), self._at(rate)
        bound = value(every, ideal).sum() + rate * (self.price(ideal) - budget)
        gap = value(every, plan).sum() - bound
        plans, costs, values, excess = np.zeros((1, 0)), np.zeros(1), np.zeros(1), np.zeros(1)
        for at, centre in enumerate(ideal):
            low, high = max(centre - _REACH, self.least[at]), min(centre + _REACH, self._most[at])
            added = np.arange(low, high + 1)
            own = value(at, added) - value(at, centre) + rate * self.cost[at] * (added - centre)
            old, new = np.nonzero(excess[:, None] + own <= gap)
            if not old.size:
                return plan
            costs, values = (
                costs[old] + self.cost[at] * added[new],
                values[old] + value(at, added[new]),
            )
            excess = excess[old] + own[new]
            order = np.lexsort([values, costs])
            cheaper = np.minimum.accumulate(np.append(np.inf, values[order]))[:-1]
            order = order[values[order] < cheaper]
            order = order[np.argsort(excess[order], kind="stable")[:_MOST_PLANS]]
            plans = np.column_stack([plans[old[order]], added[new[order]]])
            costs, values, excess = costs[order], values[order], excess[order]
        values[costs > budget] = np.inf
        better = values.min() < value(every, plan).sum()
        return np.asarray(plans[values.argmin()]) if better else plan
