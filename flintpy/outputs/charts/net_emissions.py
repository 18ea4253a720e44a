"""What the air gains from the land, in CO2e: by year, and split in each way that the ledger has."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.results import GAS_PER_TONNE, GWP
from flintpy.engine.recorders.ledger import Group, Ledger
from flintpy.expressions.codes import label
from flintpy.orchestrator.results import group_columns, labels_of
from flintpy.outputs.charts.axes import COMPACT, Plot, value_axis, year_axis
from flintpy.outputs.charts.figures import Figure, range_name
from flintpy.outputs.charts.svg import BLUE, COLOURS, DASHES, GREY, INK, VERMILION, Chart, Key
from flintpy.outputs.charts.time_charts import MOST_SCENARIOS, Series, turning_points
from flintpy.outputs.language import _, counted, unit_name

if TYPE_CHECKING:
    from flintpy.methods.run import Run

UNIT = "tCO2e"
_AIR = re.compile(r"atmos(ph|f)er.*|air|aire|ar|co2?|ch4|n2o|(co2|ch4|n2o)_.*|.*_(co2|ch4|n2o)")
_ROUNDING = 1e-11
"""Of the gross fluxes. What is left when all that grew is cleared is smaller."""
_MOST_COLUMNS = 45


def air_pools(run: Run) -> list[str]:
    """Those that have the air's name or role, and those that collect another gas than CO2."""
    program = run.program
    roles = [(role, pool) for module in program.modules for role, pool in module.pools.items()]
    names = [*roles, *zip(program.pools, program.pools, strict=True)]
    named = {pool for name, pool in names if _AIR.fullmatch(_plain(name))}
    sources = {src for src, _sink in _pairs(run)}
    return [
        pool
        for pool, gas in program.gases.items()
        if gas in ("CH4", "CO")
        or (gas == "N2O" and pool not in sources)
        or (pool in named and not (gas == "N2O" and _plain(pool).endswith("_n2o")))
    ]


def _pairs(run: Run) -> set[tuple[str, ...]]:
    """Of pools, between which anything moved."""
    ledgers = (*run.central.ledgers.values(), *run.outcome.ledgers.values())
    items = {item for own in ledgers for items in own.accounts.values() for item in items}
    return {item[1:3] for item in items if item[0] == "flux"}


def factors(gwp: str | None) -> dict[str, float]:
    """From a tonne in a pool of each gas to tCO2e. CO counts as the CO2 that it becomes."""
    potentials = {"CO2": 1.0} | GWP.get(gwp or "", {})
    found = {gas: GAS_PER_TONNE[gas] * potential for gas, potential in potentials.items()}
    return found | {"CO": found["CO2"]}


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()


class _Sums(NamedTuple):
    by_year: Array
    """As (year, iteration)."""
    parts: dict[str, dict[object, Array]]
    """For each kind of split and each of its keys, the whole run's sum by iteration."""
    gross: Array

    def cleaned(self, amounts: Array | float) -> Array:
        return np.where(np.abs(amounts) > _ROUNDING * self.gross, amounts, 0.0)


class NetEmissions:
    """Summed within each iteration, as a result `net: [AIR POOLS]` in tCO2e would be."""

    def __init__(self, run: Run, air: Sequence[str]) -> None:
        self._run, gases = run, run.program.gases
        known = factors(run.model.gwp)
        self.weights = {pool: known[gases[pool]] for pool in air if gases[pool] in known}
        moving = {pool for pair in _pairs(run) for pool in pair}
        self.uncounted = [pool for pool in air if pool in moving and pool not in self.weights]
        """For lack of a `gwp`."""
        self.scenarios = list(run.central.ledgers)[:MOST_SCENARIOS]
        self._central, self._drawn = (
            {name: self._sums(outcome.ledgers[name]) for name in self.scenarios} if outcome else {}
            for outcome in (run.central, run.drawn)
        )

    @classmethod
    def of(cls, run: Run) -> NetEmissions | None:
        """None where the model does not show which pools are the air, or nothing reaches them."""
        air = air_pools(run) if run.program.time else []
        carbon = {pool for pool, gas in run.program.gases.items() if gas == "CO2"}
        if not air or (carbon and carbon.isdisjoint(air)):
            return None
        net = cls(run, air)
        moves = any(sums.parts["gas"] for sums in (*net._central.values(), *net._drawn.values()))
        return net if moves else None

    def totals(self) -> list[Figure]:
        return self._figures("", "gas", self._keys("gas"))

    def split(self, kind: str, most: int) -> list[Figure]:
        """By `domain`, `category`, `gas` or `process`: the largest, and the rest as one."""
        keys = self._keys(kind)
        shown = keys if len(keys) <= most else keys[: most - 1]
        figures = [f for key in shown for f in self._figures(self._name(kind, key), kind, [key])]
        if rest := keys[len(shown) :]:
            figures += self._figures(counted(len(rest), "other"), kind, rest)
        return figures

    def count(self, kind: str) -> int:
        return len(self._keys(kind))

    def years(self, most: int) -> list[Figure]:
        """The latest first."""
        assert self._run.program.time
        return [
            self._figure(str(year), name, *self._in_years(name, at))
            for at, year in reversed(list(enumerate(self._run.program.time.years))[-most:])
            for name in self.scenarios
        ]

    def chart(self) -> Chart:
        assert self._run.program.time
        years, lines = self._run.program.time.years, [*map(self._series, self.scenarios)]
        y = value_axis(unit_name(UNIT + "/yr"), *(part for own in lines for part in own), 0)
        plot = Plot(_("Net emissions by year"), year_axis(years), y, COMPACT, 250)
        banded = any((own.low < own.high).any() for own in lines)
        span = range_name(self._run.settings.level)
        if len(lines) == 1 and len(years) <= _MOST_COLUMNS:
            (low, central, high), x = lines[0], np.array(years)
            sides = [(central > 0, VERMILION, _("emitted")), (central < 0, BLUE, _("removed"))]
            for where, colour, _name in sides:
                plot.columns(x[where], central[where], colour)
            if banded:
                plot.whiskers(x, low, high, INK)
            keys = [Key(name, "bar", colour) for where, colour, name in sides if where.any()]
            return plot.chart(keys + [Key(span, "line", INK)] * banded)
        keys = []
        for name, own, colour, dash in zip(self.scenarios, lines, COLOURS, DASHES, strict=False):
            at = turning_points(own)
            if banded:
                plot.band(years.start + at, own.low[at], own.high[at], colour)
            plot.line(years.start + at, own.median[at], colour, dash)
            keys.append(Key(name or _("central value"), "line", colour, dash))
        return plot.chart(keys + [Key(span, "band", GREY if lines[1:] else BLUE)] * banded)

    def _series(self, scenario: str) -> Series:
        """With the central value for its middle, since those add up to the total."""
        central, drawn = self._in_years(scenario, slice(None))
        columns, middle = self._run.summarise(drawn, central[:, 0]), central[:, 0]
        low, high = (middle if drawn is None else columns[f"percentile_{end}"] for end in _ENDS)
        return Series(low, middle, high)

    def _in_years(self, scenario: str, at: int | slice) -> tuple[Array, Array | None]:
        central, drawn = self._central[scenario], self._drawn.get(scenario)
        values = drawn.cleaned(drawn.by_year[at]) if drawn else None
        return central.cleaned(central.by_year[at]), values

    def _sums(self, ledger: Ledger) -> _Sums:
        count, gases = len(ledger.rows), self._run.program.gases
        kinds = ("domain", "category", "gas", "process")
        sums = _Sums(np.zeros((len(ledger.years), count)), {k: {} for k in kinds}, np.zeros(count))
        for group, pool, sign, process, amounts in self._accounts(ledger):
            weighted = sign * self.weights[pool] * amounts
            sums.by_year[:] += weighted
            whole = weighted.sum(axis=0)
            sums.gross[:] += np.abs(whole)
            for kind, key in zip(kinds, (group[0], group[1:], gases[pool], process), strict=True):
                sums.parts[kind][key] = sums.parts[kind].get(key, 0.0) + whole
        return sums

    def _accounts(self, ledger: Ledger) -> Iterator[tuple[Group, str, int, str, Array]]:
        for group, items in sorted(ledger.accounts.items()):
            for item in sorted(item for item in items if item[0] == "flux"):
                for pool, sign in (item[1], -1), (item[2], 1):
                    if pool in self.weights:
                        yield group, pool, sign, "".join(item[3:]), items[item]

    def _keys(self, kind: str) -> list[object]:
        """The largest first."""
        sizes = {key: 0.0 for sums in self._drawn.values() for key in sums.parts[kind]}
        for sums in self._central.values():
            for key, amounts in sums.parts[kind].items():
                sizes[key] = max(sizes.get(key, 0.0), abs(float(amounts[0])))
        return sorted(sizes, key=lambda key: -sizes[key])

    def _name(self, kind: str, key: object) -> str:
        program = self._run.program
        if isinstance(key, float):
            return label(key, program.domain.node.labels)
        if not isinstance(key, tuple):
            return str(key)
        columns, labels = group_columns(program)[1:], labels_of(program)
        words = [label(code, labels[name]) for name, code in zip(columns, key, strict=True)]
        return (" → " if columns == ["from", "to"] else ", ").join(words)

    def _figures(self, name: str, kind: str, keys: Sequence[object]) -> list[Figure]:
        def summed(sums: _Sums) -> Array:
            return sums.cleaned(sum(sums.parts[kind].get(key, 0.0) for key in keys))

        return [
            self._figure(name, own, summed(sums), summed(self._drawn[own]) if self._drawn else None)
            for own, sums in self._central.items()
        ]

    def _figure(self, name: str, scenario: str, central: Array, values: Array | None) -> Figure:
        level, scrambles = self._run.settings.level, self._run.program.scrambles
        return Figure(name, scenario, {}, UNIT, level, float(central[0]), values, scrambles)


_ENDS = ("low", "high")


def turned(figure: Figure) -> Figure:
    """A removal as a positive amount."""
    values = None if figure.values is None else -figure.values
    return replace(figure, central=-figure.central, values=values)
