"""From iterations to a table's columns: the mean's margin of error, and FCPF's percentile range."""

import math
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from flintpy.arrays import Array

COLUMNS = (
    "mean",
    "sd",
    "margin_of_error",
    "limit_low",
    "limit_high",
    "median",
    "percentile_low",
    "percentile_high",
    "uncertainty_percent",
    "central",
)
RESULT_COLUMNS = (
    *COLUMNS,
    "level",
    "half_width",
    "low_percent",
    "high_percent",
    "uncertainty_se",
    "median_low",
    "median_high",
    "median_precision_percent",
)

_BLOCK = 1 << 17  # values sorted at once: a megabyte, so that later passes find them in the cache
_STRETCHES = 4
_FEWEST_IN_A_STRETCH = 16


def z_value(level: float) -> float:
    """The standard errors to each side of a normal interval that holds `level` percent."""
    return NormalDist().inv_cdf(0.5 + level / 200)


def percent_of(width: Array | float, centre: Array | float) -> Array:
    """`width` as a percentage of |centre|: 0 if there is no width, else NaN where centre is 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        percent = 100 * np.divide(width, np.abs(centre))
    return np.where(np.equal(width, 0), 0.0, np.where(np.isfinite(percent), percent, np.nan))


def root_mean_square(values: Array) -> Array:
    """Of each row."""
    return np.asarray(np.sqrt(np.square(values).mean(axis=1)))


def summarise(
    values: Array | None, central: Array, level: float, scrambles: int = 0
) -> dict[str, Array]:
    """`COLUMNS` for each row of `values` (row, iteration), at a level in percent.

    `None` is a run without uncertainty. One iteration shows no spread, so its `sd` and
    `uncertainty_percent` are NaN. So is every statistic of a row with a NaN or an infinity in it.
    With `scrambles`, the iterations take that many independent Sobol' sequences in turn.
    """
    columns = _without_uncertainty(COLUMNS, central)
    for rows, ordered in _sorted_blocks(values):
        spread = _spread(ordered, level)
        if scrambles and values is not None:
            spread |= _between_scrambles(values[rows], spread, level, scrambles)
        for name, column in spread.items():
            columns[name][rows] = column
    return columns


def summarise_result(
    values: Array | None, central: Array, level: float, scrambles: int = 0
) -> dict[str, Array]:
    """`RESULT_COLUMNS`: those of `summarise`, then FCPF's and Winrock's further figures."""
    columns = _without_uncertainty(RESULT_COLUMNS, central)
    for rows, ordered in _sorted_blocks(values):
        spread = _spread(ordered, level)
        further = _further(ordered, spread, level) if ordered.shape[1] > 1 else {}
        if scrambles and values is not None:
            further |= _between_scrambles(values[rows], spread, level, scrambles)
            further |= _between_stretches(values[rows], ordered, spread | further, level, scrambles)
        for name, column in (spread | further).items():
            columns[name][rows] = column
        columns["level"][rows] = level
    return columns


def _without_uncertainty(names: tuple[str, ...], central: Array) -> dict[str, Array]:
    columns = {name: np.full(len(central), np.nan) for name in names}
    for name in ("mean", "median", "central"):
        columns[name][:] = central
    return columns


def _sorted_blocks(values: Array | None) -> Iterator[tuple[slice, Array]]:
    if values is None:
        return
    step = max(1, _BLOCK // values.shape[1])
    for start in range(0, len(values), step):
        rows = slice(start, start + step)
        # A C-ordered copy makes a row's sums the same whatever the layout and the other rows.
        ordered = np.array(values[rows], dtype=np.float64, order="C")
        ordered.sort(axis=1)
        ordered[~(np.isfinite(ordered[:, 0]) & np.isfinite(ordered[:, -1]))] = np.nan
        yield rows, ordered


def _quantile(ordered: Array, p: float) -> Array:
    """Linear interpolation between order statistics, as in R's `quantile` and in spreadsheets."""
    last = ordered.shape[1] - 1
    below, part = divmod(min(max(p, 0.0), 1.0) * last, 1)
    low, high = ordered[:, int(below)], ordered[:, min(int(below) + 1, last)]
    return np.asarray(low + part * (high - low))


def _probabilities(level: float) -> tuple[float, float, float]:
    return (100 - level) / 200, 0.5, (100 + level) / 200


def _spread(ordered: Array, level: float) -> dict[str, Array]:
    n = ordered.shape[1]
    low, median, high = (_quantile(ordered, p) for p in _probabilities(level))
    # Measuring from the median keeps a constant row's mean exact, and its sd exactly 0.
    deviations = ordered - median[:, None]
    shift = deviations.mean(axis=1)
    deviations -= shift[:, None]
    mean = median + shift
    if n > 1:
        sd = np.sqrt(np.square(deviations, out=deviations).sum(axis=1) / (n - 1))
        uncertainty = percent_of((high - low) / 2, median)
    else:
        sd = uncertainty = np.full(len(ordered), np.nan)
    margin = z_value(level) * sd / math.sqrt(n)
    return {
        "mean": mean,
        "sd": sd,
        "margin_of_error": margin,
        "limit_low": mean - margin,
        "limit_high": mean + margin,
        "median": median,
        "percentile_low": low,
        "percentile_high": high,
        "uncertainty_percent": uncertainty,
    }


def _further(ordered: Array, spread: dict[str, Array], level: float) -> dict[str, Array]:
    low, median, high = (spread[name] for name in ("percentile_low", "median", "percentile_high"))
    # The rank of a resample's median is binomial, with an SD of sqrt(n) / 2. So Winrock's
    # bootstrap interval (its section 3.4) can be read off the sorted values, with no resampling.
    reach = z_value(level) / (2 * math.sqrt(ordered.shape[1]))
    median_low, median_high = _quantile(ordered, 0.5 - reach), _quantile(ordered, 0.5 + reach)
    return {
        "half_width": (high - low) / 2,
        "low_percent": percent_of(median - low, median),
        "high_percent": percent_of(high - median, median),
        "uncertainty_se": _uncertainty_se(ordered, median, spread["uncertainty_percent"], level),
        "median_low": median_low,
        "median_high": median_high,
        "median_precision_percent": percent_of((median_high - median_low) / 2, median),
    }


def _uncertainty_se(ordered: Array, median: Array, uncertainty: Array, level: float) -> Array:
    """The standard error of U = 100 (high - low) / (2 |median|), by the delta method.

    Sample quantiles at p <= q have the covariance p (1 - q) s(p) s(q) / n, where s is the slope of
    the quantile function.
    """
    ps, terms = _probabilities(level), _terms(ordered, median, uncertainty, level)
    variance = sum(
        (min(p, q) - p * q) * a * b
        for p, a in zip(ps, terms, strict=True)
        for q, b in zip(ps, terms, strict=True)
    )
    return percent_of(np.sqrt(variance / ordered.shape[1]), median)


def _terms(ordered: Array, median: Array, uncertainty: Array, level: float) -> list[Array]:
    """How U |median| / 100 moves with the share of iterations below each of its quantiles."""
    gradient: tuple[Array | float, ...] = (-0.5, -np.sign(median) * uncertainty / 100, 0.5)
    return [g * _slope(ordered, p) for g, p in zip(gradient, _probabilities(level), strict=True)]


def _between_scrambles(
    values: Array, spread: dict[str, Array], level: float, scrambles: int
) -> dict[str, Array]:
    """The margin of error from the means of independent scrambles, by Student's t."""
    from scipy.special import stdtrit

    if values.shape[1] < scrambles:
        return {}
    deviations = values - spread["median"][:, None]
    means = np.column_stack([deviations[:, at::scrambles].mean(axis=1) for at in range(scrambles)])
    t = stdtrit(scrambles - 1, 0.5 + level / 200)
    mean, margin = spread["mean"], t * means.std(axis=1, ddof=1) / math.sqrt(scrambles)
    return {"margin_of_error": margin, "limit_low": mean - margin, "limit_high": mean + margin}


def _between_stretches(
    values: Array, ordered: Array, found: dict[str, Array], level: float, scrambles: int
) -> dict[str, Array]:
    """The quantiles' errors, from how the shares below them differ between parts of the run.

    The scrambles alone are too few to stop a run by, so each is cut into stretches. Those of one
    scramble fill each other's gaps, so this errs on the high side.
    """
    if values.shape[1] < scrambles * _STRETCHES * _FEWEST_IN_A_STRETCH:
        return {}
    parts = [
        part
        for at in range(scrambles)
        for part in np.array_split(values[:, at::scrambles], _STRETCHES, axis=1)
    ]
    median = found["median"]
    shares = [  # each as (part, row)
        np.array([np.sign(found[name][:, None] - part).mean(axis=1) / 2 for part in parts])
        for name in ("percentile_low", "median", "percentile_high")
    ]
    terms = _terms(ordered, median, found["uncertainty_percent"], level)
    moved = np.sum([term * share for term, share in zip(terms, shares, strict=True)], axis=0)
    error = moved.std(axis=0, ddof=1) / math.sqrt(len(parts))
    # For independent iterations, the share below the median has the SD 1 / (2 sqrt(n)).
    narrowing = shares[1].std(axis=0, ddof=1) * 2 * math.sqrt(values.shape[1] / len(parts))
    low, high = (median + narrowing * (found[f"median_{end}"] - median) for end in ("low", "high"))
    return {
        "uncertainty_se": percent_of(error, median),
        "median_low": low,
        "median_high": high,
        "median_precision_percent": percent_of((high - low) / 2, median),
    }


def _slope(ordered: Array, p: float) -> Array:
    """The quantile function's slope at p, over the bandwidth of Hall and Sheather (1988)."""
    x = NormalDist().inv_cdf(p)
    shape = 1.5 * NormalDist().pdf(x) ** 2 / (2 * x**2 + 1)
    width = (z_value(95) ** 2 * shape / ordered.shape[1]) ** (1 / 3)
    low, high = max(p - width, 0.0), min(p + width, 1.0)
    return (_quantile(ordered, high) - _quantile(ordered, low)) / (high - low)
