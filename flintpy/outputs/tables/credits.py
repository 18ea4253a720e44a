"""The tables of deductions and of credits."""

from __future__ import annotations

from typing import Any

import pandas as pd

from flintpy.compiler.program import Program
from flintpy.methods.credits.chain import deducted
from flintpy.methods.credits.history import Line, histories
from flintpy.orchestrator.results import Results
from flintpy.outputs.tables.results import result_keys, result_rows

_FIGURES = ["uncertainty_percent", "deduction_percent", "before", "after"]
_MEANINGS = {
    "period": ("The monitoring period.", None),
    "step": ("A step from the reference level to the credits, or a total to report.", None),
    "uncertainty_percent": ("Half the 90% range, over the centre that the step's rule takes.", "%"),
    "deduction_percent": ("What the step withholds, of the last total or of its `of`.", "%"),
    "change": ("What the step adds; empty for a total.", "that in the column `unit`"),
    "total": ("The figure after the step.", "that in the column `unit`"),
}


def deductions_table(program: Program, central: Results, drawn: Results | None) -> pd.DataFrame:
    """A row for each step of each row of a result."""
    own = {name: central[name] for name in program.deductions}
    keys, order = result_keys(program, list(result_rows(own, None)))
    chains = [
        c for name in own for at in own[name] for c in deducted(program, central, drawn, name, at)
    ]
    taken = [(row, step) for row, at in enumerate(order) for step in chains[at]]
    columns: dict[str, Any] = {"rule": pd.Series([t.step.name for _, t in taken], dtype="str")}
    for name in _FIGURES:
        columns[name] = pd.Series([getattr(t, name) for _, t in taken], dtype="float64")
    if any(t.step.spec.of for _, t in taken):
        columns["of"] = [t.step.spec.of or "" for _, t in taken]
        columns["base"] = [t.base for _, t in taken]
    return keys.take([row for row, _ in taken]).reset_index(drop=True).assign(**columns)


def credit_tables(
    program: Program, central: Results, drawn: Results | None
) -> dict[str, pd.DataFrame]:
    rows: dict[str, list[dict[str, Any]]] = {"credits": [], "credits_by_year": []}

    def add(table: str, keys: dict[str, Any], lines: list[Line]) -> None:
        order = ["step", "uncertainty_percent", "deduction_percent"]
        for line in lines:
            figures = {"change": line.change + 0.0, "total": line.total + 0.0, "unit": unit}
            rows[table].append(keys | {name: getattr(line, name) for name in order} | figures)

    for history in histories(program, central, drawn):
        unit = history.crediting.unit
        for period, lines in history.periods():
            keys = {"scenario": history.scenario} if history.scenario else {}
            keys["period"] = period.name
            add("credits", keys, lines)
            for year, own in history.years(period, lines):
                add("credits_by_year", keys | {"year": year}, own)
    tables = {name: pd.DataFrame(own) for name, own in rows.items() if own}
    for table in tables.values():
        table.attrs["meanings"] = _MEANINGS
    return tables
