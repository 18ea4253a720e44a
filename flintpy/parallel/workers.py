"""Run a stage's tasks here, on every core or on a cluster, and take their results in order."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, Generic, Protocol, Self, TypeVar

from flintpy.errors import warn
from flintpy.parallel.checkpoint import Checkpoints, Codec, Position
from flintpy.parallel.processes import Processes
from flintpy.parallel.task_result import Job, Run, Take, TaskResult, perform

if TYPE_CHECKING:
    from distributed import Client

    from flintpy.parallel.cluster import Cluster

T = TypeVar("T")
R = TypeVar("R")
S = TypeVar("S")
T_co = TypeVar("T_co", covariant=True)

START_SECONDS = 0.7
"""Roughly what it takes to start worker processes."""
THREADS = 2
"""More mostly wait for Python's lock."""
THREAD_GAIN = 1.4
_THREAD_SECONDS = 0.5, 8.0
"""Past this, processes have made up for starting and for importing the readers."""
_SECONDS_A_BYTE = 1e-8
_FEWEST_BUNDLES = 128
_MOST_IN_A_BUNDLE = 16
"""Fixed, like the count above, since the last bits of a sum depend on its order."""

Progress = Callable[[str, int, int], None]
"""Told a stage's name, how many of its tasks are done, and how many there are."""


class Counted(Protocol[T_co]):
    """A list, or something that makes its items only when they are wanted."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[T_co]: ...


@dataclass(frozen=True)
class Stage(Generic[T, R, S]):
    """Tasks whose results are merged into one state, always in the tasks' order."""

    name: str
    run: Callable[[Any, T], R]
    tasks: Counted[T]
    merge: Callable[[S, R], None]
    seconds: float
    """Roughly how long it would take on one core."""
    codec: Codec[S] | None = None
    """How to checkpoint the state. Without it, a resumed run does the stage again."""
    result_bytes: float = 0.0
    """Roughly, of all its results. Sending them back can cost more than processes gain."""
    thread_safe: bool = False
    join: Callable[[Any, Iterable[R]], R] | None = None
    """Makes one result of several. If tasks are very many, the workers then do most merging."""


class Workers:
    def __init__(
        self,
        job: Job,
        count: int | None = None,
        progress: Progress | None = None,
        client: Client | str | None = None,
        checkpoints: Checkpoints | None = None,
    ) -> None:
        """With no `count`, a stage takes every core if it is large enough to gain from that."""
        self.job, self.count, self.progress = job, count, progress
        self._checkpoints = checkpoints
        self._processes: Processes | None = None
        self.cluster: Cluster | None = None
        if client is not None:
            from flintpy.parallel import cluster

            self.cluster = cluster.Cluster(job, client)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.rest()
        if self.cluster:
            self.cluster.close()

    def rest(self) -> None:
        """Free the memory of any local processes. A later stage may start others."""
        if self._processes:
            self._processes.close()
            self._processes = None

    def fold(self, stage: Stage[T, R, S], state: S) -> S:
        """The state with every result merged. From a checkpoint, it is another object."""
        at = Position(state)
        kept = None
        if self._checkpoints and stage.codec:
            kept = self._checkpoints.begin(stage.codec)
            at = kept.restored() or at
        total, together = len(stage.tasks), 1
        tasks: Iterator[object] = islice(stage.tasks, at.done, None)
        run: Run = stage.run
        if stage.join and (together := bundle_size(total)) > 1:
            tasks, run = _bundles(tasks, at.done, together), partial(_joined, run, stage.join)

        def take(answer: TaskResult) -> None:
            at.warnings.update(dict.fromkeys(answer.warnings))
            if answer.fault:
                raise answer.fault
            at.whole = False
            stage.merge(at.state, answer.result)
            at.done = min((at.done // together + 1) * together, total)
            at.whole = True
            if kept:
                kept.save_if_due(at)
            if self.progress:
                self.progress(stage.name, at.done, total)

        if self.progress:
            self.progress(stage.name, at.done, total)
        try:
            bundles = -(-total // together)
            first = at.done // together if at.done < total else bundles
            self._run(stage, run, tasks, range(first, bundles), take)
        finally:
            if kept:
                kept.end(at, finished=at.done == total)
            for message in at.warnings:
                warn(message)
        return at.state

    def _run(
        self, stage: Stage[T, R, S], run: Run, tasks: Iterator[object], numbers: range, take: Take
    ) -> None:
        first, total = numbers.start, numbers.stop
        if self.cluster:
            self.cluster.run(run, tasks, take)
            return
        each, start, done = stage.seconds / max(total, 1), time.monotonic(), 0
        here = partial(perform, run, self.job)
        with ThreadPoolExecutor(THREADS) as threads:  # it starts none until it is used
            while left := total - first - done:
                if done == 1:
                    start = time.monotonic()  # the first task also pays for imports
                elif done and (spent := time.monotonic() - start) > 0.2:
                    each = spent / (done - 1)
                size = stage.result_bytes * left / total
                if stage.thread_safe and self.takes_threads(left * each):
                    answers = threads.map(here, islice(tasks, 8 * THREADS if done else 1))
                elif (count := self.count_for(left, left * each, size)) > 1:
                    self._started(count).run(run, tasks, take)
                    return
                else:
                    answers = map(here, islice(tasks, 1))
                for answer in answers:
                    take(answer)
                    done += 1

    def takes_threads(self, seconds: float) -> bool:
        """For a thread-safe stage of this length. Threads gain less, but cost nothing to start."""
        free = not (self.count or self.cluster or self._processes)
        return free and _THREAD_SECONDS[0] < seconds < _THREAD_SECONDS[1]

    def count_for(self, tasks: int, seconds: float, result_bytes: float = 0.0) -> int:
        """How many processes would share these tasks, which take `seconds` on one core."""
        if self.cluster:
            return min(self.cluster.count, tasks)
        if tasks == 1 or self.count:
            return min(self.count or 1, tasks)
        running = self._processes.count if self._processes else 1
        if seconds < 3 * START_SECONDS + result_bytes * _SECONDS_A_BYTE:
            return running
        from loky import cpu_count

        return max(running, min(int(cpu_count()), tasks, math.ceil(seconds / START_SECONDS)))

    def _started(self, count: int) -> Processes:
        if self._processes and self._processes.count < count:
            self.rest()
        self._processes = self._processes or Processes(self.job, count)
        return self._processes


def bundle_size(tasks: int) -> int:
    return min(max(tasks // _FEWEST_BUNDLES, 1), _MOST_IN_A_BUNDLE)


def _bundles(tasks: Iterator[object], done: int, size: int) -> Iterator[list[object]]:
    while bundle := list(islice(tasks, size - done % size)):
        done += len(bundle)
        yield bundle


def _joined(run: Run, join: Callable[[Any, Iterable[R]], R], job: Job, tasks: list[object]) -> R:
    return join(job, (run(job, task) for task in tasks))
