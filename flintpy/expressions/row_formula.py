"""Expressions over the rows of one sheet, for providers' keys."""

from collections.abc import Sequence

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError, suggest
from flintpy.expressions.lookups import Cell, LookupTable
from flintpy.expressions.nodes import Slot
from flintpy.expressions.parser import as_number, bind
from flintpy.expressions.row_sums import faultless
from flintpy.expressions.scope import Node, Scope, walk
from flintpy.provider import Sheet, Table

_ROW = "#row"


class SheetFormula:
    def __init__(
        self, text: str | float, sheet: Sheet, inputs: Sequence[str], match_case: bool
    ) -> None:
        table, row = LookupTable(sheet.name, Table(sheet), match_case), Slot(_ROW)

        def resolve(name: str) -> Node:
            if name in inputs:
                return Slot(name)
            if not sheet.find(name):
                known = [*inputs, *(column.name for column in sheet.columns)]
                raise InputError(f"{sheet.name} has no column `{name}`; {suggest(name, known)}")
            return Cell(table, name, row, sheet.name)

        # A column's name need not be a word of the language: `DBH (cm)`.
        if isinstance(text, str) and sheet.find(text):
            self._node = as_number(resolve(text))
        else:
            self._node = as_number(bind(text, resolve, sheet.name, match_case))
        slots = (node.name for node in walk([self._node]) if isinstance(node, Slot))
        self.reads = frozenset(map(str, slots)) - {_ROW}
        self._count = len(sheet)

    def __call__(self, rows: Index | None = None, /, **inputs: Array) -> Array:
        rows = np.arange(self._count) if rows is None else rows
        value = faultless(Scope({}, bound={**inputs, _ROW: rows.astype(np.float64)}), self._node)
        return np.broadcast_to(value, np.broadcast_shapes(value.shape, rows.shape))
