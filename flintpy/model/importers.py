"""Other programs' projects, which the entry points of `flintpy.importers` turn into models."""

from collections.abc import Sequence
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Protocol

SUFFIXES = (".json", ".cfg")
"""Only such files are offered to the importers, so that a model file starts quickly."""


class Imported(Protocol):
    @property
    def model(self) -> Any:
        """The `Model`."""

    @property
    def formats(self) -> Sequence[str]:
        """The formats of flintpy's tables that the project asks for."""

    def text(self, folder: Path) -> str:
        """As a model file in this folder."""

    def write(self, folder: Path, run: Any) -> None:
        """Add the files that the other program would write for a finished `Run`."""


def imported(files: Sequence[Path], lists: Sequence[Path] = ()) -> Imported | None:
    """None for a model file. `lists` are text files that name more files, as a .cfg does."""
    if not lists and len(files) == 1 and files[0].suffix.lower() not in SUFFIXES:
        return None
    lists = [*(file for file in files if file.suffix.lower() == ".cfg"), *lists]
    files = [file for file in files if file not in lists]
    points = sorted(entry_points(group="flintpy.importers"), key=lambda point: point.name)
    return next(filter(None, (point.load()(files, lists) for point in points)), None)
