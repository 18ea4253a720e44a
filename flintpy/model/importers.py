"""Other programs' projects, which the entry points of `flintpy.importers` turn into models."""

from collections.abc import Mapping, Sequence
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Protocol

from flintpy.files.tables.sheet import Sheet

SUFFIXES = (".json", ".cfg")
"""Only such files are offered to the importers, so that a model file starts quickly."""


class Imported(Protocol):
    @property
    def model(self) -> Any:
        """The `Model`."""

    @property
    def formats(self) -> Sequence[str]:
        """The formats of flintpy's tables that the project asks for."""

    @property
    def tables(self) -> Mapping[str, Sheet]:
        """Those that `text` expects beside it, by the names of their CSV files."""

    def text(self, folder: Path) -> str:
        """As a model file in this folder."""

    def write(self, folder: Path, run: Any, tables: Mapping[str, Any]) -> None:
        """Add the files that the other program would write for a finished `Run` and its tables."""


def imported(
    files: Sequence[Path], lists: Sequence[Path] = (), years: int | None = None
) -> Imported | None:
    """None for a model file. `lists` are text files that name more files, as a .cfg does.

    `years` is for a project that does not say how long it runs.
    """
    if not lists and len(files) == 1 and files[0].suffix.lower() not in SUFFIXES:
        return None
    lists = [*(file for file in files if file.suffix.lower() == ".cfg"), *lists]
    files = [file for file in files if file not in lists]
    points = sorted(entry_points(group="flintpy.importers"), key=lambda point: point.name)
    return next(filter(None, (point.load()(files, lists, years) for point in points)), None)
