"""The stocks of a batch, and the year's fluxes between them. All amounts are t/ha."""

from collections.abc import Iterable

import numpy as np

from flintpy.arrays import Array
from flintpy.module import read_only

Pair = tuple[str, str]


class Pools:
    """A stock is brought up to date only once something reads it, and kept so from then on.

    The atmosphere, which no module reads, thus costs one sum a year.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self._stocks = dict.fromkeys(names, read_only(np.zeros((1, 1))))
        self._current: set[str] = set()
        self._fluxes: dict[Pair, Array] = {}
        self._own: set[Pair] = set()
        """The fluxes that are this object's own arrays, which it may add to in place."""

    def open(self, name: str, stock: Array) -> None:
        self._stocks[name] = self._stocks[name] + stock

    def stock(self, name: str) -> Array:
        stock = self._stocks[name] if name in self._current else self._settle(name)
        stock.setflags(write=False)
        return stock

    def _settle(self, name: str) -> Array:
        for (src, sink), amount in self._fluxes.items():
            if name == sink:
                self._change(name, np.add, amount)
            elif name == src:
                self._change(name, np.subtract, amount)
        self._current.add(name)
        return self._stocks[name]

    def _change(self, name: str, operation: np.ufunc, amount: Array) -> None:
        """In place, unless a module has been shown this array and may have kept it."""
        stock = self._stocks[name]
        if stock.flags.writeable and stock.shape == amount.shape:
            operation(stock, amount, out=stock)
        else:
            self._stocks[name] = operation(stock, amount)

    def stocks(self) -> dict[str, Array]:
        return {name: self.stock(name) for name in self._stocks}

    def move(self, src: str, sink: str, amount: Array) -> None:
        pair = src, sink
        booked = self._fluxes.get(pair)
        if booked is None:
            self._fluxes[pair] = amount
        elif pair in self._own and booked.shape == amount.shape:
            booked += amount
        else:
            self._fluxes[pair] = booked + amount
            self._own.add(pair)
        if src in self._current:
            self._change(src, np.subtract, amount)
        if sink in self._current:
            self._change(sink, np.add, amount)

    def close_year(self) -> tuple[dict[Pair, Array], dict[str, Array]]:
        """The year's fluxes, and the stocks at its end, which hold only until the next move."""
        for name in self._stocks:
            if name not in self._current:
                self._settle(name)
        fluxes, stocks = self._fluxes, self._stocks
        self._fluxes, self._own, self._current = {}, set(), set()
        return fluxes, dict(stocks)
