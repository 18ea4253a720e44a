"""The recorded forms of NumPy's functions that are no ufuncs: choices, lookups and shapes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce, wraps
from inspect import signature
from typing import Any

import numpy as np

from flintpy.kernels.leaves import Leaf
from flintpy.kernels.tape import Tape, current
from flintpy.kernels.tracing import (
    DTYPES,
    FLOAT,
    HANDLERS,
    TRUTH,
    WHOLE,
    Indexed,
    Known,
    Lazy,
    elementwise,
    exact,
    known,
    on_tables,
    operand,
    outline,
    plain,
)

Handler = Callable[..., Any]


def _handles(*functions: object) -> Callable[[Handler], Handler]:
    """A call with arguments that the handler lacks is left to NumPy."""

    def register(handler: Handler) -> Handler:
        names = list(signature(handler).parameters)
        most = handler.__code__.co_argcount
        least = most - len(handler.__defaults__ or ())

        @wraps(handler)
        def fitting(*args: Any, **keys: Any) -> Any:
            given = {*names[: len(args)], *keys}
            fits = len(args) <= most and {*names[:least]} <= given <= {*names}
            return handler(*args, **keys) if fits else None

        HANDLERS.update(dict.fromkeys(functions, fitting))
        return handler

    return register


def _is_large(*values: object) -> bool:
    return outline(current.get(), values) is not None


def _is_lazy(*values: object) -> bool:
    return any(isinstance(each, Lazy) for each in values)


@_handles(np.where)
def where(condition: Any, x: Any, y: Any) -> Any:
    tape, inputs = current.get(), (condition, x, y)
    found = outline(tape, inputs)
    if found is None:
        return None
    if (hoisted := on_tables(np.where, inputs)) is not None:
        return hoisted
    dtype = np.result_type(*(getattr(each, "dtype", each) for each in (x, y)))
    if dtype not in DTYPES or np.dtype(found[1][0]).kind not in "fiub":
        return None
    return Lazy(
        tape, tape.record("where", *(operand(tape, own) for own in inputs)), found[0], dtype
    )


@_handles(np.select)
def select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    masks = all(getattr(each, "dtype", None) == TRUTH for each in condlist)
    if not (masks and len(condlist) == len(choicelist)):
        return None
    pairs = list(zip(condlist, choicelist, strict=True))[::-1]
    return reduce(lambda rest, pair: np.where(pair[0], pair[1], rest), pairs, default)


@_handles(np.clip)
def clip(a: Any, a_min: Any, a_max: Any) -> Any:
    for ufunc, bound in (np.maximum, a_min), (np.minimum, a_max):
        a = a if bound is None else elementwise(ufunc, a, bound)
    return None if a_min is None and a_max is None else a


@_handles(np.nan_to_num)
def nan_to_num(x: Any, *, nan: float = 0.0) -> Any:
    if not (_is_large(x) and x.dtype == FLOAT and np.isscalar(nan)):
        return None
    largest = float(np.finfo(np.float64).max)
    return np.where(np.isnan(x), nan, np.clip(x, -largest, largest))


@_handles(np.isclose)
def isclose(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    if not _is_large(a, b):
        return None
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)


@_handles(np.round, np.around)
def rounded(a: Any) -> Any:
    return np.rint(a) if _is_large(a) and a.dtype == FLOAT else None


@_handles(np.copy)
def copy(a: Any) -> Any:
    return a.copy()


@_handles(np.full_like)
def full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    tape, dtype = current.get(), np.dtype(dtype or a.dtype)
    if not (_is_large(a) and dtype in DTYPES and np.ndim(fill_value) == 0):
        return None
    value = operand(tape, np.asarray(fill_value).astype(dtype))
    return Lazy(tape, tape.record("positive", value), a.shape, dtype)


_handles(np.zeros_like, np.empty_like)(lambda a, dtype=None: full_like(a, 0, dtype))
_handles(np.ones_like)(lambda a, dtype=None: full_like(a, 1, dtype))
_handles(np.shape)(lambda a: a.shape)
_handles(np.ndim)(lambda a: a.ndim)
_handles(np.size)(lambda a: a.size)
_handles(np.any)(lambda a: a.any())
_handles(np.all)(lambda a: a.all())


@_handles(np.broadcast_to)
def broadcast_to(array: Any, shape: Any) -> Any:
    tape = current.get()
    if not (_is_lazy(array) and isinstance(shape, tuple) and shape in tape.shapes):
        return None
    if array.lent or np.broadcast_shapes(array.shape, shape) != shape:
        return None
    view = Lazy(tape, tape.record("positive", operand(tape, array)), shape, array.dtype)
    view.writeable = array.writeable = False
    return view


@_handles(np.atleast_2d)
def atleast_2d(array: Any) -> Any:
    if not _is_lazy(array):
        return None
    return array if array.ndim == 2 else broadcast_to(array, (1, *array.shape))


def _broadcast_arrays(*arrays: Any, **keys: Any) -> Any:
    if keys or not _is_lazy(*arrays):
        return None
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    whole = [getattr(each, "shape", None) == shape for each in arrays]
    pairs = zip(arrays, whole, strict=True)
    return tuple(each if same else known(np.broadcast_to(each, shape)) for each, same in pairs)


HANDLERS[np.broadcast_arrays] = _broadcast_arrays


def _is_table(table: Any, ndim: int) -> bool:
    real = type(table) in (Known, np.ndarray)
    return real and table.ndim == ndim and table.size > 0 and table.dtype in DTYPES


def _is_index(index: Any) -> bool:
    return isinstance(index, np.ndarray) and index.dtype.kind == "i"


def _table(tape: Tape, table: Any, rows: int = 1) -> Leaf:
    def make(values: Any) -> Leaf:
        return tape.layout.table(values.reshape(rows, -1))

    if type(table) is Known:
        return table.leaf(tape, f"table of {rows}", make)
    return make(exact(table))


def _taken(table: Any, index: Any, rows: int = 1) -> Any:
    """From a table that is flat, or that has one row for each iteration."""
    tape = current.get()
    found = outline(tape, [index, np.empty((rows, 1), bool)] if rows > 1 else [index])
    if found is None:
        return None
    if rows == 1 and (hoisted := on_tables(plain(table, "").take, [index])) is not None:
        return hoisted
    leaf = _table(tape, table, rows)
    if rows > 1 and tape.layout.by_iteration and not _is_lazy(index) and len(index) == 1:
        entries, length = plain(index, ""), table.shape[1]
        if not -length <= entries.min() <= entries.max() < length:
            return None
        at = tape.record("positive", tape.use(tape.layout.picked(leaf, entries % length)))
    else:
        at = tape.record_once("take", operand(tape, index), tape.use(leaf))
    return Lazy(tape, at, found[0], table.dtype)


@_handles(np.take)
def take(a: Any, indices: Any, axis: int | None = None) -> Any:
    if _is_table(a, 1) and _is_index(indices) and axis in (None, 0, -1):
        return _taken(a, indices)
    return None


@_handles(np.take_along_axis)
def take_along_axis(arr: Any, indices: Any, axis: int = -1) -> Any:
    if not (_is_table(arr, 2) and _is_index(indices) and indices.ndim == 2 and axis in (1, -1)):
        return None
    return (
        _taken(arr, indices, len(arr)) if len(arr) in (1, current.get().layout.shape[0]) else None
    )


@_handles("getitem")
def getitem(table: Any, key: Any) -> Any:
    keys = key if isinstance(key, tuple) else (key,)
    if not (keys and _is_table(table, len(keys)) and _is_index(keys[-1])):
        return None
    if len(keys) == 1:
        return _taken(table, keys[0])
    if len(keys) == 2 and isinstance(keys[0], slice):
        whole = keys[0] == slice(None) and keys[1].ndim == 1
        return take_along_axis(table, np.atleast_2d(keys[1])) if whole else None
    if not (_is_lazy(*keys) and all(_is_index(own) or type(own) is int for own in keys)):
        return None
    flat: Any = 0
    for own, length in zip(keys, table.shape, strict=True):
        # An index beyond its axis is sent beyond the table, where `take` meets it.
        inside = (own >= -length) & (own < length)
        flat = flat * length + np.where(inside, own + (own < 0) * length, table.size)
    return _taken(table, flat)


@_handles(np.searchsorted)
def searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    tape = current.get()
    found = outline(tape, [v])
    if not (found and _is_table(a, 1) and side in ("left", "right") and v.dtype in DTYPES):
        return None
    keys = plain(a, "")
    if not (keys[1:] >= keys[:-1]).all() or np.isnan(keys[0]):
        return None
    if (hoisted := on_tables(lambda own: keys.searchsorted(own, side), [v])) is not None:
        return hoisted
    at = tape.record(f"search_{side}", operand(tape, v), tape.use(_table(tape, a)))
    return Lazy(tape, at, found[0], WHOLE)


@_handles(np.digitize)
def digitize(x: Any, bins: Any) -> Any:
    return None if _is_lazy(bins) else searchsorted(np.asarray(bins), x, "right")


@_handles(np.interp)
def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    if _is_lazy(xp, fp) or not _is_large(x) or np.ndim(left) or np.ndim(right):
        return None
    points, levels = np.asarray(xp), np.asarray(fp)
    if not (_is_table(points, 1) and _is_table(levels, 1) and len(points) == len(levels) > 1):
        return None
    if type(x) is Indexed:
        return on_tables(lambda own: np.interp(own, points, levels, left, right), [x])
    points, levels = points.astype(np.float64), levels.astype(np.float64)
    slopes = np.append(np.diff(levels) / np.diff(points), 0.0)
    if not ((np.diff(points) > 0).all() and np.isfinite([points, slopes]).all()):
        return None
    inside = np.clip(x, points[0], points[-1])
    at = np.searchsorted(points, inside, "right") - 1
    line = known(slopes)[at] * (inside - known(points)[at]) + known(levels)[at]
    line = line if left is None else np.where(x < points[0], left, line)
    return line if right is None else np.where(x > points[-1], right, line)
