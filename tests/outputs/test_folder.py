import pytest

from flintpy.errors import InputError
from flintpy.outputs.folder import staged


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
