"""The report of a run, and its summary in a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flintpy.compiler.results import GWP
from flintpy.methods.land_sample import result_errors
from flintpy.outputs.charts import figure_charts
from flintpy.outputs.charts.drivers import Drivers
from flintpy.outputs.charts.figures import (
    Figure,
    figures_of,
    foremost,
    pool_unit,
)
from flintpy.outputs.charts.net_emissions import factors
from flintpy.outputs.language import exact_percent, label_in
from flintpy.outputs.report import map_previews
from flintpy.outputs.report.areas import areas
from flintpy.outputs.report.balance import worst_balance
from flintpy.outputs.report.credits import credit_sections, deduction_rows
from flintpy.outputs.report.definitions import definition
from flintpy.outputs.report.inventory import factors_section, inventory_section
from flintpy.outputs.report.over_time import over_time
from flintpy.outputs.report.overview import overview
from flintpy.outputs.report.page import render, write_page
from flintpy.outputs.report.sources import correlation_lines, source_rows

if TYPE_CHECKING:
    import pandas as pd

    from flintpy.methods.run import Run

MOST_ROWS = 12
MOST_LISTED = 500
"""Rows of results, in the folded table."""
MOST_DETAILED = 10
MOST_SOURCES = 300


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
        **overview(run, figures),
        listed=foremost(figures, MOST_LISTED) if figures[MOST_ROWS:] else [],
        definitions=[
            (name, label_in(spec.label), definition(spec))
            for name, spec in list(run.model.results.items())[:MOST_LISTED]
        ],
        result_count=len(run.model.results),
        gwp=run.model.gwp,
        potentials=_potentials(run),
        **_details(run, figures),
        **_land(run, tables),
        inventory=inventory_section(tables),
        factors=factors_section(run),
        credits=credit_sections(run, tables.get("credits")),
        scenario_charts=_scenario_charts(figures),
        sources=sources[:MOST_SOURCES],
        source_count=len(sources),
        correlations=correlation_lines(run),
        maps=[
            map_previews.map_previews(p, folder, run.model.maps)
            for p in sorted(maps[: map_previews.MOST_MAPS])
        ],
        map_count=len(maps),
        map_iterations=run.map_plan.count if run.drawn else 0,
    )


def notebook_html(run: Run, tables: Mapping[str, pd.DataFrame]) -> str:
    return render("notebook.html", **_answer(run, tables, figures_of(run), MOST_ROWS))


def _answer(
    run: Run, tables: Mapping[str, pd.DataFrame], figures: Sequence[Figure], most: int
) -> dict[str, Any]:
    return {
        "title": run.program.name,
        "time": run.program.time,
        "has_land": run.model.land is not None,
        "area_ha": run.survey.total("area"),
        "domain_count": len(run.survey.domains),
        "has_national": bool(run.model.national),
        "iterations": run.drawn.plan.count if run.drawn else 0,
        "seed": run.program.seed,
        "sample": _sample(run),
        "scrambles": run.program.scrambles,
        "level": exact_percent(run.settings.level),
        "has_results": bool(run.program.results),
        "figures": foremost(figures, most, run.model.deductions),
        "figure_count": len(figures),
        **deduction_rows(run, tables.get("deductions"), MOST_LISTED),
        "most_rows": most,
    }


def _sample(run: Run) -> dict[str, Any] | None:
    sample = run.outcome.sample
    if sample is None or sample.units is None:
        return None
    errors = result_errors(run.outcome).values()
    worst = 100 * max(errors) if errors and max(errors) < 1 else None
    return {"units": sample.count, "all_units": run.survey.unit_count, "result_percent": worst}


def _potentials(run: Run) -> list[dict[str, Any]]:
    """For each gas that the model's pools hold."""
    potentials = {"CO2": 1.0, "CO": 1.0} | GWP.get(run.model.gwp or "", {})
    masses = {"CO2": "44/12", "CO": "44/12", "CH4": "16/12", "N2O": "44/28"}
    return [
        {
            "gas": gas,
            "pools": pools,
            "mass": masses[gas],
            "potential": potentials.get(gas),
            "factor": factors(run.model.gwp).get(gas),
        }
        for gas in masses
        if (pools := [pool for pool, own in run.program.gases.items() if own == gas])
    ]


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
    return {
        "years": over_time(run),
        "has_categories": bool(run.model.categories),
        "balance": balances[scenario],
        "balance_scenario": scenario,
        "units": {pool: pool_unit(run, pool) for pool in pools},
        "areas": areas(run, tables),
    }
