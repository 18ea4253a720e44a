"""Compressed tables, unpacked within a limit."""

import gzip
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from flintpy.errors import InputError, listing, suggest

MAX_UNPACKED_BYTES = 500_000_000


def check_unpacked_size(name: str, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**6} MB; keep only "
            "the rows and columns that are needed, or save it as a plain CSV file"
        )


def choose(name: str, what: str, key: str, wanted: str | None, names: list[str]) -> str:
    """The part of a file that the user names in any letter case, or else its only part."""
    if not names:
        raise InputError(f"{name} holds no {what} with data; check that it is the right file")
    if wanted is None:
        if len(names) == 1:
            return names[0]
        raise InputError(
            f"{name} holds more than one {what} ({listing(names)}); pick one with {key}"
        )
    alike = [other for other in names if other.strip().casefold() == wanted.strip().casefold()]
    if not alike:
        raise InputError(f"{name} has no {what} `{wanted}`; {suggest(wanted, names)}")
    return wanted if wanted in alike else alike[0]


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{name} cannot be unpacked ({error}); it may be damaged or locked, so save it again"
        ) from None


def workbook_kind(path: Path, name: str) -> str | None:
    """`xlsx` or `ods`, or None for any other zip archive."""
    with unpacking(name), zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if "xl/workbook.bin" in members:
        raise InputError(
            f"{name} is a kind of workbook that cannot be read; save it as .xlsx or CSV"
        )
    return "xlsx" if "[Content_Types].xml" in members else "ods" if "mimetype" in members else None


def gunzip(path: Path, name: str) -> bytes:
    with unpacking(name):
        return _within_limit(name, lambda: gzip.open(path))


def unzip(path: Path, name: str, wanted: str | None) -> bytes:
    with unpacking(name), zipfile.ZipFile(path) as archive:
        files = [
            member
            for member in archive.namelist()
            if not member.endswith("/") and not Path(member).name.startswith(".")
        ]
        member = archive.getinfo(choose(name, "file", "`sheet` (--sheet)", wanted, files))
        check_unpacked_size(name, member.file_size)
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name} is packed in an unusual way; unpack it, and name the table")
        return _within_limit(name, lambda: archive.open(member))


def _within_limit(name: str, opener: Callable[[], IO[bytes] | gzip.GzipFile]) -> bytes:
    # Measure first, so that a refusal takes no memory.
    with opener() as stream:
        size = 0
        while piece := stream.read(1 << 20):
            size += len(piece)
            check_unpacked_size(name, size)
    with opener() as stream:
        return stream.read(size)
