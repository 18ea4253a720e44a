"""The land units that observations lie on: whole domains, or single pixels."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from flintpy.arrays import Index, cut
from flintpy.compiler.calibration.sets import Observations
from flintpy.compiler.program import Program
from flintpy.errors import InputError, listing
from flintpy.expressions.scope import Scope
from flintpy.geo.grid import Window
from flintpy.land.chunks import read_chunk
from flintpy.land.screening import screen
from flintpy.land.survey import ChunkSurvey, Survey, read_again
from flintpy.land.units import Units, concatenate, take_keys
from flintpy.orchestrator.orchestrator import Orchestrator
from flintpy.parallel.workers import Stage

_PIXELS_A_TASK = 200
_SECONDS_A_PIXEL = 2e-3


def domain_units(orchestrator: Orchestrator, land: Survey, domains: Collection[float]) -> Units:
    """The survey's units, as far as they lie in these domains."""
    if land.units:
        return in_domains(land.units, domains)
    tasks = [(chunk, list(domains)) for chunk in land.chunks]
    stage = Stage("Finding the observed land", _read_domains, tasks, _gather, 0.1 * len(tasks))
    return concatenate(orchestrator.workers.fold(stage, list[Units]()))


def in_domains(units: Units, domains: Collection[float]) -> Units:
    entries = np.flatnonzero(np.isin(units.domain, list(domains)))
    kept, unit = np.unique(units.unit[entries], return_inverse=True)
    own = units.domain[entries], units.area_ha[entries], units.pixels[entries]
    return Units(take_keys(units.keys, kept), units.pixel[kept], unit, *own)


def _read_domains(program: Program, task: tuple[ChunkSurvey, list[float]]) -> list[Units]:
    return [in_domains(read_again(program, task[0]).units, task[1])]


def _gather(parts: list[Units], more: list[Units]) -> None:
    parts += [part for part in more if len(part)]


def pixel_units(orchestrator: Orchestrator, sets: Sequence[Observations]) -> Units:
    """Each observed pixel as a domain of one hectare, whose code is the pixel's number.

    Only these pixels are read, so a fault elsewhere on the land is no matter.
    """
    program = orchestrator.program
    pixels = np.unique(np.concatenate([own.pixels for own in sets if own.pixels is not None]))
    tasks = [pixels[part.start : part.stop] for part in cut(range(len(pixels)), _PIXELS_A_TASK)]
    seconds = len(pixels) * _SECONDS_A_PIXEL
    stage = Stage("Reading the observed pixels", _read_pixels, tasks, _gather, seconds)
    parts, usable = orchestrator.workers.fold(stage, list[Units]()), np.empty(0, np.intp)
    survey = Survey()
    if parts:
        units = concatenate(parts)
        with np.errstate(all="ignore"):
            kept = screen(program, units, Scope(units.keys), survey.findings)
        if faults := survey.faults(program):
            raise InputError(*faults[:20])
        usable = np.setdiff1d(units.pixel, units.pixel[~kept])
    lacking = listing(f"`{name}`" for (name,) in survey.totals.under("missing"))
    for own in sets:
        assert own.pixels is not None
        if len(wrong := np.flatnonzero(~np.isin(own.pixels, usable))):
            raise InputError(
                f"{own.place}: {listing(map(own.place_of, wrong), 5)}: the point is on no land"
                f"{f', or lacks data in {lacking}' * bool(lacking)}; check its coordinates, or "
                "leave it out with `where`"
            )
    units = replace(units, domain=units.pixel.astype(np.float64), area_ha=units.pixels)
    with np.errstate(all="ignore"):
        return units.distinct(program)[0]


def _read_pixels(program: Program, pixels: Index) -> list[Units]:
    """A unit for each piece of a pixel, with one entry, as screening needs."""
    assert program.grid
    parts = []
    for pixel in pixels.tolist():
        row, column = divmod(pixel, program.grid.width)
        window = Window(program.grid, row, column, 1, 1)
        if land := read_chunk(program, window, screened=True):
            own = land.units
            keys, unit = take_keys(own.keys, own.unit), np.arange(len(own.unit))
            parts.append(
                Units(keys, own.pixel[own.unit], unit, own.domain, own.area_ha, own.pixels)
            )
    return [concatenate(parts)] if parts else []
