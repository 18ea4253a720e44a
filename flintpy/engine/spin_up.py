"""The phase before a run: repeat some years over all modules, until the listed pools are steady."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from flintpy.arrays import Array
from flintpy.engine.batch import Batch, SpunUp
from flintpy.engine.equilibrium import solve
from flintpy.engine.module_runner import ModuleRunner
from flintpy.engine.pools import Pools
from flintpy.engine.recorders.recorder import Recorder
from flintpy.engine.stepper import Stepper
from flintpy.errors import warn
from flintpy.model import clock
from flintpy.module import read_only, warn_of_unlike_years


def spun_up(batch: Batch) -> Batch:
    """The batch, with the stocks and states that its run opens with."""
    spec = batch.scenario.spin_up
    if spec is None:
        return batch
    cycle = _Cycle(batch)
    stocks = _stacked(cycle.opening[pool] for pool in spec.pools)
    found = solve(cycle, stocks, _stacked(cycle.started[at][name] for at, name in spec.states))
    if (failed := found.failed[..., 0]).any():
        gains = np.broadcast_to(found.gain, (*failed.shape, len(spec.pools)))[failed][0]
        at = int(np.abs(gains).argmax())
        raise batch.refusal(
            failed,
            f"{spec.place}: `spin_up` finds no equilibrium at {batch.land(failed)}, where "
            f"{spec.pools[at]} still changes by {gains[at]:.3g} t/ha in each round of its years; "
            "list only pools that lose more the more they hold, and see that a module empties them "
            "on all the land that fills them",
        )
    cycle.close()
    stocks_by_pool = dict(zip(spec.pools, _apart(found.stocks), strict=True))
    states = dict(zip(spec.states, _apart(found.states), strict=True))
    return replace(batch, spun_up=SpunUp(stocks_by_pool, states))


class _HeldPools(Pools):
    """Those that are `held` show one stock whatever moves."""

    def __init__(self, names: Iterable[str]) -> None:
        super().__init__(names)
        self.held: Mapping[str, Array] = {}
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Array:
        if name not in self.held:
            return super().__getitem__(name)
        self.read.add(name)
        return self.held[name]


class _Cycle(Stepper):
    """The years of a spin-up, without events. Each round starts from the state of the opening."""

    pools: _HeldPools

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch, Recorder())
        assert batch.scenario.spin_up
        self.spec = batch.scenario.spin_up
        self.steps = clock.cycle(self.time, self.spec.years, batch.scenario.step)
        self.pools = _HeldPools(batch.program.pools)
        self.runners = [ModuleRunner(module, batch, self.pools) for module in self.modules]
        self.open()
        self.opening, self.started = dict(self.pools), self.states
        self.pools.held = {n: own for n, own in self.opening.items() if n not in self.spec.pools}

    def __call__(self, stocks: Array, states: Array) -> tuple[Array, Array]:
        spec = self.spec
        self.pools.reset(self.opening | dict(zip(spec.pools, self._apart(stocks), strict=True)))
        self.states = [dict(own) for own in self.started]
        for (at, name), values in zip(spec.states, self._apart(states), strict=True):
            self.states[at][name] = values
        self.inputs: dict[int, Array] = {}
        """What the listed pools gain from the others, by year."""
        total = np.zeros(())
        for step in self.steps:
            self.take(step, None)
            if step.ends_year:
                before, total = total, self._gain_from_others()
                year = step.when.date.year
                self.inputs[year] = self.inputs.get(year, 0.0) + total - before
        self.batch.working_on("")
        after = _stacked(self.pools[pool] for pool in spec.pools)
        return after, _stacked(self.states[at][name] for at, name in spec.states)

    def _apart(self, stacked: Array) -> list[Array]:
        return [self.batch.stand_in(own) for own in _apart(stacked)]

    def _gain_from_others(self) -> Array:
        held, fluxes = self.pools.held, self.pools.fluxes.items()
        gains = (own for (src, sink, *_), own in fluxes if src in held and sink not in held)
        return sum(gains, np.zeros(()))

    def close(self) -> None:
        """Warn of what the last round showed."""
        spec, pools = self.spec, self.pools
        warn_of_unlike_years(self.inputs, self.time.start.year, f"{spec.place}: ")
        feeders = {src for src, sink, *_ in pools.fluxes if sink in spec.pools}
        for name in sorted(feeders & pools.read):
            gain = sum(own for (_, sink, *_), own in pools.fluxes.items() if sink == name)
            if np.any((pools.held[name] == 0) & (gain > 0)):
                warn(
                    f"{spec.place}: {name} is not in `spin_up`, so on some land it stays empty "
                    "there and passes on none of what it gains; list it, or give it a stock"
                )
        for runner in self.runners:
            runner.release()


def _stacked(arrays: Iterable[Array]) -> Array:
    alike = np.broadcast_arrays(np.zeros((1, 1)), *arrays)
    return np.stack(alike, axis=-1)[..., 1:]


def _apart(stacked: Array) -> list[Array]:
    return [read_only(own.copy()) for own in np.moveaxis(stacked, -1, 0)]
