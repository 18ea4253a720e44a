"""What happens around a task, wherever it runs."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeVar

from flintpy.arrays import keep_freed_memory
from flintpy.errors import InputError, collect_warnings

T = TypeVar("T")
F = TypeVar("F")

AHEAD = 3
"""Tasks for each worker that may be begun before the oldest is merged."""


class Job(Protocol):
    """What all tasks share. It is sent to each worker once."""

    @property
    def worker_files(self) -> list[Path]: ...

    @property
    def worker_code(self) -> list[str]: ...

    def load(self) -> object: ...


Run = Callable[[Any, Any], Any]


class TaskResult(NamedTuple):
    result: Any
    warnings: list[str]
    fault: Exception | None = None
    """Raised when the task's turn comes, so that a run reports the same fault on any workers."""


Take = Callable[[TaskResult], None]


class WorkersLost(RuntimeError):
    """The processes or the cluster failed, through no fault of the model."""


def perform(run: Run, job: Job, task: object) -> TaskResult:
    keep_freed_memory()
    with collect_warnings() as warnings:
        try:
            return TaskResult(run(job, task), warnings)
        except InputError as fault:
            return TaskResult(None, warnings, fault)


def in_order(
    tasks: Iterator[T], begin: Callable[[T], F], window: deque[F], workers: Callable[[], int]
) -> Iterator[F]:
    """Keep the workers busy, and give the oldest begun task each time. `window` has them all."""
    while True:
        window.extend(map(begin, islice(tasks, max(AHEAD * workers() - len(window), 0))))
        if not window:
            return
        yield window[0]
        window.popleft()
