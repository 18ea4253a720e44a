"""The carbon balance, worked out afresh from the ledger."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flintpy.engine.recorders.ledger import Ledger

TOLERANCE = 1e-9
"""Of the largest amount in the balance. Rounding in float64 stays far below it."""


class PoolBalance(NamedTuple):
    pool: str
    opening: float
    inflows: float
    outflows: float
    closing: float
    gap: float
    """The closing stock, less opening + inflows - outflows."""


class Balance(NamedTuple):
    """All pools, in the iteration with the largest gap."""

    iteration: int
    """From 1."""
    pools: list[PoolBalance]
    share: float
    """That gap, over the largest amount of its iteration."""

    @property
    def holds(self) -> bool:
        return self.share <= TOLERANCE


def worst_balance(ledger: Ledger, pools: Sequence[str]) -> Balance:
    terms = np.zeros((4, len(pools), len(ledger.rows)))
    opening, inflows, outflows, closing = terms
    for (kind, *names), amounts in ledger.whole_run().items():
        if kind == "flux":
            outflows[pools.index(names[0])] += amounts
            inflows[pools.index(names[1])] += amounts
        elif kind in ("opening", "stock"):
            (opening if kind == "opening" else closing)[pools.index(names[0])] += amounts
    gaps = closing - (opening + inflows - outflows)
    largest = np.abs(terms).max(axis=(0, 1), initial=np.finfo(float).tiny)
    shares = np.abs(gaps).max(axis=0, initial=0) / largest
    worst = int(shares.argmax())
    rows = np.vstack([terms[..., worst], gaps[:, worst]]).T.tolist()
    return Balance(
        worst + 1,
        [PoolBalance(pool, *row) for pool, row in zip(pools, rows, strict=True)],
        float(shares[worst]),
    )
