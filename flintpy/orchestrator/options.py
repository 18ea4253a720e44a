"""What a caller may choose of how a model is run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from flintpy.errors import InputError, warn
from flintpy.model.schema import Model, Uncertainty, check_iterations, check_land_sample
from flintpy.orchestrator.backends import Choice
from flintpy.parallel.workers import Progress

if TYPE_CHECKING:
    from distributed import Client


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
    land_sample: int | Literal["auto"] | None = None
    backend: Choice = "auto"

    def __post_init__(self) -> None:
        for name, least in ("seed", 0), ("workers", 1), ("chunk_size", 1):
            value = getattr(self, name)
            if value is not None and not (hasattr(value, "__index__") and value >= least):
                raise InputError(f"`{name}` must be a whole number, {least} or more, not {value!r}")
        if not (isinstance(self.backend, str) and self.backend in get_args(Choice)):
            raise InputError(f"`backend` must be auto, numpy or compiled, not {self.backend!r}")
        if self.workers and self.client is not None:
            raise InputError(
                "`workers` counts processes on this machine, and a cluster has its own; give one "
                "or the other"
            )
        if self.resume and self.out is None:
            raise InputError("this command keeps no checkpoints; leave out --resume")

    def settings(self, model: Model) -> Uncertainty:
        """The model's, with what these options set instead."""
        changes: dict[str, Any] = {} if self.seed is None else {"seed": int(self.seed)}
        for name, check in ("iterations", check_iterations), ("land_sample", check_land_sample):
            if (value := getattr(self, name)) is not None:
                try:
                    changes[name] = check(value)
                except ValueError as error:
                    raise InputError(f"`{name}` {error}, not {value!r}") from None
        return (model.uncertainty or Uncertainty()).model_copy(update=changes)
