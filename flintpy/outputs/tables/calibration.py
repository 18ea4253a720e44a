"""The tables of a calibration and of a validation."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from flintpy.arrays import Index
from flintpy.compiler.calibration.sets import Observations
from flintpy.dates import day_text
from flintpy.estimators.calibration import checks
from flintpy.estimators.statistics import summarise
from flintpy.expressions.codes import as_column
from flintpy.methods.calibration.fitting import Fit
from flintpy.methods.calibration.validation import Checked

_OF_THE_MEAN = ("margin_of_error", "limit_low", "limit_high")


def parameters_table(fit: Fit, level: float) -> pd.DataFrame:
    columns = summarise(fit.posterior, fit.central, level)
    # The draws of a chain are not independent, so the mean's error comes from the two runs.
    halves = np.array([half.mean(axis=1) for half in np.split(fit.posterior, 2, axis=1)])
    independent = columns["margin_of_error"] * math.sqrt(checks.DRAWS_FOR_ONE)
    margin = np.maximum(independent, np.abs(halves[0] - halves[1]))
    columns |= zip(
        _OF_THE_MEAN, (margin, columns["mean"] - margin, columns["mean"] + margin), strict=True
    )
    prior = summarise(fit.prior, fit.central, level)
    return pd.DataFrame(
        {
            "source": pd.Series([own.name for own in fit.parameters], dtype="str"),
            **columns,
            "prior_sd": prior["sd"],
            "prior_median": prior["median"],
            "prior_low": prior["percentile_low"],
            "prior_high": prior["percentile_high"],
            "moved": list(map(checks.distance, fit.prior, fit.posterior)),
            "runs_apart": [checks.distance(*np.split(own, 2)) for own in fit.posterior],
        }
    )


def posterior_table(fit: Fit) -> pd.DataFrame:
    return pd.DataFrame(fit.posterior.T, columns=[own.name for own in fit.parameters])


def predictions_table(found: Checked) -> pd.DataFrame:
    """Each set's rows in the order of its file."""
    keys = pd.concat([_keys(own) for own in found.sets], ignore_index=True)
    if found.folds is not None:
        keys["fold"] = pd.Series(found.folds, dtype="str")
    for name in keys.columns.intersection(list(found.columns)):
        keys = keys.rename(columns={name: f"{name}_class"})
    table = keys.assign(**found.columns).dropna(subset="predicted").astype({"inside": "int64"})
    order = {name: at for at, name in enumerate(dict.fromkeys(own.name for own in found.sets))}
    rows = np.lexsort([table["line"], table["observations"].map(order)])
    return table.take(rows).reset_index(drop=True)


def _keys(own: Observations) -> pd.DataFrame:
    columns: dict[str, object] = {"observations": own.name, "line": own.sheet.lines[own.rows]}
    if own.scenario:
        columns["scenario"] = own.scenario
    for key, codes in own.keys.items():
        columns[key] = pd.Series(as_column(codes.tolist(), own.labels[key])).convert_dtypes()
    if own.days is not None:
        columns["date"] = list(map(day_text, own.days))
    if own.groups is not None:
        columns["group"] = own.groups
    return pd.DataFrame(columns)


def validation_table(found: Checked) -> pd.DataFrame:
    rows = [
        row for name in dict.fromkeys(own.name for own in found.sets) for row in _tests(found, name)
    ]
    return pd.DataFrame(
        rows, columns=["observations", "by", "group", *checks.COLUMNS, "mean_group_bias"]
    )


def _tests(found: Checked, name: str) -> Iterator[Sequence[object]]:
    """Of one set: as a whole, and then in each group and each fold."""
    sets = [
        (own, np.arange(part.start, part.stop)) for own, part in found.by_set() if own.name == name
    ]
    at = np.concatenate([rows for _, rows in sets])
    observed, predicted, inside = (
        found.columns[c][at] for c in ("observed", "predicted", "inside")
    )
    if np.isnan(predicted).all():
        return
    stated = [own.stated for own, _ in sets if own.stated is not None]
    repeats = [own.replicates for own, _ in sets if own.replicates is not None]

    se, n = np.empty((2, 0))
    if stated:
        se, n = np.hstack(stated)
    elif repeats:
        se, n = checks.replicate_errors(observed, np.concatenate(repeats))

    def judged(rows: Index, pmu: float = math.nan) -> list[float | str]:
        """A group's few replicates would give a PMU by chance, so only the whole set has one."""
        return [*checks.judge((predicted - observed)[rows], inside[rows] > 0, pmu)]

    splits = {
        "group": [group for own, _ in sets for group in own.groups or ()],
        "fold": [found.folds[row] for row in at] if found.folds else [],
    }
    parts = {
        (by, label): judged(np.flatnonzero(np.array(labels) == label))
        for by, labels in splits.items()
        for label in dict.fromkeys(labels)
    }
    biases = [float(row[1]) for (by, _), row in parts.items() if by == "group"]
    whole = judged(np.arange(len(at)), checks.pooled_uncertainty(se, n))
    yield [name, "all", "", *whole, np.mean(biases) if biases else math.nan]
    yield from ([name, *key, *row, math.nan] for key, row in parts.items())
