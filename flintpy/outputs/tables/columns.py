"""What each column of a run's tables means."""

from collections.abc import Collection
from typing import Any

import pandas as pd

_OWN = "the table's unit"

_COLUMNS: dict[str, tuple[str, str | None]] = {
    "scenario": ("The scenario; empty for a result that spans several.", None),
    "year": ("The calendar year. A stock is that at its end.", None),
    "localdomain_id": ("The domain.", None),
    "src_pool": ("The pool that the flux leaves.", None),
    "sink_pool": ("The pool that the flux enters.", None),
    "process": ("The event or the module that moves it, or the finer name it gives.", None),
    "pool": ("The pool.", None),
    "result": ("The result's name in the model.", None),
    "unit": ("The unit of the row's figures; empty if the model gives none.", None),
    "mean": ("The mean of the iterations.", _OWN),
    "sd": ("Their standard deviation, dividing by n - 1.", _OWN),
    "margin_of_error": ("How well the iterations pin the mean down.", _OWN),
    "limit_low": ("The mean less the margin of error.", _OWN),
    "limit_high": ("The mean plus the margin of error.", _OWN),
    "median": ("The median of the iterations.", _OWN),
    "percentile_low": ("The low end of the range that holds the true value at `level`.", _OWN),
    "percentile_high": ("The high end of that range.", _OWN),
    "uncertainty_percent": ("Half that range over the absolute median: the figure to report.", "%"),
    "central": ("The value with no input replaced by a draw.", _OWN),
    "land_sample_error": ("The root-mean-square error that the sample adds to a value.", _OWN),
    "level": ("The level of the intervals.", "%"),
    "half_width": ("Half the percentile range.", _OWN),
    "low_percent": ("The median less percentile_low, over the absolute median.", "%"),
    "high_percent": ("percentile_high less the median, over the absolute median.", "%"),
    "uncertainty_se": ("The standard error of uncertainty_percent.", "percentage points"),
    "median_low": ("The low end of the interval of the median itself.", _OWN),
    "median_high": ("The high end of that interval.", _OWN),
    "median_precision_percent": ("Half that interval over the absolute median.", "%"),
    "rule": ("The deduction's name, or else its rule.", None),
    "deduction_percent": ("The share that the rule withholds.", "%"),
    "before": ("The result before the deduction.", _OWN),
    "after": ("The result after it.", _OWN),
    "of": ("The result that the percentage is of; empty if that is `before`.", None),
    "base": ("What the percentage is of.", _OWN),
    "pixels": ("The number of pixels; empty if the land is no grid.", None),
    "area_ha": ("The true ground area.", "ha"),
    "excluded_ha": ("The area that was left out for lack of data.", "ha"),
    "variable": ("The series of maps.", None),
    "year_from": ("The year of the earlier map.", None),
    "year_to": ("The year of the later map.", None),
    "class_from": ("The class in the earlier map.", None),
    "class_to": ("The class in the later map.", None),
    "iteration": ("The iteration, from 1.", None),
    "value": ("The value in that iteration.", _OWN),
    "source": ("The source of uncertainty.", None),
    "key": ("The row or key that takes the draw; empty if the source has only one.", None),
}

_OF_INVENTORY: dict[str, tuple[str, str | None]] = {
    "from": ("The earlier category: in `categories`, for as long as the transition lasts.", None),
    "to": ("The category at the year's end.", None),
    "quantity": ("An area, a pool's gains, losses or net change, or a gas.", None),
    "category": ("The row of table 4.", None),
    "gas": ("The gas; an emission is positive.", None),
    "table": ("The reporting table.", None),
    "row": ("The row's code, or in table 4.1 the class at the year's start.", None),
    "label": ("The row's name.", None),
    "subdivision": ("The part of the row; empty for all of it.", None),
    "column": ("The table's column.", None),
    "notation": ("Where there is no figure: NO, NE, NA or IE.", None),
    "approach": ("1 without uncertainty, and 2 with it.", None),
    "assessment": ("`level_base`, `level` (the latest year's) or `trend`.", None),
    "base": ("The central value in the first reported year.", _OWN),
    "latest": ("The central value in the last.", _OWN),
    "share_percent": ("The category's share of the assessment.", "%"),
    "cumulative_percent": ("With the shares of those above it.", "%"),
    "is_key": ("Whether it is a key category by this assessment.", None),
    "converted_ha": ("The area that changed category in this year.", "ha"),
    "reverted_ha": ("The part that is in its earlier category again within three years.", "ha"),
    "reverted_percent": ("That part's share.", "%"),
    "years_seen": ("How many of those three years the run has.", "yr"),
    "variable": ("The model's name for the table that holds the factor.", None),
    "file": ("That table's file.", None),
    "key": ("Its row.", None),
    "factor": ("Its column.", None),
    "citation": ("The source that the row cites.", None),
}

_TABLE_UNITS = {
    "inventory/land_matrix": "ha",
    "inventory/categories": "ha for an area, t C for a pool, and t of a gas or of CO2e",
    "inventory/gases": "t of the gas",
    "inventory/crt": "that in the column `unit`",
    "inventory/key_categories": "t CO2e",
    "inventory/factors": "that of the factor",
    "category_area": "ha",
    "results": "that in the column `unit`",
    "results_raw": "that of the result",
    "deductions": "that of the result",
    "draws_raw": "that of the source's variable",
}


def column_type(column: pd.Series) -> str:
    return {"i": "integer", "u": "integer", "f": "number"}.get(column.dtype.kind, "text")


def described(name: str, table: pd.DataFrame, categories: Collection[str]) -> dict[str, Any]:
    """`missing` tells an empty cell that stands for no value from one that is empty text."""
    columns, own_unit = {}, table.attrs.get("unit") or _TABLE_UNITS.get(name, "t")
    for title in table.columns:
        meaning, unit = _COLUMNS.get(title, ("A label that a layer gives the land.", None))
        if (name, title) == ("deductions", "uncertainty_percent"):
            meaning = "Half the 90% range, over the median for fcpf and else over the mean."
        if title not in _COLUMNS and name.startswith(("results", "deductions")):
            meaning = "A column of the table whose rows the result sums."
        if name.startswith("inventory/"):
            meaning, unit = _OF_INVENTORY.get(title, (meaning, unit))
            name = name.removesuffix("_raw")
        elif title in categories and name != "draws_raw":
            meaning, unit = "The land's class in this category of the model.", None
        meaning, unit = table.attrs.get("meanings", {}).get(title, (meaning, unit))
        columns[title] = {
            "meaning": meaning,
            "unit": own_unit if unit == _OWN else unit,
            "type": column_type(table[title]),
            "missing": table[title].hasnans,
        }
    return columns
