"""A ledger of some single steps, in place of years."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.selectors import AREA, Item
from flintpy.dates import day_number
from flintpy.engine.batch import Batch
from flintpy.engine.pools import Pair, Pools
from flintpy.engine.recorders.ledger import Ledger
from flintpy.engine.recorders.recorder import NotFinite, Recorder
from flintpy.model.clock import TimeStep


class StepRecorder(Recorder):
    """Land is booked under the categories that it has at the end of the step's year."""

    by_step = True

    def __init__(self, ledger: Ledger, ends: Sequence[float], items: Collection[Item]) -> None:
        """The ledger has a "year" for each of `ends`: the day after a step, or the run's first."""
        self.ledger, self.items = ledger, items
        self.positions = {end: at for at, end in enumerate(ends)}

    def open(self, batch: Batch, stocks: Mapping[str, Array]) -> None:
        assert batch.program.time
        self.batch, self.held = batch, dict[Item, dict[int, Array]]()
        self._hold_stocks(day_number(batch.program.time.start), stocks)

    def transfer(self, step: TimeStep, cause: str, pair: Pair, amount: Array) -> None:
        self._hold(step.end, ("flux", *pair), amount)

    def step(self, step: TimeStep, stocks: Mapping[str, Array]) -> None:
        self._hold_stocks(step.end, stocks)

    def _hold_stocks(self, end: float, stocks: Mapping[str, Array]) -> None:
        self._hold(end, AREA, np.ones((1, 1)))
        for pool, stock in stocks.items():
            self._hold(end, ("stock", pool), stock)

    def _hold(self, end: float, item: Item, amount: Array) -> None:
        if (at := self.positions.get(end)) is not None and (item in self.items or item == AREA):
            own = self.held.setdefault(item, {})
            own[at] = own.get(at, 0.0) + amount

    def year(self, year: int, pools: Pools, categories: Sequence[Array]) -> None:
        ledger, weights = self.ledger, self.batch.weights
        grouped, columns = weights.grouped(categories), ledger.columns(self.batch.rows)
        for item, amounts in self.held.items():
            block = np.empty((len(grouped.groups), len(amounts), len(self.batch.rows)))
            for at, amount in enumerate(amounts.values()):
                block[:, at] = grouped.sum(
                    amount if weights.factor is None else amount * weights.factor
                )
            if not np.isfinite(block).all():
                raise NotFinite
            for key, tonnes in zip(grouped.groups, block, strict=True):
                ledger.account(key, item)[list(amounts), columns] += tonnes
                ledger.present.setdefault(key, np.zeros(len(ledger.years), bool))[list(amounts)] = (
                    True
                )
        self.held = {}
