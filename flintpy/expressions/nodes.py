"""The nodes of expressions: constants, operations, conditionals and layers."""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from flintpy.arrays import Array, Index, waits
from flintpy.dates import ANY_TIME, When
from flintpy.errors import InputError
from flintpy.expressions.codes import Labels, encode
from flintpy.expressions.moments import Dated
from flintpy.expressions.scope import (
    Kind,
    LandFault,
    Node,
    Scope,
    Value,
    all_faults,
    only_where,
    truth,
)
from flintpy.provider import Layer

NOT_YET = LandFault(np.asarray(True), "a module's state is not known before the run")


class Constant(Node):
    def __init__(
        self, value: float | Array, kind: Kind = "number", labels: Labels | None = None
    ) -> None:
        super().__init__()
        self.value, self.kind, self.labels = np.asarray(value, np.float64), kind, labels or {}

    def evaluate(self, scope: Scope) -> Value:
        return Value(self.value)


class Apply(Node):
    """A function of its children. The function gives NaN for NaN."""

    pointwise = True

    def __init__(self, function: Callable[..., Array], *children: Node) -> None:
        super().__init__(*children)
        self.function = function

    def evaluate(self, scope: Scope) -> Value:
        values = [scope.value(child) for child in self.children]
        return Value(self.function(*[value.array for value in values]), all_faults(values))


class Chain(Node):
    """`a + b - c ...` from left to right, as one node so that a long sum is not a deep one."""

    pointwise = True

    def __init__(self, operators: Sequence[np.ufunc], *operands: Node) -> None:
        super().__init__(*operands)
        self.operators = operators

    def evaluate(self, scope: Scope) -> Value:
        values = [scope.value(child) for child in self.children]
        result = values[0].array
        for operator, value in zip(self.operators, values[1:], strict=True):
            result = operator(result, value.array)
        return Value(result, all_faults(values))


class Choose(Node):
    """`a if condition else b`."""

    pointwise = True

    def __init__(self, condition: Node, a: Node, b: Node) -> None:
        super().__init__(condition, a, b)
        self.take_kind_of(a, b)

    def evaluate(self, scope: Scope) -> Value:
        condition, a, b = self.children
        test = scope.value(condition)
        holds, fails = truth(test.array), test.array == 0
        # With no draws at hand, a drawn condition may go either way, so both branches need data.
        either = bool(condition.sources) and scope.draws is None
        for branch, taken in (a, holds), (b, fails):
            if not either and not waits(taken) and taken.all():
                value = scope.value(branch)
                return Value(value.array, all_faults([test, value]))
        yes, no = scope.value(a), scope.value(b)
        faults = [test]
        for value, taken in (yes, holds), (no, fails):
            for fault in value.faults:
                where = holds | fails if either and fault.missing else taken
                faults.append(Value(value.array, only_where([fault], where)))
        chosen = np.where(holds, yes.array, np.where(fails, no.array, np.nan))
        return Value(chosen, all_faults(faults))


def guarded(where: Node | None, node: Node, otherwise: float = np.nan) -> Node:
    """A node that is read only where a condition holds."""
    return node if where is None else Choose(where, node, Constant(otherwise))


class Slot(Node):
    """A value that the caller binds: an earlier result, say."""

    pointwise = True

    def __init__(self, name: object) -> None:
        super().__init__()
        self.name = name

    def evaluate(self, scope: Scope) -> Value:
        if self.name not in scope.bound:
            return Value(np.asarray(np.nan), (NOT_YET,))
        return Value(scope.bound[self.name])


class Live(Slot):
    """A pool's stock, by the pool's name, or a state, by its module's name and its own."""

    def __init__(self, name: str | tuple[str, str]) -> None:
        super().__init__(name)
        self.live = True
        self.text = f"the stock of `{name}`" if isinstance(name, str) else f"`{'.'.join(name)}`"

    def evaluate(self, scope: Scope) -> Value:
        values, faults = super().evaluate(scope)
        # Twelve months sum to a year, and an emptied pool to 0, only so closely.
        whole = np.rint(values)
        return Value(np.where(np.abs(values - whole) < 1e-9, whole, values), faults)


def may_hold(condition: Node) -> Node:
    """A condition that reads nothing live, and holds wherever this one could."""
    if not condition.live:
        return condition
    if isinstance(condition, Truth | Dated):
        return may_hold(condition.children[0])
    if not isinstance(condition, Choose):
        return Constant(1)
    test, a, b = map(may_hold, condition.children)
    return Choose(test, Choose(a, Constant(1), b) if condition.children[0].live else a, b)


class Truth(Apply):
    """1 where its child is not 0."""

    def __init__(self, child: Node) -> None:
        super().__init__(partial(compare, np.not_equal), child, Constant(0))


class Key(Node):
    """One of the keys that a layer gave each unit, as it is."""

    def __init__(self, layer_id: str, position: int = 0, missing: str = "") -> None:
        super().__init__()
        self.layer_id, self.position, self.missing, self.spatial = layer_id, position, missing, True

    def evaluate(self, scope: Scope) -> Value:
        values = scope.keys[self.layer_id][self.position]
        return _with_gaps(values, self.missing) if self.missing else Value(values)


class LayerValue(Node):
    """The value of a provider's layer."""

    def __init__(self, layer_id: str, name: str, layer: Layer, match_case: bool) -> None:
        super().__init__()
        self.layer_id, self.name, self.layer = layer_id, name, layer
        self.spatial, self.cadence, self.series = True, layer.cadence, layer.cadence
        self.land_maps = layer.snapshots
        self.kind = "date" if layer.holds_dates else "number"
        self.codes: Array | None = None
        if layer.labels is not None:
            self.codes, self.labels = encode([*layer.labels, ""], match_case)
            if word := next((text for text in self.labels.values() if not text.isdigit()), None):
                self.kind, self.why_text = "text", f"`{name}` holds `{word}`"

    def evaluate(self, scope: Scope) -> Value:
        when = (scope.when or ANY_TIME).for_series(self.cadence)
        if when.spin_up_to and when.date >= when.spin_up_to and self.layer.snapshots:
            when = When(when.spin_up_to, opening=True, back=when.back)
        try:
            values = np.asarray(self.layer.values(scope.keys[self.layer_id], when), np.float64)
        except InputError as error:
            return Value(
                np.asarray(np.nan), (LandFault(np.asarray(True), f"{self.name}: {error}"),)
            )
        if self.codes is not None:
            values = self.codes[np.nan_to_num(values, nan=-1).astype(np.intp)]
        return _with_gaps(values, self.name)


def _with_gaps(values: Array, name: str) -> Value:
    gaps = np.isnan(values)
    return Value(values, (LandFault(gaps, name, missing=True),) if gaps.any() else ())


def compare(operator: np.ufunc, a: Array, b: Array) -> Array:
    return np.where(np.isnan(a) | np.isnan(b), np.nan, operator(a, b))


def is_condition(node: Node) -> bool:
    return isinstance(node, Apply) and getattr(node.function, "func", None) is compare


def below(values: Array, limit: Array) -> Array:
    """Unlike `compare`, this is false for NaN."""
    return np.where(values < limit, 1.0, 0.0)


def least(*values: Array) -> Array:
    return reduce(np.minimum, values)


def greatest(*values: Array) -> Array:
    return reduce(np.maximum, values)


def clip(values: Array, low: Array, high: Array) -> Array:
    return np.where(low <= high, np.clip(values, low, high), np.nan)


def calendar_day(year: Array, month: Array, day: Array, *clock: Array) -> Array:
    """`date(year, month, day[, hour[, minute]])` in days since 1970, or NaN for no such day."""
    real = np.asarray(True)
    for part, most in (year, 9999), (month, 12), (day, 31):
        real = real & (part >= 1) & (part <= most) & (part == np.floor(part))
    months = np.where(real, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    first, following = _first_days(months), _first_days(months + 1)
    days = first + day - 1
    real = real & (days < following)
    for part, most, a_day in zip(clock, (24, 60), (24, 1440), strict=False):
        real = real & (part >= 0) & (part < most)
        days = days + part / a_day
    return np.where(real, days, np.nan)


def _first_days(months: Index) -> Array:
    """Since 1970. NumPy's calendar is slow, so it is asked only once for each month."""
    earliest, latest = int(months.min(initial=0)), int(months.max(initial=0))
    if latest - earliest + 1 >= months.size:
        return np.asarray(months).astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)
    days: Array = _first_days(np.arange(earliest, latest + 1))[months - earliest]
    return days
