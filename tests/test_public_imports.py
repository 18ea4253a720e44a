"""A plug-in can do all that the built-in modules and providers do."""

import ast
import importlib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
HOMES = [
    "flintpy",
    *(f"flintpy.{n}" for n in ("arrays", "dates", "errors", "importer", "module", "provider")),
]
PUBLIC = {f"{home}.{name}" for home in HOMES for name in importlib.import_module(home).__all__}


def private_imports(source, depth):
    """`depth` counts the folders that hold the file, which a relative import must not leave."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.level:
            if node.level > depth:
                yield ast.unparse(node)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            # A whole module is never public, since every private name is an attribute away.
            home = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (home + alias.name for alias in node.names):
                if name.split(".")[0] in ("flintpy", "modules", "providers") and name not in PUBLIC:
                    yield name


@pytest.mark.parametrize("folder", ["modules", "providers"])
def test_the_built_ins_import_only_public_names_and_each_other(folder):
    files = [path.relative_to(ROOT) for path in (ROOT / folder).rglob("*.py")]
    assert len(files) > 5
    assert not [
        f"{file}: {name}"
        for file in files
        for name in private_imports((ROOT / file).read_text("utf-8"), len(file.parts) - 1)
    ]


@pytest.mark.parametrize(
    "source",
    [
        "from flintpy.geo.grid import Grid",
        "from flintpy.errors import collect_warnings",
        "from flintpy import geo",
        "import flintpy.errors",
        "from ..geo import crs",
        "def late():\n    from flintpy.dates import day_text",
        "if TYPE_CHECKING:\n    from flintpy.files.tables.sheet import Column",
    ],
)
def test_each_way_to_a_private_name_is_seen(source):
    assert list(private_imports(source, depth=1))
