"""Where two runs' tables or maps differ by more than another machine's rounding would explain."""

from pathlib import Path

import numpy as np
import pandas as pd

from flintpy.errors import InputError
from flintpy.outputs.loading import Manifest, read_blocks

TOLERANCE = 1e-9
"""Of the largest figure in the row, so that an sd that is only rounding noise does not count."""
MAP_TOLERANCE = 1e-6
"""Likewise of the pixel's bands, which are float32."""


def table_difference(name: str, old: Path, then: Manifest, new: Path, now: Manifest) -> str:
    """Empty if there is none."""
    before, after = then.tables[name], now.tables[name]
    if before.rows != after.rows:
        return f"it has {before.rows:,} rows, and the new run {after.rows:,}"
    if lost := [title for title in before.columns if title not in after.columns]:
        return f"the new run has no column `{lost[0]}`"
    count, first = 0, ""
    try:
        for a, b in zip(read_blocks(old, then, name), read_blocks(new, now, name), strict=True):
            if len(a) != len(b):
                return "rows were added or removed"
            rows, columns = np.nonzero(_differing(a, b).to_numpy())
            if len(rows) and not first:
                row, title = rows[0], a.columns[columns[0]]
                first = (
                    f"`{title}` of row {a.index[row] + 1:,} is {a[title].iloc[row]}, and the new "
                    f"run gives {b[title].iloc[row]}"
                )
            count += len(np.unique(rows))
    except InputError as error:
        return str(error)
    except ValueError:  # one has more blocks
        return "rows were added or removed"
    return f"{count:,} of {before.rows:,} rows differ; {first}" if count else ""


def _differing(a: pd.DataFrame, b: pd.DataFrame) -> pd.DataFrame:
    numbers = [name for name in a.columns if a[name].dtype == b[name].dtype == "float64"]
    percents = [n for n in numbers if n.endswith("_percent") or n in ("level", "uncertainty_se")]
    amounts = [name for name in numbers if name not in percents]
    # The scale comes from the new run, so that an edit cannot widen its own tolerance.
    largest = b[amounts].abs().max(axis=1)
    wrong = {}
    for name in a.columns:
        if name in numbers:
            scale = b[name].abs() + 100 if name in percents else largest
            same = (a[name] == b[name]) | ((a[name] - b[name]).abs() <= TOLERANCE * scale)
        else:
            same = a[name].astype("str") == b[name].astype("str")
        wrong[name] = ~(same | (a[name].isna() & b[name].isna()))
    return pd.DataFrame(wrong)


def map_difference(old: Path, new: Path) -> str:
    import rasterio

    count = 0
    try:
        with (
            rasterio.Env(GDAL_CACHEMAX=32 * 2**20),  # or it keeps 5% of the machine's memory
            rasterio.open(old, driver="GTiff") as before,
            rasterio.open(new) as after,
        ):
            for what in "count", "shape", "transform", "crs":
                if getattr(before, what) != getattr(after, what):
                    return "it has another grid, or other bands, than the new run gives"
            for _, window in after.block_windows(1):
                a, b = before.read(window=window), after.read(window=window)
                close = np.abs(a - b) <= MAP_TOLERANCE * np.fmax.reduce(np.abs(b), axis=0)
                count += int((~(close | (np.isnan(a) & np.isnan(b)))).any(axis=0).sum())
    except rasterio.errors.RasterioError as error:
        return f"it cannot be read ({error})"
    return f"{count:,} pixels differ" if count else ""
