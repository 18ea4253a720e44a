"""What is deducted from results, and each monitoring period's steps to its credits."""

from __future__ import annotations

import math
import re
from typing import TYPE_CHECKING, Any

from flintpy.methods.credits.history import histories
from flintpy.outputs.charts.axes import Rows, value_axis
from flintpy.outputs.charts.figures import Figure, result_unit, titled
from flintpy.outputs.charts.svg import BLUE, GREEN, VERMILION, Chart, Key
from flintpy.outputs.language import _, exact_percent, label_in, unit_name

if TYPE_CHECKING:
    import pandas as pd

    from flintpy.methods.run import Run

MOST_PERIODS = 24


def deduction_rows(run: Run, table: pd.DataFrame | None, most: int) -> dict[str, Any]:
    rows = (
        [] if table is None else [_deduction(run, row) for row in _latest(table.to_dict("records"))]
    )
    ends: dict[str, list[dict[Any, Any]]] = {}
    for row in (row for row in rows if row["is_last"]):
        ends.setdefault(row["whole"], []).append(row)
    left = [
        (name, sum(row["after"] for row in own), own[0]["unit"], len(own))
        for name, own in ends.items()
        if all(row["known"] for row in own) and (len(own) == 1 or _adds_up(run, own[0]["result"]))
    ]
    tabled = len(rows) > 3 or any(row["chained"] for row in rows)
    return {"deductions": rows[:most], "deduction_count": len(rows), "left": left, "tabled": tabled}


def _adds_up(run: Run, name: str) -> bool:
    """Whether a result's rows are tonnes that moved, and not stocks, rates or ratios."""
    read = (run.model.results[own] for own in _read(run, name))
    return run.program.results[name].unit in ("t", "tCO2e") and not any(own.stock for own in read)


def _read(run: Run, name: str) -> set[str]:
    """A result, and all those that its formula rests on."""
    operands = getattr(run.program.results.get(name), "operands", ())
    return {name} & run.program.results.keys() | {own for o in operands for own in _read(run, o)}


def _latest(deductions: list[dict[Any, Any]]) -> list[dict[Any, Any]]:
    """Within each result. A result that is not by year has None, NaN or NA there."""
    places = {name: at for at, name in enumerate(dict.fromkeys(r["result"] for r in deductions))}
    years = [str(row.get("year")).removesuffix(".0") for row in deductions]
    ranks = [-int(year) if year.isdigit() else 0 for year in years]
    order = sorted(range(len(ranks)), key=lambda at: (places[deductions[at]["result"]], ranks[at]))
    return [deductions[at] for at in order]


def _deduction(run: Run, row: dict[Any, Any]) -> dict[str, Any]:
    import pandas as pd

    columns = [column for column in list(row)[: list(row).index("rule")] if column != "result"]
    keys = {column: "" if pd.isna(row[column]) else str(row[column]) for column in columns}
    steps = run.program.deductions[row["result"]]
    step = next(step for step in steps if step.name == row["rule"])
    spec = step.spec
    label = label_in(run.model.results[row["result"]].label)
    rule = _step_name(step.name)
    scenario = {"scenario": keys.get("scenario", "")}
    return row | {
        "name": titled(label or row["result"], keys),
        "subject": titled(_("“{label}”", label=label) if label else row["result"], keys),
        "whole": titled(_("“{label}”", label=label) if label else row["result"], scenario),
        "is_last": step is steps[-1],
        "rule": f"{rule} ({row['of']})" if row.get("of") else rule,
        "chained": len(steps) > 1 or step.rule is None or bool(step.reads),
        "unit": result_unit(run, row["result"]),
        "start": _("central value") if spec.before == "central" else _("median"),
        "exact": row["uncertainty_percent"] < 1e-10,
        "known": not pd.isna(row["after"]),
    }


def credit_sections(run: Run, table: pd.DataFrame | None) -> dict[str, Any]:
    periods: dict[str, list[dict[Any, Any]]] = {}
    totals, reductions = {}, _reductions(run)
    for row in [] if table is None else table.to_dict("records"):
        name = f"{row['period']} ({row['scenario']})" if "scenario" in row else row["period"]
        periods.setdefault(name, []).append(row | {"name": _step_name(row["step"])})
        if row["step"] == "cumulative_credits":
            scenario = row.get("scenario", "")
            totals[scenario] = name, row["total"], reductions[scenario]
    shown = [
        {"name": name, "rows": rows, "chart": waterfall(_("The steps of {name}", name=name), rows)}
        for name, rows in list(reversed(periods.items()))[:MOST_PERIODS]
    ]
    known = [own for own in totals.values() if not math.isnan(own[1])]
    latest = [
        waterfall(_("The latest period, {name}", name=name), periods[name])
        for name, *_rest in known[:2]
    ]
    return {"periods": shown, "count": len(periods), "totals": known, "latest": latest}


def _reductions(run: Run) -> dict[str, Figure]:
    """Over all the periods, in each scenario. Credits are one fixed figure; this has a range."""
    found, level, scrambles = {}, run.settings.level, run.program.scrambles
    results = run.drawn.results if run.drawn else None
    for own in histories(run.program, run.central.results, results):
        values = own.named(len(own.crediting.periods) - 1, "cumulative_reduction")
        unit, drawn = unit_name(own.crediting.unit), values[1:] if run.drawn else None
        found[own.scenario] = Figure("", own.scenario, {}, unit, level, values[0], drawn, scrambles)
    return found


def _step_name(step: str) -> str:
    """A name that the model gives stays."""
    if found := re.fullmatch(r"(percent|excess_over)_(\d+\.?\d*)", step):
        share = exact_percent(float(found[2]))
        fixed = _("A fixed {percent}", percent=share)
        return fixed if found[1] == "percent" else _("The excess over {percent}", percent=share)
    names = {
        "amount": _("A fixed amount"),
        "reference_level": _("Reference level"),
        "emissions": _("Monitored emissions"),
        "reduction": _("Emission reduction"),
        "carried_forward": _("Carried forward"),
        "earlier_reductions": _("Earlier reductions"),
        "earlier_transfers": _("Earlier transfers"),
        "fcpf": _("The FCPF rule"),
        "art_trees": _("The ART TREES rule"),
        "credits": _("Credits"),
        "shortfall": _("Shortfall"),
        "cumulative_reduction": _("Cumulative reduction"),
        "cumulative_credits": _("Cumulative credits"),
    }
    return names.get(step, step)


def waterfall(title: str, rows: list[dict[Any, Any]]) -> Chart:
    last = [row["step"] for row in rows].index("credits")
    rows = [row for row in rows[: last + 1] if row["change"] != 0]
    axis = value_axis(unit_name(rows[0]["unit"]), [row["total"] for row in rows], 0)
    plot = Rows(title, [row["name"] for row in rows], axis)
    for at, row in enumerate(rows):
        if math.isnan(row["change"]) or row["step"] == "reference_level":
            plot.bar(at, 0, row["total"], BLUE, 14)
        else:
            colour = GREEN if row["change"] > 0 else VERMILION
            plot.bar(at, row["total"] - row["change"], row["total"], colour, 14)
    keys = [(_("a total"), BLUE), (_("taken away"), VERMILION), (_("added back"), GREEN)]
    return plot.chart([Key(words, "bar", colour) for words, colour in keys])
