"""Whatever is put in place of an argument or a key, the answer is a result or an `InputError`."""

import copy
import inspect
import re
import traceback

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from flintpy.providers.raster import RasterProvider
from spatial_files import write_raster

import flintpy
from flintpy.errors import InputError, collect_warnings
from flintpy.provider import read_sheet
from flintpy.testing import check_module

FRAME = pd.DataFrame({"k": [1, 2], "v": [3.0, 4.0]})
WRONG = [
    object(),
    None,
    2.5,
    "x",
    [1, "x"],
    {"x": 1},
    np.ones((2, 2)),
    xr.DataArray([1, 2]),
    FRAME,
    FRAME.v,
]
INTERNALS = re.compile(r"pydantic|function-|constrained-|truth value|`(str|int|float|list.*)` must")
SOURCE = {"variable": "rate", "distribution": "normal", "sd": 0.1}
KEYS = {
    "name": "m",
    "time": {"start": 2001, "end": 2001, "step": "year"},
    "land": {"table": [{"ha": 1}], "area": "ha"},
    "variables": {"rate": 1, "t": {"table": [{"k": 1, "v": 2}], "key": "k"}},
    "domains": 1,
    "categories": {"c": 1},
    "pools": {"a": 5, "b": 0},
    "modules": [{"module": "transfer", "src": "a", "sink": "b", "rate": "rate * t.v[1]"}],
    "uncertainty": {"iterations": 10, "sources": {"s": SOURCE}},
    "results": {"r": {"flux": {"sink": "b"}}},
    "scenarios": {"one": {"rate": 1}},
    "deductions": {"r": "fcpf"},
}
SAMPLE = pd.DataFrame({"stratum": list("aabb"), "reference": list("abbb")})
STRATA = pd.DataFrame({"stratum": list("ab"), "area": [10, 20]})
PLOTS = pd.DataFrame({"agb": np.linspace(50, 150, 9) ** 1.1})


def faults_of(call, label):
    for wrong in WRONG:
        try:
            with collect_warnings():
                call(wrong)
        except InputError as error:
            if INTERNALS.search(str(error)):
                yield f"{label} = {type(wrong).__name__}: {error}"
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            yield f"{label} = {type(wrong).__name__}: {error!r} in {place.name}"


def calls(folder):
    model = flintpy.Model(**KEYS)
    with collect_warnings():
        result, fit = flintpy.run(model, workers=1), flintpy.fit(PLOTS, "agb")
        table = flintpy.sensitivity(model, workers=1)
    small = flintpy.Model(
        results={"r": "rate"}, variables={"rate": 1}, uncertainty=KEYS["uncertainty"]
    )
    running = {"model": small, "workers": 1}
    return [
        *((call, running) for call in (flintpy.run, flintpy.sensitivity)),
        *((call, running) for call in (flintpy.calibrate, flintpy.validate)),
        (flintpy.propagate, {"model_or_table": small, "workers": 1}),
        (flintpy.estimate_areas, {"sample": SAMPLE, "strata": STRATA, "decimal": "."}),
        (flintpy.read_sample, {"sample": SAMPLE, "strata": STRATA}),
        (flintpy.acr, {"plots": PLOTS, "strata": STRATA}),
        (flintpy.fit, {"data": PLOTS, "column": "agb", "drop": []}),
        (flintpy.compare, {"old": folder, "new": folder}),
        (flintpy.design, {"model_or_table": small, "budget": 1, "workers": 1}),
        (flintpy.load, {"folder": folder}),
        (lambda keys: flintpy.Model(keys), {"keys": None}),
        (flintpy.Model.read, {"path": folder}),
        (flintpy.sensitivity_chart, {"table": table, "result": "r"}),
        (result.write, {"folder": folder / "out", "report": False}),
        (result.chart, {"name": "histogram", "result": "r"}),
        (fit.chart, {"name": "qq"}),
        (check_module, {"module": None}),
        (read_sheet, {"source": FRAME}),
        (RasterProvider, {"raster": "a.tif", "nodata": 1, "crs": 4326}),
    ]


def test_arguments(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    faults = []
    for call, given in calls(tmp_path):
        own = {} if isinstance(call, type) else inspect.signature(call).parameters
        # Text in place of `client` would be an address to connect to.
        names = {name for name, each in own.items() if each.kind != each.VAR_KEYWORD} | set(given)
        for name in sorted(names):

            def tried(wrong, call=call, given=given, name=name):
                if not (name == "client" and isinstance(wrong, str)):
                    call(**given | {name: wrong} | ({"workers": None} if name == "client" else {}))

            faults += faults_of(tried, f"{call.__qualname__}({name})")
    assert not faults, "\n".join(faults)


def places(keys, path=()):
    for key, value in keys.items() if isinstance(keys, dict) else enumerate(keys):
        yield (*path, key)
        if isinstance(value, dict | list):
            yield from places(value, (*path, key))


@pytest.mark.parametrize("gridded", [False, True])
def test_keys(tmp_path, gridded):
    keys = KEYS
    if gridded:
        file = write_raster(tmp_path / "a.tif", [[1.0]])
        layer = {"raster": file, "nodata": 0, "crs": None, "band": 1, "fill": 0, "date": None}
        keys = {"time": KEYS["time"], "land": {"grid": file}, "pools": {"a": "v"}}
        keys["variables"] = {"v": layer, "n": {"netcdf": 1}, "p": {"vector": 1}}
    faults = []
    for *path, last in places(keys):

        def tried(wrong, path=path, last=last):
            whole = part = copy.deepcopy(keys)
            for key in path:
                part = part[key]
            part[last] = wrong
            flintpy.run(flintpy.Model(**whole), workers=1)

        faults += faults_of(tried, [*path, last])
    assert not faults, "\n".join(faults)
