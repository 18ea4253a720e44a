"""What one request may come to."""

import os
from typing import NamedTuple

from flintpy.errors import InputError


class Reply(NamedTuple):
    data: bytes
    """The range that was asked for, or the whole file."""
    size: int
    """Of the whole file."""
    version: str
    modified: float | None
    now: float
    """Seconds since 1970, by the server's clock where it tells that."""


class Absent(InputError):
    """The server has no such file."""


class Denied(Absent):
    """It will not say. Object stores answer so for a missing file too."""


class Passing(Exception):
    """A failure that another try may get past."""


def patience() -> float:
    """How many seconds a server may be silent."""
    given = os.environ.get("FLINTPY_TIMEOUT") or "10"
    if not given.replace(".", "", 1).isdecimal() or not float(given):
        raise InputError(f"FLINTPY_TIMEOUT is `{given}`; set it to a number of seconds above 0")
    return float(given)


def too_slow(received: int, seconds: float) -> bool:
    """So that a reply which only trickles comes to an end too."""
    return seconds > patience() * (1 + received / 50_000)
