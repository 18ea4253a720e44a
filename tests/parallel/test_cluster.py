"""A real scheduler and worker processes, all on loopback."""

import hashlib
import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest
from calibration_cases import calibrated, linear_keys
from distributed import Client, LocalCluster
from long_runs import CHUNK, PATIENCE, SAVE_ALWAYS, ending, finished, wait_until

import flintpy
from flintpy.compiler.compiler import compile_model
from flintpy.errors import InputError
from flintpy.files import digests
from flintpy.parallel import cluster
from flintpy.parallel.payload import Payload
from flintpy.parallel.task_result import WorkersLost

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.errors.InputWarning")

DASK = (sys.executable, "-m", "dask")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


IMPATIENT_ONCE_PAUSED = f"""\
import pathlib, sys, threading, time
from flintpy.parallel import cluster
cluster.ANSWER_SECONDS = cluster.WORKER_SECONDS = {PATIENCE}

def hurry():
    while not pathlib.Path(sys.argv[2]).with_name("paused").exists():
        time.sleep(0.02)
    cluster.ANSWER_SECONDS = 1
    pathlib.Path(sys.argv[2]).with_name("hurried").touch()

threading.Thread(target=hurry, daemon=True).start()
"""


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    for name in "ANSWER_SECONDS", "WORKER_SECONDS":
        monkeypatch.setattr(cluster, name, PATIENCE)


@contextmanager
def scheduler(folder):
    file = folder / "scheduler.json"
    command = (*DASK, "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file)
    with ending(*command, output=subprocess.DEVNULL) as process:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], process


def workers(address, count, folder):
    """Each has a nanny, which starts it again if it dies."""
    flags = ("--nworkers", count, "--nthreads", 1, "--local-directory", folder)
    return ending(*DASK, "worker", address, *LOOPBACK, *flags, output=subprocess.DEVNULL)


@pytest.fixture(scope="module")
def shared_client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with (
        scheduler(folder) as (address, _),
        workers(address, 2, folder),
        Client(address, timeout=PATIENCE, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(shared_client):
    shared_client.wait_for_workers(2, timeout=PATIENCE)
    return shared_client


@contextmanager
def patched_worker(client, module, name, make):
    """On one worker, replace a name with `make(its value)`."""

    def swap(undo):
        import importlib

        target = importlib.import_module(module)
        if undo:
            setattr(target, name, target.before_the_test)
        else:
            target.before_the_test = getattr(target, name)
            setattr(target, name, make(target.before_the_test))

    worker = min(client.nthreads())
    client.run(swap, False, workers=[worker])
    try:
        yield worker
    finally:
        client.run(swap, True, workers=[worker])


def test_a_cluster_gives_the_posterior_of_a_local_calibration(client):
    here, there = (calibrated(linear_keys(), iterations=100, client=own) for own in (None, client))
    assert there.posterior.equals(here.posterior)


def test_a_cluster_gives_the_bytes_of_a_local_run(client, long_run, undisturbed):
    code, output = long_run.here("--scheduler", client.scheduler.address)
    assert code == 0
    assert "a warning of the module" in output
    assert long_run.tables() == undisturbed.tables()


def test_a_client_gives_the_same_for_few_units_and_is_left_clean(client, long_run):
    long_run.raster("growth", long_run.growth.round(1))
    here = flintpy.run(long_run.model, chunk_size=CHUNK)
    there = flintpy.run(long_run.model, chunk_size=CHUNK, client=client)
    assert there.flux.to_csv() == here.flux.to_csv()
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert not [name for names in plugins.values() for name in names if "flintpy" in name]
    wait_until(lambda: not any(client.has_what().values()))


def test_a_worker_killed_midway_changes_no_byte(client, long_run, undisturbed):
    before = set(client.run(os.getpid).values())
    long_run.order("die once")
    assert long_run.here("--scheduler", client.scheduler.address)[0] == 0
    assert long_run.tables() == undisturbed.tables()
    client.wait_for_workers(2, timeout=PATIENCE)
    assert len(before - set(client.run(os.getpid).values())) == 1


def test_a_worker_that_cannot_see_a_file_is_named_before_any_work(client, long_run):
    def without_growth(stamp):
        return lambda path: stamp(path.with_name(path.name.replace("growth", "absent")))

    with patched_worker(client, "flintpy.parallel.payload", "stamp", without_growth) as worker:
        code, output = long_run.here("--scheduler", client.scheduler.address)
    assert code == 2
    assert f"the worker {worker}: cannot see {long_run.folder / 'growth.tif'}" in output
    assert not long_run.out.exists()
    assert not (long_run.folder / "batches").exists()


def test_a_worker_with_another_release_is_refused(client, long_run):
    with (
        patched_worker(client, "flintpy", "__version__", lambda _: "0.0.1"),
        pytest.raises(InputError, match=r"has flintpy 0\.0\.1, but this run needs"),
    ):
        flintpy.run(long_run.model, client=client)


def test_a_worker_with_other_code_under_the_same_version_is_refused(client, long_run):
    with (
        patched_worker(client, cluster.__name__, "_source_digest", lambda _: lambda: "older"),
        pytest.raises(InputError, match=r"with other code than this run's.*start the worker again"),
    ):
        flintpy.run(long_run.model, client=client)


def test_a_worker_that_lacks_the_users_module_is_refused(client, long_run, monkeypatch):
    monkeypatch.syspath_prepend(long_run.folder)
    (long_run.folder / "tripwire.py").rename(long_run.folder / "only_here.py")
    from only_here import Growth

    model = flintpy.Model(
        time={"start": 2001, "end": 2002},
        pools=["atmosphere", "trees"],
        modules=[{"module": Growth, "rate": 1}],
    )
    with pytest.raises(InputError, match="lacks the Python module `only_here`"):
        flintpy.run(model, client=client)


def test_a_copy_of_an_input_passes_only_if_its_content_is_the_same(long_run):
    parcel = Payload.of(compile_model(flintpy.Model.read(long_run.model)))
    os.utime(long_run.folder / "growth.tif", (0, 0))
    assert parcel.open().pools == ("atmosphere", "trees")
    long_run.raster("growth", long_run.growth[::-1])
    with pytest.raises(InputError, match=r"has another .*growth\.tif"):
        parcel.open()


def test_a_corrupt_block_on_a_worker_is_named(client, long_run):
    long_run.damage_a_block()
    with pytest.raises(InputError, match=r"growth\.tif cannot be read in rows"):
        flintpy.run(long_run.model, chunk_size=CHUNK, client=client)


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer_is_reported(long_run, listens, monkeypatch):
    monkeypatch.setattr(cluster, "ANSWER_SECONDS", 0.5)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listens:
            held.listen()
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        code, output = long_run.here("--scheduler", address)
    assert code == 2
    assert f"no Dask scheduler answers at `{address}`" in output
    assert not long_run.out.exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"client": " "}, "the address is empty"),
        ({"client": 4}, "must be a distributed.Client"),
        ({"client": " ", "workers": 2}, "one or the other"),
    ],
)
def test_what_names_no_cluster_is_refused(long_run, options, said):
    with pytest.raises(InputError, match=said):
        flintpy.run(long_run.model, **options)


def test_a_scheduler_without_workers_or_that_dies_ends_the_run(long_run, undisturbed, monkeypatch):
    with scheduler(long_run.folder) as (address, process):
        monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.2)
        with pytest.raises(WorkersLost, match="has had no worker"):
            flintpy.run(long_run.model, client=address)
        setup = SAVE_ALWAYS + IMPATIENT_ONCE_PAUSED
        with (
            workers(address, 1, long_run.folder),
            long_run.paused("--scheduler", address, setup=setup) as run,
        ):
            wait_until((long_run.folder / "hurried").exists)
            process.kill()
            code, output = finished(run)
    assert code == 1
    assert "stopped answering" in output
    assert not long_run.out.exists()
    code, output = long_run.here("--resume")
    assert "resuming from" in output
    assert long_run.tables() == undisturbed.tables()


def test_the_workers_read_large_inputs_for_their_digests(client, long_run, monkeypatch):
    monkeypatch.setattr(digests, "LARGE_BYTES", 100_000)
    path, read, digest = long_run.folder / "growth.tif", [], digests._of_file

    def watched(file):
        read.extend([file] * (digests.version(file) not in digests._known))
        return digest(file)

    monkeypatch.setattr(digests, "_of_file", watched)
    cluster.Cluster(compile_model(flintpy.Model.read(long_run.model)), client).close()
    assert digests.digest(path) == hashlib.sha256(path.read_bytes()).hexdigest()
    assert long_run.folder / "district.tif" in read
    assert path not in read


def test_an_adaptive_cluster_with_no_worker_starts_one():
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    modules = [{"module": "transfer", "src": "a", "sink": "b", "rate": 3}]
    model = flintpy.Model(time={"start": 2001, "end": 2001}, pools=["a", "b"], modules=modules)
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **loopback) as adaptive,
        Client(adaptive, set_as_default=False) as client,
    ):
        adaptive.adapt(minimum=0, maximum=1, interval="200ms")
        assert flintpy.run(model, client=client).flux["mean"].tolist() == pytest.approx([3])
