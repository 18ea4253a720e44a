"""Disturbance matrices: the share of each pool that an event sends to each other."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Array, Index, Mask, group, sums
from flintpy.errors import InputError, warn
from flintpy.module import TableView

from .pools import BIOMASS, CO2, ECOSYSTEM, INPUT, Carbon, Flow
from .tables import Classes, least_rows, like, pick, plain, refuse_repeats

_MOST_LOST = 0.002
"""A few of Canada's oldest matrices sum to only 0.9987, and some to 1.0001."""
_MOST_GAINED = 0.0002
_EXACT = 1e-12

Shares = Mapping[tuple[str, str], Array]


class Matrices:
    """Matrices and disturbance types are each numbered from 0."""

    def __init__(
        self, table: TableView, index: TableView, units: Classes, used: Index, *, rest_stays: bool
    ) -> None:
        """`used` numbers the spatial units that matter.

        With `rest_stays`, as in GCBM, what no row moves stays. In CBM-CFS3 only what a row sends
        from a pool to itself does, and anything else is lost.
        """
        names = index.codes("disturbance_type")
        self.types, every = Classes(names), Classes(table.codes("matrix_id"))
        in_unit = index.codes("spatial_unit")
        refuse_repeats(index, in_unit, names, what="spatial unit and type")
        of_row = every.numbers_of(index, "matrix_id", table.name)
        rows = np.flatnonzero(np.isin(in_unit, units.codes[used]))
        needed, numbers = np.unique(of_row[rows], return_inverse=True)
        # One more matrix moves nothing, and stands where the index has none.
        self.none = len(needed)
        self._numbers = np.full((1, len(units) * len(self.types)), float(self.none))
        at = units.number(in_unit[rows]) * len(self.types) + self.types.of_row[rows]
        self._numbers[0, at] = numbers
        self._read(_Rows(table, every, needed), rest_stays)

    def number(self, unit: Array, kind: Array) -> Array:
        """That of the matrix for a spatial unit's number and the code of a type."""
        found = pick(self._numbers, unit * len(self.types) + self.types.number(kind))
        return np.where(self.types.lacks(kind), self.none, found)

    def shares(self, number: Array, sink: str | None = None) -> Shares:
        pairs = (pair for pair in self._shares if sink in (None, pair[1]))
        return {pair: pick(self._shares[pair], number) for pair in pairs}

    def replaces_stand(self, number: Array) -> Mask:
        """Whether no biomass pool keeps any of itself."""
        return pick(self._replacing.astype(float), number) > 0

    def _read(self, rows: "_Rows", rest_stays: bool) -> None:
        whole = rows.checked_sums(rest_stays)
        drawn, moves = rows.rescaled(1 - whole if rest_stays else None), ~rows.stays
        shares: dict[tuple[str, str], Array] = {}
        for src, sink in np.unique([rows.src[moves], rows.sink[moves]], axis=1).T.tolist():
            own = (rows.src == src) & (rows.sink == sink)
            shares[src, sink] = np.zeros((len(drawn), self.none + 1))
            shares[src, sink][:, rows.matrix[own]] = drawn[:, own]
        for at in np.flatnonzero(abs(whole - 1) > _EXACT).tolist() if not rest_stays else ():
            row = rows.first_rows[at]
            lost = shares.setdefault((str(rows.src[row]), INPUT), np.zeros((1, self.none + 1)))
            lost[:, rows.matrix[row]] += 1 - whole[at]
        self._shares = {
            pair: like(least_rows(own), rows.given)
            for pair, own in sorted(shares.items())
            if own.any()
        }
        keeps = rows.stays & (rows.central > 0) & np.isin(rows.src, BIOMASS)
        self._replacing = ~np.isin(np.arange(self.none + 1), [*rows.matrix[keeps], self.none])[None]
        for matrix in range(self.none) if not rest_stays else ():
            for pool in sorted(set(ECOSYSTEM) - set(rows.src[rows.matrix == matrix].tolist()))[:1]:
                raise InputError(
                    f"{rows.place(int((rows.matrix == matrix).argmax()))}: this matrix has no row "
                    f"for `{pool}`; if all of it stays, add one from that pool to itself with 1"
                )


class _Rows:
    """Those of the matrices that are needed. A *group* is one pool's rows in one matrix."""

    def __init__(self, table: TableView, every: Classes, needed: Index) -> None:
        ends = table.codes("src"), table.codes("sink")
        refuse_repeats(table, every.of_row, *ends, what="matrix, `src` and `sink`")
        self.table, self.rows = table, np.flatnonzero(np.isin(every.of_row, needed))
        self.given = table.central("proportion")
        self.matrix = np.searchsorted(needed, every.of_row[self.rows])
        self.src, self.sink = self._pools("src"), self._pools("sink")
        self.stays = self.src == self.sink
        self.central = np.asarray(self.given)[self.rows]
        self.drawn = plain(table, "proportion", 0)[:, self.rows]
        self.of_row, self.first_rows = group([self.matrix, ends[0][self.rows]], len(self.rows))

    def place(self, row: int) -> str:
        return self.table.place(self.rows[row])

    def checked_sums(self, rest_stays: bool) -> Array:
        """Of each group. With `rest_stays`, only what moves counts."""
        whole = sums(self.of_row, np.where(self.stays & rest_stays, 0.0, self.central))
        wrong = (whole > 1 + _MOST_GAINED) | (whole < 1 - _MOST_LOST) & (not rest_stays)
        for at in np.flatnonzero(wrong)[:1].tolist():
            fix = "as a sum of 1" if whole[at] > 1 else "with a row to itself for what stays"
            raise InputError(f"{self._subject(at)} sum to {whole[at]:.3%}; make that 100%, {fix}")
        return whole

    def rescaled(self, unmoved: Array | None) -> Array:
        """The drawn shares, with the sums that they have as written.

        `unmoved` is what stays of each group that has no row to say so.
        """
        changed = np.unique(self.of_row[(self.drawn != self.central).any(axis=0)])
        drawn = self.drawn.copy()
        for at in changed.tolist():
            own = self.of_row == at
            rest = 0 if unmoved is None or self.stays[own].any() else max(unmoved[at], 0)
            total = drawn[:, own].sum(axis=1, keepdims=True) + rest
            if total.min() <= 0:
                raise InputError(f"{self._subject(at)} are all drawn as 0; set `lower` above 0")
            drawn[:, own] *= (self.central[own].sum() + rest) / total
        if len(changed):
            warn(
                f"{self.table.name}: a pool's drawn shares are scaled back to the sum that they "
                "have as written, which narrows their spread"
            )
        return drawn

    def _subject(self, at: int) -> str:
        row = self.first_rows[at]
        matrix = self.table.labels("matrix_id")[self.rows[row]]
        return f"{self.place(row)}: in the matrix {matrix}, the shares of `{self.src[row]}`"

    def _pools(self, end: str) -> NDArray[np.str_]:
        spelling = {pool.casefold(): pool for pool in (*ECOSYSTEM, CO2)}
        names = self.table.labels(end)
        return np.array(
            [spelling.get(names[r].casefold(), names[r]) for r in self.rows.tolist()], str
        )


def disturbed(stocks: Carbon, shares: Shares) -> Iterator[Flow]:
    """Every flow starts from the stocks just before the event."""
    for (src, sink), share in shares.items():
        if src in stocks:
            yield Flow(src, sink, stocks[src] * share, "lost" if sink == INPUT else "disturbance")
