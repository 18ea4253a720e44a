"""Forest growth on a Chapman-Richards curve."""

from collections.abc import Iterable, Iterator

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.module import Input, State, Step, Transfer, derived, event

from .roles import emptied
from .stand import Stand


class ChapmanRichards(Stand):
    """Grow a stand along B(age) = max * (1 - exp(-k * age)) ** (1 / (1 - m)).

    `above_ground` gains `carbon_frac_ag` of each rise in B, and `below_ground` gains
    `root_to_shoot` * `carbon_frac_bg` of it. Where `forest` holds at the start, both pools open on
    the curve at `age`.

        time: {start: 2001, end: 2020}
        pools: [atmosphere, above_ground, below_ground]
        modules:
          - {module: chapman_richards, forest: true, max: 200, k: 0.05, m: 0.5,
             root_to_shoot: 0.2, carbon_frac_ag: 0.5, carbon_frac_bg: 0.5}
        results: {grown: {net: above_ground}}  # 0.5 * 200 * (1 - exp(-1)) ** 2 = 39.96
    """

    max = Input("above-ground biomass of an old stand", unit="t dry matter/ha", at_least=0)
    k = Input("growth rate", unit="1/yr", at_least=0)
    m = Input("shape of the curve", below=1)

    gap = State("exp(-k * age)")
    maturity = State("B / max at that age")
    full_stock = State("above-ground carbon at B = max, or 0 with no stand", unit="t C/ha")
    full_roots = State("below-ground carbon at B = max, or 0 with no stand", unit="t C/ha")

    @property
    def closed_form(self) -> bool:
        return True

    @derived
    def exponent(self) -> Array:
        return 1 / (1 - self.m)

    def start(self) -> None:
        self.growing = np.where(self.forest, 1.0, 0.0)
        self.stand_age = self.age
        self.update()
        self.stand_age = self.age * self.growing
        self.above_ground.open(self.full_stock * self.maturity)
        self.below_ground.open(self.full_roots * self.maturity)

    def update(self) -> None:
        self.gap = np.exp(-self.k * self.stand_age)
        self.maturity = (1 - self.gap) ** self.exponent
        self.set_stand(self.growing)

    def set_stand(self, growing: Array) -> None:
        self.growing = growing
        self.full_stock = self.max * (self.carbon_frac_ag * growing)
        self.full_roots = self.max * (self.root_to_shoot * self.carbon_frac_bg * growing)

    def step(self, step: Step) -> Iterator[Transfer]:
        before = self.maturity
        self.stand_age = self.stand_age + step.years * self.growing
        self.gap = self.gap * np.exp(self.k * -step.years)
        self.maturity = (1 - self.gap) ** self.exponent
        rise = self.maturity - before
        yield Transfer(self.atmosphere, self.above_ground, rise * self.full_stock)
        yield Transfer(self.atmosphere, self.below_ground, rise * self.full_roots)

    def restart(self, where: Mask) -> Iterable[Transfer]:
        self.maturity = np.where(where, 0.0, self.maturity)
        self.gap = np.where(where, 1.0, self.gap)
        return super().restart(where)

    @event()
    def plant(self) -> None:
        """Start a stand at age 0. What the pools hold stays in them."""
        self.stand_age = self.maturity = np.zeros(())
        self.gap = np.ones(())
        self.set_stand(np.ones(()))

    @event()
    def clear(self) -> Iterator[Transfer]:
        """Move both pools to the atmosphere, and end growth."""
        self.growing = self.stand_age = self.full_stock = self.full_roots = np.zeros(())
        yield from emptied(self.atmosphere, self.above_ground, self.below_ground)
