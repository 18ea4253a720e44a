"""`flintpy propagate`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flintpy.commands._flags.models import model_options
from flintpy.commands._flags.running import running_options, terminal_options
from flintpy.commands._flags.tables import (
    PATH,
    echo_table,
    figure,
    printed_warnings,
    reading_options,
)

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 12


@click.command("propagate")
@model_options
@click.option("--out", required=True, type=PATH, metavar="DIR", help="The folder to write.")
@running_options
@reading_options("table")
def command(named: Any, out: Path, **flags: Any) -> None:
    """Propagate errors to first order: IPCC Approach 1.

    A .yaml or .json file is a model. Any other is an inventory, with the columns category, base,
    latest, activity_percent and factor_percent. That also gets its key categories, for which the
    last two may be left out.
    """
    from flintpy.api.methods import is_model, propagated_tables
    from flintpy.api.opening import opened
    from flintpy.estimators.inventory import assess_inventory
    from flintpy.files.folder import check_writable
    from flintpy.files.tables.read import ReadOptions
    from flintpy.outputs.formats.csv_file import write_folder

    check_writable(out)
    reading = {key: flags.pop(key) for key in ReadOptions.model_fields if key in flags}
    with printed_warnings():
        given = named.simplest()
        if is_model(given, flags | {"years": named.years}, reading):
            with terminal_options(out=out, **flags) as options, opened(named, options) as ready:
                tables = propagated_tables(ready)
                write_folder(out, tables, ready.program.files)
            click.echo(f"{ready.program.name}\n  IPCC Approach 1\n")
            _echo_figures(tables, ready.settings.level)
        else:
            tables = assess_inventory(given, **reading)
            write_folder(out, tables, [given])
            if "inventory" in tables:
                _echo_inventory(tables["inventory"])
            _echo_key_categories(tables["key_categories"])
    click.echo(f"\nWrote {', '.join(f'{name}.csv' for name in tables)} to {out}")


# Approach 1 has no iterations.
command.params = [option for option in command.params if option.name != "iterations"]


def _echo_figures(tables: dict[str, pd.DataFrame], level: float) -> None:
    name = next(name for name in ("results", "flux_total") if name in tables)
    table = tables[name]
    keys = table.iloc[:_MOST_ROWS, : list(table).index("mean")].astype(object).fillna("")
    rows = [
        [
            ", ".join(str(part) for part in key if part != ""),
            *(figure(row[column]) for column in ("central", "sd")),
            figure(row["uncertainty_percent"], ".1f"),
        ]
        for key, row in zip(keys.to_numpy(), table.head(_MOST_ROWS).to_dict("records"), strict=True)
    ]
    echo_table([[name, "central", "sd", f"uncertainty at {level:g}%, in %"], *rows])
    if len(table) > _MOST_ROWS:
        click.echo(f"  and {len(table) - _MOST_ROWS:,} more rows")
    click.echo("\nThese take the model as linear and its errors as normal; `flintpy run` does not.")


def _echo_inventory(table: pd.DataFrame) -> None:
    total = table.iloc[-1]
    click.echo(
        f"The latest year's total is {figure(total['latest'])}, with an uncertainty of "
        f"{figure(total['uncertainty_percent'], '.1f')}%.\nThe trend is "
        f"{figure(total['trend_percent'], '+.1f')}%, with an uncertainty of "
        f"{figure(total['trend_uncertainty_points'], '.1f')} points. Both are at IPCC's 95%."
    )


def _echo_key_categories(table: pd.DataFrame) -> None:
    for approach, own in table.groupby("approach"):
        counts = own[own["is_key"] == "yes"]["assessment"].value_counts()
        click.echo(
            f"Key categories {'with' if approach == 2 else 'without'} uncertainty: "
            f"{counts.get('level', 0):,} by level, and {counts.get('trend', 0):,} by trend."
        )
