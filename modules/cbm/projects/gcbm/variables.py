"""A GCBM project's variables, worked out for one kind of pixel at a time."""

import json
import re
import sqlite3
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flintpy.errors import InputError, at_place, suggest
from flintpy.importer import Json, entries, located, open_database
from flintpy.provider import Context

SECONDS_A_QUERY = 10
MOST_ROWS = 2_000_000
LAYER, QUERY, COMPOSITE = (
    "LocationIdxFromFlintDataTransform",
    "SQLQueryTransform",
    "CompositeTransform",
)
CURVE, MATCHES = "GrowthCurveTransform", "TransitionRuleTransform"
_STATE = ("classifier_set", "growth_curve_id")
_SLOT = re.compile(r"'?\{(\w+):([^{}]+)\}'?")

Pixel = Mapping[str, Any]
"""The values of layers, and of the state that GCBM's modules set."""
Row = dict[str, Any]


class Variables:
    def __init__(self, root: Json, context: Context) -> None:
        self.root, self.context = root, context
        listed = [*entries(root.get("SpinupVariables")), *entries(root.get("Variables"))]
        self.defined = {entry.key: entry for entry in listed}
        self._databases: dict[str, sqlite3.Connection] = {}
        self._answers: dict[tuple[str, str], list[Row]] = {}

    def close(self) -> None:
        for database in self._databases.values():
            database.close()

    def entry(self, name: str, wanted_by: Json | None = None) -> Json:
        if name not in self.defined:
            raise (wanted_by or self.root.get("Variables")).fault(
                f"there is no variable `{name}`; add it ({suggest(name, self.defined)})"
            )
        return self.defined[name]

    def transform(self, name: str) -> tuple[str | None, Json]:
        """Its kind and its keys, or None and the value of a constant."""
        entry = self.entry(name)
        if not isinstance(entry.value, dict) or "transform" not in entry.value:
            return None, entry
        keys = entry["transform"]
        return keys["type"].choice([LAYER, QUERY, COMPOSITE, CURVE, MATCHES]), keys

    def layers(self, name: str, asking: Sequence[str] = ()) -> list[str]:
        """The layers on which a variable depends, other than through the stand's state."""
        if name in asking:
            raise self.entry(name).fault(f"`{name}` depends on itself; correct its transform")
        kind, keys = (None, self.root) if name in _STATE else self.transform(name)
        if kind not in (QUERY, COMPOSITE):
            return [name] * (kind == LAYER)
        if kind == QUERY:
            names = [slot[2].partition(".")[0] for slot in _SLOT.finditer(self._query_text(keys))]
        else:
            names = [own.text() for own in keys["vars"].items()]
        found = (self.layers(self.entry(own, keys).key, [*asking, name]) for own in names)
        return [*dict.fromkeys(layer for own in found for layer in own)]

    def value(self, name: str, pixel: Pixel) -> Any:
        """As FLINT gives it: None for no data, and a query's lone row or cell by itself."""
        if name in pixel:
            return pixel[name]
        kind, keys = self.transform(name)
        if kind is None:
            return keys.plain()
        if kind == COMPOSITE:
            return self._composite(keys, pixel)
        if kind != QUERY:
            raise keys.fault(f"flintpy needs `{name}` to be the same for all pixels; make it so")
        rows = self.rows(name, pixel)
        if len(rows) != 1:
            return rows or None
        return rows[0] if len(rows[0]) > 1 else next(iter(rows[0].values()))

    def rows(self, name: str, pixel: Pixel | None = None, *columns: str) -> list[Row]:
        """A variable as a table, which must have these columns."""
        kind, keys = self.transform(name)
        if kind == QUERY:
            rows = self.query(keys, *self._bound(keys, pixel or {}))
        else:
            found = self.value(name, pixel or {}) or []
            rows = found if isinstance(found, list) else [found]
        for row in rows if columns else ():
            for column in (c for c in columns if not isinstance(row, dict) or row.get(c) is None):
                raise keys.fault(
                    f"`{name}` gives no `{column}`; add that column, with no empty cell"
                )
        return rows

    def query(self, keys: Json, text: str, values: Sequence[Any] = ()) -> list[Row]:
        """On the database of the transform with these keys."""
        provider = keys["provider"]
        known = provider.text(), repr((text, values))
        if known not in self._answers:
            end = time.thread_time() + SECONDS_A_QUERY
            try:
                database = self._database(provider)
                database.set_progress_handler(lambda: time.thread_time() > end, 10_000)
                cursor = database.execute(text, values)
                rows = cursor.fetchmany(MOST_ROWS + 1)
            except (sqlite3.Error, OverflowError) as error:
                raise keys.fault(_explained(error)) from None
            if len(rows) > MOST_ROWS:
                raise keys.fault(f"this query gives over {MOST_ROWS:,} rows; narrow it")
            names = [column[0] for column in cursor.description or ()]
            self._answers[known] = [dict(zip(names, row, strict=True)) for row in rows]
        return self._answers[known]

    def provider(self, name: Json) -> Json:
        providers = self.root.get("Providers").fields()
        if name.text() not in providers:
            raise name.fault(
                f"there is no provider `{name.value}`; name its file with --config_provider"
            )
        return providers[name.text()]

    def database_name(self, keys: Json) -> str:
        return self.file(self.provider(keys["provider"])["path"]).name

    def file(self, name: Json) -> Path:
        with at_place(name.place):
            path = located(name.text(), name.file)
            if not path.exists():
                raise InputError(
                    f"there is no file {name.value}; correct the path, or put it there"
                )
            return self.context.file(path.resolve())

    def _database(self, provider: Json) -> sqlite3.Connection:
        if provider.text() not in self._databases:
            keys = self.provider(provider)
            keys["type"].choice(["SQLite"])
            self._databases[provider.text()] = open_database(self.file(keys["path"]))
        return self._databases[provider.text()]

    def _query_text(self, keys: Json) -> str:
        if keys.get("queryFile").value:
            return self.file(keys["queryFile"]).read_text("utf-8-sig", "replace")
        return keys["queryString"].text()

    def _bound(self, keys: Json, pixel: Pixel) -> tuple[str, list[Any]]:
        """Values are bound, and never become part of the SQL."""
        values: list[Any] = []

        def bind(slot: re.Match[str]) -> str:
            name, _, field = slot[2].partition(".")
            if slot[1] != "var":
                raise keys.fault(f"flintpy takes only {{var:NAME}} in a query; remove {slot[0]}")
            value = self.value(self.entry(name, keys).key, pixel)
            value = value.get(field) if field and isinstance(value, dict) else value
            own = value if isinstance(value, list) else [value]
            values.extend(json.dumps(v) if isinstance(v, dict | list) else v for v in own)
            return ", ".join("?" * len(own))

        return _SLOT.sub(bind, self._query_text(keys)), values

    def _composite(self, keys: Json, pixel: Pixel) -> Row | None:
        whole: Row = {}
        for name in (own.text() for own in keys["vars"].items()):
            value = self.value(name, pixel)
            if value is None and not keys.get("allow_nulls", False).flag():
                return None
            whole |= value if isinstance(value, dict) else {name: value}
        return whole


def _explained(error: Exception) -> str:
    if "authoriz" in str(error) or "one statement" in str(error):
        return "a query may only read; write one SELECT statement"
    if "interrupted" in str(error):
        return f"this query passed the time limit of {SECONDS_A_QUERY} s; simplify it"
    return f"SQLite says: {error}; correct the query, or name the project's own database"
