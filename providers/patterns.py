"""The files that a layer's name stands for: tiles, and the dates of a series."""

import glob
import re
from pathlib import Path

from flintpy.errors import InputError
from flintpy.provider import Context, written_path

from .names import refuse_remote

Stamp = tuple[int, int | None]
"""A year, and the month if the series is monthly."""

_FIELDS = {"year": r"\d{4}", "month": r"\d{1,2}"}
_PARTS = re.compile(r"(\{year\}|\{month(?::0?2d?)?\}|\*|\?)")


def is_dated(name: str) -> bool:
    return "{year}" in name or "{month" in name


def tile_names(names: list[str], context: Context) -> list[str]:
    """The files, in the order listed, with each wildcard's matches sorted."""
    found: list[str] = []
    for name in names:
        refuse_remote(name)
        found += _matches(name, context) if "*" in name or "?" in name else [name]
    return list(dict.fromkeys(found))


def dated_names(patterns: list[str], context: Context) -> dict[Stamp, list[str]]:
    """The files of each date, from names that hold `{year}` and perhaps `{month}`."""
    found: dict[Stamp, list[str]] = {}
    for pattern in patterns:
        refuse_remote(pattern)
        if "{year}" not in pattern or ("{month" in pattern) != ("{month" in patterns[0]):
            raise InputError(
                f"{pattern} does not date its files; every name of a series needs `{{year}}`, "
                "and all or none of them `{month}`"
            )
        dates, from_the_left = _expression(pattern, "[^/]*"), _expression(pattern, "[^/]*?")
        matches = [m for name in _matches(pattern, context) if (m := dates.fullmatch(name))]
        if not matches:
            raise _no_match(pattern, context)
        for match in matches:
            other = from_the_left.fullmatch(match[0])
            if other and other.groups() != match.groups():
                raise InputError(
                    f"{pattern} finds both {'-'.join(other.groups())} and "
                    f"{'-'.join(match.groups())} in {match[0]}; spell out the text beside the date"
                )
            month = int(match["month"]) if "month" in dates.groupindex else None
            if month is not None and not 1 <= month <= 12:
                raise InputError(f"{match[0]} has the month {month}; months run from 1 to 12")
            found.setdefault((int(match["year"]), month), []).append(match[0])
    return found


def _parts(pattern: str) -> list[str]:
    """Literal text and placeholders, by turns."""
    return _PARTS.split(written_path(pattern).as_posix())


def _matches(pattern: str, context: Context) -> list[str]:
    wildcards = "".join(
        glob.escape(part) if index % 2 == 0 else "?" if part == "?" else "*"
        for index, part in enumerate(_parts(pattern))
    )
    # Path.glob takes no absolute pattern.
    names = glob.glob(wildcards, root_dir=context.folder)  # noqa: PTH207
    companions = ".aux.xml", ".ovr", ".msk", ".tfw", ".prj"
    found = sorted(Path(name).as_posix() for name in names if not name.endswith(companions))
    if not found:
        raise _no_match(pattern, context)
    return found


def _expression(pattern: str, star: str) -> re.Pattern[str]:
    expression = ""
    for index, part in enumerate(_parts(pattern)):
        if index % 2 == 0:
            expression += re.escape(part)
        elif part in "*?":
            expression += star if part == "*" else "[^/]"
        else:
            field = "year" if part == "{year}" else "month"
            repeated = f"(?P<{field}>" in expression
            expression += f"(?P={field})" if repeated else f"(?P<{field}>{_FIELDS[field]})"
    return re.compile(expression, re.IGNORECASE)


def _no_match(pattern: str, context: Context) -> InputError:
    return InputError(
        f"no file matches {pattern} (paths start at the model file's folder, {context.folder}); "
        "correct the pattern"
    )
