"""How much of each result's uncertainty comes from each source: FCPF's step 4, and Sobol's."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.program import Program
from flintpy.compiler.selectors import Sum
from flintpy.errors import InputError, listing, warn
from flintpy.estimators import sobol
from flintpy.estimators.statistics import summarise
from flintpy.land.survey import Survey
from flintpy.methods.monte_carlo import first_plan, monte_carlo
from flintpy.model.schema import Uncertainty
from flintpy.orchestrator.orchestrator import Orchestrator, Outcome
from flintpy.orchestrator.results import Booked, Results, booked_in
from flintpy.orchestrator.sample.choice import LandSample
from flintpy.uncertainty.plan import Plan

_BYTES_AT_ONCE = 200e6
"""Of ledgers. Plans that run together read the land only once."""

PERCENTS = ("only_percent", "without_percent", "all_percent", "change_percent")
HALF_WIDTHS = ("only_half_width", "without_half_width", "all_half_width", "change_half_width")

Switch = frozenset[str]
"""Sources that go on or off together."""


@dataclass(frozen=True, eq=False)
class Sensitivity:
    central: Results
    iterations: int
    columns: dict[str, dict[str, Array]]
    """For each source or group, each column, with a value for each row of `central` in turn."""
    sample: LandSample | None = None


def analyse(orchestrator: Orchestrator, with_sobol: bool) -> Sensitivity:
    program, level = orchestrator.program, orchestrator.settings.level
    _check(program, orchestrator.settings, with_sobol)
    switches = switches_of(program)
    first = first_plan(program, orchestrator.settings)
    rows = first.count * (1 + 2 * len(switches)) if first else None
    land = orchestrator.survey(orchestrator.sample_size, rows)
    central, drawn = monte_carlo(orchestrator, land)
    assert drawn
    plan, values, at_once = drawn.plan, _stacked(drawn), _plans_at_once(drawn)
    sample = drawn.sample
    each = partial(
        _each, orchestrator, sample or land, booked_in(central.ledgers, drawn.ledgers), at_once
    )
    del drawn

    everything = _spread(values, level)
    spreads = {plan.active: everything, frozenset(): np.zeros_like(everything)}
    wanted = (part for on in switches.values() for part in (on, plan.active - on))
    sets = [active for active in dict.fromkeys(wanted) if active not in spreads]
    runs = each([replace(plan, active=active) for active in sets])
    spreads |= {active: _spread(run, level) for active, run in zip(sets, runs, strict=True)}

    def switched(on: Switch, at: int) -> dict[str, Array]:
        whole, without = everything[at], spreads[plan.active - on][at]
        figures = spreads[on][at], without, whole, whole - without
        return dict(zip((PERCENTS, HALF_WIDTHS)[at], figures, strict=True))

    columns = {name: switched(on, 0) for name, on in switches.items()}

    if with_sobol:
        moved = {name: _with_correlated(program, name, on) for name, on in switches.items()}
        sets = list(dict.fromkeys(moved.values()))
        every = plan.active.union(*sets)
        plans = [replace(plan, offsets=dict.fromkeys(on, plan.count)) for on in (every, *sets)]
        runs = each(plans)
        other = next(runs)
        found = {
            on: sobol.indices(values, other, run, level) for on, run in zip(sets, runs, strict=True)
        }
        for name, on in moved.items():
            columns[name] |= found[on]
    columns = {name: columns[name] | switched(on, 1) for name, on in switches.items()}
    return Sensitivity(central.results, plan.count, columns, sample)


def switches_of(program: Program) -> dict[str, Switch]:
    """Each source, and each group of sources."""
    switches = {name: frozenset([name]) for name in program.sources}
    for source in program.sources.values():
        if source.group:
            members = frozenset(n for n, s in program.sources.items() if s.group == source.group)
            if switches.setdefault(source.group, members) != members:
                raise InputError(
                    f"{source.place}: `{source.group}` is both a group and a source; rename one"
                )
    return _with_posterior_whole(program, switches)


def _with_posterior_whole(program: Program, switches: dict[str, Switch]) -> dict[str, Switch]:
    """Calibrated sources make up for each other, so one alone would overstate its share."""
    joint = frozenset(program.posterior.sources if program.posterior else ()) & set(program.sources)
    if not joint:
        return switches
    others = {n: on | joint if on & joint else on for n, on in switches.items() if not on <= joint}
    return others | {"(calibration)": joint}


def _check(program: Program, settings: Uncertainty, with_sobol: bool) -> None:
    if not program.results:
        raise InputError(
            f"{program.file}: sensitivity is of a model's `results`, and this has none; add one, "
            f"as in results: {{emissions: {{flux: {{sink: atmosphere}}}}}}"
        )
    if not program.sources:
        raise InputError(
            f"{program.file}: no source of uncertainty is used, so there is nothing to switch; "
            "add some under `uncertainty.sources`"
        )
    for result in program.results.values():
        if isinstance(result, Sum) and "source" in result.by:
            raise InputError(
                f"{result.place}: the table already has a column `source`; rename that category"
            )
    if settings.iterations == 1:
        raise InputError(f"{program.file}: one iteration shows no spread; raise `iterations`")
    for source in program.sources.values():
        if with_sobol and not source.kind.random:
            raise InputError(
                f"{source.place}: Sobol indices need random draws, but `{source.name}` is manual; "
                "use `distribution: empirical`"
            )


def _with_correlated(program: Program, name: str, on: Switch) -> Switch:
    """A source cannot be redrawn alone without changing those that it is correlated with."""
    whole = on.union(*(program.mixing.get(source, ()) for source in on))
    if others := sorted((whole - on) & program.sources.keys()):
        warn(
            f"`{name}` is correlated with {listing(f'`{other}`' for other in others)}, so its "
            "Sobol indices are those of them all together"
        )
    return whole


def _each(
    orchestrator: Orchestrator,
    land: Survey | LandSample,
    booked: Booked,
    at_once: int,
    plans: Sequence[Plan],
) -> Iterator[Array]:
    for start in range(0, len(plans), at_once):
        some = plans[start : start + at_once]
        yield from [_stacked(run) for run in orchestrator.simulate(land, *some, booked=booked)]


def _plans_at_once(outcome: Outcome) -> int:
    arrays = (amounts for ledger in outcome.ledgers.values() for amounts in ledger.arrays())
    size = sum(amounts.nbytes for amounts in arrays) + 2 * _stacked(outcome).nbytes
    return max(int(_BYTES_AT_ONCE / max(size, 1)), 1)


def _stacked(outcome: Outcome) -> Array:
    """Every row of every result, as (row, iteration)."""
    return np.concatenate([k.values for each in outcome.results.values() for k in each.values()])


def _spread(values: Array, level: float) -> Array:
    """Each row's uncertainty in percent, and in its own unit."""
    found = summarise(values, values[:, 0], level)
    half_width = (found["percentile_high"] - found["percentile_low"]) / 2
    return np.array([found["uncertainty_percent"], half_width])
