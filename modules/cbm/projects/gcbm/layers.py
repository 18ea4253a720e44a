"""A GCBM project's layers, and the combinations of their values that its pixels have."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flintpy.arrays import Array, Mask, group
from flintpy.errors import at_place, listing, suggest
from flintpy.importer import Json, open_provider, read_json
from flintpy.provider import Layer, Window

from .variables import Variables

NO_DATA = -1_000_000_007
"""The code that stands for it in a table's key."""
_LISTS = {
    "LandscapeTiles": "tiles",
    "TileIndex": "tiles",
    "BlockIndex": "blocks",
    "CellIndex": "cells",
}
_INDEXES = ("tile_index", "block_index", "cell_index")
_WINDOW = 1024

Codes = tuple[float, ...]


@dataclass(frozen=True)
class GcbmLayer:
    name: str
    entry: Json
    """Its item in the provider's list."""
    keys: dict[str, Any]
    """Those of a `raster`."""
    attributes: dict[float, Json]
    is_float: bool

    @property
    def variable(self) -> str:
        """What the model calls its codes."""
        return "code_of_" + re.sub(
            r"\W", lambda sign: f"_{ord(sign[0])}_", self.name, flags=re.ASCII
        )

    @property
    def coded(self) -> dict[str, Any]:
        """The keys of that variable."""
        return self.keys | {"fill": NO_DATA}

    def warn_of_unlisted(self, codes: Iterable[float], effect: str) -> None:
        if self.attributes and (lacking := sorted({*codes} - {NO_DATA, *self.attributes})):
            self.entry.warn(
                f"the layer `{self.name}` has values that its `attributes` lack "
                f"({listing([f'{code:.10g}' for code in lacking], 5)}), so {effect}; add them to "
                f"{self.keys['raster'].stem}.json"
            )

    def value(self, code: float) -> Any:
        if code == NO_DATA or self.attributes:
            return self.attributes[code].plain() if code in self.attributes else None
        return int(code) if code.is_integer() else code


def read_layer(variables: Variables, name: str) -> GcbmLayer:
    keys = variables.transform(name)[1]
    provider, wanted = variables.provider(keys["provider"]), keys["data_id"]
    provider["type"].choice(["RasterTiledGDAL"])
    listed = {entry["name"].text(): entry for entry in provider["layers"].items()}
    if wanted.text() not in listed:
        raise wanted.fault(
            f"there is no layer `{wanted.value}`; add it to the `layers` at {provider.place} "
            f"({suggest(wanted.value, listed)})"
        )
    entry = listed[wanted.text()]
    path = variables.file(entry["layer_path"])
    if not path.with_suffix(".json").is_file():
        raise entry.fault(f"the layer {path.name} has no {path.stem}.json beside it; put it back")
    about = read_json(variables.context.file(path.with_suffix(".json")))
    about.get("layer_type", "GridLayer").choice(["GridLayer"])
    raster: dict[str, Any] = {"raster": path}
    if (nodata := about.get("nodata")).value is not None:
        raster["nodata"] = nodata.number()
    codes = about.get("attributes").fields().items()
    attributes = {float(replace(own, value=code).number()): own for code, own in codes}
    return GcbmLayer(
        name, entry, raster, attributes, "float" in str(about.get("layer_data").value).lower()
    )


class Landscape:
    """The cells that `LocalDomain` lists, of which those where `mask` has data are land."""

    def __init__(self, variables: Variables, landscape: Json, mask: GcbmLayer) -> None:
        self.variables, self.landscape, self.mask = variables, landscape, mask
        provider = variables.provider(landscape["provider"])
        self.sizes = {
            f"{level}_size": [provider[f"{level}{axis}Size"].number() for axis in ("Lat", "Lon")]
            for level in ("tile", "block", "cell")
        }
        kind = landscape.get("iteration_type", "LandscapeTiles").choice(_LISTS)
        self.cells = [self._indexes(own, kind) for own in landscape[_LISTS[kind]].items()]
        self._blocks: set[tuple[int, int]] = set()

    def _indexes(self, entry: Json, kind: str) -> list[int]:
        if kind != "LandscapeTiles":
            return [entry[name].whole(0) for name in _INDEXES[: [*_LISTS].index(kind)]]
        height, width = self.sizes["tile_size"]
        row = math.floor((90 - entry["y"].number()) / height + 1e-9)
        return [row * round(360 / width) + math.floor((180 + entry["x"].number()) / width + 1e-9)]

    def scan(
        self, layers: Sequence[GcbmLayer], others: Sequence[GcbmLayer]
    ) -> dict[Codes, list[set[float]]]:
        """Each combination of `layers` on the land, with the codes that `others` have there."""
        with at_place(self.landscape.place):
            land = self._open({"flint_cells": self.cells, **self.sizes}, None)
        assert land.grid
        opened = []
        for layer in self.mask, *layers, *others:
            with at_place(layer.entry.place):
                opened.append(self._open(layer.keys, land))
        found: dict[Codes, list[set[float]]] = {}
        for window in land.grid.windows(_WINDOW):
            kept = ~np.isnan(land.read(window)[0])
            if not kept.any() or not (kept := kept & ~np.isnan(opened[0].read(window)[0])).any():
                continue
            self._note_blocks(window, kept)
            codes: Iterator[Array] = (
                np.nan_to_num(own.read(window)[0][kept], nan=NO_DATA) for own in opened[1:]
            )
            columns = [next(codes) for _ in layers]
            kind, first = group(columns, int(kept.sum()))
            combinations = [tuple(float(column[at]) for column in columns) for at in first.tolist()]
            sets = [found.setdefault(own, [set() for _ in others]) for own in combinations]
            for position, other in enumerate(codes):
                for at in group([kind, other], len(kind)).first_rows.tolist():
                    sets[kind[at]][position].add(float(other[at]))
        if not found:
            raise self.landscape.fault(
                f"the layer `{self.mask.name}` has no data in these tiles; check `x` and `y`, "
                "which are the north-west corner"
            )
        return dict(sorted(found.items()))

    def grid(self) -> dict[str, Any]:
        """After a scan, the keys of the land: whole tiles are cut to the blocks that hold any."""
        cells = self.cells if len(self.cells[0]) > 1 else [[*own] for own in sorted(self._blocks)]
        return {"flint_cells": cells, **self.sizes, "mask": self.mask.keys}

    def _open(self, keys: dict[str, Any], land: Layer | None) -> Layer:
        layer = open_provider(
            keys, replace(self.variables.context, grid=land.grid if land else None)
        )
        assert isinstance(layer, Layer)
        return layer

    def _note_blocks(self, window: Window, kept: Mask) -> None:
        rows, cols = np.array(np.nonzero(kept), np.float64)
        x, y = window.grid.coordinates(rows + window.row + 0.5, cols + window.col + 0.5)
        tile, block = self.sizes["tile_size"], self.sizes["block_size"]
        down, across = (round(a / b) for a, b in zip(tile, block, strict=True))
        row, col = ((90 - y) // block[0]).astype(int), ((180 + x) // block[1]).astype(int)
        for at in group([row, col], len(row)).first_rows.tolist():
            (tile_row, r), (tile_col, c) = divmod(int(row[at]), down), divmod(int(col[at]), across)
            self._blocks.add((tile_row * round(360 / tile[1]) + tile_col, r * across + c))
