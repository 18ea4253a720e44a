"""The table of results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from flintpy.arrays import Array, Index
from flintpy.compiler.program import Program
from flintpy.orchestrator.results import Results, labels_of
from flintpy.outputs.tables.keys import key_column, sorted_keys, text_column
from flintpy.outputs.tables.ledgers import SAMPLE_ERROR, Summarise


class ResultRow(NamedTuple):
    scenario: str
    result: str
    key: Mapping[str, float]
    central: float
    values: Array | None
    """In each iteration."""


def result_rows(central: Results, drawn: Results | None) -> Iterator[ResultRow]:
    for name, scenarios in central.items():
        for scenario, keyed in scenarios.items():
            for row, key in enumerate(keyed.keys):
                values = drawn[name][scenario].values[row] if drawn else None
                named = dict(zip(keyed.by, key, strict=True))
                yield ResultRow(scenario, name, named, float(keyed.values[row, 0]), values)


def result_keys(program: Program, rows: Sequence[ResultRow]) -> tuple[pd.DataFrame, Index]:
    """The rows' key columns, sorted, and the order in which the rows were taken."""
    columns = {}
    for name in ("scenario", "result")[0 if program.scenarios[0].name else 1 :]:
        texts, position = np.unique(
            np.array([getattr(row, name) for row in rows], object), return_inverse=True
        )
        columns[name] = text_column(texts.tolist(), position)
    for name, labels in labels_of(program).items():
        if any(name in row.key for row in rows):
            columns[name] = key_column(
                np.array([row.key.get(name, np.nan) for row in rows]), labels
            )
    return sorted_keys(columns)


def results_table(
    program: Program, central: Results, drawn: Results | None, summarise: Summarise
) -> pd.DataFrame:
    rows = list(result_rows(central, drawn))
    keys, order = result_keys(program, rows)
    blocks = [summarise(None, np.empty(0))] + [
        summarise(drawn[name][scenario].values if drawn else None, keyed.values[:, 0])
        for name, scenarios in central.items()
        for scenario, keyed in scenarios.items()
    ]
    columns = {name: np.concatenate([block[name] for block in blocks])[order] for name in blocks[0]}
    found = (keyed.error for scenarios in (drawn or {}).values() for keyed in scenarios.values())
    if errors := [error for error in found if error is not None]:
        columns[SAMPLE_ERROR] = np.concatenate(errors)[order]
    units = pd.Series([program.results[name].unit for name in keys["result"]], dtype="str")
    return keys.assign(**columns, unit=units)
