"""The array types of the whole package, and exact grouping: nothing is binned or hashed."""

from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

__all__ = ["Array", "Index", "Mask", "StandIn", "group", "ranges", "somewhere", "sums"]

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

_TABLE_SIZE = 1 << 22
"""Up to this many possible codes, a table of flags is quicker than a sort."""


class Entries(NamedTuple):
    """What each unit weighs in each group that it has a part in, in the order of the units."""

    unit: Index
    group: Index
    weight: Array
    groups: int


class StandIn:
    """Takes an array's place while the compiled back end records what is done with it."""

    __slots__ = ()

    @property
    def waits(self) -> bool:
        """Whether its values are yet to be computed, so that a look at them is dear."""
        return False

    def summed(self, entries: Entries) -> Array | None:
        """An array of (group, iteration) that is filled once its weighted sums are known."""
        return None


def waits(values: object) -> bool:
    return isinstance(values, StandIn) and values.waits


def somewhere(mask: Mask) -> bool:
    """False only if the mask holds nowhere."""
    return waits(mask) or bool(mask.any())


class Groups(NamedTuple):
    of_row: Index
    first_rows: Index


def group(columns: Iterable[NDArray[Any]], rows: int) -> Groups:
    """Number the distinct rows, in the order of their values. NaN equals NaN."""
    code, size = np.zeros(rows, np.intp), 1
    known: Groups | None = None
    for column in columns if rows > 1 else ():
        if column.size == 1:
            continue
        whole = _as_small_integers(column)
        if whole is None or size * whole[1] > _TABLE_SIZE:
            known = known or _compact(code, size)
            code, size = known.of_row, len(known.first_rows)
            if size == rows:
                return known
            if np.array_equal(column[known.first_rows][code], column, equal_nan=True):
                continue
            if 2 * size > rows:
                known = _refined(known, column)
                code, size = known.of_row, len(known.first_rows)
                continue
        values, count = whole or _ranks(column)
        if count > 1:
            code, size, known = code * count + values, size * count, None
    return known or _compact(code, size)


def sums(of_row: Index, amounts: Array) -> Array:
    """The sum of each group's amounts."""
    return np.asarray(np.bincount(of_row, amounts), np.float64)


def ranges(starts: Index | int, counts: Index) -> Index:
    """The ranges that begin at `starts`, one after another."""
    shifts: Index = np.repeat(starts - (np.cumsum(counts) - counts), counts)
    return shifts + np.arange(len(shifts))


def cut(whole: range, most: int) -> list[range]:
    """The fewest nearly equal parts of at most this length."""
    parts = -(-len(whole) // max(most, 1))
    edges = [len(whole) * part // parts for part in range(parts + 1)] if parts else []
    return [whole[start:stop] for start, stop in pairwise(edges)]


@cache
def keep_freed_memory() -> None:
    """Once it has freed a large block, glibc stops handing each array back to the system."""
    np.empty(3_000_000)


def _as_small_integers(column: NDArray[Any]) -> tuple[Index, int] | None:
    low, high = float(np.fmin.reduce(column)), float(np.fmax.reduce(column))
    if not (high - low < _TABLE_SIZE and abs(low) < 2.0**52 and low.is_integer()):
        return None
    filled = np.fmin(column, high + 1) if column.dtype.kind == "f" else column
    whole = filled.astype(np.intp)
    if not (whole == filled).all():
        return None
    whole -= int(low)
    return whole, int(whole.max()) + 1


def _refined(known: Groups, column: NDArray[Any]) -> Groups:
    """Split by one more column. Most groups have one row, so only the others are sorted."""
    code = known.of_row
    tied = np.flatnonzero(np.bincount(code)[code] > 1)
    tied = tied[np.lexsort([_ranks(column[tied])[0], code[tied]])]
    values, own = column[tied], code[tied]
    differs = (values[1:] != values[:-1]) & (values[:-1] == values[:-1])  # NaNs come last
    splits = np.append(False, differs & (own[1:] == own[:-1]))
    added = np.bincount(own[splits], minlength=len(known.first_rows))
    refined = code + (np.cumsum(added) - added)[code]
    refined[tied] = own + np.cumsum(splits)
    return Groups(refined, _first_rows(refined, len(added) + int(splits.sum())))


def _ranks(column: NDArray[Any]) -> tuple[Index, int]:
    values, ranks = np.unique(column, return_inverse=True)
    return ranks, len(values)


def _compact(code: Index, size: int) -> Groups:
    if size > min(_TABLE_SIZE, 16 * len(code)):
        code, size = _ranks(code)
    else:
        present = np.zeros(size, bool)
        present[code] = True
        codes = np.flatnonzero(present)
        renumbered = np.empty(size, np.intp)
        renumbered[codes] = np.arange(len(codes))
        code, size = renumbered[code], len(codes)
    return Groups(code, _first_rows(code, size))


def _first_rows(code: Index, size: int) -> Index:
    first_rows = np.full(size, len(code), np.intp)
    np.minimum.at(first_rows, code, np.arange(len(code)))
    return first_rows
