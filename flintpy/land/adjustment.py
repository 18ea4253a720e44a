"""One weight for each history of the land, so that every period has its own sample's areas.

A weight that changed with time would make land and carbon appear and vanish. So the histories are
raked to all the samples at once (Deville and Särndal 1992), and a draw moves them to first order.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.program import SampledPeriod
from flintpy.errors import InputError, warn
from flintpy.expressions.codes import label

History = tuple[float, ...]
"""Some land's mapped class in each period."""

_MOST_STEPS = 200
_TOLERANCE = 1e-11
"""Of the total area."""
_NOTABLE = 0.1
"""Of a standard error."""


class Raking(NamedTuple):
    histories: dict[History, int]
    factors: Array
    """Each history's adjusted area over its mapped one."""
    slopes: Array
    """How those move with the sampled areas, as (class, history). Classes go period by period."""


def raked(periods: Sequence[SampledPeriod], mapped: Mapping[History, float]) -> Raking:
    return _raked(tuple(periods), tuple(sorted(mapped.items())))


@lru_cache(maxsize=8)
def _raked(periods: tuple[SampledPeriod, ...], mapped: tuple[tuple[History, float], ...]) -> Raking:
    codes, areas = np.array([key for key, _ in mapped]), np.array([area for _, area in mapped])
    # As (class, history).
    member = np.concatenate([p.codes[:, None] == codes[:, at] for at, p in enumerate(periods)])
    sampled = np.concatenate([period.central for period in periods])
    possible = ~member[sampled == 0].any(axis=0)
    design, start = (member & possible).astype(np.float64), areas * possible
    reconciling = _reconciling(periods, design)
    targets = reconciling @ sampled
    adjusted = _rake(design, start, targets)
    if adjusted is None:
        raise InputError(
            f"{periods[0].place}: no areas of the map's histories agree with all these samples, "
            "since some would have to be 0 or less; check each `class` against its period, or "
            "join rare classes"
        )
    _warn_if_reconciled(periods, sampled, targets, design.any(axis=1))
    factors = adjusted / areas
    inverse = np.linalg.pinv(design * adjusted @ design.T, 1e-12, hermitian=True)
    slopes = reconciling.T @ inverse @ design * factors
    return Raking({key: at for at, (key, _) in enumerate(mapped)}, factors, slopes)


def _reconciling(periods: Sequence[SampledPeriod], design: Array) -> Array:
    """The matrix that takes sampled areas to the nearest that some histories could have.

    Two samples seldom agree on the land at the date between them. Each area gives way in
    proportion to its variance, and the total stays the mean of the samples' totals.
    """
    errors = np.concatenate([period.errors for period in periods])
    present = design.any(axis=1)
    floor = 1e-3 * (errors[errors > 0].min() if errors.any() else 1.0)
    variance = np.maximum(errors, floor) ** 2 * present
    # Each rule is a sum of areas that every set of histories makes 0.
    values, vectors = np.linalg.eigh(design @ design.T + np.diag(~present))
    rules = vectors[:, values < 1e-9].T
    total = present / len(periods)
    spread = np.vstack([rules, total]) * np.sqrt(variance)
    giving = np.sqrt(variance)[:, None] * np.linalg.pinv(spread, 1e-12)
    matrix: Array = np.diag(present * 1.0) - giving[:, :-1] @ (rules * present)
    return matrix


def _rake(design: Array, areas: Array, targets: Array) -> Array | None:
    """Areas times one factor for each class that they are in, by Newton's method."""
    for _ in range(_MOST_STEPS):
        gaps = targets - design @ areas
        if np.abs(gaps).max() <= _TOLERANCE * targets.sum():
            return areas
        step = np.linalg.lstsq(design * areas @ design.T, gaps, rcond=1e-13)[0] @ design
        areas = areas * np.exp(step / max(np.abs(step).max(), 1))
    return None


def _warn_if_reconciled(
    periods: Sequence[SampledPeriod], sampled: Array, targets: Array, present: Array
) -> None:
    errors = np.concatenate([period.errors for period in periods])
    shifts = np.abs(targets - sampled) * present / np.maximum(errors, 1e-6 * sampled.sum())
    if shifts[worst := int(shifts.argmax())] > _NOTABLE:
        period, code = [(p, code) for p in periods for code in p.codes.tolist()][worst]
        warn(
            f"{period.place}: the samples disagree on the land between their periods, so their "
            f"areas are reconciled. `{label(code, period.labels)}` of `{period.name}` moves the "
            f"most, from {sampled[worst]:,.1f} to {targets[worst]:,.1f} ha, or "
            f"{shifts[worst]:.2g} standard errors"
        )
