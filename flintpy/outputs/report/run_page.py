"""The report of a run, and its summary in a notebook."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from flintpy.outputs.report.figures import figures_of, foremost
from flintpy.outputs.report.page import render, write_page

if TYPE_CHECKING:
    import pandas as pd

    from flintpy.result import Run


def write_report(
    run: Run, tables: Mapping[str, pd.DataFrame], warnings: Sequence[str], folder: Path
) -> None:
    figures = foremost(figures_of(run), 40)
    write_page(folder, "run.html", title=run.program.name, figures=figures, warnings=warnings)


def notebook_html(run: Run, tables: Mapping[str, pd.DataFrame]) -> str:
    return render("notebook.html", figures=foremost(figures_of(run), 12))
