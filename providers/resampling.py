"""A map's values on the land grid, by the method that the user chose."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from flintpy.arrays import Array
from flintpy.land import crs as systems
from flintpy.land.grid import Grid, Window

from .mosaic import MOST_CELLS, Mosaic
from .placement import describe_alignment, lattice_offset

Resampling = Literal["nearest", "bilinear", "average", "mode", "min", "max"]


@dataclass(frozen=True, eq=False)
class Map:
    """The tiles of one date. Where mosaics overlap, the first that has data counts."""

    mosaics: list[Mosaic]
    resampling: Resampling

    @property
    def grid(self) -> Grid:
        return self.mosaics[0].grid

    def read(self, window: Window) -> Array:
        values = _resample(self.mosaics[0], window, self.resampling)
        for mosaic in self.mosaics[1:]:
            missing = np.isnan(values)
            if missing.any():
                values[missing] = _resample(mosaic, window, self.resampling)[missing]
        return values

    def describe(self, land: Grid | None) -> str:
        return "; and ".join(
            (f"{len(mosaic.tiles)} tiles, " if len(mosaic.tiles) > 1 else "")
            + describe_alignment(mosaic.grid, land, self.resampling)
            for mosaic in self.mosaics
        )


def _resample(mosaic: Mosaic, window: Window, method: Resampling) -> Array:
    if method == "nearest" or lattice_offset(window.grid, mosaic.grid):
        return mosaic.nearest(window)
    if method == "bilinear":
        return _bilinear(mosaic, window)
    return _aggregate(mosaic, window, method)


def _columns_round_the_globe(grid: Grid) -> int | None:
    turn = systems.full_turn(grid.crs)
    closed = turn and math.isclose(grid.width * abs(grid.transform[0]), turn, rel_tol=1e-9)
    return grid.width if closed else None


def _bilinear(mosaic: Mosaic, window: Window) -> Array:
    """Between the four nearest centres that have data, where the pixel's own cell has some.

    GDAL's version widens its kernel by a ratio that it estimates anew for each window.
    """
    land = window.grid
    found = mosaic.grid.locate(land.crs, *land.coordinates(*window.centres()))
    rows, cols = (
        np.nan_to_num(x - 0.5, nan=-2).clip(-2, 2**31) for x in np.broadcast_arrays(*found)
    )
    top, left = np.floor(rows).astype(np.intp), np.floor(cols).astype(np.intp)
    around = _columns_round_the_globe(mosaic.grid)
    total, weights = np.zeros(window.shape), np.zeros(window.shape)
    for row in top, top + 1:
        for col in left, left + 1:
            values = mosaic.cells(row, col % around if around else col)
            weight = (1 - np.abs(rows - row)) * (1 - np.abs(cols - col)) * ~np.isnan(values)
            total += weight * np.nan_to_num(values)
            weights += weight
    covered = ~np.isnan(mosaic.nearest(window))
    return np.divide(total, weights, out=np.full(window.shape, np.nan), where=covered)


def _aggregate(mosaic: Mosaic, window: Window, method: Resampling) -> Array:
    """A summary of the cells that each pixel covers, from GDAL's warper."""
    source = _cells_under(window, mosaic.grid)
    if source is None:
        return np.full(window.shape, np.nan)
    if source.height * source.width > MOST_CELLS and window.shape != (1, 1):
        axis = int(window.width > window.height)
        parts = [_aggregate(mosaic, half, method) for half in _halves(window, axis)]
        return np.concatenate(parts, axis=axis)
    block = mosaic.block(source.row, source.col, *source.shape)
    if around := _columns_round_the_globe(mosaic.grid):
        for shift in -around, around:
            block = np.fmax(block, mosaic.block(source.row, source.col + shift, *source.shape))
    return _warp(block, source, window, method)


def _halves(window: Window, axis: int) -> tuple[Window, Window]:
    half = window.shape[axis] // 2
    if axis == 0:
        rest = replace(window, row=window.row + half, height=window.height - half)
        return replace(window, height=half), rest
    rest = replace(window, col=window.col + half, width=window.width - half)
    return replace(window, width=half), rest


def _cells_under(window: Window, grid: Grid) -> Window | None:
    """The rectangle of `grid` that holds the window, with a margin. It may pass the grid's edge."""
    land = window.grid
    down = np.linspace(window.row, window.row + window.height, 33)[:, None]
    across = np.linspace(window.col, window.col + window.width, 33)[None, :]
    rows, cols = np.broadcast_arrays(*grid.locate(land.crs, *land.coordinates(down, across)))
    placed = np.isfinite(rows + cols)
    if not placed.any():
        return None
    rows, cols = rows[placed], cols[placed]
    around = _columns_round_the_globe(grid)
    if around:
        cols = np.unwrap(cols, period=around)
    margin = 2 + math.ceil(max(np.ptp(rows), np.ptp(cols)) / 100)
    top, bottom = math.floor(rows.min()) - margin, math.ceil(rows.max()) + margin
    left, right = math.floor(cols.min()) - margin, math.ceil(cols.max()) + margin
    if top >= grid.height or bottom <= 0 or (not around and (left >= grid.width or right <= 0)):
        return None
    return Window(grid, top, left, bottom - top, right - left)


def _warp(block: Array, source: Window, window: Window, method: Resampling) -> Array:
    import rasterio
    from affine import Affine
    from rasterio.vrt import WarpedVRT

    a, b, c, d, e, f = source.transform
    same_crs = systems.same_crs(source.grid.crs, window.grid.crs)
    turn = systems.full_turn(source.grid.crs)
    if turn and systems.full_turn(window.grid.crs):
        c += turn * round((window.transform[2] - c) / turn)
    with rasterio.MemoryFile() as file:
        with file.open(
            driver="GTiff",
            height=source.height,
            width=source.width,
            count=1,
            dtype="float64",
            nodata=np.nan,
            crs=window.grid.crs if same_crs else source.grid.crs,
            transform=Affine(a, b, c, d, e, f),
        ) as dataset:
            dataset.write(block, 1)
        with (
            file.open() as dataset,
            WarpedVRT(
                dataset,
                src_crs=window.grid.crs if same_crs else source.grid.crs,
                crs=window.grid.crs,
                transform=Affine(*window.transform),
                height=window.height,
                width=window.width,
                resampling=rasterio.enums.Resampling[method],
                tolerance=1e-9,  # the default makes a pixel's value depend on its window
            ) as warped,
        ):
            values: Array = warped.read(1)
    return values
