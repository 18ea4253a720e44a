"""At which moment, in which scenario and on which grid values are read. SDs are worked by hand."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from sharing_models import normal, sampling_error_of_sd
from spatial_files import write_raster

import flintpy
from flintpy import InputError, InputWarning, Model

pytestmark = pytest.mark.filterwarnings("error::flintpy.InputWarning")

FIRE = {"table": [{"src": "a", "sink": "b", "share": 1}]}
TREES = {"area": "ha", "table": [{"ha": 1, "dbh": dbh, "zone": dbh // 10} for dbh in (10, 20)]}
FALLING = {"time": "year", "table": [{"year": 2000 + n, "c": 100 - 2 * n} for n in range(11)]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model(variables, rate=0, sources=None, end=2001, step="year", correlations=(), **keys):
    base = {
        "time": {"start": 2001, "end": end, "step": step},
        "variables": variables,
        "pools": {"a": 1000, "b": 0},
        "modules": [{"module": "transfer", "src": "a", "sink": "b", "rate": rate}],
        "results": {"total": {"flux": {}}},
    }
    if sources:
        base["uncertainty"] = {"iterations": 2000, "sources": sources, "correlations": correlations}
    return Model(**base | keys)


def exact_sd(model):
    """Of the last result. Approach 1 is exact for these linear models."""
    sds = flintpy.propagate(model)["results"].set_index("result")["sd"]
    return approx(sds[[*model.results][-1]], rel=1e-4, abs=1e-6)


def last(model, column="central"):
    return flintpy.run(model).results[column].iloc[-1]


def raster(name, side, value=100, metres=100, corner=0):
    cells = (metres, 0, -corner, 0, -metres, corner)
    write_raster(name, np.full((side, side), value, np.float32), cells, "EPSG:6933")
    return name


# The moment


@pytest.mark.parametrize("variable", ["t.c", "stock", "bias"])
def test_a_yearly_error_cancels_between_a_stock_and_its_previous(variable):
    variables = {"t": FALLING, "bias": 1, "stock": "t.c * bias"}
    source = {"s": normal(variable, 0.05, per="year", combine="multiply")}
    losses = model(variables, "previous(stock) - stock", source, end=2010)
    assert 0.05 * np.hypot(100, 80) == exact_sd(losses)


def test_sobol_draws_cancel_between_years_too():
    source = {"s": normal("bias", 0.05, per="year")}
    settings = {"iterations": 1024, "draws": "sobol", "sources": source}
    variables = {"t": FALLING, "bias": 1, "stock": "t.c * bias"}
    losses = model(variables, "previous(stock) - stock", end=2010, uncertainty=settings)
    assert last(losses, "sd") == approx(0.05 * np.hypot(100, 80), rel=sampling_error_of_sd(1024))


def test_previous_takes_the_month_before_for_keys_and_parameters():
    rows = [{"year": y, "month": m, "c": 1} for y in (2000, 2001) for m in range(1, 13)]
    variables = {"t": {"time": ["year", "month"], "table": rows}, "u": FALLING}
    source = {"s": normal("t.c", "u.c * month / 10000", per=["year", "month"])}
    start = {"start": "2001-01-01", "end": "2001-02-28", "step": "month"}
    # January reads December 2000, and February reads January 2001.
    expected = 31 / 365 * np.hypot(0.12, 0.0098 * 28 / 31)
    assert expected == exact_sd(model(variables, "previous(t.c)", source, time=start))


@pytest.mark.parametrize("variable", ["maps", "bias", "stock"])
def test_an_opening_stock_from_land_maps_has_the_error_of_their_year(variable):
    maps = {year: raster(f"{year}.tif", 2, 2100 - year) for year in (2000, 2001)}
    variables = {"maps": {"raster": maps, "as_of": "end"}, "bias": 0, "stock": "maps + bias"}
    closing = model(
        variables,
        "previous(stock) - stock",
        {"s": normal(variable, "year - 1996", per="year", combine="add")},
        land={"grid": "2000.tif"},
        pools={"a": "stock", "b": 0},
        results={"left": {"stock": "a", "year": 2001}},
    )
    with pytest.warns(InputWarning, match="only rough") if variable == "bias" else nullcontext():
        assert exact_sd(closing) == 4 * 5


def test_a_parameter_can_sum_a_table():
    variables = {"t": {"table": [{"se": 1}, {"se": 2}]}, "x": 100}
    assert exact_sd(model(variables, "x", {"s": normal("x", "sum(t.se)")})) == 3


def test_raw_draws_list_the_year_before_the_run_where_it_is_read():
    source = {"s": normal("bias", 0.05, per="year")}
    flintpy.run(model({"t": FALLING, "bias": 1}, "previous(t.c * bias)", source)).write(
        "out", raw=True, report=False
    )
    draws, results = flintpy.load("out").draws_raw, flintpy.load("out").results_raw
    assert 100 * draws[draws["key"] == "year 2000"]["value"].to_numpy() == approx(results["value"])


CUTS = [
    {"season": 2001, "date": "2002-02-01", "share": 0.5},
    {"season": 2002, "date": "2002-11-01", "share": 0.1},
]


def test_an_event_keeps_its_row_when_it_falls_in_the_next_year():
    event = {"event": "disturbance", "matrix": "m", "each": "cuts", "every": "year"}
    event |= {"match": {"season": "year"}, "date": "cuts.date", "intensity": "cuts.share"}
    assert last(model({"m": FIRE, "cuts": {"table": CUTS}}, end=2004, events=[event])) == approx(
        550
    )


def test_an_event_that_leaves_its_year_and_reads_a_series_is_warned_of():
    def run(date):
        event = {"event": "disturbance", "matrix": "m", "every": "year", "where": "year == 2001"}
        event |= {"date": date, "intensity": "t.c / 1000"}
        return last(model({"m": FIRE, "t": FALLING}, end=2002, events=[event]))

    assert run("date(year, 12, 1)") == approx(98)
    with pytest.warns(InputWarning, match="read when it happens"):
        assert run("date(year + 1, 2, 1)") == approx(96)


def test_a_matrix_takes_its_monthly_draws_and_refuses_a_yearly_step():
    def burnt(step):
        variables = {"m": {"table": [{"src": "a", "sink": "b", "share": 0.01}]}}
        event = {"event": "disturbance", "matrix": "m", "every": "month"}
        source = {"s": normal("m.share", 0.001, per=["year", "month"])}
        return model(
            variables, 0, source, step=step, events=[event | {"date": "date(year, month, 15)"}]
        )

    assert exact_sd(burnt("month")) == 0.99**11 * 12**0.5
    with pytest.raises(InputError, match=r"`matrix\.share` changes by month"):
        flintpy.run(burnt("year"))


def sample(name):
    Path(name).write_text("stratum,reference\n" + "s,1\ns,2\n" * 50)
    return {"sample": name, "strata": [{"stratum": "s", "area": 1000}]}


def test_an_adjusted_area_cannot_be_drawn_for_each_year():
    land = {"grid": raster("map.tif", 2, 1), "adjust": {"sample": "act", "class": "map"}}
    source = {"s": normal("act.area", 0.1, per="year", combine="multiply")}
    with pytest.raises(InputError, match="anew each year"):
        flintpy.run(
            model({"act": sample("a.csv"), "map": {"raster": "map.tif"}}, 1, source, land=land)
        )


def cleared(rows, *ranges, **keys):
    events = [{"event": "disturbance", "matrix": "m", "date": {"random_date": r}} for r in ranges]
    results = {"total": {"flux": {}, "years": [2001, 2005]}}
    land = {"area": "ha", "table": rows}
    return model({"m": FIRE}, end=2010, land=land, events=events, results=results, **keys)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_random_date_spreads_a_stratum_over_its_days(seed):
    rows = [{"ha": 900, "id": 1}, {"ha": 300_000, "id": 2}]
    result = flintpy.run(cleared(rows, ["2001-01-01", "2010-12-31"], domains="id"), seed=seed)
    yearly = result.flux[result.flux["localdomain_id"] == 1]["central"]
    assert yearly.tolist() == approx([90_000] * 10, rel=1 / 11)  # 12 parts a year, give or take 1
    assert result.results["central"][0] == approx(300_900 * 500, rel=1 / 59)


def test_two_random_dates_of_a_stratum_are_independent():
    rows = [{"ha": 1000}] * 20
    both = cleared(rows, ["2001-01-01", "2010-12-31"], ["2001-01-02", "2010-12-31"])
    # A quarter escapes both. That share of 2,400 parts has an SD under 0.01.
    assert last(both) / 20e6 == approx(0.75, abs=0.03)


def test_a_stratum_that_is_spread_keeps_its_drawn_area():
    source = {"s": normal("ha", 10)}
    assert (
        exact_sd(cleared([{"ha": 900}], ["2001-01-01", "2004-12-31"], sources=source)) == 10 * 1000
    )


# The scenario


def halved(sd, changes=None, variable="x", **variables):
    return Model(
        variables={"x": 100, "cut": 1} | variables,
        scenarios={"base": None, "project": {"x": "x / 2"} | (changes or {})},
        uncertainty={"sources": {"s": normal(variable, sd)}},
        results={"p": {"value": "x", "scenario": "project"}},
    )


@pytest.mark.parametrize("sd", ["0.08 * value", "0.08 * x", "se", "0.08 * x * cut"])
def test_a_scenarios_factor_acts_once_however_the_sd_is_written(sd):
    assert exact_sd(halved(sd, se="0.08 * x")) == 4


def test_a_scenario_still_sets_a_relative_error():
    assert exact_sd(halved("cv * x", {"cv": 0.04}, cv=0.08)) == 2


@pytest.mark.parametrize(
    "case",
    [
        {"sd": "se", "changes": {"se": "se / 2"}, "se": 8},
        {"sd": "se", "changes": {"se": 4}, "se": 8},
        {"sd": "0.08 * x", "variable": "y", "x": "y", "y": 100},
    ],
)
def test_a_change_that_could_count_twice_is_warned_of(case):
    with pytest.warns(InputWarning, match="counts twice"):
        flintpy.run(halved(**case))


@pytest.mark.parametrize("formula", ["cut * x", "x * cut"])
def test_the_order_of_a_scenarios_factors_is_no_matter(formula):
    fixed = {"variable": "x", "distribution": "uniform", "min": 94, "max": 106}
    scaled = model(
        {"x": 100, "cut": 1}, "x", {"s": fixed}, scenarios={"p": {"cut": 0.5, "x": formula}}
    )
    assert exact_sd(scaled) == 6 / 12**0.5


@pytest.mark.parametrize("distribution", ["normal", "bootstrap"])
def test_scenarios_share_a_samples_error_only_if_they_share_its_units(distribution):
    def difference(other):
        own = {"distribution": distribution}
        area = {"value": "act.area[1]"}
        return Model(
            variables={"act": sample("a.csv") | own},
            scenarios={"base": None, "project": {"act": other | own}},
            uncertainty={},
            results={n: area | {"scenario": n} for n in ("base", "project")}
            | {"d": "base - project"},
        )

    sd = 1000 * (0.25 / (99 if distribution == "normal" else 100)) ** 0.5
    assert sd * 2**0.5 == exact_sd(difference(sample("b.csv")))
    smaller = sample("a.csv") | {"strata": [{"stratum": "s", "area": 900}]}
    assert sd / 10 == exact_sd(difference(smaller))


# Rows and grids


@pytest.mark.parametrize(
    ("formula", "keys", "expected"),
    [
        ("dbh * 2", {}, 2**0.5),
        ("dbh * t.v[1]", {}, 2**0.5),
        (30, {}, 2**0.5),
        ("dbh * 2", {"where": {"zone": 1}}, 1),
    ],
)
def test_a_formula_takes_one_residual_for_each_row_of_the_land(formula, keys, expected):
    variables = {"t": {"key": "id", "table": [{"id": 1, "v": 3}]}, "agb": formula}
    source = {"s": normal("agb", 1, per="row", **keys)}
    assert expected == exact_sd(model(variables, "agb", source, land=TREES))


def test_a_formula_of_one_tables_cells_has_its_rows_unless_the_land_has_rows_too():
    def by_row(land, **variables):
        table = {"key": "id", "table": [{"id": n, "v": 30} for n in (1, 2)]}
        variables |= {"t": table, "f": "2 * t.v[zone]"}
        return model(variables, "f", {"s": normal("f", 1, per="row")}, land=land)

    assert exact_sd(by_row({"grid": raster("z.tif", 2, 1)}, zone={"raster": "z.tif"})) == 4
    with pytest.raises(InputError, match="could be those of the land or of"):
        flintpy.run(by_row(TREES))


@pytest.mark.parametrize("zones", [("wet", "dry"), (2, 1)])
@pytest.mark.parametrize("on_grid", [False, True])
def test_a_correlation_by_a_name_with_two_meanings_is_refused(zones, on_grid):
    def tied(zones):
        rows = [{"id": n, "zone": zone, "v": 10} for n, zone in enumerate(zones, 1)]
        variables = {"t": {"key": "id", "table": rows}, "x": 10}
        if on_grid:
            write_raster("z.tif", [[1.0, 2.0]], (100, 0, 0, 0, -100, 0), "EPSG:6933")
            variables["zone"] = {"raster": "z.tif"}
        sources = {"s": normal("t.v", 1, per="zone"), "u": normal("x", 1, per="zone")}
        land, pair = {"grid": "z.tif"} if on_grid else TREES, [{"between": ["s", "u"], "r": 1}]
        return model(variables, "t.v[zone] + x", sources, correlations=pair, land=land)

    assert exact_sd(tied((1, 2))) == 8**0.5
    with pytest.raises(InputError, match="rename the column"):
        flintpy.run(tied(zones))


def by_pixel(value, per="pixel", end=2001, rate="v", **keys):
    variables = {
        "zone": {"raster": raster("zone.tif", 1, 1, 400)},
        "rain": {"raster": raster("rain.tif", 2, 50, 200)},
        "cover": {"raster": raster("land.tif", 4, 1)},
        "t": {"key": "id", "table": [{"id": 1, "v": 100}]},
        "v": value,
    }
    source = {"s": normal("v", 1, per=per, **keys)}
    return model(variables, rate, source, end, land={"grid": "land.tif"})


@pytest.mark.parametrize(
    ("formula", "cells"),
    [
        ("t.v[zone]", 16),
        ("100 if zone == 1 else 50", 16),
        ("100 * (zone > 0)", 16),
        ("rain * t.v[zone]", 4),
        ("rain if cover > 0 else 0", 4),
        ("100 * zone", 1),
    ],
)
def test_a_formula_draws_by_the_map_that_gives_its_numbers(formula, cells):
    assert 16 / cells**0.5 == exact_sd(by_pixel(formula))


@pytest.mark.parametrize("formula", ["rain * t.v[cover]", "rain + cover"])
def test_a_formula_of_two_grids_is_refused(formula):
    with pytest.raises(InputError, match="could mean the cells of"):
        flintpy.run(by_pixel(formula))


def series(*sides, **keys):
    maps = {2000 + n: raster(f"{n}.tif", side, 10, 400 // side) for n, side in enumerate(sides)}
    return {"raster": maps, **keys}


@pytest.mark.parametrize("keys", [{}, {"as_of": "end"}])
def test_a_series_draws_by_the_cells_of_the_map_that_is_read(keys):
    yearly = ["pixel", "year"]
    assert exact_sd(by_pixel(series(4, 1, 1, **keys), end=2002)) == 32
    assert np.hypot(16, 8) == exact_sd(by_pixel(series(4, 1, 2, **keys), yearly, 2002))
    assert exact_sd(by_pixel(series(4, 1, **keys), yearly, rate="previous(v)")) == 4
    with pytest.raises(InputError, match=r"different cells.*per: \[pixel, year\]"):
        flintpy.run(by_pixel(series(4, 1, 2, **keys), end=2002))


def test_uneven_cells_each_have_one_draw():
    import xarray as xr

    axes = {"x": [50.0, 150, 650], "y": [-300.0, -900]}  # cells of 1, 3 and 5 pixels across
    named = {k: (k, v, {"standard_name": f"projection_{k}_coordinate"}) for k, v in axes.items()}
    xr.Dataset({"v": (("y", "x"), np.full((2, 3), 10.0))}, named).to_netcdf("v.nc")
    write_raster("land.tif", np.ones((12, 9)), (100, 0, 0, 0, -100, 0), "EPSG:6933")
    variables, source = {"v": {"netcdf": "v.nc", "crs": "EPSG:6933"}}, normal("v", 1, per="pixel")
    uneven = model(variables, "v", {"s": source}, land={"grid": "land.tif"})
    assert exact_sd(uneven) == 6 * (2 * (1 + 9 + 25)) ** 0.5


def test_each_grid_of_a_series_has_a_field_of_its_own_cells():
    def sd(side):
        rows, cols = np.indices((side, side)).reshape(2, -1) * 400 / side
        # Near the equator, this projection's metres are 1.153 as wide and 0.867 as high.
        apart = np.hypot(
            np.subtract.outer(rows, rows) * 0.867, np.subtract.outer(cols, cols) * 1.153
        )
        return 16 / side**2 * np.exp(-apart / 300).sum() ** 0.5

    mixed = by_pixel(series(4, 4, 2), ["pixel", "year"], 2002, range=300)
    assert last(mixed, "sd") == approx(np.hypot(sd(4), sd(2)), rel=sampling_error_of_sd(2000))


@pytest.mark.parametrize("land_rows", [6, 1206])
def test_range_takes_the_size_that_cells_have_on_the_land(land_rows):
    cells = (0.1, 0, 10, 0, -0.1, 60.3)
    write_raster("map.tif", np.full((1206, 8), 100.0), cells, "EPSG:4326")
    land = np.where(np.arange(land_rows)[:, None] < 6, np.ones(8), np.nan)
    write_raster("land.tif", land, cells, "EPSG:4326")
    source = {"s": normal("v", 1, per="pixel", range=20_000)}
    northern = model({"v": {"raster": "map.tif"}}, "v", source, land={"grid": "land.tif"})
    # At 60 degrees north, a tenth of a degree is 5,580 m across and 11,141 m down.
    rows, cols = np.indices((6, 8)).reshape(2, -1)
    apart = np.hypot(np.subtract.outer(rows, rows) * 11_141, np.subtract.outer(cols, cols) * 5580)
    expected = 558.0 * 11.141 * np.exp(-apart / 20_000).sum() ** 0.5
    assert flintpy.propagate(northern)["results"]["sd"][0] == approx(expected, rel=0.005)


def test_range_over_cells_of_very_different_sizes_is_warned_of():
    write_raster("land.tif", np.ones((16, 1)), (5, 0, 0, 0, -5, 80), "EPSG:4326")
    source = {"s": normal("v", 1, per="pixel", range=500_000)}
    with pytest.warns(InputWarning, match="true size varies"):
        flintpy.run(model({"v": 10}, "v", source, land={"grid": "land.tif"}), iterations=20)
