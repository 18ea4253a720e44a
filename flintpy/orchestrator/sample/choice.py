"""Choose a sample from the survey's candidates, and weigh it against the exact central run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Index, cut, sums
from flintpy.compiler.program import Program
from flintpy.draws.keys import keys_of, stream, uniforms
from flintpy.engine.batching import arranged, one_thread
from flintpy.engine.recorders.ledger import Ledger
from flintpy.land.candidates import A_CLASS, Candidates, lot_keys, lots, multiple
from flintpy.land.survey import Survey
from flintpy.land.units import Units
from flintpy.land.weights import MappedAreas
from flintpy.orchestrator.sample.contributions import Account, CentralTotals, Rows, contributions
from flintpy.orchestrator.sample.weighing import calibrated, chances_of, systematic
from flintpy.orchestrator.tasks import SECONDS_A_STEP, steps_of_work
from flintpy.parallel.workers import Stage, Workers

REPLICATES = 16

_UNITS_A_TASK = 8192
_MOST_TOTALS = 1500
"""In one regression. Those that the most units add to are kept."""
_FEWEST_OF_A_CLASS = 4
"""With fewer units in the sample, a class's total is left out of the regression."""
SECONDS_A_DOMAIN = 0.3


@dataclass(frozen=True, eq=False)
class LandSample:
    """Land units with weights, which stand for all the land in the iterations."""

    survey: Survey
    size: int
    """The units asked for in each domain."""
    central: Mapping[str, Ledger] = field(default_factory=dict)
    """Over all the land."""
    units: Units | None = None
    """Each in one domain. None if the land has so few that they are all simulated."""
    weights: Array = field(default_factory=lambda: np.empty((0, 1 + REPLICATES)))
    """As (unit, column): how many like itself it stands for, and then each replicate."""
    unseen: Mapping[Account, Array] = field(default_factory=dict)
    """By year, what the sample lacks of a central total of which it has under half."""

    @property
    def count(self) -> int:
        return self.survey.unit_count if self.units is None else len(self.units)


class _Weighing(NamedTuple):
    """One domain's sample."""

    at: Index
    sample: Candidates
    chances: Array
    rows: Rows
    mapped: MappedAreas


class _Weighed(NamedTuple):
    at: Index
    weights: Array
    unseen: dict[Account, Array]


@dataclass(eq=False)
class Sampler:
    """Gives samples of any size that its candidates allow."""

    program: Program
    workers: Workers
    survey: Survey
    central: Mapping[str, Ledger]

    def __post_init__(self) -> None:
        assert self.survey.gathering
        found = self.survey.gathering.joined(self.program)
        self.candidates = found.only(_in_order(self.program, found))
        self.survey.gathering.parts = [self.candidates]  # so that only one copy is kept
        self.largest = multiple(self.survey.gathering.size, len(found.counts))
        self._totals = CentralTotals(self.central)

    def sample(self, size: int) -> LandSample:
        kept, chances = self._taken(size)
        chosen = self.candidates.only(kept)
        weights = np.zeros((len(chances), 1 + REPLICATES))
        weights[:, 0] = 1
        unseen: dict[Account, Array] = {}

        def merge(_: None, weighed: _Weighed) -> None:
            weights[weighed.at] = weighed.weights
            unseen.update(weighed.unseen)

        mapped = self.survey.mapped
        tasks = [
            _Weighing(at, _own(chosen.only(at)), chances[at], self._totals.of([domain]), mapped)
            for domain, at in _domains(chosen.units)
            if len(at) < chosen.counts[domain]
        ]
        seconds = len(tasks) * SECONDS_A_DOMAIN
        self.workers.fold(Stage("Weighing the sample", _weigh, tasks, merge, seconds), None)
        return LandSample(self.survey, size, self.central, chosen.units, weights, unseen)

    def _taken(self, size: int) -> tuple[Index, Array]:
        """`size` candidates of each domain, systematically, and each one's chance in all."""
        units, shares = self.candidates.units, self.candidates.shares
        larger = np.maximum(shares, A_CLASS * self._parts_of_rows)
        first = np.minimum(self.largest * shares, 1.0)
        own = stream(self.program.seed, "the start of the sample of the land")
        kept, second = [], np.empty(len(units))
        for domain, at in _domains(units):
            second[at] = chances_of(larger[at] / first[at], size)
            start = uniforms(own, keys_of(domain), np.zeros(1, np.intp)).item()
            kept.append(at[systematic(second[at], start)])
        taken = np.concatenate(kept)
        return taken, (first * second)[taken]

    @cached_property
    def _parts_of_rows(self) -> Array:
        """The largest part that each candidate makes of any row of the central ledger."""
        units, mapped = self.candidates.units, self.survey.mapped
        blocks = [units.part(slice(b.start, b.stop)) for b in cut(range(len(units)), _UNITS_A_TASK)]
        tasks = [(own, self._totals.of(np.unique(own.domain).tolist()), mapped) for own in blocks]
        seconds = 2 * len(units) * steps_of_work(self.program) * SECONDS_A_STEP
        parts: list[Array] = []
        self.workers.fold(Stage("Choosing the sample", _parts, tasks, list.append, seconds), parts)
        return np.concatenate(parts)


def _in_order(program: Program, found: Candidates) -> Index:
    """By domain, first event, and the total that each matters most to. Then at random.

    A systematic sample then has its due of each kind, and a batch has few domains and events.
    """
    order = np.lexsort([lots(program, found.units), found.kinds])
    order = order[np.argsort(arranged(program, found.units.entries(order))[1])]
    return order[np.argsort(found.units.domain[order], kind="stable")]


def _domains(units: Units) -> Iterator[tuple[float, Index]]:
    """For units in the order of their domains."""
    codes, starts = np.unique(units.domain, return_index=True)
    return zip(codes.tolist(), np.split(np.arange(len(units)), starts[1:]), strict=True)


def _own(sample: Candidates) -> Candidates:
    """With only the totals that enough of its units add to."""
    adding = np.bincount(sample.total_of[sample.amounts != 0], minlength=len(sample.totals))
    kept = adding >= np.where(sample.firm, 1, _FEWEST_OF_A_CLASS)
    amounts = np.where(kept[sample.total_of], sample.amounts, 0.0)
    total_of = (np.cumsum(kept) - 1)[sample.total_of]
    return Candidates(sample.units, total_of, amounts, sample.labels[kept], sample.totals[kept])


def _parts(program: Program, task: tuple[Units, Rows, MappedAreas]) -> Array:
    units, rows, mapped = task
    unit, row, amount = contributions(program, units, mapped, rows)
    with np.errstate(all="ignore"):
        part = amount / rows.totals[row]
    # Where gains and losses cancel, a part of the total says nothing.
    cancels = np.zeros(len(rows.totals), bool)
    cancels[row[(part < 0) | (part > 1 + 1e-9)]] = True
    largest = np.zeros(len(units))
    np.maximum.at(largest, unit, np.where(cancels[row], 0.0, part))
    return largest


def _weigh(program: Program, task: _Weighing) -> _Weighed:
    sample, rows = task.sample, task.rows
    unit, row, amount = contributions(program, sample.units, task.mapped, rows)
    adding = np.bincount(row, minlength=len(rows.totals)) * (rows.totals != 0)
    used = np.argsort(-adding, kind="stable")[: min(np.count_nonzero(adding), _MOST_TOTALS)]
    column = np.full(len(rows.totals), -1)
    column[used] = np.arange(len(used))
    known = np.zeros((len(sample.units), len(used) + len(sample.totals) + 1))
    known[unit, column[row]] = amount  # the last column takes what is not used
    own, trait = np.nonzero(sample.amounts)
    known[own, len(used) + sample.total_of[own, trait]] = sample.amounts[own, trait]

    tosses = stream(program.seed, "the error of the sample of the land")
    signs = np.sign(uniforms(tosses, lot_keys(sample.units), np.arange(REPLICATES)).T - 0.5)
    totals = np.concatenate([rows.totals[used], sample.totals])
    firm = np.concatenate([np.zeros(len(used), bool), sample.firm])
    with one_thread():
        weights, replicates = calibrated(task.chances, known[:, :-1], totals, firm, signs)

    def summed(amounts: Array) -> Array:
        return sums(np.append(row, len(rows.totals)), np.append(amounts, 0.0))[:-1]

    gaps = rows.totals - summed(weights[unit] * amount)
    gaps *= (np.abs(gaps) > summed(np.abs(weights[unit] * amount))) & (rows.totals != 0)
    unseen = {
        account: own
        for account, own in rows.accounts(gaps)
        if own.any() and account[2][0] in ("flux", "stock")
    }
    return _Weighed(task.at, np.column_stack([weights, replicates]), unseen)
