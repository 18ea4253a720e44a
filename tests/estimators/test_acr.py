import math

import numpy as np
import pandas as pd
import pytest

from flintpy.errors import InputError, InputWarning, collect_warnings
from flintpy.estimators.acr import acr

KEYS = ["scenario", "stratum", "pool"]


@pytest.fixture
def case(shared):
    names = ("plots", "strata", "proxies")
    return {name: pd.read_csv(shared / f"cases/acr/{name}.csv") for name in names}


def given(**changes):
    row = {"stratum": "marsh", "pool": "methane", "tco2e_per_ha": -50, "uncertainty_percent": 40}
    row |= {"basis": "default", "justification": "A synthetic default"}
    return [row | {"scenario": scenario} | changes for scenario in ("baseline", "project")]


def percent(result, *key):
    return result.acr.set_index(KEYS)["uncertainty_percent"].to_dict()[key]


def test_the_case_gives_its_expected_table_and_deduction(case, shared):
    result = acr(**case)
    expected = pd.read_csv(shared / "cases/acr/expected_acr.csv")
    pd.testing.assert_frame_equal(result.acr, expected, rtol=1e-6)
    (row,) = result.deductions.to_dict("records")
    assert row["deduction_percent"] == pytest.approx(4.283428)
    assert row["after"] == pytest.approx(196384.03 * (1 - 0.04283428))
    assert list(result.missed.index) == list(range(7))
    assert ("project", "swamp", "soil") not in set(result.missed.set_index(KEYS).index)


def test_the_order_of_rows_changes_nothing(case):
    turned = acr(**{name: table[::-1] for name, table in case.items()})
    pd.testing.assert_frame_equal(turned.acr, acr(**case).acr, check_exact=True)


def test_without_proxies_the_rate_is_certain(case):
    result = acr(case["plots"], case["strata"])
    assert percent(result, "baseline", "total", "rate") == 0
    expected = math.hypot(8.9503704, 9.7280811)  # the case's two rows of stocks
    assert percent(result, "total", "total", "total") == pytest.approx(expected)


@pytest.mark.parametrize("project_plots", [True, False])
def test_ex_ante_the_project_has_the_baselines_uncertainty(case, project_plots):
    if not project_plots:
        case["plots"] = case["plots"].query("scenario == 'baseline'")
        with pytest.raises(InputError, match="ex-ante"):
            acr(**case)
    result = acr(**case, ex_ante=True)
    assert percent(result, "project", "total", "total") == pytest.approx(10.458526)
    (row,) = result.deductions.to_dict("records")
    assert row["deduction_percent"] == pytest.approx(10.458526 * 2**0.5 - 10)
    assert row["before"] == pytest.approx(196384.03 if project_plots else math.nan, nan_ok=True)
    assert set(result.missed["scenario"]) == {"baseline"}


@pytest.mark.parametrize(
    ("changes", "width"),
    [({}, 0.4 * 50 * 820), ({"basis": "Conservative", "uncertainty_percent": None}, 0)],
)
def test_a_given_pool_joins_equation_2(case, changes, width):
    result = acr(**case, given=given(**changes))
    expected = 100 * math.hypot(199533.33 * 0.16109829, width) / (199533.33 - 50 * 820)
    assert percent(result, "baseline", "marsh", "total") == pytest.approx(expected)
    assert list(result.justifications["justification"]) == ["A synthetic default"] * 2


def test_a_pool_whose_mean_is_zero_keeps_its_error():
    rows = [("soil", 100), ("soil", 100), ("change", -1), ("change", 1)]
    plots = [
        {"scenario": scenario, "stratum": 1, "pool": pool, "tco2e_per_ha": value}
        for scenario in ("baseline", "project")
        for pool, value in rows
    ]
    with collect_warnings() as warnings:
        result = acr(plots, [{"stratum": 1, "area_ha": 3}])
    assert np.isnan(percent(result, "project", "1", "change"))
    assert percent(result, "project", "1", "total") == pytest.approx(6.313752)  # t(0.95, 1)
    assert "no data" in warnings[0]


def test_a_pool_in_one_scenario_only_is_a_warning(case):
    with pytest.warns(InputWarning, match="`methane` .* is not in the project"):
        acr(**case, given=given()[:1])


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("plots", "scenario", "bsl", "row 1: scenario is `bsl`; the choices are"),
        ("plots", "stratum", "marhs", "did you mean `marsh`"),
        ("plots", "pool", "tree", "`tree` .* has one plot"),
        ("plots", "pool", "Total", "kept for the sums"),
        ("plots", "tco2e_per_ha", None, "is empty"),
        ("strata", "area_ha", 0, "above 0"),
        ("strata", "stratum", "swamp", "already at"),
        ("proxies", "years", 0, "above 0"),
        ("proxies", "loss_percent", 140, "100%"),
        ("proxies", "proxy", "B", "already at"),
    ],
)
def test_a_bad_cell_is_named(case, table, column, value, message):
    case[table].loc[0, column] = value
    with pytest.raises(InputError, match=message):
        acr(**case)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"justification": ""}, "justification is empty"),
        ({"uncertainty_percent": 0}, "only a conservative"),
        ({"uncertainty_percent": None}, "only a conservative"),
        ({"basis": "conservative"}, "a conservative value has 0"),
        ({"basis": "guess"}, "the choices are"),
        ({"pool": "SOIL"}, "already at plots"),
        ({"scenario": "project"}, "already at given"),
    ],
)
def test_a_bad_given_pool_is_named(case, changes, message):
    with pytest.raises(InputError, match=message):
        acr(**case, given=given(**changes))


def test_a_stratum_without_a_baseline_is_not_credited(case):
    plots = case["plots"].query("not (scenario == 'baseline' and stratum == 'swamp')")
    with pytest.raises(InputError, match="`swamp` has no plots in the baseline"):
        acr(plots, case["strata"])


def test_one_proxy_gives_no_interval(case):
    with pytest.raises(InputError, match="one proxy"):
        acr(case["plots"], case["strata"], case["proxies"][:1])


def test_a_plot_that_is_listed_twice_is_noticed(case):
    plots = case["plots"].assign(plot=case["plots"].groupby(KEYS).cumcount())
    with collect_warnings() as warnings:
        acr(plots, case["strata"])
    assert not warnings
    with pytest.warns(InputWarning, match="plot `0` already has this pool at plots, row 1"):
        acr(pd.concat([plots, plots[:1]], ignore_index=True), case["strata"])


def test_a_given_uncertainty_that_looks_like_a_fraction_is_questioned(case):
    with pytest.warns(InputWarning, match="if that means 40%"):
        acr(**case, given=given(uncertainty_percent=0.4))
