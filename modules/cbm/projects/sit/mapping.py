"""`mapping_config`: from a project's own names to those of the default parameters."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from flintpy.arrays import Index
from flintpy.errors import InputError, suggest
from flintpy.importer import Json
from flintpy.provider import clean_text

from ..defaults import Defaults
from .legend import Legend
from .rows import Names, Rows

_MODES = ("SingleDefaultSpatialUnit", "JoinedAdminEcoClassifier", "SeparateAdminEcoClassifiers")


class Mapper:
    def __init__(self, config: Json, legend: Legend, defaults: Defaults) -> None:
        self.config, self.legend, self.defaults = config, legend, defaults
        self._known: dict[str, dict[str, str]] = {}
        self.units = defaults.part("spatial_units").sheet
        admin, eco = (self.units.labels(name) for name in ("admin_boundary", "eco_boundary"))
        ids = self.units.numbers("spatial_unit").astype(int).tolist()
        self._unit_ids = dict(zip(zip(admin, eco, strict=True), ids, strict=True))
        self.species_at = self._classifier(config["species"]["species_classifier"])

    def types(self) -> list[str]:
        """The default name of each of the project's disturbance types."""
        listed = self.config["disturbance_types"]
        listed = listed["disturbance_type_mapping"] if isinstance(listed.value, dict) else listed
        mapped, rows = _Pairs(listed, "dist_type"), self.legend.type_rows
        return [
            self._default(mapped.of(name, rows, row), "disturbance_type")
            for row, name in enumerate(self.legend.type_names)
        ]

    def species(self, rows: Rows, values: Index) -> list[str]:
        """The default species, or pre-type, of each row's value of the species classifier."""
        mapped = _Pairs(self.config["species"]["species_mapping"], "species")
        found = {
            value: self._default(given, "species", "afforestation_pre_type")
            for value, given in self._mapped(mapped, self.species_at, rows, values)
        }
        return [found[value] for value in values.tolist()]

    def pre_types(self, rows: Rows, sets: Index) -> list[str]:
        """Each row's, or "0" for none."""
        known = set(self._names("afforestation_pre_type").values())
        names = [
            own if own in known else "0" for own in self.species(rows, sets[:, self.species_at])
        ]
        if not (own := self.config.get("nonforest")).value:
            return names
        if set(names) != {"0"}:
            raise own.fault("the species give pre-types too; remove those, or `nonforest`")
        at = self._classifier(own["nonforest_classifier"])
        mapped = _Pairs(own["nonforest_mapping"], "nonforest_type")
        found = {
            value: "0" if given.value is None else self._default(given, "afforestation_pre_type")
            for value, given in self._mapped(mapped, at, rows, sets[:, at])
        }
        return [found[value] for value in sets[:, at].tolist()]

    def spatial_units(self, rows: Rows, sets: Index) -> Index:
        config = self.config["spatial_units"]
        mode = config["mapping_mode"].choice(_MODES)
        if mode == _MODES[0]:
            if (given := config.get("default_spuid")).value is None:
                return np.full(
                    len(rows), self._unit(config["admin_boundary"], config["eco_boundary"])
                )
            if given.whole() not in self._unit_ids.values():
                hint = suggest("", self._unit_ids.values())
                raise given.fault(f"the defaults have no spatial unit {given.whole()}; {hint}")
            return np.full(len(rows), given.whole())

        def side(name: str, what: str) -> tuple[list[int], dict[int, Json]]:
            at = self._classifier(config[f"{name}_classifier"])
            mapped = _Pairs(config[f"{name}_mapping"], what)
            return sets[:, at].tolist(), dict(self._mapped(mapped, at, rows, sets[:, at]))

        if mode == _MODES[1]:
            values, both = side("spu", "spatial_unit")
            ids = {at: self._unit(j["admin_boundary"], j["eco_boundary"]) for at, j in both.items()}
            return np.array([ids[value] for value in values])
        (first, admin), (second, eco) = side("admin", "admin_boundary"), side("eco", "eco_boundary")
        pairs = [*zip(first, second, strict=True)]
        units = {(a, e): self._unit(admin[a], eco[e]) for a, e in dict.fromkeys(pairs)}
        return np.array([units[pair] for pair in pairs])

    def _unit(self, admin: Json, eco: Json) -> int:
        pair = self._default(admin, "admin_boundary"), self._default(eco, "eco_boundary")
        if pair not in self._unit_ids:
            hint = suggest("", (zone for place, zone in self._unit_ids if place == pair[0]))
            raise eco.fault(f"{pair[0]} has no spatial unit in `{pair[1]}`; {hint}")
        return int(self._unit_ids[pair])

    def _mapped(
        self, pairs: "_Pairs", at: int, rows: Rows, values: Index
    ) -> Iterator[tuple[int, Json]]:
        """The mapping speaks of a classifier's values by their descriptions."""
        descriptions = self.legend.classifiers[at].descriptions
        for value, row in zip(*np.unique(values, return_index=True), strict=True):
            yield int(value), pairs.of(descriptions[value], rows, row)

    def _classifier(self, given: Json) -> int:
        def plain(name: str) -> str:
            return re.sub(r"[\W_]+", "_", name).strip("_").casefold()

        names = [own.name for own in self.legend.classifiers]
        for at in (at for at, name in enumerate(names) if plain(name) == plain(given.text())):
            return at
        raise given.fault(f"there is no classifier `{given.value}`; {suggest(given.value, names)}")

    def _names(self, table: str) -> Mapping[str, str]:
        if table not in self._known:
            self._known[table] = self.defaults.names(table)
        return self._known[table]

    def _default(self, given: Json, *tables: str) -> str:
        name = clean_text(given.text())
        for known in (self._names(table) for table in tables):
            if name.casefold() in known:
                return known[name.casefold()]
        what, hint = tables[0].replace("_", " "), suggest(name, self._names(tables[0]).values())
        raise given.fault(f"{self.defaults.path.name} has no {what} `{name}`; {hint}")


class _Pairs:
    """A list of `user_NAME` and `default_NAME`."""

    def __init__(self, listed: Json, name: str) -> None:
        self.listed, self.name = listed, name
        users = [clean_text(str(item[f"user_{name}"].plain())) for item in listed.items()]
        for at in (at for at, user in enumerate(users) if user in users[:at]):
            raise listed.items()[at].fault(f"`{users[at]}` is mapped twice; remove one")
        self.users = Names(users, "")

    def of(self, user: str, rows: Rows, row: int | np.integer) -> Json:
        if (at := self.users.find(user)) is None:
            raise InputError(
                f"{rows.sheet.place(row)}: `{user}` is not mapped; add it as a `user_{self.name}` "
                f"to `{self.listed.key}` at {self.listed.place}"
            )
        return self.listed.items()[at][f"default_{self.name}"]
