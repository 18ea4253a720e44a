"""The report's section on the years: all the land, and as many domains as fit."""

from __future__ import annotations

import base64
import gzip
import io
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from flintpy.compiler.selectors import Item
from flintpy.expressions.codes import label, sort_key
from flintpy.outputs.charts.svg import Chart, legend
from flintpy.outputs.charts.time_charts import Timelines, in_pairs
from flintpy.outputs.language import counted, number

if TYPE_CHECKING:
    from flintpy.methods.run import Run

MOST_PANELS = 36
"""Of fluxes, and again of stocks."""
_KIND_BYTES = 350_000
_DOMAINS_BYTES = 1_100_000
# These two keep the domains' charts to a few seconds of work.
_DOMAIN_PANELS = 3_000
_DOMAIN_VALUES = 200_000_000


class OverTime(NamedTuple):
    totals: dict[str, list[Chart]]
    """The panels of `flux` and of `stock`."""
    legend: Chart
    domains: list[tuple[int, str]]
    """For each choice, its line in `packed` and its name."""
    packed: str
    """A line of JSON for each domain, shaped as `totals`, under gzip and base64."""
    left_out: list[str]
    """How many of each thing the page lacks."""


def over_time(run: Run) -> OverTime:
    lines = Timelines(run)
    totals: dict[str, list[Chart]] = {}
    items: dict[str, Sequence[Item]] = {}
    cut = {}
    sizes = [ledger.whole_run() for ledger in run.central.ledgers.values()]
    for kind in ("flux", "stock"):
        every = lines.items(kind)
        ranked = sorted(every, key=lambda item: -max(abs(own.get(item, [0])[0]) for own in sizes))
        # Pools keep the model's order, unless some must go.
        every = every if kind == "stock" and len(every) <= MOST_PANELS else ranked
        totals[kind] = _total_panels(lines, every)
        items[kind] = every[: len(totals[kind])]
        cut[kind] = len(every) - len(totals[kind])

    areas = run.survey.totals.under("area")
    wanted = sorted(lines.groups, key=lambda code: -areas.get((code,), 0.0))
    wanted = wanted if len(wanted) > 1 else []
    count, packed = _pack(lines, items, wanted[: _affordable(run, lines, items)])
    labels = run.program.domain.node.labels
    domains = [
        (line, f"{label(code, labels)[:80]} ({number(areas.get((code,), 0.0))} ha)")
        for line, code in sorted(enumerate(wanted[:count]), key=lambda e: sort_key(e[1], labels))
    ]
    left_out = (
        counted(len(run.central.ledgers) - len(lines.scenarios), "scenario"),
        counted(cut["flux"], "smaller flux", "smaller fluxes"),
        counted(cut["stock"], "smaller pool"),
        counted(len(wanted) - count, "smaller domain"),
    )
    lacking = [words for words in left_out if not words.startswith("0")]
    return OverTime(totals, legend(lines.keys(), 940), domains, packed, lacking)


def _total_panels(lines: Timelines, items: Sequence[Item]) -> list[Chart]:
    panels, size = [], 0
    for item in items[:MOST_PANELS]:
        panels.append(lines.panel(item, None, in_pairs(len(items))))
        size += len(panels[-1].svg)
        if size > _KIND_BYTES:
            break
    return panels


def _affordable(run: Run, lines: Timelines, items: dict[str, Sequence[Item]]) -> int:
    """How many domains there is time to draw."""
    ledger = next(iter(run.outcome.ledgers.values()))
    panels = max(sum(map(len, items.values())), 1)
    values = panels * len(lines.scenarios) * len(ledger.years) * len(ledger.rows)
    return max(min(_DOMAIN_PANELS // panels, _DOMAIN_VALUES // values), 2)


def _pack(
    lines: Timelines, items: dict[str, Sequence[Item]], domains: Sequence[float]
) -> tuple[int, str]:
    """The browser only unpacks these, so one piece of code draws every chart."""
    buffer, count = io.BytesIO(), 0
    with gzip.GzipFile(fileobj=buffer, mode="wb", compresslevel=6, mtime=0) as stream:
        while count < len(domains) and buffer.tell() < _DOMAINS_BYTES:
            panels = {
                kind: "".join(
                    lines.panel(item, domains[count], in_pairs(len(own))).svg for item in own
                )
                for kind, own in items.items()
            }
            stream.write(json.dumps(panels).encode() + b"\n")
            count += 1
    return count, base64.b64encode(buffer.getvalue()).decode()
