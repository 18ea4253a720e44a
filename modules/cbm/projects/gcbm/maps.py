"""The items of `WriteVariableGeotiff` as a model's `maps`."""

from collections.abc import Collection, Sequence
from typing import Any

from flintpy.errors import suggest
from flintpy.importer import Json

_ANNUAL = ["growth", "turnover", "decay"]


def read_maps(settings: Json, pools: Collection[str], types: Sequence[str]) -> dict[str, Any]:
    """`types` are the processes of the disturbances."""
    maps = {}
    for item in settings.get("items").items():
        if item.get("enabled", True).flag() and (selector := _selector(item, pools, types)):
            maps[item["data_name"].text()] = selector | {"by": "year"}
    return maps


def _selector(item: Json, pools: Collection[str], types: Sequence[str]) -> dict[str, Any] | None:
    if item.get("pool_name").value:
        return {"stock": _pools(item["pool_name"], pools)}
    if item.get("flux").value:
        return {"flux": [_term(term, pools, types) for term in _several(item["flux"])]}
    if item["variable_name"].value == "age":
        return {"state": "gcbm.age", "unit": "yr"}
    item.warn(
        f"flintpy makes no map of `{item['variable_name'].value}`; it maps pools, fluxes and age"
    )
    return None


def _term(term: Json, pools: Collection[str], types: Sequence[str]) -> dict[str, Any]:
    found: dict[str, Any] = {"src": _pools(term["from"], pools), "sink": _pools(term["to"], pools)}
    source = term.get("flux_source", "any").choice(["any", "annual_process", "disturbance"])
    if only := [own.text() for own in _several(term.get("disturbance_types"))]:
        found["process"] = only
    elif source != "any":
        found["process"] = _ANNUAL if source == "annual_process" else [*types] or ["disturbance"]
    return found | ({"subtract": True} if term.get("subtract", False).flag() else {})


def _several(given: Json) -> list[Json]:
    return given.items() if given.value is None or isinstance(given.value, list) else [given]


def _pools(given: Json, pools: Collection[str]) -> list[str]:
    for own in (own for own in _several(given) if own.text() not in pools):
        raise own.fault(f"there is no pool `{own.value}`; {suggest(own.value, pools)}")
    return [own.text() for own in _several(given)]
