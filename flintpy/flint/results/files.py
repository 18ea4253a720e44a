"""Write FLINT's files into an output folder."""

import csv
import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path

from flintpy.errors import warn
from flintpy.flint.results import step_files
from flintpy.flint.results import uncertainty_files as yearly
from flintpy.flint.translation import Translation
from flintpy.flint.writers import Stream
from flintpy.methods.run import Run
from flintpy.outputs.formats.csv_file import defused

MOST_STEPPED = 1_000
"""Iterations in a step-by-step file."""

_RULE = "=" * 74


def write_layout(folder: Path, run: Run) -> None:
    """Any model's fluxes and stocks by domain. Its scenarios add a first column."""
    program, outcome = run.program, run.outcome

    def lines(kind: str) -> Iterator[list[str]]:
        rows_of = yearly.flux_rows if kind == "flux" else yearly.stock_rows
        for position, (scenario, ledger) in enumerate(outcome.ledgers.items()):
            rows = rows_of(program, ledger, yearly.by_domain(program, ledger))
            own = yearly.lines(kind, rows, outcome.plan.count, run.settings.level)
            header = next(own)
            if not position:
                yield ["scenario", *header] if scenario else header
            yield from ([scenario, *cells] if scenario else cells for cells in own)

    for kind in "flux", "stock":
        _write(folder / f"flint_{kind}.csv", lines(kind))


def write_config_files(folder: Path, translation: Translation, run: Run) -> None:
    """Those that the config's writers name."""
    _write_yearly(folder, translation, run)
    writers, plan = translation.writers, run.outcome.plan
    if (writers.step_flux or writers.step_stock) and plan.count > MOST_STEPPED:
        warn(f"the step-by-step files hold the first {MOST_STEPPED:,} of {plan.count:,} iterations")
        plan = replace(plan, count=MOST_STEPPED)
    if stream := writers.step_flux:
        parts = (steps.flux_lines() for steps in step_files.recorded(translation, run, plan))
        lines = chain([[*step_files.FLUX_HEADER]], chain.from_iterable(parts))
        _write(folder / stream.name, _framed(stream, "OutputerStreamFlux", lines))
    if stream := writers.step_stock:
        parts = (steps.stock_lines() for steps in step_files.recorded(translation, run, plan))
        header = [*step_files.STOCK_HEADER, *run.program.pools, ""]
        lines = chain([header], chain.from_iterable(parts))
        _write(folder / stream.name, _framed(stream, "OutputerStream", lines))


def _write_yearly(folder: Path, translation: Translation, run: Run) -> None:
    program, outcome, writers = run.program, run.outcome, translation.writers
    if not (writers.flux and program.time):
        return
    (ledger,) = outcome.ledgers.values()
    accounts = yearly.by_domain(program, ledger, translation.run_id)
    area = run.survey.total("area")
    before = {pool: stock * area for pool, stock in translation.stocks_before.items()}
    fluxes = chain(
        yearly.filling_rows(program, accounts, before), yearly.flux_rows(program, ledger, accounts)
    )
    opening = translation.sequenced and program.time.start.month == 1
    stocks = yearly.stock_rows(program, ledger, accounts, opening)
    for name, kind, rows in (writers.flux, "flux", fluxes), (writers.stock, "stock", stocks):
        if name:
            lines = yearly.lines(kind, rows, outcome.plan.count, writers.level, writers.raw)
            _write(folder / name, lines)


class _Plain(list[str]):
    """A line of the frame around a table, which holds no user's text."""


def _framed(stream: Stream, title: str, lines: Iterable[list[str]]) -> Iterator[list[str]]:
    def now() -> str:
        form = "%a %b %d %H:%M:%S %Y UTC" if title == "OutputerStream" else "%Y-%m-%d:%H:%M:%S.%f"
        return dt.datetime.now(dt.UTC).strftime(form)

    if stream.banner:
        yield from (_Plain([text]) for text in (title, _RULE, f"Started:{now()}", _RULE))
    yield from lines
    if stream.banner:
        yield from (_Plain([text]) for text in (_RULE, f"Finished:{now()}", _RULE))


def _write(path: Path, lines: Iterable[list[str]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            cells if isinstance(cells, _Plain) else map(defused, cells) for cells in lines
        )
