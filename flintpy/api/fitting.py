"""Fit distributions from Python, with charts."""

from __future__ import annotations

from functools import wraps
from typing import TYPE_CHECKING, Any

from flintpy.api.arguments import type_checked
from flintpy.estimators import fit as analysis

if TYPE_CHECKING:
    from flintpy.estimators.input_tables import TableLike
    from flintpy.outputs.report import Chart


class Fit(analysis.FitResult):
    """A ranking of distributions, the sources that follow from it, and its charts."""

    @type_checked
    def chart(self, name: str, distribution: str | None = None, *, language: str = "en") -> Chart:
        """`histogram` or `qq`: the data against the chosen distribution, or against another."""
        from flintpy.outputs.language import speaking
        from flintpy.outputs.report.fit_charts import fit_chart

        with speaking(language):
            return fit_chart(self, name, distribution)


@wraps(analysis.fit, assigned=["__doc__"])
def fit(data: TableLike, column: str, **options: Any) -> Fit:
    return Fit(**vars(analysis.fit(data, column, **options)))
