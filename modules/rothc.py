"""Soil carbon by RothC 26.3 (Coleman and Jenkinson), without radiocarbon."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.errors import InputError, warn
from flintpy.module import (
    Input,
    Module,
    Pool,
    PoolView,
    Setting,
    State,
    Step,
    Transfer,
    derived,
    warn_of_unlike_years,
)

from .roles import check_apart
from .rothc_spin_up import Fate, Month, Stocks, periodic_deficit, periodic_stocks, spin_up_years

MANURE_SHARES = (0.49, 0.49, 0.0, 0.02)
"""To DPM, RPM, BIO and HUM, the order of every list of four here."""
_MOST_CARBON = 12
"""In t C/ha for each cm of depth: 12% of a soil of 1 g/cm3, at which soils count as organic."""


class RothC(Module):
    """Follow the five pools of a mineral topsoil by RothC 26.3.

    Each month, each active pool loses C * (1 - exp(-a * b * c * k / 12)), and then inputs arrive.
    a, b and c are the factors for temperature, moisture and cover, and k is the pool's rate. Clay
    sets how the loss divides between CO2, BIO and HUM. All of it happens at the month's end, after
    any event in that month. `spin_up` opens the pools at the equilibrium of some years' inputs.

        time: {start: 2001, end: 2001, step: month}
        pools: [atmosphere, dpm, rpm, bio, hum, iom]
        modules:
          - {module: rothc, clay: 23, temperature: 12, rain: 70, evaporation: 50,
             spin_up: 2000, plant_input: 0.2}
        results: {respired: {flux: {sink: atmosphere}}}  # all that enters: 12 * 0.2 = 2.4
    """

    atmosphere = Pool("where CO2 goes, and `plant_input` comes from")
    dpm = Pool("decomposable plant material")
    rpm = Pool("resistant plant material")
    bio = Pool("microbial biomass")
    hum = Pool("humified organic matter")
    iom = Pool("inert organic matter")
    plant_pool = Pool(
        "filled by other modules, and emptied into the soil each month", optional=True
    )
    manure_src = Pool("where manure comes from", default="atmosphere", optional=True)

    clay = Input("clay in the soil", unit="%", at_least=0, at_most=100)
    depth = Input("depth of the soil layer", unit="cm", default=23, above=0)
    temperature = Input("the month's mean air temperature", unit="°C", above=-90, below=70)
    rain = Input("the month's rain and irrigation", unit="mm", at_least=0)
    # Dew can make a month's total a little negative; far more means the opposite sign convention.
    evaporation = Input("the month's open-pan evaporation", unit="mm", at_least=-50)
    covered = Input("1 under growing plants, 0 if bare", default=1, at_least=0, at_most=1)
    plant_input = Input("the month's plant carbon", unit="t C/ha", optional=True, at_least=0)
    plant_pattern = Input("the same, to be scaled to hold `soil_carbon`", optional=True, at_least=0)
    dpm_rpm = Input("DPM over RPM in plant carbon", default=1.44, at_least=0)
    manure = Input("the month's farmyard manure", unit="t C/ha", default=0, at_least=0)
    dpm_rate = Input("k of DPM", unit="1/yr", default=10, above=0)
    rpm_rate = Input("k of RPM", unit="1/yr", default=0.3, above=0)
    bio_rate = Input("k of BIO", unit="1/yr", default=0.66, above=0)
    hum_rate = Input("k of HUM", unit="1/yr", default=0.02, above=0)

    spin_up = Setting("the year, or [first, last], whose inputs the soil is in equilibrium with")
    spin_up_input = Input(
        "the month's plant carbon in the spin-up", unit="t C/ha", optional=True, at_least=0
    )
    soil_carbon = Input("all five pools at the start", unit="t C/ha", optional=True, at_least=0)
    inert = Input("IOM at the start", unit="t C/ha", default=0, at_least=0)
    initial_deficit = Input("moisture deficit with no spin-up", unit="mm", default=0, at_most=0)

    deficit = State("moisture deficit, 0 or less", unit="mm", settles=True)
    followed = State("1 on the land whose soil this module follows", shared="mineral_soil")
    plant_scale = State("plant carbon for each unit of `plant_pattern`", unit="t C/ha")

    def check(self, step: str) -> None:
        given, (first, last) = self.given, self.period
        if step != "month":
            raise InputError("RothC works by the month; set `step: month` under `time`")
        if first.day != 1 or (last + dt.timedelta(1)).day != 1:
            raise InputError(
                f"RothC works in whole months, but the run is from {first} to {last}; start on a "
                "month's first day and end on a month's last"
            )
        if sum(map(given, ("plant_input", "plant_pattern", "plant_pool"))) != 1:
            raise InputError(
                "give exactly one of `plant_input`, `plant_pattern` and `plant_pool`, so that "
                "plant carbon enters the soil once"
            )
        for key, needed in (
            ("plant_pattern", "soil_carbon"),
            ("soil_carbon", "spin_up"),
            ("spin_up_input", "spin_up"),
            ("manure", "manure_src"),
        ):
            if given(key) and not given(needed):
                raise InputError(f"`{key}` needs `{needed}`; add that, or remove `{key}`")
        for key, other in ("spin_up", "initial_deficit"), ("plant_pattern", "spin_up_input"):
            if given(key) and given(other):
                raise InputError(f"`{key}` takes the place of `{other}`; remove one")
        if given("spin_up"):
            spin_up_years(self.spin_up)
            if given("plant_pool") and not (given("spin_up_input") or given("soil_carbon")):
                raise InputError(
                    "no other module fills `plant_pool` during this module's spin-up; give "
                    "`spin_up_input` or `soil_carbon`, or use the model's `spin_up`, which runs all"
                )

    @property
    def active(self) -> list[PoolView]:
        return [self.dpm, self.rpm, self.bio, self.hum]

    @derived
    def monthly_rates(self) -> list[Array]:
        """Each -k / 12."""
        return [k / -12 for k in (self.dpm_rate, self.rpm_rate, self.bio_rate, self.hum_rate)]

    @derived
    def fate(self) -> Fate:
        x = 1.67 * (1.85 + 1.60 * np.exp(-0.0786 * self.clay))
        return Fate(x / (1 + x), 0.46 / (1 + x), 0.54 / (1 + x))

    @derived
    def minus_fate(self) -> list[Array]:
        """Turns a pool's change into its outflows, which spares a pass over every iteration."""
        return [-share for share in self.fate]

    def divided(self, plant: Array) -> tuple[Array, Array]:
        """Into DPM and RPM. The second is what is left, so that `plant_pool` ends at 0."""
        to_dpm = plant * (self.dpm_rpm / (1 + self.dpm_rpm))
        return to_dpm, plant - to_dpm

    @derived
    def divided_input(self) -> tuple[Array, Array]:
        return self.divided(self.plant_input)

    @derived
    def largest_deficit(self) -> Array:
        return -(20 + 1.3 * self.clay - 0.01 * self.clay**2) * self.depth / 23

    @derived
    def drying_limit(self) -> Array:
        """Bare soil dries no further than this, but stays drier if it is so already."""
        return self.largest_deficit * np.where(self.covered, 1, 0.556)

    @derived
    def water_balance(self) -> Array:
        return self.rain - 0.75 * self.evaporation

    @derived
    def temperature_factor(self) -> Array:
        a = 47.91 / (1 + np.exp(106.06 / (self.temperature + 18.27)))
        return np.where(self.temperature < -5, 0.0, a)

    @derived
    def cover_factor(self) -> Array:
        return np.where(self.covered, 0.6, 1.0)

    @derived
    def partly_covered(self) -> Mask:
        return (self.covered > 0) & (self.covered < 1)

    @derived
    def moisture_slope(self) -> Array:
        """b falls from 1 at 0.444 of the largest deficit to 0.2 at all of it."""
        return -0.8 / (0.556 * self.largest_deficit)

    def next_deficit(self, deficit: Array) -> Array:
        floor = np.maximum(self.largest_deficit, np.minimum(self.drying_limit, deficit))
        return np.maximum(floor, np.minimum(deficit + self.water_balance, 0))

    def rate_factor(self, deficit: Array) -> Array:
        """a * b * c."""
        self.refuse(self.partly_covered, "`covered` must be 1 or 0; write one as `ndvi > 0.3`")
        b = np.minimum(0.2 + (deficit - self.largest_deficit) * self.moisture_slope, 1)
        factor: Array = self.temperature_factor * self.cover_factor * b
        return factor

    def begin_step(self, step: Step) -> None:
        self.deficit = self.next_deficit(self.deficit)

    def end_step(self, step: Step) -> Iterator[Transfer]:
        factor = self.rate_factor(self.deficit)
        sinks = list(zip((self.atmosphere, self.bio, self.hum), self.minus_fate, strict=True))
        for pool, rate in zip(self.active, self.monthly_rates, strict=True):
            change = pool.stock * np.expm1(factor * rate)
            yield from (Transfer(pool, to, change * share) for to, share in sinks if to is not pool)

        src = self.plant_pool if self.given("plant_pool") else self.atmosphere
        if self.given("plant_input"):
            to_dpm, to_rpm = self.divided_input
        elif self.given("plant_pattern"):
            to_dpm, to_rpm = self.divided(self.plant_pattern * self.plant_scale)
        else:
            to_dpm, to_rpm = self.divided(src.stock)
        yield Transfer(src, self.dpm, to_dpm)
        yield Transfer(src, self.rpm, to_rpm)
        if self.given("manure"):
            for pool, part in zip(self.active, MANURE_SHARES, strict=True):
                if part:
                    yield Transfer(self.manure_src, pool, self.manure * part)

    def start(self) -> None:
        roles = ("atmosphere", "dpm", "rpm", "bio", "hum", "iom", "plant_pool")
        check_apart(self, *filter(self.given, roles))
        if ((self.clay > 0) & (self.clay < 1)).any():
            warn("RothC's `clay` is below 1 on some land; it is in percent, so 30 and not 0.3")
        self.iom.open(self.inert)
        self.followed = np.ones(())
        stocked = [pool.name for pool in self.active if pool.given]
        spun_up = [pool.name for pool in self.active if pool.spun_up]
        if self.given("spin_up"):
            if spun_up:
                raise InputError(
                    f"both the model's `spin_up` and this module's set {spun_up[0]}; remove one"
                )
            if stocked:
                raise InputError(f"both `pools` and `spin_up` set {stocked[0]}; remove one")
            self.refuse(
                np.not_equal(sum(pool.stock for pool in self.active), 0),
                "an earlier module has filled this soil already; use one `rothc`, with inputs that "
                "follow the land's class",
            )
            for pool, stock in zip(self.active, self.equilibrium(), strict=True):
                pool.open(stock)
            return
        self.refuse(
            self.initial_deficit < self.largest_deficit - 1e-6,
            "`initial_deficit` is beyond what a soil of this clay and depth can lose; correct it",
        )
        self.deficit = self.initial_deficit
        if spun_up and (lacking := [p.name for p in self.active if not (p.spun_up or p.given)]):
            raise InputError(f"`spin_up` lists {spun_up[0]} but not {lacking[0]}; add it there")
        if not (stocked or spun_up or any(pool.stock.any() for pool in self.active)):
            warn(
                "RothC starts from a soil with no carbon, which it will fill for centuries; set "
                "`spin_up`, or give the initial stocks in `pools`"
            )

    def equilibrium(self) -> Stocks:
        """The stocks that the spin-up's months lead back to. Sets the state to match."""
        months = [(year, month) for year in spin_up_years(self.spin_up) for month in range(1, 13)]
        turn = self.period[0].month - 1
        twins = {month: self.at(*month, spin_up=True) for month in months}
        cycle = [twins[month] for month in months[turn:] + months[:turn]]
        if months[-1][0] >= self.period[0].year:
            carbon: dict[int, Array] = {}
            for (year, _), twin in twins.items():
                carbon[year] = carbon.get(year, 0.0) + twin.spin_up_plant + twin.manure
            warn_of_unlike_years(carbon, self.period[0].year)
        self.deficit = periodic_deficit(
            [m.next_deficit for m in cycle], (m.largest_deficit for m in cycle)
        )
        plant, manure = periodic_stocks(self.months(cycle))
        self.refuse(
            ~np.isfinite(sum(plant)),
            "the soil is below -5 °C in every month of `spin_up`, so it has no equilibrium; give "
            "its stocks in `pools`, or leave it out with `where`",
        )
        if not self.given("soil_carbon"):
            stocks = [p + m for p, m in zip(plant, manure, strict=True)]
            total = sum(stocks)
            self.warn(
                np.isfinite(total) & (total > _MOST_CARBON * self.depth),
                f"the spin-up gives some land over {_MOST_CARBON} t C/ha for each cm of "
                "depth, which is more than a mineral soil holds; check that plant carbon and "
                "manure are for a month, and not for a year",
            )
            return stocks
        if not (self.given("inert") or self.iom.given):
            raise InputError(
                "`soil_carbon` needs `inert`, its inert part; without a radiocarbon date, the "
                "usual estimate is 0.049 * soil_carbon ** 1.139"
            )
        lacking = (
            self.soil_carbon - (self.iom.stock if self.iom.given else self.inert) - sum(manure)
        )
        self.refuse(
            lacking < 0,
            "`soil_carbon` is less than the inert carbon and what the manure alone keeps up, so no "
            "plant input gives it; check all three, and truncate their draws",
        )
        self.refuse(
            np.equal(sum(plant), 0),
            "the plant input is 0 in every month of `spin_up`, so it cannot be scaled to "
            "`soil_carbon`; pick other years",
        )
        self.plant_scale = lacking / sum(plant)
        return [p * self.plant_scale + m for p, m in zip(plant, manure, strict=True)]

    @property
    def spin_up_plant(self) -> Array:
        keys = filter(self.given, ("spin_up_input", "plant_pattern", "plant_input"))
        return next((getattr(self, key) for key in keys), np.ones(()))

    def months(self, cycle: list[RothC]) -> Iterator[Month]:
        deficit, none = self.deficit, np.zeros(())
        for month in cycle:
            factor = month.rate_factor(deficit := month.next_deficit(deficit))
            lost = [-np.expm1(factor * rate) for rate in month.monthly_rates]
            plant = month.divided(month.spin_up_plant)
            manure = [month.manure * x for x in MANURE_SHARES] if self.given("manure") else None
            yield Month(lost, month.fate, [*plant, none, none], manure)
