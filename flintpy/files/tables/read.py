"""The one way in for users' tables."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flintpy.errors import InputError, described
from flintpy.files.paths import suggest_file
from flintpy.files.tables import frames, packed
from flintpy.files.tables.cells import Block
from flintpy.files.tables.delimited import read_delimited
from flintpy.files.tables.layout import ends_in_total, find_table
from flintpy.files.tables.meaning import interpret
from flintpy.files.tables.options import ReadOptions
from flintpy.files.tables.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["ReadOptions", "read_sheet"]


def read_sheet(
    source: Path | str | pd.DataFrame | Sequence[Mapping[str, object]],
    options: ReadOptions | None = None,
    *,
    name: str | None = None,
) -> Sheet:
    """Read a file, a DataFrame or a list of rows. `name` is what messages call it."""
    if not isinstance(options, ReadOptions | None):
        raise InputError(f"`options` must be a `ReadOptions`, not {described(options)}")
    if not isinstance(name, str | None):
        raise InputError(f"`name` must be text, not {described(name)}")
    options = options or ReadOptions.model_construct()
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        block = _read_file(path, name or path.name, options)
    elif isinstance(source, Sequence):
        block = frames.read_rows(source, name or "the table")
    elif hasattr(source, "iloc") and source.ndim == 2:
        block = frames.read_frame(source, name or "the DataFrame")
    else:
        raise InputError(
            f"{name or 'a table'} must be a file's path, a DataFrame or a list of rows, not "
            f"{described(source)}"
        )
    if block.names is None:
        block = find_table(block, options.header)
    if not (block.lines.size and block.columns):
        below = f" under the column names on line {block.header_line}" if block.header_line else ""
        raise InputError(f"{block.name} has no rows of data{below}; add them")
    sheet = interpret(block, options)
    if block.header_line is None or not ends_in_total(sheet):
        return sheet
    # Read again, as the word "Total" made text of a column of codes or years.
    rows = np.arange(len(sheet) - 1)
    columns = [cells.take(rows) for cells in block.columns]
    return interpret(replace(block, columns=columns, lines=block.lines[rows]), options)


def _read_file(path: Path, name: str, options: ReadOptions) -> Block:
    """The first bytes tell the kind of file, since exports are often given the wrong ending."""
    start = _read_bytes(path, name, 16)
    if start == b"SQLite format 3\0":
        from flintpy.files.tables.database import read_database

        return read_database(path, name, options)
    if options.query is not None or options.sql_table is not None:
        raise InputError(f"{name} is not a SQLite database; remove `query` and `sql_table`")
    if start.startswith(b"PAR1\x15"):
        return frames.read_parquet(path, name)
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        kind = packed.workbook_kind(path, name)
        if kind == "xlsx":
            from flintpy.files.tables.workbooks.xlsx import read_xlsx

            return read_xlsx(path, name, options.sheet)
        if kind == "ods":
            from flintpy.files.tables.workbooks.ods import read_ods

            return read_ods(path, name, options.sheet)
        return read_delimited(packed.unzip(path, name, options.sheet), name, options)
    if start.startswith(b"\x1f\x8b"):
        return read_delimited(packed.gunzip(path, name), name, options)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        from flintpy.files.tables.workbooks.xls import read_xls

        return read_xls(path, name, options.sheet)
    return read_delimited(_read_bytes(path, name), name, options)


def _read_bytes(path: Path, name: str, most: int = -1) -> bytes:
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(most)
        if path.exists():
            raise InputError(f"{name} is a folder or a device, not a file; name the table's file")
        hint = suggest_file(path)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{name} cannot be opened ({error}); close it in other programs, and check the path"
        ) from None
    raise InputError(f"there is no file {path}; {hint}")
