"""The ledger: tonnes and hectares by domain, category, year, item and iteration."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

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

    def regrouped(self, codes: slice, by_process: bool = True) -> Ledger:
        """Summed over all but these codes of its groups, and perhaps over the processes."""
        errors = self.errors and self.errors.regrouped(codes, by_process)
        coarse = Ledger(self.years, self.rows, errors=errors)
        for key, items in sorted(self.accounts.items()):
            own = coarse.accounts.setdefault(key[codes], {})
            for item, amounts in sorted(items.items()):
                kept = item if by_process else item[:3]
                own[kept] = own[kept] + amounts if kept in own else amounts
        for key, years in self.present.items():
            coarse.present[key[codes]] = coarse.present.get(key[codes], False) | years
        return coarse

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


class _Year(NamedTuple):
    groups: Sequence[Group]
    tonnes: dict[Item, Array]
    """Each as (group, row)."""
    carried: Sequence[str]
    """The pools whose stocks follow from last year's and the fluxes."""


class LedgerRecorder(Recorder):
    traces = True

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._units: object = None
        self._categories: Sequence[Array] = ()

    def open(self, batch: Batch, stocks: Mapping[str, Array]) -> None:
        self._batch, self._factor = batch, batch.stand_in(batch.weights.factor)
        self._opening: dict[Item, Array] = {("opening", p): own for p, own in stocks.items()}
        self._waiting: list[_Year] = []
        self._groups: Sequence[Group] = ()
        self._pending: dict[Item, Array] = {}
        self._first = self._next = 0

    def year(self, year: int, pools: Pools, categories: Sequence[Array]) -> None:
        batch = self._batch
        same = batch.units is self._units and all(map(np.array_equal, categories, self._categories))
        if not same:
            self._units, self._categories = batch.units, categories
            self._grouped = batch.weights.grouped(categories)
        amounts = self._opening | {("flux", *pair): own for pair, own in pools.fluxes.items()}
        if batch.program.books_areas:
            amounts[AREA] = _ONE_HECTARE
        carried = list(pools) if pools.unread and same and not self._opening else []
        if not carried:
            amounts |= {("stock", pool): stock for pool, stock in pools.items()}
        total, factor = self._grouped.sum, self._factor
        tonnes = {at: total(own if factor is None else own * factor) for at, own in amounts.items()}
        self._opening = {}
        (self._waiting.append if batch.defers else self._enter)(
            _Year(self._grouped.groups, tonnes, carried)
        )

    def close(self) -> None:
        self._batch.complete()
        sums = (own for year in self._waiting for own in year.tonnes.values())
        if not all(np.isfinite(own).all() for own in sums):
            raise NotFinite
        for year in self._waiting:
            self._enter(year)
        self._post()

    def _enter(self, year: _Year) -> None:
        if year.groups is not self._groups:
            self._post()
            self._groups = year.groups
        row, pending = self._next - self._first, self._pending
        for item, tonnes in year.tonnes.items():
            if item not in pending:
                years = 1 if item[0] == "opening" else len(self.ledger.years) - self._first
                pending[item] = np.zeros((years, len(year.groups), len(self._batch.rows)))
            pending[item][row] = tonnes
        # Last year's tonnes plus this year's, which spares a pass over the units for each pool.
        for pool in year.carried:
            pending["stock", pool][row] = pending["stock", pool][row - 1]
        for (kind, *ends), tonnes in year.tonnes.items() if year.carried else ():
            if kind == "flux":
                pending["stock", ends[0]][row] -= tonnes
                pending["stock", ends[1]][row] += tonnes
        self._next += 1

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
                account = ledger.account(self._groups[position], item)
                account[years, columns] += block[:, position]
        for key in self._groups:
            if key not in ledger.present:
                ledger.present[key] = np.zeros(len(ledger.years), bool)
            ledger.present[key][years] = True
        self._pending, self._first = {}, self._next
