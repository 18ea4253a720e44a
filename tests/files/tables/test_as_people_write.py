"""Tables from R, LibreOffice and old Excel. Expected values are those typed into each."""

import datetime as dt
import io
import shutil
import sqlite3
import subprocess
import zipfile
from contextlib import closing
from pathlib import PureWindowsPath

import pytest
import xlwt
from numpy import nan
from numpy.testing import assert_array_equal

import flintpy
from flintpy.errors import InputError, collect_warnings
from flintpy.files.tables.database import _read_only
from flintpy.files.tables.read import read_sheet

R_SCRIPT = """
d <- data.frame(country = c("NA", "dry forest", "say \\"hi\\""), agb = c(1.5, NA, 1e5),
                day = as.Date(c("1970-01-02", NA, "1970-01-04")))
write.table(d, "a.txt"); write.table(d, "b.txt", row.names = FALSE); write.table(d, "c.csv")
write.csv(d, "d.csv"); write.csv2(d, "e.csv"); write.table(d, "f.txt", dec = ",")
d$country[3] <- "hi"
write.table(d, "g.tsv", sep = "\\t"); write.table(d, "h.tsv", sep = "\\t", quote = FALSE)
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_every_way_that_r_writes_a_table_reads_alike(tmp_path):
    subprocess.run(["Rscript", "-"], input=R_SCRIPT, text=True, cwd=tmp_path, check=True)
    files = sorted(tmp_path.iterdir())
    assert len(files) == 8
    for file in files:
        with collect_warnings():
            sheet = read_sheet(file)
        last = "hi" if file.suffix == ".tsv" else 'say "hi"'
        assert sheet.labels("country") == ["NA", "dry forest", last], file.name
        assert_array_equal(sheet.numbers("agb", allow_empty=True), [1.5, nan, 1e5])
        assert_array_equal(sheet.dates("day", allow_empty=True), [1, nan, 3])


@pytest.mark.parametrize("word", ["NA", "N/A", "NaN", "NULL", ".", "<NA>"])
def test_a_word_for_nothing_is_an_empty_cell_among_numbers(read, word):
    sheet = read(f"k,v\na,{word}\nb,{word}\nc,2.5\n")
    assert_array_equal(sheet.numbers("v", allow_empty=True), [nan, nan, 2.5])
    with pytest.raises(InputError, match=r"t\.csv:2: .*enter a number"):
        sheet.numbers("v")


def result(formula, rows, key):
    model = flintpy.Model(variables={"t": {"table": rows, "key": key}}, results={"r": formula})
    return flintpy.run(model, workers=1).results.central[0]


def test_na_is_empty_as_a_value_and_a_name_as_a_key(tmp_path):
    (path := tmp_path / "t.csv").write_text("code,agb\n1,10\nNA,20\n3,NA\n")
    assert result("t.agb[1] + t.agb['NA']", path, "code") == 30
    with pytest.raises(InputError, match=r"t\.csv:4"):
        result("t.agb[3]", path, "code")


def test_spaces_part_columns_or_the_message_names_the_key(read):
    assert read("plot agb\nA 100\nB 205\n", "t.txt").numbers("agb").tolist() == [100, 205]
    with pytest.raises(InputError, match="`delimiter: space`"):
        read("plot agb\n1 100\n2 205\n", "t.csv").numbers("agb")


@pytest.mark.parametrize("odd", ["moist.", "moist,", "móist", "mosit", "moistt", "mo ist"])
def test_a_class_that_is_nearly_another_is_named(read, odd):
    with collect_warnings() as said:
        read("forest;v\n" + "moist;1\n" * 5 + f"{odd};2\ndry;3\n").labels("forest")
    assert len(said) == 1
    assert f"t.csv:7: forest is `{odd}`" in said[0]


@pytest.mark.parametrize("pair", [("3_1", "31"), ("forest_a", "forest_b"), ("zone 1", "zone 2")])
def test_classes_that_differ_on_purpose_pass_unsaid(read, pair):
    with collect_warnings() as said:
        read("k,v\n" + f"{pair[0]},1\n" * 9 + f"{pair[1]},2\n").labels("k")
    assert not said


def test_where_names_the_column_that_the_data_lack():
    data = [{"type": "moist", "agb": n} for n in range(9)]
    source = {"variable": "x", "distribution": "bootstrap", "data": data, "column": "agb"}
    sources = {"s": source | {"where": {"typo": "moist"}}}
    with pytest.raises(InputError, match=r"`typo`, which is no column.*`type`"):
        flintpy.run(flintpy.Model(uncertainty={"sources": sources}, results={"r": "x"}), workers=1)


def test_a_network_drive_is_no_host_to_sqlite(tmp_path):
    assert _read_only(PureWindowsPath(r"\\nas\maps\t.db")) == "file:////nas/maps/t.db?mode=ro"
    assert _read_only(PureWindowsPath(r"C:\a b\t.db")) == "file:///C:/a%20b/t.db?mode=ro"
    with closing(sqlite3.connect(path := tmp_path / "50% #1?.db")) as database:
        database.execute("create table t as select 2 as ha")
    assert read_sheet(path).numbers("ha")[0] == 2


def xls():
    book, saved = xlwt.Workbook(), io.BytesIO()
    book.add_sheet("notes").write(0, 0, "Read me")
    sheet = book.add_sheet("data")
    formats = "General", "General", "DD/MM/YY", "0%"
    rows = [("k", "v", "day", "u_percent"), ("007", 1.205, dt.date(1970, 1, 3), 0.2), ("b  c",)]
    for line, row in enumerate(rows, 1):
        for column, value in enumerate(row):
            sheet.write(line, column, value, xlwt.easyxf(num_format_str=formats[column]))
    sheet.row(3).set_cell_error(1, "#DIV/0!")
    book.save(saved)
    return saved.getvalue()


def ods():
    def cell(kind, text, value=""):
        return (
            f'<table:table-cell office:value-type="{kind}" {value}>'
            f"<text:p>{text}</text:p></table:table-cell>"
        )

    rest = '<table:table-cell table:number-columns-repeated="16000"/>'
    rows = [
        rest,
        "".join(cell("string", name) for name in ("k", "v", "day", "u_percent")) + rest,
        cell("string", "007")
        + cell("float", "1,21", 'office:value="1.205"')
        + cell("date", "03/01/70", 'office:date-value="1970-01-03"')
        + cell("percentage", "20%", 'office:value="0.2"'),
        cell("string", "b<text:s/>c") + cell("float", "#DIV/0!", 'office:value="0"'),
    ]
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="notes"/>'
            '<table:table table:name="data">'
            + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
            + f'<table:table-row table:number-rows-repeated="1048000">{rest}</table:table-row>'
            "</table:table></office:document-content>",
        )
    return saved.getvalue()


@pytest.mark.parametrize("content", [xls, ods])
def test_other_workbooks_read_as_xlsx_does(read, content):
    sheet = read(content(), "t")
    assert sheet.labels("k") == ["007", "b c"]
    assert sheet.column("v").numbers[0] == 1.205
    assert sheet.dates("day", allow_empty=True)[0] == 2
    with pytest.raises(InputError, match=r"t\[data\]:4: v is `#DIV/0!`"):
        sheet.numbers("v", allow_empty=True)
    with pytest.raises(InputError, match=r"shows 20% but holds 0\.2"):
        sheet.numbers("u_percent", allow_empty=True)
    with pytest.raises(InputError, match="cannot be"):
        read(content()[:600], "t")


@pytest.mark.parametrize("start", ['<?xml version="1.0"?>', "\ufeff<!DOCTYPE html>", " <table>"])
def test_markup_under_a_spreadsheets_name_is_refused(tmp_path, start):
    (tmp_path / "a.xls").write_text(f"{start}\n<tr><td>1;2</td></tr>\n", "utf-8")
    with pytest.raises(InputError, match="is XML or a web page"):
        read_sheet(tmp_path / "a.xls")
