"""FLINT's configs as an importer. It takes any JSON that is no model, so its name sorts last."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from flintpy.flint.config import is_config
from flintpy.flint.model_file import model_text
from flintpy.flint.translation import Translation, translate


class FlintProject:
    def __init__(self, translation: Translation) -> None:
        self.translation = translation
        self.model, self.formats = translation.model, translation.writers.formats
        self.tables: Mapping[str, Any] = {}

    def text(self, folder: Path) -> str:
        return model_text(self.translation, folder)

    def write(self, folder: Path, run: Any, tables: Mapping[str, Any]) -> None:
        from flintpy.flint.results.files import write_config_files

        write_config_files(folder, self.translation, run)


def read(files: Sequence[Path], lists: Sequence[Path], years: int | None) -> FlintProject | None:
    own = not lists and len(files) == 1 and not is_config(files[0])
    return None if own else FlintProject(translate(files, lists))
