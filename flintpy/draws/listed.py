"""Distributions given by a list: rows of data, weighted values, and ranges between quantiles."""

import numpy as np

from .base import Array, Distribution, DrawError, Index, require, require_inside


class Rows(Distribution):
    """Picks a row, unsorted, so that columns which are given the same `u` take the same row."""

    def __init__(self, values: Array, weights: Array | None = None) -> None:
        self._values = np.asarray(values, np.float64)
        if not len(self._values):
            raise DrawError("there are no rows to draw from; give at least one")
        self._weights = None
        if weights is not None:
            self._weights = np.asarray(weights, np.float64)
            check_weights(self._weights, len(self._values))
            self._cumulative = _cumulative(self._weights)

    def quantile(self, u: Array) -> Array:
        if self._weights is not None:
            return self._values[np.searchsorted(self._cumulative, u)]
        rows = np.ceil(u * len(self._values)).astype(np.intp) - 1
        return self._values[np.maximum(rows, 0)]

    def mean(self) -> Array:
        return np.asarray(np.average(self._values, weights=self._weights))

    def sd(self) -> Array:
        squares = (self._values - self.mean()) ** 2
        return np.asarray(np.sqrt(np.average(squares, weights=self._weights)))


class Pieces(Distribution):
    """Flat pieces in rising order, each with a weight. A piece of no width is a single value.

    The last axis runs over the pieces, and the others broadcast with the draws.
    """

    def __init__(self, starts: Array, ends: Array, weights: Array) -> None:
        self._starts, self._ends, weights = np.broadcast_arrays(starts, ends, weights)
        self._shares = weights / weights.sum(axis=-1, keepdims=True)
        self._cumulative = _cumulative(weights)

    def quantile(self, u: Array) -> Array:
        piece = self._find(u)
        start, end = self._starts.take(piece), self._ends.take(piece)
        to_go = (self._cumulative.take(piece) - u) / self._shares.take(piece)
        return np.asarray(np.maximum(end - to_go * (end - start), start))

    def mean(self) -> Array:
        return np.asarray((self._shares * (self._starts + self._ends) / 2).sum(axis=-1))

    def sd(self) -> Array:
        between = ((self._starts + self._ends) / 2 - self.mean()[..., None]) ** 2
        within = (self._ends - self._starts) ** 2 / 12
        return np.asarray(np.sqrt((self._shares * (between + within)).sum(axis=-1)))

    def truncated(self, lower: Array, upper: Array) -> Distribution:
        """The distribution given that lower <= value <= upper."""
        starts = np.maximum(self._starts, lower[..., None])
        ends = np.minimum(self._ends, upper[..., None])
        width = self._ends - self._starts
        flat = np.maximum(ends - starts, 0) / np.where(width > 0, width, 1)
        weights = self._shares * np.where(width > 0, flat, starts <= ends)
        point = (lower == upper)[..., None] & (width > 0) & (starts == ends)
        weights = np.where(point, self._shares, weights)
        require_inside(weights.sum(axis=-1) > 0, lower, upper)
        return Pieces(starts, ends, weights)

    def _find(self, u: Array) -> Index:
        """The flat index of the first piece whose cumulative probability reaches `u`."""
        *outer, count = self._cumulative.shape
        first = np.arange(0, self._cumulative.size, count).reshape(outer)
        if first.size == 1:
            return first + np.searchsorted(self._cumulative.ravel(), u)
        piece = first + np.zeros(np.shape(u), np.intp)
        while count > 1:  # a binary search of every element's own list at once
            half = count // 2
            piece += half * (self._cumulative.take(piece + half - 1) < u)
            count -= half
        return piece


def check_weights(weights: Array, count: int) -> None:
    """Refuse weights (the last axis) that are not relative frequencies of `count` values."""
    if weights.shape[-1] != count:
        raise DrawError(
            f"there are {count} `values` but {weights.shape[-1]} `weights`; "
            "give one weight for each value"
        )
    valid = np.isfinite(weights) & (weights >= 0)
    require(valid, "one of the `weights` is {}; each must be a number of 0 or more", weights)
    require(weights.sum(axis=-1) > 0, "all the `weights` are 0; give at least one above 0")


def _cumulative(weights: Array) -> Array:
    """Cumulative probabilities that end at exactly 1."""
    sums = np.cumsum(weights, axis=-1)
    return sums / sums[..., -1:]
