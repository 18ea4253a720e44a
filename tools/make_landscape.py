"""Make the synthetic maps of examples/landscape."""

import json
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from pyproj import Transformer
from scipy.ndimage import gaussian_filter

FOLDER = Path(__file__).resolve().parents[1] / "examples" / "landscape"
HEIGHT, WIDTH, CELL = 160, 220, 50.0
WEST, NORTH, CRS = 400_000.0, 1_400_000.0, "EPSG:32626"  # open sea, so that it is nobody's land


def write(name: str, values: np.ndarray, dtype: str, nodata: int) -> None:
    grid = {"crs": CRS, "transform": Affine(CELL, 0, WEST, 0, -CELL, NORTH), "count": 1}
    profile = {"driver": "GTiff", "height": HEIGHT, "width": WIDTH, "compress": "deflate"}
    with rasterio.open(FOLDER / name, "w", dtype=dtype, nodata=nodata, **grid, **profile) as file:
        file.write(values.astype(dtype), 1)


def district(name: str, corners: list[tuple[int, int]]) -> dict[str, object]:
    to_degrees = Transformer.from_crs(CRS, "EPSG:4326", always_xy=True)
    points = [to_degrees.transform(WEST + col * CELL, NORTH - row * CELL) for row, col in corners]
    ring = [[round(x, 5), round(y, 5)] for x, y in [*points, points[0]]]
    shape = {"type": "Polygon", "coordinates": [ring]}
    return {"type": "Feature", "properties": {"name": name}, "geometry": shape}


def main() -> None:
    rng = np.random.default_rng(0)

    def noise(cells: float) -> np.ndarray:
        smooth = gaussian_filter(rng.normal(size=(HEIGHT, WIDTH)), cells)
        return smooth / smooth.std()

    y, x = np.meshgrid(np.linspace(-1, 1, HEIGHT), np.linspace(-1, 1, WIDTH), indexing="ij")
    height = 0.7 - x**2 - y**2 + 0.09 * noise(9)
    land = height > 0
    kind = np.where(height > 0.6, 3, np.where(x + 0.2 * noise(10) < -0.25, 2, 1))
    cover = np.clip(5 * np.round((48 + 60 * height + 14 * noise(3)) / 5), 0, 100)
    year = np.clip(np.round(2017 + 4 * noise(7)), 2010, 2024)
    loss = np.where((noise(2.5) - 2.2 * height > 0.2) & (cover >= 30), year, 0)
    write("forest_type.tif", np.where(land, kind, 255), "uint8", 255)
    write("cover.tif", np.where(land, cover, 255), "uint8", 255)
    write("loss_year.tif", np.where(land, loss, 65535), "uint16", 65535)
    features = [
        district("West", [(0, 0), (160, 0), (160, 80), (75, 110), (0, 95)]),
        district("North", [(0, 95), (75, 110), (70, 220), (0, 220)]),
        district("South", [(75, 110), (160, 80), (160, 220), (70, 220)]),
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    (FOLDER / "districts.geojson").write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
