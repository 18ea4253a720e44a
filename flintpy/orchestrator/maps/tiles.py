"""Paint the land chunk by chunk, on the workers, and keep the tiles of each map."""

from __future__ import annotations

import pickle
import tempfile
import threading
import zlib
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Index, cut
from flintpy.compiler.program import Program
from flintpy.geo.grid import Grid, Window
from flintpy.land.survey import ChunkSurvey, Survey, read_again
from flintpy.orchestrator.maps.figures import Bands, Figure, Request, bands_of, figures_of
from flintpy.orchestrator.maps.pixel_shares import Catalogue, PixelShares, shares_of
from flintpy.orchestrator.tasks import SECONDS_A_STEP, steps_of_work
from flintpy.parallel.workers import Stage, Workers
from flintpy.uncertainty.plan import Plan

_WORK_A_TASK = 2e7
_FEWEST_MIXTURES = 16
_TILES_KEPT = 32
"""Unpacked, since every map of a small grid reads the same pixels."""
# Only to decide whether processes are worth starting.
_SECONDS_A_PIXEL = 2e-7


@dataclass(frozen=True)
class _Painting:
    chunk: ChunkSurvey
    domains: tuple[float, ...] | None
    request: Request | None
    """None if the mixtures are simulated later, with those of the other chunks."""


class _Tile(NamedTuple):
    window: Window
    pixels: bytes
    """Each pixel's mixture counted from 1, or 0 for none."""
    content: PixelShares | list[bytes]
    """The mixtures, or else each figure's bands for them."""


class _Place(NamedTuple):
    start: int
    size: int


class Tiles:
    """Keeps tiles on this machine's disk, so that memory does not grow with the land."""

    def __init__(
        self, grid: Grid, request: Request, file: IO[bytes], catalogue: Catalogue | None
    ) -> None:
        self.grid, self.request, self.file, self.catalogue = grid, request, file, catalogue
        self.shared: Bands | None = None
        """As (figure, band, mixture), for the catalogue's mixtures."""
        self.tiles: list[tuple[Window, _Place, list[_Place]]] = []
        self.abandoned = False
        """Tells the threads that read tiles to stop, as after Ctrl-C."""
        self._reading = threading.Lock()
        self._get = lru_cache(maxsize=_TILES_KEPT)(self._read)

    def add(self, tile: _Tile | None) -> None:
        if tile is None:
            return
        content = tile.content
        if isinstance(content, PixelShares):
            assert self.catalogue
            content = [_packed(self.catalogue.add(content))]
        self.tiles.append((tile.window, self._put(tile.pixels), [*map(self._put, content)]))

    def painted(self, figure: int) -> Iterator[tuple[Window, Bands]]:
        for window, index, content in self.tiles:
            if self.abandoned:
                raise CancelledError
            if self.shared is None:
                bands = self._read(content[figure])
            else:
                bands = self.shared[figure][:, self._get(content[0])]
            yield window, np.insert(bands, 0, np.nan, axis=1).take(self._get(index), axis=1)

    def _put(self, packed: bytes) -> _Place:
        return _Place(self.file.tell(), self.file.write(packed))

    def _read(self, place: _Place) -> NDArray[Any]:
        with self._reading:
            self.file.seek(place.start)
            packed = self.file.read(place.size)
        array: NDArray[Any] = pickle.loads(zlib.decompress(packed))
        return array


def _packed(array: Bands | Index) -> bytes:
    return zlib.compress(pickle.dumps(array), 1)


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
        request = Request(figures, plan, level, survey.mapped)
        with tempfile.TemporaryFile(dir=folder) as file:
            catalogue = Catalogue(program, survey.units) if survey.units else None
            tiles = Tiles(program.grid, request, file, catalogue)
            workers.fold(_painting_stage(program, survey, codes, request), tiles)
            tiles.shared = _simulated(workers, program, request, catalogue) if catalogue else None
            yield tiles


def _painting_stage(
    program: Program, survey: Survey, domains: tuple[float, ...] | None, request: Request
) -> Stage[_Painting, _Tile | None, Tiles]:
    seconds = survey.total("pixels") * _SECONDS_A_PIXEL
    if not survey.units:
        seconds += survey.unit_count * request.plan.count * steps_of_work(program) * SECONDS_A_STEP
    tasks = [
        _Painting(chunk, domains, None if survey.units else request) for chunk in survey.chunks
    ]
    return Stage("Painting the maps", _paint, tasks, Tiles.add, seconds)


def _paint(program: Program, task: _Painting) -> _Tile | None:
    window = task.chunk.chunk
    land = read_again(program, task.chunk)
    kept = land.unit >= 0
    if task.domains is not None:
        kept &= np.isin(land.domain, task.domains)
    if not kept.any():
        return None
    assert isinstance(window, Window)
    mixtures, pixels, of_pixel = shares_of(land, kept)
    rows, columns = np.divmod(pixels, window.grid.width)
    index = np.zeros(window.shape, np.min_scalar_type(len(mixtures)))
    index[rows - window.row, columns - window.col] = of_pixel + 1
    if task.request is None:
        return _Tile(window, _packed(index), mixtures)
    return _Tile(window, _packed(index), [*map(_packed, bands_of(program, task.request, mixtures))])


def _simulated(workers: Workers, program: Program, request: Request, catalogue: Catalogue) -> Bands:
    mixtures = catalogue.mixtures()
    work = len(mixtures.unit) * request.plan.count * steps_of_work(program)
    most = max(int(len(mixtures) * _WORK_A_TASK / work), _FEWEST_MIXTURES)
    order = mixtures.in_order(program)
    tasks = [(request, mixtures.part(order[own])) for own in cut(range(len(mixtures)), most)]
    parts: list[Bands] = []
    stage = Stage("Simulating the maps", _simulate, tasks, _append, work * SECONDS_A_STEP)
    return np.concatenate(workers.fold(stage, parts), axis=2)[:, :, np.argsort(order)]


def _simulate(program: Program, task: tuple[Request, PixelShares]) -> Bands:
    return bands_of(program, *task)


def _append(parts: list[Bands], bands: Bands) -> None:
    parts.append(bands)
