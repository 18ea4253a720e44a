"""Attach each source of uncertainty to the values that it replaces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.dates import Cadence
from flintpy.draws.distributions import LISTS, PARAMETERS, check_names
from flintpy.draws.field import Field
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.land.grid import Grid
from flintpy.model.codes import encode, label
from flintpy.model.drawn import Drawn, Source, Use
from flintpy.model.evaluation import Node, walk
from flintpy.model.expressions import Members, Resolver, as_number
from flintpy.model.inputs import Inputs
from flintpy.model.lookups import Cell, LookupTable, Pick
from flintpy.model.nodes import Constant, LayerValue
from flintpy.model.schema import SourceSpec
from flintpy.model.source_data import Observed, observe
from flintpy.model.variables import LAND, Definition, Name, Names, TableMembers

_SHARING = (
    "say who shares a draw: `per: all` (one error for all), `row`, `pixel`, `year`, or a list of "
    "variables"
)


@dataclass(eq=False)
class Target:
    """One source on one value or column."""

    source: Source
    spec: SourceSpec
    observed: Observed | None = None

    @property
    def path(self) -> tuple[str, ...]:
        return "uncertainty", "sources", self.source.name


class Sources:
    def __init__(self, inputs: Inputs, defined: dict[Name, Definition]) -> None:
        """Data may supply central values, which are added to `defined`."""
        self.inputs = inputs
        self.all: dict[str, Source] = {}
        self.targets: dict[Name, list[Target]] = {}
        self.row_keys: dict[str, Array] = {}
        """For each source with `per: row`, the keys of its rows."""
        self.grids: dict[str, Grid] = {}
        """For each source with `per: pixel`, the grid of its cells."""
        uncertainty = inputs.model.uncertainty
        for name, spec in uncertainty.sources.items() if uncertainty else ():
            with inputs.faults.at("uncertainty", "sources", name) as place:
                self._declare(name, spec, place, defined)

    def _declare(
        self, name: str, spec: SourceSpec, place: str, defined: dict[Name, Definition]
    ) -> None:
        per = tuple(sorted(set(spec.per or ["all"])))
        if "all" in per and len(per) > 1:
            raise InputError("`per: all` cannot be combined with others; remove it")
        if spec.range and ("pixel" not in per or set(per) - {"pixel", "year"}):
            raise InputError("`range` needs `per: pixel` or `per: [pixel, year]`")
        parameters = spec.model_dump(
            include={"range", "where", "column", "columns"}, exclude_defaults=True
        )
        parameters |= spec.model_extra or {}
        source = Source(
            name, place, spec.variable, spec.distribution, per, parameters, spec.group, spec.combine
        )
        variable = tuple(part.strip(" `") for part in spec.variable.split("."))
        if spec.data is None:
            _check_parameters(spec, place)
            self._aim(variable, Target(source, spec), defined)
        else:
            self._declare_data(source, spec, variable, defined)
        self.all[name] = source

    def _declare_data(
        self, source: Source, spec: SourceSpec, variable: Name, defined: dict[Name, Definition]
    ) -> None:
        if spec.distribution not in ("empirical", "bootstrap"):
            raise InputError("only `empirical` and `bootstrap` take `data`")
        if bool(spec.column) == bool(spec.columns):
            raise InputError(
                "with `data`, give `column` for one value, or `columns: {field: column}`"
            )
        path = ("uncertainty", "sources", source.name)
        table = self.inputs.table(source.name, spec.data, (*path, "data"))
        columns = {(*variable, field): column for field, column in spec.columns.items()}
        columns = columns or {variable: spec.column or ""}
        observed = observe(source.name, spec, table, list(columns.values()), self.inputs.seed)
        if spec.columns:
            defined.setdefault(variable, Definition({}, path))
        for name, found in zip(columns, observed, strict=True):
            is_field = len(name) > 1 and name[:-1] in defined and defined[name[:-1]].spec == {}
            if is_field or (len(name) == 1 and not self._is_land_column(name, defined)):
                defined.setdefault(name, Definition(found.mean, path))
            self._aim(name, Target(source, spec, found), defined)

    def _is_land_column(self, name: Name, defined: Mapping[Name, Definition]) -> bool:
        land = self.inputs.land_table
        return bool(len(name) == 1 and name not in defined and land and land.sheet.find(name[0]))

    def _aim(self, name: Name, target: Target, defined: Mapping[Name, Definition]) -> None:
        name = (*LAND, *name) if self._is_land_column(name, defined) else name
        self.targets.setdefault(name, []).append(target)

    def check(self, names: Names) -> None:
        """Bind every source once, so that one on a value that nothing reads is checked too."""
        for name, targets in self.targets.items():
            with self.inputs.faults.at(*targets[0].path, "variable") as place:
                found = names.resolve(name[0])
                for depth, part in enumerate(name[1:], 2):
                    if isinstance(found, TableMembers) and depth == len(name):
                        found = found.cell(found.table.sheet.column(part).name, Constant(0), place)
                    elif isinstance(found, Node) or name[:depth] not in names.defined:
                        fields = [key[-1] for key in names.defined if key[:-1] == name[: depth - 1]]
                        raise InputError(f"there is no `{'.'.join(name)}`; {suggest(part, fields)}")
                    else:
                        found = names.variable(name[:depth])
                if not isinstance(found, Node):
                    raise InputError(f"a source replaces one value or column; write {found.usage}")
                if targets[0].source.name not in found.sources:
                    raise InputError(f"`{'.'.join(name)}` cannot be drawn; name a variable")

    def on_value(self, names: Names, name: Name, value: Node, overridden: bool) -> Node:
        uses: list[Use] = []
        for target in self.targets.get(name, []):
            with self.inputs.faults.at(*target.path, passing_on=True):
                spec = target.spec
                if spec.where or "row" in target.source.per:
                    raise InputError(
                        f"`{spec.variable}` has no rows, so takes no `where` or `per: row`"
                    )
                if (value.spatial or value.cadence) and not spec.per:
                    raise InputError(f"`{spec.variable}` varies by place or time, so {_SHARING}")
                if uses and not spec.combine:
                    raise InputError(_second_source(uses[0].source, spec))
                uses.append(self._use(target, names, value, names.central.resolve))
                if overridden and not _follows(uses[-1], value):
                    raise InputError(
                        f"the scenario `{names.scenario}` sets `{spec.variable}`, but these draws "
                        "would ignore that; write the parameters in terms of `value`"
                    )
        return Drawn(value, uses) if uses else value

    def on_column(self, members: TableMembers, column: str, row: Node, cell: Node) -> Node:
        table, names = members.table, members.names
        uses = self._own_error(members, column, row, cell)
        covered = [np.ones(len(table.sheet), bool) for _ in uses]
        for target in self._on(members.name, table, column):
            with self.inputs.faults.at(*target.path, passing_on=True) as place:
                if column in table.table.key:
                    raise InputError(f"`{column}` is the table's key, so it cannot be drawn")
                rows = _picked_rows(table, target.spec.where)
                if rows.sum() > 1 and not target.spec.per:
                    raise InputError(f"this source covers {rows.sum():,} rows, so {_SHARING}")
                for use, earlier in zip(uses, covered, strict=True):
                    if (earlier & rows).any() and not target.spec.combine:
                        raise InputError(_second_source(use.source, target.spec))

                def resolve(name: str, place: str = place) -> Node | Members:
                    found = table.sheet.find(name)
                    return Cell(table, name, row, place) if found else names.central.resolve(name)

                keys = []
                if "row" in target.source.per:
                    keys.append(Pick(table.row_keys, row))
                    self.row_keys[target.source.name] = table.row_keys[:-1][rows]
                picked = None if rows.all() else Pick(np.append(rows, 0.0), row)
                uses.append(self._use(target, names, cell, resolve, keys, picked, column=True))
                covered.append(rows)
        return Drawn(cell, uses) if uses else cell

    def _on(self, owner: Name, table: LookupTable, column: str) -> list[Target]:
        """The sources on a column, however they spell it, in the model's order."""
        found = [
            target
            for name, targets in self.targets.items()
            if name[:-1] == owner and (named := table.sheet.find(name[-1])) and named.name == column
            for target in targets
        ]
        order = list(self.all)
        return sorted(found, key=lambda target: order.index(target.source.name))

    def _own_error(self, members: TableMembers, column: str, row: Node, cell: Node) -> list[Use]:
        """The error that a provider states for its own column, such as a sample's."""
        loadings = members.table.table.errors.get(column)
        if loadings is None or self.inputs.model.uncertainty is None:
            return []
        name = ".".join(members.name)
        place = self.inputs.origin.place("variables", *members.name)
        source = self.all.setdefault(name, Source(name, place, f"{name}.{column}", "sample"))
        if source.distribution != "sample":
            raise InputError(f"`{name}` brings a source of its own name; rename the other source")
        return [Use(source, cell, [row], loadings=np.vstack([loadings, loadings[:1] * np.nan]))]

    def _use(
        self,
        target: Target,
        names: Names,
        value: Node,
        outer: Resolver,
        keys: Sequence[Node] = (),
        picked: Node | None = None,
        column: bool = False,
    ) -> Use:
        source, spec = target.source, target.spec
        as_number(value)

        def resolve(name: str) -> Node | Members:
            return value if name == "value" else outer(name)

        parameters: dict[str, Node | tuple[Node, ...] | Array] = {}
        for key, given in ({} if target.observed else spec.model_extra or {}).items():
            with self.inputs.faults.at(*target.path, key, passing_on=True) as place:
                parameters[key] = _parameter(key, given, names, place, resolve)
        sharing = [name for name in source.per if name not in ("all", "row", "pixel")]
        keys = [*keys, *(names.bind(name, source.place, outer) for name in sharing)]
        if spec.range and any(key.spatial or key.cadence != Cadence.YEAR for key in keys):
            raise InputError("with `range`, `year` must be the current year, not a column")
        cells: Sequence[Node] = ()
        field = None
        if "pixel" in source.per:
            grid = self.grids[source.name] = self._grid_of(None if column else value)
            cells = self.inputs.cells(grid)
            field = Field(spec.range, *grid.cell_size_m()) if spec.range else None
        rows = target.observed.rows if target.observed else None
        return Use(
            source, value, keys, parameters, picked, cells=cells, spatial_field=field, rows=rows
        )

    def _grid_of(self, value: Node | None) -> Grid:
        """The grid of the map behind a value, and else that of the land."""
        land = self.inputs.grid
        if land is None:
            raise InputError("`per: pixel` needs `land: {grid: FILE}`; use `per: row` for a table")
        maps = [node for node in walk([value] if value else []) if isinstance(node, LayerValue)]
        sizes = {node.layer.grid or land: node.name for node in maps}
        if len(sizes) > 1:
            raise InputError(
                f"`per: pixel` could mean the cells of {listing(sizes.values())}; put the source "
                "on one of those maps"
            )
        return next(iter(sizes), land)


def _check_parameters(spec: SourceSpec, place: str) -> None:
    given = spec.model_extra or {}
    if spec.distribution == "bootstrap":
        raise InputError("`bootstrap` needs `data: FILE`, and `column` or `columns`")
    for key in ("column", "columns", "stratum", "stratum_area", "cluster", "skip_empty"):
        if getattr(spec, key):
            raise InputError(f"`{key}` needs `data: FILE`")
    if spec.distribution not in (known := [*PARAMETERS, "manual", "bootstrap"]):
        raise InputError(
            f"there is no distribution `{spec.distribution}`; {suggest(spec.distribution, known)}"
        )
    allowed = (
        ["values"]
        if spec.distribution == "manual"
        else [*PARAMETERS[spec.distribution], "lower", "upper"]
    )
    for key in given:
        if key not in allowed:
            hint = suggest(key, [*allowed, *SourceSpec.model_fields])
            hint = hint if hint.endswith("?") else f"its parameters are {listing(allowed)}"
            raise InputError(f"unknown key `{key}` for a {spec.distribution} source; {hint}")
    if spec.distribution != "manual":
        check_names(spec.distribution, given)
    elif "values" not in given:
        raise InputError("a manual source needs `values`, one for each iteration")
    if (
        spec.distribution == "experts"
        and isinstance(given["values"], list)
        and len(given["values"]) < 3
    ):
        warn(f"{place}: FCPF asks for at least three experts' opinions")


def _parameter(
    key: str, given: Any, names: Names, place: str, resolve: Resolver
) -> Node | tuple[Node, ...] | Array:
    if key not in LISTS:
        return as_number(names.bind(given, place, resolve))
    if not isinstance(given, list | tuple | np.ndarray) or not len(given):
        raise InputError(f"`{key}` must be a list, as in [1.2, 0.9, 1.1]")
    if all(isinstance(item, int | float) and abs(item) < 1e300 for item in given):
        return np.array(given, np.float64)
    return tuple(as_number(names.bind(item, place, resolve)) for item in given)


def _picked_rows(table: LookupTable, where: Mapping[str, list[str]]) -> Mask:
    rows = np.ones(len(table.sheet), bool)
    for column, wanted in where.items():
        values, kind, labels = table.column(column)
        if kind == "date":
            values, labels = encode([*table.sheet.column(column).text.tolist(), ""], False)
        codes = encode(wanted, table.match_case and kind != "date")[0]
        for text, code in zip(wanted, codes, strict=True):
            if code not in values:
                known = dict.fromkeys(label(v, labels) for v in values[:1000] if not np.isnan(v))
                raise InputError(
                    f"no row of {table.sheet.name} has `{column}` {text}; {suggest(text, known)}"
                )
        rows &= np.isin(values[:-1], codes)
    if not rows.any():
        raise InputError(f"no row of {table.sheet.name} meets all of `where`; loosen it")
    return rows


def _second_source(first: Source, spec: SourceSpec) -> str:
    return (
        f"the source `{first.name}` already draws `{spec.variable}`; set `combine: add` or "
        "`combine: multiply` on this one, or remove one"
    )


def _follows(use: Use, value: Node) -> bool:
    """Whether the draws move with the provider's value."""
    given = use.parameters
    nodes = [
        n
        for p in given.values()
        for n in (p if isinstance(p, tuple) else [p])
        if isinstance(n, Node)
    ]
    if use.source.combine:
        return True
    if "mean" in given:
        return isinstance(given["mean"], Node) and value in walk([given["mean"]])
    centred = "sd" in given or use.source.distribution in ("normal", "student_t")
    return centred or ("total" in given and "p" not in given) or value in walk(nodes)
