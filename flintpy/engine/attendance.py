"""What happens around a task, wherever it runs."""

from collections.abc import Callable
from typing import Any, NamedTuple

from flintpy.engine.batches import keep_freed_memory
from flintpy.errors import InputError, collect_warnings
from flintpy.model.program import Program

Run = Callable[[Program, Any], Any]


class Answer(NamedTuple):
    result: Any
    warnings: list[str]
    fault: Exception | None = None
    """Raised when the task's turn comes, so that a run reports the same fault on any workers."""


Take = Callable[[Answer], None]


class WorkersLost(RuntimeError):
    """The processes or the cluster failed, through no fault of the model."""


def attend(run: Run, program: Program, task: object) -> Answer:
    keep_freed_memory()
    with collect_warnings() as warnings:
        try:
            return Answer(run(program, task), warnings)
        except InputError as fault:
            return Answer(None, warnings, fault)
