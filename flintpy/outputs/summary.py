"""A few lines on a run, for the terminal."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from flintpy.compiler.program import Program
from flintpy.methods.land_sample import worst_error
from flintpy.orchestrator.orchestrator import Outcome

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 12
MOST_PERIODS = 5

INTERVALS = """\
The {level:g}% range (percentile_low to percentile_high) says where the true value lies. Report its
uncertainty_percent. The tables' margin_of_error, limit_low and limit_high only say how well
{iterations:,} iterations pin the mean down, and shrink as iterations grow."""


def sample_lines(drawn: Outcome) -> Iterator[str]:
    if drawn.sample and drawn.sample.units is None:
        yield from ("", "The land has so few units that the iterations ran on them all.")
    elif drawn.sample:
        what, error = worst_error(drawn)
        text = (
            f"The iterations ran on a sample of {drawn.sample.count:,} of the "
            f"{drawn.sample.survey.unit_count:,} land units, and the central run on them all."
        )
        if what and error < 1:
            text += f" Its error (land_sample_error) reaches {100 * error:.2g}% of sd, for {what}."
        yield from ("", *textwrap.wrap(text, 100))


def number(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def note_lines(program: Program) -> Iterator[str]:
    """What providers say of their data."""
    for own in program.provided:
        name = f"{own.variable} in {own.scenario}" if own.scenario else own.variable
        yield from (f"  {name}: {note}" for note in own.table.notes)


def figure_lines(table: pd.DataFrame, level: float, heading: str) -> Iterator[str]:
    """Rows that have key columns, then the statistics, and perhaps a unit."""
    drawn = bool(table["sd"].notna().any())
    spread = ["median", f"{level:g}% range", "uncertainty"] if drawn else []
    has_units = "unit" in table and bool((table["unit"] != "").any())
    rows = [[heading, "central", *spread, "unit" * has_units]]
    for name, row in _shown(table, "mean"):
        cells = [name, number(row["central"])]
        if drawn:
            percent = row["uncertainty_percent"]
            span = f"{number(row['percentile_low'])} to {number(row['percentile_high'])}"
            share = "" if math.isnan(percent) else f"{percent:.1f}%"
            exact = row["sd"] <= 1e-12 * abs(row["mean"])
            cells += [number(row["median"]), span, "no source of error" if exact else share]
        rows.append([*cells, row.get("unit", "")])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells, unit in rows:
        right = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=False))
        yield "  ".join(["", name.ljust(widths[0]), *right, unit]).rstrip()
    yield from _rest(table)


def deduction_lines(table: pd.DataFrame) -> Iterator[str]:
    table = table.dropna(subset="after")
    for name, row in _shown(table, "rule"):
        part = f" of {row['of']}" if row.get("of") else ""
        yield (
            f"  {name}: {row['rule']} deducts {row['deduction_percent']:.3g}%{part}, so "
            f"{number(row['before'])} becomes {number(row['after'])}"
        )
    yield from _rest(table)


def credit_lines(table: pd.DataFrame) -> Iterator[str]:
    """A column for each of the last periods."""
    periods: dict[str, dict[str, str]] = {}
    steps: list[str] = []
    for row in table.to_dict("records"):
        own = periods.setdefault(f"{row.get('scenario', '')} {row['period']}".strip(), {})
        step = row["step"] + "'" * sum(name.rstrip("'") == row["step"] for name in own)
        if step not in steps:
            steps.insert(steps.index(next(reversed(own))) + 1 if own else 0, step)
        percent = row["deduction_percent"]
        own[step] = "" if math.isnan(percent) else f"({percent:.3g}%) "
        own[step] += number(row["total"] if math.isnan(row["change"]) else row["change"])
    shown = dict(list(periods.items())[-MOST_PERIODS:])
    rows = [[table["unit"].iloc[0], *shown]]
    rows += [[step, *(own.get(step, "") for own in shown.values())] for step in steps]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        right = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        yield "  ".join(["", name.ljust(widths[0]), *right]).rstrip()
    if len(periods) > len(shown):
        yield f"  and {len(periods) - len(shown):,} more in credits.csv"


def _shown(table: pd.DataFrame, after_keys: str) -> Iterator[tuple[str, dict[Any, Any]]]:
    """The rows that fit, with their names. Each result gets a row before any gets a second."""
    import pandas as pd

    keys = table.columns[: list(table.columns).index(after_keys)]
    if "result" in keys:
        turn = table.groupby("result", observed=True).cumcount().to_numpy()
        table = table.iloc[sorted(turn.argsort(kind="stable")[:MOST_ROWS])]
    for row in table.head(MOST_ROWS).to_dict("records"):
        yield ", ".join(str(row[k]) for k in keys if not pd.isna(row[k]) and row[k] != ""), row


def _rest(table: pd.DataFrame) -> Iterator[str]:
    if (more := len(table) - MOST_ROWS) > 0:
        yield f"  and {more:,} more row{'s' * (more > 1)}"


def whole_run_fluxes(outcome: Outcome) -> Mapping[str, Any]:
    """Each scenario's flux between each pair of pools, over all years and land, by iteration."""
    return {
        f"{scenario}: " * bool(scenario) + " to ".join(pair): amounts
        for scenario, ledger in outcome.ledgers.items()
        for (kind, *pair), amounts in ledger.whole_run().items()
        if kind == "flux"
    }
