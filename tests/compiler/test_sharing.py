"""Who shares a draw, across tables, years and scenarios. SDs are worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from sharing_models import sampling_error_of_sd
from spatial_files import write_raster

import flintpy
from flintpy import InputError, InputWarning, Model

ITERATIONS = 4000
TIED = [{"between": ["s", "t"], "r": 1}]
STRATA = {"area": "ha", "table": [{"id": n, "ha": 1, "g": 100} for n in (1, 2, 3)]}
DIFFERENCE = {
    "a": {"flux": {}, "scenario": "base"},
    "b": {"flux": {}, "scenario": "project"},
    "less": "a - b",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def normal(variable, **keys):
    return {"variable": variable, "distribution": "normal", "sd": 10} | keys


def model(variables, rate, sources, end=2021, correlations=(), **keys):
    base = {
        "time": {"start": 2021, "end": end},
        "variables": variables,
        "pools": ["a", "b"],
        "modules": [{"module": "transfer", "src": "a", "sink": "b", "rate": rate}],
        "uncertainty": {"iterations": ITERATIONS, "sources": sources, "correlations": correlations},
        "results": {"total": {"flux": {}}},
    }
    return Model(**base | keys)


def sd(model, result="total"):
    return flintpy.run(model).results.set_index("result")["sd"][result]


def near(expected):
    return approx(expected, rel=sampling_error_of_sd(ITERATIONS), abs=1e-9)


def raster(name, side, value=100, metres=100, corner=0):
    cells = (metres, 0, -corner, 0, -metres, corner)
    write_raster(name, np.full((side, side), value), cells, "EPSG:6933")
    return {"raster": name}


def test_fixed_draws_cannot_hide_a_scenario_that_sets_an_input_of_their_formula():
    fixed = {"variable": "x", "distribution": "triangular", "min": 70, "peak": 100, "max": 130}
    variables = {"cut": 0, "kept": "1 - cut", "x": "100 * kept", "other": 1}
    with pytest.raises(InputError, match="the scenario `p` changes `x`"):
        flintpy.run(model(variables, "x", {"s": fixed}, scenarios={"p": {"cut": 0.1}}))
    unrelated = model(variables, "x * other", {"s": fixed}, scenarios={"p": {"other": 2}})
    assert sd(unrelated) == near(2 * 30 / 6**0.5)


def test_a_scenarios_branch_that_escapes_the_source_is_warned_of(recwarn):
    def run(formula):
        return sd(model({"x": 100}, "x", {"s": normal("x")}, scenarios={"p": {"x": formula}}))

    assert run("x * (0.5 if year > 2020 else 1)") == near(5)
    assert run("0 if year > 2030 else x") == near(10)
    assert not recwarn
    with pytest.warns(InputWarning, match="its other branch has no error"):
        run("50 if year > 2020 else x")


def test_a_rows_position_is_never_tied_to_another_tables_key():
    variables = {"t": {"key": "id", "table": [{"id": n, "v": 100} for n in (1, 2, 3)]}}

    def tied(per):
        sources = {"s": normal("g", per=per), "t": normal("t.v", per=per)}
        return model(variables, "g + t.v[id]", sources, correlations=TIED, land=STRATA)

    with pytest.raises(InputError, match="their tables have different keys"):
        flintpy.run(tied("row"))
    assert sd(tied("id")) == near(20 * 3**0.5)


def test_tied_tables_must_list_their_keys_in_one_order():
    rows = [{"a": 1, "b": 2, "v": 100}, {"a": 2, "b": 1, "v": 100}]
    variables = {"t": {"key": ["a", "b"], "table": rows}, "u": {"key": ["b", "a"], "table": rows}}
    sources = {"s": normal("t.v", per="row"), "t": normal("u.v", per="row")}
    with pytest.raises(InputError, match="in the same order"):
        flintpy.run(model(variables, "t.v[1, 2] + u.v[2, 1]", sources, correlations=TIED))


def test_a_correlation_of_rows_that_share_no_draw_is_refused():
    def tied(per):
        sources = {n: normal("g", per=per, where={"id": at}) for at, n in enumerate("st", 1)}
        return model({}, "g", sources, correlations=TIED, land=STRATA)

    with pytest.raises(InputError, match="no key in common"):
        flintpy.run(tied("id"))
    assert sd(tied("all")) == near(20)


@pytest.mark.parametrize("column", ["year", "yr"])
@pytest.mark.parametrize("beyond", ["hold", "repeat"])
def test_per_year_draws_anew_in_each_year_that_an_entry_serves(column, beyond):
    series = {"time": column, "beyond": beyond, "table": [{column: 2021, "v": 100}]}
    assert sd(model({"t": series}, "t.v", {"s": normal("t.v", per="year")}, 2036)) == near(40)


def test_per_year_follows_a_key_called_year_and_refuses_another_such_column():
    rows = [{"k": 1, "year": 2010, "v": 100}]
    source = {"s": normal("t.v", per="year")}
    keyed = model({"t": {"key": "year", "table": rows}}, "t.v[2010]", source, 2024)
    assert sd(keyed) == near(40)
    with pytest.raises(InputError, match="could mean the run's year or the column"):
        flintpy.run(model({"t": {"key": "k", "table": rows}}, "t.v[1]", source))


@pytest.mark.parametrize("sharing", [{}, {"per": ["pixel", "year"], "range": 500}])
def test_a_maps_yearly_draw_is_the_same_when_it_is_read_as_the_previous(sharing):
    for year in range(2020, 2025):
        raster(f"b_{year}.tif", 1)
    source = {"s": normal("b", per="year") | sharing}
    land = {"grid": "b_2020.tif"}
    series = model({"b": {"raster": "b_{year}.tif"}}, "b - previous(b)", source, 2024, land=land)
    # The four differences sum to the last map less the first.
    assert sd(series) == near(10 * 2**0.5)


def test_raw_draws_list_an_entry_that_is_only_read_as_the_previous(tmp_path):
    series = {"time": "year", "table": [{"year": year, "v": 100} for year in (2020, 2021)]}
    result = flintpy.run(model({"t": series}, "previous(t.v)", {"s": normal("t.v", per="row")}))
    result.write("out", raw=True, report=False)
    draws = flintpy.load("out").draws_raw
    assert draws[draws["key"] == "2020-01-01"]["value"].mean() == approx(result.results["mean"][0])


def by_pixel(own, other):
    land = {"grid": raster("land.tif", 4)}
    scenarios = {"project": {"v": other}, "base": None}
    source = {"s": normal("v", per="pixel")}
    return model({"v": own}, "v", source, land=land, scenarios=scenarios, results=DIFFERENCE)


def test_scenarios_share_their_pixels_draws_whatever_their_maps_extent():
    wider = raster("wider.tif", 5, corner=100)
    assert sd(by_pixel(raster("own.tif", 4), wider), "less") == near(0)
    coarse = raster("coarse.tif", 2, metres=200)
    assert sd(by_pixel(coarse, 100), "b") == near(4 * 10 * 4**0.5)
    with pytest.raises(InputError, match="cells of another size"):
        flintpy.run(by_pixel(wider, coarse))


def test_a_scenario_that_sets_a_land_column_is_told_the_way():
    with pytest.raises(InputError, match=r"column of the land table.*`used: g`"):
        flintpy.run(model({}, "g", {}, land=STRATA, scenarios={"p": {"g": 1}}))


def test_where_takes_true_and_false():
    land = {"area": "ha", "table": [{"ha": 1, "g": 100, "wet": wet} for wet in (True, False)]}
    picked = model(
        {},
        "g",
        {"s": normal("g", where={"wet": True})},
        land=land,
        categories={"soaked": "wet"},
        results={str(wet): {"flux": {}, "where": {"soaked": wet}} for wet in (True, False)},
    )
    assert [sd(picked, "True"), sd(picked, "False")] == near([10, 0])
