"""Shapes and their fields as they came, from a file or a GeoDataFrame."""

import datetime as dt
import hashlib
import numbers
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flintpy.errors import InputError


class Frame(NamedTuple):
    crs: str | None
    geometries: Any
    fields: dict[str, NDArray[Any]]

    @property
    def digest(self) -> str:
        import shapely

        whole = hashlib.sha256(repr(self.crs).encode())
        for shape in shapely.to_wkb(self.geometries):
            whole.update(shape or b"none")
        for name, column in self.fields.items():
            whole.update(repr((name, column.tolist())).encode())
        return whole.hexdigest()


def frame_of(given: Any) -> Frame:
    """A copy, with the types that a file would give."""
    table = given.to_frame("geometry") if given.ndim == 1 else given
    if table.active_geometry_name not in table.columns:
        raise InputError("the GeoDataFrame has no shapes; choose their column with `set_geometry`")
    named = [name for name in table.index.names if name is not None and name not in table.columns]
    columns = [*table.items(), *((n, table.index.get_level_values(n).to_series()) for n in named)]
    fields = {str(name): _field(own) for name, own in columns if str(own.dtype) != "geometry"}
    return Frame(table.crs and table.crs.to_wkt(), np.array(table.geometry.array), fields)


def _field(column: Any) -> NDArray[Any]:
    if getattr(column.dtype, "tz", None):
        column = column.dt.tz_localize(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM":
        return np.array(column)
    cells = np.where(column.isna(), np.array(None), column.astype(object))
    given = [cell for cell in cells if cell is not None]
    if given and all(isinstance(cell, dt.date) for cell in given):
        return np.array(cells.tolist(), "datetime64[s]")
    if given and all(isinstance(cell, numbers.Number | np.bool_) for cell in given):
        narrow = str(column.dtype) == "Float32"
        return np.array(cells.tolist(), np.float32 if narrow else np.float64)
    return cells
