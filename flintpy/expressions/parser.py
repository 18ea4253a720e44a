"""Parse an expression and bind its names. Nothing here or elsewhere passes it to `eval`."""

from __future__ import annotations

import ast
import datetime as dt
import math
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Protocol

import numpy as np

from flintpy.arrays import Array
from flintpy.dates import Cadence, When, day_number
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.expressions import nodes
from flintpy.expressions.codes import encode, is_text
from flintpy.expressions.lookups import Cell, Entry, as_class
from flintpy.expressions.moments import At, Calendar, Lagging, Previous, dated
from flintpy.expressions.nodes import Apply, Chain, Choose, Constant, LayerValue
from flintpy.expressions.row_sums import RowSum, Summable
from flintpy.expressions.scope import MAX_DEPTH, Node, walk
from flintpy.expressions.spelling import plainly_typed, refuse_lookalikes, unreadable

MAX_LENGTH = 20_000

_TOKEN = re.compile(
    r"""(?P<text>"[^"]*"|'[^']*')|`(?P<quoted>[^`]+)`|(?P<name>[^\W\d]\w*)"""
    r"|(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<hash>[#\\])"
)
_DATE = re.compile(r"(\d{4})([-/])(\d\d?)\2(\d\d?)(?:[ T](\d\d?):(\d\d)(?::(\d\d))?)?")
_WORDS = {"and", "or", "not", "if", "else", "in", "True", "False"}

_ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_COMPARISONS: dict[type, np.ufunc] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_FUNCTIONS: dict[str, tuple[Callable[..., Array], int, float, str]] = {
    "min": (nodes.least, 2, math.inf, "a, b, ..."),
    "max": (nodes.greatest, 2, math.inf, "a, b, ..."),
    "abs": (np.abs, 1, 1, "x"),
    "exp": (np.exp, 1, 1, "x"),
    "log": (np.log, 1, 1, "x"),
    "sin": (np.sin, 1, 1, "radians"),
    "cos": (np.cos, 1, 1, "radians"),
    "sqrt": (np.sqrt, 1, 1, "x"),
    "clip": (nodes.clip, 3, 3, "x, low, high"),
    "date": (nodes.calendar_day, 3, 5, "year, month, day"),
}
_OVER_ROWS = {"sum": ["where"], "mean": ["where", "weight"]}


class Members(Protocol):
    """An object or a table: what stands before a dot."""

    @property
    def usage(self) -> str:
        """How to get a value out of it, for a message."""

    def member(self, name: str, keys: Sequence[Node], written: Written) -> Node | Members: ...


Resolver = Callable[[str], "Node | Members"]


class Written:
    """A lookup as the user wrote it, for messages at run time."""

    def __init__(self, place: str, text: str, keys: Sequence[str]) -> None:
        self.place, self.text, self.keys = place, text, keys


def bind(
    expression: str | float, resolve: Resolver, place: str, match_case: bool, by: Sequence[str] = ()
) -> Node:
    """`by` names the columns by which the expression's own sums are grouped."""
    if not isinstance(expression, str):
        return _number(expression)
    text = expression.strip()
    if re.fullmatch(r"0[0-9]+", text):
        return _text(text, match_case)
    if found := _DATE.fullmatch(text):
        year, _, month, day, hour, minute, second = (part or "0" for part in found.groups())
        try:
            date = dt.datetime(int(year), int(month), int(day), int(hour), int(minute), int(second))
        except ValueError as error:
            raise InputError(f"{text} is no date ({error}); write year-month-day") from None
        return Constant(day_number(date), "date")
    if re.fullmatch(r"\d\d?([-/.])\d\d?\1\d{4}", text):
        raise InputError(f"write the date {text} as year-month-day, as in 2020-12-31")
    return dated(_Binder(text, resolve, place, match_case, by).run())


def as_number(node: Node) -> Node:
    if node.kind == "text":
        raise InputError(f"a number is needed, but {node.why_text}; correct it")
    return node


def conjunction(*parts: Node | None) -> Node | None:
    """`a and b and ...` over the parts that are there."""
    present = [part for part in parts if part is not None]
    return _logical(present, every=True) if present else None


def _number(value: float) -> Constant:
    try:
        if math.isfinite(value):
            return Constant(float(value))
    except OverflowError:
        pass
    raise InputError("a number is too large, or not finite; correct it")


def _text(text: str, match_case: bool) -> Node:
    if not text.strip():
        raise InputError("empty text matches nothing; give a class, or set `fill` on the variable")
    codes, labels = encode([text.strip()], match_case)
    node = Constant(codes[0], "text" if is_text(codes[0]) else "number", labels)
    node.why_text = f"`{text}` is text"
    return node


def _is_all_text(node: Node) -> bool:
    """Whether a column or a layer has no numeric code among its classes."""
    codes = node.codes if isinstance(node, LayerValue) else None
    codes = node.values if isinstance(node, Cell) else codes
    if node.kind != "text" or codes is None:
        return False
    return is_text(np.fmin.reduce(codes))


def _comparison(operator: np.ufunc, a: Node, b: Node) -> Node:
    return Apply(partial(nodes.compare, operator), a, b)


def _logical(parts: Sequence[Node], every: bool) -> Node:
    """`and` or `or` as conditionals, so that a later part is read only where it can matter."""
    if len(parts) == 1:
        return nodes.Truth(parts[0])
    half = len(parts) // 2
    first, second = _logical(parts[:half], every), _logical(parts[half:], every)
    return Choose(first, second, Constant(0)) if every else Choose(first, Constant(1), second)


class _Binder:
    def __init__(
        self, text: str, resolve: Resolver, place: str, match_case: bool, by: Sequence[str]
    ) -> None:
        self.text, self.resolve, self.place, self.match_case = text, resolve, place, match_case
        self.spellings: list[str] = []
        self.depth, self.by = 0, by
        self.sums: list[list[Summable]] = []
        """For each sum that is being read, the tables that it has named without a key."""

    def run(self) -> Node:
        if len(self.text) > MAX_LENGTH:
            raise InputError(f"an expression may have {MAX_LENGTH:,} characters; split this one")
        typed = plainly_typed(self.text)
        refuse_lookalikes(typed)
        plain = _TOKEN.sub(self.hide, typed)
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(plain.strip(), mode="eval").body
        except (SyntaxError, ValueError):
            raise unreadable(self.text) from None
        except (RecursionError, MemoryError):
            raise InputError("this expression has too many operations; split it") from None
        return self.node(tree)

    def hide(self, token: re.Match[str]) -> str:
        """Stand-ins for names and text, so that `from`, `class` or `AGB (t/ha)` can be names."""
        kind = token.lastgroup or ""
        word = token[kind]
        if kind == "hash":
            raise unreadable(self.text)
        if kind == "number":
            return f" {float(_number(float(word)).value)!r} "
        if kind == "name" and (word in _WORDS or word.title() in ("True", "False")):
            return word if word in _WORDS else word.title()
        self.spellings.append(word[1:-1] if kind == "text" else word)
        return f"{'t' if kind == 'text' else 'n'}{len(self.spellings) - 1} "

    def spelling(self, stand_in: str) -> str:
        if not re.fullmatch(r"[nt]\d+", stand_in) or int(stand_in[1:]) >= len(self.spellings):
            raise unreadable(self.text)
        return self.spellings[int(stand_in[1:])]

    def written(self, tree: ast.expr) -> str:
        def restore(found: re.Match[str]) -> str:
            return self.spelling(found[0]) if found[0][0] == "n" else f'"{self.spelling(found[0])}"'

        try:
            return re.sub(r"\b[nt]\d+\b", restore, re.sub(r"\.0\b", "", ast.unparse(tree)))
        except RecursionError:
            return self.text[:80]

    def node(self, tree: ast.expr) -> Node:
        found = self.anything(tree)
        if not isinstance(found, Node):
            raise InputError(f"`{self.written(tree)}` is not a value; write {found.usage}")
        return found

    def number(self, tree: ast.expr) -> Node:
        return as_number(self.node(tree))

    def anything(self, tree: ast.expr) -> Node | Members:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"this expression is nested more than {MAX_DEPTH} deep; split it")
        try:
            return self.dispatch(tree)
        finally:
            self.depth -= 1

    def dispatch(self, tree: ast.expr) -> Node | Members:
        match tree:
            case ast.Constant(value=bool() | float() as value):
                return _number(value)
            case ast.Name(id=name) if name.startswith("t"):
                return _text(self.spelling(name), self.match_case)
            case ast.Name(id=name):
                return self.resolve(self.spelling(name))
            case ast.Attribute():
                return self.member(tree, [], tree)
            case ast.Subscript(value=ast.Attribute() as column, slice=key):
                return self.member(column, key.elts if isinstance(key, ast.Tuple) else [key], tree)
            case ast.Subscript():
                raise InputError(f"write `{self.written(tree)}` as table.column[key]")
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return Apply(np.negative, self.number(operand))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.number(operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _comparison(np.equal, self.number(operand), Constant(0))
            case ast.BinOp():
                return self.arithmetic(tree)
            case ast.BoolOp(op=operator, values=parts):
                return _logical([*map(self.number, parts)], isinstance(operator, ast.And))
            case ast.Compare():
                return self.comparison(tree)
            case ast.IfExp(test=test, body=a, orelse=b):
                return Choose(self.number(test), self.node(a), self.node(b))
            case ast.Call(func=ast.Name(id=name)) if self.spelling(name) in _OVER_ROWS:
                return self.over_rows(self.spelling(name), tree)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self.call(self.spelling(name), arguments)
        raise unreadable(self.text)

    def member(
        self, tree: ast.Attribute, keys: Sequence[ast.expr], whole: ast.expr
    ) -> Node | Members:
        owner = self.anything(tree.value)
        if isinstance(owner, Node) and isinstance(tree.value, ast.Name):
            with suppress(InputError):  # a value may have a module's name, and a result has fields
                owner = self.resolve(self.spelling(tree.value.id) + ".")
        if isinstance(owner, Node):
            raise InputError(f"`{self.written(tree.value)}` is one value, so it has no fields")
        if self.sums and not keys and isinstance(owner, Summable) and owner.has_rows:
            self.sums[-1].append(owner)
            return owner.in_every_row(self.spelling(tree.attr), self.place)
        written = Written(self.place, self.written(whole), [*map(self.written, keys)])
        return owner.member(self.spelling(tree.attr), [*map(self.node, keys)], written)

    def arithmetic(self, tree: ast.expr) -> Node:
        operators, operands = [], []
        while isinstance(tree, ast.BinOp):
            if type(tree.op) not in _ARITHMETIC:
                raise unreadable(self.text)
            operators.append(_ARITHMETIC[type(tree.op)])
            operands.append(self.number(tree.right))
            tree = tree.left
        chain = Chain(operators[::-1], self.number(tree), *operands[::-1])
        dates = int(chain.children[0].kind == "date")
        for operator, operand in zip(chain.operators, chain.children[1:], strict=True):
            sign = (operator is np.add) - (operator is np.subtract)
            if dates < 0 and not sign:
                break
            dates = dates + sign * (operand.kind == "date") if sign else 0
        if dates < 0:
            raise InputError(
                f"`{self.text[:200]}` takes a date from a number; for the years since a date, "
                "write (date(year, 1, 1) - DATE) / 365.25"
            )
        if dates == 1:
            chain.kind = "date"
        return chain

    def comparison(self, tree: ast.Compare) -> Node:
        match tree:
            case ast.Compare(
                ops=[ast.In() | ast.NotIn() as operator],
                comparators=[ast.Tuple(elts=[_, *_] as items) | ast.List(elts=[_, *_] as items)],
            ):
                left, absent = self.node(tree.left), isinstance(operator, ast.NotIn)
                test = np.not_equal if absent else np.equal
                return _logical([self.pair(test, left, self.node(item)) for item in items], absent)
        if any(type(operator) not in _COMPARISONS for operator in tree.ops):
            raise unreadable(self.text)
        sides = pairwise([self.node(side) for side in (tree.left, *tree.comparators)])
        tests = [
            self.pair(_COMPARISONS[type(operator)], a, b)
            for operator, (a, b) in zip(tree.ops, sides, strict=True)
        ]
        return tests[0] if len(tests) == 1 else _logical(tests, every=True)

    def pair(self, operator: np.ufunc, a: Node, b: Node) -> Node:
        if "text" in (a.kind, b.kind):
            a, b = as_class(a), as_class(b)
        for one, other in (a, b), (b, a):
            if one.kind == "date" and other.kind != "date":
                raise InputError("a date can only be compared with a date; use date(y, m, d)")
            if operator not in (np.equal, np.not_equal):
                as_number(one)
            elif other.kind == "number" and not other.labels and _is_all_text(one):
                raise InputError(
                    f"{one.why_text}, which never equals a number, `true` or `false`; compare it "
                    "with text in double quotes"
                )
            elif isinstance(one, Constant) and one.kind == "text":
                (word,) = one.labels.values()
                if other.kind != "text":
                    raise InputError(f'"{word}" is compared with a number; give its numeric code')
                if float(one.value) not in other.labels and not isinstance(other, Constant):
                    hint = suggest(word, other.labels.values())
                    warn(f'{self.place}: no class is called "{word}"; {hint}')
        return _comparison(operator, a, b)

    def over_rows(self, name: str, call: ast.Call) -> Node:
        options = {self.spelling(word.arg or ""): word.value for word in call.keywords}
        if len(call.args) != 1 or options.keys() - {*_OVER_ROWS[name]}:
            more = "".join(f", {key}=..." for key in _OVER_ROWS[name])
            raise InputError(f"write {name}(table.column{more}); only the first part is needed")
        self.sums.append([])
        term = self.number(call.args[0])
        given = {key: self.number(tree) for key, tree in options.items()}
        tables = {each.table: None for each in self.sums.pop()}
        longer = [table for table in tables if len(table.sheet) > 1]
        if len(longer := sorted(longer, key=lambda table: bool(table.table.key))) > 1:
            raise InputError(
                f"`{self.written(call)}` goes through the rows of both `{longer[0].name}` and "
                f"`{longer[1].name}`; look one up by its key, as in "
                f"{longer[1].name}.COLUMN[{longer[0].name}.KEY]"
            )
        if not tables:
            raise InputError(
                f"`{self.written(call)}` has no rows to go through; name a table's column with no "
                f"key, as in {name}(strata.area). A series of a model with `time` has one value"
            )
        table, by = next(iter(longer or tables)), () if self.sums else self.by
        weight = given.get("weight", Constant(1))
        parts = [term] if name == "sum" else [Chain([np.multiply], term, weight), weight]
        sums = [RowSum(nodes.guarded(given.get("where"), part, 0.0), table, by) for part in parts]
        return sums[0] if name == "sum" else Chain([np.divide], *sums)

    def in_year(self, arguments: Sequence[Node]) -> Node:
        match arguments:
            case [series, Constant(value=year)] if float(year) in range(1, 9999):
                if series.live or series.cadence > Cadence.YEAR:
                    raise InputError("`in_year` takes a value that changes only by year")
                return At(series, When(dt.date(int(year), 12, 31)))
        raise InputError("write in_year(x, 2010), with the year as a number")

    def call(self, name: str, arguments: Sequence[ast.expr]) -> Node:
        if name == "previous" and len(arguments) == 1:
            series = self.node(arguments[0])
            if series.live:
                raise InputError("`previous` does not move a stock or a state; give it a series")
            if not any(isinstance(n, LayerValue | Entry) and n.cadence for n in walk([series])):
                raise InputError(f"`{self.written(arguments[0])}` is no series, so has no previous")
            written = walk([series], lambda node: not isinstance(node, Lagging))
            if any(isinstance(node, Calendar) for node in written):
                raise InputError("`previous` does not move `year` or `month`; write `year - 1`")
            return Previous(series)
        if name == "in_year":
            return self.in_year([*map(self.node, arguments)])
        if name not in _FUNCTIONS:
            known = listing([*_FUNCTIONS, *_OVER_ROWS, "previous(x)", "in_year(x, year)"], most=20)
            raise InputError(f"there is no function `{name}`; the functions are {known}")
        function, fewest, most, signature = _FUNCTIONS[name]
        if not fewest <= len(arguments) <= most:
            raise InputError(f"write {name}({signature})")
        node = Apply(function, *map(self.number, arguments))
        if name == "date" or (most > 1 and node.children[0].kind == "date"):
            node.kind = "date"
        return node
