"""The cells of tables 4, 4.1 and 4.A to 4.G for one year: each a figure, or notation keys."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.inventory import NOWHERE
from flintpy.model.inventory import LAND_POOLS, Inventory
from flintpy.outputs.inventory import layout
from flintpy.outputs.inventory.amounts import CO2_PER_C, GASES, Amounts, Sums, Year
from flintpy.outputs.inventory.layout import Column, Row

Value = Array | frozenset[str]
"""A vector, or the keys that stand for it."""
Values = dict[str, Value]
"""By column."""

NO, NE, NA, IE = (frozenset([key]) for key in ("NO", "NE", "NA", "IE"))
ELSEWHERE = frozenset[str]()
"""Shown as IE, for a figure that is in a neighbouring row. So it adds no key to their total."""
_KILO = 1e3
_DEAD = ("dead_wood", "litter", "dead_organic_matter")


class Cell(NamedTuple):
    table: str
    row: Row
    subdivision: str
    column: Column
    value: Value


def total(values: Iterable[Value]) -> Value:
    """The sum of the figures. Where there is none, all the keys."""
    values = list(values)
    vectors = [value for value in values if not isinstance(value, frozenset)]
    if vectors:
        return sum(vectors[1:], vectors[0])
    return frozenset[str]().union(*(value for value in values if isinstance(value, frozenset)))


def _totals(parts: Sequence[Values]) -> Values:
    return {name: total(part[name] for part in parts) for name in parts[0]}


def _scaled(value: Value, factor: float) -> Value:
    return value if isinstance(value, frozenset) else value * factor


@dataclass(frozen=True)
class Tables:
    spec: Inventory
    amounts: Amounts
    subdivision: Callable[[float], str]
    """A code's name, which is empty if the model has no subdivisions."""
    kinds_of_wetland: bool
    """Whether the subdivisions tell peat extraction and flooded land from other wetlands."""

    def cells(self, year: Year) -> Iterator[Cell]:
        land, wood = self._land(year), self._wood(year)
        co2 = {row.code: own["net_co2"] for row, name, own in (*land, *wood) if not name}
        occurs = {row.code for row, _, own in land if not isinstance(own["area"], frozenset)}
        for table, rows in (
            ("4", self._summary(year, co2, occurs)),
            ("4.1", self._matrix(year)),
            ("", [*land, *wood]),
        ):
            for row, subdivision, values in rows:
                name = table or row.code[:3]
                for column in layout.COLUMNS[name]:
                    value = values[column.name]
                    shown = (value or IE) if isinstance(value, frozenset) else value
                    yield Cell(name, row, subdivision, column, shown)

    def key(self, code: str, subject: str, default: frozenset[str]) -> frozenset[str]:
        """The model's `notation` for the finest row that has one. Land that is absent keeps NO."""
        parts = code.split(".")
        rows = [".".join(parts[:length]) for length in range(len(parts), 0, -1)]
        for cell in *(f"{row} {subject}" for row in rows), *rows, *[subject] * (default != NO):
            if cell in self.spec.notation:
                return frozenset([self.spec.notation[cell]])
        return default

    # Tables 4.A to 4.F

    def _land(self, year: Year) -> list[tuple[Row, str, Values]]:
        found: dict[str, dict[str, list[Sums[str]]]] = defaultdict(lambda: defaultdict(list))
        for (land, code), sums in year.parcels.items():
            if land.use != NOWHERE:
                name = self.subdivision(code)
                found[layout.row_of(land, name)][name].append(sums)
        table = []
        for use in range(len(layout.NAMES)):
            rows = list(layout.land_rows(use))
            finest = [r.code for r in rows if sum(r.holds(other.code) for other in rows) == 1]
            parts = {
                (code, name): values
                for code in finest
                for name, values in self._subdivisions(code, use, found).items()
            }
            for row in rows:
                own = [values for (code, _), values in parts.items() if row.holds(code)]
                table.append((row, "", self._with_factors(_totals(own))))
                table += [
                    (row, name, self._with_factors(values))
                    for (code, name), values in parts.items()
                    if name and code == row.code
                ]
        return table

    def _subdivisions(
        self, code: str, use: int, found: Mapping[str, Mapping[str, list[Sums[str]]]]
    ) -> dict[str, Values]:
        """Those of a finest row. National totals are one that has no area."""
        sums = {name: Sums.of(own) for name, own in sorted(found.get(code, {"": []}).items())}
        parts = {name: self._part(code, use, own) for name, own in sums.items()}
        merged = use == layout.WETLANDS and not self.kinds_of_wetland and f"{code[:-1]}c" in found
        if merged and code not in found:
            return {"": dict.fromkeys(parts[""], ELSEWHERE)}
        for national in (name for name in sums if "area_ha" not in sums[name] and len(sums) > 1):
            for name, values in parts.items():
                for column, value in values.items():
                    has_it = name == national or not isinstance(parts[national][column], frozenset)
                    values[column] = ELSEWHERE if has_it and isinstance(value, frozenset) else value
        return parts

    def _part(self, code: str, use: int, sums: Sums[str]) -> Values:
        absent = None if sums else NO
        values: Values = {}
        for name in "area", "mineral_area", "organic_area":
            unknown = name == "organic_area" and self.spec.organic is None
            key = absent or (self.key(code, "organic_soil", NE) if unknown else NO)
            values[name] = _scaled(sums.get(f"{name}_ha", key), 1 / _KILO)

        def change(pool: str, side: str = "net") -> Value:
            key = self.key(code, pool, absent or self._unbooked(code, pool, sums))
            return _scaled(sums.get(f"{pool}_{side}", key), 1 / _KILO)

        nets = {f"{pool}_net": change(pool) for pool in LAND_POOLS if pool not in _DEAD}
        whole = "dead_organic_matter" in self.spec.pools
        if use != layout.FOREST:
            apart = not whole and any(pool in self.spec.pools for pool in _DEAD)
            nets["dead_organic_matter_net"] = total(map(change, _DEAD[:2] if apart else _DEAD[2:]))
        elif whole:
            both = nets["dead_wood_net"] = change("dead_organic_matter")
            nets["litter_net"] = both if isinstance(both, frozenset) else IE
        else:
            nets |= {f"{pool}_net": change(pool) for pool in _DEAD[:2]}
        gross = {f"living_biomass_{s}": change("living_biomass", s) for s in ("gains", "losses")}
        return values | gross | nets | {"net_co2": _scaled(total(nets.values()), -CO2_PER_C)}

    def _unbooked(self, code: str, pool: str, sums: Collection[str]) -> frozenset[str]:
        """Why some land has no figure for a pool."""
        soil = {"mineral_soil": "mineral_area_ha", "organic_soil": "organic_area_ha"}.get(pool)
        if soil and self.spec.organic is not None and soil not in sums:
            return NO
        # No tier takes a managed forest's trees, or organic soil, to stand still.
        needed = pool == "organic_soil" or (code, pool) == ("4.A.1", "living_biomass")
        return NA if pool in self.spec.pools and not needed else NE

    def _with_factors(self, values: Values) -> Values:
        factors: Values = {}
        for name, change in values.items():
            if name.endswith(("_gains", "_losses", "_net")):
                area = values[name.replace("soil_net", "area") if "soil" in name else "area"]
                if isinstance(change, frozenset) or isinstance(area, frozenset):
                    factors[f"{name}_per_ha"] = change if isinstance(change, frozenset) else NA
                else:
                    factors[f"{name}_per_ha"] = self.amounts.derived(np.divide, change, area)
        return values | factors

    # Table 4.G

    def _wood(self, year: Year) -> list[tuple[Row, str, Values]]:
        parts: dict[str, Values] = {}
        for product, code in layout.WOOD_CODES.items():
            sums = year.wood.get(product, Sums())
            key = self.key(code, "", NO if product in self.spec.pools else NE)
            own: Values = {side: sums.get(side, key) for side in ("gains", "losses")}
            own["net"] = _scaled(total(own.values()), 1 / _KILO)
            parts[code] = own | {"net_co2": _scaled(own["net"], -CO2_PER_C), "half_life": key}
            if "losses" in sums:
                flows = (sums.get(name, self.amounts.zero) for name in ("gains", "losses", "stock"))
                parts[code]["half_life"] = self.amounts.derived(_half_life, *flows)
        return [
            (
                row,
                "",
                parts.get(row.code)
                or _totals([own for code, own in parts.items() if row.holds(code)])
                | {"half_life": NA},
            )
            for row in layout.WOOD_ROWS
        ]

    # Table 4

    def _summary(
        self, year: Year, co2: Mapping[str, Value], occurs: Collection[str]
    ) -> Iterator[tuple[Row, str, Values]]:
        tonnes: Sums[tuple[str, str]] = Sums()
        for (code, _, gas), vector in year.gases.items():
            tonnes.add((code, GASES[gas]), vector)
        rows, parts = layout.SUMMARY_ROWS, {}
        for code in (r.code for r in rows if sum(r.holds(other.code) for other in rows) == 1):
            default = NE if code in (*occurs, layout.OTHER) else NA if code == layout.WOOD else NO
            own: Values = {
                name: _scaled(tonnes.get((code, name), self.key(code, name, default)), 1 / _KILO)
                for name, *_ in layout.SUMMARY_COLUMNS[:-1]
            }
            own["net_co2"] = co2.get(code, own["net_co2"])
            potentials = self.amounts.potentials
            weighted = (_scaled(own[name], potentials.get(gas, 0)) for gas, name in GASES.items())
            parts[code] = own | {"total_co2e": total(weighted)}
        for row in rows:
            yield row, "", _totals([own for code, own in parts.items() if row.holds(code)])

    # Table 4.1

    def _matrix(self, year: Year) -> Iterator[tuple[Row, str, Values]]:
        areas: Sums[tuple[str, str]] = Sums()
        for (land, _), sums in year.parcels.items():
            if "area_ha" in sums:
                before = layout.matrix_class(land.before, land.was_unmanaged)
                after = layout.matrix_class(land.use, land.unmanaged)
                for row in before, layout.FINAL:
                    for column in after, layout.INITIAL:
                        areas.add((row, column), sums["area_ha"] / _KILO)
        for name in layout.MATRIX_CLASSES:
            for cell, sign in ((layout.FINAL, name), 1), ((name, layout.INITIAL), -1):
                if cell in areas:
                    areas.add((layout.NET, name), sign * areas[cell])
        # Unmanaged land is reported by its category.
        whole = IE if any("(unmanaged)" in name for cell in areas for name in cell) else NO
        for row in *layout.MATRIX_CLASSES, layout.ALL_UNMANAGED, layout.FINAL, layout.NET:
            values: Values = {
                name: areas.get((row, name), whole if layout.ALL_UNMANAGED in (row, name) else NO)
                for name, *_ in layout.COLUMNS["4.1"]
            }
            yield Row(row, row), "", values | ({layout.INITIAL: NA} if row == layout.NET else {})


def _half_life(gains: Array, losses: Array, closing: Array) -> Array:
    """That of the first-order decay which gives a year's losses, by bisection."""
    opening = closing - gains - losses
    low, high = np.full(len(gains), -20.0), np.full(len(gains), 8.0)
    for _ in range(50):
        middle = (low + high) / 2
        rate = np.exp(middle)
        too_slow = gains - (opening - gains / rate) * np.expm1(-rate) < -losses
        low, high = np.where(too_slow, middle, low), np.where(too_slow, high, middle)
    half_life: Array = np.log(2) / np.exp(low)
    return half_life
