"""A Zarr store at a URL."""

import asyncio
import json
import re
from collections.abc import AsyncIterator
from typing import Any

from zarr.abc.store import Store

from flintpy.errors import InputError

from ..remote import Absent, beside, changed
from ..remote.replies import Denied
from ..remote.transfers import fetch, is_bucket, listed

_DESCRIPTIONS = "zarr.json", ".zmetadata", ".zgroup", ".zarray", ".zattrs"


class UrlStore(Store):
    """Zarr takes a chunk that is not there for one of fill values, so only a 404 may say so."""

    supports_writes = supports_deletes = False
    supports_listing = True

    def __init__(self, url: str, variable: str | None) -> None:
        super().__init__(read_only=True)
        self.url, self.variable = url, variable
        self.descriptions: dict[str, bytes | None] = {}
        """Read once, so that every worker has the same."""
        self.versions: dict[str, tuple[int, str] | None] = {}
        self.opened_at = 0.0
        self.refusal: Denied | None = None
        self.failure: InputError | None = None
        """Once a chunk has failed, the others of that read are not asked for."""
        self._under_way = 0

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return "the store"

    def _fetch(self, key: str, wanted: range | None = None, again: bool = False) -> bytes | None:
        url, describes = beside(self.url, f"/{key}"), key.endswith(_DESCRIPTIONS)
        try:
            reply = fetch(url, wanted)
        except Absent as refusal:
            if isinstance(refusal, Denied):
                if not describes or self.versions.get(key):
                    raise
                self.refusal = refusal
            if not (describes or again):  # the whole store may have gone, or the 404 may pass
                self._fetch(next(each for each, text in self.descriptions.items() if text))
                return self._fetch(key, wanted, again=True)
            reply = None
        version = reply and (reply.size, reply.version)
        if self.versions.setdefault(key, version) != version:
            raise changed(url)
        if reply is None:
            return None
        self.opened_at = self.opened_at or max(reply.now, reply.modified or 0)
        if (reply.modified or 0) > self.opened_at + 1:
            raise changed(url)
        whole = wanted and len(reply.data) == reply.size
        return reply.data[wanted.start : wanted.stop] if wanted and whole else reply.data

    def _read(self, key: str, part: Any) -> bytes | None:
        if self.failure:
            raise self.failure
        if key.endswith(_DESCRIPTIONS):
            if key not in self.descriptions:
                self.descriptions[key] = self._fetch(key)
            return self.descriptions[key]
        if part is None:
            return self._fetch(key)
        if hasattr(part, "end"):
            return self._fetch(key, range(part.start, part.end))
        # The index at the end of a shard.
        if not (self.versions.get(key) or self._fetch(key, range(1))):
            return None
        size = (self.versions[key] or (0,))[0]
        return self._fetch(key, range(getattr(part, "offset", None) or size - part.suffix, size))

    def _members(self) -> list[str]:
        """A web server has no list, but a variable names the others that it needs."""
        if is_bucket(self.url):
            return listed(self.url)
        if self.variable is None:
            raise InputError(
                f"{self.url} has no consolidated metadata, and a web server has no list of its "
                "files; name the `variable`"
            )
        names = [self.variable]
        for name in names:
            own = json.loads(self._read(f"{name}/zarr.json", None) or "{}")
            attrs = own.get("attributes") or json.loads(self._read(f"{name}/.zattrs", None) or "{}")
            keys = "bounds", "climatology", "coordinates", "grid_mapping"
            said = re.findall(r"[\w.-]+", " ".join(str(attrs.get(key, "")) for key in keys))
            said += own.get("dimension_names") or attrs.get("_ARRAY_DIMENSIONS", [])
            names += [each for each in dict.fromkeys(said) if each not in names]
        arrays = ((name, f"{name}/{file}") for name in names for file in ("zarr.json", ".zarray"))
        return [name for name, key in arrays if self._read(key, None)]

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        self._under_way += 1
        try:
            data = await asyncio.to_thread(self._read, key, byte_range)
        except InputError as error:
            self.failure = self.failure or error
        finally:
            self._under_way -= 1
        if self.failure:
            while self._under_way:  # so that no request outlives the run
                await asyncio.sleep(0.01)
            raise self.failure
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Any) -> list[Any]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self._read, key, None) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in [] if prefix else await asyncio.to_thread(self._members):
            yield name

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        return self.list_dir(prefix)

    def list(self) -> AsyncIterator[str]:
        return self.list_dir("")
