"""A plan that moves one error at a time a little to each side of the central run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.draws.field import Field
from flintpy.errors import warn
from flintpy.expressions.scope import Scope
from flintpy.uncertainty.interceptor import Interceptor
from flintpy.uncertainty.kinds import Spatial
from flintpy.uncertainty.plan import Plan
from flintpy.uncertainty.scores import Calibrated
from flintpy.uncertainty.sources import DistinctDraws, NoMoments, Source, SourceNode

STEP = 1e-5
"""In standard deviations: far above rounding error, and far below any curvature."""

MOST_ERRORS = 5_000
"""Each takes two rows, so that more would cost more than Monte Carlo."""

_LARGE = 0.3
"""The SD over the mean above which IPCC (2006, volume 1, section 3.2.3.1) doubts Approach 1."""


class Error(NamedTuple):
    """One standard error that is drawn in Monte Carlo."""

    source: str
    factor: int
    """Which of its independent parts, for a sample or for columns that are drawn together."""
    key: int


class FieldCell(NamedTuple):
    """Where an error lies in a spatially correlated field."""

    field: Field
    year: int
    row: int
    column: int


Errors = dict[Error, FieldCell | None]


@dataclass(frozen=True)
class Perturbation(Plan):
    """Row 0 moves nothing. Rows 2 i + 1 and 2 i + 2 move error i up and down by `STEP`."""

    errors: tuple[Error, ...] = ()
    met: Errors | None = field(default=None, compare=False)
    """If given, it is filled with the errors that the run meets."""

    def interceptor(self, seeded: Calibrated, rows: range) -> Interceptor:
        return _Perturbing(self.active, self.noise(seeded, rows), self)

    def identity(self) -> tuple[str, dict[str, object]]:
        return "Nudges", super().identity()[1] | {"errors": self.errors, "met": None}


@dataclass(eq=False)
class _Perturbing(Interceptor):
    plan: Perturbation

    def values(self, node: SourceNode, sites: DistinctDraws, scope: Scope) -> Array:
        if node.centre:
            raise NoMoments(
                f"{node.source.place}: `{node.source.name}` is drawn from a calibration's joint "
                "posterior, which has no errors to move one at a time; use `flintpy run`"
            )
        calm, combine = scope.with_draws(None), node.source.combine
        if node.live:  # rows differ too little to pick different rows of a table
            calm = calm.with_bound({name: own[0] for name, own in scope.bound.items()})
        central = node.sites(calm)
        mean, loadings, ends = node.moments(central, calm)
        shape = np.broadcast_shapes(central.keys.shape, mean.shape, loadings.shape[:-1])
        keys = np.broadcast_to(central.keys, shape)
        loadings = np.broadcast_to(loadings, (*shape, loadings.shape[-1]))
        mean, sd = central.by_unit(mean), central.by_unit(np.linalg.norm(loadings, axis=1))
        value = calm.value(node.value).array
        if self.plan.met is not None:
            _note(self.plan.met, node, central._replace(keys=keys), loadings, scope)
            if ((sd > _LARGE * np.abs(mean + value * (combine == "add"))) & central.usable).any():
                warn(
                    f"{node.source.place}: the SD of `{node.source.name}` exceeds {_LARGE} of its "
                    "mean, so Approach 1 is only rough; use `flintpy run`"
                )
        shift = np.zeros((len(self.noise.rows), len(keys)))
        for at, row in enumerate(self.noise.rows):
            if row and (error := self.plan.errors[(row - 1) // 2]).source == node.source.name:
                moved = keys == np.uint64(error.key)
                shift[at, moved] = (STEP if row % 2 else -STEP) * loadings[moved, error.factor]
        centre = np.asarray(float(combine == "multiply")) if combine else value
        drawn = centre + central.by_unit(shift)
        if ends:  # a value at the edge of its range starts just inside, so it can move both ways
            low, high = map(central.by_unit, ends)
            near = STEP * (high - low)
            drawn = drawn + 2 * STEP * sd * (1.0 * (centre <= low + near) - (centre >= high - near))
        if node.sources & self.active:  # the parameters follow a value that is itself moved
            drawn = drawn + sites.by_unit(node.moments(sites, scope).mean) - mean
        return drawn


def _note(
    met: Errors, node: SourceNode, sites: DistinctDraws, loadings: Array, scope: Scope
) -> None:
    for site, factor in np.argwhere(np.abs(loadings) > 0).tolist():
        cell = None
        if isinstance(node, Spatial):
            row, col = (int(np.broadcast_to(axis, len(loadings))[site]) for axis in sites.cells)
            cell = FieldCell(node.field, node.year(scope), row, col)
        met[Error(node.source.name, factor, int(sites.keys[site]))] = cell
        if len(met) > MOST_ERRORS:
            raise too_many(node.source)


def too_many(source: Source) -> NoMoments:
    return NoMoments(
        f"{source.place}: with `{source.name}`, this model has over {MOST_ERRORS:,} separate "
        "draws, and Approach 1 runs it twice for each; use `flintpy run`, which is quicker here"
    )
