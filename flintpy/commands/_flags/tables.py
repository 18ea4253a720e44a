"""What the commands that read tables share: their flags, and how they print."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import click

from flintpy.errors import collect_warnings

_Function = TypeVar("_Function", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)
"""Unchecked, since the reader and the writer have better messages."""

_FLAGS = {
    "decimal": ("MARK", "The decimal mark, point or comma, where a table does not show it."),
    "sheet": ("NAME", "The worksheet that holds {first}."),
    "header": ("LINE", "The line of the column names in {first}."),
    "delimiter": ("SIGN", "What parts the cells of a text file."),
    "encoding": ("NAME", "The encoding of a text file, such as cp1251."),
}


def by_table(*tables: str) -> Callable[[click.Context, click.Parameter, tuple[str, ...]], object]:
    """For a flag that takes a plain value, or `ROLE=VALUE` for one of these tables."""

    def parse(_: click.Context, flag: click.Parameter, given: tuple[str, ...]) -> object:
        plain, named = None, {}
        for text in given:
            role, equals, value = text.partition("=")
            if equals and role in tables:
                named[role] = value
            else:
                plain = text
        if not named:
            return plain
        served = tables[:1] if flag.name in ("sheet", "header", "stratum_column") else tables
        return dict.fromkeys(served, plain) | named

    return parse


def reading_options(*tables: str) -> Callable[[_Function], _Function]:
    """The flags that say how tables were saved, as keywords for `read_tables`.

    `tables` are the roles of the command's tables. With several, a flag also takes `ROLE=VALUE`.
    """

    def decorate(function: _Function) -> _Function:
        for name, (metavar, text) in reversed(_FLAGS.items()):
            text = text.format(first=tables[0].upper() if tables else "the table")
            if len(tables) > 1:
                text += f" For one table: {tables[1]}={metavar}."
            option = click.option(
                f"--{name}", metavar=metavar, help=text, multiple=True, callback=by_table(*tables)
            )
            function = option(function)
        return function

    return decorate


@contextmanager
def printed_warnings() -> Iterator[list[str]]:
    """Print the warnings from inside, also before an error, which they may explain."""
    with collect_warnings() as warnings:
        try:
            yield warnings
        finally:
            for warning in warnings:
                click.echo(f"warning: {warning}", err=True)


def echo_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows in columns: the first to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        cells = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))
        click.echo(("  " + "  ".join([first.ljust(widths[0]), *cells])).rstrip())


def figure(number: float, form: str = "") -> str:
    """A number for reading, or a dash for none."""
    if math.isnan(number):
        return "-"
    return format(number, form or (",.0f" if abs(number) >= 1000 else ".4g"))
