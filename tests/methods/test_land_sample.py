"""Runs on a sample of synthetic land, against sums by hand and against runs on all of it."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import yaml
from long_runs import invoke
from spatial_files import write_raster

import flintpy
from flintpy.land import survey
from flintpy.methods import land_sample
from flintpy.orchestrator.sample.weighing import calibrated, chances_of, systematic
from flintpy.parallel import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.errors.InputWarning")

SIDE, YEARS, ITERATIONS = 80, 4, 40
RNG = np.random.default_rng(0)
LAYERS = {
    # The third district has 80 pixels.
    "district": np.broadcast_to(np.digitize(np.arange(SIDE), [30, 79]) + 1.0, (SIDE, SIDE)),
    "biomass": RNG.lognormal(4, 1, (SIDE, SIDE)),
    "rate": RNG.uniform(0.02, 0.4, (SIDE, SIDE)),
    "cover": RNG.choice([1.0, 2.0, 3.0], (SIDE, SIDE), p=[0.7, 0.298, 0.002]),
}
FACTORS = RNG.lognormal(0, 0.3, ITERATIONS)
FACTOR = {"variable": "factor", "distribution": "manual", "values": FACTORS.tolist()}
DECAY = {"module": "decay", "src": "wood", "sink": "atmosphere", "rate": "rate * factor"}
ERROR = "land_sample_error"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("land")
    for name, values in LAYERS.items():  # of cells of one hectare, to 1e-9
        write_raster(folder / f"{name}.tif", values, (100, 0, 0, 0, -100, 1e6), "EPSG:6933")

    def written(variables=(), sources=(), settings=(), **keys):
        sources = {"factor": FACTOR, **dict(sources)}
        keys = {
            "time": {"start": 2001, "end": 2000 + YEARS},
            "land": {"grid": "district.tif"},
            "domains": "district",
            "variables": {name: {"raster": f"{name}.tif"} for name in LAYERS}
            | {"factor": 1, **dict(variables)},
            "pools": {"atmosphere": 0, "wood": "biomass", "peat": 100},
            "modules": [DECAY],
            "uncertainty": {"iterations": ITERATIONS, "sources": sources, **dict(settings)},
            "results": {"lost": {"flux": {"src": "wood"}}, "root": "lost ** 0.5"},
        } | keys
        (folder / "model.yaml").write_text(yaml.safe_dump(keys, sort_keys=False))
        return folder / "model.yaml"

    return written


def run(path, size=None, **options):
    return flintpy.run(path, workers=1, land_sample=size, **options)


def assert_agrees(sampled, exact):
    """`central` is exact, and each row is within 5% of its sd."""
    assert sampled.tables.keys() == exact.tables.keys()
    for name, table in exact.tables.items():
        own = sampled.tables[name]
        if "sd" not in table:
            pd.testing.assert_frame_equal(own, table)
            continue
        keys = list(table.columns[: table.columns.get_loc("mean")])
        pd.testing.assert_frame_equal(own[keys], table[keys])
        assert [column for column in own if column != ERROR] == list(table)
        np.testing.assert_allclose(own["central"], table["central"], rtol=1e-9)
        allowed = 0.05 * table["sd"] + 1e-9 * table["mean"].abs()
        for column in "mean", "sd":
            assert ((own[column] - table[column]).abs() <= allowed).all(), (name, column)
        assert (own[ERROR] <= 2 * allowed).all(), name


def lost_by_hand(district):
    biomass, rate = (LAYERS[name][LAYERS["district"] == district] for name in ("biomass", "rate"))
    return -np.expm1(-YEARS * np.outer(FACTORS, rate)) @ biomass


def test_each_iteration_is_near_the_sum_by_hand_and_its_carbon_balances(model):
    result = run(model(), 100)
    data = result.to_xarray()
    lost = data.flux.sum([name for name in data.flux.dims if "pool" in name])
    for district, within in (1, 0.05), (2, 0.05), (3, 1e-7):
        expected = lost_by_hand(district)
        found = lost.sel(localdomain_id=district).sum("year").to_numpy()
        assert np.sqrt(np.mean((found - expected) ** 2)) < within * expected.std()
    carbon = float(data.stock_central.sel(year=2001).sum())
    assert carbon == pytest.approx(LAYERS["biomass"].sum() + 100 * SIDE**2)
    np.testing.assert_allclose(data.stock.sum(["pool", "localdomain_id"]), carbon, rtol=1e-12)
    gained = data.stock.sel(pool="atmosphere")
    assert abs(lost.cumsum("year") - gained).max() < 1e-12 * carbon
    assert list(result.flux)[-1] == ERROR
    assert (result.flux.query("localdomain_id == 3")[ERROR] == 0).all()
    assert (result.stock.query("pool == 'peat'")[["sd", ERROR]] == 0).all(axis=None)
    assert "sample of 280 of the 6,400 land units" in str(result)


def test_the_stated_error_is_within_a_factor_of_two_of_the_true_one(model):
    path, lost = model(), sum(map(lost_by_hand, (1, 2, 3)))
    true, stated = [], []
    for seed in range(12):
        result = run(path, 100, seed=seed)
        data = result.to_xarray()
        misses = data.result_lost.to_numpy() - lost, data.result_root.to_numpy() - lost**0.5
        true.append([np.mean(miss**2) for miss in misses])
        stated.append(result.results[ERROR] ** 2)
    ratios = np.sqrt(np.mean(stated, axis=0) / np.mean(true, axis=0))
    assert ((ratios > 0.5) & (ratios < 2)).all(), ratios


NORMAL = {"distribution": "normal", "sd": 1}
PEAT = {"module": "transfer", "src": "peat", "sink": "atmosphere"}
SAMPLE = {
    "sample": [
        {"stratum": stratum, "reference": reference}
        for stratum, others in ((1, [2, 2, 3]), (2, [1, 1]), (3, [1]))
        for reference in [stratum] * 20 + others
    ],
    "strata": [{"stratum": c, "area": int((LAYERS["cover"] == c).sum())} for c in (1, 2, 3)],
}
CASES = {
    "scenarios": {
        "scenarios": {"base": None, "slow": {"rate": "rate / 2"}},
        "results": {
            "before": {"net": "wood", "scenario": "base"},
            "after": {"net": "wood", "scenario": "slow"},
            "gain": "after - before",
        },
    },
    "categories and processes": {
        "categories": {"kind": "cover", "dense": "wood > 50"},
        "processes": True,
        "modules": [DECAY | {"rate": "rate"}, PEAT | {"rate": "factor * rate"}],
        "results": {"lost": {"flux": {"src": "peat"}, "by": ["kind", "process"]}},
    },
    "rare land with no central flux": {
        "variables": {"drained": 0},
        "sources": {"drained": {"variable": "drained", **NORMAL}},
        "modules": [DECAY, PEAT | {"rate": "drained * rate if cover == 3 else 0"}],
    },
    "land that only a high draw takes over a threshold": {
        "modules": [DECAY, PEAT | {"rate": "1 if biomass * factor > 2500 else 0"}],
    },
    "adjusted areas": {
        "variables": {"activity": SAMPLE},
        "land": {"grid": "district.tif", "adjust": {"sample": "activity", "class": "cover"}},
        "categories": {"kind": "cover"},
        "results": {"ha": {"area": True, "year": 2001}, "lost": {"flux": {"src": "wood"}}},
    },
    "more iterations until stable": {
        "sources": {"factor": {"variable": "factor", "distribution": "lognormal", "sd": 0.3}},
        "settings": {"iterations": "auto", "max_iterations": 1200, "draws": "sobol"},
    },
}


@pytest.mark.parametrize("case", CASES)
def test_a_sample_agrees_with_all_the_land(model, case):
    path = model(**CASES[case])
    sampled, exact = run(path, 400), run(path)
    assert "sample of 880 " in str(sampled)
    assert_agrees(sampled, exact)
    if "categories" in CASES[case]:
        areas = sampled.category_area.drop(columns=ERROR)
        pd.testing.assert_frame_equal(areas, exact.category_area, rtol=1e-9, atol=1e-9)


def test_drawn_categories_keep_each_districts_area(model):
    categories = {"dense": "biomass * factor > 60"}
    result = run(model(categories=categories, settings={"categories": "drawn"}), 400)
    areas = result.category_area.query("year == 2001")
    np.testing.assert_allclose(areas.groupby("localdomain_id")["mean"].sum(), [2400, 3920, 80])
    dense = (LAYERS["biomass"][LAYERS["district"] == 2] * FACTORS[:, None] > 60).sum(axis=1)
    row = areas.query("localdomain_id == 2").iloc[-1]
    assert abs(row["sd"] - dense.std(ddof=1)) < 2 * row[ERROR] < 0.4 * row["sd"]


def test_a_sample_as_large_as_the_land_is_the_run_on_all_of_it(model):
    sampled, exact = run(model(), 1_000_000), run(model())
    assert (sampled.flux[ERROR] == 0).all()
    pd.testing.assert_frame_equal(sampled.flux.drop(columns=ERROR), exact.flux, check_exact=True)


def test_errors_of_single_pixels_are_refused(model):
    sources = {"noise": {"variable": "biomass", "per": "pixel", "lower": 0, **NORMAL}}
    with pytest.raises(flintpy.InputError, match="`noise` is drawn `per: pixel`"):
        run(model(sources=sources), "auto")


def test_errors_of_many_small_stands_make_a_fixed_size_warn_and_auto_grow(model):
    sources = {"factor": {"variable": "factor", "per": "rate", "lower": 0, **NORMAL}}
    path = model(sources=sources)
    assert any("is too small" in warning for warning in run(path, 100).warnings)
    assert_agrees(run(path, "auto"), run(path))


@pytest.mark.parametrize("size", [0, -5, 2.5, "many", True])
def test_a_size_that_is_no_count_is_refused(model, size):
    with pytest.raises(flintpy.InputError, match="`land_sample` must be `auto` or a whole number"):
        run(model(), size)


def test_sensitivity_agrees_with_all_the_land(model):
    sources = {
        "factor": {"variable": "factor", "distribution": "lognormal", "sd": 0.3},
        "map": {
            "variable": "biomass",
            "per": "all",
            "distribution": "lognormal",
            "sd": "value / 9",
        },
    }
    path = model(sources=sources)
    tables = [flintpy.sensitivity(path, workers=1, land_sample=size) for size in (200, None)]
    pd.testing.assert_frame_equal(*tables, rtol=0.01, atol=0.1)


def test_the_folder_tells_of_the_sample_and_verifies(model, tmp_path):
    path = model(maps={"left": {"stock": "wood", "year": 2004}}, settings={"map_iterations": 5})
    code, output = invoke(["run", path, "--out", tmp_path, "--land-sample", 100, "--workers", 1])
    assert code == 0, output
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert manifest["land_sample"] == {"auto": False, "size": 100, "units": 280, "all_units": 6400}
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "sample of the land" in report
    assert "first 5 iterations" in report
    left = LAYERS["biomass"] * np.exp(-YEARS * LAYERS["rate"] * FACTORS[:5, None, None])
    with rasterio.open(tmp_path / "maps" / "left.tif") as raster:
        assert raster.tags()["iterations"] == "5"
        np.testing.assert_allclose(raster.read(1), left.mean(axis=0), rtol=1e-6)
    assert invoke(["verify", tmp_path, "--workers", 1])[0] == 0
    assert "land sample: 100" in invoke(["check", path, "--land-sample", 100])[1]


def test_a_long_run_suggests_a_sample(model, monkeypatch):
    assert not any("--land-sample" in warning for warning in run(model()).warnings)
    monkeypatch.setattr(land_sample, "_LONG_WORK", 1e5)
    monkeypatch.setattr(land_sample, "_WORTHWHILE", 1000)
    assert any("--land-sample auto" in warning for warning in run(model()).warnings)
    assert "--land-sample auto" in invoke(["check", model()])[1]


def tables(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def test_the_bytes_are_the_same_on_two_workers_and_after_any_stop(model, tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "MOST_UNITS", 1000)  # so each chunk gathers its own candidates
    for name in "INTERVAL_SECONDS", "LEAST_SECONDS", "WORK_A_SAVE":
        monkeypatch.setattr(checkpoint, name, 0)
    command = ["run", model(), "--land-sample", 20, "--chunk-size", 40, "--no-report", "--out"]
    assert invoke([*command, tmp_path / "whole", "--workers", 1])[0] == 0
    assert invoke([*command, tmp_path / "two", "--workers", 2])[0] == 0
    assert tables(tmp_path / "two") == tables(tmp_path / "whole")

    write = checkpoint.write

    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "write", write_and_stop)
    stops = 0
    while invoke([*command, tmp_path / "out", "--workers", 1, "--resume"])[0]:
        stops += 1
        assert stops < 30
    assert stops >= 10  # four chunks are read and run, and then the sample is
    assert tables(tmp_path / "out") == tables(tmp_path / "whole")


def test_systematic_sampling_takes_each_unit_with_its_chance():
    chances = chances_of(np.array([100.0, 1, 2, 3, 4, 10]), 3)
    np.testing.assert_allclose(chances, [1, 0.1, 0.2, 0.3, 0.4, 1])
    samples = [systematic(chances, start) for start in (np.arange(100) + 0.5) / 100]
    assert {len(sample) for sample in samples} == {3}
    np.testing.assert_allclose(np.bincount(np.concatenate(samples)) / 100, chances)


def test_weights_for_one_firm_total_are_those_of_the_ratio_estimator():
    weights, replicates = calibrated(
        np.full(4, 0.1), np.ones((4, 1)), np.array([48.0]), np.array([True]), np.eye(4) * 2 - 1
    )
    np.testing.assert_allclose(weights, 12)
    np.testing.assert_allclose(replicates.sum(axis=0), 0, atol=1e-12)
