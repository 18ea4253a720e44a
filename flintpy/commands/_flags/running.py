"""The flags of every command that runs a model, and the progress bar."""

from __future__ import annotations

import _thread
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from flintpy.orchestrator.options import Options
    from flintpy.parallel.workers import Progress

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
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option(
        "--chunk-size",
        type=click.IntRange(1),
        metavar="PIXELS",
        help="Pixels along a side of a chunk (512). Smaller chunks need less memory.",
    ),
    click.option(
        "--backend",
        type=click.Choice(["auto", "numpy", "compiled"]),
        help="What runs the modules. By default a large run compiles them.",
    ),
)


sample_option = click.option(
    "--land-sample",
    metavar="N|auto",
    help="Run the iterations on this many land units in each domain. `central` stays exact.",
)


def checking_options(command: F) -> F:
    """For a command that writes no folder."""
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


def running_options(command: F) -> F:
    resume = click.option("--resume", is_flag=True, help="Go on from a stopped run's checkpoint.")
    return checking_options(resume(command))


@contextmanager
def terminal_options(scheduler: str | None = None, **flags: Any) -> Iterator[Options]:
    """Options that report to the terminal. Within the block, a request to end is like Ctrl-C."""
    from flintpy.orchestrator.options import Options
    from flintpy.parallel.task_result import WorkersLost

    flags["backend"] = flags.get("backend") or "auto"
    if scheduler is not None:
        _silence_dask()
    try:
        with _ending_cleanly(), _insisting(), _progress_bar() as progress:
            yield Options(**flags, client=scheduler, progress=progress, tell=_tell)
    except WorkersLost as error:
        raise click.ClickException(str(error)) from None
    except MemoryError:
        raise click.ClickException(
            "memory ran out; use fewer --workers or --iterations, or a smaller --chunk-size"
        ) from None


def _silence_dask() -> None:
    """It logs tracebacks for a lost connection, which has a message of ours."""
    import logging

    import distributed

    for name in distributed.__name__, distributed.Client.__module__:
        log = logging.getLogger(name)
        log.handlers, log.propagate = [logging.NullHandler()], False


def _tell(news: str) -> None:
    click.echo(f"note: {news}", file=sys.stderr)


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    taken = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def _insisting() -> Iterator[None]:
    """Python drops an interrupt that lands in a callback or a destructor, so repeat it."""
    unraisable, uncaught, timers = sys.unraisablehook, sys.excepthook, list[threading.Timer]()
    stops = [n for n in signal.Signals if signal.getsignal(n) is signal.default_int_handler]

    def dropped(what: sys.UnraisableHookArgs) -> None:
        if what.exc_type is KeyboardInterrupt and stops:
            timers.append(threading.Timer(0.05, _thread.interrupt_main, stops[:1]))
            timers[-1].start()
        else:
            unraisable(what)

    def printed(kind: type[BaseException], *rest: Any) -> None:
        if kind is not KeyboardInterrupt:  # Cython prints it before it drops it
            uncaught(kind, *rest)

    sys.unraisablehook, sys.excepthook = dropped, printed
    try:
        yield
    finally:
        sys.unraisablehook, sys.excepthook = unraisable, uncaught
        for timer in timers:
            timer.cancel()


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
