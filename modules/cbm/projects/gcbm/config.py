"""What a GCBM config asks for, and the refusal of what flintpy has no counterpart of."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping

from flintpy.errors import InputError
from flintpy.importer import Json, entries

from ...pools import CO2, ECOSYSTEM
from .variables import Variables

AIR = "Atmosphere"
LISTENER, TRANSITIONS = "CBMDisturbanceListener", "CBMTransitionRulesModule"
LAND_CLASSES, MULTIPLIERS = "CBMLandClassTransitionModule", "CBMGrowthMultiplierModule"
BUILD, GROWTH, MAPS = "CBMBuildLandUnitModule", "CBMGrowthModule", "WriteVariableGeotiff"
_EVENTS, _DECAY = "CBMDisturbanceEventModule", "CBMDecayModule"
_ORDER = (LISTENER, _EVENTS, TRANSITIONS, LAND_CLASSES, GROWTH, _DECAY)
_KNOWN = (
    *_ORDER,
    *(BUILD, MULTIPLIERS, MAPS, "CBMSequencer", "CBMAgeIndicators"),
    *("CBMSpinupSequencer", "CBMSpinupDisturbanceModule", "TransactionManagerAfterSubmitModule"),
)
_WRITER = re.compile(r"CBM(Flat)?Aggregator\w+")
_SETTINGS = {
    BUILD: ("mask_vars",),
    LISTENER: ("vars",),
    GROWTH: ("smoother_enabled", "debugging_enabled", "debugging_output_path"),
    MULTIPLIERS: ("debugging_enabled",),
}
_LACKING = "has no counterpart in flintpy"


def enabled_modules(root: Json, variables: Variables) -> dict[str, Json]:
    """Each one's settings. Every part of the config that cannot be run is listed."""
    run, spin_up = (
        {own.key: own for own in entries(root.get(name)) if own.get("enabled", True).flag()}
        for name in ("Modules", "SpinupModules")
    )
    faults = [fault for own in (*run.values(), *spin_up.values()) for fault in _gaps(own)]
    for name in "enable_peatland", "enable_moss", "last_pass_disturbance_timeseries":
        if (entry := variables.defined.get(name)) and entry.value not in (None, False, "false", []):
            faults.append(f"{entry.place}: `{name}` {_LACKING}; remove it to run the forest alone")
    spinup = root.get("Spinup")
    if not spinup.get("enabled", False).flag():
        faults.append(f"{spinup.place}: a stand's age is set by spin-up, so enable `Spinup`")
    elif spinup["sequencer"].value != "CBMSpinupSequencer":
        faults.append(f"{spinup.place}: `{spinup['sequencer'].value}` {_LACKING}; use CBM's own")
    wanted = [("Modules", run, name) for name in (GROWTH, _DECAY, *[_EVENTS] * (LISTENER in run))]
    wanted += [
        ("SpinupModules", spin_up, n) for n in (GROWTH, _DECAY, "CBMSpinupDisturbanceModule")
    ]
    for section, listed, name in wanted:
        if name not in listed:
            faults.append(
                f"{root.get(section).place}: flintpy always runs `{name}`; add it to `{section}`"
            )
    orders = [run[name]["order"].number() for name in _ORDER if name in run]
    if orders != sorted(orders):
        faults.append(
            f"{root['Modules'].place}: flintpy needs the order {', '.join(_ORDER)}; set it"
        )
    if faults:
        raise InputError(*dict.fromkeys(faults))
    settings = {name: own.get("settings") for name, own in run.items()}
    smoothing = [
        own[GROWTH].get("settings").get("smoother_enabled", True) for own in (run, spin_up)
    ]
    if smoothing[0].flag() != smoothing[1].flag():
        smoothing[0].warn("`smoother_enabled` differs in spin-up; flintpy uses this one for both")
    return settings


def _gaps(module: Json) -> Iterator[str]:
    if _WRITER.fullmatch(module.key):
        return
    if module.key not in _KNOWN:
        yield f"{module.place}: the module `{module.key}` {_LACKING}; remove it to run the rest"
    elif module.key != MAPS:
        for key, given in module.get("settings").fields().items():
            if key not in _SETTINGS.get(module.key, ()) and given.value:
                yield f"{given.place}: `{key}` of `{module.key}` {_LACKING}; remove it"


def named_variables(
    variables: Variables, modules: Mapping[str, Json], module: str, key: str
) -> list[str]:
    items = modules[module].get(key).items() if module in modules else []
    return [variables.entry(own.text(), own).key for own in items]


def writes_database(modules: Mapping[str, Json]) -> bool:
    return any(map(_WRITER.fullmatch, modules))


def years(domain: Json) -> range:
    """`end_date` is not included."""
    domain.get("timing", "annual").choice(["annual"])
    domain["type"].choice(["spatial_tiled"])
    start, end = (_day(domain[key]) for key in ("start_date", "end_date"))
    whole = range(start.year, end.year + ((end.month, end.day) == (12, 31)))
    if (
        (start.month, start.day) != (1, 1)
        or (end.month, end.day) not in ((1, 1), (12, 31))
        or not whole
    ):
        raise domain["start_date"].fault(
            "GCBM takes whole years; start and end on a later 1 January"
        )
    return whole


def _day(given: Json) -> dt.date:
    try:
        return dt.date(*map(int, re.split("[/-]", given.text())))
    except (ValueError, TypeError):
        raise given.fault(f'`{given.key}` must be a date, written as "2020/01/01"') from None


def pools(section: Json) -> dict[str, float]:
    """Each one's initial stock. One above 0 replaces that of spin-up."""
    found = {own.key: 0.0 if own.value is None else own.number() for own in entries(section)}
    for name in (name for name in (*ECOSYSTEM, AIR, CO2) if name not in found):
        raise section.fault(f"`Pools` lacks `{name}`; add it")
    return found
