"""Swap a provider's values for draws, on their way to the modules."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Index, Mask, group
from flintpy.compiler.program import Program
from flintpy.draws.distributions import Distribution, DrawError, build
from flintpy.draws.keys import Keys, keys_of, normals, stream, uniforms
from flintpy.errors import InputError
from flintpy.expressions.scope import LandFault, Node, Scope, Value, truth
from flintpy.uncertainty.field_cache import FieldCache
from flintpy.uncertainty.sources import SourceNode

Parameters = dict[str, Array | list[Array]]


class DistinctDraws(NamedTuple):
    """The distinct draws that some units need from one source. None depends on the iteration."""

    of_unit: Index | None
    """Each unit's lane, or None if the lanes are the units or there is only one."""
    keys: Keys
    """Each lane's key, or one for all."""
    distribution: Distribution
    usable: Mask
    """For each unit, whether its parameters describe a distribution."""
    faults: tuple[LandFault, ...]
    cells: tuple[Array, ...]
    """For a spatial field: each lane's row and column."""


class Interceptor:
    def __init__(
        self,
        program: Program,
        active: frozenset[str],
        iterations: range,
        offsets: Mapping[str, int],
    ) -> None:
        self.program, self.active = program, active
        self.iterations, self.offsets = iterations, offsets
        self.fields: FieldCache | None = None

    def only(self, source: str) -> Interceptor:
        """The same draws, with every other source switched off."""
        other = copy(self)
        other.active = frozenset([source])
        return other

    def iterations_of(self, source: str) -> Index:
        return np.arange(self.iterations.start, self.iterations.stop) + self.offsets.get(source, 0)

    def intercept(self, use: SourceNode, current: Array, scope: Scope) -> Value:
        picked = truth(scope.value(use.picked).array) if use.picked else np.asarray(True)
        if not picked.any():
            return Value(current)
        drawn, faults = self.draw(use, scope)
        if use.source.combine:
            drawn = current + drawn if use.source.combine == "add" else current * drawn
        return Value(drawn if picked.all() else np.where(picked, drawn, current), faults)

    def draw(self, use: SourceNode, scope: Scope) -> Value:
        """As (iteration, unit)."""
        if use.source.distribution == "manual":
            return Value(self._manual(use, scope))
        if use.loadings is not None:
            factors = self.factors(use.source.name, use.loadings.shape[1])
            rows = np.atleast_1d(scope.value(use.keys[0]).array).astype(np.intp)
            return Value(scope.value(use.value).array + factors @ use.loadings[rows].T)
        lanes = lanes_of(use, scope)
        if not lanes.usable.any():
            return Value(np.asarray(np.nan), lanes.faults)
        drawn = self.sample(use, lanes, scope)
        if lanes.of_unit is not None and drawn.shape[1] > 1:
            drawn = drawn.take(lanes.of_unit, axis=1)
        if not lanes.usable.all():
            drawn = np.where(lanes.usable, drawn, np.nan)
        return Value(drawn, lanes.faults)

    def factors(self, source: str, count: int) -> Array:
        """The independent normals behind a provider's own error, as (iteration, factor)."""
        keys = keys_of(np.arange(count))
        return normals(stream(self.program.seed, source), keys, self.iterations_of(source))

    def sample(self, use: SourceNode, lanes: DistinctDraws, scope: Scope) -> Array:
        """As (iteration, lane)."""
        name = use.source.name
        if name not in self.program.mixing and use.spatial_field is None:
            u = uniforms(stream(self.program.seed, name), lanes.keys, self.iterations_of(name))
            return lanes.distribution.quantile(u)
        z = sum(
            weight * self._normals(use, other, lanes, scope)
            for other, weight in self.program.mixing.get(name, {name: 1.0}).items()
        )
        return lanes.distribution.from_normal(np.asarray(z))

    def _normals(self, use: SourceNode, source: str, lanes: DistinctDraws, scope: Scope) -> Array:
        iterations = self.iterations_of(source)
        if use.spatial_field is None:
            return normals(stream(self.program.seed, source), lanes.keys, iterations)
        name = f"{source} in {use.field_year(scope)}" if use.keys else source
        fields = self.fields or FieldCache(scope.keys, self.iterations)
        offset = self.offsets.get(source, 0)
        return fields.normals(
            use, stream(self.program.seed, name), lanes.cells, self.iterations, offset
        )

    def _manual(self, use: SourceNode, scope: Scope) -> Array:
        values, iterations = use.parameters["values"], self.iterations_of(use.source.name)
        assert not isinstance(values, Node)
        check_manual(use, int(iterations[-1]) + 1)
        if isinstance(values, np.ndarray):
            return values[iterations, None]
        rows = [np.atleast_2d(scope.value(values[i]).array) for i in iterations]
        own = [row[min(turn, len(row) - 1)] for turn, row in enumerate(rows)]
        return np.stack(np.broadcast_arrays(*own))


def check_manual(use: SourceNode, iterations: int) -> None:
    values = use.parameters["values"]
    if not isinstance(values, Node) and len(values) < iterations:
        raise InputError(
            f"{use.source.place}: the manual source `{use.source.name}` has {len(values):,} "
            f"values, but {iterations:,} iterations need one each; add values, lower `iterations`, "
            "or use `distribution: empirical` to sample from them"
        )


def lanes_of(use: SourceNode, scope: Scope) -> DistinctDraws:
    memo = scope.memo(use)
    found: DistinctDraws | None = memo.get((use, "lanes"))
    if found is None:
        found = memo[use, "lanes"] = _find_lanes(use, scope)
    return found


def _find_lanes(use: SourceNode, scope: Scope) -> DistinctDraws:
    def array(node: Node) -> Array:
        return scope.value(node).array

    parameters: Parameters = {
        name: array(p) if isinstance(p, Node) else [*map(array, p)] if isinstance(p, tuple) else p
        for name, p in use.parameters.items()
    }
    keys = [array(node) for node in (*use.keys, *use.cells)]
    columns = [array(node) for node in use.children]
    usable = np.ones(1, bool) if use.picked is None else np.atleast_1d(truth(array(use.picked)))
    for column in columns:
        usable = usable & ~np.isnan(np.atleast_2d(column)).any(axis=0)
    value = array(use.value)
    if use.source.combine == "add" and "percent" in parameters and "mean" not in parameters:
        parameters["margin"] = np.abs(value) * np.asarray(parameters.pop("percent")) / 100
    if use.source.combine:
        value = np.asarray(0.0 if use.source.combine == "add" else 1.0)

    faults: tuple[LandFault, ...] = ()
    while True:
        units = np.flatnonzero(usable)
        if all(column.ndim < 2 for column in columns):
            lane, first = group([c[units] for c in columns if c.size > 1], len(units))
        else:
            lane = first = np.arange(len(units))
        chosen = units[first]
        try:
            distribution = _distribution(use, parameters, value, chosen)
            break
        except DrawError:
            # Land that no branch reads may have senseless parameters, so this is only a fault.
            faults = _refused_lanes(use, parameters, value, chosen, lane, units, len(usable))
            for fault in faults:
                usable = usable & ~fault.where
            if not usable.any():
                return DistinctDraws(None, keys_of(), _NOTHING, usable, faults, ())
    of_unit = np.zeros(len(usable), np.intp)
    of_unit[units] = lane
    direct = len(chosen) == 1 or np.array_equal(of_unit, np.arange(len(usable)))
    own = [_at(key, chosen) for key in keys]
    cells = tuple(own[len(use.keys) :]) if use.spatial_field else ()
    return DistinctDraws(
        None if direct else of_unit, keys_of(*own), distribution, usable, faults, cells
    )


def _at(values: Array, units: Index) -> Array:
    return values if values.ndim == 0 or values.shape[-1] == 1 else values[..., units]


def _distribution(
    use: SourceNode, parameters: Parameters, value: Array, units: Index
) -> Distribution:
    if use.rows is not None or not len(units):
        return use.rows or _NOTHING
    own: Parameters = {}
    for name, given in parameters.items():
        if isinstance(given, list):
            own[name] = [_at(item, units) for item in given]
        else:
            own[name] = (
                given if isinstance(use.parameters.get(name), np.ndarray) else _at(given, units)
            )
    return build(use.source.distribution, own, _at(value, units))


def _refused_lanes(
    use: SourceNode,
    parameters: Parameters,
    value: Array,
    chosen: Index,
    lane: Index,
    units: Index,
    count: int,
) -> tuple[LandFault, ...]:
    faults = []
    for number in range(len(chosen)):
        try:
            _distribution(use, parameters, value, chosen[number : number + 1])
        except DrawError as error:
            where = np.zeros(count, bool)
            where[units[lane == number]] = True
            faults.append(
                LandFault(where, f"{use.source.place}: the source `{use.source.name}`: {error}")
            )
    assert faults, "parameters that are wrong together are wrong for some lane"
    return tuple(faults)


_NOTHING = build("uniform", {"min": np.zeros(()), "max": np.zeros(())}, np.zeros(()))
