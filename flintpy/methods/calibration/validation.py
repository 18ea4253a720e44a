"""Set predictions beside observations: those of a model as it is, or of fits that left them out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array, Mask, cut
from flintpy.compiler.calibration.sets import Observations
from flintpy.draws import measurement
from flintpy.draws.keys import stream
from flintpy.errors import InputError, listing, warn
from flintpy.estimators.calibration import checks
from flintpy.orchestrator.observed.predictor import Predictions, Predictor
from flintpy.orchestrator.orchestrator import Orchestrator
from flintpy.uncertainty.plan import Plan

USUAL_ITERATIONS, MOST_ITERATIONS = 1_000, 10_000
"""Of a validation, unless the caller asks for others."""
_SIMULATED = 20_000
"""Of each observation, for its interval."""
_ROWS_AT_ONCE = 100
_ENDS = 0.5 - checks.LEVEL / 200, 0.5 + checks.LEVEL / 200


@dataclass(frozen=True, eq=False)
class Checked:
    sets: Sequence[Observations]
    columns: dict[str, Array]
    """Those of `predictions.csv`, with the sets side by side."""
    folds: Sequence[str] | None = None
    """Each observation's. Empty for one that was never left out, whose columns are NaN."""

    def by_set(self) -> Iterator[tuple[Observations, slice]]:
        first = 0
        for own in self.sets:
            yield own, slice(first, first + len(own))
            first += len(own)


def validate(orchestrator: Orchestrator, iterations: int) -> Checked:
    program, predictor = orchestrator.program, Predictor(orchestrator, iterations)
    central = drawn = predictor.central()
    if program.all_sources:
        plan = Plan(iterations, frozenset(program.all_sources))
        orchestrator.check([plan])
        drawn = predictor(plan, "Simulating")
    if program.posterior:
        marks = np.concatenate([own.marks for own in predictor.sets]).tolist()
        if seen := sum(mark in program.posterior.fitted for mark in marks):
            warn(
                f"{program.posterior.folder} was fitted to {seen:,} of these {len(marks):,} "
                "observations, so this is no independent test; use other data, or "
                "`flintpy calibrate --folds`"
            )
    return checked(drawn, central, np.random.default_rng(stream(program.seed, "validation")))


def checked(drawn: Predictions, central: Predictions | None, rng: np.random.Generator) -> Checked:
    """The prediction interval holds the observation's own error. The curve's band does not."""
    blocks = [
        _intervals(own, given, drawn.refused, rng)
        for own, given in zip(drawn.sets, drawn.parameters, strict=True)
    ]
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    if central:
        columns["central"] = np.concatenate([given["mean"][0] for given in central.parameters])
        columns["log_density"] = central.log_densities()[0]
    return Checked(drawn.sets, columns)


def _intervals(
    own: Observations, given: measurement.Parameters, refused: Mask, rng: np.random.Generator
) -> dict[str, Array]:
    given = {key: np.broadcast_to(v, given["mean"].shape)[~refused] for key, v in given.items()}
    mean = given["mean"]
    if len(wrong := np.flatnonzero(~np.isfinite(mean).all(axis=0))):
        raise InputError(
            f"{own.place}: {listing(map(own.place_of, wrong), 5)}: the prediction is not always a "
            "number; look for a division by 0, or a log or root of a negative number"
        )
    sound, rule = measurement.requirement(own.distribution, given)
    if len(wrong := np.flatnonzero(~sound.all(axis=0))):
        warn(
            f"{own.place}: {listing(map(own.place_of, wrong), 5)}: {rule}; in the iterations where "
            "it is not, the observation is given no error"
        )
    ends, below = np.empty((2, len(own))), np.empty(len(own))
    for rows in cut(range(len(own)), _ROWS_AT_ONCE):
        part = slice(rows.start, rows.stop)
        some = {key: values[:, part] for key, values in given.items()}
        simulated = measurement.simulate(own.distribution, some, -(-_SIMULATED // len(mean)), rng)
        ends[:, part] = np.quantile(simulated, _ENDS, axis=0)
        below[part] = (simulated < own.observed[part]).mean(axis=0)
    curve = np.quantile(mean, _ENDS, axis=0)
    return {
        "observed": own.observed,
        "predicted": mean.mean(axis=0),
        "curve_low": curve[0],
        "curve_high": curve[1],
        "low": ends[0],
        "high": ends[1],
        "inside": ((ends[0] <= own.observed) & (own.observed <= ends[1])).astype(np.float64),
        "quantile": below,
    }


def folds_of(sets: Sequence[Observations], column: str) -> list[str]:
    """Each observation's fold. A set without the column is in every fit."""
    having = [own for own in sets if own.sheet.find(column)]
    if not having:
        sets[0].sheet.column(column)
    for own in (own for own in sets if own not in having):
        warn(f"{own.place}: {own.sheet.name} has no `{column}`, so its rows are never left out")
    labels = [
        text
        for own in sets
        for text in (own.sheet.take(own.rows).labels(column) if own in having else [""] * len(own))
    ]
    first: dict[str, str] = {}
    labels = [first.setdefault(text.casefold(), text) for text in labels]
    if len(first) < 2:
        raise InputError(
            f"--folds: every observation has `{column}` {labels[0]}, so none would be left to fit; "
            "name a column with two values or more"
        )
    return labels


def held_out(labels: Sequence[str], folds: Iterable[tuple[Mask, Checked]]) -> Checked:
    columns: dict[str, Array] = {}
    for rows, found in folds:
        for name, values in found.columns.items():
            columns.setdefault(name, np.full(len(labels), np.nan))[rows] = values[rows]
    return Checked(found.sets, columns, labels)
