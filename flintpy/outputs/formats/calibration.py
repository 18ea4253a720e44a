"""The two files from which a later run takes a posterior."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flintpy import __version__
from flintpy.compiler.calibration import posterior as stored
from flintpy.files.digests import digest
from flintpy.methods.calibration.fitting import Fit
from flintpy.outputs.formats.csv_file import write_csv


def write_record(fit: Fit, warnings: Sequence[str], folder: Path) -> None:
    """After `posterior.csv`, since it holds that file's digest."""
    listing, program, dimensions = fit.listing, fit.listing.program, fit.scores.dimensions
    names = [own.name for own in fit.parameters]
    table = np.hstack([fit.scores.values, fit.posterior.T])
    heads = [f"score {at + 1}" for at in range(len(dimensions))] + names
    write_csv(pd.DataFrame(table, columns=heads), folder / stored.SCORES)
    fitted = {own.source for own in dimensions}
    uses = (use for use in listing.uses if use.source.name in fitted)
    priors = stored.priors_of(uses, program.land_table, program.mixing)
    record: dict[str, Any] = {
        "format_version": stored.FORMAT_VERSION,
        "flintpy": __version__,
        "name": program.name,
        "seed": program.seed,
        "backends": sorted({view.backend for view in listing.predictor.views}),
        "sets_tried": fit.tried,
        "sets_impossible": fit.refused,
        "warnings": list(warnings),
        "inputs": [[path.name, digest(path)] for path in program.files],
        "sources": list(program.all_sources),
        "priors": priors,
        "of_errors_only": sorted(priors.keys() - listing.of_model),
        "parameters": names,
        "dimensions": [[source, f"{key:x}"] for source, key in dimensions],
        "best": fit.best.tolist(),
        "observations": [
            f"{mark:x}" for own in program.observations for mark in own.marks.tolist()
        ],
        "files": {stored.POSTERIOR: digest(folder / stored.POSTERIOR)},
    }
    text = json.dumps(record | {"digest": stored.seal(record, table)}, indent=1, allow_nan=False)
    (folder / stored.RECORD).write_bytes(f"{text}\n".encode())
