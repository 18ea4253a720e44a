"""A DataArray as a raster. Its bands are the entries of a third dimension."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flintpy.arrays import Mask
from flintpy.errors import InputError, listing
from flintpy.provider import Context

from ..cube.attributes import decoding_of
from ..cube.space import Rectangular, read_space
from ..cube.stamps import is_time, read_stamps
from ..memory import Held, as_dataset, cells_near
from ..patterns import Stamp
from .band import Band, band_number, check_band_count
from .keys import RasterKeys


@dataclass(frozen=True)
class ArrayBand(Band):
    held: Held

    def stored(self, rows: slice, cols: slice) -> tuple[Any, dict[str, Mask]]:
        y, x = self.held.firsts
        return self.held.read({y: rows, x: cols}).transpose(y, x).values, {}


def dates_of(array: Any, name: str) -> dict[Stamp, int]:
    """The band of each year or month, for an array with several times."""
    times = [key for key in array.dims if array.sizes[key] > 1 and is_time(array[key])]
    if not times:
        return {}
    stamps = read_stamps(as_dataset(array, name), times[0], name, None)
    for monthly in () if stamps.typical else (False, True):
        dates = [(each.year, each.month if monthly else None) for each in stamps.moments]
        if len(set(dates)) == len(dates):
            return {date: band for band, date in enumerate(dates, 1)}
    raise InputError(
        f"{name} has no map for each year or month, as a `raster` series needs; give it as `netcdf`"
    )


def open_array(
    array: Any, name: str, band: int | str | None, keys: RasterKeys, context: Context
) -> Band:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype}, not real numbers; give each class a code")
    dataset = as_dataset(array, "map")
    (variable,) = dataset.data_vars
    space = read_space(dataset, variable, name, keys.crs, context.grid)
    if not isinstance(space, Rectangular) or space.edges is not None:
        raise InputError(f"{name} has no even grid, as a `raster` needs; give it as `netcdf`")
    others = [key for key in array.dims if key not in (space.y, space.x) and array.sizes[key] > 1]
    if len(others) > 1:
        raise InputError(f"{name} has {listing(others)} besides the map's axes; select from one")
    count = array.sizes[others[0]] if others else 1
    labels = np.ravel(array.attrs.get("long_name", [])).tolist()
    if others and array[others[0]].dtype.kind in "OU":
        labels = array[others[0]].values.tolist()
    check_band_count(name, keys, count)
    number = band_number(name, [*map(str, labels)] if len(labels) == count else [""] * count, band)
    dataset = dataset.isel(dict.fromkeys(others, number - 1))
    own = decoding_of(name, dataset[variable], keys.nodata)
    scale = own.scale if keys.scale is None else keys.scale
    offset = own.offset if keys.offset is None else keys.offset
    if (keys.scale, keys.offset) != (None, None) and any(
        array.encoding.get(key, none) != none
        for key, none in (("scale_factor", 1), ("add_offset", 0))
    ):
        raise InputError(
            f"`scale` and `offset` replace a raster's own, but xarray has applied those of {name} "
            "already; remove the keys, or open it without unpacking"
        )
    decoding = replace(own, scale=scale, offset=offset, filled=keys.fill is not None)
    near = cells_near(context.grid, space.grid)
    held = Held(dataset, variable, (space.y, space.x), near, name, context)
    return ArrayBand(space.grid, decoding, held)
