"""A country's wood products from FAOSTAT's Forestry Production and Trade."""

import os
import re
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.provider import Context, Provider, ReadOptions, Sheet, Table, read_sheet

from .names import a_table

PRODUCTS = {"sawnwood": 1872, "panels": 1873, "paper": 1876}
ROUNDWOOD, PULP = 1865, 1875
PARTS = {
    1865: (1866, 1867),
    1872: (1632, 1633),
    1873: (1640, 1646, 1874),
    1646: (1697, 1606),
    1874: (1647, 1648, 1649, 1650),
    1875: (1685, 1656, 1667),
    1685: (1654, 1655),
    1876: (1671, 1674, 1675),
}
"""FAOSTAT's items that are sums of others. The parts serve where a download lacks the sum."""

_ELEMENTS = {
    "production": "production",
    "import quantity": "imports",
    "export quantity": "exports",
}

Figures = dict[tuple[int, int, str], float]
"""By item, year and element."""


class FaostatProvider(Provider, ReadOptions):
    """For each `product` and `year`, the `amount` that was made of wood harvested at home.

    It is `production` times `home_share`. A feedstock's home share is (production - exports) /
    (production + imports - exports). Paper takes that of pulp as well as that of roundwood.
    """

    faostat: Annotated[Any, a_table("a list of rows")]
    """The download, with a row for each figure, a column for each year, or one for each element."""
    country: str | None = None
    """Its name in the column `Area`, if the download has several."""

    def open(self, context: Context) -> Table:
        is_file = isinstance(self.faostat, str | os.PathLike)
        source = context.file(self.faostat) if is_file else self.faostat
        sheet = read_sheet(source, self, name=source.name if is_file else context.name)
        sheet = self._of_country(sheet)
        figures = _figures(sheet)
        rows = [row for product in PRODUCTS for row in _product_rows(sheet.name, figures, product)]
        if not rows:
            raise InputError(
                f"{sheet.name} has no production of sawnwood, panels or paper; download the items "
                f"{listing(PRODUCTS.values())}, with FAO's item codes"
            )
        return Table(read_sheet(rows, name=sheet.name), ("product", "year"))

    def _of_country(self, sheet: Sheet) -> Sheet:
        column = next((name for name in ("area", "country") if sheet.find(name)), None)
        if column is None:
            return sheet
        names = sheet.labels(column)
        known = list(dict.fromkeys(names))
        if self.country is None and len(known) > 1:
            raise InputError(f"{sheet.name} has {listing(known, 4)}; name one in `country`")
        wanted = (self.country or known[0]).casefold()
        rows = [row for row, name in enumerate(names) if name.casefold() == wanted]
        if not rows:
            raise InputError(f"{sheet.name} has no `{self.country}`; {suggest(wanted, known)}")
        return sheet.take(rows)


def _figures(sheet: Sheet) -> Figures:
    figures: Figures = {}
    first: dict[tuple[int, int, str], int] = {}
    code = next((n for n in ("item code (fao)", "item code") if sheet.find(n)), "item_code")
    items = sheet.numbers(code).astype(int).tolist()
    for years, elements, values in _columns(sheet):
        for row, (item, year, element) in enumerate(zip(items, years, elements, strict=True)):
            if not element or np.isnan(values[row]):
                continue
            if values[row] < 0:
                raise InputError(f"{sheet.place(row)}: the {element} is negative; correct it")
            if first.setdefault(key := (item, int(year), element), row) != row:
                raise InputError(
                    f"{sheet.place(row)}: the {element} of item {item} in {int(year)} is also at "
                    f"{sheet.place(first[key])}; keep one row for it"
                )
            figures[key] = float(values[row])
    return figures


def _columns(sheet: Sheet) -> Iterator[tuple[Array, list[str], Array]]:
    """Each column of figures, after its rows' years and elements. Values in money have none."""
    if not sheet.find("element"):
        for name in _ELEMENTS.values():
            yield sheet.numbers("year"), [name] * len(sheet), sheet.numbers(name, allow_empty=True)
        return
    elements = [_ELEMENTS.get(name.casefold(), "") for name in sheet.labels("element")]
    if lacking := [name for name, own in _ELEMENTS.items() if own not in elements]:
        raise InputError(
            f"{sheet.name} has no row whose element is {listing(lacking)}; download production, "
            "import quantity and export quantity, in English"
        )
    by_year = [c.name for c in sheet.columns if re.fullmatch(r"[Yy]?\d{4}", c.name)]
    if not by_year:
        yield sheet.numbers("year"), elements, sheet.numbers("value", allow_empty=True)
    for name in by_year:
        yield np.full(len(sheet), float(name[-4:])), elements, sheet.numbers(name, allow_empty=True)


def _total(figures: Figures, item: int, year: int, element: str) -> float | None:
    if (item, year, element) in figures:
        return figures[item, year, element]
    parts = (_total(figures, part, year, element) for part in PARTS.get(item, ()))
    known = [part for part in parts if part is not None]
    return sum(known) if known else None


def _home_share(figures: Figures, item: int, year: int) -> float | None:
    """None if the year has no figure of this feedstock."""
    found = [_total(figures, item, year, element) for element in _ELEMENTS.values()]
    if found == [None] * 3:
        return None
    production, imports, exports = (figure or 0.0 for figure in found)
    kept = production - exports
    return kept / (kept + imports) if kept > 0 else 0.0


def _product_rows(name: str, figures: Figures, product: str) -> Iterator[dict[str, object]]:
    listed = sorted({year for _, year, _ in figures})
    years = range(listed[0], listed[-1] + 1) if listed else range(0)
    if gaps := [year for year in years if year not in listed]:
        raise InputError(f"{name} has no figure for {listing(gaps)}; download every year")
    made = {year: _total(figures, PRODUCTS[product], year, "production") for year in years}
    if all(amount is None for amount in made.values()):
        return
    if empty := [year for year, amount in made.items() if amount is None]:
        warn(f"{name} has no production of {product} in {listing(empty, 5)}; it is taken as 0")
    feedstocks = {"industrial roundwood": ROUNDWOOD}
    feedstocks |= {"wood pulp": PULP} if product == "paper" else {}
    shares = np.ones(len(years))
    for feedstock, item in feedstocks.items():
        own = [_home_share(figures, item, year) for year in years]
        lacking = [y for y in years if made[y] and _total(figures, item, y, "production") is None]
        if all(share is None for share in own):
            raise InputError(
                f"{name} has no {feedstock}, so the share of {product} that was harvested at home "
                f"is unknown; download item {item} too"
            )
        if lacking:
            warn(
                f"{name} has no production of {feedstock} in {listing(lacking, 5)}, so none of "
                f"those years' {product} counts as harvested at home"
            )
        shares = shares * [share or 0.0 for share in own]
    for year, share in zip(years, shares.tolist(), strict=True):
        production = made[year] or 0.0
        figure = {"production": production, "home_share": share, "amount": production * share}
        yield {"product": product, "year": year, **figure}
