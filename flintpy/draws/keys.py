"""Random numbers that are a hash of a stream, a key and an iteration, and of nothing else.

There is no generator state, so chunks, workers and other sources cannot change a draw. Users'
published figures depend on every constant here: none may ever change.
"""

import hashlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .base import Array, Index

Keys = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_NAN = np.uint64(0x7FF8000000000000)
_EXPONENT_OF_ONE = np.uint64(0x3FF0000000000000)


def stream(seed: int, name: str) -> int:
    """The 64-bit number of the random stream that a seed gives to a name."""
    text = f"{int(seed)}:{name}".encode("utf-8", "surrogatepass")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")


def keys_of(*columns: ArrayLike) -> Keys:
    """A key for each element of the broadcast columns. Equal numbers agree whatever their type."""
    keys = np.zeros(1, np.uint64)
    for column in columns:
        keys = _mix(_mix(keys + _GOLDEN) ^ _words(np.atleast_1d(column)))
    return keys


def uniforms(stream: int, keys: Keys, iterations: Index) -> Array:
    """Independent uniform numbers strictly between 0 and 1, as (iteration, key)."""
    # Each side is scrambled before they meet, so that consecutive counts leave no pattern.
    by_key = _mix(keys ^ np.uint64(stream))
    by_iteration = _mix(np.asarray(iterations).astype(np.uint64) * _GOLDEN + np.uint64(stream))
    return as_uniform(_mix(by_iteration[:, None] + _mix(by_key)))


def as_uniform(bits: Keys) -> Array:
    """Words as numbers strictly between 0 and 1, in place."""
    # The top 52 bits, k, make the double 1 + k / 2**52, and from it (k + 1/2) / 2**52 exactly.
    bits >>= np.uint64(12)
    bits |= _EXPONENT_OF_ONE
    u = bits.view(np.float64)
    u -= 1 - 2.0**-53
    return u


def normals(stream: int, keys: Keys, iterations: Index) -> Array:
    """The standard normal numbers at the quantiles that `uniforms` gives, as (iteration, key)."""
    from scipy.special import ndtri

    u = uniforms(stream, keys, iterations)
    ndtri(u, out=u)
    return u


def _mix(x: Keys) -> Keys:
    """Scramble `x` in place with SplitMix64's finaliser, which maps words one to one."""
    x ^= x >> np.uint64(30)
    x *= np.uint64(0xBF58476D1CE4E5B9)
    x ^= x >> np.uint64(27)
    x *= np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    return x


def _words(column: NDArray[np.generic]) -> Keys:
    """A whole number as itself, and any other number as its scrambled bits."""
    if column.dtype.kind in "biu":
        return column.astype(np.uint64)
    x = column.astype(np.float64, casting="same_kind")
    whole = (x == np.floor(x)) & (x >= -(2.0**63)) & (x < 2.0**63)
    words = np.where(whole, x, 0).astype(np.int64).view(np.uint64)
    if whole.all():
        return words
    return np.where(whole, words, _mix(np.where(np.isnan(x), _NAN, x.view(np.uint64))))
