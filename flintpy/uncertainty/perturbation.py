"""A plan that moves one error at a time a little to each side of the central run."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.compiler.program import Program
from flintpy.compiler.sources.data import Column
from flintpy.draws.distributions import Distribution, DrawError
from flintpy.draws.field import Field
from flintpy.draws.keys import Keys, keys_of
from flintpy.errors import InputError, warn
from flintpy.expressions.scope import Scope, Value
from flintpy.uncertainty.interceptor import DistinctDraws, Interceptor, lanes_of
from flintpy.uncertainty.plan import Plan
from flintpy.uncertainty.sources import Source, SourceNode

STEP = 1e-5
"""In standard deviations: far above rounding error, and far below any curvature."""
MOST_ERRORS = 5_000
"""Each takes two rows, so that more would cost more than Monte Carlo."""
_LARGE = 0.3
"""The SD over the mean above which IPCC (2006, volume 1, section 3.2.3.1) doubts Approach 1."""


class Refused(InputError):
    """A source that Approach 1 cannot take, as against a run that fails when it is moved."""


class Error(NamedTuple):
    """One standard error that is drawn in Monte Carlo."""

    source: str
    factor: int
    """Which of its independent parts, for a sample or for columns that are drawn together."""
    key: int


class Site(NamedTuple):
    """Where an error lies in a spatially correlated field."""

    spatial_field: Field
    year: int
    """0 if the field is the same in every year."""
    row: int
    column: int


Errors = dict[Error, Site | None]


@dataclass(frozen=True)
class Nudges(Plan):
    """Row 0 moves nothing. Rows 2 i + 1 and 2 i + 2 move error i up and down by `STEP`."""

    errors: tuple[Error, ...] = ()
    met: Errors | None = field(default=None, compare=False)
    """If given, it is filled with the errors that the run meets."""

    def interceptor(self, program: Program, rows: range) -> Interceptor:
        return _Nudger(program, self, rows)


class _Nudger(Interceptor):
    def __init__(self, program: Program, plan: Nudges, rows: range) -> None:
        super().__init__(program, plan.active, rows, {})
        self.plan = plan

    def draw(self, use: SourceNode, scope: Scope) -> Value:
        value = scope.value(use.value).array
        if use.loadings is not None:
            rows = np.atleast_1d(scope.value(use.keys[0]).array).astype(np.intp)
            return Value(
                value + self._shift(use, keys_of(), use.loadings[rows], value, None, scope)
            )
        calm = scope.with_draws(None)
        lanes = lanes_of(use, calm)
        if not lanes.usable.any():
            return Value(np.asarray(np.nan), lanes.faults)
        mean, sd = _moments(use, lanes)
        shape = np.broadcast_shapes(lanes.keys.shape, mean.shape, sd.shape)
        loadings = use.rows.loadings if isinstance(use.rows, Column) else sd[:, None]
        loadings = np.broadcast_to(loadings, (*shape, loadings.shape[-1]))

        value = calm.value(use.value).array
        centre = value if not use.source.combine else np.asarray(use.source.combine == "multiply")
        size = _by_unit(mean, lanes) + (value if use.source.combine == "add" else 0)
        shift = self._shift(use, lanes.keys, loadings, size, lanes, scope)
        # A value at the edge of its range starts just inside, so that it can move both ways.
        inward = _inward(lanes.distribution, lanes, centre)
        drawn = centre + shift + 2 * STEP * _by_unit(sd, lanes) * inward
        if use.sources & self.active:  # the parameters follow a value that is itself moved
            own = lanes_of(use, scope)
            drawn = drawn + _by_unit(_moments(use, own)[0], own) - _by_unit(mean, lanes)
        return Value(np.where(lanes.usable, drawn, np.nan), lanes.faults)

    def _shift(
        self,
        use: SourceNode,
        keys: Keys,
        loadings: Array,
        size: Array,
        lanes: DistinctDraws | None,
        scope: Scope,
    ) -> Array:
        """As (iteration, unit), from loadings as (lane, factor)."""
        keys = np.broadcast_to(keys, len(loadings))
        if self.plan.met is not None:
            _note(self.plan.met, use, keys, loadings, lanes, scope)
            sd = _by_unit(np.linalg.norm(loadings, axis=1), lanes)
            _warn_if_large(use, sd, size, np.asarray(True) if lanes is None else lanes.usable)
        shift = np.zeros((len(self.iterations), len(keys)))
        for at, row in enumerate(self.iterations):
            if row and (error := self.plan.errors[(row - 1) // 2]).source == use.source.name:
                moved = keys == np.uint64(error.key)
                shift[at, moved] = (STEP if row % 2 else -STEP) * loadings[moved, error.factor]
        return _by_unit(shift, lanes)


def _moments(use: SourceNode, lanes: DistinctDraws) -> tuple[Array, Array]:
    try:
        return np.atleast_1d(lanes.distribution.mean()), np.atleast_1d(lanes.distribution.sd())
    except DrawError as error:
        raise Refused(f"{use.source.place}: the source `{use.source.name}`: {error}") from None


def _by_unit(values: Array, lanes: DistinctDraws | None) -> Array:
    if lanes is None or lanes.of_unit is None or values.shape[-1] == 1:
        return values
    return values.take(lanes.of_unit, axis=-1)


def _inward(distribution: Distribution, lanes: DistinctDraws, centre: Array) -> Array:
    """1 where the centre is at the distribution's least value, -1 at its greatest, and else 0."""
    low, high = (
        _by_unit(np.atleast_1d(distribution.quantile(np.asarray(u))), lanes)
        for u in (1e-15, 1 - 1e-15)
    )
    near = STEP * (high - low)
    return (centre <= low + near).astype(np.float64) - (centre >= high - near)


def _note(
    met: Errors,
    use: SourceNode,
    keys: Keys,
    loadings: Array,
    lanes: DistinctDraws | None,
    scope: Scope,
) -> None:
    for lane, factor in np.argwhere(np.abs(loadings) > 0).tolist():
        site = None
        if use.spatial_field and lanes:
            row, column = (int(np.broadcast_to(axis, len(keys))[lane]) for axis in lanes.cells)
            site = Site(use.spatial_field, use.field_year(scope), row, column)
        met[Error(use.source.name, factor, int(keys[lane]))] = site
        if len(met) > MOST_ERRORS:
            raise too_many(use.source)


def too_many(source: Source) -> Refused:
    return Refused(
        f"{source.place}: with `{source.name}`, this model has over {MOST_ERRORS:,} separate "
        "draws, and Approach 1 runs it twice for each; use `flintpy run`, which is quicker here"
    )


def _warn_if_large(use: SourceNode, sd: Array, mean: Array, usable: Mask) -> None:
    if ((sd > _LARGE * np.abs(mean)) & usable).any():
        warn(
            f"{use.source.place}: the SD of `{use.source.name}` exceeds {_LARGE} of its mean, so "
            "Approach 1 is only rough; use `flintpy run`"
        )
