"""CBM's tables, joined for the spatial units in hand."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError
from flintpy.module import TableView

from .curves import Curves, Dialect, Yields
from .growth import Roots, Turnover
from .matrices import Matrices
from .pools import SIDES, Carbon
from .tables import Classes, alike, column, like, pick, plain, rows_by

_RATES = {
    "Merch": "stem_turnover",
    "Foliage": "foliage",
    "Other": "branch",
    "CoarseRoots": "coarse_root",
    "FineRoots": "fine_root",
    "StemSnag": "stem_snag",
    "BranchSnag": "branch_snag",
}
_SPLITS = {
    "Other": "branch_snag_split",
    "CoarseRoots": "coarse_ag_split",
    "FineRoots": "fine_ag_split",
}
_ROOTS = Roots._fields[:-1]
_SHORT = dict(zip(SIDES, ("sw", "hw"), strict=True))


class Parameters:
    """Spatial units and curves are each numbered from 0, and so are the pairs that are met."""

    def __init__(self, tables: Mapping[str, TableView], in_hand: Array, dialect: Dialect) -> None:
        """`in_hand` holds the codes of the land's spatial units."""
        self.table, self._turnover = tables["spatial_units"], tables["turnover"]
        self.units = Classes.naming_rows(self.table, "spatial_unit")
        self.used = np.unique(self.units.number(np.asarray(in_hand)))
        self._yields = Yields(
            tables["yields"], tables["species"], tables["volume_to_biomass"], self.table, dialect
        )
        self.names = self._yields.curves
        self.matrices = Matrices(
            tables["matrices"],
            tables["matrix_index"],
            self.units,
            self.used,
            rest_stays=dialect.gcbm,
        )
        self._given = tables["matrices"].central("proportion")
        self._pairs: dict[int, int] = {}
        self.curves = Curves()
        self._turnover_rows: list[int] = []

    def pair(self, unit: Array, curve: Array) -> Array:
        """From a spatial unit's number and a curve's code. A code that is lacking grows nothing."""
        count = len(self.names)
        number = np.where(self.names.lacks(curve), count, self.names.number(curve))
        keys = np.asarray(unit * (count + 1) + number, np.intp)
        distinct, which = np.unique(keys, return_inverse=True)
        if new := [key for key in distinct.tolist() if key not in self._pairs]:
            self._add([(key % (count + 1), self.units.rows[key // (count + 1)]) for key in new])
            self._pairs |= {key: len(self._pairs) + at for at, key in enumerate(new)}
        numbers = np.array([self._pairs[key] for key in distinct.tolist()], float)
        return numbers[which].reshape(keys.shape)

    def of_unit(
        self, name: str, unit: Array, least: float = -np.inf, most: float = np.inf
    ) -> Array:
        values = plain(self.table, name, least, most)[:, self.units.rows]
        same = alike(values[:, self.used])
        return pick(like(same if same.shape[1] == 1 else values, self._given), unit)

    def traced(self, stocks: Carbon) -> Carbon:
        return {pool: like(stock, self._given) for pool, stock in stocks.items()}

    def roots(self, unit: Array) -> Roots:
        return Roots(
            *(self.of_unit(n, unit, -np.inf if n == "frp_c" else 0) for n in Roots._fields)
        )

    def by_curve(self, roots: Roots, pair: Array) -> Roots:
        """Columns of `turnover` take the place of the spatial unit's."""
        return roots._replace(**{n: pick(self._rates[n], pair) for n in _ROOTS if n in self._rates})

    def turnover(self, pair: Array) -> Turnover:
        picked = {name: pick(own, pair) for name, own in self._rates.items() if name not in _ROOTS}
        rate, split = (
            {side + part: picked[self._sided(side, name)] for side in SIDES for part, name in names}
            for names in (_RATES.items(), _SPLITS.items())
        )
        return Turnover(rate, split)

    def _sided(self, side: str, name: str) -> str:
        sided = f"{_SHORT[side]}_{name}"
        return sided if sided in self._columns else name

    @cached_property
    def _columns(self) -> dict[str, Array]:
        """Of `turnover`. Each rate may be given for both sides, or for each."""
        table, found = self._turnover, {}
        for name in *_RATES.values(), *_SPLITS.values():
            for short in _SHORT.values():
                own = f"{short}_{name}" if table.has(f"{short}_{name}") else name
                found[own] = column(
                    table, own, 0, 1 if "snag" in name or "split" in name else np.inf
                )
        return found | {name: column(table, name) for name in _ROOTS if table.has(name)}

    def _add(self, pairs: Sequence[tuple[int, int]]) -> None:
        """Each is a curve's number and a spatial unit's row."""
        real = [pair for pair in pairs if pair[0] < len(self.names)]
        carbon = dict(zip(real, self._yields.carbon(real), strict=True))
        sides = [carbon.get(pair, [None, None]) for pair in pairs]
        self.curves = self.curves.extended(sides, self._given, gcbm=self._yields.dialect.gcbm)
        self._turnover_rows += self._find_turnover(pairs)
        rows = self._turnover_rows
        self._rates = {
            name: like(alike(np.asarray(own)[:, rows]), self._given)
            for name, own in self._columns.items()
        }

    def _find_turnover(self, pairs: Sequence[tuple[int, int]]) -> Iterator[int]:
        """Rows go by ecozone or spatial unit, and perhaps by curve."""
        table = self._turnover
        names = [name for name in ("eco_boundary", "spatial_unit", "curve") if table.has(name)]
        own = [table.codes(name).tolist() for name in names]
        what = " and ".join(f"`{name}`" for name in names) or "place"
        known = rows_by(table, [0] * len(table), *own, what=what)
        places = [self.table.codes(name) for name in names if name != "curve"]
        for curve, unit in pairs:
            if "curve" in names and curve == len(self.names):
                yield 0  # nothing grows, so nothing is shed
                continue
            key = [0, *(codes[unit] for codes in places)]
            key += [self.names.codes[curve]] if "curve" in names else []
            if tuple(key) not in known:
                raise InputError(
                    f"{table.name} has no row for the spatial unit at {self.table.place(unit)}"
                    f"{' with one of its curves' * ('curve' in names)}; add one"
                )
            yield known[tuple(key)]
