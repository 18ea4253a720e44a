"""A finished run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from flintpy.arrays import Array
from flintpy.compiler.program import Program
from flintpy.engine.recorders.ledger import Ledger
from flintpy.errors import InputError
from flintpy.estimators import statistics
from flintpy.files.digests import stamp
from flintpy.land.survey import Survey
from flintpy.model.schema import Model, Uncertainty
from flintpy.orchestrator.orchestrator import Orchestrator, Outcome
from flintpy.uncertainty.plan import Plan

MAP_ITERATIONS = 100
"""For the maps of a run whose tables come from a sample of the land."""


def map_plan(plan: Plan, settings: Uncertainty, sampled: bool) -> Plan:
    """A map needs every pixel, so it may take only the first of the run's iterations."""
    most = settings.map_iterations or (MAP_ITERATIONS if sampled else plan.count)
    return replace(plan, count=min(plan.count, most))


class Books(NamedTuple):
    """An inventory's ledgers, which are finer than those of the ordinary tables."""

    program: Program
    central: Mapping[str, Ledger]
    drawn: Mapping[str, Ledger] | None


@dataclass(frozen=True, eq=False)
class Run:
    """All that the engine found."""

    model: Model
    settings: Uncertainty
    """The model's, with what the caller set instead."""
    program: Program
    survey: Survey
    central: Outcome
    drawn: Outcome | None
    chunk_size: int
    books: Books | None = None
    _stamps: dict[Path, str | None] = field(init=False, default_factory=dict)

    @classmethod
    def of(
        cls, model: Model, by: Orchestrator, land: Survey, central: Outcome, drawn: Outcome | None
    ) -> Run:
        if not by.program.maps:
            by.workers.rest()  # the tables need the memory
        program, books = by.program, None
        if program.inventory_pools:
            books = Books(program, central.ledgers, drawn.ledgers if drawn else None)
        outcomes = central.shown(program), drawn and drawn.shown(program)
        return cls(model, by.settings, program.shown, land, *outcomes, by.chunk_size, books)

    def __post_init__(self) -> None:
        self._stamps.update({path: _stamp(path) for path in self.program.files})

    @property
    def outcome(self) -> Outcome:
        """Every iteration. Without uncertainty there is one, the central one."""
        return self.drawn or self.central

    def summarise(self, values: Array | None, central: Array) -> dict[str, Array]:
        """The statistics of some rows, at this run's level and for its kind of draws."""
        return statistics.summarise(values, central, self.settings.level, self.program.scrambles)

    def summarise_result(self, values: Array | None, central: Array) -> dict[str, Array]:
        level, scrambles = self.settings.level, self.program.scrambles
        return statistics.summarise_result(values, central, level, scrambles)

    @property
    def map_plan(self) -> Plan:
        sample = self.outcome.sample
        return map_plan(self.outcome.plan, self.settings, bool(sample and sample.units))

    def changed_inputs(self) -> list[Path]:
        """Since the run, as may happen in a notebook before the result is written."""
        return [path for path, then in self._stamps.items() if _stamp(path) != then]


def _stamp(path: Path) -> str | None:
    try:
        return stamp(path)
    except InputError:
        return None
