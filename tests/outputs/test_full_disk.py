"""Wherever a write is cut short, the writer says so, and what was there before stays."""

import gc
import subprocess
import sys
import warnings
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import pytest
from click.testing import CliRunner

import flintpy
from flintpy.commands import main
from flintpy.outputs import writer
from flintpy.outputs.tables.long import LongTable

resource = pytest.importorskip("resource", reason="needs a limit on the size of files")
pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")

EXAMPLES = Path(str(files("flintpy.examples")))


@contextmanager
def room_for(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def result():
    with warnings.catch_warnings(action="ignore"):
        return flintpy.run(EXAMPLES / "landscape" / "model.yaml", iterations=3, workers=1)


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "sqlite", "netcdf", "gpkg"])
def test_each_format_fails_wherever_it_is_cut(result, tmp_path, kind):
    tables = {name: LongTable.of(result.tables[name]) for name in ("area", "results")}

    def write(folder):
        folder.mkdir()
        writer._write_formats(result._run, tables, [kind], folder)
        if kind == "gpkg":
            writer.write_geopackage(result._run, result.tables, folder)

    write(tmp_path / "whole")
    size = max(map(len, contents(tmp_path / "whole").values()))
    for room in {0, size - 20, size - 4096, *range(size // 9, size - 20, size // 9)}:
        if room >= 0:
            with room_for(room), warnings.catch_warnings(action="ignore"), pytest.raises(OSError):
                write(tmp_path / str(room))
    with room_for(0):
        gc.collect()  # what was left open would complain now


def arguments_of(command):
    redd = EXAMPLES / "redd"
    return {
        "run": [EXAMPLES / "forest/model.yaml", "--iterations=3", "--raw", "--format=flint"],
        "sensitivity": [EXAMPLES / "landscape/model.yaml", "--iterations=3", "--workers=1"],
        "propagate": [EXAMPLES / "landscape/model.yaml", "--workers=1"],
        "fit": [redd / "plots.csv", "--column=agb"],
        "area": [redd / "sample.csv", "--strata", redd / "strata.csv", "--count-column=units"],
    }[command]


@pytest.mark.parametrize("command", ["run", "sensitivity", "propagate", "fit", "area"])
def test_a_command_without_room_keeps_its_earlier_outputs(tmp_path, command):
    words = [command, *map(str, arguments_of(command)), "--out", str(tmp_path)]
    done = CliRunner().invoke(main, words)
    assert done.exit_code == 0, done.output
    before = contents(tmp_path)
    with room_for(max(map(len, before.values())) - 10):
        done = CliRunner().invoke(main, words, catch_exceptions=False)
    assert (done.exit_code, f"{tmp_path}: cannot write" in done.stderr) == (2, True)
    assert contents(tmp_path) == before


def test_no_half_of_a_model_file_is_left_to_be_run(tmp_path, shared):
    config = shared / "flint/config/point_rothc_example.json"
    for words in ["convert", config, "--out", tmp_path], ["example", "redd", tmp_path]:
        with room_for(1500):
            done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        assert (done.exit_code, contents(tmp_path)) == (2, {})


def test_a_chart_that_does_not_fit_leaves_the_earlier_one(result, tmp_path):
    chart, path = result.chart("histogram", result="emissions"), tmp_path / "chart.svg"
    path.write_text("earlier")
    with room_for(100), pytest.raises(flintpy.InputError, match="cannot write"):
        chart.save(path)
    assert contents(tmp_path) == {path: b"earlier"}


def test_printing_into_a_full_file_gives_one_line(tmp_path):
    with (tmp_path / "list.txt").open("w") as file, room_for(20):
        command = [sys.executable, "-m", "flintpy", "example"]
        done = subprocess.run(command, stdout=file, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "cannot write (File too large); free some space\n")
