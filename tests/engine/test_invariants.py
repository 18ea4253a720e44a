"""The engine's invariants, each on seeded random landscapes."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from landscapes import POOLS, Landscape, raster

import flintpy
from flintpy.engine import batching as batches
from flintpy.land import survey
from flintpy.orchestrator import tasks

SEEDS = range(4)

RANDOM = {
    "max": {"variable": "types.max", "per": "row", "distribution": "normal", "sd": "value / 10"},
    "cover": {
        "variable": "cover",
        "per": "pixel",
        "distribution": "triangular",
        "min": "value / 2",
        "peak": "value",
        "max": "value + 20",
    },
    "fall": {"variable": "fall", "per": "year", "distribution": "empirical", "values": [0.1, 0.3]},
}


def run(model, **options):
    return flintpy.run(flintpy.Model(**model), **options)


def as_dict(variable):
    return {key: value for key, value in variable.to_series().items() if value}


def assert_same(actual, expected):
    keys = sorted({*actual, *expected})
    got, wanted = ([side.get(key, 0.0) for key in keys] for side in (actual, expected))
    np.testing.assert_allclose(got, wanted, rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_the_engine_matches_a_plain_loop_over_pixels_and_iterations(tmp_path, seed):
    landscape = Landscape(tmp_path, seed)
    cube = run(landscape.model(), chunk_size=[2, 512][seed // 4]).to_xarray()
    fluxes, stocks = landscape.by_plain_loop()
    assert any(key[2:4] == ("above_ground", "atmosphere") for key in fluxes)
    assert_same(as_dict(cube.flux), fluxes)
    assert_same(as_dict(cube.stock), stocks)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_pools_change_is_its_inflows_less_its_outflows(tmp_path, seed):
    cube = run(Landscape(tmp_path, seed).model(RANDOM, 20), seed=seed).to_xarray()
    assert cube.flux.dtype == cube.stock.dtype == np.float64
    for pool in POOLS:
        net = cube.flux.sel(sink_pool=pool).sum("src_pool") - cube.flux.sel(src_pool=pool).sum(
            "sink_pool"
        )
        change = cube.stock.sel(pool=pool).diff("year")
        np.testing.assert_allclose(change, net.sel(year=change.year), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_more_iterations_or_another_source_leave_the_draws_unchanged(tmp_path, seed):
    landscape = Landscape(tmp_path, seed)
    first = run(landscape.model(RANDOM, 5), seed=seed).to_xarray().flux
    model = landscape.model(
        {"a_leak": {"variable": "leak", "distribution": "normal", "sd": 1}}
        | dict(reversed(RANDOM.items())),
        700,
    )
    model["variables"]["leak"] = 1
    model["variables"]["types"]["table"].reverse()
    model["pools"] |= {"lake": None, "sea": None}
    model["modules"].append({"module": "transfer", "src": "lake", "sink": "sea", "rate": "leak"})
    second = run(model, seed=seed).to_xarray().flux.sel(first.coords)
    np.testing.assert_allclose(second, first, rtol=1e-9, atol=1e-12)
    other_seed = run(landscape.model(RANDOM, 5), seed=seed + 1).to_xarray().flux
    assert not np.allclose(other_seed, first)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_unit_does_not_depend_on_its_batch_mates(tmp_path, seed, monkeypatch):
    model = Landscape(tmp_path, seed, (3, 3)).model(RANDOM, 3)
    together = run(model).to_xarray()
    monkeypatch.setattr(batches, "ELEMENTS", 1)
    monkeypatch.setattr(batches, "WIDTH", 1)
    alone = run(model).to_xarray()
    np.testing.assert_allclose(alone.flux, together.flux, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_chunk_size_agrees_on_both_paths(tmp_path, seed, monkeypatch):
    model = Landscape(tmp_path, seed, (7, 9)).model(RANDOM, 10)
    whole = run(model)
    results = [run(model, chunk_size=size) for size in (1, 4)]
    monkeypatch.setattr(survey, "MOST_UNITS", 5)
    for result in *results, run(model, chunk_size=4):
        for name, table in whole.tables.items():
            pd.testing.assert_frame_equal(result.tables[name], table, rtol=1e-9, atol=1e-9)


def test_tables_are_byte_identical_for_any_number_of_workers(tmp_path, monkeypatch):
    model = Landscape(tmp_path, 0, (20, 30)).model(RANDOM, 300)
    monkeypatch.setattr(tasks, "_LEAST_WORK", 1)
    files = []
    for workers in 1, 3:
        run(model, workers=workers, chunk_size=8).write(tmp_path / str(workers), raw=True)
        files.append(
            {path.name: path.read_bytes() for path in (tmp_path / str(workers)).glob("*.csv")}
        )
    assert "flux_raw.csv" in files[0]
    assert files[0] == files[1]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_total_is_summed_within_each_iteration_and_then_summarised(tmp_path, seed):
    result = run(Landscape(tmp_path, seed).model(RANDOM, 40), seed=seed)
    totals = result.to_xarray().flux.sum("localdomain_id")
    for row in result.flux_total.itertuples():
        values = totals.sel(year=row.year, src_pool=row.src_pool, sink_pool=row.sink_pool).values
        expected = [values.std(ddof=1), *np.percentile(values, [5, 50, 95])]
        actual = [row.sd, row.percentile_low, row.median, row.percentile_high]
        np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("distinct", [False, True])
def test_memory_follows_the_chunk_not_the_grid(tmp_path, distinct, monkeypatch):
    monkeypatch.setattr(survey, "MOST_UNITS", 1000)

    def peak(side):
        rng = np.random.default_rng(side)
        values = rng.random((side, side)) if distinct else rng.integers(1, 9, (side, side))
        layer = raster(tmp_path, f"rate{side}", values)
        model = {
            "time": {"start": 2000, "end": 2001},
            "land": {"grid": layer},
            "variables": {"rate": layer},
            "pools": ["a", "b"],
            "modules": [{"module": "transfer", "src": "a", "sink": "b", "rate": "rate"}],
        }
        tracemalloc.start()
        try:
            total = run(model, chunk_size=128, workers=1).flux["mean"][0]
            assert total == pytest.approx(values.sum(), rel=1e-9)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(128)  # imports and caches
    assert peak(1024) < 1.5 * peak(256)


@pytest.mark.parametrize("seed", SEEDS)
def test_land_with_no_data_is_counted_and_never_filled(tmp_path, seed):
    landscape = Landscape(tmp_path, seed)
    gaps = np.random.default_rng(seed).random(landscape.land.shape) < 0.2
    gaps[0, 0] = True
    model = landscape.model()
    model["variables"]["kind"] = raster(
        tmp_path, "gappy", np.where(gaps, np.nan, landscape.maps["kind"])
    )
    with pytest.raises(flintpy.InputError, match=r"lack data in kind .* allows 1%"):
        run(model)
    model["land"]["max_excluded"] = 100
    with pytest.warns(flintpy.InputWarning, match="left out"):
        result = run(model)
    assert result.area["excluded_ha"].sum() == pytest.approx((gaps & landscape.land).sum())
    landscape.land &= ~gaps
    assert result.area["pixels"].sum() == landscape.land.sum()
    assert_same(as_dict(result.to_xarray().flux), landscape.by_plain_loop()[0])


@pytest.mark.parametrize("seed", SEEDS)
def test_taking_a_year_as_one_step_changes_nothing_for_closed_form_modules(tmp_path, seed):
    model = Landscape(tmp_path, seed).model()
    del model["modules"][1:], model["uncertainty"]["sources"]["fall"]
    yearly = run(model).to_xarray()
    model["modules"][0]["m"] = "0.5 + 0 * month"
    monthly = run(model).to_xarray()
    np.testing.assert_allclose(yearly.flux, monthly.flux, rtol=1e-9, atol=1e-10)
