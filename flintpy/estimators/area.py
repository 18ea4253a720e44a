"""Areas and accuracies from a stratified reference sample.

The estimators are Stehman's (2014). Where the strata are the map's classes they are the same as
those of Olofsson et al. (2014).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from flintpy.arrays import Array, Index, Mask
from flintpy.errors import InputError, listing, suggest, warn
from flintpy.estimators import input_tables as inputs
from flintpy.estimators.statistics import percent_of, z_value
from flintpy.files.tables.sheet import Column, Sheet, canonical, quoted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class SampleColumns:
    """What the two tables call their columns. None stands for the usual name, if it is there."""

    stratum: str = "stratum"
    reference: str = "reference"
    map: str | None = None
    area: str | None = None
    count: str | None = None
    stratum_in_strata: str | None = None


@dataclass(frozen=True, eq=False)
class Sample:
    """Sample units tallied by stratum, map class and reference class, in a fixed order."""

    name: str
    """What to call its table in a message."""
    classes: list[str]
    stratum_area: Array
    unsampled: Array
    """Each stratum's finite population correction, 1 - n / N."""
    stratum: Index
    mapped: Index | None
    reference: Index
    count: Array
    unconfirmed: tuple[str, ...] = ()
    """Strata that are named as classes are, but that no unit has as its reference class."""
    strata: tuple[str, ...] = ()
    strata_rows: Sheet | None = None

    def tally(self) -> Array:
        """The units, as (stratum, reference class)."""
        tally = np.zeros((len(self.stratum_area), len(self.classes)))
        np.add.at(tally, (self.stratum, self.reference), self.count)
        return tally

    def _by_stratum(self, y: Array | Mask | float) -> Array:
        return np.asarray(np.bincount(self.stratum, self.count * y), dtype=np.float64)

    def _weights(self) -> Array:
        """What turns a stratum's variance (divided by n) into that of its estimated total."""
        return self.stratum_area**2 * self.unsampled / (self._by_stratum(1) - 1)

    def total(self, y: Array | Mask) -> tuple[float, float]:
        """The area-weighted total of y, and its standard error."""
        n = self._by_stratum(1)
        mean = self._by_stratum(y) / n
        variance = self._by_stratum((y - mean[self.stratum]) ** 2) / n
        return math.fsum(self.stratum_area * mean), math.fsum(self._weights() * variance) ** 0.5

    def ratio(self, y: Mask, x: Mask) -> tuple[float, float]:
        """The total of y over the total of x, and its standard error."""
        below = self.total(x)[0]
        if below == 0:
            return math.nan, math.nan
        ratio = self.total(y)[0] / below
        return ratio, self.total(y - ratio * x)[1] / below

    def areas(self) -> tuple[Array, Array]:
        """Each class's area and its standard error."""
        area, se = np.transpose([self.total(self.reference == k) for k in range(len(self.classes))])
        return area, se

    def loadings(self) -> Array:
        """L (class, factor), where L @ L.T is the covariance of the areas.

        A stratum with shares p adds a multiple of diag(p) - p p', which is F F' for
        F = diag(sqrt p) - p sqrt(p)'. Unlike an eigenvector's, these signs depend on no library,
        and each column sums to 0, so that drawn areas keep their sum.
        """
        loadings = np.hstack(self.loadings_by_stratum())
        return loadings if loadings.size else np.zeros((len(self.classes), 1))

    def loadings_by_stratum(self) -> list[Array]:
        blocks = []
        for counts, weight in zip(self.tally(), self._weights(), strict=True):
            p = counts / counts.sum()
            block = (np.eye(len(p)) - p[:, None]) * np.sqrt(weight * p)
            blocks.append(block[:, block.any(axis=0)])
        return blocks


def estimate_areas(
    sample: inputs.TableLike,
    strata: inputs.TableLike,
    *,
    level: float = 90,
    unit_area: float | None = None,
    stratum_column: str | Mapping[str, str] = "stratum",
    reference_column: str = "reference",
    map_column: str | None = None,
    area_column: str | None = None,
    count_column: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Each class's area, in the unit of the strata's areas, with its error and the map's accuracy.

    `sample` has a row a unit, with `stratum`, `reference` and, for the accuracies, `map`. `strata`
    has `stratum` and `area`. `unit_area` is the area of one unit (1 if the areas count pixels), and
    turns on the finite population correction. `stratum_column` also takes a name for each table,
    as `{"sample": ..., "strata": ...}`. Other keywords, such as `decimal` and `sheet`, say how to
    read the files.
    """
    import pandas as pd

    if not 50 <= level < 100:
        raise InputError(
            f"`level` is {level:g}; give a percentage from 50 to under 100, such as 95"
        )
    tallied = read_sample(
        sample,
        strata,
        unit_area=unit_area,
        stratum_column=stratum_column,
        reference_column=reference_column,
        map_column=map_column,
        area_column=area_column,
        count_column=count_column,
        **reading,
    )
    area, se = tallied.areas()
    margin = z_value(level) * se
    table = {
        "class": tallied.classes,
        "area": area,
        "se": se,
        "margin_of_error": margin,
        "uncertainty_percent": np.where(area > 0, percent_of(margin, area), np.nan),
        "level": float(level),
    }
    return pd.DataFrame(table | _accuracies(tallied))


def _accuracies(sample: Sample) -> dict[str, Any]:
    columns = {}
    for name, side in ("users", sample.mapped), ("producers", sample.reference), ("overall", None):
        estimates = np.full((len(sample.classes), 2), np.nan)
        if sample.mapped is not None:
            agree = sample.mapped == sample.reference
            for k in range(len(sample.classes)):
                among = np.ones_like(agree) if side is None else side == k
                estimates[k] = sample.ratio(agree & among, among)
        columns[f"{name}_accuracy"], columns[f"{name}_accuracy_se"] = estimates.T
    return columns


def read_sample(
    sample: inputs.TableLike,
    strata: inputs.TableLike,
    *,
    unit_area: float | None = None,
    stratum_column: str | Mapping[str, str] = "stratum",
    reference_column: str = "reference",
    map_column: str | None = None,
    area_column: str | None = None,
    count_column: str | None = None,
    **reading: Any,
) -> Sample:
    """The tallied sample behind `estimate_areas`, with its `classes`, `areas` and `loadings`."""
    sheets = inputs.read_tables({"sample": sample, "strata": strata}, reading)
    named = stratum_column if isinstance(stratum_column, Mapping) else {"sample": stratum_column}
    for role in named.keys() - sheets.keys():
        raise InputError(f"`stratum_column` names a table `{role}`; {suggest(role, sheets)}")
    columns = SampleColumns(
        named.get("sample") or "stratum",
        reference_column,
        map_column,
        area_column,
        count_column,
        named.get("strata"),
    )
    return _tally(sheets["sample"], sheets["strata"], columns, unit_area)


def _tally(sample: Sheet, strata: Sheet, columns: SampleColumns, unit_area: float | None) -> Sample:
    """Check the two tables against each other, and count the units."""
    if unit_area is not None and not 0 < unit_area < math.inf:
        raise InputError(f"`unit_area` is {unit_area:g}; give one sample unit's area, above 0")
    if not sample.find(columns.stratum) and sample.find("map"):
        raise InputError(
            f"{sample.name} has no column `{columns.stratum}`; name the one that the sample was "
            "stratified by with `stratum_column` (--stratum-column), which may be `map`"
        )
    area_column = columns.area or inputs.first_column(strata, "area", "area_ha")
    names = strata.labels(_naming_column(sample, strata, columns, area_column))
    inputs.refuse_repeats(strata, names, "stratum")
    area = inputs.not_negative(strata, area_column)
    stratum = inputs.look_up(sample, columns.stratum, names, strata.name)
    map_column = columns.map or ("map" if sample.find("map") else None)
    count = _counts(sample, columns, map_column)
    n = np.bincount(stratum, count, len(names))
    _check_strata(strata, sample.name, names, area, np.asarray(n, dtype=float), unit_area)

    kept = sorted(np.flatnonzero(area > 0).tolist(), key=lambda h: inputs.label_order(names[h]))
    rank = np.zeros(len(names), np.intp)
    rank[kept] = np.arange(len(kept))
    classes, reference, mapped = _classes(sample, columns.reference, map_column, count)
    units = np.stack([rank[stratum], reference if mapped is None else mapped, reference])
    cells, cell = np.unique(units, axis=1, return_inverse=True)
    tallied = Sample(
        name=sample.name,
        classes=classes,
        stratum_area=area[kept],
        unsampled=1 - n[kept] * (unit_area or 0.0) / area[kept],
        stratum=cells[0],
        mapped=None if mapped is None else cells[1],
        reference=cells[2],
        count=np.asarray(np.bincount(cell.ravel(), count), dtype=float),
        unconfirmed=() if map_column else _unconfirmed(sample.name, names, classes),
        strata=tuple(names[row] for row in kept),
        strata_rows=strata.take(kept),
    )
    _warn_if_certain(tallied)
    return tallied


def _naming_column(sample: Sheet, strata: Sheet, columns: SampleColumns, area_column: str) -> str:
    """The strata's column of names: as stated, as in the sample, or the one that holds them all."""
    usual = inputs.first_column(strata, columns.stratum, "stratum")
    if columns.stratum_in_strata or strata.find(usual):
        return columns.stratum_in_strata or usual
    sampled = set(map(canonical, sample.labels(columns.stratum)))
    holding = [
        column.name
        for column in strata.columns
        if column is not strata.find(area_column)
        and sampled <= set(map(canonical, column.text.tolist()))
    ]
    if len(holding) != 1:
        fact = f"{listing(holding)} each hold" if holding else "no other holds all"
        raise InputError(
            f"{strata.name} has no column `{usual}`, and {fact} the strata of {sample.name}; name "
            "the right one with `stratum_column: {strata: NAME}` (--stratum-column strata=NAME)"
        )
    return holding[0]


def _unconfirmed(sample: str, strata: list[str], classes: list[str]) -> tuple[str, ...]:
    """Without a map column, the strata stand for the map's classes if they share their names."""
    known = set(map(canonical, classes))
    lacking = tuple(name for name in strata if canonical(name) not in known)
    if len(lacking) == len(strata):
        return ()
    if lacking:
        warn(
            f"{sample}: no unit confirmed {listing(map(quoted, lacking))} as its reference class, "
            "so that area and its error are both estimated as 0; check the spelling, or add a "
            "column `map` if the strata are not the map's classes"
        )
    return lacking


def _warn_if_certain(sample: Sample) -> None:
    area, se = sample.areas()
    certain = np.flatnonzero((area > 0) & (se == 0))
    if certain.size and len(sample.classes) > 1 and sample.unsampled.all():
        warn(
            f"{sample.name}: the error of {listing(quoted(sample.classes[k]) for k in certain)} is "
            "estimated as 0, since each stratum's units are all or none of that class; check the "
            "reference column, or sample more units"
        )


def _counts(sample: Sheet, columns: SampleColumns, map_column: str | None) -> Array:
    column = columns.count
    if column is None:
        if tally := _likely_tally(sample, [columns.stratum, columns.reference, map_column]):
            warn(
                f"{sample.name}: each row is taken as one sample unit; if the column {tally.name} "
                "counts units, name it with `count_column` (--count-column)"
            )
        return np.ones(len(sample))
    count = inputs.not_negative(sample, column)
    inputs.refuse(sample, column, count % 1 != 0, "give a whole number of sample units")
    return count


def _likely_tally(sample: Sheet, keys: list[str | None]) -> Column | None:
    """A column named as counts are, or else one of whole numbers where no two rows are alike."""
    if named := sample.find(inputs.first_column(sample, "count", "n", "freq", "units")):
        return named
    classes = [sample.column(key) for key in keys if key]
    if len(set(zip(*(column.text.tolist() for column in classes), strict=True))) < len(sample):
        return None
    whole = (c for c in reversed(sample.columns) if c not in classes and (c.numbers % 1 == 0).all())
    return next(whole, None)


def _check_strata(
    strata: Sheet, sample: str, names: list[str], area: Array, n: Array, unit_area: float | None
) -> None:
    faults = []
    for row, name in enumerate(names):
        fact = (
            f"{strata.place(row)}: stratum {quoted(name)} has an area of {area[row]:,.10g} and "
            f"{n[row]:,.0f} unit{'' if n[row] == 1 else 's'} in {sample}"
        )
        if area[row] == 0 and n[row]:
            faults.append(f"{fact}; enter its area")
        elif area[row] > 0 and n[row] < 2:
            faults.append(f"{fact}, but an error needs two; add units, or merge it with another")
        elif n[row] * (unit_area or 0) > area[row]:
            faults.append(f"{fact}, which would not fit; give `unit_area` in the same unit")
    if not (faults or n.any()):
        faults.append(f"{sample} holds no sample unit; correct its counts")
    if faults:
        raise InputError(*faults)


def _classes(
    sample: Sheet, reference_column: str, map_column: str | None, count: Array
) -> tuple[list[str], Index, Index | None]:
    """The classes in order, and each unit's position among them by the reference and the map."""
    on_map = sample.labels(map_column) if map_column else []
    labels = dict.fromkeys([*on_map, *sample.labels(reference_column)])
    classes = sorted({canonical(label): label for label in labels}.values(), key=inputs.label_order)
    reference = inputs.look_up(sample, reference_column, classes, sample.name)
    if map_column is None:
        return classes, reference, None
    mapped = inputs.look_up(sample, map_column, classes, sample.name)
    seen, shown = (np.bincount(side, count, len(classes)) > 0 for side in (reference, mapped))
    for found, fact in (
        (seen, "reference class, so its area and its error are both estimated as 0"),
        (shown, "map class, so it has no user's accuracy"),
    ):
        if not found.all():
            lacking = listing(quoted(classes[k]) for k in np.flatnonzero(~found))
            warn(f"{sample.name}: no unit has {lacking} as its {fact}; check the spelling")
    return classes, reference, mapped
