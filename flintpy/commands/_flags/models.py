"""The argument and flags that name a model: a model file, or another program's project."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from flintpy.commands._flags.tables import PATH

_FLAGS = {
    "config": "FLINT's configs, in place of MODEL or merged after it.",
    "config_provider": "FLINT's provider files.",
    "config_file": "A text file of config=PATH lines.",
    "provider_file": "A text file of config_provider=PATH lines.",
}


def one_file_a_flag(words: list[str]) -> list[str]:
    """FLINT takes `--config a b`, which click knows only as `--config a --config b`."""
    spelt: list[str] = []
    flag = ""
    for word in words:
        if word.startswith("-"):
            name = word.partition("=")[0]
            flag = name if name in ("--config", "--config_provider") else ""
        elif flag and spelt[-1] != flag:
            spelt.append(flag)
        spelt.append(word)
    return spelt


def model_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """The command gets MODEL and FLINT's flags as one keyword, `named`."""

    @wraps(command)
    def gathered(model: Path | None, offline: bool, **others: Any) -> Any:
        configs, providers, *lists = flagged = [others.pop(name) for name in _FLAGS]
        if model is None and not any(flagged):
            raise click.UsageError("name a model file, or FLINT's config")
        if others.pop("logging_config"):
            click.echo(
                "warning: --logging_config is dropped; messages go to the terminal", err=True
            )
        files = (*([model] if model else []), *configs, *providers)
        from flintpy.api.opening import Files, lasting
        from flintpy.files.elsewhere import kept_offline

        named = lasting(Files(files, (*lists[0], *lists[1])), others.pop("years"))
        with kept_offline(offline):
            return command(named=named, **others)

    steps = "For a project that does not say how long it runs."
    gathered = click.option("--years", type=int, metavar="N", help=steps)(gathered)
    for name, text in reversed(_FLAGS.items()):
        flag = click.option(f"--{name}", multiple=True, type=PATH, metavar="FILE", help=text)
        gathered = flag(gathered)
    gathered = click.option("--offline", is_flag=True, help="Refuse any input by URL.")(gathered)
    gathered = click.option("--logging_config", hidden=True)(gathered)
    return click.argument("model", type=PATH, required=False)(gathered)
