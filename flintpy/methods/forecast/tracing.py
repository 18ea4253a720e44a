"""What `check` says of the compiled back end, from a trace of a few units."""

from collections.abc import Iterator, Sequence
from itertools import product

from flintpy.compiler.program import Program
from flintpy.engine.batch import Obstacle
from flintpy.engine.batching import Work, simulate
from flintpy.engine.recorders.ledger import Ledger, LedgerRecorder
from flintpy.land.survey import Survey
from flintpy.orchestrator.backends import Choice
from flintpy.orchestrator.capacity import spread
from flintpy.orchestrator.tasks import units_of
from flintpy.uncertainty.plan import Plan

_UNITS, _ROWS = 256, 64


def backend_lines(
    program: Program, survey: Survey, plans: Sequence[Plan], choice: Choice
) -> Iterator[str]:
    """A user's own module is tried even for a small run, since the next may be large."""
    yield f"back end: {survey.backend}"
    kinds = {module.kind for scenario in program.scenarios for module in scenario.modules}
    foreign = any(not kind.__module__.startswith("flintpy.") for kind in kinds)
    if survey.backend == "numpy" and not (foreign and choice == "auto"):
        return
    for module, reason, fatal in dict.fromkeys(_obstacles(program, survey, plans)):
        subject = f"the module `{module}`" if module else "a category, an event or the spin-up"
        if fatal:
            yield f"{subject} cannot be traced ({reason}), so the model runs on NumPy"
        elif module:
            yield f"{subject} cannot be traced in full ({reason}), so that part runs on NumPy"


def _obstacles(program: Program, survey: Survey, plans: Sequence[Plan]) -> Iterator[Obstacle]:
    assert program.time
    units = spread(survey.units or units_of(program, survey.chunks[:1]), _UNITS)
    for scenario, plan in product(program.scenarios, plans):
        rows = range(min(plan.count, _ROWS))
        work = Work(program, scenario, units, survey.mapped, plan, rows, backend="compiled")
        found = simulate(work, LedgerRecorder(Ledger(program.time.years, rows)))
        # Beside iterations, it matters little what the engine itself needs of the central run.
        yield from (own for own in found if own.module or plan is plans[-1])
