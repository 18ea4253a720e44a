"""The distributions that `fit` tries, and how to estimate each one's parameters.

Each estimator takes samples as (sample, value), because a p-value refits a thousand of them, and
SciPy's `fit` would take them one at a time.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from flintpy.arrays import Array

_NEWTON_STEPS = 50


@dataclass(frozen=True)
class Family:
    """A kind of distribution, under the names that a model file uses."""

    name: str
    parameters: tuple[str, str]
    estimate: Callable[[Array], tuple[Array, Array]]
    freeze: Callable[[Any, Any], Any]
    """From the parameters to a SciPy distribution."""
    support: tuple[float, float] = (-math.inf, math.inf)
    """Every value must lie strictly between these."""

    def fit(self, values: Array) -> Mapping[str, float]:
        estimates = self.estimate(values[None])
        return {name: float(e[0]) for name, e in zip(self.parameters, estimates, strict=True)}


def _normal(x: Array) -> tuple[Array, Array]:
    return x.mean(axis=1), x.std(axis=1, ddof=1)


def _gamma(x: Array) -> tuple[Array, Array]:
    """Maximum likelihood: log(shape) - digamma(shape) = log(mean) - mean(log)."""
    mean = x.mean(axis=1)
    gap = -np.log(x / mean[:, None]).mean(axis=1)
    shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    # That start is within 1.5%. At huge shapes it is exact, and Newton's steps are only noise.
    for _ in range(4):
        error = np.log(shape) - special.digamma(shape) - gap
        shape -= np.where(shape < 1e5, error / (1 / shape - special.polygamma(1, shape)), 0)
    return shape, mean / shape


def _weibull(x: Array) -> tuple[Array, Array]:
    """Maximum likelihood: 1 / shape = sum(x^shape log x) / sum(x^shape) - mean(log x)."""
    top = x.max(axis=1)
    logs = np.log(x / top[:, None])  # at most 0, so that no power overflows
    shape = math.pi / math.sqrt(6) / logs.std(axis=1)
    for _ in range(_NEWTON_STEPS):
        weights = special.softmax(shape[:, None] * logs, axis=1)
        centre = (weights * logs).sum(axis=1)
        slope = (weights * logs**2).sum(axis=1) - centre**2 + shape**-2
        step = (centre - logs.mean(axis=1) - 1 / shape) / slope
        shape = np.maximum(shape - step, shape / 2)
        if not (np.abs(step) > 1e-8 * shape).any():
            break
    return shape, top * np.exp(shape[:, None] * logs).mean(axis=1) ** (1 / shape)


def _beta(x: Array) -> tuple[Array, Array]:
    """The method of moments."""
    mean = x.mean(axis=1)
    size = mean * (1 - mean) / x.var(axis=1) - 1
    return mean * size, (1 - mean) * size


def _uniform(x: Array) -> tuple[Array, Array]:
    """The unbiased ends: one average gap beyond the smallest and the largest value."""
    low, high = x.min(axis=1), x.max(axis=1)
    gap = (high - low) / (x.shape[1] - 1)
    return low - gap, high + gap


_POSITIVE = (0.0, math.inf)

FAMILIES = (
    Family("normal", ("mean", "sd"), _normal, stats.norm),
    Family(
        "lognormal",
        ("mu", "sigma"),
        lambda x: _normal(np.log(x)),
        lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
        _POSITIVE,
    ),
    Family("gamma", ("shape", "scale"), _gamma, lambda k, s: stats.gamma(k, scale=s), _POSITIVE),
    Family(
        "weibull",
        ("shape", "scale"),
        _weibull,
        lambda k, s: stats.weibull_min(k, scale=s),
        _POSITIVE,
    ),
    Family("beta", ("alpha", "beta"), _beta, stats.beta, (0.0, 1.0)),
    Family("uniform", ("min", "max"), _uniform, lambda low, high: stats.uniform(low, high - low)),
)
