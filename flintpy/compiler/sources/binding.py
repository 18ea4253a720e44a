"""Attach each source of uncertainty to the values that it replaces."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.compiler.inputs import Inputs
from flintpy.compiler.names import LAND, Definition, Name, Names, TableMembers
from flintpy.compiler.sources.cells import CellChooser
from flintpy.compiler.sources.data import Observed, observe, warn_if_drawn_apart, warn_if_pooled
from flintpy.compiler.sources.keys import (
    bind_parameter,
    check_parameters,
    lagged,
    picked_rows,
    second_source,
)
from flintpy.compiler.sources.samples import Sampled, bootstrap_strata, unit_costs
from flintpy.compiler.sources.scenarios import (
    check_scenario_table,
    check_value_is_followed,
    seen_by_source,
)
from flintpy.compiler.sources.sharing import RowKeys, means_the_runs_year, row_keys_of, rows_behind
from flintpy.compiler.sources.stated import StatedSources
from flintpy.dates import Cadence
from flintpy.errors import InputError, suggest, warn
from flintpy.expressions.lookups import Cell, LookupTable, Pick
from flintpy.expressions.moments import Calendar, dated, lagging
from flintpy.expressions.nodes import Constant
from flintpy.expressions.parser import Members, Resolver, as_number, conjunction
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
    def __init__(
        self, inputs: Inputs, defined: dict[Name, Definition], seeds: Mapping[str, int]
    ) -> None:
        """Data may supply central values, which are added to `defined`.

        `seeds` are for the sources whose data are not resampled with the run's own.
        """
        self.inputs, self._seeds = inputs, seeds
        self.uses: list[SourceNode] = []
        self.all: dict[str, Source] = {}
        self.targets: dict[Name, list[Target]] = {}
        self.row_keys: dict[str, RowKeys] = {}
        """For each source on a table."""
        self.lookups: dict[str, list[tuple[LookupTable, Node, Names]]] = defaultdict(list)
        """For each source on a column, the rows at which it is read."""
        self.named_keys: dict[str, dict[str, Node]] = {}
        """For each source, what the variables and columns in its `per` stand for."""
        self.grids: dict[str, list[Grid]] = {}
        """For each source with `per: pixel`, the grids of its cells."""
        self._cells = CellChooser(inputs)
        self._resampled: dict[str, tuple[SourceSpec, list[Observed]]] = {}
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
        if spec.cost is not None and spec.distribution != "bootstrap":
            raise InputError("only a `bootstrap` source has units to add, and so takes `cost`")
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
        seed = self._seeds.get(source.name, self.inputs.seed)
        observed = observe(source, spec, table, list(columns.values()), seed)
        if spec.distribution == "bootstrap":
            self._resampled[source.name] = spec, observed
        for name, found in zip(columns, observed, strict=True):
            if name in supplied:
                defined[name] = Definition(found.mean, path)
            self._aim(name, Target(source, spec, found, name[-1] if spec.columns else ""), defined)

    def samples(self, names: Names) -> dict[str, Sampled]:
        """Each source that more sample units would shrink."""
        found, faults, seen = {}, self.inputs.faults, dict[object, str]()
        for source, (name, strata, own, path) in self.stated.strata.items():
            with faults.at(*path, "cost") as place:
                found[source] = Sampled(name, strata, unit_costs(strata, own, place))
            first = seen.setdefault(strata.unit_names or source, name)
            if first != name:
                both = "` and `".join(sorted([first, name]))
                warn(
                    f"{self.inputs.origin.place(*path)}: `{both}` have plots of the same names, "
                    "but are resampled apart, so a change between them has far too large an "
                    "error; if they are the same plots, put both in one table, and set `census`"
                )
        for name, (spec, observed) in self._resampled.items():
            with faults.at("uncertainty", "sources", name, "cost") as place:
                strata, roots = bootstrap_strata(spec, observed, self.inputs.model.match_case)
                found[name] = Sampled(name, strata, unit_costs(strata, names, place), roots)
        return found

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
        covered: list[tuple[Source, Mask]] = []
        for target in self.targets.get(name, []):
            with self.inputs.faults.at(*target.path, passing_on=True):
                spec, per = target.spec, target.source.per
                own = names.plain().variable(name) if changed else value
                if not isinstance(own, Node):
                    raise InputError(f"a source replaces one value or column; write {own.usage}")
                rows, keys, picked = np.ones(1, bool), list[Node](), None
                if target.where(None) or "row" in per:
                    table, row = rows_behind(spec.variable, own, value, names.land)
                    rows, keys, picked = self._rows(target, table, row)
                if (value.spatial or value.cadence) and not spec.per:
                    raise InputError(f"`{spec.variable}` varies by place or time, so {_SHARING}")
                _check_drawn_once(target, rows, covered)
                resolve = lagged(seen_by_source(names, name).resolve)
                uses += self._uses(target, names, value, resolve, own, keys, picked)
                check_value_is_followed(uses[-1], names.scenario if changed else None)
        self.uses += uses
        return dated(Drawn(value, uses)) if uses else value

    def on_column(self, members: TableMembers, column: str, row: Node, cell: Node) -> Node:
        table, names = members.table, members.names
        uses = self.stated.on_column(members, column, row, cell)
        covered = [(use.source, np.ones(1, bool)) for use in uses]
        outer = lagged(names.central.resolve)
        for target in self._on(members.name, table, column):
            with self.inputs.faults.at(*target.path, passing_on=True) as place:
                if column in table.table.key:
                    raise InputError(f"`{column}` is the table's key, so it cannot be drawn")
                rows, keys, picked = self._rows(target, table, row)
                if rows.sum() > 1 and not target.spec.per:
                    raise InputError(f"this source covers {rows.sum():,} rows, so {_SHARING}")
                if target.observed and rows.sum() > 1 and not target.spec.combine:
                    warn_if_pooled(target.observed.sheet, table, place)
                _check_drawn_once(target, rows, covered)

                def resolve(name: str, place: str = place) -> Node | Members:
                    return Cell(table, name, row, place) if table.sheet.find(name) else outer(name)

                uses += self._uses(target, names, cell, resolve, table, keys, picked)
                self.lookups[target.source.name].append((table, row, names))
                if members.name in names.overridden:
                    check_scenario_table(uses[-1], members, column)
        self.uses += uses
        return dated(Drawn(cell, uses)) if uses else cell

    def _rows(
        self, target: Target, table: LookupTable, row: Node
    ) -> tuple[Mask, list[Node], Node | None]:
        """The rows that a source draws, its key for `per: row`, and where it acts."""
        rows, per = picked_rows(table, target.where(table)), target.source.per
        self.row_keys[target.source.name] = row_keys_of(table, per, rows)
        keys: list[Node] = [Pick(table.row_keys, row)] if "row" in per else []
        return rows, keys, None if rows.all() else Pick(np.append(rows, 0.0), row)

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

    def _uses(
        self,
        target: Target,
        names: Names,
        value: Node,
        outer: Resolver,
        owner: LookupTable | Node,
        keys: Sequence[Node],
        picked: Node | None,
    ) -> list[SourceNode]:
        """`owner` is the value's table, or else the value as it is outside any scenario.

        There is one use, or one for each grid of a series that changes its cells.
        """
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
        named = {
            name: lagging(Calendar(Cadence.YEAR))
            if name == "year" and self.inputs.model.time and means_the_runs_year(table)
            else names.bind(name, source.place, outer)
            for name in sharing
        }
        self.named_keys.setdefault(source.name, named)
        keys = [*keys, *named.values()]
        if spec.range and any(key.spatial or key.cadence != Cadence.YEAR for key in keys):
            raise InputError("with `range`, `year` must be the current year, not a column")
        own: dict[str, Any] = {"rows": target.observed.rows} if target.observed else {}
        if "pixel" not in source.per:
            return [source.kind(source, value, keys, parameters, picked, (), target.column, **own)]
        maps = (owner, value) if isinstance(owner, Node) else (None, None)
        chosen, uses = self._cells.choose(source, *maps), []
        self.grids[source.name] = [cells.grid for cells in chosen]
        for grid, during, layer in chosen:
            if spec.range:
                own["field"] = self._cells.field(source, spec.range, grid)
            where = conjunction(picked, during) if during else picked
            land = where, self.inputs.cells(grid, layer)
            uses.append(source.kind(source, value, keys, parameters, *land, target.column, **own))
        return uses


def _check_drawn_once(target: Target, rows: Mask, covered: list[tuple[Source, Mask]]) -> None:
    for source, earlier in covered:
        if (earlier & rows).any() and not target.spec.combine:
            raise InputError(second_source(source, target.spec))
    covered.append((target.source, rows))
