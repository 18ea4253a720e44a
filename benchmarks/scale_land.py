"""Synthetic land of any size for the scale benchmarks, and what the three scripts share.

python benchmarks/scale_land.py few|distinct PIXELS FOLDER
"""

import math
import re
import sys
from pathlib import Path
from typing import Literal

import numpy as np
import rasterio
from affine import Affine
from measure import FLINTPY, Measured, measure, verdict
from rasterio.windows import Window

Kind = Literal["few", "distinct"]

DOMAINS = 10
YEARS = 20
ITERATIONS = {"few": 1000, "distinct": 100}
_BLOCK = 512

_MODEL = """\
name: Synthetic forest
time: {{start: 2001, end: {end}, step: year}}
land: {{grid: district.tif}}
variables:
  district: {{raster: district.tif}}
  zone: {{raster: zone.tif}}
  cover: {{raster: cover.tif}}
  types:
    key: id
    table:
      - {{id: 1, max: 132, k: 0.035, m: 0.4, roots: 0.42, above: 0.5}}
      - {{id: 2, max: 52, k: 0.037, m: 0.5, roots: 0.23, above: 0.49}}
domains: district
pools: [atmosphere, above_ground, below_ground]
modules:
  - module: chapman_richards
    forest: true
    age: 60
    max: types.max[zone] * cover / 100
    k: types.k[zone]
    m: types.m[zone]
    root_to_shoot: types.roots[zone]
    carbon_frac_ag: types.above[zone]
    carbon_frac_bg: 0.48
uncertainty:
  iterations: {iterations}
  sources:
    biomass: {{variable: types.max, per: row, distribution: normal, sd: 0.1 * value}}
    growth:
      {{variable: types.k, per: row, distribution: triangular, min: 0.02, peak: 0.037, max: 0.045}}
"""


def make_land(kind: Kind, pixels: float, folder: Path) -> Path:
    """A square of at least this many 30 m pixels, and its model file, whose path is returned.

    `few` has 2 zones and 100 levels of cover, so 200 units, scattered at random. In `distinct`
    no two pixels have the same cover. The domains are bands from north to south.
    """
    side = math.ceil(math.sqrt(pixels))
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)
    for name in "district", "zone", "cover":
        dtype = "float64" if (kind, name) == ("distinct", "cover") else "uint8"
        with rasterio.open(
            folder / f"{name}.tif",
            "w",
            driver="GTiff",
            width=side,
            height=side,
            count=1,
            dtype=dtype,
            crs="EPSG:6933",
            transform=Affine(30, 0, 0, 0, -30, 15 * side),
            tiled=True,
            blockxsize=_BLOCK,
            blockysize=_BLOCK,
            compress="deflate",
            zlevel=1,
            bigtiff="if_safer",
        ) as raster:
            for top in range(0, side, _BLOCK):
                shape = (min(_BLOCK, side - top), side)
                values: np.ndarray
                if name == "district":
                    values = np.broadcast_to(1 + np.arange(side) * DOMAINS // side, shape)
                elif dtype == "float64":
                    values = rng.uniform(30, 100, shape)
                else:
                    values = rng.integers(1, 3 if name == "zone" else 101, shape, np.uint8)
                raster.write(values.astype(dtype), 1, window=Window(0, top, side, shape[0]))
    model = folder / "model.yaml"
    model.write_text(_MODEL.format(end=2000 + YEARS, iterations=ITERATIONS[kind]))
    return model


def run(name: str, model: Path, out: Path, *flags: object) -> Measured:
    found = measure(*FLINTPY, "run", model, "--out", out, *flags)
    print(f"{name}: {found.seconds:,.1f} s, {found.megabytes:,.0f} MB")
    return found


def judge_prediction(name: str, model: Path, actual: Measured, *flags: object) -> list[bool]:
    """Whether `flintpy check` comes within a factor of 2 of a run's time and memory."""
    check = measure(*FLINTPY, "check", model, *flags)
    scales = {"s": 1, "min": 60, "h": 3600, "days": 86_400, "MB": 1, "GB": 1000}
    met = []
    for what, measured in ("time", actual.seconds), ("memory", actual.megabytes):
        found = re.search(rf"{what}: about ([\d,.]+) (\w+)", check.output)
        assert found, check.output
        ratio = float(found[1].replace(",", "")) * scales[found[2]] / measured
        label = f"{name}, check's {what} ({found[1]} {found[2]}) is off by a factor of"
        met.append(verdict(label, max(ratio, 1 / ratio), 2))
    print(f"{name}, check itself: {check.seconds:,.1f} s")
    return met


if __name__ == "__main__":
    print(
        make_land(
            "few" if sys.argv[1] == "few" else "distinct", float(sys.argv[2]), Path(sys.argv[3])
        )
    )
