"""Open a model's land and its providers, each once."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from flintpy.compiler import plugins
from flintpy.errors import InputError
from flintpy.expressions.codes import warn_of_merged_codes
from flintpy.expressions.lookups import LookupTable
from flintpy.expressions.nodes import Key, LayerValue
from flintpy.expressions.pixels import Cells, RandomDate
from flintpy.expressions.row_formula import SheetFormula
from flintpy.expressions.scope import Node
from flintpy.files.elsewhere import Elsewhere
from flintpy.files.tables.layout import refuse_subtotals
from flintpy.geo.grid import Grid
from flintpy.model.document import KeyPath
from flintpy.model.error_list import ErrorList, Reported
from flintpy.model.schema import Model, origin_of
from flintpy.model.value_types import explain
from flintpy.provider import Context, Layer, Provider, Table


def provider_key(spec: object) -> str | None:
    """The key by which a variable names a provider, if it does. An instance gives its class."""
    if isinstance(spec, Provider):
        return type(spec).__name__
    if not isinstance(spec, Mapping):
        return None
    known = plugins.installed(plugins.PROVIDERS)
    return next((key for key in spec if key in known and _claims(key, spec)), None)


def _claims(key: str, spec: Mapping[str, Any]) -> bool:
    try:
        return plugins.load(plugins.PROVIDERS, key, Provider).claims(spec)  # type: ignore[type-abstract]
    except InputError:  # opening it says so, with the place
        return True


class Inputs:
    def __init__(self, model: Model, faults: ErrorList, seed: int) -> None:
        self.seed = seed
        self.model, self.faults, self.origin = model, faults, origin_of(model)
        self.files: list[Path] = list(self.origin.files)
        self.elsewhere = Elsewhere()
        self.grid: Grid | None = None
        self.land_layer: Layer | None = None
        self.land_table: LookupTable | None = None
        self.layers: dict[str, Layer] = {}
        self.random_dates: dict[str, RandomDate] = {}
        self._opened: dict[KeyPath, LookupTable | LayerValue | None] = {}
        self._cells: dict[Grid, tuple[Node, Node]] = {}

    def open_land(self) -> None:
        land = self.model.land
        if land and land.grid is not None:
            spec = land.grid if provider_key(land.grid) else {"raster": land.grid}
            found = self._provide("the land grid", spec, ("land", "grid"))
            if not isinstance(found, Layer) or found.grid is None or found.cadence:
                raise InputError("`grid` must be one raster")
            self.grid, self.land_layer = found.grid, found
        elif land and land.area:
            self.land_table = self.table("land", land.table, ("land", "table"))
            if self.land_table.table.timeline:
                raise InputError("the land table cannot be a time series; remove `time`")
            areas = self.land_table.sheet.numbers(land.area)
            for row in np.flatnonzero(areas < 0)[:1].tolist():
                place = self.land_table.sheet.place(row)
                raise InputError(f"{place}: the area {areas[row]:g} is negative; correct it")
            refuse_subtotals(self.land_table.sheet, areas)

    def open(self, name: str, spec: Any, path: KeyPath) -> LookupTable | LayerValue:
        if path not in self._opened:
            self._opened[path] = None
            with self.faults.at(*path):
                self._opened[path] = self._bind(name, self._provide(name, spec, path), path)
        opened = self._opened[path]
        if opened is None:
            raise Reported
        return opened

    def table(self, name: str, spec: Any, path: KeyPath) -> LookupTable:
        """A table given as a file, as its rows, or with a provider's keys."""
        opened = self.open(name, spec if provider_key(spec) else {"table": spec}, path)
        if not isinstance(opened, LookupTable):
            raise InputError(f"`{path[-1]}` must be a table")
        return opened

    def file(self, name: str) -> Path:
        return self._context(name).file(name)

    def cells(self, grid: Grid, of: Layer | None = None) -> tuple[Node, Node]:
        """Nodes for the row and the column of each pixel in `grid`."""
        if grid not in self._cells:
            layer_id = f"#cells {len(self._cells)}"
            self.layers[layer_id] = Cells(grid, of)
            self._cells[grid] = Key(layer_id, 0), Key(layer_id, 1)
        return self._cells[grid]

    def _context(self, name: str) -> Context:
        time = self.model.time
        start, end = (time.start, time.end) if time else (None, None)
        reading: dict[str, Any] = {"match_case": self.model.match_case, "binder": SheetFormula}
        where = self.origin.folder, self.grid
        return Context(name, *where, start, end, self.files, elsewhere=self.elsewhere, **reading)

    def _provide(self, name: str, spec: Any, path: KeyPath) -> Table | Layer:
        if isinstance(spec, Provider):
            return spec.open(self._context(name))
        kind = plugins.load(plugins.PROVIDERS, provider_key(spec) or "", Provider)  # type: ignore[type-abstract]
        try:
            provider = kind.model_validate(spec)
        except ValidationError as error:
            raise InputError(*explain(error, kind, self.origin, path)) from None
        return provider.open(self._context(name))

    def _bind(self, name: str, found: Table | Layer, path: KeyPath) -> LookupTable | LayerValue:
        if isinstance(found, Table):
            return LookupTable(name, found, self.model.match_case)
        if self.grid is None:
            raise InputError(f"`{name}` is a map, so the model needs `land: {{grid: FILE}}`")
        layer_id = ".".join(map(str, path))
        self.layers[layer_id] = found
        warn_of_merged_codes(found.labels or [], f"`{name}`")
        return LayerValue(layer_id, name, found, self.model.match_case)
