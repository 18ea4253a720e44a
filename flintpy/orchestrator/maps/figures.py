"""The figures that a model's maps show, and their statistics for some land."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import cut
from flintpy.compiler.program import BoundInput, Program, Scenario
from flintpy.compiler.scenario import CLASS
from flintpy.compiler.selectors import Sum
from flintpy.engine.batching import Backend, Work, arranged, simulate
from flintpy.engine.recorders.units import STATE, UnitRecorder
from flintpy.estimators.statistics import summarise
from flintpy.files.names import distinct, file_stem
from flintpy.land.weights import MappedAreas
from flintpy.orchestrator.maps.pixel_shares import PixelShares
from flintpy.uncertainty.plan import Plan

BANDS = ("mean", "sd", "percentile_low", "percentile_high")

Bands = NDArray[np.float32]

_VALUES_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Figure:
    """What one file shows."""

    file: str
    name: str
    scenario: str
    year: int | None
    """For a map with `by: year`."""
    unit: str


@dataclass(frozen=True)
class Request:
    figures: Sequence[Figure]
    plan: Plan
    level: float
    mapped: MappedAreas
    backend: Backend


def figures_of(program: Program) -> list[Figure]:
    listed = [
        (selector, scenario, year)
        for selector in program.maps.values()
        for scenario in selector.scenarios
        for year in (selector.years if "year" in selector.by else [None])
    ]
    stems = distinct(
        file_stem(selector.name)
        + (f"_{file_stem(scenario)}" if len(selector.scenarios) > 1 else "")
        + (f"_{year}" if year else "")
        for selector, scenario, year in listed
    )
    return [
        Figure(f"maps/{stem}.tif", selector.name, scenario, year, _unit(selector))
        for stem, (selector, scenario, year) in zip(stems, listed, strict=True)
    ]


def _unit(selector: Sum) -> str:
    mass, slash, time = selector.unit.partition("/")
    return selector.unit if selector.state else f"{mass}/ha{slash}{time}"


def _with_states(program: Program, scenario: Scenario) -> tuple[Program, Scenario]:
    """The engine tells a recorder of the categories, so each state that is mapped becomes one."""
    states = {
        STATE + name: BoundInput(own.place, name, CLASS, own.state)
        for name, own in program.maps.items()
        if own.state
    }
    if not states:
        return program, scenario
    categories = {**scenario.categories, **states}
    return replace(program, drawn_categories=True), replace(scenario, categories=categories)


def bands_of(program: Program, request: Request, mixtures: PixelShares) -> Bands:
    """As (figure, band, mixture). A mixture's pieces are summed within each iteration."""
    bands = np.empty((len(request.figures), len(BANDS), len(mixtures)), np.float32)
    for scenario in program.scenarios:
        own = [at for at, figure in enumerate(request.figures) if figure.scenario == scenario.name]
        if not own:
            continue
        sums = [(program.maps[request.figures[at].name], request.figures[at].year) for at in own]
        pieces = _VALUES_AT_ONCE // (len(own) * request.plan.count)
        for block in cut(range(len(mixtures)), pieces * len(mixtures) // len(mixtures.unit)):
            part = mixtures.part(block)
            units, place = arranged(program, part.units)
            values = np.zeros((len(own), request.plan.count, len(units)))
            rows = range(request.plan.count)
            work = Work(*_with_states(program, scenario), units, request.mapped, request.plan, rows)
            simulate(work._replace(backend=request.backend), UnitRecorder(sums, values))
            for at, by_unit in zip(own, values, strict=True):
                mixed = by_unit.T[place[part.unit]] * part.share[:, None]  # (piece, iteration)
                if len(part.unit) > len(part):
                    mixed = np.add.reduceat(mixed, part.starts[:-1], axis=0)
                columns = summarise(
                    mixed if request.plan.active else None, mixed[:, 0], request.level
                )
                bands[at, :, block.start : block.stop] = [columns[name] for name in BANDS]
    return bands
