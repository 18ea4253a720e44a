"""Peak memory of a run that writes a map, for 100 million pixels against 10 million.

python benchmarks/maps.py [SMALL_MILLIONS LARGE_MILLIONS]
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from measure import FLINTPY, Measured, measure, verdict

MODEL = """\
time: {start: 2001, end: 2010}
land: {grid: cover.tif}
variables:
  cover: {raster: cover.tif}
  most: 150
pools: [atmosphere, above_ground, below_ground]
modules:
  - module: chapman_richards
    forest: cover > 30
    age: 20
    max: most * cover / 100
    k: 0.04
    m: 0.4
    root_to_shoot: 0.3
    carbon_frac_ag: 0.5
    carbon_frac_bg: 0.5
uncertainty:
  iterations: 200
  sources:
    most: {variable: most, distribution: normal, sd: 15}
maps:
  growth: {net: [above_ground, below_ground]}
"""


def write_cover(path: Path, side: int) -> None:
    """Synthetic tree cover, in patches of 4 pixels a side."""
    rng = np.random.default_rng(1)
    place = {"crs": "EPSG:6933", "transform": Affine(30, 0, 0, 0, -30, 1_000_000)}
    layout = {"width": side, "height": side, "count": 1, "tiled": True, "compress": "deflate"}
    with rasterio.open(path, "w", dtype="uint8", **place, **layout) as raster:
        for _, window in raster.block_windows(1):
            patches = rng.integers(0, 101, (64, 64), np.uint8).repeat(4, 0).repeat(4, 1)
            raster.write(patches[: window.height, : window.width], 1, window=window)


def run(millions: float) -> Measured:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_cover(folder / "cover.tif", math.isqrt(int(millions * 1e6)))
        (folder / "model.yaml").write_text(MODEL, encoding="utf-8")
        # One process at both sizes, since only the larger would start workers by itself.
        flags = ("--out", folder / "out", "--workers", 1)
        measured = measure(*FLINTPY, "run", folder / "model.yaml", *flags)
        size = (folder / "out/maps/growth.tif").stat().st_size / 1e6
    print(
        f"{millions:g} million pixels: {measured.seconds:.1f} s, {measured.megabytes:.0f} MB of "
        f"memory, a map of {size:.0f} MB"
    )
    return measured


if __name__ == "__main__":
    small, large = map(run, map(float, sys.argv[1:]) if sys.argv[1:] else (10, 100))
    sys.exit(not verdict("memory, large over small", large.megabytes / small.megabytes, 1.5))
