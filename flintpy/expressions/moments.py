"""At which moment a value is read, and so which period's draws and parameters it takes.

A step reads values as of its first day. Two things read an earlier value: `previous(x)`, and the
opening of a run, when land maps still show the year before. A formula of series then *lags*, and
the keys and parameters of every source in it lag with it. So `previous(x)` is the x of the period
before, draws and all, and an opening stock from land maps is their `previous` in the first year.
"""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from flintpy.dates import Cadence, Lag, When
from flintpy.expressions.scope import Node, Scope, Value, truth


class Calendar(Node):
    """`year` or `month`."""

    def __init__(self, cadence: Cadence) -> None:
        super().__init__()
        self.cadence = cadence

    def evaluate(self, scope: Scope) -> Value:
        year, month = scope.now.year_and_month
        return Value(np.asarray(float(year if self.cadence == Cadence.YEAR else month)))


class Moved(Node):
    """Its child, read at another moment."""

    pointwise = True

    def __init__(self, child: Node) -> None:
        super().__init__(child)
        self.take_kind_of(child)

    def moment(self, when: When) -> When:
        raise NotImplementedError

    def evaluate(self, scope: Scope) -> Value:
        if scope.when and (when := self.moment(scope.when)) != scope.when:
            scope = scope.at(when)
        return scope.value(self.children[0])


class Previous(Moved):
    """`previous(x)`: x with each series taken one entry back."""

    def __init__(self, child: Node) -> None:
        super().__init__(dated(child))
        self.land_maps = False

    def moment(self, when: When) -> When:
        return replace(when, back=when.back + 1)


class Dated(Moved):
    """A formula of series. It lags as far as the finest of them does."""

    def __init__(self, child: Node) -> None:
        super().__init__(child)
        self.depth, self.undated = child.depth, False

    def moment(self, when: When) -> When:
        if when.lagging or not (when.back or when.opening):
            return when
        if when.back:
            return replace(when, lag=Lag(when.back, self.series, when.back))
        return replace(when, lag=Lag(1, Cadence.YEAR) if self.land_maps and when.on_eve else None)


def dated(node: Node) -> Node:
    return Dated(node) if node.series and node.undated else node


class Lagging(Moved):
    """What a source reads beside its value, for the period that the value stands for."""

    def __init__(self, child: Node) -> None:
        super().__init__(child)
        self.depth, self.undated = child.depth, True
        self.series, self.land_maps = Cadence.NEVER, False

    def moment(self, when: When) -> When:
        if when.lag is None or when.lagging:
            return when
        return replace(when, back=when.back - when.lag.entries, lagging=True)


def lagging(node: Node) -> Node:
    return Lagging(node) if node.cadence else node


class At(Moved):
    """A value at a fixed moment."""

    def __init__(self, child: Node, when: When) -> None:
        super().__init__(child)
        self.when, self.cadence, self.series = when, Cadence.NEVER, Cadence.NEVER
        self.land_maps = self.undated = False

    def moment(self, when: When) -> When:
        return self.when

    def evaluate(self, scope: Scope) -> Value:
        return scope.at(self.when).value(self.children[0])


def unmoved(node: Node) -> Node:
    while isinstance(node, Moved):
        node = node.children[0]
    return node


class YearsAway(Moved):
    """A value at the end of a year before or after the current one, kept within the run."""

    def __init__(self, child: Node, years: int, opening: When, last: int) -> None:
        super().__init__(child)
        self.years, self.opening, self.last = years, opening, last
        self.cadence = min(child.cadence, Cadence.YEAR)

    def moment(self, when: When) -> When:
        year = min(when.date.year + self.years, self.last)
        return When(dt.date(year, 12, 31)) if year >= self.opening.date.year else self.opening

    def evaluate(self, scope: Scope) -> Value:
        child, when = self.children[0], self.moment(scope.now)
        # Kept with what never changes, since other years ask for the same.
        memo = scope.memo(child, Cadence.NEVER)
        if (child, when) not in memo:
            memo[child, when] = scope.at(when).value(child)
        value: Value = memo[child, when]
        return value


class Ever(Node):
    """Whether a condition holds at any of some moments."""

    def __init__(self, child: Node, moments: Sequence[When]) -> None:
        super().__init__(child)
        self.moments, self.cadence = moments, Cadence.NEVER

    def evaluate(self, scope: Scope) -> Value:
        ever = np.asarray(False)
        for when in self.moments:
            scope = scope.at(when)
            ever = ever | truth(scope.value(self.children[0]).array)
        return Value(ever.astype(np.float64))


class Due(Node):
    """Whether a date lies in the current year, month or day."""

    def __init__(self, date: Node, cadence: Cadence) -> None:
        super().__init__(date)
        self.cadence = cadence

    def evaluate(self, scope: Scope) -> Value:
        period = np.array(scope.now.date, self.cadence.dtype) + np.arange(2)
        first, after = period.astype("datetime64[D]").astype(np.float64)
        day = scope.value(self.children[0]).array
        return Value(((first <= day) & (day < after)).astype(np.float64))


def readings(roots: Iterable[Node], when: When) -> Iterator[tuple[Node, When]]:
    """Each node that changes with time, with each moment at which these roots read it."""
    seen: set[tuple[Node, When]] = set()
    stack = [(root, when) for root in roots]
    while stack:
        node, now = reading = stack.pop()
        if node.cadence and reading not in seen:
            seen.add(reading)
            yield reading
            then = node.moment(now) if isinstance(node, Moved) else now
            stack += [(child, then) for child in node.children]
