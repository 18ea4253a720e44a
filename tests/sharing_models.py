"""Small models whose standard deviations can be worked out by hand."""

import math

import numpy as np
from spatial_files import write_raster

from flintpy import Model

STRATA = [
    {"zone": "wet", "cover": "forest", "ha": 10, "factor": 2.0},
    {"zone": "wet", "cover": "shrub", "ha": 20, "factor": 3.0},
    {"zone": "dry", "cover": "forest", "ha": 40, "factor": 5.0},
    {"zone": "dry", "cover": "forest", "ha": 30, "factor": 1.0},
]
"""With an SD of 10% of each factor, the rows' yearly fluxes have the SDs 2, 6, 20 and 3."""

# Errors that share a draw add, and the others add in quadrature. There are four years.
SD_BY_SHARING = {
    "all": 4 * 31,
    "row": 4 * math.hypot(2, 6, 20, 3),
    "year": 2 * 31,
    "zone": 4 * math.hypot(8, 23),
    "cover": 4 * math.hypot(25, 6),
    "zone cover": 4 * math.hypot(2, 6, 23),
    "zone year": 2 * math.hypot(8, 23),
    "row year": 2 * math.hypot(2, 6, 20, 3),
}


def normal(variable, sd, **keys):
    return {"variable": variable, "distribution": "normal", "sd": sd, **keys}


def strata_model(sources, **uncertainty):
    return Model(
        time={"start": 2001, "end": 2004},
        land={"table": STRATA, "area": "ha"},
        domains="zone",
        pools=["forest", "atmosphere"],
        modules=[{"module": "transfer", "src": "forest", "sink": "atmosphere", "rate": "factor"}],
        uncertainty={"iterations": 20_000, "sources": sources, **uncertainty},
        results={"total": {"flux": {"sink": "atmosphere"}}},
    )


def formula_model(variables, sources, results, **uncertainty):
    settings = {"iterations": 20_000, "sources": sources, **uncertainty}
    return Model(variables=variables, uncertainty=settings, results=results)


def grid_model(folder, shape, source, coarse=1, years=1, iterations=4000):
    """Cells of a hectare that each lose 10 t a year, by a map with cells `coarse` times as wide."""
    land = write_raster(folder / "land.tif", np.ones(shape, np.uint8), **_cells(100))
    rates = np.full([side // coarse for side in shape], 10.0)
    return Model(
        time={"start": 2001, "end": 2000 + years},
        land={"grid": str(land)},
        variables={
            "rate": {
                "raster": str(write_raster(folder / "rate.tif", rates, **_cells(100 * coarse)))
            }
        },
        pools=["forest", "atmosphere"],
        modules=[{"module": "transfer", "src": "forest", "sink": "atmosphere", "rate": "rate"}],
        uncertainty={"iterations": iterations, "sources": {"map": normal("rate", 1, **source)}},
        results={"total": {"flux": {"sink": "atmosphere"}}},
    )


def _cells(metres):
    """At the centre of an equal-area projection, where its metres are those on the ground."""
    return {"transform": (metres, 0, 0, 0, -metres, 1000), "crs": "+proj=laea +datum=WGS84"}


def sampling_error_of_sd(iterations):
    """Four standard errors of a normal sample's SD, as a fraction of it."""
    return 4 / math.sqrt(2 * iterations)
