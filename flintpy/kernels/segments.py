"""Cut a tape into segments, tell which are alike, and give the values between them their slots.

An operation has three operands. One of 0 or more is the result of that earlier operation. Of the
others, -1 is none, the next few are `CONSTANTS`, and the rest are leaves.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.kernels.leaves import CONSTANTS, TILE, Kind, address_of, aligned
from flintpy.kernels.operations import CODES

NONE = -1
FIRST_LEAF = NONE - 1 - len(CONSTANTS)
_SLOT_WORDS = TILE + 8
"""A line more than a tile needs, so that slots fall in different sets of the cache."""

_SHORTEST, _LONGEST = 120, 480
_PATTERN = 24
"""The number of operations by which a place in a loop is recognised."""


class Segment(NamedTuple):
    structure: bytes
    """Rows of `operation, stored, operand, operand, operand`, and so all that its code depends on.

    Operands count from the segment's start. Below `FIRST_LEAF` one holds an argument's position
    and kind. `stored` is the position of the argument that says where the result goes, or -1.
    """
    arguments: Index
    start: int


def argument_of(operand: int) -> tuple[int, int]:
    """Its position and its `Kind`."""
    return divmod(FIRST_LEAF - operand, 128)


def segments(
    tape: Index, cuts: Sequence[int], kinds: Index, words: Index
) -> tuple[list[Segment], Array]:
    """And the memory of their slots.

    The tape is rows of `operation, operand, operand, operand`. Each leaf has a kind and a word.
    """
    count, operands = len(tape), tape[:, 1:]
    edges = np.array([*_edges(tape[:, 0], cuts), count])
    of_row = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    start = edges[of_row][:, None]

    # What a segment takes from outside is an argument, numbered in the order of first use.
    rows, columns = np.nonzero((operands <= FIRST_LEAF) | ((operands >= 0) & (operands < start)))
    refs, lowest = operands[rows, columns], FIRST_LEAF - len(kinds)
    pairs = of_row[rows] * (count - lowest) + refs - lowest
    _, first, same = np.unique(pairs, return_index=True, return_inverse=True)
    order = np.argsort(first)
    taken, taken_at = refs[first[order]], rows[first[order]]
    slotted = taken >= 0
    leaves = np.where(slotted, 0, FIRST_LEAF - taken)
    stored = np.unique(taken[slotted])
    slot_of, slots = _slots(count, stored, taken[slotted], taken_at[slotted])
    memory = aligned(slots * _SLOT_WORDS)
    memory.fill(0.0)
    slot_at = address_of(memory) + slot_of * (8 * _SLOT_WORDS)

    # Each segment's arguments are those that it takes, and then where its results go.
    owner = np.concatenate([of_row[taken_at], of_row[stored]])
    given = np.where(slotted, slot_at[taken * slotted], words[leaves])
    by_owner = np.argsort(owner, kind="stable")
    arguments = np.concatenate([given, slot_at[stored]])[by_owner]
    bounds = np.searchsorted(owner[by_owner], np.arange(len(edges)))
    position = np.empty_like(by_owner)
    position[by_owner] = np.arange(len(owner)) - bounds[owner[by_owner]]

    structure = np.full((count, 5), -1, np.int32)
    structure[:, 0] = tape[:, 0]
    structure[stored, 1] = position[len(taken) :]
    structure[:, 2:] = np.where(operands >= 0, operands - start, operands)
    coded = np.empty_like(order)
    coded[order] = position[: len(taken)] * 128 + np.where(slotted, Kind.SLOT, kinds[leaves])
    structure[rows, columns + 2] = FIRST_LEAF - coded[same]
    spans = zip(pairwise(edges.tolist()), pairwise(bounds.tolist()), strict=True)
    found = [Segment(structure[a:b].tobytes(), arguments[c:d], a) for (a, b), (c, d) in spans]
    return found, memory


def _edges(operations: Index, cuts: Sequence[int]) -> Iterator[int]:
    """The cuts, and more within long stretches, which are mostly Python's loops unrolled.

    A cut falls where the last few operations have the least hash. That is the same place in each
    round of a loop, so the rounds share their kernels.
    """
    for start, stop in pairwise(sorted({0, *cuts, len(operations)})):
        yield start
        if stop - start <= _LONGEST + _SHORTEST or operations[start] == CODES["use"]:
            continue
        own = operations[start:stop].astype(np.uint64)
        hashes = np.zeros_like(own)
        for back in range(1, _PATTERN + 1):
            hashes[back:] = (hashes[back:] + own[:-back] + 1) * np.uint64(0x9E3779B97F4A7C15)
        at = 0
        while len(own) - at > _LONGEST:
            at += _SHORTEST + int(hashes[at + _SHORTEST : at + _LONGEST].argmin())
            yield start + at


def _slots(count: int, stored: Index, taken: Index, taken_at: Index) -> tuple[Index, int]:
    """A slot is free once its last reader has loaded it, so a running sum stays in its place."""
    last_load = np.zeros(count, np.intp)
    last_load[taken] = taken_at  # of repeats, NumPy keeps the last
    moments = np.concatenate([2 * last_load[stored], 2 * stored + 1])
    events = np.concatenate([~stored, stored])[np.argsort(moments, kind="stable")]
    slot_of: dict[int, int] = {}
    free: list[int] = []
    slots = 0
    for event in events.tolist():
        if event < 0:
            free.append(slot_of[~event])
        elif free:
            slot_of[event] = free.pop()
        else:
            slot_of[event], slots = slots, slots + 1
    last_load[stored] = list(slot_of.values())
    return last_load, slots
