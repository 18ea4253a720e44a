"""The provider interface: how data become a model's variables."""

from __future__ import annotations

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from flintpy.arrays import Array, Index
from flintpy.dates import Beyond, Cadence, Timeline, When
from flintpy.errors import InputError, is_url
from flintpy.files.digests import digest
from flintpy.files.elsewhere import Elsewhere
from flintpy.files.keys import Keys
from flintpy.files.paths import suggest_file, written_path
from flintpy.files.tables.lookalikes import warn_of_lookalikes
from flintpy.files.tables.periods import periods_of
from flintpy.files.tables.read import ReadOptions, read_sheet
from flintpy.files.tables.sheet import Sheet, canonical, clean_text
from flintpy.geo.crs import Crs
from flintpy.geo.grid import Grid, Window

__all__ = [
    "Context",
    "Crs",
    "Draws",
    "Grid",
    "Layer",
    "Listing",
    "Location",
    "Provider",
    "Random",
    "ReadOptions",
    "RowFormula",
    "Sheet",
    "Strata",
    "Table",
    "Window",
    "canonical",
    "clean_text",
    "is_url",
    "read_sheet",
    "warn_of_lookalikes",
    "written_path",
]


@dataclass(frozen=True)
class Location:
    """Where an input is."""

    name: str
    """As the model has it, for messages."""
    path: Path

    @property
    def fingerprint(self) -> str:
        """The digest of its content, as in the manifest. It is read only when asked for."""
        return digest(self.path)


class RowFormula(Protocol):
    """A user's expression over a sheet's columns, and over inputs that the caller supplies."""

    @property
    def reads(self) -> frozenset[str]:
        """The inputs that it uses."""

    def __call__(self, rows: Index | None = None, /, **inputs: Array) -> Array:
        """At those rows, or at all. Inputs broadcast to (..., row). An empty cell is refused."""


@dataclass(frozen=True)
class Context:
    """What a provider knows of the model that uses it."""

    name: str
    """The variable's name."""
    folder: Path
    """Where relative paths start."""
    grid: Grid | None = None
    """The land grid. None if the land is no grid, or if this layer is to define it."""
    start: dt.date | None = None
    end: dt.date | None = None
    files: list[Path] = field(default_factory=list)
    """Every input so far, for the manifest, checkpoints and the check of a cluster's workers."""
    match_case: bool = False
    binder: Callable[[str | float, Sheet, Sequence[str], bool], RowFormula] | None = None
    elsewhere: Elsewhere = field(default_factory=Elsewhere)

    def formula(self, text: str | float, sheet: Sheet, inputs: Sequence[str] = ()) -> RowFormula:
        """A number, a column's name or an expression. An input hides a column of its name."""
        assert self.binder, "only a model's own context can read expressions"
        return self.binder(text, sheet, inputs, self.match_case)

    def reach(self, url: str, host: str) -> str:
        """Call this before any request. It refuses an offline run, and notes the host for `check`.

        It gives the URL without its login and query, which is the name to show and to record.
        """
        return self.elsewhere.reach(url, host)

    def record(self, name: str, digest: str) -> None:
        """Note an input that is no local file, for the manifest and for checkpoints."""
        self.elsewhere.record(name, digest)

    def file(self, name: str | Path) -> Path:
        """The absolute path of an input file or folder, which must exist."""
        return self.locate(name).path

    def locate(self, name: str | Path) -> Location:
        """Find an input, which must exist, and record it."""
        if is_url(name):
            raise InputError(f"{name} is not a local file; download it, and give its path")
        path = self.folder / written_path(name)
        try:
            path = path.resolve()
            found = path.exists()
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"{name!r} is not a usable path ({error}); correct it") from None
        if not found:
            raise InputError(
                f"there is no file {name} (paths start at the model file's folder, so this is "
                f"{path}); {suggest_file(path)}"
            )
        if path not in self.files:
            self.files.append(path)
        return Location(str(name), path)


class Provider(Keys, ABC):
    """A variable's keys in the model file, as typed fields, and how to open what they name.

    A provider registered as `NAME` in the entry-point group `flintpy.providers` is chosen by a
    variable that has the key `NAME`. It raises `InputError` for bad input, and the core adds the
    place in the model file.
    """

    @classmethod
    def claims(cls, keys: Mapping[str, Any]) -> bool:
        """False if these keys are rather an object's fields, one of which has this name."""
        return True

    @abstractmethod
    def open(self, context: Context) -> Table | Layer:
        """Check the data and describe them. What comes back is pickled for the workers."""


class Random(Protocol):
    """One source's random numbers, as (iteration, key). A key is any whole number."""

    def uniform(self, keys: Index) -> Array:
        """Strictly between 0 and 1. Equal keys give equal numbers."""

    def binomial(self, keys: Index, n: Array, p: Array) -> Array:
        """Counts, at the quantiles that `uniform` gives."""


class Draws(ABC):
    """How a provider draws columns of its own table, where their error is not simply normal."""

    columns: Sequence[str]
    parts: Mapping[str, str]
    """Its independent errors, each with a few words on how it is drawn.

    Each becomes a source, `VARIABLE.PART`. A lone part may be "", which is then `VARIABLE`.
    """
    block: int = 2048
    """How many iterations `draw` is asked for at once."""
    common: Mapping[str, str] = {}
    """For a part that other variables may have too, such as one equation's error: what it is.

    Parts with the same text are one source, and their loadings must have the same factors.
    """
    LISTED = "#listed"
    """A further key of what `draw` gives: the values of each `Listing` that has `central`."""

    @abstractmethod
    def draw(self, random: Mapping[str, Random]) -> Mapping[str, Mapping[str, Array]]:
        """For each part that is switched on, what it adds to each column, as (iteration, row)."""

    @abstractmethod
    def loadings(self, part: str, column: str) -> Array:
        """The same to first order, for Approach 1: weights (row, factor) on standard normals."""

    def identity(self) -> bytes:
        """Where a scenario's table has the model's identity, the two share their draws."""
        pairs = ((part, column) for part in self.parts for column in self.columns)
        return b"".join(self.loadings(*pair).tobytes() for pair in pairs)


@dataclass(frozen=True, eq=False)
class Listing:
    """A table that a provider adds to a run's outputs. Variables share one of the same name."""

    columns: Mapping[str, Sequence[Any] | Array | Index]
    meanings: Mapping[str, tuple[str, str | None]]
    """Of each column: a sentence, and a unit."""
    central: Array | None = None
    """A figure for each row, which gets the run's statistics from the provider's `Draws`."""
    unit: str = ""


@dataclass(frozen=True, eq=False)
class Strata:
    """The sample behind a table's error, which `flintpy design` may enlarge."""

    names: Sequence[str]
    units: Array
    sheet: Sheet
    """The rows that `cost` reads."""
    of_row: Index
    """The stratum of each of those."""
    cost: str | float | None
    """The user's expression for one more unit."""
    of_factor: Index = field(default_factory=lambda: np.zeros(0, np.intp))
    """The stratum of each factor of the error's loadings."""
    of_key: Index | None = None
    """If each row of the table rests on one stratum alone, which."""
    population: Array | None = None
    """The most units that each could have."""
    part: str = ""
    """With `Draws`, the one that is the sampling error."""
    unit_names: Hashable = None
    """If two variables have the same, they may be one sample that was measured twice."""


@dataclass(frozen=True, eq=False)
class Table:
    """Rows that expressions look up as `name.column[key, ...]`."""

    sheet: Sheet
    key: tuple[str, ...] = ()
    """The columns that name a row. The core refuses duplicates."""
    timeline: Timeline | None = None
    """For a series: the spans of time, of which the date picks one before the key picks a row."""
    entries: Index | None = None
    """For a series: each row's entry of the timeline."""
    errors: Mapping[str, Array] = field(default_factory=dict)
    """Column to loadings (row, factor): the column is drawn as its value plus loadings @ z."""
    draws: Draws | None = None
    """In place of `errors`."""
    if_negative: str = ""
    """If given, a value that `errors` take below 0 gives a warning, which ends in this advice."""
    strata: Strata | None = None
    listings: Mapping[str, Listing] = field(default_factory=dict)
    """By the names of their files."""
    notes: Sequence[str] = ()
    """A few lines for `flintpy check` and the run's summary."""
    measured: Hashable = None
    """What the errors come from, such as a file of plots. A scenario's table shares the model's
    draws if this is equal or, without it, if its errors are."""
    series_by_row: Mapping[str, Layer] = field(default_factory=dict)
    """For a land table: variables that change with time. Their one key is the row, from 0."""

    @classmethod
    def series(
        cls, sheet: Sheet, time: tuple[str, ...], key: tuple[str, ...], beyond: Beyond
    ) -> Table:
        """`time` names a column of years or dates, or the columns of the year, month and day."""
        periods, entries = np.unique(periods_of(sheet, time), return_inverse=True)
        return cls(sheet, key, Timeline.of_periods(sheet.name, periods, beyond), entries)


class EventRecords:
    """Optional for a layer: its features are events, which `each` goes through."""

    records: Sheet | None = None
    """Each key is a row of this table, or NaN."""
    depth: int = 1
    """How many keys `read` gives, so the most records on one pixel."""


class LandMaps:
    """Optional for a layer: it is a series of land maps, between which land changes."""

    snapshots: bool = False
    """True for a series of maps that says at which end of its year each one stands."""
    first_change: int | None = None
    """The first year whose changes the maps show."""
    divisions: Sequence[Hashable] = ()
    """What each key that `divide` adds stands for. Layers that name the same are cut alike."""
    tally_name: str | None = None
    """The table that `tally` fills."""

    def divide(self, keys: Sequence[Array]) -> tuple[Index, Array, list[Array]] | None:
        """Cut units into parts that differ, such as the years in which a change may happen.

        `keys` end in one for each of `divisions`, which is NaN unless an earlier layer has set it.
        Gives each part's unit, its share of that unit's area, and its keys.
        """
        return None

    def tally(self, keys: Sequence[Array]) -> Iterator[dict[str, Array]]:
        """Columns of labels, each (unit,), by which the core sums each domain's area."""
        return iter(())


class Layer(EventRecords, LandMaps, ABC):
    """Values that vary over the land, and perhaps in time.

    `read` gives each pixel's *keys*: whatever tells it from other pixels. Pixels with equal keys
    are grouped, and `values` then turns a group's keys into its value at a date. A plain raster's
    key is its value. A climate grid's key is its cell, however long the series.
    """

    grid: Grid | None = None
    """The layer's own cells, which `per: pixel` draws by. None for those of the land grid."""
    cadence: Cadence = Cadence.NEVER
    labels: Sequence[str] | None = None
    """For a layer of text: `values` gives positions in this list."""
    holds_dates: bool = False
    """Whether `values` gives days since 1970-01-01."""
    date: dt.date | None = None
    """The date that the layer says it shows."""
    thread_safe: bool = False
    """Whether several threads may read it at once, which a shared open file would bar."""

    @abstractmethod
    def read(self, window: Window) -> list[Array]:
        """The keys of a window of the land grid, each (row, column), NaN where there is no data."""

    def values(self, keys: Sequence[Array], when: When) -> Array:
        """The value of each unit, from keys that are each (unit,). NaN where there is no data."""
        return keys[0]

    def cells_under(self, window: Window) -> tuple[Index, Index]:
        """Each pixel's row and column, for a layer whose cells `grid` fits only roughly."""
        return window.cells_in(self.grid or window.grid)

    def grids_at(self, when: When) -> Sequence[Grid]:
        """For a series whose maps differ in their cells: those of the maps that `values` reads."""
        return [self.grid] if self.grid else []

    def why_missing(self, pixel: Window) -> str:
        """The rule by which a window of one pixel has no data, for the message that counts them."""
        return ""

    def describe(self) -> str:
        """For `check` and the manifest: what the layer is, and how it was aligned to the land."""
        return type(self).__name__
