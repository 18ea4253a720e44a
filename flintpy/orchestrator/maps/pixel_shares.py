"""What a pixel is made of: one land unit, or shares of several where a layer divides it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Array, Index, Mask, group, ranges
from flintpy.compiler.program import Program
from flintpy.engine.batching import arranged
from flintpy.expressions.scope import Scope
from flintpy.land.chunks import ChunkLand
from flintpy.land.survey import changed_input
from flintpy.land.units import Units, signature, take_keys

_PIECE = np.dtype([("unit", np.intp), ("share", np.float64)])


@dataclass(frozen=True, eq=False)
class PixelShares:
    """Distinct mixtures of units. Mixture b has the pieces from `starts[b]` to `starts[b + 1]`."""

    units: Units
    starts: Index
    unit: Index
    share: Array

    def __len__(self) -> int:
        return len(self.starts) - 1

    def part(self, mixtures: range | Index) -> PixelShares:
        """With only the units that it needs."""
        firsts, counts = self.starts[mixtures], self.starts[1:][mixtures] - self.starts[mixtures]
        starts = np.append(0, np.cumsum(counts))
        pieces = ranges(firsts, counts)
        needed, unit = np.unique(self.unit[pieces], return_inverse=True)
        return PixelShares(_bare(self.units, needed), starts, unit, self.share[pieces])

    def in_order(self, program: Program) -> Index:
        """The mixtures, with those side by side that the same events act on."""
        place = arranged(program, self.units)[1]
        return np.argsort(place[self.unit[self.starts[:-1]]], kind="stable")


def _bare(units: Units, kept: Index) -> Units:
    """Some units without their domains and areas, which a figure per hectare does not need."""
    ones = np.ones(len(kept))
    return Units(
        take_keys(units.keys, kept), units.pixel[kept], np.arange(len(kept)), ones, ones, ones
    )


def shares_of(land: ChunkLand, kept: Mask) -> tuple[PixelShares, Index, Index]:
    """The mixtures of some of a chunk's pieces, the pixels that have any, and each one's own."""
    pixel, unit, share = land.pixel[kept], land.unit[kept], land.share[kept]
    firsts = np.flatnonzero(np.diff(pixel, prepend=-1))
    counts = np.diff(firsts, append=len(pixel))

    def columns() -> Iterator[Array | Index]:
        yield from (counts, unit[firsts], share[firsts])
        for turn in range(1, counts.max()):
            piece = firsts + np.minimum(turn, counts - 1)
            yield from (unit[piece], share[piece])

    of_pixel, examples = group(columns(), len(firsts))
    every = PixelShares(land.units, np.append(firsts, len(pixel)), unit, share)
    return every.part(examples), pixel[firsts], of_pixel


class Catalogue:
    """Numbers the mixtures of all chunks alike, so that each is simulated once."""

    def __init__(self, program: Program, units: Units) -> None:
        """`units` are those of all the land."""
        self.program, self.units = program, _bare(units, np.arange(len(units)))
        self.numbers: dict[bytes, int] = {}
        rows = self._rows(units)
        self._order = np.argsort(rows)
        self._sorted = rows[self._order]

    def add(self, mixtures: PixelShares) -> Index:
        unit = self._find(mixtures.units)[mixtures.unit]
        return self._numbered(_pieces(unit, mixtures.share), mixtures.starts)

    def mixtures(self) -> PixelShares:
        stored = self.pack()
        return PixelShares(self.units, stored["starts"], stored["unit"], stored["share"])

    def pack(self) -> dict[str, NDArray[Any]]:
        pieces = np.frombuffer(b"".join(self.numbers), _PIECE)
        starts = np.cumsum([0, *map(len, self.numbers)]) // _PIECE.itemsize
        return {"starts": starts, "unit": pieces["unit"], "share": pieces["share"]}

    def unpack(self, stored: Mapping[str, NDArray[Any]]) -> None:
        self._numbered(_pieces(stored["unit"], stored["share"]), stored["starts"])

    def _numbered(self, pieces: bytes, starts: Index) -> Index:
        numbers = self.numbers
        edges: Sequence[int] = (starts * _PIECE.itemsize).tolist()
        return np.array([numbers.setdefault(pieces[a:b], len(numbers)) for a, b in pairwise(edges)])

    def _find(self, units: Units) -> Index:
        rows = self._rows(units)
        found = np.minimum(np.searchsorted(self._sorted, rows), len(self._sorted) - 1)
        if (self._sorted[found] != rows).any():
            raise changed_input(self.program)
        return self._order[found]

    def _rows(self, units: Units) -> NDArray[np.void]:
        """Each unit's signature as one value, with one spelling of 0 and one of NaN."""
        with np.errstate(all="ignore"):
            columns = [np.zeros(len(units)), *signature(self.program, Scope(units.keys))]
        table = np.column_stack(np.broadcast_arrays(*columns)) + 0.0
        table[np.isnan(table)] = np.nan
        return np.ascontiguousarray(table).view(f"V{table[0].nbytes}").ravel()


def _pieces(unit: Index, share: Array) -> bytes:
    pieces = np.empty(len(unit), _PIECE)
    pieces["unit"], pieces["share"] = unit, share
    return pieces.tobytes()
