"""Run a model from Python."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from flintpy.analysis.monte_carlo import monte_carlo
from flintpy.preparation import ModelLike, Options, Prepared, prepared
from flintpy.result import Result, Run

if TYPE_CHECKING:
    from distributed import Client


def run(
    model: ModelLike,
    *,
    iterations: int | Literal["auto"] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    client: Client | None = None,
) -> Result:
    """Run a model file, or a `Model`. Bad input raises `InputError`.

    `iterations` and `seed` replace the model's. `workers` is the number of processes, and
    `chunk_size` the pixels along a side of a chunk. With `client`, the work is done on that Dask
    cluster, and the client is left open.
    """
    with prepared(model, Options(iterations, seed, workers, chunk_size, client=client)) as ready:
        return run_prepared(ready)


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
