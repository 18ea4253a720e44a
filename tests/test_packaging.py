"""A built wheel works outside the checkout."""

import os
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run(*command, **options):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_wheel_installs_and_runs_an_example(tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    source.mkdir()
    for name in "flintpy", "modules", "providers", "examples":
        shutil.copytree(ROOT / name, source / name)
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, source)
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"flintpy"}
    assert not [name for name in names if name.endswith(".pyc")]
    run(
        sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", target, wheel
    )

    # -S leaves out the editable install's hook, so only the wheel can supply flintpy.
    path = os.pathsep.join([str(target), *site.getsitepackages()])
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}}
    where = "import flintpy.modules.transfer as found; print(found.__file__)"
    assert run(sys.executable, "-S", "-c", where, **outside).startswith(str(target))
    flintpy = [sys.executable, "-S", target / "bin" / "flintpy"]
    run(*flintpy, "example", "landscape", "island", **outside)
    run(*flintpy, "run", "island/model.yaml", "--out", "out", "--iterations", 5, **outside)
    assert (tmp_path / "out" / "flux.csv").read_text().startswith("year,localdomain_id,src_pool")
    assert (tmp_path / "out" / "report.html").is_file()
