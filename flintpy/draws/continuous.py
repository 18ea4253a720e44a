"""A standard shape moved, scaled and, if asked, truncated exactly."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from .base import LEAST_PROBABILITY, Array, Distribution, require_inside
from .shapes import Shape, normal_tails


@dataclass(frozen=True)
class Scaled(Distribution):
    """location + scale X, where X has a standard shape. A scale of 0 gives a constant."""

    shape: Shape
    location: Array
    scale: Array

    def quantile(self, u: Array) -> Array:
        return self.location + self.scale * self.shape.quantile(u)

    def from_normal(self, z: Array) -> Array:
        return self.location + self.scale * self.shape.from_normal(z)

    def mean(self) -> Array:
        return self.location + self.scale * self.shape.mean()

    def sd(self) -> Array:
        return self.scale * self.shape.sd()

    def truncated(self, lower: Array, upper: Array) -> Distribution:
        """The distribution given that lower <= value <= upper."""
        constant = self.scale == 0
        scale = np.where(constant, 1, self.scale)
        low, high = (lower - self.location) / scale, (upper - self.location) / scale
        least, most = self.shape.support
        point = (lower == upper) & (low >= least) & (low <= most) & np.isfinite(low)
        fixed = constant | point
        below, above_low = self.shape.tails(np.where(fixed, least, np.clip(low, least, most)))
        below_high, above = self.shape.tails(np.where(fixed, most, np.clip(high, least, most)))
        inside = np.where(below < 0.5, below_high - below, above_low - above)
        possible = np.where(constant, (low <= 0) & (high >= 0), inside > LEAST_PROBABILITY)
        require_inside(possible, lower, upper)
        return Truncated(self, lower, upper, below, inside, above)


@dataclass(frozen=True)
class Truncated(Distribution):
    """Q(u) = F⁻¹(F(lower) + u (F(upper) - F(lower))), worked from the nearer tail."""

    whole: Scaled
    lower: Array
    upper: Array
    below: Array  # the whole distribution's probabilities below, inside and above the range
    inside: Array
    above: Array

    def quantile(self, u: Array) -> Array:
        return self._value(u, 1 - u)

    def from_normal(self, z: Array) -> Array:
        return self._value(*normal_tails(z))

    def mean(self) -> Array:
        self._require_moment(1)
        return self._moments[0]

    def sd(self) -> Array:
        self._require_moment(2)
        return self._moments[1]

    def _value(self, p: Array, q: Array) -> Array:
        x = self.whole.shape.inverse(self.below + p * self.inside, self.above + q * self.inside)
        # Only rounding can pass a bound, but a module would refuse even -1e-17.
        return np.clip(self.whole.location + self.whole.scale * x, self.lower, self.upper)

    def _require_moment(self, order: int) -> None:
        unbounded = np.isinf(self.lower) | np.isinf(self.upper)
        self.whole.shape.require_moment(order, unbounded & (self.whole.scale > 0))

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The mean and SD as integrals of Q(u), by tanh-sinh quadrature.

        Closed forms subtract nearly equal numbers when the range is narrow or far out.
        """
        t = np.arange(-64, 65) / 16
        nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))  # within 1e-37 of each end
        weights = np.cosh(t) * nodes * nodes[::-1]
        weights /= weights.sum()
        edges = [np.array(0.0), np.array(1.0)]
        if (corner := self.whole.shape.corner()) is not None:
            edges.insert(1, np.clip((corner - self.below) / self.inside, 0, 1))
        median = self.quantile(np.array(0.5))
        first, second = np.zeros_like(median), np.zeros_like(median)
        for start, end in pairwise(edges):
            width = end - start
            for p, q, weight in zip(nodes, nodes[::-1], weights, strict=True):
                gap = self._value(start + width * p, 1 - end + width * q) - median
                first += weight * width * gap
                second += weight * width * gap**2
        return median + first, np.sqrt(second - first**2)
