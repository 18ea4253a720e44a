"""Reading and checking the tables of the methods that need no model file."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.errors import InputError, listing, suggest
from flintpy.files.tables.read import ReadOptions, read_sheet
from flintpy.files.tables.sheet import Sheet, canonical, quoted

if TYPE_CHECKING:
    import pandas as pd

TableLike: TypeAlias = "Path | str | pd.DataFrame | Sequence[Mapping[str, object]]"

_OF_ONE_TABLE = ("sheet", "header", "sql_table", "query")


def read_tables(
    tables: Mapping[str, TableLike | None], reading: Mapping[str, Any]
) -> dict[str, Sheet]:
    """Read each table that is given, by its role.

    `reading` holds `ReadOptions`. A mapping from role to value sets an option table by table. A
    plain value serves every table, except that a sheet or a header line is the first table's.
    """
    for key, value in reading.items():
        if key not in ReadOptions.model_fields:
            raise InputError(f"`{key}` is not an option; {suggest(key, ReadOptions.model_fields)}")
        for role in value if isinstance(value, Mapping) else ():
            if role not in tables:
                raise InputError(f"`{key}` names a table `{role}`; {suggest(role, tables)}")
    sheets = {}
    for position, (role, table) in enumerate(tables.items()):
        if table is None:
            continue
        name = None if isinstance(table, str | os.PathLike) else role
        try:
            sheets[role] = read_sheet(table, _options(role, position == 0, reading), name=name)
        except InputError as error:
            flag = f"(--sheet {role}=NAME)" if position else "(--sheet)"
            raise InputError(*(fault.replace("(--sheet)", flag) for fault in error.args)) from None
    return sheets


def _options(role: str, first: bool, reading: Mapping[str, Any]) -> ReadOptions:
    chosen = {
        key: value.get(role) if isinstance(value, Mapping) else value
        for key, value in reading.items()
        if first or isinstance(value, Mapping) or key not in _OF_ONE_TABLE
    }
    return ReadOptions(**chosen)


def first_column(sheet: Sheet, *names: str) -> str:
    """The first of `names` that the table has, or else the first, for the error to name."""
    return next((name for name in names if sheet.find(name)), names[0])


def refuse(sheet: Sheet, column: str, wrong: Mask, fix: str) -> None:
    """Raise an error for the first row that is `wrong`, if any."""
    rows = np.flatnonzero(wrong)
    if rows.size:
        cells = sheet.column(column)
        cell = str(cells.text[rows[0]])
        more = f" (and {rows.size - 1:,} more in this column)" if rows.size > 1 else ""
        raise InputError(
            f"{sheet.place(rows[0])}: {cells.name} is {quoted(cell) if cell else 'empty'}{more}; "
            f"{fix}"
        )


def not_negative(sheet: Sheet, column: str) -> Array:
    numbers = sheet.numbers(column)
    refuse(sheet, column, numbers < 0, "it must be 0 or more")
    return numbers


def refuse_repeats(sheet: Sheet, keys: Iterable[Hashable], what: str) -> None:
    """Each row must have its own key, or it would count twice."""
    first: dict[Hashable, int] = {}
    for row, key in enumerate(keys):
        if first.setdefault(key, row) != row:
            raise InputError(
                f"{sheet.place(row)}: this {what} is already at {sheet.place(first[key])}; "
                "keep one row for it"
            )


def label_order(label: str) -> tuple[bool, str | float]:
    """Sorts codes by their value and before names, whatever their spelling."""
    key = canonical(label)
    return isinstance(key, str), key


def look_up(sheet: Sheet, column: str, known: Sequence[str], known_in: str) -> Index:
    """Each row's position in `known`, the labels that the table `known_in` lists."""
    labels = sheet.labels(column)
    positions = {canonical(label): position for position, label in enumerate(known)}
    found = {label: positions.get(canonical(label)) for label in dict.fromkeys(labels)}
    if unknown := [label for label, position in found.items() if position is None]:
        raise InputError(
            f"{sheet.place(labels.index(unknown[0]))}: {known_in} has no row for {column} "
            f"{listing(map(quoted, unknown))}; add one or correct the name "
            f"({suggest(unknown[0], known)})"
        )
    return np.array([found[label] for label in labels], dtype=np.intp)
