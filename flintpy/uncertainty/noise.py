"""The random numbers of some rows of a plan. A source turns them into its values."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.draws.keys import Keys, stream, uniforms
from flintpy.draws.sobol import Dimensions
from flintpy.expressions.scope import Scope


class Seeded(Protocol):
    """What a program fixes of its random numbers."""

    @property
    def seed(self) -> int: ...

    @property
    def mixing(self) -> Mapping[str, Mapping[str, float]]:
        """For each correlated source, its weights on the independent normals of its set."""

    @property
    def sobol(self) -> Dimensions | None: ...


@dataclass(eq=False)
class Noise:
    """Arrays are (iteration, key)."""

    seeded: Seeded
    rows: range
    """The iterations, before any offset."""
    offsets: Mapping[str, int]
    fields: FieldCache | None = None
    scales: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """For a sample that is taken to have grown: what multiplies each stratum's deviations."""

    def iterations(self, source: str) -> Index:
        return np.arange(self.rows.start, self.rows.stop) + self.offsets.get(source, 0)

    def is_given(self, source: str) -> bool:
        """Whether its normal numbers are set by a calibration. They may lie far out in a tail."""
        return False

    def uniforms(self, source: str, keys: Keys) -> Array:
        own, sobol = stream(self.seeded.seed, source), self.seeded.sobol
        # An offset asks for independent draws, which later points of one sequence are not.
        if sobol and source in sobol.keys and not self.offsets.get(source):
            return sobol.uniforms(source, own, keys, self.iterations(source))
        return uniforms(own, keys, self.iterations(source))

    def normals(self, source: str, keys: Keys) -> Array:
        from scipy.special import ndtri

        u = self.uniforms(source, keys)
        ndtri(u, out=u)
        return u

    def correlated(self, source: str, normals: Callable[[str], Array]) -> Array:
        """A source's normal numbers, from the independent ones of each source in its set."""
        weights = self.seeded.mixing.get(source, {source: 1.0})
        return np.asarray(sum(weight * normals(other) for other, weight in weights.items()))


@dataclass(eq=False)
class FieldCache:
    """Spatially correlated noise for all of a task's cells at once, since each halo costs much."""

    scope: Scope
    noise: Noise
    made: dict[tuple[object, ...], tuple[Index, Array]] = field(default_factory=dict)
    """For each field, its cells in order, and their noise."""
