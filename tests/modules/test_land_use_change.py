"""Expected values are by hand, or from `history`, a plain loop that shares no code with flintpy.

The carbon factors are synthetic.
"""

import itertools
from collections import Counter, defaultdict
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from flintpy.modules.land_use_change import LandUseChange
from pyproj import Proj
from spatial_files import write_raster

import flintpy
from flintpy import InputError, InputWarning
from flintpy.testing import check_module

CLASSES = {
    1: {"name": "forest", "biomass": 90, "growth": 8, "dead": 24, "f_lu": 1.0},
    2: {"name": "built", "biomass": 10, "growth": 3, "dead": 0, "f_lu": 0.8},
    3: {"name": "other", "biomass": 5, "growth": 5, "dead": 4, "f_lu": 0.6},
}
SOC_REF = 100
POOLS = {"atmosphere": 0, "biomass": 0, "dead_matter": 0, "soil": 0}
FACTORS = {
    "land_use": "use",
    "biomass_stock": "classes.biomass[use]",
    "growth": "classes.growth[use]",
    "dead_matter_stock": "classes.dead[use]",
    "soc_ref": SOC_REF,
    "f_lu": "classes.f_lu[use]",
}
CATEGORIES = {"from": "land_use_change.from", "to": "land_use_change.to"}
MAP_YEARS = (1985, 1991, 1999)
CELL_HA = 0.9987614866


def model(use, years, factors=(), step="year", more=(), **keys):
    table = {"table": [{"id": code} | row for code, row in CLASSES.items()], "key": "id"}
    module = {k: v for k, v in (FACTORS | dict(factors)).items() if v is not None}
    base = {
        "time": {"start": years[0], "end": years[-1], "step": step},
        "variables": {"classes": table, "use": use} | dict(more),
        "pools": POOLS,
        "modules": [{"module": "land_use_change"} | module],
        "categories": CATEGORIES,
    }
    return flintpy.Model(**base | keys)


def history(first, changes, years):
    """One hectare's fluxes by (year, from, to, source, sink). `changes` maps years to classes."""
    now = before = first
    biomass, dead = CLASSES[now]["biomass"], CLASSES[now]["dead"]
    soil, since, dead_rate, soil_rate = SOC_REF * CLASSES[now]["f_lu"], -999, 0, 0
    for year in years:
        moves = []
        if year in changes:
            before, now, since = now, changes[year], year
            new = CLASSES[now]
            moves += [("biomass", -biomass), ("dead_matter", min(new["dead"] - dead, 0))]
            biomass, dead = 0, min(dead, new["dead"])
            dead_rate, soil_rate = (new["dead"] - dead) / 20, (SOC_REF * new["f_lu"] - soil) / 20
        if year == since + 20:
            before, dead_rate, soil_rate = now, 0, 0
        grown = min(CLASSES[now]["growth"], CLASSES[now]["biomass"] - biomass)
        biomass, dead, soil = biomass + grown, dead + dead_rate, soil + soil_rate
        moves += [("biomass", grown), ("dead_matter", dead_rate), ("soil", soil_rate)]
        for pool, gain in moves:
            if gain:
                pair = ("atmosphere", pool) if gain > 0 else (pool, "atmosphere")
                yield (year, before, now, *pair), abs(gain)


def fluxes(result):
    keys = ["year", "from", "to", "src_pool", "sink_pool"]
    return result.flux_total.set_index(keys)["central"].to_dict()


def stock(result, pool):
    return result.stock_total.query("pool == @pool").groupby("year")["central"].sum()


@pytest.fixture(scope="module")
def plum_island(shared):
    """The folder, and the cells and true hectares of each sequence of three classes."""
    folder = shared / "data" / "plum_island_land_use"
    maps = []
    for year in MAP_YEARS:
        with rasterio.open(folder / f"lu_pie_{year}.tif") as file:
            maps.append(file.read(1))
            transform, projection = file.transform, Proj(file.crs.to_wkt())
    rows, columns = np.nonzero(maps[0] != 255)
    centres = projection(*rasterio.transform.xy(transform, rows, columns), inverse=True)
    areas = CELL_HA / projection.get_factors(*centres).areal_scale
    cells = pd.Series(areas).groupby([classes[rows, columns].astype(int) for classes in maps])
    return folder, Counter(cells.size().to_dict()), cells.sum().to_dict()


def run_plum_island(folder, years, **layer):
    use = {"raster": str(folder / "lu_pie_{year}.tif")} | layer
    return flintpy.run(model(use, years, land={"grid": str(folder / "lu_pie_1985.tif")}))


def test_plum_island_transitions_follow_the_published_counts(plum_island):
    folder, counts, _ = plum_island
    assert counts[1, 2, 1] + counts[1, 3, 1] == 14
    keys = ["year_from", "year_to", "class_from", "class_to"]
    published = pd.read_csv(folder / "transitions.csv").query(
        "pixels > 0 and year_to-year_from < 9"
    )
    found = run_plum_island(folder, range(1986, 2000), as_of="end").tables["transitions"]
    assert found.set_index(keys)["area_ha"].to_dict() == pytest.approx(
        (published.set_index(keys)["pixels"] * CELL_HA).to_dict(), rel=1e-3
    )


CHANGE_YEARS = {
    ("end", "spread"): (range(1986, 1992), range(1992, 2000)),
    ("end", "start"): ([1986], [1992]),
    ("end", "middle"): ([1989], [1996]),
    ("end", "end"): ([1991], [1999]),
    ("start", "spread"): (range(1985, 1991), range(1991, 1999)),
    ("start", "start"): ([1985], [1991]),
    ("start", "middle"): ([1988], [1995]),
    ("start", "end"): ([1990], [1998]),
}


@pytest.mark.parametrize(("as_of", "change"), CHANGE_YEARS)
def test_plum_island_fluxes_match_an_independent_calculation(plum_island, as_of, change):
    folder, counts, areas = plum_island
    years = range(1985, 2022)
    timings = list(itertools.product(*CHANGE_YEARS[as_of, change]))
    by_count, by_area = defaultdict(float), defaultdict(float)
    for classes, timing in itertools.product(counts, timings):
        steps = zip(timing, itertools.pairwise(classes), strict=True)
        changes = {year: new for year, (old, new) in steps if new != old}
        for key, amount in history(classes[0], changes, years):
            by_count[key] += amount * counts[classes] * CELL_HA / len(timings)
            by_area[key] += amount * areas[classes] / len(timings)
    found = fluxes(run_plum_island(folder, years, as_of=as_of, change=change, beyond="hold"))
    assert found == pytest.approx(by_count, rel=1e-3)
    assert found == pytest.approx(by_area, rel=1e-7)


TWICE = "1 if year < 2001 else 3 if year < 2006 else 1"


@pytest.mark.parametrize("step", ["year", "month", "day"])
def test_any_step_gives_the_same_years(step):
    years = range(2000, 2008 if step == "day" else 2030)
    expected = dict(history(1, {2001: 3, 2006: 1}, years))
    assert fluxes(flintpy.run(model(TWICE, years, step=step))) == pytest.approx(expected)


def test_a_second_conversion_starts_from_the_soil_that_is_there():
    soil = stock(flintpy.run(model(TWICE, range(2000, 2030))), "soil")
    # Five years at -2 towards 60, and then twenty at +0.5 back to 100.
    assert soil[[2000, 2005, 2006, 2025, 2029]].tolist() == pytest.approx([100, 90, 90.5, 100, 100])


def test_land_counts_as_converted_for_twenty_years_under_its_names():
    use, names = "1 if year < 2001 else 2", {"land_use": "classes.name[use]", "soil_years": 40}
    result = flintpy.run(model(use, range(2000, 2023), names))
    soil = result.stock_total.query("pool == 'soil'")
    assert soil["from"].tolist() == ["forest"] * 21 + ["built"] * 2
    assert soil["to"].tolist() == ["forest"] + ["built"] * 22
    assert soil["central"].iloc[-1] == pytest.approx(100 - 22 * 0.5)


@pytest.mark.parametrize("mapped", [40, 150])
def test_a_mapped_stock_stays_until_conversion_removes_it(mapped):
    pools = POOLS | {"biomass": mapped, "soil": 120}
    result = flintpy.run(model("1 if year < 2003 else 2", range(2000, 2008), pools=pools))
    assert stock(result, "biomass").tolist() == pytest.approx([mapped] * 3 + [3, 6, 9, 10, 10])
    assert stock(result, "soil")[[2002, 2003]].tolist() == pytest.approx([120, 118])
    assert not result.warnings


def test_new_management_moves_the_soil_with_no_conversion():
    factors = {"f_mg": "1 if year < 2002 else 1.1", "f_i": 0.5}
    result = flintpy.run(model(3, range(2000, 2024), factors))
    assert stock(result, "soil")[[2001, 2002, 2021, 2023]].tolist() == pytest.approx(
        [30, 30.15, 33, 33]
    )
    assert {key[1:] for key in fluxes(result)} == {(3, 3, "atmosphere", "soil")}


def test_burnt_biomass_regrows_and_is_not_emitted_twice():
    fire = {"table": [{"src": "biomass", "sink": "atmosphere", "share": 0.5}]}
    events = [{"event": "disturbance", "matrix": "fire", "date": "2001-01-01"}]
    use = "1 if year < 2003 else 3"
    result = flintpy.run(model(use, range(2000, 2004), more={"fire": fire}, events=events))
    assert stock(result, "biomass").tolist() == pytest.approx([90, 53, 61, 5])
    assert fluxes(result)[2003, 1, 3, "biomass", "atmosphere"] == pytest.approx(61)


def test_a_drawn_factor_opens_the_pool_and_sets_the_emission():
    source = {"variable": "classes.biomass", "where": {"id": 1}}
    drawn = {
        "iterations": 2,
        "sources": {"b": source | {"distribution": "manual", "values": [70, 95]}},
    }
    books = flintpy.run(model(TWICE, range(2000, 2002), uncertainty=drawn)).to_xarray()
    flux = books.flux.sum(["localdomain_id", "from", "to"])
    assert not flux.sel(year=2000).any()
    lost = flux.sel(year=2001, src_pool="biomass", sink_pool="atmosphere")
    assert lost.values == pytest.approx([70, 95])


def test_a_pool_without_its_factors_is_left_alone():
    result = flintpy.run(model(TWICE, range(2000, 2003), {"soc_ref": None, "f_lu": None}))
    assert {pool for key in fluxes(result) for pool in key[3:]} == set(POOLS) - {"soil"}


@pytest.mark.parametrize(
    ("factors", "pools", "message"),
    [
        ({"soc_ref": None}, POOLS, "`f_lu` does nothing without `soc_ref`"),
        ({"growth": None}, POOLS, "needs `growth`"),
        ({}, ["atmosphere", "biomass", "dead_matter"], "add `soil` to `pools`"),
    ],
)
def test_half_a_part_is_refused(factors, pools, message):
    with pytest.raises(InputError, match=message):
        flintpy.run(model(TWICE, range(2000, 2003), factors, pools=pools))


@pytest.mark.parametrize("land_use", ["use", "classes.name[use]"])
def test_maps_must_say_when_they_stand(plum_island, land_use):
    folder = plum_island[0]
    use = {"raster": str(folder / "lu_pie_{year}.tif"), "beyond": "hold"}
    land = {"grid": str(folder / "lu_pie_1985.tif")}
    with pytest.raises(InputError, match="as_of"):
        flintpy.run(model(use, range(1986, 1990), {"land_use": land_use}, land=land))


def test_a_faulty_subclass_fails_the_check_that_the_module_passes():
    class Averaged(LandUseChange):
        def aim_soil(self, converted):
            super().aim_soil(converted.any())

    inputs = {
        "land_use": [1, "1 if year < 2001 else 2", "year"],
        "biomass_stock": [5, 90],
        "growth": [1, 60],
        "dead_matter_stock": [0, 30],
        "soc_ref": [40, 100],
        "f_lu": [1, "1 if year < 2002 else 0.7"],
        "transition_years": [1.5, 20],
    } | {pool: pool for pool in POOLS}
    check_module(LandUseChange, inputs, step="year")
    with pytest.raises(AssertionError, match="depends on other"):
        check_module(Averaged, inputs, step="year")


def test_the_example_emits_the_biomass_of_the_forest_that_its_maps_lose():
    folder = Path(str(files("flintpy.examples"))) / "land_use"
    with (
        rasterio.open(folder / "use_2000.tif") as old,
        rasterio.open(folder / "use_2010.tif") as new,
    ):
        cleared_ha = np.sum((old.read(1) == 1) & (new.read(1) != 1)) / 0.9996**2  # UTM's scale
    found = fluxes(flintpy.run(folder / "model.yaml", iterations=5))
    emitted = sum(
        t for key, t in found.items() if key[:2] + key[3:4] == (2001, "forest", "biomass")
    )
    assert emitted == pytest.approx(120 * cleared_ha / 10, rel=1e-5)


def test_a_fire_on_the_day_of_conversion_burns_first_where_the_module_acts(tmp_path):
    for year, classes in (2000, [1, 1, 1]), (2002, [3, 1, 3]), ("zone", [1, 1, 0]):
        write_raster(tmp_path / f"{year}.tif", [classes], (100, 0, 0, 0, -100, 100), "EPSG:6933")
    more = {
        "zone": {"raster": str(tmp_path / "zone.tif")},
        "fire": {"table": [{"src": "biomass", "sink": "smoke", "share": 0.4}]},
    }
    fire = {"event": "disturbance", "matrix": "fire", "where": "use != previous(use)"}
    slash_and_burn = model(
        {"raster": str(tmp_path / "{year}.tif"), "as_of": "end"},
        range(2001, 2003),
        {"where": "zone == 1"},
        more=more,
        land={"grid": str(tmp_path / "zone.tif")},
        pools=POOLS | {"smoke": 0},
        events=[fire | {"every": "year", "date": "date(year, 1, 1)"}],
    )
    found = fluxes(flintpy.run(slash_and_burn))
    # Half of the first hectare is cleared in each year, and the third is outside `where`.
    assert {key: t for key, t in found.items() if key[3] == "biomass"} == pytest.approx(
        {
            (year, 1, 3, "biomass", sink): 45 * share
            for year in (2001, 2002)
            for sink, share in (("smoke", 0.4), ("atmosphere", 0.6))
        }
    )


def test_a_conversion_that_the_opening_hides_gets_a_warning():
    with pytest.warns(InputWarning, match="changes on the run's first day, 2003-01-01"):
        flintpy.run(model("1 if year < 2003 else 2", range(2003, 2005)))


@pytest.mark.filterwarnings("error::flintpy.InputWarning")
def test_land_maps_count_the_first_years_conversion_with_no_warning(tmp_path):
    for year, code in (2000, 1), (2001, 2):
        write_raster(tmp_path / f"{year}.tif", [[code]], (100, 0, 0, 0, -100, 100), "EPSG:6933")
    use = {"raster": str(tmp_path / "{year}.tif"), "as_of": "end"}
    found = fluxes(flintpy.run(model(use, [2001, 2001], land={"grid": str(tmp_path / "2000.tif")})))
    assert found[2001, 1, 2, "biomass", "atmosphere"] == pytest.approx(90)


def test_a_where_that_land_leaves_at_its_conversion_gets_a_warning():
    with pytest.warns(InputWarning, match="`land_use_change` stands still"):
        flintpy.run(model("1 if year < 2003 else 2", range(2001, 2005), {"where": "use == 1"}))


def test_a_pool_that_another_module_opened_gets_a_warning():
    stand = {"module": "yield_curve", "table": "yields", "forest": True, "age": 10}
    stand |= {"root_to_shoot": 0, "carbon_frac_ag": 0.5, "carbon_frac_bg": 0.5}
    both = model(
        1,
        [2001],
        more={"yields": {"table": [{"age": 10, "biomass": 180}]}},
        pools=POOLS | {"below_ground": 0},
        modules=[stand | {"above_ground": "biomass"}, {"module": "land_use_change"} | FACTORS],
    )
    with pytest.warns(InputWarning, match="an earlier module has opened biomass"):
        flintpy.run(both)
