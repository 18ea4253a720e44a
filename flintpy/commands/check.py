"""`flintpy check`."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flintpy.commands._running import running, running_options
from flintpy.commands._tables import printed_warnings

if TYPE_CHECKING:
    from flintpy.preparation import Prepared


@click.command("check")
@click.argument("model", type=click.Path(path_type=Path))
@running_options
def command(model: Path, **flags: Any) -> None:
    """List every fault of a model, or say what a run would do."""
    from flintpy.analysis.monte_carlo import first_plan, outcomes
    from flintpy.engine.plan import CENTRAL, Plan

    with printed_warnings(), running(model, **flags) as ready:
        simulation = ready.simulation
        if plan := first_plan(simulation.program, ready.settings):
            simulation.check([plan])
        outcomes(simulation, CENTRAL, *([Plan(1, plan.active)] if plan else []))
    click.echo("\n".join(_lines(ready)))


def _lines(ready: Prepared) -> Iterator[str]:
    program, survey = ready.simulation.program, ready.simulation.survey
    yield f"{program.name}: no faults found"
    if program.time:
        pixels = f"{survey.total('pixels'):,.0f} pixels, " if program.grid else ""
        yield f"  land: {pixels}{survey.total('area'):,.2f} ha, domains: {len(survey.domains):,}"
        yield f"  left out: {survey.total('excluded'):,.2f} ha"
        yield f"  land units: {survey.unit_count:,}"
    for layer_id, name in program.layer_names.items():
        yield f"  {name}: {program.layers[layer_id].describe()}"
    for scenario in program.scenarios:
        for entry, event in {event.entry: event for event in scenario.events}.items():
            happens, late = (
                survey.total(what, scenario.name, entry) for what in ("happens", "late")
            )
            owner = f" in {scenario.name}" if scenario.name else ""
            after = (
                f"; on {late:,.2f} ha it falls after the end, so does not happen" if late else ""
            )
            yield f"  event {event.name} ({event.place}){owner}: {happens:,.2f} ha{after}"
    if program.sources:
        yield f"  sources: {len(program.sources):,}, iterations: {ready.settings.iterations}"
