"""SHA-256 digests of input files and folders."""

import hashlib
import os
from functools import cache
from pathlib import Path

from flintpy.errors import InputError


def digest(path: str | os.PathLike[str]) -> str:
    """A lone file's is that of `sha256sum`. A folder's covers its files' names and contents."""
    path = Path(path)
    try:
        if (parts := _parts(path)) == [path]:
            return _of_file(path)
        whole = hashlib.sha256()
        for file in parts:
            name = file.relative_to(path if path.is_dir() else path.parent).as_posix()
            whole.update(os.fsencode(f"{_of_file(file)}  {name}\n"))
        return whole.hexdigest()
    except OSError as error:
        raise _unreadable(path, error) from None


def stamp(path: Path) -> str:
    """A quick sign of change, from sizes and times alone."""
    try:
        found = [file.stat() for file in _parts(path)]
    except OSError as error:
        raise _unreadable(path, error) from None
    return hashlib.sha256(repr([(f.st_size, f.st_mtime_ns) for f in found]).encode()).hexdigest()


def _parts(path: Path) -> list[Path]:
    if path.is_dir():
        return files_in(path)
    # While a program has a SQLite file or a GeoPackage open, its saved edits lie in this log.
    log = Path(f"{path}-wal")
    return [path, log] if os.path.isfile(log) and log.stat().st_size else [path]  # noqa: PTH113


def _unreadable(path: Path, error: OSError) -> InputError:
    return InputError(f"{error.filename or path}: cannot be read ({error.strerror}); restore it")


def files_in(folder: Path) -> list[Path]:
    """At any depth, in an order that is the same on every system."""
    return sorted((file for file in folder.rglob("*") if file.is_file()), key=Path.as_posix)


def _of_file(path: Path) -> str:
    status = path.stat()
    return _read(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@cache
def _read(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
