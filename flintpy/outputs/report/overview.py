"""The report's first screen: the headline, and the net emissions by year and by part."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flintpy.dates import Cadence
from flintpy.model import clock
from flintpy.outputs.charts.figures import Figure
from flintpy.outputs.charts.flows import flows_chart
from flintpy.outputs.charts.net_emissions import NetEmissions, air_pools, turned
from flintpy.outputs.charts.time_charts import MOST_SCENARIOS
from flintpy.outputs.inventory.tables import reported_years
from flintpy.outputs.language import _
from flintpy.outputs.report.inventory import latest_figures

if TYPE_CHECKING:
    from flintpy.methods.run import Run

MOST_PARTS = 12
MOST_LISTED = 300
"""Rows of a folded table."""


class Statement(NamedTuple):
    """A scenario's net emissions, as a sentence has them."""

    direction: float
    """1 for an emission, -1 for a removal, or 0."""
    figure: Figure
    """The amount, which is not below 0."""
    yearly: float | None


class Split(NamedTuple):
    title: str
    figures: list[Figure]
    parts: int
    """Shown or not."""

    @property
    def wide(self) -> bool:
        """Whether its names need more than half of the page."""
        return max(len(figure.name) for figure in self.figures) > 16

    def across(self, value: float) -> float:
        """From 0 to 100, on a scale that holds every bar and range."""
        ends = [0.0, *(end for figure in self.figures for end in (figure.central, *figure.range))]
        low, high = min(ends), max(ends)
        return round(100 * (value - low) / ((high - low) or 1), 1)


def overview(run: Run, figures: Sequence[Figure]) -> dict[str, Any]:
    net, time = NetEmissions.of(run), run.program.time
    totals = net.totals() if net else []
    found: dict[str, Any] = {"net": net, "flows": None, "statements": [], "splits": []}
    found["headline"] = _headline(run, figures, totals)
    if run.books:
        latest, parts = latest_figures(run)
        found["headline"] = latest[:MOST_SCENARIOS] + found["headline"]
        title = _("The inventory's categories in {year}", year=reported_years(run)[-1])
        found["splits"] = [Split(title, parts, len(parts))] if parts else []
    if time:
        air = air_pools(run) if net else []
        found["flows"] = flows_chart(run, next(iter(run.central.ledgers)), air)
    if not (net and time):
        return found
    length = sum(step.years for step in clock.steps(time, Cadence.YEAR))
    titles = {"category": _("By category"), "domain": _("By domain")}
    titles |= {"gas": _("By gas"), "process": _("By process")}
    if len(names := list(run.model.categories)) > 1 and names != ["from", "to"]:
        titles["category"] += f" ({', '.join(names)})"
    counts = {kind: count for kind in titles if (count := net.count(kind)) > 1}
    rows = MOST_LISTED // len(totals)
    return found | {
        "statements": [_statement(total, length) for total in totals],
        "scenario_count": len(run.central.ledgers),
        "splits": found["splits"]
        + [Split(titles[k], net.split(k, MOST_PARTS), n) for k, n in counts.items()],
        "listings": [
            Split(_("By year"), net.years(rows), len(time.years)),
            *(Split(titles[k], net.split(k, rows), n) for k, n in counts.items() if n > MOST_PARTS),
        ],
        "most_listed": rows,
        "gases": list(dict.fromkeys(figure.result for figure in net.split("gas", 3))),
    }


def _statement(total: Figure, years: float) -> Statement:
    amount = turned(total) if total.central < 0 else total
    yearly = amount.central / years if years > 1.001 and total.central else None
    return Statement(float(np.sign(total.central)), amount, yearly)


def _headline(run: Run, figures: Sequence[Figure], totals: Sequence[Figure]) -> list[Figure]:
    """A result of one row, in each scenario. With none, the net emissions lead.

    Formulas build up to their answer, so the last result of its rank is taken.
    """
    rows = Counter((figure.result, figure.scenario) for figure in figures)
    split = {result for (result, _scenario), count in rows.items() if count > 1}
    single = [figure for figure in figures if figure.result not in split]
    if not run.program.results:
        return [] if totals else sorted(single, key=lambda figure: abs(figure.central))[-1:]
    compares = len(run.program.scenarios) > 1
    for wanted in (
        [figure for figure in single if figure.result in run.model.deductions],
        [figure for figure in single if figure.label],
        [figure for figure in single if compares and not figure.scenario],
        [] if totals or run.model.credits else single or figures[:1],
    ):
        if wanted:
            chosen = [figure for figure in wanted if figure.result == wanted[-1].result]
            return (
                []
                if _alike(chosen, totals) and not run.model.deductions
                else chosen[:MOST_SCENARIOS]
            )
    return []


def _alike(figures: Sequence[Figure], totals: Sequence[Figure]) -> bool:
    """Whether the sentence on the net emissions says the same."""
    return len(figures) == len(totals) and all(
        a.unit == b.unit and np.isclose(a.central, b.central, rtol=1e-9, atol=0)
        for a, b in zip(figures, totals, strict=True)
    )
