"""The CF conventions. Expected values come from netCDF4, xarray, GDAL, PROJ or the calendar."""

import datetime as dt

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from flintpy.providers.cube import NetcdfProvider
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Transformer
from spatial_files import make_grid, read_values, write_raster

import flintpy
from flintpy.errors import InputError, collect_warnings
from flintpy.provider import Context

LAND = make_grid(4, 2, (1, 0, 20, 0, -1, 12), 4326)
PLACE = {"lat": [11.5, 10.5], "lon": [20.5, 21.5, 22.5, 23.5]}
i2, i1, f4 = np.int16, np.int8, np.float32


@pytest.fixture
def layer(tmp_path):
    def layer(*datasets, grid=LAND, netcdf="*.nc", **keys):
        for number, dataset in enumerate(datasets, 2000):
            dataset.to_netcdf(tmp_path / f"{number}.nc")
        with collect_warnings() as layer.said:
            return NetcdfProvider(netcdf=netcdf, **keys).open(Context("v", tmp_path, grid))

    return layer


def stored(tmp_path, numbers, dtype, **attrs):
    xr.Dataset(coords=PLACE).to_netcdf(path := tmp_path / "a.nc")
    with netCDF4.Dataset(path, "a") as file:
        data = file.createVariable("v", dtype, ("lat", "lon"), fill_value=attrs.pop("fill", None))
        data[:] = np.tile(np.array(numbers, dtype), (2, 1))
        data.setncatts(attrs)
    return path


@pytest.mark.parametrize(
    ("numbers", "dtype", "attrs"),
    [
        ([0, 100, 101, 250], "u1", {"valid_range": [0.0, 100.0]}),
        ([-1, 0, 5, 9], "i2", {"valid_min": 0.0}),
        ([-1, 0, 5, 9], ">i2", {"valid_max": i2(5), "missing_value": i2([-1, 0])}),
        ([0.1, 0.2, 0.3, 0.4], "f4", {"valid_range": f4([0.2, 0.3])}),
        ([1, -6, -2, -1], "i1", {"_Unsigned": "true", "fill": -1, "valid_range": i1([0, -6])}),
        ([1, -2, -3, 9], "i2", {"_Unsigned": "true", "missing_value": i2(-2), "add_offset": 0.5}),
        ([0, 10, 11, -32767], "i2", {"scale_factor": f4(0.1), "valid_max": i2(10)}),
        ([0, 9, 10000, 32766], "i2", {"scale_factor": 1e-4, "valid_range": [0.0, 10000.0]}),
        ([1, 2, 9.969209968386869e36, nan], "f4", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:endian")
def test_masks_and_packing_are_those_of_netcdf4(layer, tmp_path, numbers, dtype, attrs):
    with netCDF4.Dataset(stored(tmp_path, numbers, dtype, **attrs)) as file:
        expected = file["v"][:].astype(float).filled(nan)
    assert 0 < np.isnan(expected).sum() < 8
    assert_allclose(read_values(layer(), LAND), expected, rtol=1e-6)


def test_bytes_whose_range_passes_127_are_unsigned_as_in_gdal(layer, tmp_path):
    path = stored(tmp_path, [1, 127, -128, -56], "i1", valid_range=i2([0, 255]))
    xr.load_dataset(path, decode_cf=False).to_netcdf(path, format="NETCDF3_CLASSIC")
    with rasterio.open(path) as file:
        assert_array_equal(read_values(layer(), LAND), file.read(1))
    assert read_values(layer(), LAND)[0, 3] == 200


KELVIN = {"scale_factor": f4(0.01), "add_offset": f4(477.66), "valid_range": f4([150, 350])}


@pytest.mark.parametrize(
    ("attrs", "expected", "warns"),
    [
        (KELVIN, [277.66, nan, nan, nan], True),
        ({"valid_range": "0 - 100"}, [nan, 0, 100, nan], False),
        ({"valid_min": "0", "missing_value": "none"}, [nan, 0, 100, 200], False),
        ({"valid_range": 0.0}, [-20000, 0, 100, 200], True),
        ({"valid_range": i2([100, 0])}, [-20000, 0, 100, 200], True),
    ],
)
def test_ranges_against_the_convention(layer, tmp_path, attrs, expected, warns):
    stored(tmp_path, [-20000, 0, 100, 200], "i2", **attrs)
    with collect_warnings() as said:
        assert_allclose(read_values(layer(), LAND)[0], expected)
    assert bool(said + layer.said) == warns


@pytest.mark.parametrize(
    ("attrs", "rule"),
    [
        ({"valid_range": i2([0, 100])}, "250, which is outside its `valid_range`, 0 to 100"),
        ({"fill": 250}, "250, which is its `_FillValue`"),
    ],
)
def test_the_rule_that_masked_a_cell_is_named(tmp_path, attrs, rule):
    model = flintpy.Model(
        time={"start": 2020, "end": 2020},
        land={"grid": write_raster(tmp_path / "a.tif", np.ones((2, 4)), LAND.transform, 4326)},
        variables={"v": {"netcdf": stored(tmp_path, [1, 1, 250, 1], "i2", **attrs)}},
        pools={"c": "v"},
    )
    with pytest.raises(InputError, match=f"first at row 0, column 2 .* holds {rule}"):
        flintpy.run(model, workers=1, chunk_size=1)


def projected(mapping, x, y, unit="m", **attrs):
    """Each cell holds its number."""
    cells = np.arange(len(x) * len(y), dtype=float).reshape(len(y), len(x))
    axes = {
        key: (key, own, {"standard_name": f"projection_{key}_coordinate", "units": unit} | attrs)
        for key, own in (("x", x), ("y", y))
    }
    variables = {"v": (("y", "x"), cells, {"grid_mapping": "map"}), "map": ((), 0, mapping)}
    return xr.Dataset(variables, axes)


def cells_by_proj(crs, x, y):
    east, north = Transformer.from_crs(4326, crs, always_xy=True).transform(
        *np.meshgrid(PLACE["lon"], PLACE["lat"])
    )
    return np.abs(north[..., None] - y).argmin(-1) * len(x) + np.abs(east[..., None] - x).argmin(-1)


ORIGIN = {"latitude_of_projection_origin": 9.0, "false_easting": 0.0, "false_northing": 0.0}
CONIC = ORIGIN | {"grid_mapping_name": "lambert_conformal_conic", "standard_parallel": [5.0, 20]}
CONIC |= {"longitude_of_central_meridian": 19.0}
LCC = "+proj=lcc +lat_1=5 +lat_2=20 +lat_0=9 +lon_0=19 +ellps=WGS84"
AXIS = np.arange(-700_000, 900_000, 7_000.0)


@pytest.mark.parametrize(
    ("mapping", "proj"),
    [
        (CONIC, LCC),
        (CONIC | {"standard_parallel": "5, 20"}, LCC),
        (CONIC | {"standard_parallel": 12.0}, LCC.replace("=5", "=12").replace("=20", "=12")),
        (CONIC | {"semi_major_axis": 6.37e6}, LCC.replace("ellps=WGS84", "R=6.37e6")),
        (
            CONIC | {"grid_mapping_name": "albers_conical_equal_area", "standard_parallel": 40.0},
            "+proj=aea +lat_1=40 +lat_2=40 +lat_0=9 +lon_0=19 +ellps=WGS84",
        ),
        (
            ORIGIN
            | {"grid_mapping_name": "transverse_mercator"}
            | {"longitude_of_projection_origin": 21.0, "false_easting": 200_000.0},
            "+proj=tmerc +lat_0=9 +lon_0=21 +x_0=200000 +ellps=WGS84",
        ),
        ({"proj4_params": LCC}, LCC),
    ],
)
def test_a_grid_mapping_needs_no_wkt(layer, mapping, proj):
    found = read_values(layer(projected(mapping, AXIS, AXIS)), LAND)
    assert_array_equal(found, cells_by_proj(proj, AXIS, AXIS))
    assert not layer.said


def test_gdal_places_a_grid_mapping_alike(layer, tmp_path):
    found = read_values(layer(projected(CONIC, AXIS, AXIS)), LAND)
    with rasterio.open(f"netcdf:{tmp_path}/2000.nc:v") as file:
        assert_array_equal(found, cells_by_proj(file.crs.to_wkt(), AXIS, AXIS))


@pytest.mark.parametrize(
    ("unit", "metres"), [("kilometre", 1e3), ("100 km", 1e5), ("Meters", 1), ("feet", 0.3048)]
)
@pytest.mark.parametrize("wkt", [False, True])
def test_axes_and_the_false_easting_share_any_unit(layer, unit, metres, wkt):
    proj = f"{LCC} +x_0=300000"
    mapping = CRS(proj).to_cf() if wkt else CONIC | {"false_easting": 300_000 / metres}
    opened = layer(projected(mapping, AXIS / metres, AXIS / metres, unit))
    assert_array_equal(read_values(opened, LAND), cells_by_proj(proj, AXIS, AXIS))
    assert not layer.said


def test_a_crs_is_held_against_the_files_own(layer):
    dataset = projected(CONIC, AXIS, AXIS)
    layer(dataset, crs=LCC)
    assert not layer.said
    for metres, counts in (700, f"{LCC} +x_0=700"), (7000, LCC):
        found = read_values(layer(dataset, crs=f"{LCC} +x_0={metres}"), LAND)
        assert_array_equal(found, cells_by_proj(counts, AXIS, AXIS))
        assert ("the mapping counts" if counts == LCC else "`crs` counts") in layer.said[0]
    with pytest.raises(InputError, match="says that its CRS is lambert_conformal_conic"):
        layer(dataset, crs=f"{LCC} +x_0=70000")
    layer(projected(CONIC | {"crs_wkt": CRS(f"{LCC} +x_0=70000").to_wkt()}, AXIS, AXIS))
    assert "another by its parameters" in layer.said[0]


def test_a_crs_may_add_the_datum_that_parameters_lack(layer):
    names = "crs_wkt", "horizontal_datum_name", "geographic_crs_name"
    mapping = {key: own for key, own in CRS(27700).to_cf().items() if key not in names}
    x, y = 530_005.0 + 10 * np.arange(4), 179_995.0 - 10 * np.arange(3)
    dataset, land = projected(mapping, x, y), make_grid(4, 3, (10, 0, 53e4, 0, -10, 18e4), 27700)
    found = read_values(layer(dataset, grid=land, crs=27700), land)
    assert_array_equal(found, dataset.v.values)


POLE = {"grid_north_pole_latitude": 79.95, "grid_north_pole_longitude": -123.34}
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=79.95 +lon_0=56.66 +datum=WGS84"
RLON, RLAT = np.arange(-40, -25, 0.44), np.arange(-5, 12, 0.44)


def cordex():
    dataset = projected(POLE | {"grid_mapping_name": "rotated_latitude_longitude"}, RLON, RLAT)
    dataset.x.attrs, dataset.y.attrs = (
        {"standard_name": f"grid_{k}itude"} for k in ("long", "lat")
    )
    places = Transformer.from_crs(ROTATED, 4326, always_xy=True).transform(*np.meshgrid(RLON, RLAT))
    return dataset.assign_coords(lon=(("y", "x"), places[0]), lat=(("y", "x"), places[1]))


@pytest.mark.parametrize("dropped", [[], ["lon", "lat"], ["map"], ["map", "x", "y"]])
def test_a_rotated_grid_is_placed_by_its_pole_or_by_its_cells(layer, dropped):
    opened = layer(cordex().drop_vars(dropped))
    assert_array_equal(read_values(opened, LAND), cells_by_proj(ROTATED, RLON, RLAT))
    assert not layer.said


def test_a_rotated_grid_is_never_taken_for_true_degrees(layer):
    with pytest.raises(InputError, match="where the pole is"):
        layer(cordex().drop_vars(["map", "lon", "lat"]), crs=4326)


@pytest.mark.parametrize("bounded", [False, True])
def test_a_skewed_grid_across_180_gives_the_cell_that_holds_the_centre(layer, bounded):
    def places(row, col):
        return (179.6 + 0.1 * col + 0.13 * row + 180) % 360 - 180, 0.03 * row

    row, col = np.mgrid[:5, :6]
    dataset = xr.Dataset({"v": (("j", "i"), row * 6.0 + col)})
    corners = places(row[..., None] + [0, 0, 1, 1], col[..., None] + [0, 1, 1, 0])
    for key, own, four in zip(["lon", "lat"], places(row + 0.5, col + 0.5), corners, strict=True):
        dataset[key] = ("j", "i"), own, {"bounds": f"{key}_corners"} if bounded else {}
        if bounded:
            dataset[f"{key}_corners"] = ("j", "i", "corner"), four
    land = make_grid(30, 9, (0.0531, 0, 179.4, 0, 0.0231, -0.03), 4326)
    lon, lat = land.coordinates(*next(land.windows(99)).centres())
    row, col = np.broadcast_arrays(lat / 0.03, (lon - 179.6 - 0.13 * lat / 0.03) / 0.1)
    expected = np.where((abs(row - 2.5) < 2.5) & (abs(col - 3) < 3), row // 1 * 6 + col // 1, nan)
    clear = abs(col - np.rint(col)) > 0.02
    found = read_values(layer(dataset, grid=land), land, size=7)
    assert_array_equal(found[clear], expected[clear])
    with pytest.raises(InputError, match="does not touch"):
        layer(dataset)


def series(times, units="days since 2000-01-01", edges=None, first=0, **attrs):
    """Each step holds its number."""
    values = (first + np.arange(len(times)))[:, None, None] * np.ones((2, 4))
    time = "time", np.asarray(times), {"units": units} | attrs
    dataset = xr.Dataset({"v": (("time", "lat", "lon"), values)}, PLACE | {"time": time})
    if edges is not None:
        dataset["edges"] = ("time", "two"), edges
        dataset.time.attrs["climatology" if "climatology" in attrs else "bounds"] = "edges"
    return dataset


def step(layer, *date):
    return read_values(layer, LAND, *date)[0, 0]


N = np.arange(24)


@pytest.mark.parametrize(
    "units",
    [
        "days since 2000-1-3 6:00",
        "days since 2000-01-03T00:00:00Z",
        "days since 2000-01-02 23:00:00.0 -06:00",
        "days since 2000",
    ],
)
def test_origins_are_those_of_xarray(layer, units):
    dataset = series(N, units)
    day = xr.decode_cf(dataset).time.values[7].astype("datetime64[D]").item()
    assert step(layer(dataset), day.year, day.month, day.day) == 7


@pytest.mark.parametrize(
    ("dataset", "date", "expected"),
    [
        (series(N, "months since 2000-01-16", np.c_[N - 0.5, N + 0.5]), (2001, 6, 1), 17),
        (series(N, "months since 2000-01-15", np.c_[N - 0.5, N + 0.5]), (2001, 6, 30), 17),
        (series(N, "months since 2000/07/01"), (2001, 6, 1), 11),
        (series(N, "Months since 2000-01-31"), (2000, 2, 1), 1),
        (series(N, "days since 2000/07/01"), (2000, 7, 3), 2),
        (series(N, "days since 2000-01-01 00:00 +10:00"), (2000, 1, 3), 2),
        (series(N, "weeks since 2000-01-03"), (2000, 1, 17), 2),
        (series(20000101.5 + N, "day as %Y%m%d.%f"), (2000, 1, 3), 2),
        (series(N * 45), (2000, 3, 30), 1),
        (series(N * 3, "months since 2000-01-01"), (2000, 6, 30), 1),
        (series(N * 3, "months since 2000-01-16"), (2000, 3, 1), 1),
        (series(N * 3, "months since 2000-03-31"), (2000, 4, 1), 1),
        (series(N * 5, "years since 2000-01-01", np.c_[N, N + 1] * 5), (2009, 12, 31), 1),
        (series(N * 8, edges=np.c_[N * 8, N * 8 + 7]), (2000, 1, 16), 1),
        (series(N + 0.5, edges=np.c_[N, N + 23 / 24]), (2000, 1, 24), 23),
        (series(N / 4), (2000, 1, 2), (4 + 5 + 6 + 7) / 4),
        (series((N + 1) / 4, edges=np.c_[N, N + 1] / 4), (2000, 1, 2), (4 + 5 + 6 + 7) / 4),
        (series((N + 1) / 4), (2000, 1, 2), (3 + 4 + 5 + 6) / 4),
        (
            series(
                [1, 4, 7, 10],
                "months since 1960-12-16",
                np.c_[N[:4] * 3 - 0.5, N[:4] * 3 + 350.5],
                climatology="",
            ),
            (2020, 12, 5),
            0,
        ),
    ],
)
def test_an_entry_holds_for_its_span(layer, dataset, date, expected):
    assert step(layer(dataset), *date) == expected


def test_amounts_for_parts_of_a_day_are_summed_and_a_part_day_is_left_out(layer):
    dataset = series(N[:10] / 4)
    dataset.v.attrs["cell_methods"] = "area: mean time: sum"
    opened = layer(dataset)
    assert step(opened, 2000, 1, 2) == 4 + 5 + 6 + 7
    assert "left out: 2000-01-03" in layer.said[0]
    with pytest.raises(InputError, match="covers 2000-01-01 to 2000-01-02"):
        step(opened, 2000, 1, 3)


@pytest.mark.parametrize(("times", "warns"), [([31, 60, 91], True), ([15, 45, 75], False)])
def test_lost_bounds_are_named_where_they_matter(layer, times, warns):
    layer(series(times, bounds="time_bnds"))
    assert ("time_bnds" in str(layer.said)) == warns


def test_a_series_may_be_spread_over_files_of_their_own_packing_and_origin(layer):
    years = [series(N[:12], f"months since {2000 + n}-01-01", first=12 * n) for n in (2, 0, 1)]
    years[0].v.encoding = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}
    opened = layer(*years)
    assert [step(opened, 2000 + n // 12, n % 12 + 1) for n in range(36)] == list(range(36))
    years[1].v.attrs["units"] = "K"
    for odd, message in (
        (years[1], "in another unit"),
        (years[2].assign_coords(lat=[10.5, 11.5]), "has other cells"),
        (years[2], "more than one entry for 2001-01-01"),
        (years[2].isel(time=0, drop=True), "has no dates"),
    ):
        with pytest.raises(InputError, match=message):
            layer(years[0], odd)


@pytest.mark.parametrize("pattern", ["{year}.nc", "*.nc"])
def test_files_of_one_step_are_dated_by_their_name_or_their_lone_time(layer, pattern):
    days = [(dt.date(year, 7, 1) - dt.date(2000, 1, 1)).days for year in (2000, 2001, 2002)]
    maps = [series(days).isel(time=n, drop="{" in pattern) for n in range(3)]
    assert step(layer(*maps, netcdf=pattern), 2001, 12, 31) == 1
