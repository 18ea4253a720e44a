"""Files at a URL, read a range at a time. A read gives the bytes that were first seen, or fails."""

from __future__ import annotations

import hashlib
import io
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from flintpy.errors import InputError, warn
from flintpy.provider import Context

from ..handles import Cache, Ticket
from .transfers import Absent, Reply, fetch, host_of

_FIRST_BYTES = 2**13
_blocks = Cache(capacity=2**27, size=len)


def reach(url: str, context: Context) -> str:
    """Ask leave to read a URL, and get its name for messages."""
    return context.reach(url, host_of(url))


def beside(url: str, ending: str) -> str:
    """A URL with more on the end of its path, and the same query."""
    path, mark, query = url.partition("?")
    return f"{path.rstrip('/')}{ending}{mark}{query}"


def digest_of(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def changed(url: str) -> InputError:
    return InputError(f"{url} changed on its server during the run; start again")


@dataclass(frozen=True, eq=False)
class RemoteFile:
    url: str = field(repr=False)
    name: str
    size: int
    version: str
    """The server's ETag, or else its date for the file."""
    start: bytes = field(repr=False)
    block: int
    """The least that is asked for at once."""
    ticket: Ticket = field(default_factory=Ticket)

    @classmethod
    def open(cls, url: str, context: Context, block: int = 2**12) -> RemoteFile:
        """Raises `Absent` if the server has no such file, or will not say."""
        name, reply = reach(url, context), fetch(url, range(_FIRST_BYTES))
        file = cls(url, name, reply.size, reply.version, reply.data[:_FIRST_BYTES], block)
        if len(reply.data) == reply.size:
            _blocks.put(file.ticket, "whole", reply.data)
        return file

    def record(self, context: Context) -> None:
        if not self.version:
            warn(
                f"{host_of(self.url)} gives neither an ETag nor a date, so a file that changes "
                "there is noticed only by its size; download it if it may change"
            )
        context.record(self.name, digest_of(self.size, self.version, self.start))

    def read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size)
        if stop <= max(start, len(self.start)):
            return self.start[start:stop]
        numbers = range(start // self.block, (stop - 1) // self.block + 1)
        kept = {number: _blocks.peek(self.ticket, number) for number in numbers}
        parts: list[bytes] = []
        for lacking, group in groupby(numbers, lambda number: kept[number] is None):
            run = list(group)
            parts += self._fetched(run) if lacking else [kept[number] for number in run]
        first = numbers.start * self.block
        return b"".join(parts)[start - first : stop - first]

    def _fetched(self, numbers: list[int]) -> list[bytes]:
        wanted = range(numbers[0] * self.block, min((numbers[-1] + 1) * self.block, self.size))
        if (whole := _blocks.peek(self.ticket, "whole")) is None:
            reply = self._checked(wanted)
            if len(reply.data) < self.size:
                blocks = [
                    reply.data[at : at + self.block] for at in range(0, len(wanted), self.block)
                ]
                return [
                    _blocks.put(self.ticket, *pair) for pair in zip(numbers, blocks, strict=True)
                ]
            whole = _blocks.put(self.ticket, "whole", reply.data)
        return [whole[wanted.start : wanted.stop]]

    def _checked(self, wanted: range) -> Reply:
        reply = fetch(self.url, wanted)
        if (reply.size, reply.version) != (self.size, self.version):
            raise changed(self.name)
        return reply


class Stream(io.RawIOBase):
    """For a library that takes a file object. Its failures are kept, as it may swallow them."""

    def __init__(self, file: RemoteFile, failures: list[BaseException]) -> None:
        self._file, self._failures, self._at = file, failures, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = (0, self._at, self._file.size)[whence] + offset
        return self._at

    def readinto(self, buffer: Any) -> int:
        view, data = memoryview(buffer).cast("B"), b""
        try:
            if not self._failures:
                data = self._file.read(self._at, self._at + len(view))
        except BaseException as failure:  # Ctrl-C too must get past the library
            self._failures.append(failure)
        view[: len(data)] = data
        self._at += len(data)
        return len(data)


__all__ = ["Absent", "RemoteFile", "Stream", "beside", "changed", "digest_of", "reach"]
