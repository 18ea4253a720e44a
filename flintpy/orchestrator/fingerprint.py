"""What must be the same for a run to go on from another's checkpoint."""

from __future__ import annotations

import dataclasses
import datetime as dt
import hashlib
import importlib
import inspect
import json
import os
import uuid
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flintpy.compiler.program import Program
from flintpy.errors import InputError
from flintpy.files.digests import digest, stamp
from flintpy.model.schema import Model, Uncertainty, origin_of


class Fingerprint:
    """The inputs are read only when it is first needed, so a short run pays nothing."""

    def __init__(
        self, model: Model, settings: Uncertainty, program: Program, chunk_size: int
    ) -> None:
        self._model, self._settings, self._program = model, settings, program
        self._chunk_size = chunk_size
        # The model counts by its content, so that a new comment in its file is no change.
        own = origin_of(model).files[:1]
        self._stamps = {path: stamp(path) for path in program.files if path not in own}

    def facts(self) -> dict[str, Any]:
        for path, before in self._stamps.items():
            if stamp(path) != before:
                raise InputError(f"{path} changed during the run; start again")
        keys = self._model.model_dump(
            exclude={"uncertainty": {"seed", "iterations"}}, exclude_defaults=True
        )
        others = [name for name in module_names(self._program) if not name.startswith("flintpy.")]
        return {
            "model": digest_of(keys),
            "seed": self._program.seed,
            "iterations": self._settings.iterations,
            "chunk_size": self._chunk_size,
            "inputs": [[path.name, digest(path)] for path in self._stamps]
            + [[name, code_digest(name)] for name in others],
        }

    def changes(self, then: Mapping[str, Any]) -> Iterator[str]:
        now = self.facts()
        for key in "seed", "iterations", "chunk_size":
            if then[key] != now[key]:
                yield f"the {key.replace('_', ' ')} (then {then[key]}, now {now[key]})"
        if then["model"] != now["model"]:
            yield "the model"
        elif then["inputs"] != now["inputs"]:
            names = [entry[0] for entry in now["inputs"] if entry not in then["inputs"]]
            yield from (f"the input {name}" for name in names or ["files"])


def digest_of(value: object) -> str:
    """Of plain data, arrays and dataclasses. It is the same in every process."""
    return hashlib.sha256(json.dumps(_plain(value)).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return {"items": [_plain(item) for item in value.items()]}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=json.dumps)
    if isinstance(value, dt.date | range | os.PathLike | type):
        return str(value)
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        # Order counts in a model's mappings, but a plan's may have been filled from a set.
        fields |= {
            name: dict(sorted(own.items(), key=lambda item: repr(item[0])))
            for name, own in fields.items()
            if isinstance(own, Mapping)
        }
        return [type(value).__name__, _plain(fields)]
    return uuid.uuid4().hex  # what cannot be compared never counts as unchanged


def module_names(program: Program) -> list[str]:
    """The importable Python modules that define the model's modules."""
    origins = (module.origin for each in program.scenarios for module in each.modules)
    return sorted({kind.__module__ for kind in origins if isinstance(kind, type)} - {"__main__"})


def code_digest(name: str) -> str | None:
    """None if the module cannot be imported, or has no source."""
    try:
        return digest_of(inspect.getsource(importlib.import_module(name)))
    except (ImportError, OSError, TypeError):
        return None
