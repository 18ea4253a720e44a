"""Harvested wood products by the production approach."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError, at_place, listing
from flintpy.module import (
    Input,
    Module,
    Pool,
    PoolView,
    Setting,
    Step,
    TableInput,
    Transfer,
    derived,
)

_FIRST_YEARS = 5


class _Product(NamedTuple):
    pool: PoolView
    rate: Array
    """Of decay, as (iteration, 1)."""
    inflows: dict[int, Array]
    """In t C, by year."""


class WoodProducts(Module):
    """Keep the carbon of each product in a pool of its name, which decays at k = ln 2 / half_life.

    A year takes the stock to exp(-k) * stock + (1 - exp(-k)) / k * amount * carbon_factor (IPCC
    2019, volume 4, equation 12.2). The first year of `amounts` opens with the mean of the first
    five inflows over k (12.4), unless `since` is set. The inflow comes from the atmosphere, since
    the land reports its harvest as emitted. It belongs under `national`.

        time: {start: 2001, end: 2001}
        variables:
          made: {table: [{product: paper, year: 2001, amount: 1000}]}
          wood: {table: [{product: paper, carbon_factor: 0.4, half_life: 1}]}
        pools: [atmosphere, paper]
        national: [{module: wood_products, amounts: made, factors: wood}]
        results: {held: {stock: paper, year: 2001}}  # 1000 * 0.4 / ln 2 = 577.08
    """

    national_only = True

    atmosphere = Pool("where the inflow comes from, and decay goes")
    amounts = TableInput("the columns `product`, `year` and `amount`, as `faostat` gives them")
    factors = TableInput("the columns `product`, `carbon_factor` (t C a unit) and `half_life` (yr)")
    since = Setting("a year before `amounts`, at whose start the stocks were 0")
    growth_rate = Input("how fast the amounts grew from `since`", unit="1/yr", optional=True)

    def check(self, step: str) -> None:
        if self.given("since") != self.given("growth_rate"):
            raise InputError("give `since` and `growth_rate` together, or neither")
        if self.given("since") and not (type(self.since) is int and self.since >= 1000):
            raise InputError("`since` is a year, such as 1900")
        if (self.period[0].month, self.period[0].day) != (1, 1):
            raise InputError("wood products are known by year; start the run on 1 January")

    @derived
    def products(self) -> list[_Product]:
        factors, names = self.factors, self.amounts.labels("product")
        row_of: dict[str, int] = {}
        for row, name in enumerate(factors.labels("product")):
            if row_of.setdefault(name.casefold(), row) != row:
                raise InputError(f"{factors.place(row)}: a second row for `{name}`; remove one")
        if lacking := [name for name in dict.fromkeys(names) if name.casefold() not in row_of]:
            raise InputError(f"{factors.name} has no row for {listing(lacking)}; add one for each")
        return [self.product(name, row_of[name.casefold()]) for name in dict.fromkeys(names)]

    def product(self, name: str, row: int) -> _Product:
        factor, half_life = (
            self.factors.numbers(column)[:, [row]] for column in ("carbon_factor", "half_life")
        )
        with at_place(self.factors.place(row)):
            pool = self.pool(name)
            if half_life.min() <= 0 or factor.min() < 0:
                raise InputError(
                    "`half_life` must be above 0 and `carbon_factor` at least 0; correct them, or "
                    "truncate their sources with `lower`"
                )
        table, inflows = self.amounts, {}
        amounts, years = table.numbers("amount"), table.central("year").astype(int).tolist()
        for at, (own, year) in enumerate(zip(table.labels("product"), years, strict=True)):
            if own == name and year in inflows:
                raise InputError(f"{table.place(at)}: a second row for {name} in {year}; remove it")
            if own == name:
                inflows[year] = amounts[:, [at]] * factor
        first = min(inflows)
        if self.given("since"):
            if self.since > first:
                raise InputError(f"`since` must not be after {first}, when {table.name} begins")
            inflows |= {
                year: inflows[first] * np.exp(self.growth_rate * (year - first))
                for year in range(self.since, first)
            }
        needed = range(min(*inflows, self.period[0].year), self.period[1].year + 1)
        if gaps := [year for year in needed if year not in inflows]:
            raise InputError(
                f"{table.name} has no {name} for {listing(gaps, 5)}; add those years, or change "
                "`time`. For years before the first, set `since` and `growth_rate`"
            )
        return _Product(pool, np.log(2) / half_life, dict(sorted(inflows.items())))

    def start(self) -> None:
        for pool, rate, inflows in self.products:
            first = list(inflows.values())[:_FIRST_YEARS]
            stock = 0 * rate if self.given("since") else sum(first) / len(first) / rate
            for year in range(min(inflows), self.period[0].year):
                stock = stock + inflows[year] - _decay(stock, inflows[year], rate, 1.0)
            pool.open(stock)

    def step(self, step: Step) -> Iterator[Transfer]:
        for pool, rate, inflows in self.products:
            decay = _decay(pool.stock, inflows[step.year], rate, step.years)
            yield Transfer(self.atmosphere, pool, inflows[step.year] * step.years)
            yield Transfer(pool, self.atmosphere, decay)


def _decay(stock: Array, inflow: Array, rate: Array, years: Array | float) -> Array:
    """What leaves in some years, while `inflow` enters evenly."""
    lost: Array = inflow * years - (stock - inflow / rate) * np.expm1(-rate * years)
    return lost
