"""Take one batch through time: call each module, and apply what it asks for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flintpy.arrays import Array, Mask, somewhere
from flintpy.compiler.program import Occurrence
from flintpy.dates import Cadence
from flintpy.engine.batch import Batch
from flintpy.engine.module_runner import Effect, ModuleRunner
from flintpy.engine.pools import Pools
from flintpy.engine.recorders.recorder import Recorder
from flintpy.engine.schedule import Due, in_turns, next_cut, schedule
from flintpy.engine.views import Present
from flintpy.errors import InputError
from flintpy.expressions.scope import Scope, truth
from flintpy.model import clock
from flintpy.model.clock import TimeStep
from flintpy.module import PoolView, Step, read_only

_YES = np.asarray(True)


class Stepper:
    """A mask of None stands for all the land, and a module is known by its position."""

    def __init__(self, batch: Batch, recorder: Recorder, *, strict: bool = False) -> None:
        """`strict` checks every transfer, to find where a NaN began."""
        assert batch.program.time
        self.batch, self.recorder, self.strict = batch, recorder, strict
        self.time, self.modules = batch.program.time, batch.scenario.modules
        self.scope = batch.scope.at(clock.opening(self.time))
        self.pools = Pools(batch.program.pools)
        self.runners = [ModuleRunner(module, batch, self.pools) for module in self.modules]
        self.states = [
            {name: read_only([[state.initial]]) for name, state in module.states.items()}
            for module in self.modules
        ]
        self.lands: list[Mask | None] = [None] * len(self.modules)
        """Where each module's `where` holds."""
        self.beginning = [
            (at, hook)
            for hook in ("before_step", "begin_step")
            for at, module in enumerate(self.modules)
            if hook in module.hooks
        ]
        self.busy = set(range(len(self.modules)))
        """The modules whose `update` must not be called now: all as the run opens."""

    def run(self) -> None:
        batch, recorder = self.batch, self.recorder
        cadence = clock.step_of(self.time) if recorder.by_step else batch.scenario.step
        steps = clock.steps(self.time, cadence)
        self.open()
        recorder.open(batch, dict(self.pools))
        self.pools.next_year()
        events = schedule(batch, self.scope, steps)
        for number, step in enumerate(steps):
            self.take(step, events.get(number))
            if recorder.by_step:
                recorder.step(step, dict(self.pools))
            if step.ends_year:
                batch.next_moment()
                recorder.year(step.when.date.year, self.pools, self.categories())
                self.pools.next_year()
        recorder.close()
        for runner in self.runners:
            runner.release()

    def open(self) -> None:
        for name, initial in self.batch.scenario.initial.items():
            self.pools.open(name, self.batch.input(initial, self.scope, None, ""))
        for at, module in enumerate(self.modules):
            ever = mask_of(self.scope.value(module.ever).array) if module.ever else None
            if module.ever and (ever is None or ever.any()):
                self.runners[at].load(self.scope_for(module.live), ever, Cadence.NEVER)
                effect = self.runners[at].call(module.kind.start, self.states[at], ever)
                self.settle(at, "start", effect._replace(openings=[]))
                self._open_pools(at, effect, ever)
        if spun_up := self.batch.spun_up:
            self.pools.reset({n: self.batch.stand_in(own) for n, own in spun_up.stocks.items()})
            for (at, name), values in spun_up.states.items():
                self.states[at][name] = self.batch.stand_in(values)
        self.busy.clear()

    def _open_pools(self, at: int, effect: Effect, where: Mask | None) -> None:
        module = self.modules[at]
        earlier = {pool.name: pool.stock != 0 for pool, _ in effect.openings}
        for pool, stock in effect.openings:
            stock = stock if where is None else np.where(where, stock, 0.0)
            self.batch.check_finite(module, stock, f"the initial stock of {pool.name}")
            if not pool.given:
                self.pools.open(pool.name, stock)
                if somewhere(earlier[pool.name]):
                    self.batch.warn(
                        earlier[pool.name] & (stock != 0),
                        f"{module.place}: an earlier module has opened {pool.name} on the same "
                        f"land, and `{module.name}` adds to that; if both describe the same "
                        "carbon, let only one open it",
                    )
            else:
                self.batch.warn(
                    np.not_equal(stock, 0),
                    f"{module.place}: `pools` gives the initial stock of {pool.name}, so the one "
                    f"that `{module.name}` works out is not used",
                )

    def take(self, step: TimeStep, due: Due | None) -> None:
        """One step. Each unit advances to its own next event, takes it, and so on to the end."""
        self.batch.next_moment()
        self.step, date = step, step.when.date
        if due or step.changed <= self.batch.scenario.cadence:
            self.scope = self.scope.at(step.when)
            self.refresh(step.changed)
        whole = Step(np.asarray(step.years), step.years, _YES, _YES, date.year, date.month)
        now, moving, turns = np.asarray(step.start), None, in_turns(due or [], step)
        self.fire(next(turns), now)
        self.begin(whole)
        while due:
            cut = next_cut(coming := next(turns), now, step.end)
            last, years = cut == step.end, (cut - now) / step.days_in_year
            years, first, ends = map(self.batch.stand_in, (years, now == step.start, last))
            part = whole._replace(years=years, first=first, last=ends)
            self.advance(whole, part, moving, None if last.all() else last)
            if last.all():
                return
            self.batch.next_moment()
            self.fire(coming, np.where(last, np.nan, cut))
            self.batch.next_moment()
            now, moving = cut, ~last if last.any() else None
        self.advance(whole, whole, None, None)

    def refresh(self, changed: Cadence) -> None:
        """Give the modules the inputs of a new step. `changed` is NEVER in the first."""
        loaded = []
        for at, module in enumerate(self.modules):
            as_started = module.ever and not (module.cadence or module.where or module.links)
            if changed > module.cadence or (as_started and not self.batch.scenario.spin_up):
                continue
            if module.where:
                self.lands[at] = mask_of(
                    self.batch.read(module.where, self.scope, None, module.name)
                )
            if (land := self.lands[at]) is None or land.any():
                moved = module.where is not None and module.where.node.cadence >= changed
                scope = self.scope_for(module.live)
                self.runners[at].load(scope, land, Cadence.NEVER if moved else changed)
                loaded.append(at)
        for at in loaded:
            self.update(at, None)

    def scope_for(self, live: bool) -> Scope:
        """One that is `live` has the stocks and the states as they are now."""
        if not live:
            return self.scope
        return self.scope.with_bound(Present(self.pools, self.modules, self.states))

    def update(self, at: int, where: Mask | None) -> None:
        if "update" in self.modules[at].hooks and at not in self.busy:
            self.busy.add(at)
            self.call(at, "update", where)
            self.busy.remove(at)

    def reload(self, at: int, where: Mask | None) -> None:
        """Give a module its live inputs as they are now."""
        self.runners[at].load(self.scope_for(True), where, Cadence.DAY)
        self.update(at, where)

    def fire(self, due: Due, now: Array) -> None:
        """The events of one moment. Every `where` is read before the first of them happens."""
        hits = [(event, self.hit(event, dates == now)) for event, dates in due]
        taken: list[tuple[int, Mask | None, Effect]] = []
        for event, hit in hits:
            for at, arguments in event.handlers if hit.any() else ():
                land = both(None if hit.all() else hit, self.lands[at])
                if land is None or land.any():
                    if self.modules[at].live:
                        self.reload(at, land)
                    runner, method = self.runners[at], self.modules[at].events[event.name].method
                    scope = self.scope_for(self.batch.scenario.live)
                    given = runner.values(arguments, scope, land) | dict(arguments.settings)
                    effect = runner.call(method, self.states[at], land, **given)
                    self.apply(at, event.name, effect)
                    if self.batch.scenario.watchers:
                        taken.append((at, land, effect))
        for at in self.batch.scenario.watchers if taken else ():
            self.disturb(at, taken)

    def hit(self, event: Occurrence, due: Mask) -> Mask:
        if event.condition is None or not due.any():
            return due
        return due & truth(self.batch.read(event.condition, self.scope_for(True), due))

    def disturb(self, at: int, taken: Sequence[tuple[int, Mask | None, Effect]]) -> None:
        """Tell a module of the events that others took on its pools, where it took none itself."""
        pools, own, others = set(self.modules[at].pools.values()), ~_YES, ~_YES
        for taker, land, effect in taken:
            if taker == at:
                own = own | (_YES if land is None else land)
            elif any(pools.intersection(move[:2]) for move in effect.moves):
                others = others | (_YES if land is None else land)

        def before(pool: PoolView) -> Array:
            stock = pool.stock
            for src, sink, amount, *_ in (move for *_, effect in taken for move in effect.moves):
                if pool.name in (src, sink):
                    stock = stock + amount if pool.name == src else stock - amount
            return stock

        self.call(at, "disturbed", np.atleast_2d(others & ~own), before)

    def begin(self, step: Step) -> None:
        for at, hook in self.beginning:
            self.call(at, hook, None, step)

    def advance(self, whole: Step, part: Step, moving: Mask | None, last: Mask | None) -> None:
        self.pools.hold(self.time.apply == "end_of_step")
        for at, module in enumerate(self.modules):
            if "step" in module.hooks:
                self.call(at, "step", moving, part)
            if "end_step" in module.hooks:
                self.call(at, "end_step", both(moving, last), whole)
        self.pools.hold(False)

    def call(self, at: int, hook: str, where: Mask | None, *args: Any) -> None:
        where, module = both(where, self.lands[at]), self.modules[at]
        if where is None or somewhere(where):
            if module.live:
                self.reload(at, where)
            method: Callable[..., Any] = getattr(module.kind, hook)
            effect = self.runners[at].call(method, self.states[at], where, *args)
            if hook in ("update", "begin_step"):
                self.settle(at, hook, effect)
            else:
                self.apply(at, module.name, effect)

    def settle(self, at: int, hook: str, effect: Effect) -> None:
        """For a method that may only change state."""
        if effect.moves:
            raise InputError(
                f"{self.modules[at].place}: `{self.modules[at].name}` yields a transfer from "
                f"`{hook}`, which would be lost; yield it from `step` or an event"
            )
        self.apply(at, hook, effect)

    def apply(self, at: int, cause: str, effect: Effect) -> None:
        module = self.modules[at]
        if effect.openings:
            raise TypeError(f"{module.name} opens a pool outside `start`; yield a Transfer")
        earlier = dict(self.states[at]) if module.links else {}
        self.states[at].update(effect.state)
        for src, sink, amount, process in effect.moves:
            if self.strict:
                what = f"the flux from {src} to {sink} in {self.step.when.date:%Y-%m}"
                self.batch.check_finite(module, amount, what)
            if self.recorder.by_step:
                self.recorder.transfer(self.step, cause, (src, sink), amount)
            named = (process or cause,) if self.batch.program.by_process else ()
            self.pools.move(src, sink, amount, *named)
        if module.links:
            self.share(at, earlier)

    def share(self, at: int, earlier: dict[str, Array]) -> None:
        """Pass the changes that a module has made on to those that share its states."""
        told: dict[int, Mask] = {}
        for name, copies in self.modules[at].links.items():
            if (values := self.states[at][name]) is not earlier[name]:
                changed = np.atleast_2d(values != earlier[name])
                for to, own in copies:
                    self.states[to][own] = read_only(
                        np.where(changed, values, self.states[to][own])
                    )
                    told[to] = told[to] | changed if to in told else changed
        for to, changed in told.items():
            self.update(to, changed)

    def categories(self) -> list[Array]:
        self.batch.working_on("")
        scope, codes = self.scope_for(bool(self.batch.scenario.categories)), []
        for category in self.batch.scenario.categories.values():
            values = self.batch.read(category, scope, None)
            codes.append(self.batch.classes(category, values))
        return codes


def both(a: Mask | None, b: Mask | None) -> Mask | None:
    return b if a is None else a if b is None else a & b


def mask_of(condition: Array) -> Mask | None:
    holds = truth(np.atleast_2d(condition))
    return None if holds.all() else holds
