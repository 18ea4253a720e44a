"""A GCBM project as a model: its layers stay rasters, and its queries become tables."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from flintpy.errors import listing, warn
from flintpy.importer import Json
from flintpy.provider import Context, Table

from ...gcbm import NO_CURVE
from .. import indicators
from ..project import Part, Project, table_of
from . import config
from .compiled import DISTURBED_BY, UNDISTURBED, write_compiled
from .events import Events
from .land_types import BY, LandTypes, quoted
from .layers import Codes, Landscape
from .maps import read_maps
from .parameters import BY_PLACE, Parameters, listed
from .stands import Stands, text_of
from .variables import Variables

_REMARKS = (
    "Converted from a GCBM project. Run it with: flintpy run model.yaml --out DIR",
    "The tables hold only the values that the layers had, so convert again if a layer changes. "
    "With many iterations, remove the categories and the maps that you do not need.",
)


def translate(root: Json, files: Sequence[Path]) -> Project:
    context = Context("", Path.cwd())
    with closing(Variables(root, context)) as variables:
        modules = config.enabled_modules(root, variables)
        years, pools = config.years(root["LocalDomain"]), config.pools(root["Pools"])
        land, events = LandTypes(variables, modules), Events(variables, modules)
        landscape = Landscape(variables, root["LocalDomain"]["landscape"], land.mask)
        found = landscape.scan(land.layers, events.layers)
        stands, parameters = _follow(land, events, found, years, config.TRANSITIONS in modules)
        rows, entries = events.keys(stands)
        types = sorted({row["type"] for row in rows})
        history = {row[key] for row in land.rows.values() for key in ("historical", "last_pass")}
        tables = parameters.tables({*history, *types}) | _stand_tables(stands)
        tables |= _optional_tables(parameters, modules)

    layers, inputs = land.keys([*found])
    layers |= {own.variable: own.coded for own in events.layers if entries}
    module: dict[str, Any] = {"module": "gcbm", **{name: name for name in tables}, **inputs}
    if not modules[config.GROWTH].get("smoother_enabled", True).flag():
        module["smoother"] = False
    tables["land_types"] = land.table([*found])
    if rows:
        tables["disturbances"] = listed("disturbances", rows, "entry", "code")
    classes = _categories(land, stands, tables)
    latest = "gcbm.last_disturbance if gcbm.since_disturbance == 1 and gcbm.last_disturbance != 0"
    data = {
        "name": "GCBM project",
        "time": {"start": years[0], "end": years[-1]},
        "land": {"grid": landscape.grid(), "max_excluded": 100},
        "variables": layers | {name: Part(name) for name in tables},
        "categories": classes | {DISTURBED_BY: f'{latest} else "{UNDISTURBED}"'},
        "processes": True,
        "pools": indicators.pools(pools),
        "modules": [module],
        "events": entries,
        "results": indicators.results(config.AIR, [*pools]),
        "maps": read_maps(modules[config.MAPS], pools, types) if config.MAPS in modules else {},
    }

    def write(folder: Path, tables: Mapping[str, Any]) -> None:
        if config.writes_database(modules):
            write_compiled(folder, tables, [*classes], stands.codes)

    configs = [file for file in dict.fromkeys(files) if file.suffix.lower() == ".json"]
    data = {key: value for key, value in data.items() if value}
    return Project(root.file.name, configs, context.files, data, tables, _REMARKS, write)


def _follow(
    land: LandTypes,
    events: Events,
    found: Mapping[Codes, list[set[float]]],
    years: range,
    transitions: bool,
) -> tuple[Stands, Parameters]:
    """Find each classifier set that each land type can come to, and fetch its parameters."""
    variables, kept = land.variables, land.simulated([*found])
    stands = Stands(variables, [*next(iter(kept.values()))[1]], transitions)
    events.read(stands, [found[codes] for codes in kept], years)
    parameters, done = Parameters(variables), set()
    places = sorted({layer for name in BY_PLACE for layer in variables.layers(name)})
    for codes, (pixel, classifiers) in kept.items():
        first = tuple(text_of(classifiers.get(name)) for name in stands.names)
        unit = land.add(codes, pixel, stands.number(first))["spatial_unit"]
        parameters.add_unit(unit, pixel)
        for values in stands.reachable(first, events.rules(found[codes])):
            curve, named = stands.curves[values], dict(zip(stands.names, values, strict=True))
            pair = curve, repr([pixel[name] for name in places])
            if curve != NO_CURVE and pair not in done:
                done.add(pair)
                state = {"growth_curve_id": curve, "classifier_set": named}
                parameters.add_pair(unit, curve, {**pixel, **state})
    if bare := [" and ".join(own) for own, curve in stands.curves.items() if curve == NO_CURVE]:
        warn(
            f"{variables.entry('growth_curve_id').place}: no curve matches the classifiers "
            f"{listing(bare, 5)}. As in GCBM, such land neither grows nor decays; if it should, "
            "add a curve to the database"
        )
    return stands, parameters


def _stand_tables(stands: Stands) -> dict[str, Table]:
    sets = [
        {"classifier_set": number, "curve": stands.curves[values]}
        | {BY + name: value for name, value in zip(stands.names, values, strict=True)}
        for values, number in stands.sets.items()
    ]
    changes = [
        {"classifier_set": stands.sets[old], "rule": stands.rules[rule], "to_set": stands.sets[new]}
        | {"reset_type": reset, "age": age, "regeneration_delay": delay}
        for (old, rule), (new, reset, age, delay) in stands.outcomes.items()
    ]
    tables = {"classifier_sets": listed("classifier_sets", sets, "classifier_set")}
    if changes:
        tables["transitions"] = listed("transitions", changes, "classifier_set", "rule")
    return tables


def _optional_tables(parameters: Parameters, modules: Mapping[str, Json]) -> dict[str, Table]:
    tables = {}
    if config.LAND_CLASSES in modules:
        names = {name: name for name in ("land_class", "is_forest", "years_to_permanent")}
        tables["land_classes"] = parameters.table("land_class_data", names, "land_class")
        names = {"disturbance_type": "disturbance_type", "land_class": "land_class_transition"}
        if changes := parameters.renamed("land_class_transitions", {}, names):
            tables["disturbance_types"] = listed("disturbance_types", changes, "disturbance_type")
    if (
        config.MULTIPLIERS in modules
        and "current_growth_multipliers" in parameters.variables.defined
    ):
        keys = "disturbance_type", "forest_type", "time_step"
        names = {name: name for name in keys} | {"value": "multiplier"}
        tables["growth_multipliers"] = parameters.table("growth_multipliers", names, *keys)
    return tables


def _categories(land: LandTypes, stands: Stands, tables: dict[str, Table]) -> dict[str, str]:
    """Those of GCBM's database. The tables that name them are added."""
    found = {n: f"classifier_sets.{quoted(BY + n)}[gcbm.classifier_set]" for n in stands.names}
    found |= {n.removeprefix(BY): land.lookup(n) for n in land.columns if n.startswith(BY)}
    if "land_classes" in tables:
        classes = tables["land_classes"].sheet.labels("land_class")
        rows = [{"was": a, "now": b, "name": f"UNFCCC_{a}_R_{b}"} for a in classes for b in classes]
        tables["unfccc"] = listed("unfccc", rows, "was", "now")
        found["unfccc_land_class"] = "unfccc.name[gcbm.historic_land_class, gcbm.land_class]"
    if {*(limits := ("age_class_range", "age_maximum"))} <= land.variables.defined.keys():
        size, most = (land.variables.entry(name).whole(1) for name in limits)
        starts = [*range(0, min(most, 10_000), size), most]
        names = [f"{a}-{min(a + size, most) - 1}" if a < most else f"{a}+" for a in starts]
        tables["age_ranges"] = table_of("age_ranges", {"start": starts, "name": names}, "start")
        start = f"gcbm.age // {size} * {size} if gcbm.age < {most} else {most}"
        found["age_range"] = f"age_ranges.name[{start}]"
    return found
