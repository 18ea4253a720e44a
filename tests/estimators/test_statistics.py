import tracemalloc

import numpy as np
import pytest

from flintpy.estimators.statistics import COLUMNS, RESULT_COLUMNS, summarise, summarise_result


def one_row(values, level=90):
    columns = summarise_result(np.array([values], dtype=float), np.array([7.0]), level)
    return {name: column[0] for name, column in columns.items()}


def test_columns_match_a_hand_calculation():
    # Sorted 1, 2, 3, 4, 10: squares about the mean sum to 50, and the percentiles lie at positions
    # 0.2 and 3.8. z is 1.644854 in a normal table.
    row = one_row([4, 1, 10, 3, 2])
    margin = 1.644854 * (50 / 4 / 5) ** 0.5
    expected = [4, 12.5**0.5, margin, 4 - margin, 4 + margin, 3, 1.2, 8.8, 380 / 3, 7]
    expected += [90, 3.8, 60, 580 / 3]
    assert list(row.values())[:14] == pytest.approx(expected, rel=1e-6)
    assert tuple(row) == RESULT_COLUMNS


@pytest.mark.parametrize("shape", [(3, 2), (3000, 101), (2, 140_000)])
@pytest.mark.parametrize("level", [50, 90, 99.5])
def test_columns_agree_with_numpy_across_blocks(shape, level):
    values = np.random.default_rng(0).normal(-5, 2, shape)
    before = values.copy()
    got = summarise(values, np.zeros(shape[0]), level)
    low, median, high = np.percentile(values, [50 - level / 2, 50, 50 + level / 2], axis=1)
    assert tuple(got) == COLUMNS
    np.testing.assert_allclose(got["mean"], values.mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(got["sd"], values.std(axis=1, ddof=1), rtol=1e-12)
    np.testing.assert_allclose(got["percentile_low"], low, rtol=1e-9)
    np.testing.assert_allclose(got["uncertainty_percent"], 50 * (high - low) / -median, rtol=1e-9)
    np.testing.assert_array_equal(values, before)


def test_a_row_does_not_depend_on_its_neighbours_or_the_layout():
    values = np.random.default_rng(0).normal(5, 2, (40, 1000))
    together = summarise_result(np.asfortranarray(values), np.zeros(40), 90)
    alone = summarise_result(values[17:18], np.zeros(1), 90)
    assert {n: c[17] for n, c in together.items()} == {n: c[0] for n, c in alone.items()}


def test_without_uncertainty_only_the_one_result_is_filled():
    columns = summarise_result(None, np.array([3.0]), 90)
    filled = {name: column[0] for name, column in columns.items() if not np.isnan(column[0])}
    assert filled == {"mean": 3, "median": 3, "central": 3}


def test_one_iteration_claims_no_spread():
    row = one_row([5])
    assert row["mean"] == row["median"] == 5
    assert np.isnan([row[name] for name in ("sd", "limit_low", "uncertainty_percent")]).all()


@pytest.mark.parametrize("value", [0.1, 0.0, -1e17 / 3])
def test_a_constant_row_is_exact(value):
    row = one_row([value] * 1001)
    assert row["mean"] == row["percentile_high"] == value
    assert row["sd"] == row["uncertainty_percent"] == row["uncertainty_se"] == 0


def test_a_zero_median_has_no_percentage():
    row = one_row([-1, 0, 1])
    assert np.isnan([row["uncertainty_percent"], row["low_percent"], row["uncertainty_se"]]).all()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_one_unusable_iteration_is_not_hidden_by_the_percentiles(bad):
    row = one_row([*range(100), bad])
    assert [name for name, value in row.items() if not np.isnan(value)] == ["central", "level"]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, shape: rng.normal(10, 1, shape),
        lambda rng, shape: rng.normal(-1, 2.5, shape),
        lambda rng, shape: rng.lognormal(0, 0.8, shape),
        lambda rng, shape: rng.uniform(1, 3, shape),
    ],
)
def test_uncertainty_se_is_the_spread_of_repeated_runs(draw):
    # The SD of 600 runs is itself known to 3%, so allow four times that.
    runs = summarise_result(draw(np.random.default_rng(0), (600, 4000)), np.zeros(600), 90)
    spread = runs["uncertainty_percent"].std(ddof=1)
    assert runs["uncertainty_se"].mean() == pytest.approx(spread, rel=0.12)


def test_the_interval_of_the_median_is_that_of_an_actual_bootstrap():
    rng = np.random.default_rng(0)
    values = rng.lognormal(0, 0.5, 1001)
    resampled = np.percentile(np.median(rng.choice(values, (4000, 1001)), axis=1), [2.5, 97.5])
    row = one_row(values, level=95)
    ranks = np.searchsorted(np.sort(values), [[row["median_low"], row["median_high"]], resampled])
    # An end's rank has a resampling error of 0.7, and the interval is 62 ranks wide.
    assert np.abs(ranks[0] - ranks[1]).max() <= 3
    width = row["median_high"] - row["median_low"]
    assert row["median_precision_percent"] == pytest.approx(50 * width / np.median(values))


def test_temporary_memory_is_a_small_part_of_the_input():
    values = np.ones((4000, 1000))
    tracemalloc.start()
    summarise_result(values, np.ones(4000), 90)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4
