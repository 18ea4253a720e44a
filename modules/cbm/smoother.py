"""Boudewyn's equations misbehave at small volumes, so CBM fits a curve to replace the young ages.

The curve is M * (1 - exp(-p * t ** q)), through the origin and the 49 ages after a *join*.
"""

import numpy as np

from flintpy.arrays import Array, Index

from .fitting import fit
from .volume import Factors, non_merchantable_factor

_FITTED_AGES = 49
_LONGEST_OVERLAP = 15


def smoothed(raw: Array, volume: Array, f: Factors) -> Array:
    """One side's merch, foliage and other as (part, curve, age). `volume` is that of both sides."""
    joins = join_ages(volume, f)
    curves = np.flatnonzero(joins)
    if not len(curves):
        return raw
    join, last = joins[curves, None], volume.shape[1] - 1
    age = np.arange(min(join.max() + _LONGEST_OVERLAP, last) + 1)
    parts = np.array([*raw[:2, curves], raw[:, curves].sum(axis=0)])
    merch, foliage, total = _fitted(parts, join, age)
    total = np.maximum(total, merch)
    foliage = np.minimum(foliage, total - merch)

    replaced = age <= _end_age(total, parts[2, :, : len(age)], join, age)
    young, smooth = np.array([merch, foliage, total - merch - foliage]), raw.copy()
    smooth[:, curves, : len(age)] = np.where(replaced, young, raw[:, curves, : len(age)])
    return smooth


def join_ages(volume: Array, f: Factors) -> Index:
    """The age from which the equations hold, sought from old to young. 0 for no smoothing."""
    age = np.arange(volume.shape[1] - 3, 1, -1)
    if not len(age):
        return np.zeros(len(volume), np.intp)
    factor = non_merchantable_factor(volume, f)
    capped = np.maximum(factor, 1) >= f.cap_nonmerch
    opened = np.logical_or.accumulate((factor < f.cap_nonmerch)[:, -2:1:-1], axis=1)[:, 1:]
    crossing = (volume[:, age] < f.min_volume) & (f.min_volume < volume[:, age + 1])
    leaves_cap = ~capped[:, age + 1] & (crossing | (volume[:, age] >= f.min_volume))
    young = age < volume.argmax(axis=1, keepdims=True)
    stops = young & np.where(capped[:, age], leaves_cap, crossing) | opened & (volume[:, age] == 0)
    curve, first = np.arange(len(volume)), stops.argmax(axis=1)
    found = (stops & opened)[curve, first] & (volume > f.min_volume).any(axis=1)
    return np.where(found, age[first] + 1, 0)


def _fitted(parts: Array, join: Index, age: Index) -> Array:
    """Each part by itself, at these ages. Past its last age a curve repeats its value."""
    points, span = join + 1 + np.arange(_FITTED_AGES), join + _FITTED_AGES
    known = np.take_along_axis(parts, np.minimum(points, parts.shape[2] - 1)[None], axis=2)
    most = np.maximum(known.max(axis=2, keepdims=True), 0)
    some = most[..., 0] > 0
    p, q = shape = np.ones((2, *most.shape))
    t = np.broadcast_to(points / span, known.shape)
    shape[:, some, 0] = fit(t[some], known[some] / most[some])
    fitted: Array = most * (1 - np.exp(-p * (age / span) ** q))
    return fitted


def _end_age(fitted: Array, raw: Array, join: Index, age: Index) -> Index:
    """The last age to replace: the first from the join at which the two totals come close."""
    raw = np.where(raw == 0, 1e-5, raw)
    gap = np.where((age >= join) & (age < join + _LONGEST_OVERLAP), abs(fitted / raw - 1), np.inf)
    end = join + _LONGEST_OVERLAP
    for tolerance in 0.05, 0.03, 0.01:
        close = gap < tolerance
        end = np.where(close.any(axis=1, keepdims=True), close.argmax(axis=1, keepdims=True), end)
    return end
