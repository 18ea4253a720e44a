import pytest
from long_runs import LongRun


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
