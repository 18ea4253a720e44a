"""Which stands an event or a transition may take: by its row's limits, or by expressions."""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.errors import InputError, suggest

from ...pools import BIOMASS, ECOSYSTEM
from .legend import Legend
from .rows import Rows

Read = Callable[[str], Array]
"""Gives a pool or a part of the state, for each stand in hand."""
Condition = Callable[[Read], Mask]

AGE, SINCE, LAST_TYPE = "age", "time_since_last_disturbance", "last_disturbance_type"
STATES = (AGE, SINCE, LAST_TYPE, "land_class", "regeneration_delay", "time_since_land_class_change")
MERCH, SNAGS = ("SoftwoodMerch", "HardwoodMerch"), ("SoftwoodStemSnag", "HardwoodStemSnag")
_LIMITED = (
    BIOMASS,
    MERCH[:1],
    MERCH[1:],
    SNAGS,
    SNAGS[:1],
    SNAGS[1:],
    MERCH + SNAGS,
    *zip(MERCH, SNAGS, strict=True),
)
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Invert: np.logical_not,
    ast.USub: operator.neg,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}


def summed(read: Read, names: Sequence[str]) -> Array:
    return reduce(np.add, map(read, names))


def between(names: Sequence[str], least: float, most: float) -> list[Condition]:
    """A negative limit is none."""
    if least < 0 and most < 0:
        return []
    low, high = -np.inf if least < 0 else least, np.inf if most < 0 else most
    return [lambda read: ((amount := summed(read, names)) >= low) & (amount <= high)]


def read_limits(rows: Rows, first: int, legend: Legend) -> list[list[Condition]]:
    """Of the 21 columns from `first` on, for each row."""
    found: list[list[Condition]] = [[] for _ in range(len(rows))]
    for at, names in [
        (first, (SINCE,)),
        *zip(range(first + 3, first + 21, 2), _LIMITED, strict=True),
    ]:
        least, most = rows.numbers(at), rows.numbers(at + 1)
        for row in np.flatnonzero((least >= 0) | (most >= 0)).tolist():
            found[row] += between(names, least[row], most[row])
    types = rows.among(first + 2, legend.types, {"-1": -1, "-1.0": -1})
    for row in np.flatnonzero(types >= 0).tolist():
        found[row] += between([LAST_TYPE], *[legend.type_numbers[types[row]]] * 2)
    return found


def read_expressions(rows: Rows) -> dict[int, list[Condition]]:
    """libcbm's table of `eligibilities`. All the rows of an id must hold."""
    rows.require(
        "an id, a description, a kind, an expression and its parameters", max(rows.width, 4)
    )
    found: dict[int, list[Condition]] = {}
    for row, (number, text) in enumerate(
        zip(rows.wholes(0).tolist(), rows.texts(3, allow_empty=True), strict=True)
    ):
        values = {f"p{at}": own.numbers[row] for at, own in enumerate(rows.sheet.columns[4:], 1)}
        try:
            tree = ast.parse(re.sub(r"\{(p\d+)\}", r"\1", text) or "1", mode="eval")
            found.setdefault(number, []).append(_compiled(tree.body, values))
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise rows.fault(row, "this is no expression; write one like `age >= {p1}`") from None
        except InputError as error:
            raise rows.fault(row, str(error)) from None
    return found


def chosen(
    rows: Rows, at: int, known: Mapping[int, list[Condition]]
) -> tuple[Index, list[list[Condition]]]:
    ids = rows.wholes(at)
    rows.refuse(
        ~np.isin(ids, [*known]), "`eligibilities` lacks this id; correct it, or add it there"
    )
    return ids, [known[number] for number in ids.tolist()]


def _compiled(node: ast.expr, values: Mapping[str, float]) -> Callable[[Read], Any]:
    match node:
        case ast.Constant(value=int() | float() as number):
            return lambda read: float(number)
        case ast.Name(id=name) if name in (*ECOSYSTEM, *STATES):
            return lambda read: read(name)
        case ast.Name(id=name) if np.isfinite(values.get(name, np.nan)):
            return lambda read: values[name]
        case ast.Name(id=name):
            fix = "fill in its column" if name in values else suggest(name, (*STATES, *ECOSYSTEM))
            raise InputError(f"`{name}` has no value here; {fix}")
        case ast.UnaryOp(op=sign, operand=left) if type(sign) in _OPERATORS:
            parts = [left]
        case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if (
            type(sign) in _OPERATORS
        ):
            parts = [left, right]
        case _:
            raise InputError(
                "flintpy takes only + - * /, comparisons, & | and ~ here, with each comparison in "
                "brackets; rewrite it"
            )
    operands = [_compiled(part, values) for part in parts]
    return lambda read: _OPERATORS[type(sign)](*(operand(read) for operand in operands))
