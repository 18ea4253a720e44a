"""Run the modules over one batch, step by step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.dates import Cadence
from flintpy.engine.batch import Batch
from flintpy.engine.module_runner import ModuleRunner, Move, both
from flintpy.engine.pools import Pools
from flintpy.engine.recorders.recorder import Recorder
from flintpy.engine.schedule import Due, next_cut, schedule
from flintpy.errors import InputError
from flintpy.expressions.scope import Scope, changed_since
from flintpy.model import clock
from flintpy.model.clock import TimeStep
from flintpy.model.schema import Time
from flintpy.module import Step

_YES = np.asarray(True)


class _Beat(NamedTuple):
    tick: TimeStep
    whole: Step
    changed: Cadence
    """The slowest cadence whose values differ from the step before. NEVER in the first step."""
    ends_year: bool


@lru_cache(maxsize=8)
def _beats(time: Time, cadence: Cadence) -> tuple[list[_Beat], Array]:
    ticks = clock.ticks(time, cadence)
    beats = []
    for before, tick, after in zip([None, *ticks], ticks, [*ticks[1:], None], strict=False):
        date = tick.when.date
        whole = Step(np.asarray(tick.years), tick.years, _YES, _YES, date.year, date.month)
        changed = changed_since(before.when, tick.when) if before else Cadence.NEVER
        beats.append(_Beat(tick, whole, changed, not after or after.when.date.year != date.year))
    return beats, np.array([*(tick.start for tick in ticks), ticks[-1].end])


class Stepper:
    def __init__(self, batch: Batch, recorder: Recorder, *, strict: bool = False) -> None:
        """`strict` checks every transfer, to find where a NaN began."""
        assert batch.program.time
        self.batch, self.recorder, self.strict = batch, recorder, strict
        self.time = batch.program.time
        self.pools = Pools(batch.program.pools)
        self.hosts = [ModuleRunner(module, batch, self.pools) for module in batch.scenario.modules]

    def run(self) -> None:
        batch, recorder = self.batch, self.recorder
        cadence = clock.step_of(self.time) if recorder.by_step else batch.scenario.step
        beats, edges = _beats(self.time, cadence)
        scope = batch.scope.at(clock.opening(self.time))
        for name, initial in batch.scenario.initial.items():
            self.pools.open(name, batch.read(initial, scope, None))
        for host in self.hosts:
            host.start(scope)
        recorder.open(batch, dict(self.pools))
        self.pools.next_year()
        events = schedule(batch, scope, edges)
        varies = max((host.cadence for host in self.hosts), default=Cadence.NEVER)
        varies = max(varies, Cadence.YEAR if batch.scenario.categories else Cadence.NEVER)

        for number, beat in enumerate(beats):
            if beat.changed <= varies or number in events:
                scope = scope.at(beat.tick.when)
                for host in self.hosts:
                    host.refresh(scope, beat.changed)
            if number in events:
                self.split_step(beat, events[number], scope)
            else:
                self.begin(beat.whole)
                self.advance(beat.tick, beat.whole, None)
            if recorder.by_step:
                recorder.step(beat.tick, dict(self.pools))
            if beat.ends_year:
                recorder.year(beat.whole.year, self.pools, self.categories(scope))
                self.pools.next_year()
        recorder.close()
        for host in self.hosts:
            host.release()

    def split_step(self, beat: _Beat, due: Due, scope: Scope) -> None:
        """Each unit advances to its own next event, takes it, and so on to the step's end."""
        tick = beat.tick
        now = np.asarray(tick.start)
        self.fire(tick, due, now, scope)
        self.begin(beat.whole)
        moving: Mask | None = None
        while True:
            cut = _same_everywhere(next_cut(due, now, tick.end))
            years = (cut - now) / tick.days_in_year
            part = beat.whole._replace(years=years, first=now == tick.start, last=cut == tick.end)
            self.advance(tick, part, moving)
            now, moving = cut, cut < tick.end
            if not moving.any():
                return
            self.fire(tick, due, np.where(moving, now, np.nan), scope)
            moving = None if moving.all() else moving

    def fire(self, tick: TimeStep, due: Due, now: Array, scope: Scope) -> None:
        for event, dates in due:
            hit = dates == now
            if hit.any():
                for position, arguments in event.handlers:
                    host = self.hosts[position]
                    moves = host.fire(event.name, arguments, scope, None if hit.all() else hit)
                    self.apply(tick, host, moves, event.name)

    def begin(self, step: Step) -> None:
        for host in self.hosts:
            if host.begins and not host.idle:
                host.settle(host.module.begin_step, host.where, step)

    def advance(self, tick: TimeStep, step: Step, where: Mask | None) -> None:
        held = []
        for host in self.hosts:
            if host.steps and not host.idle:
                moves = host.call(host.module.step, both(where, host.where), step)
                if self.time.apply == "end_of_step":
                    held.append((host, moves))
                else:
                    self.apply(tick, host, moves, host.bound.name)
        for host, moves in held:
            self.apply(tick, host, moves, host.bound.name)

    def apply(self, tick: TimeStep, host: ModuleRunner, moves: Sequence[Move], cause: str) -> None:
        for src, sink, amount in moves:
            if self.strict:
                host.check_finite(
                    amount, f"the flux from {src} to {sink} in {tick.when.date:%Y-%m}"
                )
            if self.recorder.by_step:
                self.recorder.transfer(tick, cause, (src, sink), amount)
            self.pools.move(src, sink, amount)

    def categories(self, scope: Scope) -> list[Array]:
        if not self.batch.scenario.categories:
            return []
        scope = scope.with_bound(
            {
                (position, name): host.state(name)
                for position, host in enumerate(self.hosts)
                for name, state in host.states.items()
                if state.offered
            }
        )
        codes = []
        for category in self.batch.scenario.categories.values():
            values = self.batch.read(category, scope, None)
            if (values != values[0]).any():
                raise InputError(
                    f"{category.place}: the category `{category.name}` differs between iterations; "
                    "base it on values that no source draws"
                )
            codes.append(np.broadcast_to(values[0] + 0.0, (len(self.batch.units),)))
        return codes


def _same_everywhere(values: Array) -> Array:
    """One value where all are alike, which spares the modules an axis."""
    return np.asarray(values.flat[0]) if values.min() == values.max() else values
