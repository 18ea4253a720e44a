"""One figure's iterations: each of them, their histogram, and how the estimate settles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError
from flintpy.estimators.statistics import summarise
from flintpy.outputs.charts.axes import WIDE, Plot, Rows, log_axis, value_axis
from flintpy.outputs.charts.figures import Figure, range_name
from flintpy.outputs.charts.svg import BLUE, DASHES, INK, SKY, VERMILION, Chart, Key
from flintpy.outputs.language import _, number

MOST_DOTS = 2000


def iterations_chart(figure: Figure) -> Chart:
    values = _values(figure)
    shown = np.linspace(0, len(values) - 1, min(len(values), MOST_DOTS)).round().astype(np.intp)
    title = _("Each iteration")
    if len(shown) < len(values):
        counts = {"shown": number(len(shown)), "all": number(len(values))}
        title = _("{shown} of the {all} iterations, evenly spaced", **counts)
    x = value_axis(_("iteration"), [0, len(values)], whole=True)
    plot = Plot(
        title, x, value_axis(figure.unit, values[shown], [at for at, _dash in _marks(figure)])
    )
    plot.dots(shown + 1, values[shown], BLUE, *((3, 0.6) if len(shown) > 200 else (5, 0.8)))
    for value, dash in _marks(figure):
        plot.level(value, INK, dash)
    return plot.chart(_mark_keys(figure))


def histogram_chart(figure: Figure) -> Chart:
    values = _values(figure)
    title = _("Histogram of all iterations")
    if figure.varies:
        low, high = np.percentile(values, [0.5, 99.5])
        # A long tail, as a ratio has, would squeeze all the rest into one bar.
        if 1e-12 * abs(high) < high - low < np.ptp(values) / 5:
            within = values[(low <= values) & (values <= high)]
            cut = number(len(values) - len(within))
            title = _("Histogram, without the {count} most extreme iterations", count=cut)
            values = within
        counts, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)), 5, 50)))
    else:
        counts, edges = np.array([len(values)]), np.repeat(values[0], 2)
    y = value_axis(_("iterations"), counts, 0, whole=True)
    plot = Plot(title, value_axis(figure.unit, edges, [at for at, _dash in _marks(figure)]), y)
    plot.bars(edges, counts, SKY)
    for value, dash in _marks(figure):
        plot.upright(value, INK, dash)
    return plot.chart(_mark_keys(figure))


def convergence_chart(figure: Figure) -> Chart:
    counts, columns = settling(_values(figure), figure.level, figure.scrambles)
    low, high = columns["percentile_low"], columns["percentile_high"]
    limits = columns["limit_low"], columns["limit_high"]
    x = log_axis(_("iterations so far (log scale)"), counts[0], counts[-1])
    plot = Plot(_("How the estimate settles"), x, value_axis(figure.unit, low, high, *limits))
    plot.band(counts, low, high, BLUE)
    plot.band(counts, *limits, VERMILION, 0.85)
    plot.line(counts, columns["median"], INK)
    return plot.chart(
        [
            Key(_("median"), "line", INK),
            Key(range_name(figure.level), "band", BLUE),
            Key(_("mean ± margin of error"), "bar", VERMILION),
        ]
    )


def settling(values: Array, level: float, scrambles: int = 0) -> tuple[list[int], dict[str, Array]]:
    """The statistics that runs of fewer iterations would have given."""
    first = 10 if len(values) >= 50 else 2 if len(values) > 2 else 1
    counts = sorted({round(count) for count in np.geomspace(first, len(values), 30).tolist()})
    rows = [summarise(values[None, :count], values[:1], level, scrambles) for count in counts]
    return counts, {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


def scenarios_chart(figures: Sequence[Figure]) -> Chart:
    """One result in each scenario."""
    first = figures[0]
    names = ("percentile_low", "median", "percentile_high")
    spans = [[figure.statistics[name] for name in names] for figure in figures]
    axis = value_axis(first.unit, spans, 0)
    rows = Rows(first.subject, [figure.scenario for figure in figures], axis, WIDE)
    for row, (low, median, high) in enumerate(spans):
        rows.bar(row, low, high, BLUE, 12, 0.22)
        rows.dot(row, median, BLUE)
    keys = [Key(_("median"), "dot", BLUE), Key(range_name(first.level), "band", BLUE)]
    return rows.chart(keys if first.values is not None else [])


def _values(figure: Figure) -> Array:
    if figure.values is None or len(figure.values) < 2:
        raise InputError(
            f"this chart shows the iterations of {figure.name}, so it needs sources under "
            "`uncertainty`, and two or more iterations"
        )
    return figure.values


def _marks(figure: Figure) -> list[tuple[float, str]]:
    dashes = {"percentile_low": DASHES[1], "median": "none", "percentile_high": DASHES[1]}
    return [(figure.statistics[name], dash) for name, dash in dashes.items()]


def _mark_keys(figure: Figure) -> list[Key]:
    return [Key(_("median"), "line", INK), Key(range_name(figure.level), "line", INK, DASHES[1])]
