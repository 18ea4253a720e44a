"""`flintpy calibrate`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from flintpy.commands._flags.models import model_options
from flintpy.commands._flags.observed import describe_iterations, echo_validation
from flintpy.commands._flags.running import checking_options, terminal_options
from flintpy.commands._flags.tables import echo_table, figure, printed_warnings
from flintpy.commands._flags.writing import folder_options, language_option

_MOST_ROWS = 24
_SHOWN = {
    "central": "best",
    "median": "median",
    "percentile_low": "low",
    "percentile_high": "high",
    "sd": "sd",
    "prior_sd": "prior's sd",
}


@click.command("calibrate")
@model_options
@folder_options
@language_option
@click.option(
    "--folds", metavar="COLUMN", help="Also leave out each value of this column in turn, as a test."
)
@checking_options
def command(
    named: Any,
    out: Path,
    decimal_comma: bool,
    no_report: bool,
    language: str,
    folds: str | None,
    **flags: Any,
) -> None:
    """Fit a model's sources to its observations.

    The sources are the priors. A later run draws from the posterior if its `uncertainty` section
    has `calibration: DIR`.
    """
    from flintpy.api.calibration import calibrate_model
    from flintpy.files.folder import check_writable

    check_writable(out, over_fit=True)
    with printed_warnings(), terminal_options(**flags) as options:
        found = calibrate_model(named, options, folds)
        found.write(out, decimal_comma=decimal_comma, report=not no_report, language=language)
    table = found.parameters
    click.echo(
        f"{found.name}\n  {len(found.predictions):,} observations; {len(found.posterior):,} draws "
        f"from two runs, seed {found.seed}\n"
    )
    rows = table.head(_MOST_ROWS).to_dict("records")
    lines = [[row["source"], *(figure(row[column]) for column in _SHOWN)] for row in rows]
    echo_table([["source", *_SHOWN.values()], *lines])
    if len(table) > _MOST_ROWS:
        click.echo(f"  and {len(table) - _MOST_ROWS:,} more")
    if folds:
        click.echo(f"\nLeaving out each `{folds}` in turn:")
        echo_validation(found.validation)
    report = "" if no_report else f"; open {out / 'report.html'}"
    click.echo(
        f"\nThe tables are in {out}{report}\nTo use the posterior, name that folder under "
        "`uncertainty`, as `calibration: FOLDER`."
    )


describe_iterations(command, "The sets in each of the two runs (1,000).")
