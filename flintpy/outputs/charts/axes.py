"""Scales with round ticks, and a pair of them to draw on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flintpy.arrays import Array
from flintpy.outputs.charts import svg
from flintpy.outputs.charts.svg import FAINT, GREY, Chart, Key
from flintpy.outputs.language import _, localised

WIDE, NARROW = 470, 313
"""Two wide charts, or three narrow ones, fill the page's width."""
COMPACT = 400
"""Of the first screen's charts, which a wide page enlarges and a phone barely shrinks."""


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: dict[float, str]
    logarithmic: bool = False

    def place(self, values: ArrayLike, start: float, end: float) -> Array:
        at, low, high = np.atleast_1d(np.asarray(values, np.float64)), self.low, self.high
        if self.logarithmic:
            at, low, high = np.log(at), math.log(low), math.log(high)
        return start + (at - low) / (high - low) * (end - start)


def value_axis(unit: str, *values: ArrayLike, whole: bool = False) -> Axis:
    """From a round number to a round number. Thousands and millions move into the label."""
    every = np.concatenate([np.ravel(part) for part in values]).astype(np.float64)
    every = every[np.isfinite(every)]
    low, high = (float(every.min()), float(every.max())) if every.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    if size < 1e-300:
        low, high = 0.0, 1.0
    elif high - low <= 1e-9 * size:
        low, high = low - size / 10, high + size / 10
    step = max(_round_step((high - low) / 5.5), 1 if whole else 0)
    first, last = math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9)
    power = 3 * math.floor(math.log10(max(abs(first), abs(last)) * step) / 3)
    if whole or -3 <= power <= 0 or (power == 3 and (step < 1000 or size < 10_000)):
        power = 0
    decimals = max(0, power - math.floor(math.log10(step) + 1e-9))
    ticks = {
        at * step: localised(f"{at * step / 10.0**power:,.{decimals}f}")
        for at in range(first, last + 1)
    }
    return Axis(_multiple(unit or _("(unit not given)"), power), first * step, last * step, ticks)


def _multiple(unit: str, power: int) -> str:
    names = {0: unit, 3: _("thousand {unit}", unit=unit), 6: _("million {unit}", unit=unit)}
    return (names | {9: _("billion {unit}", unit=unit)}).get(power, f"1e{power} {unit}")


def year_axis(years: range) -> Axis:
    step = max(int(_round_step(len(years) / 6)), 1)
    ticks = {float(year): str(year) for year in years if year % step == 0}
    return Axis(_("year"), years[0] - 0.5, years[-1] + 0.5, ticks)


def log_axis(label: str, low: int, high: int) -> Axis:
    factors = (1,) if high >= 100 * low else (1, 2, 5)
    counts = (factor * 10**power for power in range(10) for factor in factors)
    ticks = {float(count): localised(f"{count:,}") for count in counts if low <= count <= high}
    return Axis(label, low, high, ticks, logarithmic=True)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


class Plot:
    """Takes values, and draws them in the order given."""

    def __init__(self, title: str, x: Axis, y: Axis, width: int = WIDE, height: int = 250) -> None:
        self._title, self._x, self._y, self._size = title, x, y, (width, height)
        self._left = max(48, 28 + round(max(map(svg.width_of, y.ticks.values()))))
        self._right, self._top, self._bottom = width - 26, 30, height - 40
        self._shapes: list[str] = []

    def line(self, x: ArrayLike, y: ArrayLike, colour: str, dash: str = "none") -> None:
        points = self._points(x, y)
        if len(points) == 1:
            self._shapes.append(svg.dots(f"M{points[0]}h0", colour, 7))
        elif points:
            self._shapes.append(svg.stroke("M" + " ".join(points), colour, 1.8, dash))

    def band(
        self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, opacity: float = 0.22
    ) -> None:
        if np.size(x) == 1:
            x, low, high = np.add(x, [-0.1, 0.1]), np.repeat(low, 2), np.repeat(high, 2)
        if points := self._points(x, low) + self._points(x, high)[::-1]:
            self._shapes.append(svg.fill(f"M{' '.join(points)}z", colour, opacity))

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, size: float, opacity: float) -> None:
        path = "".join(f"M{point}h0" for point in self._points(x, y))
        self._shapes.append(svg.dots(path, colour, size, opacity))

    def bars(self, edges: Array, heights: ArrayLike, colour: str) -> None:
        sides = self._x.place(edges, self._left, self._right).tolist()
        tops = self._y.place(heights, self._bottom, self._top).tolist()
        path = "".join(
            f"M{left:.1f} {self._bottom}V{top:.1f}h{max(right - left - 0.6, 1.5):.1f}"
            f"V{self._bottom}z"
            for left, right, top in zip(sides, sides[1:], tops, strict=False)
        )
        self._shapes.append(svg.fill(path, colour))

    def columns(self, x: ArrayLike, heights: ArrayLike, colour: str) -> None:
        """From 0, and most of one step of x wide."""
        half = 0.38 * (self._right - self._left) / (self._x.high - self._x.low)
        zero = self._y.place(0, self._bottom, self._top)[0]
        across = self._x.place(x, self._left, self._right).tolist()
        tops = self._y.place(heights, self._bottom, self._top).tolist()
        path = "".join(
            f"M{at - half:.1f} {zero:.1f}V{top:.1f}h{2 * half:.1f}V{zero:.1f}z"
            for at, top in zip(across, tops, strict=True)
        )
        self._shapes.append(svg.fill(path, colour, 0.8))

    def whiskers(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> None:
        ends = zip(self._points(x, low), self._points(x, high), strict=True)
        self._shapes.append(svg.stroke("".join(f"M{a}L{b}" for a, b in ends), colour, 1.3))

    def upright(self, x: float, colour: str, dash: str = "none") -> None:
        self.line([x, x], [self._y.low, self._y.high], colour, dash)

    def level(self, y: float, colour: str, dash: str = "none") -> None:
        self.line([self._x.low, self._x.high], [y, y], colour, dash)

    def chart(self, keys: Sequence[Key] = ()) -> Chart:
        width, height = self._size
        left, right, top, bottom = self._left, self._right, self._top, self._bottom
        shapes = [heading(self._title, width)]
        places = self._y.place(list(self._y.ticks), bottom, top).tolist()
        for at, (value, label) in zip(places, self._y.ticks.items(), strict=True):
            shapes.append(svg.stroke(f"M{left} {at:.1f}H{right}", FAINT if value else GREY))
            shapes.append(svg.text(left - 6, at + 4, label, "end"))
        turned = 'class="unit" transform="rotate(-90)"'
        shapes.append(svg.text(-(top + bottom) / 2, 14, self._y.label, "middle", turned, height))
        shapes += [*self._shapes, bottom_axis(self._x, left, right, bottom)]
        plot = Chart(self._title, width, height, "".join(shapes))
        return svg.grid(self._title, [plot], 1, keys) if keys else plot

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        across = self._x.place(x, self._left, self._right).tolist()
        up = self._y.place(y, self._bottom, self._top).tolist()
        pairs = zip(across, up, strict=True)
        return [f"{a:.1f} {b:.1f}" for a, b in pairs if math.isfinite(a + b)]


def heading(title: str, width: int) -> str:
    return svg.text(8, 16, title, style='font-weight="bold"', room=width - 20)


def headed(title: str, body: Chart) -> Chart:
    """In a page, a heading says what a chart is of. On its own, the chart must."""
    return svg.grid(title, [Chart(title, body.width, 22, heading(title, body.width)), body], 1)


def bottom_axis(axis: Axis, left: float, right: float, y: float) -> str:
    places = axis.place(list(axis.ticks), left, right).tolist()
    marks = "".join(f"M{at:.1f} {y}v4" for at in places)
    needed = sum(svg.width_of(label) + 6 for label in axis.ticks.values())
    labels = list(zip(places, axis.ticks.values(), strict=True))
    shown = labels[:: max(1, math.ceil(needed / (right - left + 30)))]
    return "".join(
        [
            svg.stroke(f"M{left} {y}H{right}{marks}", GREY),
            *(svg.text(at, y + 17, label, "middle") for at, label in shown),
            svg.text((left + right) / 2, y + 33, axis.label, "middle", 'class="unit"', right),
        ]
    )


class Rows:
    """A plot with a named row for each item, and one scale across."""

    def __init__(
        self, title: str, names: Sequence[str], x: Axis, width: int = WIDE, pitch: int = 24
    ) -> None:
        self._title, self._names, self._x, self._width, self._pitch = title, names, x, width, pitch
        self._left = round(min(max(map(svg.width_of, names)) + 16, 0.42 * width))
        self._right, self._bottom = width - 60, 28 + pitch * len(names)
        self._shapes: list[str] = []

    def bar(
        self, row: float, start: float, end: float, colour: str, thick: int, opacity: float = 1
    ) -> None:
        if math.isfinite(start + end):
            path = f"M{self._across(start)} {self._down(row) - thick / 2}H{self._across(end)}"
            self._shapes.append(svg.fill(f"{path}v{thick}H{self._across(start)}z", colour, opacity))

    def dot(self, row: float, value: float, colour: str) -> None:
        self._shapes.append(svg.dots(f"M{self._across(value)} {self._down(row)}h0", colour, 8))

    def note(self, row: float, words: str) -> None:
        """A figure in the right margin."""
        self._shapes.append(svg.text(self._width - 6, self._down(row) + 4, words, "end"))

    def chart(self, keys: Sequence[Key] = ()) -> Chart:
        shapes = [heading(self._title, self._width)]
        for value in self._x.ticks:
            rule = f"M{self._across(value)} 28V{self._bottom}"
            shapes.append(svg.stroke(rule, FAINT if value else GREY))
        for row, name in enumerate(self._names):
            room = self._left - 14
            shapes.append(svg.text(self._left - 8, self._down(row) + 4, name, "end", room=room))
        shapes += [*self._shapes, bottom_axis(self._x, self._left, self._right, self._bottom)]
        plot = Chart(self._title, self._width, self._bottom + 40, "".join(shapes))
        return svg.grid(self._title, [plot], 1, keys)

    def _across(self, value: float) -> float:
        return round(float(self._x.place(value, self._left, self._right)[0]), 1)

    def _down(self, row: float) -> float:
        return round(28 + self._pitch * (row + 0.5), 1)
