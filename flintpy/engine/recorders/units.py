"""Selectors for each land unit and iteration, in t/ha, as maps need them."""

from collections.abc import Mapping, Sequence

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.selectors import Sum
from flintpy.engine.batch import Batch
from flintpy.engine.pools import Pools
from flintpy.engine.recorders.recorder import NotFinite, Recorder


class UnitRecorder(Recorder):
    def __init__(self, sums: Sequence[tuple[Sum, int | None]], values: Array) -> None:
        """Each selector has one year, or None for all. `values` is (sum, iteration, unit)."""
        self.sums, self.values = sums, values

    def open(self, batch: Batch, stocks: Mapping[str, Array]) -> None:
        self.batch = batch
        self.own = self.values[:, batch.rows.start : batch.rows.stop, batch.span]

    def year(self, year: int, pools: Pools, categories: Sequence[Array]) -> None:
        named = dict(zip(self.batch.scenario.categories, categories, strict=True))
        for at, (selector, only) in enumerate(self.sums):
            if only in (None, year) and year in selector.years:
                share = np.where(
                    selector.selects(named, len(self.batch.units)), selector.years[year], 0.0
                )
                self.own[at] = selector.apply(self.own[at], pools.amounts(selector.weights), share)

    def close(self) -> None:
        if (factor := self.batch.weights.factor) is not None:
            self.own *= factor
        if not np.isfinite(self.own).all():
            raise NotFinite
