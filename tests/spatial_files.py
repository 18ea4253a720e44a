"""Small synthetic rasters, and reading a layer as the engine does."""

import datetime as dt
import pickle

import numpy as np
import rasterio
from affine import Affine
from pyproj import CRS

from flintpy.dates import When
from flintpy.geo.grid import Grid

UTM = "EPSG:32620"
CELLS = (100, 0, 500_000, 0, -100, 1_700_000)


def make_grid(width, height, transform=CELLS, crs=UTM):
    return Grid(CRS(crs).to_wkt(), tuple(map(float, transform)), width, height)


def write_raster(path, values, transform=CELLS, crs=UTM, dtype=None, **profile):
    values = np.asarray(values, dtype=dtype)
    bands = values.reshape(-1, *values.shape[-2:])
    count, height, width = bands.shape
    profile = {"driver": "GTiff", "crs": crs, "transform": Affine(*transform)} | profile
    with rasterio.open(
        path, "w", count=count, height=height, width=width, dtype=bands.dtype, **profile
    ) as dataset:
        dataset.write(bands)
    return path


def assemble(grid, read, size):
    """(key, row, column) from a function that gives each window's keys."""
    whole = None
    for window in grid.windows(size):
        keys = [np.broadcast_to(key, window.shape) for key in read(window)]
        if whole is None:
            whole = np.empty((len(keys), grid.height, grid.width))
        whole[:, window.row :, window.col :][:, : window.height, : window.width] = keys
    return whole


def read_keys(layer, grid, size=512):
    return assemble(grid, pickle.loads(pickle.dumps(layer)).read, size)


def read_values(layer, grid, year=2000, month=1, day=1, size=512, **when):
    keys = read_keys(layer, grid, size)
    when = When(dt.date(year, month, day), **when)
    return layer.values([key.ravel() for key in keys], when).reshape(keys.shape[1:])
