"""`flintpy area`."""

from pathlib import Path
from typing import Any

import click

from flintpy.commands._flags.tables import (
    PATH,
    by_table,
    echo_table,
    figure,
    printed_warnings,
    reading_options,
)


@click.command("area")
@click.argument("sample", type=PATH)
@click.option("--strata", type=PATH, required=True, help="A table of stratum and area.")
@click.option("--out", type=PATH, required=True, help="The folder for areas.csv.")
@click.option("--level", default=90.0, show_default=True, help="The margin's confidence, in %.")
@click.option(
    "--unit-area",
    type=float,
    help="One sample unit's area (1 if areas count pixels), for the finite population correction.",
)
@click.option(
    "--stratum-column",
    default=["stratum"],
    multiple=True,
    callback=by_table("sample", "strata"),
    help="If it is not called stratum. For one table: strata=NAME.",
)
@click.option("--reference-column", default="reference", help="If it is not called reference.")
@click.option("--map-column", help="If it is not called map.")
@click.option("--area-column", help="If it is not called area or area_ha.")
@click.option("--count-column", help="For a tallied sample: the units that each row stands for.")
@reading_options("sample", "strata")
def command(sample: Path, strata: Path, out: Path, level: float, **options: Any) -> None:
    """Estimate areas from a stratified reference sample.

    SAMPLE has a row for each unit, with its stratum, its reference class and, for the accuracies,
    its map class. The strata need not be the map's classes.
    """
    from flintpy.estimators.area import estimate_areas
    from flintpy.outputs.formats.csv_file import write_folder

    with printed_warnings():
        areas = estimate_areas(sample, strata, level=level, **options)
        write_folder(out, {"areas": areas}, inputs=[sample, strata])
    click.echo(f"Areas in the unit of {strata.name}, with {level:g}% margins of error:")
    rows = [
        [
            row["class"],
            *(figure(row[name]) for name in ("area", "se", "margin_of_error")),
            *(figure(row[name], ".1%") for name in ("users_accuracy", "producers_accuracy")),
        ]
        for row in areas.to_dict("records")
    ]
    echo_table([["class", "area", "se", "margin", "user's", "producer's"], *rows])
    if areas["overall_accuracy"].notna().any():
        click.echo(f"The map's overall accuracy is {areas['overall_accuracy'][0]:.1%}.")
    else:
        click.echo("The sample has no column map, so there are no accuracies.")
    click.echo(f"Wrote areas.csv to {out}")
