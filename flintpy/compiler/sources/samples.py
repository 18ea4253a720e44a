"""The sources that rest on a sample which could grow, and what one more unit of each costs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.compiler.names import Names
from flintpy.compiler.sources.data import Observed
from flintpy.errors import InputError
from flintpy.expressions.lookups import Cell, LookupTable
from flintpy.expressions.nodes import Constant
from flintpy.expressions.parser import Members, as_number
from flintpy.expressions.row_sums import faultless
from flintpy.expressions.scope import Node, Scope
from flintpy.model.schema import SourceSpec
from flintpy.provider import Strata, Table


@dataclass(frozen=True, eq=False)
class Sampled:
    name: str
    """The variable's, or that of the model's source."""
    strata: Strata
    costs: Array | None
    roots: list[Array] | None = None
    """Where the strata share the source's factors: each one's errors, as (error, factor)."""

    def variances(self, slopes: Array) -> Array:
        """Each stratum's part of a figure's variance, from its slopes to the source's factors."""
        if self.roots is None:
            of_factor = self.strata.of_factor
            count = min(len(slopes), len(of_factor))
            parts = np.bincount(of_factor[:count], slopes[:count] ** 2, len(self.strata.names))
            return np.asarray(parts, np.float64)
        padded = np.pad(slopes, (0, self.roots[0].shape[1] - len(slopes)))
        parts = np.array([((root @ padded) ** 2).sum() for root in self.roots])
        return np.asarray(parts * (slopes @ slopes) / (parts.sum() or 1))


def unit_costs(strata: Strata, names: Names, place: str) -> Array | None:
    """Each stratum's, as the mean over its rows. The expression reads those, and variables."""
    if strata.cost is None:
        return None
    sheet = strata.sheet
    table = LookupTable(sheet.name, Table(sheet), names.inputs.model.match_case)
    rows = Constant(np.arange(len(sheet), dtype=np.float64))

    def resolve(name: str) -> Node | Members:
        return Cell(table, name, rows, place) if sheet.find(name) else names.central.resolve(name)

    is_column = isinstance(strata.cost, str) and sheet.find(strata.cost)
    text = f"`{strata.cost}`" if is_column else strata.cost
    node = as_number(names.central.bind(text, place, resolve))
    if node.spatial or node.cadence:
        raise InputError("`cost` cannot vary over the land or in time; read the stratum's row")
    costs = np.broadcast_to(faultless(Scope({}), node), len(sheet))
    for row in np.flatnonzero(~(np.isfinite(costs) & (costs > 0)))[:1]:
        raise InputError(f"{sheet.place(row)}: `cost` is {costs[row]:g}; it must be above 0")
    return np.asarray(np.bincount(strata.of_row, costs) / np.bincount(strata.of_row), np.float64)


def bootstrap_strata(
    spec: SourceSpec, observed: list[Observed], match_case: bool
) -> tuple[Strata, list[Array]]:
    sheet = observed[0].sheet.take(observed[0].picked)
    columns = [*spec.columns.values()] or [spec.column or ""]
    loadings = np.array([own.rows.loadings for own in observed])  # (column, factor)

    def labelled(column: str) -> tuple[list[str], Index]:
        labels = sheet.labels(column, match_case=match_case)
        order = {label: at for at, label in enumerate(dict.fromkeys(labels))}
        return list(order), np.array([order[label] for label in labels], np.intp)

    data = np.column_stack([sheet.column(column).numbers for column in columns])
    filled = ~np.isnan(data)
    data = np.nan_to_num(data)
    strata, of_row = (
        labelled(spec.stratum) if spec.stratum else ([""], np.zeros(len(data), np.intp))
    )
    unit = labelled(spec.cluster)[1] if spec.cluster else np.arange(len(data))
    areas = sheet.numbers(spec.stratum_area) if spec.stratum_area else None
    roots, units = [], []
    for stratum in range(len(strata)):
        rows = np.flatnonzero((of_row == stratum) & filled.any(axis=1))
        pooled = slice(None) if areas is None else rows
        count = np.maximum(filled[pooled].sum(axis=0), 1)
        # What each unit adds to each column's mean, to first order.
        effects = (data[rows] - data[pooled].sum(axis=0) / count) * filled[rows] / count
        distinct, own = np.unique(unit[rows], return_inverse=True)
        sums = np.zeros((len(distinct), len(columns)))
        np.add.at(sums, own, effects * (1 if areas is None else areas[rows, None]))
        roots.append((sums - sums.sum(axis=0) / max(len(sums), 1)) @ np.linalg.pinv(loadings).T)
        units.append(max(len(distinct), 1))
    return Strata(strata, np.array(units, np.float64), sheet, of_row, spec.cost), roots
