"""Monitoring periods in turn, from the reference level to the credits."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.program import Program
from flintpy.compiler.selectors import Crediting, CreditPeriod
from flintpy.errors import InputError, collect_warnings, listing, warn
from flintpy.estimators.statistics import summarise
from flintpy.expressions.codes import label
from flintpy.files.tables.sheet import canonical
from flintpy.methods.credits.chain import apply, series
from flintpy.orchestrator.results import Results, labels_of

NAN = math.nan


class Line(NamedTuple):
    """A step that changes the running total, or else (with no change) a total to report."""

    step: str
    change: float
    total: float
    uncertainty_percent: float = NAN
    deduction_percent: float = NAN


@dataclass(frozen=True, eq=False)
class History:
    """In one scenario. A *figure* is the central value, and then each iteration's."""

    program: Program
    crediting: Crediting
    central: Results
    drawn: Results | None
    scenario: str

    def periods(self) -> Iterator[tuple[CreditPeriod, list[Line]]]:
        spec = self.crediting.spec
        reductions, credits = spec.earlier.reductions, spec.earlier.credits
        transfers, peak = credits, max(reductions, 0.0)
        for at, period in enumerate(self.crediting.periods):
            level, emissions = (
                self.figure(n, period) for n in (period.reference_level, period.emissions)
            )
            earlier, gain = reductions, float(level[0] - emissions[0])
            reductions += gain
            lines = [
                Line("reference_level", level[0], level[0], _uncertainty(level)),
                Line("emissions", -emissions[0], gain, _uncertainty(emissions)),
                Line("reduction", NAN, gain, _uncertainty(level - emissions)),
            ]
            if spec.basis == "period":
                # Only what lifts the cumulative reduction above its earlier peak is new.
                new = max(gain - (peak - earlier), 0.0)
                lines.append(Line("carried_forward", new - gain, new))
                lines += self._deductions(at, new)
                peak = max(peak, reductions)
                shortfall = peak - reductions
            else:
                lines.append(Line("earlier_reductions", earlier, reductions))
                lines += self._deductions(at, reductions)
                due = lines[-1].total - transfers
                shortfall = max(-due, 0.0)
                lines.append(Line("earlier_transfers", -transfers, due))
                lines.append(Line("carried_forward", shortfall, due + shortfall))
            earned = lines[-1].total
            credits += earned
            transfers += earned if period.transferred is None else period.transferred
            totals = {"credits": earned, "shortfall": shortfall}
            totals |= {"cumulative_reduction": reductions, "cumulative_credits": credits}
            if shortfall > 0:
                warn(
                    f"{self.crediting.place}: {self._title(period)} ends {shortfall:,.7g} short, "
                    "which later periods make up before they earn credits; a programme may also "
                    "cancel buffer credits for it, and that is not worked out here"
                )
            yield period, [*lines, *(Line(name, NAN, total) for name, total in totals.items())]

    def _title(self, period: CreditPeriod) -> str:
        return f"the period {period.name}" + f" ({self.scenario})" * bool(self.scenario)

    def _deductions(self, at: int, start: float) -> list[Line]:
        period, figure = self.crediting.periods[at], partial(self.named, at)
        whole = float(figure(None)[0])
        share = start / whole if start > 0 and whole > 0 else 0.0
        title, scrambles = self._title(period), self.program.scrambles
        # With nothing to deduct from, a rule's doubts do not matter.
        with collect_warnings() if start <= 0 else nullcontext():
            chain = list(apply(title, period.steps, start, figure, self.scenario, scrambles, share))
        return [
            Line(
                t.step.name, t.after - t.before, t.after, t.uncertainty_percent, t.deduction_percent
            )
            for t in chain
        ]

    def named(self, at: int, name: str | None) -> Array:
        """What a step of that period means by a name. By default, the reduction."""
        summed = self.crediting.spec.basis == "cumulative" or name == "cumulative_reduction"
        figures = []
        for period in self.crediting.periods[0 if summed else at : at + 1]:
            own = {"reference_level": period.reference_level, "emissions": period.emissions}
            if name is None or name in ("reduction", "cumulative_reduction"):
                figures.append(np.subtract(*(self.figure(n, period) for n in own.values())))
            else:
                figures.append(self.figure(own.get(name, name), period))
        return np.asarray(np.sum(figures, axis=0))

    def figure(self, name: str, period: CreditPeriod) -> Array:
        """A result's total over a period."""
        return np.asarray(self._parts(name, period).sum(axis=0))

    def _parts(self, name: str, period: CreditPeriod) -> Array:
        """The figure of each year, or else only that of the whole period."""
        keyed, result = (
            series(self.central, self.drawn, name, self.scenario),
            self.program.results[name],
        )
        rows = [0]
        if keyed.by:
            labels = labels_of(self.program)[keyed.by[0]]
            spelt = [label(key[0], labels) for key in keyed.keys]
            row_of = {canonical(text): row for row, text in enumerate(spelt)}
            wanted = [*map(str, period.years)] if keyed.by == ("year",) else [period.name]
            if lacking := [text for text in wanted if canonical(text) not in row_of]:
                raise InputError(
                    f"{self.crediting.place}: in the scenario `{self.scenario}`, `{name}` has no "
                    f"row for {listing(lacking)}; add it, even if it is 0"
                )
            rows = [row_of[canonical(text)] for text in wanted]
        yearly = result.unit.endswith("/yr") and keyed.by != ("year",)
        return keyed.values[rows * len(period.years) if yearly else rows]

    def years(self, period: CreditPeriod, lines: list[Line]) -> Iterator[tuple[int, list[Line]]]:
        """The period's steps, shared among its years by their reductions, if those are known."""
        level, emissions = (
            self._parts(n, period)[:, 0] for n in (period.reference_level, period.emissions)
        )
        if self.crediting.spec.basis != "period" or not len(level) == len(emissions) == len(
            period.years
        ):
            return
        gains = level - emissions
        shares = np.maximum(gains, 0) / (np.maximum(gains, 0).sum() or 1)
        carried, *steps = lines[3 : 5 + len(period.steps)]
        for year, first, second, gain, share in zip(
            period.years, level, emissions, gains, shares, strict=True
        ):
            yield (
                year,
                [
                    Line("reference_level", first, first),
                    Line("emissions", -second, gain),
                    Line("reduction", NAN, gain),
                    Line(carried.step, share * carried.total - gain, share * carried.total),
                    *(
                        own._replace(change=share * own.change, total=share * own.total)
                        for own in steps
                    ),
                ],
            )


def histories(program: Program, central: Results, drawn: Results | None) -> list[History]:
    own = program.crediting
    return [History(program, own, central, drawn, name) for name in own.scenarios] if own else []


def _uncertainty(figure: Array) -> float:
    values = figure[None, 1:] if len(figure) > 1 else None
    return float(summarise(values, figure[:1], 90)["uncertainty_percent"][0])
