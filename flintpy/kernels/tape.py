"""The operations that are put off, and running them."""

from __future__ import annotations

import ctypes
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from math import prod
from pathlib import PurePath
from traceback import walk_stack
from typing import Protocol, cast
from weakref import ref

import numpy as np

from flintpy.arrays import Array, Entries, Index
from flintpy.kernels import driver, machine
from flintpy.kernels.leaves import TILE, Kind, Layout, Leaf, address_of, side_by_side
from flintpy.kernels.operations import CODES
from flintpy.kernels.segments import FIRST_LEAF, NONE, Segment, segments
from flintpy.kernels.sums import Booking, Grouping

SMALL = 4096
"""NumPy computes at once whatever has at most this many values, and so only once for all lanes."""
MOST_BYTES = 300e6
"""For the leaves of one run of the tape, and again for what it stores."""
_MOST_WORDS = 2_000_000
_MOST_STRUCTURE = 3_000_000
"""The bytes of 150,000 operations, which take half a minute to build."""
_FREE_STOPS = 24
_COST_OF_STORING = 5
"""A value's way to memory and back takes about as long as this many operations in NumPy."""

_Drive = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 8)

current: ContextVar[Tape] = ContextVar("tape")


class _Abandoned(Exception):
    """The tape raises it again at its next run, in case a module's `except` has caught it."""

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        if tape := current.get(None):
            tape.abandoned = tape.abandoned or partial(type(self), *args)


class Untraceable(_Abandoned):
    """Only NumPy can do this work, or say what is wrong with it."""


class TooLarge(_Abandoned):
    """The work must be cut into smaller parts."""


class Handle(Protocol):
    """What stands for an operation's result. While one exists, a run of the tape keeps that."""

    ref: int
    shape: tuple[int, ...]

    def keep(self, leaf: Leaf, values: Array) -> None: ...


class Tape:
    def __init__(self, rows: int, units: int, *, divisible: bool = False) -> None:
        """If the work is `divisible`, storing more than `MOST_BYTES` raises `TooLarge`."""
        self.layout, self.divisible = Layout(rows, units), divisible
        by_unit: set[tuple[int, ...]] = {(1, units), (units,)}
        self.shapes = {(rows, units), (rows, 1), *by_unit}
        self.put_off = {(rows, units), *(by_unit if rows == 1 or units > SMALL else ())}
        """The shapes of the results that are recorded even where all operands are known."""
        self.put_off -= {(1, 1), (1,)}
        self.owner = ""
        self.files: dict[str, str] = {}
        """The source of each owner's code, so that a stop can name its line."""
        self.abandoned: Callable[[], Exception] | None = None
        self.stops = Counter[tuple[str, str]]()
        """Who needed values before the end, and for what."""
        self._done = self._stored = 0
        self._structures: set[bytes] = set()
        self._grouping: tuple[Entries, Grouping] | None = None
        self._clear()

    def _clear(self) -> None:
        self.epoch = object()
        self.words: list[int] = []
        self.handles: list[ref[Handle]] = []
        self._cuts: list[int] = []
        self._leaves: list[Leaf | float] = [0.0]
        self._bytes = 0
        self._once: dict[tuple[str, int, int], int] = {}
        self._copied: dict[int, int] = {}
        self._wanted: dict[Grouping, dict[int, list[Array]]] = {}
        self._calls: dict[int, tuple[machine.Source, Sequence[int]]] = {}
        self._bookings: list[Booking] = []
        self._notes: dict[object, tuple[Leaf, Callable[[], None]]] = {}

    @contextmanager
    def recording(self) -> Iterator[None]:
        token = current.set(self)
        try:
            yield
        finally:
            current.reset(token)
            self._clear()

    def record(self, name: str, a: int, b: int = NONE, c: int = NONE) -> int:
        self.words += CODES[name], a, b, c
        return (len(self.words) >> 2) - 1

    def record_once(self, name: str, a: int, b: int) -> int:
        """For a dear operation, which a module may ask for again at every step."""
        key = name, self._copied.get(a, a), b
        if key not in self._once:
            self._once[key] = self.record(name, a, b)
            return self._once[key]
        copy = self.record("positive", self._once[key])  # no two handles have one `ref`
        self._copied[copy] = self._once[key]
        return copy

    def scalar(self, value: float) -> int:
        self._leaves.append(value)
        return FIRST_LEAF + 1 - len(self._leaves)

    def use(self, leaf: Leaf) -> int:
        if leaf.epoch is not self.epoch:
            self._bytes += leaf.buffers[-1].nbytes * (leaf.epoch is None)
            leaf.epoch, leaf.ref = self.epoch, FIRST_LEAF - len(self._leaves)
            self._leaves.append(leaf)
        return leaf.ref

    def flag(self, mask: int) -> None:
        """If the mask holds anywhere, the next run raises `Untraceable`."""
        self.record("flag", mask)

    def note(self, mask: int, key: object, action: Callable[[], None]) -> None:
        """If the mask holds anywhere, the next run ends with the action, once for each key."""
        if key not in self._notes:
            self._notes[key] = Leaf(Kind.CELL, np.zeros(1, np.int64)), action
        self.record("flag", mask, self.use(self._notes[key][0]))

    def summed(self, values: int, entries: Entries) -> Array:
        """As (group, iteration), but empty until the next run."""
        into = np.empty((entries.groups, self.layout.shape[0]))
        if self._grouping is None or self._grouping[0] is not entries:
            self._grouping = entries, Grouping(self.layout, entries)
            self._bytes += sum(own.nbytes for own in self._grouping[1].arrays)
        values = values if values >= 0 else self.record("positive", values)
        self._wanted.setdefault(self._grouping[1], {}).setdefault(values, []).append(into)
        return into

    def cut(self) -> None:
        """What follows may be like what followed another cut."""
        self._book()
        if self._bytes > MOST_BYTES or len(self.words) > _MOST_WORDS:
            self.run()

    def stop_for(self, need: str) -> None:
        """Run now, for something that cannot be put off."""
        file = self.files.get(self.owner)
        lines = (line for frame, line in walk_stack(None) if frame.f_code.co_filename == file)
        if file and (line := next(lines, None)):
            need += f", at line {line} of {PurePath(file).name}"
        self.stops[self.owner, need] += 1
        self.run()

    @property
    def too_often(self) -> bool:
        return self.stops.total() > _FREE_STOPS and self._stored * _COST_OF_STORING > self._done

    def run(self, kept: Iterable[Handle] | None = None) -> None:
        """Only the `kept` handles can be used afterwards: by default, all."""
        if self.abandoned:
            raise self.abandoned()
        self._book()
        alive = (handle() for handle in self.handles) if kept is None else kept
        handles = {own.ref: own for own in alive if own is not None and own.ref >= 0}
        self._stored += len(handles)
        self._done += len(self.words) >> 2
        if self.too_often:
            raise Untraceable("its values are needed too often for kernels to gain")
        if self.divisible and 8 * sum(prod(own.shape) for own in handles.values()) > MOST_BYTES:
            raise TooLarge
        blanks = [self.layout.blank(handle.shape) for handle in handles.values()]
        if handles:
            targets = [address_of(addresses) for _, addresses, _ in blanks]
            self._call(driver.store, [len(targets), *targets], handles)
        if self.words:
            self._drive()
        for handle, (leaf, _, values) in zip(handles.values(), blanks, strict=True):
            handle.keep(leaf, values)
        for booking in self._bookings:
            booking.deliver()
        for cell, action in self._notes.values():
            if cell.buffers[0].any():
                action()
        self._clear()

    def _book(self) -> None:
        self._cuts.append(len(self.words) >> 2)
        for grouping, items in self._wanted.items():
            self._bookings.append(booking := Booking(self.layout, grouping, items))
            self._call(booking.kernel, booking.arguments, items)
        self._wanted = {}

    def _call(self, kernel: machine.Source, arguments: Sequence[int], refs: Iterable[int]) -> None:
        """One of the driver's kernels. The slots of `refs` follow its other arguments."""
        self._calls[len(self.words) >> 2] = kernel, arguments
        for own in refs:
            self.record("use", own)
        self._cuts.append(len(self.words) >> 2)

    def _drive(self) -> None:
        leaves = self._leaves
        kinds = np.array([own.kind if isinstance(own, Leaf) else Kind.SCALAR for own in leaves])
        words = np.array([own.address if isinstance(own, Leaf) else 0 for own in leaves])
        words.view(np.float64)[kinds == Kind.SCALAR] = [
            x for x in leaves if not isinstance(x, Leaf)
        ]
        outer = np.flatnonzero((kinds == Kind.OUTER) | (kinds == Kind.ROWS))
        packed = side_by_side([cast(Leaf, leaves[at]) for at in outer], self.layout.outer)
        words[outer] = np.arange(len(outer))
        tape = np.array(self.words).reshape(-1, 4)
        parts, _slots = segments(tape, self._cuts, kinds, words)
        program, trouble = self._program(parts), np.zeros(1, np.int64)
        drive = _Drive(machine.address(driver.drive))
        for rows, block in self._passes():
            drive(address_of(program), address_of(trouble), address_of(packed), len(outer), *block)
            if trouble[0]:
                raise Untraceable("a check fails, or an index is out of range")
            for booking in self._bookings:
                booking.collect(rows)

    def _program(self, parts: Sequence[Segment]) -> Index:
        self._structures.update(part.structure for part in parts)
        if sum(map(len, self._structures)) > _MOST_STRUCTURE:
            raise Untraceable("its steps are too unlike each other to share kernels")
        words = []
        for structure, arguments, start in parts:
            kernel, before = self._calls.get(start, (structure, ()))
            head = [machine.address(kernel), len(before) + len(arguments), *before]
            words += [np.array(head, np.intp), arguments]
        return np.concatenate([*words, [0]])

    def _passes(self) -> Iterator[tuple[slice, tuple[int, int, int, int]]]:
        """Each takes all units through a few iterations, whose sums then fit in the cache."""
        layout = self.layout
        if layout.by_iteration:
            for first in range(0, layout.padded, TILE):
                last = min(first + TILE, layout.padded)
                yield slice(first, last), (0, layout.outer, first, last)
        else:
            for row in range(layout.outer):
                yield slice(row, row + 1), (row, row + 1, 0, layout.padded)
