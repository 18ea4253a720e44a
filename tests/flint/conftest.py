import json
from importlib.metadata import EntryPoint
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest
from click.testing import CliRunner

from flintpy.commands import main
from flintpy.compiler import plugins
from flintpy.errors import collect_warnings
from flintpy.flint.translation import translate


class Ran(NamedTuple):
    code: int
    said: str
    out: Path

    def table(self, name):
        assert self.code == 0, self.said
        return pd.read_csv(self.out / name)


class Example(dict):
    """One of FLINT's example configs, to change."""

    def variable(self, name):
        return next(entry[name] for entry in self["Variables"] if name in entry)

    def set(self, name, value):
        self["Variables"] = [entry for entry in self["Variables"] if name not in entry]
        self["Variables"].append({name: value})

    @property
    def events(self):
        return self.variable("eventqueue")["flintdata"]["settings"]["events"]

    def save(self, name="config.json"):
        Path(name).write_text(json.dumps(self, indent=1))
        return name


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def configs(shared):
    return shared / "flint" / "config"


@pytest.fixture
def example(configs):
    return lambda name: Example(json.loads((configs / f"{name}.json").read_text("utf-8-sig")))


@pytest.fixture
def island(shared, configs):
    """The flag for Dominica's provider file, whose paths start at `data`."""
    Path("data").symlink_to(shared / "data" / "dominica")
    return "--config_provider", configs / "forest_provider.json"


@pytest.fixture
def translated(island):
    def call(config, *providers):
        names = [each.save(f"provider{n}.json") for n, each in enumerate(providers)] or island[1:]
        with collect_warnings():
            return translate([Path(name) for name in (config.save(), *names)])

    return call


@pytest.fixture
def flintpy_command():
    def call(command, *arguments, out="out"):
        quick = ["--no-report", "--workers", "1"] if command == "run" else []
        arguments = [command, *map(str, arguments), "--out", out, *quick]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        return Ran(result.exit_code, result.output, Path(out))

    return call


@pytest.fixture
def run(flintpy_command):
    return lambda *arguments, **keys: flintpy_command("run", *arguments, **keys)


@pytest.fixture
def register(monkeypatch):
    """Make a class look as if an installed plug-in offered it."""

    def add(group, name, kind):
        monkeypatch.setattr(plugins, kind.__name__, kind, raising=False)
        point = EntryPoint(name, f"flintpy.compiler.plugins:{kind.__name__}", group)
        monkeypatch.setitem(plugins.installed(group), name, [point])

    return add
