"""The factors that a model reads from its tables, each with the source that its row cites."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from flintpy.compiler.program import Program
from flintpy.expressions.lookups import Cell, LookupTable
from flintpy.expressions.scope import walk
from flintpy.files.tables.sheet import Column, Sheet

MOST_ROWS = 2000
"""A longer table holds data, not factors, unless it has citations."""

_COLUMNS = ("variable", "file", "key", "factor", "value", "citation")


def factors_table(program: Program) -> pd.DataFrame:
    """A citation is in the column `FACTOR_citation`, or else `citation`, or else `source`."""
    read: dict[LookupTable, set[str]] = {}
    for node in walk(program.roots()):
        if isinstance(node, Cell):
            read.setdefault(node.table, set()).add(node.column)
    taken = [module.arguments for module in program.modules]
    taken += [own for s in program.scenarios for event in s.events for _, own in event.handlers]
    for whole in (bound.table for arguments in taken for bound in arguments.tables.values()):
        read.setdefault(whole, set()).update(column.name for column in whole.sheet.columns)
    rows = [
        (table.name, *row)
        for table, columns in read.items()
        if any(_citations(table.sheet, name) for name in columns)
        or (table is not program.land_table and len(table.sheet) <= MOST_ROWS)
        for row in _rows(table.sheet, table.table.key, columns)
    ]
    types = dict.fromkeys(_COLUMNS, "str") | {"value": "float64"}
    factors = pd.DataFrame(rows, columns=list(_COLUMNS), dtype=object).astype(types)
    return factors.drop_duplicates().sort_values("variable", kind="stable", ignore_index=True)


def _citations(sheet: Sheet, factor: str) -> list[Column]:
    found = (sheet.find(name) for name in (f"{factor}_citation", "citation", "source"))
    return [column for column in found if column]


def _rows(sheet: Sheet, key: Sequence[str], columns: set[str]) -> Iterator[tuple[Any, ...]]:
    others = [column for column in map(sheet.find, ("name", "year", "month", "date")) if column]
    naming = list(dict.fromkeys([*map(sheet.column, key), *others]))
    factors = [
        (column, _citations(sheet, column.name))
        for column in sheet.columns
        if column.name in columns and column.kind == "number" and column not in naming
    ]
    for row in range(len(sheet)):
        name = ", ".join(column.text[row] for column in naming) or str(row + 1)
        for column, citations in factors:
            if not np.isnan(column.numbers[row]):
                cited = next(filter(None, (own.text[row] for own in citations)), "")
                yield sheet.name, name, column.name, column.numbers[row], cited
