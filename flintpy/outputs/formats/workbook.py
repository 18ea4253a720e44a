"""`tables.xlsx`."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter
from openpyxl.writer.excel import ExcelWriter

from flintpy.errors import warn
from flintpy.outputs.formats.csv_file import defused
from flintpy.outputs.tables.long import LongTable

MOST_ROWS = 1_048_575
"""Under a sheet's header."""

_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(tables: Mapping[str, LongTable], folder: Path) -> None:
    with saved(folder / "tables.xlsx") as book:
        for name, table in tables.items():
            add_sheet(book, name, table)


@contextmanager
def saved(path: Path) -> Iterator[Workbook]:
    """A workbook to fill, row by row."""
    book = Workbook(write_only=True)
    try:
        yield book
        with ZipFile(path, "w", ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).write_data()
    except BaseException as error:
        _abandon(book)
        if type(error).__name__ == "SerialisationError":  # how lxml reports a full disk
            raise OSError(str(error)) from error
        raise


def _abandon(book: Workbook) -> None:
    """Each sheet streams into a temporary file. Left open, it prints tracebacks as Python ends."""
    for sheet in book.worksheets:
        stream = getattr(sheet, "_writer", None)
        for end in [sheet.close, *([stream.close, stream.cleanup] if stream else [])]:
            with suppress(Exception):
                end()


def add_sheet(book: Workbook, name: str, table: LongTable) -> None:
    sheet = book.create_sheet(name)
    if table.rows > MOST_ROWS:
        note = (
            f"{name} has {table.rows:,} rows and a sheet holds {MOST_ROWS:,}, so tables.xlsx "
            f"leaves it out; read {name}.csv, or choose the format parquet or sqlite"
        )
        warn(note)
        sheet.append([cell_of(sheet, note)])
        return
    sheet.freeze_panes = "A2"
    for number, title in enumerate(table.columns, 1):
        sheet.column_dimensions[get_column_letter(number)].width = max(len(str(title)) + 2, 14)
    sheet.append([cell_of(sheet, title) for title in table.columns])
    for row in table.records():
        sheet.append([cell_of(sheet, value) for value in row])


def cell_of(sheet: Any, value: Any) -> Any:
    if isinstance(value, float) and math.isfinite(value):
        cell = WriteOnlyCell(sheet, repr(value))  # openpyxl itself would drop the 17th digit
        cell.data_type = "n"
        return cell
    if value is None or value == "" or isinstance(value, int):
        return None if value == "" else value
    text = str(value)
    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub(lambda sign: f"_x{ord(sign[0]):04X}_", text))
    cell.data_type = "s"
    if defused(text) != text or text[0].isdigit():
        cell.quotePrefix = True  # so it stays text when edited
    return cell
