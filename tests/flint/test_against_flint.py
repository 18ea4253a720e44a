"""FLINT's examples against the files that FLINT wrote for them, within its notes' bounds."""

import csv
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import rasterio

MEAN_CELL_HA = 0.074227


@pytest.fixture
def expected(shared):
    return shared / "flint" / "expected"


def rows(path):
    with path.open(newline="") as file:
        return [row for row in csv.reader(file) if not row[0].startswith(("Started", "Finished"))]


def assert_alike(ours, theirs):
    assert [len(row) for row in ours] == [len(row) for row in theirs]
    for own_row, their_row in zip(ours, theirs, strict=True):
        for own, their in zip(own_row, their_row, strict=True):
            if own != their:
                assert float(own) == pytest.approx(float(their), rel=1e-9, abs=1e-12), their_row


@pytest.mark.parametrize(
    ("config", "stock", "flux"),
    [
        ("point_forest_config", "Forest_Point_Stock.csv", "Forest_Point_Flux.csv"),
        (
            "point_rothc_example",
            "Example_Rothc_Point_Stock_Stream.csv",
            "Example_Rothc_Point_Flux_Stream.csv",
        ),
    ],
)
def test_step_by_step_files_are_flints(run, configs, expected, config, stock, flux):
    out = run(configs / f"{config}.json").out
    assert_alike(rows(out / stock), rows(expected / stock))
    # FLINT leaves out the fluxes of events, and the `disturbance_type` that its header names.
    ours = [
        row[:3] + row[4:] if row[0].isdigit() else row
        for row in rows(out / flux)
        if "DisturbanceEventModule" not in row
    ]
    assert_alike(ours, rows(expected / flux))


def test_the_step_flux_file_has_the_fluxes_of_events(run, configs, expected):
    out = run(configs / "point_forest_config.json").out
    cleared = [
        row for row in rows(out / "Forest_Point_Flux.csv") if "DisturbanceEventModule" in row
    ]
    # FLINT's second manual iteration has this config's parameters.
    theirs = [row for row in rows(expected / "manual_point_forest_flux.csv") if row[0] == "2050"]
    event = ["601", "2050-01-01:12:00:00.000000", "DisturbanceEventModule", "Clear Dryland Forests"]
    assert_alike(cleared, [[*event, *row[2:4], row[10]] for row in theirs[2:]])


@pytest.mark.parametrize("config", ["manual_point_forest", "manual_point_rothc"])
def test_manual_draws_give_flints_uncertainty_files(run, configs, expected, config):
    out = run(configs / f"{config}.json").out
    assert_alike(rows(out / f"{config}_stock.csv"), rows(expected / f"{config}_stock.csv"))
    header, *theirs = rows(expected / f"{config}_flux.csv")
    # FLINT counts years in `localdomain_id`, where the config's id, 1, belongs.
    corrected = [[row[0], "1", *row[2:]] for row in theirs]
    assert_alike(rows(out / f"{config}_flux.csv"), [header, *corrected])


@pytest.mark.parametrize("kind", ["Flux", "Stock"])
def test_random_draws_agree_within_the_sampling_error(run, configs, expected, kind):
    name = f"Example_Uncert_Rothc_Point_{kind}_Uncertainty.csv"
    ours = run(configs / "uncert_point_rothc_example.json").table(name)
    theirs = pd.read_csv(expected / name)
    assert list(ours) == list(theirs)
    keys = [key for key in ("year", "src pool", "sink_pool", "pool") if key in ours]
    assert ours[keys].equals(theirs[keys])
    # Four standard errors of a difference, for means and (as if normal) for deviations.
    spread = np.hypot(ours["S.D."], theirs["S.D."])
    assert (abs(ours["mean"] - theirs["mean"]) <= 4 * spread / np.sqrt(100) + 1e-9).all()
    assert (abs(ours["S.D."] - theirs["S.D."]) <= 4 * spread / np.sqrt(200) + 1e-9).all()


def test_the_island_agrees_with_flint_times_the_cell_area(run, configs, expected, island):
    ran = run(configs / "manual_forest.json", *island)
    keys = ["year", "src pool", "sink_pool"]
    ours = ran.table("manual_forest_flux.csv").set_index(keys)[["0", "1"]]
    theirs = pd.read_csv(expected / "manual_forest_flux.csv").set_index(keys)[["0", "1"]]
    theirs *= MEAN_CELL_HA
    assert ours.index.equals(theirs.index)
    grows = ours.index.get_level_values("src pool") == "atmosphereCM"
    for part, a_year, in_all in (~grows, 0.05, 0.005), (grows, 0.20, 0.07):
        np.testing.assert_allclose(ours[part], theirs[part], rtol=a_year)
        totals = [table[part].groupby(keys[1:]).sum() for table in (ours, theirs)]
        np.testing.assert_allclose(*totals, rtol=in_all)
    # The data's note gives the parishes and the count of land pixels.
    area = ran.table("area.csv")
    assert (list(area.localdomain_id), area.pixels.sum()) == ([*range(2, 12)], 1_012_172)
    assert set(ran.table("flux.csv").gez) == {11, 13}


@pytest.mark.parametrize("config", ["uncert_forest_config", "forest_config"])
def test_the_tiled_examples_run_with_their_writers(run, example, island, shared, config):
    """On one of their blocks and two years, to be quick. The benchmark runs the whole."""
    changed = example(config)
    changed["LocalDomain"]["landscape"]["blocks"] = [{"tile_index": 26758, "block_index": 35}]
    changed["LocalDomain"]["end_date"] = "2001/12/31"
    ran = run(changed.save(), *island)
    assert ran.code == 0, ran.said
    assert (
        "`Uncertanty` is unknown, and has no effect; did you mean `Uncertainty`?" in ran.said
    ) == (config == "forest_config")
    assert ("100 iterations" in ran.said) == (config == "uncert_forest_config")
    assert ran.said.count("`sampling_interval` is dropped") == 1
    # Block 35 is 15.6 to 15.7 N and 61.5 to 61.4 W: the parish map's first 400 rows and columns.
    with rasterio.open(shared / "data" / "dominica" / "DMA_AL4.tif") as parishes:
        land = (parishes.read(1)[:400, :400] != 255).sum()
    with closing(sqlite3.connect(ran.out / "tables.sqlite")) as database:
        assert database.execute("select sum(pixels) from area").fetchone() == (land,)
    maps = sorted(path.name for path in (ran.out / "maps").iterdir())
    pools = "aboveGroundCM", "atmosphereCM", "belowGroundCM"
    assert maps == [f"{pool}_{year}.tif" for pool in pools for year in (2000, 2001)]


def test_the_toy_modules_are_refused_by_name(run, configs):
    ran = run(configs / "point_example.json")
    assert ran.code == 2
    for number in "123":
        assert f"the module `TestModule{number}` has no counterpart" in ran.said
    assert "tutorial" in ran.said
    assert not ran.out.exists()
