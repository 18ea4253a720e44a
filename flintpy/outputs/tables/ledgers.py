"""The tables of fluxes, stocks and the categories' areas."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from flintpy.arrays import Array, Index, cut
from flintpy.compiler.program import Program
from flintpy.compiler.selectors import Item
from flintpy.engine.recorders.ledger import Group, Ledger
from flintpy.estimators.statistics import root_mean_square
from flintpy.orchestrator.results import group_columns, labels_of
from flintpy.outputs.tables.keys import key_column, sorted_keys, text_column

Kind = Literal["flux", "stock", "area"]
Ledgers = Mapping[str, Ledger]
Summarise = Callable[[Array | None, Array], dict[str, Array]]
"""From values as (row, iteration) and central values to a table's columns."""

POOL_COLUMNS = {"flux": ("src_pool", "sink_pool"), "stock": ("pool",), "area": ()}
SAMPLE_ERROR = "land_sample_error"
_VALUES_AT_ONCE = 1 << 20


class Account(NamedTuple):
    """Some rows of one group and one item."""

    scenario: str
    group: Group
    item: Item
    years: Index
    central: Array
    values: Array | None
    """As (year, iteration)."""
    error: Array | None = None
    """For each year, what a sample of the land adds to an iteration's value."""


def ledger_table(
    program: Program,
    central: Ledgers,
    drawn: Ledgers | None,
    kind: Kind,
    total: bool,
    summarise: Summarise,
) -> pd.DataFrame:
    """With `total`, summed over the domains within each iteration."""
    listed: list[Account] = []
    blocks = [summarise(None, np.empty(0))]
    waiting: list[Account] = []

    def flush() -> None:
        values = [account.values for account in waiting if account.values is not None]
        stacked = None if not values else values[0] if len(values) == 1 else np.concatenate(values)
        blocks.append(summarise(stacked, np.concatenate([account.central for account in waiting])))
        listed.extend(account._replace(values=None) for account in waiting)
        waiting.clear()

    held = 0
    for account in accounts(program, central, drawn, kind, total):
        if len(account.years):
            waiting.append(account)
            held += 0 if account.values is None else account.values.size
        if held >= _VALUES_AT_ONCE // 2:
            flush()
            held = 0
    if waiting:
        flush()
    keys, order = account_keys(program, listed, kind, total)
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    if drawn and any(ledger.errors for ledger in drawn.values()):
        errors = (account.error for account in listed if account.error is not None)
        columns[SAMPLE_ERROR] = np.concatenate([np.empty(0), *errors])
    return keys.assign(**{name: column[order] for name, column in columns.items()})


def accounts(
    program: Program, central: Ledgers, drawn: Ledgers | None, kind: Kind, total: bool
) -> Iterator[Account]:
    for scenario, ledger in central.items():
        both = [ledger, *([drawn[scenario]] if drawn else [])]
        # A few years at a time, so that a million iterations need no large new array.
        spans = cut(range(len(ledger.years)), _VALUES_AT_ONCE // len(both[-1].rows))
        members: dict[Group, list[Group]] = {}
        for key in sorted({key for each in both for key in each.present}):
            members.setdefault(key[1:] if total else key, []).append(key)
        for shown, keys in members.items():
            items: set[Item] = {("stock", pool) for pool in program.pools if kind == "stock"}
            items |= {
                i
                for each in both
                for key in keys
                for i in each.accounts.get(key, ())
                if i[0] == kind
            }
            years_of = (each.present.get(key) for each in both for key in keys)
            present = np.any([own for own in years_of if own is not None], axis=0)
            for item, span in product(sorted(items), spans):
                sums = [each.summed(keys, item, span) for each in both]
                if kind != "flux":
                    kept = present[span.start : span.stop]
                else:
                    kept = np.any([amounts.any(axis=1) for amounts in sums], axis=0)
                rows = np.flatnonzero(kept)
                values = None if drawn is None else sums[1] if kept.all() else sums[1][rows]
                years = rows + ledger.years[span.start]
                errors = both[-1].errors
                error = root_mean_square(errors.summed(keys, item, span)[rows]) if errors else None
                yield Account(scenario, shown, item, years, sums[0][rows, 0], values, error)


def account_keys(
    program: Program, listed: list[Account], kind: Kind, total: bool
) -> tuple[pd.DataFrame, Index]:
    of_row = np.repeat(np.arange(len(listed)), [len(account.years) for account in listed])
    labels = labels_of(program)
    columns = {}
    if program.scenarios[0].name:
        names = [scenario.name for scenario in program.scenarios]
        position = np.array([names.index(account.scenario) for account in listed], np.intp)
        columns["scenario"] = text_column(names, position[of_row])
    years = np.concatenate([np.empty(0, np.intp), *(account.years for account in listed)])
    columns["year"] = pd.Series(years), years
    for at, name in enumerate(group_columns(program)[total:]):
        codes = np.array([account.group[at] for account in listed])
        columns[name] = key_column(codes[of_row], labels[name])
    for at, name in enumerate(POOL_COLUMNS[kind], 1):
        position = np.array([program.pools.index(account.item[at]) for account in listed], np.intp)
        columns[name] = text_column(program.pools, position[of_row])
    if kind == "flux" and program.by_process:
        names = sorted({account.item[-1] for account in listed})
        position = np.array([names.index(account.item[-1]) for account in listed], np.intp)
        columns["process"] = text_column(names, position[of_row])
    return sorted_keys(columns)
