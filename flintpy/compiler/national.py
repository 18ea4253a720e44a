"""Bind a model's `national` modules, whose amounts are totals that belong to no hectare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from flintpy.compiler import inventory
from flintpy.compiler.modules import bind_module
from flintpy.compiler.names import Names
from flintpy.compiler.program import NATIONAL, BoundInput, BoundModule, Scenario
from flintpy.compiler.scenario import scenario_of
from flintpy.errors import InputError, listing, warn
from flintpy.expressions.codes import encode
from flintpy.expressions.nodes import Constant, Live
from flintpy.expressions.scope import Node, walk
from flintpy.model.inventory import CATEGORIES, LAND_POOLS
from flintpy.model.schema import NationalSpec

Classes = tuple[str, ...]
"""The `from` and `to` of a module's `category`, or nothing."""


def with_national(names: Names, land: Scenario) -> Scenario:
    """Modules of one category run together, and so see each other's stocks."""
    model, faults = names.inputs.model, names.inputs.faults
    groups: dict[Classes, list[BoundModule]] = {}
    for index, spec in enumerate(model.national):
        with faults.at("national", index):
            module = bind_module(names, spec, ("national", index))
            _check(names, spec, module, land.modules)
            groups.setdefault(_classes(spec), []).append(module)
    parts = [
        scenario_of(names, modules, _categories(land.categories, classes, model.match_case))
        for classes, modules in groups.items()
    ]
    return replace(land, national=tuple(parts)) if parts else land


def _classes(spec: NationalSpec) -> Classes:
    return (spec.category[0], spec.category[-1]) if spec.category else ()


def _check(
    names: Names, spec: NationalSpec, module: BoundModule, on_land: Sequence[BoundModule]
) -> None:
    model = names.inputs.model
    for bound in *module.arguments.inputs.values(), *filter(None, [module.where]):
        states = (
            n for n in walk([bound.node]) if isinstance(n, Live) and n.name not in model.pools
        )
        if bound.node.spatial or any(states):
            raise InputError(
                f"{bound.place}: `{bound.name}` reads the land or a module's state, but a national "
                "module has neither; give it a total, or move it to `modules`"
            )
    if not model.inventory:
        return
    if unknown := [name for name in spec.category if name not in CATEGORIES]:
        raise InputError(f"`{unknown[0]}` is no category; the choices are {listing(CATEGORIES)}")
    pools = set(module.pools.values())
    of_land = {pool for kind in LAND_POOLS for pool in model.inventory.pools.get(kind, ())}
    if not spec.category and (shared := sorted(pools & of_land)):
        raise InputError(
            f"this changes `{shared[0]}`, so the tables need its category; add `category: forest` "
            "for forest remaining forest, or a pair such as `[cropland, forest]`"
        )
    for follower in inventory.land_modules(on_land):
        pool = follower.pools.get("biomass") if "biomass_stock" in follower.given else None
        if pool in pools and any(m is not follower and pool in m.pools.values() for m in on_land):
            warn(
                f"{module.place}: this changes the country's `{pool}`, but no hectare's. So a "
                "conversion emits all that other modules have grown there, harvested or not; give "
                "those modules and this one a pool of their own"
            )


def _categories(
    land: Mapping[str, BoundInput], classes: Classes, match_case: bool
) -> dict[str, BoundInput]:
    """A land module's `from` and `to` are the module's `category`, and all else is `national`."""

    def named(text: str) -> Node:
        codes, labels = encode([text], match_case)
        return Constant(codes[0], "text", labels)

    def node(name: str, own: Node) -> Node:
        if name == inventory.LAND:
            known = [CATEGORIES.index(each) for each in classes if each in CATEGORIES]
            origin, use = known if len(known) == 2 else [inventory.NOWHERE] * 2
            return Constant(inventory.packed(origin, use, use))
        state = own.name[1] if isinstance(own, Live) and isinstance(own.name, tuple) else None
        if classes and state in ("from_", "to"):
            return named(classes[state == "to"])
        return NATIONAL

    return {name: replace(bound, node=node(name, bound.node)) for name, bound in land.items()}
