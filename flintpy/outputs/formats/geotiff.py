"""Write tiles as a Cloud Optimized GeoTIFF."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from affine import Affine
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

from flintpy.orchestrator.maps.figures import BANDS
from flintpy.orchestrator.maps.tiles import Tiles
from flintpy.parallel.workers import Progress

_MOST_THREADS = 8
_CACHE_BYTES = 32 * 2**20
_DRAWN_AT_ONCE = 2048
"""Cells a side up to which a viewer needs no overviews, which would treble the time."""


def write_maps(tiles: Tiles, folder: Path, count: int | None, progress: Progress | None) -> None:
    """Several at once, since GDAL compresses without holding Python's lock."""
    total = len(tiles.request.figures)
    (folder / "maps").mkdir(exist_ok=True)
    threads = ThreadPoolExecutor(min(count or os.cpu_count() or 1, _MOST_THREADS))
    with small_cache():  # the setting is the whole process's, so no thread may end it
        try:
            written = threads.map(partial(_write_cog, tiles, folder), range(total))
            for done, _ in enumerate(chain([None], written)):
                if progress:
                    progress("Writing the maps", done, total)
        finally:
            tiles.abandoned = True
            threads.shutdown(cancel_futures=True)


def small_cache() -> Any:
    """GDAL otherwise keeps written blocks until they fill 5% of the machine's memory."""
    return rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES)


def _write_cog(tiles: Tiles, folder: Path, number: int) -> None:
    """GDAL lays out such a file only as a copy, so the tiles first go to a plain GeoTIFF."""
    grid, request = tiles.grid, tiles.request
    path = folder / (figure := request.figures[number]).file
    plain = path.with_suffix(".plain")
    tags = {
        "name": figure.name,
        "scenario": figure.scenario,
        "year": figure.year,
        "unit": figure.unit,
        "iterations": request.plan.count if request.plan.active else None,
        "level": f"{request.level:g}" if request.plan.active else None,
    }
    try:
        with small_cache():
            with rasterio.open(
                plain,
                "w",
                driver="GTiff",
                width=grid.width,
                height=grid.height,
                count=len(BANDS),
                dtype="float32",
                crs=grid.crs,
                transform=Affine(*grid.transform),
                nodata=np.nan,
                tiled=True,
                interleave="band",
                photometric="minisblack",
                compress="zstd",
                zstd_level=1,
                sparse_ok=True,
                bigtiff="if_safer",
            ) as raster:
                raster.descriptions, raster.units = BANDS, [figure.unit] * len(BANDS)
                raster.update_tags(**{name: value for name, value in tags.items() if value})
                for at, bands in tiles.painted(number):
                    window = rasterio.windows.Window(at.col, at.row, at.width, at.height)
                    raster.write(bands, window=window)
            rasterio.shutil.copy(
                plain,
                path,
                driver="COG",
                compress="deflate",
                level=1,
                blocksize=256,
                sparse_ok=True,
                overviews="auto" if max(grid.width, grid.height) > _DRAWN_AT_ONCE else "none",
                overview_resampling="average",
                bigtiff="if_safer",
            )
    except (CPLE_BaseError, RasterioError) as error:
        raise OSError(str(error)) from error
    plain.unlink()
