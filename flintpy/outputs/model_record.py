"""A model as plain data for the manifest, however it was made."""

import datetime as dt
import inspect
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from flintpy.compiler import plugins
from flintpy.compiler.inputs import provider_key
from flintpy.errors import InputError, is_url
from flintpy.files.elsewhere import without_signatures
from flintpy.model.schema import Model
from flintpy.provider import Provider


class ModelRecord:
    def __init__(self, model: Model) -> None:
        self.unrecorded: list[str] = []
        """The Python objects that the data only name, so that they cannot be run again."""
        self.module_files: list[Path] = []
        self.has_absolute_paths = False
        self.data: dict[str, Any] = self._plain(model)
        self.signed, self.data = self.data, without_signatures(self.data)
        """`signed` has the URLs whole, so it must never be written or shown."""

    def _plain(self, value: Any) -> Any:
        if isinstance(value, Provider):
            return self._provider(value)
        if isinstance(value, BaseModel):
            return self._section(value)
        if hasattr(value, "dims") or hasattr(type(value), "geometry"):
            self.unrecorded.append(f"a {type(value).__name__} in memory")
            return f"<{type(value).__name__}>"
        if isinstance(value, Mapping):
            return {str(key): self._plain(item) for key, item in value.items()}
        if hasattr(value, "iloc") and value.ndim == 2:
            return self._plain(_rows(value))
        if isinstance(value, list | tuple | range | np.ndarray):
            return [self._plain(item) for item in value]
        if isinstance(value, type):
            return self._plain(self._module(value))
        if isinstance(value, os.PathLike | str):
            text = os.fspath(value)
            self.has_absolute_paths |= Path(text).is_absolute() and not is_url(text)
            return text
        if isinstance(value, np.floating):
            value = float(str(value))  # a float32 is read as it prints
        if isinstance(value, float) and not math.isfinite(value):
            return str(value)
        if isinstance(value, dt.date | np.datetime64):
            return str(value).removesuffix(" 00:00:00")
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, int | float):
            return value
        self.unrecorded.append(f"an object of the type {type(value).__name__}")
        return f"<{type(value).__name__}>"

    def _section(self, section: BaseModel) -> Any:
        """With the defaults that hold a value, so that a later release runs the same model."""
        given = {
            spec.alias or name: value
            for name, spec in type(section).model_fields.items()
            if (value := getattr(section, name)) is not None
            and (name in section.model_fields_set or value)
        }
        return self._plain(given | (section.model_extra or {}))

    def _provider(self, provider: Provider) -> Any:
        """By the keys that it was given, if a model file with those would make the same."""
        kind = type(provider)
        keys = {
            spec.alias or name: getattr(provider, name)
            for name, spec in kind.model_fields.items()
            if name in provider.model_fields_set
        } | (provider.model_extra or {})
        claims = plugins.installed(plugins.PROVIDERS).get(provider_key(keys) or "", [])
        if [point.value for point in claims] == [f"{kind.__module__}:{kind.__qualname__}"]:
            return self._plain(keys)
        self.unrecorded.append(f"a provider of the class {kind.__name__}")
        return f"<{kind.__name__}>"

    def _module(self, kind: type) -> str:
        """A class by its installed name or its file. A script's own would run the script again."""
        place = f"{kind.__module__}:{kind.__qualname__}"
        for name, claims in plugins.installed(plugins.MODULES).items():
            if any(point.value == place for point in claims):
                return name
        file = getattr(inspect.getmodule(kind), "__file__", None) or ""
        if kind.__module__ != "__main__" and file.endswith(".py") and "." not in kind.__qualname__:
            self.module_files.append(Path(file).resolve())
            return f"{self.module_files[-1]}:{kind.__name__}"
        self.unrecorded.append(f"the class {kind.__name__}")
        return place


def is_in_file(model: Model, path: Path) -> bool:
    """Whether a model file says just what this model does."""
    try:
        return ModelRecord(Model.read(path)).data == ModelRecord(model).data
    except InputError:
        return False


def _rows(frame: Any) -> list[dict[Any, Any]]:
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    columns = [
        [None if empty else cell for cell, empty in zip(column.array, column.isna(), strict=True)]
        for _, column in frame.items()
    ]
    return [dict(zip(frame.columns, row, strict=True)) for row in zip(*columns, strict=True)]
