"""`flintpy run`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flintpy.commands._flags.models import Named, model_options
from flintpy.commands._flags.running import running, running_options
from flintpy.commands._flags.tables import printed_warnings
from flintpy.commands._flags.writing import check, write, writing_options
from flintpy.errors import InputError
from flintpy.outputs.choices import Writing, chosen_formats

if TYPE_CHECKING:
    from flintpy.api.result import Result
    from flintpy.flint.translation import Translation
    from flintpy.orchestrator.options import Prepared


@click.command("run")
@model_options
@writing_options
@running_options
def command(named: Named, writing: Writing, **flags: Any) -> None:
    """Run a model file or a FLINT config, and write its tables."""
    from flintpy.api.running import run_prepared

    with printed_warnings():
        model, translation = named.load()
        with running(model, out=writing.out, **flags) as ready:
            if translation:
                ready.warnings[:0] = translation.notes
                formats = chosen_formats([*writing.formats, *translation.writers.formats])
                writing = replace(writing, formats=formats)
            if "flint" in writing.formats and not ready.simulation.program.time:
                raise InputError("--format flint writes fluxes and stocks, and this model has none")
            check(ready, writing)
            result = run_prepared(ready)
            write(result, ready, writing, partial(_add_flint, result, ready, writing, translation))
    report = f"; open {writing.out / 'report.html'}" if writing.report else ""
    click.echo(f"{result}\n\nThe tables are in {writing.out}{report}")


def _add_flint(
    result: Result, ready: Prepared, writing: Writing, translation: Translation | None, folder: Path
) -> None:
    if translation or "flint" in writing.formats:
        from flintpy.flint.results.files import write_config_files, write_layout

        if "flint" in writing.formats:
            write_layout(folder, result._run)
        if translation:
            write_config_files(folder, translation, result._run, ready.simulation)
