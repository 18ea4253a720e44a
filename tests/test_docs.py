"""Run each page's commands and snippets, in order, in an empty folder.

A block with a title is written to that file. `sh`, `python` and `r` blocks are run.
"""

import json
import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

import flintpy
from flintpy.commands import main
from flintpy.model.schema import Model

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r'^( *)```(\w*)(?: title="([^"]+)")?\n(.*?)^\1```$', re.M | re.S)
RUNNERS = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"], "r": ["Rscript", "-e"]}


def blocks(page):
    for indent, language, title, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        yield language, title, re.sub(f"^{indent}", "", text, flags=re.M)


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if any(language in RUNNERS and not title for language, title, _ in blocks(page))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_pages_commands_and_snippets_run(page, tmp_path):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    lacking = set()
    for language, title, text in blocks(page):
        if title:
            (tmp_path / title).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / title).write_text(text, encoding="utf-8")
        elif language in RUNNERS and not shutil.which(RUNNERS[language][0]):
            lacking.add(RUNNERS[language][0])
        elif language in RUNNERS:
            done = subprocess.run(
                [*RUNNERS[language], text], cwd=tmp_path, env=env, capture_output=True, text=True
            )
            assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"
    if lacking:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(lacking)}")


def test_every_flag_in_the_manual_and_in_messages_exists():
    group = click.Context(main)
    commands = [main, *(main.get_command(group, name) for name in main.list_commands(group))]
    known = {flag for command in commands for option in command.params for flag in option.opts}
    dasks = {"--host", "--dashboard-address", "--nworkers", "--nthreads", "--no-dashboard"}
    files = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    files += [path for top in ("flintpy", "providers") for path in (ROOT / top).rglob("*.py")]
    named = {
        flag
        for path in files
        for flag in re.findall(r"(?<![\w-])--[a-z][\w-]*", path.read_text(encoding="utf-8"))
    }
    assert named - known - dasks == {"--help"}


def test_the_published_json_schema_is_current():
    published = json.loads((ROOT / "docs" / "model.schema.json").read_text(encoding="utf-8"))
    assert published["properties"].keys() == Model.model_fields.keys(), "run `make generated`"
    current = Model.model_json_schema()["$defs"]
    keys = [
        {name: set(part["properties"]) for name, part in defs.items()}
        for defs in (published["$defs"], current)
    ]
    assert keys[0] == keys[1], "run `make generated`"


def test_the_json_schema_accepts_every_example_and_refuses_a_misspelt_key():
    import jsonschema

    from flintpy.model.document import read_yaml

    schema = json.loads((ROOT / "docs" / "model.schema.json").read_text(encoding="utf-8"))
    models = [read_yaml(path)[0] for path in ROOT.glob("examples/*/model.yaml")]
    assert models
    for model in models:
        jsonschema.validate(model, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"time": {"start": 2000, "end": 2001, "stpe": "year"}}, schema)


def test_the_readmes_table_is_that_of_its_model(tmp_path):
    readme = ROOT / "README.md"
    (tmp_path / "model.yaml").write_text(next(text for _, title, text in blocks(readme) if title))
    flux = flintpy.run(tmp_path / "model.yaml").flux.tail(2)
    for row in [list(flux.columns), *flux.itertuples(index=False)]:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        assert f"| {' | '.join(cells)} |" in readme.read_text(encoding="utf-8")
    growth = 200 * ((1 - math.exp(-0.05 * 21)) ** 2 - (1 - math.exp(-0.05 * 20)) ** 2)
    assert flux["central"].tolist() == pytest.approx([0.5 * growth, 0.125 * growth])


def test_the_files_and_names_in_the_architecture_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`([\w/]+(?:/|\.py|\.md|\.toml))`", page)
    assert len(paths) > 40
    assert [
        p for p in paths if not any(ROOT.glob(p)) and not any(ROOT.glob(f"flintpy/**/{p}"))
    ] == []
    for name, path in re.findall(r"`([\w.]+)` (?:in |\()`([\w/]+\.py)`", page):
        file = ROOT / path if (ROOT / path).exists() else ROOT / "flintpy" / path
        assert name.split(".")[-1] in file.read_text(encoding="utf-8")
