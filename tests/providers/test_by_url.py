"""Data by URL must be what the same file gives on disk, or an error."""

import json
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
import xarray as xr
from click.testing import CliRunner
from flintpy.providers.cube import NetcdfProvider, ZarrProvider
from flintpy.providers.raster import RasterProvider
from flintpy.providers.remote import web
from numpy.testing import assert_array_equal
from pyproj import CRS
from spatial_files import CELLS, UTM, make_grid, read_values, write_raster
from web_server import serving

import flintpy
from flintpy.commands import main
from flintpy.compiler.compiler import compile_model
from flintpy.errors import InputError, collect_warnings, without_secrets
from flintpy.orchestrator.fingerprint import Fingerprint
from flintpy.orchestrator.options import Options
from flintpy.provider import Context

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Use `@`")
LAND = make_grid(96, 64)
VALUES = np.random.default_rng(1).integers(0, 200, (64, 96)).astype("f4")
SECRET = "sig=S3CRET&se=2030"


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster(tmp_path / "a.tif", VALUES, tiled=True, blockxsize=32, blockysize=32)
    with serving(tmp_path, monkeypatch) as server:
        yield server


def cube():
    coordinates = {
        "time": ("time", np.arange(3), {"units": "years since 2000-01-01"}),
        "x": 500_050 + 100 * np.arange(96),
        "y": 1_699_950 - 100 * np.arange(64),
        "crs": ((), 0, CRS(UTM).to_cf()),
    }
    steps = VALUES + np.array([-1, 0, 1], "f4")[:, None, None]
    return xr.Dataset({"v": (("time", "y", "x"), steps, {"grid_mapping": "crs"})}, coordinates)


def opened(server, name, query="", **keys):
    kind = {"tif": RasterProvider, "nc": NetcdfProvider, "zarr": ZarrProvider}[name.split(".")[-1]]
    url = (name if "://" in name else f"{server.url}/{name}") + query
    keys[kind.__name__.removesuffix("Provider").lower()] = url
    return kind(**keys).open(Context("v", server.folder, LAND))


def saved(name):
    if name == "a.zarr":
        cube().to_zarr(name, encoding={"v": {"chunks": (1, 32, 32)}})
    elif name != "a.tif":
        cube().to_netcdf(name, format="NETCDF4" if name == "a.nc" else "NETCDF3_CLASSIC")
    return name


KINDS = "a.tif", "a.nc", "classic.nc", "a.zarr"


def model(layer, grid="a.tif", **keys):
    return flintpy.Model(
        time={"start": 2001, "end": 2001},
        land={"grid": grid},
        variables={"v": layer},
        pools={"c": "v"},
        **keys,
    )


def test_a_map_as_a_file_in_memory_and_by_url_gives_the_same_tables(server):
    import rioxarray

    error = {"variable": "v", "distribution": "normal", "sd": 3, "per": "pixel"}
    array = rioxarray.open_rasterio("a.tif", chunks=32)
    tables = [
        flintpy.run(
            model({"raster": source}, source, uncertainty={"sources": {"s": error}}),
            iterations=20,
            workers=1 if source is array else workers,
            chunk_size=50,
        ).tables
        for source, workers in [("a.tif", 1), (array, 1), (f"{server.url}/a.tif", 2)]
    ]
    assert tables[0]["stock"].sd[0] > 0
    assert all(each[name].equals(tables[0][name]) for each in tables for name in tables[0])


def test_a_study_area_reads_a_small_part_of_a_large_map(server):
    side, place = 20_000, {"crs": UTM, "transform": rasterio.Affine(*CELLS), "sparse_ok": True}
    with rasterio.open(
        "big.tif", "w", "GTiff", side, side, 1, dtype="float32", tiled=True, **place
    ) as big:
        big.write(np.tile(VALUES, (4, 8)), 1, window=((9984, 10240), (9984, 10752)))
    corner = (100, 0, 500_000 + 1e6, 0, -100, 1_700_000 - 1e6)
    land = write_raster(server.folder / "land.tif", np.ones((100, 100)), corner)
    local, remote = (
        flintpy.run(model({"raster": name}, land), workers=1).stock
        for name in ("big.tif", f"{server.url}/big.tif")
    )
    assert remote.equals(local)
    assert server.sent < 256 * 256 * 4 + 40_000  # the one tile, and a little of the header


@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_netcdf_of_any_format_is_read_by_window(server, form, unlimited):
    packing = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -99}
    cube().isel(x=slice(95)).to_netcdf(
        "a.nc", format=form, engine="netcdf4", unlimited_dims=unlimited, encoding={"v": packing}
    )
    found = read_values(opened(server, "a.nc"), LAND, 2002)
    assert_array_equal(found[:, :95], VALUES[:, :95] + 1)


@pytest.mark.parametrize(
    ("saving", "encoding"),
    [
        ({"zarr_format": 2}, {}),
        ({"zarr_format": 2, "consolidated": False}, {}),
        ({"consolidated": False}, {"shards": (3, 64, 64)}),
    ],
)
def test_zarr_of_any_format_is_read(server, saving, encoding):
    cube().to_zarr("a.zarr", encoding={"v": {"chunks": (1, 32, 32)} | encoding}, **saving)
    server.signature = SECRET
    with collect_warnings() as said:
        layer = opened(server, "a.zarr", f"?{SECRET}", variable="v")
        assert_array_equal(read_values(layer, LAND, 2001), VALUES)
    assert not said


def test_a_remote_map_keeps_its_side_files_and_threads_may_read_it(server, monkeypatch):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open("a.tif", "r+") as file:
        file.write_mask(VALUES > 20)
    band = '<PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand>'
    (server.folder / "a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    layer = opened(server, "a.tif")
    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(lambda size: read_values(layer, LAND, size=size), [30, 40, 50]):
            assert_array_equal(found, np.where(VALUES > 20, VALUES * 2, np.nan))
    server.fault = lambda path, start: 500 if path.endswith(".msk") else None
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    with pytest.raises(InputError, match=r"a\.tif\.msk cannot be read"):
        opened(server, "a.tif")


def test_tiles_and_series_by_url(server):
    write_raster(server.folder / "west.tif", VALUES[:, :50])
    write_raster(server.folder / "east.tif", VALUES[:, 50:], (100, 0, 505_000, *CELLS[3:]))
    (server.folder / "bucket").mkdir()
    for year in 2000, 2001:
        write_raster(server.folder / f"bucket/v_{year}.tif", VALUES + (year - 2001))
    expected = flintpy.run(model({"raster": "a.tif"}), workers=1).stock
    tiles = [f"{server.url}/west.tif", f"/vsicurl/{server.url}/east.tif"]
    for raster in tiles, f"{server.url}/bucket/v_{{year}}.tif?a=1", "s3://bucket/v_{year}.tif":
        assert flintpy.run(model({"raster": raster}), workers=1).stock.equals(expected)
    for raster, message in (
        ([*tiles, f"{server.url}/gone.tif"], "there is no file .*gone.tif"),
        (f"{server.url}/*.tif", "no list of its files"),
        (f"ftp://{server.host}/a.tif", "no URL that can be read"),
    ):
        with pytest.raises(InputError, match=message):
            flintpy.run(model({"raster": raster, "fill": 0}), workers=1)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("scheme", ["s3", "gs", "az"])
def test_an_object_store_is_asked_unsigned_without_credentials(server, name, scheme):
    (server.folder / "bucket").mkdir()
    shutil.move(saved(name), "bucket")
    assert_array_equal(read_values(opened(server, f"{scheme}://bucket/{name}"), LAND, 2001), VALUES)
    assert not any("authorization" in map(str.lower, sent) for _, sent in server.requests)


def test_credentials_come_from_the_environment(server, monkeypatch):
    (server.folder / "bucket").mkdir()
    shutil.copy("a.tif", "bucket")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "SYNTHETIC")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "S3CRET")
    opened(server, "s3://bucket/a.tif")
    assert "Credential=SYNTHETIC/" in str(server.requests[-1])
    (server.folder / "netrc").write_text("machine 127.0.0.1 login a password b")
    opened(server, "a.tif")
    assert server.requests[-1][1]["Authorization"] == "Basic YTpi"  # a:b in base64
    server.fault = lambda path, start: 403
    with pytest.raises(InputError, match=r"refuses s3://bucket/a\.tif.*AWS_ACCESS_KEY_ID"):
        opened(server, "s3://bucket/a.tif")


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("fault", ["drop", "cut", 503, "no ranges"])
def test_a_passing_fault_is_got_past(server, name, fault, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    seen = set()

    def at_first(*request):
        new = request not in seen or fault == "no ranges"
        seen.add(request)
        return fault if new else None

    server.fault = at_first
    assert_array_equal(read_values(opened(server, saved(name)), LAND, 2001), VALUES)


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        *(("a.tif", each) for each in ("silent", "stall", "trickle", "wrong range", 404)),
        *((name, each) for name in KINDS for each in ("cut", 500, 403)),
        *(("s3://bucket/a.tif", each) for each in ("silent", "stall", "cut", "no ranges")),
    ],
)
def test_a_lasting_fault_stops_the_run_and_is_never_filled(server, name, fault, monkeypatch):
    (server.folder / "bucket").mkdir()
    shutil.copy("a.tif", "bucket")
    signed = "://" not in name
    layer = opened(server, saved(name) if signed else name, f"?{SECRET}" * signed, fill=0)
    monkeypatch.setenv("FLINTPY_TIMEOUT", "0.1")
    server.fault = lambda path, start: fault
    with pytest.raises(InputError, match=f"{name}") as raised:
        read_values(layer, LAND, 2001)
    assert "S3CRET" not in str(raised.value) and "damaged" not in str(raised.value)


def test_a_large_file_is_not_fetched_whole(server, monkeypatch):
    monkeypatch.setattr(web, "_MOST_WHOLE_BYTES", 10_000)
    server.fault = lambda path, start: "no ranges"
    with pytest.raises(InputError, match="ignores requests for a range"):
        opened(server, "a.tif")


@pytest.mark.parametrize("name", KINDS)
def test_a_file_that_changes_stops_the_run(server, name):
    layer = opened(server, saved(name))
    os.utime("a.zarr/v/c/1/1/1" if name == "a.zarr" else name, (0, time.time() + 60))
    with pytest.raises(InputError, match="changed on its server"):
        read_values(layer, LAND, 2001)


def test_a_zarr_chunk_that_is_not_there_is_named_and_a_lost_store_refused(server):
    layer = opened(server, saved("a.zarr"))
    (server.folder / "a.zarr/v/c/1/1/1").unlink()
    with collect_warnings() as said:
        read_values(layer, LAND, 2001)
    assert "lacks some chunks of `v`" in said[0]
    layer = opened(server, "a.zarr")
    shutil.rmtree("a.zarr")
    with pytest.raises(InputError, match="changed on its server"):
        read_values(layer, LAND, 2001)
    with pytest.raises(InputError, match="there is no Zarr store"):
        opened(server, "a.zarr")


def test_a_passing_404_is_no_empty_zarr_chunk(server):
    layer, asked = opened(server, saved("a.zarr")), []
    server.fault = lambda path, start: (
        asked.append(path) or (404 if "/v/c/" in path and asked.count(path) == 1 else None)
    )
    with collect_warnings() as said:
        assert_array_equal(read_values(layer, LAND, 2001), VALUES)
    assert not said


def command(*words):
    ran = CliRunner().invoke(main, words, catch_exceptions=False)
    assert "S3CRET" not in ran.output
    return ran.exit_code, ran.output


def test_the_commands_name_hosts_keep_secrets_and_fetch_only_when_asked(server):
    server.signature, url = SECRET, f"http://me:S3CRET@{server.host}/a.tif?{SECRET}"
    (server.folder / "m.yaml").write_text(
        f"time: {{start: 2001, end: 2001}}\nland: {{grid: a.tif}}\npools: {{c: v}}\n"
        f"variables:\n  v: {{raster: '{url}'}}\nmaps: {{m: {{stock: c, year: 2001}}}}"
    )
    for words in ["check"], ["run", "--out", "out"], ["design", "--out", "out", "--budget", "1"]:
        code, said = command(*words, "m.yaml", "--offline")
        assert code == 2 and f"is on {server.host}, and this run is offline" in said
    for name in "run", "sensitivity", "propagate", "calibrate", "validate", "design":
        with pytest.raises(InputError, match="this run is offline"):
            getattr(flintpy, name)(
                "m.yaml", offline=True, **{"budget": 1} if name == "design" else {}
            )
    assert not server.requests
    assert f"network from: {server.host}" in command("check", "m.yaml")[1]
    assert command("run", "m.yaml", "--out", "out", "--workers", "1")[0] == 0
    out = server.folder / "out"
    assert not [file for file in out.rglob("*.*") if b"S3CRET" in file.read_bytes()]
    assert (
        len(json.loads((out / "manifest.json").read_text())["inputs"][f"{server.url}/a.tif"]) == 64
    )
    server.requests.clear()
    code, said = command("verify", "out")
    assert (code, server.requests) == (1, []) and "--fetch" in said
    assert command("verify", "out", "--fetch", "--workers", "1")[0] == 0
    os.utime("a.tif", (0, 1e9))
    assert f"{server.url}/a.tif has changed" in command("verify", "out", "--fetch")[1]


def test_a_checkpoint_outlives_a_signature_but_not_a_changed_file(server):
    def facts(signature):
        own = model({"raster": f"{server.url}/a.tif?sig={signature}"})
        return Fingerprint(own, Options().settings(own), compile_model(own), 512, "numpy").facts()

    first = facts("one")
    assert facts("two") == first
    os.utime("a.tif", (0, 1e9))
    assert facts("one")["inputs"] != first["inputs"]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("no `https://u:p@h/a.tif?s=1&t=2`; fix", "no `https://h/a.tif`; fix"),
        ("/work/https:/h/a.tif?s=1, here", "/work/https:/h/a.tif, here"),
        ("did you mean s3://b/a@1.tif?", "did you mean s3://b/a@1.tif?"),
    ],
)
def test_a_message_loses_only_the_secrets(text, shown):
    assert without_secrets(text) == shown
