"""Gather a model's faults, so that the user sees them all at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from flintpy.draws.distributions import DrawError
from flintpy.errors import InputError
from flintpy.model.document import Origin

MOST_SHOWN = 50


class Reported(InputError):
    """Raised where something is used whose own fault is already on the list."""


class ErrorList:
    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.messages: dict[str, None] = {}
        self.count = 0
        """How often something failed, repeats and knock-on failures included."""

    @contextmanager
    def at(self, *path: str | int, passing_on: bool = False) -> Iterator[str]:
        """Note the faults raised inside, with their place, and go on. Yields that place."""
        place = self.origin.place(*path)
        try:
            yield place
        except (InputError, DrawError) as error:
            self.count += 1
            placed = f"{self.origin.name}:"
            for message in error.args:
                whole = message if message.startswith(placed) else f"{place}: {message}"
                self.messages[whole] = None
            if passing_on:
                raise Reported from None

    def stop_if_any(self) -> None:
        messages = list(self.messages)
        if len(messages) > MOST_SHOWN:
            messages[MOST_SHOWN:] = [f"and {len(messages) - MOST_SHOWN:,} more"]
        if messages:
            raise InputError(*messages)
