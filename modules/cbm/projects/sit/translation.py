"""A SIT project as a model: a table of stands, each with its own list of events."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flintpy.errors import at_place, listing, warn
from flintpy.importer import Json, sheet_csv
from flintpy.provider import Context, Table

from ...pools import ECOSYSTEM, INPUT
from .. import indicators
from ..defaults import INSTALLED, PARTS, Defaults, installed
from ..project import Part, Project, placed, table_of
from .eligibility import read_expressions
from .inventory import Sets, read_inventory
from .legend import Legend
from .mapping import Mapper
from .rows import read_optional, read_rows
from .rules import ONE_STAND, Event, Transition, read_events, read_transitions
from .settling import Met, Settler

POOLS = (INPUT, *ECOSYSTEM, *indicators.GASES, "NO2", "Products")
_USUAL_YEARS = 100
_SETTLED = "settled_events.csv"
_SPLIT = "Some stands split. Draw a stand's area or age `per: inventory_stand`, not `per: row`."
_FIXED = (
    "Events by rule were settled once, on the project's central values. The same stands are "
    "disturbed in every iteration and scenario, and if you change a parameter."
)


def translate(config: Json, years: int | None) -> Project:
    listed, context = config["import_config"], Context("", config.file.parent)
    options = listed.get("parse_options")
    given = config.get("cbm_defaults", INSTALLED)
    with at_place(given.place):
        path = context.file(installed() if given.text() == INSTALLED else given.text())
    defaults = Defaults(path)
    names = "classifiers", "disturbance_types", "age_classes"
    legend = Legend(*(read_rows(listed[name], context) for name in names))
    mapper = Mapper(config["mapping_config"], legend, defaults)
    sets, types = Sets(read_rows(listed["yield"], context), legend, mapper), mapper.types()
    has_ids = options.get("sit_inventory_ids", False).flag()
    inventory = read_inventory(read_rows(listed["inventory"], context), sets, mapper, has_ids)
    events, transitions = _rules(listed, context, legend)
    if years is None:
        years = max((event.step for event in events), default=0) or _USUAL_YEARS
        warn(f"{config.file.name}: this runs for {years} years; set another length with --years")
    events = [event for event in events if 1 <= event.step <= years]

    used = sorted(
        {*inventory.historical.tolist(), *inventory.last_pass.tolist(), *(e.type for e in events)}
    )
    kinds = sorted({types[at] for at in used})
    multipliers = _has_multipliers(defaults, legend, types, used)
    bare = set(inventory.pre_type) != {"0"}
    wanted = {"growth_multipliers": multipliers, "initial_pools": bare}
    parts = [name for name in PARTS if wanted.get(name, True)]
    tables = {name: defaults.part(name, kinds) for name in parts if events}
    settler = Settler(inventory, sets, types, {"yields": sets.table, **tables}, POOLS)
    settler.settle(events, transitions)
    by_rule = any(event.sort != ONE_STAND for event in events)
    _warn_of_rules(settler.met, by_rule)

    own = {
        "yields": sets.table,
        **_histories(settler, types, bare),
        "classifier_sets": sets.as_table(),
    }
    source = INSTALLED if given.text() == INSTALLED else path
    variables: dict[str, Any] = {name: Part(name) for name in own if name != "stands"}
    for name in parts:
        variables[name] = {"cbm_defaults": source, "part": name}
        variables[name] |= {"types": kinds} if name.startswith("matri") else {}
    title = config.file.resolve().parent.name + " (events settled on the central run)" * by_rule
    remarks = [
        "Converted from a project of the Standard Import Tool. Run it with: flintpy run model.yaml "
        "--out DIR",
        *[_FIXED] * by_rule,
        *[_SPLIT] * (len(settler.stands) > len(inventory.row)),
    ]

    def write(folder: Path, _: Mapping[str, Any]) -> None:
        if settler.met:
            (folder / _SETTLED).write_bytes(sheet_csv(_outcomes(settler.met, legend).sheet))

    data = _model(title or "SIT project", years, variables, parts, bare)
    return Project(config.file.name, [config.file], context.files, data, own, remarks, write, years)


def _rules(listed: Json, context: Context, legend: Legend) -> tuple[list[Event], list[Transition]]:
    options = listed.get("parse_options")
    apart = [
        options.get(f"sit_{name}_external_eligibilities", False).flag()
        for name in ("events", "transitions")
    ]
    known = read_expressions(read_rows(listed["eligibilities"], context)) if any(apart) else None
    events, rules = (read_optional(listed.get(name), context) for name in ("events", "transitions"))
    has_ids = options.get("sit_event_ids", False).flag()
    return (
        read_events(events, legend, has_ids, known if apart[0] else None) if events else [],
        read_transitions(rules, legend, known if apart[1] else None) if rules else [],
    )


def _has_multipliers(
    defaults: Defaults, legend: Legend, types: Sequence[str], used: Sequence[int]
) -> bool:
    """libcbm looks them up by the project's number for a type, and so may lose or misplace them."""
    sheet = defaults.part("growth_multipliers").sheet
    ids = dict(
        zip(sheet.labels("disturbance_type"), sheet.numbers("disturbance_type_id"), strict=True)
    )
    for at in used:
        number, place = legend.type_numbers[at], legend.type_rows.sheet.place(at)
        if ids.get(types[at]) != number and (types[at] in ids or number in ids.values()):
            warn(
                f"{place}: flintpy takes growth multipliers from the default type, `{types[at]}`. "
                f"libcbm takes those of the default number {number:g}, so its growth will differ"
            )
        if number <= 0:
            warn(f"{place}: flintpy applies this type, but libcbm takes its id for no disturbance")
    return any(types[at] in ids for at in used)


def _warn_of_rules(met: Sequence[Met], by_rule: bool) -> None:
    if by_rule:
        warn(_FIXED)
    if short := [own.event.place for own in met if own.achieved < own.event.target * (1 - 1e-9)]:
        warn(
            f"too little land is eligible for the targets of {listing(short, 3)}; a run's "
            f"{_SETTLED} has each shortfall"
        )


def _outcomes(met: Sequence[Met], legend: Legend) -> Table:
    columns = {
        "year": [own.event.step for own in met],
        "event": [own.event.place for own in met],
        "disturbance_type": [legend.types.labels[own.event.type] for own in met],
        "target_type": [own.event.target_type for own in met],
        "target": [own.event.target for own in met],
        "achieved": [own.achieved for own in met],
        "shortfall": [own.event.target - own.achieved for own in met],
        "area_ha": [own.area for own in met],
        "stands": [own.stands for own in met],
    }
    return table_of(_SETTLED, columns)


def _histories(settler: Settler, types: Sequence[str], bare: bool) -> dict[str, Table]:
    inventory, stands, curves = settler.inventory, settler.stands, settler.sets.curves
    first, names, ids = stands["first"], np.array(types, object), np.arange(len(stands)) + 1
    if inventory.ids is not None:
        ids = np.append(
            inventory.ids, inventory.ids.max() + ids[: len(stands) - len(inventory.ids)]
        )
    columns = {
        "stand": ids,
        "inventory_stand": ids[first],
        "area": stands["area"],
        "spatial_unit": inventory.spatial_unit[first],
        "classifier_set": inventory.classifier_set[first] + 1,
        "curve": curves[inventory.classifier_set[first]],
        "age": inventory.age[first],
        "delay": inventory.delay[first],
        "land_class": inventory.land_class[first],
        "historical": names[inventory.historical[first]],
        "last_pass": names[inventory.last_pass[first]],
    } | ({"pre_type": np.array(inventory.pre_type, object)[first]} if bare else {})
    found = {
        "stands": placed(
            table_of("stands", columns, "stand"), inventory.sheet, inventory.row[first]
        )
    }
    stand, step, log = settler.histories()
    if len(stand):
        columns = {
            "stand": ids[stand],
            "year": step,
            "type": names[log["type"]],
            "project_type": np.array(settler.legend.types.labels, object)[log["type"]],
            "classifier_set": log["set"] + 1,
            "curve": curves[log["set"]],
            "reset_age": log["reset_age"],
            "regeneration_delay": log["delay"],
        }
        found["stand_events"] = table_of("the settled events", columns, "stand", "year")
    return found


def _model(
    name: str, years: int, variables: Mapping[str, Any], parts: Sequence[str], bare: bool
) -> dict[str, Any]:
    inputs = [
        "spatial_unit",
        "classifier_set",
        "curve",
        "age",
        "delay",
        "land_class",
        "historical",
        "last_pass",
    ]
    keys = ["yields", *parts, *inputs, *["pre_type"] * bare]
    data = {
        "name": name,
        "time": {"start": 1, "end": years},
        "land": {"table": Part("stands"), "area": "area"},
        "variables": variables,
        "processes": True,
        "pools": indicators.pools(dict.fromkeys(POOLS, 0)),
        "modules": [{"module": "cbm", **{key: key for key in keys}}],
    }
    if "stand_events" in variables:
        event = {"event": "disturbance", "every": "year", "date": "date(year, 1, 1)"}
        given = "type", "classifier_set", "curve", "reset_age", "regeneration_delay"
        rows = {"each": "stand_events", "match": {"stand": "stand", "year": "year"}}
        data["events"] = [event | rows | {key: f"stand_events.{key}" for key in given}]
    return data | {"results": indicators.results(INPUT, POOLS)}
