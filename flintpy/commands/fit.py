"""`flintpy fit`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flintpy.commands._flags.tables import (
    PATH,
    echo_table,
    figure,
    printed_warnings,
    reading_options,
)
from flintpy.commands._flags.writing import language_option
from flintpy.errors import listing

if TYPE_CHECKING:
    from flintpy.estimators.fit import FitResult


def _lines(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> list[int]:
    try:
        return [int(line) for text in given for line in text.split(",")]
    except ValueError:
        raise click.BadParameter("give line numbers, such as 12,40") from None


@click.command("fit")
@click.argument("data", type=PATH)
@click.option("--column", required=True, help="The column to fit.")
@click.option(
    "--drop", metavar="LINES", multiple=True, callback=_lines, help="Leave these out, as in 12,40."
)
@click.option("--bias-factor", default=1.0, help="Multiply each value by this.")
@click.option("--bias-shift", default=0.0, help="Then add this.")
@click.option(
    "--significance", default=0.05, show_default=True, help="The p-value that rejects a fit."
)
@click.option("--out", type=PATH, help="A folder for fits.csv, outliers.csv and report.html.")
@language_option
@reading_options("data")
def command(data: Path, column: str, out: Path | None, language: str, **options: Any) -> None:
    """Rank distributions for a column of data, and print a source to paste."""
    from flintpy.estimators.fit import fit

    with printed_warnings() as warnings:
        result = fit(data, column, **options)
        if out:
            _write(result, warnings, data, out, language)
    values = result.values
    click.echo(
        f"{column}: {len(values):,} values, with mean {figure(values.mean())} and "
        f"SD {figure(values.std(ddof=1))}."
    )
    _echo_outliers(result)
    _echo_ranking(result, options["significance"])
    _echo_sources(result)
    if out:
        click.echo(f"\nWrote fits.csv, outliers.csv and report.html to {out}")


def _write(result: FitResult, warnings: list[str], data: Path, out: Path, language: str) -> None:
    from flintpy.files.folder import staged
    from flintpy.outputs.formats.csv_file import write_csv
    from flintpy.outputs.language import speaking
    from flintpy.outputs.report.fit_charts import fit_page

    with staged(out, inputs=[data]) as folder, speaking(language):
        write_csv(result.fits, folder / "fits.csv")
        write_csv(result.outliers, folder / "outliers.csv")
        fit_page(result, warnings, folder)


def _echo_outliers(result: FitResult) -> None:
    for dropped, title in (True, "Dropped"), (False, "Possible outliers, kept (see --drop)"):
        rows = result.outliers[result.outliers["dropped"] == dropped]
        if len(rows):
            pairs = zip(rows["line"], rows["value"], strict=True)
            click.echo(f"{title}: {listing(f'line {n} ({figure(v)})' for n, v in pairs)}.")


def _echo_ranking(result: FitResult, significance: float) -> None:
    from flintpy.estimators.fit_goodness import TESTS

    click.echo("\np-values, allowing for the fitted parameters, with the best fit first:")
    titles = ["Anderson-Darling", "Kolmogorov-Smirnov", "chi-squared", "Shapiro-Wilk"]
    fits = {row["distribution"]: row for row in result.fits.to_dict("records")}
    rows = [
        [name, *(figure(row[f"{test}_p"], ".3f") for test in TESTS), "yes" if row["fits"] else "no"]
        for name, row in fits.items()
    ]
    echo_table([["", *titles, "fits"], *rows])
    criterion = f"Anderson-Darling p above {significance:g}"
    if result.chosen not in fits:
        click.echo(f"None fits (that takes an {criterion}), so use the data themselves.")
        return
    verdict = "fits, so it is preferred" if result.chosen == "normal" else "fits best"
    click.echo(f"The {result.chosen} {verdict} ({criterion}).")
    tests = zip(TESTS, titles, strict=True)
    if against := [t for test, t in tests if fits[result.chosen][f"{test}_p"] <= significance]:
        click.echo(f"It is rejected by {listing(against)}, so look at the data before you use it.")


def _echo_sources(result: FitResult) -> None:
    from flintpy.estimators.fit import to_yaml

    name = to_yaml(result.plot_source["variable"])
    click.echo("\nPaste one of these under uncertainty.sources, and set its variable.")
    click.echo("  # One plot: how much single plots differ.")
    click.echo(f"  {name}: {to_yaml(result.plot_source)}")
    click.echo("  # The mean of the plots: for a stratum's stock or an emission factor.")
    click.echo(f"  {name}: {to_yaml(result.mean_source)}")
    if "lower" in result.plot_source:
        click.echo("The data are never negative, so lower truncates at 0, which raises the mean.")
    if "data" in result.mean_source:
        click.echo("The path in data must start from the model file's folder.")
