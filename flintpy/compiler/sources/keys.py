"""Check and bind the keys of one source: its parameters and its `where`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.compiler.names import Names, TableMembers
from flintpy.draws.distributions import LISTS, PARAMETERS, check_names
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.expressions.codes import encode, label, wanted_codes
from flintpy.expressions.lookups import Cell, LookupTable
from flintpy.expressions.nodes import Constant
from flintpy.expressions.parser import Resolver, as_number
from flintpy.expressions.scope import Node, walk
from flintpy.files.tables.percentages import warn_if_fractions
from flintpy.model.schema import SourceSpec
from flintpy.uncertainty.sources import Source, SourceNode


def check_parameters(spec: SourceSpec, place: str) -> None:
    given = spec.model_extra or {}
    if spec.distribution == "bootstrap":
        raise InputError("`bootstrap` needs `data: FILE`, and `column` or `columns`")
    for key in ("column", "columns", "stratum", "stratum_area", "cluster", "skip_empty"):
        if getattr(spec, key):
            raise InputError(f"`{key}` needs `data: FILE`")
    if spec.distribution not in (known := [*PARAMETERS, "manual", "bootstrap"]):
        raise InputError(
            f"there is no distribution `{spec.distribution}`; {suggest(spec.distribution, known)}"
        )
    allowed = (
        ["values"]
        if spec.distribution == "manual"
        else [*PARAMETERS[spec.distribution], "lower", "upper"]
    )
    for key in given:
        if key not in allowed:
            hint = suggest(key, [*allowed, *SourceSpec.model_fields])
            hint = hint if hint.endswith("?") else f"its parameters are {listing(allowed)}"
            raise InputError(f"unknown key `{key}` for a {spec.distribution} source; {hint}")
    if spec.distribution != "manual":
        check_names(spec.distribution, given)
    elif "values" not in given:
        raise InputError("a manual source needs `values`, one for each iteration")
    if (
        spec.distribution == "experts"
        and isinstance(given["values"], list)
        and len(given["values"]) < 3
    ):
        warn(f"{place}: FCPF asks for at least three experts' opinions")


def bind_parameter(
    key: str, given: Any, names: Names, place: str, resolve: Resolver
) -> Node | tuple[Node, ...] | Array:
    if key in ("percent", "level"):
        return _percentage(key, given, names, place, resolve)
    if key not in LISTS:
        return as_number(names.bind(given, place, resolve))
    if not isinstance(given, list | tuple | np.ndarray) or not len(given):
        raise InputError(f"`{key}` must be a list, as in [1.2, 0.9, 1.1]")
    if all(isinstance(item, int | float) and abs(item) < 1e300 for item in given):
        return np.array(given, np.float64)
    return tuple(as_number(names.bind(item, place, resolve)) for item in given)


def _percentage(key: str, given: Any, names: Names, place: str, resolve: Resolver) -> Node:
    if isinstance(given, str) and given.endswith("%"):
        raise InputError(f"`{key}` is in percent already; write {given.rstrip('% ')}, with no %")
    node = as_number(names.bind(given, place, resolve))
    if key == "percent" and isinstance(node, Constant | Cell):
        numbers = node.value if isinstance(node, Constant) else node.values
        warn_if_fractions(numbers, f"{place}: `percent`")
    return node


def picked_rows(table: LookupTable, where: Mapping[str, list[str]]) -> Mask:
    rows = np.ones(len(table.sheet), bool)
    for column, wanted in where.items():
        values, kind, labels = table.column(column, as_class=True)
        if kind == "date":
            values, labels = encode([*table.sheet.column(column).text.tolist(), ""], False)
        codes = wanted_codes(wanted, kind == "number", table.match_case and kind != "date")
        for text, code in zip(wanted, codes, strict=True):
            if code not in values:
                known = dict.fromkeys(label(v, labels) for v in values[:1000] if not np.isnan(v))
                raise InputError(
                    f"no row of {table.sheet.name} has `{column}` {text}; {suggest(text, known)}"
                )
        rows &= np.isin(values[:-1], codes)
    if not rows.any():
        raise InputError(f"no row of {table.sheet.name} meets all of `where`; loosen it")
    return rows


def second_source(first: Source, spec: SourceSpec) -> str:
    return (
        f"the source `{first.name}` already draws `{spec.variable}`; set `combine: add` or "
        "`combine: multiply` on this one, or remove one"
    )


def check_value_is_followed(use: SourceNode, scenario: str | None) -> None:
    """Draws about fixed numbers would hide a scenario's value, or the errors within a formula."""
    if _follows(use):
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
    if not (cells or _follows(use)):
        warn(
            f"{fact}, but these draws ignore its `{column}`; if that differs, write the parameters "
            "in terms of `value`"
        )
    elif names.inputs.model.deductions and any(cell is not use.value for cell in cells):
        warn(
            f"{fact}, with errors of its own, but all scenarios take the same draws, so those "
            "cancel in a difference; if the tables were measured separately, give each its own "
            "variable and source"
        )


def warn_if_too_short(range_m: float, cell_m: float, place: str) -> None:
    if range_m < cell_m / 10:
        warn(
            f"{place}: `range` is {range_m:g} m and the cells are {cell_m:,.4g} m wide, so they "
            "are as good as independent; give it in metres, not kilometres or degrees"
        )


def _follows(use: SourceNode) -> bool:
    """Whether the draws move with the provider's value."""
    given, value = use.parameters, use.value
    if use.source.combine:
        return True
    if "mean" in given:
        return isinstance(given["mean"], Node) and value in walk([given["mean"]])
    centred = "sd" in given or use.source.distribution in ("normal", "student_t")
    return centred or ("total" in given and "p" not in given) or value in walk(use.parameter_nodes)
