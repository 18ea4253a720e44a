"""Slips that would make a model's uncertainty too small. The data are synthetic."""

import math

import pytest
from pytest import approx
from sharing_models import formula_model, grid_model, normal, sampling_error_of_sd

import flintpy
from flintpy import InputError, InputWarning, Model
from flintpy.errors import collect_warnings


def warnings_of(model):
    with collect_warnings() as warnings:
        flintpy.run(model)
    return " ".join(warnings)


def sample(lost):
    """100 units in 10,000 ha, so that the area of loss has the variance 1e8 p (1 - p) / 99."""
    rows = [("loss", lost), ("stable", 100 - lost)]
    return {
        "sample": [{"stratum": "all", "reference": name, "n": n} for name, n in rows],
        "strata": [{"stratum": "all", "area": 10_000}],
        "count_column": "n",
    }


def difference(first, second, value, variable, sources=None):
    return Model(
        variables={"data": variable},
        scenarios={"first": first, "second": second},
        uncertainty={"iterations": 20_000, "sources": sources or {}},
        results={
            "a": {"value": value, "scenario": "first"},
            "b": {"value": value, "scenario": "second"},
            "less": "a - b",
        },
        deductions={"less": "fcpf"},
    )


def sd_of_difference(results):
    return results.set_index("result")["sd"]["less"]


@pytest.mark.parametrize("first", [None, {"data": sample(50)}])
def test_a_scenarios_own_sample_has_an_independent_error(first):
    model = difference(first, {"data": sample(30)}, 'data.area["loss"]', sample(50))
    sd = 1e4 * math.sqrt((0.5 * 0.5 + 0.3 * 0.7) / 99)
    drawn = sd_of_difference(flintpy.run(model).results)
    assert drawn == approx(sd, rel=sampling_error_of_sd(20_000))
    assert sd_of_difference(flintpy.propagate(model)["results"]) == approx(sd, rel=1e-6)


def test_scenarios_that_name_the_same_sample_share_its_error():
    model = difference({"data": sample(50)}, None, 'data.area["loss"]', sample(50))
    assert sd_of_difference(flintpy.run(model).results) == 0


def test_a_scenarios_table_with_its_own_errors_is_warned_that_they_cancel():
    def table(value, se):
        return {"table": [{"id": 1, "ha": value, "se": se}], "key": "id"}

    def warned(sd):
        sources = {"areas": normal("data.ha", sd)}
        second = {"data": table(1100, 110)}
        return warnings_of(difference(None, second, "data.ha[1]", table(2000, 150), sources))

    assert "cancel in a difference" in warned("se")
    assert not warned("0.05 * value")


@pytest.mark.parametrize(
    "keys",
    [
        {"distribution": "uniform", "min": 190, "max": 210},
        {"distribution": "normal", "mean": 200, "sd": 5},
        {"distribution": "bootstrap", "data": [{"v": 190}, {"v": 210}], "column": "v"},
    ],
)
def test_fixed_draws_cannot_discard_the_errors_within_a_formula(keys):
    sources = {"inner": normal("x", 20), "outer": {"variable": "y", **keys}}
    with pytest.raises(InputError, match="`y` already carries the error of `inner`"):
        flintpy.run(formula_model({"x": 100, "y": "2 * x"}, sources, {"r": "y"}))


def published(percent, level=90):
    source = {"variable": "t.v", "distribution": "normal", "percent": percent, "level": level}
    table = {"table": [{"id": 1, "v": 100, "shown": 0.2}], "key": "id"}
    return formula_model({"t": table}, {"s": source}, {"r": "t.v[1]"})


@pytest.mark.parametrize("percent", [0.2, "shown"])
def test_a_percent_that_looks_like_a_fraction_is_questioned(percent):
    assert "if that means 20%" in warnings_of(published(percent))
    assert not warnings_of(published(f"100 * {percent}"))


@pytest.mark.parametrize(("given", "fix"), [(["20%"], "write 20,"), ([20, "90 %"], "write 90,")])
def test_a_percent_sign_is_not_told_to_become_a_fraction(given, fix):
    with pytest.raises(InputError, match=fix):
        flintpy.run(published(*given))


def test_a_range_in_kilometres_is_questioned(tmp_path):
    def warned(length):
        source = {"per": "pixel", "range": length}
        return warnings_of(grid_model(tmp_path, (2, 2), source, iterations=10))

    assert "give it in metres" in warned(0.5)
    assert not warned(50)


@pytest.fixture
def resampled(tmp_path):
    path = tmp_path / "plots.csv"
    path.write_text("zone,above,below\nwet,200,50\nwet,300,70\ndry,90,30\ndry,120,20\n")

    def source(column, **keys):
        data = {"distribution": "bootstrap", "data": str(path), "column": column}
        return {"variable": column, **data, **keys}

    return source


def test_two_bootstraps_of_the_same_plots_are_warned_of_the_lost_correlation(resampled):
    def warned(first, second, **keys):
        sources = {"a": resampled("above", where=first), "b": resampled("below", where=second)}
        return warnings_of(formula_model({}, sources, {"r": "above + below"}, **keys))

    assert "their correlation is lost" in warned({}, {"zone": "wet"})
    assert not warned({"zone": "dry"}, {"zone": "wet"})
    assert not warned({}, {}, correlations=[{"between": ["b", "a"], "r": 0.9}])


def test_a_bootstraps_bounds_do_not_pass_for_a_filter_of_plots(resampled):
    model = formula_model({}, {"a": resampled("above", lower=100)}, {"r": "above"})
    with pytest.warns(InputWarning, match=r"rows beyond them still count \(1, as at .*plots.csv:4"):
        flintpy.run(model)


def test_a_fault_in_data_does_not_also_make_its_variable_unknown(resampled):
    model = formula_model({}, {"a": resampled("above", where={"zone": "wt"})}, {"r": "above"})
    with pytest.raises(InputError, match="did you mean `wet`") as caught:
        flintpy.run(model)
    assert len(caught.value.args) == 1
