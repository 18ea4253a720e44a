"""Fill a template."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flintpy.outputs import language
from flintpy.outputs.language import counted, number, p_value, percent, rough

if TYPE_CHECKING:
    from jinja2 import Environment

__all__ = ["counted", "number", "p_value", "percent", "render", "rough", "write_page"]

FILE = "report.html"
MOST_LETTERS = 5000
_WARNINGS_BYTES = 300_000


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values, language=language.spoken())


def write_page(folder: Path, template: str, warnings: Sequence[str] = (), **values: Any) -> None:
    sizes = accumulate(len(_with_code(warning)) + 10 for warning in warnings)
    fitting = sum(size <= _WARNINGS_BYTES for size in sizes)
    page = render(template, warnings=warnings[:fitting], warning_count=len(warnings), **values)
    (folder / FILE).write_text(page, encoding="utf-8", errors="replace", newline="\n")


def _with_code(message: str) -> str:
    """Messages put names between backticks."""
    from markupsafe import Markup, escape

    cut = message if len(message) <= MOST_LETTERS else message[:MOST_LETTERS] + "…"
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(cut))))


def _message(message: str, /, **fields: object) -> str:
    """A template's message may hold tags. Its fields are escaped."""
    from markupsafe import Markup

    return Markup(language.translated(message)).format(**fields)


def _without_context(function: Callable[..., str], _context: object, *args: Any) -> str:
    return function(*args)


@cache
def _environment() -> Environment:
    import jinja2

    from flintpy import __version__

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    filters: dict[str, Callable[..., str]] = {
        "number": number,
        "beside": language.beside,
        "rough": rough,
        "p_value": p_value,
        "percent": percent,
        "exact_percent": language.exact_percent,
        "counted": counted,
        "joined": language.joined,
        "with_code": _with_code,
    }
    # Jinja works a filter of a constant out once, so in one language, unless it takes the context.
    for name, own in filters.items():
        environment.filters[name] = jinja2.pass_context(partial(_without_context, own))
    environment.globals |= {"version": __version__, "_": _message}
    return environment
