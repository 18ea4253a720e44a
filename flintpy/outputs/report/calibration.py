"""The page of a calibration or a validation, and its charts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError, suggest
from flintpy.outputs.charts.axes import NARROW, WIDE, Plot, value_axis
from flintpy.outputs.charts.svg import (
    BLUE,
    DASHES,
    GREY,
    INK,
    SKY,
    VERMILION,
    Chart,
    Key,
    grid,
    legend,
)
from flintpy.outputs.language import _, localised, number
from flintpy.outputs.report.page import write_page

if TYPE_CHECKING:
    import pandas as pd

    from flintpy.methods.calibration.fitting import Fit

MOST_PARAMETERS = 60
MOST_PAIRS = 9
MOST_SETS = 12
MOST_ROWS = 200
MOST_DOTS = 600
_BINS = 40
_INTERVAL = "#c4dff0"

Tables = Mapping[str, "pd.DataFrame"]


class _Panels(NamedTuple):
    """A page lays them out for its own width."""

    title: str
    charts: list[Chart]
    keys: list[Key]

    @property
    def legend(self) -> Chart:
        return legend(self.keys, WIDE)


def calibration_page(
    title: str, fit: Fit | None, tables: Tables, level: float, warnings: Sequence[str], folder: Path
) -> None:
    tests = tables["validation"].to_dict("records") if "validation" in tables else []
    names = [name for name in ("predictions", "held_out") if name in tables]
    write_page(
        folder,
        "calibration.html",
        warnings,
        title=title,
        fit=fit,
        level=level,
        count=len(tables["predictions"]),
        parameters=tables["parameters"].to_dict("records") if fit else [],
        priors=_priors(fit) if fit else None,
        pairs=_pairs(fit) if fit and len(fit.parameters) > 1 else None,
        predicted=[c for name in names for c in _predicted(tables[name], name == "held_out")],
        tests=sorted(tests, key=lambda row: row["by"] != "all" and row["verdict"] != "fail")
        if len(tests) > MOST_ROWS
        else tests,
        failed=[row for row in tests if row["verdict"] == "fail"],
        most=MOST_ROWS,
        most_sets=MOST_SETS,
        set_count=tables["predictions"]["observations"].nunique(),
        most_parameters=MOST_PARAMETERS,
    )


def calibration_chart(name: str, fit: Fit | None, tables: Tables) -> Chart:
    known = ["priors"] * bool(fit) + ["pairs"] * bool(fit and len(fit.parameters) > 1)
    known += [table for table in ("predictions", "held_out") if table in tables]
    if name not in known:
        raise InputError(f"there is no chart `{name}`; {suggest(name, known)}")
    if fit and name in ("priors", "pairs"):
        title, charts, keys = _priors(fit) if name == "priors" else _pairs(fit)
        return grid(title, charts, 3, keys)
    return grid(_("Predicted against observed"), _predicted(tables[name], name == "held_out"), 2)


def _priors(fit: Fit) -> _Panels:
    shown = zip(
        fit.parameters[:MOST_PARAMETERS], fit.prior, fit.posterior, fit.central, strict=False
    )
    charts = [_prior(parameter.name, *values) for parameter, *values in shown]
    keys = [
        Key(_("posterior"), "bar", SKY),
        Key(_("prior"), "line", INK),
        Key(_("best set, the new central value"), "line", VERMILION, DASHES[1]),
    ]
    return _Panels(_("Each prior beside its posterior"), charts, keys)


def _prior(name: str, prior: Array, posterior: Array, best: Array) -> Chart:
    """A wide prior is cut, so that the posterior's shape can be seen."""
    low, high = np.quantile(posterior, [0.002, 0.998])
    reach = 1.5 * (high - low) or np.inf
    ends = np.clip(np.quantile(prior, [0.01, 0.99]), low - reach, high + reach)
    x = value_axis(name, low, high, ends)
    edges = np.linspace(x.low, x.high, _BINS + 1)
    before, after = (100 * np.histogram(own, edges)[0] / len(own) for own in (prior, posterior))
    plot = Plot(name, x, value_axis(_("% of draws"), before, after, 0), NARROW, 200)
    plot.bars(edges, after, SKY)
    plot.line((edges[1:] + edges[:-1]) / 2, before, INK)
    plot.upright(float(best), VERMILION, DASHES[1])
    return plot.chart()


def _pairs(fit: Fit) -> _Panels:
    """Those that are most strongly correlated come first."""
    with np.errstate(all="ignore"):
        r = np.atleast_2d(np.nan_to_num(np.corrcoef(fit.posterior)))
    pairs = sorted(combinations(range(len(r)), 2), key=lambda pair: -abs(r[pair]))
    values, charts = fit.posterior[:, _some(fit.posterior.shape[1])], []
    for a, b in pairs[:MOST_PAIRS]:
        x, y = (value_axis(fit.parameters[at].name, values[at]) for at in (a, b))
        plot = Plot("r = " + localised(f"{r[a, b]:.2f}"), x, y, NARROW, 240)
        for half, colour in zip(np.array_split(values, 2, axis=1), (BLUE, VERMILION), strict=True):
            plot.dots(half[a], half[b], colour, 3, 0.45)
        charts.append(plot.chart())
    keys = [Key(_("first run"), "dot", BLUE), Key(_("second run"), "dot", VERMILION)]
    return _Panels(_("Pairs of parameters"), charts, keys)


def _predicted(table: pd.DataFrame, held_out: bool) -> list[Chart]:
    charts = []
    for name, whole in list(table.groupby("observations", sort=False))[:MOST_SETS]:
        rows = whole.iloc[_some(len(whole))]
        every = rows[["observed", "predicted", "low", "high"]].to_numpy()
        x, y = value_axis(_("predicted"), every), value_axis(_("observed"), every)
        title = _("{name}, each left out of its fit", name=name) if held_out else str(name)
        part = _("{shown} of {all}", shown=number(len(rows)), all=number(len(whole)))
        title += f" ({part})" * (len(rows) < len(whole))
        plot = Plot(title, x, y, height=380)
        for _observed, predicted, low, high in every:
            plot.line([predicted, predicted], [low, high], _INTERVAL)
        plot.line([x.low, x.high], [y.low, y.high], GREY, DASHES[1])
        for inside, colour in (1, BLUE), (0, VERMILION):
            own = rows[rows["inside"] == inside]
            plot.dots(own["predicted"], own["observed"], colour, 6, 0.85)
        keys = [
            Key(_("90% prediction interval"), "line", _INTERVAL),
            Key(_("inside it"), "dot", BLUE),
        ]
        charts.append(plot.chart([*keys, Key(_("outside"), "dot", VERMILION)]))
    return charts


def _some(count: int) -> list[int]:
    return [int(at) for at in np.linspace(0, count - 1, min(count, MOST_DOTS))]
