"""Run a result folder's model again, and say whether its inputs and numbers still match."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from flintpy.api.running import run_model
from flintpy.errors import InputError, is_url, listing
from flintpy.files.digests import digest
from flintpy.files.elsewhere import kept_offline
from flintpy.files.folder import MANIFEST
from flintpy.model.document import Origin
from flintpy.model.schema import Model
from flintpy.orchestrator.options import Options
from flintpy.outputs.choices import Writing
from flintpy.outputs.comparison import map_difference, table_difference
from flintpy.outputs.loading import Manifest, load
from flintpy.outputs.model_record import ModelRecord, is_in_file


@dataclass
class Verdict:
    """Each list says what does not match."""

    manifest: Manifest
    inputs: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    numbers: list[str] = field(default_factory=list)
    identical: bool = False
    """Whether the numbers match to the last digit."""
    versions: list[str] = field(default_factory=list)
    unfetched: list[str] = field(default_factory=list)
    """The URLs that were not read, so that no numbers could be compared."""

    @property
    def matches(self) -> bool:
        return not (self.inputs or self.files or self.numbers or self.unfetched)


@dataclass(frozen=True)
class _Whereabouts:
    """Finds what the manifest names, wherever the folders have been moved."""

    out: Path
    manifest: Manifest
    model_folder: Path | None

    def find(self, relative: str) -> Path:
        """Beside the results, in the model's folder if that is given, or else where it was."""
        places = [self.out / relative]
        if self.model_folder:
            own = os.path.relpath(places[0], self.out / self.manifest.model_folder)
            places.insert(0, self.model_folder.resolve() / own)
        if self.manifest.written_in:
            places.append(Path(self.manifest.written_in, relative))
        places = [Path(os.path.normpath(place)) for place in places]
        return next(filter(_exists, places), places[0])

    def relocated(self, value: Any) -> Any:
        """Part of the model, with its absolute paths leading to where the files are now."""
        if isinstance(value, dict):
            return {key: self.relocated(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.relocated(item) for item in value]
        if isinstance(value, str) and self.manifest.written_in and Path(value).is_absolute():
            if is_url(value):
                return value
            path, suffix, name = value.partition(".py:")
            found = self.find(os.path.relpath(path + suffix[:-1], self.manifest.written_in))
            return f"{found}{suffix[-1:]}{name}" if _exists(found) else value
        return value


def _exists(path: Path) -> bool:
    """A pattern for many files counts if its folder is there."""
    while any(sign in str(path) for sign in "*?{") and not path.exists():
        path = path.parent
    return path.exists()


def verify(
    folder: Path, model_folder: Path | None, options: Options, fetch: bool = False
) -> Verdict:
    manifest = load(folder)._record
    if manifest.unrecorded:
        raise InputError(
            f"{folder / MANIFEST}: the model held {listing(manifest.unrecorded)}, which a manifest "
            "cannot record; give a module as file.py:Class, and data as files or DataFrames"
        )
    places = _Whereabouts(folder.resolve(), manifest, model_folder)
    urls = {name: known for name, known in manifest.inputs.items() if is_url(name)}
    inputs = {places.find(n): known for n, known in manifest.inputs.items() if n not in urls}
    if missing := [path for path in inputs if not path.exists()]:
        raise InputError(
            f"{folder}: cannot find the inputs {listing(missing, 5)}; put them back, or name the "
            "model's folder with --model-folder"
        )
    verdict = Verdict(manifest, [*_changed(inputs)])
    verdict.files += _changed({folder / name: known for name, known in manifest.files.items()})
    if urls and not fetch:
        verdict.unfetched += urls
        return verdict
    keys = manifest.model
    origin = Origin(str(folder / MANIFEST), places.find(manifest.model_folder))
    iterations: Any = "auto" if manifest.auto_iterations else manifest.iterations or None
    options = replace(
        options, iterations=iterations, seed=manifest.seed, chunk_size=manifest.chunk_size
    )
    if options.backend == "auto":
        options = replace(options, backend=manifest.backend)
    if sample := manifest.land_sample:
        options = replace(options, land_sample="auto" if sample.auto else sample.size)
    raw = any(name.endswith("_raw") for name in manifest.tables)
    if manifest.model_file and not verdict.inputs:
        file = places.find(manifest.model_file)
        if not is_in_file(Model(origin, **manifest.model), file):
            verdict.inputs.append(f"{file} is not the model that the manifest records")
        elif urls:  # only the file has their signatures
            keys = ModelRecord(Model.read(file)).signed
    with tempfile.TemporaryDirectory(prefix="flintpy-") as scratch, kept_offline(not fetch):
        again = Path(scratch, "again")
        try:
            model = Model(origin, **places.relocated(keys))
            writing = Writing(again, raw=raw, decimal_comma=manifest.decimal_comma, report=False)
            program = run_model(model, options, writing)._run.program
        except InputError as error:
            if not verdict.inputs:
                raise
            verdict.numbers.append(f"the model no longer runs: {error}")
            return verdict
        read = set(program.files) - {path.resolve() for path in inputs}
        verdict.inputs += (f"{path} is read now, but was not then" for path in sorted(read))
        now = {name: own for name, own in program.elsewhere.digests.items() if is_url(name)}
        verdict.inputs += (f"{n} has changed" for n in urls | now if urls.get(n) != now.get(n))
        _compare(folder, again, verdict)
    return verdict


def _changed(recorded: Mapping[Path, str | None]) -> Iterator[str]:
    for path, known in recorded.items():
        if not path.exists():
            yield f"{path} is missing"
        elif digest(path) != known:
            yield f"{path} has changed"


def _compare(folder: Path, again: Path, verdict: Verdict) -> None:
    then, now = verdict.manifest, load(again)._record
    tables = {f"{name}.csv": name for name in then.tables}
    verdict.identical = True
    for file in (*tables, *(each.file for each in then.maps)):
        if not (folder / file).is_file() or file not in now.files:
            verdict.numbers.append(f"{file} is missing from the folder or from the new run")
        elif digest(folder / file) != now.files[file]:
            verdict.identical = False
            if file in tables:
                difference = table_difference(tables[file], folder, then, again, now)
            else:
                difference = map_difference(folder / file, again / file)
            if difference:
                verdict.numbers.append(f"{file}: {difference}")
    verdict.versions += (
        f"{name} was {version} and is {now.versions.get(name, 'not installed')}"
        for name, version in then.versions.items()
        if now.versions.get(name) != version
    )
