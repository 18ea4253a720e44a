"""Users' names, made fit for a file or a variable."""

import re
import unicodedata
from collections.abc import Iterable

_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
_MOST_BYTES = 120


def file_stem(name: str) -> str:
    """Letters, digits, `_` and `-`, so that it is a plain name on every system."""
    stem = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name)).strip("_-")
    stem = stem.encode()[:_MOST_BYTES].decode(errors="ignore") or "unnamed"
    return f"{stem}_" if _DEVICES.fullmatch(stem) else stem


def distinct(names: Iterable[str]) -> list[str]:
    """With a number after each name that an earlier one has, in any letter case."""
    names = list(names)
    taken = {name.casefold() for name in names}
    seen: set[str] = set()
    given = []
    for name in names:
        own, number = name, 1
        while own.casefold() in (taken if number > 1 else seen):
            number += 1
            own = f"{name}_{number}"
        seen.add(own.casefold())
        taken.add(own.casefold())
        given.append(own)
    return given
