"""Write the synthetic maps, curves and matrices of examples/cbm. No figure is Canada's.

python tools/make_cbm.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from flintpy.modules.cbm.pools import ECOSYSTEM, SIDES
from rasterio.transform import from_origin

SIDE = 24
CURVES = {1: {"spruce": (320, 0.025)}, 2: {"spruce": (150, 0.025), "aspen": (160, 0.045)}}
"""Each component's greatest volume, and its rate."""
ROOTS = {
    "CoarseRoots": {"AboveGroundFastSoil": 0.5, "BelowGroundFastSoil": 0.5},
    "FineRoots": {"AboveGroundVeryFastSoil": 0.5, "BelowGroundVeryFastSoil": 0.5},
}
MOVES = {
    "fire": {
        "Merch": {"{}StemSnag": 1},
        "Foliage": {"CO2": 0.88, "CO": 0.1, "CH4": 0.02},
        "Other": {"{}BranchSnag": 0.8, "CO2": 0.18, "CO": 0.02},
        "AboveGroundVeryFastSoil": {"CO2": 0.7, "CO": 0.08, "CH4": 0.02},
        "AboveGroundFastSoil": {"CO2": 0.45, "CO": 0.05},
        "MediumSoil": {"CO2": 0.2},
        **ROOTS,
    },
    "harvest": {
        "Merch": {"Products": 0.9, "MediumSoil": 0.1},
        "Foliage": {"AboveGroundVeryFastSoil": 1},
        "Other": {"AboveGroundFastSoil": 1},
        "StemSnag": {"MediumSoil": 1},
        "BranchSnag": {"AboveGroundFastSoil": 1},
        **ROOTS,
    },
}


def write_map(path: Path, values: np.ndarray) -> None:
    place = {"crs": "EPSG:32617", "transform": from_origin(500_000, 5_400_000, 100, 100)}
    shape = {"width": SIDE, "height": SIDE, "count": 1, "dtype": "uint16"}
    with rasterio.open(path, "w", driver="GTiff", compress="deflate", **place, **shape) as file:
        file.write(values.astype(np.uint16), 1)


def matrix_rows(name: str) -> list[tuple[str, str, str, float]]:
    rows = []
    for pool in ECOSYSTEM:
        side = next((side for side in SIDES if pool.startswith(side)), "")
        moves = MOVES[name].get(pool.removeprefix(side), {})
        rows += [(name, pool, sink.format(side), share) for sink, share in moves.items()]
        if stays := round(1 - sum(moves.values()), 9):
            rows.append((name, pool, pool, stays))
    return rows


def main(folder: Path) -> None:
    row, col = np.indices((SIDE, SIDE))
    age = np.select([row < 8, row < 16], [110, 70], 25)
    write_map(folder / "curve.tif", np.where(col < 9 + row / 3, 1, 2))
    write_map(folder / "age.tif", age)
    write_map(folder / "fire_year.tif", np.where(np.hypot(row - 14, col - 9) < 5, 2026, 0))
    write_map(folder / "harvest_year.tif", np.where(age > 100, 2022 + col // 4 * 3, 0))
    yields = [
        (curve, species, age, round(most * (1 - np.exp(-rate * age)) ** 3, 1))
        for curve, components in CURVES.items()
        for species, (most, rate) in components.items()
        for age in range(0, 161, 10)
    ]
    shares = [row for name in MOVES for row in matrix_rows(name)]
    for name, rows, columns in [
        ("yields", yields, ["curve", "species", "age", "volume"]),
        ("matrices", shares, ["matrix_id", "src", "sink", "proportion"]),
    ]:
        pd.DataFrame(rows, columns=columns).to_csv(folder / f"{name}.csv", index=False)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "examples" / "cbm")
