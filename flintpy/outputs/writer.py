"""Write everything that a run gives into one folder."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from flintpy.compiler.program import Program
from flintpy.errors import InputError, collect_warnings, listing, warn
from flintpy.files.folder import staged
from flintpy.methods.run import Run
from flintpy.model.schema import origin_of
from flintpy.orchestrator.results import labels_of
from flintpy.outputs.choices import Writing
from flintpy.outputs.formats.csv_file import write_csv_blocks
from flintpy.outputs.formats.geopackage import domain_layer, write_geopackage
from flintpy.outputs.manifest import write_manifest
from flintpy.outputs.tables.long import LongTable, raw_tables
from flintpy.parallel.workers import Workers


def write_run(
    run: Run,
    tables: Mapping[str, pd.DataFrame],
    warnings: Sequence[str],
    writing: Writing,
    workers: Workers,
    more: Callable[[Path], None] | None = None,
) -> None:
    """All of it, or nothing. `more` may add files before the folder is put in place."""
    check_formats(run.program, writing.formats)
    with (
        _with_later(warnings) as heard,
        staged(writing.out, run.program.files, over_run=True) as folder,
    ):
        _check_inputs(run, writing)
        long = {name: LongTable.of(table) for name, table in tables.items()}
        long |= raw_tables(run) if writing.raw else {}
        for name, table in long.items():
            write_csv_blocks(table.blocks(), folder / f"{name}.csv", writing.decimal_comma)
        _write_formats(run, long, writing.formats, folder)
        if "gpkg" in writing.formats:
            write_geopackage(run, tables, folder)
        if run.program.maps:
            from flintpy.orchestrator.maps.tiles import write_maps

            write_maps(workers, run.survey, run.outcome.plan, run.settings.level, folder)
        if more:
            more(folder)
        if writing.report:
            from flintpy.outputs.report import write_report

            write_report(run, tables, tuple(heard), folder)
        write_manifest(run, long, heard, writing, folder)


def check_formats(program: Program, formats: Collection[str]) -> None:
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


@contextmanager
def _with_later(earlier: Sequence[str]) -> Iterator[list[str]]:
    """The earlier warnings and those from inside, which are then passed on."""
    known = list(dict.fromkeys(earlier))
    heard: list[str] = []
    try:
        with collect_warnings() as heard:
            heard += known
            yield heard
    finally:
        for message in heard[len(known) :]:
            warn(message)


def _check_inputs(run: Run, writing: Writing) -> None:
    changed = run.changed_inputs()
    data = [path for path in changed if path not in origin_of(run.model).files]
    if data and (run.program.maps or "gpkg" in writing.formats):
        raise InputError(
            f"{listing(data)} changed after the run, so its maps would not match its tables; run "
            "the model again"
        )
    for path in changed:
        warn(f"{path.name} changed after the run, so the manifest has no digest of it")


def _write_formats(
    run: Run, tables: Mapping[str, LongTable], formats: Collection[str], folder: Path
) -> None:
    if "parquet" in formats:
        from flintpy.outputs.formats.parquet import write_parquet

        write_parquet(tables, folder)
    if "xlsx" in formats:
        from flintpy.outputs.formats.workbook import write_workbook

        write_workbook(tables, folder)
    if "sqlite" in formats:
        from flintpy.outputs.formats.sqlite import write_sqlite

        write_sqlite(tables, folder)
    if "netcdf" in formats:
        from flintpy.outputs.formats.netcdf import write_netcdf

        write_netcdf(run, folder)
