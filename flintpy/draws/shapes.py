"""Continuous distributions in standard form, before they are moved, scaled or truncated."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .base import Array, Mask, require


def _special() -> Any:
    """scipy.special, which is too slow to import at start-up."""
    import scipy.special

    return scipy.special


class Shape(ABC):
    """A standard form.

    Probabilities travel in pairs, `p` below a value and `q` above it, because 1 - p has no
    digits left far into the upper tail.
    """

    support: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    @abstractmethod
    def tails(self, x: Array) -> tuple[Array, Array]:
        """The probabilities below and above `x`, which is within the support."""

    @abstractmethod
    def inverse(self, p: Array, q: Array) -> Array:
        """The value with probability `p` below it and `q` above it."""

    @abstractmethod
    def mean(self) -> Array: ...

    @abstractmethod
    def sd(self) -> Array: ...

    def quantile(self, u: Array) -> Array:
        return self.inverse(u, 1 - u)

    def from_normal(self, z: Array) -> Array:
        return self.inverse(*normal_tails(z))

    def corner(self) -> Array | None:
        """The cumulative probability at which the density has a corner, if it has one."""
        return None

    def require_moment(self, order: int, unbounded: Mask | bool = True) -> None:  # noqa: B027
        """Refuse a moment that is infinite where a tail is left `unbounded`."""


def normal_tails(z: Array) -> tuple[Array, Array]:
    """The standard normal's probabilities below and above `z`."""
    small = _special().ndtr(-np.abs(z))
    return np.where(z < 0, small, 1 - small), np.where(z < 0, 1 - small, small)


def _by_tail(
    from_below: Callable[..., Array], from_above: Callable[..., Array], *arguments: Array
) -> Array:
    """Invert each probability once, from its nearer end. The last two arguments are p and q."""
    *parameters, p, q = np.broadcast_arrays(*arguments)
    x = np.empty(p.shape)
    high = q < 1e-3  # the inverses from above are the slower ones, and only gain digits here
    for inverse, tail, here in ((from_below, p, ~high), (from_above, q, high)):
        x[here] = inverse(*(parameter[here] for parameter in parameters), tail[here])
    return x


class Normal(Shape):
    """Mean 0 and standard deviation 1."""

    def tails(self, x: Array) -> tuple[Array, Array]:
        return normal_tails(x)

    def inverse(self, p: Array, q: Array) -> Array:
        return np.asarray(np.copysign(_special().ndtri(np.minimum(p, q)), p - q))

    def quantile(self, u: Array) -> Array:
        return np.asarray(_special().ndtri(u))

    def from_normal(self, z: Array) -> Array:
        return z

    def mean(self) -> Array:
        return np.array(0.0)

    def sd(self) -> Array:
        return np.array(1.0)


@dataclass(frozen=True)
class Lognormal(Shape):
    """exp(sigma Z) for a standard normal Z."""

    sigma: Array
    support = (0, np.inf)

    def tails(self, x: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            return normal_tails(np.log(x) / self.sigma)

    def inverse(self, p: Array, q: Array) -> Array:
        return self.from_normal(Normal().inverse(p, q))

    def quantile(self, u: Array) -> Array:
        return self.from_normal(Normal().quantile(u))

    def from_normal(self, z: Array) -> Array:
        return np.exp(self.sigma * z)

    def mean(self) -> Array:
        return np.exp(self.sigma**2 / 2)

    def sd(self) -> Array:
        return self.mean() * np.sqrt(np.expm1(self.sigma**2))


class Uniform(Shape):
    """Flat between 0 and 1."""

    support = (0, 1)

    def tails(self, x: Array) -> tuple[Array, Array]:
        return x, 1 - x

    def inverse(self, p: Array, q: Array) -> Array:
        return p

    def mean(self) -> Array:
        return np.array(0.5)

    def sd(self) -> Array:
        return np.array(12**-0.5)


@dataclass(frozen=True)
class Triangular(Shape):
    """F(x) = x² / peak from 0 to the peak, and 1 - (1 - x)² / (1 - peak) from there to 1."""

    peak: Array
    support = (0, 1)

    def tails(self, x: Array) -> tuple[Array, Array]:
        left = (x < self.peak) | (self.peak == 1)
        outer = np.where(left, x, 1 - x) ** 2 / np.where(left, self.peak, 1 - self.peak)
        return np.where(left, outer, 1 - outer), np.where(left, 1 - outer, outer)

    def inverse(self, p: Array, q: Array) -> Array:
        return np.where(p <= self.peak, np.sqrt(p * self.peak), 1 - np.sqrt(q * (1 - self.peak)))

    def corner(self) -> Array:
        return self.peak

    def mean(self) -> Array:
        return (1 + self.peak) / 3

    def sd(self) -> Array:
        return np.sqrt((1 - self.peak + self.peak**2) / 18)


@dataclass(frozen=True)
class Beta(Shape):
    """Density proportional to x^(alpha - 1) (1 - x)^(beta - 1)."""

    alpha: Array
    beta: Array
    support = (0, 1)

    def tails(self, x: Array) -> tuple[Array, Array]:
        arguments = self.alpha, self.beta, x
        return _special().betainc(*arguments), _special().betaincc(*arguments)

    def inverse(self, p: Array, q: Array) -> Array:
        return _by_tail(_special().betaincinv, _special().betainccinv, self.alpha, self.beta, p, q)

    def mean(self) -> Array:
        return self.alpha / (self.alpha + self.beta)

    def sd(self) -> Array:
        both = self.alpha + self.beta
        return np.sqrt(self.alpha * self.beta / (both + 1)) / both


@dataclass(frozen=True)
class Gamma(Shape):
    """Density proportional to x^(shape - 1) exp(-x)."""

    shape: Array
    support = (0, np.inf)

    def tails(self, x: Array) -> tuple[Array, Array]:
        return _special().gammainc(self.shape, x), _special().gammaincc(self.shape, x)

    def inverse(self, p: Array, q: Array) -> Array:
        return _by_tail(_special().gammaincinv, _special().gammainccinv, self.shape, p, q)

    def mean(self) -> Array:
        return self.shape

    def sd(self) -> Array:
        return np.sqrt(self.shape)


@dataclass(frozen=True)
class Weibull(Shape):
    """F(x) = 1 - exp(-x^shape)."""

    shape: Array
    support = (0, np.inf)

    def tails(self, x: Array) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            hazard = x**self.shape
        return -np.expm1(-hazard), np.exp(-hazard)

    def inverse(self, p: Array, q: Array) -> Array:
        nearer = np.minimum(p, q)
        with np.errstate(divide="ignore"):
            hazard = -np.where(p < q, np.log1p(-nearer), np.log(nearer))
        return np.asarray(hazard ** (1 / self.shape))

    def mean(self) -> Array:
        return np.asarray(_special().gamma(1 + 1 / self.shape))

    def sd(self) -> Array:
        first, second = (_special().gammaln(1 + order / self.shape) for order in (1, 2))
        return np.asarray(self.mean() * np.sqrt(np.expm1(second - 2 * first)))


@dataclass(frozen=True)
class StudentT(Shape):
    """Student's t with `df` degrees of freedom."""

    df: Array

    def tails(self, x: Array) -> tuple[Array, Array]:
        return _special().stdtr(self.df, x), _special().stdtr(self.df, -x)

    def inverse(self, p: Array, q: Array) -> Array:
        return np.asarray(np.copysign(_special().stdtrit(self.df, np.minimum(p, q)), p - q))

    def mean(self) -> Array:
        self.require_moment(1)
        return np.zeros_like(self.df)

    def sd(self) -> Array:
        self.require_moment(2)
        return np.sqrt(self.df / (self.df - 2))

    def require_moment(self, order: int, unbounded: Mask | bool = True) -> None:
        moment = "mean" if order == 1 else "standard deviation"
        require(
            (self.df > order) | np.logical_not(unbounded),
            f"a student_t with `df` {{}} has no finite {moment}; "
            f"give a `df` above {order}, or both `lower` and `upper`",
            self.df,
        )
