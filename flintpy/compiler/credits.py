"""Check a model's `deductions` and `credits`, and bind their steps."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from flintpy.compiler.names import Names
from flintpy.compiler.selectors import OF_A_PERIOD, Crediting, CreditPeriod, Formula, Step, Sum
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.expressions.codes import label
from flintpy.expressions.parser import as_number
from flintpy.expressions.row_sums import faultless
from flintpy.expressions.scope import Scope
from flintpy.files.tables.sheet import canonical
from flintpy.model.document import KeyPath
from flintpy.model.schema import Deduction, MonitoringPeriod, steps_of

Results = Mapping[str, Sum | Formula]

_OWN_ROWS = (
    "carried_forward",
    "earlier_reductions",
    "earlier_transfers",
    "shortfall",
    "credits",
    "cumulative_credits",
)


def bind_deductions(every: Sequence[Names], results: Results) -> dict[str, tuple[Step, ...]]:
    model, faults, chains = every[0].inputs.model, every[0].inputs.faults, {}
    for name, given in model.deductions.items():
        if name in results:
            chains[name] = _chain(every, given, ("deductions", name), list(model.results))
            with faults.at("deductions", name):
                for other in (o for step in chains[name] for o in step.reads if o in results):
                    _check_rows(results[name], results[other])
    return chains


def _check_rows(own: Sum | Formula, other: Sum | Formula) -> None:
    for column in (column for column in other.by if column not in own.by):
        raise InputError(
            f"`{other.name}` has a row for each `{column}`, and `{own.name}` has not; give them "
            "the same `by`"
        )
    if len(other.scenarios) > 1 and not set(own.scenarios) <= set(other.scenarios):
        raise InputError(f"`{other.name}` has a row for each scenario; give it one `scenario`")


def _chain(
    every: Sequence[Names], given: Deduction | list[Deduction], path: KeyPath, known: list[str]
) -> tuple[Step, ...]:
    faults, steps = every[0].inputs.faults, list[Step]()
    for at, spec in enumerate(steps_of(given)):
        with faults.at(*path, *[at] * isinstance(given, list)) as place:
            for other in filter(None, [spec.of, spec.uncertainty_of]):
                if other not in known:
                    raise InputError(f"there is no result `{other}`; {suggest(other, known)}")
            if spec.before != "central" and (at or path[0] == "credits"):
                raise InputError("only the first of a result's `deductions` takes `before`")
            if spec.name and spec.name in (
                "after",
                *OF_A_PERIOD,
                *_OWN_ROWS,
                *(s.name for s in steps),
            ):
                raise InputError(f"the name `{spec.name}` is taken; choose another")
            steps.append(_step(every, spec, place))
    return tuple(steps)


def _step(every: Sequence[Names], spec: Deduction, place: str) -> Step:
    stated = spec.percent if spec.amount is None else spec.amount
    if stated is None:
        usual = spec.rule or f"excess_over_{spec.excess_over:g}"
        return Step(spec.name or usual, spec)
    if isinstance(spec.amount, str) and spec.amount in every[0].inputs.model.results:
        return Step(spec.name or spec.amount, spec, amount_from=spec.amount)
    if spec.amount is None and str(stated).endswith("%"):
        raise InputError(f"`percent` takes no sign; write {str(stated)[:-1].strip()}")
    figures = {names.scenario: _number(names.central, stated, place) for names in every}
    for figure in figures.values():
        if not 0 <= figure <= (100 if spec.amount is None else np.inf):
            raise InputError(f"{figure:g} cannot be deducted; give 0 or more, and 100% at most")
        if spec.amount is None and 0 < figure < 1:
            warn(f"{place}: `percent` is {figure:g}; for {100 * figure:g}%, write {100 * figure:g}")
    first = next(iter(figures.values()))
    usual = f"percent_{first:g}" if spec.amount is None else "amount"
    return Step(spec.name or usual, spec, {"": first} | figures)


def _number(names: Names, expression: str | float, place: str) -> float:
    node = as_number(names.bind(expression, place))
    if node.spatial or node.cadence:
        raise InputError("a deduction cannot vary over the land or in time; give one number")
    return float(faultless(Scope({}), node).item())


def bind_credits(every: Sequence[Names], results: Results) -> Crediting | None:
    model, faults = every[0].inputs.model, every[0].inputs.faults
    if (spec := model.credits) is None or model.results.keys() != results.keys():
        return None
    known = [*OF_A_PERIOD, *results]
    usual = _chain(every, spec.deductions, ("credits", "deductions"), known)
    periods = []
    for at, own in enumerate(spec.periods):
        path = ("credits", "periods", at)
        steps = (
            usual
            if own.deductions is None
            else _chain(every, own.deductions, (*path, "deductions"), known)
        )
        with faults.at(*path):
            named = own.reference_level or spec.reference_level, own.emissions or spec.emissions
            periods.append(_period(own, named, steps, results))
            if own.transferred is not None and spec.basis != "cumulative":
                raise InputError("`transferred` counts only with `basis: cumulative`")
    with faults.at("credits") as place:
        for a, b in pairwise(periods):
            if b.years[0] <= a.years[-1] or a.name == b.name:
                raise InputError(
                    f"the period {b.name} must begin after {a.name}, and differ in name"
                )
            if (first := a.years[-1] + 1) <= (last := b.years[0] - 1):
                gap = f"{first} to {last}" if first < last else first
                warn(
                    f"{place}: no period covers {gap}, so any loss then is not made up; add it. "
                    f"One period of several years is written as [[{a.years[0]}, {b.years[-1]}]]"
                )
        if spec.earlier.credits > max(spec.earlier.reductions, 0):
            warn(
                f"{place}: the `earlier` credits exceed the `earlier` reductions; check that both "
                "are given"
                + ". Only `basis: cumulative` makes up the excess"
                * (spec.basis == "period")
            )
        _check_totals(periods, results, spec.basis == "cumulative")
        read = [results[name] for period in periods for name in period.reads]
        several = (own.scenarios for own in read if len(own.scenarios) > 1)
        scenarios = next(several, ("",))
        unit = _unit(periods, results, place)
        return Crediting(place, tuple(periods), spec, scenarios, unit)
    return None


def _period(
    own: MonitoringPeriod, named: Sequence[str | None], steps: tuple[Step, ...], results: Results
) -> CreditPeriod:
    first, last = own.years
    if not 0 <= last - first < 1000:
        raise InputError(f"`years` run from {first} to {last}; give the first, then the last")
    for key, name in zip(("reference_level", "emissions"), named, strict=True):
        if name is None:
            raise InputError(f"name the result for `{key}`, here or in `credits`")
        if name not in results:
            raise InputError(f"there is no result `{name}`; {suggest(name, results)}")
    title = own.name or (f"{first}-{last}" if first < last else str(first))
    years = range(first, last + 1)
    period = CreditPeriod(title, years, str(named[0]), str(named[1]), steps, own.transferred)
    for name in period.reads:
        if results[name].by not in ((), ("year",), ("period",)):
            raise InputError(f"credits need `{name}` as one row, or by `year` or `period` alone")
        if by := results[name].by:
            known = _keys(results[name], results)
            found = set(map(canonical, known))
            wanted = map(str, years) if by == ("year",) else [title]
            if lacking := [text for text in wanted if canonical(text) not in found]:
                raise InputError(
                    f"`{name}` has no row for the {by[0]} {listing(lacking)}, but only for "
                    f"{listing(known)}; add it, even if it is 0, or correct the period's `years` "
                    "or `name`"
                )
    return period


def _keys(result: Sum | Formula, results: Results) -> list[str]:
    """The rows of a result that has one `by`."""
    if isinstance(result, Sum):
        if result.by != ("year",):
            raise InputError(f"credits need the selector `{result.name}` as one row, or by `year`")
        return [*map(str, result.years)]
    for own in (own for own in result.row_sums(result.scenarios[0]) if own.by):
        return [label(code, own.spellings[own.by[0]]) for (code,) in own.keys]
    return _keys(next(results[name] for name in result.operands if results[name].by), results)


def _check_totals(periods: Sequence[CreditPeriod], results: Results, cumulative: bool) -> None:
    """A total that served two periods, or other years, would be counted wrongly."""
    uses = Counter[str]()
    for at, period in enumerate(periods):
        parts = {n for s in period.steps for n in (s.spec.of, s.amount_from) if n} - {*OF_A_PERIOD}
        for name in {period.reference_level, period.emissions, *parts}:
            result = results[name]
            if result.by or result.unit.endswith("/yr"):
                continue
            uses[name] += 1 + (cumulative and at > 0 and name in parts)
            if isinstance(result, Sum) and list(result.years) != list(period.years):
                raise InputError(
                    f"`{name}` sums other years than the period {period.name}; give it `by: year`, "
                    "or `annual: true` for a yearly mean"
                )
            if uses[name] > 1:
                raise InputError(
                    f"`{name}` is one total, so it cannot serve several periods; if it is a yearly "
                    "rate give it `unit: tCO2e/yr`, and else give it `by: year`"
                )


def _unit(periods: Sequence[CreditPeriod], results: Results, place: str) -> str:
    read = [results[name] for own in periods for name in (own.reference_level, own.emissions)]
    units = {own.unit.removesuffix("/yr") for own in read} - {""}
    if len(units) > 1:
        raise InputError(f"the results are in {' and '.join(sorted(units))}; give them one `unit`")
    if units == {"t"}:
        warn(f"{place}: these credits are in tonnes of carbon; set `unit: tCO2e` on the selectors")
    for own in (own for own in read if not own.unit and "year" not in own.by):
        warn(
            f"{place}: `{own.name}` has no `unit`, and is taken as a period's total; say `tCO2e`, "
            "or `tCO2e/yr` for a yearly rate"
        )
    return next(iter(units), "")
