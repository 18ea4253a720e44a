"""Forest growth from a table of age and biomass."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.errors import InputError, listing
from flintpy.module import (
    Input,
    State,
    Step,
    TableInput,
    TableView,
    Transfer,
    derived,
    event,
)

from .roles import emptied
from .stand import Stand


class Curves(NamedTuple):
    """A table's points by curve and then by age. Each curve begins at age 0."""

    codes: Array
    last: Index
    """Each curve's last point."""
    ages: Array
    biomass: Array
    """As (iteration, point)."""
    stride: float
    """More than any age."""
    keys: Array
    """The curve's number * stride + age, which rises through all the points."""

    def at(self, curve: Index, age: Array) -> Array:
        """Biomass on straight lines between the points, and level after the last."""
        last = self.last[curve]
        age = np.atleast_2d(np.fmin(age, self.ages[last]))
        after = np.minimum(np.searchsorted(self.keys, curve * self.stride + age, "right"), last)
        weight = (age - self.ages[after - 1]) / (self.ages[after] - self.ages[after - 1])
        low, high = (np.take_along_axis(self.biomass, at, axis=1) for at in (after - 1, after))
        level: Array = low + weight * (high - low)
        return level


def read_curves(table: TableView, codes: Array) -> Curves:
    ages, biomass = table.central("age"), table.numbers("biomass")

    def refuse(rows: Mask | np.bool, fact: str) -> None:
        if rows.any():
            raise InputError(f"{table.place(int(rows.argmax()))}: {fact}")

    refuse((table.numbers("age") != ages).any(axis=0), "`age` cannot be drawn; draw `biomass`")
    refuse(ages < 0, "`age` is negative; correct it")
    refuse(table.central("biomass") < 0, "`biomass` is negative; correct it")
    refuse((biomass < 0).any(axis=0), "a drawn `biomass` is negative; set `lower: 0` on its source")
    codes, curve = np.unique(codes, return_inverse=True)
    refuse(np.bincount(curve, ages)[curve] == 0, "this curve has no age above 0; add its rows")
    stride = float(ages.max()) + 1
    repeated = np.ones(len(ages), bool)
    repeated[np.unique(curve * stride + ages, return_index=True)[1]] = False
    refuse(
        repeated,
        "this `age` is on an earlier row too; remove one, or tell the curves apart in a column "
        "`curve`",
    )
    unrooted = np.setdiff1d(curve, curve[ages == 0])
    curve, ages = np.append(curve, unrooted), np.pad(ages, (0, len(unrooted)))
    biomass = np.pad(biomass, ((0, 0), (0, len(unrooted))))
    keys = curve * stride + ages
    order = np.argsort(keys)
    last = np.cumsum(np.bincount(curve)) - 1
    return Curves(codes, last, ages[order], biomass[:, order], stride, keys[order])


class YieldCurve(Stand):
    """Grow a stand along B(age), read on straight lines between the rows of a table.

    B is 0 at age 0 unless a row says otherwise, and stays level past the last age. `above_ground`
    gains `carbon_frac_ag` of each rise in `scale` * B, and `below_ground` gains `root_to_shoot` *
    `carbon_frac_bg` of it. Where `forest` holds at the start, both pools open on the curve at
    `age`.

        time: {start: 2001, end: 2020}
        variables: {yields: {table: [{age: 10, biomass: 30}, {age: 30, biomass: 130}]}}
        pools: [atmosphere, above_ground, below_ground]
        modules:
          - {module: yield_curve, table: yields, forest: true,
             root_to_shoot: 0.2, carbon_frac_ag: 0.5, carbon_frac_bg: 0.5}
        results: {grown: {net: above_ground}}  # 0.5 * (30 + 130) / 2 = 40
    """

    table = TableInput("`age` (yr), above-ground `biomass` (t dry matter/ha), and perhaps `curve`")
    curve = Input("the land's class in the table's column `curve`", optional=True, code=True)
    scale = Input("factor on the table's biomass", default=1, at_least=0)

    biomass = State("B at that age, or 0 with no stand", unit="t dry matter/ha")

    @property
    def closed_form(self) -> bool:
        return True

    @derived
    def curves(self) -> Curves:
        table = self.table
        if self.given("curve"):
            return read_curves(table, table.codes("curve"))
        if table.has("curve") and np.ptp(table.codes("curve")):
            raise InputError(f"{table.name} has several curves; set `curve` to the land's class")
        return read_curves(table, np.zeros(len(table)))

    @derived
    def own_curve(self) -> Index:
        """Any curve, for a class that the table lacks."""
        codes = self.curves.codes
        return np.minimum(np.searchsorted(codes, self.curve), len(codes) - 1)

    @derived
    def no_such_curve(self) -> str:
        known = listing(dict.fromkeys(self.table.labels("curve")))
        return f"a stand's `curve` is none of those in {self.table.name} ({known}); add it"

    @derived
    def above(self) -> Array:
        return self.scale * self.carbon_frac_ag

    @derived
    def below(self) -> Array:
        return self.scale * self.root_to_shoot * self.carbon_frac_bg

    def start(self) -> None:
        self.growing = np.where(self.forest, 1.0, 0.0)
        self.stand_age = self.age * self.growing
        self.check_curve()
        self.update()
        self.above_ground.open(self.biomass * self.above)
        self.below_ground.open(self.biomass * self.below)

    def check_curve(self) -> None:
        """Not in `update`, since a stand may be cleared on the day that its class changes."""
        if self.given("curve"):
            lacking = (self.curves.codes[self.own_curve] != self.curve) & (self.growing > 0)
            self.refuse(lacking, self.no_such_curve)

    def update(self) -> None:
        self.biomass = self.curves.at(self.own_curve, self.stand_age) * self.growing

    def step(self, step: Step) -> Iterator[Transfer]:
        self.check_curve()
        before = self.biomass
        self.stand_age = self.stand_age + step.years * self.growing
        self.biomass = self.curves.at(self.own_curve, self.stand_age) * self.growing
        yield from self.grow(self.biomass - before)

    def grow(self, rise: Array) -> Iterator[Transfer]:
        yield Transfer(self.atmosphere, self.above_ground, rise * self.above)
        yield Transfer(self.atmosphere, self.below_ground, rise * self.below)

    def restart(self, where: Mask) -> Iterator[Transfer]:
        yield from super().restart(where)
        self.update()
        yield from self.grow(np.where(where, self.biomass, 0.0))

    @event()
    def plant(self) -> Iterator[Transfer]:
        """Start a stand at age 0, with B(0). What the pools hold stays in them."""
        self.growing, self.stand_age = np.ones(()), np.zeros(())
        self.check_curve()
        self.update()
        yield from self.grow(self.biomass)

    @event()
    def clear(self) -> Iterator[Transfer]:
        """Move both pools to the atmosphere, and end growth."""
        self.growing = self.stand_age = self.biomass = np.zeros(())
        yield from emptied(self.atmosphere, self.above_ground, self.below_ground)
