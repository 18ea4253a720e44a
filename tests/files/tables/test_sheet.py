"""Expected values are those typed into each file."""

import math
import pickle
import subprocess
import sys

import pytest

from flintpy.errors import InputError
from flintpy.files.tables.sheet import canonical


@pytest.mark.parametrize(
    "spellings",
    [("1", "1.0", "01", " 1e0"), ("Forêt", "FORE\u0302T", "\xa0forêt "), ("NA", "na")],
)
def test_spellings_of_one_key_match(spellings):
    assert len({canonical(spelling) for spelling in spellings}) == 1


@pytest.mark.parametrize("text", ["nan", "inf", "1_0", "1e999", "none"])
def test_words_that_python_takes_for_numbers_are_names(text):
    assert canonical(text) == text


def test_long_codes_keep_their_identity():
    assert canonical("9007199254740993") != canonical("9007199254740992")
    assert canonical("09007199254740993") == canonical("9007199254740993")


def test_labels_take_their_first_spelling(read):
    sheet = read("k,v\nOak,1\n01,1\nOAK,1\n1.0,1\n")
    assert sheet.labels("k") == ["Oak", "01", "Oak", "01"]
    assert sheet.labels("k", match_case=True) == ["Oak", "01", "OAK", "01"]


def test_a_column_is_found_in_any_case_and_the_exact_spelling_wins(read):
    sheet = read("Area  HA,k,K,Max,MAX\n1,2,3,4,5\n")
    assert [sheet.numbers(name)[0] for name in ("area_ha", "k", "K")] == [1, 2, 3]
    assert sheet.find("depth") is None
    with pytest.raises(InputError, match="`Max` or `MAX`"):
        sheet.column("max")
    with pytest.raises(InputError, match="did you mean `Area HA`"):
        sheet.column("area_h")


def test_two_columns_of_one_name_are_refused_where_used(read):
    sheet = read("k,v,v\n1,2,3\n")
    assert sheet.numbers("k")[0] == 1
    with pytest.raises(InputError, match="2 columns named `v`"):
        sheet.numbers("v")


def test_an_empty_cell_is_never_zero(read):
    sheet = read("k,v\na,1\nb,\nc\n")
    assert math.isnan(sheet.numbers("v", allow_empty=True)[1])
    for use in sheet.numbers, sheet.labels:
        with pytest.raises(InputError, match=r"t.csv:3: v is empty \(and 1 more"):
            use("v")


def test_rows_that_are_taken_and_pickled_keep_their_places(read):
    sheet = read("k,v\na,1\n\nb,2\nc,3\n")
    taken = pickle.loads(pickle.dumps(sheet.take([2, 1])))
    assert (taken.labels("k"), taken.numbers("v").tolist()) == (["c", "b"], [3, 2])
    assert (len(taken), taken.place(1)) == (2, "t.csv:4")
    assert sheet.take(sheet.numbers("v") < 2).labels("k") == ["a"]
    assert len(sheet.take([])) == 0


def test_reading_a_csv_file_imports_no_heavy_library(tmp_path):
    (tmp_path / "t.csv").write_text("k,v\na,1\n")
    code = (
        "import sys; from flintpy.provider import read_sheet; read_sheet(sys.argv[1]); "
        "print({'pandas', 'pyarrow', 'openpyxl'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "t.csv"], text=True)
    assert printed.strip() == "set()"
