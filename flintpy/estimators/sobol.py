"""Sobol indices from three runs, by the estimators of Saltelli et al. (2010), table 2.

`a` and `b` are results on independent draws, and `mixed` is the result on a's draws, except that
the sources in question take b's. Each is as (row, iteration).
"""

import numpy as np

from flintpy.arrays import Array
from flintpy.estimators.statistics import z_value

COLUMNS = tuple(
    f"{order}_order{end}" for order in ("first", "total") for end in ("", "_low", "_high")
)


def indices(a: Array, b: Array, mixed: Array, level: float) -> dict[str, Array]:
    """`COLUMNS` for each row, with intervals at a level in percent. NaN where nothing varies."""
    # Centring leaves the estimators' limits alone, and keeps a large mean from swamping them.
    mean = (a.mean(axis=1, keepdims=True) + b.mean(axis=1, keepdims=True)) / 2
    variance = ((a - mean) ** 2 + (b - mean) ** 2) / 2
    variance[variance.mean(axis=1) <= (1e-12 * mean[:, 0]) ** 2] = np.nan
    first = _ratio((b - mean) * (mixed - a), variance, level)
    total = _ratio((mixed - a) ** 2 / 2, variance, level)  # Jansen's
    return dict(zip(COLUMNS, (*first, *total), strict=True))


def _ratio(above: Array, below: Array, level: float) -> tuple[Array, Array, Array]:
    """The ratio of two means over the iterations, and its interval by the delta method."""
    ratio = above.mean(axis=1) / below.mean(axis=1)
    residuals = above - ratio[:, None] * below
    error = residuals.std(axis=1, ddof=1) / np.sqrt(above.shape[1]) / below.mean(axis=1)
    return ratio, ratio - z_value(level) * error, ratio + z_value(level) * error
