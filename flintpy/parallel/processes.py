"""Run tasks in processes of this machine."""

from __future__ import annotations

import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, wait
from contextlib import contextmanager
from functools import cache
from itertools import chain

from flintpy.errors import warn
from flintpy.parallel.task_result import Job, Run, Take, TaskResult, WorkersLost, in_order, perform

_ATTEMPTS = 3
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}

_pickled_job = b""


class Processes:
    def __init__(self, job: Job, count: int) -> None:
        import cloudpickle

        self.count, self._pickled = count, cloudpickle.dumps(job)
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
        begun: deque[object] = deque()

        def begin(task: object) -> Future[TaskResult]:
            begun.append(task)
            future: Future[TaskResult] = self._pool.submit(_perform, run, task)
            return future

        while True:
            try:
                for future in in_order(coming, begin, deque(), lambda: self.count):
                    take(_awaited(future))
                    begun.popleft()
                    deaths = 0
                return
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
                coming, begun = chain(begun, coming), deque()


def _awaited(future: Future[TaskResult]) -> TaskResult:
    """In short waits, since a signal that another thread received cannot end a long one."""
    while not wait([future], timeout=0.2).done:
        pass
    return future.result()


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
    from loky import process_executor

    global _pickled_job
    _pickled_job = pickled
    # loky takes a worker that grows by 300 MB for leaky, and starts it again without its caches.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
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


def _perform(run: Run, task: object) -> TaskResult:
    return perform(run, _job(), task)


@cache
def _job() -> Job:
    job: Job = pickle.loads(_pickled_job)
    return job
