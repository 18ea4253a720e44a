"""Sources and correlations that come from a table of observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.compiler.sources.keys import picked_rows
from flintpy.draws.bootstrap import replicates
from flintpy.draws.distributions import Rows
from flintpy.draws.keys import keys_of, stream, uniforms
from flintpy.errors import InputError, warn
from flintpy.expressions.lookups import LookupTable
from flintpy.files.tables.sheet import Sheet
from flintpy.model.schema import Correlation, SourceSpec
from flintpy.uncertainty.sources import Source


class Column(Rows):
    """One of the columns that are drawn together."""

    def __init__(self, pool: Array, position: int) -> None:
        super().__init__(pool[:, position])
        self._pool, self._position = pool, position

    @cached_property
    def loadings(self) -> Array:
        """Weights on independent standard errors that give the columns' covariance.

        The first is the error of the first column, on which a correlation acts.
        """
        centred = (self._pool - self._pool.mean(axis=0)) / np.sqrt(len(self._pool))
        root = np.asarray(np.linalg.qr(centred, mode="r"))
        return np.asarray(root[:, self._position] * np.where(np.diag(root) < 0, -1, 1))


@dataclass(frozen=True)
class Observed:
    """What one column of a data source draws from, and its mean in the data."""

    rows: Column
    mean: float
    sheet: Sheet
    picked: Mask
    """The rows of the sheet that it uses."""


def observations(
    table: LookupTable, columns: list[str], skip_empty: bool, rows: Mask | None = None
) -> Array:
    """The columns as (row, column). Empty cells are NaN, if they may be skipped."""
    data = np.column_stack([table.sheet.numbers(name, allow_empty=True) for name in columns])
    rows = np.ones(len(data), bool) if rows is None else rows
    if not skip_empty and len(empty := np.argwhere(np.isnan(data) & rows[:, None])):
        row, column = empty[0].tolist()
        raise InputError(
            f"{table.sheet.place(row)}: `{columns[column]}` is empty; fill it in, or set "
            "`skip_empty: true`"
        )
    return data[rows]


def complete_rows(data: Array, name: str, fewest: int) -> Array:
    complete: Array = data[~np.isnan(data).any(axis=1)]
    if len(complete) < fewest:
        raise InputError(
            f"{name} has only {len(complete)} usable rows; at least {fewest} are needed"
        )
    return complete


def observe(
    source: Source, spec: SourceSpec, table: LookupTable, columns: list[str], seed: int
) -> list[Observed]:
    where = {column: wanted for column, wanted in spec.where.items() if table.sheet.find(column)}
    rows = picked_rows(table, where)
    data = observations(table, columns, spec.skip_empty, rows)
    if spec.distribution == "bootstrap":
        own = stream(seed, f"bootstrap of {source.name}")
        pool, means = _bootstrap(own, spec, table, rows, data)
    elif spec.stratum or spec.stratum_area or spec.cluster:
        raise InputError("`stratum` and `cluster` belong to `bootstrap`, not `empirical`")
    else:
        pool = complete_rows(data, table.sheet.name, 1)
        means = pool.mean(axis=0)
    lower, upper = _bounds(spec)
    # In order of size, so that a copula can correlate them and the file's order is no matter.
    pool = _truncated(pool[np.lexsort(pool.T[::-1])], lower, upper, spec.variable)
    outside = np.flatnonzero(rows)[((data < lower) | (data > upper)).any(axis=1)]
    if spec.distribution == "bootstrap" and outside.size:
        warn(
            f"{source.place}: `lower` and `upper` bound the resampled means, so the rows beyond "
            f"them still count ({outside.size:,}, as at {table.sheet.place(outside[0])}); remove "
            "any that should not"
        )
    return [
        Observed(Column(pool, i), float(mean), table.sheet, rows) for i, mean in enumerate(means)
    ]


def warn_if_drawn_apart(observed: Mapping[Source, Observed], tied: Sequence[Correlation]) -> None:
    """Means of the same plots are correlated, which two separate bootstraps would lose."""
    pairs = [set(correlation.between) for correlation in tied]
    resampled = [source for source in observed if source.distribution == "bootstrap"]
    for a, b in combinations(resampled, 2):
        first, second = observed[a], observed[b]
        if (
            first.sheet.name == second.sheet.name
            and first.sheet.header_line is not None
            and np.array_equal(first.sheet.lines, second.sheet.lines)
            and (first.picked & second.picked).any()
            and {a.name, b.name} not in pairs
        ):
            warn(
                f"{b.place}: `{a.name}` and `{b.name}` resample the same rows of "
                f"{first.sheet.name} independently, so their correlation is lost; draw them in one "
                "source with `columns`, or tie them in `correlations`"
            )


def warn_if_pooled(data: Sheet, table: LookupTable, place: str) -> None:
    """Data that name a table's rows are most likely meant to be split by them."""
    for key in filter(data.find, table.table.key):
        warn(
            f"{place}: every row draws from the same data, whatever its `{key}`; to keep them "
            f"apart, give each `{key}` its own source with `where`"
        )


def _bootstrap(
    own: int, spec: SourceSpec, table: LookupTable, picked: Mask, data: Array
) -> tuple[Array, Array]:
    """Resampled means as (replicate, column), and the data's own."""
    strata, clusters = (
        np.array(table.sheet.labels(column, match_case=table.match_case))[picked]
        if column
        else None
        for column in (spec.stratum, spec.cluster)
    )
    for column in data.T:
        complete_rows(column[:, None], table.sheet.name, 2)
    if spec.stratum_area is None:
        return replicates(own, data, strata, clusters), np.nanmean(data, axis=0)
    if strata is None:
        raise InputError("`stratum_area` needs `stratum`")
    areas = table.sheet.numbers(spec.stratum_area)[picked]
    pools, means, weights = [], [], []
    for stratum in np.unique(strata).tolist():
        rows = strata == stratum
        if areas[rows].min() != areas[rows].max() or areas[rows].min() <= 0:
            raise InputError(
                f"{table.sheet.name}: every row of the stratum {stratum} must have the same "
                f"`{spec.stratum_area}`, above 0; give the whole stratum's area on each"
            )
        part = stream(own, stratum)
        pool = replicates(
            part, data[rows], strata[rows], None if clusters is None else clusters[rows]
        )
        # Each pool comes sorted, and strata must be paired at random.
        pools.append(pool[np.argsort(uniforms(part, keys_of(-1), np.arange(len(pool)))[:, 0])])
        means.append(np.nanmean(data[rows], axis=0))
        weights.append(areas[rows][0])
    size = min(map(len, pools))
    resampled = np.average([pool[:size] for pool in pools], axis=0, weights=weights)
    return resampled, np.average(means, axis=0, weights=weights)


def _bounds(spec: SourceSpec) -> tuple[float, float]:
    bounds = dict(spec.model_extra or {})
    lower, upper = bounds.pop("lower", -np.inf), bounds.pop("upper", np.inf)
    for key in bounds:
        raise InputError(f"a source with `data` takes no `{key}`; remove it")
    if not all(isinstance(bound, int | float) for bound in (lower, upper)):
        raise InputError("with `data`, `lower` and `upper` must be plain numbers")
    return lower, upper


def _truncated(pool: Array, lower: float, upper: float, variable: str) -> Array:
    kept: Array = pool[((pool >= lower) & (pool <= upper)).all(axis=1)]
    if not len(kept):
        raise InputError("no value of the data lies between `lower` and `upper`; widen them")
    if len(kept) < len(pool) and pool.shape[1] > 1:
        warn(f"`lower` and `upper` of the source on {variable} bound every one of its columns")
    return kept
