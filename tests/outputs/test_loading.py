import hashlib
import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from click.testing import CliRunner
from landscapes import raster

import flintpy
from flintpy.commands import main
from flintpy.module import Module

KEPT = Path(__file__).parents[1] / "fixtures" / "result_v1"


def command(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture
def project(tmp_path):
    """A fresh result in out/, beside its model."""
    folder = shutil.copytree(KEPT, tmp_path / "project", ignore=shutil.ignore_patterns("out"))
    done = command("run", folder / "model.yaml", "--out", folder / "out", "--raw", "--no-report")
    assert done.exit_code == 0, done.output
    return folder


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def test_the_kept_folder_of_format_1_opens():
    """Districts of 1 and 2 ha lose the rate and twice the rate, for two years: 10 times the "
    "rate."""
    saved = flintpy.load(KEPT / "out")
    assert saved.iterations == 3
    assert saved.results_raw["value"].tolist() == pytest.approx([10, 20, 60])
    assert saved.results[["mean", "median", "central"]].values[0] == pytest.approx([30, 20, 20])
    assert saved.flux["localdomain_id"].tolist() == ["007", "=1+1"] * 2
    assert saved.deductions["deduction_percent"].tolist() == [15]
    assert len(saved.tables) == 7


def test_the_kept_folder_of_format_1_verifies_and_names_no_path_of_its_machine():
    done = command("verify", KEPT / "out")
    assert done.exit_code == 0, done.output
    manifest = flintpy.load(KEPT / "out").manifest
    assert (manifest["model_folder"], manifest["written_in"]) == ("..", None)


def test_the_manifest_has_the_seed_the_versions_and_each_inputs_sha256(project):
    manifest = json.loads((project / "out/manifest.json").read_bytes())
    assert manifest["inputs"] == {
        f"../{name}": hashlib.sha256((project / name).read_bytes()).hexdigest()
        for name in ("model.yaml", "district.tif", "districts.csv")
    }
    assert (manifest["format_version"], manifest["seed"]) == (1, 1)
    assert manifest["versions"]["numpy"] == np.__version__
    assert manifest["model"]["time"] == {
        "start": "2000-01-01",
        "end": "2001-12-31",
        "step": "year",
        "apply": "each_module",
    }


def test_a_project_verifies_after_a_move(project, tmp_path):
    moved = project.rename(tmp_path / "moved")
    assert "match a new run to the last digit" in command("verify", moved / "out").output
    alone = (moved / "out").rename(tmp_path / "alone")
    lost = command("verify", alone)
    assert (lost.exit_code, "--model-folder" in lost.output) == (2, True)
    assert command("verify", alone, "--model-folder", moved).exit_code == 0


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("model.yaml", "rate: 2", "rate: 3", "model.yaml has changed"),
        ("districts.csv", "007", "008", "is 007, and the new run gives 008"),
        ("districts.csv", "code", "kode", "the model no longer runs"),
        ("out/results.csv", "emissions,", "emissions,1", "results.csv: 1 of 1 rows differ; `mean`"),
        ("out/draws_raw.csv", "6.0", "6.000001", "draws_raw.csv: 1 of 3 rows differ"),
        ("out/draws_raw.csv", "rate,,3,6.0\n", "", "rows were added or removed"),
        ("out/draws_raw.csv", "6.0", "6.0000000000001", "numbers: match a new run within 1e-09"),
        ("out/manifest.json", '"rate": 2', '"rate": 2.5', "`central` of row 1"),
        (
            "out/manifest.json",
            '"level": 90.0,\n   "tolerance": 0.5',
            '"tolerance": 1',
            "is not the model",
        ),
    ],
)
def test_verify_says_what_no_longer_matches(project, file, old, new, said):
    edit(project / file, old, new)
    done = command("verify", project / "out")
    assert (done.exit_code, said in done.output) == (1, True), done.output


def test_verify_finds_a_changed_pixel(project):
    with rasterio.open(
        project / "out/maps/emissions.tif", "r+", IGNORE_COG_LAYOUT_BREAK="YES"
    ) as f:
        f.write(f.read(2) * [[1, 1.001, 1]], 2)
    assert "emissions.tif: 1 pixels differ" in command("verify", project / "out").output


def test_a_model_built_in_python_verifies_after_a_move_with_its_seed(tmp_path):
    from flintpy.modules.transfer import SimpleTransfer

    (folder := tmp_path / "a").mkdir()
    types = pd.DataFrame({"id": ["01", "02"], "k": np.float32([0.1, 0.7]), "note": [None, "x"]})
    source = {
        "variable": "t.k",
        "per": "row",
        "distribution": "empirical",
        "values": np.arange(9.0),
    }
    model = flintpy.Model(
        time={"start": 2000, "end": 2000},
        land={"grid": Path(raster(folder, "zone", [[1, 2]])["raster"])},
        variables={"zone": {"raster": folder / "zo*.tif"}, "t": {"table": types, "key": "id"}},
        pools=["a", "b"],
        modules=[{"module": SimpleTransfer, "src": "a", "sink": "b", "rate": "t.k[zone]"}],
        uncertainty={"sources": {"k": source}},
    )
    flintpy.run(model, seed=77, iterations=12).write(folder / "out", report=False)
    (tmp_path / "deeper").mkdir()
    done = command("verify", folder.rename(tmp_path / "deeper/b") / "out")
    assert (done.exit_code, "to the last digit" in done.output) == (0, True), done.output


def test_a_class_imported_from_a_file_makes_that_file_an_input(tmp_path, monkeypatch):
    (folder := tmp_path / "a").mkdir()
    text = 'from flintpy.module import Module\n\nclass Idle(Module):\n    """Moves nothing."""\n'
    (folder / "idle_module.py").write_text(text)
    monkeypatch.syspath_prepend(folder)
    modules = [{"module": importlib.import_module("idle_module").Idle}]
    model = flintpy.Model(time={"start": 2000, "end": 2000}, pools=["a"], modules=modules)
    flintpy.run(model).write(folder / "out", report=False)
    moved = folder.rename(tmp_path / "b")
    assert command("verify", moved / "out").exit_code == 0
    edit(moved / "idle_module.py", "nothing", "no carbon")
    assert "idle_module.py has changed" in command("verify", moved / "out").output


def test_a_class_with_no_file_of_its_own_is_named_as_the_obstacle(tmp_path):
    class Idle(Module):
        """Moves nothing."""

    model = flintpy.Model(
        time={"start": 2000, "end": 2000}, pools=["a"], modules=[{"module": Idle}]
    )
    flintpy.run(model).write(tmp_path, report=False)
    done = command("verify", tmp_path)
    assert (done.exit_code, "the class Idle" in done.output) == (2, True)


def test_a_translated_flint_config_verifies(shared, tmp_path):
    config = shared / "flint/config/manual_point_forest.json"
    assert command("run", config, "--out", tmp_path, "--no-report").exit_code == 0
    done = command("verify", tmp_path)
    assert done.exit_code == 0, done.output


def test_loading_runs_no_module(project):
    (project / "own.py").write_text(f"open({str(project / 'ran')!r}, 'w')")
    edit(project / "out/manifest.json", '"module": "transfer"', '"module": "own.py:Own"')
    assert len(flintpy.load(project / "out").tables) == 7 and not (project / "ran").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("manifest.json", '"format_version": 1', '"format_version": 2', "upgrade flintpy"),
        ("manifest.json", "{", "", "not flintpy's manifest"),
        ("manifest.json", '"rows"', '"lines"', r"`tables\.flux\.rows` is missing"),
        ("manifest.json", '"flux_total"', '"../districts"', "outside the folder"),
        ("flux.csv", "year,", "", "other columns"),
        ("draws_raw.csv", "rate,,3,6.0\n", "", "it has 2 rows, not 3"),
        ("flux.csv", "2000", "twenty", "not the table that the run wrote"),
    ],
)
def test_a_damaged_folder_is_bad_input(tmp_path, file, old, new, message):
    folder = shutil.copytree(KEPT / "out", tmp_path / "out")
    edit(folder / file, old, new)
    with pytest.raises(flintpy.InputError, match=message):
        getattr(flintpy.load(folder), file.removesuffix(".csv"))


def test_a_table_that_was_edited_loads_with_a_warning(project):
    edit(project / "out/flux.csv", ",007,", ",7,")  # as a spreadsheet saves it
    with pytest.warns(flintpy.InputWarning, match="flux.csv has changed since the run"):
        assert flintpy.load(project / "out").flux["localdomain_id"][0] == "7"


@pytest.mark.parametrize("other", ["sensitivity", "propagate"])
def test_another_command_leaves_a_runs_folder_whole(project, other):
    done = command(other, project / "model.yaml", "--out", project / "out")
    assert done.exit_code == 2 and "holds the results of a run" in done.output
    assert command("verify", project / "out").exit_code == 0


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    flintpy.run(flintpy.Model(variables={"x": 2}, results={"y": "x"})).write("~/out", report=False)
    assert (tmp_path / "home/out/results.csv").is_file()
    assert flintpy.load("~/out").results["central"].tolist() == [2]


def test_a_saved_result_shows_itself_in_a_notebook(project):
    edit(project / "out/manifest.json", '"name": "', '"name": "<i>')
    page = flintpy.load(project / "out")._repr_html_()
    assert "<b>&lt;i&gt;" in page and "3 iterations" in page and "the 90% range" in page
    # The iterations are 10, 20 and 60.
    assert "<td>20</td><td>11</td><td>56</td><td>112.5</td>" in "".join(page.split())
    assert "flux_total" in page


def test_a_saved_run_with_no_results_shows_its_fluxes_and_says_that_they_are_cut(tmp_path):
    model = flintpy.Model(
        time={"start": 2001, "end": 2100, "step": "year"},
        pools=["peat", "air"],
        modules=[{"module": "transfer", "src": "peat", "sink": "air", "rate": 7.5}],
    )
    flintpy.run(model, workers=1).write(tmp_path, report=False)
    page = flintpy.load(tmp_path)._repr_html_()
    assert "no uncertainty" in page and "percentile" not in page
    assert "<td>2100</td>" in page and "<td>7.5</td>" in page and "100 rows" in page
