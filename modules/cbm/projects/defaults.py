"""Tables of a `cbm_defaults` database, with names in place of its ids."""

from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from pydantic import Field

from flintpy.errors import InputError, suggest
from flintpy.provider import Context, Provider, ReadOptions, Sheet, Table, read_sheet

from ..volume import Factors

INSTALLED = "libcbm"


def _name(table: str, row: str) -> str:
    """SQL for the name, in the database's first language, of the row with this id."""
    return f"(SELECT name FROM {table}_tr WHERE {table}_id = {row} ORDER BY locale_id LIMIT 1)"


# One sapling equation has 1e33 * n ** -1e30. Bounded, it gives the same and no warning.
_FACTORS = ", ".join(f"max(min({name}, 1e15), -1e15) AS {name}" for name in Factors._fields)


def _factors(level: str) -> str:
    return f"""SELECT v.spatial_unit_id AS spatial_unit, '{level}' AS level,
        {_name(level, f"v.{level}_id")} AS name, {_FACTORS}
        FROM vol_to_bio_{level} v JOIN vol_to_bio_factor f ON f.id = v.vol_to_bio_factor_id"""


_TYPES = """(SELECT disturbance_type_id AS id, name FROM disturbance_type_tr
    WHERE locale_id = (SELECT min(id) FROM locale))"""
_MATRICES = """SELECT disturbance_matrix_id AS matrix_id, src.code AS src, sink.code AS sink,
    proportion FROM disturbance_matrix_value JOIN pool src ON src.id = source_pool_id
    JOIN pool sink ON sink.id = sink_pool_id"""
_INDEX = f"""SELECT spatial_unit_id AS spatial_unit, t.name AS disturbance_type,
    disturbance_matrix_id AS matrix_id FROM disturbance_matrix_association
    JOIN {_TYPES} t ON t.id = disturbance_type_id"""

PARTS: dict[str, tuple[str, str]] = {
    "species": (
        "species",
        f"""SELECT {_name("species", "s.id")} AS species, {_name("genus", "s.genus_id")} AS genus,
        {_name("forest_type", "s.forest_type_id")} AS forest_type FROM species s""",
    ),
    "volume_to_biomass": (
        "spatial_unit level name",
        " UNION ALL ".join(map(_factors, ("species", "genus", "forest_type"))),
    ),
    "spatial_units": (
        "spatial_unit",
        f"""SELECT u.id AS spatial_unit, {_name("admin_boundary", "a.id")} AS admin_boundary,
        {_name("eco_boundary", "u.eco_boundary_id")} AS eco_boundary, mean_annual_temperature,
        historic_mean_temperature, return_interval, min_rotations, max_rotations,
        sw_top_proportion AS sw_top_percent, sw_stump_proportion AS sw_stump_percent,
        hw_top_proportion AS hw_top_percent, hw_stump_proportion AS hw_stump_percent,
        sw_a, hw_a, hw_b, frp_a, frp_b, frp_c,
        (SELECT rate FROM slow_mixing_rate) AS slow_mixing_rate,
        (SELECT rate FROM biomass_to_carbon_rate) AS carbon_fraction
        FROM spatial_unit u JOIN admin_boundary a ON a.id = u.admin_boundary_id
        JOIN stump_parameter s ON s.id = a.stump_parameter_id
        JOIN spinup_parameter p ON p.id = u.spinup_parameter_id
        JOIN root_parameter r ON r.id = u.root_parameter_id""",
    ),
    "turnover": (
        "eco_boundary",
        f"""SELECT {_name("eco_boundary", "e.id")} AS eco_boundary, sw_foliage, hw_foliage,
        stem_turnover, sw_branch, hw_branch, branch_snag_split, sw_stem_snag, sw_branch_snag,
        hw_stem_snag, hw_branch_snag, coarse_root, fine_root, coarse_ag_split, fine_ag_split
        FROM eco_boundary e JOIN turnover_parameter t ON t.id = e.turnover_parameter_id""",
    ),
    "decay": (
        "pool",
        """SELECT p.code AS pool, base_decay_rate, reference_temp, q10, prop_to_atmosphere, max_rate
        FROM decay_parameter JOIN dom_pool d ON d.id = dom_pool_id
        JOIN pool p ON p.id = d.pool_id""",
    ),
    "matrices": ("matrix_id src sink", _MATRICES),
    "matrix_index": ("spatial_unit disturbance_type", _INDEX),
    "land_classes": (
        "land_class",
        """SELECT c.id AS land_class, code, is_forest, is_simulated, transitional_period,
        transition_id, a.land_type AS from_land_type, b.land_type AS to_land_type FROM land_class c
        JOIN land_type a ON a.id = land_type_id_1 JOIN land_type b ON b.id = land_type_id_2""",
    ),
    "disturbance_types": (
        "disturbance_type",
        f"""SELECT t.name AS disturbance_type, l.land_type AS to_land_type FROM disturbance_type d
        JOIN {_TYPES} t ON t.id = d.id JOIN land_type l ON l.id = d.land_type_id""",
    ),
    "growth_multipliers": (
        "disturbance_type forest_type time_step",
        f"""SELECT t.name AS disturbance_type, t.id AS disturbance_type_id,
        {_name("forest_type", "v.forest_type_id")} AS forest_type, time_step, value
        FROM growth_multiplier_value v
        JOIN growth_multiplier_series s ON s.id = v.growth_multiplier_series_id
        JOIN {_TYPES} t ON t.id = s.disturbance_type_id""",
    ),
    "initial_pools": (
        "spatial_unit pre_type pool",
        f"""SELECT spatial_unit_id AS spatial_unit,
        {_name("afforestation_pre_type", "i.afforestation_pre_type_id")} AS pre_type,
        p.code AS pool, value FROM afforestation_initial_pool i JOIN pool p ON p.id = i.pool_id""",
    ),
}
"""Each by its name among the inputs of `cbm`, with its key and its query."""


class CbmDefaults(Provider):
    """One table of CBM-CFS3's default parameters."""

    cbm_defaults: str | Path = Field(description="The database, or `libcbm` for that package's.")
    part: str = Field(description="The table, by its name among the inputs of `cbm`.")
    types: list[str] | None = Field(
        None, min_length=1, description="Only the matrices of these disturbance types."
    )

    def open(self, context: Context) -> Table:
        if self.part not in PARTS:
            raise InputError(f"`part` cannot be `{self.part}`; {suggest(self.part, PARTS)}")
        path = context.file(installed() if self.cbm_defaults == INSTALLED else self.cbm_defaults)
        return Defaults(path).part(self.part, self.types)


def installed() -> Path:
    """The latest database that libcbm carries. libcbm itself is not imported."""
    spec = find_spec("libcbm")
    homes = map(Path, spec.submodule_search_locations or ()) if spec else ()
    found = [path for home in homes for path in home.glob("resources/cbm_defaults_db/*_v*.db")]
    if not found:
        raise InputError(
            "flintpy carries none of CBM's default parameters; get them with `pip install libcbm` "
            "(the extra `cbm`), or give the path of a cbm_defaults database in `cbm_defaults`. "
            "github.com/cat-cfs/cbm_defaults makes one from CBM-CFS3's Archive Index Database"
        )
    return max(found, key=lambda path: [part.zfill(9) for part in path.stem.split(".")])


@lru_cache(maxsize=64)
def _queried(path: Path, query: str, name: str, _stamp: object) -> Sheet:
    """A project reads each table to settle its rules, and its model then reads it again."""
    return read_sheet(path, ReadOptions(query=query), name=f"{path.name}[{name}]")


class Defaults:
    def __init__(self, path: Path) -> None:
        self.path = path

    def part(self, name: str, types: list[str] | None = None) -> Table:
        key, query = PARTS[name]
        if types and name in ("matrices", "matrix_index"):
            known = self.names("disturbance_type")
            for kind in (kind for kind in types if kind.casefold() not in known):
                hint = suggest(kind, known.values())
                raise InputError(f"{self.path.name} has no disturbance type `{kind}`; {hint}")
            index = self._read(_INDEX, "matrix_index")
            wanted = [known[kind.casefold()] for kind in types]
            index = index.take(np.isin(index.labels("disturbance_type"), wanted))
            if name == "matrix_index":
                return Table(index, tuple(key.split()))
            ids = ", ".join(str(int(own)) for own in np.unique(index.numbers("matrix_id")))
            query = f"{query} WHERE matrix_id IN ({ids})"
        return Table(self._read(query, name), tuple(key.split()))

    def names(self, table: str) -> dict[str, str]:
        """Each name in any language, folded to lower case, with that in the first language."""
        query = f"SELECT name, {_name(table, f't.{table}_id')} AS first FROM {table}_tr t"
        sheet = self._read(f"{query} ORDER BY locale_id DESC", table)
        names, first = (column.text.tolist() for column in sheet.columns)
        return dict(zip(map(str.casefold, names), first, strict=True))

    def _read(self, query: str, name: str) -> Sheet:
        try:
            status = self.path.stat()
            return _queried(self.path, query, name, (status.st_mtime_ns, status.st_size))
        except InputError as error:
            if "`query`" not in str(error):
                raise
            raise InputError(
                f"{str(error).rpartition(';')[0]}; name a cbm_defaults database of the kind that "
                "libcbm 2 reads"
            ) from None
