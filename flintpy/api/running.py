"""Run a model from Python."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from flintpy.api.result import Result
from flintpy.methods.monte_carlo import monte_carlo
from flintpy.methods.run import Run
from flintpy.model.schema import Model
from flintpy.orchestrator.options import ModelLike, Options, Prepared, prepared

if TYPE_CHECKING:
    from distributed import Client


def run(
    model: ModelLike | Sequence[str | os.PathLike[str]],
    *,
    iterations: int | Literal["auto"] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    client: Client | None = None,
) -> Result:
    """Run a model file, a `Model`, or FLINT's JSON files. Bad input raises `InputError`.

    `iterations` and `seed` replace the model's. `workers` is the number of processes, and
    `chunk_size` the pixels along a side of a chunk. With `client`, the work is done on that Dask
    cluster, and the client is left open.
    """
    with prepared(
        _translated(model), Options(iterations, seed, workers, chunk_size, client=client)
    ) as ready:
        return run_prepared(ready)


def _translated(model: ModelLike | Sequence[str | os.PathLike[str]]) -> ModelLike:
    if isinstance(model, Model):
        return model
    if isinstance(model, str | os.PathLike) and Path(model).suffix.lower() != ".json":
        return model
    from flintpy.flint.config import is_config
    from flintpy.flint.translation import read_model

    if isinstance(model, str | os.PathLike):
        return read_model(model) if is_config(Path(model)) else model
    return read_model(*model)


def run_prepared(ready: Prepared) -> Result:
    simulation = ready.simulation
    central, drawn = monte_carlo(simulation, ready.settings)
    program, survey = simulation.program, simulation.survey
    if not program.maps:
        simulation.workers.rest()
    result = Result(
        Run(ready.model, ready.settings, program, survey, central, drawn, simulation.chunk_size)
    )
    result.warnings = tuple(ready.warnings)
    return result
