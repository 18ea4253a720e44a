"""What a caller wants written, and whether a model can give it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from flintpy.errors import InputError, suggest

FORMAT_VERSION = 1
"""Raised only when a reader of an earlier folder would misread a later one."""

FORMATS = ("csv", "parquet", "xlsx", "sqlite", "netcdf", "gpkg", "flint")
LANGUAGES = ("en", "fr", "es", "pt")
"""Those of the report."""


@dataclass(frozen=True)
class Writing:
    out: Path
    formats: tuple[str, ...] = ("csv",)
    raw: bool = False
    decimal_comma: bool = False
    report: bool = True
    language: str = "en"


def chosen_formats(given: str | Iterable[str], known: Iterable[str] = FORMATS) -> tuple[str, ...]:
    """From names, or lists of them with commas. CSV is always among them."""
    texts = [given] if isinstance(given, str) else given
    names = [name.strip().lower() for text in texts for name in str(text).split(",")]
    known = tuple(known)
    for name in filter(None, names):
        if name not in known:
            raise InputError(f"there is no format `{name}`; {suggest(name, known)}")
    return tuple(name for name in known if name == "csv" or name in names)
