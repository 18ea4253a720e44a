"""The error of having measured only some plots: a bootstrap that follows the design.

A resample takes n - 1 of a stratum's n plots or clusters (Rao and Wu 1988), since taking n would
understate the variance by 1 / n. A plot keeps all its censuses, so a change is paired.
"""

from functools import cached_property
from typing import Any

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError, warn
from flintpy.provider import Random, Strata

from .census import Census, hashed, in_order, positions


def summing(weights: Array, rows: Index, columns: Index, shape: tuple[int, int]) -> Any:
    """A sparse matrix, in which weights at the same place add up."""
    from scipy.sparse import csr_array

    return csr_array((weights, (rows, columns)), shape=shape)


def root_of(effects: Any) -> Array:
    """Loadings (row, factor) with the covariance of many independent effects (row, effect)."""
    variances, vectors = np.linalg.eigh((effects @ effects.T).toarray())
    kept = variances > 1e-14 * variances.max(initial=0)
    return np.asarray(vectors[:, kept] * np.sqrt(variances[kept]))


class Resampling:
    """A *unit* is a cluster, or else a plot."""

    def __init__(self, census: Census, biomass: Array) -> None:
        self.census, self.biomass = census, biomass
        self.noun = "cluster" if "cluster" in census.labels else "plot"
        units = census.keys(self.noun)
        strata = census.keys("stratum")
        if len(set(zip(units, strata, strict=True))) > len(set(units)):
            warn(
                f"{census.visits.name}: some clusters have plots in more than one stratum, so "
                "clusters are resampled across the strata; if they are only numbered anew in "
                "each stratum, give them different names"
            )
            strata = [()] * len(units)
        owners = list(zip(strata, units, strict=True))
        ordered = sorted(set(owners), key=lambda own: in_order((*own[0], *own[1])))
        self.strata = list(dict.fromkeys(stratum for stratum, _ in ordered))
        self.stratum_of_visit = positions(strata, self.strata)
        self.unit_of_visit = positions(owners, ordered)
        self.sizes = np.bincount(positions((stratum for stratum, _ in ordered), self.strata))
        self._plots, self._totals = map(self._by_unit, (np.ones(len(units)), biomass))
        self.means: Array = self._totals.sum(axis=1) / census.plot_counts
        self._refuse_single_units()

    def _by_unit(self, of_visits: Array) -> Any:
        shape = len(self.census.rows), int(self.sizes.sum())
        return summing(of_visits, self.census.row_of_visit, self.unit_of_visit, shape)

    def _refuse_single_units(self) -> None:
        census, faults = self.census, []
        for row in np.flatnonzero((self._plots > 0).sum(axis=1) < 2):
            place = census.visits.place(np.argmax(census.row_of_visit == row))
            named = " in ".join(map(" ".join, zip(census.by, census.rows[row], strict=True)))
            faults.append(
                f"{place}: {f'the {named}' if named else 'the list'} has only one {self.noun}, "
                "which shows no sampling error; add another, merge it with a similar stratum, or "
                "set `sampling_error: false` to describe these plots alone"
            )
        if faults:
            raise InputError(*faults)

    @cached_property
    def _picks(self) -> tuple[Index, Index, Index]:
        """For each pick, its key, the first unit of its stratum, and how many that has."""
        counts = self.sizes - 1
        keys = [key + np.arange(n) for key, n in zip(hashed(self.strata) >> 1, counts, strict=True)]
        first = np.cumsum(self.sizes) - self.sizes
        return np.concatenate(keys), np.repeat(first, counts), np.repeat(self.sizes, counts)

    def ratios(self, random: Random) -> Array:
        """A resample's means over the sample's, as (iteration, row)."""
        keys, first, choices = self._picks
        picked = first + (random.uniform(keys) * choices).astype(np.intp)
        iterations, units = len(picked), self._plots.shape[1]
        cells = picked * iterations + np.arange(iterations)[:, None]
        times = np.bincount(cells.ravel(), minlength=units * iterations).reshape(units, iterations)
        expected = (self._plots @ times).T * self.means
        ratios = np.ones(expected.shape)
        np.divide((self._totals @ times).T, expected, out=ratios, where=expected > 0)
        return ratios

    def as_strata(self, cost: str | float | None) -> Strata:
        of_key = np.zeros(len(self.means), np.intp)
        of_key[self.census.row_of_visit] = self.stratum_of_visit
        return Strata(
            [" ".join(stratum) for stratum in self.strata],
            self.sizes.astype(np.float64),
            self.census.visits,
            self.stratum_of_visit,
            cost,
            np.repeat(np.arange(len(self.sizes)), [own.shape[1] for own in self.loadings]),
            of_key,
            part="sampling",
            unit_names=frozenset(self.census.keys("stratum", "cluster", "plot")),
        )

    @cached_property
    def loadings(self) -> list[Array]:
        """For each stratum, as (row, factor)."""
        row, n = self.census.row_of_visit, self.sizes[self.stratum_of_visit]
        effects = (self.biomass - self.means[row]) / self.census.plot_counts[row]
        effects = self._by_unit(effects * np.sqrt(n / (n - 1)))
        ends = np.cumsum(self.sizes)
        return [root_of(effects[:, a:b]) for a, b in zip(ends - self.sizes, ends, strict=True)]
