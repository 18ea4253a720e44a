"""Check and bind the keys of one source: its parameters and its `where`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.compiler.names import Names, TableMembers
from flintpy.draws.distributions import LISTS, PARAMETERS, check_names
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.expressions.codes import encode, label, wanted_codes
from flintpy.expressions.lookups import Cell, LookupTable
from flintpy.expressions.moments import lagging, unmoved
from flintpy.expressions.nodes import Constant
from flintpy.expressions.parser import Members, Resolver, Written, as_number
from flintpy.expressions.scope import Node
from flintpy.files.tables.percentages import warn_if_fractions
from flintpy.model.schema import SourceSpec
from flintpy.uncertainty.sources import Source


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
    if key == "percent" and isinstance(plain := unmoved(node), Constant | Cell):
        numbers = plain.value if isinstance(plain, Constant) else plain.values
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


def lagged(resolve: Resolver) -> Resolver:
    """Names whose values are read for the period that the source's own value stands for."""
    return lambda name: _lagged(resolve(name))


def _lagged(found: Node | Members) -> Node | Members:
    if isinstance(found, TableMembers):
        return _LaggedTable(found.names, found.name, found.table, found.row)
    return lagging(found) if isinstance(found, Node) else _LaggedObject(found)


class _LaggedTable(TableMembers):
    def member(self, name: str, keys: Sequence[Node], written: Written) -> Node:
        return lagging(super().member(name, keys, written))


class _LaggedObject:
    def __init__(self, members: Members) -> None:
        self.members, self.usage = members, members.usage

    def member(self, name: str, keys: Sequence[Node], written: Written) -> Node | Members:
        return _lagged(self.members.member(name, keys, written))
