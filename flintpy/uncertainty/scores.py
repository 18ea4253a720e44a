"""Noise that is given, not hashed: the sets that a calibration tries, and those that it keeps.

Every source turns a standard normal number, its *score*, into a value. So on the scores the prior
is N(0, I) whatever the distributions, and a posterior is a table of scores.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.draws.keys import Keys, keys_of, stream, uniforms
from flintpy.errors import warn
from flintpy.expressions.scope import Scope, Value
from flintpy.uncertainty.interceptor import Interceptor
from flintpy.uncertainty.kinds import Joint
from flintpy.uncertainty.noise import Noise, Seeded
from flintpy.uncertainty.sources import SourceNode


class Dimension(NamedTuple):
    """One independent random number of an iteration."""

    source: str
    key: int


@dataclass(frozen=True, eq=False)
class Scores:
    dimensions: Sequence[Dimension]
    values: Array
    """As (set, dimension)."""

    @cached_property
    def by_source(self) -> Mapping[str, Mapping[int, int]]:
        found: dict[str, dict[int, int]] = {}
        for column, (source, key) in enumerate(self.dimensions):
            found.setdefault(source, {})[key] = column
        return found

    def columns(self, source: str, keys: Keys) -> Index:
        """-1 for a key that has no score."""
        own = self.by_source.get(source, {})
        return np.array([own.get(key, -1) for key in keys.tolist()], np.intp)

    def only(self, sets: Index) -> Scores:
        return replace(self, values=self.values[sets])


@dataclass(frozen=True, eq=False)
class Posterior:
    """A calibration, as a later run takes it."""

    folder: str
    """As the model spells it."""
    scores: Scores
    sources: frozenset[str]
    """Those that it moves: the calibrated ones, and any that are correlated with them."""
    fitted: frozenset[int]
    """A mark of each observation that it was fitted to."""


class Calibrated(Seeded, Protocol):
    @property
    def posterior(self) -> Posterior | None: ...


@dataclass(eq=False)
class GivenNoise(Noise):
    """Row r takes set r. What has no score takes 0, its prior's median."""

    scores: Scores = field(kw_only=True)

    def is_given(self, source: str) -> bool:
        return source in self.scores.by_source

    def normals(self, source: str, keys: Keys) -> Array:
        if not self.is_given(source):
            return super().normals(source, keys)
        columns = self.scores.columns(source, keys)
        given = self.scores.values[self.sets(source)[:, None], columns]
        return (
            given if columns.min() >= 0 else np.where(columns < 0, self.rest(source, keys), given)
        )

    def uniforms(self, source: str, keys: Keys) -> Array:
        from scipy.special import ndtr

        if not self.is_given(source):
            return super().uniforms(source, keys)
        u: Array = ndtr(self.normals(source, keys))
        return np.clip(u, np.finfo(float).tiny, 1 - 2.0**-53)

    def sets(self, source: str) -> Index:
        return self.iterations(source)

    def rest(self, source: str, keys: Keys) -> Array:
        return np.zeros(1)


@dataclass(eq=False)
class PosteriorNoise(GivenNoise):
    """Each iteration takes one whole set, at random. What has no score keeps its prior."""

    def sets(self, source: str) -> Index:
        u = uniforms(stream(self.seeded.seed, "#posterior"), keys_of(), self.iterations(source))
        return (u[:, 0] * len(self.scores.values)).astype(np.intp)

    def rest(self, source: str, keys: Keys) -> Array:
        from scipy.special import ndtri

        warn(
            f"the calibration has no posterior for some rows or keys of `{source}`, which no "
            "observation depended on, so those keep their prior and their central value"
        )
        return np.asarray(ndtri(Noise.uniforms(self, source, keys)))


class _Unseeded(NamedTuple):
    mixing: Mapping[str, Mapping[str, float]]
    seed: int = 0
    sobol: None = None


class _BestNoise(GivenNoise):
    def is_given(self, source: str) -> bool:
        return True


class Centre(Interceptor):
    """Moves central values to those of the one `best` set, wherever that has a score."""

    def __init__(self, best: Scores, mixing: Mapping[str, Mapping[str, float]]) -> None:
        seeded: Seeded = _Unseeded(mixing)
        super().__init__(frozenset(), _BestNoise(seeded, range(1), {}, scores=best))
        self.best = best

    def intercept(self, node: SourceNode, current: Array, scope: Scope) -> Value:
        moved, faults = super().intercept(node, current, scope)
        moved = np.where(self._scored(node, scope), moved, current)
        # A central value has no axis of iterations, and one that is the same everywhere has none.
        if moved.ndim == 2 and len(moved) == 1:
            moved = moved[0]
        return Value(moved.reshape(()) if moved.size == 1 and not current.ndim else moved, faults)

    def _scored(self, node: SourceNode, scope: Scope) -> Mask:
        if isinstance(node, Joint):
            return np.asarray(True)
        sites, name = node.sites(scope), node.source.name
        tied = self.noise.seeded.mixing.get(name, [name])
        last = np.max([self.best.columns(source, sites.keys) for source in tied], axis=0)
        return sites.by_unit(last) >= 0
