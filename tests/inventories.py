"""Small synthetic inventories."""

import numpy as np
from landscapes import EQUAL_AREA
from spatial_files import write_raster

import flintpy

CATEGORIES = ["forest", "cropland", "grassland", "wetlands", "settlements", "other"]
CLASSES = [
    {"code": code, "name": name, "ipcc": ipcc, "biomass": b, "growth": g, "dom": d, "f_lu": f}
    for code, name, ipcc, b, g, d, f in [
        (1, "Oak", "forest", 100, 4, 10, 1),
        (2, "Wheat", "cropland", 5, 5, 0, 0.6),
        (3, "Pasture", "grassland", 7, 7, 0, 0.9),
        (4, "Marsh", "wetlands", 0, 0, 0, 1),
        (5, "Town", "settlements", 0, 0, 0, 0.8),
        (6, "Rock", "other", 0, 0, 0, 0.1),
        (7, "Orchard", "cropland", 21, 2, 1, 0.9),
    ]
]
LAND_MODULE = {
    "module": "land_use_change",
    "land_use": "classes.ipcc[use]",
    "subcategory": "classes.name[use]",
    "biomass_stock": "classes.biomass[use]",
    "growth": "classes.growth[use]",
    "at_once": 'classes.ipcc[use] == "grassland"',
    "dead_matter_stock": "classes.dom[use]",
}


def maps(folder, codes, first=2000, **keys):
    """Cells of one hectare, from codes as (year, cell) or (year, row, column)."""
    codes = np.asarray(codes, "uint8")
    path = write_raster(
        folder / "use.tif", codes.reshape(len(codes), -1, codes.shape[-1]), **EQUAL_AREA
    )
    years = list(range(first, first + len(codes)))
    return {"raster": str(path), "bands": years, "as_of": "end", **keys}


def inventory(folder, codes, **keys):
    """A model's keys, for yearly maps from the end of 2000."""
    use = maps(folder, codes)
    return {
        "time": {"start": 2001, "end": use["bands"][-1]},
        "land": {"grid": {"raster": use["raster"], "band": 1}},
        "variables": {"use": use, "classes": {"table": CLASSES, "key": "code"}},
        "pools": ["atmosphere", "biomass", "dead_matter"],
        "modules": [dict(LAND_MODULE)],
        "inventory": {"pools": {"living_biomass": "biomass", "dead_organic_matter": "dead_matter"}},
    } | keys


def run(keys, **options):
    return flintpy.run(flintpy.Model(**keys), workers=1, **options)


def cell(result, year, row, column, table=None, subdivision=""):
    """A figure of the reporting tables, or its notation keys."""
    crt = result.inventory["crt"]
    own = crt[(crt["year"] == year) & (crt["row"] == row) & (crt["column"] == column)]
    own = own[(own["table"] == (table or row[:3])) & (own["subdivision"] == subdivision)]
    ((notation, central),) = own[["notation", "central"]].to_numpy()
    return notation or central
