"""The central run and the Monte Carlo iterations."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from flintpy.compiler.program import Program
from flintpy.engine.recorders.ledger import Ledger
from flintpy.errors import InputError, warn
from flintpy.estimators.statistics import summarise_result
from flintpy.land.survey import Survey
from flintpy.methods.credits.chain import settled
from flintpy.methods.land_sample import on_a_sample, suggestion
from flintpy.model.schema import Uncertainty
from flintpy.orchestrator.orchestrator import Orchestrator, Outcome
from flintpy.orchestrator.results import Results, booked_in, evaluate_results
from flintpy.orchestrator.sample.choice import LandSample
from flintpy.uncertainty.plan import CENTRAL, Plan

_FIRST_ROUND = 1_000
_ENOUGH_FOR_TAILS = 200


def first_plan(program: Program, settings: Uncertainty) -> Plan | None:
    """The iterations to begin with. None if there is nothing to draw."""
    if not program.sources:
        return None
    if settings.iterations != "auto":
        return Plan(settings.iterations, frozenset(program.sources))
    if not program.results:
        raise InputError(
            f"{program.file}: `iterations: auto` runs until the `results` are stable, and this "
            "model has none; add one, or give a number"
        )
    return Plan(min(_FIRST_ROUND, settings.max_iterations), frozenset(program.sources))


def monte_carlo(orchestrator: Orchestrator, land: Survey) -> tuple[Outcome, Outcome | None]:
    """The iterations run on a sample of the land if the survey has gathered candidates for one."""
    program = orchestrator.program
    plan = first_plan(program, orchestrator.settings)
    if plan is None:
        return settled(program, orchestrator.simulate(land, CENTRAL)[0], None)
    if land.gathering:
        central, drawn = on_a_sample(
            orchestrator, land, plan, partial(_iterated, orchestrator, plan)
        )
    else:
        if advice := suggestion(program, plan, land.unit_count, len(land.domains)):
            orchestrator.tell(advice)
        central, drawn = _iterated(orchestrator, plan, land)
    _warn_if_off_centre(central.results, drawn.results)
    return settled(program, central, drawn)


def _iterated(
    orchestrator: Orchestrator, plan: Plan, land: Survey | LandSample
) -> tuple[Outcome, Outcome]:
    settings = orchestrator.settings
    central, drawn = orchestrator.simulate(land, CENTRAL, plan)
    while settings.iterations == "auto":
        name, noise = noisiest(drawn, settings.level, orchestrator.program.scrambles)
        count = drawn.plan.count
        if noise <= settings.tolerance:
            break
        if count >= settings.max_iterations:
            warn(
                f"`iterations: auto` stopped at its cap of {count:,} before it was stable: the "
                f"uncertainty of {name} could still move by {noise:.2g} points, against a "
                f"`tolerance` of {settings.tolerance:g}; raise that, or `max_iterations`"
            )
            break
        # The noise falls with the root of the count. At most tenfold, as it is itself noisy.
        # That of Sobol' draws falls faster.
        power, least = (1.5, 1.25) if orchestrator.program.sobol else (2, 1.5)
        factor = min(max(1.1 * (noise / settings.tolerance) ** power, least), 10)
        wanted = min(-(-int(count * factor) // 1000) * 1000, settings.max_iterations)
        central, drawn = _extended(orchestrator, land, central, drawn, wanted)
    return central, drawn


def _warn_if_off_centre(central: Results, drawn: Results) -> None:
    """A deduction starts from the central value, so the iterations must be about that value."""
    for name, scenarios in drawn.items():
        for scenario, keyed in scenarios.items():
            values, centre = keyed.values, central[name][scenario].values
            if values.shape[1] < _ENOUGH_FOR_TAILS:
                return
            rounding = 1e-9 * np.maximum(np.abs(centre), 1e-2)
            above, below = values > centre + rounding, values < centre - rounding
            if (np.maximum(above.mean(axis=1), below.mean(axis=1)) > 0.975).any():
                warn(
                    f"nearly every iteration of {name} lies to one side of its central value; "
                    "check that each source is centred on its variable's value, and that "
                    "truncation does not move it far"
                )


def noisiest(drawn: Outcome, level: float, scrambles: int = 0) -> tuple[str, float]:
    """The result whose `uncertainty_percent` is least settled, and twice its standard error."""
    noise = {}
    for name, scenarios in drawn.results.items():
        values = np.concatenate([keyed.values for keyed in scenarios.values()])
        errors = summarise_result(values, values[:, 0], level, scrambles)["uncertainty_se"]
        errors = np.where(values.any(axis=1), np.nan_to_num(errors, nan=np.inf), 0.0)
        noise[name] = 2 * float(errors.max(initial=0))
    return max(noise.items(), key=lambda item: item[1])


def _extended(
    orchestrator: Orchestrator,
    land: Survey | LandSample,
    central: Outcome,
    drawn: Outcome,
    count: int,
) -> tuple[Outcome, Outcome]:
    done = drawn.plan.count
    (more,) = orchestrator.ledgers(land, replace(drawn.plan, first=done, count=count - done))
    ledgers = {}
    for name, earlier in drawn.ledgers.items():
        ledgers[name] = Ledger(earlier.years, range(count), errors=earlier.errors)
        ledgers[name].merge(earlier)
        ledgers[name].merge(replace(more.pop(name), rows=range(done, count)))
    plan = replace(drawn.plan, count=count)
    program, booked = orchestrator.program, booked_in(central.ledgers, ledgers)
    return (
        replace(central, results=evaluate_results(program, CENTRAL, central.ledgers, booked)),
        Outcome(plan, ledgers, evaluate_results(program, plan, ledgers, booked), drawn.sample),
    )
