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
        stock = self._stocks[name]
        if name not in self._current:
            for (src, sink), amount in self._fluxes.items():
                if name == sink:
                    stock = stock + amount
                elif name == src:
                    stock = stock - amount
            self._stocks[name] = stock
            self._current.add(name)
        stock.setflags(write=False)
        return stock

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
            self._stocks[src] = self._stocks[src] - amount
        if sink in self._current:
            self._stocks[sink] = self._stocks[sink] + amount

    def close_year(self) -> tuple[dict[Pair, Array], dict[str, Array]]:
        """The year's fluxes, and the stocks at its end."""
        fluxes, stocks = self._fluxes, self.stocks()
        self._fluxes, self._own, self._current = {}, set(), set()
        return fluxes, stocks
