"""Run tasks with Dask's local scheduler, in processes of this machine."""

from __future__ import annotations

import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice
from typing import Any

from flintpy.compiler.program import Program
from flintpy.errors import warn
from flintpy.parallel.task_result import Run, Take, TaskResult, WorkersLost, attend

_WAVE = 1024
"""Tasks in one Dask graph."""
_AHEAD = 3
"""Tasks for each process that may be begun before the oldest is merged."""
_ATTEMPTS = 3
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}

_pickled_program = b""


class Processes:
    def __init__(self, program: Program, count: int) -> None:
        import cloudpickle

        self.count, self._pickled = count, cloudpickle.dumps(program)
        self._start()

    def _start(self) -> None:
        from loky import ProcessPoolExecutor

        self._pool = ProcessPoolExecutor(
            self.count, initializer=_settle, initargs=(self._pickled, os.getpid()), env=_ONE_THREAD
        )
        with _deaf_to_ctrl_c():
            self._pool.submit(int)  # the first task starts the processes

    def close(self) -> None:
        self._pool.shutdown(wait=True, kill_workers=True)

    def run(self, run: Run, tasks: Iterable[object], take: Take) -> None:
        """Give `take` each task's answer, in order. Processes that die are replaced."""
        coming, deaths = iter(tasks), 0
        wave: list[object] = []

        def took(answer: TaskResult) -> None:
            nonlocal deaths
            take(answer)
            del wave[0]
            deaths = 0

        while wave := wave + list(islice(coming, _WAVE - len(wave))):
            try:
                self._wave(run, tuple(wave), took)
            except BrokenExecutor as error:
                if type(error).__name__ != "TerminatedWorkerError":
                    raise
                if (deaths := deaths + 1) == _ATTEMPTS:
                    raise WorkersLost(
                        f"a worker process died {_ATTEMPTS} times at the same point of the run. "
                        "If memory ran out, use fewer --workers or a smaller --chunk-size; "
                        "otherwise a module or a file's reader crashes"
                    ) from None
                warn("a worker process died, perhaps for lack of memory; its work was done again")
                self.close()
                self._start()

    def _wave(self, run: Run, tasks: Sequence[object], take: Take) -> None:
        from dask.local import get_async

        pool, window = self._pool, _AHEAD * self.count
        answers: dict[int, TaskResult] = {}

        # Dask's threads only wait for the processes. Answers are merged in the calling thread.
        def wait_for(number: int, *_: None) -> None:
            answers[number] = pool.submit(_attend, run, tasks[number]).result()

        def finished(key: tuple[str, int], *_: object) -> None:
            if key[0] == "turn":
                take(answers.pop(key[1]))

        graph: dict[Any, Any] = {("turn", -1): None}
        for number in range(len(tasks)):
            graph["task", number] = (partial(wait_for, number), ("turn", max(number - window, -1)))
            graph["turn", number] = (_nothing, ("turn", number - 1), ("task", number))
        threads = ThreadPoolExecutor(window + 1)
        try:
            get_async(
                threads.submit,
                window + 1,
                graph,
                ("turn", len(tasks) - 1),
                callbacks=[(None, None, None, finished, None)],
                chunksize=1,
            )
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


def _nothing(*_: None) -> None:
    """A task's turn comes when it is done and the one before has had its turn."""


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Processes started here never hear it, even while they import. Their parent ends them."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # its start would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _settle(pickled: bytes, parent: int) -> None:
    global _pickled_program
    _pickled_program = pickled
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot end its workers."""
    import psutil

    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    except psutil.NoSuchProcess:
        pass
    os._exit(1)


def _attend(run: Run, task: object) -> TaskResult:
    return attend(run, _program(), task)


@cache
def _program() -> Program:
    program: Program = pickle.loads(_pickled_program)
    return program
