"""Some units in some iterations, and the check of every value that enters a module."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.compiler.program import BoundInput, BoundModule, Program, Scenario
from flintpy.errors import InputError, listing, warn
from flintpy.expressions.scope import LandFault, Node, Scope
from flintpy.land.units import Units
from flintpy.land.weights import MappedAreas, Weights, drawn_weights, raked_weights
from flintpy.model import clock
from flintpy.module import read_only
from flintpy.uncertainty.interceptor import Interceptor

T = TypeVar("T")

_SHARED_VALUES = 4_000_000


class RowsRefused(InputError):
    """A fault in some rows of a plan. A calibration goes on with the others."""

    rows: Index


class Obstacle(NamedTuple):
    """What keeps a module out of the kernels."""

    module: str
    """Empty for the engine's own needs."""
    reason: str
    fatal: bool
    """Whether NumPy ran all the modules for that, and not only one operation."""


class SpunUp(NamedTuple):
    """What a spin-up leaves."""

    stocks: dict[str, Array]
    states: dict[tuple[int, str], Array]
    """By the module's position and the state's name."""


@dataclass(frozen=True, eq=False)
class Batch:
    program: Program
    scenario: Scenario
    units: Units
    span: slice
    """Where these units are among those of the task."""
    rows: range
    """The rows of the plan."""
    scope: Scope
    mapped: MappedAreas
    shared: dict[tuple[BoundInput, object], Array] = field(default_factory=dict)
    """Sound inputs that no draw touches, by moment, for these units in their other iterations."""
    spun_up: SpunUp | None = None

    defers: ClassVar[bool] = False
    """Whether values may be unknown until `complete`, before which the batch may yet be dropped."""

    # What the compiled back end does otherwise: see `traced.py`.

    def stand_in(self, values: T) -> T:
        """An array that will never change, as it is handed to a module."""
        return values

    def input(self, bound: BoundInput, scope: Scope, where: Mask | None, owner: str) -> Array:
        return self.read(bound, scope, where, owner)

    def fails(self, mask: Mask) -> bool:
        """Whether a mask of faults holds anywhere. The caller then raises."""
        return bool(mask.any())

    def warn(self, mask: Mask, message: str) -> None:
        if mask.any():
            warn(message)

    def working_on(self, module: str) -> None:
        """A module is about to be called."""

    def next_moment(self) -> None:
        """A step, a part of one or an event begins."""

    def complete(self, *wanted: Array) -> Sequence[Array]:
        """The batch is done. These values come back as real arrays."""
        return wanted

    @cached_property
    def weights(self) -> Weights:
        drawn, periods = self.scenario.drawn_area, self.scenario.periods
        assert self.program.time
        scope = self.scope.at(clock.opening(self.program.time))
        if periods:
            return raked_weights(self.units, periods, scope, self.mapped[self.scenario.name])
        if drawn is None:
            return Weights(self.units, self.units.area_ha)
        area = self.read(drawn.area, scope, None)
        return drawn_weights(self.units, drawn, area, scope, self.mapped[self.scenario.name])

    def read(self, bound: BoundInput, scope: Scope, where: Mask | None, owner: str = "") -> Array:
        """An input as (iteration, unit). It must be usable where it is needed."""
        memo = scope.memo(bound.node)
        sound: Array | None = memo.get(bound)
        if sound is not None:
            return sound
        moment, lasting = (bound, scope.when), not (scope.is_drawn(bound.node) or bound.node.live)
        if lasting and (sound := self.shared.get(moment)) is not None:
            return sound
        value = scope.value(bound.node)
        values = read_only(np.array(value.array, copy=None, ndmin=2).view())
        ends = np.array([values.min(), values.max()])
        if not bound.given or (not value.faults and bound.spec.allows(ends).all()):
            memo[bound] = values
            if lasting and len(self.shared) * max(len(self.units), 64) < _SHARED_VALUES:
                self.shared[moment] = values
            return values
        for fault in value.faults:
            self.raise_if(fault, where, bound.place)
        wrong = ~bound.spec.allows(values) & (True if where is None else where)
        if wrong.any():
            raise self.refusal(wrong, self._out_of_range(bound, scope, values, wrong, owner))
        return values

    def classes(self, category: BoundInput, values: Array) -> Array:
        """A category's code for each unit, or as (iteration, unit) if the draws change it."""
        if (values == values[0]).all():
            return np.broadcast_to(values[0] + 0.0, (len(self.units),))
        if not self.program.drawn_categories:
            raise InputError(
                f"{category.place}: the category `{category.name}` differs between iterations; set "
                "`uncertainty: {categories: drawn}`, or base it on values that no source draws"
            )
        return np.broadcast_to(values + 0.0, (len(self.rows), len(self.units)))

    def raise_if(self, fault: LandFault, where: Mask | None, place: str) -> None:
        met = np.atleast_2d(fault.where & (True if where is None else where))
        if not met.any():
            return
        if fault.missing:
            raise self.refusal(
                met, f"{place}: `{fault.message}` has no data at {self.land(met)}; set `fill` on it"
            )
        at = self._first(met)
        item = (
            fault.describe(tuple(self._item(code, at) for code in fault.codes))[0]
            if fault.describe
            else ""
        )
        raise self.refusal(
            met, f"{fault.message} ({item + ', ' if item else ''}at {self.land(met)})"
        )

    def check_finite(self, module: BoundModule, amount: Array, what: str) -> None:
        if self.fails(wrong := ~np.isfinite(amount)):
            raise self.refusal(
                wrong,
                f"{module.place}: the module `{module.name}` gave "
                f"{np.asarray(amount)[wrong].flat[0]} for {what} at {self.land(wrong)}; check its "
                "inputs there for a division by 0 or a value out of range",
            )

    def refusal(self, where: Mask, message: str) -> RowsRefused:
        error = RowsRefused(message)
        rows = np.atleast_2d(where).any(axis=-1).reshape(-1, np.atleast_2d(where).shape[-2])
        error.rows = np.array(self.rows)[np.broadcast_to(rows.any(axis=0), len(self.rows))]
        return error

    def land(self, where: Mask) -> str:
        """The first land, and iteration, where something holds."""
        row, unit = self._first(where)
        draws = self.scope.draws
        place = self.program.describe_pixel(int(self.units.pixel[unit]))
        if self.scenario.name:
            place += f" in the scenario `{self.scenario.name}`"
        if isinstance(draws, Interceptor) and draws.active:
            place += f", iteration {draws.noise.rows[row] + 1:,}"
        return place

    def blame(self, node: Node, scope: Scope, where: Mask) -> list[str]:
        """The sources that change a value at the first place where something holds."""
        at, draws = self._first(where), scope.draws
        if not isinstance(draws, Interceptor):
            return []
        central = self._item(scope.with_draws(None).value(node).array, at)
        names = sorted(node.sources & draws.active)
        alone = {
            n: self._item(
                scope.with_draws(replace(draws, active=frozenset([n]))).value(node).array, at
            )
            for n in names
        }
        return [name for name in names if alone[name] != central] or names

    def _out_of_range(
        self, bound: BoundInput, scope: Scope, values: Array, wrong: Mask, owner: str
    ) -> str:
        at = self._first(wrong)
        value = self._item(values, at)
        subject = f"`{bound.name}` of `{owner}`" if owner else f"`{bound.name}`"
        rule = bound.spec.range if np.isfinite(value) else "a finite number"
        fact = f"{bound.place}: {subject} is {value:.6g} at {self.land(wrong)}, but must be {rule}"
        central = self._item(scope.with_draws(None).value(bound.node).array, at)
        sources = self.blame(bound.node, scope, wrong)
        if sources and bound.spec.allows(np.asarray(central)):
            names = listing(f"`{name}` ({self.program.sources[name].place})" for name in sources)
            return f"{fact}. The draw comes from {names}; truncate it with `lower` or `upper`"
        if np.isfinite(value):
            return f"{fact}; check the data and their units"
        return f"{fact}; look for a division by 0, or a log or root of a negative number"

    def _first(self, where: Mask) -> tuple[int, int]:
        row, unit = np.argwhere(np.atleast_2d(where))[0][-2:]
        return int(row), int(unit)

    def _item(self, values: Array, at: tuple[int, int]) -> float:
        return float(np.broadcast_to(values, (len(self.rows), len(self.units)))[at])
