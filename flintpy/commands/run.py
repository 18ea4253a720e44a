"""`flintpy run`."""

from pathlib import Path
from typing import Any

import click

from flintpy.commands._running import running, running_options
from flintpy.commands._tables import printed_warnings


@click.command("run")
@click.argument("model", type=click.Path(path_type=Path))
@click.option(
    "--out",
    required=True,
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The folder to write.",
)
@click.option("--raw", is_flag=True, help="Also write every iteration.")
@running_options
def command(model: Path, out: Path, raw: bool, **flags: Any) -> None:
    """Run a model, and write its tables."""
    from flintpy.api import run_prepared
    from flintpy.outputs.folder import check_writable

    check_writable(out)
    with printed_warnings(), running(model, **flags) as ready:
        result = run_prepared(ready)
        result.write(out, raw=raw)
    click.echo(f"{result}\n\nThe tables are in {out}")
