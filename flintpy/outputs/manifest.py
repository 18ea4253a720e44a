"""`manifest.json`: what a result folder holds, and all that went into it."""

from __future__ import annotations

import datetime as dt
import json
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from flintpy import __version__
from flintpy.compiler import plugins
from flintpy.files.digests import digest, files_in
from flintpy.files.folder import MANIFEST
from flintpy.files.paths import relative_path
from flintpy.methods.run import Run
from flintpy.model.schema import origin_of
from flintpy.orchestrator.maps.figures import figures_of
from flintpy.outputs.choices import FORMAT_VERSION, Writing
from flintpy.outputs.model_record import ModelRecord, is_in_file
from flintpy.outputs.tables.columns import described
from flintpy.outputs.tables.long import LongTable

# Those that read inputs or compute.
_PACKAGES = (
    "numpy scipy pandas pyarrow openpyxl xlrd rasterio pyproj shapely pyogrio xarray netCDF4 h5py "
    "zarr"
)


def write_manifest(
    run: Run,
    tables: Mapping[str, LongTable],
    warnings: Sequence[str],
    writing: Writing,
    folder: Path,
) -> None:
    """After every other file in `folder`, since it holds their digests."""
    program, out = run.program, writing.out.resolve()
    model, changed = ModelRecord(run.model), run.changed_inputs()
    categories, origin = run.model.categories, origin_of(run.model)
    own = origin.files if origin.lines else ()
    manifest: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "name": program.name,
        "written": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
        "seed": program.seed,
        "iterations": run.drawn.plan.count if run.drawn else 0,
        "auto_iterations": run.settings.iterations == "auto",
        "draws": run.settings.draws,
        "land_sample": _land_sample(run),
        "map_iterations": run.map_plan.count if run.drawn and program.maps else None,
        "level": run.settings.level,
        "chunk_size": run.chunk_size,
        "backend": run.survey.backend,
        "decimal_comma": writing.decimal_comma,
        "warnings": list(warnings),
        "versions": _versions(),
        "inputs": {
            relative_path(path, out): None if path in changed else digest(path)
            for path in (*program.files, *model.module_files)
        }
        | program.elsewhere.digests,
        "hosts": program.elsewhere.hosts,
        "layers": {key: program.layers[key].describe() for key in program.layer_names},
        "model_file": next((relative_path(p, out) for p in own if is_in_file(run.model, p)), None),
        "model_folder": relative_path(origin.folder, out),
        # What the model's absolute paths were relative to, should everything be moved.
        "written_in": out.as_posix() if model.has_absolute_paths else None,
        "unrecorded": model.unrecorded,
        "model": model.data,
        "tables": {
            name: {"rows": table.rows, "columns": described(name, table.columns, categories)}
            for name, table in tables.items()
        },
        "maps": [asdict(figure) for figure in figures_of(program)],
        "files": {path.relative_to(folder).as_posix(): digest(path) for path in files_in(folder)},
    }
    text = json.dumps(manifest, indent=1, ensure_ascii=False, allow_nan=False)
    (folder / MANIFEST).write_bytes(f"{text}\n".encode(errors="backslashreplace"))


def _land_sample(run: Run) -> dict[str, Any] | None:
    if not (sample := run.outcome.sample):
        return None
    auto, every = run.settings.land_sample == "auto", run.survey.unit_count
    return {"auto": auto, "size": sample.size, "units": sample.count, "all_units": every}


def _versions() -> dict[str, str]:
    versions = {"flintpy": __version__, "python": platform.python_version()}
    for name in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    for group in plugins.MODULES, plugins.PROVIDERS:
        for point, *_ in plugins.installed(group).values():
            if point.dist and not point.module.startswith("flintpy."):
                versions[point.dist.name] = point.dist.version
    return versions
