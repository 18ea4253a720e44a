"""From the numbers that a file stores to the values that they mean."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, FiniteFloat

from flintpy.arrays import Array, Mask
from flintpy.errors import InputError, warn

Nodata = Annotated[
    int | float | list[int | float] | None,
    Field(description="Stored numbers that mean no data, besides the file's own."),
]
Fill = Annotated[
    FiniteFloat | Literal["previous"] | None,
    Field(description="The value where there is no data; in a series, also `previous`."),
]

LARGEST_CODE = 2**53
_HUGE = 9e19
"""No measurement is this large, while 1e20, 9.97e36, -3.4e38 and -1e308 all mark missing data."""
_USUAL_MARKS = -999, -999.9, -9999, -9999.9, -99999, -32768, -32767, -(2**31), 1 - 2**31
_SCALES = 10.0 ** np.clip(5 - np.floor((np.arange(512) % 256 - 127) * np.log10(2)), 0, 22)
"""By a float32's sign and exponent bits: the power of ten that makes its first six digits whole."""


Mark = tuple[float, str]
"""A stored number that means no data, and what says so."""


@dataclass(frozen=True)
class ValidRange:
    """In stored numbers."""

    low: float
    high: float
    rule: str
    other: "ValidRange | None" = None
    """Its other reading, if a file leaves open whether the limits are packed."""

    def excludes(self, stored: NDArray[Any]) -> Mask:
        with np.errstate(over="ignore"):  # Python's floats are compared in the stored type
            return (stored < self.low) | (stored > self.high)


@dataclass(frozen=True)
class Decoding:
    """value = stored * scale + offset, or NaN where the stored number marks missing data."""

    name: str
    """What to call the data in a message."""
    nodata: tuple[Mark, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    valid: ValidRange | None = None
    meant: np.dtype[Any] | None = None
    """The type of the stored bits, where the file's has the wrong sign."""
    suspects: tuple[float, ...] = ()
    """Numbers that may mean no data here, besides the usual ones."""
    filled: bool = False
    """Whether gaps get a `fill`, so that no later message tells of them."""

    def apply(self, stored: NDArray[Any], hidden: Mask | None = None) -> Array:
        stored = stored.astype(self.meant) if self.meant else stored
        values = widened(stored)
        if hidden is not None:
            np.putmask(values, hidden, np.nan)
        for mark, _ in self.nodata:
            np.putmask(values, marked(stored, mark), np.nan)
        if self.valid:
            self._keep_valid(stored, values, self.valid)
        if values.size and (stored.dtype.itemsize > 1 or self.suspects):
            self._check(stored, values)
        if self.scale != 1:
            # 35 / 100 is 0.35, while 35 * 0.01 is just over it.
            if abs(self.scale) > 1e-15 and (divisor := 1 / self.scale).is_integer():
                values /= divisor
            else:
                values *= self.scale
        if self.offset != 0:
            values += self.offset
        return values

    def explain(self, stored: NDArray[Any]) -> str:
        """The rule by which one of these stored numbers is no data. Empty if none is."""
        stored = stored.astype(self.meant) if self.meant else stored
        rules = [(marked(stored, mark), rule) for mark, rule in self.nodata]
        if self.valid:
            rules.append((self.valid.excludes(stored), f"outside {self.valid.rule}"))
        for found, rule in *rules, (stored != stored, "no number"):
            if found.any():
                return f"{self.name} holds {stored[found][0]:.10g}, which is {rule}"
        return ""

    def _keep_valid(self, stored: NDArray[Any], values: Array, valid: ValidRange) -> None:
        known, outside = ~np.isnan(values), valid.excludes(stored)
        if valid.other:
            otherwise = valid.other.excludes(stored)[known]
            if not otherwise.all() and (otherwise != outside[known]).any():
                warn(
                    f"{self.name} is packed, and {valid.rule}, is not of the packed type, so it is "
                    "taken to be in unpacked units; if it is not, name the flags with `nodata`"
                )
        if self.filled and (known & outside).any():
            warn(f"{self.name} has cells outside {valid.rule}, which take the `fill`")
        np.putmask(values, outside, np.nan)

    def _check(self, stored: NDArray[Any], values: Array) -> None:
        low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
        extreme = low if -low > high else high
        if stored.dtype.kind != "f" and abs(extreme) >= LARGEST_CODE:
            codes = stored[~np.isnan(values)]
            code = max(int(codes.min()), int(codes.max()), key=abs)
            if abs(code) > LARGEST_CODE:
                raise InputError(
                    f"{self.name} holds the code {code}, and codes beyond 2^53 cannot be told "
                    f"apart; renumber them, or set `nodata: {code}` if it means no data"
                )
        if abs(extreme) >= _HUGE:
            mark = f"{extreme:.3g}".replace("inf", ".inf")
            raise InputError(
                f"{self.name} holds {mark}, which looks like a mark for missing data, but the file "
                f"does not say so; set `nodata: {mark}`"
            )
        largest = [np.iinfo(stored.dtype).max] if stored.dtype.kind in "iu" else []
        for usual in (*_USUAL_MARKS, *largest * (stored.dtype.itemsize > 1), *self.suspects):
            if low <= usual <= high and (values == usual).any():
                warn(
                    f"{self.name} holds {usual:.15g}, which is read as a value; "
                    f"if it means no data, set `nodata: {usual:.15g}`"
                )


def stated_marks(nodata: Nodata) -> list[Mark]:
    marks = [] if nodata is None else nodata if isinstance(nodata, list) else [nodata]
    return [(mark, "the model's `nodata`") for mark in marks]


def carry_forward(entries: Array | list[Array], earlier: Iterator[Array]) -> None:
    """Fill the gaps of a series from the entry before. `earlier` runs back from its first."""
    while (gaps := np.isnan(entries[0])).any() and (before := next(earlier, None)) is not None:
        np.copyto(entries[0], before, where=gaps)
    for before, entry in pairwise(entries):
        np.copyto(entry, before, where=np.isnan(entry))


def widened(stored: NDArray[Any]) -> Array:
    """As float64. A float32 that stands for a short decimal becomes that decimal.

    Otherwise a cell that shows 0.3 would be 0.30000001, which is over 0.3 and matches no key.
    """
    values = stored.astype(np.float64)
    if stored.dtype.kind != "f" or stored.dtype.itemsize != 4:
        return values
    narrow = stored.astype(np.float32, copy=False)
    scale = _SCALES.take(narrow.view(np.uint32) >> 23)
    short = values * scale
    np.rint(short, out=short)
    short /= scale
    np.copyto(values, short, where=short.astype(np.float32) == narrow)
    return values


def marked(stored: NDArray[Any], mark: float) -> Mask:
    found: Mask
    if stored.dtype.kind != "f":
        found = stored == (int(mark) if float(mark).is_integer() else mark)
    elif abs(mark) >= _HUGE:
        # Programs round these marks in different ways, in the tag and in the cells.
        found = stored >= _HUGE if mark > 0 else stored <= -_HUGE
    else:
        found = stored == stored.dtype.type(mark)
    return found
