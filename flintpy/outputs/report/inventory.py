"""The report's sections on an inventory, and on the sources of factors."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from flintpy.compiler.inventory import REVERSAL_YEARS
from flintpy.model.inventory import CATEGORIES
from flintpy.outputs.charts.figures import Figure
from flintpy.outputs.inventory.tables import (
    amounts_of,
    latest_totals,
    reported_years,
    reverted_percents,
)
from flintpy.outputs.language import _
from flintpy.outputs.tables.factors import factors_table

if TYPE_CHECKING:
    import pandas as pd

    from flintpy.methods.run import Run

MOST_FACTORS = 300


def _name(code: str, whole: bool = False) -> str:
    """Of a row of table 4. One under a category names that too if it is to stand `whole`."""
    names = {
        "4": _("Total"),
        "4.A": _("Forest land"),
        "4.B": _("Cropland"),
        "4.C": _("Grassland"),
        "4.D": _("Wetlands"),
        "4.E": _("Settlements"),
        "4.F": _("Other land"),
        "4.G": _("Harvested wood products"),
        "4.H": _("Other sources"),
    }
    if code in names:
        return names[code]
    part = _("land that remains") if code.endswith("1") else _("converted land")
    return f"{names[code[:3]]}, {part}" if whole else part


def category_name(category: str) -> str:
    """Of one of the IPCC's six."""
    return _name("4." + "ABCDEF"[CATEGORIES.index(category)])


def latest_figures(run: Run) -> tuple[list[Figure], list[Figure]]:
    """The last year's total and its categories, in each scenario."""
    totals: list[Figure] = []
    parts: list[Figure] = []
    year = reported_years(run)[-1]
    for scenario, amounts in amounts_of(run).items():
        for code, kilotonnes in latest_totals(run, amounts).items():
            central, values = 1000 * kilotonnes[0], 1000 * kilotonnes[1 : 1 + amounts.iterations]
            name = _("Net emissions in {year}", year=year) if code == "4" else _name(code)
            facts = "tCO2e", run.settings.level, float(central), values if len(values) else None
            if code.count(".") < 2:
                figure = Figure(name, scenario, {}, *facts, run.program.scrambles)
                (totals if code == "4" else parts).append(figure)
    return totals, sorted(parts, key=lambda figure: -abs(figure.central))


def inventory_section(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any] | None:
    """Of the first scenario."""
    if "inventory/crt" not in tables:
        return None
    crt, keys, reversals = (
        tables[f"inventory/{n}"] for n in ("crt", "key_categories", "reversals")
    )
    scenario = crt["scenario"].iloc[0] if "scenario" in crt else ""
    if scenario:
        crt, keys, reversals = (t[t["scenario"] == scenario] for t in (crt, keys, reversals))
    years = crt["year"].min(), crt["year"].max()
    totals = crt[(crt["table"] == "4") & (crt["column"] == "total_co2e")]
    base, latest = (totals[totals["year"] == year].to_dict("records") for year in years)
    tests = {"level_base": _("base year's level"), "level": _("level"), "trend": _("trend")}
    reasons: dict[str, dict[int, list[str]]] = {}
    for row in keys[keys["is_key"] == "yes"].to_dict("records"):
        own = reasons.setdefault(
            f"{row['category']} {_name(row['category'], whole=True)}, {row['gas']}", {1: [], 2: []}
        )
        own[row["approach"]].append(tests[row["assessment"]])
    return {
        "scenario": scenario,
        "years": years,
        "rows": [(a["row"], _name(a["row"]), (a, b)) for a, b in zip(base, latest, strict=True)],
        "key_categories": reasons,
        "converted_ha": reversals["converted_ha"].sum(),
        "reverted": reverted_percents(reversals),
        "reversal_years": REVERSAL_YEARS,
    }


def factors_section(run: Run) -> dict[str, Any] | None:
    """For an inventory, and for any model that cites a source."""
    factors = factors_table(run.program)
    uncited = int((factors["citation"] == "").sum())
    if not len(factors) or (uncited == len(factors) and not run.model.inventory):
        return None
    rows: dict[tuple[str, str, str], list[tuple[str, float]]] = {}
    for file, key, factor, value, citation in factors.drop(columns="variable").to_numpy():
        rows.setdefault((file, key, citation), []).append((factor, value))
    # So that a long series cannot crowd a citation out, each one's first row comes first.
    firsts = {(file, citation): (file, key, citation) for file, key, citation in reversed(rows)}
    shown = set(list(dict.fromkeys([*reversed(firsts.values()), *rows]))[:MOST_FACTORS])
    return {
        "rows": [(*row, values) for row, values in rows.items() if row in shown],
        "left_out": len(rows) - len(shown),
        "count": len(factors),
        "uncited": uncited,
    }
