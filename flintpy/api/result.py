"""What a run gives back."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from flintpy.api.arguments import type_checked
from flintpy.api.writing import check_formats, check_inputs, simulate_maps, write
from flintpy.errors import noted_warnings
from flintpy.methods.monte_carlo import noisiest
from flintpy.methods.run import Run
from flintpy.orchestrator.maps.figures import figures_of
from flintpy.orchestrator.options import Options
from flintpy.outputs import summary
from flintpy.outputs.choices import FORMATS, Writing, chosen_formats
from flintpy.outputs.inventory.tables import FOLDER, inventory_tables, summary_lines
from flintpy.outputs.language import checked, speaking
from flintpy.outputs.map_arrays import Scratch, map_arrays
from flintpy.outputs.tables.areas import area_table, tally_tables
from flintpy.outputs.tables.credits import credit_tables, deductions_table
from flintpy.outputs.tables.ledgers import Kind, ledger_table
from flintpy.outputs.tables.listings import listing_tables
from flintpy.outputs.tables.results import results_table
from flintpy.parallel.workers import Workers

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from flintpy.outputs.report import Chart


class Result:
    """A run's tables as DataFrames, with the columns of the CSV files."""

    def __init__(self, run: Run, warnings: Sequence[str] = ()) -> None:
        self._run = run
        results = run.drawn.results if run.drawn else None
        self.results = results_table(
            run.program, run.central.results, results, run.summarise_result
        )
        self.inventory = inventory_tables(run) if run.books else {}
        """The tables of the folder `inventory`, by name."""
        self.deductions = deductions_table(run.program, run.central.results, results)
        self._credits = credit_tables(run.program, run.central.results, results)
        self.credits = self._credits.get("credits", pd.DataFrame())
        self.warnings: Sequence[str] = tuple(warnings)

    @property
    def iterations(self) -> int:
        """0 for a run without uncertainty."""
        return self._run.drawn.plan.count if self._run.drawn else 0

    @cached_property
    def flux(self) -> pd.DataFrame:
        return self._ledger_table("flux", total=False)

    @cached_property
    def flux_total(self) -> pd.DataFrame:
        return self._ledger_table("flux", total=True)

    @cached_property
    def stock(self) -> pd.DataFrame:
        return self._ledger_table("stock", total=False)

    @cached_property
    def stock_total(self) -> pd.DataFrame:
        return self._ledger_table("stock", total=True)

    @cached_property
    def area(self) -> pd.DataFrame:
        return area_table(self._run.program, self._run.survey.totals)

    @cached_property
    def category_area(self) -> pd.DataFrame:
        """Hectares at each year's end. Empty unless the model has `categories`."""
        has_any = self._run.program.scenarios[0].categories
        return self._ledger_table("area", total=False) if has_any else pd.DataFrame()

    @cached_property
    def transitions(self) -> pd.DataFrame:
        """Empty unless the model has a series of land maps."""
        tallies = tally_tables(self._run.program, self._run.survey.totals)
        return tallies.get("transitions", pd.DataFrame())

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that the model has, by the name of its file."""
        run = self._run
        names = ["flux", "flux_total", "stock", "stock_total", "area"] if run.program.time else []
        names += ["category_area"] if names and run.program.scenarios[0].categories else []
        names += [name for name in ("results", "deductions") if getattr(run.model, name)]
        tables = {name: getattr(self, name) for name in names} | self._credits
        tables |= {FOLDER + name: table for name, table in self.inventory.items()}
        return tables | tally_tables(run.program, run.survey.totals) | self._listings

    @cached_property
    def _listings(self) -> dict[str, pd.DataFrame]:
        return listing_tables(self._run)

    @cached_property
    def maps(self) -> dict[str, xr.DataArray]:
        """Each of the model's maps by its name. They are simulated when first asked for."""
        run, scratch = self._run, Scratch()
        if run.program.maps:
            check_inputs(run)
            with noted_warnings(self.warnings), Workers(run.program, None) as pool:
                simulate_maps(run, pool, scratch.path)
        figures = [asdict(figure) for figure in figures_of(run.program)]
        return map_arrays(scratch.path, figures, scratch)

    def to_xarray(self) -> xr.Dataset:
        """`flux`, `stock` and each `result_NAME` in every iteration, and each as `..._central`."""
        from flintpy.outputs.tables.dataset import dataset

        return dataset(self._run)

    @type_checked
    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        raw: bool = False,
        formats: str | Iterable[str] = (),
        decimal_comma: bool = False,
        report: bool = True,
        language: str = "en",
        workers: int | None = None,
        client: Client | None = None,
    ) -> None:
        """Write the tables, maps, report and manifest, all or none, as `flintpy run` does.

        `raw` adds every iteration. `formats` are those wanted beside CSV: parquet, xlsx, sqlite,
        netcdf and gpkg. Maps are simulated now, so `workers` and `client` are as for `run`.
        `language` is the report's: en, fr, es or pt.
        """
        formats = chosen_formats(formats, [name for name in FORMATS if name != "flint"])
        writing = Writing(
            Path(folder).expanduser(), formats, raw, decimal_comma, report, checked(language)
        )
        program, count = self._run.program, Options(workers=workers).workers
        check_formats(program, writing, None)
        with Workers(program, count, client=client if program.maps else None) as pool:
            write(self._run, self.tables, self.warnings, writing, pool)

    @type_checked
    def chart(self, name: str, **choices: Any) -> Chart:
        """One of the report's charts. Beside its choices, it takes a `language`."""
        from flintpy.outputs.report import chart

        is_key = "language" in self._run.model.categories
        with speaking("en" if is_key else choices.pop("language", "en")):
            return chart(self._run, name, **choices)

    def _repr_html_(self) -> str:
        from flintpy.outputs.report import notebook_html

        return notebook_html(self._run, self.tables)

    def __str__(self) -> str:
        return "\n".join(self._summary())

    __repr__ = __str__

    def _ledger_table(self, kind: Kind, total: bool) -> pd.DataFrame:
        run = self._run
        drawn = run.drawn.ledgers if run.drawn else None
        return ledger_table(run.program, run.central.ledgers, drawn, kind, total, run.summarise)

    def _summary(self) -> Iterator[str]:
        run, level = self._run, self._run.settings.level
        facts = [
            f"{self.iterations:,} iterations, seed {run.program.seed}"
            + ", Sobol' draws" * bool(run.program.sobol)
            if run.drawn
            else "no uncertainty"
        ]
        if time := run.program.time:
            domains = len(run.survey.domains)
            land = f"{run.survey.total('area'):,.2f} ha in {domains:,} domain{'s' * (domains != 1)}"
            land += ", plus the domain `national`, which has no land" * bool(run.model.national)
            facts[:0] = [land, f"{time.start} to {time.end}"]
        yield from (run.program.name, "  " + "; ".join(facts), *summary.note_lines(run.program), "")
        if len(self.results):
            yield from summary.figure_lines(self.results, level, "result")
        elif len(fluxes := self._whole_run_fluxes()):
            yield from summary.figure_lines(fluxes, level, "flux over the whole run")
        if self.inventory:
            yield from ("", *summary_lines(self.inventory, level))
        if len(self.deductions):
            yield from ("", *summary.deduction_lines(self.deductions))
        if len(self.credits):
            yield from ("", *summary.credit_lines(self.credits))
        if run.drawn:
            yield from ("", summary.INTERVALS.format(level=level, iterations=self.iterations))
            yield from summary.sample_lines(run.drawn)
        if run.drawn and run.settings.iterations == "auto":
            name, noise = noisiest(run.drawn, level, run.program.scrambles)
            verdict = "Stable" if noise <= run.settings.tolerance else "Not stable"
            yield (
                f"{verdict}: the least settled uncertainty, of {name}, is known to {noise:.2g} "
                f"points, against a tolerance of {run.settings.tolerance:g}."
            )

    def _whole_run_fluxes(self) -> pd.DataFrame:
        run = self._run
        central = summary.whole_run_fluxes(run.central)
        drawn = summary.whole_run_fluxes(run.drawn) if run.drawn else {}
        names = sorted({*central, *drawn})
        zeros = np.zeros(self.iterations)
        values = np.array([drawn.get(name, zeros) for name in names]) if drawn else None
        centres = np.array([central[name][0] if name in central else 0.0 for name in names])
        return pd.DataFrame({"flux": names, **run.summarise(values, centres), "unit": "t"})
