"""Sample design, from Python."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from flintpy.api.methods import is_model
from flintpy.api.opening import ModelLike, lasting, opened
from flintpy.arrays import Array
from flintpy.compiler.program import Program
from flintpy.errors import InputError, listing, noted_warnings, suggest, warn
from flintpy.estimators.design.first_sample import first_sample, read_guesses
from flintpy.estimators.input_tables import TableLike, read_tables
from flintpy.estimators.statistics import percent_of, z_value
from flintpy.expressions.codes import label
from flintpy.files.elsewhere import kept_offline
from flintpy.files.tables.sheet import canonical
from flintpy.methods.credits.chain import deducted, series
from flintpy.methods.credits.history import History, histories
from flintpy.methods.design import Aim, Design, Forecast
from flintpy.methods.monte_carlo import monte_carlo
from flintpy.orchestrator.options import Options
from flintpy.orchestrator.orchestrator import Orchestrator
from flintpy.orchestrator.results import Results, labels_of

if TYPE_CHECKING:
    from distributed import Client

Tables = dict[str, pd.DataFrame]


class Goal(NamedTuple):
    budget: float | None = None
    target: float | None = None
    standard_error: float | None = None
    minimum: int = 0

    def check(self) -> None:
        given = [own for own in self[:3] if own is not None]
        if len(given) != 1:
            raise InputError(
                "give either a `budget` (--budget), or a `target` uncertainty in percent (--target)"
            )
        if not 0 < given[0] < math.inf or self.minimum < 0 or self.minimum % 1:
            raise InputError("a budget or a target must be above 0, and `minimum` a whole number")


def design(
    model_or_table: ModelLike | TableLike,
    *,
    budget: float | None = None,
    target: float | None = None,
    minimum: int = 0,
    result: str | None = None,
    row: Mapping[str, object] | None = None,
    iterations: int | Literal["auto"] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    client: Client | None = None,
    land_sample: int | Literal["auto"] | None = None,
    backend: Literal["auto", "numpy", "compiled"] = "auto",
    offline: bool = False,
    years: int | None = None,
    standard_error: float | None = None,
    level: float | None = None,
    unit_area: float | None = None,
    **reading: Any,
) -> Tables:
    """How many sample units to add to which stratum: the tables `plan` and `forecast`.

    A model takes `result`, perhaps a `row` of it such as `{"year": 2020}`, and the keywords of
    `run`. A table of guessed values takes `standard_error`, `level`, `unit_area`, and keywords such
    as `decimal`. `target` is an uncertainty in percent, and `minimum` is added to every stratum.
    """
    goal = Goal(budget, target, standard_error, minimum)
    goal.check()
    running: dict[str, Any] = {"result": result, "row": row, "iterations": iterations, "seed": seed}
    running |= {
        "workers": workers,
        "chunk_size": chunk_size,
        "client": client,
        "land_sample": land_sample,
        "years": years,
    }
    of_table = {"standard_error": standard_error, "level": level, "unit_area": unit_area}
    given: Any = model_or_table
    with noted_warnings():
        if not is_model(given, running, of_table | reading):
            return first_tables(given, goal, level, unit_area, reading)
        options = Options(
            iterations,
            seed,
            workers,
            chunk_size,
            client=client,
            land_sample=land_sample,
            backend=backend,
        )
        with kept_offline(offline), opened(lasting(given, years), options) as ready:
            return design_tables(ready, goal, result, row or {})


def first_tables(
    table: TableLike,
    goal: Goal,
    level: float | None,
    unit_area: float | None,
    reading: Mapping[str, Any],
) -> Tables:
    level = 90.0 if level is None else level
    if not 50 <= level < 100 or not (unit_area is None or 0 < unit_area < math.inf):
        raise InputError("`level` is a percentage from 50 to under 100, and `unit_area` is above 0")
    given = Path(table) if isinstance(table, os.PathLike) else table
    guesses = read_guesses(read_tables({"strata": given}, reading)["strata"], unit_area)
    wanted = goal.standard_error
    if goal.target is not None:
        if not abs(guesses.mean) > 0:
            raise InputError(
                f"{guesses.name}: a target is a percentage of the mean; add a column `mean`, or "
                "give `standard_error` (--standard-error)"
            )
        wanted = goal.target / 100 * abs(guesses.mean) / z_value(level)
    units = first_sample(guesses, goal.budget, wanted, goal.minimum)
    error, cost = guesses.standard_error(units), units * guesses.cost
    plan = {"source": guesses.name, "stratum": guesses.strata, "now": 0, "add": units.astype(int)}
    forecast = {
        "case": ["plan"],
        "cost": cost.sum(),
        "uncertainty_percent": float(percent_of(z_value(level) * error, guesses.mean)),
        "level": level,
        "standard_error": error,
    }
    return {"plan": pd.DataFrame(plan | {"cost": cost}), "forecast": pd.DataFrame(forecast)}


def design_tables(
    orchestrator: Orchestrator, goal: Goal, result: str | None, row: Mapping[str, object]
) -> Tables:
    program = orchestrator.program
    result = _named(program, result)
    _check_costs(program)
    if orchestrator.settings.iterations == 1:
        raise InputError(f"{program.file}: one iteration shows no spread; raise `iterations`")
    land = orchestrator.survey(orchestrator.sample_size)
    central, drawn = monte_carlo(orchestrator, land)
    assert drawn
    make = _of_result if result in program.results else _of_credits
    aim = make(program, central.results, result, row)
    found = Design(orchestrator, land, central, drawn, aim, goal.minimum)
    aim.credits(central.results, drawn.results)  # for its warnings
    if math.isnan(found.now.uncertainty_percent):
        raise InputError(f"{program.file}: {aim.name} is 0, so it has no uncertainty in percent")
    if goal.target is None:
        chosen = found.for_budget(goal.budget or 0.0)
    elif reached := found.for_target(goal.target):
        chosen = reached
    else:
        raise InputError(
            f"{program.file}: no sampling takes the uncertainty of {aim.name} to {goal.target:g}%, "
            f"since its floor is {found.floor.uncertainty_percent:.2f}%; raise the target, or see "
            "with `flintpy sensitivity` what else to improve"
        )
    found.warn_near_an_edge(chosen)
    cases: dict[str, Forecast | None] = {"now": found.now, "plan": chosen}
    for edge in found.edges():
        cases[f"edge_{edge:g}"] = chosen if edge == goal.target else found.for_target(edge)
        if edge < chosen.uncertainty_percent:
            break
    cases["floor"] = found.floor._replace(cost=math.nan)
    blank = [math.nan] * (len(Forecast._fields) - 1)
    forecast = pd.DataFrame(
        [(name, *(own[1:] if own else blank)) for name, own in cases.items()],
        columns=["case", *Forecast._fields[1:]],
    )
    forecast.attrs["aim"] = aim.name
    return {"plan": _plan_table(found, chosen.plan), "forecast": forecast}


def _plan_table(found: Design, plan: Array) -> pd.DataFrame:
    names, order = list[tuple[str, str]](), list[int]()
    for own in found.samples.values():
        strata = own.strata
        as_filed = dict.fromkeys(strata.of_row[np.argsort(strata.sheet.lines)].tolist())
        order += [len(names) + at for at in as_filed]
        names += [(own.name, stratum) for stratum in strata.names]
    table = pd.DataFrame(names, columns=["source", "stratum"]).assign(
        now=found.market.now.astype(int), add=plan.astype(int), cost=plan * found.market.cost
    )
    return table.take(order).reset_index(drop=True)


def _named(program: Program, result: str | None) -> str:
    known = [*program.results, *["credits"] * bool(program.crediting)]
    likely = ["credits"] if program.crediting else list(program.deductions or program.results)
    if result is None and len(likely) != 1:
        raise InputError(f"{program.file}: name a `result` (--result); {suggest('', known)}")
    if result is not None and result not in known:
        raise InputError(f"{program.file}: there is no result `{result}`; {suggest(result, known)}")
    return result or likely[0]


def _check_costs(program: Program) -> None:
    free = [f"`{own.name}`" for own in program.samples.values() if own.costs is None]
    if not program.samples:
        raise InputError(
            f"{program.file}: no sample is drawn that could grow; that takes a `sample`, `trees` "
            "or a `bootstrap` source, and an `uncertainty` section"
        )
    if len(free) == len(program.samples):
        raise InputError(
            f"{program.file}: no sample has a `cost`; give that of one more unit to any of "
            f"{listing(free)}, as in `cost: 400`"
        )
    if free:
        warn(f"{program.file}: with no `cost`, {listing(free)} cannot grow, and stays in the floor")


def _picked(name: str, rows: list[dict[str, str]], wanted: Mapping[str, object]) -> tuple[int, str]:
    """The one row that has these keys, and what to call it."""
    found = [
        at
        for at, row in enumerate(rows)
        if all(
            key in row and canonical(row[key]) == canonical(str(own)) for key, own in wanted.items()
        )
    ]
    if len(found) != 1:
        choices = listing(" ".join(f"{k}={v}" for k, v in row.items() if v) for row in rows)
        fix = (
            f"pick one with `row` (--row) from {choices}" if choices else "leave out `row` (--row)"
        )
        raise InputError(f"{len(found)} rows of `{name}` fit; {fix}")
    keys = listing(filter(None, rows[found[0]].values()))
    return found[0], f"{name} ({keys})" if keys else name


def _of_result(program: Program, central: Results, name: str, wanted: Mapping[str, object]) -> Aim:
    labels, places, rows = labels_of(program), [], []
    for scenario, keyed in central[name].items():
        for at, key in enumerate(keyed.keys):
            places.append((scenario, at))
            spelt = {by: label(code, labels[by]) for by, code in zip(keyed.by, key, strict=True)}
            rows.append({"scenario": scenario, **spelt})
    picked, title = _picked(name, rows, wanted)
    scenario, at = places[picked]

    chains = [*program.deductions.items()]
    chains += [("", own.steps) for own in program.crediting.periods] if program.crediting else []
    ruled = [
        (owner, step.rule, step.spec.uncertainty_of or step.spec.of or owner)
        for owner, steps in chains
        for step in steps
        if step.rule is not None
    ]
    rule = next((rule for _, rule, about in ruled if about == name), None)
    for other in (about for owner, _, about in ruled if owner == name and rule is None):
        warn(f"the deduction of {name} depends on the uncertainty of `{other}`; aim at that")

    def credits(central: Results, drawn: Results) -> float:
        if name in program.deductions:
            return deducted(program, central, drawn, name, scenario)[at][-1].after
        own = [h for h in histories(program, central, drawn) if h.scenario in ("", scenario)]
        return _total(own[0]) if own else math.nan

    def figure(central: Results, drawn: Results) -> Array:
        return np.asarray(series(central, drawn, name, scenario).values[at])

    return Aim(title, figure, rule, credits)


def _of_credits(program: Program, _: Results, name: str, wanted: Mapping[str, object]) -> Aim:
    """The figure whose uncertainty sets a period's deduction. By default, the last period's."""
    crediting = program.crediting
    assert crediting
    places = [(s, at) for s in crediting.scenarios for at in range(len(crediting.periods))]
    rows = [{"scenario": s, "period": crediting.periods[at].name} for s, at in places]
    picked, title = _picked(name, rows, {"period": crediting.periods[-1].name, **wanted})
    scenario, at = places[picked]
    step = next((step for step in crediting.periods[at].steps if step.rule is not None), None)
    about = step.spec.uncertainty_of or step.spec.of if step else None

    def history(central: Results, drawn: Results) -> History:
        return History(program, crediting, central, drawn, scenario)

    return Aim(
        title.replace(name, about or "reduction", 1),
        lambda central, drawn: history(central, drawn).named(at, about),
        step.rule if step else None,
        lambda central, drawn: _total(history(central, drawn)),
    )


def _total(history: History) -> float:
    *_, (_, lines) = history.periods()
    return next(line.total for line in reversed(lines) if line.step == "cumulative_credits")
