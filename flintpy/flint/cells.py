"""A land grid from FLINT's tiles, blocks and cells."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeInt, ValidationError

from flintpy.arrays import Array, Index
from flintpy.compiler import plugins
from flintpy.errors import InputError
from flintpy.provider import Context, Crs, Grid, Layer, Provider, Window

MAX_CELLS = 100_000_000_000
"""In the rectangle around all that is listed."""

Degrees = Annotated[float, Field(ge=1e-7, le=360)]
_LEVELS = ("tile", "block", "cell")


class FlintCells(Provider):
    """Cells of FLINT's grid. Tiles, blocks and cells count row by row from the north-west."""

    flint_cells: list[Annotated[list[NonNegativeInt], Field(min_length=1, max_length=3)]] = Field(
        min_length=1, description="Each is [tile], [tile, block] or [tile, block, cell]."
    )
    tile_size: tuple[Degrees, Degrees] = Field(description="Degrees of latitude and longitude.")
    block_size: tuple[Degrees, Degrees] = Field(description="Degrees of latitude and longitude.")
    cell_size: tuple[Degrees, Degrees] = Field(description="Degrees of latitude and longitude.")
    mask: dict[str, Any] | None = Field(
        None, description="A raster's keys. Cells where it has no data are not land."
    )

    def open(self, context: Context) -> Layer:
        boxes = self._boxes()
        top, left = boxes[:, :2].min(axis=0).tolist()
        height, width = (boxes[:, 2:].max(axis=0) - (top, left)).tolist()
        if height * width > MAX_CELLS:
            raise InputError(
                f"the listed land spans {height:,} by {width:,} cells, which is over "
                f"{MAX_CELLS:,}; check the indexes, or run distant parts apart"
            )
        down, across = self.cell_size
        west, north = round(left * across - 180, 11), round(90 - top * down, 11)
        crs = Crs.checked("EPSG:4326").text
        grid = Grid(crs, (across, 0, west, 0, -down, north), width, height)
        return ListedCells(boxes - (top, left, top, left), self._mask(context, grid), grid)

    def _boxes(self) -> Index:
        """The top, left, bottom and right of each entry, in cells of the globe."""
        sizes = np.array([(180, 360), self.tile_size, self.block_size, self.cell_size])
        ratios = sizes[:-1] / sizes[1:]
        counts = np.rint(ratios).astype(np.intp)
        for level in np.flatnonzero((abs(ratios - counts) > 1e-6 * counts).any(axis=1)).tolist():
            whole = f"a {_LEVELS[level - 1]}" if level else "the globe"
            raise InputError(f"{_LEVELS[level]}s of this size do not fill {whole}; correct it")
        boxes = []
        for indexes in self.flint_cells:
            corner = np.zeros(2, np.intp)
            for level, index in enumerate(indexes):
                rows, cols = counts[level].tolist()
                if index >= rows * cols:
                    raise InputError(
                        f"there is no {_LEVELS[level]} {index}; they count from 0 to "
                        f"{rows * cols - 1}"
                    )
                span = counts[level + 1 :].prod(axis=0)
                corner += span * divmod(index, cols)
            boxes.append([*corner, *(corner + span)])
        return np.array(boxes)

    def _mask(self, context: Context, grid: Grid) -> Layer | None:
        if self.mask is None:
            return None
        kind = plugins.load(plugins.PROVIDERS, "raster", Provider)  # type: ignore[type-abstract]
        try:
            layer = kind.model_validate(self.mask).open(replace(context, grid=grid))
        except ValidationError:
            raise InputError("`mask` takes a raster's keys, as in {raster: land.tif}") from None
        if not isinstance(layer, Layer) or layer.cadence:
            raise InputError("`mask` must be one map, not a series")
        return layer


@dataclass(eq=False)
class ListedCells(Layer):
    boxes: Index
    mask: Layer | None
    grid: Grid | None = None
    thread_safe = True

    def read(self, window: Window) -> list[Array]:
        boxes = self.boxes - (window.row, window.col) * 2
        boxes = boxes.clip(0, window.shape * 2)
        boxes = boxes[(boxes[:, :2] < boxes[:, 2:]).all(axis=1)]
        land = np.full(window.shape, np.nan)
        for top, left, bottom, right in boxes.tolist():
            land[top:bottom, left:right] = 1
        if self.mask and len(boxes):
            land[np.isnan(self.mask.read(window)[0])] = np.nan
        return [land]
