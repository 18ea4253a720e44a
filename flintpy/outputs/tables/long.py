"""Tables in blocks, so that those with every iteration need never be held whole."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flintpy.arrays import Array, cut
from flintpy.errors import warn
from flintpy.methods.listed_draws import listed_draws
from flintpy.methods.run import Run
from flintpy.outputs.tables.ledgers import account_keys, accounts
from flintpy.outputs.tables.results import result_keys, result_rows

_ROWS_AT_ONCE = 200_000


class LongTable(NamedTuple):
    rows: int
    blocks: Callable[[], Iterator[pd.DataFrame]]
    """At least one, even if it is empty."""
    columns: pd.DataFrame
    """With the table's columns and every distinct key, but not every row."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> LongTable:
        return cls(len(table), lambda: iter([table]), table)

    def records(self) -> Iterator[tuple[Any, ...]]:
        """Each row's plain values, with None for an empty cell."""
        for block in self.blocks():
            columns = [c.astype(object).where(c.notna(), None).tolist() for _, c in block.items()]
            yield from zip(*columns, strict=True)


def raw_tables(run: Run) -> dict[str, LongTable]:
    tables = {}
    if run.program.time:
        tables["flux_raw"] = _fluxes(run)
    if run.program.results:
        tables["results_raw"] = _results(run)
    if run.drawn:
        tables["draws_raw"] = _draws(run)
    return tables


def _fluxes(run: Run) -> LongTable:
    drawn = run.drawn.ledgers if run.drawn else None
    listed, rows = [], []
    for account in accounts(run.program, run.central.ledgers, drawn, "flux", total=False):
        listed.append(account._replace(values=None))
        ledger = run.outcome.ledgers[account.scenario]
        amounts = ledger.accounts.get(account.group, {}).get(account.item)
        if amounts is None:
            amounts = np.broadcast_to(0.0, (len(ledger.years), len(ledger.rows)))
        rows += [amounts[year] for year in account.years - ledger.years.start]
    keys, order = account_keys(run.program, listed, "flux", total=False)
    return by_iteration(keys, lambda row: rows[order[row]], run.outcome.plan.count)


def _results(run: Run) -> LongTable:
    rows = list(result_rows(run.central.results, run.outcome.results))
    keys, order = result_keys(run.program, rows)
    count = run.outcome.plan.count
    return by_iteration(keys, lambda row: np.asarray(rows[order[row]].values), count)


def _draws(run: Run) -> LongTable:
    draws, left_out = listed_draws(run.program, run.survey)
    for source, reason in left_out.items():
        warn(f"draws_raw leaves out the source `{source}`, since {reason}")
    keys = pd.DataFrame(
        [(draw.source, draw.key) for draw in draws], columns=["source", "key"], dtype="str"
    )
    plan = run.outcome.plan
    return by_iteration(keys, lambda row: draws[row].values(run.program, plan), plan.count)


def by_iteration(keys: pd.DataFrame, values_of: Callable[[int], Array], count: int) -> LongTable:
    def blocks() -> Iterator[pd.DataFrame]:
        if not len(keys):
            yield columns
        for rows in cut(range(len(keys)), _ROWS_AT_ONCE // count):
            values = np.concatenate([values_of(row) for row in rows])
            for span in cut(range(len(values)), _ROWS_AT_ONCE):
                row, iteration = np.divmod(np.arange(span.start, span.stop), count)
                block = keys.take(rows.start + row).reset_index(drop=True)
                yield block.assign(iteration=iteration + 1, value=values[span.start : span.stop])

    columns = keys.assign(iteration=np.ones(len(keys), np.int64), value=np.zeros(len(keys)))
    return LongTable(len(keys) * count, blocks, columns)
