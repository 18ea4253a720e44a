import numpy as np
import pandas as pd
import pytest

from flintpy.errors import InputError, InputWarning
from flintpy.estimators.area import estimate_areas

ACCURACIES = ["users_accuracy", "users_accuracy_se", "producers_accuracy", "producers_accuracy_se"]
OVERALL = ["overall_accuracy", "overall_accuracy_se"]


@pytest.fixture
def olofsson(shared):
    folder = shared / "data/olofsson_2014"
    return pd.read_csv(folder / "sample.csv"), pd.read_csv(folder / "strata.csv")


def small(**changes):
    """Synthetic: a quarter of stratum a (100 ha) and half of b (300 ha) is class x."""
    sample = {"stratum": list("aaaabb"), "reference": list("xyyyxy")}
    strata = {"stratum": ["a", "b"], "area": [100, 300]}
    sample |= changes.get("sample", {})
    return pd.DataFrame(sample), pd.DataFrame(strata | changes.get("strata", {}))


def test_olofssons_example_gives_the_figures_in_its_note(olofsson):
    areas = estimate_areas(*olofsson, level=95)
    assert list(areas["class"]) == [
        "deforestation",
        "forest_gain",
        "stable_forest",
        "stable_nonforest",
    ]
    expected = [
        [21157.762, 3141.650],
        [11686.154, 1916.238],
        [285769.930, 7913.182],
        [581386.154, 8306.968],
    ]
    np.testing.assert_allclose(areas[["area", "se"]], expected, rtol=0, atol=1e-3)
    assert round(areas["margin_of_error"][0]) == 6158
    expected = [
        [0.880000, 0.037776, 0.748661, 0.108832],
        [0.733333, 0.051407, 0.847156, 0.129800],
        [0.927273, 0.020278, 0.934509, 0.017512],
        [0.963077, 0.010476, 0.961609, 0.009368],
    ]
    np.testing.assert_allclose(areas[ACCURACIES], expected, atol=1e-6)
    np.testing.assert_allclose(areas[OVERALL], [[0.946512, 0.009430]] * 4, atol=1e-6)


def test_stehmans_example_gives_the_figures_in_its_note(shared):
    files = [shared / "data/stehman_2014" / name for name in ("sample.csv", "strata.csv")]
    areas = estimate_areas(*files, unit_area=1)
    np.testing.assert_allclose(areas["area"], [35_000, 34_000, 20_000, 11_000])
    np.testing.assert_allclose(areas["se"], [8224.8, 7585.3, 6428.0, 3072.2], atol=0.06)
    expected = [
        [0.741935, 0.164542, 0.657143, 0.147710],
        [0.574468, 0.124782, 0.794118, 0.116548],
        [0.500000, 0.215112, 0.300000, 0.150411],
        [0.700000, 0.152676, 0.636364, 0.162280],
    ]
    np.testing.assert_allclose(areas[ACCURACIES], expected, atol=1e-6)
    np.testing.assert_allclose(areas[OVERALL], [[0.63, 0.084642]] * 4, atol=1e-6)
    uncorrected = estimate_areas(*files)["se"]
    np.testing.assert_allclose(uncorrected, [8226.0, 7586.5, 6429.1, 3073.2], atol=0.06)


def test_the_order_of_rows_and_a_tally_change_nothing(olofsson):
    sample, strata = olofsson
    expected = estimate_areas(sample, strata)
    shuffled = estimate_areas(sample.sample(frac=1, random_state=0), strata[::-1])
    pd.testing.assert_frame_equal(shuffled, expected, check_exact=True)
    tally = sample.value_counts().reset_index()
    tallied = estimate_areas(tally, strata, count_column="count")
    pd.testing.assert_frame_equal(tallied, expected, check_exact=True)


def test_a_tally_that_is_not_named_is_a_warning():
    with pytest.warns(InputWarning, match="count-column"):
        estimate_areas(*small(sample={"count": 5}))


def test_without_a_map_there_are_areas_but_no_accuracies():
    areas = estimate_areas(*small(strata={"stratum": ["A ", "B"]}))
    se = (100**2 * 0.25 * 0.75 / 3 + 300**2 * 0.25 / 1) ** 0.5
    np.testing.assert_allclose(areas[["area", "se"]], [[175, se], [225, se]])
    assert areas["margin_of_error"][0] == pytest.approx(1.644854 * se)
    assert areas[ACCURACIES + OVERALL].isna().all().all()


def test_an_unsampled_stratum_of_no_area_changes_nothing():
    strata = {"stratum": ["0", "b", "a"], "area": [0, 300, 100]}
    assert list(estimate_areas(*small(strata=strata))["area"]) == [175, 225]


def test_a_class_that_the_reference_never_saw_claims_no_precision():
    with pytest.warns(InputWarning, match="no unit has `z` as its reference"):
        areas = estimate_areas(*small(sample={"map": list("xyyzxy")})).set_index("class")
    assert areas.loc["z", "area"] == areas.loc["z", "users_accuracy"] == 0
    assert areas.loc["z", ["uncertainty_percent", "producers_accuracy"]].isna().all()


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"sample": {"stratum": list("aaaacb")}}, {}, "row 5: strata has no row for stratum `c`"),
        ({"sample": {"stratum": list("aaaaab")}}, {}, "row 2: .* 1 unit in sample.* needs two"),
        ({"sample": {"stratum": list("aaaaaa")}}, {}, "0 units in sample"),
        ({"sample": {"reference": [*"xyyyx", None]}}, {}, "row 6: reference is empty"),
        ({"sample": {"k": 1.5}}, {"count_column": "k"}, "whole number"),
        ({"strata": {"stratum": ["a", "A"]}}, {}, "already at strata, row 1"),
        ({"strata": {"area": [100, -3]}}, {}, "0 or more"),
        ({"strata": {"area": [100, 0]}}, {}, "enter its area"),
        ({}, {"unit_area": 900}, "same unit"),
        ({}, {"unit_area": float("nan")}, "above 0"),
        ({}, {"level": 0.95}, "such as 95"),
        ({}, {"map_column": "mapped"}, "no column `mapped`"),
        ({}, {"decimals": ","}, "did you mean `decimal`"),
        ({}, {"decimal": ";"}, "`decimal` cannot be"),
        ({}, {"sheet": {"stratum": "x"}}, "did you mean `strata`"),
    ],
)
def test_bad_input_is_named(changes, options, message):
    with pytest.raises(InputError, match=message):
        estimate_areas(*small(**changes), **options)


def test_the_map_is_taken_for_the_strata_only_when_the_user_says_so(olofsson):
    sample, strata = olofsson[0].drop(columns="stratum"), olofsson[1]
    with pytest.raises(InputError, match="stratum-column"):
        estimate_areas(sample, strata)
    areas = estimate_areas(sample, strata, stratum_column="map")
    assert areas["area"][0] == pytest.approx(21157.762)


def test_a_tally_is_noticed_whatever_its_counts_are_called():
    sample, strata = small()
    with pytest.warns(InputWarning, match="the column puntos counts units"):
        estimate_areas(sample.value_counts().reset_index(name="puntos"), strata)


@pytest.mark.filterwarnings("error")
def test_the_units_own_numbers_are_not_taken_for_a_tally():
    areas = estimate_areas(*small(sample={"id": range(6)}))
    assert list(areas["area"]) == [175, 225]


def test_an_error_of_zero_is_questioned():
    with pytest.warns(InputWarning, match="the error of `x`, `y` is estimated as 0"):
        estimate_areas(*small(sample={"reference": list("xxxxyy")}))


def test_the_two_tables_may_name_the_stratum_differently():
    sample, strata = small()
    sample = sample.rename(columns={"stratum": "zone"})
    strata = strata.rename(columns={"stratum": "code"})
    assert list(estimate_areas(sample, strata, stratum_column="zone")["area"]) == [175, 225]

    strata["before"] = ["b", "a"]
    with pytest.raises(InputError, match="code, before each hold the strata"):
        estimate_areas(sample, strata, stratum_column="zone")
    named = {"sample": "zone", "strata": "before"}
    assert list(estimate_areas(sample, strata, stratum_column=named)["area"]) == [125, 275]
