import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr

import flintpy

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = ROOT / "examples" / "fire_and_soil"
MAPS = ("forest_type", "stand_age", "clay", "fire_year")


def read_map(path):
    with rasterio.open(path) as file:
        return file.read(1).astype(float)


@pytest.fixture(scope="module")
def result():
    return flintpy.run(EXAMPLE / "model.yaml", workers=1)


@pytest.fixture(scope="module")
def run(result):
    return result.to_xarray()


def test_carbon_is_conserved_in_every_iteration(result, run):
    assert not result.warnings
    assert run.sizes["iteration"] == 200
    per_ha = 1 / result.area.set_index("localdomain_id")["area_ha"].to_xarray()
    total = run.stock.sum("pool") * per_ha
    assert abs(total - total.isel(year=0)).max() < 1e-9
    inflow = run.flux.sum("src_pool").rename(sink_pool="pool")
    outflow = run.flux.sum("sink_pool").rename(src_pool="pool")
    assert abs((run.stock.diff("year") - (inflow - outflow)) * per_ha).max() < 1e-9
    assert run.stock.drop_sel(pool="atmosphere").min() > -1e-9


def test_the_living_stock_is_on_its_curve_through_turnover_and_fire(run):
    # Each pixel's age, read on the yield table, times its geodesic area.
    kind, age, _, fire = (read_map(EXAMPLE / f"{name}.tif") for name in MAPS)
    rest_of_year = np.where(fire == 2012, 139 / 366, 139 / 365)  # from 15 August
    age = np.where(fire > 0, 2020 - fire + rest_of_year, age + 20)
    hectares = [
        pyproj.Geod(ellps="WGS84").polygon_area_perimeter(
            [0, 0.005, 0.005, 0], [north - 0.005, north - 0.005, north, north]
        )[0]
        / 1e4
        for north in 40 - 0.005 * np.arange(24)
    ]
    for curve, rows in pd.read_csv(EXAMPLE / "yields.csv").groupby("curve"):
        biomass = np.interp(age, [0, *rows["age"]], [0, *rows["biomass"]])
        expected = 0.47 * (biomass * (kind == curve)).sum(axis=1) @ hectares
        found = run.stock_central.sel(year=2020, localdomain_id=curve, pool="above_ground")
        assert found.item() == pytest.approx(expected, rel=1e-7)


def test_plant_carbon_reaches_the_soil_only_through_the_other_modules(run):
    flux = run.flux.sum(["year", "localdomain_id"])
    assert not flux.sel(src_pool="atmosphere", sink_pool=["dpm", "rpm", "bio", "hum"]).any()
    arrived = flux.sel(sink_pool="soil_input").sum("src_pool").to_numpy()
    entered = flux.sel(src_pool="soil_input", sink_pool=["dpm", "rpm"]).sum("sink_pool")
    assert arrived.min() > 0
    assert entered.to_numpy() == pytest.approx(arrived, rel=1e-12)


def test_methane_comes_from_the_fires_and_counts_at_its_warming_potential(run):
    flux = run.flux_central.sum("localdomain_id")
    methane = flux.sel(sink_pool="ch4").sum("src_pool")
    assert list(methane.year[methane > 0]) == [2007, 2012]
    # Only fire sends living carbon to the air: 4.7 g of CH4 a kg of fuel, which is 47% carbon.
    crown = flux.sel(src_pool="above_ground", sink_pool=["ch4", "atmosphere"]).sum("year")
    assert (crown[0] / crown.sum()).item() == pytest.approx(4.7e-3 * 12 / 16 / 0.47)
    # AR5 gives methane 28 times the warming of CO2.
    assert run.result_fire_methane_central.item() == pytest.approx(methane.sum() * 16 / 12 * 28)


def test_the_draws_of_each_module_reach_it(run):
    # Each is a flux over its stock, or over a sister flux, so other modules' draws cancel.
    whole = run[["flux", "stock"]].sum("localdomain_id")

    def flux(src, sink, year=2003):
        return whole.flux.sel(src_pool=src, sink_pool=sink, year=year)

    def stock(pool):
        return whole.stock.sel(pool=pool, year=[2002, 2003]).mean("year")

    burnt = flux("above_ground", "atmosphere", 2007)
    measures = [
        stock("above_ground"),
        flux("above_ground", "litter") / stock("above_ground"),
        flux("below_ground", "soil_input") / stock("below_ground"),
        *(flux(pool, "atmosphere") / stock(pool) for pool in ("litter", "dead_wood", "hum")),
        burnt / stock("above_ground"),
        flux("above_ground", "ch4", 2007) / burnt,
    ]
    # The narrowest source has an sd of 10%, on two curves that partly cancel.
    assert min(float(each.std() / each.mean()) for each in measures) > 0.05


def test_the_data_files_are_what_the_script_writes(tmp_path):
    subprocess.run([sys.executable, ROOT / "tools/make_fire_and_soil.py", tmp_path], check=True)
    for name in MAPS:
        assert (read_map(tmp_path / f"{name}.tif") == read_map(EXAMPLE / f"{name}.tif")).all()
    xr.testing.assert_allclose(*(xr.load_dataset(at / "climate.nc") for at in (tmp_path, EXAMPLE)))
