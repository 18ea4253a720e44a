"""Simulate a run's maps, and write its folder whole or not at all."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from flintpy.compiler.program import Program
from flintpy.errors import InputError, listing, noted_warnings, warn
from flintpy.files.folder import staged
from flintpy.methods.run import Run
from flintpy.model.importers import Imported
from flintpy.model.schema import origin_of
from flintpy.orchestrator.maps.tiles import painted
from flintpy.outputs import writer
from flintpy.outputs.choices import Writing
from flintpy.parallel.workers import Workers

if TYPE_CHECKING:
    import pandas as pd


def check_formats(program: Program, writing: Writing | None, project: Imported | None) -> None:
    """Refuse, before the simulation, a format that this model cannot give."""
    if writing:
        writer.check_formats(program, [*writing.formats, *(project.formats if project else ())])


def write(
    run: Run,
    tables: Mapping[str, pd.DataFrame],
    warnings: Sequence[str],
    writing: Writing,
    workers: Workers,
    project: Imported | None = None,
) -> None:
    if project:
        writing = replace(writing, formats=(*writing.formats, *project.formats))
    with (
        noted_warnings(warnings) as noted,
        staged(writing.out, run.program.files, over_run=True) as folder,
    ):
        check_inputs(run, writing.formats)
        if run.program.maps:
            simulate_maps(run, workers, folder)
        if "flint" in writing.formats:
            from flintpy.flint.results.files import write_layout

            write_layout(folder, run)
        if project:
            project.write(folder, run, tables)
        writer.write_run(run, tables, noted, writing, folder)


def simulate_maps(run: Run, workers: Workers, folder: Path) -> None:
    from flintpy.outputs.formats.geotiff import write_maps

    if run.map_plan != run.outcome.plan and not run.settings.map_iterations:
        warn(
            f"a map needs every pixel, so the maps show the first {run.map_plan.count:,} "
            f"of the {run.outcome.plan.count:,} iterations; `uncertainty.map_iterations` "
            "sets their number"
        )
    for tiles in painted(workers, run.survey, run.map_plan, run.settings.level, folder):
        write_maps(tiles, folder, workers)


def check_inputs(run: Run, formats: Sequence[str] = ()) -> None:
    changed = run.changed_inputs()
    data = [path for path in changed if path not in origin_of(run.model).files]
    if data and (run.program.maps or "gpkg" in formats):
        raise InputError(
            f"{listing(data)} changed after the run, so its maps would not match its tables; run "
            "the model again"
        )
    for path in changed:
        warn(f"{path.name} changed after the run, so the manifest has no digest of it")
