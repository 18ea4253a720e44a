"""Which sources drive a figure, by a regression on the draws that the run already made.

A source's part is the sum of its draws times their slopes. Independent parts' variances add up
to the variance that the regression explains, so each has a share of it.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.program import Program
from flintpy.estimators.regression import Regression
from flintpy.methods.listed_draws import Draw, listed_draws
from flintpy.outputs.charts.axes import Rows, value_axis
from flintpy.outputs.charts.figures import Figure
from flintpy.outputs.charts.svg import BLUE, Chart
from flintpy.outputs.language import _, counted, localised, number, translated
from flintpy.uncertainty.plan import Plan
from flintpy.uncertainty.stated import Stated

if TYPE_CHECKING:
    from flintpy.methods.run import Run

FEWEST_ITERATIONS = 100
MOST_ITERATIONS = 10_000
_ITERATIONS_A_SLOPE = 5
_MOST_SLOPES = 400
_MOST_BARS = 8
_REST_COLOUR = "#aab2bd"


class Drivers:
    """The draws of a run's first iterations."""

    def __init__(self, run: Run) -> None:
        assert run.drawn
        plan = replace(run.drawn.plan, count=min(run.drawn.plan.count, MOST_ITERATIONS))
        self.iterations = plan.count
        self.left_out: dict[str, str] = {}
        """Why a source has no bar."""
        self._draws: dict[str, Array] = {}
        if plan.count >= FEWEST_ITERATIONS:
            self._gather(run, plan)
        self._regression = Regression(self._draws) if self._draws else None

    @property
    def obstacle(self) -> str:
        """Why there is no chart, if so."""
        if self.iterations < FEWEST_ITERATIONS:
            return _("that takes {count} iterations or more", count=FEWEST_ITERATIONS)
        return "" if self._draws else _("no source has few enough draws to follow")

    def shares(self, figure: Figure) -> dict[str, float]:
        """Percent of the variance, largest first. What is short of 100 is not explained."""
        assert self._regression and figure.values is not None
        return self._regression.shares(figure.values[: self.iterations])

    def chart(self, figure: Figure) -> Chart:
        shares = list(self.shares(figure).items())
        rest = max(100 - sum(share for _name, share in shares), 0)
        if len(shares) > _MOST_BARS:
            others = [share for _name, share in shares[_MOST_BARS - 1 :]]
            shares[_MOST_BARS - 1 :] = [(f"({counted(len(others), 'other source')})", sum(others))]
        bars = [*shares, (_("(not explained)"), rest)]
        axis = value_axis(_("% of the variance"), [0, 100])
        rows = Rows(_("Which sources drive it"), [name for name, _share in bars], axis)
        for row, (_name, share) in enumerate(bars):
            rows.bar(row, 0, share, BLUE if row < len(shares) else _REST_COLOUR, 14)
            rows.note(row, localised(f"{share:.0f}%" if share >= 0.5 else "< 1%"))
        return rows.chart()

    def _gather(self, run: Run, plan: Plan) -> None:
        listed, reasons = listed_draws(run.program, run.survey)
        self.left_out = {source: _reworded(reason) for source, reason in reasons.items()}
        # Rows that share a random number move as one, so one of them stands for all.
        alike: dict[str, dict[object, list[Draw]]] = {}
        for draw in listed:
            own = alike.setdefault(draw.source, {})
            own.setdefault((draw.use.column, draw.codes), []).append(draw)
        sets = [
            (names, [draws for name in names for draws in alike.get(name, {}).values()])
            for names in _correlated_sets(run.program)
        ]
        room = min(plan.count // _ITERATIONS_A_SLOPE, _MOST_SLOPES)
        for names, slopes in sorted(sets, key=lambda entry: len(entry[1])):
            if self.left_out.keys() & names:
                reason = _("it is correlated with a source that is left out")
                self.left_out = dict.fromkeys(names, reason) | self.left_out
            elif len(slopes) > room:
                reason = _(
                    "its {count} draws an iteration are too many for this regression",
                    count=number(len(slopes)),
                )
                self.left_out |= dict.fromkeys(names, reason)
            else:
                room -= len(slopes)
                columns = [c for draws in slopes for c in _varying(draws, run.program, plan)]
                self._draws[" + ".join(names)] = np.reshape(columns, (-1, plan.count)).T


def _reworded(reason: str) -> str:
    """`listed_draws` knows no language, so its reasons are looked up here, less any count."""
    found = re.search(r"\d[\d,]*", reason)
    if found is None:
        return translated(reason)
    return translated(reason.replace(found[0], "{count}")).format(count=localised(found[0]))


def _correlated_sets(program: Program) -> list[list[str]]:
    """Correlated sources cannot be told apart, so they share a bar."""
    sets = (program.sources.keys() & program.mixing.get(name, [name]) for name in program.sources)
    return [list(names) for names in dict.fromkeys(tuple(sorted(own)) for own in sets)]


def _varying(draws: Sequence[Draw], program: Program, plan: Plan) -> Iterable[Array]:
    """The values of the first draw that has any spread."""
    for draw in draws:
        # Alone, since a formula's draws also carry the errors of its inputs.
        # A provider's parts are apart already, and dear to draw again.
        alone = replace(plan, active=frozenset([draw.source]))
        values = draw.values(program, plan if isinstance(draw.use, Stated) else alone)
        if np.isfinite(values).all() and np.ptp(values) > 1e-12 * np.abs(values).max():
            return [values]
    return []
