"""Write the synthetic maps of examples/land_use: land use at three dates, and two provinces."""

from pathlib import Path

import numpy as np
import numpy.typing as npt
import rasterio
from affine import Affine
from scipy.ndimage import gaussian_filter

FOLDER = Path(__file__).resolve().parents[1] / "examples" / "land_use"
SIZE = 120
FOREST, CROPLAND, GRASSLAND, SETTLEMENT = 1, 2, 3, 4


def patches(rng: np.random.Generator) -> npt.NDArray[np.float64]:
    """A smooth field of ranks from 0 to 1, so that `patches < p` covers a share p of the map."""
    field = gaussian_filter(rng.normal(size=(SIZE, SIZE)), 4)
    return np.asarray(field.ravel().argsort().argsort().reshape(SIZE, SIZE) / SIZE**2)


def write(path: Path, values: npt.NDArray[np.int_]) -> None:
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=SIZE,
        height=SIZE,
        count=1,
        dtype="uint8",
        crs="EPSG:32736",
        transform=Affine(100, 0, 500_000, 0, -100, 9_000_000),
        compress="deflate",
    ) as file:
        file.write(values.astype(np.uint8), 1)


def main() -> None:
    rng = np.random.default_rng(2000)
    remoteness, dryness = patches(rng), patches(rng)
    use = np.full((SIZE, SIZE), FOREST)
    for year, frontier in (2000, 0.3), (2010, 0.42), (2020, 0.5):
        use[(use == CROPLAND) & (patches(rng) < 0.15)] = GRASSLAND
        cleared = (use == FOREST) & (remoteness < frontier)
        use[cleared] = np.where(dryness < 0.7, CROPLAND, GRASSLAND)[cleared]
        use[(use == GRASSLAND) & ~cleared & (patches(rng) < 0.25)] = FOREST
        use[remoteness < frontier / 12] = SETTLEMENT
        write(FOLDER / f"use_{year}.tif", use)
    rows, columns = np.indices((SIZE, SIZE))
    write(FOLDER / "province.tif", np.where(columns + rows / 3 < 75, 1, 2))


if __name__ == "__main__":
    main()
