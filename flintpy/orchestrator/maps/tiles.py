"""Paint the land chunk by chunk, on the workers, and keep the tiles of each map."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import cut
from flintpy.compiler.program import Program
from flintpy.files.spool import Spool, packed, spool_in, unpacked
from flintpy.geo.grid import Grid, Window
from flintpy.land.chunks import ChunkLand
from flintpy.land.survey import ChunkSurvey, Survey, read_again
from flintpy.orchestrator.maps.figures import Bands, Figure, Request, bands_of, figures_of
from flintpy.orchestrator.maps.pixel_shares import Catalogue, PixelShares, shares_of
from flintpy.orchestrator.tasks import SECONDS_A_STEP, sizes_for, steps_of_work
from flintpy.parallel.checkpoint import Arrays, Codec
from flintpy.parallel.workers import Stage, Workers
from flintpy.uncertainty.plan import Plan

_FEWEST_MIXTURES = 16
_WORK_A_STRIP = 2e9
# Only to decide whether processes are worth starting.
_SECONDS_A_PIXEL = 2e-7

_last_read: WeakKeyDictionary[Program, tuple[ChunkSurvey, ChunkLand]] = WeakKeyDictionary()
"""A worker's next strip is often in the same chunk."""


@dataclass(frozen=True)
class _Painting:
    chunk: ChunkSurvey
    window: Window
    """The chunk's, or a strip of its rows."""
    domains: tuple[float, ...] | None
    request: Request | None
    """None if the mixtures are simulated later, with those of the other chunks."""


class _Tile(NamedTuple):
    window: Window
    pixels: bytes
    """Each pixel's mixture counted from 1, or 0 for none."""
    content: PixelShares | list[bytes]
    """The mixtures, or else each figure's bands for them."""


class Patch(NamedTuple):
    """A rectangle of one map, as packed arrays."""

    row: int
    col: int
    bands: bytes
    """As (band, mixture), or without `pixels` as (band, row, column)."""
    pixels: bytes | None = None
    """Each pixel's mixture counted from 1, or 0 for none."""


class Tiles:
    """The painted windows of some maps. Their content waits in a spool."""

    def __init__(
        self, grid: Grid, request: Request, spool: Spool, catalogue: Catalogue | None
    ) -> None:
        self.grid, self.request, self.spool, self.catalogue = grid, request, spool, catalogue
        self.shared: Bands | None = None
        """As (figure, band, mixture), for the catalogue's mixtures."""
        self.windows: list[Window] = []
        self.places: list[Any] = []
        """For each window, that of its pixels, and then those of its content."""

    def add(self, tile: _Tile | None) -> None:
        if tile is None:
            return
        content = tile.content
        if isinstance(content, PixelShares):
            assert self.catalogue
            content = [packed(self.catalogue.add(content), 0)]
        self.places.append([self.spool.put(part) for part in (tile.pixels, *content)])
        self.windows.append(tile.window)

    def patch(self, figure: int, number: int) -> Patch:
        window, (pixels, *content) = self.windows[number], self.places[number]
        if self.shared is None:
            bands = self.spool.get(*content[figure])
        else:
            bands = packed(self.shared[figure][:, unpacked(self.spool.get(*content[0]))], 0)
        return Patch(window.row, window.col, bands, self.spool.get(*pixels))

    def pack(self) -> tuple[None, Arrays]:
        windows = np.array([(at.row, at.col, *at.shape) for at in self.windows], np.int64)
        arrays = {"windows": windows, "places": np.array(self.places, np.int64)}
        return None, arrays | (self.catalogue.pack() if self.catalogue else {})

    def unpack(self, _: None, arrays: Mapping[str, NDArray[Any]]) -> Tiles:
        if self.catalogue:
            self.catalogue.unpack(arrays)
        self.windows = [Window(self.grid, *at) for at in arrays["windows"].tolist()]
        self.places = arrays["places"].tolist()
        return self


def painted(
    workers: Workers, survey: Survey, plan: Plan, level: float, folder: Path
) -> Iterator[Tiles]:
    """The maps of each set of domains. Their tiles lie in `folder` until the next are asked for."""
    program: Program = workers.job  # type: ignore[assignment]
    assert program.grid
    by_domains: dict[tuple[float, ...] | None, list[Figure]] = {}
    for figure in figures_of(program):
        domains = program.maps[figure.name].domains
        by_domains.setdefault(tuple(sorted(domains)) if domains else None, []).append(figure)
    for codes, figures in by_domains.items():
        request = Request(figures, plan, level, survey.mapped, survey.backend)
        with spool_in(folder) as spool:
            catalogue = Catalogue(program, survey.units) if survey.units else None
            tiles = Tiles(program.grid, request, spool, catalogue)
            workers.fold(_painting_stage(program, survey, codes, tiles), tiles)
            tiles.shared = _simulated(workers, program, request, catalogue) if catalogue else None
            yield tiles


def _painting_stage(
    program: Program, survey: Survey, domains: tuple[float, ...] | None, tiles: Tiles
) -> Stage[_Painting, _Tile | None, Tiles]:
    request = None if survey.units else tiles.request
    work = request.plan.count * steps_of_work(program) if request else 0
    seconds = survey.total("pixels") * _SECONDS_A_PIXEL + survey.unit_count * work * SECONDS_A_STEP
    tasks = [
        _Painting(chunk, window, domains, request)
        for chunk in survey.chunks
        for window in _strips(chunk, work)
    ]

    def cuts() -> object:
        return "maps", _identity(tiles.request), domains, bool(request), len(tasks)

    codec = Codec(Tiles.pack, tiles.unpack, cuts, tiles.spool.file)
    return Stage("Painting the maps", _paint, tasks, Tiles.add, seconds, codec)


def _identity(request: Request) -> object:
    return [*request.figures], request.plan.identity(), request.level


def _strips(surveyed: ChunkSurvey, work_a_unit: int) -> list[Window]:
    """Only a chunk with many units for its size is cut, or each strip would repeat its units."""
    window = surveyed.chunk
    assert isinstance(window, Window)
    if not work_a_unit or 4 * surveyed.unit_count < window.height * window.width:
        return [window]
    most = int(window.height * _WORK_A_STRIP / (surveyed.unit_count * work_a_unit))
    strips = cut(range(window.row, window.row + window.height), most)
    return [replace(window, row=rows.start, height=len(rows)) for rows in strips]


def _paint(program: Program, task: _Painting) -> _Tile | None:
    window, last = task.window, _last_read.pop(program, None)
    land = last[1] if last and last[0] == task.chunk else read_again(program, task.chunk)
    kept = land.unit >= 0
    if window != task.chunk.chunk:
        _last_read[program] = task.chunk, land
        rows = land.pixel // window.grid.width - window.row
        kept &= (rows >= 0) & (rows < window.height)
    if task.domains is not None:
        kept &= np.isin(land.domain, task.domains)
    if not kept.any():
        return None
    mixtures, pixels, of_pixel = shares_of(land, kept)
    rows, columns = np.divmod(pixels, window.grid.width)
    index = np.zeros(window.shape, np.min_scalar_type(len(mixtures)))
    index[rows - window.row, columns - window.col] = of_pixel + 1
    if task.request is None:
        return _Tile(window, packed(index), mixtures)
    return _Tile(window, packed(index), [*map(packed, bands_of(program, task.request, mixtures))])


def _simulated(workers: Workers, program: Program, request: Request, catalogue: Catalogue) -> Bands:
    mixtures = catalogue.mixtures()
    work = len(mixtures.unit) * request.plan.count * steps_of_work(program)
    a_task = sizes_for(request.backend, steps_of_work(program)).least_work
    most = max(int(len(mixtures) * a_task / work), _FEWEST_MIXTURES)
    order = mixtures.in_order(program)
    tasks = [(request, mixtures.part(order[own])) for own in cut(range(len(mixtures)), most)]
    codec: Codec[list[Bands]] = Codec(
        lambda parts: (None, {"bands": np.concatenate(parts, axis=2)}),
        lambda _, arrays: [arrays["bands"]],
        lambda: ["mixtures", _identity(request), order, most],
    )
    stage = Stage("Simulating the maps", _simulate, tasks, _append, work * SECONDS_A_STEP, codec)
    parts: list[Bands] = []
    return np.concatenate(workers.fold(stage, parts), axis=2)[:, :, np.argsort(order)]


def _simulate(program: Program, task: tuple[Request, PixelShares]) -> Bands:
    return bands_of(program, *task)


def _append(parts: list[Bands], bands: Bands) -> None:
    parts.append(bands)
