"""NetCDF files and Zarr stores, with or without time."""

from pathlib import Path

from pydantic import Field

from flintpy.errors import InputError
from flintpy.provider import Context, Layer

from ..names import local_file
from ..patterns import Stamp, dated_names, is_dated, tile_names
from .layer import CubeKeys, CubeLayer
from .stores import Store

Files = str | Path | list[str | Path]


class NetcdfProvider(CubeKeys):
    """A variable of a NetCDF file, or of several that make one series."""

    netcdf: Files = Field(description="A file, or a list or pattern of those of one series.")

    def open(self, context: Context) -> Layer:
        return CubeLayer(_stores(self.netcdf, "NetCDF", context), self, context)


class ZarrProvider(CubeKeys):
    """A variable of a Zarr store, or of several that make one series."""

    zarr: Files = Field(description="A store's folder, or a list or pattern of them.")

    def open(self, context: Context) -> Layer:
        return CubeLayer(_stores(self.zarr, "Zarr", context), self, context)


def _stores(given: Files, kind: str, context: Context) -> list[tuple[Store, Stamp | None]]:
    names = [str(name) for name in (given if isinstance(given, list) else [given])]
    if not names:
        raise InputError(f"`{kind.lower()}` is an empty list; name a file")
    found: dict[Stamp | None, list[str]] = {}
    if any(map(is_dated, names)):
        found.update(sorted(dated_names(names, context).items()))
    else:
        found[None] = tile_names(names, context)
    return [
        (Store(local_file(name, context), kind), date)
        for date, own in found.items()
        for name in own
    ]
