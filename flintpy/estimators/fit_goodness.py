"""Winrock's four goodness-of-fit tests, with p-values that allow for fitted parameters.

A distribution lies closer to the data that it was fitted to than the printed tables assume, so
their p-values are far too large. Here a p-value is the share of samples from the fitted
distribution that, each refitted in turn, fit at least as badly (a parametric bootstrap).
"""

import math

import numpy as np
from scipy import stats

from flintpy.arrays import Array
from flintpy.estimators.fit_families import Family

TESTS = ("anderson_darling", "kolmogorov_smirnov", "chi_squared", "shapiro_wilk")

_SAMPLES = 999
_LARGEST = 1000  # by this size the statistics' distributions have settled, so none is drawn larger
_TINY = 1e-15


def goodness_of_fit(family: Family, values: Array) -> dict[str, float]:
    """Each test's statistic, and its p-value as `TEST_p`. NaN where a test does not apply."""
    size = min(len(values), _LARGEST)
    bins = min(math.ceil(2 * size**0.4), size // 5)  # at least five values expected in each
    fitted = family.freeze(*family.fit(values).values())
    samples = fitted.rvs((_SAMPLES, size), random_state=np.random.default_rng(0))
    observed = _statistics(family, values[None], bins)
    simulated = _statistics(family, samples, bins)
    # D shrinks as 1 / sqrt(n), while the other two do not depend on n.
    simulated["kolmogorov_smirnov"] *= math.sqrt(size / len(values))
    row = {name: math.nan for test in TESTS for name in (test, f"{test}_p")}
    for test, (statistic,) in observed.items():
        usable = simulated[test][np.isfinite(simulated[test])]
        worse = np.count_nonzero(usable >= statistic * (1 - 1e-12))
        row[test], row[f"{test}_p"] = float(statistic), (1 + int(worse)) / (1 + len(usable))
    if family.name in ("normal", "lognormal") and len(values) <= 5000:
        normal = np.log(values) if family.name == "lognormal" else values
        row["shapiro_wilk"], row["shapiro_wilk_p"] = map(float, stats.shapiro(stats.zscore(normal)))
    return row


def _statistics(family: Family, samples: Array, bins: int) -> dict[str, Array]:
    """How badly each of (sample, value) fits the family's distribution that is nearest to it."""
    with np.errstate(all="ignore"):  # an extreme shape can draw a zero, which cannot be refitted
        fitted = family.freeze(*(estimate[:, None] for estimate in family.estimate(samples)))
        u = fitted.cdf(np.sort(samples, axis=1))
    found = {"anderson_darling": _anderson_darling(u), "kolmogorov_smirnov": _kolmogorov_smirnov(u)}
    if bins > len(family.parameters) + 1:
        found["chi_squared"] = _chi_squared(u, bins)
    return found


def _anderson_darling(u: Array) -> Array:
    n = u.shape[1]
    u = np.clip(u, _TINY, 1 - _TINY)
    logs = np.log(u) + np.log1p(-u[:, ::-1])
    return np.asarray(-n - (np.arange(1, 2 * n, 2) * logs).mean(axis=1))


def _kolmogorov_smirnov(u: Array) -> Array:
    n = u.shape[1]
    return np.asarray(np.abs(u - (np.arange(n) + 0.5) / n).max(axis=1) + 0.5 / n)


def _chi_squared(u: Array, bins: int) -> Array:
    """Pearson's statistic over bins of equal probability."""
    n = u.shape[1]
    below = np.stack([(u < edge / bins).sum(axis=1) for edge in range(1, bins)], axis=1)
    counts = np.diff(below, axis=1, prepend=0, append=n)
    return np.where(np.isnan(u[:, 0]), np.nan, ((counts - n / bins) ** 2).sum(axis=1) * bins / n)
