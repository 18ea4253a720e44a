"""Write the synthetic maps and statistics of examples/inventory."""

from pathlib import Path

import numpy as np
import pandas as pd
from make_land_use import SIZE, patches, write

FOLDER = Path(__file__).resolve().parents[1] / "examples" / "inventory"
FOREST, CROPS, PASTURE, NATURAL_GRASS, TOWN, MARSH = range(1, 7)

# FAOSTAT's code and name, the unit, and the first year's production, imports and exports.
ITEMS = (
    (1865, "Industrial roundwood", "m3", 5000, 400, 600),
    (1872, "Sawnwood", "m3", 1600, 200, 300),
    (1873, "Wood-based panels", "m3", 500, 100, 50),
    (1875, "Wood pulp", "t", 300, 200, 20),
    (1876, "Paper and paperboard", "t", 450, 300, 40),
)
ELEMENTS = ("Production", "Import quantity", "Export quantity")


def write_maps(rng: np.random.Generator) -> None:
    remoteness, dryness = patches(rng), patches(rng)
    use = np.full((SIZE, SIZE), FOREST)
    for year, frontier in (1990, 0.3), (2010, 0.42), (2020, 0.48):
        use[(use == CROPS) & (patches(rng) < 0.15)] = PASTURE
        use[(use == PASTURE) & (patches(rng) < 0.2)] = NATURAL_GRASS
        use[(use == NATURAL_GRASS) & (patches(rng) < 0.3)] = FOREST
        cleared = (use == FOREST) & (remoteness < frontier) & (patches(rng) < 0.8)
        use[cleared] = np.where(dryness < 0.7, CROPS, PASTURE)[cleared]
        use[remoteness < frontier / 12] = TOWN
        use[dryness < 0.02] = MARSH
        write(FOLDER / f"use_{year}.tif", use)
    write(FOLDER / "peat.tif", ((dryness >= 0.02) & (dryness < 0.07)).astype(int))


def write_statistics(rng: np.random.Generator) -> None:
    years = np.arange(1981, 2021)
    trend = 1.015 ** (years - years[0]) * rng.normal(1, 0.04, len(years))
    rows = [
        {"Area": "Synthetic", "Item Code": code, "Item": item, "Element": element, "Unit": unit}
        | {f"Y{year}": round(first * factor) for year, factor in zip(years, trend, strict=True)}
        for code, item, unit, *firsts in ITEMS
        for element, first in zip(ELEMENTS, firsts, strict=True)
    ]
    pd.DataFrame(rows).to_csv(FOLDER / "faostat.csv", index=False)
    roundwood = np.round(ITEMS[0][3] * trend).astype(int)
    removals = {"year": years, "roundwood_m3": roundwood, "fuelwood_m3": 2000}
    table = pd.DataFrame(removals).assign(citation="synthetic")
    table[years > 1990].to_csv(FOLDER / "removals.csv", index=False)


if __name__ == "__main__":
    generator = np.random.default_rng(1990)
    write_maps(generator)
    write_statistics(generator)
