"""Pools, tables and states, as a module or an expression sees them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.program import BoundModule
from flintpy.expressions.lookups import LookupTable
from flintpy.module import read_only


@dataclass(eq=False)
class BatchPool:
    name: str
    gas: str
    given: bool
    spun_up: bool
    pools: Mapping[str, Array]
    openings: list[tuple["BatchPool", Array]]
    """Where `open` leaves its stock for the engine."""

    @property
    def stock(self) -> Array:
        return self.pools[self.name]

    def open(self, stock: Array) -> None:
        self.openings.append((self, stock))


class Present(Mapping[Any, Array]):
    """The stocks and the offered states, by the names of `Live` nodes."""

    def __init__(
        self,
        pools: Mapping[str, Array],
        modules: Sequence[BoundModule],
        states: Sequence[Mapping[str, Array]],
    ) -> None:
        self.pools = pools
        self.states = {
            (module.name, name): own[name]
            for module, own in zip(modules, states, strict=True)
            for name, state in module.states.items()
            if state.offered
        }

    def __getitem__(self, name: Any) -> Array:
        return self.pools[name] if isinstance(name, str) else self.states[name]

    def __iter__(self) -> Iterator[Any]:
        return iter([*self.pools, *self.states])

    def __len__(self) -> int:
        return len(self.pools) + len(self.states)


@dataclass(frozen=True, eq=False)
class BatchTable:
    table: LookupTable
    drawn: Mapping[str, Array]
    stand_in: Callable[[Array], Array]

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
        return self.stand_in(np.broadcast_to(values, (len(values), len(self))))

    def central(self, column: str, *, allow_empty: bool = False) -> Array:
        return self.stand_in(read_only(self.table.sheet.numbers(column, allow_empty=allow_empty)))

    def codes(self, column: str) -> Array:
        return self.stand_in(read_only(self.table.codes(column)))

    def labels(self, column: str) -> list[str]:
        return self.table.sheet.labels(column, match_case=self.table.match_case)
