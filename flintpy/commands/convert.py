"""`flintpy convert`."""

from pathlib import Path

import click

from flintpy.commands._flags.models import Named, model_options
from flintpy.commands._flags.tables import PATH, printed_warnings
from flintpy.errors import InputError


@click.command("convert")
@model_options
@click.option("--out", required=True, type=PATH, metavar="DIR", help="The folder for model.yaml.")
def command(named: Named, out: Path) -> None:
    """Write the FLINT config MODEL as a model file that gives the same tables."""
    from flintpy.compiler.compiler import compile_model
    from flintpy.flint.model_file import model_text
    from flintpy.flint.translation import translate
    from flintpy.model.document import MAX_BYTES

    with printed_warnings():
        translation = translate(named.files, named.lists)
        compile_model(translation.model)
    path, content = out / "model.yaml", model_text(translation, out).encode()
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path} would be over {MAX_BYTES:,} bytes, too long for a model file; run the config "
            "as it is, or shorten its lists"
        )
    try:
        if path.exists() and path.read_bytes() != content:
            raise InputError(
                f"{path} exists, and may hold edits; remove it, or choose another --out"
            )
        out.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot write ({error.strerror}); choose another --out") from None
    click.echo(f"Wrote {path}")
