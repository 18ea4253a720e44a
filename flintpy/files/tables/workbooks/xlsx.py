"""Workbooks of Excel 2007 and later."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL

from flintpy.files.tables.cells import Block, Percentage, check_size
from flintpy.files.tables.packed import check_unpacked_size, unpacking
from flintpy.files.tables.sheet import UNCALCULATED
from flintpy.files.tables.workbooks import Rows, is_percent, read_worksheet, reading

_MAX_ROWS = 1_048_576


def read_xlsx(path: Path, name: str, wanted: str | None) -> Block:
    with unpacking(name), zipfile.ZipFile(path) as archive:
        check_unpacked_size(name, sum(member.file_size for member in archive.infolist()))
        listed = "xl/workbook.xml" in archive.namelist()
        settings = archive.read("xl/workbook.xml") if listed else b""
    # Libraries that cannot calculate save 0 as each formula's result, and set this flag.
    uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
    with reading(name), ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl's, on styles and extensions that it skips
        book = _open(stack, path, results=True)

        def rows(title: str) -> Rows:
            return _values(book[title], name, _Formulas(stack, path, title), uncalculated)

        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        return read_worksheet(name, wanted, visible, rows)


def _open(stack: ExitStack, path: Path, *, results: bool) -> Any:
    # From a stream, as openpyxl would judge a path by its ending.
    stream = stack.enter_context(path.open("rb"))
    book = openpyxl.load_workbook(stream, read_only=True, data_only=results, keep_links=False)
    return stack.enter_context(closing(book))


def _rows(sheet: Any, name: str) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state too small a range, which would cut rows off
    cells = 0
    for line, row in enumerate(islice(sheet.iter_rows(), _MAX_ROWS), 1):
        cells += len(row)
        check_size(name, line, cells // line)
        yield line, row


class _Formulas:
    """A second reading of the sheet, which only starts when a cell may lack its result."""

    def __init__(self, stack: ExitStack, path: Path, title: str) -> None:
        def rows() -> Iterator[tuple[int, Any]]:
            yield from _rows(_open(stack, path, results=False)[title], path.name)

        self._rows = rows()
        self._line = 0
        self._row: Any = ()

    def has(self, line: int, column: int) -> bool:
        while self._line < line:
            self._line, self._row = next(self._rows)
        return bool(self._row[column].data_type == "f")


def _values(
    sheet: Any, name: str, formulas: _Formulas, uncalculated: bool
) -> Iterator[tuple[int, list[object]]]:
    for line, row in _rows(sheet, name):
        values = []
        for column, cell in enumerate(row):
            value = cell.value
            if cell is not EMPTY_CELL and cell.data_type == "n":
                if value is None or (uncalculated and value == 0):
                    value = UNCALCULATED if formulas.has(line, column) else value
                elif value and is_percent(cell.number_format):
                    value = Percentage(value)
            values.append(value)
        while values and values[-1] is None:
            values.pop()
        if values:
            yield line, values
