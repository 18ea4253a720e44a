"""GCBM's compiled results: its indicators in t C by year, classifiers, land class and age range.

Each is defined as it comes out in the database of GCBM's demonstration project.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from ...pools import (
    ABOVE_GROUND,
    AG_FAST,
    AG_SLOW,
    AG_VERY_FAST,
    BG_FAST,
    BG_SLOW,
    BG_VERY_FAST,
    BIOMASS,
    DEAD,
    ECOSYSTEM,
    MEDIUM,
    SIDES,
    SNAGS,
)
from ..indicators import BELOW_GROUND, GASES, IPCC_POOLS
from .config import AIR

if TYPE_CHECKING:
    import pandas as pd

FILE = "compiled_gcbm_output.db"
DISTURBED_BY, UNDISTURBED = "disturbed_by", "none"
_ANNUAL = ("growth", "turnover", "decay")


class Flux(NamedTuple):
    src: Sequence[str]
    sink: Sequence[str]
    by_disturbance: bool | None = None


def _both(*parts: str) -> list[str]:
    return [side + part for side in SIDES for part in parts]


_PARTS = {
    "Merch": "Merch",
    "Fol": "Foliage",
    "Oth": "Other",
    "Coarse": "CoarseRoots",
    "Fine": "FineRoots",
}
_DEAD_PARTS = {
    "VFastAG": AG_VERY_FAST,
    "VFastBG": BG_VERY_FAST,
    "FastAG": AG_FAST,
    "FastBG": BG_FAST,
    "Medium": MEDIUM,
    "SlowAG": AG_SLOW,
    "SlowBG": BG_SLOW,
    **{f"{snag[0]}W{snag[8:]}": snag for snag in SNAGS},
}
_SHED, _WOOD = _both("Foliage", "CoarseRoots", "FineRoots"), _both("Merch", "Other")
_OUT = (*GASES, "Products")
_DEAD_WOOD = (*SNAGS, MEDIUM, AG_FAST, BG_FAST)
_LITTER = (AG_VERY_FAST, AG_SLOW)

POOLS = {
    "Total Ecosystem": ECOSYSTEM,
    "Total Biomass": BIOMASS,
    "Merch/Other": _WOOD,
    "Aboveground Biomass": ABOVE_GROUND,
    "Belowground Biomass": BELOW_GROUND,
    "Deadwood": IPCC_POOLS["dead_wood"],
    "Litter": IPCC_POOLS["litter"],
    "Soil Carbon": IPCC_POOLS["soil"],
    "Dissolved Organic Carbon": ["DissolvedOrganicCarbon"],
    "Total Snag Biomass": SNAGS,
}
_SHARED = {
    "Litterfall - Annual Process": Flux(_SHED, DEAD, False),
    "Mortality - Annual Process": Flux(_WOOD, DEAD, False),
    "Litterfall - Combined": Flux(_SHED, DEAD),
    "Mortality - Combined": Flux(_WOOD, DEAD),
    "BiomassToSoil": Flux(BIOMASS, DEAD),
}
FLUXES = {
    **{f"{gas}Production": Flux(ECOSYSTEM, [gas], True) for gas in GASES},
    **{f"Bio{gas}Emission": Flux(BIOMASS, [gas]) for gas in GASES},
    **{f"DOM{gas}Emission": Flux(DEAD, [gas]) for gas in GASES},
    **{f"DOM{gas}Emission - Disturbance": Flux(DEAD, [gas], True) for gas in GASES},
    **{f"DOM{gas}Emission - Annual Process": Flux(DEAD, [gas], False) for gas in GASES},
    "SoftProduction": Flux(BIOMASS[:5], ["Products"]),
    "HardProduction": Flux(BIOMASS[5:], ["Products"]),
    "DOMProduction": Flux(DEAD, ["Products"]),
    **_SHARED,
    **{f"{short}LitterInput": Flux(_both(part), DEAD) for short, part in _PARTS.items()},
    **{f"{short}ToAir": Flux(_both(part), GASES) for short, part in _PARTS.items()},
    **{f"{short}ToAir": Flux([pool], GASES) for short, pool in _DEAD_PARTS.items()},
    "GrossGrowth_AG": Flux([AIR], ABOVE_GROUND),
    "GrossGrowth_BG": Flux([AIR], BELOW_GROUND),
}
AGGREGATES = {
    **_SHARED,
    "Annual Litterfall": _SHARED["Litterfall - Annual Process"],
    "Annual Mortality": _SHARED["Mortality - Annual Process"],
    "Gross Growth": Flux([AIR], BIOMASS),
    "Ecosystem Removals": Flux(ECOSYSTEM, _OUT),
    "Biomass Removals": Flux(BIOMASS, (*_OUT, *DEAD)),
    "DOM Removals": Flux(DEAD, _OUT),
    "DOM Emissions": Flux(DEAD, GASES),
    "DOM Emissions - Annual Process": Flux(DEAD, GASES, False),
    "DOM Emissions - Disturbance": Flux(DEAD, GASES, True),
    "Decomposition Releases": Flux(DEAD, GASES, False),
    "Disturbance Emissions and DOM Annual Process Emissions": Flux(ECOSYSTEM, GASES),
    "Disturbance Losses": Flux(ECOSYSTEM, _OUT, True),
    "Deadwood to Air": Flux(_DEAD_WOOD, GASES),
    "Litter to Air": Flux(_LITTER, GASES),
    "Soil to Air": Flux(IPCC_POOLS["soil"], GASES),
    "All Emissions": Flux(ECOSYSTEM, GASES),
    "Biomass Emissions": Flux(BIOMASS, GASES),
    **{f"{gas} Emissions": Flux(ECOSYSTEM, [gas]) for gas in GASES},
}
STOCK_CHANGES = {
    **{
        name: [name] for name in ("Annual Litterfall", "Annual Mortality", "Decomposition Releases")
    },
    **{f"Total {own} Emissions": [f"{own} Emissions"] for own in (*GASES, "Biomass", "DOM")},
    **{f"{own} to Atmosphere": [f"{own} to Air"] for own in ("Deadwood", "Soil")},
    **{f"Total {own}": [f"{own} - Combined"] for own in ("Litterfall", "Mortality")},
    "Total Emissions": ["All Emissions"],
    "Total Detrital Transfers": ["BiomassToSoil"],
    "Disturbance Losses": ["Disturbance Losses"],
    "NPP": ["Gross Growth"],
    "Rh": ["Decomposition Releases"],
    "NEP": ["Gross Growth", "Decomposition Releases"],
    "NBP": ["Gross Growth", "Ecosystem Removals"],
    "Delta Total Ecosystem": ["Gross Growth", "Ecosystem Removals"],
    "Delta Total Biomass": ["Gross Growth", "Biomass Removals"],
    "Delta Total DOM": ["BiomassToSoil", "DOM Removals"],
}
"""An aggregate, less any second one."""


def write_compiled(
    folder: Path, tables: Mapping[str, Any], classes: Sequence[str], codes: Mapping[str, int]
) -> None:
    """`classes` are the categories to report by, and `codes` those of the disturbance types."""
    import pandas as pd

    keys, flux, stock = ["year", *classes], tables["flux"], tables["stock"]
    areas = tables["category_area"].rename(columns={"central": "area"})
    whole = areas.groupby(keys, as_index=False)["area"].sum()
    disturbed = ~flux["process"].isin(_ANNUAL)
    flux = flux.assign(disturbance_type=flux["process"].where(disturbed))
    src, sink = (flux[end].astype("category") for end in ("src_pool", "sink_pool"))

    def rows_of(own: Flux) -> pd.DataFrame:
        kept = src.isin(own.src) & sink.isin(own.sink)
        rows: pd.DataFrame = flux[
            kept if own.by_disturbance is None else kept & (disturbed == own.by_disturbance)
        ]
        return rows

    def summed(parts: Mapping[str, pd.DataFrame], name: str, *more: str) -> pd.DataFrame:
        sums = {
            key: own.groupby([*keys, *more], dropna=False)["central"].sum()
            for key, own in parts.items()
        }
        table: pd.DataFrame = (
            pd.concat(sums, names=["indicator"]).rename(name).reset_index().merge(whole, on=keys)
        )
        return table

    def coded(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(disturbance_code=table["disturbance_type"].map(codes).astype("Int64"))

    aggregates = {name: rows_of(own) for name, own in AGGREGATES.items()}
    changes = {
        name: pd.concat(
            [
                aggregates[a],
                *(aggregates[b].assign(central=-aggregates[b]["central"]) for b in less),
            ]
        )
        for name, (a, *less) in STOCK_CHANGES.items()
    }
    pools = summed({name: stock[stock["pool"].isin(own)] for name, own in POOLS.items()}, "pool_tc")
    fluxes = summed(
        {name: rows_of(own) for name, own in FLUXES.items()}, "flux_tc", "disturbance_type"
    )
    hit = areas[areas[DISTURBED_BY] != UNDISTURBED]
    hit = hit.rename(columns={DISTURBED_BY: "disturbance_type", "area": "dist_area"})
    by_type = [*(key for key in keys if key != "age_range"), "disturbance_type"]
    views = {
        "v_age_indicators": whole,
        "v_pool_indicators": pools.assign(pool_tc_per_ha=pools["pool_tc"] / pools["area"]),
        "v_flux_indicators": coded(fluxes),
        "v_flux_indicator_aggregates": summed(aggregates, "flux_tc"),
        "v_stock_change_indicators": summed(changes, "flux_tc"),
        "v_total_disturbed_areas": coded(hit.groupby(by_type, as_index=False)[["dist_area"]].sum()),
    }
    land = whole.groupby("year")["area"].sum()
    for name in [name for name, view in views.items() if "flux_tc" in view]:
        sums = views[name].groupby(["indicator", "year"], as_index=False)[["flux_tc"]].sum()
        views[f"{name}_density"] = sums.assign(
            flux_tc_per_ha=sums["flux_tc"] / sums["year"].map(land)
        )
    try:
        with closing(sqlite3.connect(folder / FILE)) as database, database:
            for name, view in views.items():
                view.astype(dict.fromkeys(view.columns.intersection(classes), str)).to_sql(
                    name, database, index=False
                )
    except sqlite3.OperationalError as error:
        raise OSError(str(error)) from error
