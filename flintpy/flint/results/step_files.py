"""A point's steps in the layout of FLINT's `OutputerStream` and `OutputerStreamFlux`."""

import datetime as dt
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, cut
from flintpy.dates import Cadence, date_of
from flintpy.engine.batch import Batch
from flintpy.engine.batching import Work, simulate
from flintpy.engine.pools import Pair
from flintpy.engine.recorders.recorder import Recorder
from flintpy.flint.modules import EVENT_MODULE
from flintpy.flint.soil import INITIAL_SOURCE
from flintpy.flint.translation import Translation
from flintpy.methods.run import Run
from flintpy.model import clock
from flintpy.model.clock import TimeStep
from flintpy.uncertainty.plan import Plan

FLUX_HEADER = (
    *("step", "step date", "module name", "disturbance_type"),
    *("source pool", "sink pool", "value"),
)
STOCK_HEADER = ("notification", "step", "stepDate", "fracOfStep", "stepLenInYears")

_STEPS_AT_ONCE = 100_000


class _Line(NamedTuple):
    cells: list[str]
    amounts: Array
    """As (iteration, column)."""


class Steps(Recorder):
    """The lines of both files, for some iterations of the one land unit."""

    by_step = True

    def __init__(self, translation: Translation) -> None:
        self.translation = translation
        self._fluxes: list[_Line] = []
        self._stocks: list[_Line] = []

    def open(self, batch: Batch, stocks: Mapping[str, Array]) -> None:
        assert batch.program.time
        self._count, self._step = len(batch.rows), 1
        self._events = {event.name for event in batch.scenario.events}
        dates = {batch.scope.value(event.date).array.item() for event in batch.scenario.events}
        self._dates = sorted(dates)
        self._part = 0
        self._seen: set[tuple[str, Pair]] = set()
        start = batch.program.time.start
        eve = start - dt.timedelta(1)
        for pool, before in self.translation.stocks_before.items():
            cells = ["0", f"{eve:%Y-%m}-01:00:00:00.000000", "RothCModule", ""]
            self._add(self._fluxes, [*cells, INITIAL_SOURCE, pool], stocks[pool] - before)
        if self.translation.sequenced:
            first = clock.steps(batch.program.time, Cadence.MONTH)[0]
            clocked = [f"{eve}:23:59:59.998999", "1", f"{first.years:g}"]
        else:
            clocked = [f"{eve.replace(day=1) - dt.timedelta(1)}:23:59:59.999999", "1", "0"]
        self._add(self._stocks, ["onTimingPostInit", "0", *clocked], *stocks.values())

    def transfer(self, step: TimeStep, cause: str, pair: Pair, amount: Array) -> None:
        starts = self._starts(step)
        if cause in self._events:
            moment = starts[min(self._part + 1, len(starts) - 1)]
            who = [EVENT_MODULE, self.translation.event_names.get((moment, cause), cause)]
        else:
            # A module that moves the same pair again has come to the next part of the step.
            if (cause, pair) in self._seen:
                self._part, self._seen = self._part + 1, set()
            self._seen.add((cause, pair))
            moment, who = starts[min(self._part, len(starts) - 1)], [cause, ""]
        when = f"{date_of(moment)}:{round(moment % 1 * 24):02}:00:00.000000"
        self._add(self._fluxes, [str(self._step), when, *who, *pair], amount)

    def step(self, step: TimeStep, stocks: Mapping[str, Array]) -> None:
        last_part = (step.end - self._starts(step)[-1]) / (step.end - step.start)
        clocked = [f"{date_of(step.end - 1)}:23:59:59.999999", *map(_text, (last_part, step.years))]
        self._add(self._stocks, ["onOutputStep", str(self._step), *clocked], *stocks.values())
        self._step, self._part, self._seen = self._step + 1, 0, set()

    def flux_lines(self) -> Iterator[list[str]]:
        for iteration in range(self._count):
            for cells, amounts in self._fluxes:
                if amount := amounts[iteration, 0]:
                    yield [*cells, _text(amount)]

    def stock_lines(self) -> Iterator[list[str]]:
        for iteration in range(self._count):
            for cells, amounts in self._stocks:
                yield [*cells, *map(_text, amounts[iteration].tolist()), ""]

    def _starts(self, step: TimeStep) -> list[float]:
        """Of the parts into which events split a step."""
        return [step.start, *(date for date in self._dates if step.start < date < step.end)]

    def _add(self, lines: list[_Line], cells: list[str], *amounts: Array) -> None:
        columns = [np.broadcast_to(amount, (self._count, 1)) for amount in amounts]
        lines.append(_Line(cells, np.hstack(columns)))


def recorded(translation: Translation, run: Run, plan: Plan) -> Iterator[Steps]:
    """The plan's iterations in their order, some at a time."""
    program, units = run.program, run.survey.units
    assert program.time
    assert units
    most = min(_STEPS_AT_ONCE // (12 * len(program.time.years)), 1_000)
    for rows in cut(range(plan.count), most):
        steps = Steps(translation)
        simulate(Work(program, program.scenarios[0], units, {}, plan, rows), steps)
        yield steps


def _text(number: float) -> str:
    return f"{number + 0:.15g}"
