"""On which grid a source with `per: pixel` draws, and how large those cells are on the land."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.inputs import Inputs
from flintpy.compiler.sources.sharing import quantities
from flintpy.dates import ANY_TIME, Cadence, When
from flintpy.draws.field import Field
from flintpy.errors import InputError, listing, warn
from flintpy.expressions.lookups import Pick
from flintpy.expressions.nodes import LayerValue
from flintpy.expressions.scope import Node, Scope, Value, walk
from flintpy.geo.grid import Grid
from flintpy.model import clock
from flintpy.provider import Layer
from flintpy.uncertainty.sources import Source

_ALIKE = 0.02
"""Cells whose sides differ by less than this share are of one size."""


class Cells(NamedTuple):
    grid: Grid
    during: Node | None = None
    """For a series on several grids: whether the map that is read lies on this one."""
    of: Layer | None = None
    """The layer whose cells they are, if they may be uneven."""


class _OnGrid(Node):
    """Whether a series now shows one of some grids or, with `other`, none of them."""

    def __init__(self, series: LayerValue, grids: set[Grid], other: bool) -> None:
        super().__init__()
        self.layer, self.grids, self.other, self.cadence = series.layer, grids, other, Cadence.YEAR

    def evaluate(self, scope: Scope) -> Value:
        shown: Sequence[Grid] = ()
        with suppress(InputError):  # the series reports its own
            shown = self.layer.grids_at(scope.now)[:1]
        return Value(np.asarray(float(self.grids.isdisjoint(shown) == self.other)))


class CellChooser:
    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self._sizes: dict[Grid, Array] = {}
        self._alike: dict[tuple[Grid, Grid], bool] = {}

    @property
    def land(self) -> Grid:
        if self.inputs.grid is None:
            raise InputError("`per: pixel` needs `land: {grid: FILE}`; use `per: row` for a table")
        return self.inputs.grid

    def choose(self, source: Source, own: Node | None, in_scenario: Node | None) -> list[Cells]:
        """`own` is the value outside any scenario, so that every scenario takes the same cells."""
        chosen = self._behind(source, own)
        if in_scenario is not own and self._maps(in_scenario):
            for other in self._behind(source, in_scenario):
                if not any(self._of_one_size(other.grid, cells.grid) for cells in chosen):
                    raise InputError(
                        "a scenario gives this source a map with cells of another size, so `per: "
                        "pixel` could not share its draws; put both maps on one grid, or give each "
                        "its own variable and source"
                    )
        return chosen

    def field(self, source: Source, range_m: float, grid: Grid) -> Field:
        """A field has one size of cell, so it takes the median over the land."""
        sizes = self._sizes_at(grid, *self._lattice)
        if not np.allclose(sizes, sizes[0], rtol=_ALIKE):
            sizes = self._sizes_at(grid, *self._land_pixels())
        size = np.median(sizes, axis=0)
        if np.allclose(size, at_centre := grid.cell_size_m(), rtol=_ALIKE):
            size = np.array(at_centre)  # so that a seed keeps its draws
        if (spread := np.abs(np.percentile(sizes, [5, 95], axis=0) / size - 1).max()) > 0.25:
            warn(
                f"{source.place}: the cells' true size varies by {spread:.0%} over the land, and "
                "`range` is right only for those of the median size; use a map in a local "
                "projection, or run the land in parts"
            )
        if range_m < size.min() / 10:
            warn(
                f"{source.place}: `range` is {range_m:g} m and the cells are {size.min():,.4g} m "
                "wide, so they are as good as independent; give it in metres, not kilometres or "
                "degrees"
            )
        return Field(range_m, float(size[0]), float(size[1]))

    def alike(self, a: Grid, b: Grid) -> bool:
        """Whether the same land pixels share a cell in both."""
        if (a, b) not in self._alike:
            self._alike[a, b] = a.lines_up_with(b) or (self._is_fine(a) and self._is_fine(b))
        return self._alike[a, b]

    def _behind(self, source: Source, value: Node | None) -> list[Cells]:
        maps = self._maps(value)
        if not maps:
            # Where it makes no difference, a class map numbers the cells, as seeds rely on that.
            classes = {node.layer.grid or self.land for node in _layers(value)}
            fine = len(classes) == 1 and self._is_fine(*classes)
            return [Cells(classes.pop() if fine else self.land)]
        in_run = dict(self._in_turn(source, maps))
        first = next(iter(in_run.values()), self.land)
        own = maps[0].layer.grid or self.land
        grids = [own if self.alike(own, first) else first]
        series = next((node for node in maps if node.cadence), None)
        met = [*in_run.values(), *(self._before_the_run(series) if "year" in source.per else ())]
        for grid in met:
            grids += [] if any(self.alike(grid, known) for known in grids) else [grid]
        if len(grids) == 1 or series is None:
            layer = maps[0].layer
            uneven = type(layer).cells_under is not Layer.cells_under and layer.grid == grids[0]
            return [Cells(grids[0], of=layer if uneven else None)]
        met += [grid for when in self._moments(maps) for grid in self._grids_at(series, when)]
        later = [{g for g in met if self.alike(g, grid)} for grid in grids[1:]]
        during = [_OnGrid(series, set().union(*later), True)]
        during += [_OnGrid(series, shown, False) for shown in later]
        return [Cells(grid, shown) for grid, shown in zip(grids, during, strict=True)]

    def _maps(self, value: Node | None) -> list[LayerValue]:
        """Those that give a value its numbers. A table's cell is as fine as the map of its keys."""
        parts = list(quantities(value)) if value else []
        maps = [node for node in parts if isinstance(node, LayerValue)]
        keys = [key for part in parts if isinstance(part, Pick) for key in _layers(part)]
        area = min((self._area(node.layer.grid or self.land) for node in maps), default=0.0)
        return maps + [key for key in keys if self._area(key.layer.grid or self.land) < area * 0.96]

    def _in_turn(self, source: Source, maps: Sequence[LayerValue]) -> Iterator[tuple[int, Grid]]:
        """The grid of each year of the run."""
        of_period: dict[int, Grid] = {}
        for when in self._moments(maps):
            now = {grid: node.name for node in maps for grid in self._grids_at(node, when)}
            for grid in now:
                if not self.alike(grid, next(iter(now))) and len(set(now.values())) > 1:
                    raise InputError(
                        f"`per: pixel` could mean the cells of {listing(now.values())}; put the "
                        "source on one of those maps"
                    )
                period = when.date.year if "year" in source.per else 0
                if not self.alike(grid, of_period.setdefault(period, grid)):
                    fix = "" if period else ", or draw each year anew with `per: [pixel, year]`"
                    raise InputError(
                        f"the maps of `{now[grid]}` have different cells, so `per: pixel` could "
                        f"mean those of either; put them on one grid{fix}"
                    )
        yield from of_period.items()

    def _moments(self, maps: Sequence[LayerValue]) -> list[When]:
        time = self.inputs.model.time
        cadence = min(max(node.cadence for node in maps), Cadence.MONTH)
        return [step.when for step in clock.steps(time, cadence)] if time else [ANY_TIME]

    def _before_the_run(self, series: LayerValue | None) -> Sequence[Grid]:
        """What `previous` and the opening may read."""
        time = self.inputs.model.time
        if series is None or time is None or time.start.year == 1:
            return ()
        eve = time.start.replace(year=time.start.year - 1, month=12, day=1)
        return self._grids_at(series, When(eve))

    def _grids_at(self, node: LayerValue, when: When) -> Sequence[Grid]:
        with suppress(InputError):  # the run will say if it needs this map
            return node.layer.grids_at(when) or [self.land]
        return ()

    def _of_one_size(self, a: Grid, b: Grid) -> bool:
        return self.alike(a, b) or np.allclose(self._size(a), self._size(b), rtol=_ALIKE)

    def _is_fine(self, grid: Grid) -> bool:
        """Whether each land pixel has a cell to itself."""
        return grid == self.land or all(self._size(grid) <= self._size(self.land) * (1 + _ALIKE))

    def _area(self, grid: Grid) -> float:
        return float(np.maximum(self._size(grid), self._size(self.land)).prod())

    def _size(self, grid: Grid) -> Array:
        if grid not in self._sizes:
            self._sizes[grid] = np.median(self._sizes_at(grid, *self._lattice), axis=0)
        return self._sizes[grid]

    def _sizes_at(self, grid: Grid, rows: Array, cols: Array) -> Array:
        """The metres across and down the cells of `grid` under some land, as (place, 2)."""
        with np.errstate(all="ignore"):
            sizes = grid.cell_sizes_m(*self.land.positions_in(grid, rows, cols))
        sizes = sizes[(np.isfinite(sizes) & (sizes > 0)).all(axis=1)]
        return sizes if len(sizes) else np.array([grid.cell_size_m()])

    @cached_property
    def _lattice(self) -> tuple[Array, Array]:
        down, across = (np.indices((9, 9)).reshape(2, -1) + 0.5) / 9
        return down * self.land.height, across * self.land.width

    def _land_pixels(self) -> tuple[Array, Array]:
        """Some that are spread evenly over the land, which may be a corner of its grid."""
        assert self.inputs.land_layer
        found, stride, count = np.zeros((2, 0)), 1, 0
        for window in self.land.windows(512):
            at = np.array(np.nonzero(~np.isnan(self.inputs.land_layer.read(window)[0])))
            own = at[:, -count % stride :: stride] + [[window.row + 0.5], [window.col + 0.5]]
            found, count = np.hstack([found, own]), count + at.shape[1]
            while found.shape[1] > 4000:
                found, stride = found[:, ::2], stride * 2
        return found[0], found[1]


def _layers(value: Node | None) -> list[LayerValue]:
    return [node for node in walk([value] if value else []) if isinstance(node, LayerValue)]
