"""Write maps as Cloud Optimized GeoTIFFs. The workers compress their tiles and overviews."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from rasterio.io import MemoryFile

from flintpy.files.spool import Place, Spool, packed, spool_in, unpacked
from flintpy.orchestrator.maps.figures import BANDS, Bands
from flintpy.orchestrator.maps.tiles import Patch, Tiles
from flintpy.outputs.formats.cog import TILE, Level, write_cog
from flintpy.parallel.workers import Stage, Workers

_LEVELS = 3
"""One task compresses this many levels of its block, and hands back the next for a later round."""
_BLOCK = TILE << (_LEVELS - 1)
_DRAWN_AT_ONCE = 2048
"""Cells a side up to which a viewer needs no overviews."""
_SECONDS_A_CELL = 1e-7
_FORMAT = {
    "driver": "GTiff",
    "count": len(BANDS),
    "dtype": "float32",
    "nodata": np.nan,
    "endianness": "little",
    "tiled": True,
    "blockxsize": TILE,
    "blockysize": TILE,
    "interleave": "pixel",
    "photometric": "minisblack",
    "compress": "deflate",
    "zlevel": 1,
    "sparse_ok": True,
}


class _Block(NamedTuple):
    """A square of one level of one map, counted in that level's cells."""

    figure: int
    level: int
    row: int
    col: int


class _Task(NamedTuple):
    block: _Block
    shape: tuple[int, int]
    levels: int
    """Of the map, from the block's own on."""
    patches: list[Patch]


class _Compressed(NamedTuple):
    block: _Block
    levels: list[dict[tuple[int, int], bytes]]
    """Each level's tiles, by their row and column in the block."""
    rest: bytes | None
    """The next level's cells."""


@dataclass
class _Round:
    """The tasks for one level. They are made only as they are wanted."""

    blocks: dict[_Block, list[Any]]
    """With what `patch` takes to give each of a block's patches."""
    patch: Callable[[int, Any], Patch]
    levels: Sequence[Level]

    def __len__(self) -> int:
        return len(self.blocks)

    def __iter__(self) -> Iterator[_Task]:
        for block, parts in self.blocks.items():
            height, width, _ = self.levels[block.level]
            shape = min(_BLOCK, height - block.row), min(_BLOCK, width - block.col)
            patches = [self.patch(block.figure, part) for part in parts]
            yield _Task(block, shape, len(self.levels) - block.level, patches)


class _Pyramids:
    """Each map's levels, whose tiles wait in the spool."""

    def __init__(self, tiles: Tiles, spool: Spool) -> None:
        shapes = [(tiles.grid.height, tiles.grid.width)]
        while max(shapes[0]) > _DRAWN_AT_ONCE and max(shapes[-1]) > TILE:
            shapes.append((-(-shapes[-1][0] // 2), -(-shapes[-1][1] // 2)))
        self.maps = [[Level.empty(*shape) for shape in shapes] for _ in tiles.request.figures]
        self.spool = spool
        self.coming: dict[_Block, list[Any]] = {}
        for figure, (number, at) in product(range(len(self.maps)), enumerate(tiles.windows)):
            for row, col in product(_blocks(at.row, at.height), _blocks(at.col, at.width)):
                self.coming.setdefault(_Block(figure, 0, row, col), []).append(number)

    def add(self, done: _Compressed) -> None:
        figure, first, row, col = done.block
        for halved, tiles in enumerate(done.levels):
            places = self.maps[figure][first + halved].places
            own = places[(row >> halved) // TILE :, (col >> halved) // TILE :]
            for at, tile in tiles.items():
                own[at] = self.spool.put(tile)
        if done.rest:
            row, col = row >> _LEVELS, col >> _LEVELS
            block = _Block(figure, first + _LEVELS, row - row % _BLOCK, col - col % _BLOCK)
            self.coming.setdefault(block, []).append((row, col, self.spool.put(done.rest)))

    def patch(self, _: int, part: tuple[int, int, Place]) -> Patch:
        return Patch(part[0], part[1], self.spool.get(*part[2]))


def write_maps(tiles: Tiles, folder: Path, workers: Workers) -> None:
    (folder / "maps").mkdir(exist_ok=True)
    with spool_in(folder) as spool:
        pyramids = _Pyramids(tiles, spool)
        patch: Callable[[int, Any], Patch] = tiles.patch
        while blocks := pyramids.coming:
            pyramids.coming = {}
            tasks = _Round(blocks, patch, pyramids.maps[0])
            seconds = len(tasks) * _BLOCK**2 * _SECONDS_A_CELL
            stage = Stage(
                "Writing the maps", _compress, tasks, _Pyramids.add, seconds, thread_safe=True
            )
            workers.fold(stage, pyramids)
            patch = pyramids.patch
        for number, levels in enumerate(pyramids.maps):
            path = folder / tiles.request.figures[number].file
            pattern, holds_crs = _pattern(tiles, number)
            with path.open("wb") as file:
                write_cog(file, pattern, levels, spool.get)
            if not holds_crs:  # GeoTIFF has no keys for a few, such as a rotated pole
                text = f"<PAMDataset><SRS>{escape(tiles.grid.crs)}</SRS></PAMDataset>"
                Path(f"{path}.aux.xml").write_text(text, encoding="utf-8")


def _blocks(start: int, length: int) -> range:
    return range(start - start % _BLOCK, start + length, _BLOCK)


def _compress(_: object, task: _Task) -> _Compressed:
    cells = np.full((len(BANDS), *task.shape), np.nan, np.float32)
    for patch in task.patches:
        row, col = patch.row - task.block.row, patch.col - task.block.col
        own = unpacked(patch.bands if patch.pixels is None else patch.pixels)
        own = own[..., max(-row, 0) : task.shape[0] - row, max(-col, 0) : task.shape[1] - col]
        if patch.pixels is not None:
            own = np.insert(unpacked(patch.bands), 0, np.nan, axis=1).take(own, axis=1)
        cells[:, max(row, 0) :, max(col, 0) :][:, : own.shape[1], : own.shape[2]] = own
    levels = []
    for level in range(min(task.levels, _LEVELS)):
        levels.append(_tiles(cells))
        cells = _halved(cells) if level + 1 < task.levels else cells
    return _Compressed(task.block, levels, packed(cells, 0) if task.levels > _LEVELS else None)


def _halved(cells: Bands) -> Bands:
    """The mean of each four cells, or of those that have data."""
    _, height, width = cells.shape
    if height % 2 or width % 2:
        cells = np.pad(cells, [(0, 0), (0, height % 2), (0, width % 2)], constant_values=np.nan)

    def summed(values: Any) -> Any:
        rows = values[:, ::2] + values[:, 1::2]
        return rows[..., ::2] + rows[..., 1::2]

    means: Bands = summed(cells) / np.float32(4)
    if np.isnan(means).any():
        known = ~np.isnan(cells)
        counts = summed(known.view(np.uint8))
        total = summed(np.where(known, cells, np.float32(0)))
        np.divide(total, counts, out=means, where=counts > 0)
    return means


def _tiles(cells: Bands) -> dict[tuple[int, int], bytes]:
    """Those that have data. GDAL compresses them faster than Python's zlib does."""
    _, height, width = cells.shape
    with MemoryFile() as memory:
        with memory.open(height=height, width=width, transform=Affine.scale(2), **_FORMAT) as tiff:
            tiff.write(cells)
        content, tiles = memory.read(), {}
        with memory.open() as tiff:
            for row, col in product(range(-(-height // TILE)), range(-(-width // TILE))):
                start, size = (
                    int(tiff.get_tag_item(f"BLOCK_{what}_{col}_{row}", "TIFF", bidx=1) or 0)
                    for what in ("OFFSET", "SIZE")
                )
                if size:
                    tiles[row, col] = content[start : start + size]
    return tiles


def _pattern(tiles: Tiles, number: int) -> tuple[bytes, bool]:
    """A file of one cell with the map's tags, and whether these hold its coordinate system."""
    grid, request = tiles.grid, tiles.request
    figure = request.figures[number]
    tags = {
        "name": figure.name,
        "scenario": figure.scenario,
        "year": figure.year,
        "unit": figure.unit,
        "iterations": request.plan.count if request.plan.active else None,
        "level": f"{request.level:g}" if request.plan.active else None,
    }
    place = {"crs": grid.crs, "transform": Affine(*grid.transform)}
    with MemoryFile() as memory:
        with memory.open(height=1, width=1, **place, **_FORMAT) as tiff:
            tiff.descriptions, tiff.units = BANDS, [figure.unit] * len(BANDS)
            tiff.update_tags(**{name: value for name, value in tags.items() if value})
        with memory.open() as tiff:
            return memory.read(), len(tiff.files) == 1
