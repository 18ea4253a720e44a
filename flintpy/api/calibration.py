"""Calibrate a model on its observations, and validate it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import pandas as pd

from flintpy.api.arguments import type_checked
from flintpy.api.opening import ModelLike, lasting, open_model
from flintpy.compiler.compiler import compile_model
from flintpy.compiler.program import Program
from flintpy.errors import InputError, noted_warnings, warn
from flintpy.files.elsewhere import kept_offline
from flintpy.files.folder import staged
from flintpy.methods.calibration import fitting, validation
from flintpy.methods.calibration.fitting import Fit
from flintpy.methods.calibration.validation import Checked
from flintpy.model.schema import Model
from flintpy.orchestrator.options import Options
from flintpy.orchestrator.orchestrator import orchestrated
from flintpy.outputs.formats.calibration import write_record
from flintpy.outputs.formats.csv_file import write_csv
from flintpy.outputs.language import speaking
from flintpy.outputs.tables import calibration as tables

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

    from flintpy.outputs.report import Chart


class Validation:
    """Tables as DataFrames, with the columns of the CSV files."""

    _fit: Fit | None = None

    def __init__(
        self, program: Program, level: float, found: Checked, warnings: Sequence[str]
    ) -> None:
        self._program, self._level = program, level
        self.name, self.seed, self.warnings = program.name, program.seed, tuple(warnings)
        self.predictions = tables.predictions_table(found)
        self.validation = tables.validation_table(found)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its file."""
        return {"predictions": self.predictions, "validation": self.validation}

    @type_checked
    def chart(self, name: str, *, language: str = "en") -> Chart:
        """`predictions`; and of a calibration, `priors`, `pairs` and `held_out`."""
        from flintpy.outputs.report.calibration import calibration_chart

        with speaking(language):
            return calibration_chart(name, self._fit, self.tables)

    @type_checked
    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        decimal_comma: bool = False,
        report: bool = True,
        language: str = "en",
    ) -> None:
        """Write the tables and the report, all or none, as the command does."""
        from flintpy.outputs.report.calibration import calibration_page

        out, files = Path(folder).expanduser(), self._program.files
        with speaking(language), staged(out, files, over_fit=bool(self._fit)) as new:
            for name, table in self.tables.items():
                write_csv(table, new / f"{name}.csv", decimal_comma)
            if self._fit:
                write_record(self._fit, self.warnings, new)
            if report:
                calibration_page(self.name, self._fit, self.tables, self._level, self.warnings, new)

    def __repr__(self) -> str:
        shown = (self.tables.get(name) for name in ("parameters", "validation"))
        return "\n\n".join([self.name, *(repr(table) for table in shown if table is not None)])


class Calibration(Validation):
    """Without `folds`, `validation` and `held_out` are empty."""

    _fit: Fit

    def __init__(self, program: Program, level: float, fit: Fit, warnings: Sequence[str]) -> None:
        super().__init__(program, level, fit.fitted, warnings)
        self._fit = fit
        self.parameters = tables.parameters_table(fit, level)
        self.posterior = tables.posterior_table(fit)
        self.held_out, self.validation = pd.DataFrame(), pd.DataFrame()
        if fit.held_out:
            self.held_out = tables.predictions_table(fit.held_out)
            self.validation = tables.validation_table(fit.held_out)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its file."""
        names = ("parameters", "posterior", "predictions", "held_out", "validation")
        return {name: table for name in names if len(table := getattr(self, name))}

    def to_xarray(self) -> xr.Dataset:
        """The posterior by `chain` and `draw`, as ArviZ takes it. Each run is a chain."""
        import xarray as xr

        columns = self.posterior.items()
        axes, runs = ("chain", "draw"), fitting.RUNS
        return xr.Dataset({name: (axes, own.to_numpy().reshape(runs, -1)) for name, own in columns})


def calibrate_model(given: ModelLike, options: Options, folds: str | None) -> Calibration:
    with noted_warnings() as warnings:
        model = _from_the_priors(open_model(given)[0])
        particles = _count(model, options, fitting.PARTICLES)
        if not fitting.FEWEST_PARTICLES <= particles <= fitting.MOST_PARTICLES:
            raise InputError(
                f"a calibration's `iterations` are the sets in each of its two runs; give from "
                f"{fitting.FEWEST_PARTICLES} to {fitting.MOST_PARTICLES:,}"
            )
        program = compile_model(model, options.seed)
        with orchestrated(model, program, options) as orchestrator:
            fit = fitting.calibrate(orchestrator, particles, folds)
        return Calibration(program, orchestrator.settings.level, fit, warnings)


def validate_model(given: ModelLike, options: Options) -> Validation:
    with noted_warnings() as warnings:
        model = open_model(given)[0]
        program, own = compile_model(model, options.seed), Options().settings(model).iterations
        usual = (
            validation.USUAL_ITERATIONS if own == "auto" else min(own, validation.MOST_ITERATIONS)
        )
        with orchestrated(model, program, options) as orchestrator:
            found = validation.validate(orchestrator, _count(model, options, usual))
        return Validation(program, orchestrator.settings.level, found, warnings)


def _count(model: Model, options: Options, usual: int) -> int:
    count = usual if options.iterations is None else options.settings(model).iterations
    if count == "auto":
        raise InputError("`iterations` must be a number here, not `auto`")
    return count


def _from_the_priors(model: Model) -> Model:
    if not (model.uncertainty and model.uncertainty.calibration):
        return model
    warn(
        f"a calibration starts from the sources as written, so `calibration: "
        f"{model.uncertainty.calibration}` is not read; to add new data, list the old beside them"
    )
    priors = model.uncertainty.model_copy(update={"calibration": None})
    return model.model_copy(update={"uncertainty": priors})


def calibrate(
    model: ModelLike,
    *,
    folds: str | None = None,
    iterations: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    client: Client | None = None,
    backend: Literal["auto", "numpy", "compiled"] = "auto",
    offline: bool = False,
    years: int | None = None,
) -> Calibration:
    """Fit the sources, as priors, to the model's `observations`.

    `folds` names a column of the data, each of whose values is left out in turn and predicted.
    `iterations` are the sets in each of two runs (1,000). The other keywords are those of `run`.
    """
    options = Options(iterations, seed, workers, chunk_size, client=client, backend=backend)
    with kept_offline(offline):
        return calibrate_model(lasting(model, years), options, folds)


def validate(
    model: ModelLike,
    *,
    iterations: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    client: Client | None = None,
    backend: Literal["auto", "numpy", "compiled"] = "auto",
    offline: bool = False,
    years: int | None = None,
) -> Validation:
    """Test the model as it is against its `observations`. The keywords are those of `run`."""
    options = Options(iterations, seed, workers, chunk_size, client=client, backend=backend)
    with kept_offline(offline):
        return validate_model(lasting(model, years), options)
