"""`flintpy modules`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from flintpy.errors import InputError

if TYPE_CHECKING:
    from flintpy.module import Module


@click.command("modules")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the modules, or show one's inputs, pools and events.

    NAME is an installed module, or file.py:Class.
    """
    from flintpy.compiler import plugins
    from flintpy.outputs.module_reference import as_text, summary

    if name is not None:
        click.echo(as_text(name, _load(name)))
        return
    names = plugins.installed(plugins.MODULES)
    width = max(map(len, names), default=0) + 2
    for each in names:
        try:
            about = summary(_load(each))
        except InputError as error:
            about = f"Not usable: {error}"
        click.echo(f"{each:<{width}}{about}")
    click.echo("\nSee one's inputs, pools and events with: flintpy modules NAME")


def _load(name: str) -> "type[Module]":
    from flintpy.compiler import plugins
    from flintpy.module import Module

    file, _, class_name = name.rpartition(":")
    if file.endswith(".py"):
        try:
            source = Path(file).read_bytes()
        except OSError as error:
            raise InputError(f"{file}: cannot read ({error.strerror}); correct the path") from None
        return plugins.ModuleFile(file, source, class_name).load()
    if name.endswith(".py"):
        raise InputError(f"name the class too, as in {name}:MyModule")
    return plugins.load(plugins.MODULES, name, Module)
