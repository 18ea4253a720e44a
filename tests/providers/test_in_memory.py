"""An object in memory must give what its file gives."""

import datetime as dt
import threading
from pathlib import Path

import dask.array as da
import geopandas
import numpy as np
import pandas as pd
import psutil
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from flintpy.providers.cube import NetcdfProvider
from flintpy.providers.raster import RasterProvider
from flintpy.providers.vector import VectorProvider
from numpy.testing import assert_allclose, assert_array_equal
from odc.geo.geobox import GeoBox
from odc.geo.xr import wrap_xr
from spatial_files import CELLS, UTM, make_grid, read_values, write_raster

import flintpy
from flintpy.errors import InputError, collect_warnings
from flintpy.provider import Context

pytestmark = pytest.mark.filterwarnings("ignore:Use `@`")
VALUES = np.arange(30, dtype="i2").reshape(5, 6)
LAND = make_grid(6, 5)
DEGREES = (0.00025, 0, -61.4, 0, -0.00025, 15.6)


def values(kind, source, grid=LAND, year=2000, month=1, **keys):
    provider = {"raster": RasterProvider, "netcdf": NetcdfProvider, "vector": VectorProvider}[kind]
    layer = provider(**{kind: source}, **keys).open(Context("v", Path(), grid))
    return read_values(layer, grid, year, month, size=4)


def array(cells=VALUES, transform=CELLS, crs=UTM, **keys):
    box = GeoBox(cells.shape[-2:], rasterio.Affine(*transform), crs)
    return wrap_xr(cells, box, **keys)


@pytest.mark.parametrize("kind", ["raster", "netcdf"])
@pytest.mark.parametrize("opening", [{}, {"masked": True}, {"mask_and_scale": True, "chunks": 2}])
def test_an_array_of_rioxarray_is_its_file(tmp_path, kind, opening):
    with rasterio.open(path := write_raster(tmp_path / "a.tif", VALUES, nodata=7), "r+") as file:
        file.scales, file.offsets = [0.5], [1]
    expected = np.where(VALUES == 7, np.nan, VALUES / 2 + 1)
    with collect_warnings():
        opened = rioxarray.open_rasterio(path, **opening)
        assert_array_equal(values(kind, opened), expected)
        cut = values(kind, opened.isel(x=slice(2, 3), y=slice(None, None, -1)))
    assert_array_equal(cut[:, 2], expected[:, 2])
    assert np.isnan(np.delete(cut, 2, axis=1)).all()


@pytest.mark.parametrize(
    ("transform", "crs"), [(CELLS, UTM), (DEGREES, 4326), ((80, 60, 5e5, 60, -80, 17e5), UTM)]
)
@pytest.mark.parametrize("library", ["odc", "rioxarray"])
def test_an_arrays_grid_is_exactly_its_files(tmp_path, transform, crs, library):
    path = write_raster(tmp_path / "a.tif", VALUES, transform, crs, nodata=7)
    own = (
        array(VALUES, transform, crs, nodata=7)
        if library == "odc"
        else rioxarray.open_rasterio(path)
    )
    filed, held = (RasterProvider(raster=each).open(Context("v", tmp_path)) for each in (path, own))
    assert held.grid.transform == filed.grid.transform
    assert_array_equal(read_values(held, filed.grid), read_values(filed, filed.grid))
    cut = values("raster", own.isel(dict.fromkeys(own.dims[-2:], slice(2, None))), filed.grid)
    assert_array_equal(cut[2:, 2:], VALUES[2:, 2:])


def test_a_lazy_array_is_computed_only_near_the_land():
    def block(block_id=None):
        assert block_id == (0, 0)
        return np.full((500, 500), 3, "u1")

    lazy = da.map_blocks(block, chunks=((500,) * 40,) * 2, meta=np.empty((0, 0), "u1"))
    layer = RasterProvider(raster=array(lazy)).open(Context("v", None, LAND))
    assert (layer.read(next(LAND.windows(9)))[0] == 3).all()


def test_a_lazy_array_that_cannot_be_sent_to_a_worker_is_loaded():
    lock = threading.Lock()
    lazy = da.map_blocks(lambda own: (lock, own)[1], da.from_array(VALUES), dtype="i2", name="a")
    layer = RasterProvider(raster=array(lazy)).open(Context("v", None, LAND))
    assert_array_equal(read_values(layer, LAND), VALUES)


def test_series_tiles_and_bands():
    times = pd.date_range("2000", periods=3, freq="YS")
    stack = xr.concat([array(VALUES + n) for n in range(3)], pd.Index(times, name="time"))
    for kind, source, keys in (
        ("raster", stack, {}),
        ("raster", stack, {"as_of": "end"}),
        ("raster", stack.drop_vars("time").rename(time="band"), {"bands": [2000, 2001, 2002]}),
        ("raster", {2000: stack[0], 2001: stack[1]}, {}),
        ("raster", [stack[1, :2], stack[1, 2:]], {}),
        ("raster", stack.rename(time="band").assign_coords(band=list("abc")), {"band": "B"}),
        ("netcdf", stack.convert_calendar("noleap"), {}),
        ("netcdf", [stack[2], stack[0], stack[1]], {}),
        ("netcdf", xr.Dataset({"a": stack * 0, "b": stack}), {"variable": "b"}),
    ):
        assert_array_equal(values(kind, source, year=2001, **keys), VALUES + 1)


def test_a_valid_range_still_holds_after_xarray_has_unpacked(tmp_path):
    packed = (
        array()
        .drop_encoding()
        .assign_attrs(grid_mapping="spatial_ref", scale_factor=0.1, valid_range=np.int16([3, 20]))
    )
    packed.to_dataset(name="v").to_netcdf(tmp_path / "a.nc")
    expected = np.where((VALUES >= 3) & (VALUES <= 20), VALUES / 10, np.nan)
    with xr.open_dataset(tmp_path / "a.nc", decode_coords="all") as dataset:
        assert_allclose(values("netcdf", dataset.v), expected)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (array().drop_vars("spatial_ref").drop_attrs(), "has no CRS"),
        (xr.DataArray(VALUES), "none has longitudes or x"),
        (array().astype(str), "not real numbers"),
        (array().expand_dims(a=2, b=2), "a, b besides"),
        (array().expand_dims(band=2), "has 2 bands"),
        (array().to_dataset(name="v"), "pick one of its variables"),
        (VALUES, "as a DataArray"),
    ],
)
def test_an_unusable_array_is_explained(source, message):
    with pytest.raises(InputError, match=message):
        values("raster", source)


def stands():
    boxes = [shapely.box(5e5 + x, 1_699_500, 5e5 + x + 200, 17e5) for x in (0, 200, 400)]
    fields = {
        "agb": pd.array([5, None, 7], "Int64"),
        "kind": pd.Categorical(["oak", None, "pine"]),
        "felled": [dt.date(2001, 2, 3), None, dt.date(2002, 1, 1)],
    }
    return geopandas.GeoDataFrame(fields, geometry=boxes, crs=UTM).rename_axis("number")


@pytest.mark.parametrize("field", [None, "agb", "kind", "felled", "number"])
def test_a_geodataframe_is_its_file(tmp_path, field):
    stands().to_crs(4326).to_file(tmp_path / "a.gpkg")
    with collect_warnings():
        found = values("vector", stands().to_crs(4326), field=field)
        assert_array_equal(found, values("vector", tmp_path / "a.gpkg", field=field))
    assert not np.isnan(found[:, 0]).any()


def run(cover, frame, **keys):
    model = flintpy.Model(
        time={"start": 2001, "end": 2002},
        land={"grid": RasterProvider(raster=array())},
        variables={"v": {"raster": cover}, "zone": {"vector": frame, "field": "number"}},
        domains="zone",
        pools={"c": "v", "air": 0},
        modules=[{"module": "transfer", "src": "c", "sink": "air", "rate": 1}],
        scenarios={"base": None, "more": {"v": {"raster": cover, "scale": 2}}},
        maps={"left": {"stock": "c", "by": "year"}},
    )
    return flintpy.run(model, **keys)


def test_the_manifest_has_digests_and_maps_come_back_as_arrays(tmp_path):
    def digests(result, name):
        result.write(tmp_path / name, formats="gpkg", report=name == "a", workers=1)
        return flintpy.load(tmp_path / name).manifest["inputs"]

    cover = array(VALUES + 5)
    result, lazy = run(cover, stands(), workers=1), run(cover.copy().chunk(2), stands(), workers=1)
    cover[0, 0] = 99  # the run has its own copy
    first = digests(result, "a")
    assert first == digests(lazy, "b")
    other = digests(run(cover, stands().assign(agb=1), workers=1), "c")
    assert [first[name] == other[name] for name in first] == [True, False, False]
    for maps in result.maps, flintpy.load(tmp_path / "a").maps:
        left = maps["left"].sel(statistic="mean")
        assert_allclose(left.sel(scenario="base", year=2001), VALUES + 4, rtol=1e-6)
        assert_allclose(left.sel(scenario="more", year=2002)[1::2, 3], 2 * VALUES[1::2, 3] + 8)
        assert left.rio.crs == UTM and left.odc.geobox.transform == rasterio.Affine(*CELLS)
        assert_allclose(values("raster", left[0, 0]), VALUES + 4, rtol=1e-6)


def test_empty_pairs_of_pools_take_no_memory():
    model = flintpy.Model(
        time={"start": 2001, "end": 2004, "step": "year"},
        land={"table": pd.DataFrame({"ha": 2, "zone": range(100)}), "area": "ha"},
        domains="zone",
        variables={"r": 3},
        pools=[f"p{n}" for n in range(30)],
        modules=[{"module": "transfer", "src": "p1", "sink": "p2", "rate": "r"}],
        uncertainty={"sources": {"s": {"variable": "r", "distribution": "normal", "sd": 0.1}}},
    )
    result = flintpy.run(model, iterations=100, workers=1)
    before = psutil.Process().memory_info().rss
    data = result.to_xarray()
    assert psutil.Process().memory_info().rss - before < data.flux.nbytes / 10
    assert_allclose(data.flux.sel(src_pool="p1", sink_pool="p2").mean(), 6, rtol=0.02)
    assert data.flux_central.sum().item() == pytest.approx(6 * 100 * 4)


@pytest.mark.parametrize("kind", ["raster", "netcdf"])
def test_a_comparison_is_1_or_0_whatever_packing_it_inherits(kind):
    mask = array(VALUES > 9).assign_attrs(scale_factor=0.1, add_offset=2, valid_min=5)
    assert_array_equal(values(kind, mask), VALUES > 9)


def test_a_packed_range_that_outlives_its_packing_is_named():
    packed = array().assign_attrs(scale_factor=0.1, valid_range=np.int16([0, 20]))
    unpacked = xr.decode_cf(packed.to_dataset(name="v")).v
    with collect_warnings() as said:
        assert_allclose(values("raster", unpacked), np.where(VALUES > 20, np.nan, VALUES / 10))
        assert not said
        values("raster", unpacked.drop_encoding())
    assert "lets flags pass as values" in said[0]
