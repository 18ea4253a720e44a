"""A year of living biomass: increments, roots, turnover and decline (Kurz et al. 2009)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array

from .pools import (
    ABOVE_GROUND,
    AG_FAST,
    AG_VERY_FAST,
    BG_FAST,
    BG_VERY_FAST,
    BIOMASS,
    INPUT,
    ROOTS,
    SHOOTS,
    SIDES,
    Carbon,
    Flow,
    total,
)

_DECLINE = -0.0001
"""A side whose increments sum to less is overmature."""

_ROUTES = {
    "Merch": ("{side}StemSnag",),
    "Foliage": (AG_VERY_FAST,),
    "Other": ("{side}BranchSnag", AG_FAST),
    "CoarseRoots": (AG_FAST, BG_FAST),
    "FineRoots": (AG_VERY_FAST, BG_VERY_FAST),
}
"""Where what a pool sheds goes. Of two sinks, the first takes the pool's `split`."""


class Roots(NamedTuple):
    """Root mass from the mass above ground (Li et al. 2003, Can. J. For. Res. 33)."""

    sw_a: Array
    hw_a: Array
    hw_b: Array
    frp_a: Array
    frp_b: Array
    frp_c: Array
    carbon_fraction: Array

    def of(self, shoots: Carbon) -> Carbon:
        softwood, hardwood = (
            total(shoots, (side + part for part in SHOOTS)) / self.carbon_fraction for side in SIDES
        )
        masses = self.sw_a * softwood, self.hw_a * np.maximum(hardwood, 0) ** self.hw_b
        fine = self.frp_a + self.frp_b * np.exp(self.frp_c * (masses[0] + masses[1]))
        shares = (1 - fine) * self.carbon_fraction, fine * self.carbon_fraction
        return {
            side + part: mass * share
            for side, mass in zip(SIDES, masses, strict=True)
            for part, share in zip(ROOTS, shares, strict=True)
        }


class Turnover(NamedTuple):
    rate: Carbon
    """The share of each biomass pool that is shed in a year, and of each snag pool that falls."""
    split: Carbon


def increments(stocks: Carbon, rises: Carbon, roots: Roots) -> Carbon:
    """Growth follows the curve's rises, so a thinned stand never catches up with its curve."""
    gains = {pool: np.maximum(rises[pool], -stocks[pool]) for pool in ABOVE_GROUND}
    below = roots.of({pool: stocks[pool] + gain for pool, gain in gains.items()})
    return gains | {pool: stock - stocks[pool] for pool, stock in below.items()}


class Growth(NamedTuple):
    """Of each biomass pool in one year."""

    grown: Carbon
    """From the air, net of what is shed."""
    regrown: Carbon
    """From the air, in place of what is shed: a yield curve is already net of that."""
    shed: Carbon

    def uptake(self) -> Iterator[Flow]:
        for pool in BIOMASS:
            yield Flow(INPUT, pool, self.grown[pool], "growth")
            yield Flow(INPUT, pool, self.regrown[pool], "turnover")

    def litter(self, turnover: Turnover) -> Iterator[Flow]:
        for side in SIDES:
            for part, sinks in _ROUTES.items():
                shed = self.shed[side + part]
                amounts = [shed]
                if len(sinks) > 1:
                    first = shed * turnover.split[side + part]
                    amounts = [first, shed - first]
                for sink, amount in zip(sinks, amounts, strict=True):
                    yield Flow(side + part, sink.format(side=side), amount, "turnover")


def grow(stocks: Carbon, gains: Carbon, rates: Carbon, *, exact_decline: bool) -> Growth:
    """Turnover takes its share at mid-year. An overmature side also sheds what it loses.

    CBM-CFS3 applies the share that is lost to the mid-year stock, so a little less than the loss
    is shed. With `exact_decline`, as in GCBM, the loss itself is.
    """
    grown, regrown, shed = {}, {}, {}
    for side in SIDES:
        pools = [side + part for part in SHOOTS + ROOTS]
        overmature = total(gains, pools) < _DECLINE
        for pool in pools:
            stock, gain = stocks[pool], gains[pool]
            mid_year = stock + 0.5 * gain
            turned = rates[pool] * mid_year
            declining = overmature & (gain < 0)
            if exact_decline:
                lost = np.where(declining, -gain, 0.0)
                grown[pool], regrown[pool], shed[pool] = gain + lost, turned, turned + lost
            else:
                grown[pool] = gain
                regrown[pool] = shed[pool] = turned - np.where(
                    declining, gain / stock * mid_year, 0.0
                )
    return Growth(grown, regrown, shed)
