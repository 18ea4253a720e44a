"""Imports flow one way, as docs/architecture.md has it. Those only for typing count too."""

import ast
import graphlib
import inspect
from collections import Counter
from functools import cache
from pathlib import Path

from flintpy.api.running import run_model

ROOT = Path(__file__).resolve().parents[1]

BASE = ["arrays", "dates", "errors"]
LAYERS = {
    **dict.fromkeys(BASE, BASE),
    "draws": [],
    "geo": BASE,
    "files": BASE,
    "estimators": ["files"],
    "parallel": ["files"],
    "module": BASE,
    "provider": ["geo", "files"],
    "model": ["files", "draws"],
    "expressions": ["provider", "draws"],
    "uncertainty": ["expressions"],
    "compiler": ["model", "module", "uncertainty"],
    "land": ["compiler"],
    "kernels": BASE,
    "engine": ["land", "kernels"],
    "orchestrator": ["engine", "parallel", "estimators"],
    "methods": ["orchestrator"],
    "outputs": ["methods"],
    "flint": ["outputs"],
    "importer": ["flint"],
    "api": ["flint"],
    "commands": ["api"],
    "testing": ["api"],
}
"""A part may import those that it names, and what they may."""


@cache
def files():
    """Each source file by its dotted name, without the package's."""
    paths = [
        path for top in ("flintpy", "modules", "providers") for path in ROOT.glob(f"{top}/**/*.py")
    ]
    names = (".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths)
    short = (name.removesuffix(".__init__").removeprefix("flintpy.") for name in names)
    return dict(zip(short, paths, strict=True))


@cache
def imports():
    found = {name: set() for name in files()}
    for name, path in files().items():
        package = name.split(".")[: None if path.stem == "__init__" else -1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            targets = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                above = ["flintpy", *package[: len(package) + 1 - node.level]] if node.level else []
                home = ".".join([*above, *filter(None, [node.module])])
                targets = [f"{home}.{alias.name}" for alias in node.names]
            for target in (t.removeprefix("flintpy.") for t in targets if t.startswith("flintpy.")):
                owner = target if target in files() else target.rpartition(".")[0]
                found[name] |= {owner} - {"", name}
    return found


def allowed(part):
    return {part}.union(
        *(allowed(other) for other in LAYERS[part] if part not in BASE), LAYERS[part]
    )


def test_each_part_imports_only_the_layers_below_it():
    assert "engine.batch" in imports()["engine.recorders.ledger"]
    pairs = [(a, b) for a, targets in imports().items() for b in targets]
    core = [
        (a, b)
        for a, b in pairs
        if a.split(".")[0] not in ("modules", "providers", "flintpy", "__main__")
    ]
    assert [(a, b) for a, b in core if b.split(".")[0] not in allowed(a.split(".")[0])] == []


def test_no_imports_run_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(imports()).static_order())) == len(files())


def test_outputs_never_simulate():
    simulating = {"engine.batching", "engine.stepper", "orchestrator.tasks"}
    assert [a for a, b in imports().items() if a.startswith("outputs") and b & simulating] == []


def test_no_folder_holds_two_jobs():
    counts = Counter(path.parent for path in files().values() if path.stem != "__init__")
    assert [folder for folder, count in counts.items() if count > 15] == []


def test_one_short_function_shows_a_run():
    assert len(inspect.getsourcelines(run_model)[0]) < 30
