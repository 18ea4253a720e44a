"""`Modules` and the event queue: which of ours stands for each of FLINT's."""

import datetime as dt
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from flintpy.compiler import plugins
from flintpy.dates import day_number
from flintpy.errors import at_place
from flintpy.flint import forest, soil
from flintpy.flint.document import Json
from flintpy.flint.domain import SEQUENCERS, day
from flintpy.flint.draft import TUTORIAL, Draft
from flintpy.flint.variables import FOREST_LIBRARY, QUEUE, Variables, kind_of
from flintpy.flint.writers import REPORTERS
from flintpy.module import Event, Input, Module, TableInput, declared

EVENT_MODULE = "DisturbanceEventModule"

_SOIL_LIBRARY = "moja.flint.example.rothc"
_MANAGERS = {
    "TransactionManagerEndOfStepModule": "end_of_step",
    "TransactionManagerAfterSubmitModule": "each_module",
}
_SCIENCE = {
    **dict.fromkeys(("ForestGrowthModule", "BuildLandUnitModule", EVENT_MODULE), FOREST_LIBRARY),
    **dict.fromkeys(("PlantResidueModule", "SoilCoverModule", "RothCModule"), _SOIL_LIBRARY),
}
_KNOWN = (*_MANAGERS, *SEQUENCERS, *_SCIENCE, *REPORTERS)

Modules = Mapping[str, Json]
EventNames = dict[tuple[float, str], str]
"""What the config calls an event, by its moment and its name in the model."""


def enabled_modules(section: Json) -> dict[str, Json]:
    """In the order in which they run."""
    fields = section.fields().values()
    enabled = [module for module in fields if module.get("enabled", True).flag()]
    enabled.sort(key=lambda module: module["order"].number())
    acting = [m for m in enabled if m.key not in (*_MANAGERS, *SEQUENCERS, *REPORTERS)]
    for first, second in pairwise(acting):
        if int(first["order"].number()) == int(second["order"].number()):
            second["order"].warn(
                f"`{first.key}` and `{second.key}` have one `order`, so FLINT may run either "
                "first; flintpy runs them as listed"
            )
    return {module.key: module for module in enabled}


def without_counterpart(modules: Modules) -> list[str]:
    return [
        f"{module.place}: the module `{name}` has no counterpart in flintpy; write it as a plug-in "
        f"and register that under this name (see the module tutorial, {TUTORIAL}), or set "
        '"enabled": false'
        for name, module in modules.items()
        if name not in _KNOWN and name not in plugins.installed(plugins.MODULES)
    ]


def add_modules(draft: Draft, section: Json, modules: Modules, variables: Variables) -> None:
    managers = [name for name in modules if name in _MANAGERS]
    if len(managers) != 1:
        raise section.fault(f"`Modules` needs exactly one of {' and '.join(_MANAGERS)}")
    draft.put(modules[managers[0]], "time", "apply", value=_MANAGERS[managers[0]])
    order = list(modules)
    for name, module in modules.items():
        module.warn_of_other_keys(
            "library", "order", "enabled", "create_new", "is_proxy", "settings"
        )
        if name in _SCIENCE:
            module.warn_of_other_library(name, _SCIENCE[name])
        if name in (*_SCIENCE, *_MANAGERS, *SEQUENCERS):
            for setting in module.get("settings").fields().values():
                setting.warn(f"`{name}` takes no setting `{setting.key}`, so it has no effect")
        if name == "ForestGrowthModule":
            forest.add_growth(draft, module, variables, modules.get("BuildLandUnitModule"))
        elif name == "PlantResidueModule":
            soil.add_residue(draft, module, variables)
        elif name == "RothCModule":
            soil.add_rothc(draft, module, variables, modules.get("SoilCoverModule"))
        elif name == "SoilCoverModule" and "RothCModule" in order[: order.index(name)]:
            raise module.fault("`SoilCoverModule` must run before `RothCModule`; lower its `order`")
        elif name in ("BuildLandUnitModule", EVENT_MODULE) and "ForestGrowthModule" not in modules:
            raise module.fault(f"`{name}` works on the stands of `ForestGrowthModule`; enable that")
        elif name not in _KNOWN:
            _add_plug_in(draft, module, variables)


def _plug_in(module: Json) -> type[Module]:
    with at_place(module.place):
        return plugins.load(plugins.MODULES, module.key, Module)


def _add_plug_in(draft: Draft, module: Json, variables: Variables) -> None:
    """Its settings are its keys, and an input that they leave out is the variable of that name."""
    kind, settings = _plug_in(module), module.get("settings").fields()
    spec: dict[str, Any] = {key: setting.plain() for key, setting in settings.items()}
    for key in (*declared(kind, Input), *declared(kind, TableInput)):
        name = spec.get(key, key)
        if isinstance(name, str) and variables.find(name):
            spec[key] = variables.use(name, module)
    spec.pop("module", None)
    draft.append(module, "modules", {"module": module.key, **spec}, **settings)


def add_events(draft: Draft, modules: Modules, variables: Variables, sequenced: bool) -> EventNames:
    """`sequenced` says whether the config's sequencer is the one that reads the event queue."""
    if builder := modules.get("BuildLandUnitModule"):
        if not (sequenced and EVENT_MODULE in modules):
            raise builder.fault(
                f"the land cover's changes need `{EVENT_MODULE}`, and the sequencer "
                f"`{SEQUENCERS[1]}`; use both"
            )
        forest.add_hansen_events(draft, variables)
    own = {
        name: event
        for key, module in modules.items()
        if key not in _KNOWN
        for name, event in declared(_plug_in(module), Event).items()
    }
    names: EventNames = {}
    for event in _queued(variables, sequenced, builder):
        kind = event["type"].text().rpartition(".")[2]
        noon = dt.datetime.combine(day(event["date"]), dt.time(12))
        written = noon.isoformat(timespec="minutes")
        if kind in own:
            event.warn_of_other_keys(*forest.EVENT_KEYS, *own[kind].arguments)
            given = {key: event.fields().get(key) for key in own[kind].arguments}
            spec = {"event": kind, "date": written}
            spec |= {key: value.plain() for key, value in given.items() if value}
        elif kind not in forest.EVENTS:
            raise event.fault(
                f"the event `{event['type'].value}` has no counterpart in flintpy; give a plug-in "
                f"module an event `{kind}` ({TUTORIAL})"
            )
        elif EVENT_MODULE in modules:
            spec = forest.forest_event(event, forest.EVENTS[kind], written)
        else:
            event.warn(f"this event does not happen, since `{EVENT_MODULE}` does not run")
            continue
        draft.append(event, "events", spec)
        names[day_number(noon), spec["event"]] = str(event.get("name", kind).plain())
    return names


def _queued(variables: Variables, sequenced: bool, builder: Json | None) -> list[Json]:
    events = []
    for name, queue in variables.given.items():
        if kind_of(queue) == QUEUE:
            listed = queue["flintdata"].get("settings").get("events").items()
            if builder and listed:
                queue.warn(
                    f"these events do not happen: as in FLINT, `{builder.key}` empties the queue "
                    "and fills it from the land cover"
                )
            elif sequenced and name == "eventqueue":
                events = listed
                _warn_of_disorder(listed)
            elif listed:
                queue.warn(
                    f"these events do not happen: only `{SEQUENCERS[1]}` reads a queue, and only "
                    "the one called `eventqueue`"
                )
    return events


def _warn_of_disorder(events: list[Json]) -> None:
    latest = dt.date.min
    for event in events:
        if (date := day(event["date"])) < latest:
            event.warn(
                f"this event of {date} is listed after one of {latest}. FLINT keeps to the list, "
                "and would skip or misplace it; flintpy runs the events by their dates"
            )
        latest = max(latest, date)
