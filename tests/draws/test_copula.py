import numpy as np
import pytest
from scipy import stats

from flintpy.draws.copula import estimate, mixing
from flintpy.draws.distributions import DrawError, build
from flintpy.draws.keys import keys_of, normals, stream

NAMES = ["a", "b", "c", "d", "e"]


@pytest.mark.parametrize(
    "pairs",
    [
        {("a", "b"): 0.6, ("c", "b"): -0.3, ("d", "e"): 0.9},
        {("a", "b"): 1},
        {("a", "b"): -1, ("a", "c"): 0.5, ("b", "c"): -0.5},
        {("a", "b"): 1, ("a", "c"): 1, ("b", "c"): 1},
        {("a", "b"): -0.5, ("a", "c"): -0.5, ("b", "c"): -0.5},
        {("a", "b"): 0},
    ],
)
def test_the_weights_give_the_stated_correlations_and_no_others(pairs):
    weights = mixing(NAMES, pairs)
    assert set(weights) == {name for pair in pairs for name in pair}
    for a, left in weights.items():
        for b, right in weights.items():
            covariance = sum(weight * right.get(name, 0) for name, weight in left.items())
            assert covariance == pytest.approx(
                pairs.get((a, b), pairs.get((b, a), float(a == b))), abs=1e-14
            )


def test_order_and_unrelated_sources_change_nothing():
    first = mixing(["a", "b", "c"], {("a", "b"): 0.6, ("b", "c"): 0.2})
    pairs = {("e", "d"): 0.5, ("c", "b"): 0.2, ("d", "a"): 0, ("b", "a"): 0.6}
    second = mixing(NAMES[::-1], pairs)
    assert all(list(second[name].items()) == list(first[name].items()) for name in first)


def test_an_impossible_matrix_names_only_the_sources_at_fault():
    with pytest.raises(DrawError, match="`b` and `d`: not given, so 0") as caught:
        mixing(NAMES, {("a", "b"): 0.1, ("b", "c"): 0.9, ("c", "d"): 0.9, ("d", "e"): 0.1})
    assert "`a`" not in str(caught.value)
    assert "`e`" not in str(caught.value)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ({("a", "z"): 0.5}, "no source `z`"),
        ({("a", "a"): 0.5}, "itself"),
        ({("a", "b"): 60}, "from -1 to 1"),
        ({("a", "b"): np.nan}, "from -1 to 1"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "both 0.5 and 0.4"),
    ],
)
def test_bad_pairs_are_refused(pairs, message):
    with pytest.raises(DrawError, match=message):
        mixing(NAMES, pairs)


def test_skewed_sources_keep_their_margins_and_take_the_copulas_rank_correlation():
    own = {name: normals(stream(1, name), keys_of(), np.arange(20_000)).ravel() for name in "ab"}
    weights = mixing(NAMES, {("a", "b"): 0.6})
    x, y = (
        build(family, {"shape": np.array(0.8), "scale": np.array(1.0)}, np.array(1.0)).from_normal(
            sum(weight * own[other] for other, weight in weights[name].items())
        )
        for name, family in (("a", "gamma"), ("b", "weibull"))
    )
    assert stats.kstest(x, stats.gamma(0.8).cdf).pvalue > 1e-4
    assert stats.kstest(y, stats.weibull_min(0.8).cdf).pvalue > 1e-4
    # Spearman's rho of a Gaussian copula; both standard errors are about 0.005.
    assert stats.spearmanr(x, y).statistic == pytest.approx(6 / np.pi * np.arcsin(0.3), abs=0.02)
    assert estimate(x, y) == pytest.approx(0.6, abs=0.02)


def test_the_estimate_uses_mean_ranks_for_ties():
    x, y = np.array([1.0, 2, 2, 5, 9, 2]), np.array([3.0, 1, 4, 4, 8, 0])
    scores = [stats.norm.ppf(stats.rankdata(column) / 7) for column in (x, y)]
    assert estimate(x, y) == pytest.approx(stats.pearsonr(*scores).statistic)
    assert estimate(x, np.exp(-x)) == pytest.approx(-1)


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ([1, 2], [1, 2], "at least 3"),
        ([1, 2, 3], [1, 2], "in pairs"),
        ([1, 2, 3], [1, np.nan, 2], "missing in 1 of the 3"),
        ([1, 2, 3], [4, 4, 4], "same value"),
    ],
)
def test_data_without_a_correlation_are_refused(x, y, message):
    with pytest.raises(DrawError, match=message):
        estimate(np.array(x, float), np.array(y, float))
