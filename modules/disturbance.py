"""Fire, harvest and storms, as a matrix of moves between pools."""

from collections.abc import Iterator

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.errors import InputError, at_place, listing, warn
from flintpy.module import Input, Module, Pool, PoolView, TableInput, TableView, Transfer, event

CARBON_IN_CH4 = 12 / 16
NITROGEN_IN_N2O = 28 / 44
_ROUNDING = 1e-9


class Disturbance(Module):
    """Move intensity * share of each source pool to each sink, at one moment.

    All moves start from the stocks just before the event, and what no row moves stays. For a fire,
    the carbon that the matrix sends to `atmosphere` is the fuel burnt, and each gas is
    burnt / carbon_fraction * factor / 1000 (IPCC 2006, volume 4, equation 2.27). Methane's carbon
    is part of what burnt. The nitrogen of N2O comes from `nitrogen`.

        time: {start: 2001, end: 2001}
        variables: {fire: {table: [{src: trees, sink: atmosphere, share: 0.4}]}}
        pools: {atmosphere: 0, trees: 100}
        events: [{event: disturbance, matrix: fire, intensity: 0.5, date: 2001-08-15}]
        results: {burnt: {net: atmosphere}}  # 100 * 0.4 * 0.5 = 20
    """

    atmosphere = Pool("where a matrix sends burnt carbon", optional=True)
    ch4 = Pool("methane from fire, with `gas: CH4`", optional=True)
    n2o = Pool("nitrous oxide from fire, with `gas: N2O`", optional=True)
    nitrogen = Pool("where its nitrogen comes from, with `gas: N2O`", optional=True)

    @event(
        matrix=TableInput("the columns `src`, `sink` and `share`, and perhaps `type` and `rest`"),
        type=Input("picks the rows with this `type`", code=True, optional=True),
        intensity=Input("multiplies every share", default=1, at_least=0, at_most=1),
        ch4_factor=Input("CH4 from fuel burnt", unit="g/kg dry matter", default=0, at_least=0),
        n2o_factor=Input("N2O from fuel burnt", unit="g/kg dry matter", default=0, at_least=0),
        carbon_fraction=Input("carbon in the fuel", unit="t/t", default=0.47, above=0, at_most=1),
    )
    def disturbance(
        self,
        matrix: TableView,
        type: Array,
        intensity: Array,
        ch4_factor: Array,
        n2o_factor: Array,
        carbon_fraction: Array,
    ) -> Iterator[Transfer]:
        """Apply a matrix."""
        pairs = [self.pair(matrix, row, names) for row, names in enumerate(_names(matrix))]
        type_of_row, type_of_land = self.types(matrix, type)
        shares = _shares(matrix, type_of_row, [(src.name, sink.name) for src, sink in pairs])
        as_ch4 = ch4_factor / 1000 * CARBON_IN_CH4 / carbon_fraction
        as_n2o = n2o_factor / 1000 * NITROGEN_IN_N2O / carbon_fraction
        self.check_gases(as_ch4, as_n2o)

        burns = np.zeros(type_of_row.max() + 1, bool)
        if self.given("atmosphere"):
            burns[type_of_row[[sink.name == self.atmosphere.name for _, sink in pairs]]] = True
        for (src, sink), by_type in shares.items():
            share = np.take_along_axis(by_type, type_of_land, axis=1)
            source = self.pool(src)
            moved = source.stock * (intensity * share)
            if self.pool(sink).gas == "CH4":
                self.refuse(
                    (share > 0) & (as_ch4 > 0),
                    f"both {matrix.name} and `ch4_factor` make methane, so it would count twice; "
                    f"remove the factor, or the rows to `{sink}`",
                )
            if self.given("atmosphere") and sink == self.atmosphere.name:
                self.refuse(
                    (moved < -_ROUNDING) & (as_ch4 + as_n2o > 0),
                    f"`{src}` is below 0 when it burns, which would give negative gases; give it a "
                    "stock in `pools`, or truncate the source that draws it with `lower: 0`",
                )
                if self.given("n2o") and self.given("nitrogen"):
                    yield Transfer(self.nitrogen, self.n2o, moved * as_n2o)
                if self.given("ch4"):
                    yield Transfer(source, self.ch4, moved * as_ch4)
                    moved = moved * (1 - as_ch4)
            yield Transfer(source, self.pool(sink), moved)
        self.refuse(
            (as_ch4 + as_n2o > 0) & ~burns[type_of_land],
            "an emission factor is set, but nothing burns: no row of the matrix, of this land's "
            "`type`, has the sink `atmosphere`; add one, make the factor 0 for that type, or bind "
            "`atmosphere:` on the module `disturbance`",
        )

    def pair(
        self, matrix: TableView, row: int, names: tuple[str, str]
    ) -> tuple[PoolView, PoolView]:
        with at_place(matrix.place(row)):
            src, sink = map(self.pool, names)
            if (src.gas == "N2O") != (sink.gas == "N2O"):
                raise InputError(
                    f"of `{src.name}` and `{sink.name}`, one holds carbon and the other nitrogen; "
                    "remove this row, and set `n2o_factor` on the event"
                )
        return src, sink

    def types(self, matrix: TableView, wanted: Array) -> tuple[Index, Index]:
        """Which matrix each row belongs to, and which one each unit takes."""
        if not matrix.has("type"):
            self.refuse(~np.isnan(wanted), f"{matrix.name} has no column `type`; add it")
            return np.zeros(len(matrix), np.intp), np.zeros((1, 1), np.intp)
        known, of_row = np.unique(matrix.codes("type"), return_inverse=True)
        of_land = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        self.refuse(
            known[of_land] != wanted,
            f"the event's `type` must be one of those in {matrix.name} "
            f"({listing(dict.fromkeys(matrix.labels('type')))}); set it, or add rows for it",
        )
        return of_row, of_land

    def check_gases(self, as_ch4: Array, as_n2o: Array) -> None:
        for role, gas, amount in (
            ("ch4", "CH4", as_ch4),
            ("n2o", "N2O", as_n2o),
            ("nitrogen", "N2O", as_n2o),
        ):
            if not self.given(role) or getattr(self, role).gas != gas:
                self.refuse(
                    amount > 0,
                    f"`{gas.lower()}_factor` needs `{role}: {{gas: {gas}}}` in `pools`; add it",
                )
        self.refuse(
            as_ch4 > 1,
            "`ch4_factor` gives more carbon than burns; give it in g per kg of dry matter",
        )


def _names(matrix: TableView) -> list[tuple[str, str]]:
    if not len(matrix):
        raise InputError(f"{matrix.name} has no rows; add some")
    return list(zip(matrix.labels("src"), matrix.labels("sink"), strict=True))


def _shares(
    matrix: TableView, type_of_row: Index, pairs: list[tuple[str, str]]
) -> dict[tuple[str, str], Array]:
    """For each pair of pools, its checked share as (iteration, type)."""
    groups: dict[tuple[int, str], dict[str, int]] = {}
    for row, (kind, (src, sink)) in enumerate(zip(type_of_row.tolist(), pairs, strict=True)):
        if groups.setdefault((kind, src), {}).setdefault(sink, row) != row:
            raise InputError(
                f"{matrix.place(row)}: a second row moves `{src}` to `{sink}`; remove one, or tell "
                "several matrices apart with a column `type`"
            )
    written, drawn = matrix.central("share"), matrix.numbers("share")
    marks = matrix.central("rest", allow_empty=True) if matrix.has("rest") else 0 * written
    rest = np.nan_to_num(marks) != 0
    shape = len(drawn), type_of_row.max() + 1
    shares = {pair: np.zeros(shape) for pair in dict.fromkeys(pairs)}
    for (kind, src), sinks in groups.items():
        rows = list(sinks.values())
        subject = f"{matrix.place(rows[0])}: the shares of `{src}`"
        _check_written(subject, written[rows], rest[rows])
        valid = _balanced(subject, written[rows], drawn[:, rows], rest[rows])
        for sink, share in zip(sinks, valid.T, strict=True):
            shares[src, sink][:, kind] = share
    return shares


def _check_written(subject: str, shares: Array, rest: Mask) -> None:
    total = shares.sum()
    if shares.min() < 0:
        raise InputError(f"{subject} include {shares.min():g}; a share is from 0 to 1")
    if total > 1 + _ROUNDING:
        raise InputError(
            f"{subject} sum to {total:.10g}; make that 1 or less (they are not percent)"
        )
    if rest.sum() > 1:
        raise InputError(f"{subject} have {rest.sum()} rows marked `rest`; mark only one")
    if rest.any() and total < 1 - _ROUNDING:
        raise InputError(f"{subject} sum to {total:.10g}; with a row marked `rest`, make that 1")


def _balanced(subject: str, written: Array, drawn: Array, rest: Mask) -> Array:
    """One source pool's shares as (iteration, row). Those that are written whole stay whole."""
    free = np.where(rest, 0.0, drawn)
    total = free.sum(axis=1, keepdims=True)
    if free.min() < 0:
        raise InputError(
            f"{subject} include a draw of {free.min():.6g}; truncate its source with `lower: 0`, "
            "or use a beta distribution"
        )
    whole = len(written) > 1 and written.sum() >= 1 - _ROUNDING
    if whole and not rest.any():
        if total.min() == 0:
            raise InputError(f"{subject} are all drawn as 0; mark one row in a column `rest`")
        if np.abs(total - 1).max() > _ROUNDING:
            warn(
                f"{subject} sum to 1, so their draws are divided by their sum, which changes their "
                "spread; to keep it, mark the row that takes up the difference in a column `rest`"
            )
        return np.asarray(free / total)
    if total.max() > 1 + _ROUNDING:
        raise InputError(
            f"{subject} are drawn to a sum of {total.max():.6g}, which is more than the pool "
            "holds; truncate their sources with `upper`, or have the draws scaled: write shares "
            "that sum to 1, with a row from the pool to itself for what stays, and no `rest`"
        )
    return np.where(rest, 1 - total, free)
