"""`flintpy acr`."""

from __future__ import annotations

import math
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

if TYPE_CHECKING:
    from flintpy.estimators.acr import AcrResult


@click.command("acr")
@click.argument("plots", type=PATH)
@click.option("--strata", type=PATH, required=True, help="A table of stratum and area_ha.")
@click.option("--proxies", type=PATH, help="A table of proxy areas' loss_percent and years.")
@click.option(
    "--given",
    type=PATH,
    help="Pools without plots: the columns of PLOTS, with uncertainty_percent, basis (default, "
    "expert or conservative) and justification.",
)
@click.option("--ex-ante", is_flag=True, help="Give the project the baseline's uncertainty.")
@click.option("--out", type=PATH, required=True, help="The folder for the tables.")
@reading_options("plots", "strata", "proxies", "given")
def command(
    plots: Path, strata: Path, proxies: Path | None, given: Path | None, out: Path, **options: Any
) -> None:
    """Find ACR's uncertainty (X-UNC) and its deduction from plots.

    PLOTS has a row for each plot and pool: scenario (baseline or project), stratum, pool and
    tco2e_per_ha.
    """
    from flintpy.estimators.acr import acr
    from flintpy.outputs.formats.csv_file import write_folder

    with printed_warnings():
        result = acr(plots, strata, proxies, given=given, **options)
        tables = {"acr": result.acr, "deductions": result.deductions}
        if given:
            tables["justifications"] = result.justifications
        write_folder(out, tables, inputs=[p for p in (plots, strata, proxies, given) if p])
    _summarise(result)
    if options["ex_ante"]:
        click.echo("Ex ante, the project's uncertainty is the baseline's.")
    if not proxies:
        click.echo("Without proxies, the baseline's rate of loss has no uncertainty (equation 3).")
    click.echo(f"Wrote {', '.join(f'{name}.csv' for name in tables)} to {out}")


def _summarise(result: AcrResult) -> None:
    totals = result.acr.query("stratum == 'total' and pool == 'total'").to_dict("records")
    names = ("baseline", "project", "project less baseline")
    rows = [
        [name, figure(row["estimate"]), figure(row["uncertainty_percent"] / 100, ".2%")]
        for name, row in zip(names, totals, strict=True)
    ]
    echo_table([["", "t CO2e", "uncertainty at 90%"], *rows])
    (deduction,) = result.deductions.to_dict("records")
    left = (
        "" if math.isnan(deduction["after"]) else f", leaving {figure(deduction['after'])} t CO2e"
    )
    click.echo(
        f"The deduction is the excess over 10%: {deduction['deduction_percent']:.2f}%{left}."
    )
    if result.missed.empty:
        click.echo("No pool misses the 10% target.")
        return
    click.echo("These pools miss the 10% target:")
    missed = result.missed.itertuples(index=False)
    echo_table([[", ".join(pool), f"{percent:.2f}%"] for *pool, _, percent in missed])
