"""Expected values are those typed into each workbook."""

import datetime as dt
import io
import zipfile

import openpyxl
import pytest

from flintpy.errors import InputError


def workbook(formats=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, number_format in (formats or {}).items():
            sheet[cell].number_format = number_format
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def edited(content, *changes):
    """A workbook with its XML as another program would have written it."""
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(saved, "w") as new:
        parts = {
            name: old.read(name).replace(b" />", b"/>").replace(b"<v></v>", b"<v/>")
            for name in old.namelist()
        }
        for before, after in changes:
            (name,) = [name for name, part in parts.items() if before in part]
            parts[name] = parts[name].replace(before, after)
        for name, part in parts.items():
            new.writestr(name, part)
    return saved.getvalue()


def test_a_worksheet_reads_like_a_clean_file(read):
    rows = [
        ["Plots"],
        [],
        [None, "Code ", "Carbon", "Date"],
        [None, 11.0, 1.205, dt.date(1970, 1, 3)],
        [],
        [None, "007", "12,5", "13/01/1970"],
    ]
    sheet = read(workbook(data=rows), "t.xlsx")
    assert sheet.labels("code") == ["11", "007"]
    assert sheet.numbers("carbon").tolist() == [1.205, 12.5]
    assert sheet.dates("date").tolist() == [2, 12]
    assert sheet.place(1) == "t.xlsx:6"


def test_stored_numbers_are_no_evidence_for_numbers_stored_as_text(read):
    content = workbook(data=[["v"], [2.5], ["1,205"]])
    with pytest.raises(InputError, match="`decimal: comma`"):
        read(content).numbers("v")
    assert read(content, decimal=",").numbers("v").tolist() == [2.5, 1.205]


FORMULA = [["k", "v"], ["a", 0], ["b", "=2*3"]]


@pytest.mark.parametrize("changes", [[], [(b"<v/>", b"<v>0</v>")]], ids=["none", "placeholder"])
def test_a_formula_with_no_result_is_never_zero(read, changes):
    sheet = read(edited(workbook(data=FORMULA), *changes), "t.xlsx")
    assert sheet.column("v").numbers[0] == 0
    for use in sheet.numbers, sheet.labels:
        with pytest.raises(InputError, match=r"t.xlsx:3: .*no saved result"):
            use("v", allow_empty=True)


@pytest.mark.parametrize("result", [0, 6])
def test_a_calculated_formula_gives_its_result(read, result):
    changes = (b"<v/>", b"<v>%d</v>" % result), (b'fullCalcOnLoad="1"', b"")
    assert read(edited(workbook(data=FORMULA), *changes)).numbers("v").tolist() == [0, result]


def test_an_error_cell_is_never_zero(read):
    with pytest.raises(InputError, match=r"t.xlsx:2: v is `#DIV/0!`"):
        read(workbook(data=[["k", "v"], ["a", "#DIV/0!"]]), "t.xlsx").numbers("v")


def test_a_range_stated_too_small_cuts_no_rows(read):
    content = edited(workbook(data=[["k", "v"], ["a", 1], ["b", 2]]), (b"A1:B3", b"A1:A2"))
    assert read(content).numbers("v").tolist() == [1, 2]


def test_a_percent_format_is_refused_under_a_name_that_asks_for_percent(read):
    sheet = read(workbook({"A2": "0%", "B2": "0%"}, data=[["share", "u_percent"], [0.2, 0.2]]))
    assert sheet.numbers("share")[0] == 0.2
    with pytest.raises(InputError, match=r"shows 20% but holds 0.2"):
        sheet.numbers("u_percent")


def test_the_only_table_is_found_among_notes_and_empty_sheets(read):
    content = workbook(notes=[["Read me"], ["By the ministry"]], data=[["v"], [3]], spare=[])
    assert read(content).numbers("v")[0] == 3


def test_several_tables_need_the_sheet_key(read):
    content = workbook(Plots=[["v"], [1]], Strata=[["v"], [2]])
    sheet = read(content, "t.xlsx", sheet="strata")
    assert (sheet.numbers("v")[0], sheet.place(0)) == (2, "t.xlsx[Strata]:2")
    with pytest.raises(InputError, match=r"Plots, Strata.*--sheet"):
        read(content)
    with pytest.raises(InputError, match="did you mean `Plots`"):
        read(content, sheet="plot")


def test_a_damaged_workbook_is_refused(read):
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read(edited(workbook(data=FORMULA), (b"</sheetData>", b"")))
