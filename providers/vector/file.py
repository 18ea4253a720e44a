"""A vector file's keys, and its features: repaired polygons and their fields."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, FiniteFloat

from flintpy.arrays import Index
from flintpy.errors import InputError, listing, warn
from flintpy.provider import Crs, Grid, Provider

from ..decoding import Nodata
from ..names import data_source, pick
from ..placement import check_degrees, layer_crs
from .antimeridian import join_across
from .frame import Frame
from .geojson import read_plain_geojson
from .polygons import polygon_parts


@dataclass(frozen=True)
class Features:
    geometries: Any
    """Valid shapely geometries."""
    crs: Crs
    fields: dict[str, NDArray[Any]]


class VectorKeys(Provider):
    vector: Annotated[Any, data_source("geopandas", "GeoDataFrame", "GeoSeries", several=False)] = (
        Field(description="A GeoPackage, shapefile, GeoJSON or similar file.")
    )
    field: str | None = Field(
        None,
        coerce_numbers_to_str=True,
        description="The field to read. Absent: 1 inside a polygon.",
    )
    layer: str | None = Field(
        None, coerce_numbers_to_str=True, description="The layer, in a file that has several."
    )
    crs: str | int | None = Field(None, description="The CRS of a file that has none.")
    fill: FiniteFloat | str | None = Field(None, description="The value where there is none.")
    nodata: Nodata = None
    encoding: str | None = Field(None, description="The encoding of a shapefile's text.")
    records: bool = Field(False, description="Each polygon is an event, and they may overlap.")

    @property
    def name(self) -> str:
        is_file = isinstance(self.vector, str | os.PathLike)
        return str(self.vector) if is_file else f"the {type(self.vector).__name__}"

    def read(self, source: Path | Frame, land: Grid | None, report: bool = True) -> Features:
        """With `report`, warn of what was repaired or left out."""
        import shapely

        own_crs, geometries, fields = (
            self._read_file(source) if isinstance(source, Path) else source
        )
        if geometries is None or not len(geometries):
            raise InputError(f"{self.name} has no shapes; check that it is the right file or layer")
        crs = layer_crs(self.name, own_crs, self.crs)
        geometries = shapely.force_2d(geometries)
        if not np.isfinite(shapely.get_coordinates(geometries)).all():
            raise InputError(f"{self.name} has coordinates that are not numbers; export it again")
        if crs.full_turn:
            check_degrees(self.name, crs, tuple(shapely.total_bounds(geometries)), slack=0.01)
            self._join_across(geometries, crs, land, report)
        invalid = np.flatnonzero(~shapely.is_valid(geometries) & ~shapely.is_missing(geometries))
        if len(invalid):
            if report:
                reason = shapely.is_valid_reason(geometries[invalid[0]])
                warn(f"{self.name}: repaired the invalid {numbered(invalid)} ({reason})")
            geometries[invalid] = shapely.make_valid(geometries[invalid], method="structure")
        others = np.flatnonzero(
            np.bincount(polygon_parts(geometries)[1], minlength=len(geometries)) == 0
        )
        if len(others) == len(geometries):
            raise InputError(
                f"{self.name} has no polygons, and points and lines cover no land; "
                "buffer them, or choose another `layer`"
            )
        if len(others) and report:
            warn(f"{self.name}: left out {numbered(others)}: empty, or a point or a line")
        geometries[others] = None
        return Features(geometries, crs, fields)

    def _join_across(self, geometries: Any, crs: Crs, land: Grid | None, report: bool) -> None:
        x = np.nan
        if land is not None:
            middle = land.coordinates(np.array([land.height / 2]), np.array([land.width / 2]))
            x = float(land.system.reproject(crs, *middle)[0][0])
        joined, doubtful = join_across(geometries, crs.full_turn or 360, x)
        fact = "an edge spans more than 180 degrees of longitude in"
        if len(joined) and report:
            warn(
                f"{self.name}: {fact} {numbered(joined)}, so it is taken the short way round; if "
                "the long way is meant, add a point half-way along it"
            )
        if len(doubtful) and report:
            warn(
                f"{self.name}: {fact} {numbered(doubtful)}, and it is taken as drawn; if it is "
                "meant to cross 180 degrees, let its longitudes run on, as in 170 to 190"
            )

    def _read_file(self, path: Path) -> Frame:
        needs_gdal = self.layer or self.encoding or self.records
        plain = None if needs_gdal else read_plain_geojson(path, self.field)
        read = Frame("EPSG:4326", *plain) if plain else self._read_with_gdal(path)
        guessed = self.crs is not None and _only_assumes_degrees(path)
        return read._replace(crs=None) if guessed else read

    def _read_with_gdal(self, path: Path) -> Frame:
        import pyogrio
        import shapely
        from pyogrio.errors import DataLayerError, DataSourceError

        if "!" in str(path):
            raise InputError(
                f"the path {path} has a `!`, which the polygon reader takes for the end of an "
                "archive's name; rename that folder or file"
            )
        try:
            with warnings.catch_warnings(record=True, action="always") as remarks:
                layers = [name for name, kind in pyogrio.list_layers(path) if kind]
                meta, _, encoded, columns = pyogrio.raw.read(
                    path, layer=self._layer_among(layers), encoding=self.encoding
                )
        except (UnicodeError, LookupError) as error:
            raise InputError(
                f"the text in {self.name} cannot be decoded ({error}); state its encoding, "
                "such as `encoding: windows-1252`"
            ) from None
        except (DataSourceError, DataLayerError, ValueError) as error:
            # GDAL goes on to advise a prefix for the path, which a model file does not take.
            reason = str(error).partition("; It might help")[0]
            raise InputError(
                f"{self.name} cannot be read as polygons ({reason}); copy or export it again, "
                "with all the files that belong to it"
            ) from None
        for remark in remarks:
            if issubclass(remark.category, RuntimeWarning):
                warn(f"{self.name}: {remark.message}")
        with np.errstate(invalid="ignore"):
            geometries = shapely.from_wkb(encoded, on_invalid="fix")
        return Frame(meta["crs"], geometries, dict(zip(meta["fields"], columns, strict=True)))

    def _layer_among(self, layers: list[str]) -> str | None:
        if self.layer is not None:
            return pick(self.layer, layers, f"{self.name} has no layer")
        if len(layers) > 1:
            raise InputError(f"{self.name} has the layers {listing(layers)}; choose with `layer`")
        return layers[0] if layers else None


def _only_assumes_degrees(path: Path) -> bool:
    """GeoJSON that names no CRS is read as WGS 84, though programs write metres in it too."""
    if path.suffix.lower() not in (".geojson", ".json"):
        return False
    with path.open("rb") as file:
        return b'"crs"' not in file.read(4096)


def numbered(features: Index) -> str:
    """Features by their place in the file, counted from 1."""
    if len(features) == 1:
        return f"feature {features[0] + 1}"
    return f"features {listing((features + 1).tolist(), 8)}"
