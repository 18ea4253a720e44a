"""Open a result folder again. Nothing in it is run."""

from __future__ import annotations

import csv
import json
import os
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError

from flintpy.errors import InputError, listing, suggest, warn
from flintpy.files.digests import digest
from flintpy.files.folder import MANIFEST
from flintpy.outputs.choices import FORMAT_VERSION
from flintpy.outputs.formats.csv_file import restored
from flintpy.outputs.map_arrays import map_arrays

if TYPE_CHECKING:
    import xarray as xr

_ROWS_AT_ONCE = 200_000
_DTYPES = {"text": "str", "number": "float64", "integer": "int64"}


class _Part(BaseModel):
    model_config = ConfigDict(defer_build=True)


class _Column(_Part):
    type: str
    missing: bool


class _Table(_Part):
    rows: int
    columns: dict[str, _Column]


class _Map(_Part):
    file: str


class _Sample(_Part):
    auto: bool
    size: int


class Manifest(_Part):
    """The keys that flintpy reads back. A later release may add others."""

    name: str
    seed: int
    iterations: int
    auto_iterations: bool
    chunk_size: int
    backend: Literal["numpy", "compiled"] = "numpy"
    decimal_comma: bool
    warnings: list[str]
    versions: dict[str, str]
    inputs: dict[str, str | None]
    model_file: str | None
    model_folder: str
    written_in: str | None
    unrecorded: list[str]
    model: dict[str, Any]
    tables: dict[str, _Table]
    maps: list[_Map]
    files: dict[str, str]
    level: float | None = None
    hosts: list[str] = []
    land_sample: _Sample | None = None


def load(folder: str | os.PathLike[str]) -> SavedResult:
    """Open the folder that a run wrote."""
    return SavedResult(Path(folder).expanduser())


class SavedResult:
    """A result folder. Each table is an attribute named as its file: `flux`, `results_raw`, ..."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.manifest, self._record = _read_manifest(folder / MANIFEST)
        self.iterations, self.warnings = self._record.iterations, tuple(self._record.warnings)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """All but those of `--raw`, which may be long."""
        names = (name for name in self._record.tables if not name.endswith("_raw"))
        return {name: self._table(name) for name in names}

    @cached_property
    def inventory(self) -> dict[str, pd.DataFrame]:
        """The tables of the folder `inventory`, by name."""
        names = (name.partition("/") for name in self._record.tables)
        return {
            own: getattr(self, f"{folder}/{own}")
            for folder, _, own in names
            if own and not own.endswith("_raw")
        }

    @cached_property
    def maps(self) -> dict[str, xr.DataArray]:
        """Each of the model's maps by its name, read as it is needed."""
        return map_arrays(self._folder, self.manifest["maps"])

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ("chart", "to_xarray", "write"):
            raise AttributeError(
                f"`{name}` needs the result of flintpy.run, since {self._folder} has only its "
                "tables; `--format netcdf` keeps every iteration for xarray"
            )
        if name not in self._record.tables:
            hint = suggest(name, self._record.tables)
            raise AttributeError(f"{self._folder} has no table `{name}`; {hint}")
        table = vars(self)[name] = self._table(name)
        return table

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._record.tables]

    def __repr__(self) -> str:
        return f"{self._record.name}, in {self._folder}: {listing(self._record.tables)}"

    def _repr_html_(self) -> str:
        from html import escape

        record = self._record
        facts = "no uncertainty"
        if count := self.iterations:
            facts = f"{count:,} iteration{'s' * (count > 1)}, seed {record.seed}"
        if count > 1 and record.level:
            facts += f"; the percentiles bound the {record.level:g}% range"
        lines = [f"Tables: {', '.join(record.tables)}"]
        if maps := dict.fromkeys(str(each.get("name")) for each in self.manifest["maps"]):
            lines.append(f"Maps: {', '.join(maps)}")
        if self.warnings:
            lines.append(f"Warnings to read first, in .warnings: {len(self.warnings):,}")
        table = ""
        if name := next((n for n in ("results", "flux_total") if n in record.tables), None):
            table = f"<p><code>{name}</code></p>{_glance(getattr(self, name), count > 1)}"
        title, rest = escape(record.name), "<br>".join(map(escape, lines))
        return f"<div><p><b>{title}</b><br>{facts}</p>{table}<p>{rest}</p></div>"

    def _table(self, name: str) -> pd.DataFrame:
        table = pd.concat(read_blocks(self._folder, self._record, name), ignore_index=True)
        path = self._folder / f"{name}.csv"
        if digest(path) != self._record.files.get(f"{name}.csv"):
            warn(
                f"{path} has changed since the run wrote it, so its figures may not be the run's; "
                "`flintpy verify` says whether they are"
            )
        return table


def _glance(table: pd.DataFrame, drawn: bool) -> str:
    """A table's keys and chief figures as HTML. A long one shows its two ends and its length."""
    from flintpy.outputs.summary import MOST_ROWS, number

    figures = ["central", *["percentile_low", "percentile_high", "uncertainty_percent"] * drawn]
    keys = table.columns[: list(table.columns).index("mean")]
    shown = table[[*keys, *figures, *["unit"] * ("unit" in table)]]
    cut = len(shown) > MOST_ROWS
    return shown.to_html(
        index=False, na_rep="", float_format=number, max_rows=MOST_ROWS, show_dimensions=cut
    )


def _read_manifest(path: Path) -> tuple[dict[str, Any], Manifest]:
    try:
        data = json.loads(path.read_bytes())
        version = data["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path}: this folder has format {version}, and this flintpy reads up to "
                f"{FORMAT_VERSION}; upgrade flintpy"
            )
        record = Manifest.model_validate(data)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this file ({error.strerror}); name a folder that `flintpy run` "
            "wrote"
        ) from None
    except ValidationError as error:
        keys = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"{path}: `{keys}` is missing or wrong; copy the folder again") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: this is not flintpy's manifest; copy the folder again") from None
    for name in (*record.tables, *record.files, *(each.file for each in record.maps)):
        if re.search(r"^[/\\]|^\w:|(^|[/\\])\.\.($|[/\\])|\0", name):
            raise InputError(f"{path}: `{name}` lies outside the folder; copy the folder again")
    return data, record


def read_blocks(folder: Path, manifest: Manifest, name: str) -> Iterator[pd.DataFrame]:
    """A table as the run had it: its types, its last digits and its text."""
    path, table = folder / f"{name}.csv", manifest.tables[name]
    delimiter = ";" if manifest.decimal_comma else ","
    types: dict[Any, Any] = {
        title: "Int64" if each.type == "integer" and each.missing else _DTYPES.get(each.type, "str")
        for title, each in table.columns.items()
    }
    empty = {title: [""] for title, c in table.columns.items() if c.missing or c.type != "text"}
    rows = 0
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            if [*map(restored, next(csv.reader(file, delimiter=delimiter), []))] != [*types]:
                raise ValueError("it has other columns")
            for block in pd.read_csv(
                file,
                sep=delimiter,
                names=[*types],
                index_col=False,
                dtype="str",
                keep_default_na=False,
                na_values=empty,
                chunksize=_ROWS_AT_ONCE,
            ):
                rows += len(block)
                yield pd.DataFrame({t: _typed(block[t], kind) for t, kind in types.items()})
        if rows != table.rows:
            raise ValueError(f"it has {rows:,} rows, not {table.rows:,}")
    except (OSError, ValueError, TypeError, OverflowError, csv.Error) as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(
            f"{path}: this is not the table that the run wrote ({reason}); copy the folder again, "
            "or run the model again"
        ) from None


def _typed(cells: pd.Series, kind: Any) -> pd.Series:
    """Numbers are read as text first, since the parser of older pandas loses their last digit."""
    if kind != "str":
        typed: pd.Series = cells.str.replace(",", ".").astype(kind)
        return typed
    return cells.map(restored, na_action="ignore") if cells.str.startswith("'").any() else cells
