"""Bind all that the engine runs, for one scenario."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from flintpy.compiler.cooperation import bind_spin_up, linked
from flintpy.compiler.events import bind_events
from flintpy.compiler.inventory import inventory_categories, warn_of_merged_classes
from flintpy.compiler.modules import bind_module, unstarted
from flintpy.compiler.names import Names, TableMembers
from flintpy.compiler.program import (
    BoundInput,
    BoundModule,
    DrawnArea,
    Occurrence,
    SampledPeriod,
    Scenario,
)
from flintpy.dates import Cadence, day_number
from flintpy.errors import InputError, collect_warnings, listing, warn
from flintpy.expressions.moments import Due
from flintpy.expressions.nodes import Apply, Constant, LayerValue, below, guarded
from flintpy.expressions.parser import Written, as_number, conjunction
from flintpy.expressions.scope import Node, walk
from flintpy.model import clock
from flintpy.model.document import KeyPath
from flintpy.model.schema import Adjust, Time
from flintpy.module import Input
from flintpy.uncertainty.sources import Undrawn

CLASS = Input("a class", code=True)
_AREA = Input("an area", unit="ha")
_STOCK = Input("an initial stock", unit="t/ha")
_COLUMNS = re.compile(
    r"scenario|year|localdomain_id|(src_|sink_)?pool|iteration|value|result|unit|level|source|rule"
    r"|mean|sd|central|before|after|half_width|margin_of_error|uncertainty_se|\w+_percent"
    r"|(median|percentile|limit|first_order|total_order)(_low|_high)?",
    re.IGNORECASE,  # as in Excel and SQL
)


def bind_scenario(names: Names) -> Scenario:
    model, faults = names.inputs.model, names.inputs.faults
    modules: list[BoundModule] = []
    events: list[Occurrence] = []
    initial, categories, spin_up = {}, {}, None
    for pool, stock in model.pools.items():
        with faults.at("pools", pool) as place:
            if stock.initial:
                node = as_number(names.bind(stock.initial, place))
                initial[pool] = BoundInput(place, f"the initial stock of {pool}", _STOCK, node)
    for index, spec in enumerate(model.modules):
        with faults.at("modules", index):
            modules.append(bind_module(names, spec, ("modules", index)))
    if len(modules) == len(model.modules):
        for index, event in enumerate(model.events):
            with faults.at("events", index):
                events += bind_events(names, event, index, modules)
        with faults.at("modules"):
            modules = linked(modules)
        with faults.at("spin_up"):
            spin_up = bind_spin_up(names, modules)
        for name, expression in model.categories.items():
            with faults.at("categories", name) as place:
                categories[name] = _category(names, name, expression, place)
        warn_of_merged_classes(modules, categories)
        with faults.at("inventory"):
            if model.inventory:
                categories |= inventory_categories(names, modules, partial(_class, names))
    drawn_area, periods = _drawn_area(names), _periods(names)
    at_opening = [bound.node for bound in initial.values()]
    if drawn_area:
        at_opening += filter(None, [drawn_area.mapped_class, drawn_area.area.node])
    for period, lookup in periods.items():
        at_opening += [period.mapped_class, lookup, *period.areas]
    scenario = scenario_of(names, modules, categories, events, at_opening)
    return replace(
        scenario, initial=initial, drawn_area=drawn_area, spin_up=spin_up, periods=tuple(periods)
    )


def scenario_of(
    names: Names,
    modules: Sequence[BoundModule],
    categories: Mapping[str, BoundInput],
    events: Sequence[Occurrence] = (),
    opening: Sequence[Node] = (),
) -> Scenario:
    """With what these modules read, and the step that they need."""
    model, faults, at_opening = names.inputs.model, names.inputs.faults, list(opening)
    in_steps = [bound.node for bound in categories.values()]
    step = Cadence.YEAR
    if model.time:
        for module in modules:
            with faults.at():
                at_opening += _read_at_opening(module)
                in_steps += _read_in_steps(module)
        with faults.at("events"):
            in_steps += _read_by_events(events, modules, model.time)
        given = list(_given(modules, events))
        step = _step(modules, [*in_steps, *(bound.node for bound in given)], model.time)
        _check_cadences(names, given, model.time)
        _warn_of_dated_maps(at_opening, model.time)
    read = tuple(at_opening), tuple(in_steps)
    return Scenario(names.scenario, {}, tuple(modules), tuple(events), categories, step, *read)


def _read_at_opening(module: BoundModule) -> Iterator[Node]:
    if module.ever:
        yield from (guarded(module.ever, bound.node) for bound in module.arguments.inputs.values())


def _read_in_steps(module: BoundModule) -> Iterator[Node]:
    where = module.where.node if module.where else None
    yield from [where] if where else []
    yield from (guarded(where, b.node) for b in module.arguments.inputs.values() if b.given)


def _read_by_events(
    events: Sequence[Occurrence], modules: Sequence[BoundModule], time: Time
) -> Iterator[Node]:
    after_end = Constant(day_number(time.end) + 1)
    for event in events:
        yield event.date
        if event.condition:
            yield guarded(Apply(below, event.date, after_end), event.condition.node)
        for index, arguments in event.handlers:
            where = modules[index].where
            for bound in arguments.inputs.values():
                cadence = max(bound.node.cadence, where.node.cadence if where else Cadence.NEVER)
                due = Due(event.date, cadence) if cadence else Apply(below, event.date, after_end)
                yield guarded(conjunction(due, where.node if where else None), bound.node)


def _is_closed(module: BoundModule) -> bool:
    if module.live:
        return False
    if module.hooks <= {"update", "disturbed"}:
        return True
    # A subclass may have changed the science, so the claim is not inherited.
    return "closed_form" in vars(module.kind) and unstarted(module).closed_form


def _step(modules: Sequence[BoundModule], read: Sequence[Node], time: Time) -> Cadence:
    # Each of two that share a state sees the other's changes only between steps.
    sharing = sum(bool(module.links and module.hooks - {"disturbed"}) for module in modules)
    closed = sharing < 2 and all(map(_is_closed, modules))
    yearly = all(node.cadence <= Cadence.YEAR for node in read)
    return Cadence.YEAR if closed and yearly else clock.step_of(time)


def _given(modules: Sequence[BoundModule], events: Sequence[Occurrence]) -> Iterator[BoundInput]:
    """All that modules and events take, with the drawn columns of tables that are read whole."""
    arguments = [module.arguments for module in modules]
    for taken in arguments + [taken for event in events for _, taken in event.handlers]:
        yield from taken.inputs.values()
        for name, table in taken.tables.items():
            for column, node in table.drawn.items():
                yield BoundInput(table.place, f"{name}.{column}", Input(column), node)
    yield from (module.where for module in modules if module.where)


def _check_cadences(names: Names, given: Sequence[BoundInput], time: Time) -> None:
    """A step reads one value, so what changes within it would be taken from its first day."""
    for bound in given:
        if bound.node.cadence > clock.step_of(time):
            finer = bound.node.cadence.name.lower()
            with names.inputs.faults.at():
                raise InputError(
                    f"{bound.place}: `{bound.name}` changes by {finer}, but `time.step` is a "
                    f"{time.step}; set `step: {finer}`, or give data by {time.step}"
                )


def _warn_of_dated_maps(at_opening: Sequence[Node], time: Time) -> None:
    for node in walk(at_opening):
        if isinstance(node, LayerValue) and (date := node.layer.date):
            eve = (time.start - date).days == 1
            if date.year != time.start.year and not eve:
                warn(
                    f"`{node.name}` shows {date.year}, but sets the land's state at the start of a "
                    f"run in {time.start.year}; changes between the two are lost or counted twice"
                )


def _category(names: Names, name: str, expression: str | float, place: str) -> BoundInput:
    model = names.inputs.model
    if _COLUMNS.fullmatch(name) or (model.processes and name.lower() == "process"):
        raise InputError(f"`{name}` is kept for a column of the tables; rename this category")
    return BoundInput(place, name, CLASS, _class(names, expression, place, f"`{name}`"))


def _class(names: Names, expression: str | float, place: str, what: str = "this") -> Node:
    model = names.inputs.model
    choice = model.uncertainty.categories if model.uncertainty else "central"
    values = names if choice == "drawn" else names.central
    node = values.bind(expression, place, live=True)
    if choice != "drawn" and model.uncertainty and model.uncertainty.calibration:
        node = Undrawn(names.bind(expression, place, live=True))
    sources = frozenset[str]()
    if choice is None:
        with collect_warnings(), suppress(InputError):
            sources = names.bind(expression, place, live=True).sources
    if sources:
        warn(
            f"{place}: the draws of {listing(f'`{source}`' for source in sorted(sources))} can "
            f"change {what}, but land is booked under its central class; set `categories: drawn` "
            "in `uncertainty` to follow them, or `categories: central` to keep this"
        )
    if node.cadence > Cadence.YEAR:
        raise InputError("a category may change by year, but not within one")
    return node


def _drawn_area(names: Names) -> DrawnArea | None:
    land, faults = names.inputs.model.land, names.inputs.faults
    if land and land.area and names.land:
        with faults.at("land", "area") as place:
            area = names.land.member(land.area, [], Written(place, land.area, []))
            if area.cadence:
                raise InputError(
                    "a stratum's area cannot be drawn anew each year; remove `year` from `per`"
                )
            return DrawnArea(BoundInput(place, "area", _AREA, area)) if area.sources else None
    if len(adjustments := _adjustments(names)) == 1:
        ((path, spec),) = adjustments.items()
        with faults.at(*path) as place:
            sample, mapped, area = _adjusted(names, spec, place)
            if area.cadence:
                raise InputError(
                    "a class's area cannot be drawn anew each year; remove `year` from `per`"
                )
            return DrawnArea(BoundInput(place, "area", _AREA, area), mapped, sample.table)
    return None


def _adjustments(names: Names) -> dict[KeyPath, Adjust]:
    given = names.inputs.model.land.adjust if names.inputs.model.land else None
    if isinstance(given, list):
        return {("land", "adjust", index): spec for index, spec in enumerate(given)}
    return {("land", "adjust"): given} if given else {}


def _adjusted(names: Names, spec: Adjust, place: str) -> tuple[TableMembers, Node, Node]:
    """The sample, each pixel's class in it, and that class's area."""
    sample = names.table(spec.sample)
    # A scenario that changes the map would otherwise be scaled back to the sample's areas.
    sampled = names.central if sample.name in names.overridden else names.plain()
    mapped = sampled.bind(spec.class_, place)
    if mapped.cadence:
        raise InputError(
            "`class` cannot change with time; use one map of the strata or changes, or name the "
            "maps' years, as in `in_year(use, 2010)`"
        )
    written = Written(place, f"{spec.sample}.area[{spec.class_}]", [str(spec.class_)])
    return sample, mapped, sample.member("area", [mapped], written)


def _periods(names: Names) -> dict[SampledPeriod, Node]:
    """Each with the lookup of its classes, by which the survey finds those that it lacks."""
    adjustments, periods = _adjustments(names), {}
    for path, spec in adjustments.items() if len(adjustments) > 1 else ():
        with names.inputs.faults.at(*path) as place:
            sample, mapped, lookup = _adjusted(names, spec, place)
            table, rows = sample.table, map(Constant, range(len(sample.table.sheet)))
            areas = tuple(sample.cell(table.sheet.column("area").name, row, place) for row in rows)
            if any(area.spatial or area.cadence for area in areas):
                raise InputError(f"the areas of `{spec.sample}` cannot vary by place or time")
            fixed = not any(area.sources for area in areas)
            if fixed and names.inputs.model.uncertainty and table.sheet.find("se"):
                warn(
                    f"{place}: no source draws the areas of `{spec.sample}`, so their `se` is in "
                    f"no interval; add the source {{variable: {spec.sample}.area, per: row, "
                    "distribution: normal, sd: se}"
                )
            central, labels = table.codes("area"), table.column(table.table.key[0])[2]
            errors = table.codes("se") if table.sheet.find("se") else np.sqrt(central)
            classes = mapped, table.key_columns[0]
            period = SampledPeriod(place, spec.sample, *classes, central, errors, areas, labels)
            periods[period] = lookup
    return periods
