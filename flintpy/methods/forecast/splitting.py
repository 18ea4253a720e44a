"""Find the variable that splits the land into the most units."""

from typing import NamedTuple

import numpy as np

from flintpy.arrays import group
from flintpy.compiler.program import Program
from flintpy.expressions.nodes import Key
from flintpy.expressions.scope import Scope, walk
from flintpy.land.survey import Survey
from flintpy.land.units import Units, signature
from flintpy.orchestrator.capacity import spread
from flintpy.orchestrator.tasks import units_of
from flintpy.uncertainty.sources import SourceNode

_MOST_UNITS = 30_000


class Splitter(NamedTuple):
    name: str
    units: int
    """Those that were looked at."""
    left: int
    """How many they would be, if it were the same everywhere."""


def worst_splitter(program: Program, survey: Survey) -> Splitter | None:
    """Judged on all units, or on some of those of the chunk that has the most."""
    chunk = max(survey.chunks, key=lambda each: each.unit_count)
    units = survey.units or spread(units_of(program, [chunk]), _MOST_UNITS)
    found = []
    for layer_id, name in _names(program).items():
        values = group(units.keys[layer_id], len(units)).first_rows
        # One value may hide other layers, as no cover hides the year of loss, so try several.
        tried = {int(values[len(values) * part // 4]) for part in (1, 2, 3)}
        left = max(_count_with(program, units, layer_id, unit) for unit in tried)
        found.append((left, -len(values), name))
    left, minus_values, name = min(found, default=(len(units), 0, ""))
    # Two maps that each tell every pixel apart hide one another.
    return (
        Splitter(name, len(units), left) if left < len(units) or -minus_values == left > 1 else None
    )


def _count_with(program: Program, units: Units, layer_id: str, unit: int) -> int:
    """The distinct units, if all had this unit's value of the layer."""
    same = [np.full_like(key, key[unit]) for key in units.keys[layer_id]]
    keys = {**units.keys, layer_id: same}
    with np.errstate(all="ignore"):
        return len(group(signature(program, Scope(keys)), len(units)).first_rows)


def _names(program: Program) -> dict[str, str]:
    names = {layer_id: f"`{name}`" for layer_id, name in program.layer_names.items()}
    names |= {date.layer_id: f"the random date `{date.name}`" for date in program.random_dates}
    for use in walk(program.roots()):
        if isinstance(use, SourceNode) and use.cells and isinstance(use.cells[0], Key):
            names[use.cells[0].layer_id] = f"`per: pixel` on the source `{use.source.name}`"
    return names
