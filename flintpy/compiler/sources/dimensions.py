"""Give each draw a dimension of Sobol's sequence, from the model alone and never from the land."""

from collections.abc import Iterable, Mapping

import numpy as np

from flintpy.arrays import Array
from flintpy.dates import Cadence
from flintpy.draws.keys import Keys, keys_of
from flintpy.draws.sobol import MOST_DIMENSIONS, Dimensions
from flintpy.expressions.lookups import Pick
from flintpy.expressions.moments import Calendar, unmoved
from flintpy.expressions.nodes import Constant
from flintpy.expressions.scope import Node
from flintpy.model.schema import Time
from flintpy.uncertainty.kinds import Joint
from flintpy.uncertainty.sources import SourceNode
from flintpy.uncertainty.stated import Stated

_NONE: Keys = np.zeros(0, np.uint64)


def dimensions(
    read: Iterable[Node], time: Time | None, mixing: Mapping[str, Mapping[str, float]]
) -> Dimensions:
    """A source that draws for each pixel, or that its provider draws, keeps its random numbers."""
    wanted: dict[str, Keys] = {}
    for node in read:
        if isinstance(node, SourceNode) and node.random:
            if node.cells or isinstance(node, Stated):
                continue
            keys = _possible_keys(node, time)
            for name in mixing.get(node.source.name, [node.source.name]):
                wanted[name] = np.union1d(wanted.get(name, _NONE), keys)
    return Dimensions.of(wanted)


def _possible_keys(node: SourceNode, time: Time | None) -> Keys:
    """None if there are too many, or if only the land can tell them."""
    if isinstance(node, Joint):
        return keys_of(np.arange(node.loadings.shape[-1]))
    # Keys that are read from one row of a table vary together, and all others apart.
    together: dict[Node, dict[int, Array]] = {}
    for position, key in enumerate(map(unmoved, node.keys)):
        owner = key.children[0] if isinstance(key, Pick) else key
        together.setdefault(owner, {})[position] = _possible_codes(key, time)
    columns: dict[int, Array] = {}
    count = 1
    for owner, own in together.items():
        rows = np.column_stack(list(own.values()))
        if isinstance(node.picked, Pick) and node.picked.children[0] is owner:
            rows = rows[node.picked.values > 0]
        rows = np.unique(rows[~np.isnan(rows).any(axis=1)], axis=0)
        if not 0 < count * len(rows) <= MOST_DIMENSIONS:
            return _NONE
        columns = {position: np.repeat(codes, len(rows)) for position, codes in columns.items()}
        columns |= dict(zip(own, np.tile(rows.T, count), strict=True))
        count *= len(rows)
    return keys_of(*(columns[position] for position in sorted(columns)))


def _possible_codes(key: Node, time: Time | None) -> Array:
    if isinstance(key, Pick):
        return key.values
    if isinstance(key, Constant):
        return np.ravel(key.value)
    if isinstance(key, Calendar) and time:
        return np.array(time.years if key.cadence == Cadence.YEAR else range(1, 13), np.float64)
    return np.array(list(key.labels), np.float64)
