"""The stocks and states that a cycle leads back to, solved for each unit and iteration apart.

Arrays are (iteration, unit, pool) or (iteration, unit, state).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Mask

Cycle = Callable[[Array, Array], tuple[Array, Array]]
"""From stocks and states to those of one cycle later."""

_MOST_ROUNDS = 150
_LONGEST = 1e6
"""In cycles. Finite, so that a pool which nothing touches stays as it is."""
_MOST_STOCK = 1e6
_TOLERANCE = 1e-11
_NUDGE = 1e-4


class Equilibrium(NamedTuple):
    stocks: Array
    states: Array
    gain: Array
    """What the stocks still change by in a cycle."""
    failed: Mask
    """As (iteration, unit, 1)."""


def solve(cycle: Cycle, stocks: Array, states: Array) -> Equilibrium:
    """By implicit steps of `reach` cycles: ((1 + 1 / reach) I - J) step = gain.

    A long reach is Newton's method, and solves linear pools in about five cycles and one more for
    each pool. Where a step proves too long for the modules' curvature, or leads to an equilibrium
    that the land would move away from, the reach shrinks, down to plain stepping.
    """
    gain, states, restless = _settled(cycle, stocks, states)
    reach, slopes = np.full((1, 1, 1), _LONGEST), None
    inverse = None
    for _ in range(_MOST_ROUNDS):
        done = _size(gain / (1 + np.abs(stocks))) <= _TOLERANCE
        lost = ~done & ~(_size(stocks) + _size(gain) < _MOST_STOCK) | restless
        if done.all() or lost.any():
            return Equilibrium(stocks, states, gain, lost)
        if slopes is None:
            slopes = _slopes(cycle, stocks, states, gain)
        if inverse is None:
            inverse = np.linalg.inv(np.eye(stocks.shape[-1]) / reach[..., None] - slopes)
        plain = reach <= 1
        step = np.where(done, 0.0, np.where(plain, gain, (inverse @ gain[..., None])[..., 0]))
        stable = (np.diagonal(inverse, axis1=-2, axis2=-1) > 0).all(axis=-1, keepdims=True)
        # No module should meet a stock that the land could not have.
        trial = np.where(plain, stocks + step, np.maximum(stocks + step, np.minimum(stocks, 0)))
        trial = np.where(stable | plain, trial, stocks)
        new_gain, new_states, restless = _settled(cycle, trial, states)
        surprise = np.where(done, 0.0, _size(new_gain - step / reach) / _size(gain))
        good = done | plain | (stable & (surprise < 0.5))
        stocks, gain = np.where(good, trial, stocks), np.where(good, new_gain, gain)
        states, restless = np.where(good, new_states, states), restless & good
        if not np.all(good & (reach == _LONGEST) & (surprise < 0.01)):
            reach = np.where(good, np.minimum(reach * 3, _LONGEST), np.clip(reach / 4, 1, 100))
            inverse = slopes = None
    return Equilibrium(stocks, states, gain, ~done)


def _slopes(cycle: Cycle, stocks: Array, states: Array, gain: Array) -> Array:
    """J - I: how each pool's gain changes with each pool's stock."""
    columns = []
    for unit in np.eye(stocks.shape[-1]):
        nudge = _NUDGE * (1 + np.abs(stocks @ unit))[..., None]
        columns.append((_settled(cycle, stocks + nudge * unit, states)[0] - gain) / nudge)
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _settled(cycle: Cycle, stocks: Array, states: Array) -> tuple[Array, Array, Mask]:
    """The stocks' gain once the states repeat, those states, and where they never do.

    A state may drift evenly towards a bound for any length of time, as the moisture of a soil that
    dries a little each year does. The stride then doubles, and halves where it passes the bound.
    """
    after, later = cycle(stocks, states)
    drift, stride = later - states, np.ones((1, 1, 1))
    for _ in range(4 * _MOST_ROUNDS):
        restless = _size(drift / (1 + np.abs(states))) > _TOLERANCE
        if not restless.any():
            break
        trial = states + drift * np.where(restless, stride, 0.0)
        new_after, later = cycle(stocks, trial)
        even = _size(later - trial - drift) <= 1e-3 * _size(drift)
        taken = even | (stride == 1)
        states, drift = np.where(taken, trial, states), np.where(taken, later - trial, drift)
        after = np.where(taken, new_after, after)
        stride = np.where(even & restless, np.minimum(stride * 2, 2**40), np.ceil(stride / 4))
    # One that grows for ever ends so large that its drift looks small.
    return after - stocks, states, restless | (_size(drift) > 1e-4)


def _size(values: Array) -> Array:
    size: Array = np.abs(values).max(axis=-1, keepdims=True, initial=0.0)
    return size
