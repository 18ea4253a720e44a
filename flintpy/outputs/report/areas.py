"""The land's hectares for a reviewer: by domain, by category, and from class to class."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from flintpy.outputs.charts.figures import titled
from flintpy.outputs.language import _
from flintpy.outputs.report.inventory import category_name

if TYPE_CHECKING:
    import pandas as pd

    from flintpy.methods.run import Run

MOST_ROWS = 300
MOST_CLASSES = 12
MOST_MATRICES = 4


class Matrix(NamedTuple):
    title: str
    corner: str
    """What the rows and the columns are."""
    columns: list[str]
    rows: dict[str, list[float]]
    """Each ends with its total, and so do the columns."""
    totals: list[float]


def areas(run: Run, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    area = tables["area"].sort_values(["excluded_ha", "area_ha"], ascending=False, kind="stable")
    found: dict[str, Any] = {
        "excluded_ha": run.survey.total("excluded"),
        "missing": {name: area for (name,), area in run.survey.totals.under("missing").items()},
        "domains": area.head(MOST_ROWS).astype(object).fillna(_("(none)")).to_dict("records"),
        "domain_count": len(area),
        "categories": [],
        "matrices": [],
        "periods_left_out": 0,
    }
    if "category_area" in tables and run.model.land:
        found |= _categories(run, tables["category_area"])
    if "inventory/land_matrix" in tables:
        found["matrices"].insert(0, _of_inventory(tables["inventory/land_matrix"]))
    if "transitions" in tables:
        periods = list(tables["transitions"].groupby(["year_to", "year_from", "variable"]))[::-1]
        found["periods_left_out"] = len(periods[MOST_MATRICES:])
        for (last, first, name), rows in periods[:MOST_MATRICES]:
            title = _("The maps of {name}, {first} to {last}", name=name, first=first, last=last)
            cells = rows.groupby(["class_from", "class_to"], observed=True)["area_ha"].sum()
            found["matrices"].append(matrix(title, f"{first} → {last}", cells))
    return found


def _of_inventory(table: pd.DataFrame) -> Matrix:
    """Of the first scenario."""
    year, scenario = table["year"].max(), table["scenario"].iloc[0] if "scenario" in table else ""
    rows = table[(table["year"] == year) & (table.get("scenario", "") == scenario)]
    ends = [rows[end].map(category_name) for end in ("from", "to")]
    title = titled(_("The inventory's categories in {year}", year=year), {"scenario": scenario})
    return matrix(title, f"{year - 1} → {year}", rows.groupby(ends)["central"].sum())


def _categories(run: Run, table: pd.DataFrame) -> dict[str, Any]:
    year, names = table["year"].max(), list(run.model.categories)
    keys = ["scenario"] * ("scenario" in table) + names
    sums = table[table["year"] == year].groupby(keys, observed=True)["central"].sum()
    title = _("Categories at the end of {year}", year=year)
    if keys == ["from", "to"]:
        return {"matrices": [matrix(title, _("from → to"), sums)]}
    rows = sums.sort_values(ascending=False, kind="stable").head(MOST_ROWS).reset_index()
    return {
        "categories": [(", ".join(map(str, own)), ha) for *own, ha in rows.itertuples(index=False)],
        "category_title": title,
        "category_count": len(sums),
    }


def matrix(title: str, corner: str, hectares: pd.Series[float]) -> Matrix:
    """From areas by pair of classes. The smallest of many classes go under one name."""
    cells = [(*key, ha) for *key, ha in hectares.reset_index().itertuples(index=False)]
    sizes: dict[Any, float] = {}
    for *ends, ha in cells:
        for end in ends:
            sizes[end] = sizes.get(end, 0.0) + ha
    ranked = sorted(sizes, key=lambda end: -sizes[end])
    kept = ranked if len(ranked) <= MOST_CLASSES else ranked[: MOST_CLASSES - 1]
    names = [*map(str, kept), *[_("all others")] * (len(kept) < len(ranked))]
    place = {end: at for at, end in enumerate(kept)}
    grid = [[0.0] * len(names) for _name in names]
    for start, end, ha in cells:
        grid[place.get(start, -1)][place.get(end, -1)] += ha
    rows = {name: [*row, sum(row)] for name, row in zip(names, grid, strict=True)}
    return Matrix(title, corner, names, rows, [*map(sum, zip(*rows.values(), strict=True))])
