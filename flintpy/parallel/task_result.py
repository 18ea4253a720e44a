"""What happens around a task, wherever it runs."""

from collections.abc import Callable
from typing import Any, NamedTuple

from flintpy.compiler.program import Program
from flintpy.engine.batching import keep_freed_memory
from flintpy.errors import InputError, collect_warnings

Run = Callable[[Program, Any], Any]


class TaskResult(NamedTuple):
    result: Any
    warnings: list[str]
    fault: Exception | None = None
    """Raised when the task's turn comes, so that a run reports the same fault on any workers."""


Take = Callable[[TaskResult], None]


class WorkersLost(RuntimeError):
    """The processes or the cluster failed, through no fault of the model."""


def attend(run: Run, program: Program, task: object) -> TaskResult:
    keep_freed_memory()
    with collect_warnings() as warnings:
        try:
            return TaskResult(run(program, task), warnings)
        except InputError as fault:
            return TaskResult(None, warnings, fault)
