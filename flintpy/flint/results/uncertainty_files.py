"""Yearly fluxes and stocks in the layout of FLINT's `UncertaintyFileWriter`."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.program import Program
from flintpy.compiler.selectors import Item
from flintpy.engine.recorders.ledger import Group, Ledger
from flintpy.expressions.codes import label, sort_key
from flintpy.flint.soil import INITIAL_SOURCE

_Z = {80.0: 1.282, 85.0: 1.440, 90.0: 1.645, 95.0: 1.960, 99.0: 2.576}
_POOL_COLUMNS = {"flux": ["src pool", "sink_pool"], "stock": ["pool"]}


class Row(NamedTuple):
    year: int
    domain: str
    pools: tuple[str, ...]
    values: Array
    """One for each iteration."""


Accounts = Mapping[str, Mapping[Item, Array]]
"""By domain, each item as (year, iteration)."""


def by_domain(program: Program, ledger: Ledger, run_id: int | None = None) -> Accounts:
    """Summed over categories and processes, and with a `run_id` over all the land."""
    labels = program.domain.node.labels
    groups: list[Group] = sorted(ledger.present, key=lambda key: (sort_key(key[0], labels), key))
    sums: dict[str, dict[Item, Array]] = {}
    for key in groups:
        own = sums.setdefault(label(key[0], labels) if run_id is None else str(run_id), {})
        for item, amounts in ledger.accounts.get(key, {}).items():
            own[item[:3]] = own.get(item[:3], 0.0) + amounts
    return sums


def flux_rows(program: Program, ledger: Ledger, accounts: Accounts) -> Iterator[Row]:
    """By year, domain and the order of the pools. A flux of zero has no row."""
    pairs = {item[1:] for own in accounts.values() for item in own if item[0] == "flux"}
    ordered = sorted(pairs, key=lambda pair: [*map(program.pools.index, pair)])
    for at, year in enumerate(ledger.years):
        for domain, own in accounts.items():
            for pair in ordered:
                if (amounts := own.get(("flux", *pair))) is not None and amounts[at].any():
                    yield Row(year, domain, pair, amounts[at])


def filling_rows(
    program: Program, accounts: Accounts, tonnes_before: Mapping[str, float]
) -> Iterator[Row]:
    """The initial stocks that FLINT books as fluxes in the month before the start."""
    assert program.time
    year = (program.time.start - dt.timedelta(1)).year
    for domain, own in accounts.items():
        for pool in sorted(tonnes_before, key=program.pools.index):
            opening, before = own.get(("opening", pool), np.zeros((1, 1)))[0], tonnes_before[pool]
            if not np.allclose(opening, before, rtol=1e-12, atol=0):
                yield Row(year, domain, (INITIAL_SOURCE, pool), opening - before)


def stock_rows(
    program: Program, ledger: Ledger, accounts: Accounts, opening: bool = False
) -> Iterator[Row]:
    """By pool, then year. With `opening`, the initial stock stands for the year before."""
    empty = np.zeros((len(ledger.years), len(ledger.rows)))
    for domain, own in accounts.items():
        for pool in program.pools:
            if opening:
                first = own.get(("opening", pool), empty)[0]
                yield Row(ledger.years.start - 1, domain, (pool,), first)
            for year, values in zip(ledger.years, own.get(("stock", pool), empty), strict=True):
                yield Row(year, domain, (pool,), values)


def lines(
    kind: str, rows: Iterable[Row], iterations: int, level: float, raw: bool = True
) -> Iterator[list[str]]:
    """The header and each row, as cells. S.D. divides by n, and z is rounded as in FLINT."""
    limits = [f"{level:g}% limit {end}" for end in ("low", "high")]
    counted = kind == "stock"
    yield [
        *("year", "localdomain_id", *_POOL_COLUMNS[kind], "mean", "S.D.", "margin of error"),
        *limits,
        *["count"] * counted,
        *([*map(str, range(iterations)), ""] if raw else []),
    ]
    z = _z(level)
    for year, domain, pools, values in rows:
        values = np.broadcast_to(values, (iterations,))
        # About the first value, so that equal values have exactly that mean and no spread.
        offsets = values - values[0]
        mean, sd = values[0] + offsets.mean(), offsets.std()
        margin = z * sd / np.sqrt(iterations)
        figures = [mean, sd, margin, mean - margin, mean + margin, *[iterations] * counted]
        numbers = [*figures, *(values.tolist() if raw else [])]
        yield [str(year), domain, *pools, *(repr(float(x) + 0).removesuffix(".0") for x in numbers)]


def _z(level: float) -> float:
    from scipy.special import ndtri

    return _Z.get(level) or float(ndtri(0.5 + level / 200))
