"""The errors that each tree has for itself."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError
from flintpy.provider import Context, Random, Sheet

from .census import Census

_QUANTILES = 1 << 16


@cache
def _normal_table() -> Array:
    from scipy.special import ndtri

    z: Array = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return z / float(z.std())


def normals(u: Array) -> Array:
    """From a table of quantiles, which is several times as fast, and as good in a sum of trees."""
    return _normal_table().take((u * _QUANTILES).astype(np.intp), mode="clip")


def shared_normals(random: Random, count: int) -> Array:
    """As (iteration, count), for an error that all trees share."""
    from scipy.special import ndtri

    return np.asarray(ndtri(random.uniform(np.arange(count))))


def lognormal(z: Array, sd: Array | float) -> Array:
    """A factor whose mean is 1."""
    return np.exp(sd * z - np.square(sd) / 2)


def stated_sd(
    text: str | float, key: str, context: Context, trees: Sheet, **inputs: Array
) -> Array:
    sd = context.formula(text, trees, list(inputs))(**inputs)
    for row in np.flatnonzero(~(np.isfinite(sd) & (sd >= 0)))[:1]:
        raise InputError(f"{trees.place(row)}: `{key}` is {sd[row]:g}; it must be 0 or more")
    return sd


@dataclass(frozen=True, eq=False)
class Scatter:
    """A truncated normal for each tree, with nothing piled up at the ends."""

    centre: Array
    sd: Array
    low: float
    high: float

    @cached_property
    def _range(self) -> tuple[Array, Array, Array]:
        from scipy.special import ndtr

        low, high = np.minimum(self.low, self.centre / 2), np.maximum(self.high, self.centre)
        sd = np.where(self.sd > 0, self.sd, 1.0)
        first, last = ndtr((low - self.centre) / sd), ndtr((high - self.centre) / sd)
        return first, last - first, low

    def at(self, u: Array, trees: slice | Index) -> Array:
        first, span, low = self._range
        values = normals(u * span[trees] + first[trees])
        values *= self.sd[trees]
        values += self.centre[trees]
        return np.maximum(values, low[trees], out=values)


@dataclass(frozen=True, eq=False)
class Diameters:
    """By Chave et al. (2004), as BIOMASS has it, 5% of the readings are blunders."""

    usual: Scatter
    blunders: Scatter | None = None
    SHARE = 0.05

    @classmethod
    def chosen(cls, text: str | float, context: Context, census: Census) -> Self:
        cm = census.diameter
        if text != "chave_2004":
            sd = stated_sd(text, "diameter_sd", context, census.trees, diameter=cm)
            return cls(Scatter(cm, sd, 0.1, np.inf))
        both = 0.0904 + 0.0062 * cm, np.full(len(cm), 4.64)
        return cls(*(Scatter(cm, sd, 0.1, np.inf) for sd in both))

    @property
    def sd(self) -> Array:
        if not self.blunders:
            return self.usual.sd
        return np.sqrt((1 - self.SHARE) * self.usual.sd**2 + self.SHARE * self.blunders.sd**2)

    def at(self, u: Array, trees: slice) -> Array:
        if not self.blunders:
            return self.usual.at(u, trees)
        values = self.usual.at(u / (1 - self.SHARE), trees)
        wrong = np.flatnonzero(u > 1 - self.SHARE)
        again = (1 - u.ravel()[wrong]) / self.SHARE
        values.ravel()[wrong] = self.blunders.at(again, trees.start + wrong % u.shape[1])
        return values
