"""The Chapman-Richards example: its stand, its events, and the Hansen land cover."""

from typing import Any

from flintpy.flint.document import Json
from flintpy.flint.domain import bound_pools
from flintpy.flint.draft import Draft
from flintpy.flint.variables import HANSEN, RASTER, Variables, kind_of

EVENTS = {"ForestPlantEvent": "plant", "ForestClearEvent": "clear"}
EVENT_KEYS = ("date", "id", "type", "name")

_PARAMETERS = ("id", "max", "k", "m", "root_to_shoot", "carbon_frac_ag", "carbon_frac_bg")
_LAST_GAIN = "date(2012, 12, 30, 12, 0)"


def add_growth(draft: Draft, module: Json, variables: Variables, builder: Json | None) -> None:
    """`builder` is the module that sets each pixel's forest from the land cover, if it runs."""
    types = variables.need("forest_types", module)
    if kind_of(types) == "ForestTypeList":
        for item in types["flintdata"]["settings"]["items"].items():
            for key in _PARAMETERS:
                item[key].number()
            item.warn_of_other_keys(*_PARAMETERS, "type", "name")
    pools = bound_pools(
        draft,
        module,
        atmosphere="atmosphereCM",
        above_ground="aboveGroundCM",
        below_ground="belowGroundCM",
    )
    spec = {"module": "flint_forest", "name": module.key, **pools}
    stand = _hansen_stand(draft, builder, variables) if builder else _given_stand(module, variables)
    draft.append(module, "modules", spec | {"types": variables.use("forest_types", module)} | stand)


def _given_stand(module: Json, variables: Variables) -> dict[str, Any]:
    exists = variables.find("forest_exists")
    if exists is None or exists.value in (False, None, "false"):
        return {}
    names = {"forest": "forest_exists", "forest_type": "forest_type", "age": "forest_age"}
    return {key: variables.use(name, module) for key, name in names.items()}


def _hansen_stand(draft: Draft, builder: Json, variables: Variables) -> dict[str, Any]:
    land_cover = variables.need("forest_cover", builder)
    if kind_of(land_cover) != HANSEN:
        raise land_cover.fault(f"`{builder.key}` needs `forest_cover` to be a `{HANSEN}`")
    admin = variables.need("admin_level", builder)
    variables.consumed |= {"forest_cover", "admin_level"}
    if kind_of(admin) == RASTER:
        draft.put(admin, "land", "grid", "mask", value=variables.raster(admin))
    cover, loss = (_hansen(name, variables) for name in ("tree_cover_2000", "tree_loss_year"))
    forest = variables.define("starts_as_forest", land_cover, f"{cover} > 30 or {loss} > 0")
    return {"forest": forest, "forest_type": variables.use("gez", builder), "age": 300}


def _hansen(name: str, variables: Variables) -> str:
    """FLINT takes no data as no cover, no loss and no gain."""
    own = variables.use(name, variables.given["forest_cover"])
    variables.fill(name, 0)
    return own


def add_hansen_events(draft: Draft, variables: Variables) -> None:
    source = variables.given["forest_cover"]
    cover, loss, gain = (
        _hansen(name, variables) for name in ("tree_cover_2000", "tree_loss_year", "tree_gain")
    )
    year = [f"date(2000 + {loss}, {day}, 12, 0)" for day in ("1, 1", "12, 31")]
    cleared = variables.define("cleared_on", source, {"random_date": year, "where": f"{loss} > 0"})
    earliest = variables.define(
        "earliest_gain", source, f"{cleared} + 365 if {loss} > 0 else date(2000, 1, 1, 12, 0)"
    )
    draft.append(source, "events", {"event": "clear", "where": f"{loss} > 0", "date": cleared})
    planting = {
        "event": "plant",
        "where": f"{gain} > 0 and ({loss} > 0 or {cover} <= 30) and {earliest} <= {_LAST_GAIN}",
        "date": {"random_date": [earliest, _LAST_GAIN]},
        "forest_type": variables.use("gez", source),
    }
    draft.append(source, "events", planting)


def forest_event(event: Json, name: str, noon: str) -> dict[str, Any]:
    spec: dict[str, Any] = {"event": name, "date": noon}
    event.warn_of_other_keys(*EVENT_KEYS, *(("forest_type_id", "age") if name == "plant" else ()))
    if name == "plant":
        spec["forest_type"] = event["forest_type_id"].number()
        if (age := event.get("age", 0)).number():
            age.warn("planting starts at age 0 whatever `age` says, as it does in FLINT")
    return spec
