"""A table as CSV, in which a spreadsheet finds no formula."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from flintpy.files.folder import staged
from flintpy.files.tables.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 50_000

# Apostrophes are passed over, so that text which already has one gains another and can be restored.
_FORMULA = re.compile(r"[\s']*[-=+@－＝＋＠]")
_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?([eE][-+]?\d+)?")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def defused(text: str) -> str:
    """With an apostrophe before it, if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def restored(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(table: pd.DataFrame, path: Path, decimal_comma: bool = False) -> None:
    write_csv_blocks([table], path, decimal_comma)


def write_csv_blocks(blocks: Iterable[pd.DataFrame], path: Path, decimal_comma: bool) -> None:
    """With `decimal_comma`, semicolons part the cells, and a mark tells Excel of the encoding."""
    join, encoding = (";".join, "utf-8-sig") if decimal_comma else (",".join, "utf-8")
    with path.open("w", encoding=encoding, newline="") as file:
        for number, block in enumerate(blocks):
            if not number:
                file.write(join(_text(str(name)) for name in block.columns) + "\n")
            for start in range(0, len(block), _ROWS_AT_ONCE):
                part = block.iloc[start : start + _ROWS_AT_ONCE]
                columns = [_cells(column, decimal_comma) for _, column in part.items()]
                file.write("\n".join(map(join, zip(*columns, strict=True))) + "\n")


def sheet_csv(sheet: Sheet) -> bytes:
    """An input table, cell for cell."""
    columns = [[column.name, *column.text.tolist()] for column in sheet.columns]
    spelt = {cell: _text(cell) for cell in set().union(*columns)}
    return "".join(
        ",".join(map(spelt.__getitem__, row)) + "\n" for row in zip(*columns, strict=True)
    ).encode()


def _cells(column: pd.Series, decimal_comma: bool) -> list[str]:
    if column.dtype == "float64":
        numbers = "\n".join(map(repr, column.to_numpy().tolist())).replace("nan", "")
        return (numbers.replace(".", ",") if decimal_comma else numbers).split("\n")
    if column.dtype == "int64":
        return list(map(str, column.to_numpy().tolist()))
    positions, distinct = column.factorize()
    cells = [*(_cell(value, decimal_comma) for value in distinct.tolist()), ""]
    return [cells[position] for position in positions.tolist()]


def _cell(value: object, decimal_comma: bool) -> str:
    if isinstance(value, float):
        return str(value).replace(".", "," if decimal_comma else ".")
    return _text(str(value))


def _text(text: str) -> str:
    """Quoted if it holds any common delimiter, since a spreadsheet may split at each of them."""
    text = defused(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def write_folder(
    out: Path, tables: Mapping[str, pd.DataFrame], inputs: Iterable[Path] = ()
) -> None:
    with staged(out, inputs) as folder:
        for name, table in tables.items():
            write_csv(table, folder / f"{name}.csv")
