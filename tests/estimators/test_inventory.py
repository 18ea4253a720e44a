import math

import numpy as np
import pandas as pd
import pytest

from flintpy.errors import InputError, InputWarning
from flintpy.estimators.inventory import assess_inventory


def propagate_inventory(table):
    return assess_inventory(table)["inventory"]


def inventory(**changes):
    """Synthetic: a source that grows, and a sink."""
    columns = {"category": ["cropland", "forest"], "base": [300, -100], "latest": [400, -100]}
    return pd.DataFrame(columns | {"activity_percent": [3, 5], "factor_percent": [4, 12]} | changes)


def test_level_and_trend_match_a_hand_calculation():
    table = propagate_inventory(inventory())
    assert list(table["category"]) == ["cropland", "forest", "total"]
    level = math.sqrt((5 * 400) ** 2 + (13 * 100) ** 2) / 300
    assert list(table["uncertainty_percent"]) == pytest.approx([5, 13, level])
    assert list(table["variance_share_percent"]) == pytest.approx([40000 / 569, 16900 / 569, 100])
    assert list(table["trend_percent"]) == pytest.approx([100 / 3, 0, 50])
    # Table 3.2. Column I: the trend with one category 1% higher, less the trend of 50%.
    type_a = [50 - 100 * (304 - 203) / 203, 100 * (299 - 199) / 199 - 50]
    from_factor = [4 * type_a[0], 12 * type_a[1]]
    from_activity = [3 * 2**0.5 * 400 / 200, 5 * 2**0.5 * 100 / 200]
    assert list(table["trend_factor_points"][:2]) == pytest.approx(from_factor)
    assert list(table["trend_activity_points"][:2]) == pytest.approx(from_activity)
    expected = math.hypot(*from_factor, *from_activity)
    assert table["trend_uncertainty_points"][2] == pytest.approx(expected)


def test_the_correlation_columns_swap_the_sensitivities():
    table = inventory(activity_correlated=["Yes", None], factor_correlated=[False, True])
    row, default = propagate_inventory(table).iloc[0], propagate_inventory(inventory()).iloc[1]
    assert row["trend_activity_points"] == pytest.approx(3 * (50 - 100 * 101 / 203))
    assert row["trend_factor_points"] == pytest.approx(4 * 2**0.5 * 2)
    pd.testing.assert_series_equal(propagate_inventory(table).iloc[1], default)


def test_small_errors_agree_with_monte_carlo():
    # Table 3.2 takes an independent error to move the trend alike from both years, which holds
    # when each category's share of the total is the same in both.
    rng = np.random.default_rng(0)
    for latest, activity in ([450, -150], [1, 2]), ([400, -100], [0, 0]):
        table = inventory(latest=latest, activity_percent=activity, factor_percent=[1, 3])
        factor = rng.normal(1, np.array([1, 3]) / 196, (100_000, 2))
        years = [
            (
                table[year].to_numpy()
                * factor
                * rng.normal(1, np.divide(activity, 196), factor.shape)
            )
            for year in ("base", "latest")
        ]
        base, last = (year.sum(axis=1) for year in years)
        total = propagate_inventory(table).iloc[-1]
        assert total["uncertainty_percent"] == pytest.approx(196 * last.std() / 300, rel=0.02)
        assert total["trend_uncertainty_points"] == pytest.approx(196 * np.std(last / base), 0.02)


def test_a_base_year_that_sums_to_zero_has_no_trend():
    table = inventory(
        category=list("abc"),
        base=[0.1, 0.2, -0.3],
        latest=[1, 0, 0],
        activity_percent=3,
        factor_percent=4,
    )
    with pytest.warns(InputWarning, match="base sums to 0"):
        total = propagate_inventory(table).iloc[-1]
    assert total["uncertainty_percent"] == 5
    assert total[["trend_percent", "trend_uncertainty_points"]].isna().all()


def test_a_large_error_is_a_warning():
    with pytest.warns(InputWarning, match="0.3 of its mean for `forest`,"):
        propagate_inventory(inventory(factor_percent=[58, 59]))


def test_a_category_may_repeat_for_another_gas():
    table = propagate_inventory(inventory(category="cropland", gas=["CO2", "N2O"]))
    assert list(table["gas"]) == ["CO2", "N2O", "total"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"category": ["a", "A"]}, "already at table, row 1"),
        ({"category": ["a", "Total"]}, "count twice"),
        ({"factor_percent": [4, -12]}, "0 or more"),
        ({"base": [300, "NE"]}, "row 2: base is `NE`"),
        ({"factor_correlated": ["yes", "partly"]}, "yes or no"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        propagate_inventory(inventory(**changes))


@pytest.mark.parametrize(("row", "side"), [(0, "below"), (2, "above")])
def test_a_subtotal_among_its_parts_is_noticed(row, side):
    rows = inventory().to_dict("records")
    rows.insert(row, rows[0] | {"category": "4. LULUCF", "base": 200, "latest": 300.1})
    with pytest.warns(InputWarning, match=f"`4. LULUCF` is the sum of the 2 rows {side}"):
        propagate_inventory(rows)


@pytest.mark.parametrize(
    ("changes", "fact"),
    [
        ({"factor_percent": [0.04, 0.12]}, "if that means 12%"),
        ({"factor_corelated": "no"}, "did you mean `factor_correlated`"),
    ],
)
def test_fractions_and_a_misspelt_optional_column_are_questioned(changes, fact):
    with pytest.warns(InputWarning, match=fact):
        propagate_inventory(inventory(**changes))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("column", ["activity_correlated", "factor_correlated"])
def test_one_correlation_column_is_not_taken_for_a_misspelling_of_the_other(column):
    assert len(propagate_inventory(inventory(**{column: "yes"}))) == 3
