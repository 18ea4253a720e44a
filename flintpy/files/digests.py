"""SHA-256 digests of input files, folders, code and plain data."""

import dataclasses
import datetime as dt
import hashlib
import importlib
import inspect
import json
import os
import threading
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flintpy.errors import InputError

LARGE_BYTES = 4_000_000


class Version(NamedTuple):
    """One state of one file."""

    path: Path
    size: int
    modified: int
    changed: int


_known: dict[Version, str] = {}
_reading: dict[Version, threading.Lock] = {}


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


def large_files(paths: Iterable[Path]) -> list[Path]:
    """Those behind these paths that take long to digest, and that have no digest yet."""
    try:
        files = (file for path in paths for file in _parts(path))
        versions = [(file, version(file)) for file in files]
    except OSError:  # `digest` will say so
        return []
    return [file for file, own in versions if own.size > LARGE_BYTES and own not in _known]


def digest_ahead(paths: Iterable[Path]) -> None:
    """Read large files beside the run, so that it need not wait for their digests later."""

    def read() -> None:
        for file in files:
            with suppress(OSError):
                _of_file(file)

    if files := large_files(paths):
        threading.Thread(target=read, daemon=True).start()


def version(path: Path) -> Version:
    status = path.stat()
    return Version(path.absolute(), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def digest_if_same(wanted: Version) -> str | None:
    """On another machine. None unless it sees the very same file, as on a shared disk."""
    with suppress(OSError):
        if version(wanted.path) == wanted:
            return _of_file(wanted.path)
    return None


def remember(file: Version, found: str) -> None:
    _known[file] = found


def _of_file(path: Path) -> str:
    own = version(path)
    with _reading.setdefault(own, threading.Lock()):
        if own not in _known:
            with path.open("rb") as file:
                whole = hashlib.sha256()
                # In large parts, since each one has to wait for Python's lock.
                while part := file.read(min(own.size + 1, 1 << 23)):
                    whole.update(part)
            _known[own] = whole.hexdigest()
    return _known[own]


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
