"""The size of a stratified sample, before any unit is measured, from guessed spreads."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError, listing, warn
from flintpy.estimators import input_tables as inputs
from flintpy.estimators.design.allocation import Market
from flintpy.files.tables.sheet import Sheet


@dataclass(frozen=True, eq=False)
class Guesses:
    """Each array has a value for each stratum."""

    name: str
    strata: list[str]
    weights: Array
    sd: Array
    cost: Array
    population: Array
    mean: float
    """Over all strata. NaN if it is not guessed."""

    def standard_error(self, units: Array) -> float:
        spread = (self.weights * self.sd) ** 2
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(np.sqrt(np.nansum(spread * (1 / units - 1 / self.population))))


def optimal_sizes(guesses: Guesses, standard_error: float) -> Array:
    """The cheapest sample with that error: n is proportional to W S / sqrt(cost).

    With equal costs and no finite population, its total is (sum W S / se)^2, which is equation 13
    of Olofsson et al. (2014). A stratum that would need more units than it has is measured whole.
    """
    spread, root = guesses.weights * guesses.sd, np.sqrt(guesses.cost)
    whole = np.zeros(len(spread), bool)
    while True:
        rest = np.where(whole, 0, spread)
        allowed = standard_error**2 + (rest**2 / guesses.population).sum()
        sizes = np.where(whole, guesses.population, rest / root * (rest @ root) / allowed)
        if not (over := sizes > guesses.population).any():
            return sizes
        whole |= over


def rounded(sizes: Array) -> Array:
    """The total is rounded up, and shared by the largest remainders."""
    units = np.floor(sizes)
    spare = math.ceil(round(sizes.sum(), 9)) - int(units.sum())
    units[np.argsort(units - sizes, kind="stable")[:spare]] += 1
    return units


def first_sample(
    guesses: Guesses, budget: float | None, standard_error: float | None, minimum: int
) -> Array:
    """For a budget, or else for a standard error of the mean."""
    least = np.minimum(max(minimum, 1), guesses.population)
    if budget is None:
        assert standard_error
        units = np.maximum(rounded(optimal_sizes(guesses, standard_error)), least)
    else:
        if (spent := float(guesses.cost @ least)) > budget:
            raise InputError(
                f"{guesses.name}: {max(minimum, 1)} in each stratum would cost {spent:,.10g}; "
                "raise the budget"
            )
        spread, none = (guesses.weights * guesses.sd) ** 2, np.zeros(len(least))
        market = Market(spread, least, guesses.cost, guesses.population, none)
        units = least + market.best(budget - spent)
    if few := [name for name, count in zip(guesses.strata, units, strict=True) if count < 2]:
        warn(
            f"{guesses.name}: {listing(few)} would have one unit, which shows no error; set "
            "`minimum` (--minimum) to 2 or more"
        )
    return units


def read_guesses(sheet: Sheet, unit_area: float | None) -> Guesses:
    names = sheet.labels(inputs.first_column(sheet, "stratum", "class", "name"))
    inputs.refuse_repeats(sheet, names, "stratum")
    area = _positive(sheet, inputs.first_column(sheet, "area", "area_ha", "weight"))
    given = [column for column in ("sd", "cv", "proportion") if sheet.find(column)]
    if len(given) != 1:
        raise InputError(
            f"{sheet.name} needs one column of guessed spreads: `sd`, or `cv` in percent, or the "
            "`proportion` of units that will be of the class. A model is a .yaml file"
        )
    spread = inputs.not_negative(sheet, given[0])
    means = sheet.numbers("mean") if sheet.find("mean") else np.full(len(sheet), np.nan)
    if given == ["proportion"]:
        inputs.refuse(sheet, "proportion", spread > 1, "give a share from 0 to 1")
        means, spread = spread, np.sqrt(spread * (1 - spread))
    elif given == ["cv"]:
        if spread.max() <= 2:
            warn(f"{sheet.name}: `cv` is in percent, so write 40 for 0.4")
        means = means if sheet.find("mean") else np.ones(len(sheet))
        spread = np.abs(means) * spread / 100
    if not spread.any():
        raise InputError(f"{sheet.name}: no stratum has any spread; guess one above 0")
    cost = _positive(sheet, "cost") if sheet.find("cost") else np.ones(len(sheet))
    population = np.floor(np.round(area / unit_area, 6)) if unit_area else area * np.inf
    for row in np.flatnonzero(population < 1)[:1]:
        raise InputError(
            f"{sheet.place(row)}: this is less than `unit_area`; give both in one unit"
        )
    weights = area / area.sum()
    return Guesses(sheet.name, names, weights, spread, cost, population, float(weights @ means))


def _positive(sheet: Sheet, column: str) -> Array:
    numbers = sheet.numbers(column)
    inputs.refuse(sheet, column, numbers <= 0, "it must be above 0")
    return numbers
