"""Which draws a run takes. Every method is the one engine with another plan."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from flintpy.compiler.program import Program
from flintpy.uncertainty.interceptor import Interceptor


@dataclass(frozen=True)
class Plan:
    """`count` rows, of which row r takes iteration `first + r` of each active source."""

    count: int
    active: frozenset[str]
    first: int = 0
    offsets: Mapping[str, int] = field(default_factory=dict)
    """Added to the iteration of some sources, to give them other draws than the rest."""

    def interceptor(self, program: Program, rows: range) -> Interceptor:
        iterations = range(self.first + rows.start, self.first + rows.stop)
        return Interceptor(program, self.active, iterations, self.offsets)


CENTRAL = Plan(1, frozenset())
"""The run with no value replaced."""
