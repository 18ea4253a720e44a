"""A source of uncertainty, and what every kind of source offers. `kinds.py` has the kinds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.draws.distributions import Distribution
from flintpy.draws.keys import Keys
from flintpy.errors import InputError
from flintpy.expressions.scope import (
    Draws,
    LandFault,
    Node,
    Scope,
    Value,
    all_faults,
    only_where,
    truth,
)
from flintpy.uncertainty.noise import Noise

Parameters = Mapping[str, Node | tuple[Node, ...] | Array]


class NoMoments(InputError):
    """A source has no mean and SD, so Approach 1 cannot take it."""


@dataclass(frozen=True, eq=False)
class Source:
    """As the model declares it."""

    name: str
    place: str
    variable: str
    distribution: str
    kind: type[SourceNode]
    per: tuple[str, ...] = ("all",)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    group: str | None = None
    combine: Literal["add", "multiply"] | None = None


class DistinctDraws(NamedTuple):
    """The *sites* that some units need of one source. Units that share a draw share a site."""

    keys: Keys
    """Each site's key, or one for all."""
    usable: Mask
    """For each unit, whether it takes a draw."""
    of_unit: Index | None = None
    """Each unit's site, or None if the sites are the units or there is only one."""
    distribution: Distribution | None = None
    faults: tuple[LandFault, ...] = ()
    cells: tuple[Array, ...] = ()
    """With `per: pixel`, each site's row and column."""

    def by_unit(self, values: Array) -> Array:
        """From values whose last axis is the site."""
        if self.of_unit is None or values.shape[-1] == 1:
            return values
        return values.take(self.of_unit, axis=-1)


class Moments(NamedTuple):
    """For each site."""

    mean: Array
    loadings: Array
    """Weights on independent standard errors, as (site, factor)."""
    ends: tuple[Array, Array] | None = None
    """The least value and the greatest."""


class SourceNode(Node):
    """A source at one place in an expression. As a node, it stands for all that it reads."""

    random: ClassVar[bool] = True
    """Whether other noise gives other values."""
    correlates: ClassVar[bool] = False
    """Whether `correlations` can tie it to another source."""
    declared: ClassVar[bool] = True
    """Whether the model lists it, rather than a provider."""

    def __init__(
        self,
        source: Source,
        value: Node,
        keys: Sequence[Node] = (),
        parameters: Parameters | None = None,
        picked: Node | None = None,
        cells: Sequence[Node] = (),
        column: str = "",
    ) -> None:
        self.source = source
        self.value = value
        """The provider's value."""
        self.keys = tuple(keys)
        """Who shares a draw, apart from `cells`."""
        self.parameters = parameters or {}
        self.picked = picked
        """Where the source's `where` holds."""
        self.cells = tuple(cells)
        """For `per: pixel`, the row and the column."""
        self.column = column
        """Where one source replaces several fields or columns, which this is."""
        self.centre: Draws | None = None
        """Gives the central value, if a calibration has moved it."""
        conditions = [picked] if picked else []
        super().__init__(value, *self.keys, *self.cells, *self.parameter_nodes, *conditions)

    def sites(self, scope: Scope) -> DistinctDraws:
        """Who shares a draw. That never depends on the source's own noise."""
        memo = scope.memo(self)
        if (self, "sites") not in memo:
            picked = truth(scope.value(self.picked).array) if self.picked else True
            usable = np.asarray(np.atleast_2d(picked).any(axis=0))
            for child in self.children:
                usable = usable & ~np.isnan(np.atleast_2d(scope.value(child).array)).any(axis=0)
            memo[self, "sites"] = self.find_sites(scope, usable)
        sites: DistinctDraws = memo[self, "sites"]
        return sites

    def find_sites(self, scope: Scope, usable: Mask) -> DistinctDraws:
        return DistinctDraws(np.zeros(1, np.uint64), usable)

    def values(self, sites: DistinctDraws, noise: Noise, scope: Scope) -> Array:
        """As (iteration, site)."""
        raise NotImplementedError

    def moments(self, sites: DistinctDraws, scope: Scope) -> Moments:
        raise NotImplementedError

    def check(self, iterations: int) -> None:
        """Refuse at once a count of iterations that would fail only in the last ones."""

    @property
    def settling(self) -> list[Node]:
        """What, beside the noise, settles the value that is drawn."""
        return [*self.parameter_nodes, self.value]

    @property
    def parameter_nodes(self) -> list[Node]:
        listed = (own if isinstance(own, tuple) else [own] for own in self.parameters.values())
        return [node for nodes in listed for node in nodes if isinstance(node, Node)]

    def evaluate(self, scope: Scope) -> Value:
        faults = all_faults(scope.value(child) for child in self.children[1:])
        if faults and self.picked:
            faults = only_where(faults, truth(scope.value(self.picked).array))
        return Value(scope.value(self.value).array, faults)


class Drawn(Node):
    """A provider's value, replaced by its sources in turn."""

    def __init__(self, value: Node, uses: Sequence[SourceNode]) -> None:
        super().__init__(value, *uses)
        self.take_kind_of(value)
        self.uses = uses
        self.sources |= {use.source.name for use in uses}

    def evaluate(self, scope: Scope) -> Value:
        values = [scope.value(child) for child in self.children]
        current = values[0].array
        for use in self.uses:
            drawn = scope.draws is not None and use.source.name in scope.draws.active
            if (draws := scope.draws if drawn else use.centre) is not None:
                values.append(draws.intercept(use, current, scope))
                current = values[-1].array
        return Value(current, all_faults(values))


class Undrawn(Node):
    """A value as the central run has it, in every iteration."""

    def __init__(self, value: Node) -> None:
        super().__init__(value)
        self.take_kind_of(value)
        self.sources = frozenset()

    def evaluate(self, scope: Scope) -> Value:
        return scope.with_draws(None).value(self.children[0])
