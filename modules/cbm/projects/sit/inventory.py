"""A SIT project's stands and yield curves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array, Index, Mask, group, ranges
from flintpy.provider import Sheet, Table

from ...curves import OLDEST
from ..project import placed, table_of
from .legend import ANY, Legend
from .mapping import Mapper
from .rows import Names, Rows

NO_CURVE = 0


class Sets:
    """The sets of classifier values that are met, numbered from 0, and the curve of each."""

    def __init__(self, yields: Rows, legend: Legend, mapper: Mapper) -> None:
        count, ages = len(legend.classifiers), legend.last_ages
        yields.require(
            "the classifiers, a species, and a volume for each age class", count + 1 + len(ages)
        )
        self.yields, self.legend = yields, legend
        keys = [*map(tuple, legend.values(yields, 0, wild=True).tolist())]
        self._curves = {key: number for number, key in enumerate(dict.fromkeys(keys), 1)}
        # An exact value beats `?` in the leftmost classifier where two curves differ.
        self._patterns = sorted({tuple(value == ANY for value in key) for key in keys})
        species = yields.among(count, legend.classifiers[mapper.species_at].values)
        volumes = np.column_stack([yields.numbers(at, 0) for at in range(count + 1, yields.width)])
        rows = np.repeat(np.arange(len(yields)), len(ages))
        columns = {
            "curve": np.array([self._curves[key] for key in keys])[rows],
            "component": rows + 1,
            "species": np.array(mapper.species(yields, species), object)[rows],
            "age": np.tile(ages, len(yields)),
            "volume": volumes.ravel(),
        }
        self.table = placed(table_of("yields", columns, "component", "age"), yields.sheet, rows)
        self._numbers: dict[tuple[int, ...], int] = {}
        self.values, self.curves = np.zeros((0, count), np.intp), np.zeros(0, np.intp)

    def numbers(self, values: Index) -> Index:
        """Of sets as (row, classifier)."""
        of_row, first = group(values.T, len(values))
        keys = [*map(tuple, values[first].tolist())]
        if new := [key for key in keys if key not in self._numbers]:
            self._numbers |= {key: number for number, key in enumerate(new, len(self._numbers))}
            self.values = np.vstack([self.values, new])
            self.curves = np.append(self.curves, [*map(self._curve, new)])
        return np.array([self._numbers[key] for key in keys])[of_row]

    def _curve(self, values: Sequence[int]) -> int:
        for pattern in self._patterns:
            key = tuple(ANY if wild else own for wild, own in zip(pattern, values, strict=True))
            if key in self._curves:
                return self._curves[key]
        return NO_CURVE

    def lacks_curve(self, number: int) -> str:
        values = ", ".join(self.legend.spelt(self.values[number].tolist()))
        return (
            f"no curve matches the classifiers {values}; add a row for them to "
            f"{self.yields.sheet.name}, where `?` matches any value"
        )

    def as_table(self) -> Table:
        columns: dict[str, object] = {"classifier_set": np.arange(len(self.values)) + 1}
        for own, values in zip(self.legend.classifiers, self.values.T, strict=True):
            name = own.name + "_" * (own.name in columns)
            columns[name] = np.array(own.values.labels, object)[values]
        return table_of("classifier_sets", columns, "classifier_set")


@dataclass(frozen=True)
class Inventory:
    """Each array has an item for each stand."""

    sheet: Sheet
    row: Index
    area: Array
    age: Index
    delay: Index
    classifier_set: Index
    spatial_unit: Index
    land_class: Index
    historical: Index
    last_pass: Index
    pre_type: list[str]
    reference: Index | None
    ids: Index | None


def read_inventory(rows: Rows, sets: Sets, mapper: Mapper, has_ids: bool) -> Inventory:
    legend, at = sets.legend, has_ids + len(sets.legend.classifiers)
    rows.require(
        "the classifiers, using-id, age, area, delay, land class, the historical and last-pass "
        "types, and perhaps a stand reference",
        at + 7,
        at + 8,
    )
    values, by_class = legend.values(rows, int(has_ids)), rows.flags(at)
    first_ages, counts = np.zeros(len(rows), np.intp), np.ones(len(rows), np.intp)
    classes = rows.take(by_class).among(at + 1, legend.age_classes)
    first_ages[by_class] = legend.first_ages[classes]
    counts[by_class] = legend.last_ages[classes] - legend.first_ages[classes] + 1
    first_ages[~by_class] = rows.take(~by_class).wholes(at + 1, 0, OLDEST)
    delay = rows.wholes(at + 3, 0, OLDEST)
    rows.refuse((delay > 0) & (first_ages > 0), "a stand has both an age and a delay; make one 0")
    if has_ids:
        rows.refuse(by_class, "a stand with an id needs an age, not an age class; give it one")

    numbers, pre_types = sets.numbers(values), mapper.pre_types(rows, values)
    for row in np.flatnonzero((sets.curves[numbers] == NO_CURVE) & (np.array(pre_types) == "0"))[
        :1
    ]:
        raise rows.fault(row, sets.lacks_curve(numbers[row]))
    known = mapper.defaults.part("land_classes").sheet
    land_classes = Names(known.labels("land_class") + known.labels("code"), "a default land class")
    land_class = np.tile(known.numbers("land_class"), 2)[rows.among(at + 4, land_classes)]

    # A row that names an age class is a stand for each of its years. Such rows come last.
    order = np.argsort(by_class, kind="stable")
    own = np.repeat(order, counts[order])
    return Inventory(
        rows.sheet,
        own,
        (rows.numbers(at + 2, 0) / counts)[own],
        ranges(first_ages[order], counts[order]),
        delay[own],
        numbers[own],
        mapper.spatial_units(rows, values)[own],
        land_class.astype(np.intp)[own],
        rows.among(at + 5, legend.types)[own],
        rows.among(at + 6, legend.types)[own],
        [pre_types[row] for row in own.tolist()],
        _references(rows, at + 7, by_class)[own] if rows.width > at + 7 else None,
        _unrepeated(rows, rows.wholes(0, 0), "id") if has_ids else None,
    )


def _references(rows: Rows, at: int, by_class: Mask) -> Index:
    references = rows.wholes(at)
    rows.refuse(by_class & (references >= 0), "an age class is many stands; make its reference -1")
    return _unrepeated(rows, references, "reference")


def _unrepeated(rows: Rows, numbers: Index, what: str) -> Index:
    of_row, first = group([numbers], len(rows))
    repeats = (first[of_row] != np.arange(len(rows))) & (numbers > 0)
    rows.refuse(repeats, f"an earlier stand has this {what}; give each its own")
    return numbers
