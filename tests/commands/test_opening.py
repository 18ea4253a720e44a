"""Every command and function that takes a model opens it in the same way."""

import pytest
from long_runs import invoke

import flintpy
from flintpy.api import opening

FUNCTIONS = "run", "sensitivity", "propagate", "design", "calibrate", "validate"


@pytest.fixture
def asked(monkeypatch, tmp_path):
    """What the importers are asked for."""
    calls = []

    def imported(files, lists, years):
        calls.append(([file.name for file in (*files, *lists)], years))
        raise flintpy.InputError("far enough")

    monkeypatch.setattr(opening, "imported", imported)
    monkeypatch.chdir(tmp_path)
    return calls


@pytest.mark.parametrize("name", [*FUNCTIONS, "check", "convert"])
def test_a_command_takes_a_projects_files_and_years(name, asked):
    own = {"check": [], "design": ["--out", "out", "--budget", 1]}.get(name, ["--out", "out"])
    invoke([name, "sit.json", "--years", 7, *own])
    invoke([name, "--config_file", "a.cfg", "--config_provider", "b.json", *own])
    assert asked == [(["sit.json"], 7), (["b.json", "a.cfg"], None)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_takes_a_projects_files_and_years(name, asked):
    own = {"budget": 1} if name == "design" else {}
    with pytest.raises(flintpy.InputError, match="far enough"):
        getattr(flintpy, name)(["a.cfg", "b.json"], years=7, **own)
    assert asked == [(["a.cfg", "b.json"], 7)]


@pytest.mark.parametrize("words", [["propagate"], ["design", "--budget", 1]])
def test_a_table_takes_no_years(words, asked):
    code, said = invoke([*words, "table.csv", "--years", 7, "--out", "out"])
    assert code == 2 and "leave out `years`" in said
