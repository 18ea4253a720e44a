"""A stratified reference sample as activity data: each class's area, with their joint error."""

import os
from typing import Any

from pydantic import field_validator

from flintpy.estimators.area import SampleColumns, tally_sample
from flintpy.estimators.input_tables import TableLike, read_tables
from flintpy.files.tables.read import ReadOptions, read_sheet
from flintpy.provider import Context, Provider, Table

_READING = ("decimal", "delimiter", "encoding", "header", "sheet")


class SampleProvider(Provider):
    """`NAME.area[class]` and `NAME.se[class]`, estimated as by `flintpy area`."""

    sample: Any
    """A table with a row for each sample unit."""
    strata: Any
    """A table with each stratum's area, in the unit that the estimates are to have."""
    stratum_column: str = "stratum"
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

    @field_validator("sample", "strata")
    @classmethod
    def _be_a_table(cls, value: object) -> object:
        if not (isinstance(value, str | os.PathLike | list | tuple) or hasattr(value, "iloc")):
            raise ValueError("give a file's path, or a list of rows")
        return value

    def open(self, context: Context) -> Table:
        tables = {"sample": _find(self.sample, context), "strata": _find(self.strata, context)}
        sheets = read_tables(tables, {key: getattr(self, key) for key in _READING})
        columns = SampleColumns(
            self.stratum_column,
            self.reference_column,
            self.map_column,
            self.area_column,
            self.count_column,
        )
        sample = tally_sample(sheets["sample"], sheets["strata"], columns, self.unit_area)
        rows = [
            {"class": name, "area": float(area), "se": float(se)}
            for name, area, se in zip(sample.classes, *sample.areas(), strict=True)
        ]
        # The classes have been read once, so `1.250` is no longer in doubt.
        sheet = read_sheet(rows, ReadOptions(decimal="."), name=sheets["sample"].name)
        return Table(sheet, key=("class",), errors={"area": sample.loadings()})


def _find(table: TableLike, context: Context) -> TableLike:
    return context.file(str(table)) if isinstance(table, str | os.PathLike) else table
