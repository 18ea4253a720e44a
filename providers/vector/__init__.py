"""Polygons, burnt into the land grid by pixel centre."""

import os

from flintpy.errors import InputError, listing
from flintpy.provider import Context, Layer

from ..names import array_name
from .file import VectorKeys
from .frame import frame_of
from .layer import VectorLayer

# GDAL also opens small files that describe web services, so only file formats are allowed.
_SUFFIXES = ".gpkg", ".shp", ".geojson", ".json", ".fgb", ".gdb", ".kml", ".kmz", ".tab", ".zip"
_COMPANIONS = {".shp": (".shx", ".dbf", ".prj", ".cpg"), ".tab": (".dat", ".map", ".id")}


class VectorProvider(VectorKeys):
    """Polygons. A pixel takes the value of the one that holds its centre."""

    def open(self, context: Context) -> Layer:
        if self.records and (self.field is not None or self.fill is not None):
            raise InputError("`records: true` offers every field; remove `field` and `fill`")
        if not isinstance(self.vector, str | os.PathLike):
            if self.layer or self.encoding:
                raise InputError("`layer` and `encoding` are for a file; remove them")
            frame = frame_of(self.vector)
            context.record(array_name(self.vector, context), frame.digest)
            # The layer needs only the kind of what was given, for its messages.
            keys = self.model_copy(update={"vector": self.vector.iloc[:0].copy()})
            return VectorLayer(keys, frame, context)
        path = context.file(os.fspath(self.vector))
        if (suffix := path.suffix.lower()) not in _SUFFIXES:
            raise InputError(
                f"{self.name} is not a known kind of vector file ({listing(_SUFFIXES)}); "
                "export it as a GeoPackage"
            )
        for ending in _COMPANIONS.get(suffix, ()):
            for companion in map(path.with_suffix, (ending, ending.upper())):
                if companion.exists():
                    context.file(companion)
        return VectorLayer(self, path, context)
