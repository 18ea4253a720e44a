"""Users' own code, taken from the guides: in a file, and in a package that pip installs."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from spatial_files import write_raster

from flintpy.commands import main
from flintpy.outputs import module_reference

DOCS = Path(__file__).resolve().parents[1] / "docs"
CENTIMETRES = [[10, 20, 30, 40], [50, 60, 70, 80]]
MODEL = """
time: {{start: 2020, end: 2022, step: month}}
land: {{grid: cm.tif}}
variables: {{drainage: {{{layer}, scale: 0.01}}, loss_rate: 20}}
pools: {{peat: 500, atmosphere: 0}}
modules: [{{module: "{module}", rate: loss_rate, drainage: drainage}}]
events: [{{event: rewet, date: 2022-01-01, to: 0.2}}]
uncertainty:
  iterations: 120000  # enough work for two tasks
  sources: {{rate: {{variable: loss_rate, distribution: empirical, values: [30]}}}}
results: {{emitted: {{net: atmosphere}}}}
"""
# By hand: depths sum to 3.6 m for two years and 1.5 m for one, on pixels of one hectare.
METRE_YEARS = 2 * 3.6 + 1.5
WITNESS = """

import multiprocessing, pathlib

def start(self, start=Peat.start):
    if multiprocessing.current_process().name != "MainProcess":
        pathlib.Path(__file__).with_name("in_a_worker").touch()
    start(self)

Peat.start = start
"""


def guide(name):
    text = (DOCS / "guides" / name).read_text(encoding="utf-8")
    return dict(re.findall(r'```\w+ title="(.+?)"\n(.*?)```', text, re.DOTALL))


def flintpy(*arguments, folder, site=""):
    paths = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    return subprocess.run(
        [sys.executable, "-m", "flintpy", *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )


def emitted_on_two_workers(folder, module, layer, site=""):
    write_raster(folder / "cm.tif", CENTIMETRES, (100, 0, 0, 0, -100, 200), "EPSG:6933", "uint8")
    (folder / "model.yaml").write_text(MODEL.format(module=module, layer=layer))
    flags = "--out", "out", "--workers", "2", "--chunk-size", "2"
    done = flintpy("run", "model.yaml", *flags, folder=folder, site=site)
    assert done.returncode == 0, done.stderr
    return pd.read_csv(folder / "out" / "results.csv").loc[0, ["central", "mean"]].tolist()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which pip has installed the guides' module and provider, and a broken "
    "module."""
    folder = tmp_path_factory.mktemp("plugin")
    module, provider = guide("own-module.md"), guide("own-provider.md")
    groups = {}
    for files in module, provider:
        groups |= tomllib.loads(files["pyproject.toml"])["project"]["entry-points"]
    groups["flintpy.modules"]["broken"] = "broken_plugin:Broken"
    info = "flintpy_peat-1.0.dist-info"
    files = {
        "peat.py": module["peat.py"] + WITNESS,
        "npy_layer.py": provider["npy_layer.py"],
        "broken_plugin.py": "raise RuntimeError('no licence')",
        f"{info}/METADATA": "Metadata-Version: 2.1\nName: flintpy-peat\nVersion: 1.0\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": "".join(
            f"[{group}]\n" + "".join(f"{name} = {value}\n" for name, value in points.items())
            for group, points in groups.items()
        ),
    }
    files[f"{info}/RECORD"] = "".join(f"{name},,\n" for name in [*files, f"{info}/RECORD"])
    # Zipped here, since a build backend would have to be downloaded.
    wheel = folder / "flintpy_peat-1.0-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--disable-pip-version-check"]
    subprocess.run([*pip, "--quiet", "--target", folder / "site", wheel], check=True)
    return folder / "site"


def test_a_module_in_a_file_runs_in_worker_processes(tmp_path):
    (tmp_path / "peat.py").write_text(guide("own-module.md")["peat.py"] + WITNESS)
    found = emitted_on_two_workers(tmp_path, "peat.py:Peat", "raster: cm.tif")
    assert found == pytest.approx([20 * METRE_YEARS, 30 * METRE_YEARS])
    assert (tmp_path / "in_a_worker").exists()


def test_an_installed_package_gives_a_module_and_a_provider(site, tmp_path):
    np.save(tmp_path / "cm.npy", CENTIMETRES)
    found = emitted_on_two_workers(tmp_path, "peat", "npy: cm.npy", site)
    assert found == pytest.approx([20 * METRE_YEARS, 30 * METRE_YEARS])
    assert (site / "in_a_worker").exists()


def test_a_plugin_that_fails_to_load_hides_no_other(site, tmp_path):
    listed = flintpy("modules", folder=tmp_path, site=site)
    assert listed.returncode == 0
    assert re.search(r"(?m)^broken +Not usable.*RuntimeError: no licence", listed.stdout)
    assert re.search(r"(?m)^peat +Drained peat loses", listed.stdout)
    assert re.search(r"(?m)^transfer +Move", listed.stdout)


def test_a_model_that_uses_a_broken_plugin_is_told_so(site, tmp_path):
    model = "{time: {start: 2000, end: 2000}, pools: [a], modules: [{module: broken}]}"
    (tmp_path / "model.yaml").write_text(model)
    checked = flintpy("check", "model.yaml", folder=tmp_path, site=site)
    assert checked.returncode == 2
    assert "RuntimeError: no licence" in checked.stderr


def test_modules_shows_what_a_file_declares(tmp_path):
    (tmp_path / "peat.py").write_text(guide("own-module.md")["peat.py"])
    shown = CliRunner().invoke(main, ["modules", f"{tmp_path / 'peat.py'}:Peat"]).output
    assert re.search(r"rate +t C/ha/yr/m +at least 0 +required +loss for each metre", shown)
    assert re.search(r"peat +peat +carbon in peat", shown)
    assert re.search(r"(?s)Event `rewet`.*Raise the water table.*to +m +at least 0 +0 ", shown)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("transfr", "did you mean `transfer`"),
        ("absent.py:Peat", "cannot read"),
        ("faulty.py", "name the class too"),
        ("faulty.py:Peat", "faulty.py:2: NameError"),
    ],
)
def test_modules_explains_a_wrong_name(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "faulty.py").write_text("\nunknown")
    result = CliRunner().invoke(main, ["modules", name])
    assert result.exit_code == 2
    assert message in result.stderr


def test_the_reference_page_is_current():
    written = (DOCS / "modules.md").read_text(encoding="utf-8")
    assert written == module_reference.page(), f"run: {module_reference.REGENERATE}"
