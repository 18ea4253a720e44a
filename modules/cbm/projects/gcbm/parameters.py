"""The tables of `gcbm`, from the project's own queries."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from flintpy.errors import InputError, warn
from flintpy.provider import Table

from ...growth import Roots
from ...pools import SIDES
from ...volume import Factors
from ..project import table_of
from .variables import Pixel, Row, Variables

SPIN_UP = "spinup_parameters"
BY_PLACE = (
    "spatial_unit_id",
    SPIN_UP,
    "turnover_rates",
    "volume_to_biomass_parameters",
    "minimum_rotation",
    "slow_ag_to_bg_mixing_rate",
)
"""The variables that may differ between the pixels of one curve."""

_SHORT = dict(zip(SIDES, ("sw", "hw"), strict=True))
_TURNOVER = {
    "foliage": "foliage_turnover",
    "stem_turnover": "stem_turnover",
    "branch": "branch_turnover",
    "branch_snag_split": "other_to_branch_snag_split",
    "stem_snag": "stem_snag_turnover",
    "branch_snag": "branch_snag_turnover",
    "coarse_ag_split": "coarse_root_split",
    "coarse_root": "coarse_root_turnover",
    "fine_ag_split": "fine_root_ag_split",
    "fine_root": "fine_root_turnover",
}
_RATES = {f"{s}_{ours}": f"{s}_{its}" for s in _SHORT.values() for ours, its in _TURNOVER.items()}
_FACTORS = {name: name.replace("nonmerch", "non_merch") for name in Factors._fields}
_STUMPS = {
    f"{short}_{part}_percent": f"{side.lower()}_{part}_prop"
    for side, short in _SHORT.items()
    for part in ("top", "stump")
}
_ROOTS = Roots._fields[:-1]
_DECAY = {
    "pool": "pool",
    "base_decay_rate": "organic_matter_decay_rate",
    "reference_temp": "reference_temp",
    "q10": "q10",
    "prop_to_atmosphere": "prop_to_atmosphere",
    "max_rate": "max_decay_rate_soft",
}
_COMPONENT_TABLES = {
    "growth_curve_component",
    "growth_curve_component_value",
    "species",
    "forest_type",
}
_SIDELESS = """SELECT c.id AS id, c.species_id AS species_id, s.name AS species
    FROM growth_curve_component c LEFT JOIN species s ON s.id = c.species_id
    LEFT JOIN forest_type t ON t.id = s.forest_type_id
    WHERE c.growth_curve_id = ? AND LOWER(COALESCE(t.name, '')) NOT IN ('softwood', 'hardwood')
    AND EXISTS (SELECT 1 FROM growth_curve_component_value v
        WHERE v.growth_curve_component_id = c.id AND v.merchantable_volume > 0)"""


def listed(name: str, rows: Sequence[Row], *key: str) -> Table:
    return table_of(name, {column: [row[column] for row in rows] for column in rows[0]}, *key)


class Parameters:
    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self.units: dict[Any, Row] = {}
        self.yields: dict[int, dict[str, dict[int, float]]] = {}
        self.factors: dict[Any, Row] = {}
        self.turnover: dict[Any, Row] = {}

    def renamed(self, name: str, pixel: Pixel, columns: Mapping[str, str]) -> list[Row]:
        rows = self.variables.rows(name, pixel, *columns.values())
        return [{ours: row[its] for ours, its in columns.items()} for row in rows]

    def add_unit(self, unit: Any, pixel: Pixel) -> None:
        variables, (most,) = (
            self.variables,
            self.variables.rows(SPIN_UP, pixel, "max_rotations")[:1],
        )
        row = {
            "spatial_unit": unit,
            "min_rotations": variables.value("minimum_rotation", pixel),
            "max_rotations": most["max_rotations"],
            "slow_mixing_rate": variables.value("slow_ag_to_bg_mixing_rate", pixel),
            "carbon_fraction": 0.5,
        }
        self._once(self.units, unit, row, SPIN_UP)

    def add_pair(self, unit: Any, curve: int, pixel: Pixel) -> None:
        """Of a side's rows of factors the last counts, as in GCBM."""
        name, volumes = "volume_to_biomass_parameters", self._volumes(curve, pixel)
        columns = {"side": "forest_type", **_FACTORS, **_STUMPS, **{own: own for own in _ROOTS}}
        sides = {row["side"]: row for row in self.renamed(name, pixel, columns)}
        rates = next(iter(self.renamed("turnover_rates", pixel, _RATES)), None)
        for lacking in [name] * bool(volumes.keys() - sides.keys()) + ["turnover_rates"] * (
            not rates
        ):
            raise self.variables.entry(lacking).fault(
                f"`{lacking}` has nothing for a species of the curve {curve} in the spatial unit "
                f"{unit}; add it to the database"
            )
        row = {"spatial_unit": unit, "curve": curve, **(rates or {})}
        for side in volumes:
            own, species = sides[side], f"{side} of curve {curve}"
            keys = {"spatial_unit": unit, "level": "species", "name": species}
            self._once(self.factors, (unit, species), keys | {n: own[n] for n in _FACTORS}, name)
            self._once(self.units, unit, {n: own[n] for n in _STUMPS}, name)
            roots = {n: own[n] for n in _ROOTS if n.startswith((_SHORT[side], "frp"))}
            self._once(self.turnover, (unit, curve), row | roots, name)
        self._once(self.turnover, (unit, curve), row, "turnover_rates")

    def _volumes(self, curve: int, pixel: Pixel) -> dict[str, dict[int, float]]:
        if curve not in self.yields:
            self._check_species(curve)
            self.yields[curve] = {}
            for side in SIDES:
                volumes: dict[int, float] = {}
                name = f"{side.lower()}_yield_table"
                for row in self.variables.rows(name, pixel, "age", "merchantable_volume"):
                    volumes[row["age"]] = volumes.get(row["age"], 0) + row["merchantable_volume"]
                self.yields[curve] |= {side: volumes} if any(volumes.values()) else {}
        return self.yields[curve]

    def _check_species(self, curve: int) -> None:
        """The queries for yields pass over a component that is of neither side."""
        variables, keys = self.variables, self.variables.transform("growth_curve_id")[1]
        tables = {row["name"] for row in variables.query(keys, "SELECT name FROM sqlite_master")}
        for row in variables.query(keys, _SIDELESS, [curve]) if tables >= _COMPONENT_TABLES else ():
            place = f"{variables.database_name(keys)}[growth_curve_component], id {row['id']}"
            if row["species"] is None:
                raise InputError(
                    f"{place}: the curve {curve} has the unknown species {row['species_id']}; "
                    "correct `species_id`, or add it to the table `species`"
                )
            warn(
                f"{place}: `{row['species']}` is neither softwood nor hardwood, so as in GCBM the "
                f"curve {curve} loses its volume; if it should grow, correct its forest type"
            )

    def _once(self, rows: dict[Any, Row], key: Any, row: Row, name: str) -> None:
        known = rows.setdefault(key, {})
        for column, value in row.items():
            if known.setdefault(column, value) != value:
                raise self.variables.entry(name).fault(
                    f"`{name}` gives `{column}` two values within one spatial unit; flintpy needs "
                    "one, so split that unit in the database"
                )

    def tables(self, types: Collection[str]) -> dict[str, Table]:
        if not self.factors:
            raise self.variables.entry("growth_curve_id").fault(
                "no pixel's classifiers match a curve that has volume; check the layers' "
                "`attributes` against the database"
            )
        yields = [
            {"curve": curve, "species": f"{side} of curve {curve}", "age": age, "volume": volume}
            for curve, sides in self.yields.items()
            for side, volumes in (sides or {SIDES[0]: {0: 0.0}}).items()
            for age, volume in volumes.items()
        ]
        names = dict.fromkeys(str(row["species"]) for row in yields)
        species = [{"species": name, "forest_type": name.partition(" ")[0]} for name in names]
        units, turnover = self._with_roots()
        return {
            "yields": listed("yields", yields, "curve", "species", "age"),
            "species": listed("species", species, "species"),
            "volume_to_biomass": listed(
                "volume_to_biomass", [*self.factors.values()], "spatial_unit", "name"
            ),
            "spatial_units": listed("spatial_units", units, "spatial_unit"),
            "turnover": listed("turnover", turnover, "spatial_unit", "curve"),
            "decay": self.table("decay_parameters", _DECAY, "pool"),
            **self._matrices(types),
        }

    def table(self, name: str, columns: Mapping[str, str], *key: str) -> Table:
        """Of a variable that is the same everywhere."""
        if not (rows := self.renamed(name, {}, columns)):
            raise self.variables.entry(name).fault(
                f"`{name}` has no rows; correct it, or the database"
            )
        return listed(f"`{name}`", rows, *key)

    def _with_roots(self) -> tuple[list[Row], list[Row]]:
        """The roots' factors go with the spatial units, unless they differ by curve."""
        units = [dict.fromkeys(_STUMPS, 0.0) | row for row in self.units.values()]
        turnover = [dict(row) for row in self.turnover.values()]
        for name in _ROOTS:
            values = [*dict.fromkeys(row[name] for row in turnover if name in row)] or [1.0]
            for row in units:
                row[name] = values[0]
            for row in turnover:
                row.setdefault(name, values[0]) if len(values) > 1 else row.pop(name, None)
        return [{"spatial_unit": None} | row for row in units], turnover

    def _matrices(self, types: Collection[str]) -> dict[str, Table]:
        name = "disturbance_matrix_associations"
        columns = {"spatial_unit": "spatial_unit_id", "disturbance_type": "disturbance_type"}
        rows = self.renamed(name, {}, columns | {"matrix_id": "disturbance_matrix_id"})
        index = _first(rows, "spatial_unit", "disturbance_type")
        index = [
            r for r in index if r["spatial_unit"] in self.units and r["disturbance_type"] in types
        ]
        for kind in sorted(set(types) - {row["disturbance_type"] for row in index}):
            raise self.variables.entry(name).fault(
                f"`{kind}` has no matrix in the project's spatial units; add one to the database"
            )
        ends = {"src": "source_pool_name", "sink": "dest_pool_name", "proportion": "proportion"}
        rows = self.renamed(
            "disturbance_matrices", {}, {"matrix_id": "disturbance_matrix_id"} | ends
        )
        used = {row["matrix_id"] for row in index}
        shares = [row for row in rows if row["matrix_id"] in used]
        # A matrix in which everything stays may have no rows.
        idle = sorted(used - {row["matrix_id"] for row in shares})
        shares += [{"matrix_id": m, "src": "CO2", "sink": "CO2", "proportion": 1} for m in idle]
        place = self.variables.entry("disturbance_matrices").place
        return {
            "matrices": listed(
                f"`disturbance_matrices` ({place})", shares, "matrix_id", "src", "sink"
            ),
            "matrix_index": listed(f"`{name}`", index, "spatial_unit", "disturbance_type"),
        }


def _first(rows: Iterable[Row], *key: str) -> list[Row]:
    found: dict[tuple[Any, ...], Row] = {}
    for row in rows:
        found.setdefault(tuple(row[column] for column in key), row)
    return [*found.values()]
