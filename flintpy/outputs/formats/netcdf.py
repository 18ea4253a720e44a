"""`iterations.nc`: every iteration, by the CF conventions, written a series at a time."""

import datetime as dt
import re
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from flintpy import __version__
from flintpy.dates import day_number
from flintpy.files.names import distinct
from flintpy.methods.run import Run
from flintpy.model.schema import Time
from flintpy.outputs.tables.dataset import Layout, Variable

_TIME_NAMES = ("time", "time_bounds", "bounds")
_UDUNITS = {"t/yr": "t yr-1", "tCO2e": "t", "tCO2e/yr": "t yr-1"}
_CHUNK_VALUES = 1 << 17


def write_netcdf(run: Run, folder: Path) -> None:
    layout = Layout(run)
    variables = layout.variables()
    given = [*layout.coordinates, *(variable.name for variable in variables)]
    names = dict(zip(given, distinct([*_TIME_NAMES, *map(_cf_name, given)])[3:], strict=True))
    try:
        with netCDF4.Dataset(folder / "iterations.nc", "w") as file:
            about = {"title": run.program.name, "source": f"flintpy {__version__}"}
            file.setncatts({"Conventions": "CF-1.11", **about, "seed": str(run.program.seed)})
            for axis, codes in layout.coordinates.items():
                values = np.asarray(codes)
                text = values.dtype.kind == "U"
                file.createDimension(names[axis], len(values))
                kind: Any = str if text else values.dtype
                stored = file.createVariable(names[axis], kind, names[axis])
                stored[:], stored.long_name = values.astype(object) if text else values, axis
            file["iteration"].setncatts({"standard_name": "realization", "units": "1"})
            if run.program.time:
                _add_time(file, run.program.time)
            for variable in variables:
                _add(file, names, layout, variable)
    except RuntimeError as error:  # how the library reports a full disk
        raise OSError(str(error)) from error


def _cf_name(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_]+", "_", name)[:200]
    return plain if plain[0].isalpha() else f"x{plain}"


def _add_time(file: Any, time: Time) -> None:
    """Each year's last simulated day, between the bounds of the part that was simulated."""
    turns = [day_number(dt.date(year, 1, 1)) for year in time.years[1:]]
    edges = np.array([day_number(time.start), *turns, day_number(time.end) + 1])
    file.createDimension("bounds", 2)
    days = file.createVariable("time", "f8", "year")
    days.setncatts({"standard_name": "time", "bounds": "time_bounds"})
    days.setncatts({"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"})
    days[:] = edges[1:] - 1
    bounds = file.createVariable("time_bounds", "f8", ("year", "bounds"))
    bounds[:] = np.column_stack([edges[:-1], edges[1:]])


def _add(file: Any, names: Mapping[str, str], layout: Layout, variable: Variable) -> None:
    sizes = dict(zip(variable.axes, layout.shape(variable), strict=True))
    is_ledger = variable.elsewhere == 0
    years = sizes["year"] if is_ledger else 1
    chunk = {"year": years, "iteration": min(sizes.get("iteration", 1), _CHUNK_VALUES // years)}
    stored = file.createVariable(
        names[variable.name],
        "f8",
        [names[axis] for axis in variable.axes],
        compression="zlib" if "iteration" in sizes else None,
        complevel=1,
        chunksizes=[chunk.get(axis, 1) for axis in sizes] if "iteration" in sizes else None,
        fill_value=False if is_ledger else np.nan,
    )
    stored.long_name = variable.title + " (CO2 equivalent)" * variable.unit.startswith("tCO2e")
    if variable.unit:
        stored.units = _UDUNITS.get(variable.unit, variable.unit)
    if "year" in sizes:
        stored.coordinates = "time"
    written = set()
    for index, values in layout.pieces(variable):
        stored[index or ...] = values
        written.add(tuple(at for at in index if isinstance(at, int)))
    if is_ledger:
        # Readers take a fill value for missing data, so true zeros must be written out.
        keys = [axis for axis in sizes if axis not in chunk]
        zeros = np.zeros([sizes[axis] for axis in sizes if axis in chunk])
        for place in product(*(range(sizes[axis]) for axis in keys)):
            if place not in written:
                own = dict(zip(keys, place, strict=True))
                stored[tuple(own.get(axis, slice(None)) for axis in sizes)] = zeros
