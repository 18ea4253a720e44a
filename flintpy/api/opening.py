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

MOST_YEARS = 5_000
_OWN_LENGTH = (
    "this model says how long it runs, so change it there, and leave out `years` (--years)"
)


class Files(NamedTuple):
    """What a command line names."""

    files: Sequence[Path]
    lists: Sequence[Path] = ()
    """Text files that name more."""
    years: int | None = None
    """For a project that does not say how long it runs."""

    def simplest(self) -> Any:
        """The path, if only one is named. It may then be a table's."""
        return self.files[0] if len(self.files) == 1 and not self.lists else self


ModelLike = Model | str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Files


def open_model(given: ModelLike) -> tuple[Model, Imported | None]:
    """A `Model`, a model file, or the files of another program's project."""
    if isinstance(given, Model):
        return given, None
    named = _files(given)
    project = imported(*named)
    model = project.model if project else Model.read(named.files[0])
    if named.years is not None and (not model.time or len(model.time.years) != named.years):
        raise InputError(_OWN_LENGTH)
    return model, project


def lasting(given: ModelLike, years: int | None) -> ModelLike:
    """A project that runs for this many years."""
    if years is None:
        return given
    if isinstance(given, Model):
        raise InputError(_OWN_LENGTH)
    if not (hasattr(years, "__index__") and 1 <= years <= MOST_YEARS):
        raise InputError(f"`years` must be a whole number from 1 to {MOST_YEARS:,}, not {years!r}")
    return _files(given)._replace(years=int(years))


def _files(given: Any) -> Files:
    if isinstance(given, Files):
        return given
    paths: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise InputError(f"a model is a `Model` or a path, not a {type(given).__name__}")
    return Files([Path(path) for path in paths])


@contextmanager
def opened(given: ModelLike, options: Options) -> Iterator[Orchestrator]:
    model = open_model(given)[0]
    with orchestrated(model, compile_model(model, options.seed), options) as orchestrator:
        yield orchestrator
