"""CBM's pools by their own names, and flows between them. All amounts are t C/ha."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from flintpy.arrays import Array

Carbon = Mapping[str, Array]
"""Something of each pool."""

SIDES = ("Softwood", "Hardwood")
SHOOTS = ("Merch", "Foliage", "Other")
ROOTS = ("CoarseRoots", "FineRoots")

BIOMASS = tuple(side + part for side in SIDES for part in SHOOTS + ROOTS)
ABOVE_GROUND = tuple(side + part for side in SIDES for part in SHOOTS)
SNAGS = tuple(side + part for side in SIDES for part in ("StemSnag", "BranchSnag"))

AG_VERY_FAST, BG_VERY_FAST = "AboveGroundVeryFastSoil", "BelowGroundVeryFastSoil"
AG_FAST, BG_FAST = "AboveGroundFastSoil", "BelowGroundFastSoil"
MEDIUM = "MediumSoil"
SLOW = AG_SLOW, BG_SLOW = "AboveGroundSlowSoil", "BelowGroundSlowSoil"

DEAD = (AG_VERY_FAST, BG_VERY_FAST, AG_FAST, BG_FAST, MEDIUM, *SLOW, *SNAGS)
ECOSYSTEM = BIOMASS + DEAD

INPUT, CO2 = "Input", "CO2"
"""Where growth comes from, and where decay goes."""


class Flow(NamedTuple):
    src: str
    sink: str
    amount: Array
    process: str


def moved(stocks: Carbon, flows: Iterable[Flow]) -> dict[str, Array]:
    """These pools after the flows."""
    after = dict(stocks)
    for src, sink, amount, _ in flows:
        if src in after:
            after[src] = after[src] - amount
        if sink in after:
            after[sink] = after[sink] + amount
    return after


def total(stocks: Carbon, pools: Iterable[str]) -> Array:
    first, *others = (stocks[pool] for pool in pools)
    return sum(others, first)
