"""A stratified reference sample as activity data: each class's area, with their joint error."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import model_validator

from flintpy import read_sample
from flintpy.arrays import Array
from flintpy.errors import warn
from flintpy.provider import (
    Context,
    Draws,
    Provider,
    Random,
    ReadOptions,
    Strata,
    Table,
    read_sheet,
)

from .names import a_table

_KEEP_POSITIVE = "`distribution: bootstrap` resamples the units, and keeps every area at 0 or more"
_FEW_UNITS = 10
"""With fewer in a stratum, a bootstrap's standard error is over 5% too small."""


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
    distribution: Literal["normal", "bootstrap"] = "normal"
    """How the areas are drawn."""
    cost: str | float | None = None
    """Of one more unit, for `flintpy design`: an expression over the stratum's row."""
    decimal: str | dict[str, str] | None = None
    """As for a table. This and the next four also take `{sample: ..., strata: ...}`."""
    delimiter: str | dict[str, str] | None = None
    encoding: str | dict[str, str] | None = None
    header: int | dict[str, int] | None = None
    sheet: str | int | dict[str, str | int] | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_bounds(cls, keys: Any) -> Any:
        if isinstance(keys, Mapping) and "lower" in keys:
            raise ValueError(f"takes no `lower`, which would bias the areas; {_KEEP_POSITIVE}")
        return keys

    def open(self, context: Context) -> Table:
        keys = {key: value for key, value in self if key not in ("distribution", "cost")}
        for role in "sample", "strata":
            if isinstance(keys[role], str | os.PathLike):
                keys[role] = context.file(str(keys[role]))
        sample = read_sample(**keys)
        rows = [
            {"class": name, "area": float(area), "se": float(se)}
            for name, area, se in zip(sample.classes, *sample.areas(), strict=True)
        ]
        rows += [{"class": name, "area": 0.0, "se": 0.0} for name in sample.unconfirmed]
        # The classes have been read once, so `1.250` is no longer in doubt.
        sheet = read_sheet(rows, ReadOptions(decimal="."), name=sample.name)
        more = (0, len(sample.unconfirmed))
        # Other areas for the strata leave the units, and so their luck, as they were.
        units = keys["sample"] if isinstance(keys["sample"], Path) else _rows(keys["sample"])
        picked = str(self.sheet), self.reference_column, self.distribution
        measured = units, *picked, sample.tally().tobytes(), sample.loadings().shape
        if self.distribution == "normal":
            strata = self._strata(sample, [own.shape[1] for own in sample.loadings_by_stratum()])
            errors = {"area": np.pad(sample.loadings(), (more, (0, 0)))}
            return Table(
                sheet,
                ("class",),
                errors=errors,
                if_negative=_KEEP_POSITIVE,
                measured=measured,
                strata=strata,
            )
        tally = np.pad(sample.tally(), ((0, 0), more))
        if (fewest := tally.sum(axis=1).min()) < _FEW_UNITS:
            warn(
                f"{sample.name}: a stratum has only {fewest:.0f} units, so a bootstrap makes its "
                f"standard error {1 - (1 - 1 / fewest) ** 0.5:.0%} too small; add units, or use "
                "`distribution: normal`"
            )
        spread = sample.stratum_area * np.sqrt(sample.unsampled)
        draws, strata = StratifiedBootstrap(tally, spread), self._strata(sample, (tally > 0).sum(1))
        return Table(sheet, ("class",), draws=draws, measured=measured, strata=strata)

    def _strata(self, sample: Any, factors: Any) -> Strata:
        """`factors` counts each stratum's columns of the loadings."""
        each, units = np.arange(len(sample.strata)), sample.tally().sum(axis=1)
        population = sample.stratum_area / self.unit_area if self.unit_area else None
        known = sample.strata, units, sample.strata_rows, each, self.cost
        return Strata(*known, of_factor=np.repeat(each, factors), population=population)


def _rows(table: Any) -> str:
    """A digest of rows that the model holds itself."""
    text = table.to_csv() if hasattr(table, "to_csv") else repr(table)
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


class StratifiedBootstrap(Draws):
    """Each stratum's units are drawn again with replacement (FCPF's guidance, section 2.3).

    The classes' counts are then multinomial: each is binomial, given those before it.
    """

    columns = ("area",)
    parts = {"": "stratified bootstrap"}

    def __init__(self, tally: Array, spread: Array) -> None:
        self.tally = tally
        """As (stratum, class)."""
        self.spread = spread
        """Each stratum's area, times the root of its finite population correction."""

    def draw(self, random: Mapping[str, Random]) -> dict[str, dict[str, Array]]:
        classes = self.tally.shape[1]
        change = np.zeros((self.block, classes))
        for stratum, (counts, spread) in enumerate(zip(self.tally, self.spread, strict=True)):
            left = np.full((self.block, 1), counts.sum())
            for k in np.flatnonzero(counts):
                share = counts[k] / counts[k:].sum()
                key = np.array([(stratum << 32) + k])
                drawn = left if share == 1 else random[""].binomial(key, left, share)
                change[:, k] += spread * (drawn[:, 0] - counts[k]) / counts.sum()
                left = left - drawn
        return {"": {"area": change}}

    def loadings(self, part: str, column: str) -> Array:
        blocks = []
        for counts, spread in zip(self.tally, self.spread, strict=True):
            p = counts / counts.sum()
            block = (np.eye(len(p)) - p[:, None]) * spread * np.sqrt(p / counts.sum())
            blocks.append(block[:, p > 0])
        return np.hstack(blocks)
