"""The kinds of value that a model file's keys take, and the base of its sections."""

import datetime as dt
import numbers
import os
import re
from collections.abc import Iterator
from typing import Annotated, Any, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    WithJsonSchema,
)

from flintpy.errors import described, suggest
from flintpy.model.document import KeyPath, Origin

_TYPE_NAME = re.compile(r"str|int|float|bool|date|constrained-\w+|[a-z-]+\[.*\]")
_SCALAR = WithJsonSchema({"type": ["number", "string", "boolean"]})


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)


def expression(value: Any) -> str | float:
    """A number, or the text of an expression."""
    if isinstance(value, bool | int):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, str):
        return value
    if hasattr(value, "dims") or hasattr(value, "iloc"):
        key = "raster" if hasattr(value, "dims") else "vector" if hasattr(value, "crs") else "table"
        raise ValueError(f"is {described(value)}, which goes in a variable as {{'{key}': ...}}")
    if value is None:
        raise ValueError("has no value; give a number or an expression")
    raise ValueError(
        "must be a number or an expression; inside { } or [ ], quote one that has commas"
    )


def _text(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, str | int | float) and str(value).strip():
        return str(value).lower() if isinstance(value, bool) else str(value)
    raise ValueError("must be a name")


def listed(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def parse_day(value: Any, *, end: bool = False) -> dt.date:
    """A date. A bare year means its first day, or its last."""
    text = str(value).strip()
    try:
        if re.fullmatch(r"\d{1,4}", text):
            return dt.date(int(text), 12, 31) if end else dt.date(int(text), 1, 1)
        if found := re.fullmatch(r"(\d{4})[-/](\d\d?)[-/](\d\d?)( 00:00:00)?", text):
            return dt.date(*map(int, found.groups()[:3]))
    except ValueError as error:
        raise ValueError(f"is no date: {error}") from None
    raise ValueError("must be a year, or a date written as 2020-12-31")


def _period(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("must be the first year and the last, as in [2001, 2010]")
    return value


Period = Annotated[list[int], Field(min_length=2, max_length=2), BeforeValidator(_period)]
Expression = Annotated[
    str | float, PlainValidator(expression), PlainSerializer(expression, Any), _SCALAR
]
Text = Annotated[str, PlainValidator(_text), _SCALAR]
Texts = Annotated[
    list[Text],
    BeforeValidator(listed),
    WithJsonSchema({"type": ["array", "string", "number"]}),
]
_ISO = PlainSerializer(dt.date.isoformat, str, "json")
FirstDay = Annotated[dt.date, PlainValidator(parse_day), _ISO, _SCALAR]
LastDay = Annotated[
    dt.date, PlainValidator(lambda value: parse_day(value, end=True)), _ISO, _SCALAR
]


def explain(
    error: ValidationError, schema: type[BaseModel], origin: Origin, path: KeyPath = ()
) -> Iterator[str]:
    """Pydantic's findings as messages with a place and a fix."""
    problems = _as_one_per_key(error.errors(include_url=False))
    meant = {
        (*problem["loc"][:-1], _unknown_key_fix(schema, problem["loc"]))
        for problem in problems
        if problem["type"] == "extra_forbidden"
    }
    for problem in problems:
        where = problem["loc"]
        place = origin.place(*path, *where)
        key = next((part for part in reversed((*path, *where)) if isinstance(part, str)), "")
        subject = f"`{key}` " if key else "the model "
        if problem["type"] == "extra_forbidden":
            yield f"{place}: unknown key `{key}`; {_unknown_key_fix(schema, where)}"
        elif problem["type"] == "missing":
            if (*where[:-1], f"did you mean `{key}`?") not in meant:
                yield f"{place}: the key `{key}` is missing; add it"
        elif problem["type"] == "value_error":
            yield f"{place}: {subject}{problem['msg'].removeprefix('Value error, ')}"
        elif problem["type"] in ("model_type", "dict_type"):
            yield f"{place}: {subject}must be keys with values, as in `key: value`"
        else:
            rule = problem["msg"].replace("Input should", "must", 1)
            rule = re.sub(r"^\w+ should (have .*) after validation.*", r"must \1", rule)
            plain = isinstance(given := problem["input"], str | int | float | list | dict | dt.date)
            yield f"{place}: {subject}{rule}, not {str(given)[:60] if plain else described(given)}"


def _as_one_per_key(problems: list[Any]) -> list[Any]:
    """For a key of several types, pydantic finds a fault for each, under the type's name."""
    below: dict[KeyPath, set[str]] = {}
    for problem in problems:
        for at, part in enumerate(problem["loc"]):
            below.setdefault(problem["loc"][:at], set()).add(str(part))

    def is_union(key: KeyPath) -> bool:
        return len(below[key]) > 1 and all(map(_TYPE_NAME.fullmatch, below[key]))

    merged: dict[object, Any] = {}
    for number, problem in enumerate(problems):
        where, rule = problem["loc"], problem["msg"].partition(", unable to parse")[0]
        starts = (where[:at] for at in range(1, len(where)))
        key = next((start for start in starts if is_union(start)), None)
        if key is None:
            merged[number] = problem
        elif key not in merged:
            merged[key] = problem | {"loc": key, "msg": rule}
        elif len(where) == len(key) + 1 and rule.startswith("Input should be"):
            merged[key]["msg"] += rule.replace("Input should be", " or")
    return list(merged.values())


def _unknown_key_fix(schema: type[BaseModel], where: KeyPath) -> str:
    for part in where[:-1]:
        if isinstance(part, str) and part in schema.model_fields:
            schema = next(_sections(schema.model_fields[part].annotation), schema)
    keys = [spec.alias or name for name, spec in schema.model_fields.items()]
    if re.search(r"[\])]|^\d+$", str(where[-1])):
        return "inside { }, quote a value that has a comma, and write decimals with a point"
    return suggest(where[-1], keys)


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _sections(inner)
