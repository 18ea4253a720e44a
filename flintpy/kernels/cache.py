"""Kernels on disk, for the user's later runs. Whatever goes wrong here only costs a rebuild."""

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

_MOST_FILES = 4000
"""Of about 10 kB each. Beyond this, the half that was used longest ago goes."""


def folder() -> Path:
    return user_cache_path("flintpy", appauthor=False) / "kernels"


def fetch(name: str, build: Callable[[], bytes]) -> bytes:
    """`name` stands for all that the code depends on."""
    with suppress(OSError, RuntimeError):  # the latter if the user has no home
        if (kept := _read(folder() / name)) is not None:
            return kept
    built = build()
    with suppress(OSError, RuntimeError):
        _write(folder() / name, built)
    return built


def _seal(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _own(status: os.stat_result) -> bool:
    """Whether nobody else could have written it. What is read here will be run."""
    if sys.platform == "win32":
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _read(path: Path) -> bytes | None:
    if not (_own(path.parent.stat()) and path.is_file() and _own(path.stat())):
        return None
    sealed = path.read_bytes()
    if sealed[:32] != _seal(path, sealed[32:]):
        return None
    with suppress(OSError):
        path.touch()
    return sealed[32:]


def _write(path: Path, code: bytes) -> None:
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    if not _own(path.parent.stat()):
        return
    # Others may be writing the same kernel, or reading it: each sees a whole file or none.
    handle, draft = tempfile.mkstemp(dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(_seal(path, code) + code)
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    if len(files := list(path.parent.iterdir())) > _MOST_FILES:
        for old in sorted(files, key=lambda own: own.stat().st_mtime)[: len(files) // 2]:
            old.unlink(missing_ok=True)
