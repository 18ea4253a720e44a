"""A table's cells as they stand in the file, before any is read as a number or a date."""

from __future__ import annotations

import datetime as dt
import unicodedata
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Index, Mask
from flintpy.errors import InputError
from flintpy.files.tables.options import Mark
from flintpy.files.tables.sheet import TEXT, Text, clean_text, place

MAX_ROWS = 10_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 50_000_000
_PIECE_CELLS = 50_000


@dataclass(frozen=True, eq=False)
class Cells:
    """One column of a file."""

    text: Text
    stored: Mask
    """Where the file holds a true number, whose spelling no decimal mark can change."""
    percent: Mask
    """Where a spreadsheet shows that number times 100, with a percent sign."""

    def take(self, rows: Index) -> Cells:
        """The cells in `rows`, which rise."""
        unbroken = rows.size and rows[-1] - rows[0] == rows.size - 1
        picked = slice(rows[0], rows[-1] + 1) if unbroken else rows  # a slice copies no text
        return Cells(self.text[picked], self.stored[picked], self.percent[picked])


@dataclass(frozen=True, eq=False)
class Block:
    """Columns of equal length. Those of a text file or worksheet begin with titles and names."""

    name: str
    columns: list[Cells]
    lines: Index
    names: list[str] | None = None
    """The column names, once they are known."""
    header_line: int | None = None
    uneven_delimiter: str | None = None
    """The delimiter of a text file, if it parts some lines into more cells than others."""
    likely_mark: Mark | None = "."
    """The decimal mark that goes with this kind of file, if one does."""

    def place(self, row: int | np.integer) -> str:
        numbered = self.names is None or self.header_line is not None
        return place(self.name, int(self.lines[row]), numbered)


class Piece(NamedTuple):
    """Some rows of a file, column by column."""

    lines: Sequence[int]
    width: int
    columns: Iterator[Sequence[object]]


class Percentage(float):
    """A number that a spreadsheet shows with a percent sign."""


def cells_of(values: Sequence[object]) -> Cells:
    """A column from values of any type. None and NaN are empty cells."""
    types = set(map(type, values))
    nowhere = np.zeros(len(values), bool)
    if types <= {str}:
        return Cells(_cleaned(values), nowhere, nowhere)  # type: ignore[arg-type]
    numeric = {kind for kind in types if issubclass(kind, int | float | Decimal | np.number)}
    numeric.discard(bool)
    stored = np.array([type(value) in numeric for value in values])
    percent = np.array([type(v) is Percentage for v in values]) if Percentage in types else nowhere
    return Cells(_cleaned([_spelled(value) for value in values]), stored, percent)


def gather(name: str, rows: Iterable[tuple[int, Sequence[object]]]) -> tuple[list[Cells], Index]:
    """Turn numbered rows of any length into columns."""
    return assemble(name, pieces_of(rows))


def pieces_of(rows: Iterable[tuple[int, Sequence[object]]]) -> Iterator[Piece]:
    """Numbered rows a few at a time, as Python's strings take several times an array's memory."""
    lines: list[int] = []
    pending: list[Sequence[object]] = []
    width = 1
    for line, row in rows:
        lines.append(line)
        pending.append(row)
        if len(row) > width:
            width = len(row)
        if len(pending) * width >= _PIECE_CELLS and len(pending) >= 64:
            yield Piece(lines, width, zip_longest(*pending, fillvalue=""))
            lines, pending = [], []
    yield Piece(lines, width, zip_longest(*pending, fillvalue=""))


def assemble(name: str, pieces: Iterable[Piece]) -> tuple[list[Cells], Index]:
    """The columns of consecutive pieces, and each row's line."""
    parts: list[list[Cells]] = [[cells_of([])]]  # (column, piece)
    lines = array("q")
    for piece in pieces:
        check_size(name, len(lines) + len(piece.lines), max(piece.width, len(parts)))
        while len(parts) < piece.width:
            parts.append([cells_of([""] * len(lines))])
        blank = ("",) * len(piece.lines)
        for part in parts:
            part.append(cells_of(next(piece.columns, blank)))
        lines.extend(piece.lines)
    return [_joined(parts.pop(0)) for _ in range(len(parts))], np.array(lines, np.intp)


def check_size(name: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{name} has at least {rows:,} rows and {columns:,} columns, past the limit of "
            f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells; keep only those "
            "that are needed"
        )


def _joined(parts: list[Cells]) -> Cells:
    return Cells(
        np.concatenate([part.text for part in parts]),
        np.concatenate([part.stored for part in parts]),
        np.concatenate([part.percent for part in parts]),
    )


def _cleaned(texts: Sequence[str]) -> Text:
    whole = f"|{'|'.join(texts)}|"
    plain = whole.isprintable() and unicodedata.is_normalized("NFC", whole)
    if not plain or any(stray in whole for stray in ("| ", " |", "  ")):
        tidy = {text: clean_text(text) for text in set(texts)}
        texts = [tidy[text] for text in texts]
    if '|="' in whole:  # how exports keep a spreadsheet from dropping the zeros of ="007"
        texts = [t[2:-1] if t[:2] == '="' and t[-1] == '"' else t for t in texts]
    return np.array(texts, TEXT)


def _spelled(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if value != value else str(value).removesuffix(".0")
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, dt.datetime):
        return value.isoformat(" ")[:19].removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return f"({len(value):,} bytes)"
    return str(value)
