"""Expected values are those put into the database."""

import sqlite3
from contextlib import closing

import pytest

from flintpy.errors import InputError
from flintpy.files.tables import database
from flintpy.files.tables.read import ReadOptions, read_sheet


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "a #1 %41.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript("""
            CREATE TABLE "odd ""name" (code, carbon);
            INSERT INTO "odd ""name" VALUES ('007', 1.205), (8.0, NULL);
            CREATE VIEW doubled AS SELECT 2 * carbon AS carbon FROM "odd ""name" LIMIT 1;
        """)
    return path


def test_a_table_a_view_and_a_query_are_read(path):
    sheet = read_sheet(path, ReadOptions(sql_table='odd "name'), name="a.db")
    assert sheet.labels("code") == ["007", "8"]
    with pytest.raises(InputError, match="row 2: carbon is empty"):
        sheet.numbers("carbon")
    assert read_sheet(path, ReadOptions(sheet="Doubled")).numbers("carbon")[0] == 2.41
    query = ReadOptions(query="SELECT count(*) AS n FROM doubled")
    assert read_sheet(path, query).numbers("n")[0] == 1


@pytest.mark.parametrize(
    "query",
    [
        "DROP VIEW doubled",
        'DELETE FROM "odd ""name" RETURNING code',
        "ATTACH '{other}' AS other",
        "VACUUM INTO '{other}'",
        "PRAGMA user_version = 3",
        "SELECT 1; DROP VIEW doubled",
    ],
)
def test_a_query_cannot_write(path, query):
    before = path.read_bytes()
    with pytest.raises(InputError, match="`query`"):
        read_sheet(path, ReadOptions(query=query.format(other=path.with_name("other.db"))))
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_an_endless_query_is_stopped(path, monkeypatch):
    monkeypatch.setattr(database, "MAX_QUERY_STEPS", 200_000)
    query = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n"
    with pytest.raises(InputError, match="limit of 200,000 steps"):
        read_sheet(path, ReadOptions(query=query))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "pick one with `sql_table`"),
        ({"sql_table": "double"}, "did you mean `doubled`"),
        ({"query": "SELECT x FROM doubled"}, "no such column: x"),
        ({"query": ""}, "selects nothing"),
        ({"query": "SELECT 1", "sql_table": "doubled"}, "remove one"),
    ],
)
def test_a_wrong_choice_is_explained(path, options, message):
    with pytest.raises(InputError, match=message):
        read_sheet(path, ReadOptions(**options))
