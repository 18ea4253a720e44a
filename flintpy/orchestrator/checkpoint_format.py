"""The survey and the ledgers as JSON and arrays. A change here needs a new checkpoint format."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flintpy.compiler.selectors import AREA
from flintpy.engine.recorders.ledger import Ledger
from flintpy.land.candidates import Candidates, Gathering
from flintpy.land.chunks import Chunk
from flintpy.land.findings import Findings, Totals
from flintpy.land.survey import ChunkSurvey, Survey
from flintpy.land.units import Units
from flintpy.orchestrator.tasks import Ledgers
from flintpy.parallel.checkpoint import Arrays, Outdated

Stored = Mapping[str, NDArray[Any]]

_UNIT_ARRAYS = ("pixel", "unit", "domain", "area_ha", "pixels")
_CANDIDATE_ARRAYS = ("total_of", "amounts", "labels", "totals")


def _put(arrays: Arrays, array: NDArray[Any]) -> str:
    name = f"a{len(arrays)}"
    arrays[name] = array
    return name


def pack_ledgers(ledgers: Ledgers) -> tuple[Any, Arrays]:
    arrays: Arrays = {}
    return [
        {
            "plan": plan,
            "scenario": scenario,
            "years": [ledger.years.start, ledger.years.stop],
            "rows": [ledger.rows.start, ledger.rows.stop],
            "present": [[group, years.tolist()] for group, years in ledger.present.items()],
            "accounts": [
                [group, item, _put(arrays, amounts)]
                for group, items in ledger.accounts.items()
                for item, amounts in items.items()
            ],
        }
        for (plan, scenario), ledger in ledgers.items()
    ], arrays


def unpack_ledgers(data: Any, arrays: Stored, with_areas: bool = False) -> Ledgers:
    items = {tuple(item) for own in data for _, item, _ in own["accounts"]}
    if with_areas and AREA not in items:
        raise Outdated("the areas of the categories")
    ledgers = {}
    for own in data:
        ledger = Ledger(range(*own["years"]), range(*own["rows"]))
        ledger.present = {tuple(group): np.array(years, bool) for group, years in own["present"]}
        for group, item, name in own["accounts"]:
            ledger.accounts.setdefault(tuple(group), {})[tuple(item)] = arrays[name]
        ledgers[own["plan"], own["scenario"]] = ledger
    return ledgers


def pack_survey(chunks: Sequence[Chunk], survey: Survey) -> tuple[Any, Arrays]:
    arrays: Arrays = {}
    number = {chunk: position for position, chunk in enumerate(chunks)}
    table = [(number[chunk], *counts) for chunk, *counts in survey.chunks]
    findings = survey.findings
    parts = [_pack_units(arrays, part) for part in survey.parts or ()]
    gathering = survey.gathering and {
        "size": survey.gathering.size,
        "parts": [
            {name: _put(arrays, getattr(part, name)) for name in _CANDIDATE_ARRAYS}
            | {"units": _pack_units(arrays, part.units)}
            for part in survey.gathering.parts
        ],
    }
    return {
        "totals": list(findings.totals.items()),
        "faults": {message: list(items.items()) for message, items in findings.faults.items()},
        "examples": findings.examples,
        "chunks": _put(arrays, np.array(table, np.int64)),
        "parts": None if survey.parts is None else parts,
        "waiting": survey.waiting,
        "gathering": gathering,
    }, arrays


def unpack_survey(chunks: Sequence[Chunk], data: Any, arrays: Stored) -> Survey:
    faults = {message: _totals(items) for message, items in data["faults"].items()}
    parts = [_unpack_units(arrays, part) for part in data["parts"] or ()]
    gathering = None
    if own := data.get("gathering"):
        gathering = Gathering(own["size"])
        for part in own["parts"]:
            named = {name: arrays[part[name]] for name in _CANDIDATE_ARRAYS}
            gathering.parts.append(Candidates(_unpack_units(arrays, part["units"]), **named))
    return Survey(
        Findings(_totals(data["totals"]), faults, data["examples"]),
        [
            ChunkSurvey(chunks[number], units, bool(complete), domains)
            for number, units, complete, domains in arrays[data["chunks"]].tolist()
        ],
        None if data["parts"] is None else parts,
        data["waiting"],
        gathering,
    )


def _pack_units(arrays: Arrays, units: Units) -> dict[str, Any]:
    named = {name: _put(arrays, getattr(units, name)) for name in _UNIT_ARRAYS}
    keys = {layer: [_put(arrays, key) for key in own] for layer, own in units.keys.items()}
    return {**named, "keys": keys}


def _unpack_units(arrays: Stored, data: Any) -> Units:
    keys = {layer: [arrays[name] for name in own] for layer, own in data["keys"].items()}
    return Units(keys, **{name: arrays[data[name]] for name in _UNIT_ARRAYS})


def _totals(items: Iterable[Sequence[Any]]) -> Totals:
    return Totals((_tupled(key), amount) for key, amount in items)


def _tupled(value: Any) -> Any:
    return tuple(map(_tupled, value)) if isinstance(value, list) else value
