"""Stand-ins for arrays, which put off large operations and leave all else to NumPy.

Whatever has no recorded form gets real arrays, for which the tape runs first. So code that cannot
be traced is slower, but gives what NumPy gives.
"""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence, ValuesView
from functools import cache, lru_cache, partial
from typing import Any
from weakref import ref

import numpy as np
from numpy.typing import DTypeLike, NDArray

from flintpy.arrays import Array, Entries, StandIn
from flintpy.kernels.leaves import CONSTANTS, Leaf
from flintpy.kernels.operations import ELEMENTWISE
from flintpy.kernels.segments import NONE
from flintpy.kernels.tape import SMALL, Tape, Untraceable, current

Shape = tuple[int, ...]
FLOAT, WHOLE, TRUTH = np.dtype(np.float64), np.dtype(np.int64), np.dtype(np.bool_)
DTYPES = FLOAT, WHOLE, TRUTH
MOST_TABLE = 8192
"""The values up to which an operation is done on a table, and not on what is picked from it."""

HANDLERS: dict[Any, Callable[..., Any]] = {}
"""For NumPy's functions, from `functions`. Each gives None for a form that it does not know."""

_LARGEST_WHOLE = 2**52
_WRITTEN_IN = {value: NONE - 1 - at for at, value in enumerate(CONSTANTS)}
_POWERS = {1.0: np.positive, 2.0: np.square, 0.5: np.sqrt, -1.0: np.reciprocal}
_ARITHMETIC: dict[np.ufunc, str] = {own: own.__name__ for own in (np.add, np.subtract, np.multiply)}
_ON_TRUTHS = {
    **dict.fromkeys(["add", "maximum", "fmax", "bitwise_or"], "logical_or"),
    **dict.fromkeys(["multiply", "minimum", "fmin", "bitwise_and"], "logical_and"),
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}
_STAY_WHOLE = {"add", "subtract", "minimum", "maximum", "absolute", "sign", "positive"}
_MADE_WHOLE = {"multiply", "negative", "square", "remainder", "floor_divide"}


class _Dispatching(StandIn):
    __slots__ = ()
    _baseclass = np.ndarray
    """What a masked array that is made from this keeps its data as."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keys: Any) -> Any:
        if method == "__call__" and not (keys or ufunc.signature):
            return elementwise(ufunc, *inputs)
        result = untraced(getattr(ufunc, method), inputs, keys, ufunc.__name__)
        given = keys.get("out", ())
        return given[0] if len(given) == 1 else result

    def __array_function__(
        self, function: Any, types: Any, args: Sequence[Any], keys: Mapping[str, Any]
    ) -> Any:
        handler = None if current.get(None) is None else HANDLERS.get(function)
        result = handler(*args, **keys) if handler else None
        return untraced(function, args, keys, function.__name__) if result is None else result


class Known(_Dispatching, np.ndarray[Any, Any]):  # type: ignore[misc]
    """A real array, whose large operations are recorded, such as (iteration, 1) x (1, unit)."""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, (np.ndarray, tuple)) and current.get(None) is not None:
            if (picked := HANDLERS["getitem"](self, key)) is not None:
                return picked
            return known(self.view(np.ndarray)[plain(key, "an index")])
        return super().__getitem__(key)

    def take(self, *args: Any, **keys: Any) -> Any:
        return np.take(self, *args, **keys)

    def setflags(self, *args: Any, **keys: Any) -> None:
        """A view may be read-only and yet change, so only this call shows that it will not."""
        super().setflags(*args, **keys)
        vars(self)["steady"] = not self.flags.writeable

    def leaf(self, tape: Tape, form: str, make: Callable[[NDArray[Any]], Leaf]) -> Leaf:
        """Made again only if the values have changed."""
        values = self.view(np.ndarray)
        content = b"" if self.size > SMALL and vars(self).get("steady") else values.tobytes()
        kept = vars(self).get(form)
        if kept is None or kept[0] is not tape.layout or kept[1] != content:
            kept = vars(self)[form] = tape.layout, content, make(exact(values))
        leaf: Leaf = kept[2]
        return leaf


def _unary(ufunc: np.ufunc) -> Callable[[Lazy], Any]:
    return lambda self: elementwise(ufunc, self)


def _binary(ufunc: np.ufunc, name: str) -> Callable[[Any, Any], Any]:
    """An object of another class may have its own idea of an operator, so it meets an array."""
    function = getattr(operator, f"__{name}__")

    def apply(a: Any, b: Any) -> Any:
        if type(a) in _USUAL and type(b) in _USUAL:
            return elementwise(ufunc, a, b)
        if isinstance(a, np.generic) or isinstance(b, np.generic):
            return elementwise(ufunc, a, b)
        return untraced(function, (a, b), {}, ufunc.__name__)

    return apply


def _define(name: str, ufunc: np.ufunc) -> None:
    apply = _binary(ufunc, name)
    setattr(Lazy, f"__{name}__", apply)
    if hasattr(operator, f"i{name}"):
        setattr(Lazy, f"__r{name}__", lambda self, other: apply(other, self))
        setattr(Lazy, f"__i{name}__", lambda self, other: self.become(apply(self, other)))


class Lazy(_Dispatching):
    """A result on the tape, or one that a run of the tape has kept."""

    __slots__ = (
        *("__weakref__", "dtype", "kept", "lent", "ref", "shape", "tape", "writeable"),
        *("epoch", "index", "table"),  # for an `Indexed`, which a change turns into this class
    )
    epoch: object
    index: Known
    table: NDArray[Any]

    def __init__(self, tape: Tape, at: int, shape: Shape, dtype: np.dtype[Any]) -> None:
        self.tape, self.ref, self.shape, self.dtype, self.writeable = tape, at, shape, dtype, True
        self.kept: tuple[Leaf, Array] | None = None
        self.lent: tuple[NDArray[Any], Known] | None = None
        tape.handles.append(ref(self))

    def keep(self, leaf: Leaf, values: Array) -> None:
        self.ref, self.kept = NONE, (leaf, values)

    def operand(self) -> int:
        if self.lent:
            return operand(self.tape, self.lent[1])
        return self.ref if self.kept is None else self.tape.use(self.kept[0])

    def values(self, need: str) -> NDArray[Any]:
        """To be read at once."""
        if self.lent:
            return self.lent[0]
        if self.kept is None:
            self.tape.stop_for(need)
        assert self.kept
        values = self.kept[1].astype(self.dtype, copy=False)
        values.flags.writeable = False
        return values

    def lend(self, need: str) -> NDArray[Any]:
        """For code that may change it or keep a view of it. This is that array from now on."""
        if self.writeable and not self.lent:
            values = self.values(need).copy()
            self._detach()
            self.lent = values, known(values)
        return self.values(need)

    def _detach(self) -> None:
        """Its values no longer follow from a table, or from the tape."""
        vars(object)["__class__"].__set__(self, Lazy)
        self.ref, self.kept = NONE, None

    def become(self, other: Any) -> Lazy:
        """A change in place."""
        fits = type(other) in _USUAL and (other.shape, other.dtype) == (self.shape, self.dtype)
        if not (self.writeable and fits):
            raise Untraceable("an array is changed in place")
        if self.lent:
            self.lent[0][...] = plain(other, "a change in place")
        elif type(self) is Indexed and type(other) is Indexed:
            self.table, self.index, self.epoch = other.table, other.index, None
        else:
            at = self.tape.record("positive", operand(self.tape, other))
            self._detach()
            self.ref = at
            self.tape.handles.append(ref(self))
        return self

    def __setitem__(self, key: Any, value: Any) -> None:
        masked = getattr(key, "dtype", None) == TRUTH and key.shape == self.shape
        if masked and np.ndim(value) == 0:
            self.become(np.where(key, np.asarray(value).astype(self.dtype), self))
        else:
            need = "assignment to a part"
            self.lend(need)[plain(key, "an index")] = plain(value, need)

    def astype(self, dtype: DTypeLike, *, copy: bool = True) -> Any:
        wanted, tape = np.dtype(dtype), self.tape
        if wanted == self.dtype and not copy:
            return self
        if wanted not in DTYPES:
            return known(self.values(f"astype({wanted})").astype(wanted))
        if wanted == TRUTH:
            return elementwise(np.not_equal, self, 0)
        name = "whole" if wanted == WHOLE and self.dtype == FLOAT else "positive"
        return Lazy(tape, tape.record(name, self.operand()), self.shape, wanted)

    def copy(self, *_: Any) -> Any:
        return self.astype(self.dtype)

    def clip(self, *args: Any, **keys: Any) -> Any:
        return np.clip(self, *args, **keys)

    def setflags(self, write: bool) -> None:
        if write and not self.writeable:
            raise Untraceable("an array is made writeable")
        self.writeable = write
        for own in self.lent or ():
            own.setflags(write=write)

    def any(self, *args: Any, **keys: Any) -> Any:
        return known(self.values(".any")).any(*args, **keys)

    def all(self, *args: Any, **keys: Any) -> Any:
        return known(self.values(".all")).all(*args, **keys)

    def summed(self, entries: Entries) -> Array:
        return self.tape.summed(self.operand(), entries)

    @property
    def waits(self) -> bool:
        return not (self.kept or self.lent)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So that code which asks `isinstance` takes the path that it takes for an array."""
        return np.ndarray

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        need = "conversion to an array"
        return np.array(self.values(need) if copy else self.lend(need), dtype, copy=copy)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(known(self.lend(f".{name}")), name)

    def __getitem__(self, key: Any) -> Any:
        return known(self.lend("indexing"))[key]

    def __iter__(self) -> Iterator[Any]:
        yield from known(self.lend("a loop over its values"))

    def __bool__(self) -> bool:
        return bool(self.values("`if`"))

    def __contains__(self, value: Any) -> bool:
        return plain(value, "`in`") in self.values("`in`")

    def __str__(self) -> str:
        return str(self.values("printing"))

    def __matmul__(self, other: Any) -> Any:
        return np.matmul(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return np.matmul(other, self)

    def __divmod__(self, other: Any) -> Any:
        return operator.floordiv(self, other), operator.mod(self, other)

    def __rdivmod__(self, other: Any) -> Any:
        return other // self, other % self

    __hash__ = None  # type: ignore[assignment]
    __copy__ = __deepcopy__ = copy
    __neg__, __pos__ = _unary(np.negative), _unary(np.positive)
    __abs__, __invert__ = _unary(np.absolute), _unary(np.invert)


for _name, _ufunc in {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "pow": np.power,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "lshift": np.left_shift,
    "rshift": np.right_shift,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
}.items():
    _define(_name, _ufunc)


class Indexed(Lazy):
    """`table[:, index]`, where the table is (1 or iteration, entry) and every entry is used.

    Operations among those that share an index are done on their tables, as for a coarse climate.
    """

    __slots__ = ()

    def __init__(self, tape: Tape, table: NDArray[Any], index: Known) -> None:
        self.tape, self.table, self.index = tape, table, index
        self.shape, self.dtype, self.writeable = (len(table), len(index)), table.dtype, True
        self.ref, self.kept, self.lent = NONE, None, None
        self.epoch = None

    def operand(self) -> int:
        tape, layout = self.tape, self.tape.layout
        if self.epoch is not tape.epoch:
            self.epoch, table = tape.epoch, layout.table(exact(self.table))
            if layout.by_iteration and len(self.table) > 1:
                self.ref = tape.use(layout.picked(table, self.index.view(np.ndarray)))
            else:
                self.ref = tape.record("take_unchecked", operand(tape, self.index), tape.use(table))
        return self.ref

    def values(self, need: str) -> NDArray[Any]:
        values = self.table[:, self.index.view(np.ndarray)]
        values.flags.writeable = False
        return values

    def any(self, *args: Any, **keys: Any) -> Any:
        return (self.values("") if args or keys else self.table).any(*args, **keys)

    def all(self, *args: Any, **keys: Any) -> Any:
        return (self.values("") if args or keys else self.table).all(*args, **keys)

    @property
    def waits(self) -> bool:
        return False


_USUAL = {Lazy, Indexed, Known, np.ndarray, float, int, bool}


def known(values: Any) -> Any:
    """With each array in it as a stand-in."""
    if type(values) is np.ndarray:
        return values.view(Known) if values.ndim else values
    return type(values)(map(known, values)) if type(values) in (tuple, list) else values


def plain(values: Any, need: str, *, lend: bool = False) -> Any:
    """With each stand-in in it as an array. See `Lazy.lend`."""
    if type(values) is Known:
        return values.view(np.ndarray)
    if isinstance(values, Lazy):
        return values.lend(need) if lend else values.values(need)
    if isinstance(values, (tuple, list, deque, ValuesView)):
        own = [plain(each, need, lend=lend) for each in values]
        return tuple(own) if isinstance(values, tuple) else own
    return values


def _named(function: str) -> str:
    return f"np.{function}" if function in vars(np) else function


def untraced(function: Any, args: Sequence[Any], keys: Mapping[str, Any], name: str) -> Any:
    real = partial(plain, need=_named(name), lend=True)
    return known(function(*real(args), **{key: real(own) for key, own in keys.items()}))


def exact(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind in "iu" and max(int(values.max()), -int(values.min())) > _LARGEST_WHOLE:
        raise Untraceable("a whole number is too large for a float")
    return values


def operand(tape: Tape, value: Any) -> int:
    kind = type(value)
    if kind is Lazy or kind is Indexed:
        if value.tape is not tape:
            raise Untraceable("an array is kept from one batch to the next")
        at: int = value.operand()
        return at
    if kind is float or kind is int or kind is bool:
        if value in _WRITTEN_IN and (value or str(value) != "-0.0"):
            return _WRITTEN_IN[value]
        return tape.scalar(value if kind is float else float(exact(np.asarray(value))))
    if value.size == 1:
        return tape.scalar(float((value if value.dtype is FLOAT else exact(value)).item()))
    if kind is Known:
        return tape.use(value.leaf(tape, "values", tape.layout.leaf))
    return tape.use(tape.layout.leaf(exact(value)))


@lru_cache(1024)
def _broadcast(*shapes: Shape) -> Shape:
    return np.broadcast_shapes(*shapes)


def outline(tape: Tape, inputs: Sequence[Any]) -> tuple[Shape, tuple[Any, ...]] | None:
    """The result's shape and the inputs' types, if an operation on these is to be recorded."""
    shapes, types, lazy = [], [], False
    for each in inputs:
        kind = type(each)
        if kind is float or kind is int or kind is bool:
            types.append(TRUTH if kind is bool else kind)
            continue
        if kind is Lazy or kind is Indexed:
            lazy = True
        elif not (kind is Known or kind is np.ndarray or isinstance(each, np.generic)):
            return None
        shapes.append(each.shape)
        types.append(each.dtype)
    shape = _broadcast(*shapes)
    return (shape, tuple(types)) if shape in (tape.shapes if lazy else tape.put_off) else None


def on_tables(function: Callable[..., Any], inputs: Sequence[Any]) -> Indexed | None:
    """The result, if it follows from small tables alone."""
    first, tables = None, []
    for each in inputs:
        if type(each) is Indexed:
            first = each if first is None else first
            if each.index is not first.index or each.table.size > MOST_TABLE:
                return None
            tables.append(each.table)
        elif type(each) is Lazy or getattr(each, "size", 1) > 1 or isinstance(each, (list, tuple)):
            return None
        else:
            tables.append(plain(each, ""))
    if first is None:
        return None
    table = function(*tables)
    fits = type(table) is np.ndarray and table.ndim == 2 and table.dtype in DTYPES
    return Indexed(first.tape, table, first.index) if fits else None


@cache
def _steps(ufunc: np.ufunc, types: tuple[Any, ...]) -> tuple[tuple[str, ...], np.dtype[Any]] | None:
    """The operations that do a ufunc's work on floats, and its result's type."""
    try:
        *taken, result = ufunc.resolve_dtypes((*types, None))
    except (TypeError, ValueError):
        return None
    name = ufunc.__name__
    if getattr(np, name, None) is not ufunc or not all(own in DTYPES for own in (*taken, result)):
        return None
    if taken[0] == TRUTH:
        name = _ON_TRUTHS.get(name, name)
    if result == WHOLE and name not in _STAY_WHOLE:
        return ((name, "whole"), result) if name in _MADE_WHOLE else None
    return ((name,), result) if name in ELEMENTWISE else None


def _is_quiet() -> bool:
    return "raise" not in np.geterr().values()


def elementwise(ufunc: np.ufunc, *inputs: Any) -> Any:
    a, b = inputs[0], inputs[-1]
    if type(a) is Lazy is type(b) and a.dtype is FLOAT is b.dtype and a.shape == b.shape:
        # Most operations are these, so they skip the search below.
        name = _ARITHMETIC.get(ufunc)
        if name and a.ref >= 0 <= b.ref and a.tape is b.tape:
            return Lazy(a.tape, a.tape.record(name, a.ref, b.ref), a.shape, FLOAT)
    tape = current.get(None)
    found = tape and outline(tape, inputs)
    if tape and found:
        if Indexed in map(type, inputs) and (hoisted := on_tables(ufunc, inputs)) is not None:
            return hoisted
        if ufunc is np.power and found[1][0] == FLOAT and np.size(inputs[1]) == 1:
            simpler = _POWERS.get(np.asarray(inputs[1]).item())
            ufunc, inputs = (simpler, inputs[:1]) if simpler else (ufunc, inputs)
        steps = _steps(ufunc, found[1][: len(inputs)])
        # A kernel raises no floating-point error, which `np.errstate` may have asked for.
        if steps and (ufunc in _ARITHMETIC or steps[1] == TRUTH or _is_quiet()):
            at = tape.record(steps[0][0], *[operand(tape, each) for each in inputs])
            for name in steps[0][1:]:
                at = tape.record(name, at)
            return Lazy(tape, at, found[0], steps[1])
    need = _named(ufunc.__name__)
    return known(ufunc(*[plain(each, need) for each in inputs]))
