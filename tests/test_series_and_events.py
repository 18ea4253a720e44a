"""Series, categories and events, from files to tables. Expected values are worked out by hand.

The land is a row of four pixels in an equal-area CRS, so each is exactly one hectare.
"""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from spatial_files import write_raster

import flintpy
from flintpy import InputError, InputWarning
from flintpy.api.opening import opened
from flintpy.orchestrator.options import Options

EQUAL_AREA = "EPSG:6933"
CELLS = (100, 0, 0, 0, -100, 100)


@pytest.fixture(autouse=True)
def land(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raster("land.tif", [1, 1, 2, 2])


def raster(name, *bands):
    write_raster(name, [[band] for band in bands], CELLS, EQUAL_AREA, "int16", nodata=-1)


def model(variables, rate=None, years=(2000, 2002), step="year", **keys):
    """`rate` t/ha a year flow from a to b."""
    base = {
        "time": {"start": years[0], "end": years[1], "step": step},
        "land": {"grid": "land.tif"},
        "variables": {"zone": {"raster": "land.tif"}} | variables,
        "pools": {"a": 100, "b": 0},
        "modules": [{"module": "transfer", "src": "a", "sink": "b", "rate": rate}] if rate else [],
    }
    return flintpy.Model(**base | keys)


def by_year(model, **options):
    flux = flintpy.run(model, **options).flux_total.groupby("year")["central"].sum()
    return flux.reindex(model.time.years, fill_value=0).tolist()


def yearly_table(**keys):
    rows = [{"year": 2000, "x": 1}, {"year": 2001, "x": 10}, {"year": 2002, "x": 100}]
    return {"t": {"table": rows, "time": "year"} | keys}


def yearly_rasters(**keys):
    raster("x_2000.tif", [1, 1, 1, 1])
    raster("x_2001.tif", [0, 10, 10, 20])
    raster("x_2002.tif", [400, 0, 0, 0])
    return {"x": {"raster": "x_{year}.tif"} | keys}


def yearly_bands(**keys):
    raster("x.tif", [1, 1, 1, 1], [0, 10, 10, 20], [400, 0, 0, 0])
    return {"x": {"raster": "x.tif", "bands": [2000, 2001, 2002]} | keys}


def cube(kind, times, values, **keys):
    """Two cells in each direction, which meet between the land's first and second pixels."""
    edge = 100 / 96_486.28  # metres in a degree along this CRS's x axis
    values = np.repeat(np.array(values, float)[:, None, :], 2, axis=1)
    coords = {"time": times, "lat": [0.75, 0.25], "lon": [edge - 0.25, edge + 0.25]}
    data = xr.Dataset({"x": (("time", "lat", "lon"), values)}, coords)
    if kind == "zarr":
        data.to_zarr("x.zarr", zarr_format=2)
    else:
        data.to_netcdf("x.netcdf")
    return {"x": {kind: f"x.{kind}"} | keys}


def yearly_cube(kind):
    times = pd.to_datetime(["2000-07-01", "2001-07-01", "2002-07-01"])
    return lambda **keys: cube(kind, times, [[1, 1], [10, 10], [400, 0]], **keys)


# Each sums to 4, 40 and 400 t over the land in 2000, 2001 and 2002.
SERIES = pytest.mark.parametrize(
    ("series", "x"),
    [
        (yearly_table, "t.x"),
        (yearly_rasters, "x"),
        (yearly_bands, "x"),
        (yearly_cube("netcdf"), "x"),
        (yearly_cube("zarr"), "x"),
    ],
    ids=["table", "rasters", "bands", "netcdf", "zarr"],
)


@SERIES
@pytest.mark.parametrize("step", ["year", "month"])
def test_a_series_gives_each_year_its_entry(series, x, step):
    assert by_year(model(series(), x, step=step), chunk_size=3) == pytest.approx([4, 40, 400])


@SERIES
def test_previous_is_the_entry_before(series, x):
    assert by_year(model(series(), f"{x} - previous({x})", (2001, 2002))) == pytest.approx(
        [36, 360]
    )


@SERIES
def test_the_first_entry_is_its_own_previous_with_a_warning(series, x):
    with pytest.warns(InputWarning, match="previous"):
        assert by_year(model(series(), f"previous({x})")) == pytest.approx([4, 4, 40])


@SERIES
def test_a_year_that_a_series_lacks_is_refused(series, x):
    with pytest.raises(InputError, match=r"(?s)2003.*beyond"):
        flintpy.run(model(series(), x, (2000, 2003)))


@SERIES
@pytest.mark.parametrize(
    ("beyond", "expected"), [("hold", [4, 4, 40, 400, 400, 400]), ("repeat", [400, 4, 40] * 2)]
)
def test_beyond_holds_or_repeats(series, x, beyond, expected):
    assert by_year(model(series(beyond=beyond), x, (1999, 2004))) == pytest.approx(expected)


def test_a_monthly_table_is_picked_by_date_and_then_by_key():
    rows = [
        {"year": 2000, "month": month, "id": zone, "x": 366 * zone * (month == zone)}
        for month in range(1, 13)
        for zone in (1, 2)
    ]
    table = {"t": {"table": rows, "time": ["year", "month"], "key": "id"}}
    # Zone 1 moves 1 t/ha a day in January, and zone 2 moves 2 in February.
    expected = [2 * 31 + 2 * 2 * 29]
    assert by_year(model(table, "t.x[zone]", (2000, 2000), "month")) == pytest.approx(expected)
    with pytest.raises(InputError, match="step: month"):
        flintpy.run(model(table, "t.x[zone]", (2000, 2000)))


@pytest.mark.parametrize("kind", ["netcdf", "zarr"])
def test_a_coarse_monthly_grid_splits_land_by_its_cells(kind):
    times = pd.date_range("2001-01-01", periods=24, freq="MS")
    values = np.arange(48).reshape(24, 2)
    climate = model(cube(kind, times, values), "x", (2001, 2002), "month")
    monthly = (values @ [1, 3]) * times.days_in_month.values / 365
    assert by_year(climate) == pytest.approx(monthly.reshape(2, 12).sum(axis=1))
    with opened(climate, Options()) as ready:
        assert ready.survey().unit_count == 2


def test_fill_previous_carries_a_cell_over_gaps():
    raster("x.tif", [1, 2, 3, 4], [-1, 20, -1, 40], [-1, -1, 300, 400])
    gaps = {"raster": "x.tif", "bands": [2000, 2001, 2002]}
    filled = {"x": gaps | {"fill": "previous"}}
    assert by_year(model(filled, "x")) == pytest.approx([10, 64, 721])
    assert by_year(model(filled, "x", (2002, 2002))) == pytest.approx([721])
    assert by_year(model({"x": gaps | {"fill": 0}}, "x")) == pytest.approx([10, 60, 700])
    with pytest.raises(InputError, match="max_excluded"):
        flintpy.run(model({"x": gaps}, "x"))


def test_fill_previous_carries_a_climate_cell_over_gaps():
    times = pd.date_range("2000-01-01", periods=3, freq="YS")
    series = cube("netcdf", times, [[1, 2], [np.nan, 20], [np.nan, np.nan]], fill="previous")
    assert by_year(model(series, "x")) == pytest.approx([7, 61, 61])


def test_a_dated_map_warns_when_it_opens_a_run_in_another_year(recwarn):
    def run(date):
        dated = {"x": {"raster": "land.tif", "date": date}}
        return flintpy.run(model(dated, "1", pools={"a": "x", "b": 0}))

    assert not run(2000).warnings
    assert not run("1999-12-31").warnings
    with pytest.warns(InputWarning, match="`x` shows 2010.*2000"):
        run(2010)


def test_categories_cross_domains_and_follow_the_year():
    result = flintpy.run(
        model(
            yearly_rasters(),
            "zone",
            domains="zone",
            categories={"band": "'high' if x >= 10 else 'low'"},
            results={"high": {"net": "b", "where": {"band": "high"}}},
        )
    )
    flux = result.flux.set_index(["year", "localdomain_id", "band"])["central"].to_dict()
    assert flux == pytest.approx(
        {
            (2000, 1, "low"): 2,
            (2000, 2, "low"): 4,
            (2001, 1, "low"): 1,
            (2001, 1, "high"): 1,
            (2001, 2, "high"): 4,
            (2002, 1, "high"): 1,
            (2002, 1, "low"): 1,
            (2002, 2, "low"): 4,
        }
    )
    assert result.results["central"].tolist() == pytest.approx([6])


def test_a_held_entry_shows_its_change_only_once():
    rows = [{"year": 2000, "x": 100}, {"year": 2001, "x": 90}, {"year": 2004, "x": 85}]
    held = {"t": {"table": rows, "time": "year", "beyond": "hold"}}
    falls = model(held, "previous(t.x) - t.x", (2001, 2006))
    assert by_year(falls) == pytest.approx([4 * 10, 0, 0, 4 * 5, 0, 0])


def test_in_a_typical_year_january_follows_december_from_the_start():
    rows = [{"year": 2001, "month": month, "x": month == 12} for month in range(1, 13)]
    typical = {"t": {"table": rows, "time": ["year", "month"], "beyond": "repeat"}}
    januaries = model(typical, "previous(t.x)", (2001, 2002), "month")
    assert by_year(januaries) == pytest.approx([4 * 31 / 365] * 2)


def test_months_of_a_360_day_calendar_may_be_stamped_on_the_30th():
    times = xr.date_range("2001-01-01", periods=12, freq="ME", calendar="360_day", use_cftime=True)
    february = cube("netcdf", times, [[month == 1] * 2 for month in range(12)])
    assert by_year(model(february, "x", (2001, 2001), "month")) == pytest.approx([4 * 28 / 365])


def converted(years, **maps):
    variables = {}
    for name, values in maps.items():
        for year, value in values.items():
            raster(f"{name}_{year}.tif", [value] * 4)
        variables[name] = {"raster": name + "_{year}.tif", "as_of": "end", "beyond": "hold"}
    change = {"module": "land_use_change", "land_use": "use", "biomass_stock": "most", "growth": 50}
    return model(variables, years=years, pools=["atmosphere", "biomass"], modules=[change])


def test_two_halves_of_a_year_count_its_conversion_once():
    def lost(*span):
        both = converted(span, use={2000: 1, 2001: 2}, most={2000: 100, 2001: 0})
        return sum(by_year(both))

    with pytest.warns(InputWarning, match="part of 2001, counts all"):
        assert lost(2001, "2001-06-30") == pytest.approx(400)
    with pytest.warns(InputWarning, match="part of 2001, counts none"):
        assert lost("2001-07-01", 2001) == 0


def test_two_series_of_land_maps_change_in_the_same_year():
    both = converted((2001, 2006), use={2000: 1, 2004: 2}, most={2000: 100, 2004: 10})
    result = flintpy.run(both)
    assert result.transitions["area_ha"].tolist() == pytest.approx([4, 4])
    stock = result.stock_total.query("pool == 'biomass'")["central"]
    # Each year a hectare goes from 100 t to 10.
    assert stock.tolist() == pytest.approx([310, 220, 130, 40, 40, 40])


def test_a_spin_up_reads_monthly_rasters_from_before_the_run():
    rows = [{"year": y, "month": m, "x": y - 1990 + m} for y in (1998, 2000) for m in range(1, 13)]
    for row in rows:
        raster(f"heat_{row['year']}_{row['month']}.tif", [row["x"]] * 4)

    def stocks(variable, temperature):
        soil = {"module": "rothc", "clay": 20, "rain": 80, "evaporation": 60, "plant_input": 0.2}
        soil |= {"temperature": temperature, "spin_up": 1998}
        pools = ["atmosphere", "dpm", "rpm", "bio", "hum", "iom"]
        spun = model({"t": variable}, None, (2000, 2000), "month", pools=pools, modules=[soil])
        return flintpy.run(spun).stock["central"].tolist()

    from_table = stocks({"table": rows, "time": ["year", "month"]}, "t.x")
    assert stocks({"raster": "heat_{year}_{month}.tif"}, "t") == pytest.approx(from_table)


def test_an_adjusted_scenario_keeps_what_it_changes_on_the_map():
    raster("saved.tif", [0, 0, 0, 1])
    units = [{"stratum": 1, "reference": 1}] * 4 + [{"stratum": 2, "reference": 2}] * 3
    sample = {
        "sample": [*units, {"stratum": 2, "reference": 1}],
        "strata": [{"stratum": zone, "area": 2} for zone in (1, 2)],
    }
    adjusted = model(
        {"activity": sample, "saved": {"raster": "saved.tif"}},
        "100 * (zone == 2)",
        (2000, 2000),
        land={"grid": "land.tif", "adjust": {"sample": "activity", "class": "zone"}},
        scenarios={"base": None, "project": {"zone": "1 if saved else zone"}},
    )
    # The sample gives class 2 three quarters of its 2 ha, and the project saves half of that.
    assert flintpy.run(adjusted).flux["central"].tolist() == pytest.approx([150, 75])


def test_a_nameless_total_under_the_land_table_is_refused(tmp_path):
    (tmp_path / "land.csv").write_text("name,ha\na,1200\nb,300\nc,800\n,2300\n")
    land = {"table": "land.csv", "area": "ha"}
    with pytest.raises(InputError, match=r"land.csv:5: .* sums other rows"):
        flintpy.run(model({"zone": 1}, "1", land=land))


HALF = {"half": {"table": [{"src": "a", "sink": "b", "share": 0.5}]}}


def disturbed(variables, **event):
    return model(HALF | variables, events=[{"event": "disturbance", "matrix": "half"} | event])


def test_events_from_a_table_find_their_land_several_times():
    rows = [
        {"id": 1, "on": "2002-03-01", "size": 0.2},
        {"id": 2, "on": "2001-05-01", "size": 1},
        {"id": 1, "on": "2000-03-01", "size": 1},
        {"id": 1, "on": "2000-03-01", "size": 0.4},
        {"id": 2, "on": "2009-01-01", "size": 1},
    ]
    events = disturbed(
        {"cuts": {"table": rows}},
        each="cuts",
        match={"id": "zone"},
        date="cuts.on",
        intensity="cuts.size",
    )
    # Zone 1 goes 100, 50, 40, 36, and zone 2 goes 100, 50.
    assert by_year(events) == pytest.approx([2 * 60, 2 * 50, 2 * 4])


@pytest.mark.parametrize("kind", [pd.to_datetime, list])
@pytest.mark.parametrize("file", ["cuts.gpkg", "cuts.geojson"])
def test_a_polygon_field_of_dates_dates_an_event(file, kind):
    shapes = [shapely.box(0, 0, 100, 100), shapely.box(100, 0, 300, 100)]
    dates = {"on": kind(["2002-03-01", "2000-12-31"])}
    geopandas.GeoDataFrame(dates, geometry=shapes, crs=EQUAL_AREA).to_file(file)

    def cut(fill):
        return disturbed({"cut": {"vector": file, "field": "on", "fill": fill}}, date="cut")

    assert by_year(cut("2099-01-01")) == pytest.approx([2 * 50, 0, 50])
    with pytest.raises(InputError, match="holds dates, so `fill` must be one"):
        flintpy.run(cut(0))


@pytest.mark.parametrize("chunk_size", [1, 4])
def test_overlapping_polygons_are_each_an_event(tmp_path, chunk_size):
    fires = [(0, 300, "2001-08-01", 1), (100, 300, "2000-02-01", 0.4), (200, 300, "2001-09-01", 1)]
    features = [
        {
            "type": "Feature",
            "geometry": shapely.box(west, 0, east, 100).__geo_interface__,
            "properties": {"on": date, "size": size},
        }
        for west, east, date, size in fires
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    (tmp_path / "fires.geojson").write_text(text)
    layer = {"fires": {"vector": "fires.geojson", "crs": EQUAL_AREA, "records": True}}
    events = disturbed(layer, each="fires", date="fires.on", intensity="fires.size")
    # The pixels go 100, 50; 100, 80, 40; 100, 80, 40, 20; and 100.
    assert by_year(events, chunk_size=chunk_size) == pytest.approx([40, 50 + 40 + 60, 0])


@pytest.mark.parametrize(
    "date",
    [
        "date(year, 7, 1)",
        "date(year, 1, 1) + day - 1",
        {"random_date": ["date(year, 1, 1)", "date(year, 12, 31)"]},
    ],
)
def test_a_raster_a_year_burns_a_pixel_again_and_again(date):
    raster("day_2000.tif", [10, 366, -1, -1])
    raster("day_2001.tif", [200, -1, 1, -1])
    raster("day_2002.tif", [365, -1, -1, -1])
    layer = {"burn_day": {"raster": "day_{year}.tif", "fill": 0}}
    date = date.replace("day", "burn_day") if isinstance(date, str) else date
    events = disturbed(layer, every="year", where="burn_day > 0", date=date)
    assert by_year(events) == pytest.approx([50 + 50, 25 + 50, 12.5])


def test_a_raster_a_year_of_classes_picks_each_event_its_matrix():
    raster("kind.tif", [1, 2, 0, 0], [2, 0, 0, 0], [0, 0, 0, 1])
    rows = [{"type": n, "src": "a", "sink": "b", "share": n / 10} for n in (1, 2)]
    layer = {"kind": {"raster": "kind.tif", "bands": [2000, 2001, 2002]}, "half": {"table": rows}}
    events = disturbed(layer, every="year", where="kind > 0", type="kind", date="date(year, 3, 1)")
    assert by_year(events) == pytest.approx([10 + 20, 18, 10])


def test_a_yearly_event_without_every_is_refused():
    with pytest.raises(InputError, match="every: year"):
        flintpy.run(disturbed(yearly_rasters(), where="x > 0", date="date(year, 3, 1)"))
