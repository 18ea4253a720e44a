"""A YAML 1.2 file as plain data, with the line of every key."""

import codecs
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from flintpy.errors import InputError, one_number_or_two, warn

MAX_BYTES = 1_000_000
MAX_DEPTH = 30
MAX_VALUES = 500_000
"""Counted with every alias written out."""

KeyPath = tuple[str | int, ...]


@dataclass(frozen=True)
class Origin:
    """Where a model came from, so that a message can name a place in it."""

    name: str = "model"
    folder: Path = field(default_factory=Path.cwd)
    lines: Mapping[KeyPath, int] = field(default_factory=dict)
    files: tuple[Path, ...] = ()

    def place(self, *path: str | int) -> str:
        for length in range(len(path), -1, -1):
            if path[:length] in self.lines:
                return f"{self.name}:{self.lines[path[:length]]}"
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path)
        return f"{self.name}: {keys[1:]}" if keys else self.name


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    """A text file in whichever encoding an editor saved it."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read this file ({reason}); check the path") from None
    if len(raw) > limit:
        raise InputError(f"{path}: the file is over {limit:,} bytes; move its data to a table")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        return re.sub(r"\r+\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")
    raise InputError(f"{path}: this is not a text file; save the model as UTF-8")


def read_yaml(path: Path) -> tuple[Any, Origin]:
    text = re.sub("[\u00a0\u202f]", " ", read_text(path))
    # Tabs after a value, or on a blank line, mean nothing, but the YAML scanner refuses them.
    text = re.sub(r"(?<![ \t])[ \t]+(?=#|$)", lambda gap: " " * len(gap[0]), text, flags=re.M)
    text = re.sub(r"(?<=\w:)\t+", " ", text)
    text = re.sub(
        r"\A\s*?```\w*$|^```\s*\Z", lambda fence: "\n" * fence[0].count("\n"), text, flags=re.M
    )
    data, lines = _with_tabs(path, text) or _parsed(path, text)
    whole = path.resolve()
    return data, Origin(str(path), whole.parent, {(): 1, **lines}, (whole,))


def _with_tabs(path: Path, text: str) -> tuple[Any, dict[KeyPath, int]] | None:
    """YAML forbids tabs in an indent. They are read if no usual width gives another meaning."""
    if not (tab := re.search(r"^ *\t", text, re.M)):
        return None
    readings = []
    lines = re.findall(r"^([ \t]*)(.*)", text, re.M)
    for width in 2, 4, 8:
        with suppress(InputError):
            spaced = "\n".join(indent.expandtabs(width) + rest for indent, rest in lines)
            readings.append(_parsed(path, spaced))
    if not readings or any(data != readings[0][0] for data, _ in readings):
        return None
    line = text.count("\n", 0, tab.start()) + 1
    warn(f"{path}:{line}: a tab indents this line, which YAML does not allow; use spaces")
    return readings[0]


def _parsed(path: Path, text: str) -> tuple[Any, dict[KeyPath, int]]:
    builder = _Builder(str(path))
    try:
        builder.check_nesting(text)
        root = YAML(typ="safe", pure=True).compose(text)
        data = None if root is None else builder.build(root, ())
    except MarkedYAMLError as error:
        raise InputError(_syntax_fault(path, text, error)) from None
    except RecursionError:
        raise InputError(f"{path}: nested more than {MAX_DEPTH} deep; flatten it") from None
    except (YAMLError, ValueError, OverflowError, AssertionError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{path}: this is not YAML ({reason}); save it as plain text") from None
    return data, builder.lines


def _syntax_fault(path: Path, text: str, error: MarkedYAMLError) -> str:
    mark = error.problem_mark or error.context_mark
    line = mark.line if mark else 0
    written = "".join(text.split("\n")[line : line + 1])
    if "\t" in written:
        fix = "indent with spaces, not tabs"
    elif "\\" in written:
        fix = "write paths with / or put them in single quotes"
    else:
        fix = (
            "check the indentation and the brackets, and quote text that has `: ` or starts with "
            "a sign"
        )
    return f"{path}:{line + 1}: this is not valid YAML ({error.problem}); {fix}"


class _Builder:
    def __init__(self, name: str) -> None:
        self.name = name
        self.lines: dict[KeyPath, int] = {}
        self.values = 0

    def fault(self, node: Node, message: str) -> InputError:
        return InputError(f"{self.name}:{node.start_mark.line + 1}: {message}")

    def check_nesting(self, text: str) -> None:
        """The scanner's time grows with the square of the nesting, so look before it starts."""
        if deep := re.search(rf"(?:[\[{{]\s*){{{MAX_DEPTH + 1}}}", text):
            line = text.count("\n", 0, deep.start()) + 1
            raise InputError(f"{self.name}:{line}: nested more than {MAX_DEPTH} deep; flatten it")

    def build(self, node: Node, path: KeyPath) -> Any:
        self.values += 1
        if len(path) > MAX_DEPTH:
            raise self.fault(node, f"nested more than {MAX_DEPTH} deep; flatten it")
        if self.values > MAX_VALUES:
            raise self.fault(node, f"aliases expand to over {MAX_VALUES:,} values; use fewer")
        if isinstance(node, MappingNode):
            return self.mapping(node, path)
        if isinstance(node, SequenceNode):
            self.check_commas(node)
            for index, item in enumerate(node.value):
                self.lines[*path, index] = item.start_mark.line + 1
            return [self.build(item, (*path, index)) for index, item in enumerate(node.value)]
        return self.scalar(node)

    def mapping(self, node: Node, path: KeyPath) -> dict[str, Any]:
        data: dict[str, Any] = {}
        own: dict[str, int] = {}
        self.check_split_numbers(node)
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise self.fault(key, "a key must be plain text; check the brackets")
            if key.value in own:
                raise self.fault(
                    key, f"`{key.value}` is already set on line {own[key.value]}; remove one"
                )
            own[key.value] = key.start_mark.line + 1
            if str(key.tag).endswith(":merge"):
                data = self.merged(value, path) | data
            else:
                self.lines[*path, key.value] = own[key.value]
                data[key.value] = self.build(value, (*path, key.value))
        return data

    def merged(self, node: Node, path: KeyPath) -> dict[str, Any]:
        data: dict[str, Any] = {}
        for parent in node.value if isinstance(node, SequenceNode) else [node]:
            if not isinstance(parent, MappingNode):
                raise self.fault(parent, "`<<` takes a mapping, or a list of them")
            data = self.build(parent, (*path, "<<")) | data
        return data

    def scalar(self, node: Node) -> Any:
        text: str = node.value
        kind = str(node.tag).removeprefix("tag:yaml.org,2002:")
        if kind == "null":
            return None
        if kind == "bool":
            return text.lower() == "true"
        if kind in ("int", "float"):
            return _number(text)
        if kind in ("str", "timestamp", "value", "merge"):
            return text
        raise self.fault(node, f"the tag {node.tag} has no meaning in a model; remove it")

    def check_split_numbers(self, node: Node) -> None:
        """`{k: 0,5}` is valid YAML for k = 0 and an empty key called 5."""
        for (_, before), (key, value) in pairwise(node.value):
            parts = before.value, key.value
            if value.value == "" and all(isinstance(part, str) for part in parts):
                written = ",".join(parts)
                if before.value[-1:].isdigit() and key.value[:1].isdigit():
                    raise self.fault(
                        key,
                        f"inside {{ }}, the comma ends the value in `{written}`; write a number "
                        "with a decimal point and no thousands marks, and quote an expression",
                    )

    def check_commas(self, node: SequenceNode) -> None:
        """`[0,5, 0,75]` is valid YAML for four numbers, but was surely meant as two."""
        gaps = [(a, b, b.start_mark.index - a.end_mark.index) for a, b in pairwise(node.value)]
        if not node.flow_style or all(gap == 1 for _, _, gap in gaps):
            return
        for a, b, gap in gaps:
            if gap == 1 and re.fullmatch(r"-?\d+,\d+", f"{a.value},{b.value}"):
                raise self.fault(a, one_number_or_two(f"{a.value},{b.value}"))


def _number(text: str) -> float | str:
    """A code with leading zeros stays text, as does whatever is no finite decimal number."""
    if re.fullmatch(r"[-+]?(0|[1-9][\d_]{0,30})", text):
        return int(text.replace("_", ""))
    if re.fullmatch(r"0\d+", text):
        return text
    try:
        return float(text)
    except ValueError:
        return text
