"""`flintpy convert`."""

from pathlib import Path
from typing import Any

import click

from flintpy.commands._flags.models import model_options
from flintpy.commands._flags.tables import PATH, printed_warnings
from flintpy.errors import InputError
from flintpy.files.folder import write_whole


@click.command("convert")
@model_options
@click.option("--out", required=True, type=PATH, metavar="DIR", help="The folder for model.yaml.")
def command(named: Any, out: Path) -> None:
    """Write another program's project as a model file that gives the same tables."""
    from flintpy.api.opening import open_model
    from flintpy.compiler.compiler import compile_model
    from flintpy.model.document import MAX_BYTES
    from flintpy.outputs.formats.csv_file import sheet_csv

    with printed_warnings():
        model, project = open_model(named)
        compile_model(model)
    if project is None:
        raise InputError(f"{named.files[0]} is a model file already; run it as it is")
    path, content = out / "model.yaml", project.text(out).encode()
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path} would be over {MAX_BYTES:,} bytes, too long for a model file; run the config "
            "as it is, or shorten its lists"
        )
    files = {path: content} | {out / name: sheet_csv(own) for name, own in project.tables.items()}
    try:
        for file, own in files.items():
            if file.exists() and file.read_bytes() != own:
                raise InputError(
                    f"{file} exists, and may hold edits; remove it, or choose another --out"
                )
        out.mkdir(parents=True, exist_ok=True)
        write_whole(files)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write ({error.strerror}); free some space, or choose another --out"
        ) from None
    click.echo(f"Wrote {path}")
