"""SQLite tables and queries, which can only read."""

import os
import sqlite3
from contextlib import closing
from itertools import count
from pathlib import Path, PurePath
from urllib.parse import quote

from flintpy.errors import InputError
from flintpy.files.tables.cells import Block, gather
from flintpy.files.tables.options import ReadOptions
from flintpy.files.tables.packed import check_unpacked_size, choose
from flintpy.files.tables.sheet import clean_text

MAX_QUERY_STEPS = 500_000_000
MAX_VALUE_BYTES = 100_000_000
_STEPS_A_CHECK = 100_000
_READING = {
    sqlite3.SQLITE_SELECT,
    sqlite3.SQLITE_READ,
    sqlite3.SQLITE_FUNCTION,
    sqlite3.SQLITE_RECURSIVE,
}


def read_database(path: Path, name: str, options: ReadOptions) -> Block:
    if options.query is not None and options.sql_table is not None:
        raise InputError(f"{name}: both `sql_table` and `query` are set; remove one")
    try:
        with closing(open_database(path)) as database:
            query = options.query
            if query is None:
                table = _table(database, name, options.sql_table or options.sheet)
                query = 'SELECT * FROM "{}"'.format(table.replace('"', '""'))
                name = f"{name}[{table}]"
            return _fetch(database.execute(query), name)
    except (sqlite3.Error, ValueError) as error:
        raise InputError(f"{name}: {_explain(error, options.query is not None)}") from None


def open_database(path: Path) -> sqlite3.Connection:
    """One that can only read, and that cannot attach another."""
    database = sqlite3.connect(_read_only(path.resolve()), uri=True)
    _restrict(database)
    return database


def _read_only(path: PurePath) -> str:
    """`as_uri` would make a network drive's server the host, and SQLite takes none."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{'' if text.startswith('/') else '/'}{text}?mode=ro"


def _restrict(database: sqlite3.Connection) -> None:
    # A read-only file still lets ATTACH and VACUUM INTO write other files.
    database.set_authorizer(
        lambda action, *_: sqlite3.SQLITE_OK if action in _READING else sqlite3.SQLITE_DENY
    )
    steps = count(0, _STEPS_A_CHECK)
    database.set_progress_handler(lambda: next(steps) > MAX_QUERY_STEPS, _STEPS_A_CHECK)
    database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_VALUE_BYTES)


def _table(database: sqlite3.Connection, name: str, wanted: str | None) -> str:
    listed = database.execute("SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")
    tables = [table for (table,) in listed if not table.startswith("sqlite_")]
    return choose(name, "table", "`sql_table` (--sheet)", wanted, tables)


def _fetch(cursor: sqlite3.Cursor, name: str) -> Block:
    if cursor.description is None:
        raise InputError(f"{name}: `query` selects nothing; write one SELECT statement")
    size = 0

    def measured(data: bytes) -> str:
        nonlocal size
        size += len(data)
        check_unpacked_size(name, size)
        return data.decode()

    names = [clean_text(column[0]) for column in cursor.description]
    cursor.connection.text_factory = measured
    columns, lines = gather(name, enumerate(cursor, 1))
    return Block(name, columns, lines, names)


def _explain(error: Exception, is_query: bool) -> str:
    if "authoriz" in str(error):
        return "`query` may only read; write one SELECT statement"
    if "interrupted" in str(error):
        return f"the query passed the limit of {MAX_QUERY_STEPS:,} steps; simplify it"
    fix = "correct `query`" if is_query else "check that the file is whole and not in use"
    return f"SQLite says: {error}; {fix}"
