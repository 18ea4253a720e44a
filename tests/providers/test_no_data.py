"""Gaps are never values. Expected values are the cells as they were written."""

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from flintpy.providers.raster import RasterProvider
from flintpy.providers.vector import VectorProvider
from numpy import nan
from numpy.testing import assert_array_equal
from rasterio.shutil import copy
from rasterio.vrt import WarpedVRT
from spatial_files import UTM, make_grid, read_values, write_raster

import flintpy
from flintpy.errors import collect_warnings
from flintpy.provider import Context, Window

LAND = make_grid(4, 1)


def source(name, at=0, width=1, kind="Simple", more=""):
    return (
        f'<{kind}Source><SourceFilename relativeToVRT="1">{name}</SourceFilename><SourceBand>1'
        f'</SourceBand><SrcRect xOff="0" yOff="0" xSize="{width}" ySize="1"/>'
        f'<DstRect xOff="{at}" yOff="0" xSize="{width}" ySize="1"/>{more}</{kind}Source>'
    )


def vrt(*parts):
    return (
        f'<VRTDataset rasterXSize="4" rasterYSize="1"><SRS>{UTM}</SRS><GeoTransform>500000,100,0,'
        f'1700000,0,-100</GeoTransform><VRTRasterBand dataType="Byte" band="1">{"".join(parts)}'
        "</VRTRasterBand></VRTDataset>"
    )


@pytest.fixture
def raster(tmp_path):
    write_raster(tmp_path / "zero.tif", [[0]], dtype="u1")
    write_raster(tmp_path / "tagged.tif", [[7, 255]], dtype="u1", nodata=255)
    write_raster(tmp_path / "mask.tif", [[255, 0, 255, 255]], dtype="u1")
    with rasterio.open(write_raster(tmp_path / "masked.tif", [[7, 8]], dtype="u1"), "r+") as file:
        file.write_mask(np.array([[True, False]]))
    (tmp_path / "inner.vrt").write_text(vrt(source("zero.tif", 1)))

    def raster(text=None, name="a.vrt", **keys):
        if text:
            (tmp_path / name).write_text(text)
        return RasterProvider(raster=name, **keys).open(Context("v", tmp_path, LAND))

    return raster


MASK = source("mask.tif", 0, 4)
MASK = f'<MaskBand><VRTRasterBand dataType="Byte">{MASK}</VRTRasterBand></MaskBand>'


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([source("zero.tif"), source("zero.tif", 2)], [0, nan, 0, nan]),
        ([source("tagged.tif", 1, 2, "Complex", "<NODATA>255</NODATA>")], [nan, 7, nan, nan]),
        ([source("masked.tif", 0, 2)], [7, nan, nan, nan]),
        ([source("inner.vrt", 0, 4), source("zero.tif", 3)], [nan, 0, nan, 0]),
        (
            [
                source("zero.tif"),
                "<NoDataValue>9</NoDataValue><HideNoDataValue>1</HideNoDataValue>",
            ],
            [0, nan, nan, nan],
        ),
        ([source("mask.tif", 0, 4), MASK], [255, nan, 255, 255]),
    ],
)
def test_what_a_vrt_does_not_cover_has_no_data(raster, parts, expected):
    assert_array_equal(read_values(raster(vrt(*parts)), LAND, size=3), [expected])


def test_the_rim_of_a_warped_vrt_has_no_data(raster, tmp_path):
    place = {"transform": rasterio.Affine(*LAND.transform), "width": 4, "height": 1}
    with rasterio.open(tmp_path / "zero.tif") as file, WarpedVRT(file, **place) as warped:
        copy(warped, tmp_path / "a.vrt", driver="VRT")
    opened = raster()
    assert_array_equal(read_values(opened, LAND), [[0, nan, nan, nan]])
    assert opened.why_missing(Window(LAND, 0, 1, 1, 1)) == "a.vrt has no source with data there"


def test_a_tiles_nodata_that_its_vrt_passes_on_is_named(raster):
    with collect_warnings() as said:
        read_values(raster(vrt(source("tagged.tif", 0, 2))), LAND)
    assert "set `nodata: 255`" in said[0]


def test_nodata_values_mask_a_cell_only_where_all_bands_have_theirs(raster, tmp_path):
    cells = [[[9, 9, 1, 1]], [[9, 1, 9, 1]]]
    with rasterio.open(write_raster(tmp_path / "n.tif", cells, dtype="u1"), "r+") as file:
        file.update_tags(NODATA_VALUES="9 9")
    assert_array_equal(read_values(raster(name="n.tif", band=1), LAND), [[nan, 9, 1, 1]])


def test_a_run_and_its_manifest_tell_of_a_shifted_map(tmp_path):
    shifted = write_raster(tmp_path / "a.tif", np.ones((3, 3)), (100, 0, 499950, 0, -100, 1700050))
    model = flintpy.Model(
        time={"start": 2020, "end": 2020},
        land={"grid": write_raster(tmp_path / "land.tif", [[1.0]])},
        variables={"v": {"raster": shifted}},
        pools={"c": "v"},
    )
    with collect_warnings() as said:
        flintpy.run(model, workers=1).write(tmp_path / "out", report=False)
    assert "shifted by 0.5" in said[0]
    assert "shifted by 0.5" in flintpy.load(tmp_path / "out").manifest["layers"]["variables.v"]


@pytest.fixture
def vector(tmp_path):
    def vector(grid, shapes, values=1, **keys):
        frame = geopandas.GeoDataFrame(geometry=shapes, crs=4326).assign(v=values)
        frame.to_file(tmp_path / "a.gpkg")
        with collect_warnings() as vector.said:
            provider = VectorProvider(vector="a.gpkg", field="v", **keys)
            return read_values(provider.open(Context("v", tmp_path, grid)), grid)

    return vector


@pytest.mark.parametrize("mark", [-9999, np.float32(-999.9)])
def test_a_mark_in_a_field_is_named_or_masked(vector, mark):
    grid = make_grid(2, 1, (1, 0, 0, 0, -1, 1), 4326)
    boxes, values = (
        [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)],
        np.array([5, mark], type(mark)),
    )
    vector(grid, boxes, values)
    assert f"set `nodata: {mark!s}`" in vector.said[0]
    assert_array_equal(vector(grid, boxes, values, nodata=float(str(mark))), [[5, nan]])


@pytest.mark.parametrize("mark", ["-9999", "-9999.00"])
def test_a_mark_in_a_field_of_text_is_named_or_masked(vector, mark):
    grid = make_grid(2, 1, (1, 0, 0, 0, -1, 1), 4326)
    boxes = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]
    vector(grid, boxes, ["5", mark])
    assert "set `nodata: -9999`" in vector.said[0]
    assert np.isnan(vector(grid, boxes, ["5", mark], nodata=-9999)).tolist() == [[False, True]]


def ring(*longitudes, half=1):
    return [(x, -half) for x in longitudes] + [(x, half) for x in reversed(longitudes)]


@pytest.mark.parametrize(
    ("shape", "expected", "warns"),
    [
        (shapely.Polygon(ring(179, -179)), [0, 0, 1, 1, 0, 0], True),
        (shapely.Polygon(ring(178, 180, -180, -179)), [0, 1, 1, 1, 0, 0], True),
        (shapely.Polygon(ring(178, -180)), [0, 1, 1, 0, 0, 0], True),
        (shapely.Polygon(ring(150, -178)), [1, 1, 1, 1, 1, 0], True),
        (
            shapely.Polygon(ring(178, -178), [ring(-179, 179, half=0.5)]),
            [0, 1, 0, 0, 1, 0],
            True,
        ),
        (shapely.Polygon(ring(179, 181)), [0, 0, 1, 1, 0, 0], False),
        (shapely.box(-180, -20, 180, 20), [1] * 6, False),
        (shapely.Polygon([(-180, 5), (0, 5), (180, 5), (180, -90), (-180, -90)]), [1] * 6, False),
    ],
)
def test_a_polygon_may_cross_180_degrees(vector, shape, expected, warns):
    grid = make_grid(6, 1, (1, 0, 177, 0, -1, 0.5), 4326)
    assert_array_equal(vector(grid, [shape], fill=0), [expected])
    assert ["short way" in each for each in vector.said] == [True] * warns


def test_a_belt_round_the_world_is_taken_as_drawn(vector):
    grid = make_grid(2, 1, (1, 0, 0, 0, -1, 1), 4326)
    assert_array_equal(vector(grid, [shapely.box(-179, -60, 179, 80)]), [[1, 1]])
    assert "as drawn" in vector.said[0]
