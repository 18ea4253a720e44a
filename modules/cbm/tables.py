"""Checked columns of parameter tables, and the way from a class to its row."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from flintpy.arrays import Array, Index, Mask, StandIn, group
from flintpy.errors import InputError
from flintpy.module import TableView

T = TypeVar("T")


def column(table: TableView, name: str, least: float = -np.inf, most: float = np.inf) -> Array:
    """A column with its draws, as (iteration, row)."""
    rule = f"at least {least:g}" if most == np.inf else f"from {least:g} to {most:g}"
    drawn = table.numbers(name)
    for values, verb, fix in (
        (np.asarray(table.central(name))[None], "is", "correct it"),
        (np.asarray(drawn), "is drawn as", "truncate its source with `lower` or `upper`"),
    ):
        for at in np.argwhere(~((values >= least) & (values <= most)))[:1].tolist():
            raise InputError(
                f"{table.place(at[1])}: `{name}` {verb} {values[*at]:.6g}, but must be {rule}; "
                f"{fix}"
            )
    return drawn


def plain(table: TableView, name: str, least: float = -np.inf, most: float = np.inf) -> Array:
    """The same for work on the table itself, which the compiled back end need not see."""
    return np.asarray(column(table, name, least, most))


def fixed(table: TableView, name: str, least: float = -np.inf) -> Array:
    """A column that no source may draw, as (row,)."""
    drawn, central = column(table, name, least), table.central(name)
    refuse_rows(
        table, (drawn != central).any(axis=0), f"`{name}` cannot be drawn; remove its source"
    )
    return np.asarray(central)


def refuse_rows(table: TableView, rows: Mask | np.bool, fact: str) -> None:
    if rows.any():
        raise InputError(f"{table.place(int(rows.argmax()))}: {fact}")


def refuse_repeats(table: TableView, *keys: Array | Index, what: str) -> None:
    of_row, first_rows = group(keys, len(table))
    for row in np.flatnonzero(first_rows[of_row] != np.arange(len(table)))[:1].tolist():
        first = table.place(first_rows[of_row[row]])
        raise InputError(f"{table.place(row)}: {first} has this {what}; remove one")


def rows_by(table: TableView, *keys: Sequence[object], what: str) -> dict[tuple[object, ...], int]:
    """The row of each combination of keys, none of which may come twice."""
    rows: dict[tuple[object, ...], int] = {}
    for row, key in enumerate(zip(*keys, strict=True)):
        if (first := rows.setdefault(key, row)) != row:
            raise InputError(
                f"{table.place(row)}: {table.place(first)} has this {what}; remove one"
            )
    return rows


def alike(values: Array) -> Array:
    """One column for all, if all are equal, which spares the arithmetic an axis."""
    return values[:, :1] if (values == values[:, :1]).all() else values


def least_rows(values: Array) -> Array:
    """One row for all iterations, if they are equal."""
    return values[:1] if (values == values[0]).all() else values


def pick(values: Array, row: Array | Index) -> Array:
    """From values as (iteration, row), those of each unit's row."""
    if values.shape[1] == 1:
        return values
    at = np.atleast_2d(row).astype(np.intp)
    if len(at) > 1 or is_traced(values, at):
        return np.take_along_axis(values, at, axis=1)
    return np.take(values, np.asarray(at[0], np.intp), axis=1)


def is_traced(*arrays: Array | Index) -> bool:
    """Whether the compiled back end records what is done with any of these."""
    return any(isinstance(own, StandIn) for own in arrays)


def untraced(values: T) -> T:
    """With each array in it as NumPy's own, for work that the compiled back end cannot record."""
    own: Any = values
    if isinstance(own, tuple):
        own = type(values)(*map(untraced, own))
    elif isinstance(own, dict):
        own = {key: untraced(item) for key, item in own.items()}
    found: T = np.asarray(own) if isinstance(own, np.ndarray) else own  # type: ignore[assignment]
    return found


def like(values: Array, given: Array) -> Array:
    """A table worked out here, which the compiled back end then treats as one that it gave."""
    own: Array = values.view(type(given))
    own.setflags(write=False)
    return own


class Classes:
    """The distinct classes of a column, which are numbered from 0."""

    def __init__(self, codes: Array) -> None:
        self.codes, self.rows, self.of_row = np.unique(
            np.asarray(codes), return_index=True, return_inverse=True
        )

    @classmethod
    def naming_rows(cls, table: TableView, name: str) -> "Classes":
        refuse_repeats(table, table.codes(name), what=f"`{name}`")
        return cls(table.codes(name))

    def __len__(self) -> int:
        return len(self.codes)

    def number(self, code: Array) -> Index:
        """Any number, for a class that is lacking."""
        return np.minimum(np.searchsorted(self.codes, code), len(self.codes) - 1)

    def code(self, number: Array | Index) -> Array:
        return pick(self.codes[None], number)

    def lacks(self, code: Array) -> Mask:
        lacking: Mask = self.code(self.number(code)) != code
        return lacking

    def numbers_of(self, table: TableView, name: str, home: str) -> Index:
        """For another table's column of these classes, as (row,)."""
        codes = table.codes(name)
        for row in np.flatnonzero(~np.isin(codes, self.codes))[:1].tolist():
            raise InputError(
                f"{table.place(row)}: `{name}` is `{table.labels(name)[row]}`, which {home} lacks; "
                "correct it, or add it there"
            )
        return self.number(codes)
