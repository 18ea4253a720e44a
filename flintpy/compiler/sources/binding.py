"""Attach each source of uncertainty to the values that it replaces."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.inputs import Inputs
from flintpy.compiler.names import LAND, Definition, Name, Names, TableMembers
from flintpy.compiler.sources.data import Observed, observe, warn_if_drawn_apart, warn_if_pooled
from flintpy.compiler.sources.keys import (
    bind_parameter,
    check_parameters,
    check_scenario_table,
    check_value_is_followed,
    picked_rows,
    second_source,
    warn_if_too_short,
)
from flintpy.compiler.sources.sharing import RowKeys, means_the_runs_year, pixel_grid, row_keys_of
from flintpy.compiler.sources.stated import StatedSources
from flintpy.dates import Cadence
from flintpy.draws.field import Field
from flintpy.errors import InputError, suggest
from flintpy.expressions.lookups import Cell, LookupTable, Pick
from flintpy.expressions.nodes import Constant, DrawYear
from flintpy.expressions.parser import Members, Resolver, as_number
from flintpy.expressions.scope import Node
from flintpy.geo.grid import Grid
from flintpy.model.schema import SourceSpec
from flintpy.uncertainty.kinds import Listed, Parametric, Spatial
from flintpy.uncertainty.sources import Drawn, Source, SourceNode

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
    column: str = ""
    """Its name, if the source draws several."""

    @property
    def path(self) -> tuple[str, ...]:
        return "uncertainty", "sources", self.source.name

    def where(self, table: LookupTable | None) -> dict[str, list[str]]:
        """The part of `where` for the variable's own rows. The rest picks only rows of `data`."""
        data = self.observed.sheet if self.observed else None
        for column in self.spec.where:
            if data and not data.find(column) and not (table and table.sheet.find(column)):
                sheets = [data, table.sheet] if table else [data]
                known = [each.name for sheet in sheets for each in sheet.columns]
                raise InputError(
                    f"`where` names `{column}`, which is no column of "
                    f"{' or '.join(sheet.name for sheet in sheets)}; {suggest(column, known)}"
                )
        return {
            column: wanted
            for column, wanted in self.spec.where.items()
            if (table and table.sheet.find(column)) or not (data and data.find(column))
        }


class Sources:
    def __init__(self, inputs: Inputs, defined: dict[Name, Definition]) -> None:
        """Data may supply central values, which are added to `defined`."""
        self.inputs = inputs
        self.all: dict[str, Source] = {}
        self.targets: dict[Name, list[Target]] = {}
        self.row_keys: dict[str, RowKeys] = {}
        """For each source on a table."""
        self.grids: dict[str, Grid] = {}
        """For each source with `per: pixel`, the grid of its cells."""
        self.stated = StatedSources(self.all)
        uncertainty = inputs.model.uncertainty
        for name, spec in uncertainty.sources.items() if uncertainty else ():
            with inputs.faults.at("uncertainty", "sources", name) as place:
                self._declare(name, spec, place, defined)
        warn_if_drawn_apart(
            {t.source: t.observed for ts in self.targets.values() for t in ts if t.observed},
            uncertainty.correlations if uncertainty else [],
        )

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
        kind = Listed if spec.distribution == "manual" else Spatial if spec.range else Parametric
        what = spec.variable, spec.distribution, kind
        source = Source(name, place, *what, per, parameters, spec.group, spec.combine)
        variable = tuple(part.strip(" `") for part in spec.variable.split("."))
        if spec.data is None:
            check_parameters(spec, place)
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
        columns = {(*variable, field): column for field, column in spec.columns.items()}
        columns = columns or {variable: spec.column or ""}
        if spec.columns:
            defined.setdefault(variable, Definition({}, path))
        supplied = []
        for name in columns:
            is_field = len(name) > 1 and name[:-1] in defined and defined[name[:-1]].spec == {}
            is_value = len(name) == 1 and not self._is_land_column(name, defined)
            if (is_field or is_value) and not spec.combine and name not in defined:
                # Defined at once, so that a fault in the data is not also an unknown variable.
                defined[name] = Definition(1.0, path)
                supplied.append(name)
        table = self.inputs.table(source.name, spec.data, (*path, "data"))
        observed = observe(source, spec, table, list(columns.values()), self.inputs.seed)
        for name, found in zip(columns, observed, strict=True):
            if name in supplied:
                defined[name] = Definition(found.mean, path)
            self._aim(name, Target(source, spec, found, name[-1] if spec.columns else ""), defined)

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

    def on_value(self, names: Names, name: Name, value: Node, changed: bool) -> Node:
        """`changed` says that the scenario sets the variable, or something that it reads."""
        uses: list[SourceNode] = []
        for target in self.targets.get(name, []):
            with self.inputs.faults.at(*target.path, passing_on=True):
                spec = target.spec
                if target.where(None) or "row" in target.source.per:
                    raise InputError(
                        f"`{spec.variable}` has no rows, so takes no `where` or `per: row`"
                    )
                if (value.spatial or value.cadence) and not spec.per:
                    raise InputError(f"`{spec.variable}` varies by place or time, so {_SHARING}")
                if uses and not spec.combine:
                    raise InputError(second_source(uses[0].source, spec))
                own = names.plain().variable(name) if changed else value
                uses.append(self._use(target, names, value, names.central.resolve, own))
                check_value_is_followed(uses[-1], names.scenario if changed else None)
        return Drawn(value, uses) if uses else value

    def on_column(self, members: TableMembers, column: str, row: Node, cell: Node) -> Node:
        table, names = members.table, members.names
        uses = self.stated.on_column(members, column, row, cell)
        covered = [np.ones(len(table.sheet), bool) for _ in uses]
        for target in self._on(members.name, table, column):
            with self.inputs.faults.at(*target.path, passing_on=True) as place:
                if column in table.table.key:
                    raise InputError(f"`{column}` is the table's key, so it cannot be drawn")
                rows = picked_rows(table, target.where(table))
                if rows.sum() > 1 and not target.spec.per:
                    raise InputError(f"this source covers {rows.sum():,} rows, so {_SHARING}")
                if target.observed and rows.sum() > 1 and not target.spec.combine:
                    warn_if_pooled(target.observed.sheet, table, place)
                for use, earlier in zip(uses, covered, strict=True):
                    if (earlier & rows).any() and not target.spec.combine:
                        raise InputError(second_source(use.source, target.spec))

                def resolve(name: str, place: str = place) -> Node | Members:
                    found = table.sheet.find(name)
                    return Cell(table, name, row, place) if found else names.central.resolve(name)

                keys = [Pick(table.row_keys, row)] if "row" in target.source.per else []
                self.row_keys[target.source.name] = row_keys_of(table, target.source.per, rows)
                picked = None if rows.all() else Pick(np.append(rows, 0.0), row)
                uses.append(self._use(target, names, cell, resolve, table, keys, picked))
                covered.append(rows)
                if members.name in names.overridden:
                    check_scenario_table(uses[-1], members, column)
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

    def _use(
        self,
        target: Target,
        names: Names,
        value: Node,
        outer: Resolver,
        owner: LookupTable | Node | Members,
        keys: Sequence[Node] = (),
        picked: Node | None = None,
    ) -> SourceNode:
        """`owner` is the value's table, or else the value as it is outside any scenario."""
        source, spec = target.source, target.spec
        as_number(value)

        def resolve(name: str) -> Node | Members:
            return value if name == "value" else outer(name)

        parameters: dict[str, Node | tuple[Node, ...] | Array] = {}
        for key, given in ({} if target.observed else spec.model_extra or {}).items():
            with self.inputs.faults.at(*target.path, key, passing_on=True) as place:
                parameters[key] = bind_parameter(key, given, names, place, resolve)
        sharing = [name for name in source.per if name not in ("all", "row", "pixel")]
        table = owner if isinstance(owner, LookupTable) else None
        keys = [*keys] + [
            DrawYear(value.cadence)
            if name == "year" and self.inputs.model.time and means_the_runs_year(table)
            else names.bind(name, source.place, outer)
            for name in sharing
        ]
        if spec.range and any(key.spatial or key.cadence != Cadence.YEAR for key in keys):
            raise InputError("with `range`, `year` must be the current year, not a column")
        cells: Sequence[Node] = ()
        own: dict[str, Any] = {"rows": target.observed.rows} if target.observed else {}
        if "pixel" in source.per:
            maps = (owner, value) if isinstance(owner, Node) else (None, None)
            grid = self.grids[source.name] = pixel_grid(self.inputs.grid, *maps)
            cells = self.inputs.cells(grid)
            if spec.range:
                warn_if_too_short(spec.range, min(grid.cell_size_m()), source.place)
                own["field"] = Field(spec.range, *grid.cell_size_m())
        return source.kind(source, value, keys, parameters, picked, cells, target.column, **own)
