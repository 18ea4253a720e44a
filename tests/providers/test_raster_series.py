import datetime as dt

import numpy as np
import pytest
from flintpy.providers.raster import RasterProvider
from numpy.testing import assert_array_equal
from spatial_files import make_grid, read_keys, read_values, write_raster

from flintpy.dates import Cadence
from flintpy.errors import InputError
from flintpy.provider import Context

GRID = make_grid(2, 1)
MAPS = {2000: [[1, 5]], 2001: [[2, 0]], 2002: [[3, 0]], 2003: [[4, 0]]}


@pytest.fixture
def series(tmp_path):
    for year, values in MAPS.items():
        write_raster(tmp_path / f"fire[{year}].tif", values, dtype="uint8", nodata=0)
    write_raster(tmp_path / "all.tif", list(MAPS.values()), dtype="uint8", nodata=0)

    def series(first=2000, last=2003, grid=GRID, **keys):
        context = Context("fire", tmp_path, grid, dt.date(first, 1, 1), dt.date(last, 12, 31))
        return RasterProvider(**{"raster": "fire[{year}].tif"} | keys).open(context)

    return series


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"raster": {year: f"fire[{year}].tif" for year in reversed(MAPS)}},
        {"raster": "all.tif", "bands": [2000, 2001, 2002, 2003]},
        {"raster": "all.tif", "bands": {2001: 2, 2000: 1, 2002: 3}},
    ],
)
def test_each_spelling_of_a_series_gives_the_years_map(series, keys):
    layer = series(**keys)
    assert layer.cadence == Cadence.YEAR
    assert_array_equal(read_values(layer, GRID, 2001, 12), [[2, np.nan]])
    assert_array_equal(read_values(layer, GRID, 2001, back=1), [[1, 5]])


def test_a_year_beyond_the_series_is_refused_held_or_repeated(series):
    with pytest.raises(InputError, match="fire covers 2000-01-01 to 2003-12-31"):
        read_values(series(last=2005), GRID, 2005)
    assert read_values(series(2005, 2005, beyond="hold"), GRID, 2005)[0, 0] == 4
    assert read_values(series(1990, 1990, beyond="hold"), GRID, 1990)[0, 0] == 1
    assert read_values(series(2005, 2005, beyond="repeat"), GRID, 2005)[0, 0] == 2


def test_maps_outside_the_run_do_not_split_land_but_still_fill_gaps(series):
    layer = series(2003, 2003, fill="previous")
    assert_array_equal(read_keys(layer, GRID), [[[3, 5]], [[4, 5]]])
    assert len(read_keys(series(2000, 2001), GRID)) == 2
    with pytest.raises(InputError, match="widen `time`"):
        read_values(layer, GRID, 2003, back=2)


def test_a_series_with_gaps_must_say_what_its_maps_show(series):
    with pytest.raises(InputError, match=r"2000, 2003.*`as_of: start` or `as_of: end`"):
        series(raster="all.tif", bands={2000: 1, 2003: 4})


def test_years_are_never_matched_to_bands_or_names_by_a_guess(series, tmp_path):
    with pytest.raises(InputError, match=r"lists 2 years, but all\.tif has 4 bands"):
        series(raster="all.tif", bands=[2000, 2001])
    write_raster(tmp_path / "cover_2001_v2019.tif", [[1, 1]], dtype="uint8")
    with pytest.raises(InputError, match="finds both 2001 and 2019"):
        series(raster="cover*{year}*.tif")


def test_a_long_coarse_series_is_keyed_by_its_cell(series, tmp_path):
    for number in range(60):
        name = f"rain_{2000 + number // 12}_{number % 12 + 1}.tif"
        values = [[number, 100 if number < 3 else np.nan]]
        write_raster(tmp_path / name, values, (200, 0, 500_000, 0, -200, 1_700_000))
    grid = make_grid(5, 1)
    layer = series(2000, 2004, grid, raster="rain_{year}_{month}.tif", fill="previous")
    assert layer.cadence == Cadence.MONTH
    assert_array_equal(read_keys(layer, grid), [[[0, 0, 1, 1, np.nan]]])
    assert_array_equal(read_values(layer, grid, 2004, 11), [[58, 58, 100, 100, np.nan]])
    assert_array_equal(read_values(layer, grid, 2002, 1, back=1), [[23, 23, 100, 100, np.nan]])
