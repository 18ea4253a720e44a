"""Drop the changes in a series of land maps that soon revert."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from flintpy.arrays import Array
from flintpy.errors import InputError, warn
from flintpy.provider import Context, read_sheet


class Persistence(BaseModel):
    """With a `legend`, codes that share a `class` in it count as one."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    years: int = Field(ge=1, le=100)
    legend: str | Path | None = None
    key: str = "code"
    class_: str = Field("ipcc", alias="class")


class Filter:
    """Land keeps its code if a later map, within some years, shows it back in its class."""

    def __init__(self, spec: Persistence, years: Sequence[int], context: Context) -> None:
        self.ahead = [
            [later for later in range(at + 1, len(years)) if years[later] - year <= spec.years]
            for at, year in enumerate(years)
        ]
        if not any(self.ahead[1:]):
            warn(
                f"`persistence` has no effect on `{context.name}`, since no change has a later "
                f"map within {spec.years} years"
            )
        self.codes, self.classes = np.empty(0), np.empty(0)
        if spec.legend is not None:
            sheet = read_sheet(context.file(spec.legend), name=Path(spec.legend).name)
            codes, first = np.unique(sheet.numbers(spec.key), return_index=True)
            if not 0 < len(codes) == len(sheet):
                raise InputError(f"{sheet.name} must have one row for each `{spec.key}`")
            names = np.array(sheet.labels(spec.class_), object)[first]
            _, example, position = np.unique(names, return_index=True, return_inverse=True)
            self.codes, self.classes = codes, codes[example][position]

    def class_of(self, codes: Array) -> Array:
        """The lowest code of its class. One that the legend lacks is a class of its own."""
        if not len(self.codes):
            return codes
        at = np.minimum(np.searchsorted(self.codes, codes), len(self.codes) - 1)
        return np.where(self.codes[at] == codes, self.classes[at], codes)

    def apply(self, maps: list[Array]) -> list[Array]:
        changing = np.zeros(maps[0].shape, bool)
        for other in maps[1:]:
            changing |= other != maps[0]
        codes = [each[changing] for each in maps]
        classes = [self.class_of(each) for each in codes]
        for at in range(1, len(maps)):
            returns = np.zeros(len(codes[at]), bool)
            for later in self.ahead[at]:
                returns |= classes[later] == classes[at - 1]
            held = returns & (classes[at] != classes[at - 1]) & ~np.isnan(codes[at])
            for series in codes, classes:
                series[at] = np.where(held, series[at - 1], series[at])
            if held.any():
                maps[at] = maps[at].copy()
                maps[at][changing] = codes[at]
        return maps
