"""What each source drew in each iteration, found again from the seed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeGuard

import numpy as np

from flintpy.arrays import Array, Index, cut, group
from flintpy.compiler.program import Program, roots
from flintpy.compiler.selectors import Formula
from flintpy.dates import When
from flintpy.draws.distributions import build
from flintpy.draws.keys import keys_of
from flintpy.engine.batching import ELEMENTS
from flintpy.expressions.codes import label
from flintpy.expressions.lookups import Cell, Row
from flintpy.expressions.moments import readings, unmoved
from flintpy.expressions.nodes import Constant
from flintpy.expressions.row_sums import GroupKey, RowSum
from flintpy.expressions.scope import Node, Scope, UnitKeys, walk
from flintpy.land.survey import Survey
from flintpy.land.units import take_keys
from flintpy.model import clock
from flintpy.uncertainty.plan import Plan
from flintpy.uncertainty.sources import DistinctDraws, SourceNode

MOST_KEYS = 1000
"""For one source."""

_UNIFORM = build("uniform", {"min": np.zeros(()), "max": np.ones(())}, np.zeros(()))


class LeftOut(Exception):
    """Why a source's draws cannot be listed."""


@dataclass(frozen=True)
class _Land:
    """Land units, or else rows of the table that a source draws."""

    keys: UnitKeys
    row: Node | None = None
    rows: Index | Array | None = None

    def take(self, units: Index) -> _Land:
        rows = None if self.rows is None else self.rows[units]
        return _Land(take_keys(self.keys, units), self.row, rows)

    def scope(self, when: When | None) -> Scope:
        scope = Scope(self.keys, when)
        if self.row is None or self.rows is None:
            return scope
        return scope.with_value(self.row, self.rows.astype(np.float64))


@dataclass(frozen=True)
class Draw:
    """One source at one row or key."""

    source: str
    key: str
    use: SourceNode
    when: When | None
    land: _Land | None
    """One unit that takes this draw. None if units that share it differ in their parameters."""
    codes: tuple[float, ...]
    """Of `use.keys`."""
    parameters: bytes = b""
    row: str = ""
    """The part of `key` that names a table's row."""

    def values(self, program: Program, plan: Plan) -> Array:
        """As (iteration,). Without `land`, the quantile that all its units share."""
        values = np.empty(plan.count)
        for rows in cut(range(plan.count), ELEMENTS):
            draws = plan.interceptor(program, rows)
            with np.errstate(all="ignore"):
                if self.land:
                    drawn = draws.draw(self.use, self.land.scope(self.when).with_draws(draws)).array
                else:
                    keys = keys_of(*(np.array([code]) for code in self.codes))
                    sites = DistinctDraws(keys, np.ones(1, bool), distribution=_UNIFORM)
                    drawn = self.use.values(sites, draws.noise, Scope({}, self.when))
            values[rows.start : rows.stop] = np.atleast_2d(drawn)[:, 0]
        return values


def listed_draws(program: Program, survey: Survey) -> tuple[list[Draw], dict[str, str]]:
    """The draws of each source that has few, and why each other source is left out."""
    uses: dict[str, dict[str, list[SourceNode]]] = {name: {} for name in program.sources}
    for scenario in program.scenarios:
        formulas = [
            node
            for result in program.results.values()
            if isinstance(result, Formula)
            for owner, node in result.nodes.items()
            if owner in (scenario.name, "")
        ]
        for node in walk([*roots(program.domain, [scenario], {}), *formulas]):
            if isinstance(node, SourceNode):
                uses[node.source.name].setdefault(scenario.name, []).append(node)
    listed: list[Draw] = []
    left_out = {}
    for name in sorted(uses):
        try:
            with np.errstate(all="ignore"):
                found = {at: draws_on(program, survey, own) for at, own in uses[name].items()}
            listed += sorted(_across_scenarios(found), key=_natural_order)
        except LeftOut as reason:
            left_out[name] = str(reason)
    return listed, left_out


def _natural_order(draw: Draw) -> list[str | int]:
    """So that row 9 comes before row 10."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", draw.key))]


def _across_scenarios(found: dict[str, dict[str, Draw]]) -> Iterator[Draw]:
    """Scenarios share their random numbers, but may give a source other parameters."""
    for key in dict.fromkeys(key for draws in found.values() for key in draws):
        own = {scenario: draws[key] for scenario, draws in found.items() if key in draws}
        alike = len({draw.parameters for draw in own.values()}) == 1
        for scenario, draw in list(own.items())[: 1 if alike else None]:
            parts = [key, "" if alike else f"in {scenario}", "" if draw.land else "(quantile)"]
            yield replace(draw, key=" ".join(filter(None, parts)))


def draws_on(program: Program, survey: Survey, uses: list[SourceNode]) -> dict[str, Draw]:
    draws: dict[str, Draw] = {}
    for use in uses:
        for draw in _draws_of(program, survey, use):
            if draws.setdefault(draw.key, draw).parameters != draw.parameters or not draw.land:
                if not use.random:
                    raise LeftOut("its values differ by place or time")
                draws[draw.key] = replace(draw, land=None, parameters=b"")
            if len(draws) > MOST_KEYS:
                raise LeftOut(f"it has over {MOST_KEYS:,} rows or keys")
    return draws


def _draws_of(program: Program, survey: Survey, use: SourceNode) -> Iterator[Draw]:
    row = use.value.children[0] if isinstance(use.value, Cell) else None
    naming = [*use.keys, *([row] if row else [])]
    if use.cells:
        raise LeftOut("it draws for each pixel")
    if any(node.sources for node in naming):
        raise LeftOut("its row or key is itself drawn")
    if use.live:
        raise LeftOut("its row follows a stock or a state")
    land, settling = _land_of(use, row, survey), use.settling
    if land is None and any(node.spatial for node in naming):
        raise LeftOut("its keys vary over more land units than a run keeps")
    unsettled = any(node.spatial and node.sources for node in settling)
    for when in _moments(program, use):
        scope = land.scope(when) if land else Scope({}, when)
        usable = use.sites(scope).usable if land else np.ones(1, bool)
        units = np.flatnonzero(usable)
        names, parameters = (
            [np.broadcast_to(scope.value(node).array, usable.shape)[units] for node in nodes]
            for nodes in (naming, settling if land else [])
        )
        of_unit, firsts = group(names, len(units))
        varies = np.full(len(firsts), unsettled)
        for column in parameters:
            varies[of_unit[column != column[firsts][of_unit]]] = True
        for number, first in enumerate(firsts[: MOST_KEYS + 1].tolist()):
            codes = tuple(float(column[first]) for column in names)
            yield Draw(
                use.source.name,
                _key(use, row, codes),
                use,
                when,
                land.take(units[[first]]) if land and not varies[number] else None,
                codes[: len(use.keys)],
                np.array([column[first] for column in parameters]).tobytes(),
                _row_name(row, codes),
            )


def _land_of(use: SourceNode, row: Node | None, survey: Survey) -> _Land | None:
    for node in walk([use], lambda node: not isinstance(node, RowSum)):
        if _is_every_row(node):
            return _Land({}, node, node.value.astype(np.intp))
        if isinstance(node, GroupKey):
            return _Land({}, node, node.codes)
    if not use.spatial:
        return _Land({})
    if survey.units:
        return _Land(survey.units.keys)
    beside_row = walk([use], lambda node: node is not row)
    if any(node.spatial and not node.children and node is not row for node in beside_row):
        return None
    assert isinstance(use.value, Cell)
    return _Land({}, row, np.arange(len(use.value.sheet)))


def _is_every_row(row: Node | None) -> TypeGuard[Constant]:
    """As for a table that a module reads whole, or that a formula sums."""
    return isinstance(row, Constant) and row.value.size > 1


def _moments(program: Program, use: SourceNode) -> list[When | None]:
    if not program.time:
        return [None]
    later = clock.steps(program.time, min(use.cadence, clock.step_of(program.time)))
    moments: list[When | None] = [step.when for step in later]
    for scenario in program.scenarios if use.cadence else ():
        opening = readings(scenario.at_opening, clock.opening(program.time))
        first = readings(scenario.in_steps, later[0].when)
        moments += [
            when for node, when in (*opening, *first) if node is use and when not in moments
        ]
    return moments


def _key(use: SourceNode, row: Node | None, codes: tuple[float, ...]) -> str:
    parts = [use.column] if use.column else []
    parts += filter(None, [_row_name(row, codes)])
    sharing = [name for name in use.source.per if name not in ("all", "row", "pixel")]
    for at, name in enumerate(sharing, len(use.keys) - len(sharing)):
        parts.append(f"{name} {label(codes[at], use.keys[at].labels)}")
    return ", ".join(parts)


def _row_name(row: Node | None, codes: tuple[float, ...]) -> str:
    if row and isinstance(found := unmoved(row), Row):
        return found.describe(_row_codes(found, int(codes[-1])))[0]
    if row is not None and (row.spatial or _is_every_row(row)):
        return f"row {int(codes[-1]) + 1}"
    return ""


def _row_codes(row: Row, number: int) -> tuple[float, ...]:
    """The codes by which the index finds a row."""
    found, position = [], int(row.index.groups[number])
    for codes, pairs in reversed(row.index.levels):
        position, code = divmod(int(pairs[position]), len(codes))
        found.append(float(codes[code]))
    return tuple(reversed(found))
