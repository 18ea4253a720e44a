"""Which back end simulates a run. The choice never depends on workers, timing or a cache."""

from typing import Literal

from flintpy.compiler.program import Program
from flintpy.engine.batching import Backend
from flintpy.orchestrator.tasks import steps_of_work

Choice = Literal["auto", "numpy", "compiled"]

_LEAST_WORK = 3e8
"""A few seconds of NumPy, which is what building the kernels may take."""
_LEAST_ELEMENTS = 1e5
"""Tracing a step costs as much as NumPy's own step for a tenth of these."""


def chosen(choice: Choice, program: Program, elements: float) -> Backend:
    """For this many units times rows."""
    if choice != "auto":
        return choice
    large = elements >= _LEAST_ELEMENTS and elements * steps_of_work(program) >= _LEAST_WORK
    return "compiled" if large else "numpy"
