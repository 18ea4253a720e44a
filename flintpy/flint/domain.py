"""`LocalDomain` and `Pools`: the clock, the land and the pools."""

import datetime as dt
import math
import re
from calendar import monthrange

from flintpy.flint.config import entries
from flintpy.flint.document import Json
from flintpy.flint.draft import Draft
from flintpy.flint.variables import Variables

EVENT_SEQUENCER = "CalendarAndEventFlintDataSequencer"
SEQUENCERS = ("CalendarSequencer", EVENT_SEQUENCER)

_KEYS = (
    *("type", "start_date", "end_date", "sequencer", "sequencer_library", "simulateLandUnit"),
    *("landUnitBuildSuccess", "landscape", "operationManager", "settings", "timing", "do_logging"),
)
_BY_CORNER = "LandscapeTiles"
_LISTS = {"TileIndex": "tiles", "BlockIndex": "blocks", "CellIndex": "cells", _BY_CORNER: "tiles"}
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
    if start != (start := start.replace(day=1)):
        first.warn(f"steps are whole months, so the run starts on {start}, as in FLINT")
    if end != (end := end.replace(day=monthrange(end.year, end.month)[1])):
        last.warn(f"steps are whole months, so the run ends on {end}, as in FLINT")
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
    if not isinstance(manager.value, str):
        manager.warn_of_other_keys("name", "use_kahan", "allow_zero_result_transfers")
        if (zeros := manager.get("allow_zero_result_transfers", False)).flag():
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
    kind = landscape.get("iteration_type", _BY_CORNER).choice(_LISTS)
    listed, keys = landscape[_LISTS[kind]], _INDEXES[: list(_LISTS).index(kind) + 1]
    provider = variables.provider(landscape["provider"])
    sizes = {
        f"{level}_size": [provider[f"{level}{axis}Size"].number() for axis in ("Lat", "Lon")]
        for level in ("tile", "block", "cell")
    }
    chosen: dict[tuple[int, ...], None] = {}
    for item in listed.items():
        if kind == _BY_CORNER:
            entry: tuple[int, ...] = (_tile_at(item, *sizes["tile_size"]),)
        else:
            entry = tuple(item[key].whole(0) for key in keys)
        if entry in chosen:
            item.warn("this land is listed twice, and counts once")
        chosen[entry] = None
    if not chosen:
        raise listed.fault(f"`{listed.key}` is empty; list the land to run")
    draft.put(listed, "land", "grid", value={"flint_cells": [*map(list, chosen)], **sizes})
    # FLINT passes over any number of pixels that lack data. The run still warns of their area.
    draft.put(listed, "land", "max_excluded", value=100)
    draft.places["land",] = listed.place
    draft.places |= {("land", "grid", key): provider.place for key in sizes}


def _tile_at(corner: Json, down: float, across: float) -> int:
    """The index of the tile whose north-west corner is at the longitude `x` and latitude `y`."""
    x, y = corner["x"].whole(), corner["y"].whole()
    if not (-180 <= x < 180 and -90 < y <= 90 and min(down, across) >= 1e-7):
        raise corner.fault(f"no tile has its north-west corner at x {x}, y {y}; give degrees")
    row = math.floor((90 - y) / down + 1e-9)
    return row * round(360 / across) + math.floor((x + 180) / across + 1e-9)


def add_pools(draft: Draft, pools: Json) -> dict[str, float]:
    """Gives each pool's initial stock, in t/ha."""
    stocks: dict[str, float] = {}
    for pool in entries(pools):
        name, stock = pool.key, 0 if pool.value is None else pool
        if isinstance(pool.value, dict):
            name, stock = pool.get("name", name).text(), _stock_of(pool)
        if name in stocks or not name.strip() or not name.isprintable():
            raise pool.fault(f"the pool {name!r} is named twice, or is no name; rename it")
        stocks[name] = stock.number() + 0 if isinstance(stock, Json) else 0
        draft.put(pool, "pools", name, value=stocks[name])
    if not stocks:
        raise pools.fault("`Pools` is empty; name at least one")
    return stocks


def _stock_of(pool: Json) -> Json:
    """Of a pool in the long form."""
    for key, fix in ("parent", "list it on its own"), ("transform", "give it a `value`"):
        if (found := pool.get(key)).value is not None:
            raise found.fault(f"a pool's `{key}` has no counterpart in flintpy; {fix}")
    pool.warn_of_other_keys("name", "description", "units", "scale", "order", "value")
    if (scale := pool.get("scale", 1)).number() != 1:
        scale.warn("`scale` is dropped, so this pool's `value` and its flows are taken as t/ha")
    return pool["value"]


def bound_pools(draft: Draft, module: Json, **roles: str) -> dict[str, str]:
    """The pools that one of FLINT's modules finds by their names."""
    if missing := [name for name in roles.values() if name not in draft.data["pools"]]:
        raise module.fault(f"`{module.key}` needs {', '.join(missing)} in `Pools`; add that")
    return roles
