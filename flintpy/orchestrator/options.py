"""From what a caller gives to a simulation that is ready to run."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from flintpy.compiler.compiler import compile_model
from flintpy.compiler.program import Program
from flintpy.errors import InputError, collect_warnings, warn
from flintpy.files.folder import check_writable
from flintpy.files.lock import hidden_paths, locked
from flintpy.land.chunks import DEFAULT_SIZE
from flintpy.model.schema import Model, Uncertainty, check_iterations
from flintpy.orchestrator.fingerprint import Fingerprint
from flintpy.orchestrator.orchestrator import Simulation
from flintpy.parallel.checkpoint import Checkpoints
from flintpy.parallel.workers import Progress, Workers

if TYPE_CHECKING:
    from distributed import Client

ModelLike = Model | str | os.PathLike[str]


@dataclass(frozen=True)
class Options:
    """How to run a model. None leaves a choice to the model, or to flintpy."""

    iterations: int | Literal["auto"] | None = None
    seed: int | None = None
    workers: int | None = None
    chunk_size: int | None = None
    progress: Progress | None = None
    client: Client | str | None = None
    """A Dask client, or its scheduler's address."""
    out: Path | None = None
    """The folder that the run will write. It is locked, and long stages are checkpointed."""
    resume: bool = False
    tell: Callable[[str], None] = warn
    """For news that cannot wait for the run's end."""

    def __post_init__(self) -> None:
        for name, least in ("seed", 0), ("workers", 1), ("chunk_size", 1):
            value = getattr(self, name)
            if value is not None and not (hasattr(value, "__index__") and value >= least):
                raise InputError(f"`{name}` must be a whole number, {least} or more, not {value!r}")
        if self.workers and self.client is not None:
            raise InputError(
                "`workers` counts processes on this machine, and a cluster has its own; give one "
                "or the other"
            )
        if self.resume and self.out is None:
            raise InputError("this command keeps no checkpoints; leave out --resume")


@dataclass(frozen=True)
class Prepared:
    model: Model
    settings: Uncertainty
    """The model's, with what the options set instead."""
    simulation: Simulation
    warnings: list[str]
    """Those so far. They are passed on when the work is done."""


@contextmanager
def prepared(model: ModelLike, options: Options) -> Iterator[Prepared]:
    """Check the model and survey its land. Any worker processes end with the block.

    If the block ends well, it is taken to have written `options.out`, and the checkpoints go.
    """
    with opened(model, options) as (model, settings, workers, warnings):
        yield Prepared(model, settings, Simulation(workers, options.chunk_size), warnings)


@contextmanager
def opened(
    model: ModelLike, options: Options
) -> Iterator[tuple[Model, Uncertainty, Workers, list[str]]]:
    """As `prepared`, but before any land is read."""
    warnings: list[str] = []
    try:
        with collect_warnings() as warnings:
            model = model if isinstance(model, Model) else Model.read(model)
            settings = _settings(model, options)
            program = compile_model(model, settings.seed)
            if not program.sources and (options.iterations or model.uncertainty):
                fix = "; add an `uncertainty` section, without which not even a `sample` is drawn"
                warn(
                    f"{program.file}: no source of uncertainty is used, so there is only the "
                    f"central run{fix * (model.uncertainty is None)}"
                )
            with (
                _checkpoints(model, settings, program, options) as kept,
                Workers(
                    program, options.workers, options.progress, options.client, kept
                ) as workers,
            ):
                yield model, settings, workers, warnings
    finally:
        for message in warnings:
            warn(message)


@contextmanager
def _checkpoints(
    model: Model, settings: Uncertainty, program: Program, options: Options
) -> Iterator[Checkpoints | None]:
    if options.out is None:
        yield None
        return
    check_writable(options.out, over_run=True)
    fingerprint = Fingerprint(model, settings, program, options.chunk_size or DEFAULT_SIZE)
    with locked(options.out):
        folders = hidden_paths(options.out, "checkpoint")
        checkpoints = Checkpoints(folders, fingerprint, options.resume, options.tell)
        try:
            yield checkpoints
        except BaseException:
            if checkpoints.any_saved:
                options.tell(f"the work so far is kept in {checkpoints.folder} for --resume")
            raise
        checkpoints.remove()


def _settings(model: Model, options: Options) -> Uncertainty:
    changes: dict[str, Any] = {} if options.seed is None else {"seed": int(options.seed)}
    if options.iterations is not None:
        try:
            changes["iterations"] = check_iterations(options.iterations)
        except ValueError as error:
            raise InputError(f"`iterations` {error}, not {options.iterations!r}") from None
    return (model.uncertainty or Uncertainty()).model_copy(update=changes)
