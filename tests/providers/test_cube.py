import datetime as dt
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from flintpy.providers.cube import NetcdfProvider, ZarrProvider
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS
from spatial_files import UTM, make_grid, read_keys, read_values

from flintpy.dates import Cadence, When
from flintpy.errors import InputError, collect_warnings
from flintpy.provider import Context

nan = np.nan
LAND = make_grid(4, 2, (0.5, 0, -1, 0, -1, 52), 4326)
LONGITUDES, LATITUDES = np.arange(-2.5, 3), np.array([49.5, 50.5, 51.5, 52.5])
PLACE = np.array([[51.5], [50.5]]) * 10 + [-0.5, -0.5, 0.5, 0.5]
"""What `climate` holds under LAND in its first entry."""
MID_MONTHS = 15 + 30.4 * np.arange(60)


def climate(times=MID_MONTHS, lon=LONGITUDES, lat=LATITUDES, **time_attrs):
    """Synthetic values that spell their entry and place: 1000 entry + 10 latitude + longitude."""
    values = 1000 * np.arange(len(times))[:, None, None] + 10 * lat[:, None] + (lon + 180) % 360
    time = "time", np.asarray(times), {"units": "days since 2000-01-01"} | time_attrs
    return xr.Dataset(
        {"rain": (("time", "lat", "lon"), values - 180)}, {"time": time, "lat": lat, "lon": lon}
    )


@pytest.fixture
def layer(tmp_path):
    def layer(dataset, grid=LAND, **keys):
        dataset.to_netcdf(tmp_path / "a.nc")
        return NetcdfProvider(netcdf="a.nc", **keys).open(Context("rain", tmp_path, grid))

    return layer


def entry(layer, *date, **when):
    return (read_values(layer, LAND, *date, **when) - PLACE)[0, 0] / 1000


@pytest.mark.parametrize(
    "dataset",
    [
        climate(),
        climate(lon=np.arange(0.5, 360)),
        climate(lon=LONGITUDES % 360),
        climate(lat=LATITUDES[::-1]),
        climate().transpose("lon", "time", "lat"),
        climate().isel(time=slice(None, None, -1)),
        climate().expand_dims(height=[2.0]),
        climate().rename(lon="Longitude", lat="Latitude", time="valid_time"),
    ],
)
def test_any_layout_gives_the_value_of_the_month_and_the_cell(layer, dataset):
    opened = layer(dataset)
    assert opened.cadence == Cadence.MONTH
    assert_array_equal(read_values(opened, LAND, 2002, 3, size=3), PLACE + 26_000)
    assert entry(opened, 2002, 1, back=1) == 23


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_reads_like_netcdf(tmp_path, version):
    dataset = xr.decode_cf(climate(np.round(MID_MONTHS)))
    dataset["rain"][:, 1] = nan
    encoding = {"rain": {"_FillValue": -999.0}}
    dataset.to_zarr(tmp_path / "a.zarr", zarr_format=version, encoding=encoding)
    opened = ZarrProvider(zarr="a.zarr").open(Context("rain", tmp_path, LAND))
    assert_array_equal(read_values(opened, LAND, 2004, 12), [PLACE[0] + 59_000, [nan] * 4])


def test_the_one_key_is_the_cell(layer):
    assert_array_equal(read_keys(layer(climate()), LAND), [[[14, 14, 15, 15], [8, 8, 9, 9]]])


@pytest.mark.parametrize(
    ("times", "attrs", "date", "expected"),
    [
        (15 + 30 * np.arange(240), {"calendar": "360_day"}, (2019, 12, 31), 239),
        (np.arange(30) * 365, {"calendar": "noleap"}, (2029, 1, 1), 29),
        (np.arange(24) + 0.5, {"units": "months since 2000-01-01"}, (2001, 2, 1), 13),
        (np.arange(5), {"units": "years since 1998-7-1"}, (2001, 2, 1), 3),
        (np.arange(1998, 2003), {"units": "year"}, (2001, 2, 1), 3),
        ([30, 59, 90], {}, (2000, 2, 1), 1),
        (np.arange(90) * 24 + 12, {"units": "hours since 2000-01-01"}, (2000, 3, 1), 60),
        (np.arange(9) * 8, {}, (2000, 1, 16), 1),
    ],
)
def test_a_stamp_stands_for_its_period(layer, times, attrs, date, expected):
    assert entry(layer(climate(times, **attrs)), *date) == expected


@pytest.mark.parametrize(
    ("calendar", "expected"), [("noleap", [30, 58, 58, 59]), ("360_day", [29, 57, 58, 60])]
)
def test_days_of_a_model_calendar_keep_their_names_with_a_warning(layer, calendar, expected):
    with collect_warnings() as warnings:
        opened = layer(climate(np.arange(90), calendar=calendar))
    assert calendar in warnings[0]
    assert [entry(opened, 2000, *day) for day in [(1, 31), (2, 28), (2, 29), (3, 1)]] == expected


@pytest.mark.parametrize("short", [0, 1, 1 / 86400])
def test_time_bounds_overrule_stamps_at_the_end_of_the_month(layer, short):
    dataset = climate([31, 60, 91], bounds="edges")
    dataset["edges"] = ("time", "two"), [[0, 31 - short], [31, 60 - short], [60, 91 - short]]
    opened = layer(dataset)
    assert opened.cadence == Cadence.MONTH
    assert [entry(opened, 2000, month) for month in (1, 2, 3)] == [0, 1, 2]


def test_a_date_beyond_the_data_is_refused_held_or_repeated(layer):
    with pytest.raises(InputError, match=r"a\.nc covers 2000-01-01 to 2004-12-31"):
        entry(layer(climate()), 2005, 2)
    assert entry(layer(climate(), beyond="hold"), 2005, 2) == 59
    assert entry(layer(climate(), beyond="repeat"), 2005, 2) == 1


def test_twelve_numbered_months_hold_for_every_year(layer):
    normals = climate(np.arange(12)).rename(time="month").assign_coords(month=np.arange(1, 13))
    assert entry(layer(normals), 1987, 3) == 2


def test_a_map_with_no_time_is_keyed_by_its_value(layer):
    opened = layer(climate().isel(time=0))
    assert opened.cadence == Cadence.NEVER
    assert_array_equal(read_keys(opened, LAND)[0], PLACE)


def test_the_files_packing_comes_before_the_users_change_of_unit(layer):
    dataset = climate([0, 31])
    dataset["rain"][0, 1] = nan
    packing = {"dtype": "int16", "scale_factor": 0.5, "add_offset": 400, "_FillValue": -1}
    dataset["rain"].encoding = packing
    found = read_values(layer(dataset, scale=2, offset=-273.15), LAND)
    assert_allclose(found, [PLACE[0] * 2 - 273.15, [nan] * 4])


def test_values_outside_the_valid_range_are_missing(layer):
    dataset = climate()
    dataset["rain"].attrs["valid_range"] = [0.0, 510.0]
    assert_array_equal(read_values(layer(dataset), LAND), [[nan] * 4, PLACE[1]])


def test_gaps_and_land_beyond_the_cube_are_missing_unless_filled(layer):
    dataset = climate(lon=np.array([-1.5, -0.5]))
    dataset["rain"][3:] = nan
    assert np.isnan(read_values(layer(dataset), LAND, 2004)).all()
    assert (read_values(layer(dataset, fill=7), LAND, 2004) == 7).all()
    carried = layer(dataset, fill="previous")
    for year in 2004, 2000 + 2, 2004:
        assert_array_equal(read_values(carried, LAND, year)[0], [2514.5, 2514.5, nan, nan])


def test_uneven_latitudes_give_the_nearest_centre(layer):
    opened = layer(climate(lat=np.array([40, 50.2, 50.9, 52.2, 53])))
    assert_array_equal(read_values(opened, LAND)[:, 0], [508.5, 501.5])


def test_a_projected_cube_has_a_grid_mapping_or_needs_the_key(layer):
    dataset = xr.Dataset(
        {"clay": (("y", "x"), [[1, 2], [3, 4]])},
        {"x": ("x", [500.05, 500.15], {"units": "km"}), "y": [1_699_950, 1_699_850]},
    )
    grid = make_grid(2, 2)
    with pytest.raises(InputError, match="has no CRS"):
        layer(dataset, grid)
    assert_array_equal(read_values(layer(dataset, grid, crs=UTM), grid), [[1, 2], [3, 4]])
    dataset["mapping"] = (), 0, CRS(UTM).to_cf()
    dataset["clay"].attrs["grid_mapping"] = "mapping"
    assert_array_equal(read_values(layer(dataset, grid), grid), [[1, 2], [3, 4]])


def test_threads_read_a_cube_of_many_blocks_at_once(layer):
    lon, lat = np.arange(-69.5, 70), np.arange(-39.5, 40)
    grid = make_grid(140, 80, (1, 0, -70, 0, 1, -40), 4326)
    opened = layer(climate(MID_MONTHS[:30], lon, lat), grid)
    keys = [read_keys(opened, grid).ravel()]
    dates = [When(dt.date(2000 + month // 12, month % 12 + 1, 1)) for month in range(30)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda when: opened.values(keys, when), dates))
    assert_array_equal(found, climate(MID_MONTHS[:30], lon, lat)["rain"].values.reshape(30, -1))


@pytest.mark.parametrize(
    ("dataset", "keys", "message"),
    [
        (climate().assign(heat=lambda d: d.rain), {}, "rain, heat; choose one with `variable`"),
        (climate(), {"variable": "rian"}, "did you mean `rain`"),
        (climate().expand_dims(depth=[1, 2]), {}, "2 entries along `depth`"),
        (climate(np.arange(3) / 4), {}, "6 hours that fill no whole day"),
        (climate([15, 45, 45, 75]), {}, "more than one entry for 2000-02-15"),
        (climate([1, 2], units="steps"), {}, "cannot be read as dates"),
        (climate(lon=LONGITUDES + 90), {}, "does not touch the land grid"),
        (climate(lat=np.array([50.0, 52, 51])), {}, "neither rises nor falls"),
        (climate(lat=np.array([51.0])), {}, "its cells have no size"),
        (climate().drop_vars("lon"), {}, "none has longitudes"),
        (climate().isel(time=0), {"beyond": "hold"}, "is for a series"),
    ],
)
def test_bad_cubes_are_explained(layer, dataset, keys, message):
    with pytest.raises(InputError, match=message):
        layer(dataset, **keys)


@pytest.mark.parametrize("provider", [NetcdfProvider(netcdf="a"), ZarrProvider(zarr="a")])
def test_a_file_of_another_format_is_refused(tmp_path, provider):
    (tmp_path / "a").write_text("not a cube")
    with pytest.raises(InputError, match="cannot be read as"):
        provider.open(Context("rain", tmp_path, LAND))


def test_a_classic_file_that_was_cut_short_is_not_read_as_zeros(tmp_path):
    path = tmp_path / "a.nc"
    climate().to_netcdf(path, format="NETCDF3_CLASSIC")
    assert entry(NetcdfProvider(netcdf=path).open(Context("rain", tmp_path, LAND)), 2000, 2) == 1
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(InputError, match="its data need"):
        NetcdfProvider(netcdf=path).open(Context("rain", tmp_path, LAND))


def test_a_corrupt_chunk_names_the_file_and_the_cells(tmp_path):
    climate().to_zarr(tmp_path / "a.zarr", zarr_format=2)
    (tmp_path / "a.zarr/rain/0.0.0").write_bytes(b"damaged on the way here")
    opened = ZarrProvider(zarr="a.zarr").open(Context("rain", tmp_path, LAND))
    with pytest.raises(InputError, match=r"a\.zarr cannot be read as Zarr in rows 0 to 3"):
        read_values(opened, LAND)
