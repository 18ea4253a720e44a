"""`flintpy run`."""

from typing import Any

import click

from flintpy.commands._flags.models import model_options
from flintpy.commands._flags.running import running_options, sample_option, terminal_options
from flintpy.commands._flags.tables import printed_warnings
from flintpy.commands._flags.writing import writing_options
from flintpy.outputs.choices import Writing


@click.command("run")
@model_options
@writing_options
@sample_option
@running_options
def command(named: Any, writing: Writing, **flags: Any) -> None:
    """Run a model file, a FLINT config or a CBM project, and write its tables."""
    from flintpy.api.running import run_model

    with printed_warnings(), terminal_options(out=writing.out, **flags) as options:
        result = run_model(named, options, writing)
    report = f"; open {writing.out / 'report.html'}" if writing.report else ""
    click.echo(f"{result}\n\nThe tables are in {writing.out}{report}")
