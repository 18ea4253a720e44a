import errno
import itertools
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from long_runs import CHUNK, LongRun, finished, invoke

from flintpy.api.opening import opened
from flintpy.errors import InputError
from flintpy.files.digests import digest_of
from flintpy.files.lock import locked
from flintpy.orchestrator.options import Options
from flintpy.parallel import checkpoint
from flintpy.uncertainty.plan import Plan


def stage(run, number):
    return run.folder / ".out.flintpy-checkpoint" / f"stage-{number}.npz"


@pytest.fixture(scope="module")
def wreck(tmp_path_factory):
    run = LongRun(tmp_path_factory.mktemp("wreck"))
    with run.paused("--workers", 2) as process:
        process.kill()
    return run.folder


@pytest.fixture
def killed(wreck, long_run):
    """A run that was killed midway, and whose folder has since been moved."""
    shutil.copytree(wreck, long_run.folder, dirs_exist_ok=True)
    (long_run.folder / "batches").write_text("")
    long_run.order("quiet")  # so any warning comes from the checkpoint
    return long_run


@pytest.fixture
def save_always(monkeypatch):
    for name in "INTERVAL_SECONDS", "LEAST_SECONDS", "WORK_A_SAVE":
        monkeypatch.setattr(checkpoint, name, 0)


def test_a_killed_run_resumes_to_the_same_bytes_with_less_work(killed, undisturbed):
    assert not killed.out.exists()
    killed.model.write_text("# A comment changes nothing.\n" + killed.model.read_text())
    code, output = killed.here("--resume")
    assert code == 0
    assert killed.tables() == undisturbed.tables()
    assert killed.batches < undisturbed.batches
    assert "a warning of the module" in output
    assert not killed.hidden()


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


CHANGES = {
    "the seed (then 1, now 2)": lambda run: ["--seed", 2],
    "the iterations (then 5, now 4)": lambda run: ["--iterations", 4],
    "the chunk size": lambda run: ["--chunk-size", 111],
    "the model": lambda run: edit(run.model, "factor: 1\n", "factor: 1.5\n"),
    "the input growth.tif": lambda run: run.raster("growth", run.growth[::-1]),
    "the input tripwire.py": lambda run: edit(
        run.folder / "tripwire.py", "self.rate", "2 * self.rate"
    ),
}


@pytest.mark.parametrize("named", CHANGES)
def test_resume_refuses_a_change_and_keeps_the_checkpoint(killed, named):
    before = stage(killed, 2).read_bytes()
    code, output = killed.here("--resume", *CHANGES[named](killed) or [])
    assert code == 2
    assert named in output
    assert stage(killed, 2).read_bytes() == before
    assert not killed.out.exists()


@pytest.mark.parametrize(
    ("key", "value", "said"), [("format", 99, "format 99"), ("cuts", "0", "cuts the work")]
)
def test_resume_refuses_another_format_or_other_cuts(killed, key, value, said):
    header, arrays = checkpoint.read(stage(killed, 2))
    del arrays["header"]
    checkpoint.write(stage(killed, 2), header | {key: value}, arrays)
    code, output = killed.here("--resume")
    assert code == 2
    assert said in output


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("damage", ["truncated", "changed"])
def test_a_damaged_checkpoint_is_done_again(killed, undisturbed, number, damage):
    data = bytearray(stage(killed, number).read_bytes())
    if damage == "truncated":
        del data[len(data) // 2 :]
    else:
        data[data.index(b"PK\x01\x02") - 1] ^= 1  # the last byte of the last array
    stage(killed, number).write_bytes(data)
    code, output = killed.here("--resume")
    assert code == 0
    assert "is damaged" in output
    assert killed.tables() == undisturbed.tables()


def test_without_resume_a_checkpoint_is_not_used(killed):
    killed.raster("growth", 2 * killed.growth)
    code, output = killed.here()
    assert code == 0
    assert "add --resume" in output
    central = pd.read_csv(killed.out / "flux_total.csv")["central"]
    assert np.allclose(central, 2 * killed.growth.sum(), rtol=1e-9)
    assert not killed.hidden()


def test_resume_with_no_checkpoint_starts_from_the_beginning(long_run, undisturbed):
    code, output = long_run.here("--resume")
    assert code == 0
    assert "no checkpoint" in output
    assert long_run.tables() == undisturbed.tables()


def test_a_survey_of_few_units_resumes_midway(long_run, save_always):
    long_run.raster("growth", long_run.growth.round(1))
    seen = []

    def stop(_, done, total):
        if done == 5:
            raise KeyboardInterrupt

    def survey(**options):
        with opened(long_run.model, Options(chunk_size=CHUNK, tell=print, **options)) as ready:
            return ready.survey()

    with pytest.raises(KeyboardInterrupt):
        survey(out=long_run.out, progress=stop)
    resumed = survey(out=long_run.out, resume=True, progress=lambda _, done, n: seen.append(done))
    whole = survey()
    assert seen == [5, 6, 7, 8, 9]
    assert (resumed.findings, resumed.chunks) == (whole.findings, whole.chunks)
    assert resumed.units.area_ha.tobytes() == whole.units.area_ha.tobytes()


def test_a_full_disk_keeps_the_earlier_tables_and_checkpoint(long_run, undisturbed):
    long_run.out.mkdir()
    (long_run.out / "flux.csv").write_text("earlier")
    with long_run.paused("--workers", 1) as process:
        import resource

        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (500, 500))
        (long_run.folder / "pause").unlink()
        code, output = finished(process)
    assert code == 2
    assert "cannot write the checkpoint" in output
    assert long_run.tables() == {"flux.csv": b"earlier"}
    code, output = long_run.here("--resume")
    assert "stage-2.npz, which holds" in output
    assert long_run.tables() == undisturbed.tables()


def test_a_short_run_writes_no_checkpoint(long_run, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(checkpoint, "write", refuse)
    code, output = long_run.here()
    assert code == 0
    assert "checkpoint" not in output


def test_a_run_that_has_worked_for_a_while_saves_it(long_run, monkeypatch):
    seconds, saved = itertools.count(0, 4), []
    monkeypatch.setattr(checkpoint, "time", SimpleNamespace(monotonic=seconds.__next__))
    monkeypatch.setattr(checkpoint, "write", lambda path, header, _: saved.append(header["done"]))
    assert long_run.here()[0] == 0
    assert 1 < saved[0] < 9


def test_an_input_that_changes_during_a_run_is_not_checkpointed(long_run, save_always):
    def change(*_):
        long_run.raster("growth", long_run.growth.round(1))

    options = Options(out=long_run.out, progress=change)
    with (
        pytest.raises(InputError, match="changed during"),
        opened(long_run.model, options) as ready,
    ):
        ready.survey()
    assert not long_run.hidden()


@pytest.mark.parametrize("exists", ["before", "meanwhile", "never"])
def test_two_runs_cannot_write_one_folder(long_run, exists):
    if exists == "before":
        long_run.out.mkdir()
    with locked(long_run.out), locked(long_run.out):
        if exists == "meanwhile":
            long_run.out.mkdir()
        code, output = long_run.command()
        assert long_run.hidden()
    assert code == 2
    assert "another run is writing" in output
    assert not long_run.hidden()


def test_a_refused_run_leaves_no_folders(long_run):
    long_run.damage_a_block()
    long_run.out = long_run.folder / "new" / "deep" / "out"
    assert long_run.here()[0] == 2
    assert not (long_run.folder / "new").exists()


def test_plans_are_told_apart_by_content_and_not_by_the_order_of_a_set():
    def plan(**offsets):
        return digest_of(Plan(8, frozenset(offsets), offsets=offsets).identity())

    assert plan(a=8, b=8) == plan(b=8, a=8) != plan(a=8, b=0)


def test_a_checkpoint_of_format_1_still_opens(tmp_path):
    """The fixture is never written again: a change that breaks this needs a new format."""
    fixture = Path(__file__).with_name("checkpoint_1")
    shutil.copytree(fixture, tmp_path / "out" / ".flintpy-checkpoint")
    code, output = invoke(["run", fixture / "model.yaml", "--out", tmp_path / "out", "--resume"])
    assert code == 0
    assert output.count("resuming from") == 2
    # The hectares times the rate, times 2, the mean of the draws.
    flux = pd.read_csv(tmp_path / "out" / "flux.csv")
    assert flux["mean"].tolist() == [10 * 3 * 2, 20 * 5 * 2] * 2
