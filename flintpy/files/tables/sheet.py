"""A table as the rest of flintpy sees it, whatever kind of file it came from."""

from __future__ import annotations

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Array, Index, Mask
from flintpy.dates import day_number
from flintpy.errors import InputError, suggest, warn
from flintpy.files.tables.lookalikes import warn_of_lookalikes

Text = NDArray[Any]
TEXT = np.dtypes.StringDType()
"""Strings of any length, so that one long cell does not widen a whole column."""
UNCALCULATED = "#UNCALCULATED!"
"""The text of a formula that was saved without its result."""

SPREADSHEET_ERRORS = frozenset(
    {UNCALCULATED, "#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#SPILL!", "#VALUE!"}
)
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)(e[+-]?\d++)?", re.ASCII)
_USUAL_MARKS = -9999, -99999, -9999.9, -999, -999.9, -32768
_HUGE = 9e19
_NOT_AVAILABLE = "NA", "na", "<NA>", "N/A", "n/a", "N.A.", "n.a.", "NaN", "nan", "NULL", "null", "."
_SPREADSHEET_DAY_0 = day_number(dt.date(1899, 12, 30))


def clean_text(text: str) -> str:
    """Text with single plain spaces, composed accents and no invisible marks."""
    if not text.isprintable():
        text = _HALF_CHARACTER.sub("\ufffd", _INVISIBLE.sub("", text))
    return unicodedata.normalize("NFC", " ".join(text.split()))


def canonical(text: str, match_case: bool = False) -> str | float:
    """What keys are matched by: the number if `text` is one, or else the tidied text."""
    text = clean_text(text)
    folded = text.casefold()
    if _PLAIN_NUMBER.fullmatch(folded) and math.isfinite(number := float(folded)):
        digits = folded.lstrip("0")
        # Two long codes may share their nearest float.
        return digits if digits.isdigit() and int(digits) != number else number
    return text if match_case else unicodedata.normalize("NFC", folded)


def holds_nothing(text: Text) -> Mask:
    """The cells that are empty, or hold what R, SAS or a database writes for a missing number."""
    return np.asarray(np.logical_or.reduce([text == word for word in ("", *_NOT_AVAILABLE)]))


def quoted(text: str) -> str:
    """A cell's text for a message."""
    return f"`{text}`" if len(text) <= 60 else f"`{text[:57]}...`"


def place(name: str, line: int, numbered_lines: bool) -> str:
    return f"{name}:{line}" if numbered_lines else f"{name}, row {line}"


@dataclass(frozen=True, eq=False)
class Column:
    """One column's cells, as text, as numbers and as dates."""

    name: str
    text: Text
    """Each cell, "" if empty. A number has its plain spelling, and a column of dates is ISO."""
    numbers: Array
    """NaN where a cell is no number. A column of only `true` and `false` holds 1 and 0."""
    dates: Array
    """Days since 1970-01-01, NaN where a cell is no date."""
    kind: Literal["number", "date", "text"]
    """What every cell is, but those that are empty or, among numbers or dates, `NA`."""
    ambiguity: str | None = None
    """If the column has two readings, the error that whoever uses it must raise."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """Named columns of equal length, and where in the file each row is."""

    name: str
    """What to call the table in a message."""
    columns: tuple[Column, ...]
    lines: Index
    """Each row's line in a text file, row in a worksheet, or else position from 1."""
    header_line: int | None = None
    """The line of the column names, in the kinds of file that have lines."""

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int | np.integer) -> str:
        """Where a row is, such as `plots.csv:12`."""
        return place(self.name, int(self.lines[row]), self.header_line is not None)

    def find(self, name: str) -> Column | None:
        """The column of that name in any letter case, with spaces and underscores alike."""
        found = [column for column in self.columns if column.name == name]
        if not found:
            loose = _loose(name)
            found = [column for column in self.columns if _loose(column.name) == loose]
        if len(found) > 1 and found[0].ambiguity is None:
            both = " or ".join(quoted(column.name) for column in found[:2])
            fault = f"{self.name}: `{name}` may be the column {both}; rename one of them"
            return replace(found[0], ambiguity=fault)
        return found[0] if found else None

    def column(self, name: str) -> Column:
        """The column of that name, which must exist and have one reading."""
        column = self.find(name)
        if column is None:
            raise InputError(f"{self.name} has no column `{name}`; {self._where_else(name)}")
        if column.ambiguity:
            raise InputError(column.ambiguity)
        return column

    def numbers(self, name: str, *, allow_empty: bool = False) -> Array:
        """A column's numbers. Empty cells, if allowed, are NaN."""
        column = self.column(name)
        self._require(column, np.isnan(column.numbers), "a number", allow_empty)
        marks = np.isin(column.numbers, _USUAL_MARKS) | (np.abs(column.numbers) >= _HUGE)
        for row in np.flatnonzero(marks)[:1]:
            warn(
                f"{self.place(row)}: {column.name} is {column.text[row]}, which is read as a "
                "value; if it means no data, empty the cell"
            )
        return column.numbers

    def dates(self, name: str, *, allow_empty: bool = False) -> Array:
        """A column's dates, as days since 1970-01-01.

        A number may stand for a date here: a year (its first day), 20200131, or a spreadsheet's
        count of days.
        """
        column = self.column(name)
        days = column.dates.copy()
        numeric = ~np.isnan(column.numbers)
        numbers, which = np.unique(column.numbers[numeric], return_inverse=True)
        days[numeric] = np.array([_day_of_number(number) for number in numbers.tolist()])[which]
        self._require(column, np.isnan(days), "a date", allow_empty)
        counts = np.flatnonzero(days == column.numbers + _SPREADSHEET_DAY_0)
        if counts.size:
            warn(
                f"{self.place(counts[0])}: {column.name} holds a spreadsheet's day numbers, so "
                f"{column.text[counts[0]]} is read as {np.datetime64(int(days[counts[0]]), 'D')}; "
                "format the column as dates to be sure"
            )
        return days

    def labels(
        self, name: str, *, allow_empty: bool = False, match_case: bool = False
    ) -> list[str]:
        """A column's text, with each label (`Oak`, `OAK`; `1`, `01`) in its first spelling."""
        column = self.column(name)
        cells: list[str] = column.text.tolist()
        lacking = np.array([not cell or cell in SPREADSHEET_ERRORS for cell in cells], bool)
        self._require(column, lacking, "a name or code", allow_empty)
        first: dict[str | float, str] = {}
        spelling = {
            cell: first.setdefault(canonical(cell, match_case), cell)
            for cell in dict.fromkeys(cells)
        }
        labels = [spelling[cell] for cell in cells]
        warn_of_lookalikes(labels, lambda row: f"{self.place(row)}: {column.name}")
        return labels

    def take(self, rows: Index | Mask | Sequence[int]) -> Sheet:
        """Some of the rows, by position or by mask. They keep their places in the file."""
        picked = np.asarray(rows) if len(rows) else np.zeros(0, np.intp)
        columns = tuple(
            replace(c, text=c.text[picked], numbers=c.numbers[picked], dates=c.dates[picked])
            for c in self.columns
        )
        return replace(self, columns=columns, lines=self.lines[picked])

    def _where_else(self, name: str) -> str:
        for row in range(min(len(self), 20) if self.header_line else 0):
            if any(_loose(column.text[row]) == _loose(name) for column in self.columns):
                return (
                    f"if the column names are on line {self.lines[row]}, remove the lines above "
                    f"it or set `header: {self.lines[row]}`"
                )
        if len(self.columns) == 1 and self.header_line and " " in self.columns[0].name:
            return (
                f"its only column is {quoted(self.columns[0].name)}; if spaces part the columns, "
                "set `delimiter: space` (--delimiter space)"
            )
        return suggest(name, (column.name for column in self.columns))

    def _require(self, column: Column, lacking: Mask, wanted: str, allow_empty: bool) -> None:
        rows = np.flatnonzero(lacking)
        if allow_empty:
            rows = rows[~holds_nothing(column.text[rows])]
        if not rows.size:
            return
        cell = str(column.text[rows[0]])
        fact = f"is {quoted(cell)}, which is not {wanted}" if cell else "is empty"
        more = f" (and {rows.size - 1:,} more in this column)" if rows.size > 1 else ""
        raise InputError(f"{self.place(rows[0])}: {column.name} {fact}{more}; {_fix(cell, wanted)}")


def _loose(name: str) -> str:
    return clean_text(name.replace("_", " ")).casefold()


def _day_of_number(number: float) -> float:
    if 10_000 <= number < 110_000:  # the years 1927 to 2201
        return number + _SPREADSHEET_DAY_0
    if not number.is_integer() or not (1000 <= number < 3000 or 1e7 <= number < 3e7):
        return math.nan
    digits = int(number) if number >= 1e7 else int(number) * 10_000 + 101
    try:
        return day_number(dt.date(digits // 10_000, digits // 100 % 100, digits % 100))
    except ValueError:
        return math.nan


def _fix(cell: str, wanted: str) -> str:
    if not cell or cell in _NOT_AVAILABLE:
        return f"enter {wanted}, or remove the row"
    if cell == UNCALCULATED:
        return "the formula has no saved result, so recalculate and save it in a spreadsheet"
    if cell in SPREADSHEET_ERRORS:
        return "mend the formula that gave this error"
    if wanted == "a date":
        return "write it as 2020-01-31, or check `date_order`"
    if cell.endswith("%"):
        return "write it with no sign: 12 for 12% in a column of percent, or 0.12 for a fraction"
    if re.fullmatch(r"[-+\d., ]*\d[.,]\d+", cell[:60]):
        return "correct it, or check `decimal` (--decimal)"
    return "write the number alone, with no unit or note beside it"
