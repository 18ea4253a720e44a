"""The module in an ordinary model on rasters, with sources."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from sit_projects import changed

import flintpy
from flintpy.engine import compiled

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "cbm"
DRAWN = [
    "yields.volume",
    "volume_to_biomass.a",
    "turnover.fine_root",
    "decay.base_decay_rate",
    "spatial_units.return_interval",
    "spatial_units.sw_a",
]


@pytest.fixture(scope="module")
def model():
    return flintpy.Model.read(EXAMPLE / "model.yaml")


def factors(*variables, per="all"):
    spread = {"distribution": "uniform", "min": 0.8, "max": 1.2, "combine": "multiply", "per": per}
    return {"sources": {name: {"variable": name, **spread} for name in variables}}


def test_an_iteration_is_a_central_run_on_its_draws(model, tmp_path):
    result = flintpy.run(
        changed(model, uncertainty=factors(*DRAWN), maps={}), iterations=3, workers=1
    )
    result.write(tmp_path, raw=True, report=False)
    draws = flintpy.load(tmp_path).draws_raw.query("iteration == 3").groupby("source").value.first()
    tables = {}
    for name in DRAWN:
        table, column = name.split(".")
        tables.setdefault(table, pd.read_csv(EXAMPLE / f"{table}.csv"))[column] *= draws[name]
    variables = model.variables | {name: {"table": own} for name, own in tables.items()}
    alone = flintpy.run(changed(model, variables=variables, uncertainty=None), workers=1)
    stock = result.to_xarray().stock
    np.testing.assert_allclose(stock.isel(iteration=2), alone.to_xarray().stock_central, atol=1e-4)
    assert abs(stock.isel(iteration=2) - stock.isel(iteration=0)).max() > 1000


def test_drawn_shares_keep_their_sum(model):
    uncertainty = factors("matrices.proportion", per="row")
    with pytest.warns(flintpy.InputWarning, match="scaled back"):
        run = flintpy.run(
            changed(model, uncertainty=uncertainty), iterations=4, workers=1
        ).to_xarray()
    cut = run.flux.sel(process="harvest", src_pool="SoftwoodMerch", year=2022).squeeze()
    assert cut.sel(sink_pool="Products").std() > 1
    standing = run.stock.sel(pool="SoftwoodMerch", year=2022)
    assert standing.std() < 1e-6


@pytest.mark.parametrize("per", ["all", "pixel"])
def test_the_back_ends_agree(model, monkeypatch, per):
    """With a factor for each pixel, no two stands share their spin-up, and kernels do it."""
    monkeypatch.setattr(compiled, "_obstacle", lambda _, error: pytest.fail(repr(error)))
    uncertainty = factors("yields.volume", "decay.base_decay_rate", "turnover.fine_root")
    uncertainty["sources"] |= factors("growth", per=per)["sources"]
    module = model.modules[0].model_dump(exclude_none=True) | {"yield_factor": "growth"}
    if per == "all":
        module["age"] = "age + row_and_column"
    variables = {
        **model.variables,
        "growth": 1,
        "row_and_column": "harvest_year % 40 + fire_year % 7",
    }
    own = changed(
        model,
        uncertainty=uncertainty,
        modules=[module],
        variables=variables,
        time={"start": 2021, "end": 2026},
        maps={},
    )
    tables = [
        flintpy.run(own, iterations=4, workers=1, backend=b).flux for b in ("numpy", "compiled")
    ]
    pd.testing.assert_frame_equal(*tables, rtol=1e-8, atol=1e-8)


def test_the_example_maps_its_ages_and_sums_terms(model, tmp_path):
    result = flintpy.run(model, iterations=3, workers=1)
    assert not result.warnings
    result.write(tmp_path, report=False)
    age, fire, cut = (
        rasterio.open(EXAMPLE / f"{name}.tif").read(1)
        for name in ("age", "fire_year", "harvest_year")
    )
    expected = np.select([cut > 0, fire > 0], [2040 - cut - 1, 2040 - fire + 1], age + 20)
    with rasterio.open(tmp_path / "maps" / "age_2040.tif") as file:
        assert (file.read(1) == expected).all()
        assert file.units[0] == "yr"
    flux, results = result.flux, result.results.set_index("result").central
    decayed = flux.query("process == 'decay' and sink_pool == 'CO2'").central.sum()
    assert pytest.approx(results.NPP - decayed / 20) == results.NEP
    burnt = flux.query("process == 'fire'").groupby("sink_pool").central.sum()
    assert results.fire_emissions == pytest.approx(
        (burnt.CO2 + burnt.CO) * 44 / 12 + burnt.CH4 * 16 / 12 * 28
    )


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        (
            "matrices",
            ("Products,0.9", "Products,0.95"),
            r"matrices.csv:\d+: in the matrix harvest, the shares of `.*Merch` sum to 105",
        ),
        (
            "yields",
            ("2,aspen", "2,aspn"),
            "yields.csv:37: species has no species `aspn`; did you mean `aspen`",
        ),
        (
            "yields",
            ("\n2,", "\n3,"),
            "a stand has a `curve` that yields.csv lacks.*at row \\d+, column",
        ),
        (
            "decay",
            ("0.04,", "-0.04,"),
            "decay.csv:6: `base_decay_rate` is -0.04, but must be at least 0",
        ),
    ],
)
def test_a_fault_in_a_table_names_its_row(model, tmp_path, table, change, message):
    path = tmp_path / f"{table}.csv"
    path.write_text((EXAMPLE / path.name).read_text().replace(*change))
    variables = model.variables | {table: {"table": path}}
    with pytest.raises(flintpy.InputError, match=message):
        flintpy.run(changed(model, variables=variables, uncertainty=None), workers=1)
