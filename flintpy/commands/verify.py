"""`flintpy verify`."""

import sys
from pathlib import Path
from typing import Any

import click

from flintpy.commands._flags.running import terminal_options
from flintpy.commands._flags.tables import PATH
from flintpy.errors import collect_warnings


@click.command("verify")
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--model-folder",
    type=PATH,
    metavar="DIR",
    help="Where the model is now, if it was not moved together with the results.",
)
@click.option("--fetch", is_flag=True, help="Read the inputs that the model has by URL.")
@click.option("--workers", type=click.IntRange(1), metavar="N", help="Processes on this machine.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
def command(folder: Path, model_folder: Path | None, fetch: bool, **flags: Any) -> None:
    """Run a result's model again, and say whether inputs and numbers still match.

    Like `flintpy run`, this runs any Python module that the model names. It exits with 1 if
    something does not match.
    """
    from flintpy.api.verification import verify
    from flintpy.outputs.comparison import TOLERANCE

    # The manifest already has the warnings.
    with collect_warnings(), terminal_options(**flags) as options:
        verdict = verify(folder, model_folder, options, fetch)
    manifest = verdict.manifest
    precision = "to the last digit" if verdict.identical else f"within {TOLERANCE:g}"
    click.echo(manifest.name)
    click.echo(
        f"  model: {manifest.model_file or 'no file has it as run, so that in the manifest'}"
    )
    for title, faults, good in (
        (
            "inputs",
            verdict.inputs,
            f"match ({len(manifest.inputs) - len(verdict.unfetched):,} checked)",
        ),
        ("files", verdict.files, f"as written ({len(manifest.files):,} checked)"),
        ("numbers", verdict.numbers, f"match a new run {precision}"),
    )[: 2 if verdict.unfetched else 3]:
        click.echo("\n    ".join([f"  {title}: {'DO NOT MATCH' if faults else good}", *faults]))
    if verdict.unfetched:
        hosts = ", ".join(manifest.hosts)
        click.echo(f"  numbers: not checked, as some inputs are on {hosts}; --fetch reads them")
    if verdict.versions:
        click.echo(f"  versions: {'; '.join(verdict.versions)}")
    click.echo("Verified." if verdict.matches else "Not verified.")
    if not verdict.matches:
        sys.exit(1)
