"""The tables that providers add to a run's outputs, such as each plot's biomass."""

import numpy as np
import pandas as pd

from flintpy.methods.run import Run
from flintpy.provider import Listing
from flintpy.uncertainty.stated import Provided

_MEANINGS = {
    "scenario": ("The scenario that sets the variable; empty for the model's own.", None),
    "variable": ("The model's variable.", None),
    "iterations": ("The run's first iterations, from which the statistics come.", None),
}


def listing_tables(run: Run) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[tuple[Listing, pd.DataFrame]]] = {}
    by_scenario = any(own.scenario for own in run.program.provided)
    for own in run.program.provided:
        for name, listing in own.table.listings.items():
            owner = {"scenario": own.scenario} if by_scenario else {}
            columns = {**owner, "variable": own.variable, **listing.columns}
            table = pd.DataFrame(columns | _statistics(run, own, name))
            parts.setdefault(name, []).append((listing, table))
    return {name: _joined(own) for name, own in parts.items()}


def _statistics(run: Run, own: Provided, name: str) -> dict[str, np.ndarray]:
    central, values = own.table.listings[name].central, None
    if central is None:
        return {}
    if run.drawn and own.drawer and run.drawn.plan.active & {*own.drawer.sources.values()}:
        plan = run.drawn.plan
        values = own.drawer.listed(name, plan.noise(run.program, range(plan.count)), plan.active).T
    count = np.full(len(central), 0 if values is None else values.shape[1])
    return {"iterations": count, **run.summarise(values, central)}


def _joined(parts: list[tuple[Listing, pd.DataFrame]]) -> pd.DataFrame:
    """A column that only some have keeps its place beside its neighbours."""
    order: list[str] = []
    for _, part in parts:
        for before, column in zip([None, *part], part, strict=False):
            if column not in order:
                order.insert(order.index(before) + 1 if before else 0, str(column))
    table = pd.concat([part for _, part in parts], ignore_index=True)[order]
    table.attrs["unit"] = parts[0][0].unit
    table.attrs["meanings"] = _MEANINGS | {
        column: meaning for listing, _ in parts for column, meaning in listing.meanings.items()
    }
    return table
