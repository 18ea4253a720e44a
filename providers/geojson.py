"""Plain GeoJSON without pyogrio, whose import alone takes half a second."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MOST_BYTES = 4 * 2**20
"""Beyond this, GDAL's faster parser makes up for its import."""
_DATE_OR_TIME = re.compile(r"\s*\d+[-/:]\d")
_DEGREES = {"type": "name", "properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}


def read_plain_geojson(path: Path) -> tuple[Any, dict[str, NDArray[Any]]] | None:
    """Polygons in WGS 84 and their fields, or None for a file with anything else in it."""
    from shapely.errors import ShapelyError

    try:
        if path.suffix.lower() not in (".geojson", ".json") or path.stat().st_size > _MOST_BYTES:
            return None
        return _features(json.loads(path.read_text(encoding="utf-8-sig")))
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return None
    except (OverflowError, ShapelyError):
        return None


def _features(document: Any) -> tuple[Any, dict[str, NDArray[Any]]] | None:
    from shapely.geometry import shape

    features = document["features"]
    if not features or document.get("crs", _DEGREES) != _DEGREES:
        return None
    if any("id" in f or f["geometry"]["type"] not in ("Polygon", "MultiPolygon") for f in features):
        return None
    rows = [feature["properties"] for feature in features]
    names = dict.fromkeys(name for row in rows for name in row)
    fields = {name: _column([row.get(name) for row in rows]) for name in names}
    geometries = np.empty(len(features), dtype=object)
    geometries[:] = [shape(feature["geometry"]) for feature in features]
    return geometries, fields


def _column(cells: list[Any]) -> NDArray[Any]:
    kinds = {type(cell) for cell in cells if cell is not None}
    if kinds <= {str} and not any(_DATE_OR_TIME.match(cell or "") for cell in cells):
        return np.array(cells, dtype=object)
    if kinds <= {int, float}:
        return np.array(cells, dtype=np.int64 if set(map(type, cells)) == {int} else np.float64)
    raise ValueError("a field of dates, lists or mixed types")
