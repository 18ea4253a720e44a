"""IPCC Approach 1 for an inventory: the 2006 Guidelines, volume 1, table 3.2."""

from __future__ import annotations

import difflib
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.errors import listing, warn
from flintpy.estimators import input_tables as inputs
from flintpy.estimators.key_categories import key_categories
from flintpy.estimators.statistics import percent_of, z_value
from flintpy.files.tables.percentages import warn_if_fractions
from flintpy.files.tables.sheet import Sheet, quoted

if TYPE_CHECKING:
    import pandas as pd

LEVEL = 95.0

_MOST_PARTS = 30
"""Of a subtotal. In longer runs of rows, a sum would too often match by chance."""

_ANSWERS = {"yes": True, "y": True, "true": True, "1": True}
_ANSWERS |= {"no": False, "n": False, "false": False, "0": False}


def assess_inventory(table: inputs.TableLike, **reading: Any) -> dict[str, pd.DataFrame]:
    """`key_categories`, and with the columns of uncertainty, `inventory`.

    `table` has `category`, the emissions `base` and `latest`, and the 95% half-widths
    `activity_percent` and `factor_percent`. It may have `gas`, and `activity_correlated` (default
    no) and `factor_correlated` (default yes) for whether the two years share that error. Other
    keywords, such as `decimal` and `sheet`, say how to read the file.
    """
    sheet = inputs.read_tables({"table": table}, reading)["table"]
    keys, base, latest = _keys(sheet), sheet.numbers("base"), sheet.numbers("latest")
    if not any("percent" in column.name.casefold() for column in sheet.columns):
        warn(
            f"{sheet.name} has no `activity_percent` and `factor_percent`, so it gives only the "
            "key categories without uncertainty"
        )
        _warn_of_subtotals(sheet, keys["category"], np.column_stack([base, latest]))
        return {"key_categories": key_categories(keys, base, latest)}
    propagated = _propagated(sheet)
    percent = propagated["uncertainty_percent"].to_numpy()[:-1]
    ranked = key_categories(keys, base, latest, (percent, percent))
    return {"inventory": propagated, "key_categories": ranked}


def _propagated(sheet: Sheet) -> pd.DataFrame:
    """The level and trend uncertainty: a row a category, and a last row `total`."""
    import pandas as pd

    keys = _keys(sheet)
    base, latest = sheet.numbers("base"), sheet.numbers("latest")
    activity = inputs.not_negative(sheet, "activity_percent")
    factor = inputs.not_negative(sheet, "factor_percent")
    for name, percent in ("activity_percent", activity), ("factor_percent", factor):
        warn_if_fractions(percent, f"{sheet.name}: {name}")
    _warn_if_large(sheet, keys["category"], np.maximum(activity, factor))
    _warn_of_subtotals(sheet, keys["category"], np.column_stack([base, latest]))
    base_sum, latest_sum = _sum(base), _sum(latest)
    for name, total, what in ("base", base_sum, "trend"), ("latest", latest_sum, "level"):
        if total == 0:
            warn(f"{sheet.name}: the column {name} sums to 0, so the {what} has no percentage")

    combined = np.hypot(activity, factor)  # equation 3.1
    half_width = combined * np.abs(latest) / 100
    total_width = math.hypot(*half_width)  # equation 3.2
    type_a, type_b = _sensitivities(base, latest)
    apart = math.sqrt(2) * type_b
    from_activity = activity * np.where(_shared(sheet, "activity_correlated", False), type_a, apart)
    from_factor = factor * np.where(_shared(sheet, "factor_correlated", True), type_a, apart)
    trend = np.hypot(from_activity, from_factor)

    columns: dict[str, tuple[Any, Any]] = {name: (cells, "total") for name, cells in keys.items()}
    columns |= {
        "base": (base, base_sum),
        "latest": (latest, latest_sum),
        "activity_percent": (activity, math.nan),
        "factor_percent": (factor, math.nan),
        "level": (np.full(len(sheet), LEVEL), LEVEL),
        "uncertainty_percent": (combined, float(percent_of(total_width, latest_sum))),
        "variance_share_percent": (
            percent_of(half_width**2, total_width**2),
            100.0 if total_width else 0.0,
        ),
        "trend_percent": (_change(base, latest), float(_change(base_sum, latest_sum))),
        "type_a_sensitivity": (type_a, math.nan),
        "type_b_sensitivity": (type_b, math.nan),
        "trend_activity_points": (from_activity, math.hypot(*from_activity)),
        "trend_factor_points": (from_factor, math.hypot(*from_factor)),
        "trend_uncertainty_points": (trend, math.hypot(*trend)),
    }
    return pd.DataFrame({name: [*cells, total] for name, (cells, total) in columns.items()})


def _sum(emissions: Array) -> float:
    """Sources and sinks that cancel give 0, and not a rounding error to divide by."""
    total = math.fsum(emissions)
    return total if abs(total) > 1e-14 * np.abs(emissions).sum() else 0.0


def _change(base: Array | float, latest: Array | float) -> Array:
    """As a percentage of the base year, with its sign, as in the table: a growing sink is +."""
    return 100 * (latest - base) / np.where(np.equal(base, 0), np.nan, base)


def _sensitivities(base: Array, latest: Array) -> tuple[Array, Array]:
    """Points that the trend moves if a category rises 1% in both years (A) or the latest (B)."""
    base_sum, latest_sum = _sum(base) or math.nan, _sum(latest)
    raised = _change(base_sum + base / 100, latest_sum + latest / 100)
    return np.abs(raised - _change(base_sum, latest_sum)), np.abs(latest / base_sum)


def _keys(sheet: Sheet) -> dict[str, list[str]]:
    keys = {"category": sheet.labels("category")}
    if sheet.find("gas"):
        keys["gas"] = sheet.labels("gas", allow_empty=True)
    totals = np.array([name.casefold() == "total" for name in keys["category"]])
    inputs.refuse(sheet, "category", totals, "remove the row, or its emissions would count twice")
    inputs.refuse_repeats(sheet, zip(*keys.values(), strict=True), " and ".join(keys))
    return keys


def _shared(sheet: Sheet, column: str, default: bool) -> Mask:
    if not sheet.find(column):
        names = {each.name.casefold(): each.name for each in sheet.columns}
        for near in difflib.get_close_matches(column, names, n=1, cutoff=0.8):
            warn(f"{sheet.name}: the column {names[near]} is not used; did you mean `{column}`?")
        return np.full(len(sheet), default)
    answers = _ANSWERS | {"": default}
    cells = [cell.casefold() for cell in sheet.labels(column, allow_empty=True)]
    inputs.refuse(sheet, column, np.array([c not in answers for c in cells]), "write yes or no")
    return np.array([answers[cell] for cell in cells])


def _warn_if_large(sheet: Sheet, categories: list[str], percent: Array) -> None:
    rows = np.flatnonzero(percent / z_value(LEVEL) > 30)
    if rows.size:
        warn(
            f"{sheet.place(rows[0])}: an input's SD exceeds 0.3 of its mean for "
            f"{listing(quoted(categories[row]) for row in rows)}, so Approach 1 is only rough "
            "there; use Monte Carlo"
        )


def _warn_of_subtotals(sheet: Sheet, categories: list[str], emissions: Array) -> None:
    """Reporting tables list a category above or below its parts. `emissions` is (row, year)."""
    for row in np.flatnonzero(emissions.all(axis=1)).tolist():
        for side, others in ("below", emissions[row + 1 :]), ("above", emissions[:row][::-1]):
            parts = others[:_MOST_PARTS]
            matches = np.isclose(parts.cumsum(axis=0), emissions[row], rtol=5e-4, atol=0)
            several = parts.any(axis=1).cumsum() > 1
            for last in np.flatnonzero(matches.all(axis=1) & several)[:1].tolist():
                warn(
                    f"{sheet.place(row)}: {quoted(categories[row])} is the sum of the {last + 1} "
                    f"rows {side} it; if it is their total, remove it, or they count twice"
                )
