"""An imported project: a model, and the tables that were worked out for it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from flintpy import Model
from flintpy.importer import Origin, yaml_text
from flintpy.provider import Sheet, Table, read_sheet


@dataclass(frozen=True)
class Part:
    """Stands for one of the project's tables among the model's keys."""

    name: str


@dataclass
class Project:
    file: str
    """What to call it in a message."""
    configs: Sequence[Path]
    inputs: Sequence[Path]
    """The other files from which `parts` come."""
    data: Mapping[str, Any]
    """The model's keys."""
    parts: Mapping[str, Table]
    remarks: Sequence[str]
    """For the head of a converted model."""
    writer: Callable[[Path, Mapping[str, Any]], None]
    """Adds the project's own files to a folder, from the run's tables."""
    years: int | None = None
    formats: Sequence[str] = ()

    def __post_init__(self) -> None:
        self.configs = [path.resolve() for path in self.configs]
        self._stamps = self._stamped()

    def is_from(self, configs: Sequence[Path], years: int | None) -> bool:
        """Whether these files, as they are now, would give this project."""
        return (configs, years) == (self.configs, self.years) and self._stamps == self._stamped()

    def _stamped(self) -> list[tuple[int, int] | None]:
        stats = (path.stat() if path.exists() else None for path in (*self.configs, *self.inputs))
        return [stat and (stat.st_mtime_ns, stat.st_size) for stat in stats]

    @cached_property
    def model(self) -> Model:
        keys = {"cbm_project": self.configs} | ({"years": self.years} if self.years else {})
        origin = Origin(self.file, self.configs[0].parent)
        return Model(origin, **_filled(self.data, lambda name: {**keys, "part": name}))

    @property
    def tables(self) -> Mapping[str, Sheet]:
        return {f"{name}.csv": table.sheet for name, table in self.parts.items()}

    def text(self, folder: Path) -> str:
        def in_file(name: str) -> dict[str, Any]:
            key = self.parts[name].key
            return {"table": f"{name}.csv"} | ({"key": [*key]} if key else {})

        return yaml_text(_filled(self.data, in_file), self.remarks, folder)

    def write(self, folder: Path, run: Any, tables: Mapping[str, Any]) -> None:
        self.writer(folder, tables)


def _filled(value: Any, keys_of: Callable[[str], Any]) -> Any:
    if isinstance(value, Part):
        return keys_of(value.name)
    if isinstance(value, Mapping):
        return {key: _filled(item, keys_of) for key, item in value.items()}
    return value


def table_of(name: str, columns: Mapping[str, Any], *key: str) -> Table:
    """From columns of equal length. Messages call it `name`."""
    import pandas as pd

    return Table(read_sheet(pd.DataFrame(dict(columns), dtype=object), name=name), key)


def placed(table: Table, source: Sheet, rows: Any) -> Table:
    """So that a message about a row names the row of `source` from which it comes."""
    lines = source.lines[np.asarray(rows, np.intp)]
    sheet = replace(table.sheet, name=source.name, lines=lines, header_line=source.header_line)
    return replace(table, sheet=sheet)
