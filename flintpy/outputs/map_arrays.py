"""A folder's maps as xarray objects, read as they are needed."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flintpy.errors import InputError
from flintpy.files.digests import stamp

if TYPE_CHECKING:
    import xarray as xr

_CHUNK = 2048


class Scratch:
    """A temporary folder that lasts as long as some array in this process reads from it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="flintpy-maps-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


@dataclass(frozen=True, eq=False)
class _File:
    """An array (statistic, row, column), as Dask asks of one."""

    path: Path
    stamp: str
    shape: tuple[int, int, int]
    owner: Scratch | None
    dtype, ndim = np.dtype(np.float32), 3

    def __getitem__(self, key: tuple[Any, ...]) -> Any:
        import rasterio

        if stamp(self.path) != self.stamp:
            raise InputError(f"{self.path} has changed since it was opened; load the folder again")
        bands, rows, cols = (np.arange(n)[part] for n, part in zip(self.shape, key, strict=True))
        if not (bands.size and rows.size and cols.size):
            return np.empty(bands.shape + rows.shape + cols.shape, self.dtype)
        window = tuple((int(each.min()), int(each.max()) + 1) for each in (rows, cols))
        with rasterio.open(self.path) as file:
            cells = file.read((bands + 1).tolist(), window=window)
        return cells.take(rows - rows.min(), axis=-2).take(cols - cols.min(), axis=-1)


def map_arrays(
    folder: Path, figures: Sequence[Mapping[str, Any]], owner: Scratch | None = None
) -> dict[str, xr.DataArray]:
    """By name, from the manifest's `maps`. Axes are as rioxarray and odc-geo expect them."""
    by_name: dict[str, list[Mapping[str, Any]]] = {}
    for figure in figures:
        by_name.setdefault(figure["name"], []).append(figure)
    return {name: _array(folder, own, owner) for name, own in by_name.items()}


def _array(folder: Path, figures: list[Mapping[str, Any]], owner: Scratch | None) -> xr.DataArray:
    import dask.array as da
    import rasterio
    import xarray as xr
    from pyproj import CRS
    from rasterio.errors import RasterioError

    try:
        with rasterio.open(path := folder / figures[0]["file"], driver="GTiff") as file:
            shape, transform, crs = (file.count, *file.shape), file.transform, file.crs.to_wkt()
            statistics, iterations = list(file.descriptions), int(file.tags().get("iterations", 0))
    except RasterioError:
        raise InputError(f"{path} is missing or damaged; copy the folder again") from None
    paths = [(folder / figure["file"]).resolve() for figure in figures]
    files = [_File(path, stamp(path), shape, owner) for path in paths]
    meta = np.empty((0, 0, 0), np.float32)
    cells = da.stack(
        [da.from_array(f, (1, _CHUNK, _CHUNK), name=False, fancy=False, meta=meta) for f in files]
    )
    axes = {key: list(dict.fromkeys(each[key] for each in figures)) for key in ("scenario", "year")}
    axes = {key: own for key, own in axes.items() if own[0] if len(own) > 1 or key == "year"}
    mapping = CRS(crs).to_cf() | {"GeoTransform": " ".join(map(repr, transform.to_gdal()))}
    places: dict[str, Any] = {"spatial_ref": ((), 0, mapping | {"spatial_ref": crs})}
    if not (transform.b or transform.d):
        places["x"] = transform.c + transform.a * (np.arange(shape[2]) + 0.5)
        places["y"] = transform.f + transform.e * (np.arange(shape[1]) + 0.5)
    array = xr.DataArray(
        cells.reshape(*map(len, axes.values()), *shape),
        dims=[*axes, "statistic", "y", "x"],
        coords=axes | {"statistic": statistics} | places,
        name=figures[0]["name"],
        attrs={"units": figures[0]["unit"], "iterations": iterations},
    )
    array.encoding["grid_mapping"] = "spatial_ref"
    return array
