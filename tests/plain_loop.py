"""A model of `random_models.py` as the manual words it: one pixel, iteration and step at a time.

Of flintpy it takes only the hash that turns a source's name and key into a random number.
`previous(x)` is simply x, computed for the date one period earlier.
"""

import calendar
import datetime as dt
import math
import operator
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from random_models import SHAPE, cell_of

from flintpy.draws.keys import keys_of, stream, uniforms

OPERATIONS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "abs": abs,
    "clip": lambda x, low, high: min(max(x, low), high),
    "if": lambda x, limit, a, b: a if x > limit else b,
}


@cache
def uniform(seed, name, key, iteration):
    return uniforms(stream(seed, name), keys_of(*key), np.array([iteration])).item()


def row_key(*key):
    return float(keys_of(*key)[0] >> np.uint64(11))


class Reading(NamedTuple):
    """Where, when and in which world a value is read."""

    case: object
    pixel: object
    changes: dict
    iteration: int | None
    year: int
    month: int
    opening: bool = False
    """Land maps then show the end of the year before."""
    own: dict = {}
    """Names that hide the variables."""

    def value(self, expression):
        if isinstance(expression, str):
            return self.named(expression)
        if not isinstance(expression, tuple):
            return expression
        operation, *operands = expression
        if operation == "previous":
            months = 1 if self.case.traits_of(operands[0]).series == {"month"} else 12
            year, month = divmod(self.year * 12 + self.month - 1 - months, 12)
            return self._replace(year=year, month=month + 1).value(operands[0])
        if operation == "cell":
            return self.cell(operands[0], (self.value(operands[1]),))
        return OPERATIONS[operation](*map(self.value, operands))

    def named(self, name):
        if name in self.own:
            return self.own[name]
        if name in ("year", "month"):
            return getattr(self, name)
        if "." in name:
            return self.cell(name, (self.year, self.month)[: 1 + name.startswith("m")])
        plain = self._replace(own={})
        if name not in self.changes:
            return plain.drawn(name, plain.defined(name), self.changes)
        if not isinstance(self.changes[name], tuple):
            return plain.drawn(name, self.changes[name], self.changes)
        others = {other: change for other, change in self.changes.items() if other != name}
        inner = plain.drawn(name, plain.defined(name), others)
        return plain._replace(own={name: inner}).value(self.changes[name])

    def defined(self, name):
        case = self.case
        if name in case.constants or name in case.formulas:
            return self.value((case.constants | case.formulas)[name])
        if not case.on_grid:
            return case.rows[self.pixel][name]
        grid, values = self.map(name)
        return values[cell_of(grid, self.pixel)]

    def map(self, name):
        year = self.year - (self.opening and name in ("stock", "use"))
        return self.case.maps.get((name, None)) or self.case.maps[name, year]

    def cell(self, name, key):
        table, column = name.split(".")
        row = self.case.tables[table][key]
        first_day = (
            (dt.date(*key, 1, 1) if table == "y" else dt.date(*key, 1)) if table != "t" else None
        )
        code = (first_day - dt.date(1970, 1, 1)).days if first_day else key[0]
        return self._replace(own={}).drawn(name, row[column], self.changes, row, row_key(code))

    def drawn(self, name, given, changes, row=None, key_of_row=None):
        value, row = given, row or {}
        beside = self._replace(iteration=None, changes=changes, own={"value": given, **row})
        for source, spec in self.case.sources.items() if self.iteration is not None else ():
            if spec["variable"] != name or ("where" in spec and row["kind"] != 11):
                continue
            key = []
            if "row" in spec["per"]:
                key += [row_key(self.pixel) if key_of_row is None else key_of_row]
            key += [beside.named(word) for word in sorted({*spec["per"]} - {"row", "pixel"})]
            if "pixel" in spec["per"]:
                maps = (self.case.traits.get(name) or self.case.traits_of(name)).maps
                key += cell_of(self.map(*maps)[0] if maps else "land", self.pixel)
            error = beside.value(spec["sd"]) * self.normal(source, tuple(key))
            value = value * (1 + error) if spec.get("combine") == "multiply" else value + error
        return value

    def normal(self, source, key):
        def own(name):
            return NormalDist().inv_cdf(uniform(self.case.seed, name, key, self.iteration))

        if not self.case.r or source not in ("s0", "s1"):
            return own(source)
        # The symmetric root of [[1, r], [r, 1]].
        plus, minus = math.sqrt(1 + self.case.r), math.sqrt(1 - self.case.r)
        return (
            (plus + minus) * own(source) + (plus - minus) * own({"s0": "s1"}.get(source, "s0"))
        ) / 2


def steps(case):
    day = case.start
    while day <= case.end:
        days = 365 + calendar.isleap(day.year)
        after = day + dt.timedelta(
            calendar.monthrange(day.year, day.month)[1] if case.monthly else days
        )
        yield day, after, days
        day = after


def events(at):
    """Each event's date and kind, and its row of `cuts`."""
    case, central = at.case, at._replace(iteration=None)
    for kind in case.events:
        if kind == "once":
            yield dt.date(2001, 7, 10), kind, None
        elif kind == "random":
            number = at.pixel[0] * SHAPE[1] + at.pixel[1] if case.on_grid else at.pixel
            days = int(uniform(case.seed, "date of day", (number,), 0) * 307)
            yield dt.date(2001, 4, 1) + dt.timedelta(days), kind, None
        elif kind == "monthly":
            yield from ((first.replace(day=15), kind, None) for first, _, _ in steps(case))
        elif kind == "each":
            rows = [n for n, cut in enumerate(case.cuts) if cut["place"] == central.named("zone")]
            yield from ((case.cuts[row]["date"], kind, row) for row in rows)
        else:
            for year in range(case.start.year, case.end.year + 1):
                if at._replace(year=year, month=1).named("y.v") > 12:
                    yield dt.date(year, 5, 20), kind, None


def hectares(at, scenario):
    case = at.case
    if not case.samples:
        return 1 if case.on_grid else at.named("ha")
    name = f"act.{scenario}" if f"act.{scenario}" in case.samples else "act"
    units = np.array(case.samples[name])
    shares = units / units.sum()
    if at.iteration is not None:  # a multinomial's errors, which sum to 0
        errors = np.sqrt(shares) * [at.normal(name, (k,)) for k in range(len(units))]
        shares = shares + (errors - shares * errors.sum()) / math.sqrt(units.sum() - 1)
    zones = [at._replace(pixel=pixel).named("zone") for pixel in case.pixels]
    zone = at.named("zone")
    return len(zones) * shares[int(zone) - 1] / zones.count(zone)


def stocks(case, scenario, iteration):
    """The forest's tonnes at the end of each year."""
    totals, changes = {}, case.project if scenario == "project" else {}
    for pixel in case.pixels:
        at = Reading(case, pixel, changes, iteration, case.start.year, case.start.month)
        area = hectares(at, scenario)
        on_eve = case.start.month == 1
        if on_eve and case.traits_of(case.opening).series == {"maps"}:
            stock = at._replace(year=at.year - 1).value(case.opening)
        else:
            stock = at._replace(opening=on_eve).value(case.opening)
        due, by_year = sorted(events(at), key=lambda event: event[0]), {}
        for day, after, days in steps(case):
            now = at._replace(year=day.year, month=day.month)
            loss = now.value(case.rate) / days if now.value(case.where) else 0
            for date, kind, row in due:
                if day <= date < after:
                    stock, day = stock - loss * (date - day).days, date
                    share = now.drawn("fire.share", 0.25, changes, None, row_key(0))
                    own = {}
                    if row is not None:
                        part = case.cuts[row]["part"]
                        own["cuts.part"] = now.drawn("cuts.part", part, changes, None, row_key(row))
                    stock *= 1 - share * now._replace(own=own).value(case.intensity(kind))
            stock -= loss * (after - day).days
            by_year[now.year] = stock * area
        for year, tonnes in by_year.items():
            totals[year] = totals.get(year, 0) + tonnes
    return list(totals.values())
