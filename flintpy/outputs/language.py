"""The report's words and numbers, in the language that is being spoken.

Write a message whole, as `_("{name} is {amount}", ...)`, so that a translation can reorder it.
`tools/update_translations.py` then lists it in `translations/`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from flintpy.errors import InputError, listing
from flintpy.outputs.choices import LANGUAGES

TRANSLATIONS = Path(__file__).with_name("translations")

_spoken = ContextVar("language", default="en")


def checked(language: object) -> str:
    if not isinstance(language, str) or language.lower() not in LANGUAGES:
        raise InputError(f"there is no language `{language}`; the choices are {listing(LANGUAGES)}")
    return language.lower()


@contextmanager
def speaking(language: str) -> Iterator[None]:
    token = _spoken.set(checked(language))
    try:
        yield
    finally:
        _spoken.reset(token)


def spoken() -> str:
    return _spoken.get()


def translated(message: str) -> str:
    """With its fields still to be filled."""
    message = " ".join(message.split())
    return _catalogue(spoken()).get(message) or message


def _(message: str, /, **fields: object) -> str:
    return translated(message).format(**fields)


def counted(count: int, noun: str, plural: str = "") -> str:
    """The messages are `{count} NOUN` and `{count} PLURAL`."""
    one = count == 1 if spoken() == "en" else _locale(spoken()).plural_form(count) == "one"
    return translated(f"{{count}} {noun if one else plural or noun + 's'}").format(
        count=number(count)
    )


def joined(words: Iterable[str], by: str | None = None) -> str:
    """With "and" before the last, or `by`."""
    *others, last = [*words] or [""]
    return f"{', '.join(others)} {by or _('and')} {last}" if others else last


def label_in(label: str | dict[str, str] | None) -> str:
    """A model's `label`, or nothing if it has none for this language or for English."""
    return (label.get(spoken(), label.get("en")) if isinstance(label, dict) else label) or ""


def unit_name(unit: str) -> str:
    return _("{unit}/yr", unit=unit.removesuffix("/yr")) if unit.endswith("/yr") else unit


def localised(digits: str) -> str:
    """A number as Python writes it, such as `-1,234.5%`, with this language's signs."""
    signed = "−" + digits[1:] if digits.startswith("-") else digits
    return signed.translate(_signs(spoken()))


def number(value: float) -> str:
    """Whole from a thousand up, and four significant digits below."""
    if math.isnan(value):
        return "–"
    return localised(f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value + 0.0:.4g}")


def beside(value: float, largest: float) -> str:
    """Whole among thousands, where 8.006 would be read as 8,006."""
    return number(round(value) if largest >= 1000 and 1 <= abs(value) < 1000 else value)


def rough(value: float) -> str:
    """Two significant digits."""
    return number(float(f"{value:.2g}"))


def p_value(value: float) -> str:
    return "–" if math.isnan(value) else localised("< 0.001" if value < 0.001 else f"{value:.3f}")


def percent(value: float) -> str:
    if math.isnan(value):
        return "–"
    value = round(value, 4) + 0.0
    return localised(f"{value:.2g}%" if 0 < abs(value) < 0.1 else f"{value:,.1f}%")


def exact_percent(value: float) -> str:
    """One that the model gives, such as a level."""
    return localised(f"{value:g}%")


@cache
def _catalogue(language: str) -> dict[str, str]:
    if language == "en":
        return {}
    from babel.messages.pofile import read_po

    with (TRANSLATIONS / f"{language}.po").open("rb") as file:
        return {str(own.id): str(own.string) for own in read_po(file) if own.string}


@cache
def _locale(language: str) -> Any:
    from babel import Locale

    return Locale(language)


@cache
def _signs(language: str) -> dict[int, str]:
    if language == "en":
        return {}
    symbols = _locale(language).number_symbols["latn"]
    after = _locale(language).percent_formats[None].suffix[0]
    return {ord(","): symbols["group"], ord("."): symbols["decimal"], ord("%"): after}
