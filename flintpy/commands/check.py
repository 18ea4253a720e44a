"""`flintpy check`."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from flintpy.commands._flags.models import model_options
from flintpy.commands._flags.running import checking_options, sample_option, terminal_options
from flintpy.commands._flags.tables import printed_warnings

if TYPE_CHECKING:
    from flintpy.compiler.program import Program
    from flintpy.methods.forecast.sample_survey import SampleSurvey
    from flintpy.methods.forecast.trial import Forecast
    from flintpy.orchestrator.orchestrator import Orchestrator
    from flintpy.uncertainty.plan import Plan

_SHORT_WORK = 5e7
"""Steps of units, up to which all the land is simulated once to find faults."""


@click.command("check")
@model_options
@click.option(
    "--all-land", is_flag=True, help="Read and simulate all of a large land once, not a sample."
)
@sample_option
@checking_options
def command(named: Any, all_land: bool, **flags: Any) -> None:
    """List every fault of a model, or say what a run would do and need."""
    began = time.monotonic()
    from flintpy.api.opening import opened
    from flintpy.methods.monte_carlo import first_plan
    from flintpy.outputs.summary import note_lines
    from flintpy.uncertainty.plan import CENTRAL, Plan

    with (
        printed_warnings(),
        terminal_options(**flags) as options,
        opened(named, options) as orchestrator,
    ):
        program, settings = orchestrator.program, orchestrator.settings
        plan = first_plan(program, settings)
        plans = [CENTRAL, *([plan] if plan else [])]
        once = [Plan(1, each.active) for each in plans]
        orchestrator.check(plans)
        if program.time:
            lines = list(_tried(orchestrator, all_land, plans, once, time.monotonic() - began))
        else:
            orchestrator.simulate(orchestrator.survey(), *once)
            _match_observations(orchestrator)
            lines = [f"{program.name}: no faults found"]
        if program.elsewhere.hosts:
            lines.append(f"  reads over the network from: {', '.join(program.elsewhere.hosts)}")
        lines += note_lines(program)
        if program.observations:
            lines.append(f"  observations: {sum(map(len, program.observations)):,}")
        if program.sources:
            lines.append(f"  sources: {len(program.sources):,}, iterations: {settings.iterations}")
        if plan and program.time and settings.iterations == "auto":
            lines.append(f"  the time and memory are those of the first {plan.count:,} iterations")
    click.echo("\n".join(lines))


def _tried(
    orchestrator: Orchestrator, all_land: bool, plans: list[Plan], once: list[Plan], start_up: float
) -> Iterator[str]:
    from flintpy.methods.forecast.sample_survey import sample_survey
    from flintpy.methods.forecast.tracing import backend_lines
    from flintpy.methods.forecast.trial import forecast
    from flintpy.methods.land_sample import suggestion
    from flintpy.orchestrator.tasks import steps_of_work

    program, seen = orchestrator.program, sample_survey(orchestrator, all_land)
    expected = forecast(orchestrator, seen, plans)
    short = all_land or seen.survey.unit_count * steps_of_work(program) <= _SHORT_WORK
    if short and seen.share == 1:
        orchestrator.simulate(seen.survey, *once)
        _match_observations(orchestrator)
        yield f"{program.name}: no faults found"
    else:
        if short:
            orchestrator.ledgers(seen.survey, *once)
        yield f"{program.name}: no faults found in a trial; --all-land tries all the land"
    yield from _land_lines(program, seen)
    for line in backend_lines(program, seen.survey, plans, orchestrator.backend):
        yield f"  {line}"
    yield from _forecast_lines(orchestrator, expected, start_up)
    if orchestrator.sample_size:
        yield f"  land sample: {orchestrator.settings.land_sample}"
    elif advice := suggestion(program, plans[-1], seen.units, seen.domains):
        yield f"  {advice}"


def _match_observations(orchestrator: Orchestrator) -> None:
    if orchestrator.program.observations:
        from flintpy.orchestrator.observed.predictor import Predictor

        Predictor(orchestrator).central()


def _land_lines(program: Program, seen: SampleSurvey) -> Iterator[str]:
    from flintpy.methods.forecast.splitting import worst_splitter

    survey = seen.survey

    def total(*key: object, digits: int = 2) -> str:
        return _estimate(survey.total(*key) / seen.share, seen, digits)

    if seen.share < 1:
        yield f"  read: {100 * seen.share:.2g}% of the grid, from which the figures are estimated"
    domains = f"{len(survey.domains):,}{' or more' * (seen.share < 1)}"
    pixels = f"{total('pixels', digits=0)} pixels, " if program.grid else ""
    yield f"  land: {pixels}{total('area')} ha, domains: {domains}"
    yield f"  left out: {total('excluded')} ha"
    yield f"  land units: {_estimate(seen.units, seen, 0)}"
    if splitter := worst_splitter(program, survey):
        fewer = f": without it, {splitter.units:,} units would merge into {splitter.left:,}"
        yield f"  {splitter.name} splits the most units{fewer * (splitter.left < splitter.units)}"
    for layer_id, name in program.layer_names.items():
        yield f"  {name}: {program.layers[layer_id].describe()}"
    for scenario in program.scenarios:
        for entry, event in {event.entry: event for event in scenario.events}.items():
            happens, late = (total(what, scenario.name, entry) for what in ("happens", "late"))
            owner = f" in {scenario.name}" if scenario.name else ""
            most = "at most " if event.condition else ""
            after = f"; on {late} ha it falls after the end, so does not happen"
            after *= bool(survey.total("late", scenario.name, entry))
            yield f"  event {event.name} ({event.place}){owner}: {most}{happens} ha{after}"


def _estimate(figure: float, seen: SampleSurvey, digits: int) -> str:
    return f"{figure:,.{digits}f}" if seen.share == 1 else f"about {float(f'{figure:.2g}'):,.0f}"


def _forecast_lines(
    orchestrator: Orchestrator, expected: Forecast, start_up: float
) -> Iterator[str]:
    import psutil

    from flintpy.orchestrator.capacity import size_text

    # A run also imports what makes its tables.
    began, before = time.monotonic(), psutil.Process().memory_info().rss
    import flintpy.api.result  # noqa: F401

    seconds = expected.seconds + start_up + time.monotonic() - began
    tables = psutil.Process().memory_info().rss - before
    here = expected.process_bytes + tables + expected.ledger_bytes
    count, each = expected.processes, expected.process_bytes
    noun = "worker" if orchestrator.workers.cluster else "core"
    yield f"  time: about {_duration(seconds)} on {count:,} {noun}{'s' * (count > 1)}"
    if orchestrator.workers.cluster:
        memory = f"{size_text(here)} here and {size_text(each)} on each worker"
    else:
        memory = size_text(here + (count * each if count > 1 else 0))
    yield f"  memory: about {memory}; the ledger takes {size_text(expected.ledger_bytes)}"


def _duration(seconds: float) -> str:
    units = (("days", 86_400), ("h", 3_600), ("min", 60))
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), ("s", 1))
    return f"{seconds / length:,.{int(seconds < 10 * length)}f} {name}"
