"""A *land type* is a combination of the layers that decide a pixel's curve and parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

from flintpy.importer import Json
from flintpy.provider import Table

from . import config
from .layers import NO_DATA, Codes, GcbmLayer, read_layer
from .parameters import BY_PLACE, SPIN_UP, listed
from .stands import text_of
from .variables import COMPOSITE, LAYER, Pixel, Row, Variables

BY = "by "
"""Before the name of a column that results are split by."""

_AGE, _TEMPERATURE, _SET = "initial_age", "mean_annual_temperature", "initial_classifier_set"
_CLASSES = "initial_historic_land_class", "initial_current_land_class"
_HISTORY = {
    "historical": "historic_disturbance_type",
    "last_pass": "last_pass_disturbance_type",
    "return_interval": "return_interval",
}
_LEFT_OUT = "classifiers_or_spatial_unit"


class LandTypes:
    def __init__(self, variables: Variables, modules: Mapping[str, Json]) -> None:
        self.variables, self.has_classes = variables, config.LAND_CLASSES in modules
        self.plain = {name: self._plain_layer(name) for name in (_AGE, _TEMPERATURE)}
        self.looked_up = [name for name, layer in self.plain.items() if layer is None]
        self.reported = self._reported(modules)
        masks = config.named_variables(variables, modules, config.BUILD, "mask_vars")
        self.needed = [_SET, SPIN_UP, "spatial_unit_id", *masks, *{_AGE} & {*self.looked_up}]
        """GCBM skips a pixel that lacks one of these."""
        deciding = [*self.needed, *BY_PLACE, *self.reported, *self.looked_up]
        deciding += _CLASSES if self.has_classes else ()
        names = dict.fromkeys(layer for name in deciding for layer in variables.layers(name))
        self.layers = [read_layer(variables, name) for name in names]
        self.rows: dict[Codes, Row] = {}
        """Of those that are simulated."""

    @property
    def mask(self) -> GcbmLayer:
        """A layer that has data on all the land."""
        if (layer := self.plain[_AGE] or next(iter(self.layers), None)) is None:
            raise self.variables.entry(_AGE).fault("no layer shows the land; give the age a layer")
        return layer

    def simulated(self, found: Sequence[Codes]) -> dict[Codes, tuple[Pixel, Row]]:
        """Each one's layers and classifiers."""
        kept: dict[Codes, tuple[Pixel, Row]] = {}
        for at, layer in enumerate(self.layers):
            layer.warn_of_unlisted((codes[at] for codes in found), "they count as no data")
        for codes in found:
            pairs = zip(self.layers, codes, strict=True)
            pixel = {layer.name: layer.value(code) for layer, code in pairs}
            if all(self.variables.value(name, pixel) is not None for name in self.needed):
                kept[codes] = pixel, self.variables.value(_SET, pixel)
        if not kept or not all(isinstance(classifiers, dict) for _, classifiers in kept.values()):
            raise self.variables.entry(_SET).fault(
                "no pixel has an age, all its classifiers and a spatial unit; check the layers, "
                "and the names in `admin_boundary` and `eco_boundary`"
            )
        return kept

    def add(self, codes: Codes, pixel: Pixel, classifier_set: int) -> Row:
        variables = self.variables
        spin_up = variables.rows(SPIN_UP, pixel, *_HISTORY.values())[0]
        unit = variables.value("spatial_unit_id", pixel)
        if not isinstance(unit, int):
            raise variables.entry("spatial_unit_id").fault("this gives no single id; correct it")
        row: Row = {"classifier_set": classifier_set, "spatial_unit": unit}
        row |= {ours: spin_up[its] for ours, its in _HISTORY.items()}
        row["delay"] = spin_up.get("inventory_delay", spin_up.get("delay")) or 0
        if self.has_classes:
            before, now = (variables.value(name, pixel) for name in _CLASSES)
            row |= {"historic_land_class": before or now, "land_class": now or before}
        row |= {name: variables.value(name, pixel) or 0 for name in self.looked_up}
        for name in self.reported:
            value = variables.value(name, pixel)
            parts = value if isinstance(value, dict) else {name: value}
            row |= {BY + part: text_of(own) for part, own in parts.items()}
        return self.rows.setdefault(codes, row)

    @property
    def columns(self) -> list[str]:
        return [*dict.fromkeys(column for row in self.rows.values() for column in row)]

    def lookup(self, column: str) -> str:
        keys = ", ".join(layer.variable for layer in self.layers) or "1"
        return f"land_types.{quoted(column)}[{keys}]"

    def table(self, found: Sequence[Codes]) -> Table:
        """Land that is not simulated has a row too, whose other cells mean nothing."""
        keys, blank = [layer.variable for layer in self.layers], dict.fromkeys(self.columns, "none")
        rows = [
            (dict(zip(keys, codes, strict=True)) or {"only": 1})
            | {"simulated": int(codes in self.rows)}
            | blank
            | (self.rows.get(codes) or next(iter(self.rows.values())))
            for codes in found
        ]
        return listed("land_types", rows, *keys or ["only"])

    def keys(self, found: Sequence[Codes]) -> tuple[dict[str, Any], dict[str, str]]:
        """The model's variables for the land, and the module's inputs."""
        variables: dict[str, Any] = {own.variable: own.coded for own in self.layers}
        for name, layer in self.plain.items():
            filled = {"fill": 0} if name == _TEMPERATURE else {}
            variables[name] = layer.keys | filled if layer else self.lookup(name)
        age = _AGE + (" // 1" if (layer := self.plain[_AGE]) and layer.is_float else "")
        if len(self.rows) < len(found):
            # A layer that has no data anywhere, so that the land which reads it is left out.
            keys, codes = self.layers[0].keys, {own[0] for own in found} - {NO_DATA}
            variables[_LEFT_OUT] = keys | {"nodata": sorted({*codes, keys.get("nodata", NO_DATA)})}
            age += f" if {self.lookup('simulated')} else {_LEFT_OUT}"
        own = (n for n in self.columns if n not in self.plain and not n.startswith(BY))
        inputs = {name: self.lookup(name) for name in own}
        return variables, inputs | {"age": age, "temperature": _TEMPERATURE}

    def _plain_layer(self, name: str) -> GcbmLayer | None:
        """A variable's layer, if that simply holds its numbers."""
        if self.variables.transform(name)[0] != LAYER:
            return None
        layer = read_layer(self.variables, name)
        return None if layer.attributes else layer

    def _reported(self, modules: Mapping[str, Json]) -> list[str]:
        """What the indicators are split by, besides the classifiers."""
        given = (settings.get("reporting_classifier_set") for settings in modules.values())
        for name in (own.text() for own in given if own.value):
            kind, keys = self.variables.transform(name)
            names = [own.text() for own in keys["vars"].items()] if kind == COMPOSITE else []
            return [name for name in names if name != "classifier_set"]
        return []


def quoted(column: str) -> str:
    return column if column.isidentifier() else f"`{column}`"
