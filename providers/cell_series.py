"""A long series on a coarse grid, whose key is the cell and whose values are read as needed."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Literal

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.dates import Timeline, When
from flintpy.land.grid import Grid, Window
from flintpy.provider import Layer

from .handles import Cache, Ticket

Fill = float | Literal["previous"] | None

_SIDE = 64
"""Cells are read in squares of this side."""
_ENTRIES = 24
"""And for this many entries of the series at once."""

_blocks = Cache(capacity=96 * 2**20, size=lambda block: block.nbytes)
_histories = Cache(capacity=32 * 2**20, size=lambda kept: kept[0].nbytes + 2 * kept[1].nbytes)


class CellSeries(Layer):
    """The part of a gridded series that does not depend on its file format."""

    grid: Grid

    def __init__(self, grid: Grid, timeline: Timeline | None, fill: Fill, ticket: Ticket) -> None:
        self.grid, self.timeline, self.fill, self.ticket = grid, timeline, fill, ticket
        if timeline is not None:
            self.cadence = timeline.cadence

    @abstractmethod
    def load(self, entries: range, cells: Window) -> Array:
        """Values (entry, row, column), NaN where there is no data."""

    def cells(self, window: Window) -> Array:
        """The number of the cell under each pixel, counted row by row. NaN outside the grid."""
        rows, cols = window.cells_in(self.grid)
        inside = (rows >= 0) & (rows < self.grid.height) & (cols >= 0) & (cols < self.grid.width)
        return np.where(inside, rows * self.grid.width + cols, np.nan)

    def read(self, window: Window) -> list[Array]:
        cells = self.cells(window)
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
        return history[entry][of_unit]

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
                block = self._block(span, int(row[0]) // _SIDE, int(col[0]) // _SIDE)
                history[:, inside[group]] = block[:, row % _SIDE, col % _SIDE]
        if isinstance(self.fill, float):
            history[np.isnan(history)] = self.fill
        return history

    def _block(self, span: int, down: int, across: int) -> Array:
        row, col = down * _SIDE, across * _SIDE
        height, width = min(_SIDE, self.grid.height - row), min(_SIDE, self.grid.width - col)
        cells = Window(self.grid, row, col, height, width)

        def load() -> Array:
            block = self.load(self._entries(span), cells)
            if self.fill == "previous":
                self._carry_forward(block, span, cells)
            return block

        return _blocks.get(self.ticket, (span, down, across), load)

    def _carry_forward(self, block: Array, span: int, cells: Window) -> None:
        for earlier in reversed(range(span)):
            if not np.isnan(block[0]).any():
                break
            # A block that is still kept was filled from all the blocks before it.
            kept = _blocks.peek(self.ticket, (earlier, cells.row // _SIDE, cells.col // _SIDE))
            for before in (self.load(self._entries(earlier), cells) if kept is None else kept)[
                ::-1
            ]:
                np.copyto(block[0], before, where=np.isnan(block[0]))
            if kept is not None:
                break
        for entry in range(1, len(block)):
            np.copyto(block[entry], block[entry - 1], where=np.isnan(block[entry]))
