"""Some of a task's units in some of its rows, from which either back end makes its batches."""

from typing import Any, NamedTuple

from flintpy.compiler.program import Program, Scenario
from flintpy.engine.batch import Batch
from flintpy.engine.spin_up import spun_up
from flintpy.expressions.scope import Scope
from flintpy.land.units import Units
from flintpy.land.weights import MappedAreas
from flintpy.uncertainty.noise import FieldCache
from flintpy.uncertainty.plan import Plan


class Part(NamedTuple):
    program: Program
    scenario: Scenario
    task_units: Units
    mapped: MappedAreas
    plan: Plan
    rows: range
    block: range
    """Which of the task's units."""
    fields: FieldCache

    @property
    def span(self) -> slice:
        return slice(self.block.start, self.block.stop)

    def batch(self, units: Units, scope: Scope, kind: type[Batch] = Batch, **more: Any) -> Batch:
        """`units` are those of the block, and `scope` is theirs, without draws."""
        draws = self.plan.interceptor(self.program, self.rows)
        draws.noise.fields = self.fields
        place = self.program, self.scenario, units, self.span, self.rows
        return spun_up(kind(*place, scope.with_draws(draws), self.mapped, **more))
