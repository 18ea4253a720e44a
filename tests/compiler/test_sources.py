"""Who shares a draw, and what a source may say. Expected values are worked out by hand."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats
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

CLOSE = sampling_error_of_sd(20_000)


def sd_of(model, **options):
    return flintpy.run(model, **options).results["sd"].item()


def draws(model, *names, **options):
    data = flintpy.run(model, **options).to_xarray()
    return [data[f"result_{name}"].to_numpy().ravel() for name in names]


@pytest.mark.parametrize(("per", "sd"), SD_BY_SHARING.items())
def test_each_form_of_per_gives_the_sd_of_a_hand_calculation(per, sd):
    model = strata_model({"error": normal("factor", "0.1 * value", per=per.split())})
    assert sd_of(model) == approx(sd, rel=CLOSE)


@pytest.mark.parametrize(
    ("per", "coarse", "sd"),
    [
        (["all"], 1, 36 * 4),
        (["pixel"], 1, 6 * 4),
        (["pixel"], 3, 2 * 9 * 4),  # four cells of the map, each over nine of the land
        (["pixel", "year"], 1, 6 * 2),
        (["pixel", "year"], 3, 2 * 9 * 2),
    ],
)
def test_a_pixel_is_a_cell_of_the_sources_own_map(tmp_path, per, coarse, sd):
    model = grid_model(tmp_path, (6, 6), {"per": per}, coarse, years=4)
    assert sd_of(model) == approx(sd, rel=sampling_error_of_sd(4000))


def test_where_draws_only_the_rows_it_picks():
    source = normal("factor", "0.1 * value", per="row", where={"zone": "dry"})
    assert sd_of(strata_model({"error": source})) == approx(4 * math.hypot(20, 3), rel=CLOSE)


def test_added_noise_and_bias_add_their_variances():
    sources = {
        "noise": normal("factor", "0.1 * value", per="row"),
        "bias": normal("factor", 0.2, per="all", combine="add"),
    }
    row = flintpy.run(strata_model(sources)).results.iloc[0]
    sd = 4 * math.hypot(2, 6, 20, 3, 100 * 0.2)
    assert row["sd"] == approx(sd, rel=CLOSE)
    assert row["mean"] == approx(4 * 310, abs=4 * sd / math.sqrt(20_000))


def test_a_multiplied_source_is_a_factor_about_one():
    sources = {"noise": normal("x", 10), "bias": normal("x", 0.2, combine="multiply")}
    variance = 10**2 + (50 * 0.2) ** 2 + (10 * 0.2) ** 2  # of a product of independent normals
    model = formula_model({"x": 50}, sources, {"y": "x"})
    assert sd_of(model) == approx(math.sqrt(variance), rel=CLOSE)


def test_an_added_percentage_is_of_the_value():
    bias = {"variable": "x", "distribution": "normal", "percent": 10, "level": 95, "combine": "add"}
    model = formula_model({"x": 50}, {"bias": bias}, {"y": "x"})
    assert sd_of(model) == approx(5 / 1.959964, rel=CLOSE)


def test_unlike_distributions_are_correlated_and_keep_their_shapes():
    sources = {
        "a": {"variable": "x", "distribution": "lognormal", "mu": 0, "sigma": 1},
        "b": {"variable": "y", "distribution": "triangular", "min": 0, "peak": 1, "max": 4},
    }
    tie = [{"between": ["a", "b"], "r": 0.6}]
    model = formula_model({"x": 1, "y": 1}, sources, {"p": "x", "q": "y"}, correlations=tie)
    x, y = draws(model, "p", "q")
    # Spearman's correlation under a Gaussian copula, whose standard error here is 0.005.
    assert stats.spearmanr(x, y).statistic == approx(6 / math.pi * math.asin(0.3), abs=0.02)
    assert stats.kstest(x, stats.lognorm(1).cdf).pvalue > 0.001
    assert stats.kstest(y, stats.triang(0.25, 0, 4).cdf).pvalue > 0.001


def test_a_correlation_is_estimated_from_paired_data():
    normals = np.random.default_rng(1).multivariate_normal([0, 0], [[1, -0.7], [-0.7, 1]], 300)
    rows = [{"u": math.exp(u), "v": v} for u, v in normals.tolist()]
    r = np.corrcoef(stats.norm.ppf(stats.rankdata(normals, axis=0) / 301).T)[0, 1]
    tie = [{"between": ["a", "b"], "data": rows, "columns": ["u", "v"]}]
    sources = {"a": normal("x", 1), "b": normal("y", 1)}
    model = formula_model({"x": 5, "y": 5}, sources, {"sum": "x + y"}, correlations=tie)
    assert sd_of(model) == approx(math.sqrt(2 + 2 * r), rel=CLOSE)


def test_sources_on_two_columns_are_correlated_row_by_row():
    sources = {
        "factor": normal("factor", "0.01 * value", per="row"),
        "area": normal("ha", "0.01 * value", per="row"),
    }
    model = strata_model(sources, correlations=[{"between": ["factor", "area"], "r": 0.5}])
    assert sd_of(model) == approx(0.4 * math.hypot(2, 6, 20, 3) * math.sqrt(3), rel=CLOSE)


def test_an_impossible_set_of_correlations_is_refused():
    ties = [{"between": pair, "r": 0.9} for pair in (["a", "b"], ["b", "c"])]
    sources = {name: normal(name, 1) for name in "abc"}
    model = formula_model(dict.fromkeys("abc", 1), sources, {"y": "a + b + c"}, correlations=ties)
    with pytest.raises(InputError, match="`a` and `c`: not given, so 0"):
        flintpy.run(model)


def test_the_total_of_a_grid_200_ranges_wide_has_the_exact_percentiles(tmp_path):
    height, width, iterations = 8, 400, 2000
    model = grid_model(tmp_path, (height, width), {"per": "pixel", "range": 200}, 1, 1, iterations)
    down, across = np.ogrid[1 - height : height, 1 - width : width]
    pairs = (height - abs(down)) * (width - abs(across))  # of cells at each offset
    sd = math.sqrt((pairs * np.exp(-np.hypot(down, across) / 2)).sum())
    row = flintpy.run(model).results.iloc[0]
    error = 4 * sd * math.sqrt(0.05 * 0.95 / iterations) / stats.norm.pdf(1.644854)
    assert row["percentile_low"] == approx(32_000 - 1.644854 * sd, abs=error)
    assert row["percentile_high"] == approx(32_000 + 1.644854 * sd, abs=error)


@pytest.mark.parametrize("per", [["pixel"], ["pixel", "year"]])
def test_chunks_do_not_change_spatially_correlated_draws(tmp_path, per):
    model = grid_model(tmp_path, (20, 30), {"per": per, "range": 400}, 2, years=2, iterations=5)
    assert draws(model, "total", chunk_size=7)[0] == approx(draws(model, "total")[0], rel=1e-9)


def test_a_scenario_may_not_set_a_value_that_its_draws_would_ignore():
    source = {"variable": "x", "distribution": "uniform", "min": 0, "max": 2}
    model = Model(
        variables={"x": 1},
        uncertainty={"sources": {"x": source}},
        scenarios={"base": None, "more": {"x": 5}},
        results={"y": "x"},
    )
    with pytest.raises(InputError, match="these draws would ignore that"):
        flintpy.run(model)


def test_a_scenario_with_its_own_table_is_warned_of_draws_that_ignore_it():
    def table(k):
        return {"table": [{"id": 1, "k": k}], "key": "id"}

    model = Model(
        variables={"t": table(1)},
        uncertainty={
            "sources": {"k": {"variable": "t.k", "distribution": "uniform", "min": 0, "max": 2}}
        },
        scenarios={"base": None, "more": {"t": table(5)}},
        results={"y": "t.k[1]"},
    )
    with pytest.warns(InputWarning, match="`more` sets `t`, but"):
        flintpy.run(model)


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ({"a": normal("factor", 1)}, "covers 4 rows, so say who shares a draw"),
        ({"a": normal("factor", 1, per=["all", "year"])}, "cannot be combined"),
        ({"a": normal("factor", 1, per="zoen")}, "did you mean `zone`"),
        ({"a": normal("factor", 1, per="pixel")}, "needs `land: {grid"),
        ({"a": normal("factor", 1, per="row", range=5)}, "`range` needs `per: pixel`"),
        ({"a": normal("facter", 1, per="row")}, "did you mean `factor`"),
        ({"a": normal("factor", 1, per="row", uper=3)}, "did you mean `upper`"),
        ({"a": normal("factor", 1, where={"zone": "wat"})}, "did you mean `wet`"),
        ({"a": normal("factor", -1, per="row")}, "`sd` is -1"),
        ({"a": normal("ha", 1, per=["row", "year"])}, "cannot be drawn anew each year"),
        (dict.fromkeys("ab", normal("factor", 1, per="row")), "set `combine: add`"),
    ],
)
def test_a_faulty_source_is_refused_with_its_fix(sources, message):
    with pytest.raises(InputError, match=message):
        flintpy.run(strata_model(sources))


def test_sources_that_share_draws_differently_cannot_be_correlated():
    sources = {"a": normal("factor", 1, per="row"), "b": normal("ha", 1, per="all")}
    with pytest.raises(InputError, match="the same `per`"):
        flintpy.run(strata_model(sources, correlations=[{"between": ["a", "b"], "r": 0.5}]))
