"""What tells land units apart before any is simulated, so that a sample can hold every kind."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.compiler.program import Program
from flintpy.draws.keys import Keys, stream, uniforms
from flintpy.expressions.nodes import LayerValue
from flintpy.expressions.scope import Scope
from flintpy.land.units import Units, splitters
from flintpy.model import clock
from flintpy.uncertainty.interceptor import Interceptor
from flintpy.uncertainty.noise import Noise

CODES = 4093
"""A prime. Whole numbers that differ by a multiple of it share a class."""

_LEVELS = np.array([0.001, 0.999, 0.1, 0.9, 0.01, 0.99])
_MIXED = slice(4, None)
"""In these probes, some draws are high while others are low."""


class Trait(NamedTuple):
    """For each unit, either a class or a size."""

    classes: Index | None = None
    """From 0 to `CODES` - 1."""
    size: Array | float = 1.0
    """For a hectare. It is never negative."""


def traits(program: Program, units: Units) -> Iterator[Trait]:
    """As many for any land, in the same order. The first is the class of `land.adjust`."""
    scope = Scope(units.keys)
    yield Trait(_mapped_classes(program, scope))
    dates = dict.fromkeys(event.date for each in program.scenarios for event in each.events)
    crossed = np.zeros(1, np.intp)
    for node in dict.fromkeys([*splitters(program), *dates]):
        if isinstance(node, LayerValue) and node.cadence:
            yield from _of_series([_trait(key) for key in units.keys[node.layer_id]])
        elif node.spatial and not node.cadence:
            values = scope.value(node).array
            trait = _trait(_years(values) if node in dates or node.kind == "date" else values)
            crossed = crossed if trait.classes is None else _cross(crossed, trait.classes)
            yield trait
    yield Trait(crossed)
    yield from _changes(program, scope)


def _mapped_classes(program: Program, scope: Scope) -> Index:
    areas = (scenario.drawn_area for scenario in program.scenarios)
    nodes = [area.mapped_class for area in areas if area and area.mapped_class]
    nodes += [period.mapped_class for scenario in program.scenarios for period in scenario.periods]
    crossed = np.zeros(1, np.intp)
    for node in dict.fromkeys(nodes):
        if (classes := _trait(scope.value(node).array).classes) is not None:
            crossed = _cross(crossed, classes)
    return crossed


def _trait(values: Array) -> Trait:
    """Whole numbers are taken for codes."""
    values = np.atleast_1d(values)
    known = np.isfinite(values)
    values = values if known.all() else np.where(known, values, 0.0)
    if (values[:64] == np.floor(values[:64])).all():
        whole = values.astype(np.intp)
        if (whole == values).all():
            if whole.min() < 0 or whole.max() >= CODES:
                whole %= CODES
            return Trait(whole if known.all() else np.where(known, whole, CODES - 1))
    return Trait(size=np.abs(values))


def _years(days: Array) -> Array:
    """A day's year, or no number where there is no day."""
    known = np.abs(days) < 1e7
    years = np.full(days.shape, np.nan)
    years[known] = days[known].astype(np.int64).astype("M8[D]").astype("M8[Y]").astype(np.int64)
    return years


def _cross(a: Index, b: Index) -> Index:
    return (a * 1543 + b) % CODES


def _of_series(keys: list[Trait]) -> Iterator[Trait]:
    """Each key with the one before, so that a rare change between two maps is a class."""
    yield from keys[:1]
    for before, after in pairwise(keys):
        if before.classes is None or after.classes is None:
            yield after
        else:
            yield Trait(_cross(before.classes, after.classes))


def _changes(program: Program, scope: Scope) -> Iterator[Trait]:
    """How far high and low draws move each input. This finds land with no central flux."""
    assert program.time
    nodes = (node for each in program.scenarios for node in (*each.at_opening, *each.in_steps))
    scope = scope.at(clock.steps(program.time, program.scenarios[0].step)[0].when)
    noise = _Probes(program, range(len(_LEVELS)), {})
    noise.picks = {
        name: _picks(source.parameters["values"])
        for name, source in program.sources.items()
        if not source.kind.random
    }
    drawn = scope.with_draws(Interceptor(frozenset(program.sources), noise))
    for node in dict.fromkeys(node for node in nodes if node.spatial and node.sources):
        probed, central = np.atleast_2d(drawn.value(node).array), np.ravel(scope.value(node).array)
        for row in np.broadcast_to(probed, (len(_LEVELS), probed.shape[1])):
            moved = np.abs(row - central)
            yield Trait(size=moved if moved.max() < np.inf else np.nan_to_num(moved, posinf=0.0))


def _picks(values: Any) -> Index:
    """Those of a manual source's values that lie at the probes' levels, if they are numbers."""
    numbers = all(isinstance(value, Real) for value in values)
    order = np.argsort(values) if numbers else np.arange(len(values))
    return np.asarray(order[(_LEVELS * len(order)).astype(np.intp)])


@dataclass(eq=False)
class _Probes(Noise):
    """Draws from the tails of every source."""

    picks: dict[str, Index] = field(default_factory=dict)

    def iterations(self, source: str) -> Index:
        return self.picks.get(source, np.arange(len(_LEVELS)))

    def uniforms(self, source: str, keys: Keys) -> Array:
        flipped = uniforms(stream(0, source), keys, np.zeros(1, np.intp))[0] < 0.5
        levels = np.repeat(_LEVELS[:, None], len(keys), axis=1)
        levels[_MIXED, flipped] = 1 - levels[_MIXED, flipped]
        return levels
