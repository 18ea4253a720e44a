"""What the core offers to any provider, and providers as Python objects."""

import hashlib
import json

import numpy as np
import pytest
from click.testing import CliRunner
from flintpy.providers.raster import RasterProvider
from flintpy.providers.table import TableProvider
from spatial_files import write_raster

import flintpy
from flintpy.commands import main
from flintpy.compiler.compiler import compile_model
from flintpy.provider import Context, Layer, Provider, Table, read_sheet

HECTARES = (100, 0, 0, 0, -100, 200)


class Even(Layer):
    def __init__(self, value):
        self.value = value

    def read(self, window):
        return [np.full(window.shape, self.value)]


class EvenProvider(Provider):
    value: float

    def open(self, context):
        if self.value < 0:
            raise flintpy.InputError("`value` is negative")
        return Even(self.value)


class Rows(Provider):
    rows: list[dict]

    def open(self, context):
        return Table(read_sheet(self.rows))


class Doubled(RasterProvider):
    def open(self, context):
        return RasterProvider(raster=self.raster, scale=2).open(context)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster(tmp_path / "a.tif", [[1, 2], [3, 4]], HECTARES, "EPSG:6933", "uint8")


def model(x, **keys):
    """Its result is the sum of x over the land's hectares."""
    usual = {
        "time": {"start": 2000, "end": 2000},
        "land": {"grid": RasterProvider(raster="a.tif")},
        "variables": {"x": x},
        "pools": {"soil": "x"},
        "results": {"held": {"stock": "soil", "year": 2000}},
    }
    return flintpy.Model(**usual | keys)


def test_a_location_has_its_name_path_and_digest_and_is_recorded_once(tmp_path):
    context = Context("x", tmp_path)
    found = context.locate("./a.tif")
    assert (found.name, found.path) == ("./a.tif", tmp_path.resolve() / "a.tif")
    assert found.fingerprint == hashlib.sha256(found.path.read_bytes()).hexdigest()
    assert [context.file("a.tif")] == context.files == [found.path]


def test_an_instance_serves_as_the_grid_a_field_and_a_scenarios_value():
    scenarios = {"plain": None, "rich": {"site": {"carbon": EvenProvider(value=7)}}}
    variables = {"site": {"carbon": EvenProvider(value=5)}, "x": "site.carbon"}
    results = {name: {"stock": "soil", "year": 2000, "scenario": name} for name in scenarios}
    found = flintpy.run(model(None, variables=variables, scenarios=scenarios, results=results))
    assert found.results["central"].tolist() == pytest.approx([4 * 5, 4 * 7])


def test_an_instance_serves_as_the_land_table_and_a_sources_data():
    land = {"table": Rows(rows=[{"ha": 2}, {"ha": 3}]), "area": "ha"}
    plots = Rows(rows=[{"carbon": 8}, {"carbon": 12}])
    source = {"variable": "x", "distribution": "empirical", "data": plots, "column": "carbon"}
    found = flintpy.run(model(10, land=land, uncertainty={"sources": {"plots": source}}))
    assert found.results.loc[0, ["percentile_low", "percentile_high"]].tolist() == pytest.approx(
        [5 * 8, 5 * 12]
    )


def test_an_instances_error_gets_its_place():
    with pytest.raises(flintpy.InputError, match=r"variables\.x: `value` is negative"):
        flintpy.run(model(EvenProvider(value=-1)))


def test_registered_providers_are_recorded_by_their_keys_and_run_again(tmp_path):
    variables = {
        "zone": RasterProvider(raster="a.tif", nodata=[0]),
        "zones": TableProvider(table=[{"id": n, "c": 10 * n} for n in range(1, 5)], key="id"),
        "x": "zones.c[zone]",
    }
    found = flintpy.run(model(None, variables=variables))
    assert found.results["central"].tolist() == pytest.approx([100])
    found.write("out", report=False)
    manifest = json.loads((tmp_path / "out/manifest.json").read_text())
    assert manifest["model"]["variables"]["zone"] == {"raster": "a.tif", "nodata": [0]}
    assert (manifest["unrecorded"], list(manifest["inputs"])) == ([], ["../a.tif"])
    assert CliRunner().invoke(main, ["verify", "out"]).exit_code == 0


@pytest.mark.parametrize("provider", [EvenProvider(value=5), Doubled(raster="a.tif")])
def test_any_other_is_listed_as_unrecorded_even_if_it_has_a_registered_key(provider):
    found = flintpy.run(model(provider))
    assert found.results["central"].tolist() == pytest.approx([20])
    found.write("out", report=False)
    checked = CliRunner().invoke(main, ["verify", "out"])
    assert checked.exit_code == 2
    assert f"a provider of the class {type(provider).__name__}" in checked.stderr


def test_only_a_layer_that_says_so_is_thread_safe():
    source = {"variable": "x", "distribution": "normal", "sd": 1, "per": "pixel"}
    program = compile_model(model({"raster": "a.tif"}, uncertainty={"sources": {"s": source}}))
    assert [layer.thread_safe for layer in program.layers.values()] == [True, True]
    assert not Even(1).thread_safe


def test_a_plain_layer_still_answers_for_events_and_land_maps():
    layer = Even(1)
    assert (layer.records, layer.depth, layer.snapshots, layer.tally_name) == (None, 1, False, None)
    assert (layer.divisions, layer.divide([]), list(layer.tally([]))) == ((), None, [])
