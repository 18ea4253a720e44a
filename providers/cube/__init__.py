"""NetCDF files, Zarr stores and xarray objects, with or without time."""

from typing import Annotated, Any

from pydantic import Field

from flintpy.errors import InputError
from flintpy.provider import Context, Layer, is_url

from ..names import array_name, as_written, data_source, listed
from ..patterns import Stamp, dated_names, is_dated, tile_names
from .layer import CubeKeys, CubeLayer
from .stores import InMemory, NetcdfAtUrl, OnDisk, Store, ZarrAtUrl

Cubes = Annotated[Any, data_source("xarray", "DataArray", "Dataset")]


class NetcdfProvider(CubeKeys):
    """A variable of a NetCDF file, or of several that make one series."""

    netcdf: Cubes = Field(description="A file or URL, or a list or pattern of those of a series.")

    def open(self, context: Context) -> Layer:
        return _opened(self.netcdf, "NetCDF", self, context)


class ZarrProvider(CubeKeys):
    """A variable of a Zarr store, or of several that make one series."""

    zarr: Cubes = Field(description="A store's folder or URL, or a list or pattern of them.")

    def open(self, context: Context) -> Layer:
        return _opened(self.zarr, "Zarr", self, context)


def _opened(given: Any, kind: str, keys: CubeKeys, context: Context) -> Layer:
    sources = [as_written(each) for each in listed(given)]
    if not sources:
        raise InputError(f"`{kind.lower()}` is an empty list; name a file")
    found: dict[Stamp | None, list[Any]] = {}
    if any(map(is_dated, sources)):
        all_dates = keys.beyond != "error" or kind == "Zarr"
        found.update(sorted(dated_names(sources, context, all_dates).items()))
    else:
        found[None] = tile_names(sources, context)

    def store(source: Any, number: int) -> Store:
        if not isinstance(source, str):
            return InMemory(source, array_name(source, context, number, len(sources)), context)
        if not is_url(source):
            return OnDisk(source, kind, context)
        if kind == "Zarr":
            return ZarrAtUrl(source, keys.variable, context)
        return NetcdfAtUrl(source, context)

    stores = [
        (store(each, n), date) for date, own in found.items() for n, each in enumerate(own, 1)
    ]
    return CubeLayer(stores, keys, context)
