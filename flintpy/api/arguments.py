"""Answer an argument of the wrong type at the door, from the function's own annotations."""

import inspect
import numbers
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np

from flintpy.errors import InputError, described

F = TypeVar("F", bound=Callable[..., Any])


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _is_frame(value: Any) -> bool:
    return hasattr(value, "iloc") and value.ndim == 2


def _are_all(kind: type, value: Any) -> bool:
    if not isinstance(value, Collection):
        return isinstance(value, Iterable)  # which a look would use up
    return getattr(value, "ndim", 1) == 1 and all(
        isinstance(each, kind) for each in (value.tolist() if hasattr(value, "tolist") else value)
    )


def _is_model(value: Any) -> bool:
    return (
        _is_path(value) or isinstance(value, list | tuple) or hasattr(type(value), "model_fields")
    )


# Annotations are read as text, since most of their names are imported only for type checkers.
_KINDS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "None": ("", lambda value: value is None),
    "bool": ("True or False", lambda value: isinstance(value, int | np.bool_ | np.integer | None)),
    "int": ("a whole number", lambda value: isinstance(value, numbers.Real)),
    "float": ("a number", lambda value: isinstance(value, numbers.Real)),
    "str": ("text", lambda value: isinstance(value, str)),
    "Literal": ("text", lambda value: isinstance(value, str)),
    **dict.fromkeys(["Path", "PathLike"], ("a path", _is_path)),
    **dict.fromkeys(
        ["Iterable[str]", "Sequence[str]", "Collection[str]"],
        ("a list of names", partial(_are_all, str)),
    ),
    "Iterable[int]": ("a list of whole numbers", partial(_are_all, numbers.Real)),
    "Mapping": ("a dict", lambda value: isinstance(value, Mapping)),
    "DataFrame": ("a DataFrame", _is_frame),
    "TableLike": (
        "a file's path, a DataFrame or a list of rows",
        lambda value: _is_path(value) or _is_frame(value) or isinstance(value, list | tuple),
    ),
    "ModelLike": ("a `Model` or a path", _is_model),
    "Client": (
        "a distributed.Client",
        lambda value: isinstance(value, str) or hasattr(type(value), "submit"),
    ),
}


def type_checked(function: F) -> F:
    """An argument whose annotation names an unknown kind is left to the function."""
    signature = inspect.signature(function)

    @wraps(function)
    def checking(*unnamed: Any, **named: Any) -> Any:
        try:
            given = signature.bind(*unnamed, **named).arguments
        except TypeError:
            given = {}  # the call says what is wrong
        for name, value in given.items():
            if (parameter := signature.parameters[name]).kind != parameter.VAR_KEYWORD:
                _check(name, value, str(parameter.annotation))
        return function(*unnamed, **named)

    return cast(F, checking)


def _check(name: str, value: object, annotation: str) -> None:
    parts = re.split(r" \| (?![^\[]*\])", re.sub(r"\w+\.", "", annotation))
    kinds = [_KINDS.get(part, _KINDS.get(part.partition("[")[0])) for part in parts]
    known = [kind for kind in kinds if kind]
    if len(known) == len(kinds) and not any(fits(value) for _, fits in known):
        wanted = " or ".join(dict.fromkeys(words for words, _ in known if words))
        raise InputError(f"`{name}` must be {wanted}, not {described(value)}")
