"""What a SIT project's other tables refer to: classifiers, disturbance types and age classes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flintpy.arrays import Index, Mask

from ...curves import OLDEST
from .rows import Names, Rows, key_of

ANY = -1
"""A classifier's `?`."""


class Classifier(NamedTuple):
    name: str
    values: Names
    descriptions: list[str]
    choices: Names
    """The values, and then the aggregates."""
    members: Mask
    """As (choice, value). A last row is that of `?`."""


class Legend:
    def __init__(self, classifiers: Rows, types: Rows, ages: Rows) -> None:
        self.classifiers = _classifiers(classifiers)
        types.require("an id, a name and perhaps a description", 2, 3)
        self.type_rows, self.type_names = types, types.texts(1)
        self.types = _distinct(types, 0, f"a disturbance type of {types.sheet.name}")
        ids = types.sheet.columns[0].numbers
        self.type_numbers = ids if (ids % 1 == 0).all() else np.arange(len(ids)) + 1.0
        """A step's events run in this order."""

        ages.require("an id and a size", 2)
        self.age_classes = _distinct(ages, 0, f"an age class of {ages.sheet.name}")
        sizes = ages.wholes(1, 0, OLDEST)
        wrong = (sizes == 0) != (np.arange(len(sizes)) == 0)
        ages.refuse(wrong, "the first age class has the size 0, and no other has; correct it")
        self.last_ages = np.cumsum(sizes)
        self.first_ages = self.last_ages - np.maximum(sizes - 1, 0)

    def values(
        self, rows: Rows, first: int, *, wild: bool = False, aggregates: bool = False
    ) -> Index:
        """The classifiers' columns, from `first` on, as (row, classifier)."""
        columns = [
            rows.among(at, own.choices if aggregates else own.values, {"?": ANY} if wild else {})
            for at, own in enumerate(self.classifiers, first)
        ]
        return np.column_stack(columns)

    def matches(self, choices: Index, sets: Index) -> Mask:
        """Which sets of values, as (set, classifier), meet a choice for each classifier."""
        met = np.ones(len(sets), bool)
        for own, choice, values in zip(self.classifiers, choices.tolist(), sets.T, strict=True):
            met = met if choice == ANY else met & own.members[choice, values]
        return met

    def spelt(self, choices: Sequence[int]) -> list[str]:
        pairs = zip(self.classifiers, choices, strict=True)
        return ["?" if choice == ANY else own.choices.labels[choice] for own, choice in pairs]

    def ages(self, rows: Rows, first: int) -> tuple[Index, Index, Index]:
        """From the five columns of ages: each row's least, its most, and the order of the rows."""
        by_class, limits = rows.flags(first), np.zeros((4, len(rows)), np.intp)
        in_classes, in_years = rows.take(by_class), rows.take(~by_class)
        for at, ends in enumerate([self.first_ages, self.last_ages] * 2):
            unlimited = {"-1": len(ends)}
            classes = in_classes.among(first + 1 + at, self.age_classes, unlimited)
            limits[at, by_class] = np.append(ends, -1)[classes]
            limits[at, ~by_class] = in_years.wholes(first + 1 + at)
        softwood, hardwood = limits[:2], limits[2:]
        rows.refuse(
            ((softwood != hardwood) & (softwood >= 0) & (hardwood >= 0)).any(axis=0),
            "a stand has one age, but the softwood and hardwood ages differ; make them equal",
        )
        return softwood[0], softwood[1], np.argsort(by_class, kind="stable")


def _distinct(rows: Rows, at: int, what: str) -> Names:
    labels, seen = rows.texts(at), set()
    for row, label in enumerate(labels):
        if key_of(label) in seen:
            raise rows.fault(row, f"`{label}` is here twice; remove or rename one")
        seen.add(key_of(label))
    return Names(labels, what)


def _classifiers(rows: Rows) -> list[Classifier]:
    rows.require(
        "a number, a value, a description and any members", *range(3, max(rows.width, 3) + 1)
    )
    numbers, heads = rows.wholes(0), np.array(rows.texts(1)) == "_CLASSIFIER"
    members = [rows.texts(at, allow_empty=True) for at in range(3, rows.width)]
    grouping = np.array([any(own) for own in zip(*members, strict=True)] or [False] * len(rows))
    found = []
    for number in np.unique(numbers).tolist():
        own = numbers == number
        if (own & heads).sum() != 1:
            raise rows.fault(
                own.argmax(), f"classifier {number} needs one row with `_CLASSIFIER`; correct that"
            )
        name = rows.take(own & heads).texts(2)[0]
        plain, aggregates = (np.flatnonzero(own & ~heads & kind) for kind in (~grouping, grouping))
        what = f"a value of the classifier `{name}` in {rows.sheet.name}"
        values = _distinct(rows.take(plain), 1, what)
        choices = _distinct(rows.take(np.append(plain, aggregates)), 1, what)
        holds = np.eye(len(choices) + 1, len(values), dtype=bool)
        for at, row in enumerate(aggregates.tolist(), len(values)):
            for member in filter(None, (column[row] for column in members)):
                if (value := values.find(member)) is None:
                    raise rows.fault(row, values.lacking(member))
                holds[at, value] = True
        holds[ANY] = True
        descriptions = rows.take(plain).texts(2, allow_empty=True)
        found.append(Classifier(name, values, descriptions, choices, holds))
    return found
