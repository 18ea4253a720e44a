"""`flintpy example`."""

from importlib.resources import files
from pathlib import Path

import click

from flintpy.errors import InputError, suggest
from flintpy.files.folder import write_whole


@click.command("example")
@click.argument("name", required=False)
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(path_type=Path))
def command(name: str | None, folder: Path | None) -> None:
    """List the examples, or copy one into a folder."""
    home = Path(str(files("flintpy.examples")))
    models = {model.parent.name: model for model in sorted(home.glob("*/model.yaml"))}
    if name is None:
        for title, model in models.items():
            about = model.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
            click.echo(f"{title:<14}{about}")
        click.echo("\nCopy one out with: flintpy example NAME DIR")
        return
    if name not in models:
        raise InputError(f"there is no example `{name}`; {suggest(name, models)}")
    folder = folder or Path(name)
    sources = [path for path in models[name].parent.iterdir() if path.is_file()]
    for source in sources:
        if (folder / source.name).exists():
            raise InputError(f"{folder / source.name} is already there; choose another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_whole({folder / source.name: source.read_bytes() for source in sources})
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write ({error.strerror}); free some space, or choose another folder"
        ) from None
    click.echo(f"Now run: flintpy run {folder / 'model.yaml'} --out {folder / 'out'}")
