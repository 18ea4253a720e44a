"""Land units: pixels that every module would treat alike, and their area in each domain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array, Index, group, sums
from flintpy.compiler.program import Program
from flintpy.expressions.nodes import LayerValue
from flintpy.expressions.scope import Node, Scope, UnitKeys, walk
from flintpy.uncertainty.sources import SourceNode


@dataclass(frozen=True, eq=False)
class Units:
    """Each unit keeps the keys of one of its pixels, which stands for all of them."""

    keys: UnitKeys
    pixel: Index
    """That pixel's number in the grid, or its row in the land table."""
    # One entry for each unit and domain that meet, in the order of the units.
    unit: Index
    domain: Array
    area_ha: Array
    pixels: Array

    def __len__(self) -> int:
        return len(self.pixel)

    def part(self, units: slice) -> Units:
        entries = slice(*np.searchsorted(self.unit, [units.start, units.stop]))
        return Units(
            take_keys(self.keys, units),
            self.pixel[units],
            self.unit[entries] - units.start,
            self.domain[entries],
            self.area_ha[entries],
            self.pixels[entries],
        )

    def entries(self, kept: Index) -> Units:
        """Some of the entries, each as a unit of its own."""
        unit = self.unit[kept] if len(self.unit) > len(self) else kept
        own = (self.domain[kept], self.area_ha[kept], self.pixels[kept])
        return Units(take_keys(self.keys, unit), self.pixel[unit], np.arange(len(kept)), *own)

    def regrouped(self, new_unit: Index, kept: Index) -> Units:
        """Unit u joins `new_unit[u]`, and the old units `kept` stand for the new ones."""
        if len(kept) == len(self) == len(self.unit):  # only their order changes
            return self.entries(kept)
        unit = new_unit[self.unit]
        entry, first = group([unit, self.domain], len(unit))
        return Units(
            take_keys(self.keys, kept),
            self.pixel[kept],
            unit[first],
            self.domain[first],
            sums(entry, self.area_ha),
            sums(entry, self.pixels),
        )

    def distinct(self, program: Program) -> tuple[Units, Index]:
        """With equal units joined, and where each of these went."""
        new_unit, kept = group(signature(program, Scope(self.keys)), len(self))
        return self.regrouped(new_unit, kept), new_unit


def take_keys(keys: UnitKeys, units: Index | slice) -> dict[str, list[Array]]:
    return {layer: [key[units] for key in own] for layer, own in keys.items()}


def concatenate(parts: Sequence[Units]) -> Units:
    offsets = np.cumsum([0, *map(len, parts)])
    keys = {
        layer: [
            np.concatenate(key) for key in zip(*(part.keys[layer] for part in parts), strict=True)
        ]
        for layer in parts[0].keys
    }
    return Units(
        keys,
        np.concatenate([part.pixel for part in parts]),
        np.concatenate([part.unit + offset for part, offset in zip(parts, offsets, strict=False)]),
        *(
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("domain", "area_ha", "pixels")
        ),
    )


def signature(program: Program, scope: Scope) -> Iterator[Array]:
    """The columns in which two pixels must agree to be one unit."""
    for node in splitters(program):
        if _is_settled(node):
            yield scope.value(node).array
        elif isinstance(node, LayerValue):
            yield from scope.keys[node.layer_id]


def splitters(program: Program) -> list[Node]:
    """The largest parts of expressions that neither time nor a draw can change, and the series.

    So `cover > 30` makes two units where `cover` makes a hundred, and a layer that only names the
    domain makes none.
    """
    roots = [node for each in program.scenarios for node in (*each.at_opening, *each.in_steps)]
    nodes = walk(roots, lambda node: node.spatial and not _is_settled(node))
    return [n for n in nodes if n.spatial and (_is_settled(n) or isinstance(n, LayerValue))]


def _is_settled(node: Node) -> bool:
    return not (node.cadence or node.sources or node.live or isinstance(node, SourceNode))
