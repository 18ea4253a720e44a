"""`flintpy design`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flintpy.commands._flags.models import model_options
from flintpy.commands._flags.running import running_options, sample_option, terminal_options
from flintpy.commands._flags.tables import (
    PATH,
    echo_table,
    figure,
    printed_warnings,
    reading_options,
)

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 30


@click.command("design")
@model_options
@click.option("--out", required=True, type=PATH, metavar="DIR", help="The folder to write.")
@click.option("--budget", type=float, metavar="B", help="The most to spend, in the unit of `cost`.")
@click.option("--target", type=float, metavar="PERCENT", help="The uncertainty to reach.")
@click.option("--minimum", default=0, metavar="N", help="Add at least this many to each stratum.")
@click.option("--result", metavar="NAME", help="The model's result to narrow, or `credits`.")
@click.option("--row", multiple=True, metavar="KEY=VALUE", help="Its row, if it has several.")
@click.option("--standard-error", type=float, metavar="SE", help="For a table: that of the mean.")
@click.option("--level", type=float, metavar="PERCENT", help="For a table: that of --target (90).")
@click.option("--unit-area", type=float, metavar="AREA", help="For a table: one unit's area.")
@sample_option
@running_options
@reading_options("table")
def command(named: Any, out: Path, result: str | None, row: tuple[str, ...], **flags: Any) -> None:
    """Say how many sample units to add to which stratum.

    In a model, each sample that may grow has a `cost`. A table in MODEL's place sizes a first
    sample: it has the columns stratum and area, a guessed sd, cv or proportion, and perhaps mean
    and cost.
    """
    from flintpy.api.design import Goal, design_tables, first_tables
    from flintpy.api.methods import is_model
    from flintpy.api.opening import opened
    from flintpy.files.folder import check_writable
    from flintpy.files.tables.read import ReadOptions
    from flintpy.outputs.formats.csv_file import write_folder

    goal = Goal(**{key: flags.pop(key) for key in Goal._fields})
    goal.check()
    check_writable(out)
    given = named.simplest()
    reading = {key: flags.pop(key) for key in ReadOptions.model_fields if key in flags}
    level, unit_area = flags.pop("level"), flags.pop("unit_area")
    of_table = {"standard_error": goal.standard_error, "level": level, "unit_area": unit_area}
    with printed_warnings():
        of_model = {"result": result, "row": row, "years": named.years}
        if is_model(given, flags | of_model, reading | of_table):
            keys = dict(pair.partition("=")[::2] for pair in row)
            with terminal_options(out=out, **flags) as options, opened(named, options) as ready:
                tables = design_tables(ready, goal, result, keys)
                write_folder(out, tables, ready.program.files)
            click.echo(f"{ready.program.name}\n")
            _echo_plan(tables["plan"])
            _echo_forecast(tables["forecast"])
        else:
            tables = first_tables(given, goal, level, unit_area, reading)
            write_folder(out, tables, [given])
            _echo_plan(tables["plan"])
            _echo_first(tables["forecast"])
    click.echo(f"\nWrote plan.csv and forecast.csv to {out}")


def _echo_plan(plan: pd.DataFrame) -> None:
    def cells(name: str, own: Any) -> list[str]:
        return [name, f"{own['now']:,.0f}", f"{own['add']:,.0f}", f"{own['cost']:,.10g}"]

    shown = plan.head(_MOST_ROWS).to_dict("records")
    rows = [cells(f"{own['source']} {own['stratum']}".strip(), own) for own in shown]
    total = cells("all", plan[["now", "add", "cost"]].sum())
    echo_table([["sample", "now", "add", "cost"], *rows, total])
    if len(plan) > _MOST_ROWS:
        click.echo(f"  plan.csv has {len(plan) - _MOST_ROWS:,} more strata")


def _echo_forecast(forecast: pd.DataFrame) -> None:
    rows = [[forecast.attrs["aim"], "cost", "uncertainty %", "deduction %", "credits"]]
    for own in forecast.to_dict("records"):
        name = own["case"].replace("edge_", "the rule's edge at ")
        out_of_reach = math.isnan(own["uncertainty_percent"])
        cost = "out of reach" if out_of_reach else figure(own["cost"], ",.10g")
        percents = (
            figure(own["uncertainty_percent"], ".2f"),
            figure(own["deduction_percent"], ".3g"),
        )
        rows.append([name, cost, *percents, figure(own["credits"])])
    click.echo()
    echo_table(rows)
    click.echo(
        "\nEach line is a Monte Carlo run. No sampling passes the floor. The forecast takes the new"
        "\nunits to be like those so far, and what they find will move it."
    )


def _echo_first(forecast: pd.DataFrame) -> None:
    (own,) = forecast.to_dict("records")
    percent = (
        f", and the uncertainty {own['uncertainty_percent']:.1f}% at the {own['level']:g}% level"
    )
    known = not math.isnan(own["uncertainty_percent"])
    click.echo(
        f"\nIf the guesses hold, the mean's standard error will be {figure(own['standard_error'])}"
        f"{percent * known}."
    )
