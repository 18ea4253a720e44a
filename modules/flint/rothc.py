"""Soil carbon as FLINT's RothC example has it, which is not RothC 26.3. `rothc` supersedes it."""

from collections.abc import Iterator

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError
from flintpy.module import Input, Module, Pool, State, Step, Transfer, derived

from ..roles import check_apart


class FlintRothC(Module):
    """Each pool loses 1 - exp(-a * b * c * k * dt) of itself, to the air and to other pools.

    a follows the temperature, b the topsoil's moisture deficit, and c the plant cover.
    """

    atmosphere = Pool("where respired carbon goes")
    dpm = Pool("decomposable plant material")
    rpm = Pool("resistant plant material")
    bio_fast = Pool("fast microbial biomass")
    bio_slow = Pool("slow microbial biomass")
    hum = Pool("humified organic matter")

    temperature = Input("mean air temperature", unit="°C")
    rainfall = Input("the month's rain", unit="mm")
    pan_evaporation = Input("the month's open-pan evaporation", unit="mm")
    covered = Input("whether plants cover the soil")
    clay = Input("clay in the soil", unit="fraction", at_least=0, at_most=1)
    depth = Input("depth of the topsoil", unit="cm", above=0)
    initial_deficit = Input("moisture deficit at the start, as a positive number", unit="mm")
    evaporation_ratio = Input("evapotranspiration over pan evaporation", at_least=0)
    bare_ratio = Input("the largest deficit of bare soil over that of covered soil", above=0)
    k_dpm = Input("decay rate of `dpm`", unit="1/yr", at_least=0)
    k_rpm = Input("decay rate of `rpm`", unit="1/yr", at_least=0)
    k_bio_fast = Input("decay rate of `bio_fast`", unit="1/yr", at_least=0)
    k_bio_slow = Input("decay rate of `bio_slow`", unit="1/yr", at_least=0)
    k_hum = Input("decay rate of `hum`", unit="1/yr", at_least=0)
    to_bio_fast = Input("of what stays from pools but `hum`, to `bio_fast`", at_least=0, at_most=1)
    to_bio_slow = Input("of what stays from `hum`, to `bio_slow`", at_least=0, at_most=1)

    deficit = State("topsoil moisture deficit", unit="mm")
    pace = State("the month's a * b * c")

    def check(self, step: str) -> None:
        if step != "month":
            raise InputError("its water balance is monthly; set `time.step` to `month`")

    @derived
    def most_covered(self) -> Array:
        return (20 + 130 * self.clay - 100 * self.clay**2) * self.depth / 23

    @derived
    def most_bare(self) -> Array:
        return self.bare_ratio * self.most_covered

    @derived
    def stays(self) -> Array:
        """The share of what decays that stays in the soil."""
        share: Array = 1 / (1 + 1.67 * (1.85 + 1.6 * np.exp(-7.86 * self.clay)))
        return share

    def start(self) -> None:
        check_apart(self, "atmosphere", "dpm", "rpm", "bio_fast", "bio_slow", "hum")
        self.deficit = self.initial_deficit

    def begin_step(self, step: Step) -> None:
        water = self.rainfall - self.evaporation_ratio * self.pan_evaporation
        limit = np.where(self.covered, self.most_covered, np.maximum(self.most_bare, self.deficit))
        unbounded = self.deficit - water
        self.deficit = np.where(water >= 0, np.maximum(0, unbounded), np.minimum(limit, unbounded))
        warmth = 47.91 / (1 + np.exp(106.06 / (self.temperature + 18.27)))
        a = np.where(self.temperature < -5, 0.0, warmth)
        b = np.clip(0.2 + 0.8 * (self.most_covered - self.deficit) / self.most_bare, 0, 1)
        self.pace = a * b * np.where(self.covered, 0.6, 1.0)

    def step(self, step: Step) -> Iterator[Transfer]:
        pools = self.dpm, self.rpm, self.bio_fast, self.bio_slow, self.hum
        rates = self.k_dpm, self.k_rpm, self.k_bio_fast, self.k_bio_slow, self.k_hum
        lost = [
            (pool, pool.stock * -np.expm1(-self.pace * step.years * k))
            for pool, k in zip(pools, rates, strict=True)
        ]
        for pool, amount in lost:
            yield Transfer(pool, self.atmosphere, amount * (1 - self.stays))
        for sink, share in (self.bio_fast, self.to_bio_fast), (self.hum, 1 - self.to_bio_fast):
            for pool, amount in lost[:-1]:
                yield Transfer(pool, sink, amount * (self.stays * share))
        yield Transfer(self.hum, self.bio_slow, lost[-1][1] * (self.stays * self.to_bio_slow))
