"""What every distribution offers, and the error for parameters that describe none."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

# Below this, a range's probability times a uniform number could underflow.
LEAST_PROBABILITY = 1e-280


class DrawError(ValueError):
    """Nothing can be drawn as asked. The text has the fact and the fix, but not the place."""


class Distribution(ABC):
    """One distribution for each element of its parameters, which broadcast with the draws."""

    @abstractmethod
    def quantile(self, u: Array) -> Array:
        """The value at cumulative probability `u`, which is strictly between 0 and 1."""

    def from_normal(self, z: Array) -> Array:
        """The value whose cumulative probability is that of the standard normal number `z`."""
        from scipy.special import ndtr

        return self.quantile(np.clip(ndtr(z), np.finfo(float).tiny, 1 - 2.0**-53))

    @abstractmethod
    def mean(self) -> Array:
        """The mean, after any truncation."""

    @abstractmethod
    def sd(self) -> Array:
        """The standard deviation, after any truncation."""


def require(holds: Mask, message: str, *values: Array) -> None:
    """Raise `message` unless `holds` everywhere. Each {} shows a value at the first fault."""
    if not holds.all():
        holds, *shown = np.broadcast_arrays(holds, *values)
        first = int(np.argmin(holds))
        raise DrawError(message.format(*(f"{value.flat[first]:.10g}" for value in shown)))


def require_inside(holds: Mask, lower: Array, upper: Array) -> None:
    """Refuse a truncation that leaves nothing to draw."""
    require(
        holds,
        "the distribution has no values between `lower` ({}) and `upper` ({}); "
        "widen that range, or check the other parameters and their units",
        lower,
        upper,
    )
