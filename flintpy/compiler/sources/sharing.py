"""Who shares a draw: what `per: row`, `pixel` and `year` stand for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.draws.keys import keys_of
from flintpy.errors import InputError, listing
from flintpy.expressions.lookups import LookupTable
from flintpy.expressions.nodes import LayerValue
from flintpy.expressions.scope import Node, walk
from flintpy.geo.grid import Grid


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


def pixel_grid(land: Grid | None, own: Node | None, in_scenario: Node | None) -> Grid:
    """The cells of the map behind a value, or else the land's. Every scenario takes the same."""
    if land is None:
        raise InputError("`per: pixel` needs `land: {grid: FILE}`; use `per: row` for a table")
    grid = _grid_behind(own, land) or land
    other = _grid_behind(in_scenario, land) or grid
    if other != grid and not np.allclose(other.cell_size_m(), grid.cell_size_m(), rtol=0.02):
        raise InputError(
            "a scenario gives this source a map with cells of another size, so `per: pixel` could "
            "not share its draws; put both maps on one grid, or give each its own variable and "
            "source"
        )
    return grid


def _grid_behind(value: Node | None, land: Grid) -> Grid | None:
    maps = [node for node in walk([value] if value else []) if isinstance(node, LayerValue)]
    names = {node.layer.grid or land: node.name for node in maps}
    if len(names) > 1:
        raise InputError(
            f"`per: pixel` could mean the cells of {listing(names.values())}; put the source on "
            "one of those maps"
        )
    return next(iter(names), None)
