"""The flags of every command that runs a model, and the progress bar."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from flintpy.engine.workers import Progress
    from flintpy.preparation import ModelLike, Prepared

F = TypeVar("F", bound=Callable[..., Any])

_FLAGS = (
    click.option("--iterations", metavar="N|auto", help="In place of the model's."),
    click.option("--seed", type=click.IntRange(0), metavar="S", help="In place of the model's."),
    click.option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Processes on this machine. By default a large run takes every core.",
    ),
    click.option(
        "--chunk-size",
        type=click.IntRange(1),
        metavar="PIXELS",
        help="Pixels along a side of a chunk (512). Smaller chunks need less memory.",
    ),
)


def running_options(command: F) -> F:
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


@contextmanager
def running(model: ModelLike, out: Path | None = None, **flags: Any) -> Iterator[Prepared]:
    """Prepare a model with the flags of `running_options`.

    No other run may write the folder `out` until the block ends, so write it within the block.
    """
    from flintpy.preparation import Options, prepared

    with _progress_bar() as progress, prepared(model, Options(**flags, progress=progress)) as ready:
        yield ready


@contextmanager
def _progress_bar() -> Iterator[Progress | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Checking the model", total=None)

        def show(stage: str, done: int, total: int) -> None:
            if not done:
                bar.reset(task)
            bar.update(task, description=stage, completed=done, total=total)

        yield show
