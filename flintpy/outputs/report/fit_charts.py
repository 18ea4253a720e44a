"""A column of data against the distributions that were fitted to it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError, suggest
from flintpy.outputs.charts.axes import Plot, value_axis
from flintpy.outputs.charts.svg import BLUE, DASHES, INK, SKY, Chart, Key
from flintpy.outputs.language import _, number
from flintpy.outputs.report.page import write_page

if TYPE_CHECKING:
    from collections.abc import Sequence

    from flintpy.estimators.fit import FitResult

MOST_DOTS = 1000
MOST_OUTLIERS = 50


def fit_chart(fit: FitResult, name: str, distribution: str | None = None) -> Chart:
    charts = {"histogram": _histogram, "qq": _quantiles}
    if name not in charts:
        raise InputError(f"there is no chart `{name}`; {suggest(name, charts)}")
    distribution = distribution or _ranked(fit)[0]
    if distribution not in fit.distributions:
        hint = suggest(distribution, fit.distributions)
        raise InputError(f"no distribution `{distribution}` was fitted; {hint}")
    return charts[name](fit, distribution)


def fit_page(fit: FitResult, warnings: Sequence[str], folder: Path) -> None:
    from flintpy.estimators.fit import to_yaml
    from flintpy.estimators.fit_goodness import TESTS

    write_page(
        folder,
        "fit.html",
        warnings,
        title=_("Distributions for {column}", column=fit.column),
        fit=fit,
        tests=TESTS,
        rows=fit.fits.assign(parameters=fit.fits["parameters"].map(_rounded)).to_dict("records"),
        charts={name: [_histogram(fit, name), _quantiles(fit, name)] for name in _ranked(fit)},
        outliers=fit.outliers.head(MOST_OUTLIERS).to_dict("records"),
        source_name=to_yaml(fit.plot_source["variable"]),
        plot_source=to_yaml(fit.plot_source),
        mean_source=to_yaml(fit.mean_source),
    )


def quantile_pairs(fit: FitResult, distribution: str) -> tuple[Array, Array]:
    """The distribution's quantiles at (rank - 0.5) / n, and the values of those ranks."""
    count = len(fit.values)
    ranks = np.arange(count)
    if count > MOST_DOTS:
        # The tails are what the plot is read for, so only the middle is thinned.
        tail = MOST_DOTS // 10
        middle = np.linspace(tail, count - tail - 1, MOST_DOTS - 2 * tail).round().astype(np.intp)
        ranks = np.concatenate([ranks[:tail], middle, ranks[-tail:]])
    return fit.distributions[distribution].ppf((ranks + 0.5) / count), fit.values[ranks]


def _rounded(parameters: str) -> str:
    pairs = (pair.split(": ") for pair in parameters.strip("{}").split(", "))
    return " · ".join(f"{name} {number(float(value))}" for name, value in pairs)


def _ranked(fit: FitResult) -> list[str]:
    """The chosen distribution, and then the best of the rest."""
    return sorted(fit.fits["distribution"], key=lambda name: name != fit.chosen)


def _histogram(fit: FitResult, distribution: str) -> Chart:
    counts, edges = np.histogram(fit.values, int(np.clip(np.sqrt(len(fit.values)), 5, 40)))
    x = value_axis(fit.column, edges)
    # The count expected in a bar centred on each point. Unlike a density, it is always finite.
    at, half = np.linspace(x.low, x.high, 150), (edges[1] - edges[0]) / 2
    cdf = fit.distributions[distribution].cdf
    expected = len(fit.values) * (cdf(at + half) - cdf(at - half))
    y = value_axis(_("number of values"), counts, expected, 0, whole=True)
    plot = Plot(_("Histogram, with the {name}", name=distribution), x, y, height=280)
    plot.bars(edges, counts, SKY)
    plot.line(at, expected, INK)
    return plot.chart([Key(_("data"), "bar", SKY), Key(_("count expected in a bar"), "line", INK)])


def _quantiles(fit: FitResult, distribution: str) -> Chart:
    expected, found = quantile_pairs(fit, distribution)
    x = value_axis(_("{column}, expected", column=fit.column), expected, found)
    y = value_axis(fit.column, expected, found)
    plot = Plot(_("Q-Q plot against the {name}", name=distribution), x, y, height=280)
    plot.line([x.low, x.high], [y.low, y.high], INK, DASHES[1])
    plot.dots(expected, found, BLUE, 5, 0.8)
    part = _("{shown} of {all}", shown=number(len(found)), all=number(len(fit.values)))
    data = _("data") if len(found) == len(fit.values) else part
    return plot.chart([Key(data, "dot", BLUE), Key(_("a perfect fit"), "line", INK, DASHES[1])])
