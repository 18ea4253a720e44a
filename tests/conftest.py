import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from long_runs import STOPPED_CLOCK, LongRun

from flintpy.orchestrator import backends
from flintpy.parallel import checkpoint, workers

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def stopped_clock():
    """On a slow machine, a run would start processes and write checkpoints that no test expects."""
    with pytest.MonkeyPatch.context() as patch:
        for module in checkpoint, workers:
            patch.setattr(module, "time", STOPPED_CLOCK)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of cases and public data that lies beside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        reason = "needs the cases and data in ../shared"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture
def long_run(tmp_path):
    return LongRun(tmp_path)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The long run, done in one process."""
    run = LongRun(tmp_path_factory.mktemp("undisturbed"))
    code, output = run.here("--workers", 1)
    assert code == 0, output
    assert len(run.tables()) >= 5
    return run


@pytest.fixture(scope="session", autouse=True)
def kernels_apart(tmp_path_factory):
    """No test reads or fills the user's own cache of kernels."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        if os.environ.get("ALL_COMPILED"):
            patch.setattr(backends, "_LEAST_WORK", 0)
            patch.setattr(backends, "_LEAST_ELEMENTS", 0)
        yield
