"""Sensitivity analysis and IPCC Approach 1, from Python."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from flintpy.api.opening import Files, ModelLike, lasting, opened
from flintpy.compiler.program import Program
from flintpy.errors import InputError, listing, noted_warnings
from flintpy.estimators.input_tables import TableLike
from flintpy.estimators.inventory import assess_inventory
from flintpy.files.elsewhere import kept_offline
from flintpy.methods.propagation import first_order
from flintpy.methods.sensitivity import Sensitivity, analyse
from flintpy.model.importers import SUFFIXES
from flintpy.model.schema import Model
from flintpy.orchestrator.options import Options
from flintpy.orchestrator.orchestrator import Orchestrator
from flintpy.outputs.tables.ledgers import Kind, ledger_table
from flintpy.outputs.tables.results import result_keys, result_rows, results_table

if TYPE_CHECKING:
    from distributed import Client

_LEDGER_TABLES: dict[str, tuple[Kind, bool]] = {
    "flux": ("flux", False),
    "flux_total": ("flux", True),
    "stock": ("stock", False),
    "stock_total": ("stock", True),
    "category_area": ("area", False),
}


def sensitivity(
    model: ModelLike,
    *,
    sobol: bool = False,
    iterations: int | Literal["auto"] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    client: Client | None = None,
    land_sample: int | Literal["auto"] | None = None,
    backend: Literal["auto", "numpy", "compiled"] = "auto",
    offline: bool = False,
    years: int | None = None,
) -> pd.DataFrame:
    """Each result's uncertainty with only, and without, each source and group: sensitivity.csv.

    `sobol` adds first-order and total indices. The other keywords are those of `run`.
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
    with (
        noted_warnings(),
        kept_offline(offline),
        opened(lasting(model, years), options) as orchestrator,
    ):
        return sensitivity_table(orchestrator.program, analyse(orchestrator, sobol))


def propagate(
    model_or_table: ModelLike | TableLike,
    *,
    seed: int | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    client: Client | None = None,
    backend: Literal["auto", "numpy", "compiled"] = "auto",
    offline: bool = False,
    years: int | None = None,
    **reading: Any,
) -> dict[str, pd.DataFrame]:
    """IPCC Approach 1. The tables come by the names of their files.

    A model gives `results`, `flux`, `stock` and their totals, and takes the keywords of `run`. An
    inventory table gives `inventory` and `key_categories`, and takes keywords such as `decimal`.
    """
    running: dict[str, Any] = {
        "seed": seed,
        "workers": workers,
        "chunk_size": chunk_size,
        "client": client,
        "years": years,
    }
    running["backend"] = None if backend == "auto" else backend
    given: Any = model_or_table
    if not is_model(given, running, reading):
        table = Path(given) if isinstance(given, os.PathLike) else given
        return assess_inventory(table, **reading)
    options = Options(None, seed, workers, chunk_size, client=client, backend=backend)
    with (
        noted_warnings(),
        kept_offline(offline),
        opened(lasting(given, years), options) as orchestrator,
    ):
        return propagated_tables(orchestrator)


def is_model(given: object, running: dict[str, Any], reading: dict[str, Any]) -> bool:
    """Or else a table. The options that belong to the other kind are refused."""
    first = next(iter(given), None) if isinstance(given, list | tuple) else given
    suffix = Path(first).suffix.lower() if isinstance(first, str | os.PathLike) else ""
    model = isinstance(given, Model | Files) or suffix in (".yaml", ".yml", *SUFFIXES)
    if unused := [key for key, value in (reading if model else running).items() if value]:
        kind = "a model" if model else "a table, since a model is a .yaml or .json file"
        raise InputError(f"this is {kind}, so leave out {listing(f'`{key}`' for key in unused)}")
    return model


def sensitivity_table(program: Program, found: Sensitivity) -> pd.DataFrame:
    keys, order = result_keys(program, list(result_rows(found.central, None)))
    names = sorted(found.columns)
    table = keys.take(np.repeat(np.arange(len(keys)), len(names))).reset_index(drop=True)
    columns = {
        column: np.column_stack([found.columns[name][column][order] for name in names]).ravel()
        for column in found.columns[names[0]]
    }
    units = pd.Series([program.results[name].unit for name in table["result"]], dtype="str")
    return table.assign(source=pd.Series(names * len(keys), dtype="str"), **columns, unit=units)


def propagated_tables(orchestrator: Orchestrator) -> dict[str, pd.DataFrame]:
    program, found = orchestrator.program, first_order(orchestrator)
    central, nudged = found.central.shown(program), found.nudged and found.nudged.shown(program)
    program = program.shown
    tables = {}
    if program.results:
        results = nudged.results if nudged else None
        tables["results"] = results_table(program, central.results, results, found.result_columns)
    for name, (kind, total) in _LEDGER_TABLES.items() if program.time else ():
        if kind != "area" or program.scenarios[0].categories:
            ledgers = nudged.ledgers if nudged else None
            tables[name] = ledger_table(
                program, central.ledgers, ledgers, kind, total, found.columns
            )
    return tables
