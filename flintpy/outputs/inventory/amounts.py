"""One year of the ledger in the IPCC's terms.

A *vector* is a figure's central value, then its value in each iteration, then any errors of a
sample of the land. So one sum serves them all. A figure that nothing books has no vector, and that
is how the tables tell what was not estimated from a 0.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.inventory import NOWHERE, Land
from flintpy.compiler.results import GAS_PER_TONNE, GWP
from flintpy.compiler.selectors import AREA, Item
from flintpy.engine.recorders.ledger import Group, Ledger
from flintpy.model.inventory import LAND_POOLS, WOOD_POOLS
from flintpy.outputs.inventory.layout import OTHER, WOOD, category_of

K = TypeVar("K")
CO2_PER_C = GAS_PER_TONNE["CO2"]
GASES = {"CO2": "net_co2", "CH4": "ch4", "N2O": "n2o"}
"""The quantity of each."""


class Sums(dict[K, Array]):
    """Vectors by name."""

    def add(self, name: K, vector: Array) -> None:
        self[name] = self[name] + vector if name in self else vector

    @classmethod
    def of(cls, parts: Iterable[Mapping[K, Array]]) -> Sums[K]:
        total: Sums[K] = cls()
        for part in parts:
            for name, vector in part.items():
                total.add(name, vector)
        return total


class Parcel(NamedTuple):
    land: Land
    subdivision: float


@dataclass
class Year:
    parcels: dict[Parcel, Sums[str]] = field(default_factory=lambda: defaultdict(Sums))
    """Hectares, tonnes of carbon by pool, and tonnes of each gas."""
    wood: dict[str, Sums[str]] = field(default_factory=lambda: defaultdict(Sums))
    """By product: `gains`, `losses` and the closing `stock`, in t C."""
    gases: Sums[tuple[str, str, str]] = field(default_factory=Sums)
    """Tonnes of gas by row of table 4, process and gas."""


class Amounts:
    """One scenario's ledgers, over all domains."""

    def __init__(
        self, central: Ledger, drawn: Ledger | None, kinds: Mapping[str, str], gwp: str | None
    ) -> None:
        both = [each.regrouped(slice(-2, None)) for each in filter(None, [central, drawn])]
        self.ledgers = [*both, *filter(None, [both[-1].errors])]
        self.iterations = len(drawn.rows) if drawn else 0
        self.kinds, self.potentials = kinds, {"CO2": 1.0, **GWP.get(gwp or "", {})}
        self.zero = np.zeros(sum(len(ledger.rows) for ledger in self.ledgers))
        self.accounts = sorted(
            {(key, item) for each in both for key, own in each.accounts.items() for item in own}
        )

    def derived(self, function: Callable[..., Array], *vectors: Array) -> Array:
        """For a function that is no sum. An error is what it does to its iteration's value."""
        values, probed = 1 + self.iterations, len(self.zero) - 1 - self.iterations
        with np.errstate(all="ignore"):
            own = function(*(vector[:values] for vector in vectors))
            moved = function(*(vector[1 : 1 + probed] + vector[values:] for vector in vectors))
            result = np.concatenate([own, moved - own[1 : 1 + probed]])
        return np.where(np.isfinite(result), result, np.nan)

    def year(self, year: int) -> Year:
        found = Year()
        for key, item, vector in self._booked(year):
            parcel = Parcel(Land.of(key[0]), key[1])
            if item == AREA:
                found.parcels[parcel].add("area_ha", vector)
                soil = "organic_area_ha" if parcel.land.organic else "mineral_area_ha"
                found.parcels[parcel].add(soil, vector)
            elif item[0] == "stock":
                found.wood[self.kinds[item[1]]].add("stock", vector)
            else:
                src, sink, process = self.kinds[item[1]], self.kinds[item[2]], item[3]
                if vector[0] < 0:  # a negative loss is a gain
                    src, sink, vector = sink, src, -vector
                if src != sink:
                    self._book(found, parcel, src, sink, process, vector)
        return found

    def _booked(self, year: int) -> Iterator[tuple[Group, Item, Array]]:
        at = year - self.ledgers[0].years.start
        for key, item in self.accounts:
            if item[0] in ("flux", "area") or (
                item[0] == "stock" and self.kinds[item[1]] in WOOD_POOLS
            ):
                parts = (ledger.accounts.get(key, {}).get(item) for ledger in self.ledgers)
                vector = np.concatenate(
                    [
                        np.zeros(len(ledger.rows)) if part is None else part[at]
                        for ledger, part in zip(self.ledgers, parts, strict=True)
                    ]
                )
                if vector.any():
                    yield key, item, vector

    def _book(
        self, year: Year, parcel: Parcel, src: str, sink: str, process: str, tonnes: Array
    ) -> None:
        """Carbon that leaves as methane is reported as that gas, and not as a change of stock."""

        def emit(owner: str, gas: str, mass: Array) -> None:
            on_land = owner not in (*WOOD_POOLS, "other") and parcel.land.use != NOWHERE
            row = WOOD if owner in WOOD_POOLS else OTHER
            year.gases.add((category_of(parcel.land) if on_land else row, process, gas), mass)
            if on_land:
                year.parcels[parcel].add(GASES[gas], mass)
                year.parcels[parcel].add("total_co2e", mass * self.potentials[gas])

        for kind, other, change in (src, sink, -tonnes), (sink, src, tonnes):
            side = "gains" if change is tonnes else "losses"
            if kind in GASES:
                emit(other, kind, change * GAS_PER_TONNE[kind])
            elif kind == "atmosphere" and other in GASES:
                emit("other", "CO2", change * CO2_PER_C)
            elif kind not in ("atmosphere", "nitrogen") and other not in GASES:
                emit(kind, "CO2", -change * CO2_PER_C)
                if kind in WOOD_POOLS:
                    year.wood[kind].add(side, change)
                elif kind in LAND_POOLS:
                    year.parcels[parcel].add(f"{kind}_{side}", change)
                    year.parcels[parcel].add(f"{kind}_net", change)
