"""The kinds of source. Each says who shares a draw, turns noise into values, and has moments."""

from __future__ import annotations

from typing import Any

import numpy as np

from flintpy.arrays import Array, Index, Mask, group
from flintpy.draws.distributions import Distribution, DrawError, build
from flintpy.draws.field import Field
from flintpy.draws.keys import keys_of, stream
from flintpy.errors import InputError, listing, warn
from flintpy.expressions.scope import LandFault, Node, Scope
from flintpy.provider import Table
from flintpy.uncertainty.noise import FieldCache, Noise
from flintpy.uncertainty.sources import DistinctDraws, Moments, NoMoments, SourceNode


class Parametric(SourceNode):
    """A distribution: one that its parameters give, or else the `rows` of some data."""

    correlates = True

    def __init__(self, *place: Any, rows: Distribution | None = None) -> None:
        super().__init__(*place)
        self.rows = rows

    def find_sites(self, scope: Scope, usable: Mask) -> DistinctDraws:
        columns = [scope.value(node).array for node in self.children]
        faults: list[LandFault] = []
        while (units := np.flatnonzero(usable)).size:
            site = first = np.arange(len(units))
            if all(column.ndim < 2 for column in columns):
                site, first = group([c[units] for c in columns if c.size > 1], len(units))
            try:
                distribution = self._distribution(scope, units[first])
            except DrawError:
                # Land that no branch reads may have senseless parameters, so this is only a fault.
                for number, unit in enumerate(units[first]):
                    if message := self._refusal(scope, unit):
                        where = np.zeros(len(usable), bool)
                        where[units[site == number]] = True
                        faults.append(LandFault(where, message))
                        usable = usable & ~where
                assert faults, "parameters that are wrong together are wrong at some site"
                continue
            of_unit = np.zeros(len(usable), np.intp)
            of_unit[units] = site
            direct = len(first) == 1 or np.array_equal(of_unit, np.arange(len(usable)))
            own = [_at(scope.value(node).array, units[first]) for node in (*self.keys, *self.cells)]
            cells, of_site = tuple(own[len(self.keys) :]), None if direct else of_unit
            return DistinctDraws(keys_of(*own), usable, of_site, distribution, (*faults,), cells)
        return DistinctDraws(keys_of(), usable, faults=(*faults,))

    def values(self, sites: DistinctDraws, noise: Noise, scope: Scope) -> Array:
        drawn = self._drawn(sites, noise)
        if self.rows is not None and (scales := noise.scales.get(self.source.name)):
            return np.asarray(drawn + (1 - scales[0]) * (self.rows.mean() - drawn))
        return drawn

    def _drawn(self, sites: DistinctDraws, noise: Noise) -> Array:
        assert sites.distribution
        name, keys = self.source.name, sites.keys
        if name not in noise.seeded.mixing and not noise.is_given(name):
            return sites.distribution.quantile(noise.uniforms(name, keys))
        return sites.distribution.from_normal(
            noise.correlated(name, lambda other: noise.normals(other, keys))
        )

    def moments(self, sites: DistinctDraws, scope: Scope) -> Moments:
        assert sites.distribution
        try:
            mean, sd = np.atleast_1d(sites.distribution.mean(), sites.distribution.sd())
        except DrawError as error:
            raise NoMoments(self._worded(error)) from None
        low, high = (sites.distribution.quantile(np.array([u])) for u in (1e-15, 1 - 1e-15))
        return Moments(mean, getattr(self.rows, "loadings", sd[:, None]), (low, high))

    @property
    def settling(self) -> list[Node]:
        if self.source.combine:
            reads_value = self.source.combine == "add" and "percent" in self.parameters
        else:
            reads_value = self.rows is None and not self.parameters.keys() & {"mean", "values"}
        return self.parameter_nodes + [self.value] * reads_value

    def _distribution(self, scope: Scope, units: Index) -> Distribution:
        if self.rows is not None:
            return self.rows

        def read(node: Node) -> Array:
            return _at(scope.value(node).array, units)

        own: dict[str, Any] = {
            name: read(p) if isinstance(p, Node) else [*map(read, p)] if isinstance(p, tuple) else p
            for name, p in self.parameters.items()
        }
        value, combine = read(self.value), self.source.combine
        if combine == "add" and "percent" in own and "mean" not in own:
            own["margin"] = np.abs(value) * own.pop("percent") / 100
        centre = np.asarray(float(combine == "multiply")) if combine else value
        return build(self.source.distribution, own, centre)

    def _refusal(self, scope: Scope, unit: int) -> str:
        try:
            self._distribution(scope, np.array([unit]))
        except DrawError as error:
            return self._worded(error)
        return ""

    def _worded(self, error: DrawError) -> str:
        return f"{self.source.place}: the source `{self.source.name}`: {error}"


class Spatial(Parametric):
    """A distribution whose draws for nearby cells are correlated."""

    def __init__(self, *place: Any, field: Field, rows: Distribution | None = None) -> None:
        super().__init__(*place, rows=rows)
        self.field = field

    def year(self, scope: Scope) -> int:
        """The year whose field is drawn, or 0 if all years share one."""
        return int(scope.value(self.keys[0]).array) if self.keys else 0

    def values(self, sites: DistinctDraws, noise: Noise, scope: Scope) -> Array:
        assert sites.distribution
        cache = noise.fields or FieldCache(Scope(scope.keys), noise)
        first = noise.rows.start - cache.noise.rows.start
        wanted = _packed(*(np.atleast_1d(axis).astype(np.intp) for axis in sites.cells))

        def normals(source: str) -> Array:
            name = f"{source} in {self.year(scope)}" if self.keys else source
            if (identity := (name, *self.cells)) not in cache.made:
                rows, cols = (cache.scope.value(node).array.astype(np.intp) for node in self.cells)
                cells, at = np.unique(_packed(rows, cols), return_index=True)
                own, iterations = stream(noise.seeded.seed, name), cache.noise.iterations(source)
                cache.made[identity] = (
                    cells,
                    self.field.normals(own, rows[at], cols[at], iterations),
                )
            cells, made = cache.made[identity]
            return made[first : first + len(noise.rows)].take(cells.searchsorted(wanted), axis=1)

        return sites.distribution.from_normal(noise.correlated(self.source.name, normals))


class Listed(SourceNode):
    """FLINT's manual source: a value for each iteration."""

    random = False

    def values(self, sites: DistinctDraws, noise: Noise, scope: Scope) -> Array:
        values, iterations = self.parameters["values"], noise.iterations(self.source.name)
        assert not isinstance(values, Node)
        self.check(int(iterations[-1]) + 1)
        if isinstance(values, np.ndarray):
            return values[iterations, None]
        rows = [np.atleast_2d(scope.value(values[i]).array) for i in iterations]
        own = [row[min(turn, len(row) - 1)] for turn, row in enumerate(rows)]
        return np.stack(np.broadcast_arrays(*own))

    def moments(self, sites: DistinctDraws, scope: Scope) -> Moments:
        raise NoMoments(
            f"{self.source.place}: `{self.source.name}` is manual, so it has values but no "
            "distribution to propagate; use `distribution: empirical`, or `flintpy run`"
        )

    def check(self, iterations: int) -> None:
        if (count := len(self.source.parameters["values"])) < iterations:
            raise InputError(
                f"{self.source.place}: the manual source `{self.source.name}` has {count:,} "
                f"values, but {iterations:,} iterations need one each; add values, lower "
                "`iterations`, or use `distribution: empirical` to sample from them"
            )

    @property
    def settling(self) -> list[Node]:
        return self.parameter_nodes


class Joint(SourceNode):
    """The error that a provider states for a column: value + loadings @ z. Its key is the row."""

    declared = False

    def __init__(self, *place: Any, loadings: Array, column: str, table: Table) -> None:
        super().__init__(*place, column=column)  # type: ignore[misc]
        self.loadings = loadings
        """As (row, factor)."""
        self.table = table

    def values(self, sites: DistinctDraws, noise: Noise, scope: Scope) -> Array:
        mean, loadings, _ = self.moments(sites, scope)
        z = noise.normals(self.source.name, keys_of(np.arange(loadings.shape[-1])))
        if self.table.strata and (scales := noise.scales.get(self.source.name)):
            of_factor = self.table.strata.of_factor
            z = z * np.take(scales, of_factor) if len(of_factor) else z
        # With three axes, the row is itself drawn.
        change = (z[:, None] * loadings).sum(axis=2) if loadings.ndim == 3 else z @ loadings.T
        drawn: Array = mean + change
        if self.table.if_negative and (below := drawn < 0).any():
            self._warn_of_negative(np.broadcast_to(self.rows(scope), below.shape)[below])
        return drawn

    def moments(self, sites: DistinctDraws, scope: Scope) -> Moments:
        return Moments(self.mean(scope), self.loadings[self.rows(scope)])

    def rows(self, scope: Scope) -> Index:
        return np.atleast_1d(scope.value(self.keys[0]).array).astype(np.intp)

    def mean(self, scope: Scope) -> Array:
        return np.zeros(1) if self.source.combine else np.atleast_1d(scope.value(self.value).array)

    def _warn_of_negative(self, rows: Index) -> None:
        keys = [self.table.sheet.column(key).text for key in self.table.key]
        for row in np.unique(rows).tolist():
            warn(
                f"{self.source.place}: `{self.source.variable}` of "
                f"{listing(texts[row] for texts in keys)} is negative in some iterations; "
                f"{self.table.if_negative}"
            )


def _at(values: Array, units: Index) -> Array:
    return values if values.ndim == 0 or values.shape[-1] == 1 else values[..., units]


def _packed(rows: Index, cols: Index) -> Index:
    return (rows << 32) + cols
