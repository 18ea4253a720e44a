"""Read a table's cells as numbers and dates, with evidence from the whole file."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.dates import date_of
from flintpy.errors import warn
from flintpy.files.tables.calendar import written_date
from flintpy.files.tables.cells import Block, Cells
from flintpy.files.tables.numbers import Survey, file_marks, read_numbers, survey
from flintpy.files.tables.options import DateOrder, Mark, ReadOptions
from flintpy.files.tables.sheet import TEXT, Column, Sheet, Text, holds_nothing, quoted

_PERCENT_NAME = re.compile(r"percent|pct|pourcent|porcent|%", re.IGNORECASE)
_TRUTH = {
    **dict.fromkeys(("true", "vrai", "verdadero", "verdadeiro", "wahr"), 1.0),
    **dict.fromkeys(("false", "faux", "falso", "falsch"), 0.0),
}


@dataclass(frozen=True, eq=False)
class _Dates:
    """The cells of a column that may be dates."""

    rows: Index
    days: dict[DateOrder, Array]
    has_day: Mask
    short_year: Mask

    @property
    def shown(self) -> set[DateOrder]:
        """The orders that some cell can only be read in."""
        other: dict[DateOrder, DateOrder] = {"dmy": "mdy", "mdy": "dmy"}
        return {other[order] for order, days in self.days.items() if np.isnan(days).any()}


def interpret(block: Block, options: ReadOptions) -> Sheet:
    """The sheet of a block whose column names are known."""
    assert block.names is not None
    surveys = [*map(survey, map(_without_percent_signs, block.names, block.columns))]
    marks = file_marks(surveys, block.likely_mark)
    dates = [_find_dates(column) for column in surveys]
    orders = {order for column in dates for order in column.shown}
    uses = Counter(block.names)
    columns = tuple(
        _column(block, name, column, marks, found, orders, options, uses[name])
        for name, column, found in zip(block.names, surveys, dates, strict=True)
    )
    return Sheet(block.name, columns, block.lines, block.header_line)


def _without_percent_signs(name: str, cells: Cells) -> Cells:
    """Under a name that says percent, 12% is 12, unless bare numbers beside it may be fractions."""
    if not _PERCENT_NAME.search(name):
        return cells
    texts = cells.text.tolist()
    filled = cells.text[~holds_nothing(cells.text)].tolist()
    if not all(text.endswith("%") and len(text) > 1 for text in filled):
        return cells
    return replace(cells, text=np.array([text.removesuffix("%").rstrip() for text in texts], TEXT))


def _column(
    block: Block,
    name: str,
    column: Survey,
    marks: dict[Mark, Mark],
    found: _Dates,
    file_orders: set[DateOrder],
    options: ReadOptions,
    uses_of_name: int,
) -> Column:
    text, numbers, doubtful = read_numbers(column, options.decimal, marks)
    filled = column.filled
    orders = {options.date_order} if options.date_order else found.shown or file_orders
    dates, undecided = _read_dates(found, orders, len(text))
    kind: Literal["number", "date", "text"] = "text"
    if (~np.isnan(numbers) | doubtful == filled).all():
        kind = "number"
    elif (~np.isnan(dates) | undecided == filled).all():
        kind = "date"
        _warn_of_short_years(block, name, text, found, dates)
        text = _in_iso(text, dates, found.rows[found.has_day])
    elif (truths := _read_truths(text, filled)) is not None:
        kind, numbers = "number", truths
    ambiguity = (
        _repeated_name(block, name, uses_of_name)
        or _two_numbers(block, name, text, doubtful)
        or _two_dates(block, name, text, undecided, found)
        or _shown_as_percent(block, name, column.cells, numbers)
    )
    return Column(name, text, numbers, dates, kind, ambiguity)


def _find_dates(column: Survey) -> _Dates:
    rows = np.flatnonzero(column.maybe_dates)
    cells = column.cells.take(rows).text.tolist()
    written = {cell: date for cell in set(cells) if (date := written_date(cell))}
    position = {cell: at for at, cell in enumerate(written)}
    which = np.array([position.get(cell, -1) for cell in cells] if written else [], np.intp)
    dmy, mdy, has_day, short_year = (
        np.array(list(written.values()), float).reshape(-1, 4)[which[which >= 0]].T
    )
    rows = rows[np.flatnonzero(which >= 0)]
    return _Dates(rows, {"dmy": dmy, "mdy": mdy}, has_day > 0, short_year > 0)


def _read_dates(found: _Dates, orders: set[DateOrder], length: int) -> tuple[Array, Mask]:
    undecided = np.zeros(length, bool)
    dates = np.full(length, np.nan)
    if len(orders) == 1:
        dates[found.rows] = found.days[next(iter(orders))]
    else:
        dmy, mdy = found.days["dmy"], found.days["mdy"]
        undecided[found.rows] = np.abs(dmy - mdy) > 0
        dates[found.rows] = np.fmin(dmy, mdy)
        dates[undecided] = np.nan
    return dates, undecided


def _in_iso(text: Text, dates: Array, rows: Index) -> Text:
    """One spelling for dates, so that keys match between tables."""
    rows = rows[~np.isnan(dates[rows])]
    days, which = np.unique(dates[rows], return_inverse=True)
    moments = np.round(days * 86400).astype(np.int64).astype("datetime64[s]").tolist()
    spelled = [str(moment).removesuffix(" 00:00:00") for moment in moments]
    cells = np.empty(len(text), object) if len(rows) == len(text) else text.astype(object)
    cells[rows] = np.array(spelled, object)[which]
    return cells.astype(TEXT)


def _read_truths(text: Text, filled: Mask) -> Array | None:
    if str(text[filled.argmax()]).lower() not in _TRUTH:
        return None
    truths = np.array([_TRUTH.get(cell.lower(), np.nan) for cell in text.tolist()])
    return None if np.isnan(truths[filled]).any() else truths


def _warn_of_short_years(block: Block, name: str, text: Text, found: _Dates, dates: Array) -> None:
    for row in found.rows[found.short_year & ~np.isnan(dates[found.rows])][:1]:
        warn(
            f"{block.place(row)}: {name} has years of two digits, taken as 1969 to 2068, so "
            f"{quoted(text[row])} is {date_of(dates[row])}; write four digits to be sure"
        )


def _repeated_name(block: Block, name: str, uses: int) -> str | None:
    if uses == 1:
        return None
    return f"{block.name} has {uses} columns named {quoted(name)}; give each its own name"


def _two_numbers(block: Block, name: str, text: Text, doubtful: Mask) -> str | None:
    if not doubtful.any():
        return None
    row = doubtful.argmax()
    cell = str(text[row])
    sign, other = ("point", "comma") if "." in cell else ("comma", "point")
    return (
        f"{block.place(row)}: {name} is {quoted(cell)}, and the file does not settle whether that "
        f"{sign} marks decimals or thousands; set `decimal: {sign}` (--decimal {sign}) for "
        f"{cell.replace(',', '.')}, or `decimal: {other}` for {re.sub('[.,]', '', cell)}"
    )


def _two_dates(block: Block, name: str, text: Text, undecided: Mask, found: _Dates) -> str | None:
    if not undecided.any():
        return None
    row = undecided.argmax()
    at = np.searchsorted(found.rows, row)
    return (
        f"{block.place(row)}: {name} is {quoted(text[row])}, and the file does not settle whether "
        "the day or the month comes first; set `date_order: dmy` for "
        f"{date_of(found.days['dmy'][at])}, or `date_order: mdy` for "
        f"{date_of(found.days['mdy'][at])}"
    )


def _shown_as_percent(block: Block, name: str, cells: Cells, numbers: Array) -> str | None:
    if not (cells.percent.any() and _PERCENT_NAME.search(name)):
        return None
    row = cells.percent.argmax()
    return (
        f"{block.place(row)}: {name} shows {100 * numbers[row]:g}% but holds {numbers[row]:g}, and "
        "its name asks for a percentage; format it as plain numbers, and enter the one meant"
    )
