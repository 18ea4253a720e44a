"""Expected values come from scipy.stats, or from the hand calculation beside them."""

import numpy as np
import pytest
from scipy import integrate, stats

from flintpy.draws.distributions import LISTS, PARAMETERS, DrawError, Rows, build, check_names
from flintpy.draws.keys import keys_of, stream, uniforms

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

U = np.array([1e-9, 0.001, 0.05, 0.31, 0.52, 0.77, 0.95, 0.9995, 1 - 1e-9])
HISTOGRAM = stats.rv_histogram(([0.1, 0.4, 0.5], [1, 3, 4, 9]), density=False)()
CONTINUOUS = [  # the provider's value is 10
    ("normal", {"sd": 2}, stats.norm(10, 2)),
    ("normal", {"mean": -50, "percent": 20, "level": 95}, stats.norm(-50, 10 / 1.959963984540054)),
    ("normal", {"margin": 3, "level": 90}, stats.norm(10, 3 / 1.6448536269514722)),
    ("experts", {"values": [2, 4, 9]}, stats.norm(5, (13 / 3) ** 0.5)),
    ("triangular", {"min": 1, "peak": 2, "max": 5}, stats.triang(0.25, 1, 4)),
    ("triangular", {"min": 1, "peak": 1, "max": 5}, stats.triang(0, 1, 4)),
    ("triangular", {"min": 1, "peak": 5, "max": 5}, stats.triang(1, 1, 4)),
    ("uniform", {"min": -1, "max": 3}, stats.uniform(-1, 4)),
    ("lognormal", {"mu": 1, "sigma": 0.8}, stats.lognorm(0.8, scale=np.e)),
    ("lognormal", {"sd": 7.5}, stats.lognorm(np.log(1.5625) ** 0.5, scale=8)),
    ("beta", {"alpha": 0.7, "beta": 3}, stats.beta(0.7, 3)),
    ("beta", {"sd": 2, "min": 6, "max": 16}, stats.beta(2, 3, 6, 10)),
    ("gamma", {"shape": 0.6, "scale": 3}, stats.gamma(0.6, scale=3)),
    ("gamma", {"sd": 5}, stats.gamma(4, scale=2.5)),
    ("weibull", {"shape": 1.7, "scale": 4}, stats.weibull_min(1.7, scale=4)),
    ("student_t", {"df": 4, "scale": 2}, stats.t(4, 10, 2)),
    ("fractile", {"probabilities": [0, 0.1, 0.5, 1], "values": [1, 3, 4, 9]}, HISTOGRAM),
]
DISCRETE = [  # with the peer's possible values and their probabilities
    ("empirical", {"values": [5, 1, 3, 2], "weights": [1, 2, 0, 5]}, [1, 2, 5], [2, 5, 1]),
    ("empirical", {"values": [5, 1, 2, 2]}, [1, 2, 5], [1, 2, 1]),
    ("binomial", {"n": 12, "p": 0.3}, np.arange(13), stats.binom.pmf(np.arange(13), 12, 0.3)),
    ("binomial", {"n": 1, "p": 0.4, "total": 3}, [0, 3], [0.6, 0.4]),
    (
        "binomial",
        {"n": 800, "total": 400},
        np.arange(801) / 2,
        stats.binom.pmf(np.arange(801), 800, 0.025),
    ),
]


def make(name, value=10.0, **parameters):
    arrays = {
        key: [np.asarray(item, float) for item in given] if key in LISTS else np.asarray(given)
        for key, given in parameters.items()
    }
    return build(name, arrays, np.asarray(value))


def sample(distribution, name):
    return distribution.quantile(uniforms(stream(1, name), keys_of(), np.arange(10_000))).ravel()


def test_every_distribution_has_a_peer_here():
    assert {case[0] for case in CONTINUOUS + DISCRETE} == set(PARAMETERS)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0.2, 1), (0, 0.7), (0.05, 0.6), (0.9, 0.99)])
@pytest.mark.parametrize(("name", "parameters", "peer"), CONTINUOUS)
def test_continuous_draws_and_moments_match_the_peer(name, parameters, peer, low, high):
    bounds = {key: peer.ppf(p) for key, p in (("lower", low), ("upper", high)) if 0 < p < 1}
    distribution = make(name, **parameters, **bounds)
    exact = peer.ppf(low + U * (high - low))
    np.testing.assert_allclose(distribution.quantile(U), exact, rtol=1e-7)
    np.testing.assert_allclose(distribution.from_normal(stats.norm.ppf(U)), exact, rtol=1e-7)
    ranks = (peer.cdf(sample(distribution, name)) - low) / (high - low)
    assert stats.kstest(ranks, "uniform", method="asymp").pvalue > 1e-4

    start, end = peer.ppf([low, high])
    edges = np.array([start, *(x for x in (2, 3, 4) if start < x < end), end])  # at any corners
    first, second = (
        integrate.tanhsinh(lambda x, k: x**k * peer.pdf(x), edges[:-1], edges[1:], args=(k,))
        for k in (1, 2)
    )
    mean = first.integral.sum() / (high - low)
    assert distribution.mean() == pytest.approx(mean, rel=1e-7)
    variance = second.integral.sum() / (high - low) - mean**2
    assert distribution.sd() == pytest.approx(variance**0.5, rel=1e-6)


@pytest.mark.parametrize("bounds", [{}, {"lower": 2}, {"upper": 4.7}, {"lower": 1.5, "upper": 3}])
@pytest.mark.parametrize(("name", "parameters", "values", "weights"), DISCRETE)
def test_discrete_draws_and_moments_match_the_peer(name, parameters, values, weights, bounds):
    values, weights = np.array(values), np.array(weights)
    kept = (values >= bounds.get("lower", 0)) & (values <= bounds.get("upper", 1e9))
    values, shares = values[kept], weights[kept] / weights[kept].sum()
    distribution = make(name, **parameters, **bounds)
    exact = values[np.searchsorted(shares.cumsum(), U)]
    assert np.array_equal(distribution.quantile(U), exact)
    assert np.array_equal(distribution.from_normal(stats.norm.ppf(U)), exact)
    drawn = np.sort(sample(distribution, name))
    seen = np.searchsorted(drawn, values, side="right") / drawn.size
    assert np.abs(seen - shares.cumsum()).max() < stats.kstwobign.isf(1e-4) / drawn.size**0.5
    mean = shares @ values
    assert distribution.mean() == pytest.approx(mean)
    assert distribution.sd() == pytest.approx((shares @ (values - mean) ** 2) ** 0.5)


@pytest.mark.parametrize(("n", "p"), [(3, 0.999), (50, 0.001), (10**7, 1e-6), (10**9, 0.37)])
def test_binomial_quantiles_are_exact_for_any_size(n, p):
    assert np.array_equal(make("binomial", n=n, p=p).quantile(U), stats.binom.ppf(U, n, p))


def test_a_binomial_bound_that_is_a_possible_share_stays_inside():
    for count in range(1, 100):
        share = make("binomial", n=100, p=0.5, total=1, lower=count / 100, upper=count / 100)
        assert share.quantile(U).tolist() == [count / 100] * len(U)


@pytest.mark.parametrize(("lower", "upper"), [(30, np.inf), (-np.inf, -30), (9, 9.5), (-21, -20)])
def test_a_normal_is_truncated_accurately_far_into_a_tail(lower, upper):
    distribution, peer = make("normal", 0, sd=1, lower=lower, upper=upper), stats.truncnorm
    np.testing.assert_allclose(distribution.quantile(U), peer.ppf(U, lower, upper), rtol=1e-9)
    assert distribution.mean() == pytest.approx(peer.mean(lower, upper), rel=1e-10)
    assert distribution.sd() == pytest.approx(peer.std(lower, upper), rel=1e-6)


@pytest.mark.parametrize("name", ["lognormal", "gamma", "weibull", "student_t", "beta"])
def test_other_shapes_are_truncated_accurately_far_into_a_tail(name):
    parameters, peer = next(case[1:] for case in CONTINUOUS if case[0] == name)
    distribution = make(name, **parameters, lower=peer.isf(1e-20))
    np.testing.assert_allclose(distribution.quantile(U), peer.isf(1e-20 * (1 - U)), rtol=1e-9)
    assert np.isfinite(distribution.sd())


def test_a_binomial_is_truncated_accurately_far_into_a_tail():
    counts = np.arange(150, 201)
    shares = stats.binom.pmf(counts, 200, 0.2)
    exact = counts[np.searchsorted(shares.cumsum() / shares.sum(), U)]
    assert np.array_equal(make("binomial", n=200, p=0.2, lower=150).quantile(U), exact)


def test_a_narrow_range_has_the_moments_of_a_uniform():
    distribution = make("normal", sd=2, lower=11, upper=11 + 1e-5)
    assert distribution.sd() == pytest.approx(1e-5 / 12**0.5, rel=1e-6)


@pytest.mark.parametrize(("name", "parameters"), [case[:2] for case in CONTINUOUS + DISCRETE])
def test_extreme_normal_numbers_give_finite_rising_values(name, parameters):
    values = make(name, **parameters).from_normal(np.linspace(-12, 12, 97))
    assert np.isfinite(values).all()
    assert (np.diff(values) >= 0).all()


CONSTANT_THEN_NOT = [  # the constant, a name, and parameters for two elements
    (3, "normal", {"mean": [3, 4], "sd": [0, 1]}),
    (0, "normal", {"mean": [0, 4], "percent": 10, "level": 95}),
    (3, "experts", {"values": [3, [3, 4], [3, 8]]}),
    (3, "student_t", {"mean": 3, "df": [1, 5], "scale": [0, 1]}),
    (3, "uniform", {"min": [3, 2], "max": [3, 4]}),
    (3, "triangular", {"min": [3, 1], "peak": 3, "max": [3, 4]}),
    (0, "lognormal", {"mean": [0, 2], "sd": [0, 1]}),
    (3, "lognormal", {"mean": 3, "sd": [0, 1]}),
    (1, "lognormal", {"mu": 0, "sigma": [0, 1]}),
    (0, "gamma", {"mean": [0, 2], "sd": [0, 1]}),
    (3, "gamma", {"mean": 3, "sd": [0, 1]}),
    (0, "weibull", {"shape": 2, "scale": [0, 1]}),
    (1, "beta", {"mean": [1, 0.5], "sd": [0, 0.1]}),
    (1, "beta", {"alpha": 2, "beta": 3, "min": [1, 0]}),
    (0, "binomial", {"n": 9, "p": [0, 0.4]}),
    (3, "binomial", {"n": 3, "p": [1, 0.4]}),
    (0, "binomial", {"n": [0, 5], "p": 0.4}),
    (0, "binomial", {"n": 5, "p": 0.4, "total": [0, 2]}),
    (3, "empirical", {"values": [[3, 4], 3, [3, 1]], "weights": [1, [2, 3], 1]}),
    (3, "fractile", {"probabilities": [0, [0.5, 0.2], 1], "values": [[3, 1], 3, [3, 8]]}),
]


@pytest.mark.parametrize("bounds", [{}, {"lower": 0, "upper": 3}])
@pytest.mark.parametrize(("constant", "name", "parameters"), CONSTANT_THEN_NOT)
def test_each_element_has_its_own_distribution_or_constant(constant, name, parameters, bounds):
    def each(change):
        return {
            key: [change(item) for item in given] if key in LISTS else change(given)
            for key, given in parameters.items()
        }

    both = make(name, **each(np.atleast_2d), **bounds)
    alone = make(name, **each(lambda given: np.ravel(given)[-1]), **bounds)
    expected = np.column_stack([np.full(len(U), constant), alone.quantile(U)])
    np.testing.assert_allclose(both.quantile(U[:, None]), expected, rtol=1e-13)
    np.testing.assert_allclose(both.quantile(np.column_stack([U, U])), expected, rtol=1e-13)
    np.testing.assert_allclose(both.mean(), [[constant, alone.mean()]])
    np.testing.assert_allclose(both.sd(), [[0, alone.sd()]], atol=1e-15)


@pytest.mark.parametrize(("name", "parameters", "peer"), CONTINUOUS)
def test_equal_bounds_give_that_value(name, parameters, peer):
    point = peer.ppf(0.3)
    distribution = make(name, **parameters, lower=point, upper=point)
    assert (distribution.quantile(U) == point).all()
    assert distribution.sd() == 0


@pytest.mark.parametrize("count", [1, 2, 5, 8, 13])
def test_each_element_sorts_its_own_empirical_values(count):
    values = np.random.default_rng(count).normal(size=(count, 1, 6))
    expected = np.quantile(values[:, 0], U, axis=0, method="inverted_cdf")
    assert np.array_equal(make("empirical", values=values).quantile(U[:, None]), expected)


def test_rows_keep_their_order_so_that_columns_stay_together():
    u = np.array([0.1, 0.4, 0.9])
    assert Rows(np.array([7.0, 1, 4])).quantile(u).tolist() == [7, 1, 4]
    weighted = Rows(np.array([9.0, 7, 1, 4, 9]), np.array([0.0, 1, 0, 3, 0]))
    assert weighted.quantile(u).tolist() == [7, 4, 4]
    assert weighted.from_normal(np.array([-50.0, 50])).tolist() == [7, 4]
    assert weighted.mean() == 4.75
    assert weighted.sd() == pytest.approx(3 * (0.25 * 0.75) ** 0.5)


def test_a_student_t_without_a_variance_says_so_unless_it_is_bounded():
    for bounds in ({}, {"lower": 0}):
        with pytest.raises(DrawError, match="no finite standard deviation"):
            make("student_t", df=2, scale=1, **bounds).sd()
    # A Cauchy on (-1, 1) has the variance 4 / pi - 1.
    bounded = make("student_t", df=1, scale=1, lower=9, upper=11)
    assert bounded.sd() == pytest.approx((4 / np.pi - 1) ** 0.5)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("normal", {"sd": [1, -2]}, "`sd` is -2"),
        ("normal", {"sd": np.nan}, "`sd` has the value nan"),
        ("normal", {"sd": 1, "value": np.nan}, "variable's value is nan"),
        ("normal", {"percent": 5, "level": 0.95}, "`level` is 0.95"),
        ("normal", {"sd": 1, "lower": 3, "upper": 2}, r"`lower` \(3\) is above"),
        ("normal", {"sd": 1, "lower": np.nan}, "`lower` has the value nan"),
        ("normal", {"sd": 1, "lower": np.inf}, "no values between"),
        ("normal", {"sd": 0, "lower": 11}, "no values between"),
        ("normal", {"sd": 1, "lower": 1000}, "no values between"),
        ("uniform", {"min": 2, "max": 1}, r"`min` \(2\) is above"),
        ("uniform", {"min": 1, "max": 2, "lower": 3}, "no values between"),
        ("triangular", {"min": 1, "peak": 4, "max": 3}, "`peak` is 4"),
        ("lognormal", {"mean": 0, "sd": 1}, "mean above 0"),
        ("lognormal", {"mu": 3000, "sigma": 1}, "logarithm"),
        ("lognormal", {"sd": 1, "upper": 0}, "no values between"),
        ("gamma", {"shape": 0, "scale": 1}, "`shape` is 0"),
        ("beta", {"sd": 0.1}, "mean is 10, outside"),
        ("beta", {"mean": 0.5, "sd": 0.5}, "needs one below 0.5"),
        ("binomial", {"n": 2.5, "p": 0.5}, "whole number"),
        ("binomial", {"n": 5, "p": 30}, "`p` is 30"),
        ("binomial", {"n": 5, "total": 1}, "value is 10"),
        ("binomial", {"n": 0, "total": 20}, "`n` is 0"),
        ("binomial", {"n": 5, "p": 0.5, "lower": 1.2, "upper": 1.8}, "no values between"),
        ("binomial", {"n": 5, "p": 0.5, "lower": 6}, "no values between"),
        ("empirical", {"values": []}, "`values` is empty"),
        ("empirical", {"values": [1, 2], "weights": [1]}, "2 `values` but 1 `weights`"),
        ("empirical", {"values": [1, 2], "weights": [1, -1]}, "`weights` is -1"),
        ("empirical", {"values": [1, 2], "weights": [0, 0]}, "all the `weights` are 0"),
        ("empirical", {"values": [1, 2], "lower": 1.1, "upper": 1.9}, "no values between"),
        ("fractile", {"probabilities": [0.05, 0.95], "values": [1, 2]}, "start at 0"),
        ("fractile", {"probabilities": [0, 1], "values": [2, 1]}, "`values` fall from 2 to 1"),
        ("fractile", {"probabilities": [0, 1], "values": [1, 2, 3]}, "3 `values` but 2"),
        ("experts", {"values": [4]}, "one opinion"),
    ],
)
def test_impossible_parameters_are_refused(name, parameters, message):
    with pytest.raises(DrawError, match=message):
        make(name, **parameters)


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("normel", ["sd"], "did you mean `normal`"),
        ("triangular", ["min", "peek", "max"], "did you mean `peak`"),
        ("normal", ["percent"], "`percent` and `level`"),
        ("normal", ["sd", "level"], "is given `level` and `sd`"),
        ("normal", ["lower"], "has no parameters"),
        ("lognormal", ["mu", "sigma", "mean"], "`mu` and `sigma`; or `sd`"),
    ],
)
def test_a_wrong_combination_of_names_is_refused_with_the_right_ones(name, given, message):
    with pytest.raises(DrawError, match=message):
        check_names(name, given)
