"""Approach 1 on a model, against hand calculations, which it must meet without sampling error."""

import math

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx
from sharing_models import (
    SD_BY_SHARING,
    formula_model,
    grid_model,
    normal,
    sampling_error_of_sd,
    strata_model,
)

import flintpy
from flintpy import InputError, InputWarning, Model
from flintpy.api.methods import propagate
from flintpy.commands import main


def sd_of(model, **options):
    return propagate(model, **options)["results"]["sd"].item()


def test_a_product_and_a_sum_follow_ipccs_equations_1_and_2():
    values = {"a": 100, "f": 2, "b": 50, "g": -1}
    percents = {"a": 10, "f": 20, "b": 5, "g": 30}
    sources = {
        name: {"variable": name, "distribution": "normal", "percent": percent, "level": 95}
        for name, percent in percents.items()
    }
    model = formula_model(values, sources, {"p": "a * f", "q": "b * g", "sum": "p + q"}, level=95)
    p, q = math.hypot(10, 20), math.hypot(5, 30)
    results = propagate(model)["results"]
    total = math.hypot(200 * p, 50 * q) / 150
    assert results["uncertainty_percent"].tolist() == approx([p, q, total])
    assert results["percentile_low"][1] == approx(-50 - 50 * q / 100)
    assert results["margin_of_error"].isna().all()


@pytest.mark.parametrize(("per", "sd"), SD_BY_SHARING.items())
def test_each_form_of_per_is_honoured(per, sd):
    source = normal("factor", "0.1 * value", per=per.split())
    assert sd_of(strata_model({"error": source})) == approx(sd)


def test_the_flux_and_stock_tables_have_each_rows_sd():
    tables = propagate(
        strata_model({"error": normal("factor", "0.1 * value", per=["row", "year"])})
    )
    assert tables["flux"]["sd"].tolist() == approx([math.hypot(20, 3), math.hypot(2, 6)] * 4)
    whole = math.hypot(2, 6, 20, 3)
    assert tables["flux_total"]["sd"].tolist() == approx([whole] * 4)
    assert tables["stock_total"]["sd"].tolist() == approx(whole * np.sqrt([1, 2, 3, 4]).repeat(2))


def test_where_and_combine_are_honoured():
    sources = {
        "noise": normal("factor", "0.1 * value", per="row", where={"zone": "dry"}),
        "bias": normal("factor", 0.2, per="all", combine="add"),
        "scale": normal("factor", 0.05, per="zone", combine="multiply"),
    }
    expected = 4 * math.hypot(20, 3, 100 * 0.2, 0.05 * 80, 0.05 * 230)
    assert sd_of(strata_model(sources)) == approx(expected)


def test_three_correlated_sources_give_the_quadratic_form():
    ties = [{"between": ["a", "b"], "r": 0.6}, {"between": ["b", "c"], "r": -0.3}]
    sources = {"a": normal("a", 1), "b": normal("b", 2), "c": normal("c", 3)}
    model = formula_model(dict.fromkeys("abc", 20), sources, {"y": "a - b + c"}, correlations=ties)
    assert sd_of(model) == approx(math.sqrt(14 - 2 * 0.6 * 2 + 2 * 0.3 * 6))


def test_areas_and_factors_are_correlated_row_by_row():
    sources = {name: normal(name, "0.01 * value", per="row") for name in ("factor", "ha")}
    model = strata_model(sources, correlations=[{"between": ["factor", "ha"], "r": 0.5}])
    assert sd_of(model) == approx(0.4 * math.hypot(2, 6, 20, 3) * math.sqrt(3))


def test_columns_drawn_together_keep_their_covariance():
    plots = pd.DataFrame({"u": [10, 12, 15, 11, 13], "v": [30, 28, 21, 33, 22]})
    sources = {
        "plots": {"variable": "p", "distribution": "empirical", "data": plots}
        | {"columns": {"u": "u", "v": "v"}}
    }
    model = formula_model({}, sources, {"y": "3 * p.u + p.v"})
    assert sd_of(model) == approx((3 * plots["u"] + plots["v"]).std(ddof=0))


def test_a_samples_areas_keep_their_errors_and_their_sum(shared):
    folder = shared / "data" / "olofsson_2014"
    survey = {"sample": str(folder / "sample.csv"), "strata": str(folder / "strata.csv")}
    classes = ["deforestation", "forest_gain", "stable_forest", "stable_nonforest"]
    areas = [f'survey.area["{name}"]' for name in classes]
    model = formula_model({"survey": survey}, {}, {"lost": areas[0], "sum": " + ".join(areas)})
    assert propagate(model)["results"]["sd"].tolist() == approx([3141.650, 0], abs=1e-3)  # its note


@pytest.mark.parametrize("per", [["pixel"], ["pixel", "year"]])
def test_range_gives_the_double_sum_over_cells_whatever_the_chunks(tmp_path, per):
    model = grid_model(tmp_path, (8, 10), {"per": per, "range": 300}, coarse=2, years=4)
    cells = 200 * np.argwhere(np.ones((4, 5)))
    distances = np.linalg.norm(cells[:, None] - cells, axis=2)
    sd = 4 * math.sqrt(np.exp(-distances / 300).sum()) * (2 if "year" in per else 4)
    assert sd_of(model, chunk_size=3) == approx(sd)


def test_a_source_on_an_expression_passes_on_the_errors_that_its_draws_follow():
    variables = {"x": 10, "y": "2 * x"}
    flat = {"variable": "y", "distribution": "uniform", "min": "value - 3", "max": "value + 3"}
    for second, sd in (normal("y", 3), math.hypot(2, 3)), (flat, math.hypot(2, 6 / math.sqrt(12))):
        model = formula_model(variables, {"x": normal("x", 1), "y": second}, {"z": "y"})
        assert sd_of(model) == approx(sd)


def test_a_value_at_the_edge_of_a_modules_range_is_propagated():
    model = Model(
        time={"start": 2001, "end": 2001},
        variables={"share": 1},
        pools={"forest": 100, "atmosphere": 0},
        modules=[
            {"module": "transfer", "src": "forest", "sink": "atmosphere", "fraction": "share"}
        ],
        uncertainty={"sources": {"share": normal("share", 0.1, upper=1)}},
    )
    half_normal = 0.1 * math.sqrt(1 - 2 / math.pi)
    assert propagate(model)["flux"]["sd"].item() == approx(100 * half_normal)


def test_small_errors_agree_with_monte_carlo_on_a_growing_forest():
    stand = {"max": 250, "k": 0.04, "m": 0.4, "root_to_shoot": 0.25, "age": 15}
    fractions = {"carbon_frac_ag": 0.47, "carbon_frac_bg": 0.47, "forest": True}
    model = Model(
        time={"start": 2001, "end": 2005},
        variables={"stand": stand},
        pools=["atmosphere", "above_ground", "below_ground"],
        modules=[{"module": "chapman_richards", **fractions} | {k: f"stand.{k}" for k in stand}],
        uncertainty={
            "iterations": 20_000,
            "sources": {key: normal(f"stand.{key}", "0.01 * value") for key in stand},
            "correlations": [{"between": ["max", "k"], "r": -0.7}],
        },
    )
    drawn = flintpy.run(model).flux["sd"].tolist()
    assert propagate(model)["flux"]["sd"].tolist() == approx(
        drawn, rel=sampling_error_of_sd(20_000)
    )


def test_a_large_error_is_warned_of():
    with pytest.warns(InputWarning, match="the SD of `x` exceeds 0.3 of its mean"):
        propagate(formula_model({"x": 10}, {"x": normal("x", 3.1)}, {"y": "x"}))


@pytest.mark.filterwarnings("error")
def test_an_added_error_is_measured_against_the_value_that_it_is_added_to():
    assert sd_of(
        formula_model({"x": 10}, {"x": normal("x", 2.9, combine="add")}, {"y": "x"})
    ) == approx(2.9)


@pytest.mark.parametrize("formula", ["100 if x >= 10 else 0", "max(x, 10)", "(x - 10) ** 2"])
def test_a_result_with_no_slope_at_the_central_value_gets_no_sd(formula):
    with pytest.warns(InputWarning, match="a jump, a corner or a turning point"):
        assert math.isnan(sd_of(formula_model({"x": 10}, {"x": normal("x", 1)}, {"y": formula})))


def test_too_many_draws_are_refused_with_a_pointer_to_run(tmp_path):
    with pytest.raises(
        InputError, match=r"^model: \S+ with `map`, this model has over 5,000.*`flintpy run`"
    ):
        propagate(grid_model(tmp_path, (72, 72), {"per": "pixel"}), chunk_size=40)


@pytest.mark.filterwarnings("ignore::flintpy.InputWarning")
def test_a_drawn_key_is_refused_with_a_pointer_to_run():
    variables = {"k": 1, "t": {"table": [{"id": 1, "v": 10}, {"id": 2, "v": 20}], "key": "id"}}
    source = {"variable": "k", "distribution": "empirical", "values": [1, 2]}
    with pytest.raises(InputError, match="a little off its central value"):
        propagate(formula_model(variables, {"k": source}, {"y": "t.v[k]"}))


def test_a_manual_source_is_refused():
    source = {"variable": "x", "distribution": "manual", "values": [1, 2]}
    with pytest.raises(InputError, match="is manual"):
        propagate(formula_model({"x": 1}, {"x": source}, {"y": "x"}))


def test_the_command_gives_an_inventorys_level_and_trend(tmp_path):
    path = tmp_path / "national.csv"
    path.write_text(
        "category;base;latest;activity_percent;factor_percent\nfire;100;150;3;4\nsoil;100;50;6;8\n"
    )
    done = CliRunner().invoke(main, ["propagate", str(path), "--out", str(tmp_path / "out")])
    assert done.exit_code == 0, done.output
    total = pd.read_csv(tmp_path / "out" / "inventory.csv").iloc[-1]
    assert total["uncertainty_percent"] == approx(math.hypot(5 * 150, 10 * 50) / 200)
    # IPCC's table 3.2: type A is 0.5 / 2.01 for both, and type B is 0.75 and 0.25.
    trend = math.hypot(4 * 0.5 / 2.01, 8 * 0.5 / 2.01, 3 * 0.75 * 2**0.5, 6 * 0.25 * 2**0.5)
    assert total["trend_uncertainty_points"] == approx(trend)
    assert propagate(pd.read_csv(path, sep=";"))["inventory"]["latest"].iloc[-1] == 200
    with pytest.raises(InputError, match="leave out `workers`"):
        propagate(path, workers=2)
