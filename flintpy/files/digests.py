"""SHA-256 digests of input files, folders, code and plain data."""

import dataclasses
import datetime as dt
import hashlib
import importlib
import inspect
import json
import os
import uuid
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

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


def digest_of(value: object) -> str:
    """Of plain data, arrays and dataclasses. It is the same in every process."""
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return {"items": [_plain(item) for item in value.items()]}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=json.dumps)
    if isinstance(value, dt.date | range | os.PathLike | type):
        return str(value)
    if dataclasses.is_dataclass(value):
        return [type(value).__name__, _plain(vars(value))]
    return uuid.uuid4().hex  # what cannot be compared never counts as unchanged


def code_digest(name: str) -> str | None:
    """None if the module cannot be imported, or has no source."""
    try:
        return digest_of(inspect.getsource(importlib.import_module(name)))
    except (ImportError, OSError, TypeError):
        return None
