import csv
import datetime as dt
from collections import Counter

import numpy as np
import pytest
from flintpy.providers.raster import RasterProvider
from numpy.testing import assert_array_equal
from spatial_files import make_grid, read_keys, write_raster

from flintpy.dates import When
from flintpy.errors import InputError
from flintpy.provider import Context


def when(year, **more):
    return When(dt.date(year, 1, 1), **more)


def parts_of(layer, grid):
    """Each part's pixels and keys, as the engine gets them."""
    pixels = read_keys(layer, grid).reshape(len(layer.years), -1)
    keys = list(pixels[:, ~np.isnan(pixels).all(axis=0)])
    unsettled = [np.full(len(keys[0]), np.nan) for _ in layer.divisions]
    _, shares, keys = layer.divide([*keys, *unsettled]) or (None, np.ones(len(keys[0])), keys)
    return shares, keys


@pytest.fixture
def pixel(tmp_path):
    """One pixel's class in each map."""

    def pixel(classes, run=(1900, 2100), **keys):
        write_raster(tmp_path / "a.tif", [[[c]] for c in classes.values()], dtype="float32")
        grid = make_grid(1, 1)
        context = Context("use", tmp_path, grid, dt.date(run[0], 1, 1), dt.date(run[1], 12, 31))
        layer = RasterProvider(raster="a.tif", bands=list(classes), **keys).open(context)
        return layer, *parts_of(layer, grid)

    return pixel


@pytest.fixture(scope="module")
def plum_island(shared):
    folder = shared / "data/plum_island_land_use"
    grid = RasterProvider(raster="lu_pie_1985.tif").open(Context("land", folder)).grid
    context = Context("use", folder, grid, dt.date(1986, 1, 1), dt.date(1999, 12, 31))
    layer = RasterProvider(raster="lu_pie_{year}.tif", as_of="end").open(context)
    with (folder / "transitions.csv").open() as file:
        rows = [tuple(map(int, row)) for row in list(csv.reader(file))[1:]]
    counts = {row[:4]: row[4] for row in rows if row[4] and row[:2] != (1985, 1999)}
    return layer, *parts_of(layer, grid), counts


def test_plum_islands_transitions_are_the_published_counts(plum_island):
    layer, shares, keys, counts = plum_island
    found = Counter()
    for columns in layer.tally(keys):
        assert list(columns) == ["year_from", "year_to", "class_from", "class_to"]
        for row, share in zip(np.array(list(columns.values())).T.tolist(), shares, strict=True):
            found[tuple(row)] += share
    assert dict(found) == pytest.approx(counts, rel=1e-10)


def test_each_year_takes_an_equal_share_of_plum_islands_changes(plum_island):
    layer, shares, keys, counts = plum_island
    for year in range(1986, 2000):
        first, last = (1985, 1991) if year <= 1991 else (1991, 1999)
        before, after = (layer.values(keys, when(year, back=back)) for back in (1, 0))
        expected = counts[first, last, 1, 2] / (last - first)
        assert shares[(before == 1) & (after == 2)].sum() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("as_of", "change", "year"),
    [
        *[("end", "start", 1986), ("end", "middle", 1989), ("end", "end", 1991)],
        *[("start", "start", 1985), ("start", "middle", 1988), ("start", "end", 1990)],
    ],
)
def test_a_change_happens_on_1_january_of_the_chosen_year(pixel, as_of, change, year):
    layer, _, keys = pixel({1985: 1, 1991: 2}, as_of=as_of, change=change, beyond="hold")
    assert layer.snapshots
    for asked in range(1980, 1996):
        assert layer.values(keys, when(asked)) == (2 if asked >= year else 1)
        for earlier in {"opening": True}, {"back": 1}, {"opening": True, "back": 1}:
            assert layer.values(keys, when(asked, **earlier)) == (2 if asked > year else 1)


def test_land_that_changes_twice_takes_every_pair_of_years(pixel):
    layer, shares, keys = pixel({2000: 1, 2002: 2, 2005: 3, 2009: 3}, as_of="start")
    histories = np.array([layer.values(keys, when(year)) for year in range(2000, 2006)]).T
    assert_array_equal(shares, [1 / 6] * 6)
    assert sorted("".join(f"{c:.0f}" for c in history) for history in histories) == [
        *["122233", "122333", "123333"],
        *["222233", "222333", "223333"],
    ]


def test_a_period_outside_the_run_is_not_cut(pixel):
    layer, shares, keys = pixel({2000: 1, 2002: 2, 2005: 3, 2009: 4}, (2003, 2005), as_of="end")
    assert len(shares) == 3
    assert_array_equal(layer.values(keys, when(2003, opening=True)), [2, 2, 2])
    with pytest.raises(InputError, match="widen `time`"):
        layer.values(keys, when(2003, back=2))


def test_missing_data_affect_only_the_years_that_need_that_map(pixel):
    layer, _, keys = pixel({2000: 1, 2002: 1, 2004: np.nan}, as_of="end")
    found = [layer.values(keys, when(year))[0] for year in range(2001, 2005)]
    assert_array_equal(found, [1, 1, np.nan, np.nan])
    layer, _, keys = pixel({2000: 1, 2002: 2, 2004: np.nan}, as_of="end", fill="previous")
    assert_array_equal(layer.values(keys, when(2004)), [2, 2])


@pytest.mark.parametrize(
    ("as_of", "asked"),
    [("end", when(1985, opening=True)), ("end", when(1992)), ("start", when(1991))],
)
def test_a_year_whose_changes_the_maps_do_not_show_is_refused(pixel, as_of, asked):
    layer, _, keys = pixel({1985: 1, 1991: 2}, as_of=as_of)
    with pytest.raises(InputError, match=f"the run needs {asked.date.year}.*`beyond: hold`"):
        layer.values(keys, asked)


def test_too_many_histories_are_refused_with_the_way_out(pixel):
    with pytest.raises(InputError, match=r"100,000,000 histories.*`change: middle`"):
        pixel({1940 + 10 * n: n % 2 for n in range(9)}, as_of="end")
