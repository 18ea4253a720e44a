"""The carbon that moved over a whole run, as ribbons from the pools it left to those it entered."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from flintpy.outputs.charts import svg
from flintpy.outputs.charts.axes import COMPACT, heading
from flintpy.outputs.charts.figures import pool_unit, titled
from flintpy.outputs.charts.svg import BLUE, GREY, INK, VERMILION, Chart, Key
from flintpy.outputs.language import _, beside, counted, number

if TYPE_CHECKING:
    from flintpy.methods.run import Run

MOST_POOLS = 12
"""On each side."""
_LABELS, _BAR, _TOP, _RIBBONS, _LEAST_ROW, _GAP = 134, 5, 44, 170, 27, 6

Flows = Mapping[tuple[str, str], float]


def carbon_flows(run: Run, scenario: str) -> Flows:
    """Central values. A negative flux runs the other way."""
    flows: dict[tuple[str, str], float] = {}
    for (kind, *ends), amounts in run.central.ledgers[scenario].whole_run().items():
        if kind == "flux" and run.program.gases[ends[0]] != "N2O" and (amount := float(amounts[0])):
            src, sink = ends if amount > 0 else reversed(ends)
            flows[src, sink] = flows.get((src, sink), 0.0) + abs(amount)
    return flows


def flows_chart(run: Run, scenario: str, air: Collection[str]) -> Chart | None:
    flows = carbon_flows(run, scenario)
    if not flows:
        return None
    kinds = {BLUE: _("from the air"), VERMILION: _("to the air"), GREY: _("between other pools")}
    left, right = (_shown_names(flows, side, run.program.pools) for side in (0, 1))
    ribbons: dict[tuple[str, str, str], float] = {}
    for src, sink in ((a, b) for a in left for b in right if (a, b) in flows):
        colour = GREY if (src in air) == (sink in air) else BLUE if src in air else VERMILION
        key = left[src], right[sink], colour
        ribbons[key] = ribbons.get(key, 0.0) + flows[src, sink]
    unit = pool_unit(run, *left)
    title = titled(_("Flows between pools, in {unit}", unit=unit), {"scenario": scenario})
    height, shapes = _drawn(ribbons, [*left.values()], [*right.values()], unit)
    used = {colour for *_ends, colour in ribbons}
    keys = [Key(name, "ribbon", colour) for colour, name in kinds.items() if colour in used]
    chart = Chart(title, COMPACT, height, heading(title, COMPACT) + shapes)
    return svg.grid(title, [chart], 1, keys if air else [])


def _shown_names(flows: Flows, side: int, pools: Collection[str]) -> dict[str, str]:
    """In the model's order. Where there are too many, the smallest go under one name."""
    sizes: dict[str, float] = {}
    for ends, amount in flows.items():
        sizes[ends[side]] = sizes.get(ends[side], 0.0) + amount
    ranked = sorted(sizes, key=lambda pool: -sizes[pool])
    rest = ranked[MOST_POOLS - 1 :] if len(ranked) > MOST_POOLS else []
    named = {pool: pool for pool in pools if pool in ranked[: len(ranked) - len(rest)]}
    return named | dict.fromkeys(rest, f"({counted(len(rest), 'other')})")


def _drawn(
    ribbons: Mapping[tuple[str, str, str], float], left: list[str], right: list[str], unit: str
) -> tuple[int, str]:
    scale = _RIBBONS / (total := sum(ribbons.values()))
    x = _LABELS + _BAR, COMPACT - _LABELS - _BAR
    shapes, bottom = [], 0.0
    tops: list[dict[str, float]] = []
    for side, (names, caption) in enumerate([(left, _("out of")), (right, _("into"))]):
        words, anchor = (_LABELS - 4, "end") if side == 0 else (COMPACT - _LABELS + 4, "start")
        shapes.append(svg.text(words, _TOP - 8, caption, anchor, 'font-style="italic"'))
        y, starts = float(_TOP), {}
        for name in dict.fromkeys(names):
            amount = sum(own for ends, own in ribbons.items() if ends[side] == name)
            thick, middle = amount * scale, y + max(amount * scale, _LEAST_ROW) / 2
            starts[name] = middle - thick / 2
            bar = f"M{x[side] - _BAR * (1 - side)} {starts[name]:.1f}h{_BAR}v{max(thick, 1):.1f}"
            shapes.append(svg.fill(f"{bar}h-{_BAR}z", INK))
            # A long name is set smaller before it is cut, since CBM's differ only in the middle.
            shrink = min(max((_LABELS - 20) / svg.width_of(name or " "), 0.72), 1)
            size = f'font-size="{12 * shrink:.1f}"'
            shapes.append(svg.text(words, middle - 2, name, anchor, size, (_LABELS - 16) / shrink))
            shapes.append(
                svg.text(words, middle + 12, beside(amount, total), anchor, f'fill="{GREY}"')
            )
            y += max(thick, _LEAST_ROW) + _GAP
        tops.append(starts)
        bottom = max(bottom, y)
    for (src, sink, colour), amount in ribbons.items():
        a, b, thick, half = tops[0][src], tops[1][sink], max(amount * scale, 0.6), sum(x) / 2
        there = f"M{x[0]} {a:.1f}C{half} {a:.1f} {half} {b:.1f} {x[1]} {b:.1f}v{thick:.1f}"
        back = f"C{half} {b + thick:.1f} {half} {a + thick:.1f} {x[0]} {a + thick:.1f}z"
        tip = svg.plain(f"{src} → {sink}: {number(amount)} {unit}")
        shapes.append(f"<g><title>{tip}</title>{svg.fill(there + back, colour, svg.RIBBON)}</g>")
        tops[0][src] += amount * scale
        tops[1][sink] += amount * scale
    return round(bottom) + 4, "".join(shapes)
