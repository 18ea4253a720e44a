"""Bind a model's `modules` to their classes, pools and inputs."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any, cast

import numpy as np

from flintpy.compiler import plugins
from flintpy.compiler.live import name_of
from flintpy.compiler.names import Names
from flintpy.compiler.program import Arguments, BoundInput, BoundModule, BoundTable
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.expressions.lookups import as_class
from flintpy.expressions.moments import Ever
from flintpy.expressions.nodes import Constant, LayerValue
from flintpy.expressions.parser import Resolver, as_number
from flintpy.expressions.scope import walk
from flintpy.model import clock
from flintpy.model.document import KeyPath
from flintpy.model.error_list import Reported
from flintpy.model.schema import ModuleSpec, NationalSpec
from flintpy.module import (
    Argument,
    Input,
    Module,
    Pool,
    Setting,
    State,
    TableInput,
    declared,
    instance,
)

CONDITION = Input("a condition")


def bind_module(names: Names, spec: ModuleSpec, path: KeyPath) -> BoundModule:
    model, faults = names.inputs.model, names.inputs.faults
    assert model.time
    with faults.at(*path, "module", passing_on=True):
        origin = plugins.find_module(spec.module, names.inputs.file)
        kind = plugins.class_of(origin)
    name, national = name_of(spec), isinstance(spec, NationalSpec)
    if kind.national_only and not national:
        raise InputError(
            f"`{name}` works on a country's totals, and here each hectare would get them; move it "
            "from `modules` to `national`"
        )
    keys = spec.model_extra or {}
    roles = declared(kind, Pool)
    takes = declared(kind, cast(type[Argument], Argument))
    count = faults.count
    pools = {}
    for role, pool in roles.items():
        with faults.at(*path, role):
            if (found := _pool(name, role, pool, keys.get(role), model.pools)) is not None:
                pools[role] = found
    own = {key: value for key, value in keys.items() if key not in roles}
    check_keys(names, own, [*takes, *roles, *type(spec).model_fields], f"`{name}`", path)
    arguments = bind_arguments(names, takes, own, f"`{name}`", path)
    where = bind_condition(names, spec.where, (*path, "where"))
    if faults.count > count:
        raise Reported
    if where and where.node.live:
        raise InputError(
            f"{where.place}: a module's `where` cannot read a stock or a state; put the condition "
            "in an input, as in `rate: 0.1 if litter > 5 else 0`"
        )
    if where and where.node.cadence and declared(kind, State):
        warn(
            f"{where.place}: `where` changes with time. While it does not hold, `{name}` stands "
            "still on that land: it emits nothing, does not age, and misses events and changes of "
            "class. To follow land through a change, put the condition in an input or an event"
        )
    ever = None
    if kind.start is not Module.start:
        ever = Constant(1) if where is None else where.node
        if ever.cadence:
            steps = clock.steps(model.time, ever.cadence)
            if model.spin_up:
                steps += clock.cycle(model.time, model.spin_up.span, ever.cadence)
            ever = Ever(ever, [step.when for step in steps])
    for bound_input in arguments.inputs.values():
        _check_land_maps(bound_input)
    period = model.time.start, model.time.end
    given = frozenset([*own, *pools, *["national"] * national])
    bound = BoundModule(
        name, faults.origin.place(*path), origin, arguments, pools, given, period, where, ever
    )
    unstarted(bound).check(model.time.step)
    return bound


def unstarted(bound: BoundModule) -> Module:
    """An instance that has only its settings, for questions that come before a run."""
    return instance(bound.kind, bound, bound.arguments.settings)


def _pool(module: str, role: str, pool: Pool, given: Any, pools: Collection[str]) -> str | None:
    name = str(given) if given is not None else pool.default or role
    if name in pools:
        return name
    if given is not None:
        raise InputError(f"there is no pool `{name}`; {suggest(name, pools)}")
    if pool.optional:
        return None
    raise InputError(
        f"`{module}` needs a pool for `{role}` ({pool.description}); add `{name}` to `pools`, or "
        f"set `{role}:` to one of {listing(pools)}"
    )


def check_keys(
    names: Names, given: Collection[str], known: Collection[str], owner: str, path: KeyPath
) -> None:
    for key in given:
        if key not in known:
            with names.inputs.faults.at(*path, key):
                hint = suggest(key, known)
                if any(sign in key for sign in ")]") or key.isdigit():
                    hint = "inside { }, quote a value that has a comma"
                raise InputError(f"unknown key `{key}` for {owner}; {hint}")


def bind_condition(
    names: Names, where: Any, path: KeyPath, resolve: Resolver | None = None
) -> BoundInput | None:
    with names.inputs.faults.at(*path, passing_on=True) as place:
        if where is None:
            return None
        node = as_number(names.bind(where, place, resolve, live=True))
        return BoundInput(place, "where", CONDITION, node)


def bind_arguments(
    names: Names,
    takes: Mapping[str, Argument],
    given: Mapping[str, Any],
    owner: str,
    path: KeyPath,
    resolve: Resolver | None = None,
) -> Arguments:
    inputs, settings, tables = {}, {}, {}
    for key, spec in takes.items():
        with names.inputs.faults.at(*path, key) as place:
            needed = not isinstance(spec, Setting) and not spec.optional
            needed = needed and getattr(spec, "default", None) is None
            if needed and key not in given:
                raise InputError(f"{owner} needs `{key}` ({spec.description}); add it")
            if isinstance(spec, Setting):
                settings[key] = given.get(key, spec.default)
                if key in given and spec.choices and given[key] not in spec.choices:
                    raise InputError(
                        f"`{key}` cannot be {given[key]}; {suggest(given[key], spec.choices)}"
                    )
            elif isinstance(spec, TableInput):
                if key in given:
                    tables[key] = _whole_table(names, given[key], place)
            elif key in given:
                node = names.bind(given[key], place, resolve, live=True)
                if node.kind == "date" and not spec.code:
                    raise InputError(
                        f"`{key}` needs a number, but this is a date; for the years since it, "
                        "write (date(2020, 1, 1) - DATE) / 365.25"
                    )
                inputs[key] = BoundInput(
                    place, key, spec, as_class(node) if spec.code else as_number(node)
                )
            else:
                default = Constant(np.nan if spec.default is None else spec.default)
                inputs[key] = BoundInput(place, key, spec, default, given=False)
    return Arguments(inputs, settings, tables)


def _check_land_maps(bound: BoundInput) -> None:
    """A series of classes must say when each map stands, or its changes would slip by a year."""
    for node in walk([bound.node] if bound.spec.code else []):
        if isinstance(node, LayerValue) and node.cadence and not node.layer.snapshots:
            raise InputError(
                f"{bound.place}: `{node.name}` is a series of land maps; set `as_of: start` or "
                "`as_of: end` on it, to say at which end of its year each map stands"
            )


def _whole_table(names: Names, name: Any, place: str) -> BoundTable:
    members = names.table(name)
    table = members.table
    if table.table.timeline:
        raise InputError(
            f"`{name}` is read whole, so it cannot be a time series; remove its `time`"
        )
    rows = Constant(np.arange(len(table.sheet), dtype=np.float64))
    usable = [c.name for c in table.sheet.columns if c.kind == "number" and not c.ambiguity]
    cells = {column: members.cell(column, rows, place) for column in usable}
    drawn = {column: cell for column, cell in cells.items() if cell.sources}
    if any(node.spatial for node in walk(drawn.values())):
        raise InputError(
            f"`{name}` is read whole, so its sources cannot vary over the land; use `per: all`, "
            "`row` or its own columns"
        )
    return BoundTable(table, drawn, place)
