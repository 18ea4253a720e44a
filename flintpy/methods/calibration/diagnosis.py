"""Say when a calibration should be doubted."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import listing, warn
from flintpy.estimators.calibration import checks
from flintpy.estimators.calibration.sampler import MOST_MOVES, Chain
from flintpy.methods.calibration.parameters import Listing
from flintpy.methods.calibration.validation import Checked
from flintpy.uncertainty.scores import Dimension

APART = 0.1
"""Distributions differ if their cumulative probabilities do by this much: a shift of 0.25 SD."""
SURPRISING = 2.58
"""A right prior is passed by this much once in a hundred times."""


def of_chains(chains: Sequence[Chain], names: Sequence[str], values: Array, when: str = "") -> None:
    """`values` are (parameter, draw), with the draws of one chain and then of the other."""
    if not all(chain.finished for chain in chains):
        warn(
            f"{when}the sampler gave up before it had taken in all of the data, so this is not the "
            "posterior; check that the observations' `sd` is not far too small"
        )
    gaps = [checks.distance(*np.split(own, 2)) for own in values]
    if apart := [name for name, gap in zip(names, gaps, strict=True) if gap > APART]:
        warn(
            f"{when}the two independent runs differ on {_named(apart)}, by up to "
            f"{100 * max(gaps):.0f} points of probability, so the posterior is not settled; raise "
            "--iterations, or narrow the priors if two different sets fit equally well"
        )
    if not all(chain.mixed for chain in chains):
        warn(
            f"{when}the sampler moved poorly, and reached its cap of {MOST_MOVES} moves, as with "
            "several modes or a thin curved ridge; look at the pairs in the report, and try "
            "another seed"
        )


def of_parameters(
    found: Listing, fitted: Sequence[Dimension], prior: Array, posterior: Array
) -> None:
    unreached, unmoved = [], []
    for parameter, before, after in zip(found.parameters, prior, posterior, strict=True):
        surprise = checks.surprise(before, after)
        if set(parameter.dimensions).isdisjoint(fitted):
            unreached.append(parameter.name)
        elif checks.distance(before, after) < APART:
            unmoved.append(parameter.name)
        elif abs(surprise) > SURPRISING:
            low, high = np.quantile(before, [0.05, 0.95])
            warn(
                f"{parameter.draw.use.source.place}: the data conflict with the prior of "
                f"`{parameter.name}`: they pull it {'up' if surprise > 0 else 'down'} to "
                f"{np.median(after):.4g}, and 90% of the prior lies from {low:.4g} to {high:.4g}; "
                "check the units and the model, or widen the prior"
            )
    listed = {parameter.draw.source for parameter in found.parameters} | found.held
    if unreached := unreached + [name for name in found.program.all_sources if name not in listed]:
        tied = ", unless it is correlated with a fitted source"
        warn(
            f"no observation depends on {_named(unreached)}, so the data did not move that, and "
            f"later runs keep its prior{tied if found.program.mixing else ''}"
        )
    if unmoved:
        warn(
            f"the data did not move {_named(unmoved)}: the posterior is still the prior, so it "
            "rests on that alone"
        )


def of_refusals(tried: int, refused: int, reason: str) -> None:
    if refused:
        warn(
            f"{refused:,} of the {tried:,} sets that were tried are impossible, and were given no "
            f"likelihood. The first: {reason}"
        )


def of_fit(fitted: Checked) -> None:
    for own, rows in fitted.by_set():
        inside = int(fitted.columns["inside"][rows].sum())
        if inside < checks.expected_inside(len(own))[0]:
            warn(
                f"{own.place}: even after the fit, only {inside:,} of {len(own):,} observations "
                f"lie in their {checks.LEVEL:g}% intervals, so the data conflict with the model, "
                "its priors or the errors given, and the posterior is too sure; let a source set "
                "the `sd`"
            )


def _named(names: Iterable[str]) -> str:
    return listing(f"`{name}`" for name in dict.fromkeys(names))
