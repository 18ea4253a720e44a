"""Spin-up: grow and disturb a stand, rotation after rotation, until its slow pools settle.

Biomass repeats in every rotation, and dead matter is linear in itself. So only one rotation is
simulated, from empty pools. With d(n) its dead pools after n years, and L the matrix of one year's
snag fall and decay, a rotation that opens with x has x L^n + d(n). That gives CBM's own numbers.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Index, group, somewhere

from .curves import Curves
from .decay import Decay, decompose
from .growth import Roots, Turnover, grow, increments
from .matrices import Shares, disturbed
from .pools import BIOMASS, DEAD, ECOSYSTEM, SLOW, Carbon, moved, total
from .tables import pick

_SETTLED = 0.001
_NOTHING = np.zeros((1, 1))

Linear = Mapping[tuple[str, str], Array]
"""The share of one dead pool that ends in another. Most are 0, and are left out."""


class History(NamedTuple):
    """What a stand's spin-up depends on, besides its age. Matrices go by their numbers."""

    unit: Array
    pair: Array
    yield_factor: Array
    temperature: Array
    interval: Array
    historical: Array
    last_pass: Array


class Site(NamedTuple):
    """All that a year of spin-up depends on."""

    curves: Curves
    pair: Array
    yield_factor: Array | None
    roots: Roots
    turnover: Turnover
    decay: Decay
    exact_decline: bool

    def year(self, stocks: Carbon, age: Array, growing: Array | None = None) -> Carbon:
        rises = self.curves.rises(self.pair, age)
        if self.yield_factor is not None:
            rises = {pool: rise * self.yield_factor for pool, rise in rises.items()}
        gains = increments(stocks, rises, self.roots)
        if growing is not None:
            gains = {pool: gain * growing for pool, gain in gains.items()}
        growth = grow(stocks, gains, self.turnover.rate, exact_decline=self.exact_decline)
        _, dead = decompose(stocks, growth.litter(self.turnover), self.turnover.rate, self.decay)
        return {pool: stocks[pool] + gains[pool] for pool in BIOMASS} | dead

    def years(self, stocks: Carbon, times: Array, growing: Array | None = None) -> Carbon:
        """From age 0, each site for its own number of years."""
        fewest = int(np.min(times))
        for age in range(int(np.max(times))):
            after = self.year(stocks, _NOTHING + age, growing)
            if age >= fewest:
                after = {pool: np.where(age < times, after[pool], stocks[pool]) for pool in after}
            stocks = after
        return stocks

    def at_ages(self, stocks: Carbon, site: Index, age: Index) -> Carbon:
        """For stands, each of which has a site and an age. A site is grown once for them all."""
        order = np.argsort(age, kind="stable")
        parts: dict[str, list[Array]] = {pool: [] for pool in stocks}
        for now, sites in enumerate(np.split(site[order], np.cumsum(np.bincount(age))[:-1])):
            stocks = self.year(stocks, _NOTHING + now - 1) if now else stocks
            for pool, stock in stocks.items() if len(sites) else ():
                parts[pool].append(pick(stock, sites) + np.zeros(len(sites)))
        place = np.argsort(order)
        return {pool: _joined(own).take(place, axis=1) for pool, own in parts.items()}

    def decay_matrix(self) -> Linear:
        """L: what a year makes of one tonne in each dead pool."""
        matrix: dict[tuple[str, str], Array] = {}
        half = dict.fromkeys(DEAD, _NOTHING + 0.5)
        for src in DEAD:
            tonne = {pool: _NOTHING + (pool == src) for pool in DEAD}
            after = decompose(tonne, (), self.turnover.rate, self.decay)[1]
            reached = decompose(tonne, (), half, Decay(half, half, _NOTHING + 0.5))[1]
            matrix |= {(src, sink): share for sink, share in after.items() if reached[sink].any()}
        return matrix


class Rotations(NamedTuple):
    interval: Array
    least: Array
    most: Array
    historical: Shares
    last_pass: Shares
    gcbm: bool
    """CBM-CFS3's first rotation is a year short, it reads the slow pools a year early, and it
    removes the biomass that the last pass leaves."""


def after_last_pass(site: Site, rotations: Rotations) -> Carbon:
    """The stocks just after the disturbance that ends the last rotation."""
    early = int(not rotations.gcbm)
    # The years up to the first rotation's reading, and from there on those that later ones add.
    years = rotations.interval - 2 * early
    grown = [site.years(dict.fromkeys(ECOSYSTEM, _NOTHING), years)]
    one_year = site.decay_matrix()
    powers = [_power(one_year, years)]
    for more in range(2 * early):
        grown.append(site.year(grown[-1], years + more))
        powers.append(_product(powers[-1], one_year))
    slow_before, stocks = total(grown[0], SLOW), grown[early]
    to_slow = {pair: share for pair, share in powers[early].items() if pair[1] in SLOW}
    kept = {pair: share for pair, share in rotations.historical.items() if _stays(pair)}

    going = np.atleast_2d(rotations.most > 1)
    rotation, latest = 1, stocks
    while rotation < np.max(rotations.most) and somewhere(going):
        rotation += 1
        opening = moved(_dead(latest), disturbed(latest, kept))
        slow = total(_applied(opening, to_slow, grown[early]), SLOW)
        latest = _applied(opening, powers[-1], grown[-1])
        stocks = {pool: np.where(going, latest[pool], stocks[pool]) for pool in ECOSYSTEM}
        settled = (rotation > rotations.least) & ~(np.abs(slow / slow_before - 1) >= _SETTLED)
        going, slow_before = going & ~settled & (rotation < rotations.most), slow
    stocks = moved(stocks, disturbed(stocks, rotations.last_pass))
    return stocks if rotations.gcbm else stocks | dict.fromkeys(BIOMASS, _NOTHING)


def distinct(keys: Iterable[Array]) -> tuple[Index, Index]:
    """One unit for each set that agrees in these (iteration, unit) keys, and each unit's set."""
    varying = [np.asarray(key) for key in keys if key.shape[1] > 1]
    count = max((key.shape[1] for key in varying), default=1)
    sets = group((row for key in varying for row in key), count)
    return sets.first_rows, sets.of_row


def _joined(parts: list[Array]) -> Array:
    rows = max(map(len, parts))
    return np.hstack([np.broadcast_to(part, (rows, part.shape[1])) for part in parts])


def _stays(pair: tuple[str, str]) -> bool:
    """Whether a flow changes a dead pool. Biomass starts each rotation from 0."""
    return pair[0] in DEAD or pair[1] in DEAD


def _dead(stocks: Carbon) -> Carbon:
    return {pool: stocks[pool] for pool in DEAD}


def _applied(dead: Carbon, matrix: Linear, plus: Carbon) -> Carbon:
    after = dict(plus)
    for (src, sink), share in matrix.items():
        after[sink] = after[sink] + dead[src] * share
    return after


def _product(first: Linear, then: Linear) -> Linear:
    product: dict[tuple[str, str], Array] = {}
    for (src, between), share in sorted(first.items()):
        for sink in DEAD:
            if (between, sink) in then:
                onward = share * then[between, sink]
                product[src, sink] = (
                    product[src, sink] + onward if (src, sink) in product else onward
                )
    return product


def _power(matrix: Linear, exponent: Array) -> Linear:
    """By squaring. Each unit has its own exponent."""
    power: Linear = {(pool, pool): _NOTHING + 1 for pool in DEAD}
    left = exponent.astype(np.intp)
    while left.any():
        odd = left % 2 == 1
        if odd.any():
            more = _product(power, matrix)
            pairs = sorted({*power, *more})
            power = {at: np.where(odd, more.get(at, 0.0), power.get(at, 0.0)) for at in pairs}
        left = left // 2
        matrix = _product(matrix, matrix) if left.any() else matrix
    return power
