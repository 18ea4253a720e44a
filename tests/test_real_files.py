"""Files as ministries and GIS programs save them, from a model file to the command's tables.

Every model moves `rate` t/ha in one year, so each expected flux is a sum of rate x hectares.
"""

from pathlib import Path
from typing import NamedTuple

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import shapely
from click.testing import CliRunner
from pyproj import Geod, Transformer
from spatial_files import write_raster

from flintpy.commands import main

EQUAL_AREA = "EPSG:3035"
X, Y = 4_000_000, 3_000_000
HECTARES = (100, 0, X, 0, -100, Y)
ONES = np.ones((4, 4), np.uint8)
GRID = "{grid: grid.tif, max_excluded: 60}"
MAP = "x: {raster: x.tif}"
TABLE = "t: {table: t.csv, key: id}"
STRATA = "{table: t.csv, area: ha}"


class Outcome(NamedTuple):
    flux: float
    area: pd.DataFrame
    said: str


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raster(ONES, name="grid.tif")


def raster(values, transform=HECTARES, crs=EQUAL_AREA, name="x.tif", **profile):
    write_raster(name, values, transform, crs, **profile)


def table(text, encoding="utf-8"):
    Path("t.csv").write_bytes(text.encode(encoding))


def polygons(shapes, values, crs=EQUAL_AREA, name="x.gpkg"):
    geopandas.GeoDataFrame({"v": values}, geometry=shapes, crs=crs).to_file(name)


def strip(west, east):
    return shapely.box(X + west, Y - 400, X + east, Y)


def with_corner(value, dtype):
    values = ONES.astype(dtype)
    values[0, 0] = value
    return values


def invoke(rate, variables="", land=None, more="", flags=(), encoding="utf-8"):
    text = (
        "time: {start: 2020, end: 2020}\n"
        f"variables: {{{variables}}}\n"
        "pools: [soil, atmosphere]\n"
        + (f"land: {land}\n" if land else "")
        + f"modules:\n- module: transfer\n  src: soil\n  sink: atmosphere\n  rate: {rate}\n{more}"
    )
    Path("model.yaml").write_bytes(text.encode(encoding))
    return CliRunner().invoke(main, ["run", "model.yaml", "--out", "out", "--no-report", *flags])


def run(*model, **keys):
    done = invoke(*model, **keys)
    assert done.exit_code == 0, done.output
    flux = pd.read_csv("out/flux_total.csv")["mean"].sum()
    return Outcome(flux, pd.read_csv("out/area.csv", keep_default_na=False), done.stderr)


def refusal(*model, **keys):
    done = invoke(*model, **keys)
    assert done.exit_code == 2, done.output
    return done.stderr


def near(value):
    return pytest.approx(value, rel=1e-8)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("id,name,v\n1,Forêt,2.5\n2,NA,4\n", "utf-8"),
        ("id;name;v\r\n1;Forêt;2,5\r\n2;NA;4\r\n", "cp1252"),
        ("id\tname\tv\n1\tForêt\t2,5\n2\tNA\t4\n", "utf-16"),
        ("id,name,v\n1,Forêt,2.5\n2,NA,4\n", "utf-8-sig"),
        ("Facteurs 2020,,,\n,,,\nid,,name,v\n1,,Forêt,2.5\n,,,\n2,,NA,4\n\n", "utf-8"),
        (" id , name\xa0,v\n1\xa0, Forêt ,\xa02.5\n2,NA ,4 \n", "utf-8"),
        ("ID,Name,V\n1,FORÊT,2.5\n2,na,4\n", "utf-8"),
        ("id,name,v\n01,Forêt,2.5\n2.0,NA,4\n", "utf-8"),
    ],
)
def test_a_table_gives_the_same_flux_however_it_was_saved(text, encoding):
    table(text, encoding)
    both = TABLE + ", n: {table: t.csv, key: name}"
    done = run('t.v[1] + 10 * t.v[2] + 100 * n.v["forêt"] + 1000 * n.v["NA"]', both)
    assert (done.flux, done.said) == (near(2.5 + 40 + 250 + 4000), "")


def test_excel_numbers_stored_as_text_are_numbers():
    book = openpyxl.Workbook()
    for row in ["id", "v"], ["1", "2,5"], [2, 4]:
        book.active.append(row)
    book.save("t.xlsx")
    assert run("t.v[1] * t.v[2]", "t: {table: t.xlsx, key: id}").flux == near(10)


def test_domains_called_na_and_none_keep_their_names():
    table("zone,ha\nNA,1\nNone,2\n")
    area = run(1, land=STRATA, more="domains: zone").area
    assert dict(zip(area.localdomain_id, area.area_ha, strict=True)) == {"NA": 1, "None": 2}


def test_a_number_with_two_readings_names_the_key_that_settles_it():
    table("id;v\n1;1,205\n")
    assert "`decimal: comma`" in refusal("t.v[1]", TABLE)
    assert run("t.v[1]", "t: {table: t.csv, key: id, decimal: comma}").flux == near(1.205)
    assert run("t.v[1]", "t: {table: t.csv, key: id, decimal: point}").flux == near(1205)


@pytest.mark.parametrize("day", ["2020-04-25", "25/04/2020", "4/25/2020", "25 avril 2020"])
def test_the_usual_date_spellings_are_one_day(day):
    table(f"id,day\n1,{day}\n")
    assert run("t.day[1] - date(2020, 4, 1)", TABLE).flux == near(24)


def test_a_date_with_two_readings_names_the_key_that_settles_it():
    table("id,day\n1,03/04/2020\n")
    days = "t.day[1] - date(2020, 3, 1)"
    assert "`date_order: dmy`" in refusal(days, TABLE)
    assert run(days, "t: {table: t.csv, key: id, date_order: dmy}").flux == near(33)


@pytest.mark.parametrize("day", ["20200425", "43946"])  # Excel's 43831 is 2020-01-01
def test_a_number_in_a_table_serves_where_a_date_is_needed(day):
    table(f"ha,day\n1,{day}\n")
    drawn = "drawn: {random_date: [day, day]}"
    assert run("drawn - date(2020, 4, 1)", drawn, STRATA).flux == near(24)


@pytest.mark.parametrize("age", ["year - t.day[1]", "(year - t.day[1]) * 2"])
def test_a_date_taken_from_a_year_is_refused(age):
    table("id,day\n1,2010-04-25\n")
    assert "takes a date from a number" in refusal(age, TABLE)


def test_keys_that_differ_only_by_case_name_the_key_that_settles_it():
    table("id,v\nOak,2\nOAK,3\n")
    assert "`match_case: true`" in refusal('t.v["OAK"]', TABLE)
    assert run('t.v["OAK"]', TABLE, more="match_case: true").flux == near(3)


def test_a_duplicate_key_names_both_rows():
    table("id,v\n1,2\n2,3\n01,4\n")
    said = refusal("t.v[1]", TABLE)
    assert all(part in said for part in ("t.csv:2", "t.csv:4", "1 and 01 are one code"))


def test_an_empty_cell_is_an_error_only_where_it_is_needed():
    table("id,v\n1,\n2,3\n")
    assert "t.csv:2" in refusal("t.v[1]", TABLE)
    assert run("t.v[2]", TABLE).flux == near(3)


def test_percent_signs_are_read_only_under_a_name_that_says_percent():
    table("id;loss_percent;share;mixed_percent\n1;14,2 %;14,2 %;14,2 %\n2;3%;3%;0,03\n")
    assert run("t.loss_percent[1]", TABLE).flux == near(14.2)
    assert "14,2 %" in refusal("t.share[1]", TABLE)
    assert "14,2 %" in refusal("t.mixed_percent[1]", TABLE)


@pytest.mark.parametrize(
    ("yes", "no"), [("TRUE", "FALSE"), ("VRAI", "FAUX"), ("VERDADERO", "FALSO")]
)
def test_a_spreadsheets_truth_values_are_conditions(yes, no):
    table(f"ha;wet\n3;{yes}\n5;{no}\n")
    assert run("2 if wet else 0", land=STRATA).flux == near(6)


def test_minus_9999_in_a_table_gets_a_warning():
    table("id,v\n1,-9999\n")
    assert "t.csv:2: v is -9999, which is read as a value" in run("t.v[1]", TABLE).said


def test_a_key_with_a_lost_accent_is_shown_the_nearest():
    table("id,v\nForêt,2\nSavane,3\n")
    assert "did you mean `Forêt`?" in refusal('t.v["Foret"]', TABLE)


@pytest.mark.parametrize("quotes", ['""', "“”"])
@pytest.mark.parametrize("name", ["Forêt d’altitude", "10–20 ans", "Pinus × rigida"])
def test_text_in_an_expression_keeps_its_apostrophes_and_dashes(name, quotes):
    table(f"cover,ha\n{name},3\nother,5\n")
    done = run(f"2 × 5 if cover == {quotes[0]}{name}{quotes[1]} else 0", land=STRATA)
    assert (done.flux, done.said) == (near(30), "")


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ("Total,30 a,10 b,20", 2),
        ("a,10 b,20 Subtotal,30 c,5 d,6 Subtotal,11 Total,41", 4),
        ("a,10.4 b,20.4 Total\xa0Nord,31 c,5", 4),
        ("c,5 Nord\xa0(total),30 a,10 b,20", 3),
    ],
)
def test_a_subtotal_among_the_strata_is_refused(rows, line):
    table("zone,ha\n" + rows.replace(" ", "\n"))
    said = refusal(1, land=STRATA)
    assert f"t.csv:{line}:" in said
    assert "count twice" in said


def test_a_stratum_that_only_sounds_like_a_total_is_land():
    table("zone,ha\nTotal protection,7\na,10\nb,20\nSumatra,30\n")
    assert run(1, land=STRATA).flux == near(67)


def test_legend_codes_that_are_one_number_get_a_warning():
    table("zone,ha\n3.1,1\n3.10,2\n")
    assert "both 3.1 and 3.10" in run(1, land=STRATA, more="domains: zone").said
    polygons([strip(0, 200), strip(200, 400)], ["3.1", "3.10"])
    assert "both 3.1 and 3.10" in run(1, "x: {vector: x.gpkg, field: v}", GRID, "domains: x").said


@pytest.mark.parametrize("variables", ["t: {key: id, table: [{id: 1, v: 1,5}]}", "x: 1,5"])
def test_a_decimal_comma_inside_braces_is_refused(variables):
    assert "model.yaml:2: inside { }, the comma ends the value in `1,5`" in refusal(1, variables)


@pytest.mark.parametrize(
    ("rate", "fix"),
    [
        ("min(0,5, 2)", "`0,5` one number or two"),
        ("100 * 10% + 5", "write a percentage as a fraction"),
        ("year > 2020-06-30", "date(2020, 6, 30)"),
    ],
)
def test_arithmetic_that_was_meant_as_something_else_is_refused(rate, fix):
    assert fix in refusal(rate)


def test_text_compared_with_true_is_refused_unless_some_codes_are_numbers():
    table("ha,wet,zone\n1,yes,1\n2,no,1a\n")
    assert "t.csv:2 has `yes` in `wet`, which never equals" in refusal("wet == true", land=STRATA)
    assert run("zone == 1", land=STRATA).flux == near(1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_file_may_be_saved_as_windows_does(encoding):
    assert run("forêt\r", "forêt: 2.5", encoding=encoding).flux == near(2.5)


def test_a_border_of_zeros_hints_at_nodata_and_has_two_fixes():
    raster(np.pad(ONES[:3], ((0, 1), (0, 0))))
    table("id,v\n1,2\n")
    said = refusal("t.v[x]", f"{MAP}, {TABLE}", GRID)
    assert "0  (4.0 ha; if 0 means no data, set `nodata: 0` on x)" in said
    done = run("t.v[x]", "x: {raster: x.tif, nodata: 0}, " + TABLE, GRID)
    assert (done.flux, done.area.excluded_ha.sum()) == near((24, 4))
    table("id,v\n1,2\n0,0\n")
    done = run("t.v[x]", f"{MAP}, {TABLE}", GRID)
    assert (done.flux, done.area.area_ha.sum()) == near((24, 16))


def test_land_beyond_a_small_layer_is_counted_or_refused_but_never_zero():
    raster(ONES[:2])
    done = run("x + 1", MAP, GRID)
    assert (done.flux, done.area.excluded_ha.sum()) == near((16, 8))
    assert "max_excluded" in refusal("x + 1", MAP, "{grid: grid.tif}")


@pytest.mark.parametrize(("mark", "dtype"), [(np.nan, "f4"), (-3.4e38, "f4"), (-1e308, "f8")])
def test_tagged_nodata_is_masked(mark, dtype):
    raster(with_corner(mark, dtype), nodata=mark)
    done = run("x", MAP, GRID)
    assert (done.flux, done.area.excluded_ha.sum()) == near((15, 1))


def test_a_mask_or_an_alpha_band_hides_cells():
    raster([ONES, with_corner(0, "u1") * 255], alpha="yes")
    assert run("x", MAP, GRID).flux == near(15)
    raster(ONES)
    with rasterio.open("x.tif", "r+") as dataset:
        dataset.write_mask(with_corner(0, bool))
    assert run("x", MAP, GRID).flux == near(15)


def test_an_untagged_huge_mark_is_refused_with_the_key_that_fixes_it():
    raster(with_corner(np.finfo("f4").min, "f4"))
    assert "`nodata: -3.4e+38`" in refusal("x", MAP, GRID)
    assert run("x", "x: {raster: x.tif, nodata: -3.4e+38}", GRID).flux == near(15)


@pytest.mark.parametrize(
    ("mark", "dtype"),
    [(-9999, "f4"), (-99999, "f4"), (32767, "i2"), (65535, "u2"), (-(2**31), "i4")],
)
def test_an_untagged_usual_mark_gets_a_warning(mark, dtype):
    raster(with_corner(mark, dtype))
    assert f"`nodata: {mark}`" in run("x", MAP, GRID).said


@pytest.mark.parametrize("code", [1, 1.1, 311.2])
def test_class_codes_stored_as_floats_match_their_keys(code):
    raster(ONES * float(code), dtype="f4")
    table(f"id,v\n{code},2\n")
    assert run("t.v[x]", f"{MAP}, {TABLE}", GRID).flux == near(32)


def test_a_cell_at_a_threshold_is_not_over_it():
    raster(with_corner(0.3, "f4"))
    assert run("x > 0.3", MAP, GRID).flux == near(15)
    raster(with_corner(35, "u1") + 99 * with_corner(0, "u1"))
    assert run("x > 0.35", "x: {raster: x.tif, scale: 0.01}", GRID).flux == near(15)
    polygons([strip(0, 100), strip(100, 400)], np.array([0.3, 1], "f4"))
    assert run("x > 0.3", "x: {vector: x.gpkg, field: v}", GRID).flux == near(12)


@pytest.mark.parametrize("chunk", ["1", "2", "512"])
def test_float32_cells_are_summed_in_float64(chunk):
    raster([[16777216, 1, 1]], dtype="f4")
    assert round(run("x", MAP, "{grid: x.tif}", flags=["--chunk-size", chunk]).flux) == 16777218


CELLS = np.arange(25.0).reshape(5, 5)


@pytest.mark.parametrize(
    ("values", "transform", "under_the_centres", "how"),
    [
        (CELLS, (100, 0, X - 50, 0, -100, Y + 50), CELLS[1:, 1:], "shifted by 0.5"),
        (CELLS, (200, 0, X, 0, -200, Y), 4 * CELLS[:2, :2], "another resolution"),
        (CELLS[::-1], (100, 0, X, 0, 100, Y - 500), CELLS[:4, :4], "south-up"),
    ],
)
def test_another_grid_is_aligned_and_check_says_how(values, transform, under_the_centres, how):
    raster(values, transform)
    done = run("x", MAP, GRID, "maps: {gain: {net: atmosphere}}")
    assert done.flux == near(under_the_centres.sum())
    assert how in CliRunner().invoke(main, ["check", "model.yaml"]).output
    with rasterio.open("out/maps/gain.tif") as written:
        assert (written.shape, tuple(written.transform)[:6]) == ((4, 4), HECTARES)


@pytest.mark.parametrize(
    ("crs", "west", "north", "side"),
    [
        ("EPSG:3857", 0, 8_399_788, 100),  # at 60 N, where it is 0.2508 ha
        ("EPSG:2263", 1_000_000, 200_000, 1000),  # US feet
        ("EPSG:4326", 0, 89.9, 0.5),
        ("EPSG:4326", 179.5, -16, 1),
        ("EPSG:3460", 2_133_000, 4_000_000, 1000),  # Fiji, across 180 degrees
    ],
)
def test_a_cell_has_its_true_hectares(crs, west, north, side):
    """The expected area is GeographicLib's, for the cell's finely divided outline."""
    raster(ONES[:1, :1], (side, 0, west, 0, -side, north), crs)
    outline = shapely.box(west, north - side, west + side, north).segmentize(side / 500).exterior
    degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(*outline.xy)
    hectares = abs(Geod(ellps="WGS84").polygon_area_perimeter(*degrees)[0]) / 1e4
    assert run(1, land="{grid: x.tif}").flux == pytest.approx(hectares, rel=1e-5)


def test_only_a_window_of_a_huge_map_in_another_crs_is_read():
    """The map would take 8 TB as float64."""
    profile = {"driver": "GTiff", "count": 1, "dtype": "uint8", "crs": "EPSG:4326"}
    blocks = {"tiled": True, "blockxsize": 2048, "blockysize": 2048, "sparse_ok": True}
    transform = rasterio.Affine(2.5e-4, 0, -180, 0, -2.5e-4, 90)
    size = {"width": 1_440_000, "height": 720_000, "bigtiff": "yes", "compress": "deflate"}
    with rasterio.open("x.tif", "w", transform=transform, **size, **profile, **blocks) as dataset:
        place = Transformer.from_crs(EQUAL_AREA, "EPSG:4326", always_xy=True).transform(X, Y)
        row, col = dataset.index(*place)
        window = (row - 50, row + 50), (col - 50, col + 50)
        dataset.write(np.full((100, 100), 3, np.uint8), 1, window=window)
    assert run("x", MAP, GRID).flux == near(48)


BOW_TIE = shapely.Polygon([(X, Y), (X + 400, Y - 390), (X + 400, Y), (X, Y - 390)])


@pytest.mark.parametrize(
    ("shapes", "flux", "warning"),
    [
        ([strip(0, 300), strip(200, 400)], 8 + 80, "overlap on 4 pixels"),
        ([strip(0, 200), strip(300, 310)], 8, "no pixel's centre lies in feature 2"),
        ([BOW_TIE], 8, "repaired the invalid feature 1"),  # 3 + 1 centres in each wing
    ],
)
def test_faulty_polygons_are_reported(shapes, flux, warning):
    polygons(shapes, [1, 10][: len(shapes)])
    done = run("x", "x: {vector: x.gpkg, field: v, fill: 0}", GRID)
    assert done.flux == near(flux)
    assert warning in done.said


def test_polygons_with_no_crs_are_refused_until_it_is_stated():
    polygons([strip(0, 400)], [2], name="x.shp")
    Path("x.prj").unlink()
    assert "x.shp has no CRS" in refusal("x", "x: {vector: x.shp, field: v}", GRID)
    assert run("x", f"x: {{vector: x.shp, field: v, crs: {EQUAL_AREA}}}", GRID).flux == near(32)


def test_polygons_as_the_land_grid_are_told_their_place():
    polygons([strip(0, 400)], [2])
    assert "`vector` variable" in refusal(1, land="{grid: x.gpkg}")


def test_a_layer_that_does_not_touch_the_grid_shows_both_extents():
    raster(ONES, (1, 0, -60, 0, -1, 15), "EPSG:4326")
    said = refusal("x", MAP, GRID)
    assert "x -60 to -56, y 11 to 15" in said
    assert "x 4000000 to 4000400" in said
