"""What a process keeps between the windows of a run: open files and decoded blocks."""

import os
import threading
import uuid
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")

one_thread = threading.RLock()
"""The NetCDF library is not thread safe."""


class Ticket:
    """Names one opening of a layer, in every process that gets a copy of it.

    So a file that is rewritten between two runs is never served from the first run's cache.
    """

    def __init__(self) -> None:
        self.id = uuid.uuid4().hex
        for cache in _caches:  # Windows cannot replace a file that is still open
            weakref.finalize(self, cache.release, self.id)


class Cache:
    """Keeps the most recently used values, up to a total size."""

    def __init__(self, capacity: int, size: Callable[[Any], int] = lambda _: 1) -> None:
        self._capacity, self._size = capacity, size
        self._clear()
        _caches.append(self)
        if hasattr(os, "register_at_fork"):  # a child would share its parent's file positions
            os.register_at_fork(after_in_child=self._clear)

    def _clear(self) -> None:
        self._values: OrderedDict[tuple[str, Hashable], Any] = OrderedDict()
        self._used = 0
        self._lock = threading.RLock()

    def get(self, ticket: Ticket, key: Hashable, make: Callable[[], T]) -> T:
        name = ticket.id, key
        with self._lock:
            if name in self._values:
                self._values.move_to_end(name)
                kept: T = self._values[name]
                return kept
        return self.put(ticket, key, make())

    def put(self, ticket: Ticket, key: Hashable, value: T) -> T:
        name = ticket.id, key
        with self._lock:
            self._drop(name)
            self._values[name] = value
            self._used += self._size(value)
            while self._used > self._capacity and len(self._values) > 1:
                self._drop(next(iter(self._values)))
        return value

    def peek(self, ticket: Ticket, key: Hashable) -> Any:
        """The value if it is kept, else None."""
        return self._values.get((ticket.id, key))

    def release(self, ticket_id: str) -> None:
        with self._lock:
            for name in list(self._values):
                if name[0] == ticket_id:
                    self._drop(name)

    def _drop(self, name: tuple[str, Hashable]) -> None:
        # A file closes when its last user lets go, so a thread that is reading it is unharmed.
        if name in self._values:
            self._used -= self._size(self._values.pop(name))


_caches: list[Cache] = []
