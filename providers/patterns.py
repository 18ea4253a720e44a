"""The files that a layer's name stands for: tiles, and the dates of a series."""

import glob
import re
from pathlib import Path
from typing import Any

from flintpy.errors import InputError
from flintpy.provider import Context, is_url, written_path

from .remote.patterns import matching_urls

Stamp = tuple[int, int | None]
"""A year, and the month if the series is monthly."""

_FIELDS = {"year": r"\d{4}", "month": r"\d{1,2}"}
_PARTS = re.compile(r"(\{year\}|\{month(?::0?2d?)?\}|\*|\?)")


def is_dated(name: object) -> bool:
    return isinstance(name, str) and ("{year}" in name or "{month" in name)


def tile_names(names: list[Any], context: Context) -> list[Any]:
    """The files or objects, in the order listed, with each wildcard's matches sorted."""
    found: dict[object, Any] = {}
    for name in names:
        if not isinstance(name, str):
            found[id(name)] = name
        elif {"*", "?"} & set(_parts(name)[1::2]):
            found |= {each: each for each in _matches(name, context, all_dates=True)}
        else:
            found[name] = name
    return list(found.values())


def dated_names(patterns: list[Any], context: Context, all_dates: bool) -> dict[Stamp, list[str]]:
    """The files of each date, from names that hold `{year}` and perhaps `{month}`.

    `all_dates` says that those outside the run matter too.
    """
    found: dict[Stamp, list[str]] = {}
    patterns = [each if isinstance(each, str) else "an array" for each in patterns]
    for pattern in patterns:
        if "{year}" not in pattern or ("{month" in pattern) != ("{month" in patterns[0]):
            raise InputError(
                f"{pattern} does not date its files; every name of a series needs `{{year}}`, "
                "and all or none of them `{month}`"
            )
        dates, from_the_left = _expression(pattern, "[^/]*"), _expression(pattern, "[^/]*?")
        matches = [m for m in map(dates.fullmatch, _matches(pattern, context, all_dates)) if m]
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
    if is_url(pattern):  # whose `?` starts its query
        path, mark, query = pattern.partition("?")
        *parts, last = _PARTS.split(path.rstrip("/"))
        first, *others = re.split(r"(\{year\}|\{month(?::0?2d?)?\})", query)
        return [*parts, last + mark + first, *others]
    return _PARTS.split(written_path(pattern).as_posix())


def _matches(pattern: str, context: Context, all_dates: bool) -> list[str]:
    wildcards = "".join(
        glob.escape(part) if index % 2 == 0 else "?" if part == "?" else "*"
        for index, part in enumerate(_parts(pattern))
    )
    if is_url(pattern):
        names = matching_urls(pattern, context, _fits, all_dates)
    else:  # Path.glob takes no absolute pattern
        names = [Path(n).as_posix() for n in glob.glob(wildcards, root_dir=context.folder)]  # noqa: PTH207
    companions = ".aux.xml", ".ovr", ".msk", ".tfw", ".prj"
    found = sorted(name for name in names if not name.endswith(companions))
    if not found:
        raise _no_match(pattern, context)
    return found


def _fits(part: str, name: str) -> object:
    return _expression(part, ".*").fullmatch(name)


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
    if is_url(pattern):
        return InputError(f"no file matches {pattern}; correct the pattern, or its signature")
    return InputError(
        f"no file matches {pattern} (paths start at the model file's folder, {context.folder}); "
        "correct the pattern"
    )
