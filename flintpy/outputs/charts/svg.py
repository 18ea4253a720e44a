"""Charts as SVG text.

A report is written by every run, which often takes under two seconds. Matplotlib spends that on
its import and a dozen figures, and Plotly, Bokeh and Vega put from one to several megabytes of
script in an offline page, which then draws nothing without it. Lines, bands, bars and dots need
little, so they are drawn here.
"""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from typing import Literal, NamedTuple

from flintpy.errors import InputError, described
from flintpy.files.folder import write_whole
from flintpy.outputs.language import _

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
)
INK, GREY, FAINT = "#1c2430", "#56606e", "#e2e6eb"
DASHES = ("none", "7 3", "2 2", "9 3 2 3", "4 4", "12 3")
"""One for each colour, so that a page printed in grey still reads."""
RIBBON = 0.5
"""The opacity of a flow."""

_LETTER = 6.6  # a generous mean width at the charts' font size
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Chart:
    """A picture that shows in a notebook, and saves as SVG."""

    title: str
    width: int
    height: int
    _shapes: str = field(repr=False)

    @property
    def svg(self) -> str:
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{self.width}" height="{self.height}" '
            f'viewBox="0 0 {self.width} {self.height}" role="img" aria-label="{plain(self.title)}" '
            f'font-family="Helvetica,Arial,sans-serif" font-size="12" fill="{INK}">'
            f'<rect width="100%" height="100%" fill="#fff"/>{self._shapes}</svg>'
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"`path` must be text or a path, not {described(path)}")
        if Path(path).suffix.lower() != ".svg":
            raise InputError(f"{path}: a chart is saved as SVG, so end its name in .svg")
        try:
            write_whole({Path(path): self.svg.encode()})
        except OSError as error:
            raise InputError(f"{path}: cannot write ({error.strerror}); choose another") from None

    def _repr_svg_(self) -> str:
        return self.svg

    def __html__(self) -> str:
        return self.svg


class Key(NamedTuple):
    """An entry in a legend."""

    label: str
    shape: Literal["line", "band", "ribbon", "bar", "dot"]
    colour: str
    dash: str = "none"


def plain(words: str) -> str:
    return escape(_NOT_XML.sub("\ufffd", words))


def width_of(words: str) -> float:
    return _LETTER * len(words)


def text(
    x: float, y: float, words: str, anchor: str = "start", style: str = "", room: float = 1e9
) -> str:
    """Words that need more than `room` lose their middle, and show whole under the pointer."""
    shown = plain(words)
    if width_of(words) > room:
        half = max(int(room / _LETTER - 1) // 2, 1)
        shown = f"{plain(words[:half])}…{plain(words[-half:])}<title>{plain(words[:500])}</title>"
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" {style}>{shown}</text>'


def stroke(path: str, colour: str, width: float = 1, dash: str = "none") -> str:
    dashes = "" if dash == "none" else f' stroke-dasharray="{dash}"'
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width}"{dashes}/>'


def fill(path: str, colour: str, opacity: float = 1) -> str:
    return f'<path d="{path}" fill="{colour}" fill-opacity="{opacity}"/>'


def dots(path: str, colour: str, size: float, opacity: float = 1) -> str:
    """Each `Mx yh0` of the path is a dot: a fifth of the bytes of a circle."""
    return (
        f'<path d="{path}" stroke="{colour}" stroke-width="{size}" stroke-linecap="round" '
        f'stroke-opacity="{opacity}"/>'
    )


def legend(keys: Sequence[Key], width: int) -> Chart:
    shapes, x, y = [], 8.0, 10
    for label, shape, colour, dash in keys:
        needed = min(46 + 0.9 * width_of(label), width - 8)
        if x + needed > width:
            x, y = 8, y + 17
        if shape == "line":
            shapes.append(stroke(f"M{x:.0f} {y}h20", colour, 2, dash))
        elif shape == "dot":
            shapes.append(dots(f"M{x + 10:.0f} {y}h0", colour, 7))
        else:
            opacity = {"band": 0.22, "ribbon": RIBBON}.get(shape, 1)
            shapes.append(fill(f"M{x:.0f} {y - 5}h20v10h-20z", colour, opacity))
        shapes.append(text(x + 25, y + 4, label, room=width - 36))
        x += needed
    return Chart(_("Legend"), width, y + 10 if keys else 0, "".join(shapes))


def grid(title: str, charts: Sequence[Chart], columns: int, keys: Sequence[Key] = ()) -> Chart:
    """Several charts as one, over a shared legend."""
    cell = max(chart.width for chart in charts)
    width = cell * min(columns, len(charts))
    rows = [charts[at : at + columns] for at in range(0, len(charts), columns)]
    shapes, y = [], 0
    for row in (*rows, [legend(keys, width)]):
        for at, chart in enumerate(row):
            shapes.append(f'<g transform="translate({at * cell} {y})">{chart._shapes}</g>')
        y += max(chart.height for chart in row)
    return Chart(title, width, y, "".join(shapes))
