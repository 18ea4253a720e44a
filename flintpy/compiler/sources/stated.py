"""The sources that a provider brings for its own columns, such as a reference sample's error."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from flintpy.compiler.names import Names, TableMembers
from flintpy.errors import InputError
from flintpy.expressions.scope import Node
from flintpy.model.document import KeyPath
from flintpy.provider import Draws, Strata, Table
from flintpy.uncertainty.kinds import Joint
from flintpy.uncertainty.sources import Source, SourceNode
from flintpy.uncertainty.stated import Drawer, Provided, Stated


class StatedSources:
    def __init__(self, sources: dict[str, Source]) -> None:
        """Those that are met are added to `sources`."""
        self.sources = sources
        self._names: dict[tuple[str, Hashable], str] = {}
        """The source's name for each variable and set of errors."""
        self._common: dict[str, str] = {}
        """The source's name for each error that several variables may have."""
        self.strata: dict[str, tuple[str, Strata, Names, KeyPath]] = {}
        """For each source that is a sampling error: its variable, and where that is defined."""
        self._drawers: dict[tuple[Draws, str], Drawer] = {}

    def provided(self, every: Sequence[Names]) -> tuple[Provided, ...]:
        """The tables that have something to add to the outputs, each once."""
        drawers = {draws: drawer for (draws, _), drawer in self._drawers.items()}
        found: dict[Table, Provided] = {}
        for names in every:
            for name in names.defined:
                members = names.variable(name)
                if isinstance(members, TableMembers) and members.name == name:
                    table = members.table.table
                    scenario = names.scenario if name in names.overridden else ""
                    drawer = drawers.get(table.draws) if table.draws else None
                    found.setdefault(table, Provided(".".join(name), scenario, table, drawer))
        return tuple(own for table, own in found.items() if table.listings or table.notes)

    def on_column(
        self, members: TableMembers, column: str, row: Node, cell: Node
    ) -> list[SourceNode]:
        table, inputs = members.table.table, members.names.inputs
        draws = table.draws if table.draws and column in table.draws.columns else None
        if inputs.model.uncertainty is None or not (draws or column in table.errors):
            return []
        variable = name = ".".join(members.name)
        path: tuple[str, ...] = ("variables", *members.name)
        if members.name in members.names.overridden:
            # Another sample has other units. On the same draws, the two errors would cancel.
            name = f"{variable}.{members.names.scenario}"
            path = ("scenarios", members.names.scenario, *members.name)
        identity = table.measured or (draws.identity() if draws else table.errors[column].tobytes())
        name = self._names.setdefault((variable, identity), name)
        place, drawn = inputs.origin.place(*path), f"{variable}.{column}"
        if strata := table.strata:
            source_name = f"{name}.{strata.part}" if strata.part else name
            self.strata.setdefault(source_name, (name, strata, members.names, path))

        def own(loadings: Any) -> dict[str, Any]:
            padded = np.vstack([loadings, loadings[:1] * np.nan])
            return {"loadings": padded, "column": column, "table": table}

        if not draws:
            source = self._add(Source(name, place, drawn, "sample", Joint))
            return [Joint(source, cell, [row], **own(table.errors[column]))]
        names = {part: f"{name}.{part}" if part else name for part in draws.parts}
        names |= {p: self._common.setdefault(what, names[p]) for p, what in draws.common.items()}
        drawer = self._drawers.setdefault((draws, name), Drawer(draws, names))
        several: dict[str, Any] = {"group": name, "combine": "add"} if len(names) > 1 else {}
        return [
            Stated(
                self._add(Source(whole, place, drawn, draws.parts[part], Stated, **several)),
                cell,
                [row],
                drawer=drawer,
                part=part,
                **own(draws.loadings(part, column)),
            )
            for part, whole in names.items()
        ]

    def _add(self, stated: Source) -> Source:
        if (source := self.sources.setdefault(stated.name, stated)).kind.declared:
            raise InputError(
                f"`{stated.name}` brings a source of its own name; rename the other source"
            )
        return source
