"""Deductions in a chain: each takes its part of what the last one left."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.program import Program
from flintpy.compiler.selectors import Formula, Settled, Step
from flintpy.errors import InputError, warn
from flintpy.estimators import deductions
from flintpy.expressions.codes import label
from flintpy.orchestrator.orchestrator import Outcome
from flintpy.orchestrator.results import (
    Booked,
    Keyed,
    Results,
    booked_in,
    evaluate_results,
    labels_of,
)


class Taken(NamedTuple):
    """One step, as it fell on one figure."""

    step: Step
    uncertainty_percent: float
    deduction_percent: float
    before: float
    after: float
    base: float
    """What the percentage is of."""
    rate: float
    """The part that it took of that, or of its amount."""


def apply(
    title: str,
    steps: Sequence[Step],
    before: float,
    figure: Callable[[str | None], Array],
    scenario: str,
    scrambles: int,
    share: float = 1.0,
) -> Iterator[Taken]:
    """`figure` gives a result's central value and then its iterations; for None, the chain's own.

    `share` is the part of a step's `of` that counts.
    """
    for step in steps:
        spec, uncertainty = step.spec, math.nan
        base = share * float(figure(spec.of)[0]) if spec.of else before
        if step.rule is not None:
            about = spec.uncertainty_of or spec.of
            name = f"{about}, for {title}" if about else title
            own, by_median = figure(about), steps[0].spec.before == "median"
            start = math.nan if by_median or spec.uncertainty_of else float(own[0])
            found = deductions.uncertainty_of(name, step.rule, own[1:], scrambles, start)
            uncertainty = math.nan if found is None else found
            percent = math.nan if found is None else deductions.percent_for(title, step.rule, found)
        elif spec.amount is None:
            percent = step.figures[scenario]
        else:
            base = (
                float(figure(step.amount_from)[0]) if step.amount_from else step.figures[scenario]
            )
            percent = 100.0
        after = (
            before * (1 - percent / 100)
            if base == before
            else before - max(base, 0) * percent / 100
        )
        if before < 0 and not math.isnan(after):
            deductions.warn_if_negative(title, before if step is steps[0] else 0)
            after = before
        elif after < 0:
            warn(f"`{step.name}` would take more than is left of {title}, so it stops at 0")
            after = 0.0
        rate = (before - after) / base if base else 0.0
        if spec.amount is not None:
            percent, base = 100 * (before - after) / before if before > 0 else 0.0, before
        yield Taken(step, uncertainty, percent, before, after, base, rate)
        before = after


def series(central: Results, drawn: Results | None, name: str, scenario: str) -> Keyed:
    """A result whose values are the central one, and then each iteration's."""
    own = scenario if len(central[name]) > 1 else next(iter(central[name]))
    values = [results[name][own].values for results in (central, drawn) if results]
    return replace(central[name][own], values=np.hstack(values))


def deducted(
    program: Program, central: Results, drawn: Results | None, name: str, scenario: str
) -> list[list[Taken]]:
    """The chain of each row of a result."""
    steps, labels = program.deductions[name], labels_of(program)
    own = series(central, drawn, name, scenario)
    others = {o: series(central, drawn, o, scenario) for step in steps for o in step.reads}
    rows = {other: {key: at for at, key in enumerate(k.keys)} for other, k in others.items()}
    chains = []
    for key, values in zip(own.keys, own.values, strict=True):
        codes = dict(zip(own.by, key, strict=True))
        parts = [scenario] * bool(scenario) + [label(codes[by], labels[by]) for by in own.by]
        title = f"{name} ({', '.join(parts)})" if parts else name

        def figure(
            other: str | None,
            codes: dict[str, float] = codes,
            title: str = title,
            values: Array = values,
        ) -> Array:
            if other is None:
                return values
            row = rows[other].get(tuple(codes[by] for by in others[other].by))
            if row is None:
                raise InputError(
                    f"{program.results[other].place}: `{other}` has no row for {title}; add one"
                )
            return np.asarray(others[other].values[row])

        by_median = steps[0].spec.before == "median" and len(values) > 1
        before = float(np.median(values[1:]) if by_median else values[0])
        chains.append(list(apply(title, steps, before, figure, scenario, program.scrambles)))
    return chains


def settled(
    program: Program, central: Outcome, drawn: Outcome | None
) -> tuple[Outcome, Outcome | None]:
    """With the formulas that read what deductions leave, which only all the iterations can tell.

    The program keeps the answer, so that later plans hold the deductions as they are now.
    """
    formulas = (own for own in program.results.values() if isinstance(own, Formula))
    for name in dict.fromkeys(name for own in formulas for name, _ in own.deducted):
        for scenario in central.results[name]:
            chains = deducted(
                program, central.results, drawn.results if drawn else None, name, scenario
            )
            if any(math.isnan(chain[-1].after) for chain in chains):
                raise InputError(
                    f"{program.results[name].place}: a formula reads what is left of `{name}`, but "
                    "its deduction depends on Monte Carlo iterations; use `flintpy run`, with "
                    "sources under `uncertainty`"
                )
            steps = program.deducted[name, scenario] = []
            for at, step in enumerate(program.deductions[name]):
                figures = [(own[at].before, own[at].after, own[at].rate) for own in chains]
                steps.append(Settled(step, *np.reshape(figures, (len(chains), 3)).T))
        booked = booked_in(*(own.ledgers for own in (central, drawn) if own))

        def again(own: Outcome, booked: Booked = booked) -> Outcome:
            return replace(own, results=evaluate_results(program, own.plan, own.ledgers, booked))

        central, drawn = again(central), drawn and again(drawn)
    return central, drawn
