import subprocess
import sys

import pytest

from flintpy.errors import InputError
from flintpy.files.folder import staged


def write(out, *names, inputs=()):
    with staged(out, inputs) as folder:
        for name in names:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text("new")


def shown(out):
    return {p.relative_to(out).as_posix() for p in out.rglob("*") if p.name != ".flintpy-files"}


def test_a_run_replaces_the_earlier_runs_files_and_keeps_the_users(tmp_path):
    write(tmp_path, "flux.csv", "maps/old.tif")
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, "stock.csv")
    assert shown(tmp_path) == {"notes.txt", "stock.csv"}


def test_a_failure_leaves_the_earlier_outputs_as_they_were(tmp_path):
    write(tmp_path, "flux.csv")
    with pytest.raises(InputError, match="No space"), staged(tmp_path) as folder:
        (folder / "flux.csv").write_text("half")
        raise OSError(28, "No space left on device")
    assert shown(tmp_path) == {"flux.csv"} and (tmp_path / "flux.csv").read_text() == "new"


def test_an_input_is_never_written_over(tmp_path):
    (tmp_path / "area.csv").write_text("mine")
    with pytest.raises(InputError, match="is an input"):
        write(tmp_path, "area.csv", inputs=[tmp_path / "area.csv"])
    assert (tmp_path / "area.csv").read_text() == "mine"


def test_only_a_run_may_replace_a_runs_results(tmp_path):
    write(tmp_path, "flux.csv", "manifest.json")
    with pytest.raises(InputError, match="holds the results of a run"):
        write(tmp_path, "sensitivity.csv")
    assert shown(tmp_path) == {"flux.csv", "manifest.json"}
    with staged(tmp_path, over_run=True) as folder:
        (folder / "stock.csv").write_text("new")
    assert shown(tmp_path) == {"stock.csv"}


@pytest.mark.parametrize("existing", [False, True])
def test_the_next_run_clears_what_a_kill_left_half_written(tmp_path, existing):
    out = tmp_path / "out[1]"
    if existing:
        out.mkdir()
    killed = (
        "import os, pathlib, sys; from flintpy.files.folder import staged\n"
        "with staged(pathlib.Path(sys.argv[1])) as new: (new / 'tiles').touch(); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", killed, out], check=False).returncode == 9
    assert list(tmp_path.rglob("tiles"))
    write(out, "flux.csv")
    assert shown(tmp_path) == {"out[1]", "out[1]/flux.csv"}
