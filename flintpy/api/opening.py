"""The one way to open a model, whatever kind of file holds it."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from flintpy.compiler.compiler import compile_model
from flintpy.errors import InputError
from flintpy.model.importers import Imported, imported
from flintpy.model.schema import Model
from flintpy.orchestrator.options import Options
from flintpy.orchestrator.orchestrator import Orchestrator, orchestrated


class Files(NamedTuple):
    """What a command line names."""

    files: Sequence[Path]
    lists: Sequence[Path] = ()
    """Text files that name more."""


ModelLike = Model | str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Files


def open_model(given: ModelLike) -> tuple[Model, Imported | None]:
    """A `Model`, a model file, or the files of another program's project."""
    if isinstance(given, Model):
        return given, None
    if not isinstance(given, Files):
        paths: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
        if not all(isinstance(path, str | os.PathLike) for path in paths):
            raise InputError(f"a model is a `Model` or a path, not a {type(given).__name__}")
        given = Files([Path(path) for path in paths])
    project = imported(*given)
    return project.model if project else Model.read(given.files[0]), project


@contextmanager
def opened(given: ModelLike, options: Options) -> Iterator[Orchestrator]:
    model = open_model(given)[0]
    with orchestrated(model, compile_model(model, options.seed), options) as orchestrator:
        yield orchestrator
