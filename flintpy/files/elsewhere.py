"""Inputs that are no local files: those at a URL, and those in memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from flintpy.errors import InputError, is_url, without_secrets

_offline: ContextVar[bool] = ContextVar("offline", default=False)


@contextmanager
def kept_offline(wanted: bool = True) -> Iterator[None]:
    """Within the block, a model that names a URL is refused before anything is asked of it."""
    token = _offline.set(wanted or _offline.get())
    try:
        yield
    finally:
        _offline.reset(token)


@dataclass
class Elsewhere:
    digests: dict[str, str] = field(default_factory=dict)
    """By each input's name, which has no secret in it."""
    hosts: list[str] = field(default_factory=list)

    def reach(self, url: str, host: str) -> str:
        if _offline.get():
            raise InputError(
                f"{url} is on {host}, and this run is offline; download it and give its path, or "
                "leave out --offline"
            )
        if host not in self.hosts:
            self.hosts.append(host)
        return without_secrets(url)

    def record(self, name: str, digest: str) -> None:
        """Two inputs may share a name, as URLs do that differ only in their query."""
        own, count = name, 1
        while self.digests.setdefault(own, digest) != digest:
            own = f"{name} ({(count := count + 1)})"


def without_signatures(keys: Any) -> Any:
    """A model's keys, with no password or query in any URL."""
    if isinstance(keys, dict):
        return {key: without_signatures(value) for key, value in keys.items()}
    if isinstance(keys, list):
        return [without_signatures(value) for value in keys]
    return without_secrets(keys) if isinstance(keys, str) and is_url(keys) else keys
