"""The land units from which a sample is taken. The survey gathers them a chunk at a time.

A unit is a candidate if its own random number is below a multiple of its *share*: the largest part
that it makes of any total of its domain. Totals only grow as more land is read, so a unit that one
chunk turns away could never have been wanted.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from flintpy.arrays import Array, Index, Mask, group, sums
from flintpy.compiler.program import Program
from flintpy.draws.keys import Keys, keys_of, stream, uniforms
from flintpy.expressions.pixels import LAND_ROW
from flintpy.land.traits import CODES, Trait, traits
from flintpy.land.units import Units, concatenate

A_CLASS = 1 / 64
"""The part of a sample that is due to each class, however rare."""
_A_SIZE = 1 / 4
"""The part that is taken in proportion to each size."""

_COUNT, _AREA, _MAPPED = 0, 1, 2
"""The first traits."""
_SIZE = CODES
"""In place of a class."""
_WANTED = 400_000
"""Over all domains, before the classes add theirs."""
_UNITS_AT_ONCE = 4096
_TABLE_SIZE = 1 << 22


@dataclass(frozen=True, eq=False)
class Candidates:
    """Some units, each in one domain, and the exact totals of the land that they come from."""

    units: Units
    total_of: Index
    """As (unit, trait): the total that the unit adds to."""
    amounts: Array
    """Likewise, what it adds."""
    labels: Array
    """As (total, 3): its domain, its trait, and its class."""
    totals: Array

    @cached_property
    def shares(self) -> Array:
        return np.concatenate([np.empty(0), *(own.max(axis=1) for own in self._parts())])

    @property
    def kinds(self) -> Index:
        """The total that gives each its share."""
        trait = np.concatenate([own.argmax(axis=1) for own in self._parts()])
        return np.asarray(self.total_of[np.arange(len(trait)), trait])

    @property
    def firm(self) -> Mask:
        """The totals that a sample must give exactly: the hectares of `land.adjust`'s classes."""
        return np.asarray(self.labels[:, 1] == _MAPPED)

    def _parts(self) -> Iterator[Array]:
        """As (unit, trait), for some units at a time."""
        scales = _scales(self.labels, self.totals)
        for start in range(0, len(self.units), _UNITS_AT_ONCE):
            own = slice(start, start + _UNITS_AT_ONCE)
            yield self.amounts[own] * scales[self.total_of[own]]

    @cached_property
    def counts(self) -> dict[float, int]:
        """Of all the land's units, by domain."""
        own = self.labels[:, 1] == _COUNT
        return dict(zip(self.labels[own, 0].tolist(), map(int, self.totals[own]), strict=True))

    def only(self, kept: Index) -> Candidates:
        units = self.units.entries(kept)
        return Candidates(units, self.total_of[kept], self.amounts[kept], self.labels, self.totals)


@dataclass
class Gathering:
    """The candidates of the chunks so far, for a sample of `size` units in each domain."""

    size: int
    parts: list[Candidates] = field(default_factory=list)

    def add(self, program: Program, part: Candidates) -> None:
        self.parts.append(part)
        waiting = sum(len(each.units) + len(each.totals) for each in self.parts[1:])
        if waiting > max(len(self.parts[0].units) + len(self.parts[0].totals), 50_000):
            self.joined(program)

    def joined(self, program: Program) -> Candidates:
        if len(self.parts) > 1:
            every = _joined(self.parts)
            self.parts.clear()  # before a third copy is made
            limits = multiple(self.size, len(every.counts)) * every.shares
            self.parts = [every.only(np.flatnonzero(lots(program, every.units) < limits))]
        return self.parts[0]


def multiple(size: int, domains: int) -> int:
    """Of a unit's share, which gives its chance. The room above `size` lets a sample grow."""
    return max(2 * size, min(16 * size, 8192, _WANTED // domains))


def lot_keys(units: Units) -> Keys:
    # Random dates cut a land table's row into parts, and each part needs a lot of its own.
    days = [own[0] for key, own in sorted(units.keys.items()) if key != LAND_ROW]
    parts = [day[units.unit] for day in days] if LAND_ROW in units.keys else []
    return keys_of(units.pixel[units.unit], units.domain, *parts)


def lots(program: Program, units: Units) -> Array:
    """A random number for each unit in each domain. A larger sample so holds a smaller one."""
    own = stream(program.seed, "the sample of the land")
    return np.asarray(uniforms(own, lot_keys(units), np.zeros(1, np.intp))[0])


def candidates_of(program: Program, units: Units, size: int) -> Candidates:
    """As if these units were all the land."""
    of_entry, first = group([units.domain], len(units.unit))
    of_domain = of_entry * (CODES + 1) if len(first) > 1 else np.zeros(1, np.intp)
    shares, labels, terms = np.zeros(len(of_entry)), [], []
    totals: list[Array] = []
    with np.errstate(all="ignore"):
        for trait, (classes, amounts) in enumerate(_terms(program, units)):
            cells, codes = of_domain + classes, None
            if len(cells) == 1 or len(first) * CODES > _TABLE_SIZE:
                codes, cells = np.unique(cells, return_inverse=True)
            summed = sums(cells, amounts) if len(cells) > 1 else amounts.sum(keepdims=True)
            met = np.flatnonzero(summed)
            domain, code = np.divmod(met if codes is None else codes[met], CODES + 1)
            own = np.column_stack([units.domain[first][domain], np.full(len(met), trait), code])
            scales, place = np.zeros(len(summed)), np.zeros(len(summed), np.int32)
            scales[met] = _scales(own, summed[met])
            place[met] = np.arange(len(met)) + sum(map(len, totals))
            np.maximum(shares, amounts * scales.take(cells), out=shares)
            labels.append(own)
            totals.append(summed[met])
            terms.append((place, np.broadcast_to(cells, shares.shape), amounts))
    kept = np.flatnonzero(lots(program, units) < multiple(size, len(first)) * shares)
    return Candidates(
        units.entries(kept),
        np.column_stack([place[cells[kept]] for place, cells, _ in terms]),
        np.column_stack([amounts[kept] for *_, amounts in terms]),
        np.concatenate(labels),
        np.concatenate(totals),
    )


def _terms(program: Program, units: Units) -> Iterator[tuple[Index | int, Array]]:
    """For each trait, each entry's class and amount."""
    several = len(units.unit) > len(units)
    yield _SIZE, np.ones(len(units.unit))
    for classes, size in (Trait(), *traits(program, units)):
        if classes is not None:
            yield classes[units.unit] if several and len(classes) > 1 else classes, units.area_ha
        else:
            own = np.atleast_1d(size)
            yield _SIZE, units.area_ha * (own[units.unit] if several and len(own) > 1 else own)


def _scales(labels: Array, totals: Array) -> Array:
    """From an amount to a share. The classes of one trait together never get more than all."""
    domain, trait, code = labels.T
    of_total = group([domain, trait], len(labels)).of_row
    due = np.minimum(A_CLASS, 1 / np.bincount(of_total)[of_total])
    return np.where(trait <= _AREA, 1.0, np.where(code == _SIZE, _A_SIZE, due)) / totals


def _joined(parts: Sequence[Candidates]) -> Candidates:
    labels = np.concatenate([part.labels for part in parts])
    of_total, first = group(labels.T, len(labels))
    places = np.split(of_total.astype(np.int32), np.cumsum([len(p.totals) for p in parts])[:-1])
    return Candidates(
        concatenate([part.units for part in parts]),
        np.concatenate([own[part.total_of] for own, part in zip(places, parts, strict=True)]),
        np.concatenate([part.amounts for part in parts]),
        labels[first],
        sums(of_total, np.concatenate([part.totals for part in parts])),
    )
