"""Whether the iterations run on a sample of the land, and how large that must be."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.program import Program
from flintpy.errors import InputError, warn
from flintpy.estimators.statistics import root_mean_square
from flintpy.land.survey import Survey
from flintpy.orchestrator.orchestrator import MOST_SAMPLE, Orchestrator, Outcome, per_pixel
from flintpy.orchestrator.sample.choice import LandSample, Sampler
from flintpy.orchestrator.tasks import steps_of_work
from flintpy.uncertainty.plan import CENTRAL, Plan

TOLERANCE = 0.05
"""Of `sd`: the error that every result, and `ROWS_MET` of each table's rows, should stay under."""
ROWS_MET = 0.95
PILOT = 128
"""The iterations on which `auto` tries a size."""

_AIM = 0.035
"""For the pilot, so that the full run seldom has to be done again."""
_SEEKING = 4096
"""Up to this size, `auto` also grows for a single row whose land it has missed."""
_LONG_WORK = 1e11
"""Steps of units, from which a run suggests a sample."""
_WORTHWHILE = 10_000
"""Units in a domain."""

Iterate = Callable[[LandSample], tuple[Outcome, Outcome]]
"""Gives the central outcome and the drawn one."""


def suggestion(program: Program, plan: Plan, units: float, domains: float) -> str | None:
    """For a long run on all the land, if a sample would be much quicker."""
    long = program.time and units * plan.count * steps_of_work(program) > _LONG_WORK
    if not long or units < _WORTHWHILE * domains or plan.count < 20 or per_pixel(program):
        return None
    return (
        f"{plan.count:,} iterations on all {units:,.0f} land units will take long; with "
        "--land-sample auto (`uncertainty.land_sample`) they run on a sample, and `central` stays "
        "exact"
    )


def on_a_sample(
    orchestrator: Orchestrator, land: Survey, plan: Plan, iterate: Iterate
) -> tuple[Outcome, Outcome]:
    """`plan` is the first that `iterate` runs."""
    samples, size = _Samples(orchestrator, land), orchestrator.sample_size
    assert size
    auto, piloted = orchestrator.settings.land_sample == "auto", plan.count > PILOT
    orchestrator.check([plan])
    orchestrator.capacity_on_sample(land, [plan]).check_ahead()
    while True:
        sample = samples.of(size)
        can_grow = auto and sample.units is not None and size < MOST_SAMPLE
        growth = 1.0
        if can_grow and piloted:
            growth = _growth(orchestrator.simulate(sample, replace(plan, count=PILOT))[0], _AIM)
        if growth == 1:
            central, drawn = iterate(sample)
            growth = _growth(drawn, TOLERANCE if piloted else _AIM) if can_grow else 1
            if growth == 1:
                _warn_if_small(sample, drawn, auto)
                return central, drawn
            del central, drawn
        size = min(math.ceil(size * growth), MOST_SAMPLE)


def _growth(drawn: Outcome, limit: float) -> float:
    """Of the sample, or 1 if it will do. The error falls at least with the root of the size."""
    assert drawn.sample
    error = worst_error(drawn)[1]
    growth = float(np.clip(1.2 * (error / _AIM) ** 2, 1.5, 4)) if error > limit else 1.0
    return max(growth, 2.0) if drawn.sample.size < _SEEKING and _unseen_rows(drawn) else growth


def _unseen_rows(drawn: Outcome) -> int:
    """Those with next to none of their land in the sample, if the draws may move them."""
    assert drawn.sample
    return sum(
        int(errors.accounts[key][item][gaps != 0].any(axis=1).sum())
        for (scenario, key, item), gaps in drawn.sample.unseen.items()
        if (errors := drawn.ledgers[scenario].errors)
    )


class _Samples:
    """The central run is done once. The land is read again only if the candidates run out."""

    def __init__(self, orchestrator: Orchestrator, land: Survey) -> None:
        self.orchestrator, self.land = orchestrator, land
        self.sampler: Sampler | None = None

    def of(self, size: int) -> LandSample:
        orchestrator, land = self.orchestrator, self.land
        program, workers = orchestrator.program, orchestrator.workers
        assert land.gathering
        counts = land.gathering.joined(program).counts.values()
        if land.unit_count <= sum(min(count, size) for count in counts):
            return LandSample(land, size)
        if size > MOST_SAMPLE:
            raise InputError(
                f"`land_sample` is {size:,}, and a domain has {max(counts):,} land units, of which "
                f"a sample can hold {MOST_SAMPLE:,}; lower it, set it to `auto`, or leave it out"
            )
        if self.sampler is None:
            self.sampler = Sampler(
                program, workers, land, orchestrator.land_ledgers(land, CENTRAL)[0]
            )
        if size > self.sampler.largest:
            self.sampler = replace(self.sampler, survey=orchestrator.survey(size))
        return self.sampler.sample(size)


def result_errors(drawn: Outcome) -> dict[str, float]:
    """For each result, the largest error over `sd` of any of its rows."""
    found = {}
    for name, scenarios in drawn.results.items():
        ratios = (_ratios(k.values, k.error) for k in scenarios.values() if k.error is not None)
        found[name] = float(np.concatenate([[0.0], *ratios]).max())
    return found


def worst_error(drawn: Outcome) -> tuple[str, float]:
    """What the sample serves worst, and its error over its `sd`."""
    found = {f"the result {name}": error for name, error in result_errors(drawn).items()}
    rows: dict[str, list[Array]] = {}
    for kind, own in _row_ratios(drawn):
        rows.setdefault(kind, []).append(own)
    for kind, parts in rows.items():
        if len(ordered := np.sort(np.concatenate(parts))):
            ratio = ordered[math.ceil(ROWS_MET * len(ordered)) - 1]
            found[f"{100 * (1 - ROWS_MET):.0f}% of the {kind} rows"] = float(ratio)
    return max(found.items(), key=lambda item: item[1], default=("", 0.0))


def _row_ratios(drawn: Outcome) -> Iterator[tuple[str, Array]]:
    for ledger in drawn.ledgers.values():
        for key, items in ledger.errors.accounts.items() if ledger.errors else ():
            for item, errors in items.items():
                if item[0] != "opening":
                    yield item[0], _ratios(ledger.accounts[key][item], root_mean_square(errors))


def _ratios(values: Array, errors: Array) -> Array:
    """For the rows that have an `sd` or an error beyond rounding."""
    if values.shape[1] < 2:
        return np.empty(0)
    sd, rounding = values.std(axis=1, ddof=1), 1e-9 * np.abs(values).max(axis=1)
    errors = np.nan_to_num(errors, nan=np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray((errors / sd)[np.maximum(sd, errors) > rounding])


def _warn_if_small(sample: LandSample, drawn: Outcome, auto: bool) -> None:
    fix = "leave out `land_sample`" if auto else "raise `land_sample`, or set it to `auto`"
    what, error = worst_error(drawn)
    if error > TOLERANCE:
        size = f"{100 * error:.2g}% of" if error < 0.995 else "as large as"
        warn(
            f"a sample of {sample.size:,} land units in a domain is too small: for {what}, "
            f"`land_sample_error` is {size} `sd`, and should be under {100 * TOLERANCE:g}%; {fix}"
        )
    if rows := _unseen_rows(drawn):
        warn(
            f"the sample of the land has little or none of the land behind {rows:,} of the rows, "
            "so their `sd` may be far too small; their `land_sample_error` exceeds it. For these "
            "rows, raise `land_sample` or leave it out"
        )
