"""Polygons in degrees that cross the meridian at which longitudes start again."""

from typing import Any

import numpy as np

from flintpy.arrays import Index

from .polygons import polygon_parts

_SHORT = 1 / 24
"""Of a full turn. An edge that is shorter than this one way round is meant that way."""
_TALLEST = 1 / 9
"""Of a full turn. A taller box that spans nearly all longitudes is a belt round the world."""


def join_across(geometries: Any, turn: float, land_x: float) -> tuple[Index, Index]:
    """Let longitudes run on where an edge goes nearly round the globe, in place.

    Gives the features that were so joined, and those whose long edges may mean either way round.
    `land_x` is the longitude of the land's middle, or NaN.
    """
    import shapely

    west, _, east, _ = shapely.bounds(geometries).T
    joined, doubtful = [], []
    for feature in np.flatnonzero(east - west > turn / 2):
        parts = polygon_parts(geometries[feature : feature + 1])[0]
        mended = [_joined(part, turn, land_x) for part in parts]
        if any(new is not None and new is not old for new, old in zip(mended, parts, strict=True)):
            kept = [old if new is None else new for new, old in zip(mended, parts, strict=True)]
            geometries[feature] = shapely.MultiPolygon(kept)
            joined.append(feature)
        if any(new is None for new in mended):
            doubtful.append(feature)
    return np.array(joined, np.intp), np.array(doubtful, np.intp)


def _joined(polygon: Any, turn: float, land_x: float) -> Any:
    """The polygon itself if it is plainly meant as drawn, and None if that is in doubt."""
    import shapely

    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    steps = np.diff(rings[0][:, 0])
    jumps = steps[np.abs(steps) > turn / 2]
    if not len(jumps):
        return polygon
    # An edge from -180 to 180 is a side of the world, unless it makes the outline cross itself.
    sides = np.isclose(np.abs(jumps), turn, rtol=0, atol=turn * 1e-6).all()
    if sides and polygon.is_valid:
        return polygon
    if np.sign(jumps).sum():  # it goes round a pole
        return polygon if sides else None
    belt = len(steps) == 4 and np.ptp(rings[0][:, 1]) > _TALLEST * turn
    for ring in rings:
        ring[:, 0] = np.unwrap(ring[:, 0], period=turn)
        ring[:, 0] -= turn * np.rint((ring[:, 0].mean() - rings[0][:, 0].mean()) / turn)
    west, width = rings[0][:, 0].min(), np.ptp(rings[0][:, 0])
    short = not belt and turn - np.abs(jumps).min() < _SHORT * turn
    if polygon.is_valid and not (short or (land_x - west) % turn < width):
        return None
    return shapely.Polygon(rings[0], rings[1:])
