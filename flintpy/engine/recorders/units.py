"""Selectors for each land unit and iteration, in t/ha, as maps need them."""

from collections.abc import Mapping, Sequence

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.selectors import Sum
from flintpy.engine.batch import Batch
from flintpy.engine.pools import Pools
from flintpy.engine.recorders.recorder import NotFinite, Recorder

STATE = "#state "
"""Before a map's name, that of the category which holds its state."""


class UnitRecorder(Recorder):
    traces = True

    def __init__(self, sums: Sequence[tuple[Sum, int | None]], values: Array) -> None:
        """Each selector has one year, or None for all. `values` is (sum, iteration, unit)."""
        self.sums, self.values = sums, values

    def open(self, batch: Batch, stocks: Mapping[str, Array]) -> None:
        self.batch, self.totals = batch, [np.zeros((1, 1))] * len(self.sums)

    def year(self, year: int, pools: Pools, categories: Sequence[Array]) -> None:
        batch = self.batch
        named = dict(zip(batch.scenario.categories, categories, strict=True))
        for at, (selector, only) in enumerate(self.sums):
            if only in (None, year) and year in selector.years:
                selected = selector.selects(named, len(batch.units) if selector.where else 1)
                share = batch.stand_in(np.where(selected, selector.years[year], 0.0))
                if selector.state:
                    self.totals[at] = self.totals[at] + share * named[STATE + selector.name]
                amounts = pools.amounts(selector.weights)
                self.totals[at] = selector.apply(self.totals[at], amounts, share)

    def close(self) -> None:
        batch, factor = self.batch, self.batch.weights.factor
        own = self.values[:, batch.rows.start : batch.rows.stop, batch.span]
        for at, total in enumerate(batch.complete(*self.totals)):
            own[at] = total if factor is None or self.sums[at][0].state else total * factor
        if not np.isfinite(own).all():
            raise NotFinite
