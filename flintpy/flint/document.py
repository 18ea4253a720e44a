"""A JSON file as values that know their line, and that check their own type."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flintpy.errors import InputError, suggest, warn
from flintpy.model.document import MAX_DEPTH, read_text

MAX_BYTES = 5_000_000

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[{}\[\]\n]|[^\s{}\[\],:"]+')
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


@dataclass(frozen=True, eq=False)
class Json:
    value: dict[str, Json] | list[Json] | str | float | None
    key: str
    """Its key, or for an item of a list, that list's."""
    file: Path
    line: int

    @property
    def place(self) -> str:
        return f"{self.file}:{self.line}"

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def warn(self, message: str) -> None:
        warn(f"{self.place}: {message}")

    def fields(self) -> dict[str, Json]:
        if self.value is None:
            return {}
        if not isinstance(self.value, dict):
            raise self._not('an object, as in {"key": value}')
        return self.value

    def items(self) -> list[Json]:
        if self.value is None:
            return []
        if not isinstance(self.value, list):
            raise self._not("a list, in [ ]")
        return self.value

    def get(self, key: str, default: Any = None) -> Json:
        """A field that may be absent or null."""
        found = self.fields().get(key)
        if found is None or found.value is None:
            return Json(default, key, self.file, (found or self).line)
        return found

    def __getitem__(self, key: str) -> Json:
        if key not in self.fields():
            hint = suggest(key, self.fields())
            alike = hint.removeprefix("did you mean ").removesuffix("?")
            fix = f"is {alike} misspelt?" if hint.endswith("?") else "add it"
            raise self.fault(f"`{self.key}` has no `{key}`; {fix}")
        return self.fields()[key]

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            raise self._not("a name, in double quotes")
        return self.value

    @property
    def is_number(self) -> bool:
        """FLINT takes a number in quotes too."""
        if isinstance(self.value, str):
            return bool(_NUMBER.fullmatch(self.value.strip())) and math.isfinite(float(self.value))
        return isinstance(self.value, int | float)

    def number(self) -> float:
        if not self.is_number or not isinstance(self.value, str | int | float):
            raise self._not("a number")
        return float(self.value) if isinstance(self.value, str) else self.value

    def whole(self, least: float = -math.inf) -> int:
        number = self.number()
        if isinstance(number, bool) or number != int(number) or number < least:
            raise self._not("a whole number" + (f", {least} or more" if least >= 0 else ""))
        return int(number)

    def flag(self) -> bool:
        if self.value not in (True, False, "true", "false"):
            raise self._not("true or false")
        return self.value in (True, "true")

    def choice(self, known: Collection[str]) -> str:
        if self.text() not in known:
            hint = suggest(self.value, known)
            raise self.fault(f"flintpy does not take `{self.value}` as `{self.key}`; {hint}")
        return self.text()

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: field.plain() for key, field in self.value.items()}
        if isinstance(self.value, list):
            return [item.plain() for item in self.value]
        return self.value

    def warn_of_other_keys(self, *known: str) -> None:
        for key, field in self.fields().items():
            if key not in known and not _is_comment(key):
                field.warn(f"the key `{key}` is unknown, and has no effect; {suggest(key, known)}")

    def warn_of_other_library(self, name: str, library: str) -> None:
        """A user's own library may hold other science under the name of FLINT's example."""
        if (given := self.get("library", library)).value != library:
            given.warn(
                f"flintpy runs the `{name}` of `{library}`, not that of `{given.plain()}`; if they "
                "differ, rename yours and write it as a plug-in"
            )

    def _not(self, wanted: str) -> InputError:
        return self.fault(f"`{self.key}` must be {wanted}, not {json.dumps(self.plain())[:60]}")


def _is_comment(key: str) -> bool:
    return key.lower().lstrip("_").startswith(("comment", "#", "//"))


def read_json(path: Path) -> Json:
    text = read_text(path, MAX_BYTES)
    try:
        json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        reason = error.msg.removesuffix(" at").removesuffix(" starting")
        raise InputError(
            f"{path}:{error.lineno}:{error.colno}: this is not valid JSON at line {error.lineno}, "
            f"column {error.colno} ({reason}); {_fix(error)}"
        ) from None
    except RecursionError:
        raise InputError(f"{path}: nested more than {MAX_DEPTH} deep; flatten it") from None
    tokens = _tokens(text)
    return _build(*next(tokens), path.name, path, tokens, 0)


def _fix(error: json.JSONDecodeError) -> str:
    here, before = error.doc[error.pos : error.pos + 1], error.doc[: error.pos].rstrip()[-1:]
    if "escape" in error.msg:
        return "write paths with / or with \\\\"
    if here in ("/", "#"):
        return 'JSON has no comments, so put the text in a key "comment"'
    if not before:
        return "a config must start with {" if here else "the file is empty"
    if "trailing" in error.msg or (here in ("}", "]") and before == ","):
        return "remove the comma after the last item"
    if not here.isascii() or here == "'":
        return f"retype {here!a} as a plain space, sign or double quote"
    return "check the commas, quotes and brackets there and just before"


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    """Of valid JSON, without its commas and colons, each with its line."""
    line = 1
    for token in _TOKEN.findall(text):
        if token == "\n":
            line += 1
        else:
            yield token, line


def _build(
    token: str, line: int, key: str, path: Path, tokens: Iterator[tuple[str, int]], depth: int
) -> Json:
    if depth > MAX_DEPTH:
        raise InputError(f"{path}:{line}: nested more than {MAX_DEPTH} deep; flatten it")
    if token == "[":
        items = []
        while (item := next(tokens))[0] != "]":
            items.append(_build(*item, key, path, tokens, depth + 1))
        return Json(items, key, path, line)
    if token == "{":
        fields: dict[str, Json] = {}
        while (item := next(tokens))[0] != "}":
            name = _scalar(*item, path)
            field = _build(next(tokens)[0], item[1], name, path, tokens, depth + 1)
            if name in fields and not _is_comment(name):
                field.warn(f"`{name}` is also set on line {fields[name].line}; this one counts")
            fields[name] = field
        return Json(fields, key, path, line)
    return Json(_scalar(token, line, path), key, path, line)


def _scalar(token: str, line: int, path: Path) -> Any:
    value = json.loads(token, parse_int=int if len(token) < 19 else float)
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{path}:{line}: {token[:40]} is no finite number; correct it")
    if isinstance(value, str) and re.search("[\0\ud800-\udfff]", value):
        raise InputError(f"{path}:{line}: {token[:60]} escapes no real character; retype it")
    return value
