"""Fill a template."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jinja2 import Environment

FILE = "report.html"
MOST_LETTERS = 5000
_WARNINGS_BYTES = 300_000


def number(value: float) -> str:
    """Whole from a thousand up, and four significant digits below."""
    if math.isnan(value):
        return "–"
    shown = f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value + 0.0:.4g}"
    return shown.replace("-", "−", 1) if value < 0 else shown


def rough(value: float) -> str:
    """Two significant digits."""
    return number(float(f"{value:.2g}"))


def p_value(value: float) -> str:
    return "–" if math.isnan(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def percent(value: float) -> str:
    if math.isnan(value):
        return "–"
    value = round(value, 4) + 0.0
    return (f"{value:.2g}%" if 0 < abs(value) < 0.1 else f"{value:,.1f}%").replace("-", "−")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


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
    environment.filters |= {
        "number": number,
        "rough": rough,
        "p_value": p_value,
        "percent": percent,
        "counted": counted,
        "with_code": _with_code,
    }
    environment.globals["version"] = __version__
    return environment
