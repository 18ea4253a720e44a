"""Expected values are those put into each frame."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from flintpy.errors import InputError
from flintpy.files.tables.read import ReadOptions, read_sheet


@pytest.mark.parametrize("as_parquet", [False, True])
def test_typed_columns_keep_their_values(tmp_path, as_parquet):
    source = pd.DataFrame(
        {
            "cover": pd.Categorical(["NA", " oak"]),
            "code": pd.array([11, None], "Int64"),
            "carbon": [1.205, np.nan],
            "share": np.array([0.1, 2], "float32"),
            "date": pd.to_datetime(["1970-01-03", None]),
            "forest": [True, False],
        }
    ).set_index("cover")
    if as_parquet:
        source.to_parquet(tmp_path / "t.parquet")
        source = tmp_path / "t.parquet"
    sheet = read_sheet(source, ReadOptions(decimal=","), name="t")
    assert sheet.labels("cover") == ["NA", "oak"]
    assert sheet.labels("code", allow_empty=True) == ["11", ""]
    np.testing.assert_equal(sheet.numbers("carbon", allow_empty=True), [1.205, np.nan])
    np.testing.assert_equal(sheet.dates("date", allow_empty=True), [2, np.nan])
    assert sheet.numbers("share").tolist() == [0.1, 2]
    assert sheet.numbers("forest").tolist() == [1, 0]
    assert sheet.place(1) == "t, row 2"


def test_inline_rows_may_leave_cells_out():
    sheet = read_sheet([{"id": 1, "date": dt.date(1970, 1, 2)}, {"id": "b", 2000: 5}])
    assert sheet.labels("id") == ["1", "b"]
    np.testing.assert_equal(sheet.numbers("2000", allow_empty=True), [np.nan, 5])
    assert sheet.dates("date", allow_empty=True)[0] == 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [([], "no rows"), ([[1, 2]], "row 1 is not a mapping"), ([{"a": [1, 2]}], "several values")],
)
def test_faulty_inline_rows_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        read_sheet(rows)


def test_a_damaged_parquet_file_is_refused(read):
    with pytest.raises(InputError, match="cannot be read as Parquet"):
        read(pd.DataFrame({"a": [1]}).to_parquet()[:-20])
