"""A whole run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from flintpy.api.opening import ModelLike, lasting, open_model
from flintpy.api.result import Result
from flintpy.api.writing import check_formats, write
from flintpy.compiler.compiler import compile_model
from flintpy.errors import noted_warnings
from flintpy.files.elsewhere import kept_offline
from flintpy.methods.monte_carlo import monte_carlo
from flintpy.methods.run import Run
from flintpy.orchestrator.options import Options
from flintpy.orchestrator.orchestrator import orchestrated
from flintpy.outputs.choices import Writing

if TYPE_CHECKING:
    from distributed import Client


def run_model(given: ModelLike, options: Options, writing: Writing | None = None) -> Result:
    """The data flow of docs/architecture.md, from the top down."""
    with noted_warnings() as warnings:
        # model file -> providers
        model, project = open_model(given)
        program = compile_model(model, options.seed)
        check_formats(program, writing, project)
        with orchestrated(model, program, options) as orchestrator:
            # providers -> land units
            land = orchestrator.survey(orchestrator.sample_size)
            # land units -> interceptor -> modules -> ledger, for each plan of draws
            central, drawn = monte_carlo(orchestrator, land)
            # ledger -> statistics
            run = Run.of(model, orchestrator, land, central, drawn)
            result = Result(run, warnings)
            # statistics -> outputs
            if writing:
                write(run, result.tables, warnings, writing, orchestrator.workers, project)
    return result


def run(
    model: ModelLike,
    *,
    iterations: int | Literal["auto"] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    client: Client | None = None,
    land_sample: int | Literal["auto"] | None = None,
    backend: Literal["auto", "numpy", "compiled"] = "auto",
    offline: bool = False,
    years: int | None = None,
) -> Result:
    """Run a model file, a `Model`, or another program's project. Bad input raises `InputError`.

    `iterations`, `seed` and `land_sample` replace the model's. `workers` is the number of
    processes, and `chunk_size` the pixels along a side of a chunk. With `client`, the work is done
    on that Dask cluster, and the client is left open. `backend` says what runs the modules, and
    `offline` refuses any input by URL. `years` is for a project that does not say its length.
    """
    options = Options(
        iterations,
        seed,
        workers,
        chunk_size,
        client=client,
        land_sample=land_sample,
        backend=backend,
    )
    with kept_offline(offline):
        return run_model(lasting(model, years), options)
