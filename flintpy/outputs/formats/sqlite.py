"""`tables.sqlite`."""

import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from flintpy.outputs.tables.columns import column_type
from flintpy.outputs.tables.long import LongTable

_TYPES = {"integer": "INTEGER", "number": "REAL", "text": "TEXT"}


def write_sqlite(tables: Mapping[str, LongTable], folder: Path) -> None:
    try:
        with closing(sqlite3.connect(folder / "tables.sqlite")) as database, database:
            for name, table in tables.items():
                _add(database, _quoted(name), table)
    except sqlite3.OperationalError as error:
        raise OSError(str(error)) from error


def _add(database: sqlite3.Connection, name: str, table: LongTable) -> None:
    columns = [
        f"{_quoted(str(title))} {_TYPES[column_type(column)]}"
        for title, column in table.columns.items()
    ]
    database.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
    insert = f"INSERT INTO {name} VALUES ({', '.join('?' * len(columns))})"
    database.executemany(insert, table.records())


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
