"""Write the synthetic maps and climate of examples/fire_and_soil.

python tools/make_fire_and_soil.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from rasterio.transform import from_origin

WEST, NORTH, CELL, SIDE = 20.0, 40.0, 0.005, 24
"""In degrees, and cells along a side."""


def write_map(path: Path, values: np.ndarray) -> None:
    place = {"crs": "EPSG:4326", "transform": from_origin(WEST, NORTH, CELL, CELL)}
    shape = {"width": SIDE, "height": SIDE, "count": 1, "dtype": "uint16"}
    with rasterio.open(path, "w", driver="GTiff", compress="deflate", **place, **shape) as file:
        file.write(values.astype(np.uint16), 1)


def write_maps(folder: Path) -> None:
    row, col = np.indices((SIDE, SIDE))
    write_map(folder / "forest_type.tif", np.where(col < 8 + row / 3, 1, 2))
    write_map(folder / "stand_age.tif", np.where(row < 14, 45, 15))
    write_map(folder / "clay.tif", np.where(row + col < 26, 18, 32))
    first, second = np.hypot(row - 7, col - 9) < 5, np.hypot(row - 17, col - 15) < 4
    write_map(folder / "fire_year.tif", np.select([first, second], [2007, 2012], 0))


def write_climate(path: Path) -> None:
    """Four cells with wet winters and dry summers, cooler and wetter to the north-west."""
    rng = np.random.default_rng(0)
    months = pd.date_range("1996-01-01", "2020-12-01", freq="MS")
    summer = -np.cos((months.month.to_numpy() - 1) * np.pi / 6)[:, None, None]
    lowland = np.array([[0, 1], [1, 2]])
    temperature = 11 + lowland + 9 * summer + rng.normal(0, 1, summer.shape)
    fields = {
        "temperature": (temperature, "degC"),
        "rain": ((75 - 8 * lowland - 40 * summer) * rng.gamma(8, 1 / 8, summer.shape), "mm"),
        "evaporation": (np.maximum(6.5 * temperature, 5), "mm"),
    }
    centres = np.array([0.25, 0.75]) * SIDE * CELL
    xr.Dataset(
        {
            name: (("time", "lat", "lon"), values.round(1).astype(np.float32), {"units": unit})
            for name, (values, unit) in fields.items()
        },
        {
            "time": months,
            "lat": ("lat", NORTH - centres, {"units": "degrees_north"}),
            "lon": ("lon", WEST + centres, {"units": "degrees_east"}),
        },
        {"title": "Synthetic monthly climate"},
    ).to_netcdf(path, format="NETCDF3_CLASSIC")


if __name__ == "__main__":
    example = Path(__file__).resolve().parents[1] / "examples" / "fire_and_soil"
    target = Path(sys.argv[1]) if len(sys.argv) > 1 else example
    write_maps(target)
    write_climate(target / "climate.nc")
