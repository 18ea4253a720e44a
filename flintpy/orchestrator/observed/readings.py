"""Read a selector off a ledger, at each observation's own place and time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.compiler.calibration.sets import Observations
from flintpy.compiler.program import Program
from flintpy.compiler.selectors import Sum
from flintpy.dates import day_number
from flintpy.engine.recorders.ledger import Ledger
from flintpy.errors import warn
from flintpy.expressions.codes import label
from flintpy.model import clock
from flintpy.orchestrator.results import group_columns, selected_groups


@dataclass(frozen=True, eq=False)
class Reading:
    """One selector in one scenario, for the rows of one set."""

    selector: Sum
    scenario: str
    by_pixel: bool
    by_date: bool
    columns: Sequence[int]
    """The positions, in a ledger's group, of the codes that pick rows."""
    rows: Mapping[tuple[object, ...], Index]
    """By those codes, and then by the process if that is matched."""
    moments: Array
    """As (row, term): years or, `by_date`, the days after steps."""
    shares: Array
    """The weight of each of `moments`."""

    @property
    def domains(self) -> set[float] | None:
        """None for all the land."""
        if 0 in self.columns:
            return {key[0] for key in self.rows if isinstance(key[0], float)}
        return set(self.selector.domains) if self.selector.domains else None

    def parts(
        self, program: Program, ledger: Ledger, moments: Array
    ) -> Iterator[tuple[Index, Array, Mask]]:
        """Some rows, what to add to each as (row, iteration), and whether each met its land."""
        selector = self.selector
        by_process = program.by_process and "process" in selector.by
        for group in selected_groups(program, selector, ledger.present):
            key, accounts = tuple(group[at] for at in self.columns), ledger.accounts.get(group, {})
            counted: dict[tuple[object, ...], list[tuple[float, Array]]] = {}
            for item in sorted(accounts):
                if weight := selector.weight(item):
                    own = (*key, item[-1].casefold()) if by_process else key
                    counted.setdefault(own, []).append((weight, accounts[item]))
            for own, items in (counted or {key: []}).items():
                if (rows := self.rows.get(own)) is not None:
                    at, shares = moments.searchsorted(self.moments[rows]), self.shares[rows]
                    total = np.zeros((len(rows), len(ledger.rows)))
                    for weight, amounts in items:
                        total += (amounts[at] * (weight * shares[:, :, None])).sum(axis=1)
                    yield rows, total, np.asarray(ledger.present[group][at].any(axis=1))


def reading_of(program: Program, own: Observations, selector: Sum, scenario: str) -> Reading:
    by_pixel, by_date = own.pixels is not None, own.days is not None and "year" in selector.by
    codes = {
        at: own.keys[name].tolist()
        for at, name in enumerate(group_columns(program))
        if name in selector.by and name in own.keys
    }
    if own.pixels is not None:
        codes = {0: own.pixels.astype(np.float64).tolist(), **codes}
    columns = list(codes.values())
    if program.by_process and "process" in selector.by:
        named = own.labels["process"]
        columns.append([label(code, named).casefold() for code in own.keys["process"].tolist()])
    rows: dict[tuple[object, ...], list[int]] = {}
    for row in range(len(own)):
        rows.setdefault(tuple(column[row] for column in columns), []).append(row)
    if by_date:
        moments, shares = _steps(program, own, selector)
    elif "year" in selector.by:
        moments = own.keys["year"][:, None]
        shares = np.array([[selector.years[int(year)]] for year in own.keys["year"]])
    else:
        terms = np.array(list(selector.years.items()), np.float64).T
        moments, shares = (np.tile(part, (len(own), 1)) for part in terms)
    index = {key: np.array(found) for key, found in rows.items()}
    return Reading(selector, scenario, by_pixel, by_date, list(codes), index, moments, shares)


def _steps(program: Program, own: Observations, selector: Sum) -> tuple[Array, Array]:
    """A flux is that of the step which holds the day. A stock is that at the day's end."""
    assert program.time
    assert own.days is not None
    steps = clock.steps(program.time, clock.step_of(program.time))
    edges = np.array([day_number(program.time.start), *(step.end for step in steps)])
    at = edges.searchsorted(own.days, "right") - 1
    if any(item[0] == "flux" for item in selector.weights):
        years = np.array([step.years for step in steps])[at]
        annual = selector.unit.endswith("/yr")
        return edges[at + 1, None], (1 / years if annual else np.ones(len(at)))[:, None]
    passed = (own.days + 1 - edges[at]) / (edges[at + 1] - edges[at])
    if inside := int((passed < 1).sum()):
        dates = f"dates in the scenario `{own.scenario}`" if own.scenario else "dates"
        warn(
            f"{own.place}: {inside:,} of the {dates} fall inside a step of a {program.time.step}, "
            "so their stocks are taken on a straight line between its ends; a shorter `time.step` "
            "would simulate them"
        )
    before = np.where(passed < 1, edges[at], edges[at + 1])
    return np.column_stack([before, edges[at + 1]]), np.column_stack([1 - passed, passed])
