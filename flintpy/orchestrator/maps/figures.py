"""The figures that a model's maps show, and their statistics for some land."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flintpy.arrays import Array, cut
from flintpy.compiler.program import Program
from flintpy.engine.batch import Batch
from flintpy.engine.batching import arranged, simulate
from flintpy.engine.pools import Pools
from flintpy.engine.recorders.ledger import area_scale
from flintpy.engine.recorders.recorder import NotFinite, Recorder
from flintpy.estimators.statistics import summarise
from flintpy.files.names import distinct, file_stem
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
    mapped: Mapping[str, Mapping[float, float]]
    """For each scenario, the area of each class of `land.adjust`."""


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
        Figure(f"maps/{stem}.tif", selector.name, scenario, year, _per_hectare(selector.unit))
        for stem, (selector, scenario, year) in zip(stems, listed, strict=True)
    ]


def _per_hectare(unit: str) -> str:
    mass, slash, time = unit.partition("/")
    return f"{mass}/ha{slash}{time}"


def bands_of(program: Program, request: Request, blends: PixelShares) -> Bands:
    """As (figure, band, blend). A blend's pieces are summed within each iteration."""
    bands = np.empty((len(request.figures), len(BANDS), len(blends)), np.float32)
    for scenario in program.scenarios:
        own = [at for at, figure in enumerate(request.figures) if figure.scenario == scenario.name]
        if not own:
            continue
        figures = [request.figures[at] for at in own]
        pieces = _VALUES_AT_ONCE // (len(own) * request.plan.count)
        for block in cut(range(len(blends)), pieces * len(blends) // len(blends.unit)):
            part = blends.part(block)
            units, place = arranged(program, part.units)
            values = np.zeros((len(own), request.plan.count, len(units)))
            recorder = _MapRecorder(figures, values, request.mapped[scenario.name])
            simulate(program, scenario, units, request.plan, range(request.plan.count), recorder)
            for at, by_unit in zip(own, values, strict=True):
                mixed = by_unit.T[place[part.unit]] * part.share[:, None]  # (piece, iteration)
                if len(part.unit) > len(part):
                    mixed = np.add.reduceat(mixed, part.starts[:-1], axis=0)
                columns = summarise(
                    mixed if request.plan.active else None, mixed[:, 0], request.level
                )
                bands[at, :, block.start : block.stop] = [columns[name] for name in BANDS]
    return bands


class _MapRecorder(Recorder):
    def __init__(
        self, figures: Sequence[Figure], values: Array, mapped: Mapping[float, float]
    ) -> None:
        """Adds to `values`, which is (figure, iteration, unit)."""
        self.figures, self.values, self.mapped = figures, values, mapped

    def open(self, batch: Batch, stocks: Mapping[str, Array]) -> None:
        self.batch = batch
        self.own = self.values[:, batch.rows.start : batch.rows.stop, batch.span]

    def year(self, year: int, pools: Pools, categories: Sequence[Array]) -> None:
        batch, fluxes = self.batch, pools.fluxes
        named = dict(zip(batch.scenario.categories, categories, strict=True))
        for figure, values in zip(self.figures, self.own, strict=True):
            selector = batch.program.maps[figure.name]
            if figure.year not in (None, year) or year not in selector.years:
                continue
            weight = selector.years[year] * selector.selects(named, len(batch.units))
            for pair in (pair for pair in fluxes if pair in selector.fluxes):
                values += fluxes[pair] * (weight * selector.fluxes[pair])
            for pool in (pool for pool in pools if pool in selector.stocks):
                values += pools[pool] * (weight * selector.stocks[pool])

    def close(self) -> None:
        if (scale := area_scale(self.batch, self.mapped)) is not None:
            self.own *= scale
        if not np.isfinite(self.own).all():
            raise NotFinite
