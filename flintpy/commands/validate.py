"""`flintpy validate`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from flintpy.commands._flags.models import model_options
from flintpy.commands._flags.observed import describe_iterations, echo_validation
from flintpy.commands._flags.running import checking_options, terminal_options
from flintpy.commands._flags.tables import printed_warnings
from flintpy.commands._flags.writing import folder_options, language_option


@click.command("validate")
@model_options
@folder_options
@language_option
@checking_options
def command(
    named: Any, out: Path, decimal_comma: bool, no_report: bool, language: str, **flags: Any
) -> None:
    """Test a model against its observations, with nothing fitted.

    To test a calibration on its own data, use `flintpy calibrate --folds`.
    """
    from flintpy.api.calibration import validate_model
    from flintpy.files.folder import check_writable

    check_writable(out)
    with printed_warnings(), terminal_options(**flags) as options:
        found = validate_model(named, options)
        found.write(out, decimal_comma=decimal_comma, report=not no_report, language=language)
    click.echo(f"{found.name}\n  {len(found.predictions):,} observations, seed {found.seed}\n")
    echo_validation(found.validation)
    report = "" if no_report else f"; open {out / 'report.html'}"
    click.echo(f"\nThe tables are in {out}{report}")


describe_iterations(command, "In place of the model's, of which at most 10,000 are taken.")
