"""Check a module of your own, by running it on a few synthetic hectares."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flintpy.api.arguments import type_checked
from flintpy.api.running import run
from flintpy.arrays import Array
from flintpy.errors import InputError, collect_warnings, described
from flintpy.model.schema import Model
from flintpy.module import (
    Event,
    Input,
    Module,
    Pool,
    Setting,
    Step,
    TableInput,
    Transfer,
    declared,
    event,
)

__all__ = ["check_module"]

_UNITS = range(4)
_TURNS = range(3)
_YEARS = range(2000, 2003)
_STOCKS = [3, 20, 75]
# On a step's first day, on its last, and several inside one step.
_DATES = [f"date(2001, {day})" for day in ("1, 1", "3, 9", "3, 20", "3, 31", "10, 15")]
_TOLERANCE = 1e-9
_SUPPLIES = ("carbon_supply", "nitrogen_supply")


@type_checked
def check_module(
    module: type[Module],
    inputs: Mapping[str, Any] | None = None,
    *,
    events: Mapping[str, Mapping[str, Any]] | None = None,
    pools: Mapping[str, Any] | None = None,
    step: str = "month",
    unlimited: Collection[str] = ("atmosphere",),
) -> None:
    """Raise `AssertionError` unless a module conserves carbon and keeps units and iterations apart.

    The module runs from 2000 to 2002 on several units in several iterations, and then on each
    alone. It does so with empty pools, with filled ones, and with all its events. One that claims
    `closed_form` must also give the same by year as by month.

    `inputs` has the module's keys as in a model file, and `events` has each event's. Give an input
    as a list of numbers or expressions, to deal them out over the units and iterations. Give a
    table as its rows or its file. `pools` adds to the pools that the module requires, or sets
    their stocks. Only the `unlimited` pools may go below zero.
    """
    if not (isinstance(module, type) and issubclass(module, Module)):
        raise InputError(f"`module` must be a subclass of `Module`, not {described(module)}")
    known = declared(module, Event)
    empty = _Trial(module, inputs or {}, pools or {}, step, unlimited)
    filled = replace(empty, filled=True)
    eventful = replace(filled, events={name: {} for name in known} | dict(events or {}))
    moved = False
    for trial in empty, filled, eventful:
        together = trial.run(_UNITS, _TURNS)
        _check_conservation(trial, together)
        _check_independence(trial, together)
        moved |= bool(together.flux.any())
        if "closed_form" in vars(module):
            _check_closed_form(trial)
    if not moved:
        raise AssertionError(
            f"{module.__name__} moved no carbon, so nothing was checked; give it inputs that do"
        )


class _Interrupter(Module):
    """Its event splits steps, as any other's would."""

    @event()
    def interruption(self) -> None:
        pass


class _Bystander(_Interrupter):
    """Sees the pools between a module's moves. With it there, the engine takes every step."""

    watched = Setting("the module's name")
    limited = Setting("the pools that must not go below zero")

    def step(self, step: Step) -> Iterable[Transfer]:
        for name in self.limited:
            if (least := self.pool(name).stock.min()) < -_TOLERANCE:
                raise AssertionError(
                    f"{self.watched} does not conserve carbon: it takes more from `{name}` than is "
                    f"there, and leaves {least:.6g} t/ha. Transfers that are yielded together all "
                    "see the same stock. If this pool has no limit, name it in `unlimited`"
                )
        return ()


class _Feeder(_Interrupter):
    """Fills pools evenly, in closed form, so a module that reads them sees how time is cut."""

    fed = Setting("the pools")

    @property
    def closed_form(self) -> bool:
        return True

    def step(self, step: Step) -> Iterable[Transfer]:
        for pool in map(self.pool, self.fed):
            yield Transfer(self.pool(_SUPPLIES[pool.gas == "N2O"]), pool, 2 * step.years)


@dataclass(frozen=True)
class _Books:
    pools: list[str]
    stock: Array  # (unit, iteration, year, pool)
    flux: Array  # (unit, iteration, year, source, sink)

    def of(self, unit: int, turn: int) -> Array:
        return np.append(self.stock[unit, turn], self.flux[unit, turn])


@dataclass(frozen=True)
class _Trial:
    module: type[Module]
    inputs: Mapping[str, Any]
    pools: Mapping[str, Any]
    step: str
    unlimited: Collection[str]
    filled: bool = False
    events: Mapping[str, Mapping[str, Any]] | None = None
    fed: bool = False
    watched: bool = True

    def run(self, units: Sequence[int], turns: Sequence[int]) -> _Books:
        # Filled pools overrule what a module opens them with, which is worth no warning here.
        with collect_warnings():
            books = run(self.model(units, turns), workers=1).to_xarray()
        axes = "localdomain_id", "iteration", "year", ...
        stock, flux = (books[name].transpose(*axes).values for name in ("stock", "flux"))
        return _Books(books["pool"].values.tolist(), stock, flux)

    def model(self, units: Sequence[int], turns: Sequence[int]) -> Model:
        variables: dict[str, Any] = {"turn": turns[0]}

        def keys(given: Mapping[str, Any], specs: Mapping[str, object]) -> dict[str, Any]:
            written = dict(given)
            for key, value in given.items():
                if isinstance(specs.get(key), TableInput):
                    written[key] = f"table_{len(variables)}"
                    keyed = isinstance(value, Mapping)
                    variables[written[key]] = value if keyed else {"table": value}
                elif isinstance(specs.get(key), Input) and isinstance(value, list | tuple):
                    written[key] = _dealt(key, value)
            return written

        own = keys(self.inputs, declared(self.module, object))
        events = []
        if self.events is not None:
            known = declared(self.module, Event)
            for name, given in {**self.events, "interruption": {}}.items():
                timing = {"event": name, "date": _dealt(name, _DATES), "where": "unit > 0"}
                events.append(timing | keys(given, known[name].arguments if name in known else {}))
        source = {"variable": "turn", "distribution": "manual", "values": list(turns)}
        pools = self.stocks()
        bystander = {
            "module": _Bystander,
            "watched": self.module.__name__,
            "limited": [name for name in pools if name not in self.unlimited],
        }
        around = [bystander] * self.watched
        modules = [*around, {"module": self.module, **own}, *around]
        if self.fed:
            modules.insert(0, {"module": _Feeder, "fed": list(pools)})
            pools |= {_SUPPLIES[0]: 0, _SUPPLIES[1]: {"gas": "N2O"}}
        return Model(
            time={"start": _YEARS[0], "end": _YEARS[-1], "step": self.step},
            land={"table": [{"unit": unit, "ha": 1} for unit in units], "area": "ha"},
            domains="unit",
            variables=variables,
            pools=pools,
            modules=modules,
            events=events,
            uncertainty={"iterations": len(turns), "sources": {"turn": source}}
            if len(turns) > 1
            else None,
        )

    def stocks(self) -> dict[str, Any]:
        names = [
            self.inputs.get(role, pool.default or role)
            for role, pool in declared(self.module, Pool).items()
            if not pool.optional or role in self.inputs
        ]
        filled = {name for name in names if self.filled and name not in self.unlimited}
        stocks = {name: _STOCKS if name in filled else 0 for name in names} | dict(self.pools)
        return {
            name: _dealt(name, stock) if isinstance(stock, list | tuple) else stock
            for name, stock in stocks.items()
        }


def _dealt(name: str, values: Sequence[Any]) -> str:
    """An expression that gives each unit, in each iteration, one of the values."""
    places = len(_UNITS) * len(_TURNS)
    if not 0 < len(values) <= places:
        raise ValueError(f"give `{name}` from 1 to {places} values")
    order = np.random.default_rng(zlib.crc32(name.encode())).permutation(places).tolist()
    expression = f"({values[0]})"
    for n, value in enumerate(values[1:], 1):
        own = tuple(order[n :: len(values)])
        expression = f"({value}) if unit * {len(_TURNS)} + turn in {own} else {expression}"
    return expression


def _check_conservation(trial: _Trial, books: _Books) -> None:
    name = trial.module.__name__
    net = books.flux.sum(axis=-2) - books.flux.sum(axis=-1)
    lost = np.abs(np.diff(books.stock, axis=2) - net[:, :, 1:])
    slack = _TOLERANCE * max(np.abs(books.stock).max(), 1)
    for at, pool in enumerate(books.pools):
        if (gap := lost[..., at].max()) > slack:
            raise AssertionError(
                f"{name} does not conserve carbon: the change in `{pool}` is {gap:.6g} t/ha off "
                "its fluxes. Change no array in place, and none that was yielded"
            )


def _check_closed_form(trial: _Trial) -> None:
    """A module that makes no claim for these inputs takes every step in both runs."""
    yearly = trial.step == "year"
    trial = replace(trial, fed=True, step="month" if yearly else trial.step)
    try:
        stepped = trial.run(_UNITS, _TURNS)
    except InputError:
        if yearly:  # a module that runs only by year has no steps to be spared
            return
        raise
    whole = replace(trial, watched=False).run(_UNITS, _TURNS)
    if _differ(whole.flux, stepped.flux):
        raise AssertionError(
            f"{trial.module.__name__} claims `closed_form`, but a year taken as one step is up to "
            f"{np.abs(whole.flux - stepped.flux).max():.6g} t/ha off its {trial.step}s, so its "
            "result would change with the other modules of a model. Remove the claim, unless "
            "`step` reads no pool and gives the same total however time is cut"
        )


def _check_independence(trial: _Trial, together: _Books) -> None:
    for unit, turn in itertools.product(_UNITS, _TURNS):
        alone = trial.run([unit], [turn]).of(0, 0)
        # With no list among the inputs, nothing is drawn, and there is one iteration.
        among = together.of(unit, min(turn, together.stock.shape[1] - 1))
        if _differ(among, alone):
            raise AssertionError(
                f"{trial.module.__name__} gives a unit a result that is up to "
                f"{np.abs(among - alone).max():.6g} t/ha off what it gets alone. It depends on "
                + _cause(trial, unit, turn, alone)
            )


def _cause(trial: _Trial, unit: int, turn: int, alone: Array) -> str:
    if _differ(trial.run([unit], [turn]).of(0, 0), alone):
        return "chance or on earlier runs: draw nothing, and remember only what is a State"
    own = trial.run([unit], _TURNS)
    advice = ": use np.where, not `if`, and no sum, mean, max, any or index over an array"
    if _differ(own.of(0, min(turn, own.stock.shape[1] - 1)), alone):
        events = "" if trial.events is None else " and their events"
        return f"other iterations{events}{advice}"
    if trial.events is None:
        return f"other units{advice}"
    return f"other units' events{advice}, be it `step.years`, `step.first` or an event's input"


def _differ(a: Array, b: Array) -> bool:
    return not np.allclose(a, b, rtol=_TOLERANCE, atol=_TOLERANCE)
