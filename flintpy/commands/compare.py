"""`flintpy compare`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from flintpy.commands._flags.tables import PATH, echo_table, figure, printed_warnings

if TYPE_CHECKING:
    import pandas as pd

_MOST_INPUTS = 30
_MOST_ROWS = 15
_FIGURES = ["old", "new", "change", "change_percent"]


@click.command("compare")
@click.argument("old", type=PATH)
@click.argument("new", type=PATH)
@click.option("--out", type=PATH, metavar="DIR", help="A folder for every change, as CSV.")
def command(old: Path, new: Path, out: Path | None) -> None:
    """Show a recalculation: what changed in each year and category, and which inputs differ.

    OLD and NEW are folders that `flintpy run` wrote. Their central values are compared.
    """
    from flintpy.outputs.formats.csv_file import write_folder
    from flintpy.outputs.recalculation import compare

    with printed_warnings():
        tables = compare(old, new)
        if out:
            write_folder(out, tables)
    _echo_inputs(tables["inputs"])
    if "crt" in tables:
        _echo_inventory(tables["crt"])
    for name in ("results",) if "crt" in tables else ("results", "flux_total"):
        if name in tables:
            _echo_changes(f"The largest changes in {name}:", _largest(tables[name]))
    if not any(table["change"].abs().max() > 0 for table in list(tables.values())[1:]):
        click.echo("\nNo figure that both runs have has changed.")
    names = ", ".join(f"{name}.csv" for name in tables)
    click.echo(f"\nWrote {names} to {out}" if out else "\n--out DIR writes every row.")


def _echo_inputs(inputs: pd.DataFrame) -> None:
    click.echo("Inputs that differ:" if len(inputs) else "No input differs.")
    for kind, name, old, new in inputs.head(_MOST_INPUTS).itertuples(index=False):
        if kind == "file":
            click.echo(
                f"  {name} {'has changed' if old and new else 'is new' if new else 'is gone'}"
            )
        else:
            click.echo(f"  {name}: {old[:80] or '(none)'} -> {new[:80] or '(none)'}")
    if len(inputs) > _MOST_INPUTS:
        click.echo(f"  and {len(inputs) - _MOST_INPUTS:,} more")


def _echo_inventory(crt: pd.DataFrame) -> None:
    rows = crt[(crt["table"] == "4") & (crt["column"] == "total_co2e")]
    keys = [key for key in ("scenario", "year") if key in rows]
    _echo_changes("Total LULUCF, in kt CO2e:", rows[rows["row"] == "4"][[*keys, *_FIGURES]])
    finest = rows[rows["row"].str.fullmatch(r"4\.([A-F]\.\d|[GH])")]
    largest = _largest(finest[[*keys, "row", "label", *_FIGURES]])
    _echo_changes("The largest changes by year and category, in kt CO2e:", largest)


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    sizes = table["change"].abs()
    return table.loc[sizes[sizes > 0].nlargest(_MOST_ROWS).index]


def _echo_changes(title: str, table: pd.DataFrame) -> None:
    if not len(table):
        return
    keys = table.drop(columns=_FIGURES).itertuples(index=False)
    rows = [
        [" ".join(filter(None, map(str, key))), *map(figure, row[:3]), figure(row[3], "+.1f")]
        for key, row in zip(keys, table[_FIGURES].to_numpy().tolist(), strict=True)
    ]
    click.echo(f"\n{title}")
    echo_table([["", "old", "new", "change", "%"], *rows])
