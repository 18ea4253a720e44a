"""One band of one raster file."""

from __future__ import annotations

import threading
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flintpy.arrays import Array
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.provider import Context, Grid

from ..decoding import Decoding, marks_of
from ..handles import Cache, Ticket
from ..placement import checked_grid, layer_crs
from .keys import RasterKeys

# GDAL also opens small files that describe web services, so only file formats are allowed.
_DRIVERS = [
    *("GTiff", "VRT", "HFA", "AAIGrid", "AIG", "ENVI", "EHdr", "JP2OpenJPEG", "PNG", "GPKG"),
    *("RST", "SAGA", "RRASTER", "PCRaster", "GSAG", "GSBG", "GS7BG", "ERS", "netCDF", "GRIB"),
]
_BLOCK_CACHE_BYTES = 64 * 2**20
_datasets = Cache(capacity=96)


@dataclass(frozen=True)
class Band:
    path: Path
    number: int
    grid: Grid
    decoding: Decoding
    alpha: int | None
    """The band that is 0 where there is no data."""
    has_mask: bool
    ticket: Ticket

    def read(self, row: int, col: int, height: int, width: int) -> Array:
        """A rectangle that lies inside the file."""
        import rasterio
        from rasterio.errors import RasterioError

        window = (row, row + height), (col, col + width)
        try:
            with rasterio.Env(GDAL_CACHEMAX=_BLOCK_CACHE_BYTES):
                dataset = _dataset(self.path, self.ticket)
                stored = dataset.read(self.number, window=window)
                hidden = None
                if self.alpha:
                    hidden = dataset.read(self.alpha, window=window) == 0
                elif self.has_mask:
                    hidden = dataset.read_masks(self.number, window=window) == 0
        except RasterioError as error:
            raise InputError(
                f"{self.path} cannot be read in rows {row} to {row + height - 1}, columns {col} "
                f"to {col + width - 1} ({error.__cause__ or error}); the file is damaged or "
                "incomplete, so copy or export it again"
            ) from None
        return self.decoding.apply(stored, hidden)


def open_band(
    name: str, band: int | str | None, keys: RasterKeys, context: Context, ticket: Ticket
) -> Band:
    """Check a file, and register it with the files that it draws on."""
    import rasterio
    from rasterio.enums import MaskFlags

    path = context.file(name)
    _register_sources(path, context, seen=(path,))
    with rasterio.Env():
        dataset = _dataset(path, ticket)
        for companion in dataset.files:
            context.file(Path(companion).absolute())
        alpha = _alpha_band(name, dataset, bool(keys.bands))
        count = dataset.count - bool(alpha)
        if isinstance(keys.bands, list) and len(keys.bands) != count:
            raise InputError(
                f"`bands` lists {len(keys.bands)} years, but {name} has {count} bands; list "
                "a year for each, or pick some as in `bands: {2000: 1, 2001: 2}`"
            )
        number = _band_number(name, dataset, band, alpha)
        index = number - 1
        if dataset.dtypes[index].startswith("complex"):
            raise InputError(f"{name} holds complex numbers; export the real values that you need")
        tag = dataset.nodatavals[index]
        decoding = Decoding(
            name,
            (*marks_of(keys.nodata), *marks_of(tag if tag == tag else None)),
            dataset.scales[index] if keys.scale is None else keys.scale,
            dataset.offsets[index] if keys.offset is None else keys.offset,
        )
        has_mask = dataset.mask_flag_enums[index] == [MaskFlags.per_dataset]
        grid = _grid(name, dataset, keys.crs)
    return Band(path, number, grid, decoding, None if alpha == number else alpha, has_mask, ticket)


def _dataset(path: Path, ticket: Ticket) -> Any:
    """The open file. GDAL's datasets cannot be shared between threads."""
    return _datasets.get(ticket, (path, threading.get_ident()), lambda: _open(path))


def _open(path: Path) -> Any:
    from rasterio.errors import NotGeoreferencedWarning, RasterioError
    from rasterio.io import DatasetReader

    try:
        with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
            return DatasetReader(str(path), driver=_DRIVERS, sharing=False)
    except RasterioError as error:
        fix = "export it again as a GeoTIFF"
        if path.suffix.lower() in (".shp", ".geojson", ".gpkg", ".kml", ".fgb"):
            fix = "polygons are a `vector` variable, on a land grid that is a raster"
        raise InputError(f"{path} cannot be read as a raster ({error}); {fix}") from None


def _register_sources(path: Path, context: Context, seen: tuple[Path, ...]) -> None:
    """Follow a virtual raster to its sources before GDAL does, since they must be local files."""
    try:
        with path.open("rb") as file:
            if b"<VRTDataset" not in file.read(1024):
                return
    except OSError:
        return  # a folder is no virtual raster, and GDAL reports an unreadable file
    from xml.etree import ElementTree

    try:
        elements = list(ElementTree.parse(path).iter())
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not a valid VRT file ({error}); build it again") from None
    for element in elements:
        if element.tag.lower().endswith(("sourcefilename", "sourcedataset")):
            name = (element.text or "").strip()
            relative = {k.lower(): v for k, v in element.items()}.get("relativetovrt") == "1"
            source = (path.parent / name if relative else Path(name)).resolve()
            if not source.exists() or source in seen:
                raise InputError(
                    f"{path} draws on {name}, which is not another file on this computer; "
                    "put a copy here and build the VRT again"
                )
            _register_sources(context.file(source), context, (*seen, source))


def _alpha_band(name: str, dataset: Any, bands_are_years: bool) -> int | None:
    kinds = [kind.name for kind in dataset.colorinterp]
    # GDAL labels any four bands of bytes so, unless it is told otherwise.
    if kinds == ["red", "green", "blue", "alpha"]:
        if bands_are_years:
            return None
        warn(
            f"band 4 of {name} is labelled alpha, so the other bands have no data where it is 0; "
            "if it holds data, save the file with the option PHOTOMETRIC=MINISBLACK"
        )
    return kinds.index("alpha", 1) + 1 if "alpha" in kinds[1:] else None


def _band_number(name: str, dataset: Any, band: int | str | None, alpha: int | None) -> int:
    count: int = dataset.count
    names = [text for text in dataset.descriptions if text]
    if count == 0:
        raise InputError(
            f"{name} holds several data sets, not one raster; for NetCDF, use the keys `netcdf` "
            "and `variable`, and otherwise export the one that you need"
        )
    if isinstance(band, str):
        matches = [
            number
            for number, text in enumerate(dataset.descriptions, 1)
            if (text or "").casefold() == band.casefold()
        ]
        if len(matches) > 1:
            raise InputError(f"bands {listing(matches)} of {name} are all `{band}`; give a number")
        if not matches:
            hint = suggest(band, names) if names else f"give its number, from 1 to {count}"
            raise InputError(f"{name} has no band called `{band}`; {hint}")
        return matches[0]
    if band is None and count - bool(alpha) > 1:
        raise InputError(
            f"{name} has {count} bands{f' ({listing(names)})' if names else ''}; choose one "
            "with `band`, or give each a year with `bands`"
        )
    if band is not None and not 1 <= band <= count:
        raise InputError(f"{name} has no band {band}; its bands run from 1 to {count}")
    return band or 1


def _grid(name: str, dataset: Any, stated_crs: str | int | None) -> Grid:
    crs = layer_crs(
        name, dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None, stated_crs
    )
    if dataset.transform.is_identity:
        raise InputError(
            f"{name} does not say where its cells lie; export it again as a georeferenced GeoTIFF"
        )
    return checked_grid(name, crs, tuple(dataset.transform)[:6], dataset.width, dataset.height)
