"""In which scenario a source reads, and where its draws and a scenario's changes would clash.

A source acts on the value that a scenario gives its variable, and its parameters see the scenario's
central values. In `x: x / 2` it acts on the inner x, so there they see x as the model has it.
"""

from collections.abc import Collection

from flintpy.compiler.names import Name, Names, TableMembers
from flintpy.errors import InputError, listing, warn
from flintpy.expressions.lookups import Cell
from flintpy.expressions.moments import unmoved
from flintpy.expressions.scope import Node, walk
from flintpy.uncertainty.sources import SourceNode


def seen_by_source(names: Names, name: Name) -> Names:
    """What the keys and parameters of a source on this variable or table read."""
    return names.without(name) if name in names.bases else names.central


def warn_of_changes_made_twice(names: Names, read: Collection[Node]) -> None:
    """With `x: x / 2` and `se: se / 2`, draws of `sd: se` would be halved twice."""
    for name, base in names.bases.items():
        if not isinstance(base, Node) or base not in read:
            continue
        for use in walk([base]):
            if isinstance(use, SourceNode) and (other := _changed_parameter(names, use)):
                warn(
                    f"{use.source.place}: the scenario `{names.scenario}` changes "
                    f"`{'.'.join(other)}` in the parameters of `{use.source.name}`, and then "
                    f"applies its formula for `{'.'.join(name)}` to the draws, so a factor in both "
                    "counts twice; write the parameters in terms of `value`"
                )


def _changed_parameter(names: Names, use: SourceNode) -> Name | None:
    seen = set(walk(use.parameter_nodes, lambda node: node is not use.value))
    sd = use.parameters.get("sd")
    for other in sorted(names.overridden):
        nodes = names.central_versions(other)
        if other in names.bases and not seen.isdisjoint(nodes):
            return other
        if isinstance(sd, Node) and unmoved(sd) in nodes:
            return other
    return None


def check_value_is_followed(use: SourceNode, scenario: str | None) -> None:
    """Draws about fixed numbers would hide a scenario's value, or the errors within a formula."""
    if follows_value(use):
        return
    variable = use.source.variable
    if scenario is not None:
        raise InputError(
            f"the scenario `{scenario}` changes `{variable}`, but these draws would ignore that; "
            "write the parameters in terms of `value`"
        )
    if use.value.sources:
        within = listing(f"`{name}`" for name in sorted(use.value.sources))
        raise InputError(
            f"`{variable}` already carries the error of {within}, and these draws would discard "
            "it; write the parameters in terms of `value`, or set `combine: add` or `multiply`"
        )


def check_scenario_table(use: SourceNode, members: TableMembers, column: str) -> None:
    """Warn if a source ignores the table that a scenario sets, or makes its own errors cancel."""
    sheet, names = members.table.sheet, members.names
    cells = [
        node for node in walk(use.parameter_nodes) if isinstance(node, Cell) and node.sheet is sheet
    ]
    fact = f"{use.source.place}: the scenario `{names.scenario}` sets `{'.'.join(members.name)}`"
    if not (cells or follows_value(use)):
        warn(
            f"{fact}, but these draws ignore its `{column}`; if that differs, write the parameters "
            "in terms of `value`"
        )
    elif (names.inputs.model.deductions or names.inputs.model.credits) and any(
        cell is not use.value for cell in cells
    ):
        warn(
            f"{fact}, with errors of its own, but all scenarios take the same draws, so those "
            "cancel in a difference; if the tables were measured separately, give each its own "
            "variable and source"
        )


def follows_value(use: SourceNode) -> bool:
    """Whether the draws move with the provider's value."""
    given, value = use.parameters, use.value
    if use.source.combine:
        return True
    if "mean" in given:
        return isinstance(given["mean"], Node) and value in walk([given["mean"]])
    centred = "sd" in given or use.source.distribution in ("normal", "student_t")
    return centred or ("total" in given and "p" not in given) or value in walk(use.parameter_nodes)
