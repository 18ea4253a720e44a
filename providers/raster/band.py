"""One band of one raster file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.provider import Context, Grid, is_url

from ..decoding import Decoding, stated_marks
from ..handles import Ticket
from ..placement import checked_grid, layer_crs
from .datasets import dataset_of
from .keys import RasterKeys
from .remote import RemoteTiff
from .virtual import Coverage, coverage_of

_BLOCK_CACHE_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Band(ABC):
    grid: Grid
    decoding: Decoding

    @abstractmethod
    def stored(self, rows: slice, cols: slice) -> tuple[Any, dict[str, Mask]]:
        """The stored numbers of a rectangle, and each mask over them by what it is."""

    def read(self, row: int, col: int, height: int, width: int) -> Array:
        """A rectangle that lies inside the map."""
        stored, masks = self.stored(slice(row, row + height), slice(col, col + width))
        return self.decoding.apply(stored, reduce(np.logical_or, masks.values()) if masks else None)

    def why_missing(self, row: int, col: int) -> str:
        stored, masks = self.stored(slice(row, row + 1), slice(col, col + 1))
        hidden = (f"{self.decoding.name} {what}" for what, mask in masks.items() if mask.any())
        return self.decoding.explain(stored) or next(hidden, "")


@dataclass(frozen=True)
class FileBand(Band):
    path: Path | RemoteTiff
    number: int
    alpha: int | None
    """The band that is 0 where there is no data."""
    has_mask: bool
    coverage: str
    """For a VRT, one that is NaN where no source has data."""
    ticket: Ticket

    def stored(self, rows: slice, cols: slice) -> tuple[Any, dict[str, Mask]]:
        import rasterio
        from rasterio.errors import RasterioError

        window, masks = ((rows.start, rows.stop), (cols.start, cols.stop)), {}
        try:
            with (
                rasterio.Env(GDAL_CACHEMAX=_BLOCK_CACHE_BYTES),
                _opened(self.path, self.ticket) as dataset,
            ):
                stored = dataset.read(self.number, window=window)
                if self.alpha:
                    masks["is 0 in its alpha band"] = dataset.read(self.alpha, window=window) == 0
                if self.has_mask:
                    masks["masks that cell"] = dataset.read_masks(self.number, window=window) == 0
                if self.coverage:
                    covered = dataset_of(self.coverage, self.ticket).read(
                        self.number, window=window
                    )
                    masks["has no source with data there"] = np.isnan(covered)
        except RasterioError as error:
            raise InputError(
                f"{self.path} cannot be read in rows {rows.start} to {rows.stop - 1}, columns "
                f"{cols.start} to {cols.stop - 1} ({error.__cause__ or error}); the file is "
                "damaged or incomplete, so copy or export it again"
            ) from None
        return stored, masks


def open_band(
    name: str, band: int | str | None, keys: RasterKeys, context: Context, ticket: Ticket
) -> Band:
    """Check a file, and register it with the files that it draws on."""
    import rasterio

    path: Path | RemoteTiff = RemoteTiff.at(name, context) if is_url(name) else context.file(name)
    name = name if isinstance(path, Path) else str(path)
    with rasterio.Env():
        coverage = coverage_of(path, context) if isinstance(path, Path) else Coverage()
    with rasterio.Env(), _opened(path, ticket) as dataset:
        for companion in dataset.files if isinstance(path, Path) else ():
            context.file(Path(companion).absolute())
        alpha = _alpha_band(name, dataset, bool(keys.bands))
        check_band_count(name, keys, dataset.count - bool(alpha))
        number = band_number(name, dataset.descriptions, band, alpha)
        index = number - 1
        if dataset.dtypes[index].startswith("complex"):
            raise InputError(f"{name} holds complex numbers; export the real values that you need")
        tag = dataset.nodatavals[index]
        tagged = [(tag, "its nodata value")] if tag is not None and tag == tag else []
        decoding = Decoding(
            name,
            (*stated_marks(keys.nodata), *tagged),
            dataset.scales[index] if keys.scale is None else keys.scale,
            dataset.offsets[index] if keys.offset is None else keys.offset,
            suspects=tuple(sorted(coverage.untagged)),
        )
        # GDAL's mask of a band's nodata value or of an alpha band would only repeat those.
        flags = {flag.name for flag in dataset.mask_flag_enums[index]}
        has_mask = flags not in ({"all_valid"}, {"nodata"}) and "alpha" not in flags
        grid = _grid(name, dataset, keys.crs)
    alpha = None if alpha == number else alpha
    return FileBand(grid, decoding, path, number, alpha, has_mask, coverage.text, ticket)


def _opened(path: Path | RemoteTiff, ticket: Ticket) -> AbstractContextManager[Any]:
    return nullcontext(dataset_of(path, ticket)) if isinstance(path, Path) else path.opened()


def check_band_count(name: str, keys: RasterKeys, count: int) -> None:
    if isinstance(keys.bands, list) and len(keys.bands) != count:
        raise InputError(
            f"`bands` lists {len(keys.bands)} years, but {name} has {count} bands; list "
            "a year for each, or pick some as in `bands: {2000: 1, 2001: 2}`"
        )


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


def band_number(
    name: str, descriptions: Sequence[str | None], band: int | str | None, alpha: int | None = None
) -> int:
    count, names = len(descriptions), [text for text in descriptions if text]
    if count == 0:
        raise InputError(
            f"{name} holds several data sets, not one raster; for NetCDF, use the keys `netcdf` "
            "and `variable`, and otherwise export the one that you need"
        )
    if isinstance(band, str):
        matches = [
            number
            for number, text in enumerate(descriptions, 1)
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
