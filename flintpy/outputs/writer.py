"""Write everything that a run gives into one folder."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import pandas as pd

from flintpy.compiler.program import Program
from flintpy.errors import InputError
from flintpy.methods.run import Run
from flintpy.orchestrator.results import labels_of
from flintpy.outputs.choices import Writing
from flintpy.outputs.formats.csv_file import write_csv_blocks
from flintpy.outputs.formats.geopackage import domain_layer, write_geopackage
from flintpy.outputs.inventory.tables import FOLDER, raw_inventory
from flintpy.outputs.language import speaking
from flintpy.outputs.manifest import write_manifest
from flintpy.outputs.tables.long import LongTable, raw_tables


def write_run(
    run: Run,
    tables: Mapping[str, pd.DataFrame],
    warnings: Sequence[str],
    writing: Writing,
    folder: Path,
) -> None:
    """The tables, the report and the manifest, beside any maps that `folder` has already."""
    long = {name: LongTable.of(table) for name, table in tables.items()}
    long |= raw_tables(run) if writing.raw else {}
    if run.books:
        from flintpy.outputs.inventory.workbook import write_crt

        long |= raw_inventory(run) if writing.raw else {}
        (folder / FOLDER).mkdir()
        write_crt(run, tables, folder)
    for name, table in long.items():
        write_csv_blocks(table.blocks(), folder / f"{name}.csv", writing.decimal_comma)
    _write_formats(run, long, writing.formats, folder)
    if "gpkg" in writing.formats:
        write_geopackage(run, tables, folder)
    if writing.report:
        from flintpy.outputs.report import write_report

        with speaking(writing.language):
            write_report(run, tables, tuple(warnings), folder)
    write_manifest(run, long, warnings, writing, folder)


def check_formats(program: Program, formats: Collection[str]) -> None:
    if "flint" in formats and not program.time:
        raise InputError("--format flint writes fluxes and stocks, and this model has none")
    if "gpkg" in formats:
        domain_layer(program)
    for database in {"sqlite", "gpkg"}.intersection(formats):
        seen: set[str] = set()
        for name in labels_of(program):
            if name.lower() in seen:
                raise InputError(
                    f"{program.file}: the format {database} ignores letter case, so it cannot tell "
                    f"the category `{name}` from another column; rename the category"
                )
            seen.add(name.lower())


def _write_formats(
    run: Run, tables: Mapping[str, LongTable], formats: Collection[str], folder: Path
) -> None:
    if "parquet" in formats:
        from flintpy.outputs.formats.parquet import write_parquet

        write_parquet(tables, folder)
    tables = {name.replace("/", "_"): table for name, table in tables.items()}
    if "xlsx" in formats:
        from flintpy.outputs.formats.workbook import write_workbook

        write_workbook(tables, folder)
    if "sqlite" in formats:
        from flintpy.outputs.formats.sqlite import write_sqlite

        write_sqlite(tables, folder)
    if "netcdf" in formats:
        from flintpy.outputs.formats.netcdf import write_netcdf

        write_netcdf(run, folder)
