"""A series of land maps, and the years in which land changes between them."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from flintpy.arrays import Array, Index, ranges
from flintpy.dates import Cadence, When
from flintpy.errors import InputError, listing, warn
from flintpy.provider import Context, Grid, Window

from .keys import RasterKeys
from .layers import RasterLayer
from .persistence import Filter
from .resampling import Map

_MOST_PARTS = 4_000_000


class Snapshots(RasterLayer):
    """The keys are a pixel's class in each map, then its year of change in each divided period.

    Time is counted in *edges*: edge Y is the moment at which year Y begins, before the changes of
    1 January. A map as of the end of 1985 and one as of the start of 1986 both show edge 1986.
    """

    snapshots = True
    cadence = Cadence.YEAR
    tally_name = "transitions"

    def __init__(
        self, maps: list[Map], years: list[int], keys: RasterKeys, context: Context
    ) -> None:
        self.name, self.years, self.hold = context.name, years, keys.beyond == "hold"
        self.change, self.dated = keys.change, f"as of the {keys.as_of} of {listing(years)}"
        timing = "spread over" if self.change == "spread" else f"at the {self.change} of"
        title = f"land maps {self.dated}, with changes {timing} each period"
        super().__init__(title, maps, keys, context)
        self.edges = [year + (keys.as_of == "end") for year in years]
        self.first_change = self.edges[0]
        first = context.start.year if context.start else self.edges[0]
        last = context.end.year if context.end else self.edges[-1]
        self.divided = [
            period
            for period, span in enumerate(map(self._change_years, range(len(years) - 1)))
            if self.change == "spread" and len(span) > 1 and span[0] <= last and span[-1] >= first
        ]
        self.divisions = [self._change_years(period) for period in self.divided]
        if context.start and context.end:
            self._warn_of_part_years(context.start, context.end)
        self.filter = Filter(keys.persistence, years, context) if keys.persistence else None

    def read(self, window: Window) -> list[Array]:
        maps = super().read(window)
        return self.filter.apply(maps) if self.filter else maps

    def _warn_of_part_years(self, start: dt.date, end: dt.date) -> None:
        counted = {end.year: "all"} if (end.month, end.day) != (12, 31) else {}
        counted |= {start.year: "none"} if (start.month, start.day) != (1, 1) else {}
        for year, share in sorted(counted.items()):
            if self.edges[0] <= year < self.edges[-1]:
                warn(
                    f"the changes of `{self.name}` happen on 1 January, so this run, which has "
                    f"only part of {year}, counts {share} of that year's; run whole years to "
                    "avoid that"
                )

    def _change_years(self, period: int) -> range:
        return range(self.edges[period], self.edges[period + 1])

    def _edge(self, when: When) -> int:
        year = when.date.year
        # A run that opens later in a year finds the changes of its 1 January already made.
        back = max(when.back, when.on_eve)
        self._check_covered(year, edge=year + 1 - (back > 0))
        return min(max(year + 1 - back, self.edges[0]), self.edges[-1])

    def grids_at(self, when: When) -> list[Grid]:
        edge = self._edge(when)
        period = bisect_right(self.edges, edge) - 1
        return [each.grid for each in self.maps[period : period + 1 + (edge > self.edges[period])]]

    def values(self, keys: Sequence[Array], when: When) -> Array:
        edge = self._edge(when)
        period = bisect_right(self.edges, edge) - 1
        if edge == self.edges[period]:
            return keys[period]
        before, after = keys[period], keys[period + 1]
        span = self._change_years(period)
        if self.change != "spread":
            chosen = {"start": 0, "middle": len(span) // 2, "end": -1}[self.change]
            return after if span[chosen] < edge else before
        if period not in self.divided:
            raise InputError(
                f"{self.name} is needed for {edge - 1}, between two maps that lie outside the "
                "run; widen `time`, or set `change` to `start`, `middle` or `end`"
            )
        change_year = keys[len(self.years) + self.divided.index(period)]
        classes = np.where(change_year < edge, after, before)
        classes[np.isnan(before + after)] = np.nan
        return classes

    def _check_covered(self, year: int, edge: int) -> None:
        first, last = self.edges[0], self.edges[-1]
        if self.hold or first <= edge <= last:
            return
        covered = f"the changes of {first} to {last - 1}" if last > first else "no changes"
        raise InputError(
            f"{self.name} has maps {self.dated}, so they show {covered}, but the run needs {year}; "
            "add a map, shorten `time`, or set `beyond: hold` to keep the nearest map's classes"
        )

    def divide(self, keys: Sequence[Array]) -> tuple[Index, Array, list[Array]] | None:
        """Each year of a period takes an equal share of a unit that changes in it."""
        if not self.divided:
            return None
        maps, settled = keys[: len(self.years)], np.array(keys[len(self.years) :])
        changes = np.array([np.abs(maps[p] - maps[p + 1]) > 0 for p in self.divided])
        spans = [self._change_years(period) for period in self.divided]
        free = changes & np.isnan(settled)  # (period, unit)
        choices = np.where(free, [[len(span)] for span in spans], 1)
        self._check_size(choices)
        counts = choices.prod(axis=0)
        unit = np.repeat(np.arange(len(counts)), counts)
        # A part's number within its unit has one digit for each period.
        number = ranges(0, counts)
        change_years = []
        for at, span in enumerate(spans):
            number, digit = np.divmod(number, choices[at, unit])
            year = np.where(free[at, unit], span.start + digit, settled[at, unit])
            change_years.append(np.where(changes[at, unit], year, np.nan))
        return unit, 1 / counts[unit], [key[unit] for key in maps] + change_years

    def _check_size(self, choices: Index) -> None:
        counts = choices.prod(axis=0, dtype=np.float64)
        if counts.sum() > max(_MOST_PARTS, len(counts)):
            most = int((choices[:, counts.argmax()] > 1).sum())
            raise InputError(
                f"spreading the changes of {self.name} over their years makes {counts.sum():,.0f} "
                f"histories out of {len(counts):,} (some land changes in {most} periods), and the "
                f"limit is {_MOST_PARTS:,}; set `change: middle`, or use fewer maps"
            )

    def tally(self, keys: Sequence[Array]) -> Iterator[dict[str, Array]]:
        for period in range(len(self.years) - 1):
            yield {
                "year_from": np.full(len(keys[0]), float(self.years[period])),
                "year_to": np.full(len(keys[0]), float(self.years[period + 1])),
                "class_from": keys[period],
                "class_to": keys[period + 1],
            }
