"""Spreadsheets: the choice of a worksheet, which is the same for every format."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache

from flintpy.errors import InputError
from flintpy.files.tables.cells import Block, gather
from flintpy.files.tables.numbers import form_of
from flintpy.files.tables.packed import choose

Rows = Iterator[tuple[int, Sequence[object]]]
"""A worksheet's rows that are not empty, with their numbers. An empty cell is None."""


def read_worksheet(
    name: str, wanted: str | None, visible: Mapping[str, bool], rows: Callable[[str], Rows]
) -> Block:
    """The sheet that is `wanted`, or the only visible one that holds a table, as notes do not."""
    titles = [title for title, shown in visible.items() if shown or wanted]
    if len(titles) > 1 and not wanted:
        titles = [title for title in titles if _holds_table(rows(title))] or titles
    title = choose(name, "sheet", "`sheet` (--sheet)", wanted, titles)
    if len(visible) > 1:
        name = f"{name}[{title}]"
    return Block(name, *gather(name, rows(title)), likely_mark=None)


def _holds_table(rows: Rows) -> bool:
    for _, row in rows:
        values = [value for value in row if value is not None]
        if len(values) > 1 or any(form_of(str(value)) for value in values):
            return True
    return False


@contextmanager
def reading(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged part surfaces from the readers as almost any exception
        raise InputError(
            f"{name} cannot be read as a workbook ({error}); it may be damaged or locked by a "
            "password, so save it again as .xlsx or CSV"
        ) from None


@lru_cache(maxsize=256)
def is_percent(number_format: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)
