"""The state that a RothC soil settles at when some years repeat, solved and not stepped to."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError

LONGEST_SPIN_UP = 200

Stocks = list[Array]
"""Of DPM, RPM, BIO and HUM."""


class Fate(NamedTuple):
    """The shares of what any pool loses."""

    co2: Array
    bio: Array
    hum: Array


class Month(NamedTuple):
    lost: Stocks
    """The share of each pool that decomposes."""
    fate: Fate
    plant: Stocks
    manure: Stocks | None


def spin_up_years(setting: object) -> range:
    ends = list(setting) if isinstance(setting, list | tuple) else [setting, setting]
    years = [end for end in ends if isinstance(end, int) and not isinstance(end, bool)]
    if len(ends) != 2 or len(years) != 2 or not 1 <= years[0] <= years[1] <= 9998:
        raise InputError(f"`spin_up` must be a year, or [first, last], not {setting}")
    if years[1] - years[0] >= LONGEST_SPIN_UP:
        raise InputError(
            f"`spin_up` spans over {LONGEST_SPIN_UP} years; its years repeat until equilibrium, so "
            "name only those of a typical climate"
        )
    return range(years[0], years[1] + 1)


def periodic_deficit(cycle: Sequence[Callable[[Array], Array]], largest: Iterable[Array]) -> Array:
    """The deficit that a wet soil settles at, when these months repeat for ever."""

    def after(deficit: Array) -> Array:
        for month in cycle:
            deficit = month(deficit)
        return deficit

    rounding = 1e-11
    wet = after(np.zeros(()))
    for _ in range(3):
        settled = (later := after(wet)) >= wet - rounding
        if np.all(settled | np.isnan(later)):
            return wet
        wet = np.where(settled, wet, later)
    # A soil that dries a little each year can take any time to settle. after(D) - D never rises
    # with D, so bisection finds the wettest D that the cycle does not dry further.
    dry = np.where(settled, wet, np.min(np.broadcast_arrays(*largest), 0))
    for _ in range(48):
        middle = (wet + dry) / 2
        holds = after(middle) >= middle - rounding
        wet, dry = np.where(holds, wet, middle), np.where(holds, middle, dry)
    return dry


def periodic_stocks(cycle: Iterable[Month]) -> tuple[Stocks, Stocks]:
    """The equilibrium under the plant input alone, and under the manure alone.

    A cycle takes stocks C to A C + u, so the equilibrium solves (I - A) C = u. Following one tonne
    in each pool through the cycle gives the columns of A, and following the inputs gives u.
    """
    none: Stocks = [np.zeros(())] * 4
    columns: list[Stocks] = [[np.asarray(one) for one in column] for column in np.eye(4)]
    plant = manure = none
    for month in cycle:
        columns = [decomposed(column, month) for column in columns]
        plant = [c + new for c, new in zip(decomposed(plant, month), month.plant, strict=True)]
        if month.manure:
            manure = [c + m for c, m in zip(decomposed(manure, month), month.manure, strict=True)]

    def solve(u: Stocks) -> Stocks:
        d, r, b, h = columns
        dpm, rpm = u[0] / (1 - d[0]), u[1] / (1 - r[1])
        bio, hum = (u[pool] + d[pool] * dpm + r[pool] * rpm for pool in (2, 3))
        determinant = (1 - b[2]) * (1 - h[3]) - h[2] * b[3]
        return [
            dpm,
            rpm,
            (bio * (1 - h[3]) + hum * h[2]) / determinant,
            (hum * (1 - b[2]) + bio * b[3]) / determinant,
        ]

    return solve(plant), none if manure is none else solve(manure)


def decomposed(stocks: Stocks, month: Month) -> Stocks:
    losses = [stock * share for stock, share in zip(stocks, month.lost, strict=True)]
    dpm, rpm, bio, hum = (stock - loss for stock, loss in zip(stocks, losses, strict=True))
    total = losses[0] + losses[1] + losses[2] + losses[3]
    return [dpm, rpm, bio + total * month.fate.bio, hum + total * month.fate.hum]
