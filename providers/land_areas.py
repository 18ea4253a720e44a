"""Land without maps: the histories that yearly totals, or conversion matrices, imply."""

import os
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from flintpy.arrays import Array
from flintpy.dates import Cadence, When
from flintpy.errors import InputError, listing, warn
from flintpy.provider import Context, Layer, Provider, ReadOptions, Sheet, Table, Window, read_sheet

from .names import a_table

_HECTARES = {"ha": 1.0, "kha": 1e3, "km2": 1e2, "Mha": 1e6}
_ROUNDING = 1e-10
"""Of the total area."""
_OWN_COLUMNS = ("area_ha", "first_use", "last_use", "use")


class Period(NamedTuple):
    """The conversions from the end of one year to the end of a later one."""

    after: int
    until: int
    moves: dict[tuple[str, str], float]


class Areas(NamedTuple):
    """One stratum's, in hectares."""

    opening: dict[str, float]
    periods: list[Period]


class LandAreasProvider(Provider, ReadOptions):
    """A land table with a row for each history, whose `use` changes by year as land maps do."""

    land_areas: Annotated[Any, a_table("a list of rows")]
    """Totals at the ends of years, or conversions with the columns `from` and `to`."""
    by: str | list[str] = []
    """The columns of strata, such as zones, between which land never moves."""
    unit: Literal["ha", "kha", "km2", "Mha"] | None = None
    """Of the areas. By default the end of their column's name, as in `area_kha`, or else `ha`."""
    tolerance: float = Field(0.01, ge=0, le=5)
    """The percentage of a stratum's area by which rounded figures may fail to add up."""
    beyond: Literal["error", "hold"] = "error"
    """With `hold`, no land changes before the table's first year or after its last."""

    def open(self, context: Context) -> Table:
        is_file = isinstance(self.land_areas, str | os.PathLike)
        source = context.file(self.land_areas) if is_file else self.land_areas
        sheet = read_sheet(source, self, name=source.name if is_file else "land_areas")
        by = [sheet.column(n).name for n in ([self.by] if isinstance(self.by, str) else self.by)]
        if taken := [name for name in by if name.casefold() in _OWN_COLUMNS]:
            raise InputError(f"the land has its own `{taken[0]}`; rename that column")
        if not len(sheet):
            raise InputError(f"{sheet.name} has no rows under its header; add them")
        strata = self._strata(sheet, by)
        first = min(areas.periods[0].after for areas in strata.values())
        last = max(areas.periods[-1].until for areas in strata.values())
        rows, histories = [], []
        for stratum, areas in strata.items():
            if (areas.periods[0].after, areas.periods[-1].until) != (first, last):
                raise InputError(
                    f"{sheet.name}: the areas of {listing(stratum)} do not reach from the end of "
                    f"{first} to the end of {last}, as others do; add the missing years"
                )
            for parcel in _parcels(areas):
                uses = parcel.uses(first, last)
                own = {"area_ha": parcel.area, "first_use": uses[0], "last_use": uses[-1]}
                rows.append(dict(zip(by, stratum, strict=True)) | own)
                histories.append(uses)
        if not rows:
            raise InputError(f"{sheet.name}: every area is 0; fill them in")
        use = Histories(sheet.name, histories, first, self.beyond == "hold")
        # The names have been read once, so `1.250` is no longer in doubt.
        land = read_sheet(rows, ReadOptions(decimal="."), name=f"the histories of {sheet.name}")
        return Table(land, series_by_row={"use": use})

    def _strata(self, sheet: Sheet, by: Sequence[str]) -> dict[tuple[str, ...], Areas]:
        keys = list(zip(*map(sheet.labels, by), strict=True)) if by else [()] * len(sheet)
        is_matrix = _named(sheet, "from", "to", "class_from", "class_to") is not None
        spelling: dict[str, str] = {}
        found = {}
        for key in dict.fromkeys(keys):
            part = sheet.take([row for row, own in enumerate(keys) if own == key])
            reader = _Reader(part, by, self.unit, self.tolerance, spelling)
            found[key] = reader.matrices() if is_matrix else reader.totals()
        if not is_matrix:
            warn(
                f"{sheet.name} has only totals, so the conversions are the least that explain "
                "them: classes that shrink give their land to those that grow. Losses that gains "
                "offset are missed, and so is their carbon"
            )
        return found


def _named(sheet: Sheet, *names: str) -> str | None:
    return next((name for name in names if sheet.find(name)), None)


@dataclass
class _Reader:
    """Reads one stratum, and checks that its areas add up."""

    sheet: Sheet
    by: Sequence[str]
    unit: str | None
    tolerance: float
    spelling: dict[str, str]
    """Of each class, as it was first met in any stratum."""

    def hectares(self, column: str | None = None) -> list[float]:
        sheet, unit = self.sheet, self.unit
        if column is None:
            column = _named(sheet, "area", *(f"area_{own}" for own in _HECTARES), *_HECTARES)
            own = column.removeprefix("area").lstrip("_") if column else ""
            if own and unit and own != unit:
                raise InputError(f"{sheet.name} has `{column}`, but `unit` is {unit}; remove that")
            column, unit = column or "area_ha", own or unit
        areas = sheet.numbers(column)
        for row in np.flatnonzero(areas < 0)[:1]:
            raise InputError(f"{sheet.place(row)}: the area {areas[row]:g} is negative; correct it")
        return [area * _HECTARES[unit or "ha"] for area in areas.tolist()]

    def years(self, column: str) -> list[int]:
        years = self.sheet.numbers(column)
        for row in np.flatnonzero((years % 1 != 0) | (years < 1000) | (years > 3000))[:1]:
            raise InputError(f"{self.sheet.place(row)}: {years[row]:g} is no year; correct it")
        return [int(year) for year in years]

    def spelt(self, names: Sequence[str]) -> list[str]:
        for row in (row for row, name in enumerate(names) if name.casefold() == "total"):
            raise InputError(
                f"{self.sheet.place(row)}: this row is a total, so its land would count twice; "
                "remove it"
            )
        return [self.spelling.setdefault(name.casefold(), name) for name in names]

    def refuse_repeats(self, keys: Sequence[object], what: str) -> None:
        first: dict[object, int] = {}
        for row, key in enumerate(keys):
            if first.setdefault(key, row) != row:
                raise InputError(
                    f"{self.sheet.place(row)}: this {what} is also at "
                    f"{self.sheet.place(first[key])}; remove one, or name the column that tells "
                    "them apart in `by`"
                )

    def check_gap(self, gap: float, total: float, row: int, fact: str) -> None:
        if abs(gap) > (self.tolerance / 100 + _ROUNDING) * total:
            raise InputError(
                f"{self.sheet.place(row)}: the areas do not add up: {fact}, a gap of "
                f"{abs(gap):,.6g} ha; correct them, or raise `tolerance` if that is only rounding"
            )
        if abs(gap) > _ROUNDING * total:
            warn(
                f"{self.sheet.name}: some areas fail to add up, by less than `tolerance`. That is "
                "taken as rounding, and the total stays that of the first year"
            )

    def totals(self) -> Areas:
        sheet, years = self.sheet, self.years("year")
        by_year: dict[int, dict[str, float]] = defaultdict(dict)
        if column := _named(sheet, "class", "category", "land_use", "use"):
            classes = self.spelt(sheet.labels(column))
            self.refuse_repeats(list(zip(years, classes, strict=True)), "year and class")
            for year, name, area in zip(years, classes, self.hectares(), strict=True):
                by_year[year][name] = area
        else:
            self.refuse_repeats(years, "year")
            others = {"year", "total", "citation", "source", *(name.casefold() for name in self.by)}
            figures = (c.name for c in sheet.columns if not np.isnan(c.numbers).all())
            for name in (name for name in figures if name.casefold() not in others):
                for year, area in zip(years, self.hectares(name), strict=True):
                    by_year[year][self.spelt([name])[0]] = area
        order = sorted(by_year)
        if len(order) < 2:
            raise InputError(
                f"{sheet.place(0)}: totals need two years or more, and areas that are numbers"
            )
        total = sum(by_year[order[0]].values())
        for year in order[1:]:
            own = sum(by_year[year].values())
            fact = f"they total {own:,.2f} ha in {year} and {total:,.2f} ha in {order[0]}"
            self.check_gap(own - total, total, years.index(year), fact)
            by_year[year] = {n: area * total / (own or 1) for n, area in by_year[year].items()}
        periods = [Period(a, b, _net_moves(by_year[a], by_year[b])) for a, b in pairwise(order)]
        return Areas(by_year[order[0]], periods)

    def matrices(self) -> Areas:
        sheet = self.sheet
        if sheet.find("year_from"):
            spans = list(zip(self.years("year_from"), self.years("year_to"), strict=True))
        else:
            spans = [(year - 1, year) for year in self.years("year")]
        ends = (_named(sheet, end, f"class_{end}") or end for end in ("from", "to"))
        pairs = list(zip(*(self.spelt(sheet.labels(end)) for end in ends), strict=True))
        self.refuse_repeats(list(zip(spans, pairs, strict=True)), "year and conversion")
        cells: dict[tuple[int, int], dict[tuple[str, str], float]] = defaultdict(dict)
        for span, pair, area in zip(spans, pairs, self.hectares(), strict=True):
            cells[span][pair] = area
        order = sorted(cells)
        for earlier, span in zip([None, *order], order, strict=False):
            if span[1] <= span[0] or (earlier and earlier[1] != span[0]):
                raise InputError(
                    f"{sheet.place(spans.index(span))}: the period from the end of {span[0]} to "
                    f"the end of {span[1]} must go forward, and start where the one before ends; "
                    "add the missing years, or give `year_from` and `year_to`"
                )
        if not any(a == b for a, b in cells[order[0]]):
            raise InputError(
                f"{sheet.place(spans.index(order[0]))}: the first matrix has only conversions, so "
                "the classes' areas are unknown; add the land that stays, with `from` equal to `to`"
            )
        opening = _leaving(cells[order[0]])
        areas, periods = defaultdict(float, opening), []
        for span in order:
            moves = self.checked(cells[span], areas, span[0], spans.index(span))
            for (a, b), area in moves.items():
                areas[a] -= area
                areas[b] += area
            periods.append(Period(*span, moves))
        return Areas(opening, periods)

    def checked(
        self, cells: dict[tuple[str, str], float], areas: dict[str, float], year: int, row: int
    ) -> dict[tuple[str, str], float]:
        """A matrix's conversions. Where it has a class's land that stays, it must have all."""
        total = sum(areas.values())
        moves: dict[tuple[str, str], float] = {}
        for name, listed in _leaving(cells).items():
            there = max(areas[name], 0.0)
            if (name, name) in cells or listed > there:
                fact = (
                    f"{name} has {there:,.2f} ha at the end of {year}, but its rows in the next "
                    f"matrix total {listed:,.2f} ha"
                )
                self.check_gap(listed - there, total, row, fact)
            own = {pair: area for pair, area in cells.items() if name == pair[0] != pair[1]}
            scale = min(there / (sum(own.values()) or 1), 1)
            moves |= {pair: area * scale for pair, area in own.items()}
        return moves


def _leaving(cells: dict[tuple[str, str], float]) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(float)
    for (name, _), area in cells.items():
        sums[name] += area
    return dict(sums)


def _net_moves(before: dict[str, float], after: dict[str, float]) -> dict[tuple[str, str], float]:
    """Each class that shrinks gives to each that grows, in proportion to their changes."""
    change = {name: after.get(name, 0) - before.get(name, 0) for name in before | after}
    gained = sum(area for area in change.values() if area > 0)
    return {
        (a, b): -lost * gain / gained
        for a, lost in change.items()
        for b, gain in change.items()
        if lost < 0 < gain
    }


@dataclass
class _Parcel:
    area: float
    opening: str
    changes: dict[int, str] = field(default_factory=dict)

    def uses(self, first: int, last: int) -> list[str]:
        """At the end of each year."""
        uses = [self.opening]
        for year in range(first + 1, last + 1):
            uses.append(self.changes.get(year, uses[-1]))
        return uses


def _parcels(areas: Areas) -> Iterator[_Parcel]:
    """A conversion takes the land that has been in its class the longest.

    Each cuts one parcel at most, so there are about as many histories as conversions.
    """
    least = _ROUNDING * 1e-3 * sum(areas.opening.values())
    queues: dict[str, deque[_Parcel]] = defaultdict(deque)
    for name, area in areas.opening.items():
        queues[name].append(_Parcel(area, name))
    for after, until, moves in areas.periods:
        for year in range(after + 1, until + 1):
            for (a, b), area in sorted(moves.items()):
                wanted, queue = area / (until - after), queues[a]
                while wanted > least and queue:
                    oldest, taken = queue[0], min(wanted, queue[0].area)
                    queues[b].append(_Parcel(taken, oldest.opening, oldest.changes | {year: b}))
                    oldest.area, wanted = oldest.area - taken, wanted - taken
                    if oldest.area <= least:
                        queue.popleft()
    return (parcel for name in sorted(queues) for parcel in queues[name] if parcel.area > least)


class Histories(Layer):
    """Each row's class at the end of each year from `first`. A change happens on 1 January."""

    cadence = Cadence.YEAR
    snapshots = True

    def __init__(self, name: str, uses: Sequence[Sequence[str]], first: int, hold: bool) -> None:
        self.name, self.first, self.hold = name, first, hold
        self.first_change = first + 1
        labels, positions = np.unique(np.array(uses, object), return_inverse=True)
        self.labels, self.uses = labels.tolist(), positions.reshape(len(uses), -1)

    def read(self, window: Window) -> list[Array]:
        raise TypeError("a table's rows have no place on a grid")

    def values(self, keys: Sequence[Array], when: When) -> Array:
        date, last = when.date, self.first + self.uses.shape[1] - 1
        year = date.year - max(when.back, when.on_eve)
        if not (self.hold or self.first <= year <= last):
            raise InputError(
                f"{self.name} shows the changes of {self.first + 1} to {last}, but the run needs "
                f"{date.year}; add that year, shorten `time`, or set `beyond: hold`"
            )
        column = min(max(year, self.first), last) - self.first
        return np.asarray(self.uses[keys[0].astype(np.intp), column], np.float64)
