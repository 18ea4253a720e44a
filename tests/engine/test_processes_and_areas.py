"""Processes, the areas of categories, and categories that follow the draws."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from long_runs import invoke

import flintpy
from flintpy import InputError, Model
from flintpy.module import Module, Pool, Transfer, event

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")

LAND = {"table": [{"name": "a", "ha": 10, "x": 1}, {"name": "b", "ha": 30, "x": 3}], "area": "ha"}


class Forest(Module):
    trees, atmosphere = Pool("trees"), Pool("air")

    def step(self, step):
        yield Transfer(self.atmosphere, self.trees, 5 * step.years)
        yield Transfer(self.trees, self.atmosphere, 2 * step.years, "respiration")
        yield self.trees, self.atmosphere, 1 * step.years

    @event()
    def burn(self):
        yield Transfer(self.trees, self.atmosphere, np.asarray(7.0))


def forest(**keys):
    return Model(
        time={"start": 2001, "end": 2002, "apply": keys.pop("apply", "each_module")},
        land=LAND,
        pools={"trees": 100, "atmosphere": 0},
        modules=[{"module": Forest, "name": "forest"}],
        events=[{"event": "burn", "date": "2002-01-01", "where": "x > 2"}],
        **{"processes": True, **keys},
    )


def manual(variable, *values):
    source = {"variable": variable, "distribution": "manual", "values": list(values)}
    return {"iterations": len(values), "sources": {variable: source}}


def test_a_transfer_is_still_three_values():
    src, sink, amount = transfer = Transfer("a", "b", 1.0, process="fire")
    assert (src, sink, amount) == transfer
    assert transfer._replace(amount=2.0).process == "fire"


@pytest.mark.parametrize("apply", ["each_module", "end_of_step"])
def test_a_flux_is_named_for_its_transfer_or_event_or_module(apply):
    result = flintpy.run(forest(apply=apply))
    flux = result.flux.query("year == 2002 and sink_pool == 'atmosphere'")
    assert list(flux.columns[2:6]) == ["src_pool", "sink_pool", "process", "mean"]
    expected = {"burn": 7 * 30, "forest": 1 * 40, "respiration": 2 * 40}
    assert dict(zip(flux["process"], flux["central"], strict=True)) == expected
    assert result.stock["central"].iloc[-1] == 40 * (100 + 2 * 2) - 7 * 30
    assert "process" not in flintpy.run(forest(processes=False)).flux


def test_selectors_pick_and_split_processes():
    results = {
        "fire": {"flux": {"sink": "atmosphere"}, "process": "burn"},
        "each": {"net": "trees", "by": "process"},
        "share": "each / fire",
        "typo": {"net": "trees", "process": "respire"},
    }
    result = flintpy.run(forest(results=results))
    table = result.results.fillna({"process": ""}).set_index(["result", "process"])["central"]
    assert table["fire", ""] == 210
    assert table["each"].to_dict() == {"burn": -210, "forest": 4 * 80, "respiration": -2 * 80}
    assert table["share", "burn"] == -1
    assert any("`respire` moves nothing; did you mean `respiration`" in w for w in result.warnings)
    assert result.to_xarray()["result_each"].sel(process="forest").item() == 320
    assert "trees to atmosphere, burn" in result.chart("flux", process="burn").svg


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"processes": False, "results": {"r": {"net": "trees", "by": "process"}}}, "processes: t"),
        ({"results": {"r": {"stock": "trees", "year": 2001, "process": "burn"}}}, "only a flux"),
        ({"results": {"r": {"area": True}}}, "an area needs one `year`"),
        ({"results": {"r": {"area": True, "year": 2001, "unit": "t"}}}, "is `ha`"),
        ({"categories": {"process": "x"}}, "kept for a column"),
    ],
)
def test_what_cannot_be_selected_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        flintpy.run(forest(**keys))


def test_a_category_may_be_called_process_where_that_is_no_column():
    results = {"r": {"net": "trees", "by": "process"}}
    result = flintpy.run(forest(processes=False, categories={"process": "x"}, results=results))
    assert result.results["central"].tolist() == [4 * 10, 4 * 30 - 210]


def test_areas_follow_scenarios_and_drawn_hectares():
    source = {"variable": "land.ha", "distribution": "manual", "values": [1, 2]}
    result = flintpy.run(
        forest(
            variables={"limit": 2},
            categories={"big": "x > limit and year > 2001"},
            scenarios={"some": None, "all": {"limit": 0}},
            uncertainty={
                "iterations": 2,
                "sources": {"ha": source | {"combine": "multiply", "per": "all"}},
            },
            results={"big": {"area": True, "year": 2002, "where": "big"}},
        )
    )
    rows = result.category_area[["scenario", "year", "big", "central", "mean"]].to_numpy().tolist()
    assert rows == [
        ["all", 2001, 0, 40, 60],
        ["all", 2002, 1, 40, 60],
        ["some", 2001, 0, 40, 60],
        ["some", 2002, 0, 10, 15],
        ["some", 2002, 1, 30, 45],
    ]
    assert result.results[["mean", "unit"]].to_numpy().tolist() == [[60, "ha"], [45, "ha"]]


def thresholds(choice, **keys):
    return Model(
        time={"start": 2001, "end": 2001},
        land=LAND,
        variables={"limit": 2, "kind": '"high" if x > limit else ("bare" if limit > 4 else "low")'},
        pools=["trees", "atmosphere"],
        modules=[{"module": "transfer", "src": "atmosphere", "sink": "trees", "rate": "x + limit"}],
        categories={"kind": "kind"},
        uncertainty=manual("limit", 0, 2, 5) | {"categories": choice},
        results={"gain": {"net": "trees", "by": "kind"}, "plus": "gain + 1"},
        **keys,
    )


def test_drawn_categories_book_each_iteration_under_its_own_class():
    result = flintpy.run(thresholds("drawn"))
    arrays = result.to_xarray().squeeze()
    assert arrays["kind"].values.tolist() == ["bare", "high", "low"]
    assert arrays["category_area"].values.tolist() == [[0, 0, 40], [40, 30, 0], [0, 10, 0]]
    gains = [[0, 0, 10 * 6 + 30 * 8], [10 * 1 + 30 * 3, 30 * 5, 0], [0, 10 * 3, 0]]
    assert arrays["result_gain"].values.tolist() == gains
    assert result.flux["mean"].tolist() == pytest.approx(np.mean(gains, axis=1))
    assert result.results["central"].tolist() == [0, 150, 30, 1, 151, 31]
    assert not result.warnings
    assert len(flintpy.sensitivity(thresholds("drawn"))) == 6


@pytest.mark.parametrize(("choice", "warned"), [(None, True), ("central", False)])
def test_a_drawn_class_under_its_central_one_is_warned_of_unless_chosen(choice, warned):
    result = flintpy.run(thresholds(choice))
    assert result.category_area["mean"].tolist() == [30, 10]
    assert any("`limit` can change `kind`" in text for text in result.warnings) == warned


def converted(*values, **choice):
    land_use = "1 if year < 2002 else (2 if x >= 5 else 3)"
    soil = {"soc_ref": 100, "f_lu": "1 if year < 2002 else 0.5", "soil_years": 1}
    return Model(
        time={"start": 2001, "end": 2002},
        pools=["atmosphere", "soil"],
        variables={"x": 5},
        modules=[{"module": "land_use_change", "land_use": land_use, **soil}],
        categories={"to": "land_use_change.to"},
        results={"lost": {"flux": {"sink": "atmosphere"}, "by": "to"}},
        uncertainty=manual("x", *values) | choice,
    )


def test_a_class_that_only_the_iterations_have_keeps_its_tonnes():
    result = flintpy.run(converted(4, 4))
    assert result.flux[["to", "mean", "central"]].to_numpy().tolist() == [[2, 0, 50], [3, 50, 0]]
    assert result.results["mean"].tolist() == [0, 0, 50]


def test_a_state_that_differs_between_iterations_needs_the_key():
    with pytest.raises(InputError, match="categories: drawn"):
        flintpy.run(converted(4, 5))
    assert flintpy.run(converted(4, 5, categories="drawn")).flux["mean"].tolist() == [25, 25]


def test_every_output_takes_processes_and_drawn_categories(tmp_path):
    assert invoke(["example", "landscape", tmp_path / "m"])[0] == 0
    model, out = tmp_path / "m" / "both.yaml", tmp_path / "out"
    model.write_text("""
time: {start: 2001, end: 2002}
land: {grid: cover.tif, max_excluded: 100}
variables: {district: {vector: districts.geojson, field: name}, limit: 1}
domains: district
categories: {side: '"up" if limit > 1.5 else "down"'}
processes: true
pools: {trees: 50, atmosphere: 0}
modules:
  - {module: transfer, name: "=fire", src: trees, sink: atmosphere, rate: limit}
  - {module: transfer, name: rot, src: trees, sink: atmosphere, rate: 10}
uncertainty:
  iterations: 2
  categories: drawn
  sources: {limit: {variable: limit, distribution: manual, values: [1, 2]}}
results: {lost: {flux: {sink: atmosphere}, by: [process, localdomain_id]}}
deductions: {lost: fcpf}
maps: {fire: {flux: {sink: atmosphere}, process: "=fire", where: {side: up}}}
""")
    formats = "parquet,xlsx,sqlite,netcdf,gpkg,flint"
    code, output = invoke(["run", model, "--out", out, "--raw", "--format", formats])
    assert code == 0, output
    saved = flintpy.load(out)
    hectares = saved.area["area_ha"].sum()
    by_process = saved.flux.groupby("process")["mean"].sum() / hectares
    assert by_process.to_dict() == pytest.approx({"=fire": 2 * 1.5, "rot": 20})
    assert saved.flux_raw["value"].sum() == pytest.approx(2 * 23 * hectares)
    assert saved.category_area["mean"].sum() == pytest.approx(2 * hectares)
    with closing(sqlite3.connect(out / "tables.sqlite")) as database:
        assert len(pd.read_sql("select process from flux", database)) == len(saved.flux)
    with rasterio.open(out / "maps" / "fire.tif") as tif:
        assert np.nanmax(tif.read(tif.descriptions.index("mean") + 1)) == (0 + 2 * 2) / 2
    assert invoke(["verify", out])[0] == 0


def test_a_checkpoint_without_areas_is_simulated_again(tmp_path):
    """Release 0.1.0 wrote the fixture."""
    fixture = Path(__file__).parents[1] / "parallel" / "checkpoint_1_categories"
    shutil.copytree(fixture, tmp_path / "out" / ".flintpy-checkpoint")
    code, output = invoke(["run", fixture / "model.yaml", "--out", tmp_path / "out", "--resume"])
    assert code == 0
    assert "lacks the areas of the categories" in output
    assert pd.read_csv(tmp_path / "out" / "category_area.csv")["mean"].tolist() == [10, 20] * 2
    assert pd.read_csv(tmp_path / "out" / "flux.csv")["mean"].tolist() == [60, 200] * 2
