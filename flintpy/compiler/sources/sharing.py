"""Who shares a draw: what `per: row`, `year` and other names stand for. `cells.py` has pixels."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.compiler.names import Names, TableMembers
from flintpy.draws.keys import keys_of
from flintpy.errors import InputError
from flintpy.expressions.lookups import Cell, LookupTable, Pick
from flintpy.expressions.moments import unmoved
from flintpy.expressions.nodes import Choose, Key, LayerValue, is_condition
from flintpy.expressions.row_sums import RowSum
from flintpy.expressions.scope import Node
from flintpy.uncertainty.sources import Drawn


class RowKeys(NamedTuple):
    """What the rows that a source draws are told apart by."""

    key: list[str]
    """The names of the table's key columns."""
    codes: dict[str, Array]
    """For `row` and each column in `per`, as (row,)."""


def row_keys_of(table: LookupTable, per: Sequence[str], rows: Mask) -> RowKeys:
    timeline = table.table.timeline
    # A held or repeated entry serves other years than its own.
    others = ("all", "pixel", *(["year"] if timeline and timeline.beyond != "error" else []))
    codes = {
        name: (table.row_keys if name == "row" else table.column(name)[0])[:-1][rows]
        for name in per
        if name == "row" or (name not in others and table.sheet.find(name))
    }
    return RowKeys([name.casefold() for name in table.table.key] + [""] * bool(timeline), codes)


def check_rows_meet(a: RowKeys, b: RowKeys, both: str) -> None:
    """Two sources are correlated key by key, so their keys must mean the same and overlap."""
    if "row" in a.codes and len(a.key) != len(b.key):
        raise InputError(
            f"{both} are correlated row by row, but their tables have different keys; give both "
            "the same `key`, or name a column that they share in `per`"
        )
    if "row" in a.codes and a.key != b.key and sorted(a.key) == sorted(b.key):
        raise InputError(f"{both} are correlated row by row; list their `key` in the same order")
    shared = [name for name in a.codes if name in b.codes]
    keys = [keys_of(*(side.codes[name] for name in shared)) for side in (a, b)]
    if not np.isin(keys[0], keys[1]).any():
        raise InputError(
            f"{both} are correlated draw by draw, but their rows have no key in common; to tie one "
            "row to another, give each its own source with `where` and `per: all`"
        )


def means_the_runs_year(table: LookupTable | None) -> bool:
    """Whether `per: year` does, and not a column of the source's table."""
    column = table and table.sheet.find("year")
    if table is None or not column or table.table.timeline:
        return True
    if column.name not in table.table.key:
        raise InputError(
            f"`per: year` could mean the run's year or the column of {table.sheet.name}; rename "
            "the column, and name it in `per` if its rows are to share a draw"
        )
    return False


def quantities(value: Node) -> Iterator[LayerValue | Pick]:
    """The maps and table cells whose numbers make up a value, and not those that only pick it."""
    seen, stack = set[Node](), [value]
    while stack:
        if (node := stack.pop()) in seen or is_condition(node) or isinstance(node, RowSum):
            continue
        seen.add(node)
        if isinstance(node, LayerValue | Pick):
            yield node
        elif isinstance(node, Drawn):
            stack.append(node.children[0])
        else:
            stack += node.children[isinstance(node, Choose) :][::-1]


def rows_behind(
    variable: str, own: Node, in_scenario: Node, land: TableMembers | None
) -> tuple[LookupTable, Node]:
    """The table whose rows `per: row` and `where` mean for a formula, and the row that it reads."""
    rows, theirs = (
        list({(c.table, c.children[0]): 0 for c in quantities(value) if isinstance(c, Cell)})
        for value in (own, in_scenario)
    )
    if land and land.row:
        if not rows or any(table is land.table and isinstance(r, Key) for table, r in rows):
            return land.table, land.row
        raise InputError(
            f"the rows of `{variable}` could be those of the land or of {rows[0][0].sheet.name}; "
            "put the source on that table's column, or name columns of the land in `per`"
        )
    if not rows:
        raise InputError(f"`{variable}` has no rows, so takes no `where` or `per: row`")
    if len(rows) > 1:
        raise InputError(
            f"`{variable}` reads several rows of tables, so `where` and `per: row` could mean any; "
            "put the source on one table's column, or name variables in `per`"
        )
    return theirs[0] if len(theirs) == 1 and theirs[0][0].name == rows[0][0].name else rows[0]


def hidden_keys(table: LookupTable, row: Node, per: Sequence[str], names: Names) -> list[str]:
    """The names in `per` that are a column here, but elsewhere a variable that picks the row."""
    found, keys = [], unmoved(row).children
    for name in filter(table.sheet.find, per):
        with suppress(InputError):
            variable = names.resolve(name)
            for key, codes in zip(keys, table.key_columns, strict=False):
                if key is variable and not np.array_equal(codes, table.column(name)[0][:-1]):
                    found.append(name)
    return found


def check_keys_meet(name: str, a: Node, b: Node, both: str) -> None:
    """A name in `per` may be a column for one source and a variable for the other."""
    ours, theirs = _classes(unmoved(a)), _classes(unmoved(b))
    if ours is not None and theirs is not None and not np.isin(ours, theirs).any():
        raise two_meanings(name, both)


def two_meanings(name: str, both: str) -> InputError:
    return InputError(
        f"{both} are correlated for each `{name}`, but that is a table's column for one and has "
        f"other values for the other; rename the column, and then `per: {name}` means one thing"
    )


def _classes(key: Node) -> Array | None:
    """All that a key can be, if that is known before the land is read."""
    if isinstance(key, LayerValue):
        return key.codes
    return key.values if isinstance(key, Cell) else None
