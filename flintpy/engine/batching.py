"""Cut units and iterations into batches that fit the processor's cache, and run each."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from flintpy.arrays import Array, Index, cut, keep_freed_memory
from flintpy.compiler.program import Program, Scenario
from flintpy.engine.batch import Batch, Obstacle
from flintpy.engine.parts import Part
from flintpy.engine.recorders.recorder import NotFinite, Recorder
from flintpy.engine.schedule import first_event
from flintpy.engine.stepper import Stepper
from flintpy.errors import InputError
from flintpy.expressions.scope import Scope, truth
from flintpy.land.units import Units
from flintpy.land.weights import MappedAreas
from flintpy.uncertainty.kinds import Spatial
from flintpy.uncertainty.noise import FieldCache
from flintpy.uncertainty.plan import Plan

ELEMENTS = 64_000
"""In one batch: half a megabyte an array. Fewer lose more to Python than they gain in cache.

Fixed, since the last bits of a sum depend on how it is cut.
"""
WIDTH = 256
"""The fewest units of a batch, if there are that many: NumPy is slow along a short last axis."""
_NUMPY_BUFFER = 128
"""With its usual buffer, NumPy copies an operand that it broadcasts, which doubles the cost."""
_FIELD_VALUES = 8_000_000


Backend = Literal["numpy", "compiled"]


class Work(NamedTuple):
    """Some land units in some rows of a plan."""

    program: Program
    scenario: Scenario
    units: Units
    mapped: MappedAreas
    plan: Plan
    rows: range
    scopes: dict[range, Scope] | None = None
    """Kept by a caller who runs the same few units often, so that inputs are worked out once."""
    backend: Backend = "numpy"


def simulate(work: Work, recorder: Recorder) -> list[Obstacle]:
    """Tell the recorder of every unit in every row, a batch at a time.

    Returns what the compiled back end had to leave to NumPy.
    """
    keep_freed_memory()
    obstacles: list[Obstacle] = []
    with np.errstate(all="ignore"), one_thread():
        np.setbufsize(_NUMPY_BUFFER)  # until `errstate` ends
        for slab in _slabs(work):
            left = [slab]
            if work.backend == "compiled" and recorder.traces:
                from flintpy.engine.compiled import run_compiled

                left = run_compiled(slab, recorder, obstacles)
            for batch in (own for part in left for own in _batches(part, work.scopes)):
                _run(batch, recorder)
    return obstacles


def _run(batch: Batch, recorder: Recorder) -> None:
    try:
        Stepper(batch, recorder).run()
    except NotFinite:
        Stepper(batch, Recorder(), strict=True).run()
        raise InputError(
            f"{batch.program.file}: stocks grow too large to sum near "
            f"{batch.land(np.asarray(True))}; check the rates and their units"
        ) from None


def one_thread() -> AbstractContextManager[object]:
    """A matrix product's last bits change with its number of threads."""
    limit: AbstractContextManager[object] = _blas().limit(limits=1)
    return limit


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _slabs(work: Work) -> Iterator[Part]:
    """All the units, in as many rows as their spatially correlated noise leaves room for."""
    program, scenario, units, mapped, plan, rows, *_ = work
    assert program.time
    count = sum(
        len(program.time.years) if "year" in source.per else 1
        for source in program.sources.values()
        if source.name in plan.active and source.kind is Spatial
    )
    for slab in cut(rows, _FIELD_VALUES // (count * len(units)) if count else len(rows)):
        fields = FieldCache(Scope(units.keys), plan.noise(program, slab))
        yield Part(program, scenario, units, mapped, plan, slab, range(len(units)), fields)


def _batches(whole: Part, scopes: dict[range, Scope] | None) -> Iterator[Batch]:
    units = whole.task_units
    # Wide batches share what no draw touches. Narrow ones meet fewer events and fewer domains.
    width = min(max(len(units) // max(16, len(np.unique(units.domain))), WIDTH), 8 * WIDTH)
    for block in cut(whole.block, max(width, ELEMENTS // len(whole.rows))):
        part = whole._replace(block=block)
        own = units.part(part.span)
        scope, shared = Scope(own.keys), dict[object, Array]()
        if scopes is not None:
            scope.history = {}
            scope = scopes.setdefault(block, scope)
        for rows in cut(whole.rows, ELEMENTS // len(block)):
            yield part._replace(rows=rows).batch(own, scope, shared=shared)


def arranged(program: Program, units: Units) -> tuple[Units, Index]:
    """With units side by side that the same modules and events act on, and each one's new place.

    A batch then has few steps to split and few masks to apply.
    """
    scope = Scope(units.keys)
    keys = [units.domain[np.searchsorted(units.unit, np.arange(len(units)))]]
    with np.errstate(all="ignore"):
        for scenario in program.scenarios:
            keys.append(first_event(scenario, scope))
            conditions = [module.where.node for module in scenario.modules if module.where]
            keys += [
                truth(scope.value(node).array).astype(float)
                for node in conditions
                if not node.cadence
            ]
    keys = [key for key in keys if key.size > 1 and key.min() != key.max()]
    if not keys:
        return units, np.arange(len(units))
    order = np.lexsort(keys)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return units.regrouped(place, order), place
