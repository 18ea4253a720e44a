"""The flags that say what a run writes."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from flintpy.errors import at_place
from flintpy.files.folder import check_writable
from flintpy.outputs.choices import FORMATS, LANGUAGES, Writing, chosen_formats

language_option = click.option(
    "--language",
    type=click.Choice(LANGUAGES, case_sensitive=False),
    default="en",
    help="The report's language and number format.",
)

_OUT = click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The folder to write.",
)
_DECIMAL_COMMA = click.option(
    "--decimal-comma", is_flag=True, help="Write CSV as 1,5;2,5, for a French or Spanish Excel."
)
_NO_REPORT = click.option("--no-report", is_flag=True, help="Leave out report.html.")
_FLAGS = (
    _OUT,
    click.option("--raw", is_flag=True, help="Also write each iteration's values and draws."),
    click.option(
        "--format",
        "formats",
        multiple=True,
        metavar="LIST",
        help=f"Beside CSV, any of {','.join(FORMATS[1:])}.",
    ),
    _DECIMAL_COMMA,
    _NO_REPORT,
    language_option,
)


def folder_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """For a command that writes only tables and a report."""
    return _OUT(_DECIMAL_COMMA(_NO_REPORT(command)))


def writing_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command gets these flags as one keyword, `writing`."""

    @wraps(command)
    def gathered(
        out: Path,
        raw: bool,
        formats: tuple[str, ...],
        decimal_comma: bool,
        no_report: bool,
        language: str,
        **others: Any,
    ) -> Any:
        with at_place("--format"):
            formats = chosen_formats(formats)
        check_writable(out, over_run=True)
        writing = Writing(out, formats, raw, decimal_comma, not no_report, language)
        return command(writing=writing, **others)

    for flag in reversed(_FLAGS):
        gathered = flag(gathered)
    return gathered
