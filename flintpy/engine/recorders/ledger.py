"""The ledger: tonnes and hectares by domain, category, year, item and iteration."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.compiler.selectors import AREA, Item
from flintpy.engine.batch import Batch
from flintpy.engine.pools import Pools
from flintpy.engine.recorders.recorder import NotFinite, Recorder

Group = tuple[float, ...]
"""The code of a domain, and then those of its categories."""

_ONE_HECTARE = np.ones((1, 1))


@dataclass
class Ledger:
    """A partial ledger holds only its own groups and rows, and ledgers add up."""

    years: range
    rows: range
    """The rows of the plan: its iterations."""
    accounts: dict[Group, dict[Item, Array]] = field(default_factory=dict)
    """Each as (year, row). An opening stock has only one year."""
    present: dict[Group, Mask] = field(default_factory=dict)
    """The years in which a group has land."""
    errors: Ledger | None = None
    """With a sample of the land: for the first rows, an error such as the sample may make."""

    def account(self, key: Group, item: Item) -> Array:
        items = self.accounts.setdefault(key, {})
        if item not in items:
            items[item] = np.zeros((1 if item[0] == "opening" else len(self.years), len(self.rows)))
        return items[item]

    def arrays(self) -> Iterator[Array]:
        return (amounts for items in self.accounts.values() for amounts in items.values())

    def summed(self, keys: Sequence[Group], item: Item, years: range) -> Array:
        """Over some groups, as (year, row). `years` count from 0. The sum of one is no copy.

        A flux that names no process is the sum of them all.
        """
        owners = (self.accounts.get(key, {}) for key in keys)
        found = [own[years.start : years.stop] for items in owners for own in _under(items, item)]
        if len(found) < 2:
            return found[0] if found else np.zeros((len(years), len(self.rows)))
        total = found[0] + found[1]
        for amounts in found[2:]:
            total += amounts
        return total

    def columns(self, rows: range) -> slice:
        return slice(rows.start - self.rows.start, rows.stop - self.rows.start)

    def merge(self, other: Ledger) -> None:
        columns = self.columns(other.rows)
        for key, items in other.accounts.items():
            for item, amounts in items.items():
                self.account(key, item)[:, columns] += amounts
        for key, years in other.present.items():
            self.present[key] = self.present.get(key, False) | years

    def whole_run(self) -> dict[Item, Array]:
        """Over all land, by iteration: opening stocks, the sums of fluxes, and closing stocks."""
        totals: dict[Item, Array] = {}
        for _, items in sorted(self.accounts.items()):
            for item, amounts in items.items():
                own = amounts.sum(axis=0) if item[0] == "flux" else amounts[-1]
                totals[item[:3]] = totals.get(item[:3], 0.0) + own
        return totals


def _under(items: Mapping[Item, Array], item: Item) -> list[Array]:
    if item in items:
        return [items[item]]
    return [items[own] for own in sorted(own for own in items if own[:3] == item)]


class LedgerRecorder(Recorder):
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._units: object = None
        self._categories: Sequence[Array] = ()

    def open(self, batch: Batch, stocks: Mapping[str, Array]) -> None:
        self._batch, self._opening = batch, stocks
        self._factor = batch.weights.factor
        self._pending: dict[Item, Array] = {}
        self._first = self._next = 0

    def year(self, year: int, pools: Pools, categories: Sequence[Array]) -> None:
        units = self._batch.units
        if units is not self._units or not all(map(np.array_equal, categories, self._categories)):
            self._post()
            self._units, self._categories = units, categories
            self._grouped = self._batch.weights.grouped(categories)
        if self._next == 0:
            for pool, stock in self._opening.items():
                self._book(("opening", pool), stock)
        for pair, amounts in pools.fluxes.items():
            self._book(("flux", *pair), amounts)
        if self._batch.program.books_areas:
            self._book(AREA, _ONE_HECTARE)
        if pools.unread and self._next > self._first:
            self._carry_stocks(pools)
        else:
            for pool, stock in pools.items():
                self._book(("stock", pool), stock)
        self._next += 1

    def _carry_stocks(self, pools: Pools) -> None:
        """Last year's tonnes plus this year's, which spares a pass over the units for each pool."""
        row = self._next - self._first
        stocks = {pool: self._pending["stock", pool] for pool in pools}
        for block in stocks.values():
            block[row] = block[row - 1]
        for src, sink, *process in pools.fluxes:
            tonnes = self._pending["flux", src, sink, *process][row]
            stocks[src][row] -= tonnes
            stocks[sink][row] += tonnes

    def _book(self, item: Item, amounts: Array) -> None:
        block = self._pending.get(item)
        if block is None:
            years = 1 if item[0] == "opening" else len(self.ledger.years) - self._first
            block = np.zeros((years, len(self._grouped.groups), len(self._batch.rows)))
            self._pending[item] = block
        scaled = amounts if self._factor is None else amounts * self._factor
        block[self._next - self._first] = self._grouped.sum(scaled)

    def close(self) -> None:
        self._post()

    def _post(self) -> None:
        """Add the years since the categories last changed to the ledger."""
        if self._next == self._first:
            return
        ledger, years = self.ledger, slice(self._first, self._next)
        columns = ledger.columns(self._batch.rows)
        for item, block in self._pending.items():
            block = block[: self._next - self._first]
            lowest, highest = block.min(axis=(0, 2)), block.max(axis=(0, 2))
            if not np.isfinite(highest - lowest).all():
                raise NotFinite
            used = (lowest != 0) | (highest != 0)
            for position in np.flatnonzero(used).tolist():
                account = ledger.account(self._grouped.groups[position], item)
                account[years, columns] += block[:, position]
        for key in self._grouped.groups:
            if key not in ledger.present:
                ledger.present[key] = np.zeros(len(ledger.years), bool)
            ledger.present[key][years] = True
        self._pending, self._first = {}, self._next
