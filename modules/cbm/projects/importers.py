"""The entry points. Every JSON config is offered to them, so they import little at first."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field, PositiveInt

from flintpy.errors import InputError, suggest
from flintpy.provider import Context, Provider, Table

if TYPE_CHECKING:
    from .project import Project

_latest: list[Project] = []
"""A project's model asks for each of its tables in turn."""


def read_sit(files: Sequence[Path], lists: Sequence[Path], years: int | None) -> Project | None:
    from flintpy.importer import read_json

    if lists or len(files) != 1 or files[0].suffix.lower() != ".json":
        return None
    config = read_json(files[0])
    if not config.fields().keys() & {"import_config", "mapping_config"}:
        return None
    from .sit.translation import translate

    _latest[:] = [translate(config, years)]
    return _latest[0]


def read_gcbm(files: Sequence[Path], lists: Sequence[Path], years: int | None) -> Project | None:
    from flintpy.importer import read_config, read_json

    if not lists and len(files) == 1 and "LocalDomain" not in read_json(files[0]).fields():
        return None
    config = read_config(files, lists)
    if config.root["LocalDomain"].get("sequencer").value != "CBMSequencer":
        return None
    from .gcbm.translation import translate

    _latest[:] = [translate(config.root, config.files)]
    return _latest[0]


class CbmProject(Provider):
    """A table that is worked out from a SIT or GCBM project. `flintpy convert` writes it as CSV."""

    cbm_project: list[Path] = Field(min_length=1, description="The project's JSON files.")
    part: str = Field(description="The table's name.")
    years: PositiveInt | None = Field(None, description="The steps of a SIT project.")

    def open(self, context: Context) -> Table:
        files = [context.file(name) for name in self.cbm_project]
        project = next((own for own in _latest if own.is_from(files, self.years)), None)
        project = project or read_sit(files, (), self.years) or read_gcbm(files, (), None)
        if project is None:
            raise InputError(f"{self.cbm_project[0]} is no SIT or GCBM project; name its config")
        if self.part not in project.parts:
            raise InputError(
                f"the project has no `{self.part}`; {suggest(self.part, project.parts)}"
            )
        for path in project.inputs:
            context.file(path)
        return project.parts[self.part]
