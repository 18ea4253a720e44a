"""The files, tables, layers, fields and variables that users name."""

import os
from pathlib import Path

from pydantic import AfterValidator

from flintpy.errors import InputError, listing, suggest
from flintpy.provider import Context, Location


def refuse_remote(name: str) -> None:
    if "://" in name or name.startswith("/vsi"):
        raise InputError(f"{name} is not a local file; download it, and give its path")


def local_file(name: str | Path, context: Context) -> Location:
    refuse_remote(str(name))
    return context.locate(name)


def a_table(rows: str) -> AfterValidator:
    """For a key that takes a path, a list of rows or a DataFrame."""

    def check(value: object) -> object:
        if not (isinstance(value, str | os.PathLike | list | tuple) or hasattr(value, "iloc")):
            raise ValueError(f"give a file's path, or {rows}")
        return value

    return AfterValidator(check)


def pick(wanted: str, names: list[str], fault: str) -> str:
    """The name that is `wanted`, in any letter case."""
    if wanted in names:
        return wanted
    matches = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
    if len(matches) == 1:
        return matches[0]
    hint = f"spell it as one of {listing(matches)}" if matches else suggest(wanted, names)
    raise InputError(f"{fault} `{wanted}`; {hint}")
