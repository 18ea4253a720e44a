"""Each monitoring period's steps, as a table and as a waterfall."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from flintpy.outputs.charts.axes import Rows, value_axis
from flintpy.outputs.charts.svg import BLUE, GREEN, VERMILION, Chart, Key
from flintpy.outputs.language import _, unit_name

if TYPE_CHECKING:
    import pandas as pd

MOST_PERIODS = 24


def credit_sections(table: pd.DataFrame | None) -> dict[str, Any]:
    periods: dict[str, list[dict[Any, Any]]] = {}
    totals, names = {}, _step_names()
    for row in [] if table is None else table.to_dict("records"):
        name = f"{row['period']} ({row['scenario']})" if "scenario" in row else row["period"]
        periods.setdefault(name, []).append(row | {"name": names.get(row["step"], row["step"])})
        if row["step"] == "cumulative_credits":
            totals[row.get("scenario")] = name, row["total"], unit_name(row["unit"])
    shown = [
        {"name": name, "rows": rows, "chart": waterfall(_("The steps of {name}", name=name), rows)}
        for name, rows in list(periods.items())[:MOST_PERIODS]
    ]
    known = [own for own in totals.values() if not math.isnan(own[1])]
    return {"periods": shown, "count": len(periods), "totals": known}


def _step_names() -> dict[str, str]:
    return {
        "reference_level": _("Reference level"),
        "emissions": _("Monitored emissions"),
        "reduction": _("Emission reduction"),
        "carried_forward": _("Carried forward"),
        "earlier_reductions": _("Earlier reductions"),
        "earlier_transfers": _("Earlier transfers"),
        "fcpf": _("The FCPF rule"),
        "art_trees": _("The ART TREES rule"),
        "credits": _("Credits"),
        "shortfall": _("Shortfall"),
        "cumulative_reduction": _("Cumulative reduction"),
        "cumulative_credits": _("Cumulative credits"),
    }


def waterfall(title: str, rows: list[dict[Any, Any]]) -> Chart:
    last = [row["step"] for row in rows].index("credits")
    rows = [row for row in rows[: last + 1] if row["change"] != 0]
    axis = value_axis(unit_name(rows[0]["unit"]), [row["total"] for row in rows], 0)
    plot = Rows(title, [row["name"] for row in rows], axis)
    for at, row in enumerate(rows):
        if math.isnan(row["change"]) or row["step"] == "reference_level":
            plot.bar(at, 0, row["total"], BLUE, 14)
        else:
            colour = GREEN if row["change"] > 0 else VERMILION
            plot.bar(at, row["total"] - row["change"], row["total"], colour, 14)
    keys = [(_("a total"), BLUE), (_("taken away"), VERMILION), (_("added back"), GREEN)]
    return plot.chart([Key(words, "bar", colour) for words, colour in keys])
