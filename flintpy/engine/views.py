"""Pools and tables, as a module sees them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array
from flintpy.expressions.lookups import LookupTable
from flintpy.module import read_only


@dataclass(eq=False)
class BatchPool:
    name: str
    gas: str
    given: bool
    pools: Mapping[str, Array]
    openings: list[tuple["BatchPool", Array]]
    """Where `open` leaves its stock for the engine."""

    @property
    def stock(self) -> Array:
        return self.pools[self.name]

    def open(self, stock: Array) -> None:
        self.openings.append((self, stock))


@dataclass(frozen=True, eq=False)
class BatchTable:
    table: LookupTable
    drawn: Mapping[str, Array]

    @property
    def name(self) -> str:
        return self.table.sheet.name

    def __len__(self) -> int:
        return len(self.table.sheet)

    def has(self, column: str) -> bool:
        return self.table.sheet.find(column) is not None

    def place(self, row: int) -> str:
        return self.table.sheet.place(row)

    def numbers(self, column: str, *, allow_empty: bool = False) -> Array:
        central = self.central(column, allow_empty=allow_empty)
        values = np.atleast_2d(self.drawn.get(self.table.sheet.column(column).name, central))
        return np.broadcast_to(values, (len(values), len(self)))

    def central(self, column: str, *, allow_empty: bool = False) -> Array:
        return read_only(self.table.sheet.numbers(column, allow_empty=allow_empty))

    def codes(self, column: str) -> Array:
        return read_only(self.table.codes(column))

    def labels(self, column: str) -> list[str]:
        return self.table.sheet.labels(column, match_case=self.table.match_case)
