"""Write tiles as a Cloud Optimized GeoTIFF."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from affine import Affine
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError

from flintpy.geo.grid import Grid, Window
from flintpy.orchestrator.maps.figures import BANDS, Bands, Figure, Request

_CACHE_BYTES = 32 * 2**20
_DRAWN_AT_ONCE = 2048
"""Cells a side up to which a viewer needs no overviews, which would treble the time."""


def small_cache() -> Any:
    """GDAL otherwise keeps written blocks until they fill 5% of the machine's memory."""
    return rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES)


def write_cog(
    path: Path,
    grid: Grid,
    tiles: Iterable[tuple[Window, Bands]],
    figure: Figure,
    request: Request,
) -> None:
    """GDAL lays out such a file only as a copy, so the tiles first go to a plain GeoTIFF."""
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
                for at, bands in tiles:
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
