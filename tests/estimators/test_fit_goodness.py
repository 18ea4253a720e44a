import numpy as np
import pytest
from scipy import stats

from flintpy.estimators.fit_families import FAMILIES
from flintpy.estimators.fit_goodness import goodness_of_fit

FAMILY = {family.name: family for family in FAMILIES}


@pytest.mark.parametrize("shape", [0.3, 2, 40])
@pytest.mark.parametrize(("name", "peer"), [("gamma", stats.gamma), ("weibull", stats.weibull_min)])
def test_likelihood_estimates_agree_with_scipy(name, peer, shape):
    values = peer(shape, scale=50).rvs(80, random_state=0)
    expected_shape, _, scale = peer.fit(values, floc=0)
    expected = {"shape": expected_shape, "scale": scale}
    assert FAMILY[name].fit(values) == pytest.approx(expected, rel=1e-4)


def test_moment_and_range_estimates_match_a_hand_calculation():
    values = np.array([0.2, 0.4, 0.6])  # variance 0.08 / 3, so alpha + beta = 0.24 / that - 1 = 8
    assert list(FAMILY["beta"].fit(values).values()) == pytest.approx([3.2, 4.8])
    assert list(FAMILY["uniform"].fit(values).values()) == pytest.approx([0, 0.8])


@pytest.mark.parametrize("size", [40, 3000])
def test_statistics_and_p_values_agree_with_scipy(size):
    values = np.random.default_rng(0).normal(50, 5, size)
    row = goodness_of_fit(FAMILY["normal"], values)
    for test, short in [("anderson_darling", "ad"), ("kolmogorov_smirnov", "ks")]:
        peer = stats.goodness_of_fit(
            stats.norm, values, statistic=short, n_mc_samples=999, random_state=1
        )
        assert row[test] == pytest.approx(peer.statistic)
        # Two p-values of 999 samples each differ with an SD of at most 0.022.
        assert row[f"{test}_p"] == pytest.approx(peer.pvalue, abs=0.1)
    assert row["shapiro_wilk_p"] == pytest.approx(stats.shapiro(values).pvalue)


def test_chi_squared_counts_bins_of_equal_probability():
    values = np.random.default_rng(0).normal(50, 5, 30)
    edges = stats.norm(values.mean(), values.std(ddof=1)).ppf(np.linspace(0, 1, 7))
    expected = stats.chisquare(np.histogram(values, edges)[0]).statistic
    assert goodness_of_fit(FAMILY["normal"], values)["chi_squared"] == pytest.approx(expected)
    assert np.isnan(goodness_of_fit(FAMILY["normal"], values[:19])["chi_squared_p"])


@pytest.mark.parametrize("name", FAMILY)
def test_p_values_are_uniform_when_the_family_is_right(name):
    # Tables that ignore the fitting would give a mean near 0.8. The mean of 40 has an SD of 0.046.
    family = FAMILY[name]
    first, second = (2, 0.5) if name == "lognormal" else (2, 5)
    samples = family.freeze(first, second).rvs((40, 20), random_state=1)
    rows = [goodness_of_fit(family, values) for values in samples]
    for test in ("anderson_darling_p", "kolmogorov_smirnov_p"):
        assert np.mean([row[test] for row in rows]) == pytest.approx(0.5, abs=0.16)
