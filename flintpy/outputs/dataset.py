"""Every iteration of a run, as an xarray Dataset."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from flintpy.analysis.monte_carlo import Outcome
from flintpy.analysis.results import labels_of
from flintpy.model.codes import as_column, sort_key
from flintpy.model.program import Program
from flintpy.outputs.ledger_tables import POOL_COLUMNS


def dataset(program: Program, central: Outcome, drawn: Outcome | None) -> xr.Dataset:
    """Without uncertainty there is one iteration, the central one."""
    outcome = drawn or central
    labels = labels_of(program)
    groups = {key for ledger in central.ledgers.values() for key in ledger.present}
    axes: dict[str, Sequence[Any]] = {"scenario": [scenario.name for scenario in program.scenarios]}
    if program.time:
        axes["year"] = program.time.years
        for at, name in enumerate(list(labels)[1:]):
            axes[name] = sorted(
                {key[at] for key in groups}, key=partial(sort_key, labels=labels[name])
            )
    positions = {name: {code: at for at, code in enumerate(codes)} for name, codes in axes.items()}
    variables = {}
    for suffix, source in ("", outcome), ("_central", central):
        found = (_ledger(program, source, positions) if program.time else {}) | _results(
            program, source, positions
        )
        for name, variable in found.items():
            variables[name + suffix] = variable.squeeze("iteration") if suffix else variable
    coords: dict[str, Any] = {
        name: as_column(codes, labels[name]) if name in labels else codes
        for name, codes in axes.items()
    }
    coords["iteration"] = np.arange(1, outcome.plan.count + 1)
    if program.time:
        coords |= {name: list(program.pools) for names in POOL_COLUMNS.values() for name in names}
    whole = xr.Dataset(variables, coords, {"title": program.name})
    return whole if program.scenarios[0].name else whole.squeeze("scenario", drop=True)


def _ledger(
    program: Program, outcome: Outcome, positions: Mapping[str, Mapping[Any, int]]
) -> dict[str, xr.Variable]:
    variables = {}
    for kind, pool_columns in POOL_COLUMNS.items():
        shape = [*map(len, positions.values()), *[len(program.pools)] * len(pool_columns)]
        values: Any = np.zeros((*shape, outcome.plan.count))
        for scenario, ledger in outcome.ledgers.items():
            for key, items in ledger.accounts.items():
                at = [
                    axis[code] for axis, code in zip(list(positions.values())[2:], key, strict=True)
                ]
                for item in (item for item in items if item[0] == kind):
                    pools = map(program.pools.index, item[1:])
                    values[positions["scenario"][scenario]][:, *at, *pools] = items[item]
        variables[kind] = xr.Variable(
            [*positions, *pool_columns, "iteration"], values, {"units": "t"}
        )
    return variables


def _results(
    program: Program, outcome: Outcome, positions: Mapping[str, Mapping[Any, int]]
) -> dict[str, xr.Variable]:
    """Each as `result_NAME`. One that is tied to a scenario, or spans them, has no such axis."""
    variables = {}
    for name, scenarios in outcome.results.items():
        by = next(iter(scenarios.values())).by
        values = np.full(
            (len(scenarios), *(len(positions[key]) for key in by), outcome.plan.count), np.nan
        )
        for turn, keyed in enumerate(scenarios.values()):
            for key, row in zip(keyed.keys, keyed.values, strict=True):
                values[
                    turn, *(positions[column][code] for column, code in zip(by, key, strict=True))
                ] = row
        unit = program.results[name].unit
        variable = xr.Variable(
            ["scenario", *by, "iteration"], values, {"units": unit} if unit else {}
        )
        variables[f"result_{name}"] = (
            variable if len(scenarios) > 1 else variable.squeeze("scenario")
        )
    return variables
