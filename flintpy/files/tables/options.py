"""The keys that say how a table was saved, for when the file itself does not show it."""

from typing import Literal

from pydantic import PositiveInt, field_validator

from flintpy.files.keys import Keys

Mark = Literal[".", ","]
DateOrder = Literal["dmy", "mdy"]

_SPELLED_OUT = {
    "point": ".",
    "comma": ",",
    "semicolon": ";",
    "space": " ",
    "tab": "\t",
    "\\t": "\t",
}


class ReadOptions(Keys):
    """How to read a table. Whatever is left out is worked out from the file."""

    decimal: Mark | None = None
    """The decimal mark: `point` or `comma`, or the sign itself."""
    date_order: DateOrder | None = None
    """Whether 03/04/2020 gives the day or the month first."""
    delimiter: str | None = None
    """What parts the cells of a text file: one character, `tab` or `space`."""
    encoding: str | None = None
    """The encoding of a text file, such as `cp1251`."""
    header: PositiveInt | None = None
    """The line or worksheet row that holds the column names, from 1."""
    sheet: str | None = None
    """The worksheet of a workbook, or the file inside a zip archive."""
    sql_table: str | None = None
    """The table or view of a SQLite database."""
    query: str | None = None
    """A SELECT statement on a SQLite database."""

    @field_validator("decimal", "delimiter", mode="before")
    @classmethod
    def _take_words_for_signs(cls, value: object) -> object:
        return _SPELLED_OUT.get(value.lower(), value) if isinstance(value, str) else value

    @field_validator("date_order", mode="before")
    @classmethod
    def _take_any_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value

    @field_validator("sheet", "sql_table", mode="before")
    @classmethod
    def _take_a_year_as_a_name(cls, value: object) -> object:
        return str(value) if isinstance(value, int) else value

    @field_validator("delimiter")
    @classmethod
    def _be_one_character(cls, value: str | None) -> str | None:
        if value is not None and (len(value) != 1 or value in '"\r\n\0'):
            raise ValueError("give one character other than a quote, or `tab` or `space`")
        return value
