"""`flintpy sensitivity`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flintpy.commands._flags.models import model_options
from flintpy.commands._flags.running import running_options, sample_option, terminal_options
from flintpy.commands._flags.tables import PATH, echo_table, figure, printed_warnings
from flintpy.commands._flags.writing import language_option

if TYPE_CHECKING:
    import pandas as pd

_MOST_RESULTS = 6
_MOST_SOURCES = 12


@click.command("sensitivity")
@model_options
@click.option("--out", required=True, type=PATH, metavar="DIR", help="The folder to write.")
@click.option("--sobol", is_flag=True, help="Add first-order and total Sobol indices.")
@sample_option
@language_option
@running_options
def command(named: Any, out: Path, sobol: bool, language: str, **flags: Any) -> None:
    """Show how much uncertainty each source brings to each result.

    Each source and group is run alone and left out, on the same draws, as FCPF asks.
    """
    from flintpy.api.methods import sensitivity_table
    from flintpy.api.opening import opened
    from flintpy.files.folder import check_writable, staged
    from flintpy.methods.sensitivity import analyse
    from flintpy.outputs.formats.csv_file import write_csv
    from flintpy.outputs.language import speaking
    from flintpy.outputs.report.sensitivity import sensitivity_page

    check_writable(out)
    with (
        printed_warnings() as warnings,
        terminal_options(out=out, **flags) as options,
        opened(named, options) as orchestrator,
    ):
        program, found = orchestrator.program, analyse(orchestrator, sobol)
        table = sensitivity_table(program, found)
        with staged(out, program.files) as folder, speaking(language):
            write_csv(table, folder / "sensitivity.csv")
            sensitivity_page(table, program.name, folder, warnings, program.labels)
    click.echo(f"{program.name}\n  {found.iterations:,} iterations, seed {program.seed}")
    if found.sample and found.sample.units:
        every = found.sample.survey.unit_count
        click.echo(f"  on a sample of {found.sample.count:,} of the {every:,} land units")
    _echo_results(table, len(found.columns), orchestrator.settings.level)
    click.echo(
        "\n`without` is the uncertainty if that source were known exactly, and `change` the "
        "points\nthat this would save. Sources do not add up to the whole."
    )
    click.echo(f"\nThe table is in {out}; open {out / 'report.html'}")


def _echo_results(table: pd.DataFrame, sources: int, level: float) -> None:
    keys = table.iloc[:, : list(table).index("source")].astype(object).fillna("")
    for first in range(0, len(table), sources)[:_MOST_RESULTS]:
        rows = table.iloc[first : first + sources].sort_values(
            "change_percent", ascending=False, kind="stable"
        )
        name = ", ".join(str(key) for key in keys.iloc[first] if key != "")
        whole = figure(rows["all_percent"].iloc[0], ".1f")
        half = f"{figure(rows['all_half_width'].iloc[0])} {rows['unit'].iloc[0]}".strip()
        click.echo(f"\n{name}: the uncertainty is {whole}% at the {level:g}% level, or ±{half}")
        forms = dict.fromkeys(["only_percent", "without_percent", "change_percent"], ".1f")
        forms |= {column: ".3f" for column in ("first_order", "total_order") if column in rows}
        forms["only_half_width"] = ""
        lines = [
            [row["source"], *(figure(row[column], form) for column, form in forms.items())]
            for row in rows.head(_MOST_SOURCES).to_dict("records")
        ]
        echo_table([["source", *(column.removesuffix("_percent") for column in forms)], *lines])
        if sources > _MOST_SOURCES:
            click.echo(f"  and {sources - _MOST_SOURCES:,} more")
    if (more := len(table) // sources - _MOST_RESULTS) > 0:
        click.echo(f"\nand {more:,} more results")
