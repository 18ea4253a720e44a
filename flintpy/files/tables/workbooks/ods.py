"""OpenDocument spreadsheets, as LibreOffice saves them."""

import datetime as dt
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, iterparse

from flintpy.files.tables.cells import Block, Percentage, check_size
from flintpy.files.tables.packed import check_unpacked_size
from flintpy.files.tables.sheet import SPREADSHEET_ERRORS, UNCALCULATED
from flintpy.files.tables.workbooks import read_worksheet, reading

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}"
    for part in ("office", "style", "table", "text")
)
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


def read_ods(path: Path, name: str, wanted: str | None) -> Block:
    sheets: dict[str, list[tuple[int, list[object]]]] = {}
    visible: dict[str, bool] = {}
    hidden_styles: set[str | None] = set()
    with reading(name), zipfile.ZipFile(path) as archive:
        check_unpacked_size(name, archive.getinfo("content.xml").file_size)
        rows: list[tuple[int, list[object]]] = []
        line = 1
        with archive.open("content.xml") as content:
            for _, element in iterparse(content):
                if element.tag == f"{_TABLE}table-row":
                    repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                    if values := _values(element, name):
                        check_size(name, len(rows) + repeats, len(values))
                        rows += ((line + n, values) for n in range(repeats))
                    line += repeats
                    element.clear()
                elif element.tag == f"{_TABLE}table":
                    title = element.get(f"{_TABLE}name", "")
                    visible[title] = element.get(f"{_TABLE}style-name") not in hidden_styles
                    sheets[title], rows, line = rows, [], 1
                elif element.tag == f"{_STYLE}style" and any(
                    part.get(f"{_TABLE}display") == "false" for part in element
                ):
                    hidden_styles.add(element.get(f"{_STYLE}name"))
        return read_worksheet(name, wanted, visible, lambda title: iter(sheets[title]))


def _values(row: Element, name: str) -> list[object]:
    """Up to the last cell that holds something. Thousands of empty ones usually follow."""
    values: list[object] = []
    width = 0
    for cell in row:
        repeats = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        # What a merged cell covers cannot be seen, whatever it holds.
        if cell.tag == f"{_TABLE}table-cell" and (value := _value(cell)) is not None:
            check_size(name, 1, width + repeats)
            values += [None] * (width - len(values)) + [value] * repeats
        width += repeats
    return values


def _value(cell: Element) -> object:
    kind = cell.get(f"{_OFFICE}value-type")
    text = " ".join("".join(_text(part)) for part in cell.findall(f"{_TEXT}p"))
    # Some programs save 0 as the value of a formula that failed.
    if cell.get(f"{_CALC}value-type") == "error" or text in SPREADSHEET_ERRORS:
        return text if text in SPREADSHEET_ERRORS else "#VALUE!"
    if kind in ("float", "currency", "percentage") and cell.get(f"{_OFFICE}value"):
        written = cell.attrib[f"{_OFFICE}value"]
        number = int(written) if written.isdigit() else float(written)
        return Percentage(number) if number and kind == "percentage" else number
    if kind == "date":
        return dt.datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", "").lower() in ("true", "1")
    if cell.get(f"{_TABLE}formula") and kind != "string" and cell.find(f"{_TEXT}p") is None:
        return UNCALCULATED
    return text or cell.get(f"{_OFFICE}string-value") or None


def _text(element: Element) -> Iterator[str]:
    if element.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break"):
        yield " "
    yield element.text or ""
    for part in element:
        yield from _text(part)
        yield part.tail or ""
