"""Run tasks on a dask.distributed cluster."""

from __future__ import annotations

import asyncio
import hashlib
import pickle
import threading
import time
import traceback
import uuid
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker, Security, WorkerPlugin, get_worker
from distributed.comm.core import connect
from threadpoolctl import threadpool_limits

from flintpy import __version__
from flintpy.errors import InputError, listing, warn
from flintpy.files import digests
from flintpy.parallel.payload import Payload, other_version
from flintpy.parallel.task_result import Job, Run, Take, TaskResult, WorkersLost, in_order, perform

ANSWER_SECONDS = 15.0
"""For a scheduler to answer at the start. During a run it has four times as long."""
WORKER_SECONDS = 30.0
"""For the first worker to join. If all are lost during a run, one has four times as long."""
_LOOK_SECONDS = 1.0


class Cluster:
    def __init__(self, job: Job, client: Client | str) -> None:
        """Connect, check the workers and send them the job. A given client is left open."""
        if not isinstance(client, Client | str):
            raise InputError(f"`client` must be a distributed.Client, not {client!r}")
        self._own = isinstance(client, str)
        self._client = _connect(client) if isinstance(client, str) else client
        self._name, self._failed = f"flintpy-{uuid.uuid4().hex}", False
        self.count = 0
        """The threads of all workers."""
        try:
            if self._client.status != "running" or self._client.asynchronous:
                raise InputError("`client` is closed or asynchronous; make a new, plain Client")
            self._address = getattr(self._client.scheduler, "address", "")
            with self._failures_explained():
                self._await_workers(WORKER_SECONDS)
                self._prepare(job)
        except BaseException:
            self.close()
            raise

    def _prepare(self, job: Job) -> None:
        def version() -> str | None:  # nested, so that it is sent whole
            try:
                import flintpy
            except ImportError:
                return None
            return flintpy.__version__

        client = self._client
        versions = client.run(version, on_error="ignore")
        faults = {
            f"the worker {worker}": [other_version(found, __version__)]
            for worker, found in versions.items()
            if found != __version__
        }
        # Some schedulers are set to run no code. The graphs would then say what they lack.
        with suppress(RuntimeError, ValueError):
            if (found := client.run_on_scheduler(version)) != __version__:
                faults[f"the scheduler {self._address}"] = [other_version(found, __version__)]
        _refuse(faults)
        self._digest(job.worker_files)
        client.register_plugin(_Delivery(Payload.of(job)), name=self._name)
        checks = {
            worker: client.submit(_faults, self._name, workers=[worker], pure=False)
            for worker in versions
        }
        _refuse({f"the worker {at}": self._result(check, at) or [] for at, check in checks.items()})

    def _digest(self, paths: Iterable[Path]) -> None:
        """The workers share the reading. What they see only as a copy is left to this machine."""
        files = [*map(digests.version, digests.large_files(paths))]
        futures = self._client.map(_digest_if_same, [*map(pickle.dumps, files)], pure=False)
        for file, future in zip(files, futures, strict=True):
            if found := self._result(future):
                digests.remember(file, found)

    def close(self) -> None:
        client = self._client
        with suppress(Exception):  # nothing here may hide why the run ended
            if client.status == "running" and not self._failed:
                self._ask("unregister_worker_plugin", ANSWER_SECONDS, name=self._name)
        with suppress(Exception):
            if self._own:
                client.close(timeout=2)

    def run(self, run: Run, tasks: Iterable[object], take: Take) -> None:
        """Give `take` each task's answer, in order. Dask runs a lost worker's tasks again."""
        stage, looked = uuid.uuid4().hex, time.monotonic()
        window: deque[Future[bytes]] = deque()

        def begin(numbered: tuple[int, object]) -> Future[bytes]:
            # As bytes, so that Dask does not search or convert what is inside.
            turn, work = numbered[0], cloudpickle.dumps((run, numbered[1]))
            with self._failures_explained():
                key = f"flintpy-{stage}-{turn}"
                return self._client.submit(_perform, self._name, work, key=key, priority=-turn)

        try:
            for future in in_order(enumerate(tasks), begin, window, lambda: self.count):
                with self._failures_explained():
                    answer = self._result(future)
                    if time.monotonic() - looked > _LOOK_SECONDS:
                        self._await_workers(4 * WORKER_SECONDS)
                        looked = time.monotonic()
                future.release()
                take(pickle.loads(answer))
        finally:
            for future in window:
                future.release()

    def _result(self, future: Future[Any], worker: str | None = None) -> Any:
        """None if the task is bound to a worker that has left."""
        patience = _LOOK_SECONDS
        while True:
            try:
                return future.result(patience)
            except TimeoutError:
                if future.done():  # a large answer on a slow network
                    patience *= 4
                if worker not in (None, *self._await_workers(4 * WORKER_SECONDS)):
                    return None

    def _await_workers(self, seconds: float) -> list[str]:
        end, waiting = time.monotonic() + seconds, None
        while not (threads := self._ask("ncores", 4 * ANSWER_SECONDS)):
            if waiting is None:  # an adaptive cluster starts a worker only for a task
                waiting = self._client.submit(int, pure=False)
            if time.monotonic() > end:
                raise WorkersLost(
                    f"the scheduler {self._address} has had no worker for {seconds:g} s; start "
                    f"some with `dask worker {self._address}`, or wait until those in a queue run"
                )
            time.sleep(0.2)
        self.count = sum(threads.values())
        if self.count > 2 * len(threads):
            warn(
                "the cluster's workers have several threads each, and these gain little; start "
                "them with `--nthreads 1` and a process for each core"
            )
        return list(threads)

    def _ask(self, question: str, seconds: float, **arguments: object) -> Any:
        client = self._client
        if client.status != "running" or client.scheduler is None:
            raise ConnectionError
        return client.sync(
            getattr(client.scheduler, question), callback_timeout=seconds, **arguments
        )

    @contextmanager
    def _failures_explained(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker:
            raise WorkersLost(
                "several workers died on the same task. If memory ran out, give each more or use "
                "a smaller --chunk-size; otherwise a module or a file's reader crashes"
            ) from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            self._failed = True
            raise WorkersLost(
                f"the scheduler {self._address} stopped answering, or dropped the run's tasks; "
                "see its log, and start it again"
            ) from error


def _connect(address: str) -> Client:
    reason = "the address is empty"
    if address.strip():  # Dask would start a cluster of its own
        try:
            asyncio.run(_greet(address))
            return Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
        except Exception as error:
            reason = str(error).partition("\n")[0] or "it stays silent"
    raise InputError(
        f"no Dask scheduler answers at `{address}` ({reason}); give the address that "
        "`dask scheduler` prints, such as tcp://127.0.0.1:8786"
    )


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that is open but silent."""
    arguments = Security().get_connection_args("client")
    async with asyncio.timeout(ANSWER_SECONDS + 1):
        (await connect(address, timeout=ANSWER_SECONDS, **arguments)).abort()


def _refuse(faults: dict[str, list[str]]) -> None:
    """Each fault once, with all who have it."""
    owners: dict[str, list[str]] = {}
    for owner, own in sorted(faults.items()):
        for fault in own:
            owners.setdefault(fault, []).append(owner)
    if owners:
        raise InputError(*(f"{listing(who, 2)}: {fault}" for fault, who in owners.items()))


@cache
def _source_digest() -> str:
    """Installs from a clone share a version number, whatever their commit.

    It is kept, since a worker goes on with the code it has imported when the files are updated.
    """
    folders = [str(Path(__file__).parents[1])]
    for spec in filter(None, map(find_spec, ["flintpy.modules", "flintpy.providers"])):
        folders += spec.submodule_search_locations or []
    # As a set of texts, which neither a wheel's layout nor Windows' line ends change.
    texts = {file.read_text("utf-8") for each in folders for file in Path(each).rglob("[!.]*.py")}
    return hashlib.sha256("".join(sorted(texts)).encode()).hexdigest()


class _Delivery(WorkerPlugin):
    """The scheduler hands this to every worker, also to those that join or restart later."""

    def __init__(self, payload: Payload) -> None:
        self.payload, self.source = payload, _source_digest()

    def setup(self, worker: object) -> None:
        self._lock = threading.Lock()
        self._job: Job | None = None
        # Held throughout, or one thread that ends its task would lift the limit of another.
        self._limits = threadpool_limits(1)

    def teardown(self, worker: object) -> None:
        self._limits.restore_original_limits()

    def job(self) -> Job:
        with self._lock:
            self._job = self._job or self.payload.open()
            if _source_digest() != self.source:
                raise InputError(
                    f"has a flintpy {__version__} with other code than this run's, which may give "
                    "other figures; install the same one there, and start the worker again"
                )
            return self._job


def _digest_if_same(file: bytes) -> str | None:
    return digests.digest_if_same(pickle.loads(file))


def _job(name: str) -> Job:
    delivery: Any = get_worker().plugins.get(name)
    if delivery is None:
        raise InputError("did not receive the model; see its log")
    job: Job = delivery.job()
    return job


def _faults(name: str) -> list[str]:
    try:
        _job(name)
    except InputError as error:
        return list(error.args)
    return []


def _perform(name: str, work: bytes) -> bytes:
    if faults := _faults(name):
        fault = InputError(*(f"the worker {get_worker().address}: {text}" for text in faults))
        answer = TaskResult(None, [], fault)
    else:
        run, task = pickle.loads(work)
        try:
            answer = perform(run, _job(name), task)
        except OSError as error:  # raised by Dask, it would pass for a lost connection
            error.add_note(traceback.format_exc())
            answer = TaskResult(None, [], error)
    pickled: bytes = cloudpickle.dumps(answer)
    return pickled
