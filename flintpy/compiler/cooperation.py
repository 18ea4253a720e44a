"""What a scenario's modules do together: share state, and spin up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from flintpy.compiler.names import Names, TableMembers
from flintpy.compiler.program import BoundModule, SpinUp
from flintpy.errors import InputError, suggest, warn
from flintpy.expressions.lookups import Cell
from flintpy.expressions.scope import Node, walk


def linked(modules: Sequence[BoundModule]) -> list[BoundModule]:
    """The modules, each with the other copies of the states that it shares.

    Copies of one declaration, such as the ages of two stands, are two things and stay apart.
    """
    copies = [
        (at, name, state)
        for at, module in enumerate(modules)
        for name, state in module.states.items()
        if state.shared
    ]
    links: list[dict[str, list[tuple[int, str]]]] = [{} for _ in modules]
    for at, name, state in copies:
        for to, other, twin in copies:
            if twin.shared == state.shared and twin is not state and to != at:
                if (twin.initial, twin.settles) != (state.initial, state.settles):
                    raise InputError(
                        f"{modules[at].place}: `{modules[at].name}` and `{modules[to].name}` share "
                        f"the state `{state.shared}`, but differ in its `initial` or `settles`; "
                        "declare it alike in both"
                    )
                links[at].setdefault(name, []).append((to, other))
    return [
        replace(module, links=own, given=module.given | own.keys()) if own else module
        for module, own in zip(modules, links, strict=True)
    ]


def bind_spin_up(names: Names, modules: Sequence[BoundModule]) -> SpinUp | None:
    model, spec = names.inputs.model, names.inputs.model.spin_up
    if spec is None:
        return None
    if not modules:
        raise InputError("`spin_up` runs the `modules`, and there are none; add them")
    place, pools = names.inputs.origin.place("spin_up"), tuple(dict.fromkeys(spec.pools))
    for pool in pools:
        if pool not in model.pools:
            raise InputError(f"there is no pool `{pool}`; {suggest(pool, model.pools)}")
        if model.pools[pool].initial:
            warn(
                f"{place}: `spin_up` sets {pool}, so its stock in `pools` is only where the "
                "search for an equilibrium starts; to keep that stock, take it out of `spin_up`"
            )
    settling = {
        (at, name)
        for at, module in enumerate(modules)
        if not module.pools or not set(pools).isdisjoint(module.pools.values())
        for name, state in module.states.items()
        if state.settles
    }
    settling |= {copy for at, name in settling for copy in modules[at].links.get(name, ())}
    _warn_of_another_past(names, modules)
    return SpinUp(place, pools, spec.span, tuple(sorted(settling)))


def _warn_of_another_past(names: Names, modules: Sequence[BoundModule]) -> None:
    """A scenario that holds for all time starts in balance with itself, and shows no effect."""
    assert names.inputs.model.time
    read = set(walk(node for module in modules for node in module.nodes()))
    sheets = [node.sheet for node in read if isinstance(node, Cell)]
    sheets += [own.table.sheet for module in modules for own in module.arguments.tables.values()]
    for name in sorted(names.overridden):
        found, word = names.variable(name), ".".join(name)
        if isinstance(found, TableMembers):
            always = not found.table.table.timeline and any(s is found.table.sheet for s in sheets)
        else:
            always = isinstance(found, Node) and not found.cadence and found in read
        if always:
            warn(
                f"{names.inputs.origin.place(*names.overrides[name].path)}: `{word}` is set for "
                f"the years of `spin_up` too, so `{names.scenario}` opens at an equilibrium of its "
                "own; for a change that starts with the run, write `NEW if year >= "
                f"{names.inputs.model.time.start.year} else OLD`, and spin up on earlier years"
            )
