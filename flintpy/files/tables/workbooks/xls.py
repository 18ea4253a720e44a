"""Workbooks of Excel 97 to 2003."""

import io
from pathlib import Path
from typing import Any

import xlrd

from flintpy.files.tables.cells import Block, Percentage
from flintpy.files.tables.workbooks import Rows, is_percent, read_worksheet, reading


def read_xls(path: Path, name: str, wanted: str | None) -> Block:
    with reading(name):
        book = xlrd.open_workbook(
            file_contents=path.read_bytes(),
            logfile=io.StringIO(),
            formatting_info=True,
            ragged_rows=True,
        )

        def rows(title: str) -> Rows:
            for line, row in enumerate(book.sheet_by_name(title).get_rows(), 1):
                values = [_value(book, cell) for cell in row]
                if any(value is not None for value in values):
                    yield line, values

        visible = {sheet.name: sheet.visibility == 0 for sheet in book.sheets()}
        return read_worksheet(name, wanted, visible, rows)


def _value(book: Any, cell: Any) -> object:
    match cell.ctype:
        case xlrd.XL_CELL_NUMBER:
            shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            percent = cell.value and shown and is_percent(shown.format_str or "")
            return Percentage(cell.value) if percent else cell.value
        case xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        case xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        case xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    return cell.value or None
