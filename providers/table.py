"""Tables: rows looked up by key, and series by year, month or day."""

import os
from typing import Annotated, Any

from pydantic import field_validator

from flintpy.dates import Beyond
from flintpy.errors import InputError
from flintpy.provider import Context, Provider, ReadOptions, Sheet, Table, read_sheet, written_path

from .names import a_table


class TableProvider(Provider, ReadOptions):
    """Rows from a CSV, Excel, Parquet or SQLite file, a DataFrame, or the model file itself."""

    table: Annotated[Any, a_table("a list of rows such as {id: 1, max: 132}")]
    """A path, a list of rows, or a DataFrame."""
    key: str | list[str] | None = None
    """The column or columns that name a row."""
    time: str | list[str] | None = None
    """For a series: a column of years or dates, or the columns of the year, month and day."""
    beyond: Beyond = "error"
    """For a date outside the series: refuse, hold the nearest entry, or repeat the years."""

    @field_validator("key", "time", mode="before")
    @classmethod
    def _take_numbers_as_names(cls, value: object) -> object:
        if isinstance(value, list | tuple):
            return [str(name) if type(name) is int else name for name in value]
        return str(value) if type(value) is int else value

    def open(self, context: Context) -> Table:
        if isinstance(self.table, str | os.PathLike):
            path, written = context.file(os.fspath(self.table)), written_path(self.table)
            name = written.name if written.is_absolute() else written.as_posix()
            sheet = read_sheet(path, self, name=name)
        else:
            sheet = read_sheet(self.table, self, name=context.name)
        key, time = _own_names(sheet, "key", self.key), _own_names(sheet, "time", self.time)
        if not time:
            if self.beyond != "error":
                raise InputError("`beyond` is for a series; name its column of dates in `time`")
            return Table(sheet, key)
        if both := [name for name in key if name in time]:
            raise InputError(
                f"{both[0]} is in both `key` and `time`; the run's date picks the time, so remove "
                "it from `key`"
            )
        return Table.series(sheet, time, key, self.beyond)


def _own_names(sheet: Sheet, key: str, names: str | list[str] | None) -> tuple[str, ...]:
    listed = [names] if isinstance(names, str) else names or []
    own = tuple(sheet.column(name).name for name in listed)
    if len(set(own)) < len(own):
        raise InputError(f"`{key}` names a column twice; name each once")
    return own
