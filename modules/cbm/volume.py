"""From merchantable volume to biomass (Boudewyn et al. 2007, report BC-X-411)."""

from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array


class Factors(NamedTuple):
    """Those of a species in a spatial unit, each as (curve, 1)."""

    a: Array
    b: Array
    a_nonmerch: Array
    b_nonmerch: Array
    k_nonmerch: Array
    cap_nonmerch: Array
    a_sap: Array
    b_sap: Array
    k_sap: Array
    cap_sap: Array
    a1: Array
    a2: Array
    a3: Array
    b1: Array
    b2: Array
    b3: Array
    c1: Array
    c2: Array
    c3: Array
    min_volume: Array
    max_volume: Array
    low_stemwood_prop: Array
    high_stemwood_prop: Array
    low_stembark_prop: Array
    high_stembark_prop: Array
    low_branches_prop: Array
    high_branches_prop: Array


def non_merchantable_factor(volume: Array, f: Factors) -> Array:
    """The stem wood of all trees but saplings, over that of merchantable ones, before its cap."""
    merchantable = f.a * volume**f.b
    factor = f.k_nonmerch + f.a_nonmerch * merchantable**f.b_nonmerch
    return np.where(volume > 0, factor, np.exp(f.a_nonmerch))


def biomass(volume: Array, f: Factors, top_and_stump_percent: Array) -> Array:
    """Merch, foliage and other in t dry matter/ha, as (part, curve, age), from m³/ha."""
    merchantable = f.a * volume**f.b
    stems = merchantable * _capped(non_merchantable_factor(volume, f), f.cap_nonmerch)
    stem_wood = stems * _capped(f.k_sap + f.a_sap * stems**f.b_sap, f.cap_sap)

    wood, bark, branches = _shares(volume, f)
    tree = stem_wood / wood
    foliage = tree * (1 - wood - bark - branches)
    merch = merchantable * (1 + bark / wood) * (1 - top_and_stump_percent / 100)
    parts = np.array([merch, np.maximum(foliage, 0), tree - foliage - merch])
    return np.where((volume > 0) & (merchantable > 0), parts, 0.0)


def _capped(factor: Array, cap: Array) -> Array:
    return np.minimum(np.maximum(factor, 1), cap)


def _shares(volume: Array, f: Factors) -> Array:
    """Of a tree's biomass: stem wood, bark and branches. They are fixed beyond the fitted range."""
    bark, branches, foliage = (
        np.exp(first + second * volume + third * np.log(volume + 5))
        for first, second, third in ((f.a1, f.a2, f.a3), (f.b1, f.b2, f.b3), (f.c1, f.c2, f.c3))
    )
    fitted = np.array([np.ones_like(volume), bark, branches]) / (1 + bark + branches + foliage)
    low = [f.low_stemwood_prop, f.low_stembark_prop, f.low_branches_prop]
    high = [f.high_stemwood_prop, f.high_stembark_prop, f.high_branches_prop]
    return np.where(volume < f.min_volume, low, np.where(volume > f.max_volume, high, fitted))
