"""What each of some land units adds to each row of the central run's ledger."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Index, group
from flintpy.compiler.program import Program
from flintpy.compiler.selectors import AREA, Item
from flintpy.engine.batch import Batch
from flintpy.engine.batching import Work, arranged, simulate
from flintpy.engine.pools import Pools
from flintpy.engine.recorders.ledger import Group, Ledger
from flintpy.engine.recorders.recorder import Recorder
from flintpy.land.units import Units
from flintpy.land.weights import MappedAreas
from flintpy.uncertainty.plan import CENTRAL

Account = tuple[str, Group, Item]
"""With its scenario."""

_ROUNDING = 1e-12
"""Of an account's or a domain's largest figure. A total below this stands for 0."""


class Rows(NamedTuple):
    """The exact central totals of some domains, end to end."""

    starts: Mapping[Account, int]
    """Where each account's years begin."""
    totals: Array

    @classmethod
    def of(cls, accounts: Mapping[Account, Array]) -> Rows:
        ends = np.cumsum([0, *map(len, accounts.values())]).tolist()
        totals = np.concatenate([np.empty(0), *accounts.values()])
        return cls(dict(zip(accounts, ends, strict=False)), totals)

    def accounts(self, values: Array) -> Iterator[tuple[Account, Array]]:
        """From a value for each row."""
        return zip(self.starts, np.split(values, [*self.starts.values()][1:]), strict=False)


class CentralTotals:
    """The central ledgers by domain, since a task needs only those of its own units."""

    def __init__(self, central: Mapping[str, Ledger]) -> None:
        self._domains: dict[float, dict[Account, Array]] = {}
        for scenario, ledger in central.items():
            for key, items in sorted(ledger.accounts.items()):
                own = self._domains.setdefault(key[0], {})
                own |= {(scenario, key, item): items[item][:, 0] for item in sorted(items)}
        for own in self._domains.values():
            least = _ROUNDING * max(np.abs(totals).max() for totals in own.values())
            own |= {key: np.where(np.abs(each) > least, each, 0.0) for key, each in own.items()}

    def of(self, domains: Collection[float]) -> Rows:
        found = (self._domains.get(domain, {}) for domain in domains)
        return Rows.of({key: totals for own in found for key, totals in own.items()})


class Contributions(NamedTuple):
    """Those that are not 0."""

    unit: Index
    row: Index
    amount: Array


def contributions(program: Program, units: Units, mapped: MappedAreas, rows: Rows) -> Contributions:
    """Each unit lies in one domain."""
    units, place = arranged(program, units)
    recorder = _Recorder(rows, np.argsort(place).astype(np.int32))
    for scenario in program.scenarios:
        simulate(Work(program, scenario, units, mapped, CENTRAL, range(1)), recorder)
    return Contributions(*map(np.concatenate, zip(*recorder.found, strict=True)))


class _Recorder(Recorder):
    def __init__(self, rows: Rows, numbers: Index) -> None:
        self.rows, self.numbers = rows, numbers
        self.found = [Contributions(numbers[:0], numbers[:0], np.empty(0))]

    def open(self, batch: Batch, stocks: Mapping[str, Array]) -> None:
        self.batch, self.years = batch, 0
        self.opening: dict[Item, Array] = {("opening", p): own for p, own in stocks.items()}
        _, fixed, factor = batch.weights
        self.hectares = fixed if factor is None else fixed * np.ravel(factor)

    def year(self, year: int, pools: Pools, categories: Sequence[Array]) -> None:
        batch, starts = self.batch, self.rows.starts
        labels = [batch.units.domain, *map(np.ravel, categories)]
        of_unit, first = group(labels, len(batch.units))
        keys = list(zip(*(column[first].tolist() for column in labels), strict=True))
        items = {("flux", *pair): amounts for pair, amounts in pools.fluxes.items()}
        items |= {("stock", pool): stock for pool, stock in pools.items()}
        for item, amounts in (items | self.opening | {AREA: np.ones(1)}).items():
            start = [starts.get((batch.scenario.name, key, item), -1) for key in keys]
            row, amount = np.array(start, np.int32)[of_unit], np.ravel(amounts) * self.hectares
            kept = (row >= 0) & (amount != 0)
            unit = self.numbers[batch.span][kept]
            self.found.append(Contributions(unit, row[kept] + self.years, amount[kept]))
        self.opening, self.years = {}, self.years + 1
