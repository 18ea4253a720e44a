"""Cells here are one hectare unless a test says otherwise, so a map sums to its table."""

import json
import math

import numpy as np
import pytest
import rasterio
from landscapes import Landscape, raster
from long_runs import invoke
from pyproj import Geod

import flintpy
from flintpy.land import survey
from flintpy.model.document import read_yaml
from flintpy.orchestrator.maps import figures, tiles
from flintpy.outputs.formats import cog
from flintpy.parallel import checkpoint

BANDS = ["mean", "sd", "percentile_low", "percentile_high"]


def written(keys, out, **options):
    result = flintpy.run(flintpy.Model(**keys), **options)
    result.write(out, report=False)
    return result


def read(out, name):
    with rasterio.open(out / "maps" / f"{name}.tif") as file:
        return file.read().astype(float)


def statistics(values):
    """Of (iteration, ...), by NumPy."""
    return [values.mean(0), values.std(0, ddof=1), *np.percentile(values, [5, 95], axis=0)]


@pytest.fixture(params=["units kept", "chunk by chunk"])
def either_way(request, monkeypatch):
    if request.param == "chunk by chunk":
        monkeypatch.setattr(survey, "MOST_UNITS", 0)
        monkeypatch.setattr(figures, "_VALUES_AT_ONCE", 40)


@pytest.fixture(scope="module")
def dominica(shared, tmp_path_factory):
    out = tmp_path_factory.mktemp("dominica") / "out"
    keys, origin = read_yaml(shared / "cases/dominica/manual.yaml")
    selectors = {
        "biomass": {"stock": "above_ground", "year": 2000},
        "loss": {"flux": {"sink": "atmosphere"}, "unit": "tCO2e", "annual": True},
    }
    result = flintpy.run(flintpy.Model(origin, **keys, maps=selectors, results=selectors))
    result.write(out, report=False)
    return result, out


def test_a_maps_mean_times_true_cell_area_sums_to_the_table(dominica):
    result, out = dominica
    with rasterio.open(out / "maps/loss.tif") as file:
        width, _, _, _, height, north = file.transform[:6]
        tops = north + height * np.arange(file.height)
    # Each row's cell area, by pyproj's geodesic polygons.
    corners = [([0, width, width, 0], [top, top, top + height, top + height]) for top in tops]
    hectares = np.abs([Geod(ellps="WGS84").polygon_area_perimeter(*c)[0] for c in corners]) / 1e4
    for row in result.results.itertuples():
        total = np.nansum(read(out, row.result)[0] * hectares[:, None])
        assert total == pytest.approx(row.mean, rel=1e-5)


def test_dominicas_bands_match_a_hand_calculation(dominica, shared):
    """Rainforest holds 0.5 * max * cover * (1 - exp(-0.035 * 61)) ** (1 / 0.6) at the end of "
    "2000."""
    _, out = dominica
    data = shared / "data/dominica"
    with rasterio.open(out / "maps/biomass.tif") as file:
        bands = file.read()
        rows, columns = (axis[::2000] for axis in np.nonzero(~np.isnan(bands[0])))
        points = list(zip(*file.xy(rows, columns), strict=True))
    with (
        rasterio.open(data / "DMA_GEZ.tif") as zones,
        rasterio.open(data / "hansen_data/Hansen_GFC-2018-v1.6_treecover2000.tif") as covers,
    ):
        zone, cover = (
            np.ravel(list(each.sample(points))).astype(float) for each in (zones, covers)
        )
    maxima = np.array([120, 132, 150, 128, 141])[:, None]
    rates = np.array([0.02, 0.045, 0.037, 0.03, 0.04])[:, None]
    rain = 0.5 * maxima * (1 - math.exp(-0.035 * 61)) ** (1 / 0.6)
    dry = 0.49 * 52 * (1 - np.exp(-rates * 61)) ** 2
    expected = np.where(zone == 11, rain, dry) * cover / 100 * (cover > 30)
    assert {11, 13} <= set(zone[cover > 30])
    np.testing.assert_allclose(bands[:, rows, columns], statistics(expected), rtol=1e-6)


def test_a_map_is_a_described_cloud_optimized_geotiff_on_the_land_grid(dominica, shared):
    with (
        rasterio.open(dominica[1] / "maps/loss.tif") as file,
        rasterio.open(shared / "data/dominica/DMA_AL4.tif") as land,
    ):
        assert (file.crs, file.transform, file.shape) == (land.crs, land.transform, land.shape)
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert file.compression.name == "deflate"
        assert list(file.descriptions) == BANDS
        assert {*file.units, file.tags()["unit"]} == {"tCO2e/ha/yr"}
        np.testing.assert_array_equal(file.read_masks(1), land.read_masks(1))
    assert sorted(path.name for path in (dominica[1] / "maps").iterdir()) == [
        "biomass.tif",
        "loss.tif",
    ]


def test_every_pixel_of_every_year_matches_a_plain_loop(tmp_path, either_way):
    scene = Landscape(tmp_path, seed=4, iterations=5)
    keys = scene.model() | {"maps": {"fall": {"flux": {"sink": "litter"}, "by": "year"}}}
    written(keys, tmp_path / "out", chunk_size=4)
    scene.maps["district"] = np.arange(30).reshape(5, 6)  # so that the loop reports each pixel
    fluxes, _ = scene.by_plain_loop()
    for year in 2003, 2004, 2005:
        values = [
            [fluxes[year, at, "above_ground", "litter", i + 1] for at in range(30)]
            for i in range(5)
        ]
        expected = np.where(scene.land, np.reshape(statistics(np.array(values)), (4, 5, 6)), np.nan)
        np.testing.assert_allclose(read(tmp_path / "out", f"fall_{year}"), expected, 1e-6, 1e-9)


def test_each_kind_of_selector_sums_to_its_result_in_each_scenario(tmp_path, either_way):
    scene = Landscape(tmp_path, seed=1)
    selectors = {
        "net": {"net": ["above_ground", "litter"], "annual": True, "unit": "tCO2e"},
        "some": {"stock": "litter", "year": 2004, "domains": [1, 3]},
        "late": {"flux": {"src": "litter"}, "where": {"late": 1}, "years": [2003, 2004]},
    }
    keys = scene.model() | {
        "categories": {"late": "year > 2003 and kind != 1"},
        "scenarios": {"base": None, "thin": {"cover": "cover / 2"}},
        "results": selectors,
        "maps": selectors,
    }
    result = written(keys, tmp_path / "out", chunk_size=3)
    assert len(result.results) == 6 and result.results["mean"].nunique() == 6
    for row in result.results.itertuples():
        mean = read(tmp_path / "out", f"{row.result}_{row.scenario}")[0]
        assert np.nansum(mean) == pytest.approx(row.mean, rel=1e-5)
    shown = ~np.isnan(read(tmp_path / "out", "some_base")[0])
    np.testing.assert_array_equal(shown, scene.land & (scene.maps["district"] != 2))


def test_a_divided_pixel_is_summed_within_each_iteration(tmp_path, either_way):
    """The first pixel turns from 1 to 2, half in 2001 and half in 2002."""
    maps = {2000: [[1, 1, 2, 1]], 2002: [[2, 1, 2, 2]]}
    files = {year: raster(tmp_path, year, use)["raster"] for year, use in maps.items()}
    a, b = np.array([1.0, 5.0, 3.0]), np.array([5.0, 1.0, 4.0])
    keys = {
        "time": {"start": 2001, "end": 2002},
        "land": {"grid": files[2000]},
        "variables": {"use": {"raster": files, "as_of": "end"}, "a": 1, "b": 1},
        "pools": ["x", "y"],
        "modules": [
            {"module": "transfer", "src": "x", "sink": "y", "rate": "a if use == 1 else b"}
        ],
        "uncertainty": {
            "iterations": 3,
            "sources": {
                name: {"variable": name, "distribution": "manual", "values": values.tolist()}
                for name, values in (("a", a), ("b", b))
            },
        },
        "maps": {"gain": {"net": "y", "year": 2001}},
    }
    written(keys, tmp_path / "out", chunk_size=3)
    expected = statistics(np.column_stack([(a + b) / 2, a, b, (a + b) / 2]))
    np.testing.assert_allclose(read(tmp_path / "out", "gain")[:, 0], expected, rtol=1e-6)


def stock_model(tmp_path, values, **more):
    layer = raster(tmp_path, "stock", values)
    return {
        "time": {"start": 2000, "end": 2000},
        "land": {"grid": raster(tmp_path, "land", np.ones_like(values)), "max_excluded": 50},
        "variables": {"stock": layer},
        "pools": {"soil": "stock"},
        "maps": {"soil": {"stock": "soil", "year": 2000}},
    } | more


def test_a_large_map_has_overviews_that_average_the_land(tmp_path):
    written(stock_model(tmp_path, np.tile([1.0, 4.0], (2, 1100))), tmp_path / "out")
    with rasterio.open(tmp_path / "out/maps/soil.tif", overview_level=0) as file:
        np.testing.assert_array_equal(file.read(1), np.full((1, 1100), 2.5))


@pytest.mark.filterwarnings("ignore::flintpy.InputWarning")
@pytest.mark.parametrize("classic_bytes", [cog.CLASSIC_BYTES, 0])
def test_each_overview_halves_the_last_across_blocks_and_gaps(tmp_path, monkeypatch, classic_bytes):
    monkeypatch.setattr(cog, "CLASSIC_BYTES", classic_bytes)
    values = np.random.default_rng(0).integers(1, 9, (21, 9001)).astype(float)
    values[:, 1000:2600] = values[3, ::7] = np.nan
    written(stock_model(tmp_path, values), tmp_path / "out", chunk_size=700)
    path = tmp_path / "out/maps/soil.tif"
    assert path.read_bytes()[2] == (42 if classic_bytes else 43)
    with rasterio.open(path) as file:
        assert len(file.overviews(1)) == 6
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        np.testing.assert_array_equal(file.read(1), values)
    for level in range(6):
        values = np.pad(values, [(0, side % 2) for side in values.shape], constant_values=np.nan)
        fours = np.ma.masked_invalid(values).reshape(len(values) // 2, 2, -1, 2)
        values = fours.mean(axis=(1, 3)).filled(np.nan)
        with rasterio.open(path, overview_level=level) as file:
            np.testing.assert_allclose(file.read(1), values, rtol=1e-6)


@pytest.mark.parametrize("damage", [False, True])
def test_maps_resume_after_any_stop_to_the_same_bytes(tmp_path, monkeypatch, either_way, damage):
    for name in "INTERVAL_SECONDS", "LEAST_SECONDS", "WORK_A_SAVE":
        monkeypatch.setattr(checkpoint, name, 0)
    keys = stock_model(tmp_path, np.arange(72.0).reshape(6, 12))
    (tmp_path / "model.yaml").write_text(json.dumps(keys, default=str))
    command = ["run", tmp_path / "model.yaml", "--chunk-size", 6, "--no-report", "--workers", 1]
    assert invoke([*command, "--out", tmp_path / "whole"])[0] == 0
    write, paint, painted = checkpoint.write, tiles._paint, []

    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "write", write_and_stop)
    monkeypatch.setattr(tiles, "_WORK_A_STRIP", 1)
    monkeypatch.setattr(tiles, "_paint", lambda *task: painted.append(task[1]) or paint(*task))
    damaged, said = not damage, ""
    for _ in range(40):
        code, output = invoke([*command, "--out", tmp_path / "out", "--resume"])
        said += output
        if not code:
            break
        for log in () if damaged else tmp_path.rglob("*.log"):
            damaged = log.write_bytes(log.read_bytes()[::-1])
    assert ("is damaged" in said) == damage
    assert len(painted) == len({task.window for task in painted}) + damage > 1
    out, whole = (tmp_path / name / "maps/soil.tif" for name in ("out", "whole"))
    assert out.read_bytes() == whole.read_bytes()


def test_adjusted_areas_scale_the_map_as_they_do_the_table(tmp_path):
    """The sample gives class 1 three of the four hectares, though it is mapped on two."""
    sample = [{"stratum": s, "reference": r} for s, r in [(1, 1), (1, 1), (2, 1), (2, 2)]]
    keys = stock_model(tmp_path, [[1.0, 1, 2, 2]])
    strata = [{"stratum": 1, "area": 2}, {"stratum": 2, "area": 2}]
    keys["variables"]["areas"] = {"sample": sample, "strata": strata}
    keys["land"]["adjust"] = {"sample": "areas", "class": "stock"}
    written(keys, tmp_path / "out")
    np.testing.assert_allclose(read(tmp_path / "out", "soil")[0], [[1.5, 1.5, 1, 1]], rtol=1e-6)


def test_land_left_out_is_nodata_and_no_uncertainty_gives_no_spread(tmp_path):
    with pytest.warns(flintpy.InputWarning, match="left out"):
        written(stock_model(tmp_path, [[3.0, np.nan, 0.0]]), tmp_path / "out")
    bands = read(tmp_path / "out", "soil")
    np.testing.assert_array_equal(bands[0], [[3, np.nan, 0]])
    assert np.isnan(bands[1:]).all()


def test_names_stay_inside_the_folder_and_never_collide(tmp_path):
    names = ["../x", "X", "x_2", "<script>", "CON", "x_2000", "é" * 300, "=1+1"]
    maps = {name: {"stock": "soil", "year": 2000} for name in names}
    maps["x"] = {"stock": "soil", "by": "year"}
    written(stock_model(tmp_path, [[1.0]], maps=maps), tmp_path / "out")
    listed = json.loads((tmp_path / "out/manifest.json").read_bytes())["maps"]
    stems = ["x", "X_3", "x_2", "script", "CON_", "x_2000", "é" * 60, "1_1", "x_2000_2"]
    assert [(each["name"], each["file"]) for each in listed] == [
        (name, f"maps/{stem}.tif") for name, stem in zip(maps, stems, strict=True)
    ]
    assert {path.stem for path in (tmp_path / "out").rglob("*.tif")} == set(stems)


def test_maps_are_refused_if_an_input_changed_after_the_run(tmp_path):
    result = flintpy.run(flintpy.Model(**stock_model(tmp_path, [[1.0, 2.0]])))
    raster(tmp_path, "stock", [[5.0, 2.0]], dtype="float32")
    with pytest.raises(flintpy.InputError, match=r"stock\.tif changed after the run"):
        result.write(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_cluster_paints_the_same_bytes(tmp_path, either_way):
    from distributed import Client

    keys = Landscape(tmp_path, seed=2).model() | {"maps": {"m": {"net": "litter"}}}
    result = written(keys, tmp_path / "here", chunk_size=3)
    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None,
                host="127.0.0.1", protocol="tcp") as client:  # fmt: skip
        result.write(tmp_path / "there", report=False, client=client)
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] >= 4
    here, there = ((tmp_path / name / "maps/m.tif").read_bytes() for name in ("here", "there"))
    assert here == there
