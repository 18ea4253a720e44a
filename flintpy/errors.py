"""How flintpy tells users about their input: errors that stop a run, and warnings that do not."""

import difflib
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

__all__ = ["InputError", "InputWarning", "at_place", "listing", "suggest", "warn"]

# A Path has made one slash of the two.
_URL = re.compile(
    r"(\b(?:[a-z][a-z0-9+]{1,15}://|https?:[/\\]|vsicurl(?=\?)))"
    r"(?:[^\s/?`]*@)?([^\s?`]*)(\?[^\s`]*[^\s`'\".,;:)])?",
    re.IGNORECASE,
)


def is_url(name: object) -> bool:
    return isinstance(name, str) and bool(re.match(r"\s*(/vsi\w+[/?]|\w\w+://)", name))


def without_secrets(text: str) -> str:
    """With no login and no query in any URL, since a query may be a signature."""
    return _URL.sub(r"\1\2", text)


class InputError(Exception):
    """Bad input. Each argument is one fault, with its place and its fix."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*(without_secrets(str(fault)) for fault in faults))

    def __str__(self) -> str:
        return "\n".join(self.args)


class InputWarning(UserWarning):
    """Input that is allowed, but that may not be what the user meant."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Add a warning to the run. Repeats of the same text count once."""
    collected, message = _collected.get(), without_secrets(message)
    if collected is None:
        warnings.warn(message, InputWarning, stacklevel=2)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather what `warn` is told in this thread."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def noted_warnings(earlier: Iterable[str] = ()) -> Iterator[list[str]]:
    """Gather warnings after the `earlier` ones, and pass the new ones on at the end."""
    noted = list(dict.fromkeys(earlier))
    known, token = len(noted), _collected.set(noted)
    try:
        yield noted
    finally:
        _collected.reset(token)
        for message in noted[known:]:
            warn(message)


@contextmanager
def at_place(place: object) -> Iterator[None]:
    """Put `place` before the faults raised inside, unless they start with it."""
    try:
        yield
    except InputError as error:
        prefix = f"{place}: "
        faults = (fault if fault.startswith(prefix) else prefix + fault for fault in error.args)
        raise InputError(*faults) from None


def suggest(name: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown name: the nearest known one, or the choices."""
    choices = {str(choice).casefold(): str(choice) for choice in known}
    nearest = difflib.get_close_matches(str(name).casefold()[:200], choices, n=1)
    if nearest:
        return f"did you mean `{choices[nearest[0]]}`?"
    return f"the choices are {listing(choices.values())}" if choices else "none is defined"


def described(value: object) -> str:
    """A short value as it is written, and any other by its type."""
    plain = isinstance(value, str | int | float | list | tuple | dict | None)
    text = without_secrets(repr(value)) if plain else ""
    kind = type(value).__name__
    short = text and len(text) <= 60 and not re.search(r" at 0x|\n", text)
    return text if short else f"{'an' if kind[0] in 'aeiouAEIOU' else 'a'} {kind}"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas, cut short when there are many."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def one_number_or_two(written: str) -> str:
    return (
        f"is `{written}` one number or two? Write a decimal point, or put a space after the comma"
    )
