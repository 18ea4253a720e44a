"""Which distribution describes a column of data: Winrock's guidance, section 3.1."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flintpy.arrays import Array, Mask
from flintpy.errors import InputError, listing, warn
from flintpy.estimators import input_tables as inputs
from flintpy.files.tables.sheet import Sheet

if TYPE_CHECKING:
    import pandas as pd

_FEWEST = 5
_FEW = 20
_FENCE = 1.5  # Tukey's, in interquartile ranges beyond the quartiles


@dataclass(frozen=True, eq=False)
class FitResult:
    """A ranking of distributions, and the sources that follow from it."""

    fits: pd.DataFrame
    """A row a distribution, best first, with its parameters and its tests."""
    outliers: pd.DataFrame
    """`line`, `value` as in the file, and `dropped`, for values that were flagged or dropped."""
    chosen: str
    """The distribution for one plot: `empirical` if none fits."""
    plot_source: dict[str, Any]
    """A model file's source for the value of one plot."""
    mean_source: dict[str, Any]
    """A model file's source for the mean of the plots, as an emission factor is."""
    values: Array
    """What was fitted, after drops and the bias correction."""
    distributions: Mapping[str, Any]
    """Each fitted distribution, as SciPy's."""
    column: str
    """The name of the column that was fitted."""


def fit(
    data: inputs.TableLike,
    column: str,
    *,
    drop: Iterable[int] = (),
    bias_factor: float = 1.0,
    bias_shift: float = 0.0,
    significance: float = 0.05,
    **reading: Any,
) -> FitResult:
    """Rank distributions for a column, and choose the normal if it fits, else the best that does.

    `drop` names the lines to leave out (of a DataFrame: its rows, from 1). Each value becomes
    value x `bias_factor` + `bias_shift`. A distribution fits if its Anderson-Darling p-value is
    above `significance`. Other keywords, such as `decimal` and `sheet`, say how to read the file.
    """
    import pandas as pd

    from flintpy.estimators.fit_families import FAMILIES
    from flintpy.estimators.fit_goodness import goodness_of_fit

    _check_options(bias_factor, bias_shift, significance)
    sheet = inputs.read_tables({"data": data}, reading)["data"]
    column = sheet.column(column).name
    cells, dropped = _cells(sheet, column, list(drop))
    kept = ~(dropped | np.isnan(cells))
    values = np.sort(cells[kept] * bias_factor + bias_shift)
    _check_values(f"{sheet.name}: {column}", values)

    families = [f for f in FAMILIES if f.support[0] < values[0] and values[-1] < f.support[1]]
    parameters = {family.name: family.fit(values) for family in families}
    rows = [{"distribution": f.name} | goodness_of_fit(f, values) for f in families]
    fits = pd.DataFrame(rows).sort_values(
        ["anderson_darling_p", "anderson_darling"], ascending=[False, True], ignore_index=True
    )
    fitting = fits["anderson_darling_p"] > significance
    good = fits["distribution"][fitting].tolist()
    chosen = "normal" if "normal" in good else next(iter(good), "empirical")
    fits.insert(0, "rank", fits.index + 1)
    fits.insert(2, "parameters", [to_yaml(parameters[name]) for name in fits["distribution"]])
    fits.insert(3, "fits", fitting)
    fits.insert(4, "chosen", fits["distribution"] == chosen)

    listed = dropped | _outliers(cells)
    outliers = {"line": sheet.lines[listed], "value": cells[listed], "dropped": dropped[listed]}
    distributions = {f.name: f.freeze(*parameters[f.name].values()) for f in families}
    # A model that reads the file sees neither the drops nor the correction.
    as_filed = kept.all() and (bias_factor, bias_shift) == (1, 0) and not any(reading.values())
    in_file = None
    if as_filed and isinstance(data, str | os.PathLike):
        in_file = {"data": Path(data).as_posix(), "column": column}

    variable = {"variable": _variable_name(column)}
    if chosen == "empirical":
        plot: dict[str, Any] = in_file or {"values": values.tolist()}
    else:
        plot = dict(parameters[chosen])
        if values[0] >= 0 and distributions[chosen].cdf(0) > 0.001:
            plot["lower"] = 0
    return FitResult(
        fits,
        pd.DataFrame(outliers),
        chosen,
        variable | {"distribution": chosen} | plot,
        variable | _mean_source(values, None if chosen == "normal" else in_file),
        values,
        distributions,
        column,
    )


def to_yaml(value: object) -> str:
    """A source, or a part of one, on one line. Users' text stays text."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {to_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(to_yaml, value)) + "]"
    if isinstance(value, str):
        bare = re.fullmatch(r"[A-Za-z_][\w./-]*", value)
        bare_word = bare and value.lower() not in ("true", "false", "null")
        return value if bare_word else json.dumps(value, ensure_ascii=False)
    return f"{value:.10g}"


def _check_options(bias_factor: float, bias_shift: float, significance: float) -> None:
    if not 0 < bias_factor < math.inf:
        raise InputError(f"`bias_factor` is {bias_factor:g}; give one above 0: 0.9 takes off 10%")
    if not math.isfinite(bias_shift):
        raise InputError(f"`bias_shift` is {bias_shift:g}; give a number in the column's unit")
    if not 0.001 <= significance <= 0.5:
        raise InputError(f"`significance` is {significance:g}; give 0.001 to 0.5, such as 0.05")


def _cells(sheet: Sheet, column: str, drop: list[int]) -> tuple[Array, Mask]:
    """The column's numbers, NaN where there is none, and which rows are dropped."""
    if unknown := sorted(set(drop) - set(sheet.lines.tolist()), key=str):
        raise InputError(
            f"{sheet.name} has no data on line {listing(unknown)}; `drop` takes line numbers, and "
            f"the data run from {sheet.lines[0]} to {sheet.lines[-1]}"
        )
    dropped = np.isin(sheet.lines, drop)
    rest = sheet.take(~dropped)
    empty = np.flatnonzero(np.isnan(rest.numbers(column, allow_empty=True)))
    if empty.size:
        warn(f"{rest.place(empty[0])}: {column} is empty; {empty.size:,} such rows are left out")
    return sheet.column(column).numbers, dropped


def _check_values(name: str, values: Array) -> None:
    if len(values) < _FEWEST:
        raise InputError(
            f"{name} has {len(values)} values, and a test needs {_FEWEST}; add data, or use the "
            "distribution `experts` or `triangular`"
        )
    size = np.abs(values).max()
    if np.ptp(values) <= 1e-7 * size:
        raise InputError(f"{name} is {values[0]:g} throughout, so there is no spread to fit")
    if not 1e-100 < size < 1e100:
        raise InputError(f"{name} reaches {size:g}; correct it, or change the column's unit")
    if len(values) < _FEW:
        warn(f"{name} has only {len(values)} values, so the tests will reject almost nothing")
    if values[0] <= 0 < values[-1]:
        warn(
            f"{name} has {np.count_nonzero(values <= 0):,} values of 0 or less, so the lognormal, "
            "gamma, weibull and beta are not tried"
        )


def _outliers(cells: Array) -> Mask:
    low, high = np.nanpercentile(cells, [25, 75])
    reach = _FENCE * (high - low)
    return np.asarray((cells < low - reach) | (cells > high + reach))


def _mean_source(values: Array, in_file: Mapping[str, str] | None) -> dict[str, Any]:
    if in_file:
        return {"distribution": "bootstrap", **in_file}
    se = float(values.std(ddof=1)) / math.sqrt(len(values))
    return {"distribution": "normal", "mean": float(values.mean()), "sd": se}


def _variable_name(column: str) -> str:
    name = re.sub(r"\W+", "_", column).strip("_")
    return name if name.isidentifier() else f"x_{name}"
