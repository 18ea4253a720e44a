"""Cut units and iterations into batches that fit the processor's cache, and run each."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from flintpy.arrays import Array, Index, cut, keep_freed_memory
from flintpy.compiler.program import BoundInput, Program, Scenario
from flintpy.engine.batch import Batch
from flintpy.engine.recorders.recorder import NotFinite, Recorder
from flintpy.engine.spin_up import spun_up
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


def simulate(work: Work, recorder: Recorder) -> None:
    """Tell the recorder of every unit in every row, a batch at a time."""
    keep_freed_memory()
    with np.errstate(all="ignore"), one_thread():
        np.setbufsize(_NUMPY_BUFFER)  # until `errstate` ends
        for batch in _batches(work):
            try:
                Stepper(batch, recorder).run()
            except NotFinite:
                Stepper(batch, Recorder(), strict=True).run()
                raise InputError(
                    f"{work.program.file}: stocks grow too large to sum near "
                    f"{batch.land(np.asarray(True))}; check the rates and their units"
                ) from None


def one_thread() -> AbstractContextManager[object]:
    """A matrix product's last bits change with its number of threads."""
    limit: AbstractContextManager[object] = _blas().limit(limits=1)
    return limit


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _batches(work: Work) -> Iterator[Batch]:
    program, scenario, units, mapped, plan, rows, scopes = work
    assert program.time
    count = sum(
        len(program.time.years) if "year" in source.per else 1
        for source in program.sources.values()
        if source.name in plan.active and source.kind is Spatial
    )
    # Wide batches share what no draw touches. Narrow ones meet fewer events and fewer domains.
    width = min(max(len(units) // max(16, len(np.unique(units.domain))), WIDTH), 8 * WIDTH)
    for slab in cut(rows, _FIELD_VALUES // (count * len(units)) if count else len(rows)):
        fields = FieldCache(Scope(units.keys), plan.noise(program, slab))
        for block in cut(range(len(units)), max(width, ELEMENTS // len(slab))):
            span = slice(block.start, block.stop)
            part = units.part(span)
            scope = Scope(part.keys)
            if scopes is not None:
                scope.history = {}
                scope = scopes.setdefault(block, scope)
            shared: dict[tuple[BoundInput, object], Array] = {}
            for own in cut(slab, ELEMENTS // len(block)):
                draws = plan.interceptor(program, own)
                draws.noise.fields = fields
                drawn = scope.with_draws(draws)
                yield spun_up(Batch(program, scenario, part, span, own, drawn, mapped, shared))


def arranged(program: Program, units: Units) -> tuple[Units, Index]:
    """With units side by side that the same modules and events act on, and each one's new place.

    A batch then has few steps to split and few masks to apply.
    """
    scope = Scope(units.keys)
    keys = [units.domain[np.searchsorted(units.unit, np.arange(len(units)))]]
    with np.errstate(all="ignore"):
        for scenario in program.scenarios:
            first = np.asarray(np.inf)
            for event in scenario.events:
                first = np.fmin(first, scope.value(event.date).array)
            keys.append(first)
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
