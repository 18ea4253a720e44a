"""The compiled back end beside NumPy, which is its reference."""

import json
import runpy
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from landscapes import Landscape, raster
from long_runs import invoke
from tapes import use_target

import flintpy
from flintpy.engine import compiled, traced
from flintpy.kernels import tape
from flintpy.orchestrator import backends, tasks

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
BOTH = "numpy", "compiled"

RANDOM = {
    "max": {"variable": "types.max", "per": "row", "distribution": "normal", "sd": "value / 10"},
    "cover": {"variable": "cover", "per": "pixel", "distribution": "normal", "sd": "value / 10"},
    "fall": {"variable": "fall", "per": "year", "distribution": "empirical", "values": [0.1, 0.3]},
}


@pytest.fixture
def fallbacks(monkeypatch):
    """Why batches went back to NumPy, which would make any comparison with it pass."""
    found, obstacle = [], compiled._obstacle
    monkeypatch.setattr(compiled, "_obstacle", lambda *a: found.append(obstacle(*a)) or found[-1])
    monkeypatch.setattr(tape, "_FREE_STOPS", 10_000)
    return found


def assert_agree(model, **options):
    results, said = [], []
    for backend in BOTH:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.append(flintpy.run(model, backend=backend, workers=1, **options))
        said.append(sorted(str(w.message) for w in caught if w.category is flintpy.InputWarning))
    assert said[0] == said[1]
    for name, table in results[0].tables.items():
        figures = [own for own in ("mean", "sd", "median", "central") if own in table]
        if figures:
            keys, scale = table.columns[: table.columns.get_loc("mean")], table["mean"].abs().max()
            other = results[1].tables[name]
            pd.testing.assert_frame_equal(other[keys], table[keys])
            np.testing.assert_allclose(other[figures], table[figures], 1e-10, 1e-12 * scale)
    return results


@pytest.mark.parametrize(("seed", "target"), [(0, "host"), (1, "avx2"), (2, "sse2")])
def test_random_landscapes_match_the_plain_loop(tmp_path, seed, target, fallbacks, monkeypatch):
    use_target(target, monkeypatch)
    landscape = Landscape(tmp_path, seed)
    cube = assert_agree(flintpy.Model(**landscape.model()))[1].to_xarray()
    found = cube.flux.to_series()
    for key, tonnes in landscape.by_plain_loop()[0].items():
        assert found.get(key, 0) == pytest.approx(tonnes, rel=1e-9, abs=1e-10)
    assert not fallbacks


def test_iterations_as_lanes_with_scenarios_categories_and_maps(tmp_path, fallbacks):
    keys = Landscape(tmp_path, 3).model(RANDOM, 43) | {
        "processes": True,
        "categories": {"late": "kind + (year > 2004)"},
        "scenarios": {"base": {}, "dense": {"threshold": 60}},
        "results": {"gain": {"net": "above_ground"}},
        "maps": {"gain": {"net": "above_ground"}},
    }
    maps = []
    for backend, result in zip(BOTH, assert_agree(flintpy.Model(**keys)), strict=True):
        result.write(tmp_path / backend, report=False)
        assert json.loads((tmp_path / backend / "manifest.json").read_text())["backend"] == backend
        with rasterio.open(sorted((tmp_path / backend / "maps").glob("*.tif"))[0]) as file:
            maps.append(file.read())
    np.testing.assert_allclose(*maps, rtol=1e-6, atol=1e-9)
    assert not fallbacks


@pytest.mark.parametrize("name", ["fire_and_soil", "land_use", "landscape"])
def test_examples(name, fallbacks):
    assert_agree(EXAMPLES / name / "model.yaml", iterations=45)
    assert not fallbacks


@pytest.mark.parametrize("config", ["manual_point_forest.json", "uncert_point_rothc_example.json"])
def test_flints_modules(shared, config, fallbacks):
    assert_agree(next((shared / "flint").rglob(config)), iterations=3)
    assert not fallbacks


def test_the_nation_with_its_climate_read_by_cell(shared, tmp_path, fallbacks, monkeypatch):
    """As if 441 units were many, so that a series is a table and an index."""
    maker = runpy.run_path(str(shared / "cases/nation/make_land.py"))
    maker["write_climate"].__globals__["CLIMATE_SIDE"] = 3
    maker["write_rasters"](21, tmp_path)
    maker["write_climate"](21, tmp_path)
    for name in "model.yaml", "yields.csv", "fire.csv":
        shutil.copy(shared / "cases/nation" / name, tmp_path)
    text = (tmp_path / "model.yaml").read_text().replace("end: 2020", "end: 2005")
    (tmp_path / "model.yaml").write_text(text)
    monkeypatch.setattr(traced, "SMALL", 100)
    assert_agree(tmp_path / "model.yaml", iterations=41)
    assert not fallbacks


MODULE = """\
import numpy as np
from flintpy.module import Input, Module, Pool, Transfer

class Mine(Module):
    air = Pool("the source")
    trees = Pool("the sink")
    rate = Input("growth", at_least=0)

    def step(self, step):
        gain = self.rate * (1 - self.trees.stock / 50)
        {}
        yield Transfer(self.air, self.trees, gain)
"""


def own_model(folder, line="", rate="site * factor", **more):
    (folder / "mine.py").write_text(MODULE.format(line))
    site = raster(folder, "site", np.arange(1.0, 7).reshape(2, 3))
    factor = {"variable": "factor", "distribution": "manual", "values": [1, 2, 0.5]}
    keys = {
        "time": {"start": 2001, "end": 2030},
        "land": {"grid": site},
        "variables": {"site": site, "factor": 1},
        "pools": ["air", "trees"],
        "modules": [{"module": "mine.py:Mine", "name": "mine", "rate": rate}],
        "uncertainty": {"iterations": 3, "sources": {"factor": factor}},
    }
    (folder / "model.yaml").write_text(json.dumps(keys | more))
    return folder / "model.yaml"


@pytest.mark.parametrize(
    ("line", "rate", "words"),
    [
        ("self.refuse(gain > 11, 'too quick')", "site * factor", r"mine: too quick.*iteration 2"),
        ("gain = gain + np.log(11 - gain)", "site * factor", r"`mine` gave nan.*iteration 2"),
        ("", "site * factor - 0.7", r"`rate` of `mine` is -0.2.*comes from `factor`"),
        ("gain = 9 + 0 * gain", "site * factor - pools.trees / 9", "must be at least 0"),
    ],
)
def test_errors_are_numpys_word_for_word(tmp_path, line, rate, words):
    messages = []
    for backend in BOTH:
        with pytest.raises(flintpy.InputError, match=words) as caught:
            flintpy.run(own_model(tmp_path, line, rate), backend=backend)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_warnings_live_inputs_and_a_spin_up(tmp_path, fallbacks):
    line = "self.warn(gain > 11, 'quick'); self.warn(gain > 99, 'never')"
    rate = "site * factor if pools.trees < 20 else site"
    with pytest.warns(flintpy.InputWarning, match="mine: quick"):
        flintpy.run(own_model(tmp_path, line, rate), backend="compiled")
    assert_agree(own_model(tmp_path, line, rate))
    assert_agree(own_model(tmp_path, spin_up={"pools": ["trees"], "years": 2001}))
    assert not fallbacks


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("gain = np.sort(np.stack([gain, gain / 2]), axis=0)[0]", "traced (np.stack, at line"),
        ("gain = gain.copy(); np.asarray(gain)[:] *= 0.5", "traced (conversion to an array, at"),
        ("gain = np.real(gain) if step.year < 2004 else gain", "in full (np.real, at line 11 of"),
        ("from scipy.special import erf; gain = erf(gain)", "(erf, at line 11 of mine.py)"),
    ],
)
def test_a_module_that_cannot_be_traced_runs_on_numpy_and_check_says_why(tmp_path, line, words):
    model = own_model(tmp_path, line)
    assert_agree(model)
    code, output = invoke(["check", model])
    assert code == 0 and "the module `mine`" in output and words in output, output


def test_a_batch_that_would_store_too_much_is_divided(tmp_path, fallbacks, monkeypatch):
    monkeypatch.setattr(tape, "MOST_BYTES", 200)
    monkeypatch.setattr(compiled, "_FEWEST_ELEMENTS", 6)
    assert_agree(own_model(tmp_path, "gain = np.real(gain) if step.year == 2009 else gain"))
    assert not fallbacks


def test_auto_follows_the_size_of_the_run_and_verify_repeats_it(tmp_path, monkeypatch):
    model, manifest = own_model(tmp_path), tmp_path / "out" / "manifest.json"
    for least, expected in (25, "numpy"), (24, "compiled"):  # 6 units in 1 + 3 runs
        monkeypatch.setattr(backends, "_LEAST_ELEMENTS", least)
        monkeypatch.setattr(backends, "_LEAST_WORK", 1)
        assert f"back end: {expected}" in invoke(["check", model])[1]
        assert invoke(["run", model, "--out", tmp_path / "out", "--no-report"])[0] == 0
        assert json.loads(manifest.read_text())["backend"] == expected
        monkeypatch.undo()
        assert invoke(["verify", tmp_path / "out"])[0] == 0
    with pytest.raises(flintpy.InputError, match="must be auto, numpy or compiled"):
        flintpy.run(model, backend="fast")


def test_tables_are_byte_identical_across_workers_and_a_resume(long_run, monkeypatch):
    assert long_run.here("--backend", "compiled", "--workers", 1)[0] == 0
    whole = long_run.tables()
    shutil.rmtree(long_run.out)
    (long_run.folder / "batches").unlink()
    with long_run.paused("--backend", "compiled", "--workers", 2) as process:
        process.kill()
    code, output = long_run.here("--backend", "numpy", "--resume")
    assert code == 2 and "the backend (then compiled, now numpy)" in output
    code, output = long_run.here("--resume", "--workers", 1)
    assert code == 0 and "resuming" in output
    assert long_run.tables() == whole


def test_the_central_run_has_tasks_of_its_own(tmp_path, monkeypatch):
    for name in "_LEAST_WORK", "_MOST_WORK", "_TRACED_VALUES", "_ROWS_WANTED":
        monkeypatch.setattr(tasks, name, 1)
    monkeypatch.setattr(tasks, "_CENTRAL_UNITS", 4)
    factor = {"variable": "factor", "distribution": "uniform", "min": 0, "max": 2}
    assert_agree(own_model(tmp_path, uncertainty={"iterations": 20, "sources": {"a": factor}}))
