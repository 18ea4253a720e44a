"""Scrambled Sobol' points, each a function of a stream, a key and an iteration alone.

Iteration i is point i // SCRAMBLES of the scramble i % SCRAMBLES. The scrambles are independent,
so their means show the error, and a longer run begins with a shorter one. Users' published figures
depend on every constant here: none may ever change.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .base import Array, Index
from .keys import Keys, as_uniform, keys_of

SCRAMBLES = 4
MOST_DIMENSIONS = 256
"""Later ones are spread no better than at random."""

_BITS = 32
_ROUNDS = 4
_EVEN = np.uint64(0xBF58476D1CE4E5B8)
_MIRRORED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


@dataclass(frozen=True, eq=False)
class Dimensions:
    """Which dimension of the sequence each draw takes."""

    keys: Mapping[str, Keys]
    """For each source, in order of size. They take its dimensions in turn."""
    first: Mapping[str, int]
    count: int

    @classmethod
    def of(cls, wanted: Mapping[str, Keys]) -> "Dimensions":
        """The earliest dimensions are the best, and go to the sources with the fewest draws."""
        keys, first, count = {}, {}, 0
        for name in sorted(wanted, key=lambda name: (len(wanted[name]), name)):
            fits = count + len(wanted[name]) <= MOST_DIMENSIONS
            keys[name], first[name] = np.sort(wanted[name])[: None if fits else 0], count
            count += len(keys[name])
        return cls(keys, first, count)

    def uniforms(self, source: str, stream: int, keys: Keys, iterations: Index) -> Array:
        """Strictly between 0 and 1, as (iteration, key).

        A key with no dimension is spread evenly on its own, in an order of its own.
        """
        numbers, scramble = np.divmod(iterations.astype(np.uint64), np.uint64(SCRAMBLES))
        seeds = keys_of(np.uint64(stream), np.arange(SCRAMBLES)[:, None], keys)
        known = np.isin(keys, self.keys[source])
        points = np.zeros((len(numbers), len(keys)), np.uint64)
        if known.any():
            columns = self.first[source] + np.searchsorted(self.keys[source], keys[known])
            length = max(int(numbers.max()).bit_length(), 12)
            for bit, direction in enumerate(_directions(self.count, length)[:, columns]):
                points[:, known] ^= (numbers[:, None] >> np.uint64(bit) & np.uint64(1)) * direction
        if not known.all():
            order = _scrambled(_mirrored(numbers)[:, None], ~seeds[:, ~known], scramble)
            points[:, ~known] = _mirrored(order)
        return as_uniform(_mirrored(_scrambled(points, seeds, scramble)))


@lru_cache(maxsize=4)
def _directions(dimensions: int, length: int) -> Keys:
    """Mirrored, as (bit of the point's number, dimension).

    SciPy gives the points in Gray's order, so those on each side of 2 ** bit differ by just this.
    """
    from scipy.stats.qmc import Sobol

    sequence = Sobol(dimensions, scramble=False, bits=_BITS)
    first = sequence.random(4)
    pairs = [first[:2], first[1:3]]
    for bit in range(2, length):
        pairs.append(sequence.reset().fast_forward(2**bit - 1).random(2))
    words = (np.array(pairs) * 2.0**_BITS).astype(np.uint64)
    return _mirrored((words[:, 0] ^ words[:, 1]) << np.uint64(64 - _BITS))


def _scrambled(words: Keys, seeds: Keys, scramble: Keys) -> Keys:
    """Owen's nested scramble of mirrored digits: each is flipped by a hash of those before it.

    Sums and products carry only upwards, so they are such a hash, as in Laine and Karras's method.
    `seeds` are (scramble, key), and `scramble` says which each row takes.
    """
    for terms, factors in keys_of(np.arange(2 * _ROUNDS).reshape(-1, 2, 1, 1), seeds):
        words = (words + terms[scramble]) * (factors[scramble] | np.uint64(1))
        words ^= words * _EVEN
    return words


def _mirrored(words: Keys) -> Keys:
    """With their bits in the opposite order."""
    mirrored: Keys = _MIRRORED[np.ascontiguousarray(words).view(np.uint8)].view(np.uint64)
    return mirrored.byteswap()
