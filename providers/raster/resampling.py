"""A map's values on the land grid, by the method that the user chose."""

from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import listing
from flintpy.provider import Grid, Window

from ..placement import columns_round_the_globe, describe_alignment, lattice_offset
from .aggregation import aggregate
from .keys import Resampling
from .mosaic import Mosaic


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

    def why_missing(self, pixel: Window) -> str:
        """Empty if the pixel has data."""
        if not np.isnan(self.read(pixel)).all():
            return ""
        names = listing((tile.decoding.name for each in self.mosaics for tile in each.tiles), 3)
        reasons = (mosaic.why_missing(pixel) for mosaic in self.mosaics)
        return next(filter(None, reasons), f"it lies outside {names}")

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
    return aggregate(mosaic, window, method)


def _bilinear(mosaic: Mosaic, window: Window) -> Array:
    """Between the four nearest centres that have data, where the pixel's own cell has some.

    GDAL's version widens its kernel by a ratio that it estimates anew for each window.
    """
    found = window.grid.positions_in(mosaic.grid, *window.centres())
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
