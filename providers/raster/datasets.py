"""Files as GDAL opens them."""

import threading
import warnings
from pathlib import Path
from typing import Any

from flintpy.errors import InputError

from ..handles import Cache, Ticket

# GDAL also opens small files that describe web services, so only file formats are allowed.
_DRIVERS = [
    *("GTiff", "VRT", "HFA", "AAIGrid", "AIG", "ENVI", "EHdr", "JP2OpenJPEG", "PNG", "GPKG"),
    *("RST", "SAGA", "RRASTER", "PCRaster", "GSAG", "GSBG", "GS7BG", "ERS", "netCDF", "GRIB"),
]
_datasets = Cache(capacity=96)


def dataset_of(file: Path | str, ticket: Ticket) -> Any:
    """The open file, or the text of a VRT. GDAL's datasets cannot be shared between threads."""
    return _datasets.get(ticket, (file, threading.get_ident()), lambda: open_file(file))


def open_file(file: Path | str) -> Any:
    from rasterio.errors import NotGeoreferencedWarning, RasterioError
    from rasterio.io import DatasetReader

    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            return DatasetReader(str(file), driver=_DRIVERS, sharing=False)
    except RasterioError as error:
        fix = "export it again as a GeoTIFF"
        if str(file).lower().endswith((".shp", ".geojson", ".gpkg", ".kml", ".fgb")):
            fix = "polygons are a `vector` variable, on a land grid that is a raster"
        name = file if isinstance(file, Path) else "a VRT"
        raise InputError(f"{name} cannot be read as a raster ({error}); {fix}") from None
