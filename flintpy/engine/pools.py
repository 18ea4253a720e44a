"""The stocks of a batch, and the year's fluxes between them. All amounts are t/ha."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.selectors import Item
from flintpy.module import read_only

Pair = tuple[str, ...]
"""A source and a sink, and then the process if the model keeps those apart."""


class Pools(Mapping[str, Array]):
    """Each pool's stock. One is brought up to date only when something reads it.

    It is then kept so until the year ends. The atmosphere, which no module reads, thus costs one
    sum a year, and a year in which no stock is read costs none.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._stocks = dict.fromkeys(names, read_only(np.zeros((1, 1))))
        self._current: set[str] = set()
        self.fluxes: dict[Pair, Array] = {}
        """This year's. They hold only until the next move."""
        self._earlier: dict[Pair, Array] = {}
        """The fluxes of earlier years that no stock has taken in yet."""
        self._pairs: dict[str, dict[Pair, None]] = {name: {} for name in self._stocks}
        """Those that have ever moved carbon into or out of each pool."""
        self._held: list[tuple[str, str, Array, *tuple[str, ...]]] | None = None

    def __getitem__(self, name: str) -> Array:
        if name not in self._current:
            self._settle(name)
        stock = self._stocks[name]
        stock.setflags(write=False)
        return stock

    def __iter__(self) -> Iterator[str]:
        return iter(self._stocks)

    def __len__(self) -> int:
        return len(self._stocks)

    @property
    def unread(self) -> bool:
        """Whether no stock has been read this year."""
        return not self._current

    def open(self, name: str, stock: Array) -> None:
        self._stocks[name] = self._stocks[name] + stock

    def reset(self, stocks: Mapping[str, Array]) -> None:
        """Forget every move, and give these pools these stocks."""
        self._stocks |= {name: read_only(stock) for name, stock in stocks.items()}
        self.fluxes, self._earlier, self._current = {}, {}, set()

    def move(self, src: str, sink: str, amount: Array, *process: str) -> None:
        """`amount` is read-only."""
        if self._held is not None:
            self._held.append((src, sink, amount, *process))
            return
        if src in self._current:
            self._stocks[src] = _combined(np.subtract, self._stocks[src], amount)
        if sink in self._current:
            self._stocks[sink] = _combined(np.add, self._stocks[sink], amount)
        if (pair := (src, sink, *process)) not in self.fluxes:
            self._pairs[src][pair] = self._pairs[sink][pair] = None
        _book(self.fluxes, pair, amount)

    def hold(self, holding: bool) -> None:
        """While holding, moves wait, so that every module sees the same stocks."""
        held, self._held = self._held or [], [] if holding else None
        for move in held:
            self.move(*move)

    def amounts(self, items: Collection[Item]) -> dict[Item, Array]:
        """The year's fluxes and the stocks that are among `items`."""
        fluxes = {
            ("flux", *key): own for key, own in self.fluxes.items() if ("flux", *key[:2]) in items
        }
        return fluxes | {("stock", pool): self[pool] for pool in self if ("stock", pool) in items}

    def next_year(self) -> None:
        if self._current:
            for name in self._stocks.keys() - self._current:
                self._settle(name)
            self._earlier = {}
        else:
            for pair, amount in self.fluxes.items():
                _book(self._earlier, pair, amount)
        self.fluxes, self._current = {}, set()

    def _settle(self, name: str) -> None:
        for sums in self._earlier, self.fluxes:
            for pair in filter(sums.__contains__, self._pairs[name]):
                operation = np.add if name == pair[1] else np.subtract
                self._stocks[name] = _combined(operation, self._stocks[name], sums[pair])
        self._current.add(name)


def _book(sums: dict[Pair, Array], pair: Pair, amount: Array) -> None:
    booked = sums.get(pair)
    sums[pair] = amount if booked is None else _combined(np.add, booked, amount)


def _combined(operation: np.ufunc, total: Array, amount: Array) -> Array:
    """In place, unless a module has seen the array and may have kept it: it is then read-only."""
    plain = type(total) is type(amount) is np.ndarray
    in_place = plain and total.flags.writeable and total.shape == amount.shape
    result: Array = operation(total, amount, total) if in_place else operation(total, amount)
    return result
