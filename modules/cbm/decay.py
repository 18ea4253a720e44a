"""A year of dead organic matter: snag fall, decay and mixing (Kurz et al. 2009)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError
from flintpy.module import TableView

from .pools import (
    AG_FAST,
    AG_SLOW,
    BG_FAST,
    BG_SLOW,
    BG_VERY_FAST,
    CO2,
    DEAD,
    MEDIUM,
    SLOW,
    SNAGS,
    Carbon,
    Flow,
    moved,
)
from .tables import column, rows_by


class Decay(NamedTuple):
    rate: Carbon
    """The share of each pool that decays in a year."""
    to_air: Carbon
    """The share of that which leaves as CO2. The rest is humified."""
    mixing: Array
    """The share of the slow pool above ground that moves below in a year."""


def decay_at(table: TableView, temperature: Array, mixing: Array) -> Decay:
    """k = min(base rate * q10 ** ((T - reference) / 10), the most)."""
    rows = rows_by(table, [name.casefold() for name in table.labels("pool")], what="pool")
    base, q10 = column(table, "base_decay_rate", 0), column(table, "q10", 0)
    reference, most = column(table, "reference_temp"), column(table, "max_rate", 0, 1)
    to_air = column(table, "prop_to_atmosphere", 0, 1)
    rates, shares = {}, {}
    for pool in DEAD:
        if (pool.casefold(),) not in rows:
            raise InputError(f"{table.name} has no row for `{pool}`; add one")
        row = [rows[pool.casefold(),]]
        warmed = base[:, row] * q10[:, row] ** ((temperature - reference[:, row]) / 10)
        rates[pool], shares[pool] = np.minimum(warmed, most[:, row]), to_air[:, row]
    return Decay(rates, shares, mixing)


def decompose(
    stocks: Carbon, litter: Iterable[Flow], fall: Carbon, decay: Decay
) -> tuple[list[Flow], dict[str, Array]]:
    """The year's flows, and the dead pools after them. Each stage reads what the last one left."""
    fallen = [
        Flow(snag, MEDIUM if "Stem" in snag else AG_FAST, stocks[snag] * fall[snag], "turnover")
        for snag in SNAGS
    ]
    dead = moved({pool: stocks[pool] for pool in DEAD}, [*fallen, *litter])

    decayed = []
    for pool in (pool for pool in DEAD if pool not in SLOW):
        loss = dead[pool] * decay.rate[pool]
        emitted = loss * decay.to_air[pool]
        slow = BG_SLOW if pool in (BG_VERY_FAST, BG_FAST) else AG_SLOW
        decayed += [Flow(pool, CO2, emitted, "decay"), Flow(pool, slow, loss - emitted, "decay")]
    dead = moved(dead, decayed)

    respired = [Flow(pool, CO2, dead[pool] * decay.rate[pool], "decay") for pool in SLOW]
    dead = moved(dead, respired)

    mixed = [Flow(AG_SLOW, BG_SLOW, dead[AG_SLOW] * decay.mixing, "decay")]
    return [*fallen, *decayed, *respired, *mixed], moved(dead, mixed)
