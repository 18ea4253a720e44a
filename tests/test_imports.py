"""Imports flow one way, as docs/architecture.md has it."""

import ast
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

LAYERS = [
    ["draws"],
    ["arrays", "errors", "dates", "digests", "paths"],
    ["tabular", "land.grid", "land.area", "land.crs"],
    ["module", "provider"],
    ["plugins"],
    ["model"],
    ["land"],
    ["engine"],
    ["analysis"],
    ["outputs"],
    ["modules", "providers", "examples"],
]
"""A part may import its own layer and those above. The rest are the entry points, and FLINT."""


def imports():
    """Each (importer, imported), without the package's name. Those only for typing do not count."""
    for folder in "flintpy", "modules", "providers":
        for path in (ROOT / folder).rglob("*.py"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removeprefix("flintpy.")
            tree = ast.parse(path.read_text(encoding="utf-8"))
            tree.body = [
                n
                for n in tree.body
                if not (isinstance(n, ast.If) and "TYPE_CHECKING" in ast.unparse(n.test))
            ]
            for node in ast.walk(tree):
                found = []
                if isinstance(node, ast.ImportFrom):
                    assert node.level < 2 or folder == "flintpy" or name.count(".") > 1, name
                    found = [
                        f"{node.module}.{alias.name}" for alias in node.names if not node.level
                    ]
                elif isinstance(node, ast.Import):
                    found = [alias.name for alias in node.names]
                for target in found:
                    if target.startswith("flintpy.") and target != "flintpy.__version__":
                        yield name, target.removeprefix("flintpy.")


def within(name, *parts):
    return any(f"{name}.".startswith(f"{part}.") for part in parts)


def layer(name):
    return next(
        (number for number, parts in enumerate(LAYERS) if within(name, *parts)), len(LAYERS)
    )


def test_no_part_imports_a_later_one():
    found = list(imports())
    assert ("engine.ledger", "engine.batch.Batch") in found
    assert [(a, b) for a, b in found if layer(b) > layer(a)] == []


def test_nothing_imports_a_module_or_a_provider_by_name():
    assert [(a, b) for a, b in imports() if within(b, "modules", "providers")] == []


def test_modules_use_only_the_public_interface():
    public = ("module", "errors", "arrays")
    assert [(a, b) for a, b in imports() if within(a, "modules") and not within(b, *public)] == []


def test_only_the_entry_points_know_of_flint():
    users = {a for a, b in imports() if within(b, "flint") and not within(a, "flint")}
    assert all(within(user, "commands", "api") for user in users), users
