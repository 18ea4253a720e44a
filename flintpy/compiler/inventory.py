"""Bind a model's `inventory`: its pools, and the classes under which the ledger books its land."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Array
from flintpy.compiler.names import Names
from flintpy.compiler.program import HIDDEN, BoundInput, BoundModule, Scenario
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.expressions.codes import encode
from flintpy.expressions.lookups import Cell, Row, RowIndex
from flintpy.expressions.moments import YearsAway
from flintpy.expressions.nodes import Apply, Choose, Constant, LayerValue, Live
from flintpy.expressions.parser import as_number
from flintpy.expressions.scope import Node, truth, walk
from flintpy.model import clock
from flintpy.model.inventory import CATEGORIES, LAND_POOLS, check_notation
from flintpy.model.schema import Model
from flintpy.module import Input

LAND, SUBDIVISION = HIDDEN
REVERSAL_YEARS = 3
_CONVERTED_YEARS = 20
NOWHERE = len(CATEGORIES)
"""The category of national quantities that name none."""

_BASE = NOWHERE + 1
_CLASS = Input("a class", code=True)

BindCategory = Callable[[str | float, str], Node]


class Land(NamedTuple):
    """What the tables need to know of some land in one year. Classes count in `CATEGORIES`."""

    origin: int
    """Its class before a conversion whose transition still lasts, or else `use`."""
    use: int
    before: int
    """Its class at the end of the year before."""
    organic: int = 0
    unmanaged: int = 0
    was_unmanaged: int = 0
    reverts: int = 0
    """Whether it changed class this year, and has `before` again within `REVERSAL_YEARS`."""

    @classmethod
    def of(cls, code: float) -> Land:
        return cls(*(int(code) // _BASE**at % _BASE for at in range(len(cls._fields))))


def packed(*fields: Array | int) -> Array:
    """The fields of `Land` as one code."""
    return np.asarray(sum(field * float(_BASE**at) for at, field in enumerate(fields)))


def land_modules(modules: Sequence[BoundModule]) -> list[BoundModule]:
    """Those that follow the land's class: they read `land_use`, and offer `from`."""
    return [
        module
        for module in modules
        if "land_use" in module.arguments.inputs
        and "from_" in module.states
        and module.states["from_"].offered
    ]


def inventory_categories(
    names: Names, modules: Sequence[BoundModule], category: BindCategory
) -> dict[str, BoundInput]:
    model, faults = names.inputs.model, names.inputs.faults
    spec, time, followers = model.inventory, model.time, land_modules(modules)
    assert spec and time
    if not followers:
        raise InputError("`inventory` needs a module that follows the land; add `land_use_change`")
    place = followers[0].arguments.inputs["land_use"].place
    away = partial(YearsAway, opening=clock.opening(time), last=time.end.year)
    use = _of_any(followers, lambda module: module.arguments.inputs["land_use"].node)
    if use.live or any(module.where and module.where.node.cadence for module in followers):
        raise InputError(
            f"{place}: in an inventory, `land_use` cannot read a stock or a state, and its "
            "module's `where` cannot change with time"
        )
    _warn_of_a_late_start(use, place, time.start.year, (spec.years or time.years)[0])
    origin = _position(_of_any(followers, lambda m: Live((m.name, "from_"))), use, place, model)
    use = _position(use, use, place, model)
    given: dict[str, Node] = {}
    for key in "organic", "unmanaged", "subdivision":
        with faults.at("inventory", key, passing_on=True) as own:
            if (expression := getattr(spec, key)) is not None:
                given[key] = category(expression, own)
            if key == "unmanaged" and key in given and given[key].live:
                raise InputError("`unmanaged` cannot read a stock or a state; base it on the maps")
    organic, unmanaged = (
        Apply(_flag, as_number(given.get(key, Constant(0)))) for key in ("organic", "unmanaged")
    )
    before = away(use, -1)
    reverts = Apply(_reverts, before, use, *(away(use, n + 1) for n in range(REVERSAL_YEARS)))
    land = Apply(packed, origin, use, before, organic, unmanaged, away(unmanaged, -1), reverts)
    if "subdivision" not in given and all("subcategory" in m.given for m in followers):
        given["subdivision"] = _of_any(followers, lambda m: m.arguments.inputs["subcategory"].node)
    subdivision = given.get("subdivision", Constant(0))
    return {
        LAND: BoundInput(place, "land_use", _CLASS, land),
        SUBDIVISION: BoundInput(place, "subdivision", _CLASS, subdivision),
    }


def _warn_of_a_late_start(use: Node, place: str, start: int, reported: int) -> None:
    """Conversions that the land data show, and that a reported year should still count."""
    known = [node.layer.first_change for node in walk([use]) if isinstance(node, LayerValue)]
    wanted = max([reported - _CONVERTED_YEARS + 1, *filter(None, known)])
    if any(known) and wanted < start:
        warn(
            f"{place}: the land data reach back before {start}, but all land opens as remaining "
            "in its category, so earlier conversions lose their area, soil and regrowth; start "
            f"`time` in {wanted}, and keep {reported} as the first of `inventory.years`"
        )


def _of_any(modules: Sequence[BoundModule], node: Callable[[BoundModule], Node]) -> Node:
    """That of the first module which acts on the land, and 0 where none does."""
    found: Node = Constant(0)
    for module in reversed(modules):
        found = Choose(module.where.node, node(module), found) if module.where else node(module)
    return found


def _position(classes: Node, spelt_as: Node, place: str, model: Model) -> Node:
    codes, labels = encode(CATEGORIES, model.match_case)
    classes.take_kind_of(spelt_as)
    message = (
        f"{place}: an inventory's `land_use` must be one of {listing(CATEGORIES)}; look these "
        "classes up in a legend, as in `land_use: legend.ipcc[use]`"
    )
    hint = "0 is also the class of land on which the module does not act"
    return Row(RowIndex([codes], len(codes)), [classes], message, hint, [labels])


def _flag(condition: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, truth(condition))


def _reverts(before: Array, use: Array, *later: Array) -> Array:
    returns = reduce(np.logical_or, (own == before for own in later))
    return np.asarray(returns & (use != before), np.float64)


def bind_pools(model: Model, scenario: Scenario) -> dict[str, str]:
    """What each of the model's pools is in the tables: a key of `inventory.pools`, or its gas."""
    spec, time = model.inventory, model.time
    assert spec and time
    if (time.start.month, time.start.day, time.end.month, time.end.day) != (1, 1, 12, 31):
        raise InputError("an inventory reports whole years; give `time` years, and no dates")
    first, last = spec.years or (time.start.year, time.end.year)
    if not time.start.year <= first <= last <= time.end.year:
        raise InputError(
            f"`years` asks for {first} to {last}, but the run covers {time.start.year} to "
            f"{time.end.year}; change them, or `time`"
        )
    if "process" in map(str.lower, model.categories):
        raise InputError("an inventory keeps the name `process` for itself; rename that category")
    check_notation(spec.notation)
    kinds = _listed_pools(model)
    modules = [*scenario.modules, *(m for part in scenario.national for m in part.modules)]
    for role, gas in ("atmosphere", "CO2"), ("nitrogen", "N2O"):
        for pool in {role, *(module.pools.get(role, role) for module in modules)}:
            if pool in model.pools and model.pools[pool].gas == gas:
                kinds.setdefault(pool, role)
    for pool, own in model.pools.items():
        if own.gas != "CO2":
            kinds.setdefault(pool, "atmosphere" if own.gas == "CO" else own.gas)
    _check_kinds(model, kinds)
    return kinds


def _listed_pools(model: Model) -> dict[str, str]:
    assert model.inventory
    kinds: dict[str, str] = {}
    for kind, pools in model.inventory.pools.items():
        for pool in pools:
            if pool not in model.pools:
                raise InputError(f"there is no pool `{pool}`; {suggest(pool, model.pools)}")
            if pool in kinds:
                raise InputError(
                    f"the pool `{pool}` is under both `{kinds[pool]}` and `{kind}`, so it would "
                    "be counted twice; list it once"
                )
            if (gas := model.pools[pool].gas) != ("N2O" if kind == "nitrogen" else "CO2"):
                raise InputError(
                    f"`{pool}` holds {gas}, so it cannot be `{kind}`; pools of CO, CH4 and N2O "
                    "count as emissions without being listed"
                )
            if pool == "atmosphere" != kind:
                raise InputError(f"the pool `atmosphere` cannot be `{kind}`; leave it out")
            kinds[pool] = kind
    return kinds


def _check_kinds(model: Model, kinds: Mapping[str, str]) -> None:
    assert model.inventory
    used = set(kinds.values())
    if never := [f"`{pool}`" for pool in model.pools if pool not in kinds]:
        raise InputError(
            f"`inventory.pools` leaves out {listing(never)}, whose carbon would never be counted; "
            f"list each pool under one of {listing(LAND_POOLS)}, a wood product, `other` or "
            "`atmosphere`"
        )
    if "atmosphere" not in used:
        raise InputError("no pool is the atmosphere; name it under `atmosphere` in `pools`")
    if "N2O" in used and "nitrogen" not in used:
        raise InputError(
            "every pool with `gas: N2O` would count as an emission; name the one that the "
            "nitrogen comes from under `nitrogen` in `pools`"
        )
    if used & {"CH4", "N2O"} and model.gwp is None:
        raise InputError("the model has CH4 or N2O, so its totals need `gwp: AR4`, `AR5` or `AR6`")
    if "dead_organic_matter" in used and used & {"dead_wood", "litter"}:
        raise InputError(
            "`dead_organic_matter` is `dead_wood` and `litter` together; use it or them"
        )
    if "organic_soil" in used and model.inventory.organic is None:
        raise InputError(
            "the tables need the area of organic soil; add a condition such as `organic: peat == 1`"
        )


def warn_of_merged_classes(
    modules: Sequence[BoundModule], categories: Mapping[str, BoundInput]
) -> None:
    """A legend that is applied after the land module hides conversions that restart its clock."""
    origins = {(module.name, "from_") for module in land_modules(modules)}
    for category in categories.values():
        for cell in walk([category.node]):
            if isinstance(cell, Cell) and len(set(cell.values[:-1].tolist())) < len(cell.sheet):
                keys = cell.children[0].children
                if len(keys) == 1 and isinstance(keys[0], Live) and keys[0].name in origins:
                    warn(
                        f"{category.place}: several classes share one `{cell.column}`. A change "
                        "between two of them is a conversion, so it ends the transition of an "
                        "earlier one too soon; give the module that column as `land_use`, and the "
                        "finer class as `subcategory`"
                    )
