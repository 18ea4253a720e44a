"""`flintpy modules`."""

import click

from flintpy.errors import InputError


@click.command("modules")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the modules, or show one's inputs, pools and events.

    NAME is an installed module, or file.py:Class.
    """
    from flintpy.compiler import plugins
    from flintpy.outputs.module_reference import as_text, summary

    if name is not None:
        click.echo(as_text(name, plugins.class_of(plugins.find_module(name))))
        return
    names = plugins.installed(plugins.MODULES)
    width = max(map(len, names), default=0) + 2
    for each in names:
        try:
            about = summary(plugins.class_of(plugins.find_module(each)))
        except InputError as error:
            about = f"Not usable: {error}"
        click.echo(f"{each:<{width}}{about}")
    click.echo("\nSee one's inputs, pools and events with: flintpy modules NAME")
