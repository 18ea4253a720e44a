"""What must be the same for a run to go on from another's checkpoint."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from flintpy.compiler.program import Program
from flintpy.errors import InputError
from flintpy.files.digests import code_digest, digest, digest_of, stamp
from flintpy.files.elsewhere import without_signatures
from flintpy.model.schema import Model, Uncertainty, origin_of
from flintpy.orchestrator.backends import Choice


class Fingerprint:
    """The inputs are read only when it is first needed, so a short run pays nothing."""

    def __init__(
        self,
        model: Model,
        settings: Uncertainty,
        program: Program,
        chunk_size: int,
        backend: Choice,
    ) -> None:
        self._model, self._settings, self._program = model, settings, program
        self._chunk_size = chunk_size
        self.backend = backend
        """`auto` gives way to the one that a checkpoint names."""
        # The model counts by its content, so that a new comment in its file is no change.
        own = origin_of(model).files[:1]
        self._stamps = {path: stamp(path) for path in program.files if path not in own}

    def facts(self) -> dict[str, Any]:
        for path, before in self._stamps.items():
            if stamp(path) != before:
                raise InputError(f"{path} changed during the run; start again")
        keys = self._model.model_dump(
            exclude={"uncertainty": {"seed", "iterations", "land_sample"}}, exclude_defaults=True
        )
        others = [name for name in self._program.worker_code if not name.startswith("flintpy.")]
        return {
            "model": digest_of(without_signatures(keys)),
            "seed": self._program.seed,
            "iterations": self._settings.iterations,
            "chunk_size": self._chunk_size,
            "land_sample": self._settings.land_sample,
            "backend": self.backend,
            "inputs": [[path.name, digest(path)] for path in self._stamps]
            + [[*each] for each in self._program.elsewhere.digests.items()]
            + [[name, code_digest(name)] for name in others],
        }

    def changes(self, then: Mapping[str, Any]) -> Iterator[str]:
        then = {"backend": "numpy", **then}  # the only one of 0.1.0
        if self.backend == "auto":
            self.backend = then["backend"]
        now = self.facts()
        for key in "seed", "iterations", "chunk_size", "land_sample", "backend":
            if then.get(key) != now[key]:
                yield f"the {key.replace('_', ' ')} (then {then.get(key)}, now {now[key]})"
        if then["model"] != now["model"]:
            yield "the model"
        elif then["inputs"] != now["inputs"]:
            names = [entry[0] for entry in now["inputs"] if entry not in then["inputs"]]
            yield from (f"the input {name}" for name in names or ["files"])
