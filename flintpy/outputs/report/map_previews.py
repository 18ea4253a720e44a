"""Small pictures of the maps that a run wrote."""

from __future__ import annotations

import base64
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.model.schema import Selector
from flintpy.outputs.charts import svg
from flintpy.outputs.charts.axes import Axis, bottom_axis, value_axis
from flintpy.outputs.charts.figures import titled
from flintpy.outputs.language import _, label_in, unit_name

MOST_MAPS = 6
MOST_PIXELS = 360
"""Along a side."""

_SHADES = 32
# Each ramp darkens steadily away from zero, so it reads in grey and with any colour vision.
_ABOVE = np.array([[236, 240, 232], [120, 190, 215], [0, 114, 178], [8, 36, 84]])
_BELOW = np.array([[236, 240, 232], [245, 185, 95], [213, 94, 0], [100, 36, 0]])


class Preview(NamedTuple):
    band: str
    image: str
    """A PNG, as a data address."""
    width: int
    height: int
    scale: svg.Chart


class MapPreviews(NamedTuple):
    title: str
    file: str
    reduction: float
    """How many of the map's cells lie along a side of one of the picture's."""
    bands: list[Preview]


def map_files(folder: Path) -> list[Path]:
    """A map that has a file for each year crowds out no other, and shows its last years."""
    series: dict[str, list[Path]] = {}
    for path in sorted((folder / "maps").rglob("*.tif")):
        series.setdefault(str(path.with_suffix("")).rstrip("0123456789"), []).append(path)
    ranked = [(rank, path) for own in series.values() for rank, path in enumerate(reversed(own))]
    return [path for _rank, path in sorted(ranked)]


def map_previews(path: Path, folder: Path, specs: Mapping[str, Selector]) -> MapPreviews:
    import rasterio
    from rasterio.enums import Resampling

    with rasterio.open(path) as raster:
        reduction = max(max(raster.shape) / MOST_PIXELS, 1)
        shape = tuple(max(round(side / reduction), 1) for side in raster.shape)
        unit = unit_name(raster.units[0] or "t/ha")
        bands = []
        for name in ("mean", "sd"):
            if name in raster.descriptions:
                index = raster.descriptions.index(name) + 1
                cells = raster.read(
                    index, out_shape=shape, masked=True, resampling=Resampling.average
                )
                values = cells.astype(np.float64).filled(np.nan)
                if np.isfinite(values).any():
                    land = _cropped(values)
                    size = _shown_size(raster, *np.divide(land.shape, values.shape))
                    bands.append(_preview(name, land, unit, size))
        tags = raster.tags()
    name = tags.get("name", path.stem)
    name = (label_in(specs[name].label) if name in specs else "") or name
    title = titled(name, {k: tags.get(k, "") for k in ("scenario", "year")})
    return MapPreviews(title, path.relative_to(folder).as_posix(), reduction, bands)


def _cropped(values: Array) -> Array:
    """Without its margins of no data."""
    rows, columns = np.nonzero(np.isfinite(values))
    return values[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def _shown_size(raster: Any, of_height: float, of_width: float) -> tuple[int, int]:
    """In the proportions of the ground, where a degree of longitude is the shorter."""
    across = of_width * raster.width * raster.res[0]
    down = of_height * raster.height * raster.res[1]
    if raster.crs and raster.crs.is_geographic:
        across *= math.cos(math.radians((raster.bounds.top + raster.bounds.bottom) / 2))
    zoom = min(440 / across, 400 / down)
    return max(round(across * zoom), 8), max(round(down * zoom), 8)


def _preview(band: str, values: Array, unit: str, size: tuple[int, int]) -> Preview:
    axis = value_axis(unit, values, 0)
    known = np.isfinite(values)
    shades = np.zeros(values.shape, np.uint8)  # 0 is no data
    shades[known] = 1 + np.rint(axis.place(values[known], 0, _SHADES - 1))
    colours = _colours(axis)
    return Preview(band, _png(shades, colours), *size, _scale(axis, colours))


def _colours(axis: Axis) -> list[tuple[int, ...]]:
    at = np.linspace(axis.low, axis.high, _SHADES) / max(-axis.low, axis.high)
    stops = np.vstack([_BELOW[:0:-1], _ABOVE])
    channels = [np.interp(at, np.linspace(-1, 1, len(stops)), channel) for channel in stops.T]
    return [tuple(map(round, colour)) for colour in np.transpose(channels).tolist()]


def _png(shades: Any, colours: list[tuple[int, ...]]) -> str:
    from rasterio import Affine
    from rasterio.io import MemoryFile

    height, width = shades.shape
    # rasterio warns of a picture that has no transform.
    layout = {"width": width, "height": height, "transform": Affine.scale(2, -2)}
    with MemoryFile(ext=".png") as file:
        with file.open(driver="PNG", count=1, dtype="uint8", nodata=0, **layout) as picture:
            picture.write(shades, 1)
            palette = {shade: (*colour, 255) for shade, colour in enumerate(colours, 1)}
            picture.write_colormap(1, {0: (255, 255, 255, 0)} | palette)
        return "data:image/png;base64," + base64.b64encode(file.read()).decode()


def _scale(axis: Axis, colours: list[tuple[int, ...]]) -> svg.Chart:
    left, right = 20, 330
    step = (right - left) / (_SHADES - 1)
    swatches = [
        svg.fill(f"M{right} 6H{left + max(at - 0.5, 0) * step}v12H{right}z", f"rgb{colour}")
        for at, colour in enumerate(colours)
    ]
    shapes = "".join(swatches) + bottom_axis(axis, left, right, 18)
    return svg.Chart(_("Colour scale in {unit}", unit=axis.label), 350, 56, shapes)
