"""Expected values are those typed into each file."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from flintpy.errors import InputError, collect_warnings
from flintpy.files.tables import cells, delimited, packed
from flintpy.files.tables.read import read_sheet

CLEAN = "cover,code,carbon\nForêt dense,1,1234.5\nNA,2,0.75\nNone,3,-8\n"
FRENCH = CLEAN.replace(",", ";").replace(".", ",")
SAVED_AS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": FRENCH,
    "decimal commas and tabs": FRENCH.replace(";", "\t"),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("0.75", '"0,75"'),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": FRENCH.replace("1234", "1.234"),
    "thousands spaces": FRENCH.replace("1234", "1\u202f234"),
    "byte order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-16 big end first": CLEAN.encode("utf-16-be"),
    "windows-1252": FRENCH.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decomposed accents": CLEAN.replace("ê", "e\u0302"),
    "title": "Carbon stocks\n" + CLEAN,
    "title with a comma": "Stocks, by cover\n\n" + FRENCH,
    "padded title": "Carbon stocks,,\n,,\n" + CLEAN,
    "export details": "Source:,ministry\nRows:,3\n\n" + CLEAN,
    "comments": "# by cover, code, and year\n" + CLEAN,
    "group names": "Class,,Stock\n" + CLEAN,
    "sep line": "sep=;\n" + FRENCH,
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "empty columns": "".join(f",{line.replace(',', ',,')},\n" for line in CLEAN.splitlines()),
    "stray spaces": CLEAN.replace(",", " , ").replace("t d", "t  d"),
    "non-breaking spaces": CLEAN.replace(" ", "\xa0").replace(",", "\xa0,"),
    "capital headers": CLEAN.replace("cover,code,carbon", "COVER,Code,Carbon"),
    "all quoted": "".join('"' + '", "'.join(x.split(",")) + '"\n' for x in CLEAN.splitlines()),
    "pandas index": ",cover,code,carbon\n0,Forêt dense,1,1234.5\n1,NA,2,0.75\n2,None,3,-8\n",
    "note beside": CLEAN.replace("\n", ",\n").replace("0.75,", "0.75,check") + ",,,see above\n",
    "gzip": gzip.compress(FRENCH.encode("cp1252"), mtime=0),
}


def assert_clean(sheet):
    assert sheet.labels("cover") == ["Forêt dense", "NA", "None"]
    assert sheet.numbers("code").tolist() == [1, 2, 3]
    assert sheet.numbers("carbon").tolist() == [1234.5, 0.75, -8]


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_table_reads_the_same_however_it_was_saved(read, way):
    with collect_warnings() as warnings:
        assert_clean(read(SAVED_AS[way]))
    assert warnings == []


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN + "Total,,1227.25\n", "t.csv:5: the row `Total` sums"),
        (CLEAN + ",TOTAL,1227\n", "t.csv:5: the row `TOTAL` sums"),
        (CLEAN.replace("carbon\n", "carbon\n,,t C/ha\n"), "t.csv:2: the row of units"),
        (CLEAN.replace("carbon\n", "carbon\n,-,(Mg)\n"), "t.csv:2: the row of units"),
        (CLEAN + "\nSource: inventory\n", "t.csv:6: the note"),
        (CLEAN.replace("NA", "cover,code,carbon\nNA"), "t.csv:3: the column names are repeated"),
    ],
)
def test_rows_that_are_not_data_are_left_out_with_a_warning(read, content, warning):
    with collect_warnings() as warnings:
        sheet = read(content)
    assert_clean(sheet)
    assert sheet.column("code").kind == "number"
    assert [text[: len(warning)] for text in warnings] == [warning]


def test_a_row_called_total_that_is_no_sum_stays(read):
    with collect_warnings() as warnings:
        assert read("pool,c\na,1\nb,2\ntotal,9\n").numbers("c").tolist() == [1, 2, 9]
    assert "not the sum" in warnings[0]


@pytest.mark.parametrize("gap", ["", "\n"])
@pytest.mark.parametrize("row", ["water,n/a", "water,", "water,-"])
def test_a_first_row_with_no_value_is_neither_header_nor_units(read, row, gap):
    assert read(f"cover,c\n{gap}{row}\nforest,2\n").labels("cover") == ["water", "forest"]


def test_a_second_table_below_the_first_does_not_replace_it(read):
    sheet = read("cover,c\na,1\nb,2\n\nCover,C\nc,3\n")
    with pytest.raises(InputError, match=r"t.csv:5: c is `C`"):
        sheet.numbers("c")


@pytest.mark.parametrize("title", ["", "Areas\n", "Areas\n\n", "Class,Area,\n"])
def test_years_may_name_columns(read, title):
    assert read(f"{title}cover,2000,2005\na,1,2\nb,3,4\n").numbers("2005").tolist() == [2, 4]


@pytest.mark.parametrize(
    "content",
    [
        "c\n12.5\n3\n",
        "c\n12,5\n3\n",
        "c\n12,50\n3,0\n",
        "Plots, 2020\n\nc,d\n12.5,a\n3,b\n",
        "Plots\n\nc\n12.5\n3\n",
        "# c,d\n12.5,1\n3,1\n",
    ],
)
def test_the_header_of_a_narrow_table_is_found(read, content):
    assert read(content).numbers("c").tolist() == [12.5, 3]


def test_aligned_columns_of_a_txt_file_are_parted(read):
    assert read("year   rain\n2000  12.5 \n 2001    3\n", "t.txt").numbers("rain")[0] == 12.5


def test_keys_settle_what_sniffing_cannot(read):
    content = 'a "title\nx:y\nлес:зона\nсосна:1\n'.encode("cp1251")
    sheet = read(content, header=3, delimiter=":", encoding="cp1251")
    assert (sheet.labels("лес"), sheet.place(0)) == (["сосна"], "t.csv:4")


def test_another_encoding_than_windows_1252_gets_a_warning(read):
    with collect_warnings() as warnings:
        read("name,c\nсосна,1\n".encode("cp1251"))
    assert "t.csv:2" in warnings[0] and "`encoding`" in warnings[0]


def test_lines_in_two_encodings_are_each_read_rightly(read):
    content = "name,c\nforêt,1\n".encode() + "marécage,2\n".encode("cp1252")
    assert read(content).labels("name") == ["forêt", "marécage"]


def test_a_place_is_the_true_line(read):
    sheet = read('Title\n\nname,c\n"two\nlines",1\n\nb,2\n')
    assert sheet.labels("name") == ["two lines", "b"]
    assert [sheet.place(0), sheet.place(1)] == ["t.csv:4", "t.csv:7"]


def test_stray_quotes_that_join_rows_get_a_warning(read):
    with collect_warnings() as warnings:
        read('name,c\na,1\n",2\n",3\nb,4\n')
    assert "lines 3 to 4 one row" in warnings[0]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "t.csv is empty"),
        ("a,b\n", {}, "no rows of data"),
        ("name,c\na,12,5\nb,13,5\n", {}, "t.csv:2: this row has more cells"),
        ("name,c,note\na,1,x\nb,12,5,y\n", {}, "t.csv:3: this row has more cells"),
        ('name,c\na,1\n"b,2\nc,3\n', {}, "t.csv:3: a quote"),
        ("a,b\n1,2\n", {"header": 9}, "correct `header`"),
        ("a,b\n1,2\n", {"encoding": "klingon"}, "not an encoding"),
        (b"a,b\n\xe9,2\n", {"encoding": "utf-8"}, "not valid utf-8"),
        ("a,b\n1,2\n", {"query": "SELECT 1"}, "not a SQLite database"),
        (bytes(range(256)), {}, "save it as CSV or .xlsx"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), {}, "locked by a password"),
        (SAVED_AS["gzip"][:30], {}, "cannot be unpacked"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_missing_file_gets_a_suggestion(tmp_path):
    (tmp_path / "plots.csv").touch()
    with pytest.raises(InputError, match=r"did you mean `plots.csv`"):
        read_sheet(tmp_path / "plot.csv")


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path.read_bytes()


def test_a_zip_archive_gives_its_only_table_or_the_one_named(read, tmp_path):
    assert_clean(read(zipped(tmp_path / "z", {"a.csv": CLEAN, "__MACOSX/._a.csv": "x"})))
    both = zipped(tmp_path / "z", {"a.csv": "x\n1\n", "b.csv": CLEAN})
    assert_clean(read(both, sheet="b.csv"))
    with pytest.raises(InputError, match=r"a.csv, b.csv.*`sheet`"):
        read(both)


def test_a_compressed_table_past_the_limit_is_refused(read, tmp_path, monkeypatch):
    monkeypatch.setattr(packed, "MAX_UNPACKED_BYTES", 10**6)
    text = "c\n" + "1\n" * 10**6
    for content in gzip.compress(text.encode()), zipped(tmp_path / "z", {"a.csv": text}):
        with pytest.raises(InputError, match="limit of 1 MB"):
            read(content)


def test_one_very_wide_line_cannot_blow_up_a_long_table(read):
    with pytest.raises(InputError, match="past the limit"):
        read("a,b\n" + "1,2\n" * 5000 + "1" + "," * 16_000 + "\n")


def test_a_line_past_the_limit_is_refused(read):
    with pytest.raises(InputError, match="line longer than the limit"):
        read("a,b\n" + "," * 10_000_001)


def test_a_header_that_may_be_data_is_pointed_out(read):
    content = "Details,Values\nstratum,area\nmarsh,820\n"
    with pytest.raises(InputError, match="set `header: 2`"):
        read(content).numbers("area")
    assert read(content, header=2).numbers("area")[0] == 820


def test_public_tables_read_as_pandas_reads_them(shared):
    paths = sorted(shared.glob("data/*/*.csv"))
    assert paths
    for path in paths:
        sheet, frame = read_sheet(path), pd.read_csv(path)
        assert [column.name for column in sheet.columns] == list(frame.columns)
        for name, values in frame.select_dtypes("number").items():
            np.testing.assert_allclose(sheet.numbers(name, allow_empty=True), values, rtol=1e-13)


def test_rows_keep_their_order_across_pieces(read, monkeypatch):
    monkeypatch.setattr(cells, "_PIECE_CELLS", 1)
    sheet = read("a,b,c\n" + "".join(f"{row},x\n" for row in range(300)) + "300,x,7\n")
    assert sheet.numbers("a").tolist() == list(range(301))
    assert sheet.labels("c", allow_empty=True) == [""] * 300 + ["7"]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_lines_keep_their_numbers_across_even_uneven_and_quoted_batches(read, monkeypatch, end):
    monkeypatch.setattr(delimited, "_BATCH_LINES", 4)
    odd = {1: "line,b", 6: "", 11: ",", 14: "14", 20: '20,"two', 21: 'lines"'}
    sheet = read(end.join(odd.get(line, f"{line}, x") for line in range(1, 30)))
    expected = [line for line in range(2, 30) if line not in (6, 11, 21)]
    assert sheet.numbers("line").tolist() == sheet.lines.tolist() == expected
    assert sheet.labels("b", allow_empty=True).count("x") == len(expected) - 2


def test_one_long_cell_does_not_widen_its_column(read):
    text = read("a,b\n" + "1,x\n" * 999 + "2," + "y" * 200_000).column("b").text
    assert len(text[-1]) == 200_000
    assert text.nbytes < 100_000
