"""Expected values are those typed into each file; day numbers come from `datetime`."""

import datetime as dt
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flintpy.errors import InputError, collect_warnings
from flintpy.files.tables.read import read_sheet


def day(year, month, day):
    return (dt.date(year, month, day) - dt.date(1970, 1, 1)).days


@pytest.mark.parametrize(
    ("cell", "number", "text"),
    [
        ("007", 7, "007"),
        ('="007"', 7, "007"),
        ("12,5", 12.5, "12.5"),
        ("0,125", 0.125, "0.125"),
        ("1234,567", 1234.567, "1234.567"),
        (",5", 0.5, ".5"),
        ("1,5E-3", 0.0015, "1.5E-3"),
        ("1.234.567", 1234567, "1234567"),
        ("1,234,567.5", 1234567.5, "1234567.5"),
        ("12,34,567", 1234567, "1234567"),
        ("1 205", 1205, "1205"),
        ("1'205.5", 1205.5, "1205.5"),
        ("−3.5", -3.5, "-3.5"),
        ("(3,5)", -3.5, "-3.5"),
        ("3.5-", -3.5, "-3.5"),
        ("１２．５", 12.5, "12.5"),
    ],
)
def test_a_number_has_its_value_and_plain_spelling(read, cell, number, text):
    column = read(f"k\tv\na\t{cell}\nb\t2\n").column("v")
    assert (column.kind, column.numbers[0], column.text[0]) == ("number", number, text)


@pytest.mark.parametrize(
    "cell", ["NA", "None", "nan", "inf", "1e999", "1_000", "12%", "12 t", "1,2,3", "1 2", "0-20"]
)
def test_text_is_never_taken_for_a_number(read, cell):
    sheet = read(f"k;v\na;1\nb;{cell}\n")
    assert sheet.labels("v") == ["1", cell]
    with pytest.raises(InputError, match=r"t.csv:3: v is `.*`, which is not a number"):
        sheet.numbers("v", allow_empty=cell not in ("NA", "nan"))


def test_an_open_age_class_is_not_a_negative_number(read):
    assert read("age,c\n0-20,1\n80-,2\n").labels("age") == ["0-20", "80-"]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("v;w\n1,205;x\n", {"decimal": "comma"}, 1.205),
        ("v;w\n1,205;x\n", {"decimal": "."}, 1205),
        ("v,w\n1.205,x\n", {"decimal": ","}, 1205),
        ("v,w\n1.205,x\n", {}, 1.205),
        ("v\n1.205\n", {}, 1.205),
        ("v;w\n1,205;x\n3,5;y\n", {}, 1.205),
        ("v;w\n1,205;x\n3.5;y\n", {}, 1205),
        ("v;w\n1,205;3,5\n", {}, 1.205),
        ("v;w\n1.205;3,5\n", {}, 1205),
        ("v;w\n1.205;3.5\n", {}, 1.205),
        ('v,w\n"1,205",3.5\n', {}, 1205),
        ("v;w\n1,205;1,000,000\n", {}, 1205),
    ],
)
def test_the_file_or_the_key_settles_the_decimal_mark(read, content, options, expected):
    assert read(content, **options).numbers("v")[0] == expected


@pytest.mark.parametrize(
    "content",
    [
        "v;w\n1,205;7\n",
        "v;w\n1.205;7\n",
        'v,w\n"1,205",7\n',
        'v,w,plots\n1.205,7,"1,2"\n',
        "v;w;category\n1,205;7;3.1\n",
        "v;w\n1,205;7\n1.5;7\n2,5;7\n",
    ],
)
def test_a_number_with_two_readings_is_refused_only_where_it_is_used(read, content):
    sheet = read(content)
    assert sheet.numbers("w")[0] == 7
    assert math.isnan(sheet.find("v").numbers[0])
    with pytest.raises(InputError, match=r"t.csv:2: v is `1.205`.*`decimal: .*--decimal"):
        sheet.numbers("v")


def test_a_number_against_the_stated_mark_is_refused(read):
    with pytest.raises(InputError, match="check `decimal`"):
        read("v;w\n12.5;1\n", decimal=",").numbers("v")


@pytest.mark.filterwarnings("ignore::flintpy.InputWarning")
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_stored_numbers_come_back_to_the_last_bit(values):
    assert read_sheet([{"v": value} for value in values]).numbers("v").tolist() == values


@given(st.lists(st.integers(-(10**12), 10**12), min_size=1), st.sampled_from([",.", ".,", " ,"]))
def test_formatted_numbers_come_back_in_each_convention(cents, marks):
    rows = [{"v": f"{c / 100:,.2f}".translate(str.maketrans(",.", marks))} for c in cents]
    assert read_sheet(rows).numbers("v").tolist() == [c / 100 for c in cents]


def test_true_and_false_are_one_and_zero(read):
    assert read("k,forest\na,TRUE\nb,false\n").numbers("forest").tolist() == [1, 0]


@pytest.mark.parametrize(
    "cell",
    [
        "2020-08-31",
        "2020/8/31",
        "2020-08-31T00:00:00Z",
        "2020-08-31 00:00:00+02:00",
        "31/08/2020",
        "8/31/2020",
        "8/31/2020 12:00:00 AM",
        "31.08.2020",
        "31-08-2020",
        "31 Aug 2020",
        "31-AUG-2020",
        "31AUG2020",
        "August 31st, 2020",
        "Monday, August 31, 2020",
        "31 août 2020",
        "31 de agosto de 2020",
    ],
)
def test_the_usual_spellings_of_a_date_agree(read, cell):
    column = read(f"k;d\na;{cell}\n").column("d")
    assert (column.kind, column.dates[0], column.text[0]) == (
        "date",
        day(2020, 8, 31),
        "2020-08-31",
    )


def test_a_time_of_day_is_a_fraction(read):
    assert read("k;d\na;2020-08-31 6:00 PM\n").dates("d")[0] == day(2020, 8, 31) + 0.75


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("d,e\n03/04/2020,x\n", {"date_order": "dmy"}, (2020, 4, 3)),
        ("d,e\n03/04/2020,x\n", {"date_order": "MDY"}, (2020, 3, 4)),
        ("d,e\n03/04/2020,x\n25/04/2020,y\n", {}, (2020, 4, 3)),
        ("d,e\n03/04/2020,04/25/2020\n", {}, (2020, 3, 4)),
        ("d,e\n04/04/2020,x\n", {}, (2020, 4, 4)),
        ("d,e\n20200403,x\n", {}, (2020, 4, 3)),
        ("d,e\n2020,x\n", {}, (2020, 1, 1)),
    ],
)
def test_the_file_or_the_key_settles_a_date(read, content, options, expected):
    assert read(content, **options).dates("d")[0] == day(*expected)


@pytest.mark.parametrize("more", ["", "25/04/2020,1\n04/25/2020,1\n"])
def test_a_date_with_two_readings_is_refused_only_where_it_is_used(read, more):
    sheet = read("d,v\n03/04/2020,7\n" + more)
    assert sheet.numbers("v")[0] == 7
    with pytest.raises(
        InputError, match=r"t.csv:2: d is `03/04/2020`.*dmy.*2020-04-03.*2020-03-04"
    ):
        sheet.dates("d")


# Microsoft's documentation of DATEVALUE gives 39448 for 1 January 2008.
@pytest.mark.parametrize("cell", ["39448", "1-Jan-08", "1/1/08"])
def test_a_date_that_rests_on_a_convention_gets_a_warning(read, cell):
    with collect_warnings() as warnings:
        assert read(f"k,d\na,{cell}\n").dates("d")[0] == day(2008, 1, 1)
    assert "2008-01-01" in warnings[0]


@pytest.mark.parametrize("cell", ["2021-02-29", "31/31/2020", "12", "soon", "3.1.2"])
def test_what_is_no_date_is_refused_with_its_place(read, cell):
    with pytest.raises(InputError, match=r"t.csv:3: d is `.*`, which is not a date"):
        read(f"k,d\na,2020-01-01\nb,{cell}\n").dates("d")
