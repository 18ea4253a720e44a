"""Fit distributions from Python, with charts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from flintpy.estimators import fit as analysis

if TYPE_CHECKING:
    from flintpy.estimators.input_tables import TableLike
    from flintpy.outputs.report import Chart


class Fit(analysis.FitResult):
    """A ranking of distributions, the sources that follow from it, and its charts."""

    def chart(self, name: str, distribution: str | None = None) -> Chart:
        """`histogram` or `qq`: the data against the chosen distribution, or against another."""
        from flintpy.outputs.report.fit_charts import fit_chart

        return fit_chart(self, name, distribution)


def fit(
    data: TableLike,
    column: str,
    *,
    drop: Iterable[int] = (),
    bias_factor: float = 1.0,
    bias_shift: float = 0.0,
    significance: float = 0.05,
    **reading: Any,
) -> Fit:
    """Rank distributions for a column, and choose the normal if it fits, else the best that does.

    `drop` names the lines to leave out (of a DataFrame: its rows, from 1). Each value becomes
    value x `bias_factor` + `bias_shift`. A distribution fits if its Anderson-Darling p-value is
    above `significance`. Other keywords, such as `decimal` and `sheet`, say how to read the file.
    """
    found = analysis.fit(
        data,
        column,
        drop=drop,
        bias_factor=bias_factor,
        bias_shift=bias_shift,
        significance=significance,
        **reading,
    )
    return Fit(**vars(found))
