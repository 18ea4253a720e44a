import json
import pickle

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from flintpy.providers.raster import RasterProvider
from flintpy.providers.vector import VectorProvider
from flintpy.providers.vector.geojson import read_plain_geojson
from numpy.testing import assert_array_equal
from pyproj import Transformer
from spatial_files import UTM, make_grid, read_keys

from flintpy.errors import InputError, collect_warnings
from flintpy.provider import Context

nan = np.nan
ROW = make_grid(4, 1)


def in_metres(shape):
    """From columns and rows of the test grid."""
    return shapely.transform(shape, lambda points: points * (100, -100) + (500_000, 1_700_000))


def strip(first, last):
    return in_metres(shapely.box(first, 0, last, 1))


@pytest.fixture
def write(tmp_path):
    def write(shapes, name="a.gpkg", crs=UTM, options=None, **fields):
        frame = geopandas.GeoDataFrame(fields, geometry=list(shapes), crs=crs)
        frame.to_file(tmp_path / name, **options or {})

    return write


@pytest.fixture
def layer(tmp_path):
    def layer(grid=ROW, vector="a.gpkg", **keys):
        with collect_warnings() as warnings:
            opened = VectorProvider(vector=vector, **keys).open(Context("a", tmp_path, grid))
        opened.said = "\n".join(warnings)
        return opened

    return layer


def test_dominicas_parishes_give_its_raster_exactly(shared):
    folder = shared / "data/dominica"
    land = RasterProvider(raster="DMA_AL4.tif").open(Context("land", folder))
    parishes = VectorProvider(vector="DMA_AL4.geojson", field="ID")
    burnt = read_keys(parishes.open(Context("parish", folder, land.grid)), land.grid)
    assert_array_equal(burnt, read_keys(land, land.grid))


@pytest.mark.parametrize("size", [7, 512])
def test_random_polygons_with_holes_hold_the_centres_that_shapely_finds(write, layer, size):
    rng = np.random.default_rng(5)
    shapes = [shapely.make_valid(shapely.Polygon(rng.uniform(-5, 45, (9, 2)))) for _ in range(6)]
    shapes.append(shapely.Point(20, 20).buffer(15) - shapely.Point(22, 21).buffer(6))
    write(in_metres(shapes), n=range(7))
    grid = make_grid(40, 40)
    rows, cols = np.indices((40, 40)) + 0.5
    inside = np.array([shapely.contains_xy(shape, cols, rows) for shape in shapes])
    events = layer(grid, records=True)
    keys = read_keys(events, grid, size)
    assert events.depth == len(keys) == inside.sum(axis=0).max()
    assert_array_equal([(keys == row).sum(axis=0) for row in range(7)], inside)
    last = np.where(inside.any(axis=0), 6 - inside[::-1].argmax(axis=0), nan)
    assert_array_equal(read_keys(layer(grid, field="n"), grid, size)[0], last)


def test_a_centre_on_a_shared_border_goes_east_and_south(write, layer):
    corners = [(-1, -1, 1.5, 1.5), (1.5, -1, 4, 1.5), (-1, 1.5, 1.5, 4), (1.5, 1.5, 4, 4)]
    write(in_metres([shapely.box(*corner) for corner in corners[::-1]]), n=[4, 3, 2, 1])
    opened = layer(make_grid(3, 3), field="n")
    assert_array_equal(read_keys(opened, make_grid(3, 3), 2)[0], [[1, 2, 2], [3, 4, 4], [3, 4, 4]])
    assert not opened.said


def test_many_polygons_stay_out_of_the_pickle(write, layer):
    rows, cols = np.indices((120, 120)).reshape(2, -1)
    write(in_metres(shapely.box(cols, rows, cols + 1, rows + 1)), "a.fgb", n=rows * 120 + cols)
    grid = make_grid(120, 120)
    opened = layer(grid, "a.fgb", field="n")
    assert len(pickle.dumps(opened)) < 10 * 120 * 120  # little more than one number a polygon
    assert_array_equal(read_keys(opened, grid, 50).ravel(), np.arange(120 * 120))


def test_long_edges_follow_their_own_crs(write, layer):
    write([shapely.box(-170, -80, 170, 60), shapely.box(-170, 60, 170, 89)], crs=4326, n=[1, 2])
    grid = make_grid(200, 100, (2000, 0, 300_000, 0, -200, 6_665_000))
    rows, cols = np.indices((100, 200)) + 0.5
    to_degrees = Transformer.from_crs(UTM, 4326, always_xy=True)
    latitude = to_degrees.transform(300_000 + 2000 * cols, 6_665_000 - 200 * rows)[1]
    assert_array_equal(read_keys(layer(grid, field="n"), grid)[0], 1 + (latitude > 60))


@pytest.mark.parametrize(
    "grid",
    [
        make_grid(2, 1, (1, 0, 179, 0, -1, -16.5), 4326),
        make_grid(2, 1, (100_000, 0, 2_030_000, 0, -100_000, 4_050_000), 3460),
    ],
)
def test_polygons_on_both_sides_of_180_degrees_are_burnt(write, layer, grid):
    write([shapely.box(179, -18, 180, -16), shapely.box(-180, -18, -179, -16)], crs=4326, n=[1, 2])
    assert_array_equal(read_keys(layer(grid, field="n"), grid), [[[1, 2]]])


def test_a_polygon_across_the_seam_of_a_world_map_is_refused(write, layer):
    write([shapely.box(-40, 0, -20, 10)], crs=4326)
    pacific = make_grid(400, 40, (1e5, 0, -2e7, 0, -1e5, 2e6), 3832)  # its seam is at 30 W
    with pytest.raises(InputError, match="pass the edge of the land grid's CRS"):
        layer(pacific)


def test_without_a_field_inside_is_1_and_outside_is_missing_or_the_fill(write, layer):
    write([strip(1, 3)])
    assert_array_equal(read_keys(layer(), ROW), [[[nan, 1, 1, nan]]])
    assert_array_equal(read_keys(layer(fill=0), ROW), [[[0, 1, 1, 0]]])


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson"])
def test_text_stays_text(write, layer, name):
    write([strip(0, 1), strip(1, 2), strip(2, 3)], name, Code=["007", "NA", " Côte "])
    opened = layer(vector=name, field="code", fill="sea")
    found = [opened.labels[int(key)] for key in read_keys(opened, ROW).ravel()]
    assert found == ["007", "NA", "Côte", "sea"]
    assert opened.shapes()["value"].tolist() == found[:3]
    assert opened.shapes().area.tolist() == [10_000] * 3


def test_a_shapefile_brings_its_companions_and_may_state_its_encoding(write, tmp_path):
    write([strip(0, 4)], "a.shp", options={"encoding": "cp1251"}, zone=["Тайга"])
    (tmp_path / "a.cpg").unlink()
    context = Context("a", tmp_path, ROW)
    opened = VectorProvider(vector="a.shp", field="zone", encoding="cp1251").open(context)
    assert opened.labels == ["Тайга"]
    assert {path.suffix for path in context.files} == {".shp", ".shx", ".dbf", ".prj"}


def test_a_date_field_gives_days_since_1970(write, layer):
    write([strip(0, 4)], burnt=pd.to_datetime(["1971-01-02"]))
    assert (read_keys(layer(field="burnt"), ROW) == 366).all()


def test_events_keep_every_row_of_the_attribute_table(write, layer):
    write([strip(0, 1), strip(0, 2), strip(1, 3)], share=[0.5, None, 0.25])
    opened = layer(records=True)
    assert_array_equal(opened.records.numbers("share", allow_empty=True), [0.5, nan, 0.25])
    assert_array_equal(read_keys(opened, ROW), [[[0, 1, 2, nan]], [[1, 2, nan, nan]]])
    assert not opened.said


BOW_TIE = in_metres(shapely.Polygon([(0, 0), (4, 1), (4, 0), (0, 1)]))


@pytest.mark.parametrize(
    ("shapes", "values", "expected", "words"),
    [
        ([BOW_TIE], [1], [1, 1, 1, 1], "repaired the invalid feature 1"),
        ([strip(0, 3), strip(1, 4)], [1, 2], [1, 2, 2, 2], "on 2 pixels, as do features 1, 2"),
        ([strip(0, 4), strip(0.1, 0.4)], [1, 2], [1] * 4, "no pixel's centre lies in feature 2"),
        ([strip(0, 4), strip(8, 9)], [1, 2], [1] * 4, "does not reach feature 2"),
        ([strip(0, 2), strip(1, 4)], [1, None], [1, 1, nan, nan], "`n` is empty in feature 2"),
        ([strip(0, 4), shapely.Point(0, 0), None], [1, 2, 3], [1] * 4, "left out features 2, 3"),
    ],
)
def test_faulty_polygons_are_reported(write, layer, shapes, values, expected, words):
    write(shapes, n=values)
    opened = layer(field="n")
    assert words in opened.said
    assert_array_equal(read_keys(opened, ROW), [[expected]])


def test_an_overlap_of_equal_values_is_no_fault(write, layer):
    write([strip(0, 3), strip(1, 4)], n=[1, 1])
    assert not layer(field="n").said


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize(
    ("name", "message"),
    [("a.shp", "has no CRS"), ("a.gpkg", "has no CRS"), ("a.geojson", "cannot be degrees")],
)
def test_polygons_with_no_crs_need_the_key(write, layer, name, message):
    write([strip(0, 4)], name, crs=None)
    with pytest.raises(InputError, match=message):
        layer(vector=name)
    assert (read_keys(layer(vector=name, crs=UTM), ROW) == 1).all()


def test_one_of_several_layers_must_be_chosen(write, layer):
    write([strip(0, 1)], options={"layer": "parks"})
    write([strip(3, 4)], options={"layer": "farms"})
    with pytest.raises(InputError, match="parks, farms; choose with `layer`"):
        layer()
    assert_array_equal(read_keys(layer(layer="Farms"), ROW), [[[nan, nan, nan, 1]]])


@pytest.mark.parametrize(
    ("shape", "keys", "message"),
    [
        (strip(8, 9), {}, r"(?s)not touch.*x 500800 to 500900.*x 500000 to 500400"),
        (shapely.Point(0, 0), {}, "has no polygons"),
        (strip(0, 4), {"field": "cod"}, "did you mean `code`"),
        (strip(0, 4), {"field": "code"}, "9007199254740993"),
        (strip(0, 4), {"fill": "sea"}, "gives numbers"),
        (strip(0, 4), {"field": "code", "records": True}, "remove `field`"),
        (strip(0, 4), {"vector": "new!.gpkg"}, "has a `!`"),
        (strip(0, 4), {"vector": "broken.geojson"}, "cannot be read as polygons"),
    ],
)
def test_bad_input_is_explained(write, layer, tmp_path, shape, keys, message):
    write([shape], code=[2**53 + 1])
    (tmp_path / "new!.gpkg").write_bytes((tmp_path / "a.gpkg").read_bytes())
    (tmp_path / "broken.geojson").write_text('{"type": "FeatureCollection", "features": [{')
    with pytest.raises(InputError, match=message):
        layer(**keys)


@pytest.mark.parametrize(
    ("cells", "plain"),
    [
        *[([1, 2], True), ([1, None], True), ([1, 2.5], True), (["007", None], True)],
        *[([1, "a"], False), (["2020-01-31", None], False), ([True, False], False)],
    ],
)
def test_the_quick_geojson_reader_agrees_with_gdal_or_stands_aside(tmp_path, cells, plain):
    shape = shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2)
    geometry = shape.__geo_interface__
    features = [{"type": "Feature", "properties": {"a": c}, "geometry": geometry} for c in cells]
    path = tmp_path / "a.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    found = read_plain_geojson(path, "A")
    assert (found is not None) == plain
    if found:
        expected = geopandas.read_file(path)
        assert list(found[0]) == list(expected.geometry)
        pd.testing.assert_series_equal(
            pd.Series(found[1]["a"].tolist(), name="a"), expected["a"], check_dtype=False
        )
