"""Bootstrap means that follow the sampling design (FCPF's guidance, section 2.3)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .base import Array, DrawError, Index, require
from .keys import keys_of, uniforms

_MOST, _LEAST = 200_000, 10_000  # replicates
_PICKS = 50_000_000  # rows picked for the whole pool, where those limits allow
_BLOCK = 2**15  # picks made at a time, to stay in the cache

_Labels = NDArray[Any]  # a code or a name for each row; errors show it


def replicates(
    stream: int, data: Array, stratum: _Labels | None = None, cluster: _Labels | None = None
) -> Array:
    """The column means of many resamples of `data`, as (replicate, column), by rising first column.

    Each resample takes, with replacement, as many rows (or whole clusters) from each stratum as
    it has. A NaN is an empty cell, which its column's mean skips.
    """
    require(~np.isinf(data), "the data hold the value {}; correct that cell", data)
    unit, sizes = _units(len(data), stratum, cluster)
    filled = ~np.isnan(data)
    sums = np.array([np.bincount(unit, column) for column in np.where(filled, data, 0).T], float)
    counts = np.array([np.bincount(unit, column) for column in filled.T], float)  # (column, unit)
    for number, column in enumerate(counts, 1):
        if np.count_nonzero(column) < 2:
            raise DrawError(
                f"column {number} of those named has values in fewer than two "
                f"{'rows' if cluster is None else 'clusters'}, which show no variation; add data"
            )

    wanted = min(max(_PICKS // len(data), _LEAST), _MOST)
    pool = _means(stream, np.arange(wanted), sums, counts, sizes)
    # A resample that has only empty cells in some column has no mean, so another replaces it.
    tried = wanted
    while (lacking := np.flatnonzero(np.isnan(pool).any(axis=1))).size:
        if lacking.size > wanted / 2:
            raise DrawError(
                "so many cells are empty that most resamples miss a column entirely; "
                "add data, or give the sparse columns sources of their own"
            )
        pool[lacking] = _means(stream, tried + np.arange(lacking.size), sums, counts, sizes)
        tried += lacking.size
    return pool[np.argsort(pool[:, 0], kind="stable")]


def _means(stream: int, numbers: Index, sums: Array, counts: Array, sizes: Index) -> Array:
    """The resamples with these numbers, of units that lie in strata of these sizes."""
    first, choices = np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)
    keys = keys_of(np.arange(len(first)))
    even = np.ptp(counts, axis=1) == 0
    means = np.empty((len(numbers), len(sums)))
    step = max(4, _BLOCK // len(keys))
    for start in range(0, len(numbers), step):
        block = slice(start, start + step)
        picks = first + (uniforms(stream, keys, numbers[block]) * choices).astype(np.intp)
        for column, (total, count) in enumerate(zip(sums, counts, strict=True)):
            cells = count[0] * len(count) if even[column] else count.take(picks).sum(axis=1)
            with np.errstate(invalid="ignore"):
                means[block, column] = total.take(picks).sum(axis=1) / cells
    return means


def _units(rows: int, stratum: _Labels | None, cluster: _Labels | None) -> tuple[Index, Index]:
    """Each row's unit of resampling, numbered stratum by stratum, and the strata's unit counts."""
    kind = "row" if cluster is None else "cluster"
    if not rows:
        raise DrawError("the data have no rows; a bootstrap needs at least two")
    # A label stands for the first row that has it, so renaming labels changes no draw.
    strata = np.zeros(rows, np.intp) if stratum is None else _first_rows(stratum)
    clusters = np.arange(rows) if cluster is None else _first_rows(cluster)
    if cluster is not None and (split := np.flatnonzero(strata != strata[clusters])).size:
        raise DrawError(
            f"cluster {cluster[split[0]]} has rows in more than one stratum; put each cluster in "
            "one stratum, and give different clusters different names"
        )
    units, unit = np.unique(strata * rows + clusters, return_inverse=True)
    first_rows, sizes = np.unique(units // rows, return_counts=True)
    if (single := first_rows[sizes == 1]).size:
        if stratum is None:
            raise DrawError(f"the data have a single {kind}, which shows no variation; add data")
        raise DrawError(
            f"stratum {stratum[single[0]]} has a single {kind}, which shows no variation; "
            "merge it with a similar stratum, or add data"
        )
    return unit, sizes


def _first_rows(labels: _Labels) -> Index:
    _, first, which = np.unique(labels, return_index=True, return_inverse=True)
    return first[which]
