"""The tables in a run's folder `inventory`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from flintpy.arrays import Array
from flintpy.compiler.inventory import NOWHERE, REVERSAL_YEARS, SUBDIVISION
from flintpy.errors import warn
from flintpy.estimators.key_categories import key_categories
from flintpy.estimators.statistics import percent_of
from flintpy.expressions.codes import label
from flintpy.expressions.nodes import Constant
from flintpy.methods.run import Run
from flintpy.model.inventory import CATEGORIES, LAND_POOLS, Inventory
from flintpy.orchestrator.results import labels_of
from flintpy.outputs.inventory import layout
from flintpy.outputs.inventory.amounts import GASES, Amounts, Sums, Year
from flintpy.outputs.inventory.crt import Tables
from flintpy.outputs.summary import figure_lines
from flintpy.outputs.tables.factors import factors_table
from flintpy.outputs.tables.long import LongTable, by_iteration

FOLDER = "inventory/"
KEYS = {
    "land_matrix": ("year", "from", "to"),
    "categories": ("year", "from", "to", "quantity"),
    "gases": ("year", "category", "process", "gas"),
    "crt": ("year", "table", "row", "label", "subdivision", "column"),
}
_MANY_REVERSALS = 20
"""In percent of the conversions."""


def reported_years(run: Run) -> range:
    assert run.model.inventory and run.model.time
    first, last = run.model.inventory.years or (run.model.time.start.year, run.model.time.end.year)
    return range(first, last + 1)


def amounts_of(run: Run) -> dict[str, Amounts]:
    """By scenario."""
    assert run.books
    program, central, drawn = run.books
    kinds = program.inventory_pools
    return {
        name: Amounts(ledger, drawn[name] if drawn else None, kinds, run.model.gwp)
        for name, ledger in central.items()
    }


def inventory_tables(run: Run) -> dict[str, pd.DataFrame]:
    """By the names of their files, without the folder."""
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for scenario, amounts in amounts_of(run).items():
        for name, table in _of_scenario(run, amounts).items():
            parts[name].append(with_scenario(table, scenario))
    tables = {name: pd.concat(own, ignore_index=True) for name, own in parts.items()}
    return tables | {"factors": factors_table(run.program)}


def raw_inventory(run: Run) -> dict[str, LongTable]:
    """Every iteration of the tables from which the others are summed."""
    assert run.model.inventory
    keys: dict[str, list[pd.DataFrame]] = defaultdict(list)
    values: dict[str, list[Array]] = defaultdict(list)
    for scenario, amounts in amounts_of(run).items():
        kept = slice(1, 1 + amounts.iterations) if amounts.iterations else slice(1)
        for year in reported_years(run):
            for name, rows in figures_of(run.model.inventory, amounts, amounts.year(year)).items():
                frame = key_frame(KEYS[name], [(year, *key) for key, _ in rows])
                keys[name].append(with_scenario(frame, scenario))
                values[name] += [vector[kept] for _, vector in rows]
    return {
        f"{FOLDER}{name}_raw": by_iteration(
            pd.concat(own, ignore_index=True), values[name].__getitem__, run.outcome.plan.count
        )
        for name, own in keys.items()
    }


def latest_totals(run: Run, amounts: Amounts) -> dict[str, Array]:
    """The rows of table 4 that have a figure in the last year, in kt CO2e, by their codes."""
    assert run.model.inventory
    year = amounts.year(reported_years(run)[-1])
    return {
        cell.row[0]: cell.value
        for cell in _reporting_tables(run, run.model.inventory, amounts).cells(year)
        if (cell.table, cell.column.name) == ("4", "total_co2e")
        and not isinstance(cell.value, frozenset)
    }


def summary_lines(tables: Mapping[str, pd.DataFrame], level: float) -> Iterator[str]:
    crt = tables["crt"]
    totals = crt[(crt["row"] == "4") & (crt["column"] == "total_co2e")]
    totals = totals[totals["year"].isin([crt["year"].min(), crt["year"].max()])]
    shown = [key for key in totals if key not in (*KEYS["crt"][1:], "notation")]
    if len(totals := totals[totals["notation"] == ""]):
        named = totals[shown].assign(total="LULUCF")
        yield from figure_lines(named[["total", *shown]], level, "inventory")


def with_scenario(table: pd.DataFrame, scenario: str) -> pd.DataFrame:
    if scenario:
        table.insert(0, "scenario", pd.Series([scenario] * len(table), dtype="str"))
    return table


def _of_scenario(run: Run, amounts: Amounts) -> dict[str, pd.DataFrame]:
    spec, years = run.model.inventory, reported_years(run)
    assert spec and run.model.time
    crt = _reporting_tables(run, spec, amounts)
    rows = {name: _Rows(run, amounts, keys) for name, keys in KEYS.items()}
    units, notation, reversals, ends = [], [], [], {}
    for number in years:
        year = amounts.year(number)
        for name, figures in figures_of(spec, amounts, year).items():
            rows[name].add([((number, *key), vector) for key, vector in figures])
        cells = list(crt.cells(year))
        rows["crt"].add(
            [((number, c.table, *c.row, c.subdivision, c.column.name), c.value) for c in cells]
        )
        units += [cell.column.unit for cell in cells]
        notation += [
            ",".join(sorted(cell.value)) if isinstance(cell.value, frozenset) else ""
            for cell in cells
        ]
        reversals += [(number, *row) for row in _reversals(year)]
        if number in (years[0], years[-1]):
            ends[number] = year
        _warn_of_misplaced(year)
    tables = {name: own.table() for name, own in rows.items()}
    tables["crt"] = tables["crt"].assign(unit=_text(units), notation=_text(notation))
    tables["key_categories"] = _key_categories(run, amounts, ends[years[0]], ends[years[-1]])
    tables["reversals"] = _reversal_table(reversals, run.model.time.end.year)
    if run.program.grid:
        _warn_of_reversals(tables["reversals"])
    return tables


def _reporting_tables(run: Run, spec: Inventory, amounts: Amounts) -> Tables:
    assert run.books
    labels = labels_of(run.books.program)[SUBDIVISION]
    own = run.books.program.scenarios[0].categories[SUBDIVISION].node
    divided = spec.subdivision is not None or not isinstance(own, Constant)
    named = {text.casefold().replace("_", " ") for text in labels.values()}
    return Tables(
        spec,
        amounts,
        lambda code: label(code, labels) if divided else "",
        not named.isdisjoint(layout.WETLAND_KINDS),
    )


def figures_of(
    spec: Inventory, amounts: Amounts, year: Year
) -> dict[str, list[tuple[tuple[str, ...], Array]]]:
    """The rows of the tables that have only numbers, each with its keys after the year."""
    matrix: Sums[tuple[str, str]] = Sums()
    by_category: dict[tuple[str, str], list[Sums[str]]] = defaultdict(list)
    for (land, _), sums in year.parcels.items():
        if land.use != NOWHERE:
            by_category[CATEGORIES[land.origin], CATEGORIES[land.use]].append(sums)
        if "area_ha" in sums:
            matrix.add((CATEGORIES[land.before], CATEGORIES[land.use]), sums["area_ha"])
    totals = {pair: Sums.of(by_category[pair]) for pair in sorted(by_category)}
    quantities = list(_quantities(spec, amounts))
    return {
        "land_matrix": [(pair, matrix[pair]) for pair in sorted(matrix)],
        "categories": [
            ((*pair, name), sums.get(name, amounts.zero))
            for pair, sums in totals.items()
            for name in quantities
        ],
        "gases": [(key, year.gases[key]) for key in sorted(year.gases)],
    }


def _quantities(spec: Inventory, amounts: Amounts) -> Iterator[str]:
    """Those that the model has."""
    yield "area_ha"
    yield from ("mineral_area_ha", "organic_area_ha") if spec.organic is not None else ()
    for pool in (pool for pool in LAND_POOLS if pool in spec.pools):
        yield from (f"{pool}_{side}" for side in ("gains", "losses", "net"))
    yield from (name for gas, name in GASES.items() if gas in ("CO2", *amounts.kinds.values()))
    yield "total_co2e"


def _text(texts: Sequence[str]) -> pd.Series:
    return pd.Series(texts, dtype="str")


def key_frame(columns: Sequence[str], keys: Sequence[Sequence[Any]]) -> pd.DataFrame:
    """The first is the year, and the others are text."""
    frame = pd.DataFrame(keys, columns=list(columns), dtype=object)
    return frame.astype(dict.fromkeys(columns, "str") | {"year": "int64"})


class _Rows:
    """Summarises rows as they come, so that only one year's iterations are held."""

    def __init__(self, run: Run, amounts: Amounts, columns: Sequence[str]) -> None:
        self.run, self.amounts, self.columns = run, amounts, columns
        self.keys: list[tuple[Any, ...]] = []
        self.blocks: list[dict[str, Array]] = []

    def add(self, rows: Sequence[tuple[tuple[Any, ...], Array | frozenset[str]]]) -> None:
        self.keys += [key for key, _ in rows]
        known = [at for at, (_, value) in enumerate(rows) if not isinstance(value, frozenset)]
        vectors = np.array([rows[at][1] for at in known]).reshape(-1, len(self.amounts.zero))
        block = {}
        for name, values in _summarised(self.run, self.amounts, vectors).items():
            block[name] = np.full(len(rows), np.nan)
            block[name][known] = values
        self.blocks.append(block)

    def table(self) -> pd.DataFrame:
        joined = {name: np.concatenate([b[name] for b in self.blocks]) for name in self.blocks[0]}
        return key_frame(self.columns, self.keys).assign(**joined)


def _summarised(run: Run, amounts: Amounts, vectors: Array) -> dict[str, Array]:
    values, errors = np.split(vectors[:, 1:], [amounts.iterations], axis=1)
    columns = run.summarise(values if amounts.iterations else None, vectors[:, 0])
    if errors.shape[1]:
        columns["land_sample_error"] = np.sqrt(np.square(errors).mean(axis=1))
    return columns


def _key_categories(run: Run, amounts: Amounts, base: Year, latest: Year) -> pd.DataFrame:
    """Of each gas in each finest row of table 4, in t CO2e."""
    both: list[Sums[tuple[str, str]]] = [Sums(), Sums()]
    for sums, year in zip(both, (base, latest), strict=True):
        for (code, _, gas), vector in year.gases.items():
            sums.add((code, gas), vector * amounts.potentials[gas])
    keys = sorted({*both[0], *both[1]})
    central, percents = [], []
    for sums in both:
        vectors = np.array([sums.get(key, amounts.zero) for key in keys])
        found = _summarised(run, amounts, vectors.reshape(-1, len(amounts.zero)))
        half_width = (found["percentile_high"] - found["percentile_low"]) / 2
        central.append(found["central"])
        percents.append(np.nan_to_num(percent_of(half_width, found["central"])))
    # A category that has ended has a trend, whose uncertainty is then the base year's.
    percents[1] = np.where(central[1] == 0, percents[0], percents[1])
    labels = dict(layout.SUMMARY_ROWS)
    names = {
        "category": [code for code, _ in keys],
        "label": [labels[code] for code, _ in keys],
        "gas": [gas for _, gas in keys],
    }
    uncertain = (percents[0], percents[1]) if amounts.iterations > 1 else None
    return key_categories(names, central[0], central[1], uncertain)


def _reversals(year: Year) -> Iterator[tuple[Any, ...]]:
    """Each pair of categories, with the central hectares converted and reverted."""
    areas: Sums[tuple[str, str]] = Sums()
    for (land, _), sums in year.parcels.items():
        if land.before != land.use and "area_ha" in sums:
            pair = CATEGORIES[land.before], CATEGORIES[land.use]
            areas.add(pair, sums["area_ha"][0] * np.array([1, land.reverts]))
    yield from ((*pair, *areas[pair].tolist()) for pair in sorted(areas) if areas[pair][0])


def _reversal_table(rows: Sequence[tuple[Any, ...]], last: int) -> pd.DataFrame:
    converted, reverted = np.array([row[3:] for row in rows]).reshape(-1, 2).T
    table = key_frame(KEYS["land_matrix"], [row[:3] for row in rows])
    return table.assign(
        converted_ha=converted,
        reverted_ha=reverted,
        reverted_percent=percent_of(reverted, converted),
        years_seen=np.minimum(last - table["year"], REVERSAL_YEARS),
    )


def reverted_percents(reversals: pd.DataFrame) -> tuple[float, float]:
    """Of all the converted area, and of the forest that was lost."""
    every, forest = (
        float(percent_of(own["reverted_ha"].sum(), own["converted_ha"].sum()))
        for own in (reversals, reversals[reversals["from"] == "forest"])
    )
    return every, forest


def _warn_of_reversals(reversals: pd.DataFrame) -> None:
    every, forest = reverted_percents(reversals)
    if max(every, forest) > _MANY_REVERSALS:
        warn(
            f"{forest:.0f}% of the forest lost, and {every:.0f}% of all converted land, is back in "
            f"its earlier category within {REVERSAL_YEARS} years (inventory/reversals.csv). If "
            "that is error in the maps, it inflates both the losses and the regrowth; "
            "`persistence` on the maps drops such changes"
        )


def _warn_of_misplaced(year: Year) -> None:
    for (land, _), sums in year.parcels.items():
        if land.organic and "mineral_soil_net" in sums:
            warn(
                "mineral soil changes on land that `inventory.organic` calls organic, so that land "
                "has two soils; make `soc_ref` 0 there"
            )
        if "organic_soil_net" in sums and "mineral_area_ha" in sums:
            warn(
                "organic soil changes on land that `inventory.organic` calls mineral, so its "
                "implied factor is wrong; give the module the same condition as `where`"
            )
        if land.unmanaged and land.was_unmanaged and "total_co2e" in sums:
            warn(
                "land that `inventory.unmanaged` calls unmanaged has emissions or removals, and "
                "the tables count them; to leave them out, make its factors 0"
            )
    if (layout.OTHER, "CO2") in {(code, gas) for code, _, gas in year.gases}:
        warn(
            f"row {layout.OTHER} has CO2, from `other` pools, from a `national` module with no "
            "`category`, or from methane that is made of the atmosphere's carbon; check that no "
            "category of land should have it"
        )
