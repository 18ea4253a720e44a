"""Ranked bars from the table of `flintpy sensitivity`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flintpy.errors import InputError
from flintpy.estimators import sobol
from flintpy.methods.sensitivity import HALF_WIDTHS, PERCENTS
from flintpy.model.schema import Label
from flintpy.outputs.charts.axes import Rows, headed, value_axis
from flintpy.outputs.charts.choices import choose
from flintpy.outputs.charts.figures import titled
from flintpy.outputs.charts.svg import BLUE, INK, ORANGE, Chart, Key, grid
from flintpy.outputs.language import _, label_in, number, percent, speaking, unit_name
from flintpy.outputs.report.page import write_page

if TYPE_CHECKING:
    import pandas as pd

MOST_RESULTS = 40
MOST_SOURCES = 30
_OFFSET = 0.19  # of each of a pair of bars from the middle of its row

_NOT_KEYS = {"source", "unit", *PERCENTS, *HALF_WIDTHS, *sobol.COLUMNS}

Records = list[dict[Any, Any]]


def sensitivity_page(
    sensitivity: pd.DataFrame,
    title: str,
    folder: Path,
    warnings: Sequence[str] = (),
    labels: Mapping[str, Label] | None = None,
) -> None:
    """Write `report.html` in `folder`."""
    groups = _groups(sensitivity)
    labels = labels or {}
    sections = [
        {
            "name": _name(keys, label_in(labels.get(keys["result"]))),
            "rows": rows,
            "charts": _charts(rows),
        }
        for keys, rows in groups[:MOST_RESULTS]
    ]
    write_page(
        folder,
        "sensitivity.html",
        title=title,
        sections=sections,
        left_out=len(groups) - len(sections),
        most=MOST_SOURCES,
        sobol="total_order" in sensitivity,
        warnings=warnings,
    )


def sensitivity_chart(
    table: pd.DataFrame, result: str | None = None, *, language: str = "en", **keys: object
) -> Chart:
    """`keys`, such as `scenario` or `year`, pick one row of a result that has several."""
    if not {"result", "source", "only_percent"} <= set(table.columns):
        raise InputError("`table` must be what `flintpy.sensitivity` gives, or its sensitivity.csv")
    groups = _groups(table)
    own, rows = groups[choose([own for own, _rows in groups], {"result": result, **keys})]
    with speaking(language):
        return headed(_name(own), grid(_name(own), _charts(rows), 2))


def _groups(table: pd.DataFrame) -> list[tuple[dict[str, str], Records]]:
    """The sources of each row of each result, those that matter most first."""
    columns = [column for column in table.columns if column not in _NOT_KEYS]
    labels = table[columns].astype(object).fillna("").to_dict("records")
    groups: dict[tuple[str, ...], Records] = {}
    for keys, row in zip(labels, table.to_dict("records"), strict=True):
        row |= {"unit": unit_name(row["unit"])} if isinstance(row.get("unit"), str) else {}
        groups.setdefault(tuple(map(str, keys.values())), []).append(row)
    return [
        (dict(zip(columns, keys, strict=True)), _ranked(rows, "only_percent"))
        for keys, rows in groups.items()
    ]


def _ranked(rows: Records, column: str) -> Records:
    return sorted(rows, key=lambda row: math.inf if math.isnan(row[column]) else -row[column])


def _name(keys: Mapping[str, str], label: str | None = None) -> str:
    return titled(
        label or keys["result"], {key: text for key, text in keys.items() if key != "result"}
    )


def _charts(rows: Records) -> list[Chart]:
    charts = [_switches(rows)]
    return [*charts, _sobol(rows)] if "total_order" in rows[0] else charts


def _title(title: str, rows: Records) -> str:
    top = _("(top {shown} of {all})", shown=MOST_SOURCES, all=number(len(rows)))
    return f"{title} {top}" if len(rows) > MOST_SOURCES else title


def _switches(rows: Records) -> Chart:
    shown = rows[:MOST_SOURCES]
    pairs = [(row["only_percent"], row["all_percent"] - row["without_percent"]) for row in shown]
    plot = Rows(
        _title(
            _("Uncertainty, {percent} with all sources", percent=percent(rows[0]["all_percent"])),
            rows,
        ),
        [str(row["source"]) for row in shown],
        value_axis(_("% of the median"), pairs, 0),
        pitch=34,
    )
    for at, (alone, fall) in enumerate(pairs):
        plot.bar(at - _OFFSET, 0, alone, BLUE, 12)
        plot.note(at - _OFFSET, percent(alone))
        plot.bar(at + _OFFSET, 0, fall, ORANGE, 12)
        plot.note(at + _OFFSET, _("{points} pt", points=percent(fall).rstrip("%\u00a0\u202f")))
    return plot.chart(
        [
            Key(_("with this source alone"), "bar", BLUE),
            Key(_("the fall without it, in points"), "bar", ORANGE),
        ]
    )


def _sobol(rows: Records) -> Chart:
    shown = _ranked(rows, "total_order")[:MOST_SOURCES]
    orders = {"first_order": (-_OFFSET, BLUE), "total_order": (_OFFSET, ORANGE)}
    ends = [100 * row[o + end] for row in shown for o in orders for end in ("", "_low", "_high")]
    plot = Rows(
        _title(_("Sobol indices"), rows),
        [str(row["source"]) for row in shown],
        value_axis(_("% of the variance"), ends, 0),
        pitch=34,
    )
    for at, row in enumerate(shown):
        for order, (offset, colour) in orders.items():
            plot.bar(at + offset, 0, 100 * row[order], colour, 12)
            plot.bar(at + offset, 100 * row[f"{order}_low"], 100 * row[f"{order}_high"], INK, 2)
            plot.note(at + offset, percent(100 * row[order]))
    keys = [Key(_("first order"), "bar", BLUE), Key(_("total order"), "bar", ORANGE)]
    return plot.chart([*keys, Key(_("sampling error"), "line", INK)])
