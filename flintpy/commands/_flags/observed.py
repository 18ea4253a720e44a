"""What `calibrate` and `validate` share: their flags, and how they print a validation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from flintpy.commands._flags.tables import echo_table, figure

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 24


def describe_iterations(command: click.Command, text: str) -> None:
    for option in command.params:
        if isinstance(option, click.Option) and option.name == "iterations":
            option.metavar, option.help = "N", text


def echo_validation(table: pd.DataFrame) -> None:
    first = (table["by"] == "all") | (table["verdict"] == "fail")
    shown = table if len(table) <= _MOST_ROWS else table[first].head(_MOST_ROWS)
    head = ["observations", "bias", "RMSE", "PMU", "inside 90%", "a right model", "verdict"]
    rows = [
        [
            _name(row),
            *(figure(row[column]) for column in ("bias", "rmse", "pmu")),
            f"{row['inside']:,} of {row['count']:,}",
            f"{row['expected_low']:,} to {row['expected_high']:,}",
            row["verdict"],
        ]
        for row in shown.to_dict("records")
    ]
    echo_table([head, *rows])
    if len(shown) < len(table):
        click.echo(f"  and {len(table) - len(shown):,} more rows")
    click.echo(
        "\nBias is predicted less observed, and PMU the pooled measurement uncertainty. These are\n"
        "flintpy's own tests, and show no conformity with any programme's rules."
    )
    if failed := [_name(row) for row in table[table["verdict"] == "fail"].to_dict("records")]:
        click.echo(
            f"\nValidation failed for {'; '.join(failed[:6])}{' and others' * (len(failed) > 6)}."
        )


def _name(row: dict[Any, Any]) -> str:
    part = "" if row["by"] == "all" else f", {row['by']} {row['group']}"
    return f"{row['observations']}{part}"
