"""The kind of source whose draws a provider makes itself, from the plan's random numbers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.draws.binomial import Binomial
from flintpy.draws.keys import keys_of, stream, uniforms
from flintpy.expressions.scope import Scope
from flintpy.provider import Draws, Table
from flintpy.uncertainty.kinds import Joint
from flintpy.uncertainty.noise import Noise
from flintpy.uncertainty.sources import DistinctDraws

_MOST_BYTES = 200e6
"""Of draws that are kept for the next batch of land."""

_MOST_LISTED, _FEWEST_ITERATIONS = 12_000_000, 1000
"""A listing with many rows takes only a run's first iterations, so that its values fit."""

_Changes = Mapping[str, Mapping[str, Array]]
_Streams = tuple[tuple[str, int, int], ...]
"""Each part that is on, with its random stream and the offset of its iterations."""


@dataclass(frozen=True, eq=False)
class _Random:
    stream: int
    iterations: Index

    def uniform(self, keys: Index) -> Array:
        return uniforms(self.stream, keys_of(keys), self.iterations)

    def binomial(self, keys: Index, n: Array, p: Array) -> Array:
        return Binomial(n, p, n, np.zeros(()), n).quantile(self.uniform(keys))


@dataclass(eq=False)
class Drawer:
    """Asks a provider for its draws in fixed blocks of iterations, and keeps them.

    So they are made once, however the land is cut, and no cut can change their last bits.
    """

    draws: Draws
    sources: Mapping[str, str]
    """For each of its parts, the source's name."""
    _made: dict[object, _Changes] = field(default_factory=dict)
    _bytes: int = 0
    _listed: dict[object, Mapping[str, Array]] = field(default_factory=dict)

    def changes(self, part: str, column: str, noise: Noise, active: frozenset[str]) -> Array:
        """As (iteration, row)."""
        size, rows, on = self.draws.block, noise.rows, self._on(noise, active)
        starts = range(rows.start - rows.start % size, rows.stop, size)
        return np.concatenate(
            [
                self._block(on, at)[part][column][max(rows.start - at, 0) : rows.stop - at]
                for at in starts
            ]
        )

    def listed(self, name: str, noise: Noise, active: frozenset[str]) -> Array:
        """A listing's values in the first of these iterations, as (iteration, row)."""
        on, blocks = self._on(noise, active), list[Array]()
        for start in range(0, len(noise.rows), self.draws.block):
            listed = self._listed.get((on, start)) or self._draw(on, start)[Draws.LISTED]
            if not _fits(listed, start):
                break
            blocks.append(listed[name])
        return np.concatenate(blocks)[: len(noise.rows)]

    def _on(self, noise: Noise, active: frozenset[str]) -> _Streams:
        return tuple(
            (own, stream(noise.seeded.seed, name), noise.offsets.get(name, 0))
            for own, name in self.sources.items()
            if name in active
        )

    def _draw(self, on: _Streams, start: int) -> _Changes:
        iterations = np.arange(start, start + self.draws.block)
        return self.draws.draw({part: _Random(own, iterations + by) for part, own, by in on})

    def _block(self, on: _Streams, start: int) -> _Changes:
        made = self._made.get((on, start))
        if made is None:
            made = dict(self._draw(on, start))
            listed = made.pop(Draws.LISTED, None)
            plain = len(on) == len(self.sources) and not any(by for _, _, by in on)
            if listed and plain and _fits(listed, start):
                self._listed[on, start] = listed
            self._bytes += sum(array.nbytes for each in made.values() for array in each.values())
            if self._bytes > _MOST_BYTES:
                self._made, self._bytes = {}, 0
            self._made[on, start] = made
        return made


def _fits(listed: Mapping[str, Array], start: int) -> bool:
    rows = sum(values.shape[1] for values in listed.values())
    return start < max(_FEWEST_ITERATIONS, _MOST_LISTED // rows)


@dataclass(frozen=True, eq=False)
class Provided:
    """A variable whose provider adds listings or notes to the outputs."""

    variable: str
    scenario: str
    """Empty for the model's own."""
    table: Table
    drawer: Drawer | None


class Stated(Joint):
    """One part of a provider's `Draws`. Where there are several, each adds its own change."""

    def __init__(self, *place: Any, drawer: Drawer, part: str, **joint: Any) -> None:
        super().__init__(*place, **joint)
        self.drawer, self.part = drawer, part

    def values(self, sites: DistinctDraws, noise: Noise, scope: Scope) -> Array:
        assert scope.draws
        scales, strata = noise.scales.get(self.source.name), self.table.strata
        if scales and strata and strata.of_key is None:
            # The strata cannot be told apart in its draws, so the larger sample is taken as normal.
            return super().values(sites, noise, scope)
        changes = self.drawer.changes(self.part, self.column, noise, scope.draws.active)
        if scales and strata and strata.of_key is not None:
            changes = changes * np.take(scales, strata.of_key)
        rows = np.minimum(np.atleast_2d(self.rows(scope)), changes.shape[1] - 1)
        mean = self.mean(scope)
        drawn = mean + np.take_along_axis(changes, rows, axis=1)
        # A change that takes all of a value must leave 0, and not a rounding error below it.
        return np.where(np.abs(drawn) < 1e-12 * np.abs(mean), 0.0, drawn)
