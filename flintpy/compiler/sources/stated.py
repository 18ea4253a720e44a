"""The sources that a provider brings for its own columns, such as a reference sample's error."""

from __future__ import annotations

from typing import Any

import numpy as np

from flintpy.compiler.names import TableMembers
from flintpy.errors import InputError
from flintpy.expressions.scope import Node
from flintpy.uncertainty.kinds import Joint
from flintpy.uncertainty.sources import Source, SourceNode
from flintpy.uncertainty.stated import Drawer, Stated


class StatedSources:
    def __init__(self, sources: dict[str, Source]) -> None:
        """Those that are met are added to `sources`."""
        self.sources = sources
        self._names: dict[tuple[str, bytes], str] = {}
        """The source's name for each variable and set of errors."""
        self._drawers: dict[object, Drawer] = {}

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
        identity = draws.identity() if draws else table.errors[column].tobytes()
        name = self._names.setdefault((variable, identity), name)
        place, drawn = inputs.origin.place(*path), f"{variable}.{column}"

        def own(loadings: Any) -> dict[str, Any]:
            padded = np.vstack([loadings, loadings[:1] * np.nan])
            return {"loadings": padded, "column": column, "table": table}

        if not draws:
            source = self._add(Source(name, place, drawn, "sample", Joint))
            return [Joint(source, cell, [row], **own(table.errors[column]))]
        names = {part: f"{name}.{part}" if part else name for part in draws.parts}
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
