"""Sums over a table's rows. Inside one, the last axis of a value is the row, not the land unit."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError
from flintpy.expressions.codes import Labels
from flintpy.expressions.lookups import LookupTable, RowIndex
from flintpy.expressions.scope import LandFault, Node, Scope, Value


@runtime_checkable
class Summable(Protocol):
    """A table, as a sum sees it."""

    table: LookupTable

    @property
    def has_rows(self) -> bool:
        """False if a column without a key is already one value, such as a series' current one."""

    def in_every_row(self, name: str, place: str) -> Node: ...


class GroupKey(Node):
    """The code that each row of a result has in one of its `by` columns."""

    def __init__(self, column: str, table: LookupTable) -> None:
        super().__init__()
        self.column = column
        codes, self.kind, self.labels = table.column(column, as_class=True)
        self.codes = np.unique(codes[~np.isnan(codes)])
        self.why_text = f"`{column}` holds text"

    def evaluate(self, scope: Scope) -> Value:
        return Value(scope.bound[GroupKey, self.column])


class RowSum(Node):
    """Over all rows, or over those of each group if the table has some of the columns `by`."""

    def __init__(self, term: Node, table: LookupTable, by: Sequence[str] = ()) -> None:
        if term.spatial or term.live:
            raise InputError(
                "a sum over rows cannot read what varies over the land; write a column of the "
                "land table as `land.COLUMN`, and sum maps and stocks with a selector"
            )
        super().__init__(term)
        self.count = len(table.sheet)
        self.by = tuple(column for column in by if table.sheet.find(column))
        self.spellings: dict[str, Labels] = {c: table.column(c, as_class=True)[2] for c in self.by}
        columns = [table.codes(column) for column in self.by]
        self._index = RowIndex(columns, self.count)
        self._order = np.argsort(self._index.groups, kind="stable")
        self.keys = [tuple(float(c[row]) for c in columns) for row in self._index.first_rows]

    def evaluate(self, scope: Scope) -> Value:
        terms, faults = scope.value(self.children[0])
        terms = np.broadcast_to(terms, (*terms.shape[:-1], self.count))
        whole = tuple(LandFault(np.asarray(True), spelt_out(f)) for f in faults if f.where.any())
        if not self.by:
            return Value(np.asarray(terms.sum(axis=-1, keepdims=terms.ndim > 1)), whole)
        groups = self._index.groups
        starts = np.searchsorted(groups[self._order], np.arange(len(self.keys)))
        sums = np.add.reduceat(terms.take(self._order, axis=-1), starts, axis=-1)
        rows = self._index.find([scope.bound[GroupKey, column] for column in self.by])
        return Value(sums.take(groups[rows], axis=-1), whole)


def faultless(scope: Scope, node: Node) -> Array:
    """The value of a formula that is not on the land, where any fault is an error."""
    with np.errstate(all="ignore"):
        value = scope.value(node)
    for fault in value.faults:
        if fault.where.any():
            raise InputError(spelt_out(fault))
    return value.array


def spelt_out(fault: LandFault) -> str:
    """A fault's message, with the first item that it touches."""
    if not fault.describe:
        return fault.message
    where, *codes = np.broadcast_arrays(fault.where, *fault.codes)
    item, hint = fault.describe(tuple(float(code.flat[where.argmax()]) for code in codes))
    return f"{fault.message} ({item}{f'; {hint}' * bool(hint)})"
