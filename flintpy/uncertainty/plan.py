"""Which draws a run takes. Every method is the one engine with another plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from flintpy.arrays import Index
from flintpy.uncertainty.interceptor import Interceptor
from flintpy.uncertainty.noise import Noise
from flintpy.uncertainty.scores import Calibrated, GivenNoise, PosteriorNoise, Scores


@dataclass(frozen=True)
class Plan:
    """`count` rows, of which row r takes iteration `first + r` of each active source."""

    count: int
    active: frozenset[str]
    first: int = 0
    offsets: Mapping[str, int] = field(default_factory=dict)
    """Added to the iteration of some sources, to give them other draws than the rest."""

    def noise(self, seeded: Calibrated, rows: range) -> Noise:
        iterations = range(self.first + rows.start, self.first + rows.stop)
        if seeded.posterior:
            return PosteriorNoise(seeded, iterations, self.offsets, scores=seeded.posterior.scores)
        return Noise(seeded, iterations, self.offsets)

    def interceptor(self, seeded: Calibrated, rows: range) -> Interceptor:
        return Interceptor(self.active, self.noise(seeded, rows))

    def identity(self) -> tuple[str, dict[str, object]]:
        """What a checkpoint knows the plan by. Stored checkpoints fix these words."""
        own = {"count": self.count, "active": self.active, "first": self.first}
        return "Plan", {**own, "offsets": dict(sorted(self.offsets.items(), key=repr))}


@dataclass(frozen=True)
class Scored(Plan):
    """Row r takes set r of `scores`. A row that the model refuses has no likelihood."""

    scores: Scores = field(kw_only=True)

    def noise(self, seeded: Calibrated, rows: range) -> Noise:
        return GivenNoise(seeded, rows, {}, scores=self.scores)

    def only(self, sets: Index) -> Scored:
        return replace(self, count=len(sets), scores=self.scores.only(sets))


@dataclass(frozen=True)
class Shrunk(Plan):
    """As if some samples had more units."""

    scales: Mapping[str, tuple[float, ...]] = field(kw_only=True)

    def noise(self, seeded: Calibrated, rows: range) -> Noise:
        return replace(super().noise(seeded, rows), scales=self.scales)

    def identity(self) -> tuple[str, dict[str, object]]:
        return "Shrunk", super().identity()[1] | {"scales": dict(sorted(self.scales.items()))}


CENTRAL = Plan(1, frozenset())
"""The run with no value replaced."""
