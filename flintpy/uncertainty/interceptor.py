"""Swap a provider's values for draws, on their way to the modules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array
from flintpy.expressions.scope import Scope, Value, truth
from flintpy.uncertainty.noise import Noise
from flintpy.uncertainty.sources import DistinctDraws, SourceNode


@dataclass(eq=False)
class Interceptor:
    active: frozenset[str]
    noise: Noise

    def intercept(self, node: SourceNode, current: Array, scope: Scope) -> Value:
        picked = truth(scope.value(node.picked).array) if node.picked else np.asarray(True)
        if not picked.any():
            return Value(current)
        drawn, faults = self.draw(node, scope)
        if node.source.combine:
            drawn = current + drawn if node.source.combine == "add" else current * drawn
        return Value(drawn if picked.all() else np.where(picked, drawn, current), faults)

    def draw(self, node: SourceNode, scope: Scope) -> Value:
        """As (iteration, unit)."""
        sites = node.sites(scope)
        if not sites.usable.any():
            return Value(np.asarray(np.nan), sites.faults)
        drawn = self.values(node, sites, scope)
        usable = sites.usable
        return Value(drawn if usable.all() else np.where(usable, drawn, np.nan), sites.faults)

    def values(self, node: SourceNode, sites: DistinctDraws, scope: Scope) -> Array:
        return sites.by_unit(node.values(sites, self.noise, scope))
