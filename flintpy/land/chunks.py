"""Read one chunk of the land, and group its pixels into units."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from flintpy.arrays import Array, Index, group, ranges, sums
from flintpy.compiler.program import Program
from flintpy.draws.keys import keys_of, stream, uniforms
from flintpy.errors import at_place
from flintpy.expressions.pixels import LAND_ROW, RandomDate
from flintpy.expressions.scope import Scope
from flintpy.geo.area import cell_area_ha
from flintpy.geo.grid import Window
from flintpy.land.findings import Findings
from flintpy.land.screening import screen
from flintpy.land.units import Units, take_keys

DEFAULT_SIZE = 512

_MOST_PARTS, _MOST_PARTS_OF_A_ROW = 5_000, 120
"""Into which random dates cut a land table."""

Chunk = Window | range
"""A window of the grid, or some rows of the land table."""


@dataclass(frozen=True, eq=False)
class ChunkLand:
    units: Units
    findings: Findings
    # One piece for each pixel, or several where a layer divides it.
    pixel: Index
    share: Array
    unit: Index
    """-1 for a piece that is left out."""
    domain: Array


def chunks_of(program: Program, size: int) -> Sequence[Chunk]:
    if program.grid:
        return list(program.grid.windows(size))
    rows = len(program.land_table.sheet) if program.land_table else 1
    return [range(start, min(start + size**2, rows)) for start in range(0, rows, size**2)]


def read_chunk(program: Program, chunk: Chunk, *, screened: bool = False) -> ChunkLand | None:
    """None if it has no land. `screened` says that a survey left nothing out here."""
    pieces = (
        _read_window(program, chunk) if isinstance(chunk, Window) else _read_rows(program, chunk)
    )
    if pieces is None:
        return None
    findings = Findings()
    with np.errstate(all="ignore"):
        for layer_id, layer in program.layers.items():
            with at_place(program.layer_names.get(layer_id, layer_id)):
                settled = [pieces.settled(division) for division in layer.divisions]
                if (parts := layer.divide([*pieces.keys[layer_id], *settled])) is not None:
                    pieces.divide(layer_id, layer.divisions, *parts)
        for date in program.random_dates:
            pieces.draw(date, program.seed)
        scope = Scope(pieces.keys)
        raw = pieces.units(scope.value(program.domain.node).array)
        unit, domain = pieces.unit, raw.domain[pieces.unit]
        if not screened and not (kept := screen(program, raw, scope, findings)).all():
            raw = raw.entries(np.flatnonzero(kept))
            unit = np.where(kept, np.cumsum(kept) - 1, -1)[unit]
        units, joined = raw.distinct(program) if len(raw) else (raw, unit[:0])
    return ChunkLand(
        units, findings, pieces.pixel, pieces.share, np.append(joined, -1)[unit], domain
    )


class _Pieces:
    """Pixels, or parts of them, grouped by the keys that the layers gave."""

    def __init__(self, pixel: Index, area_ha: Array, keys: dict[str, list[Array]]) -> None:
        self.pixel, self.area_ha, self.share = pixel, area_ha, np.ones(len(pixel))
        self.unit, self.first = group((key for own in keys.values() for key in own), len(pixel))
        self.keys = take_keys(keys, self.first)
        self.parts: Index | None = None
        """For each piece of a land table's row, into how many the row is cut."""
        self._divided: list[tuple[Hashable, str, int]] = []
        """Each division so far, its layer, and the position of its key."""

    def settled(self, division: Hashable) -> Array:
        """What earlier layers have chosen for each unit, or NaN."""
        keys = (self.keys[layer][at] for own, layer, at in self._divided if own == division)
        return reduce(np.fmin, keys, np.full(len(self.first), np.nan))

    def divide(
        self,
        layer_id: str,
        divisions: Sequence[Hashable],
        parent: Index,
        share: Array,
        keys: list[Array],
    ) -> None:
        self._divided += [(own, layer_id, at) for at, own in enumerate(divisions, -len(divisions))]
        order = np.argsort(parent, kind="stable")
        counts = np.bincount(parent, minlength=len(self.first))
        piece = np.repeat(np.arange(len(self.unit)), counts[self.unit])
        part = order[ranges((np.cumsum(counts) - counts)[self.unit], counts[self.unit])]
        self.keys = take_keys(self.keys, parent) | {layer_id: keys}
        self.pixel, self.share = self.pixel[piece], self.share[piece] * share[part]
        self.area_ha = self.area_ha[piece] * share[part]
        self.unit, self.first = group([part], len(part))

    def draw(self, date: RandomDate, seed: int) -> None:
        """Give each pixel its own day, keeping the time of day of the first."""
        scope = Scope(self.keys)
        first, last = (
            np.broadcast_to(scope.value(end).array, self.first.shape)[self.unit]
            for end in (date.first, date.last)
        )
        own, once = stream(seed, f"date of {date.name}"), np.zeros(1, np.intp)
        u = uniforms(own, keys_of(self.pixel), once)[0]
        if self.parts is not None:  # a row's parts lie evenly over the days, in an order of chance
            number = np.arange(len(u)) - np.searchsorted(self.pixel, self.pixel)
            order = np.lexsort([uniforms(own, keys_of(self.pixel, number), once)[0], self.pixel])
            u = (number[np.argsort(order)] + u) / self.parts
        days = np.floor(last) - np.floor(first) + 1
        day = np.where(days >= 1, first + np.floor(u * days), np.nan)
        before = self.unit
        self.unit, self.first = group([before, day], len(day))
        self.keys = take_keys(self.keys, before[self.first]) | {date.layer_id: [day[self.first]]}

    def units(self, domain: Array) -> Units:
        return Units(
            self.keys,
            self.pixel[self.first],
            np.arange(len(self.first)),
            np.broadcast_to(domain + 0.0, self.first.shape),
            sums(self.unit, self.area_ha),
            sums(self.unit, self.share),
        )


def _read_window(program: Program, window: Window) -> _Pieces | None:
    assert program.land_layer
    is_land = ~np.isnan(program.land_layer.read(window)[0])
    if not is_land.any():
        return None
    whole = is_land.all()

    def on_land(values: Array) -> Array:
        full = np.broadcast_to(values, window.shape)
        return full.ravel() if whole else full[is_land]

    rows = np.arange(window.row, window.row + window.height)[:, None]
    numbers = rows * window.grid.width + np.arange(window.col, window.col + window.width)
    keys = {
        layer_id: [on_land(np.asarray(key, np.float64)) for key in layer.read(window)]
        for layer_id, layer in program.layers.items()
    }
    return _Pieces(
        numbers.ravel() if whole else numbers[is_land], on_land(cell_area_ha(window)), keys
    )


def _read_rows(program: Program, chunk: range) -> _Pieces:
    rows = np.arange(chunk.start, chunk.stop)
    area_ha = np.ones(1)
    if program.land_table and program.area_column:
        area_ha = program.land_table.sheet.numbers(program.area_column)[rows]
    if not (program.land_table and program.random_dates):
        return _Pieces(rows, area_ha, {LAND_ROW: [rows.astype(np.float64)]})
    # A stratum is many places, which do not all draw the same day.
    most = min(max(_MOST_PARTS // len(program.land_table.sheet), 1), _MOST_PARTS_OF_A_ROW)
    counts = np.clip(area_ha, 1, most).astype(np.intp)
    rows, parts = np.repeat(rows, counts), np.repeat(counts, counts)
    area_ha = np.repeat(area_ha / counts, counts)
    pieces = _Pieces(rows, area_ha, {LAND_ROW: [rows.astype(np.float64)]})
    pieces.parts, pieces.share = parts, 1 / parts
    return pieces
