"""Tables in expressions: find a row by its key, and read a cell."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.dates import Timeline, day_text
from flintpy.draws.keys import keys_of
from flintpy.errors import InputError, listing, suggest
from flintpy.expressions.codes import Labels, encode, is_text, label, warn_of_merged_codes
from flintpy.expressions.nodes import LayerValue
from flintpy.expressions.pixels import LAND_ROW
from flintpy.expressions.scope import Kind, LandFault, Node, Scope, Value, all_faults
from flintpy.files.tables.sheet import Column, Sheet, Text
from flintpy.provider import Table

_MOST_SUGGESTED = 500
"""The nearest spelling is sought only in tables this short, as it is sought for every key."""


class RowIndex:
    """Finds the row that has some codes. Gives the number of rows where there is none."""

    def __init__(self, columns: Sequence[Array], rows: int) -> None:
        self.levels: list[tuple[Array, Index]] = []
        groups = np.zeros(rows, np.intp)
        for column in columns:
            codes, position = np.unique(column, return_inverse=True)
            pairs, groups = np.unique(groups * len(codes) + position, return_inverse=True)
            self.levels.append((codes, pairs))
        self.groups = groups
        self.first_rows = np.unique(groups, return_index=True)[1]

    def find(self, keys: Sequence[Array]) -> Index:
        group, found = np.asarray(0), np.asarray(True)
        for (codes, pairs), key in zip(self.levels, keys, strict=True):
            position = np.minimum(np.searchsorted(codes, key), len(codes) - 1)
            pair = group * len(codes) + position
            every = pairs[-1] == len(pairs) - 1  # each pair then has its own number
            group = np.minimum(pair if every else np.searchsorted(pairs, pair), len(pairs) - 1)
            found = found & (codes[position] == key) & (pairs[group] == pair)
        return np.where(found, self.first_rows[group], len(self.groups))


class LookupTable:
    """A provider's table, with its columns as codes."""

    def __init__(self, name: str, table: Table, match_case: bool) -> None:
        self.name, self.table, self.match_case = name, table, match_case
        self.sheet: Sheet = table.sheet
        self._columns: dict[tuple[str, bool], tuple[Array, Kind, Labels]] = {}
        if not len(self.sheet):
            raise InputError(f"{self.sheet.name} has no rows under its header; add them")
        self.series = {
            own: LayerValue(LAND_ROW, own, layer, match_case)
            for own, layer in table.series_by_row.items()
        }
        self.key_columns = [self.codes(column) for column in table.key]
        if table.timeline is not None and table.entries is not None:
            self.key_columns.append(table.timeline.starts[table.entries])
        self.index = RowIndex(self.key_columns, len(self.sheet))
        if self.key_columns:
            self._check_duplicates()

    def column(self, name: str, *, as_class: bool = False) -> tuple[Array, Kind, Labels]:
        """A column's values, with one more for "no such row".

        An `NA` among numbers or dates is an empty cell, unless the column is read `as_class`.
        """
        column = self.sheet.column(name)
        if (column.name, as_class) not in self._columns:
            spelt = column.kind == "number" and _spelling_counts(column.text, column.numbers)
            kind: Kind = "text" if (as_class or spelt) and _has_words(column) else column.kind
            labels: Labels = {}
            warn_of_merged_codes(column.text.tolist(), f"{self.sheet.name}: {column.name}")
            if kind == "date":
                values = column.dates
            elif kind == "number" and not spelt:
                values = self.sheet.numbers(name, allow_empty=True)
            else:
                texts = self.sheet.labels(name, allow_empty=True, match_case=self.match_case)
                values, labels = encode(texts, self.match_case)
            self._columns[column.name, as_class] = np.append(values, np.nan), kind, labels
        return self._columns[column.name, as_class]

    def codes(self, name: str) -> Array:
        """A column that must have no empty cell."""
        codes = self.column(name, as_class=True)[0][:-1]
        for row in np.flatnonzero(np.isnan(codes))[:1]:
            raise InputError(f"{self.sheet.place(int(row))}: `{name}` is empty; fill it in")
        return codes

    @cached_property
    def row_keys(self) -> Array:
        """What `per: row` draws by: the row's key, so that sorting the table changes no draw."""
        columns = self.key_columns or [np.arange(len(self.sheet), dtype=np.float64)]
        return np.append((keys_of(*columns) >> np.uint64(11)).astype(np.float64), np.nan)

    def _check_duplicates(self) -> None:
        firsts = self.index.first_rows[self.index.groups]
        faults = []
        for row in np.flatnonzero(firsts != np.arange(len(firsts)))[:10].tolist():
            first = int(firsts[row])
            keys = [
                listing(self.sheet.column(name).text[at] for name in self.table.key)
                for at in (first, row)
            ]
            what = f"the key {keys[1]}" if self.table.key else "this time"
            fix = "remove one row, or add the column that tells them apart to `key`"
            if keys[0] != keys[1] and keys[0].casefold() == keys[1].casefold():
                fix = (
                    f"{keys[0]} and {keys[1]} differ only in letter case; remove one row, or set "
                    "`match_case: true` at the top of the model if they are two classes"
                )
            elif keys[0] != keys[1]:
                fix = f"remove or rename one, as {keys[0]} and {keys[1]} are one code"
            faults.append(
                f"{self.sheet.place(row)}: duplicate key: {what} is also at "
                f"{self.sheet.place(first)}; {fix}"
            )
        if faults:
            raise InputError(*faults)


def _has_words(column: Column) -> bool:
    return bool((column.text[np.isnan(column.numbers) & np.isnan(column.dates)] != "").any())


def _spelling_counts(cells: Text, numbers: Array) -> bool:
    """Whether a numeric column has codes with leading zeros, or too long for a float."""
    text = cells[~np.isnan(numbers)].tolist()
    if (np.abs(numbers) >= 2.0**53).any():
        return all(cell.isdigit() for cell in text)
    return any(cell[:1] == "0" and cell[1:2].isdigit() for cell in text)


class Entry(Node):
    """The first day of the entry of a series that holds now."""

    def __init__(self, timeline: Timeline, place: str) -> None:
        super().__init__()
        self.timeline, self.place = timeline, place
        self.cadence, self.series, self.kind = timeline.cadence, timeline.cadence, "date"

    def evaluate(self, scope: Scope) -> Value:
        try:
            entry = self.timeline.entry(scope.now.for_series(self.cadence))
            return Value(np.asarray(self.timeline.starts[entry]))
        except InputError as error:
            return Value(
                np.asarray(np.nan), (LandFault(np.asarray(True), f"{self.place}: {error}"),)
            )


class Row(Node):
    """The row that has some keys. With a `message`, keys that no row has are a fault."""

    def __init__(
        self,
        index: RowIndex,
        keys: Sequence[Node],
        message: str = "",
        hint_for_zero: str = "",
        spellings: Sequence[Labels] = (),
    ) -> None:
        worded = [any(map(is_text, known)) for known in spellings] + [False] * len(keys)
        super().__init__(*(as_class(k) if w else k for k, w in zip(keys, worded, strict=False)))
        self.spellings = spellings
        self.index, self.message, self.hint_for_zero = index, message, hint_for_zero

    def evaluate(self, scope: Scope) -> Value:
        keys = [scope.value(child) for child in self.children]
        codes = tuple(key.array for key in keys)
        rows = self.index.find(codes)
        faults = all_faults(keys)
        unknown = rows == len(self.index.groups)
        if self.message and unknown.any():
            for fault in faults:
                unknown = unknown & ~fault.where
            faults += (LandFault(unknown, self.message, codes=codes, describe=self.describe),)
        return Value(rows.astype(np.float64), faults)

    def describe(self, codes: tuple[float, ...]) -> tuple[str, str]:
        texts = [
            day_text(code) if key.kind == "date" else label(code, key.labels)
            for code, key in zip(codes, self.children, strict=True)
        ]
        for code, text, known in zip(codes, texts, self.spellings, strict=False):
            if is_text(code) and code not in known and 0 < len(known) <= _MOST_SUGGESTED:
                return ", ".join(texts), suggest(text, known.values())
        return ", ".join(texts), self.hint_for_zero if 0 in codes else ""


class Pick(Node):
    """The item of an array at a row."""

    def __init__(self, values: Array, row: Node) -> None:
        super().__init__(row)
        self.values = values

    def evaluate(self, scope: Scope) -> Value:
        row = scope.value(self.children[0])
        return Value(
            self.values[np.fmin(row.array, len(self.values) - 1).astype(np.intp)], row.faults
        )


class Cell(Pick):
    """A table's column at a row. An empty cell is a fault, never zero."""

    def __init__(
        self, table: LookupTable, column: str, row: Node, place: str, as_class: bool = False
    ) -> None:
        values, kind, labels = table.column(column, as_class=as_class)
        super().__init__(values, row)
        self.table, self.place = table, place
        self.sheet, self.kind, self.labels = table.sheet, kind, labels
        self.table, self.column = table, column
        self.has_gaps = bool(np.isnan(values[:-1]).any())
        self.message = f"{place}: `{column}` is needed, but is empty in these rows; fill it in"
        if kind == "text":
            cells = table.sheet.column(column)
            at = int(np.argmax(np.isnan(cells.numbers) & ~np.isnan(values[:-1])))
            self.why_text = f"{self.sheet.place(at)} has `{cells.text[at]}` in `{cells.name}`"

    def evaluate(self, scope: Scope) -> Value:
        value = super().evaluate(scope)
        if self.has_gaps:
            row = scope.value(self.children[0]).array
            empty = np.isnan(value.array) & (row < len(self.values) - 1)
            if empty.any():
                fault = LandFault(empty, self.message, codes=(row,), describe=self.describe)
                return Value(value.array, (*value.faults, fault))
        return value

    def describe(self, codes: tuple[float, ...]) -> tuple[str, str]:
        return self.sheet.place(int(codes[0])), ""


def as_class(node: Node) -> Node:
    """Where a class is needed, `NA` among numeric codes is one more."""
    if isinstance(node, Cell) and node.kind == "number":
        named = Cell(node.table, node.column, node.children[0], node.place, as_class=True)
        return named if named.kind == "text" else node
    return node


def as_date(node: Node) -> Node:
    """Where a date is needed, a column may hold 20200831 or a spreadsheet's day numbers."""
    if not isinstance(node, Cell) or node.kind != "number" or (node.values < 10_000).any():
        return node
    dated = copy.copy(node)
    dated.values = np.append(node.sheet.dates(node.column, allow_empty=True), np.nan)
    dated.kind = "date"
    return dated
