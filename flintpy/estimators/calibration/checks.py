"""Tests of a posterior, and of predictions against observations."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Array, Mask

LEVEL = 90.0
"""Of the prediction intervals that are tested."""
DRAWS_FOR_ONE = 2
"""Of the sampler's, that tell as much as one independent draw, at its greatest correlation."""
_CHANCE = 0.025
"""That a right model's count falls below its range, and that it falls above it."""

COLUMNS = (
    "count",
    "bias",
    "rmse",
    "pmu",
    "inside",
    "coverage_percent",
    "expected_low",
    "expected_high",
    "verdict",
)


def distance(a: Array, b: Array) -> float:
    """Kolmogorov's: the largest gap between two samples' cumulative distributions."""
    a, b = np.sort(a), np.sort(b)
    both = np.concatenate([a, b])
    gaps = a.searchsorted(both, "right") / len(a) - b.searchsorted(both, "right") / len(b)
    return float(np.abs(gaps).max())


def surprise(prior: Array, posterior: Array) -> float:
    """How far the data moved a parameter, in SDs of the moves that its prior expects.

    On the prior's normal scores, the posterior's mean varies over data sets with a variance of 1
    less the posterior's own. That is exact for a linear model with normal errors.
    """
    from scipy.special import ndtri

    prior = np.sort(prior)
    ranks = prior.searchsorted(posterior, "left") + prior.searchsorted(posterior, "right")
    scores = ndtri((ranks + 1) / (2 * len(prior) + 2))
    return float(scores.mean() / math.sqrt(max(1 - scores.var(), 0.1)))


def pooled_uncertainty(se: Array, n: Array) -> float:
    """PMU = sqrt(sum(se ** 2 (n - 1)) / sum(n - 1)), over means of n replicates. Else NaN."""
    known = ~np.isnan(se) & (n > 1)
    return math.sqrt(np.average(se[known] ** 2, weights=n[known] - 1)) if known.any() else math.nan


def replicate_errors(observed: Array, group: NDArray[np.integer]) -> tuple[Array, Array]:
    """For each group of replicates, its mean's standard error and its count."""
    group = np.unique(group, return_inverse=True)[1]
    n = np.bincount(group).astype(np.float64)
    squares = np.bincount(group, (observed - (np.bincount(group, observed) / n)[group]) ** 2)
    return np.sqrt(squares / np.where(n > 1, n * (n - 1), np.nan)), n


def expected_inside(count: int) -> tuple[int, int]:
    """The counts between which a right model falls at least 95 times in 100."""
    from scipy.special import bdtr

    cumulative = bdtr(np.arange(count + 1), count, LEVEL / 100)
    return int(cumulative.searchsorted(_CHANCE)), int(cumulative.searchsorted(1 - _CHANCE))


def judge(residuals: Array, inside: Mask, pmu: float) -> Sequence[float | str]:
    """The values of `COLUMNS`. A residual is predicted less observed."""
    count, hits, bias = len(residuals), int(inside.sum()), float(residuals.mean())
    low, high = expected_inside(count)
    verdict = "pass" if 100 * hits >= LEVEL * count else "inconclusive"
    if hits < low or abs(bias) > pmu:
        verdict = "fail"
    rmse = math.sqrt((residuals**2).mean())
    return count, bias, rmse, pmu, hits, 100 * hits / count, low, high, verdict
