"""The files of a FLINT run, merged into one config."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from flintpy.errors import InputError, collect_warnings, warn
from flintpy.files.paths import written_path
from flintpy.flint.document import Json, read_json
from flintpy.model.document import read_text
from flintpy.model.schema import Model

SECTIONS = (
    "LocalDomain",
    "Libraries",
    "Pools",
    "Variables",
    "Modules",
    "Uncertainty",
    "Providers",
    "Spinup",
    "SpinupModules",
    "SpinupVariables",
)


@dataclass(frozen=True)
class Config:
    root: Json
    files: tuple[Path, ...]


def is_config(path: Path) -> bool:
    """Whether a file is FLINT's. A model of our own may be written as JSON too."""
    if path.suffix.lower() != ".json":
        return True
    with collect_warnings():
        keys = read_json(path).fields()
    return any(key in SECTIONS for key in keys) or not keys.keys() & Model.model_fields.keys()


def read_config(files: Sequence[Path], lists: Sequence[Path] = ()) -> Config:
    """`lists` are text files of `config=PATH` and `config_provider=PATH` lines.

    As in FLINT, the first file to set a key of a section wins, and later files add to the section.
    """
    paths = [*files, *(path for listing in lists for path in _listed(listing))]
    if not paths:
        raise InputError("no config is named; give a JSON file, or `config=PATH` lines")
    sections: dict[str, Json] = {}
    for path in dict.fromkeys(paths):
        document = read_json(path)
        document.warn_of_other_keys(*SECTIONS)
        for key, section in document.fields().items():
            if key not in sections or sections[key].value is None:
                sections[key] = section
            elif key in SECTIONS and key != "Libraries":
                sections[key] = _merged(sections[key], section, deeper=key == "Providers")
    for key in "LocalDomain", "Pools", "Modules":
        if key not in sections:
            raise InputError(
                f"{paths[0]}: the config has no `{key}`; add it, or name the file that holds it "
                "with --config"
            )
    return Config(Json(sections, "the config", sections["LocalDomain"].file, 1), (*paths, *lists))


def entries(section: Json) -> list[Json]:
    """The pools or variables of a section, each under its own name as `key`.

    FLINT takes an object, or a list of objects of one key. A listed pool may also be a bare name,
    whose value is then None, or an object that holds its `name`.
    """
    if isinstance(section.value, dict):
        return list(section.value.values())
    found = []
    for item in section.items():
        if isinstance(item.value, str):
            found.append(replace(item, key=item.value, value=None))
        elif section.key == "Pools" and len(item.fields()) != 1:
            found.append(replace(item, key=item["name"].text()))
        else:
            if len(item.fields()) > 1:
                item.warn("FLINT skips an item that has several variables; flintpy reads them")
            found += item.fields().values()
    return found


def _merged(first: Json, later: Json, deeper: bool = False) -> Json:
    """`deeper` merges each part in turn, as FLINT does with providers, whose layers add up."""
    kept = {part.key: part for part in entries(first)}
    for part in entries(later):
        own = kept.setdefault(part.key, part)
        if own is part:
            continue
        if deeper:
            kept[part.key] = _merged(own, part)
        elif part.key == "layers" and first.key not in SECTIONS:
            kept[part.key] = replace(own, value=[*own.items(), *part.items()])
        elif own.plain() != part.plain():
            part.warn(
                f"this `{part.key}` has no effect: as in FLINT, the first one counts, at "
                f"{own.place}"
            )
    return replace(first, value=kept)


def located(name: str, named_in: Path) -> Path:
    """FLINT's paths start at the working directory. Failing that, look beside the naming file."""
    path = written_path(name)
    try:
        beside = named_in.parent / path
        return beside if not path.exists() and beside.exists() else path
    except OSError:
        return path


def _listed(listing: Path, nested: bool = True) -> list[Path]:
    paths = []
    for number, line in enumerate(read_text(listing).split("\n"), 1):
        key, equals, value = (part.strip() for part in line.partition("#")[0].partition("="))
        if key in ("config", "config_provider") and value:
            paths.append(located(value.strip('"'), listing))
        elif key == "provider_file" and value and nested:
            paths += _listed(located(value.strip('"'), listing), nested=False)
        elif key == "logging_config":
            warn(f"{listing}:{number}: `logging_config` is dropped; messages go to the terminal")
        elif key or equals:
            raise InputError(
                f"{listing}:{number}: each line must be `config=PATH` or `config_provider=PATH`; "
                "name a JSON file with --config or --config_provider instead"
            )
    return paths
