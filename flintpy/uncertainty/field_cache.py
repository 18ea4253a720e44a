"""Spatially correlated noise for all of a task's cells at once, since each halo costs much."""

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.expressions.scope import Scope, UnitKeys
from flintpy.uncertainty.sources import SourceNode


class FieldCache:
    def __init__(self, keys: UnitKeys, iterations: range) -> None:
        self.scope, self.iterations = Scope(keys), iterations
        self._made: dict[tuple[object, ...], tuple[Index, Array]] = {}

    def normals(
        self, use: SourceNode, stream: int, cells: tuple[Array, ...], iterations: range, offset: int
    ) -> Array:
        """As (iteration, cell), for some of the cells and iterations that the cache is for."""
        assert use.spatial_field
        identity = (stream, offset, *use.cells)
        if identity not in self._made:
            rows, cols = (self.scope.value(node).array.astype(np.intp) for node in use.cells)
            known, first = np.unique(_packed(rows, cols), return_index=True)
            wanted = np.arange(self.iterations.start, self.iterations.stop) + offset
            self._made[identity] = (
                known,
                use.spatial_field.normals(stream, rows[first], cols[first], wanted),
            )
        known, noise = self._made[identity]
        first_row = iterations.start - self.iterations.start
        at = np.searchsorted(
            known, _packed(*(np.atleast_1d(axis).astype(np.intp) for axis in cells))
        )
        return noise[first_row : first_row + len(iterations)].take(at, axis=1)


def _packed(rows: Index, cols: Index) -> Index:
    return (rows << 32) + cols
