"""The report of a run, and its summary in a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flintpy.methods.land_sample import result_errors
from flintpy.outputs.charts import figure_charts
from flintpy.outputs.charts.drivers import Drivers
from flintpy.outputs.charts.figures import (
    Figure,
    figures_of,
    foremost,
    pool_unit,
    result_unit,
    titled,
)
from flintpy.outputs.report import map_previews
from flintpy.outputs.report.balance import worst_balance
from flintpy.outputs.report.definitions import definition
from flintpy.outputs.report.over_time import over_time
from flintpy.outputs.report.page import render, write_page
from flintpy.outputs.report.sources import correlation_lines, source_rows

if TYPE_CHECKING:
    import pandas as pd

    from flintpy.methods.run import Run

MOST_ROWS = 40
MOST_DETAILED = 10
MOST_SOURCES = 300
_NOTEBOOK_ROWS = 12

_RULES = {"fcpf": "The FCPF rule", "art_trees": "The ART TREES rule"}


def write_report(
    run: Run, tables: Mapping[str, pd.DataFrame], warnings: Sequence[str], folder: Path
) -> None:
    """Write `report.html` in `folder`, with previews of the maps that are already there."""
    figures = figures_of(run)
    sources = source_rows(run)
    answer = _answer(run, tables, figures, MOST_ROWS)
    maps = map_previews.map_files(folder)
    write_page(
        folder,
        "run.html",
        warnings,
        **answer,
        definitions={
            figure.result: definition(run.model.results[figure.result])
            for figure in answer["figures"]
            if run.program.results
        },
        **_details(run, figures),
        **_land(run, tables),
        scenario_charts=_scenario_charts(figures),
        sources=sources[:MOST_SOURCES],
        source_count=len(sources),
        correlations=correlation_lines(run),
        maps=[map_previews.map_previews(p, folder) for p in sorted(maps[: map_previews.MOST_MAPS])],
        map_count=len(maps),
        map_iterations=run.map_plan.count if run.drawn else 0,
    )


def notebook_html(run: Run, tables: Mapping[str, pd.DataFrame]) -> str:
    return render("notebook.html", **_answer(run, tables, figures_of(run), _NOTEBOOK_ROWS))


def _answer(
    run: Run, tables: Mapping[str, pd.DataFrame], figures: Sequence[Figure], most: int
) -> dict[str, Any]:
    deductions = tables["deductions"].to_dict("records") if "deductions" in tables else []
    return {
        "title": run.program.name,
        "time": run.program.time,
        "has_land": run.model.land is not None,
        "area_ha": run.survey.total("area"),
        "domain_count": len(run.survey.domains),
        "iterations": run.drawn.plan.count if run.drawn else 0,
        "seed": run.program.seed,
        "sample": _sample(run),
        "scrambles": run.program.scrambles,
        "level": f"{run.settings.level:g}%",
        "has_results": bool(run.program.results),
        "figures": foremost(figures, most, run.model.deductions),
        "figure_count": len(figures),
        "deductions": [_deduction(run, row) for row in deductions[:most]],
        "deduction_count": len(deductions),
    }


def _sample(run: Run) -> dict[str, Any] | None:
    sample = run.outcome.sample
    if sample is None or sample.units is None:
        return None
    errors = result_errors(run.outcome).values()
    worst = 100 * max(errors) if errors and max(errors) < 1 else None
    return {"units": sample.count, "all_units": run.survey.unit_count, "result_percent": worst}


def _deduction(run: Run, row: dict[Any, Any]) -> dict[str, Any]:
    import pandas as pd

    columns = [column for column in list(row)[: list(row).index("rule")] if column != "result"]
    keys = {column: "" if pd.isna(row[column]) else str(row[column]) for column in columns}
    spec = run.model.deductions[row["result"]]
    return row | {
        "name": titled(row["result"], keys),
        "rule": _RULES[spec.rule] if spec.rule else f"The excess over {spec.excess_over:g}%",
        "unit": result_unit(run, row["result"]),
        "start": "central value" if spec.before == "central" else "median",
        "known": not pd.isna(row["after"]),
    }


def _details(run: Run, figures: Sequence[Figure]) -> dict[str, Any]:
    varying = [figure for figure in figures if figure.varies]
    shown = foremost(varying, MOST_DETAILED, run.model.deductions)
    shown.sort(key=lambda figure: figure.result not in run.model.deductions)
    drivers = Drivers(run) if shown else None
    details = [
        {
            "figure": figure,
            "charts": [
                figure_charts.iterations_chart(figure),
                figure_charts.histogram_chart(figure),
                figure_charts.convergence_chart(figure),
                *([drivers.chart(figure)] if drivers and not drivers.obstacle else []),
            ],
        }
        for figure in shown
    ]
    return {"details": details, "varying_count": len(varying), "drivers": drivers}


def _scenario_charts(figures: Sequence[Figure]) -> dict[str, Any]:
    subjects: dict[str, list[Figure]] = {}
    for figure in figures:
        subjects.setdefault(figure.subject, []).append(figure)
    compared = [own[0] for own in subjects.values() if len(own) > 1]
    charts = [
        figure_charts.scenarios_chart(subjects[figure.subject])
        for figure in foremost(compared, MOST_DETAILED)
    ]
    return {"charts": charts, "left_out": len(compared) - len(charts)}


def _land(run: Run, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    if not (run.program.time and run.program.pools):
        return {"years": None}
    pools, ledgers = run.program.pools, run.outcome.ledgers
    balances = {scenario: worst_balance(ledger, pools) for scenario, ledger in ledgers.items()}
    scenario = max(balances, key=lambda name: balances[name].share)
    area = tables["area"]
    lacking = area[area["excluded_ha"] > 0].sort_values("excluded_ha", ascending=False)
    return {
        "years": over_time(run),
        "has_categories": bool(run.model.categories),
        "balance": balances[scenario],
        "balance_scenario": scenario,
        "units": {pool: pool_unit(run, pool) for pool in pools},
        "excluded_ha": run.survey.total("excluded"),
        "missing": {name: area for (name,), area in run.survey.totals.under("missing").items()},
        "lacking": lacking.head(MOST_ROWS).astype(object).fillna("(none)").to_dict("records"),
        "lacking_count": len(lacking),
    }
