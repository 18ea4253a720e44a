"""Which polygons hold each pixel's centre.

Polygons become runs of pixels along rows. Unlike GDAL's rasterizer, this gives a centre on a
shared border to exactly one side in every window, and it shows overlaps at the cost of the
polygons' outlines, not of their areas.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flintpy.arrays import Array, Index, ranges
from flintpy.provider import Window

_FEW_POLYGONS = 5_000


@dataclass(frozen=True)
class Cover:
    """A window's pixels, row by row, cut into stretches that lie in the same features."""

    lengths: Index
    """The pixels in each stretch."""
    stretch: Index
    feature: Index
    """With `stretch`: every pair of a stretch and a feature that holds it, sorted."""

    @property
    def rank(self) -> Index:
        """For each pair, how many earlier features hold the same stretch."""
        return np.arange(len(self.stretch)) - np.searchsorted(self.stretch, self.stretch)

    def paint(self, pairs: Index, values: Array, elsewhere: float) -> Array:
        """Flat pixels with the values of these pairs, which must lie on different stretches."""
        painted = np.full(len(self.lengths), elsewhere)
        painted[self.stretch[pairs]] = values
        return np.repeat(painted, self.lengths)


@dataclass(frozen=True, eq=False)
class Outlines:
    """Polygons in the positions of a grid."""

    edges: Array
    """(4, edge): the column and row of the upper end, then of the lower."""
    first_edges: Index
    """Where each polygon's edges begin, and where the last one's end."""
    boxes: Array
    """(4, polygon): least column and row, then greatest."""
    features: Index
    """The feature that each polygon is a part of."""

    @classmethod
    def of(cls, polygons: Any, features: Index) -> Outlines:
        """From shapely polygons whose x is the column and whose y is the row."""
        import shapely

        rings, polygon_of_ring = shapely.get_rings(polygons, return_index=True)
        points, ring = shapely.get_coordinates(rings, return_index=True)
        starts = np.flatnonzero(ring[:-1] == ring[1:])
        # An edge that crosses no row of centres cannot matter.
        starts = starts[np.ceil(points[starts, 1] - 0.5) != np.ceil(points[starts + 1, 1] - 0.5)]
        rising = points[starts, 1] > points[starts + 1, 1]
        edges = np.vstack([points[starts + rising].T, points[starts + ~rising].T])
        first_edges = np.searchsorted(polygon_of_ring[ring[starts]], np.arange(len(polygons) + 1))
        return cls(edges, first_edges, shapely.bounds(polygons).T.copy(), features)

    @cached_property
    def _tree(self) -> Any:
        import shapely

        return shapely.STRtree(shapely.box(*self.boxes))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tree"}

    def _near(self, window: Window) -> Index:
        left, top = window.col, window.row
        right, bottom = left + window.width, top + window.height
        if len(self.features) > _FEW_POLYGONS:
            import shapely

            return np.sort(self._tree.query(shapely.box(left, top, right, bottom)))
        x0, y0, x1, y1 = self.boxes
        return np.flatnonzero((x0 <= right) & (x1 >= left) & (y0 <= bottom) & (y1 >= top))

    def _runs(self, window: Window) -> tuple[Index, Index, Index]:
        """Each run's first pixel, the pixel after its last, and its feature."""
        near = self._near(window)
        counts = self.first_edges[near + 1] - self.first_edges[near]
        edge, polygon = ranges(self.first_edges[near], counts), np.repeat(near, counts)
        top, bottom = (
            np.ceil(self.edges[end, edge] - 0.5)
            .clip(window.row, window.row + window.height)
            .astype(np.intp)
            for end in (1, 3)
        )
        row = ranges(top, bottom - top)
        edge, polygon = np.repeat(edge, bottom - top), np.repeat(polygon, bottom - top)
        x0, y0, x1, y1 = self.edges[:, edge]
        crossing = x0 + (row + 0.5 - y0) * (x1 - x0) / (y1 - y0)
        col = (np.ceil(crossing - 0.5) - window.col).clip(0, window.width).astype(np.intp)
        pixel = (row - window.row) * window.width + col
        # Along a row, a polygon's outline is crossed inwards and outwards by turns.
        order = np.lexsort((pixel, polygon))
        starts, ends = pixel[order[::2]], pixel[order[1::2]]
        some = starts < ends
        return starts[some], ends[some], self.features[polygon[order[::2]][some]]

    def cover(self, window: Window) -> Cover:
        starts, ends, features = self._runs(window)
        cuts = np.sort(np.concatenate([[0, window.height * window.width], starts, ends]))
        cuts = cuts[np.diff(cuts, prepend=-1) > 0]
        first = np.searchsorted(cuts, starts)
        counts = np.searchsorted(cuts, ends) - first
        stretch, feature = ranges(first, counts), np.repeat(features, counts)
        order = np.lexsort((feature, stretch))
        stretch, feature = stretch[order], feature[order]
        new = (np.diff(stretch, prepend=-1) != 0) | (np.diff(feature, prepend=-1) != 0)
        return Cover(np.diff(cuts), stretch[new], feature[new])
