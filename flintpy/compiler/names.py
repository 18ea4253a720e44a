"""What the names in a model's expressions mean, in one scenario, with or without its sources."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from flintpy.compiler import plugins
from flintpy.compiler.inputs import Inputs, provider_key
from flintpy.compiler.live import LiveNames, refuse_live
from flintpy.dates import Cadence
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.expressions.lookups import Cell, Entry, LookupTable, Row, as_date
from flintpy.expressions.moments import Calendar, unmoved
from flintpy.expressions.nodes import Choose, Constant, Key, LayerValue
from flintpy.expressions.parser import Members, Resolver, Written, bind
from flintpy.expressions.pixels import LAND_ROW, RandomDate
from flintpy.expressions.scope import MAX_DEPTH, Node, walk
from flintpy.model import value_types as fields
from flintpy.model.document import KeyPath
from flintpy.model.error_list import Reported
from flintpy.uncertainty.sources import Drawn

Name = tuple[str, ...]
"""A variable, or the way to a field of an object."""

LAND: Name = ("land",)


class Definition(NamedTuple):
    spec: Any
    path: KeyPath
    """Where the model has it."""


def definitions(
    variables: Mapping[str, Any], path: KeyPath, owner: Name = ()
) -> dict[Name, Definition]:
    """Variables and the fields of objects, by their full names. An object's own spec is `{}`."""
    found = {}
    for key, spec in variables.items():
        name = (*owner, *str(key).split("."))
        if isinstance(spec, Mapping) and not provider_key(spec) and "random_date" not in spec:
            found[name] = Definition({}, (*path, key))
            found |= definitions(spec, (*path, key), name)
        else:
            found[name] = Definition(spec, (*path, key))
    return found


def _is_object(spec: object) -> bool:
    return isinstance(spec, Mapping) and not spec


def _warn_of_exact_branch(override: Node, base: Node | Members, name: str, place: str) -> None:
    """In `x: 50 if year > 2020 else x`, the sources of x act on the second branch alone."""
    if not isinstance(base, Node) or not isinstance(unmoved(base), Drawn):
        return
    for node in walk([override], lambda node: node is not base):
        branches = node.children[1:] if isinstance(node, Choose) else ()
        exact = [
            b for b in branches if not b.sources and not (isinstance(b, Constant) and not b.value)
        ]
        if exact and base in walk(branches):
            warn(
                f"{place}: the sources of `{name}` act only on the `{name}` in this formula, so "
                f"its other branch has no error; write a factor, as in `{name} * (0.5 if year > "
                "2020 else 1)`, or give that branch a variable and a source of its own"
            )


class Wrap(Protocol):
    """Puts a model's sources around the values that they replace."""

    def on_value(self, names: Names, name: Name, value: Node, changed: bool) -> Node: ...

    def on_column(self, members: TableMembers, column: str, row: Node, cell: Node) -> Node: ...


class Names:
    def __init__(
        self,
        inputs: Inputs,
        defined: Mapping[Name, Definition],
        overrides: Mapping[Name, Definition],
        scenario: str,
        sources: Wrap | None = None,
    ) -> None:
        self.inputs, self.defined, self.overrides = inputs, defined, overrides
        self.scenario, self.sources = scenario, sources
        self.central: Names = Names(inputs, defined, overrides, scenario) if sources else self
        """The same names with no value replaced."""
        self.shared: dict[object, Node] = {}
        """Rows and cells, so that each is looked up once however often it is written."""
        self._bound: dict[Name, Node | Members | None] = {}
        self._binding: list[Name] = []
        self.bases: dict[Name, Node | Members | None] = {}
        """The model's own value of each variable that the scenario sets to a formula of itself."""
        self._without: dict[Name, Names] = {}
        self._readers: set[Name] = set()
        """The variables bound so far that read one which the scenario sets."""
        self.live = LiveNames(
            inputs, partial(self.bind, live=True), lambda name: self.table(name).table
        )
        self.land = None
        if inputs.land_table:
            self.land = TableMembers(self, LAND, inputs.land_table, Key(LAND_ROW))

    def plain(self) -> Names:
        """Fresh names with no scenario and no source, to learn what an expression reads."""
        return Names(self.inputs, self.defined, {}, "")

    def without(self, name: Name) -> Names:
        """Central names in which the scenario leaves this one variable as the model has it."""
        if name not in self._without:
            others = {other: own for other, own in self.overrides.items() if other != name}
            scenario = f"{self.scenario} without {'.'.join(name)}"
            self._without[name] = Names(self.inputs, self.defined, others, scenario)
        return self._without[name]

    def central_versions(self, name: Name) -> list[Node]:
        """The nodes by which sources have read a variable that the scenario sets."""
        every = [self.central, *(own for other, own in self._without.items() if other != name)]
        return [node for own in every if isinstance(node := own._bound.get(name), Node)]

    @property
    def overridden(self) -> set[Name]:
        return {name for name, (spec, _) in self.overrides.items() if not _is_object(spec)}

    @property
    def used(self) -> set[Name]:
        """The variables that have been read so far."""
        return set(self._bound)

    def bind(
        self,
        expression: Any,
        place: str,
        resolve: Resolver | None = None,
        *,
        live: bool = False,
        by: Sequence[str] = (),
    ) -> Node:
        """Only a `live` expression may read stocks and states."""
        try:
            checked = fields.expression(expression)
        except ValueError as error:
            raise InputError(f"this {error}") from None
        node = bind(checked, resolve or self.resolve, place, self.inputs.model.match_case, by)
        if not live:
            refuse_live(node)
        return node

    def resolve(self, name: str) -> Node | Members:
        meanings = []
        if (name,) in self.defined:
            meanings.append("a variable")
        if name in ("year", "month") and self.inputs.model.time:
            meanings.append(f"the current {name}")
        if self.land and name == "land":
            meanings.append("the land table")
        elif self.land and (self.land.table.sheet.find(name) or name in self.land.table.series):
            meanings.append(f"a column of the land table (write `land.{name}` for that)")
        if len(meanings) > 1:
            raise InputError(f"`{name}` is both {' and '.join(meanings)}; rename one")
        if not meanings:
            if (found := self.live.find(name)) is None:
                raise InputError(self._unknown(name))
            return found
        if (name,) in self.defined:
            return self.variable((name,))
        if meanings[0].startswith("the current"):
            return Calendar(Cadence[name.upper()])
        assert self.land
        if name == "land":
            return self.land
        return self.land.member(name, [], Written(self.inputs.origin.place("land"), name, []))

    def table(self, name: object) -> TableMembers:
        tables = [".".join(key) for key, found in self.defined.items() if provider_key(found.spec)]
        key = tuple(str(name).split("."))
        found = self.variable(key) if key in self.defined else None
        if not isinstance(found, TableMembers):
            raise InputError(
                f"`{name}` must be the name of a table variable; {suggest(name, tables)}"
            )
        return found

    def variable(self, name: Name) -> Node | Members:
        if name in self._binding:
            if name == self._binding[-1] and name in self.overrides and name not in self.bases:
                return self._base(name)
            if name == self._binding[-1] and (base := self.bases.get(name)):
                return base
            cycle = " -> ".join(
                ".".join(part) for part in self._binding[self._binding.index(name) :]
            )
            raise InputError(
                f"variables depend on each other in a cycle: {cycle} -> {'.'.join(name)}; give "
                "one of them a value of its own"
            )
        if name not in self._bound:
            if len(self._binding) > MAX_DEPTH // 2:
                raise InputError(
                    f"over {MAX_DEPTH // 2} variables each wait for the next; define each one "
                    "above its first use"
                )
            self._bound[name] = None
            self._binding.append(name)
            try:
                self._bound[name] = self._define(name, self.overrides.get(name, self.defined[name]))
            finally:
                self._binding.pop()
        bound = self._bound[name]
        if bound is None:
            raise Reported
        if name in self._readers or (name in self.overrides and not isinstance(bound, _Object)):
            self._readers.update(self._binding)
        return bound

    def _base(self, name: Name) -> Node | Members:
        """In a scenario's `x: x / 2`, the inner x is the model's own, with its sources."""
        self.bases[name] = None
        self._readers.discard(name)  # what the scenario's formula has read so far is no matter
        base = self.bases[name] = self._define(name, self.defined[name])
        return base

    def _define(self, name: Name, definition: Definition) -> Node | Members:
        with self.inputs.faults.at(*definition.path, passing_on=True) as place:
            try:
                found = self._build(name, definition, place)
            except RecursionError:
                raise InputError("this variable is nested too deep; simplify it") from None
            if self.sources and isinstance(found, Node):
                if base := self.bases.get(name):
                    _warn_of_exact_branch(found, base, ".".join(name), place)
                else:
                    changed = definition is self.overrides.get(name) or name in self._readers
                    value, found = found, self.sources.on_value(self, name, found, changed)
                    if value.live and found is not value:
                        raise InputError(
                            "this reads a stock or a state, so no source can replace it; multiply "
                            "it by a variable that is 1, and draw that"
                        )
        return found

    def _build(self, name: Name, definition: Definition, place: str) -> Node | Members:
        spec, path = definition
        if provider_key(spec):
            opened = self.inputs.open(".".join(name), spec, path)
            return TableMembers(self, name, opened) if isinstance(opened, LookupTable) else opened
        if _is_object(spec):
            return _Object(self, name)
        if isinstance(spec, Mapping):
            for key in spec.keys() - {"random_date", "where"}:
                raise InputError(f"unknown key `{key}`; {suggest(key, ['random_date', 'where'])}")
            where = self.central.bind(spec["where"], place) if "where" in spec else None
            ends = [self.bind(end, place) for end in fields.listed(spec["random_date"])]
            return self.random_date(".".join(name), place, ends, where)
        try:
            return self.bind(spec, place, live=True)
        except InputError as error:
            raise self._perhaps_a_provider(name, spec) or error from None

    def random_date(
        self, name: str, place: str, ends: Sequence[Node], where: Node | None, owner: str = ""
    ) -> Node:
        """The name keys the draw. `owner` tells apart those who take it on different land."""
        ends = [as_date(end) for end in ends]
        if len(ends) != 2 or any(end.kind != "date" for end in ends):
            raise InputError("`random_date` takes two dates: [first, last]")
        if any(end.sources for end in ends):
            raise InputError("the ends of a `random_date` cannot be uncertain")
        if any(node.cadence for node in (*ends, *([where] if where else []))):
            raise InputError("a `random_date` is drawn once, so it cannot change with time")
        layer_id = f"#date {self.scenario}: {owner}{name}"
        date = RandomDate(layer_id, name, place, ends[0], ends[1], where)
        return self.inputs.random_dates.setdefault(layer_id, date)

    def _perhaps_a_provider(self, name: Name, spec: Any) -> InputError | None:
        """`{rastr: map.tif}` reads as an object with a bad field, but was meant as a provider."""
        providers = plugins.installed(plugins.PROVIDERS)
        looks_like_file = isinstance(spec, str) and spec.lower().endswith(
            (".tif", ".tiff", ".csv", ".xlsx", ".geojson", ".gpkg", ".shp", ".nc", ".zarr")
        )
        if looks_like_file and len(name) > 1:
            return InputError(f"there is no provider `{name[-1]}`; {suggest(name[-1], providers)}")
        if looks_like_file:
            return InputError(f"write {{PROVIDER: {spec}}}, with one of {listing(providers)}")
        return None

    def _unknown(self, name: str) -> str:
        if name in ("year", "month"):
            return f"`{name}` needs the model to have `time`"
        known = [key[0] for key in self.defined if len(key) == 1]
        if self.land:
            known += [column.name for column in self.land.table.sheet.columns]
        hint = suggest(name, known)
        if not hint.endswith("?"):
            hint = f"define it in `variables`, or put text in double quotes ({hint})"
        return f"there is no variable `{name}`; {hint}"


class _Object:
    def __init__(self, names: Names, name: Name) -> None:
        self.names, self.name = names, name

    @property
    def fields(self) -> list[str]:
        return [key[-1] for key in self.names.defined if key[:-1] == self.name]

    @property
    def usage(self) -> str:
        return f"{'.'.join(self.name)}.FIELD, with one of {listing(self.fields)}"

    def member(self, name: str, keys: Sequence[Node], written: Written) -> Node | Members:
        whole = ".".join(self.name)
        if (*self.name, name) not in self.names.defined:
            raise InputError(f"`{whole}` has no field `{name}`; {suggest(name, self.fields)}")
        if keys:
            raise InputError(f"`{whole}` is no table, so `{written.text}` takes no [key]")
        return self.names.variable((*self.name, name))


class TableMembers:
    """A table's columns. With a `row`, they are read there unless a key is written."""

    def __init__(
        self, names: Names, name: Name, table: LookupTable, row: Node | None = None
    ) -> None:
        self.names, self.name, self.table, self.row = names, name, table, row

    @property
    def usage(self) -> str:
        keys = "" if self.row or not self.table.table.key else f"[{listing(self.table.table.key)}]"
        return f"{'.'.join(self.name)}.COLUMN{keys}"

    def member(self, name: str, keys: Sequence[Node], written: Written) -> Node:
        if name in self.table.series and self.name == LAND and not keys:
            return self.table.series[name]
        column = self.table.sheet.column(name).name
        row = self.row if self.row and not keys else self._row(keys, written)
        return self.cell(column, row, written.place)

    @property
    def has_rows(self) -> bool:
        return not (self.table.table.timeline and self.names.inputs.model.time)

    def in_every_row(self, name: str, place: str) -> Node:
        rows = Constant(np.arange(len(self.table.sheet), dtype=np.float64))
        shared = self.names.shared.setdefault((self.table, "every row"), rows)
        return self.cell(self.table.sheet.column(name).name, shared, place)

    def cell(self, column: str, row: Node, place: str) -> Node:
        identity = (self.table, column, row)
        if identity not in self.names.shared:
            cell: Node = Cell(self.table, column, row, place)
            if self.names.sources:
                cell = self.names.sources.on_column(self, column, row, cell)
            self.names.shared[identity] = cell
        return self.names.shared[identity]

    def _row(self, keys: Sequence[Node], written: Written) -> Node:
        table, sheet = self.table.table, self.table.sheet
        if not self.table.key_columns and (keys or len(sheet) > 1):
            raise InputError(
                f"`{'.'.join(self.name)}` has no `key`; name the column that picks a row"
            )
        if len(keys) != len(table.key):
            raise InputError(f"write `{written.text}` as {self.usage}")
        identity = (self.table, *keys)
        if identity not in self.names.shared:
            entry = [Entry(table.timeline, written.place)] if table.timeline else []
            what = listing([*written.keys, *["the date"] * len(entry)])
            message = (
                f"{written.place}: {written.text}: {sheet.name} has no row for these values of "
                f"{what}; add them to it"
            )
            maps = listing(key.name for key in keys if isinstance(key, LayerValue))
            hint = f"if 0 means no data, set `nodata: 0` on {maps or 'the map'}"
            spellings = [self.table.column(name)[2] for name in table.key]
            hint = hint if self.names.inputs.grid else ""
            row = Row(self.table.index, [*keys, *entry], message, hint, spellings)
            self.names.shared[identity] = row if keys or entry else Constant(0)
        return self.names.shared[identity]
