"""The rows and columns of the common reporting tables.

They were pieced together from programs that read submissions, not from an official workbook.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from flintpy.compiler.inventory import Land

NAMES = ("Forest land", "Cropland", "Grassland", "Wetlands", "Settlements", "Other land")
LETTERS = "ABCDEF"
FOREST, GRASSLAND, WETLANDS = 0, 2, 3
WOOD, OTHER = "4.G", "4.H"
WETLAND_KINDS = ("peat extraction", "flooded land", "other wetlands")
"""A subdivision of one of these names has that row of table 4.D."""


class Row(NamedTuple):
    code: str
    label: str

    def holds(self, code: str) -> bool:
        return f"{code}.".startswith(f"{self.code}.")


class Column(NamedTuple):
    name: str
    label: str
    unit: str


def category_of(land: Land) -> str:
    """Its row of table 4."""
    return f"4.{LETTERS[land.use]}.{1 if land.origin == land.use else 2}"


def row_of(land: Land, subdivision: str) -> str:
    """Its finest row of tables 4.A to 4.F."""
    if land.use == WETLANDS:
        kind = subdivision.casefold().replace("_", " ")
        at = WETLAND_KINDS.index(kind) if kind in WETLAND_KINDS else -1
        return f"{category_of(land)}.{'abc'[at]}"
    if land.origin == land.use:
        return category_of(land)
    return f"{category_of(land)}.{'abcde'[land.origin - (land.origin > land.use)]}"


def land_rows(use: int) -> Iterator[Row]:
    code, name, lower = f"4.{LETTERS[use]}", NAMES[use], NAMES[use].lower()
    kinds = list(zip("abc", WETLAND_KINDS, strict=True)) if use == WETLANDS else []
    yield Row(code, f"Total {lower}")
    yield Row(f"{code}.1", f"{name} remaining {lower}")
    yield from (Row(f"{code}.1.{at}", f"{k.capitalize()} remaining {k}") for at, k in kinds)
    yield Row(f"{code}.2", f"Land converted to {lower}")
    yield from (Row(f"{code}.2.{at}", f"Land converted to {kind}") for at, kind in kinds)
    origins = [] if kinds else [other for other in NAMES if other != name]
    for at, origin in zip("abcde", origins, strict=False):
        yield Row(f"{code}.2.{at}", f"{origin} converted to {lower}")


SUMMARY_ROWS = (
    Row("4", "Total LULUCF"),
    *(
        row._replace(label=NAMES[use]) if row.code.count(".") == 1 else row
        for use in range(len(NAMES))
        for row in land_rows(use)
        if row.code.count(".") < 3
    ),
    Row(WOOD, "Harvested wood products"),
    Row(OTHER, "Other"),
)
SUMMARY_COLUMNS = (
    Column("net_co2", "Net CO2", "kt"),
    *(Column(gas.lower(), gas, "kt") for gas in ("CH4", "N2O", "NOx", "CO", "NMVOC")),
    Column("total_co2e", "Total GHG", "kt CO2e"),
)

_CHANGES = {
    "living_biomass_gains": "Living biomass, gains",
    "living_biomass_losses": "Living biomass, losses",
    "living_biomass_net": "Living biomass, net",
    "dead_wood_net": "Dead wood, net",
    "litter_net": "Litter, net",
    "dead_organic_matter_net": "Dead organic matter, net",
    "mineral_soil_net": "Mineral soils, net",
    "organic_soil_net": "Organic soils, net",
}


def land_columns(use: int) -> list[Column]:
    """Only forest land tells dead wood from litter."""
    absent = ("dead_organic",) if use == FOREST else ("dead_wood", "litter")
    changes = {name: label for name, label in _CHANGES.items() if not name.startswith(absent)}
    return [
        Column("area", "Total area", "kha"),
        Column("mineral_area", "Area of mineral soil", "kha"),
        Column("organic_area", "Area of organic soil", "kha"),
        *(Column(f"{n}_per_ha", f"Implied factor: {own}", "t C/ha") for n, own in changes.items()),
        *(Column(name, f"Stock change: {label}", "kt C") for name, label in changes.items()),
        Column("net_co2", "Net CO2", "kt CO2"),
    ]


WOOD_ROWS = (
    Row("4.G", "Total HWP"),
    Row("4.G.1", "Solid wood"),
    Row("4.G.1.a", "Sawnwood"),
    Row("4.G.1.b", "Wood panels"),
    Row("4.G.1.c", "Other solid wood products"),
    Row("4.G.2", "Paper and paperboard"),
    Row("4.G.3", "Other"),
)
WOOD_CODES = {
    "sawnwood": "4.G.1.a",
    "panels": "4.G.1.b",
    "other_solid_wood": "4.G.1.c",
    "paper": "4.G.2",
    "other_wood": "4.G.3",
}
WOOD_COLUMNS = (
    Column("gains", "Gains", "t C"),
    Column("losses", "Losses", "t C"),
    Column("half_life", "Half-life", "yr"),
    Column("net", "Annual change in stock", "kt C"),
    Column("net_co2", "Net CO2", "kt CO2"),
)

_SPLIT = (FOREST, GRASSLAND, WETLANDS)
"""The categories that may be unmanaged."""


def matrix_class(use: int, unmanaged: int) -> str:
    return NAMES[use] + (" (unmanaged)" if unmanaged else " (managed)") * (use in _SPLIT)


MATRIX_CLASSES = tuple(
    dict.fromkeys(matrix_class(use, flag) for use in range(len(NAMES)) for flag in (0, 1))
)
ALL_UNMANAGED, INITIAL, FINAL, NET = (
    "Total unmanaged land",
    "Initial area",
    "Final area",
    "Net change",
)

TITLES = {
    "4": "Sectoral report for land use, land-use change and forestry",
    "4.1": "Land transition matrix: the year's changes, from the row's class to the column's",
    **{f"4.{letter}": name for letter, name in zip(LETTERS, NAMES, strict=True)},
    WOOD: "Harvested wood products",
}
COLUMNS = {
    "4": SUMMARY_COLUMNS,
    "4.1": tuple(Column(name, name, "kha") for name in (*MATRIX_CLASSES, ALL_UNMANAGED, INITIAL)),
    **{f"4.{letter}": tuple(land_columns(use)) for use, letter in enumerate(LETTERS)},
    WOOD: WOOD_COLUMNS,
}
