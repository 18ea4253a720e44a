"""Bytes that wait on this machine's disk, so that memory does not grow with the land."""

import io
import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Place(NamedTuple):
    start: int
    size: int


class Spool:
    """It only grows."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file

    def put(self, content: bytes) -> Place:
        return Place(self.file.seek(0, os.SEEK_END), self.file.write(content))

    def get(self, start: int, size: int) -> bytes:
        self.file.seek(start)
        return self.file.read(size)


@contextmanager
def spool_in(folder: Path) -> Iterator[Spool]:
    with tempfile.TemporaryFile(dir=folder) as file:
        yield Spool(file)


def packed(array: NDArray[Any], level: int = 1) -> bytes:
    """Level 0 does not compress it."""
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return zlib.compress(file.getbuffer(), level)


def unpacked(content: bytes) -> NDArray[Any]:
    array: NDArray[Any] = np.load(io.BytesIO(zlib.decompress(content)), allow_pickle=False)
    return array
