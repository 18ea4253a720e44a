"""Bad input exits 2 with the file, the place and the fix, and leaves earlier outputs alone."""

import os
import re
import shutil
import subprocess
import sys

import pytest
import rasterio
from click.testing import CliRunner

from flintpy.commands import main


def flintpy(*arguments):
    return CliRunner().invoke(main, [*map(str, arguments)])


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    assert flintpy("example", "landscape", folder).exit_code == 0
    done = flintpy("run", folder / "model.yaml", "--out", folder / "out", "--iterations", 4)
    assert done.exit_code == 0, done.output
    return folder


@pytest.fixture
def folder(finished, tmp_path, monkeypatch):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
    return text[: text.index(old)].count("\n") + 1


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def refusal(folder):
    before = contents(folder)
    done = flintpy("run", "model.yaml", "--out", "out", "--iterations", 4)
    assert done.exit_code == 2, done.output
    assert contents(folder) == before
    return done.stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("domains:", "domain:", "unknown key `domain`; did you mean `domains`"),
        ("step: month", "stpe: month", "unknown key `stpe`; did you mean `step`"),
        ("step: month", "step: week", "`step` must be 'year', 'month' or 'day', not week"),
        (
            "    age: 40",
            "    aeg: 40",
            "unknown key `aeg` for `chapman_richards`; did you mean `age`",
        ),
        ("key: id", "keys: id", "unknown key `keys`; did you mean `key`"),
        ("{raster: cover.tif}", "{rastr: cover.tif}", "no provider `rastr`; did you mean `raster`"),
        ("forest: forested", "forest: forestd", "no variable `forestd`; did you mean `forested`"),
        ("types.k[", "types.kk[", "has no column `kk`; did you mean `k`"),
        (
            "    m: 0.4",
            "    atmosphere: atmosfere\n    m: 0.4",
            "no pool `atmosfere`; did you mean `atmosphere`",
        ),
        (
            "module: chapman_richards",
            "module: chapman",
            "no module `chapman`; did you mean `chapman_richards`",
        ),
        ("event: clear", "event: claer", "an event `claer`; did you mean `clear`"),
        ("cover.tif", "covre.tif", r"no file covre.tif .* did you mean `cover.tif`"),
        ("    m: 0.4", "    m: 0,4", "write decimals with a point"),
        (
            "    m: 0.4",
            "    m: 1.4",
            r"`m` of `chapman_richards` is 1.4 at row \d+, column \d+.*must be below 1",
        ),
        (
            "    m: 0.4",
            "    m: log(cover - 50) / 9",
            r"`m` of `chapman_richards` is (nan|-inf) at row \d+",
        ),
        ("    age: 40", "    age: district", "a number is needed, but `district` holds"),
        ("date(loss_year, 7, 1)", "loss_year", "`date` must be a date; write 2020-12-31"),
        ("date(loss_year, 7, 1)", "date(loss_year, 2, 30)", "a day that does not exist"),
        (
            "date(loss_year, 7, 1)",
            "date(loss_year - 1, 7, 1)",
            r"before the run starts.*\n  2009-07-01  \(.* ha\)",
        ),
        ("variable: types.max", "variable: types.most", "has no column `most`"),
        ("variable: types.max", "variable: typse.max", "no variable `typse`; did you mean `types`"),
        ("sd: max_se", "sd: max_sd", "no variable `max_sd`"),
    ],
)
def test_a_fault_in_the_model_file_names_its_line_and_fix(folder, old, new, message):
    line = edit(folder / "model.yaml", old, new)
    assert re.search(rf"model.yaml:{line}: .*{message}", refusal(folder))


def test_a_name_that_the_terminal_cannot_show_does_not_end_a_run(tmp_path):
    (tmp_path / "m.yaml").write_text("name: Rừng\nresults: {r: 1}", "utf-8")
    command = [sys.executable, "-m", "flintpy", "run", "m.yaml", "--out", "out"]
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, check=True)
    assert done.stdout.startswith(rb"R\u1eebng")


def test_a_path_may_start_at_the_home_folder(folder, monkeypatch):
    (folder / "home").mkdir()
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(folder / "home"))
    for name, written in ("cover.tif", "~/cov*.tif"), ("forest_types.csv", "~\\forest_types.csv"):
        (folder / name).rename(folder / "home" / name)
        edit(folder / "model.yaml", name, written)
    done = flintpy("run", "model.yaml", "--out", "moved", "--iterations", 4)
    assert done.exit_code == 0, done.output
    assert (folder / "moved/flux.csv").read_bytes() == (folder / "out/flux.csv").read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cover >= 30", "cleared", "cycle: forested -> cleared -> forested; give one"),
        ("    m: 0.4", "    m: 0.4\n    m: 0.5", r"`m` is already set on line \d+; remove one"),
        ("    m: 0.4\n", "", "`chapman_richards` needs `m`"),
        (
            ", below_ground]\n",
            "]\n",
            "needs a pool for `below_ground`.*add `below_ground` to `pools`",
        ),
        ("      per: row ", "      #", "covers 3 rows, so say who shares a draw"),
        ("sd: max_se", "sd: -max_se", "the source `max_biomass`: `sd` is -"),
        (
            "sd: max_se",
            "sd: 1e6",
            r"iteration \d.*comes from `max_biomass` .*truncate it with `lower`",
        ),
        (
            "normal\n      sd: max_se",
            "manual\n      values: [100, 120]",
            "has 2 values, but 4 iterations.*`distribution: empirical`",
        ),
    ],
)
def test_a_fault_between_lines_names_the_file_and_the_fix(folder, old, new, message):
    edit(folder / "model.yaml", old, new)
    assert re.search(rf"model.yaml:\d+: .*{message}", refusal(folder))


def test_a_code_that_the_table_lacks_is_listed_with_its_hectares(folder):
    edit(folder / "forest_types.csv", "3,montane", "4,montane")
    with rasterio.open(folder / "forest_type.tif") as file:
        cells = (file.read(1) == 3).sum()
    found = re.search(
        r"model.yaml:\d+: types\S+: forest_types.csv has no row.*\n  3  \((.*) ha\)",
        refusal(folder),
    )
    assert float(found[1].replace(",", "")) == pytest.approx(cells * 0.25, rel=2e-3)


def test_a_duplicate_key_names_both_rows(folder):
    edit(folder / "forest_types.csv", "3,montane", "01,montane")
    assert re.search(
        r"forest_types.csv:4: duplicate key.*forest_types.csv:2; remove", refusal(folder)
    )


def test_an_empty_cell_that_is_needed_is_not_zero(folder):
    edit(folder / "forest_types.csv", "0.035", "")
    assert re.search(r"`k` is needed, but is empty.*\n  forest_types.csv:3", refusal(folder))


def test_a_raster_with_no_crs_is_refused(folder):
    with rasterio.open(folder / "cover.tif") as file:
        values, profile = file.read(), file.profile
    with rasterio.open(folder / "cover.tif", "w", **profile | {"crs": None}) as file:
        file.write(values)
    assert re.search(r"model.yaml:\d+: .*cover.tif.*CRS.*`crs", refusal(folder))


def test_a_flux_that_is_not_finite_names_the_module_and_the_land(folder):
    (folder / "leak.py").write_text(
        "from flintpy.module import Input, Module, Pool, Transfer\n"
        "class Leak(Module):\n"
        "    above_ground, atmosphere, x = Pool('a'), Pool('b'), Input('x')\n"
        "    def step(self, step):\n"
        "        yield Transfer(self.above_ground, self.atmosphere, 1 / (self.x - 50))\n"
    )
    edit(folder / "model.yaml", "\nevents:", "  - {module: leak.py:Leak, x: cover}\nevents:")
    found = re.search(r"module `Leak` gave inf .* at row (\d+), column (\d+)", refusal(folder))
    with rasterio.open(folder / "cover.tif") as file:
        assert file.read(1)[int(found[1]), int(found[2])] == 50


def test_check_lists_every_fault_at_once(folder):
    lines = [
        edit(folder / "model.yaml", *change)
        for change in [("cover.tif", "x.tif"), ("age: 40", "aeg: 40"), ("sd: max_se", "sd: oops")]
    ]
    done = flintpy("check", "model.yaml")
    assert done.exit_code == 2
    assert sorted(int(n) for n in re.findall(r"^model.yaml:(\d+):", done.stderr, re.M)) == lines


def test_check_counts_events_after_the_end(folder):
    with rasterio.open("loss_year.tif") as loss, rasterio.open("forest_type.tif") as kind:
        cells = ((loss.read(1) > 2022) & (kind.read(1) == 1)).sum()
    found = re.search(
        r"plant.* on (.*) ha it falls after the end", flintpy("check", "model.yaml").stdout
    )
    assert float(found[1].replace(",", "")) == pytest.approx(cells * 0.25, rel=2e-3)


def test_an_example_does_not_overwrite_a_users_files(folder):
    (folder / "model.yaml").write_text("mine")
    assert flintpy("example", "forest", folder).exit_code == 2
    assert (folder / "model.yaml").read_text() == "mine"


def test_help_does_not_import_the_heavy_libraries():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "flintpy", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"rasterio", "geopandas", "pyproj", "shapely", "xarray", "pandas", "dask"}
