"""`Variables`: each becomes a variable of the model when something first needs it."""

import datetime as dt
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from flintpy.compiler import plugins
from flintpy.errors import InputError, listing, suggest
from flintpy.flint.config import entries, located
from flintpy.flint.document import Json
from flintpy.flint.draft import TUTORIAL, Draft

RASTER = "LocationIdxFromFlintDataTransform"
COMPOSITE = "CompositeTransform"
SERIES = "TimeSeriesTransform"
HANSEN = "HansenForestCoverTransform"
TYPES = "ForestTypeList"
QUEUE = "EventQueue"

FOREST_LIBRARY = "moja.modules.chapman_richards"

_LIBRARIES = {HANSEN: FOREST_LIBRARY, TYPES: FOREST_LIBRARY, SERIES: "moja.flint.example.base"}
_KEYS = {
    RASTER: ("provider", "data_id"),
    COMPOSITE: ("vars", "allow_nulls"),
    SERIES: ("data_property", "allow_nulls"),
    HANSEN: (),
    TYPES: ("settings",),
    QUEUE: ("settings",),
}
_SETTINGS = {TYPES: "items", QUEUE: "events"}
_LAYER_KEYS = (
    *("name", "layer_type", "layer_data", "layer_prefix", "layer_path", "nodata"),
    *("metadata_required", "attributes"),
)
_BOOKKEEPING = (
    *("SimulationUnitDataBase", "SimulationUnitData", "UncertaintySimulationUnitData"),
    *("SpatialLocationInfo", "RunStatistics"),
)
_WORKING_VARIABLES = (
    *("localDomainId", "simulateLandUnit", "landUnitBuildSuccess", "landUnitArea"),
    *("forest_exists", "forest_age", "forest_type", "isSoilCovered", "TSMD"),
)
_RESERVED = ("year", "month", "land", "and", "or", "not", "if", "else", "in", "true", "false")


def maker(variable: Json) -> Json | None:
    """The `transform` or `flintdata` behind a variable, if it is no plain value."""
    fields = variable.value if isinstance(variable.value, dict) else {}
    return fields.get("transform") or fields.get("flintdata")


def kind_of(variable: Json) -> str:
    return found["type"].text() if (found := maker(variable)) else ""


def _check_maker(variable: Json) -> None:
    """Warn of whatever one of FLINT's own transforms or `flintdata` is given in vain."""
    made, kind = maker(variable), kind_of(variable)
    if made is None or kind not in _KEYS:
        return
    # A series keeps spare lists beside the one that `data_property` names.
    lists = [key for key, field in made.fields().items() if isinstance(field.value, list)]
    made.warn_of_other_keys("type", "library", *_KEYS[kind], *(lists if kind == SERIES else ()))
    if kind in _SETTINGS:
        made.get("settings").warn_of_other_keys(_SETTINGS[kind])
    if kind in _LIBRARIES:
        made.warn_of_other_library(kind, _LIBRARIES[kind])


def identifier(name: str, taken: Collection[str] = ()) -> str:
    """A name that an expression can hold, and that means nothing else in a model."""
    word = re.sub(r"\W", "_", name, flags=re.ASCII)
    word = word if word.isidentifier() else f"_{word}"
    keys = ("random_date", *plugins.installed(plugins.PROVIDERS))
    while word.lower() in _RESERVED or word in keys or word in taken:
        word += "_"
    return word


class Variables:
    def __init__(
        self, draft: Draft, root: Json, spatial: bool, start: dt.date, end: dt.date
    ) -> None:
        self.draft, self.root, self.spatial, self.start = draft, root, spatial, start
        self.steps = (end.year - start.year) * 12 + end.month - start.month + 1
        self.given: dict[str, Json] = {}
        self.names: dict[str, str] = {}
        """The model's name for each of FLINT's variables that it has so far."""
        self.consumed: set[str] = set()
        """Those that became something else than a variable."""
        self._series: dict[str, list[float]] = {}
        self._table = ""
        for variable in entries(root.get("Variables")):
            if (first := self.given.setdefault(variable.key, variable)) is not variable:
                raise variable.fault(f"`{first.key}` is also defined at {first.place}; remove one")
            _check_maker(variable)

    def without_counterpart(self) -> list[str]:
        known = (RASTER, COMPOSITE, SERIES, HANSEN, TYPES, QUEUE, "", *_BOOKKEEPING)
        return [
            f"{variable.place}: `{name}` is a `{kind}`, which has no counterpart in flintpy; write "
            f"it as a provider, and register that under this name ({TUTORIAL})"
            for name, variable in self.given.items()
            if (kind := kind_of(variable)) not in (*known, *plugins.installed(plugins.PROVIDERS))
        ]

    def find(self, name: str) -> Json | None:
        return self.given.get(name)

    def need(self, name: str, user: Json) -> Json:
        if name not in self.given:
            hint = suggest(name, self.given)
            fix = hint if hint.endswith("?") and user.value == name else "add it"
            raise user.fault(f"`{user.key}` needs `{name}`, which is not in `Variables`; {fix}")
        return self.given[name]

    def use(self, name: str, user: Json) -> str:
        """The model's name for a variable."""
        variable = self.need(name, user)
        if name not in self.names:
            own = self.names[name] = self._free(name, name)
            self.draft.put(variable, "variables", own, value=self._definition(own, variable))
        return self.names[name]

    def field(self, name: str, key: str, user: Json) -> str:
        variable = self.need(name, user)
        if maker(variable):
            return f"{self.use(name, user)}.{key}"
        variable[key].number()
        return f"{self.use(name, user)}.{identifier(key)}"

    def define(self, name: str, source: Json, value: Any) -> str:
        """Add a variable that FLINT does not have."""
        own = self._free(name)
        self.draft.put(source, "variables", own, value=value)
        return own

    def fill(self, name: str, value: float) -> None:
        """Give a raster that is in use a value where it has no data."""
        if kind_of(self.given[name]) == RASTER:
            self.draft.data["variables"][self.names[name]]["fill"] = value

    def provider(self, name: Json) -> Json:
        providers = self.root.get("Providers").fields()
        if not providers:
            raise name.fault(
                f"the provider `{name.text()}` is not defined; name its file with --config_provider"
            )
        return providers[name.choice(providers)]

    def raster(self, variable: Json) -> dict[str, Any]:
        transform = variable["transform"]
        if not self.spatial:
            raise variable.fault(f"`{variable.key}` is a map, but a point has no place; set it")
        provider = self.provider(transform["provider"])
        provider["type"].choice(["RasterTiledGDAL"])
        layer = _layer(provider, transform["data_id"])
        layer.get("layer_type", "GridLayer").choice(["GridLayer"])
        if layer.get("attributes").value or layer.get("metadata_required", False).flag():
            raise layer.fault("flintpy reads no attribute table; store the values in the raster")
        written = layer["layer_path"]
        path = located(written.text(), written.file)
        try:
            found = path.is_file()
        except OSError:
            found = False
        if not found:
            raise written.fault(
                f"there is no file {written.value}, from the working directory or from the folder "
                "of this file; run in the folder where you run FLINT, or correct the path"
            )
        nodata = layer.get("nodata")
        return {"raster": path} | ({} if nodata.value is None else {"nodata": nodata.number()})

    def close(self) -> None:
        """Fill in the table of series, and tell of the variables that nothing needed."""
        for step in range(max(map(len, self._series.values()), default=0)):
            year, month = divmod(self.start.year * 12 + self.start.month - 1 + step, 12)
            row = {name: items[min(step, len(items) - 1)] for name, items in self._series.items()}
            self.draft.data["variables"][self._table]["table"].append(
                {"year": year, "month": month + 1, **row}
            )
        unused = [
            variable
            for name, variable in self.given.items()
            if name not in (*self.names, *self.consumed, *_WORKING_VARIABLES)
            and kind_of(variable) not in (*_BOOKKEEPING, QUEUE)
        ]
        if unused:
            names = listing((f"`{variable.key}`" for variable in unused), 50)
            unused[0].warn(f"no module reads {names}, so the model leaves that out")

    def _free(self, name: str, own: str | None = None) -> str:
        """A name that no other variable has or will have. `own` is FLINT's name for this one."""
        taken = {*self.names.values(), *self.draft.data.get("variables", ())}
        return identifier(name, taken | (self.given.keys() - {own}))

    def _definition(self, own: str, variable: Json) -> Any:
        made, kind = maker(variable), kind_of(variable)
        if made is None:
            return _table(variable) if isinstance(variable.value, list) else self._plain(variable)
        if kind == RASTER:
            return self.raster(variable)
        if kind == SERIES:
            return self._add_series(own, made)
        if kind == COMPOSITE:
            parts = made["vars"].items()
            return {identifier(part.text()): self.use(part.text(), part) for part in parts}
        if kind == TYPES:
            return _table(made["settings"]["items"], "type")
        if kind in plugins.installed(plugins.PROVIDERS):
            return {kind: {k: v for k, v in made.plain().items() if k not in ("type", "library")}}
        raise variable.fault(f"`{variable.key}` is a `{kind}`, which gives no value; set one")

    def _plain(self, variable: Json) -> Any:
        if isinstance(variable.value, dict):
            fields: dict[str, Any] = {}
            for key, field in variable.value.items():
                if field.is_number or isinstance(field.value, dict) or _is_class(field):
                    fields[identifier(key, fields)] = self._plain(field)
            return fields
        if variable.value in ("true", "false"):
            return variable.flag()
        if variable.is_number or not _is_class(variable):
            return variable.number()
        return f'"{variable.value}"'

    def _add_series(self, own: str, transform: Json) -> str:
        """Step n takes item n, and the last item beyond the end. Item 0 is before the run."""
        listed = transform[transform.get("data_property", "data").text()]
        if not (items := listed.items()):
            raise listed.fault(f"`{listed.key}` is empty; give a number for each month")
        if not self._table:
            table = {"time": ["year", "month"], "beyond": "hold", "table": []}
            self._table = self.define("monthly", transform, table)
        column = own
        while column.lower() in map(str.lower, self._series):
            column += "_"
        self._series[column] = [
            item.number() + 0 for item in items[1 : max(self.steps, 1) + 1] or items
        ]
        return f"{self._table}.{column}"


def _layer(provider: Json, name: Json) -> Json:
    """As in FLINT: the first of that name, with the provider's keys where it has none."""
    layers = provider["layers"].items()
    wanted = name.choice([layer["name"].text() for layer in layers])
    first, *others = (layer for layer in layers if layer["name"].value == wanted)
    for other in others:
        if other.plain() != first.plain():
            other.warn(
                f"this layer `{wanted}` has no effect: as in FLINT, the first one counts, at "
                f"{first.place}"
            )
    first.warn_of_other_keys(*_LAYER_KEYS)
    return replace(first, value=provider.fields() | first.fields())


def _is_class(value: Json) -> bool:
    return isinstance(value.value, str) and bool(re.fullmatch(r'\s*[^"\s][^"]*', value.value))


def _table(listed: Json, *dropped: str) -> dict[str, Any]:
    """A list of objects by their `id`, or of values by their `index`."""
    rows = []
    for index, item in enumerate(listed.items()):
        cells = (
            item.plain() if isinstance(item.value, dict) else {"index": index, "value": item.value}
        )
        if any(isinstance(cell, dict | list) for cell in cells.values()):
            raise item.fault(f"the items of `{listed.key}` may hold only numbers and text")
        rows.append({key: cell for key, cell in cells.items() if key not in dropped})
    if not rows:
        raise InputError(f"{listed.place}: `{listed.key}` is empty; add an item")
    keys = [key for key in ("id", "index") if all(key in row for row in rows)]
    return {"table": rows} | ({"key": keys[0]} if keys else {})
