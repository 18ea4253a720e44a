"""From what a caller gives to a simulation that is ready to run."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from flintpy.engine.simulation import Simulation
from flintpy.engine.workers import Progress, Workers
from flintpy.errors import InputError, collect_warnings, warn
from flintpy.model.compiler import compile_model
from flintpy.model.schema import Model, Uncertainty, check_iterations

ModelLike = Model | str | os.PathLike[str]


@dataclass(frozen=True)
class Options:
    """How to run a model. None leaves a choice to the model, or to flintpy."""

    iterations: int | Literal["auto"] | None = None
    seed: int | None = None
    workers: int | None = None
    chunk_size: int | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        for name, least in ("seed", 0), ("workers", 1), ("chunk_size", 1):
            value = getattr(self, name)
            if value is not None and not (hasattr(value, "__index__") and value >= least):
                raise InputError(f"`{name}` must be a whole number, {least} or more, not {value!r}")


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
    """Check the model and survey its land. Any worker processes end with the block."""
    warnings: list[str] = []
    try:
        with collect_warnings() as warnings:
            model = model if isinstance(model, Model) else Model.read(model)
            settings = _settings(model, options)
            program = compile_model(model, settings.seed)
            if not program.sources and (options.iterations or model.uncertainty):
                warn(
                    f"{program.file}: no source of uncertainty is used, so there is only the "
                    "central run"
                )
            with Workers(program, options.workers, options.progress) as workers:
                yield Prepared(model, settings, Simulation(workers, options.chunk_size), warnings)
    finally:
        for message in warnings:
            warn(message)


def _settings(model: Model, options: Options) -> Uncertainty:
    changes: dict[str, Any] = {} if options.seed is None else {"seed": int(options.seed)}
    if options.iterations is not None:
        try:
            changes["iterations"] = check_iterations(options.iterations)
        except ValueError as error:
            raise InputError(f"`iterations` {error}, not {options.iterations!r}") from None
    return (model.uncertainty or Uncertainty()).model_copy(update=changes)
