"""Run tasks with Dask, here or in a process on every core, and take their results in order."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from types import TracebackType
from typing import Any, Generic, Self, TypeVar

from flintpy.errors import collect_warnings, warn
from flintpy.model.program import Program

T = TypeVar("T")
R = TypeVar("R")
S = TypeVar("S")

_WAVE = 1024
"""Tasks in one Dask graph."""
_WORTH_PROCESSES = 2.0
"""Seconds of work, below which starting processes costs more than it saves."""

Progress = Callable[[str, int, int], None]
"""Told a stage's name, how many of its tasks are done, and how many there are."""


@dataclass(frozen=True)
class Stage(Generic[T, R, S]):
    """Tasks whose results are merged into one state, always in the tasks' order."""

    name: str
    run: Callable[[Program, T], R]
    tasks: Sequence[T]
    merge: Callable[[S, R], None]
    seconds: float
    """Roughly how long it would take on one core."""


class Workers:
    def __init__(
        self, program: Program, count: int | None = None, progress: Progress | None = None
    ) -> None:
        """With no `count`, a stage takes every core if it is large enough to gain from that."""
        self.program, self.count, self.progress = program, count, progress
        self._pool: Any = None
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        if self._pool:
            self._pool.shutdown(wait=True, kill_workers=True)
        if self._folder:
            self._folder.cleanup()

    def fold(self, stage: Stage[T, R, S], state: S) -> S:
        done = 0
        heard: dict[str, None] = {}

        def take(_: None, outcome: tuple[R, list[str]]) -> None:
            nonlocal done
            stage.merge(state, outcome[0])
            heard.update(dict.fromkeys(outcome[1]))
            done += 1
            if self.progress:
                self.progress(stage.name, done, len(stage.tasks))

        if self.progress:
            self.progress(stage.name, 0, len(stage.tasks))
        for start in range(0, len(stage.tasks), _WAVE):
            self._wave(stage, stage.tasks[start : start + _WAVE], take)
        for message in heard:
            warn(message)
        return state

    def _wave(self, stage: Stage[T, R, S], tasks: Sequence[T], take: Callable[..., None]) -> None:
        from dask.local import get_async, get_sync

        processes = self._processes(stage)
        run = partial(_attend, stage.run, self.program)
        if processes > 1:
            run = partial(self._in_a_process, self._started(processes), stage.run)
        graph: dict[Any, Any] = {("merge", -1): None}
        for number, task in enumerate(tasks):
            graph["task", number] = (partial(run, task),)
            graph["merge", number] = (take, ("merge", number - 1), ("task", number))
        last = ("merge", len(tasks) - 1)
        if processes == 1:
            get_sync(graph, last)
            return
        # Dask's threads only wait for the processes, so that results are merged here.
        threads = ThreadPoolExecutor(processes + 1)
        try:
            get_async(threads.submit, processes + 1, graph, last)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def _processes(self, stage: Stage[T, R, S]) -> int:
        if len(stage.tasks) == 1 or (
            self.count is None and not self._pool and stage.seconds < _WORTH_PROCESSES
        ):
            return 1
        from loky import cpu_count

        return self.count or int(cpu_count())

    def _started(self, processes: int) -> Executor:
        if self._pool is None:
            import cloudpickle
            from loky import ProcessPoolExecutor

            self._folder = tempfile.TemporaryDirectory(prefix="flintpy-")
            Path(self._folder.name, "program").write_bytes(cloudpickle.dumps(self.program))
            self._pool = ProcessPoolExecutor(processes, env={"OPENBLAS_NUM_THREADS": "1"})
        pool: Executor = self._pool
        return pool

    def _in_a_process(
        self, pool: Executor, run: Callable[[Program, T], R], task: T
    ) -> tuple[R, list[str]]:
        assert self._folder
        return pool.submit(_attend_from_file, run, self._folder.name, task).result()


def _attend(run: Callable[[Program, T], R], program: Program, task: T) -> tuple[R, list[str]]:
    with collect_warnings() as warnings:
        return run(program, task), warnings


def _attend_from_file(run: Callable[[Program, T], R], folder: str, task: T) -> tuple[R, list[str]]:
    return _attend(run, _program_in(folder), task)


@lru_cache(maxsize=1)
def _program_in(folder: str) -> Program:
    program: Program = pickle.loads(Path(folder, "program").read_bytes())
    return program
