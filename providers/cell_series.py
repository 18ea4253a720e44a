"""A long series on a coarse grid, whose key is the cell and whose values are read as needed."""

import datetime as dt
from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.dates import Timeline, When, day_number
from flintpy.provider import Grid, Layer, Window

from .decoding import Fill, carry_forward
from .handles import Cache, Ticket
from .placement import rectangle_under

_SIDE = 64
"""Cells are read in squares of this side."""
_ENTRIES = 24
"""And for this many entries of the series at once."""

_blocks = Cache(capacity=96 * 2**20, size=lambda block: block.nbytes)
_histories = Cache(capacity=32 * 2**20, size=lambda kept: kept[0].nbytes + 2 * kept[1].nbytes)


class CellSeries(Layer):
    """The part of a gridded series that does not depend on its file format."""

    grid: Grid
    thread_safe = True

    def __init__(
        self, grid: Grid, land: Grid | None, timeline: Timeline | None, fill: Fill
    ) -> None:
        self.grid, self.timeline, self.fill, self.ticket = grid, timeline, fill, Ticket()
        self.under_land = land and rectangle_under(land, grid)
        if timeline is not None:
            self.cadence = timeline.cadence

    @abstractmethod
    def load(self, entries: range, cells: Window) -> Array:
        """Values (entry, row, column), NaN where there is no data."""

    def read(self, window: Window) -> list[Array]:
        """Cells are numbered row by row."""
        rows, cols = self.cells_under(window)
        inside = (rows >= 0) & (rows < self.grid.height) & (cols >= 0) & (cols < self.grid.width)
        cells = np.where(inside, rows * self.grid.width + cols, np.nan)
        if self.timeline is None:  # with no series, cells of equal value need not be told apart
            return [self._history(cells.ravel(), 0)[0].reshape(window.shape)]
        if isinstance(self.fill, float):  # a NaN key would say that the land has no value
            cells[np.isnan(cells)] = -1
        return [cells]

    def values(self, keys: Sequence[Array], when: When) -> Array:
        if self.timeline is None:
            return keys[0]
        span, entry = divmod(self.timeline.entry(when), _ENTRIES)

        def distinct_histories() -> tuple[Array, Index]:
            cells, of_unit = np.unique(keys[0], return_inverse=True)
            return self._history(cells, span), of_unit

        # A batch asks for the same cells at every step.
        history, of_unit = _histories.get(
            self.ticket, (span, keys[0].tobytes()), distinct_histories
        )
        return history[entry, :].take(of_unit)

    def first_gap(self, cell: Window, start: dt.date | None) -> int | None:
        """The first entry in which a cell has no data, looking first at those of the run."""
        count, first = (1, 0) if self.timeline is None else (len(self.timeline.starts), 0)
        if self.timeline is not None and start:
            first = int(np.searchsorted(self.timeline.ends, day_number(start), side="right"))
        for since, until in (first, count), (0, first):
            for at in range(since, until, _ENTRIES):
                values = self.load(range(at, min(at + _ENTRIES, until)), cell).ravel()
                if np.isnan(values).any():
                    return at + int(np.isnan(values).argmax())
        return None

    def _entries(self, span: int) -> range:
        count = 1 if self.timeline is None else len(self.timeline.starts)
        return range(span * _ENTRIES, min((span + 1) * _ENTRIES, count))

    def _history(self, cells: Array, span: int) -> Array:
        """Values (entry, cell) for one span of entries."""
        history = np.full((len(self._entries(span)), len(cells)), np.nan)
        inside = np.flatnonzero(cells >= 0)
        rows, cols = np.divmod(cells[inside].astype(np.intp), self.grid.width)
        squares = rows // _SIDE * self.grid.width + cols // _SIDE
        order = np.argsort(squares, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(squares[order])) + 1):
            if len(group):
                row, col = rows[group], cols[group]
                square = self._square(row, col)
                block = self._block(span, square)
                history[:, inside[group]] = block[:, row - square.row, col - square.col]
        if isinstance(self.fill, float):
            history[np.isnan(history)] = self.fill
        return history

    def _square(self, rows: Index, cols: Index) -> Window:
        """The square that holds these cells, less its parts far from the land.

        So a long daily series for a small country still fits in the cache.
        """
        cells = np.array([rows, cols])
        start = cells[:, 0] // _SIDE * _SIDE
        end = np.minimum(start + _SIDE, (self.grid.height, self.grid.width))
        if near := self.under_land:
            first = np.array([near.row, near.col])
            holds = (cells.min(axis=1) >= first) & (cells.max(axis=1) < first + near.shape)
            start = np.where(holds, np.maximum(start, first), start)
            end = np.where(holds, np.minimum(end, first + near.shape), end)
        return Window(self.grid, *start.tolist(), *(end - start).tolist())

    def _block(self, span: int, cells: Window) -> Array:
        def load() -> Array:
            block = self.load(self._entries(span), cells)
            if self.fill == "previous":
                carry_forward(block, self._before(span, cells))
            return block

        return _blocks.get(self.ticket, (span, cells), load)

    def _before(self, span: int, cells: Window) -> Iterator[Array]:
        for earlier in reversed(range(span)):
            if (kept := _blocks.peek(self.ticket, (earlier, cells))) is not None:
                yield kept[-1]  # it was filled from all the entries before it
                return
            yield from self.load(self._entries(earlier), cells)[::-1]
