"""Which draws a run takes. Every method is the one engine with another plan."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from flintpy.uncertainty.interceptor import Interceptor
from flintpy.uncertainty.noise import Noise, Seeded


@dataclass(frozen=True)
class Plan:
    """`count` rows, of which row r takes iteration `first + r` of each active source."""

    count: int
    active: frozenset[str]
    first: int = 0
    offsets: Mapping[str, int] = field(default_factory=dict)
    """Added to the iteration of some sources, to give them other draws than the rest."""

    def noise(self, seeded: Seeded, rows: range) -> Noise:
        return Noise(seeded, range(self.first + rows.start, self.first + rows.stop), self.offsets)

    def interceptor(self, seeded: Seeded, rows: range) -> Interceptor:
        return Interceptor(self.active, self.noise(seeded, rows))

    def identity(self) -> tuple[str, dict[str, object]]:
        """What a checkpoint knows the plan by. Stored checkpoints fix these words."""
        own = {"count": self.count, "active": self.active, "first": self.first}
        return "Plan", {**own, "offsets": dict(sorted(self.offsets.items(), key=repr))}


CENTRAL = Plan(1, frozenset())
"""The run with no value replaced."""
