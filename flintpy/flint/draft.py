"""A model while it is put together, with the place in the config that each part comes from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from flintpy.flint.document import Json
from flintpy.model.document import KeyPath, Origin

TUTORIAL = "docs/guides/own-module.md"


@dataclass(frozen=True)
class ConfigOrigin(Origin):
    places: Mapping[KeyPath, str] = field(default_factory=dict)

    def place(self, *path: str | int) -> str:
        starts = (path[:length] for length in range(len(path), 0, -1))
        return next((self.places[start] for start in starts if start in self.places), self.name)


class Draft:
    def __init__(self) -> None:
        self.data: dict[str, Any] = {}
        self.places: dict[KeyPath, str] = {}

    def put(self, source: Json, *path: str, value: Any) -> None:
        owner = self.data
        for key in path[:-1]:
            owner = owner.setdefault(key, {})
        owner[path[-1]] = value
        self.places[path] = source.place

    def append(self, source: Json, section: str, item: Any, /, **own: Json) -> None:
        """`own` gives the places of those of the item's keys that come from elsewhere."""
        items = self.data.setdefault(section, [])
        self.places[section, len(items)] = source.place
        self.places |= {(section, len(items), key): found.place for key, found in own.items()}
        items.append(item)
