"""`crt.xlsx`: a sheet for each reporting table, with the years one below the other."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from flintpy.methods.run import Run
from flintpy.outputs.formats.workbook import add_sheet, cell_of, saved
from flintpy.outputs.inventory import layout
from flintpy.outputs.inventory.tables import FOLDER
from flintpy.outputs.tables.long import LongTable

_NOTES = (
    "The figures are central values. crt.csv has each one with its interval.",
    "Stock gains are positive. Net CO2 and the gases are positive for an emission.",
    "NO: not occurring. NE: not estimated. NA: not applicable. IE: included elsewhere.",
    "Where dead wood and litter are one pool, table 4.A has both under dead wood.",
    "This layout was not checked against an official workbook of the UNFCCC.",
)
_OTHERS = {
    "Gases by process": f"{FOLDER}gases",
    "Key categories": f"{FOLDER}key_categories",
    "Factors": f"{FOLDER}factors",
}
_BOLD, _WRAPPED = Font(bold=True), Alignment(wrap_text=True, vertical="top")


def write_crt(run: Run, tables: Mapping[str, pd.DataFrame], folder: Path) -> None:
    crt = tables[f"{FOLDER}crt"]
    with saved(folder / FOLDER / "crt.xlsx") as book:
        for name in layout.TITLES:
            _add_table(book, name, crt[crt["table"] == name])
        for title, name in _OTHERS.items():
            add_sheet(book, title, LongTable.of(tables[name]))
        notes = book.create_sheet("Notes")
        notes.column_dimensions["A"].width = 100
        potentials = [f"CO2e uses the potentials of {run.model.gwp}."] if run.model.gwp else []
        titles = [f"Table {name}: {title}" for name, title in layout.TITLES.items()]
        gases = "Gases by process is in tonnes of each gas, and Key categories in t CO2e."
        for line in run.program.name, *_NOTES, *potentials, gases, "", *titles:
            notes.append([cell_of(notes, line)])


def _add_table(book: Workbook, name: str, cells: pd.DataFrame) -> None:
    keys = {"scenario": 14} if "scenario" in cells else {}
    keys |= {"year": 7} | ({"row": 26} if name == "4.1" else {"row": 9, "label": 42})
    keys |= {"subdivision": 18} if name[2:] in list(layout.LETTERS) else {}
    titles = {"row": "From" if name == "4.1" else "Code", "label": "Category"}
    headings = [titles.get(key, key.capitalize()) for key in keys]
    headings += [f"{column.label} ({column.unit})" for column in layout.COLUMNS[name]]
    sheet = book.create_sheet(f"Table{name}")
    for number, width in enumerate([*keys.values(), *[15] * len(layout.COLUMNS[name])], 1):
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.freeze_panes = f"{get_column_letter(len(keys) + 1)}2"
    header = [cell_of(sheet, heading) for heading in headings]
    for cell in header:
        cell.font, cell.alignment = _BOLD, _WRAPPED
    sheet.append(header)
    rows = list(_rows(cells, list(keys)))
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(headings))}{len(rows) + 1}"
    for key, values in rows:
        figures = [own if isinstance(own, str) else cell_of(sheet, own) for own in values]
        for figure in figures:
            if not isinstance(figure, str):
                figure.number_format = "#,##0.000###"
        sheet.append([*(cell_of(sheet, part) for part in key), *figures])


def _rows(cells: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[Any, list[float | str]]]:
    """A ratio to an area that only some iterations have has no central value."""
    records = zip(*(cells[name].tolist() for name in (*keys, "central", "notation")), strict=True)
    for key, own in groupby(records, lambda record: record[:-2]):
        yield key, [(note or "NA") if math.isnan(value) else value for *_, value, note in own]
