"""A map's values on the land grid, by the method that the user chose."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from flintpy.arrays import Array
from flintpy.land import crs as systems
from flintpy.land.grid import Grid, Window

from .mosaic import MOST_CELLS, Mosaic
from .placement import columns_round_the_globe, describe_alignment, lattice_offset, rectangle_under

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
    around = columns_round_the_globe(mosaic.grid)
    total, weights = np.zeros(window.shape), np.zeros(window.shape)
    for row in top, top + 1:
        for col in left, left + 1:
            values = mosaic.cells(row, col % around if around else col)
            weight = (1 - np.abs(rows - row)) * (1 - np.abs(cols - col)) * ~np.isnan(values)
            total += weight * np.nan_to_num(values)
            weights += weight
    covered = ~np.isnan(mosaic.nearest(window))
    return total / np.where(covered, weights, np.nan)


def _aggregate(mosaic: Mosaic, window: Window, method: Resampling) -> Array:
    """A summary of the cells that each pixel covers, from GDAL's warper."""
    source = rectangle_under(window, mosaic.grid)
    if source is None:
        return np.full(window.shape, np.nan)
    if source.height * source.width > MOST_CELLS and window.shape != (1, 1):
        axis = int(window.width > window.height)
        parts = [_aggregate(mosaic, half, method) for half in _halves(window, axis)]
        return np.concatenate(parts, axis=axis)
    block = mosaic.block(source.row, source.col, *source.shape)
    if around := columns_round_the_globe(mosaic.grid):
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


def _warp(block: Array, source: Window, window: Window, method: Resampling) -> Array:
    import rasterio
    from affine import Affine
    from rasterio.vrt import WarpedVRT

    a, b, c, d, e, f = source.transform
    crs = source.grid.crs
    turn = systems.full_turn(crs)
    if systems.same_crs(crs, window.grid.crs):
        crs = window.grid.crs
        c += turn * round((window.transform[2] - c) / turn) if turn else 0
    elif turn:
        # This tells GDAL to take longitudes on the block's side of 180 degrees.
        plain = rasterio.CRS.from_wkt(crs).to_wkt(version="WKT1_GDAL")
        crs = f'{plain[:-1]},EXTENSION["CENTER_LONG","{c + a * source.width / 2}"]]'
    with rasterio.MemoryFile() as file:
        with file.open(
            driver="GTiff",
            height=source.height,
            width=source.width,
            count=1,
            dtype="float64",
            nodata=np.nan,
            crs=crs,
            transform=Affine(a, b, c, d, e, f),
        ) as dataset:
            dataset.write(block, 1)
        with (
            file.open() as dataset,
            WarpedVRT(
                dataset,
                src_crs=crs,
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
