"""Find modules and providers: through entry points, or in a user's own file."""

import hashlib
import sys
import traceback
import types
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, TypeVar

from flintpy.errors import InputError, suggest
from flintpy.module import Module

T = TypeVar("T")

MODULES = "flintpy.modules"
PROVIDERS = "flintpy.providers"


@cache
def installed(group: str) -> dict[str, list[EntryPoint]]:
    """Each name in an entry-point group, with the different classes that claim it."""
    found: dict[str, list[EntryPoint]] = {}
    for point in sorted(entry_points(group=group), key=lambda point: point.name):
        claims = found.setdefault(point.name, [])
        if all(point.value != other.value for other in claims):
            claims.append(point)
    return found


def load(group: str, name: str, base: type[T]) -> type[T]:
    noun = base.__name__.lower()
    claims = installed(group).get(name)
    if not claims:
        raise InputError(f"there is no {noun} `{name}`; {suggest(name, installed(group))}")
    if len(claims) > 1:
        rivals = " and ".join(point.value for point in claims)
        raise InputError(f"the {noun} `{name}` is claimed by {rivals}; uninstall one of them")
    try:
        found = claims[0].load()
    except (Exception, SystemExit) as error:
        raise InputError(
            f"the {noun} `{name}` fails to load ({type(error).__name__}: {error}); repair or "
            "uninstall its package"
        ) from None
    return _subclass(found, base, claims[0].value)


@dataclass(frozen=True)
class ModuleFile:
    """A class in a user's file. The source travels with it, so workers need not see the file."""

    path: str
    source: bytes
    class_name: str

    def load(self) -> type[Module]:
        names = vars(_execute(self.path, self.source))
        if self.class_name not in names:
            own = [
                name
                for name, value in names.items()
                if isinstance(value, type) and issubclass(value, Module) and value is not Module
            ]
            raise InputError(
                f"{self.path} has no class `{self.class_name}`; {suggest(self.class_name, own)}"
            )
        return _subclass(names[self.class_name], Module, self.class_name)


def find_module(module: Any, locate: Callable[[str], Path] = Path) -> type[Module] | ModuleFile:
    """By its installed name, as file.py:Class, or as the class itself."""
    if isinstance(module, type) and issubclass(module, Module):
        return module
    if not isinstance(module, str):
        raise InputError("`module` must be a module's name, or file.py:Class")
    file, _, class_name = module.rpartition(":")
    if file.endswith(".py"):
        if not (path := locate(file)).is_file():
            raise InputError(f"cannot read {file}, which is not a file; correct the path")
        return ModuleFile(str(path), path.read_bytes(), class_name)
    if module.endswith(".py"):
        raise InputError(f"name the class too, as in {module}:MyModule")
    return load(MODULES, module, Module)


def class_of(origin: type[Module] | ModuleFile) -> type[Module]:
    return origin.load() if isinstance(origin, ModuleFile) else origin


@cache
def _execute(path: str, source: bytes) -> types.ModuleType:
    name = "flintpy_user_" + hashlib.sha256(path.encode() + source).hexdigest()[:16]
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = path
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == path]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(f"{path}:{line}: {type(error).__name__}: {error}; fix that line") from None
    return module


def _subclass(found: Any, base: type[T], name: str) -> type[T]:
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"`{name}` must be a subclass of {base.__module__}.{base.__name__}")
    return found
