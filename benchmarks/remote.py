"""The share of a large COG at a URL that a small study area reads."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from measure import FLINTPY, verdict

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from spatial_files import CELLS, UTM, write_raster
from web_server import serving

SIDE = 20_000


def write_cog(path: Path) -> None:
    """Synthetic classes, in patches of 10 x 10 cells."""
    patches = np.random.default_rng(1).integers(1, 9, (SIDE // 10, SIDE // 10), np.uint8)
    cells = patches.repeat(10, axis=0).repeat(10, axis=1)
    place = {"crs": UTM, "transform": rasterio.Affine(*CELLS)}
    with rasterio.open("", "w", "MEM", SIDE, SIDE, 1, dtype="uint8", **place) as memory:
        memory.write(cells, 1)
        rasterio.shutil.copy(
            memory, path, driver="COG", compress="deflate", level=1, resampling="nearest"
        )


def main() -> bool:
    with (
        tempfile.TemporaryDirectory() as name,
        pytest.MonkeyPatch.context() as environment,
        serving(folder := Path(name), environment) as server,
    ):
        write_cog(cog := folder / "cover.tif")
        corner = (100, 0, 500_000 + 1_020_000, 0, -100, 1_700_000 - 1_020_000)  # on four tiles
        write_raster(folder / "land.tif", np.ones((100, 100)), corner)
        for out, source in ("local", cog), ("remote", f"{server.url}/cover.tif"):
            (model := folder / f"{out}.yaml").write_text(
                "time: {start: 2001, end: 2001}\nland: {grid: land.tif}\npools: {c: cover}\n"
                f"variables:\n  cover: {{raster: '{source}'}}\n"
            )
            words = [*FLINTPY, "run", str(model), "--out", str(folder / out)]
            subprocess.run(words, check=True, capture_output=True)
        size, tables = cog.stat().st_size, {p.read_bytes() for p in folder.glob("*/stock.csv")}
        print(f"{server.sent:,} of {size:,} bytes, in {len(server.requests)} requests")
        return verdict("percent read", 100 * server.sent / size, 2) and len(tables) == 1


if __name__ == "__main__":
    sys.exit(not main())
