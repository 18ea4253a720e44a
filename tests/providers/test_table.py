"""Expected values are those typed into each table."""

import datetime as dt
import pickle

import pandas as pd
import pytest
from flintpy.providers.table import TableProvider
from pydantic import ValidationError

from flintpy.dates import Cadence, When
from flintpy.errors import InputError
from flintpy.provider import Context


@pytest.fixture
def table(tmp_path):
    def opened(text, **keys):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return TableProvider(table="t.csv", **keys).open(Context("rain", tmp_path))

    return opened


def values_at(table, *date):
    entry = table.timeline.entry(When(dt.date(*date)))
    return table.sheet.numbers("v")[table.entries == entry].tolist()


def test_a_file_is_read_with_its_keys_and_listed_as_an_input(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "t.csv").write_text("Forest Type;v\noak;1,205\n")
    context = Context("factors", tmp_path)
    provider = TableProvider(table="data\\t.csv", key="forest_type", decimal="comma")
    table = pickle.loads(pickle.dumps(provider.open(context)))
    assert (table.key, table.timeline) == (("Forest Type",), None)
    assert (table.sheet.numbers("v")[0], table.sheet.place(0)) == (1.205, "data/t.csv:2")
    assert context.files == [(tmp_path / "data" / "t.csv").resolve()]


@pytest.mark.parametrize("make", [list, pd.DataFrame])
def test_rows_and_frames_are_named_after_their_variable(tmp_path, make):
    provider = TableProvider(table=make([{"a": 1, "b": 2, "v": 3}]), key=["a", "B"])
    table = provider.open(Context("factors", tmp_path))
    assert (table.key, table.sheet.place(0)) == (("a", "b"), "factors, row 1")


@pytest.mark.parametrize(
    ("text", "time", "cadence"),
    [
        ("y,v\n2001,5\n2000,4\n", "y", Cadence.YEAR),
        ("d,v\n2000-12-31,4\n2001-12-31,5\n", "d", Cadence.YEAR),
        ("d,v\n2001-01-01,5\n", "d", Cadence.YEAR),
        ("y,m,v\n2001,1,4\n2001,2,5\n", ["y", "m"], Cadence.MONTH),
        ("y,m,v\n2001,Jan,4\n2001,février,5\n", ["y", "m"], Cadence.MONTH),
        ("d,v\n2001-01-15,4\n2001-02-15,5\n", "d", Cadence.MONTH),
        ("d,v\n2000-02,4\n2001-02,5\n", "d", Cadence.MONTH),
        ("d,v\nJan 2001,4\nFeb 2001,5\n", "d", Cadence.MONTH),
        ("d,v\n19/02/2001,4\n20/02/2001,5\n", "d", Cadence.DAY),
        ("d,v\n20010219,4\n20010220,5\n", "d", Cadence.DAY),
        ("y,m,d,v\n2001,2,19,4\n2001,2,20,5\n", ["y", "m", "d"], Cadence.DAY),
    ],
)
def test_a_series_gives_the_entry_that_holds_at_a_date(table, text, time, cadence):
    series = table(text, time=time)
    assert series.timeline.cadence == cadence
    assert values_at(series, 2001, 2, 20) == [5]


def test_two_days_around_new_year_are_not_two_years(table):
    assert table("d,v\n2000-12-31,4\n2001-01-01,5\n", time="d").timeline.cadence == Cadence.DAY


def test_rows_of_several_keys_share_an_entry(table):
    series = table("y,zone,v\n2000,a,1\n2001,a,2\n2000,b,3\n2001,b,4\n", time="y", key="zone")
    assert values_at(series, 2001, 6, 1) == [2, 4]


def test_a_date_beyond_the_data_is_refused_held_or_repeated(table):
    text = "y,v\n2000,1\n2001,2\n"
    assert values_at(table(text, time="y", beyond="hold"), 2004, 1, 1) == [2]
    assert values_at(table(text, time="y", beyond="repeat"), 2004, 1, 1) == [1]
    with pytest.raises(InputError, match=r"t.csv covers 2000-01-01 to 2001-12-31"):
        values_at(table(text, time="y"), 2004, 1, 1)


def test_a_missing_year_is_a_gap(table):
    with pytest.raises(InputError, match="gap at 2001"):
        values_at(table("y,v\n2000,1\n2002,2\n", time="y"), 2001, 1, 1)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("zone,v\na,1\n", {"key": "zones"}, "did you mean `zone`"),
        ("zone,v\na,1\n", {"key": ["zone", "Zone"]}, "twice"),
        ("zone,v\na,1\n", {"beyond": "hold"}, "`time`"),
        ("y,v\n2000,1\n", {"time": "y", "key": "y"}, "both `key` and `time`"),
        ("y,v\n2000,1\n,2\n", {"time": "y"}, "t.csv:3: y is empty"),
        ("y,v\n2000.5,1\n", {"time": "y"}, "t.csv:2: y is `2000.5`"),
        ("y,m\n2000,13\n", {"time": ["y", "m"]}, "t.csv:2: m is `13`"),
        ("y,m\n2000,1\n", {"time": ["m", "y"]}, "year, then month"),
        ("y,m,d\n2001,2,29\n", {"time": ["y", "m", "d"]}, "not a day of that month"),
        ("d,v\n01/02/2000,1\n01/03/2000,2\n", {"time": "d"}, "date_order"),
    ],
)
def test_faulty_keys_and_times_are_explained(table, text, keys, message):
    with pytest.raises(InputError, match=message):
        table(text, **keys)


@pytest.mark.parametrize("keys", [{"table": 3}, {"table": "t", "delimiter": ";;"}, {"tabel": "t"}])
def test_keys_of_the_wrong_form_are_refused(keys):
    with pytest.raises(ValidationError):
        TableProvider(**keys)
