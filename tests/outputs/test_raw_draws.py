"""The listed draws must be those that the run took, so each test rebuilds a flux from them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from landscapes import raster
from scipy.stats import norm

import flintpy
from flintpy.land import survey


def run(tmp_path, rate, sources, variables, **more):
    """The flux by year and domain, and the draws by source and key, each with a row an "
    "iteration."""
    zone = raster(tmp_path, "zone", [[1, 2, 2, 10]])
    model = flintpy.Model(
        time={"start": 2000, "end": 2001},
        land={"grid": zone},
        variables={"zone": zone, **variables},
        domains="zone",
        pools=["a", "b"],
        modules=[{"module": "transfer", "src": "a", "sink": "b", "rate": rate}],
        uncertainty={"iterations": 6, "sources": sources},
        **more,
    )
    flintpy.run(model).write(tmp_path / "out", raw=True, report=False)
    saved = flintpy.load(tmp_path / "out")
    keys = [name for name in ("scenario", "year", "localdomain_id") if name in saved.flux_raw]
    flux = saved.flux_raw.pivot(index="iteration", columns=keys, values="value")
    return flux, saved.draws_raw.pivot(index="iteration", columns=["source", "key"], values="value")


def normal(variable, **more):
    return {"variable": variable, "distribution": "normal", "sd": 0.5} | more


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-6)


@pytest.mark.parametrize("most_units", [1000, 0])
def test_rows_years_and_combined_sources_rebuild_the_flux(tmp_path, monkeypatch, most_units):
    monkeypatch.setattr(survey, "MOST_UNITS", most_units)
    table = {"table": [{"id": zone, "k": zone * 3} for zone in (10, 2, 1)], "key": "id"}
    sources = {
        "rows": normal("types.k", per="row"),
        "bias": normal("types.k", per="all", combine="multiply"),
        "weather": normal("w", per="year"),
    }
    flux, draws = run(tmp_path, "types.k[zone] + w", sources, {"types": table, "w": 4})
    assert list(draws["rows"]) == ["1", "2", "10"]
    for year in 2000, 2001:
        for zone, hectares in (1, 1), (2, 2), (10, 1):
            k = draws["rows", str(zone)] * draws["bias", str(zone)]
            close(flux[year, zone], hectares * (k + draws["weather", f"year {year}"]))


def test_a_map_that_shares_one_draw_gives_its_quantile(tmp_path):
    height = raster(tmp_path, "height", [[5, 6, 6, 7]])
    flux, draws = run(tmp_path, "h", {"error": normal("h", per="all")}, {"h": height})
    close(flux[2000, 10], norm.ppf(draws["error", "(quantile)"], 7, 0.5))


def test_a_draw_for_each_class_is_named_by_it(tmp_path):
    flux, draws = run(tmp_path, "x", {"error": normal("x", per="zone")}, {"x": 3})
    close(flux[2001, 2], 2 * draws["error", "zone 2"])
    assert len(draws.columns) == 3


def test_fields_drawn_together_are_told_apart(tmp_path):
    rows = [{"p": at, "q": 100 * at * at} for at in range(1, 9)]
    columns = {"wood": "p", "soil": "q"}
    source = {"variable": "plot", "distribution": "empirical", "data": rows, "columns": columns}
    flux, draws = run(tmp_path, "plot.soil - plot.wood", {"plots": source}, {})
    close(flux[2000, 1], draws["plots", "soil"] - draws["plots", "wood"])


def test_a_table_that_a_module_reads_whole_has_a_draw_for_each_row(tmp_path):
    """Stands pass from age 0 to 1 and then to 2, so each year's growth is a step of the curve."""
    rows = [{"curve": 1, "age": age, "biomass": 10 * age * age} for age in (0, 1, 2)]
    growth = {"module": "yield_curve", "table": "yields", "curve": 1, "forest": True, "age": 0}
    shares = {"root_to_shoot": 0, "carbon_frac_ag": 1, "carbon_frac_bg": 1}
    error = normal("yields.biomass", per="row", sd="value / 20")
    model = flintpy.Model(
        time={"start": 2000, "end": 2001},
        variables={"yields": {"table": rows, "key": ["curve", "age"]}},
        pools=["atmosphere", "above_ground", "below_ground"],
        modules=[growth | shares],
        uncertainty={"iterations": 4, "sources": {"error": error}},
    )
    flintpy.run(model).write(tmp_path, raw=True, report=False)
    saved = flintpy.load(tmp_path)
    draws = saved.draws_raw.pivot(index="iteration", columns="key", values="value")
    close(saved.flux_raw.query("year == 2001")["value"], draws["row 3"] - draws["row 2"])


def test_scenarios_are_listed_apart_only_where_their_draws_differ(tmp_path):
    sources = {"x": normal("x"), "y": normal("y")}
    scenarios = {"base": None, "high": {"x": 9}}
    flux, draws = run(tmp_path, "x * y", sources, {"x": 3, "y": 2}, scenarios=scenarios)
    for name in scenarios:
        close(flux[name, 2000, 1], draws["x", f"in {name}"] * draws["y", ""])


def test_draws_for_each_pixel_are_left_out_with_a_warning_in_the_manifest(tmp_path):
    sources = {"noise": normal("x", per="pixel"), "y": normal("y")}
    with warnings.catch_warnings(record=True, action="always") as heard:
        _, draws = run(tmp_path, "x * y", sources, {"x": 3, "y": 2})
    message = "draws_raw leaves out the source `noise`, since it draws for each pixel"
    assert list(draws) == [("y", "")]
    assert message in [str(each.message) for each in heard]
    assert message in flintpy.load(tmp_path / "out").warnings


def test_fcpfs_reference_level_follows_from_its_draws(shared, tmp_path):
    """By the equation in the case's model file."""
    with warnings.catch_warnings(action="ignore"):
        flintpy.run(shared / "cases/fcpf/model.yaml", iterations=20).write(
            tmp_path, raw=True, report=False
        )
    saved = flintpy.load(tmp_path)
    draws = saved.draws_raw.pivot(index="iteration", columns=["source", "key"], values="value")
    carbon = (1 + draws["root_to_shoot", ""]) * draws["carbon_fraction", ""]
    strata = pd.read_csv(shared / "cases/fcpf/activity.csv").query("last_year <= 2010")
    lost = sum(
        draws["activity_data", f"row {at + 1}"] * (draws["biomass", kind] - draws["biomass", "NF"])
        for at, kind in strata["forest_type"].items()
    )
    close(saved.results_raw.query("result == 'reference_level'")["value"], lost * carbon / 10)
