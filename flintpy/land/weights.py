"""The one weight that takes a land unit's t/ha to tonnes, however its area is known."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flintpy.arrays import Array, Entries, Index, StandIn, group, sums
from flintpy.compiler.program import DrawnArea, SampledPeriod
from flintpy.errors import listing, warn
from flintpy.expressions.scope import Scope
from flintpy.land.adjustment import History, raked
from flintpy.land.units import Units

MappedAreas = dict[str, dict[Any, float]]
"""For each scenario, the hectares that are mapped as each class of `land.adjust`.

With several samples, a key has a class for each.
"""


class Weights(NamedTuple):
    """An entry of `units` stands for its `fixed` times its unit's `factor` hectares."""

    units: Units
    fixed: Array
    factor: Array | None = None
    """As (iteration, unit), where areas are drawn."""

    def grouped(self, categories: Sequence[Array]) -> "Grouped | GroupedByIteration":
        """By domain and categories, which are each a code by unit, or by (iteration, unit)."""
        unit = self.units.unit
        labels = [self.units.domain, *(codes[..., unit] for codes in categories)]
        if any(codes.ndim == 2 for codes in labels):
            return GroupedByIteration(unit, labels, self.fixed)
        return Grouped(unit, labels, self.fixed, len(self.units))


def drawn_weights(
    units: Units, drawn: DrawnArea, area: Array, scope: Scope, mapped: Mapping[float, float]
) -> Weights:
    """Each unit takes its share of the `area` of its row, or of its mapped class."""
    if area.min() < 0:
        names = listing(f"`{name}`" for name in sorted(drawn.area.node.sources))
        warn(
            f"{drawn.area.place}: some areas drawn by {names} are negative. They are kept, so the "
            "mean stays unbiased; `lower: 0` on a source would truncate them, and "
            "`distribution: bootstrap` on a sample would avoid them"
        )
    if drawn.mapped_class is None:
        return Weights(units, units.pixels, area)
    classes = np.atleast_1d(scope.value(drawn.mapped_class).array)
    return Weights(units, units.area_ha, area / [mapped[code] for code in classes.tolist()])


def sampled(units: Units, factors: Array) -> tuple[Units, Array]:
    """Units that each lie in one domain, with their areas multiplied by each column of `factors`.

    The columns are kept apart as domains. Column c of the d-th of the domains, which are returned
    too, has the code d x columns + c.
    """
    domains, position = np.unique(units.domain, return_inverse=True)
    unit, column = np.nonzero((factors != 0) | (np.arange(factors.shape[1]) == 0))
    codes, factor = position[unit] * float(factors.shape[1]) + column, factors[unit, column]
    areas = units.area_ha[unit] * factor, units.pixels[unit] * factor
    return Units(units.keys, units.pixel, unit, codes, *areas), domains


def raked_weights(
    units: Units, periods: Sequence[SampledPeriod], scope: Scope, mapped: Mapping[History, float]
) -> Weights:
    """Each unit takes the factor of its history."""
    raking = raked(periods, mapped)
    classes = [np.broadcast_to(scope.value(p.mapped_class).array, len(units)) for p in periods]
    of_unit, first = group(classes, len(units))
    own = [raking.histories[tuple(float(codes[unit]) for codes in classes)] for unit in first]
    factors = raking.factors[None, own]
    sampled = (pair for p in periods for pair in zip(p.areas, p.central, strict=True))
    for (area, central), slopes in zip(sampled, raking.slopes, strict=True):
        factors = factors + (scope.value(area).array - central) * slopes[own]
    if factors.min() < 0:
        warn(
            f"{periods[0].place}: in some iterations, the samples give a rare history a negative "
            "area. That is kept, so the mean stays unbiased"
        )
    return Weights(units, units.area_ha, factors[:, of_unit])


class Grouped:
    """Turns t/ha by unit into tonnes by group."""

    def __init__(self, unit: Index, labels: Sequence[Array], weights: Array, units: int) -> None:
        of_entry, first = group(labels, len(unit))
        self.groups: list[tuple[float, ...]] = list(
            zip(*(column[first].tolist() for column in labels), strict=True)
        )
        self.entries, self.units = Entries(unit, of_entry, weights, len(first)), units
        self.totals = sums(of_entry, weights)[:, None]

    def sum(self, amounts: Array) -> Array:
        """As (group, iteration). For a stand-in, that may be filled only later."""
        if isinstance(amounts, StandIn):
            later = amounts.summed(self.entries)
            return self.sum(np.asarray(amounts)) if later is None else later
        by_unit = (amounts if amounts.ndim == 2 else np.atleast_2d(amounts)).T
        if len(by_unit) == 1:
            return self.totals * by_unit
        if self.units * len(self.groups) <= 32 * len(self.entries.unit):
            tonnes: Array = self._matrix.dot(by_unit)
            return tonnes
        unit, weights, starts = self._sorted
        return np.add.reduceat(by_unit[unit] * weights, starts)

    @cached_property
    def _matrix(self) -> Array:
        unit, of_entry, weights, count = self.entries
        cells = np.bincount(of_entry * self.units + unit, weights, self.units * count)
        return cells.reshape(count, self.units).astype(np.float64, copy=False)

    @cached_property
    def _sorted(self) -> tuple[Index, Array, Index]:
        unit, of_entry, weights, count = self.entries
        order = np.argsort(of_entry, kind="stable")
        return unit[order], weights[order, None], np.searchsorted(of_entry[order], np.arange(count))


class GroupedByIteration:
    """As `Grouped`, where the draws move land from one group to another."""

    def __init__(self, unit: Index, labels: Sequence[Array], weights: Array) -> None:
        self.unit, self.weights = unit, weights
        self.rows = max(len(codes) for codes in labels if codes.ndim == 2)
        columns = [np.broadcast_to(codes, (self.rows, len(unit))).ravel() for codes in labels]
        of_entry, first = group(columns, self.rows * len(unit))
        self.groups: list[tuple[float, ...]] = list(
            zip(*(column[first].tolist() for column in columns), strict=True)
        )
        self.cells = of_entry * self.rows + np.repeat(np.arange(self.rows), len(unit))

    def sum(self, amounts: Array) -> Array:
        """As (group, iteration)."""
        amounts = np.atleast_2d(np.asarray(amounts))
        tonnes = (amounts if amounts.shape[1] == 1 else amounts[:, self.unit]) * self.weights
        flat = np.broadcast_to(tonnes, (self.rows, len(self.unit))).ravel()
        cells = np.bincount(self.cells, flat, len(self.groups) * self.rows)
        return np.asarray(cells, np.float64).reshape(-1, self.rows)
