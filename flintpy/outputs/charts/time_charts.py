"""Fluxes and stocks over the years: a panel for each, and a line for each scenario."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flintpy.arrays import Array, Index, cut
from flintpy.compiler.selectors import Item
from flintpy.engine.recorders.ledger import Group
from flintpy.estimators.statistics import summarise
from flintpy.outputs.charts.axes import NARROW, WIDE, Plot, value_axis, year_axis
from flintpy.outputs.charts.figures import pair_name, pool_unit, range_name
from flintpy.outputs.charts.svg import BLUE, COLOURS, DASHES, GREY, Chart, Key
from flintpy.outputs.language import _, unit_name

if TYPE_CHECKING:
    from flintpy.methods.run import Run

MOST_SCENARIOS = len(COLOURS)
MOST_YEARS = 300
_VALUES_AT_ONCE = 1 << 20


class Series(NamedTuple):
    """By year."""

    low: Array
    median: Array
    high: Array


class Timelines:
    """Sums the ledger within each iteration, since percentiles of categories do not add up."""

    def __init__(self, run: Run, scenarios: Sequence[str] | None = None) -> None:
        assert run.program.time
        self._run, self._years = run, run.program.time.years
        self._ledgers = run.outcome.ledgers
        self.scenarios = list(scenarios or self._ledgers)[:MOST_SCENARIOS]
        self._banded = bool(run.drawn and run.drawn.plan.count > 1)
        self.groups: dict[float, list[Group]] = {}
        """Those of each domain."""
        for key in sorted({key for ledger in self._ledgers.values() for key in ledger.present}):
            self.groups.setdefault(key[0], []).append(key)

    def items(self, kind: str, by_process: bool = False) -> list[Item]:
        """In the order of the model's pools."""
        pools = self._run.program.pools
        if kind == "stock":
            return [("stock", pool) for pool in pools]
        found = {
            item if by_process else item[:3]
            for scenario in self.scenarios
            for items in self._ledgers[scenario].accounts.values()
            for item in items
            if item[0] == kind
        }
        return sorted(found, key=lambda item: ([*map(pools.index, item[1:3])], item[3:]))

    def series(self, item: Item, domain: float | None = None) -> dict[str, Series]:
        """For each scenario, in one domain or in all."""
        domains = self.groups if domain is None else [domain]
        keys = [key for code in domains for key in self.groups[code]]
        found = {}
        for scenario in self.scenarios:
            ledger = self._ledgers[scenario]
            # A few years at a time, so that a long run needs little more memory.
            spans = cut(range(len(ledger.years)), _VALUES_AT_ONCE // len(ledger.rows))
            sums = (ledger.summed(keys, item, span) for span in spans)
            blocks = [summarise(values, values[:, 0], self._run.settings.level) for values in sums]
            names = ("percentile_low", "median", "percentile_high")
            found[scenario] = Series(*(np.concatenate([b[name] for b in blocks]) for name in names))
        return found

    def panel(self, item: Item, domain: float | None, wide: bool) -> Chart:
        lines = self.series(item, domain)
        unit = pool_unit(self._run, *item[1:3]) + ("/yr" if item[0] == "flux" else "")
        y = value_axis(unit_name(unit), *(part for series in lines.values() for part in series), 0)
        plot = Plot(
            ", ".join([pair_name(*item[1:3]), *item[3:]]) if item[2:] else item[1],
            year_axis(self._years),
            y,
            *((WIDE, 220) if wide else (NARROW, 200)),
        )
        for series, colour in zip(lines.values(), COLOURS, strict=False):
            if self._banded:
                at = turning_points(series)
                plot.band(self._years.start + at, series.low[at], series.high[at], colour)
        for series, colour, dash in zip(lines.values(), COLOURS, DASHES, strict=False):
            at = turning_points(series)
            plot.line(self._years.start + at, series.median[at], colour, dash)
        return plot.chart()

    def keys(self) -> list[Key]:
        return list(self._keys())

    def _keys(self) -> Iterator[Key]:
        for scenario, colour, dash in zip(self.scenarios, COLOURS, DASHES, strict=False):
            if scenario or self._banded:
                yield Key(scenario or _("median"), "line", colour, dash)
        if self._banded:
            colour = BLUE if len(self.scenarios) == 1 else GREY
            yield Key(range_name(self._run.settings.level), "band", colour)


def in_pairs(count: int) -> bool:
    """Whether so many panels fill their rows better by twos than by threes."""
    return count in (1, 2, 4)


def turning_points(series: Series) -> Index:
    """Every year or, of more years than a panel has pixels, those that keep peaks and troughs."""
    count = len(series.median)
    if count <= MOST_YEARS:
        return np.arange(count)
    kept = {0, count - 1}
    for span in np.array_split(np.arange(count), MOST_YEARS // 2):
        kept |= {span[series.low[span].argmin()], span[series.high[span].argmax()]}
    return np.array(sorted(kept))
