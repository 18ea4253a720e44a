"""Yield tables as carbon by age, for a curve in a spatial unit."""

import hashlib
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.errors import InputError, suggest, warn
from flintpy.module import TableView

from .pools import ABOVE_GROUND, SHOOTS, SIDES, Carbon, total
from .smoother import smoothed
from .tables import (
    Classes,
    fixed,
    least_rows,
    like,
    pick,
    plain,
    refuse_repeats,
    refuse_rows,
    rows_by,
)
from .volume import Factors, biomass

OLDEST = 5_000
_LEVELS = ("species", "genus", "forest_type")
_VALUES_AT_ONCE = 400_000
_MOST_KEPT = 16_000_000


class Dialect(NamedTuple):
    gcbm: bool
    smoother: bool


class Curves(NamedTuple):
    """A *pair* is a curve in a spatial unit. Pairs are numbered from 0.

    Drawn yields take much memory, so only a side that has volume gets a slot. Slot 0 is empty.
    """

    yearly: Carbon = dict.fromkeys(ABOVE_GROUND, np.zeros((1, 1)))
    """Each pool's rise from one age to the next, as (iteration, slot and age)."""
    slots: Carbon = dict.fromkeys(SIDES, np.zeros((1, 0)))
    """For each side, as (1, pair)."""
    width: int = 1
    last_ages: Array = np.zeros((1, 0))

    def extended(
        self, pairs: Sequence[Sequence[Array | None]], given: Array, *, gcbm: bool
    ) -> "Curves":
        """By the carbon of each side of more pairs, as (part, iteration, age), if it has any.

        Where a curve has volume at age 0, CBM-CFS3 grows that in the first year, and GCBM never.
        """
        lasts = [max((o.shape[2] - 1 for o in pair if o is not None), default=0) for pair in pairs]
        width, yearly, slots = max(self.width, max(lasts) + 1), {}, {}
        for number, side in enumerate(SIDES):
            some = [own for pair in pairs if (own := pair[number]) is not None]
            for part, pool in enumerate(side + name for name in SHOOTS):
                old = np.asarray(self.yearly[pool])
                old = old.reshape(len(old), -1, self.width)
                rows, count = max([len(old), *(own.shape[1] for own in some)]), old.shape[1]
                rises = np.zeros((rows, count + len(some), width))
                rises[:, :count, : self.width] = old
                for slot, own in enumerate(some, count):
                    steps = np.diff(own[part, :, 1:], prepend=own[part, :, :1] * gcbm)
                    rises[:, slot, : steps.shape[1]] = steps
                yearly[pool] = like(rises.reshape(rows, -1), given)
            has = np.array([pair[number] is not None for pair in pairs])
            slots[side] = np.hstack([self.slots[side], [has * (count - 1 + np.cumsum(has))]])
        return Curves(yearly, slots, width, np.hstack([self.last_ages, [lasts]]))

    def rises(self, pair: Array, age: Array) -> Carbon:
        """From this age to the next. A curve stays level after its last age."""
        age = np.minimum(age, self.width - 1)
        at = {side: pick(slots, pair) * self.width + age for side, slots in self.slots.items()}
        return {side + n: pick(self.yearly[side + n], at[side]) for side in SIDES for n in SHOOTS}

    def age_at(self, pair: Array, above_ground: Array) -> Array:
        """The first age at which the curve reaches this carbon, or else its last."""
        age = grown = np.zeros((1, 1))
        short = np.ones((1, 1), bool)
        for now in range(self.width):
            short = short & (grown < above_ground)
            age, grown = age + short, grown + total(self.rises(pair, 0 * pair + now), ABOVE_GROUND)
        return np.minimum(age, pick(self.last_ages, pair))


class Side(NamedTuple):
    """The softwood or the hardwood of a curve."""

    ages: Array
    volumes: Array
    """Of all its components, as (iteration, age class)."""
    leading: int
    """The row of the species that has most of it."""

    def yearly(self, ages: Index, fill_gaps: bool) -> Array:
        """Zeros at the end mean "stay level". Straight lines join the classes.

        With `fill_gaps`, as in GCBM, so does a 0 between two volumes.
        """
        known, volumes = self.ages, self.volumes
        if known[0] > 0:
            known, volumes = np.append(0, known), np.pad(volumes, ((0, 0), (1, 0)))
        classes = np.arange(len(known))
        latest = np.maximum.accumulate(np.where(volumes > 0, classes, 0), axis=1)
        latest = latest if fill_gaps else np.minimum(classes, latest[:, -1:])
        volumes = np.take_along_axis(volumes, latest, axis=1)
        below = np.searchsorted(known, ages, side="right") - 1
        above = np.minimum(below + 1, classes[-1])
        slope = (volumes[:, above] - volumes[:, below]) / np.maximum(known[above] - known[below], 1)
        yearly: Array = volumes[:, below] + slope * (ages - known[below])
        return yearly


class _Case(NamedTuple):
    """One side of one pair. Each array has a row for each iteration, or one for all."""

    own: Array
    whole: Array
    """The volume of both sides, by age."""
    numbers: Array
    """The `Factors`, the percentage of tops and stumps, the carbon fraction, and 1 to smooth."""


class Yields:
    """The tables that lead from volume to carbon."""

    def __init__(
        self,
        yields: TableView,
        species: TableView,
        factors: TableView,
        units: TableView,
        dialect: Dialect,
    ) -> None:
        self.dialect = dialect
        self.table, self.species, self.factors, self.units = yields, species, factors, units
        self.curves = Classes(yields.codes("curve"))
        self.ages, self.volumes = fixed(yields, "age", 0), plain(yields, "volume", 0)
        self.central = np.asarray(yields.central("volume"))
        wrong = (self.ages % 1 != 0) | (self.ages > OLDEST)
        refuse_rows(yields, wrong, f"`age` must be a whole number of years, up to {OLDEST:,}")
        component = "component" if yields.has("component") else "species"
        self._components = np.asarray(yields.codes(component))
        keys = self.curves.of_row, self._components, self.ages
        refuse_repeats(yields, *keys, what="curve, species and age")
        order = np.lexsort((self.ages, self.curves.of_row))
        self._rows = np.split(order, np.cumsum(np.bincount(self.curves.of_row))[:-1])
        self._forest_types = np.array([name.title() for name in species.labels("forest_type")])
        self._species_rows = self._find_species()

        levels = [level.casefold() for level in factors.labels("level")]
        units_and_names = (factors.codes(name).tolist() for name in ("spatial_unit", "name"))
        self._factor_rows = rows_by(factors, levels, *units_and_names, what="unit, level and name")
        self._names = {level: species.codes(level) for level in _LEVELS if species.has(level)}
        self._unit_codes = units.codes("spatial_unit")
        self._factors = [plain(factors, name) for name in Factors._fields]
        self._fraction = plain(units, "carbon_fraction", 0.01, 1)
        self._left = [
            plain(units, f"{side}_top_percent", 0, 100)
            + plain(units, f"{side}_stump_percent", 0, 100)
            for side in ("sw", "hw")
        ]

    def carbon(self, pairs: Sequence[tuple[int, int]]) -> list[list[Array | None]]:
        """Of each curve's number and spatial unit's row, as `Curves` takes it."""
        volumes = {curve: self._volumes(curve) for curve in dict.fromkeys(c for c, _ in pairs)}
        cases, rows, smoothing = {}, {}, np.array([float(self.dialect.smoother)])
        for at, (curve, unit) in enumerate(pairs):
            for side, (species, own, whole) in volumes[curve].items():
                row = rows[at, side] = self._factor_row(species, unit)
                numbers = [values[:, row] for values in self._factors]
                numbers += [self._left[side][:, unit], self._fraction[:, unit], smoothing]
                cases[at, side] = _Case(own, whole, _side_by_side(numbers))
        carbon = dict(zip(cases, _MEMO.carbon([*cases.values()]), strict=True))
        for (at, side), own in carbon.items():
            if not np.isfinite(own).all():
                raise InputError(
                    f"{self.factors.place(rows[at, side])}: these factors give no finite biomass "
                    f"for the curve at {self.table.place(self._rows[pairs[at][0]][0])}; check both"
                )
        return [[carbon.get((at, side)) for side in (0, 1)] for at in range(len(pairs))]

    def _volumes(self, curve: int) -> dict[int, tuple[int, Array, Array]]:
        """For each side that has any: its leading species, its volume by age, and the whole."""
        rows = self._rows[curve]
        found: dict[int, list[Index]] = {}
        for component in dict.fromkeys(self._components[np.sort(rows)].tolist()):
            own = rows[self._components[rows] == component]
            if self.volumes[:, own].any() and self.ages[own[-1]] > 0:
                side = SIDES.index(self._forest_types[self._species_rows[own[0]]])
                found.setdefault(side, []).append(own)
        sides = {side: self._summed(components) for side, components in found.items()}
        ages = np.arange(int(max((side.ages[-1] for side in sides.values()), default=0)) + 1)
        volumes = {at: side.yearly(ages, self.dialect.gcbm) for at, side in sides.items()}
        whole = sum(volumes.values(), np.zeros((1, 1)))
        return {at: (side.leading, volumes[at], whole) for at, side in sides.items()}

    def _summed(self, components: Sequence[Index]) -> Side:
        first = components[0]
        for rows in components:
            if not np.array_equal(self.ages[rows], self.ages[first]):
                raise InputError(
                    f"{self.table.place(rows[0])}: this species has other ages than the one at "
                    f"{self.table.place(first[0])}; give both the same ages"
                )
        volumes = sum((self.volumes[:, rows] for rows in components), np.zeros((1, 1)))
        gaps = np.diff(np.flatnonzero(volumes[0]))
        if (gaps > 1).any() and not self.dialect.gcbm:
            warn(
                f"{self.table.place(first[0])}: this curve has a 0 between two volumes. As in "
                "libcbm, the stand loses all its volume at that age; if that is a gap, fill it"
            )
        leading = max(components, key=lambda rows: self.central[rows].sum())[0]
        return Side(self.ages[first], least_rows(volumes), int(self._species_rows[leading]))

    def _find_species(self) -> Index:
        """Each yield's row among the species. One that has no volume needs none."""
        known, codes = Classes.naming_rows(self.species, "species"), self.table.codes("species")
        rows, stocked = known.rows[known.number(codes)], self.volumes.any(axis=0)
        for row in np.flatnonzero(stocked & ~np.isin(codes, known.codes))[:1].tolist():
            name = self.table.labels("species")[row]
            raise InputError(
                f"{self.table.place(row)}: {self.species.name} has no species `{name}`; "
                f"{suggest(name, self.species.labels('species'))}"
            )
        for row in np.flatnonzero(stocked & ~np.isin(self._forest_types, SIDES)[rows])[:1].tolist():
            raise InputError(
                f"{self.table.place(row)}: `{self.table.labels('species')[row]}` has volume, but "
                "is neither softwood nor hardwood; choose a species that is one of them"
            )
        return rows

    def _factor_row(self, species: int, unit: int) -> int:
        """That of the species, or else of its genus, or else of its forest type."""
        for level, names in self._names.items():
            row = self._factor_rows.get((level, self._unit_codes[unit], names[species]))
            if row is not None:
                return row
        name, place = self.species.labels("species")[species], self.units.labels("spatial_unit")
        raise InputError(
            f"{self.factors.name} has no row for `{name}`, its genus or its forest type in the "
            f"spatial unit {place[unit]}; add one"
        )


def _side_by_side(columns: Sequence[Array]) -> Array:
    if max(map(len, columns)) == 1:
        return np.concatenate(columns)[None]
    return least_rows(np.stack(np.broadcast_arrays(*columns), axis=1))


def side_carbon(own: Array, whole: Array, numbers: Array) -> Array:
    """The equations see the volume of both sides, and each side takes its share of the outcome."""
    *factors, top_and_stump, carbon_fraction, smoothing = numbers.T[..., None]
    with np.errstate(all="ignore"):
        share = np.where(whole > 0, own / whole, 0.0)
        raw = biomass(whole, Factors(*factors), top_and_stump) * carbon_fraction * share
        return np.where(smoothing, smoothed(raw, whole, Factors(*factors)), raw)


class _Memo:
    """The latest cases, since batch after batch asks for the same ones."""

    def __init__(self) -> None:
        self.known: dict[bytes, Array] = {}
        self.size, self.lock = 0, threading.Lock()

    def carbon(self, cases: Sequence[_Case]) -> list[Array]:
        keys = [_digest(case) for case in cases]
        with self.lock:
            new = {key: own for key, own in zip(keys, cases, strict=True) if key not in self.known}
            for width in {case.own.shape[1] for case in new.values()}:
                alike = [key for key, case in new.items() if case.own.shape[1] == width]
                rows = max(len(array) for key in alike for array in new[key])
                count = max(_VALUES_AT_ONCE // (rows * width), 1)
                for at in range(0, len(alike), count):
                    self._add({key: new[key] for key in alike[at : at + count]})
            found = [self.known.setdefault(key, self.known.pop(key)) for key in keys]
            while self.size > _MOST_KEPT:
                self.size -= self.known.pop(next(iter(self.known))).size
        return found

    def _add(self, cases: dict[bytes, _Case]) -> None:
        counts = [max(map(len, case)) for case in cases.values()]
        own, whole, numbers = (
            np.vstack(
                [np.broadcast_to(a, (n, a.shape[1])) for a, n in zip(arrays, counts, strict=True)]
            )
            for arrays in zip(*cases.values(), strict=True)
        )
        carbon, height = np.empty((3, *own.shape)), max(_VALUES_AT_ONCE // own.shape[1], 1)
        for rows in (slice(at, at + height) for at in range(0, len(own), height)):
            carbon[:, rows] = side_carbon(own[rows], whole[rows], numbers[rows])
        parts = np.split(carbon, np.cumsum(counts)[:-1], axis=1)
        self.known |= {key: part.copy() for key, part in zip(cases, parts, strict=True)}
        self.size += carbon.size


def _digest(case: _Case) -> bytes:
    digest = hashlib.sha256(repr([array.shape for array in case]).encode())
    for array in case:
        digest.update(array.tobytes())
    return digest.digest()


_MEMO = _Memo()
