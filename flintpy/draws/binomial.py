"""The binomial distribution, as a count or as that count's share of a total."""

from dataclasses import dataclass, replace

import numpy as np

from .base import LEAST_PROBABILITY, Array, Distribution, Mask, require_inside
from .shapes import Normal, normal_tails


@dataclass(frozen=True)
class Binomial(Distribution):
    """total X / n, where X counts the successes in n trials, given that first <= X <= last."""

    n: Array
    p: Array
    total: Array
    first: Array
    last: Array

    def quantile(self, u: Array) -> Array:
        return self._value(self._count(u, 1 - u))

    def from_normal(self, z: Array) -> Array:
        return self._value(self._count(*normal_tails(z)))

    def mean(self) -> Array:
        return self._value(self._factorial_moment(1))

    def sd(self) -> Array:
        mean = self._factorial_moment(1)
        cut = np.maximum(self._factorial_moment(2) + mean - mean**2, 0) * (self.first < self.last)
        whole = (self.first == 0) & (self.last == self.n)
        return self._value(np.sqrt(np.where(whole, self.n * self.p * (1 - self.p), cut)))

    def truncated(self, lower: Array, upper: Array) -> Distribution:
        """The distribution given that lower <= value <= upper."""
        zero = self.total == 0
        per_unit = self.n / np.where(zero, 1, self.total)
        # A bound that is a possible value, such as 0.07 of 100, stays inside despite rounding.
        first = np.where(zero, 0, np.maximum(np.ceil(lower * per_unit * (1 - 1e-14)), 0))
        last = np.where(zero, self.n, np.minimum(np.floor(upper * per_unit * (1 + 1e-14)), self.n))
        possible = _between(self.n, self.p, first, last) > LEAST_PROBABILITY
        require_inside(np.where(zero, (lower <= 0) & (upper >= 0), possible), lower, upper)
        return replace(self, first=first, last=last)

    def _value(self, count: Array) -> Array:
        return np.where(self.total == self.n, count, count * self.total / np.maximum(self.n, 1))

    def _factorial_moment(self, order: int) -> Array:
        """E[X] or E[X (X - 1)], from k P(k; n) = n p P(k - 1; n - 1)."""
        factor = self.n * self.p * ((self.n - 1) * self.p if order == 2 else 1)
        shifted = _between(self.n - order, self.p, self.first - order, self.last - order)
        return factor * shifted / _between(self.n, self.p, self.first, self.last)

    def _count(self, u: Array, rest: Array) -> Array:
        """The least count whose cumulative probability reaches `u`, with `rest` = 1 - u."""
        inside = _between(self.n, self.p, self.first, self.last)
        below = _at_most(self.first - 1, self.n, self.p) + u * inside
        above = _above(self.last, self.n, self.p) + rest * inside
        z = np.clip(Normal().inverse(below, above), -40, 40)
        spread = np.sqrt(self.n * self.p * (1 - self.p))
        guess = np.round(self.n * self.p + spread * z + (1 - 2 * self.p) * (z**2 - 1) / 6)
        arrays = np.broadcast_arrays(self.n, self.p, below, above, guess, self.first, self.last)
        n, p, below, above, guess, low, high = (array.flatten() for array in arrays)
        # The Cornish-Fisher guess and its neighbour settle most draws; bisection does the rest.
        tries = 0
        while (todo := np.flatnonzero(low < high)).size:
            k = guess[todo] if tries < 3 else (low[todo] + high[todo]) // 2
            k = np.clip(k, low[todo], high[todo] - 1)
            reached = _reaches(k, n[todo], p[todo], below[todo], above[todo])
            high[todo[reached]] = k[reached]
            low[todo[~reached]] = k[~reached] + 1
            tries += 1
        return np.asarray(low.reshape(arrays[0].shape))


def _reaches(k: Array, n: Array, p: Array, below: Array, above: Array) -> Mask:
    """Whether P(X <= k) >= below, judged in the nearer tail, for 0 <= k < n."""
    from scipy.special import betainc

    low = below <= above
    tail = betainc(
        np.where(low, n - k, k + 1), np.where(low, k + 1, n - k), np.where(low, 1 - p, p)
    )
    return np.asarray(np.where(low, tail >= below, tail <= above))


def _above(k: Array, n: Array, p: Array) -> Array:
    """P(X > k)."""
    from scipy.special import betainc

    within = (k >= 0) & (k < n)
    return np.where(
        within, betainc(np.where(within, k + 1, 1), np.where(within, n - k, 1), p), k < 0
    )


def _at_most(k: Array, n: Array, p: Array) -> Array:
    """P(X <= k), which is the chance of more than n - k - 1 failures."""
    return _above(n - k - 1, n, 1 - p)


def _between(n: Array, p: Array, first: Array, last: Array) -> Array:
    """P(first <= X <= last)."""
    below = _at_most(first - 1, n, p)
    from_above = _above(first - 1, n, p) - _above(last, n, p)
    return np.where(below < 0.5, _at_most(last, n, p) - below, from_above)
