import datetime as dt
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
from flintpy.providers.raster import RasterProvider
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Transformer
from rasterio.enums import ColorInterp
from spatial_files import CELLS, make_grid, read_keys, write_raster

from flintpy.errors import InputError, collect_warnings
from flintpy.provider import Context

nan = np.nan


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def layer(tmp_path):
    def layer(grid=None, raster="a.tif", **keys):
        return RasterProvider(raster=raster, **keys).open(Context("a", tmp_path, grid))

    return layer


@pytest.fixture
def read(layer):
    def read(grid=None, size=512, **keys):
        opened = layer(grid, **keys)
        return read_keys(opened, grid or opened.grid, size)[0]

    return read


def moved(east=0, south=0, cell=100):
    return cell, 0, CELLS[2] + east, 0, -cell, CELLS[5] - south


def test_a_window_of_a_larger_map_is_read_cell_for_cell(shared):
    folder, name = shared / "data/dominica", "hansen_data/Hansen_GFC-2018-v1.6_treecover2000.tif"
    land = RasterProvider(raster="DMA_AL4.tif").open(Context("land", folder))
    assert np.isfinite(read_keys(land, land.grid)).sum() == 1_012_172  # NOTE.md
    cover = RasterProvider(raster=name).open(Context("cover", folder, land.grid))
    with rasterio.open(folder / name) as file:
        assert_array_equal(read_keys(cover, land.grid)[0], file.read(1)[1200:3200, 2000:3200])
    assert "line up" in cover.describe()


def test_land_beyond_a_small_layer_is_missing_unless_filled(read):
    write_raster("a.tif", [[0, 7]], moved(east=100), dtype="uint8")
    assert_array_equal(read(make_grid(4, 2), size=3), [[nan, 0, 7, nan], [nan] * 4])
    assert_array_equal(read(make_grid(4, 1), fill=5), [[5, 0, 7, 5]])


def test_the_nodata_key_adds_to_the_files_tag(read):
    write_raster("a.tif", [[0, 1, 2, 255]], dtype="uint8", nodata=255)
    assert_array_equal(read(nodata=0), [[nan, 1, 2, nan]])
    assert_array_equal(read(nodata=[0, 2, -9999]), [[nan, 1, nan, nan]])


@pytest.mark.parametrize(
    ("dtype", "tag", "stored"),
    [
        ("float32", nan, nan),
        ("float32", None, nan),
        ("float32", -3.4e38, -3.4e38),
        ("float32", -3.4e38, -3.4028235e38),
        ("float32", -99.9, -99.9),
        ("float64", -1e308, -1e308),
        ("float64", -1e308, -1.7976931348623157e308),
    ],
)
def test_tagged_nodata_is_masked_however_it_was_rounded(read, dtype, tag, stored):
    write_raster("a.tif", [[stored, 11]], dtype=dtype, nodata=tag)
    assert_array_equal(read(), [[nan, 11]])


def test_a_mask_band_and_an_alpha_band_hide_cells(read):
    write_raster("a.tif", [[1, 2, 3]], dtype="uint8", nodata=3)
    with rasterio.open("a.tif", "r+") as file:
        file.write_mask(np.array([[False, True, True]]))
    assert_array_equal(read(), [[nan, 2, nan]])
    write_raster("a.tif", [[[1, 2]], [[255, 0]]], dtype="float32", alpha="yes")
    with rasterio.open("a.tif") as file:
        assert file.colorinterp[1] == ColorInterp.alpha
    assert_array_equal(read(), [[1, nan]])


def test_a_fourth_band_that_gdal_labelled_alpha_gets_a_warning(read):
    write_raster("a.tif", [[[1, 2]], [[3, 4]], [[5, 6]], [[9, 0]]], dtype="uint8")
    with collect_warnings() as warnings:
        assert_array_equal(read(band=2), [[3, nan]])
        assert_array_equal(read(band=4), [[9, 0]])
    assert "labelled alpha" in warnings[0]


@pytest.mark.parametrize("mark", [-3.4028235e38, 9.96921e36, 1e20, np.inf])
def test_an_untagged_huge_mark_is_refused_with_the_key_that_fixes_it(read, mark):
    write_raster("a.tif", [[mark, 1]], dtype="float32")
    with pytest.raises(InputError, match=r"a\.tif holds .* set `nodata: ") as caught:
        read()
    advised = str(caught.value).split("nodata: ")[1].strip("`").replace(".inf", "inf")
    assert_array_equal(read(nodata=float(advised)), [[nan, 1]])


def test_an_untagged_minus_9999_is_kept_with_a_warning(read):
    write_raster("a.tif", [[-9999, 1]], dtype="int16")
    with collect_warnings() as warnings:
        assert_array_equal(read(), [[-9999, 1]])
    assert "set `nodata: -9999`" in warnings[0]


def test_values_become_float64_before_any_sum(read):
    write_raster("a.tif", [[16777216, 1, 1]], dtype="float32")
    assert read().sum() == 16777218


def test_codes_beyond_2_to_the_53_are_refused(read):
    write_raster("a.tif", [[2**53, 2**53 + 1]], dtype="int64")
    with pytest.raises(InputError, match="9007199254740993"):
        read()
    assert_array_equal(read(nodata=2**53 + 1), [[2**53, nan]])


def test_scale_and_offset_come_from_the_tags_unless_the_keys_replace_them(read):
    write_raster("a.tif", [[10, -1]], dtype="int16", nodata=-1)
    with rasterio.open("a.tif", "r+") as file:
        file.scales, file.offsets = [0.5], [100]
    assert_array_equal(read(), [[105, nan]])
    assert_array_equal(read(scale=2, offset=0, fill=3), [[20, 3]])


def test_a_band_is_chosen_by_number_or_name_and_never_guessed(read):
    write_raster("a.tif", [[[1]], [[2]]], dtype="int16")
    with rasterio.open("a.tif", "r+") as file:
        file.descriptions = "mean", "SD"
    assert read(band=2) == read(band="sd") == 2
    for band, message in (None, "2 bands .mean, SD"), (3, "no band 3"), ("maen", "`mean`"):
        with pytest.raises(InputError, match=message):
            read(band=band)


def test_a_file_with_no_crs_needs_the_key_and_one_with_a_crs_cannot_be_contradicted(read):
    write_raster("a.tif", [[4]], crs=None, dtype="uint8")
    with pytest.raises(InputError, match=r"a\.tif has no CRS.*`crs: "):
        read()
    with pytest.raises(InputError, match="not a known CRS"):
        read(crs="UTM twenty")
    with pytest.raises(InputError, match="cannot be degrees"):
        read(crs=4326)
    assert read(make_grid(1, 1), crs="EPSG:32620") == 4
    write_raster("a.tif", [[4]], dtype="uint8")
    with pytest.raises(InputError, match="UTM zone 20N, but `crs` says"):
        read(crs="EPSG:32621")


@pytest.mark.parametrize(
    ("transform", "expected", "words"),
    [
        (moved(-50, -50), [[5, 6], [8, 9]], "shifted by 0.5 of a cell"),
        (moved(cell=200), [[1, 1], [1, 1]], "at another resolution"),
        ((100, 0, 500_000, 0, 100, 1_699_700), [[7, 8], [4, 5]], "south-up"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*but shifted")
def test_another_grid_is_aligned_and_described(layer, read, transform, expected, words):
    write_raster("a.tif", np.arange(1, 10).reshape(3, 3), transform, dtype="uint8")
    assert_array_equal(read(make_grid(2, 2), size=1), expected)
    assert words in layer(make_grid(2, 2)).describe()


def test_another_crs_gives_what_gdal_gives_by_nearest(read):
    from rasterio.vrt import WarpedVRT

    values = np.random.default_rng(1).integers(1, 200, (150, 150))
    write_raster("a.tif", values, (7e-4, 0, -63.01, 0, -7e-4, 15.39), 4326, "uint8", nodata=0)
    land = {"crs": "EPSG:32620", "transform": rasterio.Affine(*CELLS), "width": 110, "height": 110}
    with rasterio.open("a.tif") as file, WarpedVRT(file, tolerance=1e-9, **land) as warped:
        expected = warped.read(1, masked=True).astype(float).filled(nan)
    assert 0 < np.isnan(expected).mean() < 0.5
    assert_array_equal(read(make_grid(110, 110), size=70), expected)


@pytest.mark.parametrize("resampling", ["nearest", "bilinear", "average"])
def test_a_grid_across_180_degrees_reads_both_ends_of_a_world_map(read, resampling):
    longitudes = np.arange(-179.5, 180) % 360
    write_raster("a.tif", np.tile(longitudes, (180, 1)), (1, 0, -180, 0, -1, 90), 4326)
    lined_up = make_grid(4, 1, (1, 0, 178, 0, -1, -17), 4326)
    assert_array_equal(read(lined_up, resampling=resampling), [[178.5, 179.5, 180.5, 181.5]])
    coarse = make_grid(3, 1, (3, 0, 176, 0, -3, -17), 4326)
    assert_allclose(read(coarse, resampling=resampling), [[177.5, 180.5, 183.5]])
    fiji = make_grid(30, 1, (10_000, 0, 2_000_000, 0, -10_000, 4_000_000), 3460)
    x = 2_005_000 + 10_000 * np.arange(30)
    expected = Transformer.from_crs(3460, 4326, always_xy=True).transform(x, x * 0 + 3_995_000)[0]
    assert_allclose(read(fiji, resampling=resampling)[0], expected % 360, atol=0.5)


@pytest.mark.parametrize(
    ("resampling", "expected"),
    [("average", [3, 5]), ("mode", [1, 4]), ("min", [1, 4]), ("max", [8, 7])],
)
def test_finer_cells_are_summarised_without_the_missing_ones(read, resampling, expected):
    write_raster("a.tif", [[1, 1, 4, 4], [2, 8, 7, 0]], moved(cell=50), dtype="uint8", nodata=0)
    assert_array_equal(read(make_grid(3, 1), resampling=resampling), [[*expected, nan]])


def test_finer_cells_count_by_their_overlap_and_keep_their_codes(read):
    # Of the pixel from 0 to 100 m, the cells hold 5, 90 and 5 m.
    codes = [[20010102, 20010101, 20010102]] * 2
    write_raster("a.tif", codes, moved(-85, 0, 90), dtype="int32")
    assert read(make_grid(1, 1), resampling="mode") == 20010101
    assert_allclose(read(make_grid(1, 1), resampling="average") - 20010101, 0.1, rtol=1e-6)


@pytest.mark.parametrize("size", [16, 300])
@pytest.mark.parametrize("resampling", ["average", "mode", "max"])
def test_a_summary_loses_no_land_on_either_side_of_180_degrees(read, resampling, size):
    fiji = make_grid(300, 4, (1000, 0, 660_000, 0, -1000, 8_140_000), 32760)
    for west in -180, 0:
        write_raster("a.tif", np.full((180, 360), 0.3), (1, 0, west, 0, -1, 90), 4326)
        assert (read(fiji, size, resampling=resampling) == 0.3).all()


def test_an_average_from_another_crs_is_near_that_of_many_points_in_each_pixel(read):
    values = np.random.default_rng(2).uniform(0, 100, (400, 400))
    write_raster("a.tif", values, (1e-4, 0, -63.005, 0, -1e-4, 15.385), 4326)
    points = read(make_grid(500, 500, moved(cell=1))).reshape(5, 100, 5, 100).mean(axis=(1, 3))
    assert np.isfinite(points).all()
    assert_allclose(read(make_grid(5, 5), resampling="average"), points, rtol=0.01)


def test_bilinear_resampling_keeps_a_plane(read):
    rows, cols = np.indices((6, 6)) + 0.5
    write_raster("a.tif", 3 * (300 * cols - 300) + (300 * rows - 300), moved(-300, -300, 300))
    rows, cols = np.indices((9, 9)) + 0.5
    assert_allclose(read(make_grid(9, 9), 4, resampling="bilinear"), 300 * cols + 100 * rows)


@pytest.mark.parametrize("resampling", ["bilinear", "average", "mode", "max"])
def test_resampling_from_another_crs_does_not_depend_on_the_window(read, resampling):
    values = np.random.default_rng(2).integers(0, 5, (90, 90))
    write_raster("a.tif", values, (3e-4, 0, -62.998, 0, -3e-4, 15.38), 4326, "uint8", nodata=0)
    whole = read(make_grid(30, 30), resampling=resampling)
    assert 0 < np.isnan(whole).mean() < 0.6
    assert_allclose(read(make_grid(30, 30), 11, resampling=resampling), whole, rtol=1e-9)


def test_memory_follows_the_window_under_a_huge_map(read):
    transform = rasterio.Affine(0.001, 0, -180, 0, -0.001, 90)
    shape = {"width": 360_000, "height": 180_000, "count": 1, "dtype": "uint8"}
    sparse = {"tiled": True, "blockxsize": 2048, "blockysize": 2048, "sparse_ok": True}
    with rasterio.open("a.tif", "w", crs=4326, transform=transform, **shape, **sparse):
        pass
    fiji = make_grid(300, 300, (1000, 0, 2_000_000, 0, -1000, 4_000_000), 3460)
    tracemalloc.start()
    values = read(fiji)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (values == 0).all()
    assert peak < 50e6  # the rectangle around both ends of the map holds a billion cells


def test_a_layer_elsewhere_is_refused_with_both_extents(read):
    write_raster("a.tif", [[1]], (1, 0, 10, 0, -1, 50), 4326, "uint8")
    with pytest.raises(InputError, match=r"(?s)not touch.*x 10 to 11, y 49 to 50.*x 500000 to"):
        read(make_grid(2, 2))


def test_tiles_make_one_map_and_one_grid(layer, read):
    write_raster("t1.tif", [[3, 4]], moved(200, 100), dtype="uint8")
    write_raster("t2.tif", [[1, 2], [9, 9]], dtype="uint8")
    expected = [[1, 2, nan, nan], [9, 9, 3, 4]]
    assert_array_equal(read(raster="t*.tif", size=3), expected)
    assert_array_equal(read(make_grid(4, 2), raster=["t2.tif", "t1.tif"]), expected)
    assert layer(raster="t?.tif").grid.transform == CELLS


def test_tiles_that_disagree_where_they_overlap_are_refused(read):
    write_raster("t1.tif", [[1, 2]], dtype="uint8")
    write_raster("t2.tif", [[2, 3]], moved(100), dtype="uint8")
    assert_array_equal(read(raster="t*.tif"), [[1, 2, 3]])
    write_raster("t2.tif", [[0, 3]], moved(100), dtype="uint8")
    with pytest.raises(InputError, match=r"t2\.tif holds 0 at row 0, column 0 .* holds 2"):
        read(raster="t*.tif")


def test_tiles_on_different_grids_are_each_aligned_but_make_no_land_grid(read):
    write_raster("t1.tif", [[1]], dtype="uint8")
    write_raster("t2.tif", [[2]], (2, 0, -64, 0, -2, 16), 4326, "uint8")
    with collect_warnings() as warnings:
        assert_array_equal(read(make_grid(2, 1), raster="t*.tif"), [[1, 2]])
    assert "the first counts" in warnings[0]
    with pytest.raises(InputError, match="no land grid"):
        read(raster="t*.tif")


def test_a_corrupt_block_names_the_file_and_the_window(read, tmp_path):
    values = np.random.default_rng(3).integers(0, 99, (256, 256))
    path = write_raster(tmp_path / "a.tif", values, dtype="uint8", compress="deflate")
    path.write_bytes(path.read_bytes()[:-9000])
    with pytest.raises(InputError, match=r"a\.tif cannot be read in rows 128 to 255, columns 0 to"):
        read(size=128)


def test_a_file_rewritten_between_runs_is_read_anew(layer, tmp_path):
    write_raster("a.tif", [[1]], dtype="uint8")
    first = layer()
    assert read_keys(first, first.grid) == 1
    write_raster("a.tif", [[2]], dtype="uint8")
    assert read_keys(layer(), first.grid) == 2


def test_threads_read_one_layer_at_once(layer):
    values = np.random.default_rng(4).integers(0, 99, (128, 128))
    write_raster("a.tif", values, dtype="uint8", compress="deflate")
    opened = layer()
    with ThreadPoolExecutor(4) as pool:
        total = sum(pool.map(lambda w: opened.read(w)[0].sum(), opened.grid.windows(16)))
    assert total == values.sum()


def test_the_sources_of_a_virtual_raster_are_inputs_and_must_exist(tmp_path):
    from rasterio.shutil import copy

    copy(write_raster(tmp_path / "a.tif", [[6]], dtype="uint8"), "a.vrt", driver="VRT")
    context = Context("a", tmp_path)
    opened = RasterProvider(raster="a.vrt").open(context)
    assert read_keys(opened, opened.grid) == 6
    assert {path.name for path in context.files} == {"a.vrt", "a.tif"}
    (tmp_path / "b.vrt").write_text((tmp_path / "a.vrt").read_text().replace("a.tif", "gone.tif"))
    with pytest.raises(InputError, match=r"draws on .*gone\.tif"):
        RasterProvider(raster="b.vrt").open(context)


def test_a_map_may_state_its_date(layer):
    write_raster("a.tif", [[1]], dtype="uint8")
    assert layer(date=2010).date == dt.date(2010, 1, 1)
    assert layer(date="2010-07-15").date == dt.date(2010, 7, 15)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"raster": "b.tif"}, "there is no file b.tif"),
        ({"raster": "b*.tif"}, "no file matches"),
        ({"raster": "notes.txt"}, "cannot be read as a raster"),
        ({"raster": "file:///a.tif"}, "or give a local path"),
        ({"raster": []}, "is empty"),
        ({"fill": "previous"}, "is for a series"),
        ({"as_of": "end"}, "is for a series"),
        ({"change": "end"}, "add `as_of"),
        ({"scale": 0}, "erase"),
    ],
)
def test_bad_keys_are_explained(layer, tmp_path, keys, message):
    write_raster("a.tif", [[1]], dtype="uint8")
    (tmp_path / "notes.txt").write_text("not a map")
    with pytest.raises(InputError, match=message):
        layer(**keys)
