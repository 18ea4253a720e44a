"""A SIT table, whose columns go by position."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
from pydantic import ValidationError

from flintpy.arrays import Array, Index, Mask
from flintpy.errors import InputError, at_place, suggest
from flintpy.importer import Json
from flintpy.provider import Context, ReadOptions, Sheet, read_sheet

_OPTIONS = {
    "sep": "delimiter",
    "delimiter": "delimiter",
    "encoding": "encoding",
    "decimal": "decimal",
}
_IDLE = (
    "path",
    "engine",
    "dtype",
    "keep_default_na",
    "na_filter",
    "low_memory",
    "skipinitialspace",
)
_TRUTHS = {"true": True, "t": True, "y": True, "false": False, "f": False, "n": False}


class Names:
    """Labels by their position. `1` and `1.0` are one, and letter case counts only if it must."""

    def __init__(self, labels: Iterable[str], what: str) -> None:
        self.labels, self.what = [*labels], what
        self._exact = {key_of(label): at for at, label in enumerate(self.labels)}
        self._folded = {label.casefold(): at for at, label in enumerate(self.labels)}

    def __len__(self) -> int:
        return len(self.labels)

    def find(self, label: str) -> int | None:
        return self._exact.get(key_of(label), self._folded.get(label.casefold()))

    def lacking(self, label: str) -> str:
        hint = suggest(label, self.labels)
        return f"`{label}` is not {self.what}; correct it, or add it there ({hint})"


def key_of(label: str) -> str | float:
    with suppress(ValueError):
        if math.isfinite(number := float(label)) and abs(number) < 2**53 and "_" not in label:
            return number
    return label


class Rows:
    def __init__(self, sheet: Sheet) -> None:
        names = [column.name for column in sheet.columns]
        columns = tuple(
            replace(
                column,
                name=f"column {at + 1} ({column.name})",
                ambiguity=column.ambiguity if names.count(column.name) == 1 else None,
            )
            for at, column in enumerate(sheet.columns)
        )
        self.sheet, self.width = replace(sheet, columns=columns), len(columns)

    def __len__(self) -> int:
        return len(self.sheet)

    def take(self, rows: Index | Mask) -> "Rows":
        part = object.__new__(Rows)
        part.sheet, part.width = self.sheet.take(rows), self.width
        return part

    def fault(self, row: int | np.integer, message: str) -> InputError:
        return InputError(f"{self.sheet.place(row)}: {message}")

    def refuse(self, rows: Mask, message: str) -> None:
        if rows.any():
            raise self.fault(rows.argmax(), message)

    def require(self, columns: str, *widths: int) -> None:
        if self.width not in widths:
            raise InputError(
                f"{self.sheet.name}:{self.sheet.header_line or 1}: there are {self.width} columns, "
                f"but there must be {' or '.join(map(str, widths))}: {columns}; add or remove some"
            )

    def texts(self, at: int, *, allow_empty: bool = False) -> list[str]:
        column = self.sheet.columns[at]
        if not allow_empty:
            self.refuse(column.text == "", f"{column.name} is empty; fill it in")
        texts: list[str] = column.text.tolist()
        return texts

    def numbers(self, at: int, least: float = -np.inf, most: float = np.inf) -> Array:
        name = self.sheet.columns[at].name
        values = self.sheet.numbers(name)
        rule = f"at least {least:g}" if most == np.inf else f"from {least:g} to {most:g}"
        for row in np.flatnonzero((values < least) | (values > most))[:1]:
            raise self.fault(row, f"{name} is {values[row]:g}, but must be {rule}; correct it")
        return values

    def wholes(self, at: int, least: float = -np.inf, most: float = np.inf) -> Index:
        values = self.numbers(at, least, most)
        wrong = (values % 1 != 0) | (abs(values) > 2**53)
        self.refuse(wrong, f"{self.sheet.columns[at].name} must be a whole number; correct it")
        return values.astype(np.intp)

    def flags(self, at: int) -> Mask:
        column = self.sheet.columns[at]
        words = np.array([_TRUTHS.get(text.lower(), np.nan) for text in self.texts(at)], float)
        values = np.where(np.isnan(words), column.numbers, words)
        self.refuse(np.isnan(values), f"{column.name} must be true or false; correct it")
        return values > 0

    def among(self, at: int, names: Names, others: Mapping[str, int] | None = None) -> Index:
        """Each cell's position among the names."""
        texts, found = self.texts(at), dict(others or {})
        for text in dict.fromkeys(texts):
            if (position := found.get(text, names.find(text))) is None:
                raise self.fault(texts.index(text), names.lacking(text))
            found[text] = position
        return np.array([found[text] for text in texts], np.intp)


def read_rows(entry: Json, context: Context) -> Rows:
    """An entry of `import_config`, whose `params` are those of pandas' readers."""
    excel, params = entry["type"].choice(["csv", "excel"]) == "excel", entry["params"]
    with at_place(params["path"].place):
        path = context.file(params["path"].text())
    options: dict[str, Any] = (
        {"sheet": _worksheet(path, params.get("sheet_name", 0))} if excel else {}
    )
    for key, given in params.fields().items():
        if key in _OPTIONS:
            options[_OPTIONS[key]] = given.value
        elif key in ("header", "skiprows") and given.is_number:
            options["header"] = options.get("header", 1) + given.whole(0)
        elif key not in (*_IDLE, "sheet_name"):
            raise given.fault(
                f"flintpy does not take this `{key}`; save the table with one row of column names, "
                "and remove the key"
            )
    try:
        return Rows(read_sheet(path, ReadOptions(**options)))
    except ValidationError as error:
        raise params.fault(f"{error.errors()[0]['msg']}; correct these `params`") from None


def read_optional(entry: Json, context: Context) -> Rows | None:
    """None for a table that is not named, or that has only its header."""
    try:
        return read_rows(entry, context) if entry.value else None
    except InputError as error:
        if "has no rows of data" in str(error):
            return None
        raise


def _worksheet(path: Path, name: Json) -> str | None:
    """One that is given by its position counts from 0."""
    if isinstance(name.value, str):
        return name.value
    from openpyxl import load_workbook

    with suppress(OSError, KeyError, BadZipFile), path.open("rb") as file:
        titles: list[str] = load_workbook(file, read_only=True).sheetnames
        if name.whole(0) >= len(titles):
            raise name.fault(f"{path.name} has only {len(titles)} sheets; give the sheet's name")
        return titles[name.whole()]
    return None
