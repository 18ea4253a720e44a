"""Plain GeoJSON without pyogrio, whose import alone takes half a second."""

import json
import re
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_BYTES = 4 * 2**20
"""Beyond this, GDAL's faster parser makes up for its import."""
_DATE_OR_TIME = re.compile(r"\s*\d+[-/:]\d")
_NOT_PLAIN = (
    OSError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RuntimeError,
)
_DEGREES = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}


def read_plain_geojson(path: Path, field: str | None) -> tuple[Any, dict[str, NDArray[Any]]] | None:
    """Polygons in WGS 84 and one field of numbers or text. None leaves the file to GDAL."""
    from shapely.errors import ShapelyError

    try:
        if path.suffix.lower() not in (".geojson", ".json") or path.stat().st_size > _MOST_BYTES:
            return None
        document = json.loads(path.read_text(encoding="utf-8-sig"))
        return _polygons(document), {} if field is None else _fields(document["features"], field)
    except (*_NOT_PLAIN, ShapelyError):
        return None


def _polygons(document: Any) -> Any:
    from shapely.geometry import shape

    shapes = [feature["geometry"] for feature in document["features"]]
    kinds = {each["type"] for each in shapes}
    if document.get("crs", _DEGREES) != _DEGREES or kinds - {"Polygon", "MultiPolygon"}:
        raise ValueError("not polygons in degrees")
    geometries = np.empty(len(shapes), dtype=object)
    geometries[:] = [shape(each) for each in shapes]
    return geometries


def _fields(features: list[Any], field: str) -> dict[str, NDArray[Any]]:
    rows = [feature["properties"] for feature in features]
    (name,) = {name for row in rows for name in row if name.casefold() == field.casefold()}
    cells = [row[name] for row in rows]
    kinds = set(map(type, cells))
    if kinds <= {str, NoneType} and not any(_DATE_OR_TIME.match(cell or "") for cell in cells):
        return {name: np.array(cells, dtype=object)}
    if kinds <= {int, float, NoneType}:
        return {name: np.array(cells, dtype=np.int64 if kinds == {int} else np.float64)}
    raise ValueError("a field of dates, lists or mixed types")
