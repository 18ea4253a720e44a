"""Bind a model's `events`. One that repeats, or comes from a table, becomes several."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from flintpy.compiler import plugins
from flintpy.compiler.modules import bind_arguments, bind_condition, bind_module, check_keys
from flintpy.compiler.names import Names, TableMembers
from flintpy.compiler.program import Arguments, BoundModule, Occurrence
from flintpy.dates import Cadence, When, day_text
from flintpy.errors import InputError, listing, suggest
from flintpy.expressions.lookups import LookupTable, Row, RowIndex, as_date
from flintpy.expressions.moments import At, Calendar, Due, Lagging
from flintpy.expressions.nodes import Apply, Constant, Key, LayerValue, below, guarded, may_hold
from flintpy.expressions.parser import Resolver, conjunction
from flintpy.expressions.scope import Node, walk
from flintpy.model import clock
from flintpy.model import value_types as fields
from flintpy.model.document import KeyPath
from flintpy.model.schema import EventSpec, ModuleSpec
from flintpy.module import Event, TableInput
from flintpy.provider import Table

MAX_OCCURRENCES = 5_000


@dataclass(frozen=True)
class _Record:
    """One of the rows that `each` may give a unit."""

    members: TableMembers
    exists: Node


def bind_events(
    names: Names, spec: EventSpec, entry: int, modules: list[BoundModule]
) -> list[Occurrence]:
    """An event that is a module of its own, such as `disturbance`, is added to `modules`."""
    path = ("events", entry)
    time = names.inputs.model.time
    assert time
    with names.inputs.faults.at(*path, "event", passing_on=True):
        takers = _takers(names, spec, modules, path)
    keys = [key for taker in takers.values() for key in taker.arguments]
    check_keys(
        names,
        spec.model_extra or {},
        [*keys, *EventSpec.model_fields],
        f"the event `{spec.event}`",
        path,
    )
    moments: list[When | None] = [None]
    if spec.every:
        moments = [step.when for step in clock.steps(time, Cadence[spec.every.upper()])]
    records = _records(names, spec, path)
    if len(records) * len(moments) > MAX_OCCURRENCES:
        raise InputError(
            f"this event could happen to one place over {MAX_OCCURRENCES:,} times; use `match` to "
            "say which rows are for which land, or a module for what happens all the time"
        )
    return [
        occurrence
        for slot, record in enumerate(records)
        for occurrence in _occurrences(names, spec, path, takers, record, slot, moments)
    ]


def _takers(
    names: Names, spec: EventSpec, modules: list[BoundModule], path: KeyPath
) -> dict[int, Event]:
    if spec.module and spec.module not in (known := [module.name for module in modules]):
        raise InputError(f"there is no module `{spec.module}` here; {suggest(spec.module, known)}")
    offers = {
        index: module.events
        for index, module in enumerate(modules)
        if spec.module in (None, module.name)
    }
    takers = {index: events[spec.event] for index, events in offers.items() if spec.event in events}
    if not takers and not spec.module and spec.event in plugins.installed(plugins.MODULES):
        own = bind_module(names, ModuleSpec(module=spec.event), path)
        if spec.event in own.events:
            modules.append(own)
            return _takers(names, spec, modules, path)
    if not takers:
        hint = suggest(spec.event, [name for events in offers.values() for name in events])
        raise InputError(f"no module of this model has an event `{spec.event}`; {hint}")
    _check_taken_once(takers, modules)
    return takers


def _check_taken_once(takers: Mapping[int, Event], modules: Sequence[BoundModule]) -> None:
    """An event that has all its moves in a table would be repeated by each copy of its module."""
    for index, event in takers.items():
        module = modules[index]
        tabled = any(isinstance(argument, TableInput) for argument in event.arguments.values())
        copies = [modules[other].name for other in takers if modules[other].kind is module.kind]
        if tabled and len(copies) > 1 and not module.where and not module.states:
            raise InputError(
                f"{len(copies)} modules ({listing(copies)}) would each apply this event to the "
                "same land; set `module` to the `name` of one"
            )


def _records(names: Names, spec: EventSpec, path: KeyPath) -> Sequence[_Record | None]:
    if spec.each is None:
        if spec.match:
            raise InputError("`match` needs `each: TABLE`")
        return [None]
    found = names.resolve(spec.each)
    rows: list[Node]
    if isinstance(found, LayerValue) and found.layer.records is not None and not spec.match:
        table = LookupTable(spec.each, Table(found.layer.records), names.inputs.model.match_case)
        rows = [Key(found.layer_id, slot) for slot in range(found.layer.depth)]
    elif isinstance(found, TableMembers) and not found.row:
        table = found.table
        rows = _matching_rows(names, table, spec.match, path)
    else:
        raise InputError(
            "`each` must name a table, or (with no `match`) polygons with `records: true`"
        )
    count = Constant(len(table.sheet))
    return [
        _Record(TableMembers(names, (spec.each,), table, row), Apply(below, row, count))
        for row in rows
    ]


def _matching_rows(
    names: Names, table: LookupTable, match: Mapping[str, str | float], path: KeyPath
) -> list[Node]:
    """The first, second, ... row whose columns equal the land's values."""
    columns = [table.codes(column) for column in match]
    place = names.inputs.origin.place(*path, "match")
    keys = [names.bind(expression, place) for expression in match.values()]
    groups = RowIndex(columns, len(table.sheet)).groups
    order = np.argsort(groups, kind="stable")
    turn = np.empty(len(groups))
    turn[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    index = RowIndex([*columns, turn], len(groups))
    slots = min(int(turn.max()) + 1, MAX_OCCURRENCES + 1)
    return [Row(index, [*keys, Constant(slot)]) for slot in range(slots)]


def _spelt(written: object, date: Node) -> str:
    if isinstance(date, Constant):
        return day_text(float(date.value))
    return "".join(str(written).split())


def _occurrences(
    names: Names,
    spec: EventSpec,
    path: KeyPath,
    takers: Mapping[int, Event],
    record: _Record | None,
    slot: int,
    moments: Sequence[When | None],
) -> Iterator[Occurrence]:
    def resolver(members: TableMembers | None) -> Resolver:
        return lambda name: members if members and name == spec.each else names.resolve(name)

    def handlers_of(members: TableMembers | None) -> tuple[tuple[int, Arguments], ...]:
        given = spec.model_extra or {}, f"the event `{spec.event}`", path, resolver(members)
        return tuple((at, bind_arguments(names, e.arguments, *given)) for at, e in takers.items())

    members = record.members if record else None
    resolve, handlers = resolver(members), handlers_of(members)
    condition = bind_condition(names, spec.where, (*path, "where"), resolve)
    where = conjunction(record.exists if record else None, condition.node if condition else None)
    with names.inputs.faults.at(*path, "date", passing_on=True) as place:
        drawn = isinstance(spec.date, Mapping)
        if drawn and list(spec.date) != ["random_date"]:
            raise InputError("`date` is a date, an expression, or {random_date: [first, last]}")
        written = fields.listed(spec.date["random_date"]) if drawn else [spec.date]
        dates = [as_date(names.bind(date, place, resolve)) for date in written]
        if any(date.kind != "date" for date in dates):
            texts = [date.why_text for date in dates if date.kind == "text"]
            raise InputError(
                f"`date` must be a date{', but ' + texts[0] if texts else ''}; write 2020-12-31, "
                "or date(year, month, day)"
            )
        allowed = Cadence[spec.every.upper()] if spec.every else Cadence.NEVER
        if (
            cadence := max(node.cadence for node in [*dates, *([where] if where else [])])
        ) > allowed:
            fix = f"if the event can happen again and again, add `every: {cadence.name.lower()}`"
            if cadence == Cadence.DAY:
                fix = "an event repeats at most monthly, so list its days in a table, with `each`"
            raise InputError(f"`date`, `where` or `match` changes by {cadence.name.lower()}; {fix}")
        if spec.every and not any(date.cadence == allowed for date in dates):
            raise InputError(f"with `every: {spec.every}`, `date` must follow `{spec.every}`")
        for when in moments:
            here = At(where, when) if where and when else where
            live = None
            if condition and where and here and where.live:
                live, here = replace(condition, node=here), may_hold(where)
                here = At(here, when) if when else here
            ends = [At(date, when) if when else date for date in dates]
            date = ends[0]
            if drawn:
                # Named by its range, so that a `clear` and the `plant` after it get one day.
                name = " to ".join(map(_spelt, written, dates))
                name += f", row {slot + 1}" * bool(record) + (f", {when.date}" if when else "")
                known = None if here and here.sources else here
                date = names.random_date(name, place, ends, known, f"event {path[-1]}, ")
            row = members.row if members else None
            if members and row and when and row.cadence:
                # The event keeps its row, even if its date falls in another period.
                row = At(row, when)
                handlers = handlers_of(TableMembers(names, members.name, members.table, row))
            date = guarded(here, date, np.inf)
            yield Occurrence(
                spec.event,
                place,
                int(path[-1]),
                date,
                handlers,
                members.table.sheet if members else None,
                row,
                live,
                _strays(date, when, allowed, handlers) if when else None,
            )


def _strays(
    date: Node, when: When, every: Cadence, handlers: Sequence[tuple[int, Arguments]]
) -> Node | None:
    """Where an event leaves the period that it was read for, if its inputs would then differ."""
    given = [bound.node for _, arguments in handlers for bound in arguments.inputs.values()]
    parts = walk(given, lambda node: bool(node.cadence) and not isinstance(node, Lagging))
    cadences = [part.cadence if isinstance(part, Calendar) else part.series for part in parts]
    period = min(every, max(cadences, default=Cadence.NEVER))
    return At(Apply(np.logical_not, Due(date, period)), when) if period else None
