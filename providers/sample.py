"""A stratified reference sample as activity data: each class's area, with their joint error."""

import os
from typing import Annotated, Any

from flintpy import read_sample
from flintpy.provider import Context, Provider, ReadOptions, Table, read_sheet

from .names import a_table


class SampleProvider(Provider):
    """`NAME.area[class]` and `NAME.se[class]`, estimated as by `flintpy area`."""

    sample: Annotated[Any, a_table("a list of rows")]
    """A table with a row for each sample unit."""
    strata: Annotated[Any, a_table("a list of rows")]
    """A table with each stratum's area, in the unit that the estimates are to have."""
    stratum_column: str | dict[str, str] = "stratum"
    """One name, or `{sample: ..., strata: ...}` where the two tables differ."""
    reference_column: str = "reference"
    map_column: str | None = None
    area_column: str | None = None
    count_column: str | None = None
    """For a sample that is already tallied: how many units each row stands for."""
    unit_area: float | None = None
    """One sample unit's area, for the finite population correction."""
    decimal: str | dict[str, str] | None = None
    """As for a table. This and the next four also take `{sample: ..., strata: ...}`."""
    delimiter: str | dict[str, str] | None = None
    encoding: str | dict[str, str] | None = None
    header: int | dict[str, int] | None = None
    sheet: str | int | dict[str, str | int] | None = None

    def open(self, context: Context) -> Table:
        keys = dict(self)
        for role in "sample", "strata":
            if isinstance(keys[role], str | os.PathLike):
                keys[role] = context.file(str(keys[role]))
        sample = read_sample(**keys)
        rows = [
            {"class": name, "area": float(area), "se": float(se)}
            for name, area, se in zip(sample.classes, *sample.areas(), strict=True)
        ]
        # The classes have been read once, so `1.250` is no longer in doubt.
        sheet = read_sheet(rows, ReadOptions(decimal="."), name=sample.name)
        return Table(sheet, key=("class",), errors={"area": sample.loadings()})
