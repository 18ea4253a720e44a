"""`LocalDomain` and `Pools`: the clock, the land and the pools."""

import datetime as dt
import re
from calendar import monthrange

from flintpy.flint.document import Json
from flintpy.flint.draft import Draft
from flintpy.flint.variables import Variables

EVENT_SEQUENCER = "CalendarAndEventFlintDataSequencer"
SEQUENCERS = ("CalendarSequencer", EVENT_SEQUENCER)

_KEYS = (
    *("type", "start_date", "end_date", "sequencer", "sequencer_library", "simulateLandUnit"),
    *("landUnitBuildSuccess", "landscape", "operationManager", "settings", "timing", "do_logging"),
)
_LISTS = {"TileIndex": "tiles", "BlockIndex": "blocks", "CellIndex": "cells"}
_INDEXES = ("tile_index", "block_index", "cell_index")


def day(written: Json) -> dt.date:
    if isinstance(written.value, dict):
        written = written["$date"]
    found = re.fullmatch(r"(\d{4})[/-](\d\d?)[/-](\d\d?)", str(written.value).strip())
    try:
        if found:
            return dt.date(*map(int, found.groups()))
    except ValueError as error:
        raise written.fault(f"{written.value} is no date ({error}); correct it") from None
    raise written.fault(f'`{written.key}` must be a date, written as "2020/12/31"')


def add_time(draft: Draft, domain: Json) -> tuple[dt.date, dt.date]:
    # FLINT's examples keep spare landscapes under names such as `landscape_cell`.
    domain.warn_of_other_keys(*_KEYS, *(key for key in domain.fields() if "landscape" in key))
    domain.get("timing", "monthly").choice(["monthly"])
    first, last = domain["start_date"], domain["end_date"]
    start, end = day(first), day(last)
    if start.day != 1:
        raise first.fault("steps are whole months, so start on the first day of one")
    if end.day != monthrange(end.year, end.month)[1]:
        raise last.fault("steps are whole months, so end on the last day of one")
    if start.year < 1000:
        raise first.fault("the run starts before the year 1000; start later")
    draft.put(first, "time", value={"start": start, "end": end, "step": "month"})
    return start, end


def add_land(draft: Draft, domain: Json, variables: Variables) -> None:
    for switch in "simulateLandUnit", "landUnitBuildSuccess":
        found = variables.find(domain.get(switch, switch).text())
        if found and found.value not in (True, "true"):
            raise found.fault(f"flintpy runs all the land, so `{found.key}` must be true")
    domain.get("settings").warn_of_other_keys("sampling_interval", "reset_variables")
    manager = domain.get("operationManager")
    manager.warn_of_other_keys("name", "use_kahan", "allow_zero_result_transfers")
    zeros = manager.get("allow_zero_result_transfers", False)
    if zeros.flag():
        zeros.warn("`allow_zero_result_transfers` is dropped: a flux of zero has no row")
    if (interval := domain.get("settings").get("sampling_interval")).value is not None:
        interval.warn("`sampling_interval` is dropped, since every pixel is run")
    if variables.spatial:
        _add_cells(draft, domain["landscape"], variables)
    elif (area := variables.find("landUnitArea")) and area.number() != 1:
        draft.put(area, "land", value={"table": [{"area_ha": area.number()}], "area": "area_ha"})
        area.warn(
            f"yearly files hold tonnes on the {area.number():g} ha of `landUnitArea`, and "
            "step-by-step files hold t/ha"
        )


def warn_of_carried_stands(domain: Json) -> None:
    """For a run of several pixels or iterations in which no module sets each one's first stand."""
    if not (reset := domain.get("settings").get("reset_variables", False)).flag():
        reset.warn(
            "without `reset_variables`, FLINT can carry a stand over to the next pixel or "
            "iteration; flintpy starts each one afresh"
        )


def _add_cells(draft: Draft, landscape: Json, variables: Variables) -> None:
    if (threads := landscape.get("num_threads")).value is not None:
        threads.warn("`num_threads` is dropped; --workers sets the number of processes")
    kind = landscape["iteration_type"].choice(_LISTS)
    listed, keys = landscape[_LISTS[kind]], _INDEXES[: list(_LISTS).index(kind) + 1]
    entries: dict[tuple[int, ...], None] = {}
    for item in listed.items():
        entry = tuple(item[key].whole(0) for key in keys)
        if entry in entries:
            item.warn("this land is listed twice, and counts once")
        entries[entry] = None
    if not entries:
        raise listed.fault(f"`{listed.key}` is empty; list the land to run")
    provider = variables.provider(landscape["provider"])
    sizes = {
        f"{level}_size": [provider[f"{level}{axis}Size"].number() for axis in ("Lat", "Lon")]
        for level in ("tile", "block", "cell")
    }
    draft.put(listed, "land", "grid", value={"flint_cells": [*map(list, entries)], **sizes})
    # FLINT passes over any number of pixels that lack data. The run still warns of their area.
    draft.put(listed, "land", "max_excluded", value=100)
    draft.places["land",] = listed.place
    draft.places |= {("land", "grid", key): provider.place for key in sizes}


def add_pools(draft: Draft, pools: Json) -> dict[str, float]:
    """Gives each pool's initial stock, in t/ha."""
    stocks: dict[str, float] = {}
    for pool in pools.items():
        if isinstance(pool.value, dict) and len(pool.value) == 1:
            ((name, initial),) = pool.value.items()
            stock = initial.number() + 0
        elif isinstance(pool.value, str):
            name, stock = pool.value, 0
        else:
            raise pool.fault('a pool must be a name, or {"name": initial stock}')
        if name in stocks or not name.strip() or not name.isprintable():
            raise pool.fault(f"the pool {name!r} is named twice, or is no name; rename it")
        stocks[name] = stock
        draft.put(pool, "pools", name, value=stock)
    if not stocks:
        raise pools.fault("`Pools` is empty; name at least one")
    return stocks


def bound_pools(draft: Draft, module: Json, **roles: str) -> dict[str, str]:
    """The pools that one of FLINT's modules finds by their names."""
    if missing := [name for name in roles.values() if name not in draft.data["pools"]]:
        raise module.fault(f"`{module.key}` needs {', '.join(missing)} in `Pools`; add that")
    return roles
