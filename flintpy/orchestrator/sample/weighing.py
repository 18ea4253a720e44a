"""A sample with unequal chances, weights under which it gives known totals, and their error."""

from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Index, Mask

RIDGE = 0.01
"""Of the mean eigenvalue."""
_LEVERAGE = 2 / 3
"""A residual is divided by this power of 1 - leverage. The usual 1/2 understates the error of a
small sample, and the jackknife's 1 overstates it."""
_FAR = 3.0
"""A total that the plain weights miss by more standard errors than this counts for less."""


def chances_of(sizes: Array, count: int) -> Array:
    """In proportion to the sizes but at most 1, so that they sum to `count`."""
    if len(sizes) <= count:
        return np.ones(len(sizes))
    falling = np.sort(sizes)[::-1]
    # With the k largest certain, each of the rest gets this much for its size.
    scales = (count - np.arange(count)) / np.cumsum(falling[::-1])[::-1][:count]
    scale = float(scales[np.argmax(scales * falling[:count] <= 1)])
    return np.minimum(sizes * scale, 1.0)


def systematic(chances: Array, start: float) -> Index:
    """Lay the chances end to end, and take the units at `start`, `start` + 1 and so on."""
    passed = np.floor(np.cumsum(np.where(chances < 1, chances, 0.0)) + start)
    return np.flatnonzero((np.diff(passed, prepend=0.0) > 0) | (chances >= 1))


class Calibrated(NamedTuple):
    weights: Array
    replicates: Array
    """As (unit, replicate). A sum under one of these is an error such as `weights` may make."""


def calibrated(chances: Array, known: Array, totals: Array, firm: Mask, signs: Array) -> Calibrated:
    """Regression weights with a ridge, for units that were each taken with their own chance.

    `known` is (unit, total), and is overwritten. The `firm` totals, which share no unit, are met
    exactly. `signs` is (unit, replicate), each 1 or -1 at random. The regression is weighted by
    (1 - chance) / chance², the variance of a unit's term, so a unit that was certain to be taken
    keeps the weight 1. A replicate gives the sum of the weighted residuals, each with its sign,
    and enlarged by as much as the fit has shrunk it.
    """
    plain = 1 / chances
    spread = np.sqrt(plain * (plain - 1))
    gaps = totals - plain @ known
    known *= spread[:, None]
    scales = np.sqrt(np.einsum("ij,ij->j", known, known))
    scales = np.where(firm, scales, np.maximum(scales, np.abs(gaps) / _FAR))
    scales[scales == 0] = np.inf
    known /= scales
    gaps /= scales

    basis = known[:, firm]  # orthonormal
    shift = basis @ gaps[firm]
    gaps -= shift @ known
    known -= basis @ (basis.T @ known)
    if len(known) < len(totals):
        fit = np.linalg.solve(known @ known.T + RIDGE * np.eye(len(known)), known)
    else:
        fit = known @ np.linalg.inv(known.T @ known + RIDGE * np.eye(len(totals)))
    weights = plain + spread * (shift + fit @ gaps)

    left = 1 - np.einsum("ij,ij->i", fit, known) - np.einsum("ij,ij->i", basis, basis)
    signed = signs * (weights / plain / np.maximum(left, 1e-3) ** _LEVERAGE)[:, None]
    residuals = signed - basis @ (basis.T @ signed) - fit @ (known.T @ signed)
    return Calibrated(weights, spread[:, None] * residuals)
