"""Sources on data files and reference samples, against the textbook formulas."""

import math

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx
from sharing_models import formula_model, normal, sampling_error_of_sd
from spatial_files import write_raster

import flintpy
from flintpy import InputError, InputWarning, Model
from flintpy.commands import main

CLOSE = sampling_error_of_sd(20_000)


@pytest.fixture
def plots():
    """Synthetic: two strata of unlike size and mean, in clusters of two like plots."""
    generator = np.random.default_rng(1)
    above = np.repeat(generator.gamma(9, np.repeat([30, 10], [8, 12])), 2)
    return pd.DataFrame(
        {
            "above": above,
            "below": 0.25 * above + generator.normal(0, 5, 40),
            "stratum": np.repeat(["wet", "dry"], [16, 24]),
            "stratum_ha": np.repeat([900, 100], [16, 24]),
            "cluster": np.repeat(np.arange(20), 2),
        }
    )


def run_on(data, distribution, result="forest.a + forest.b", **keys):
    source = {"variable": "forest", "distribution": distribution, "data": data}
    source |= {"columns": {"a": "above", "b": "below"}, **keys}
    return flintpy.run(formula_model({}, {"plots": source}, {"total": result}))


def test_empirical_picks_whole_rows_and_supplies_the_central_values(plots):
    result, totals = run_on(plots, "empirical"), plots["above"] + plots["below"]
    assert result.results["central"].item() == approx(totals.mean())
    assert np.unique(result.to_xarray()["result_total"]) == approx(np.sort(totals))
    assert result.results["sd"].item() == approx(totals.std(ddof=0), rel=CLOSE)


def test_a_bootstrap_keeps_the_correlation_of_its_columns(plots):
    error = (plots["above"] + plots["below"]).std(ddof=0) / math.sqrt(40)
    assert run_on(plots, "bootstrap").results["sd"].item() == approx(error, rel=CLOSE)


def test_a_bootstrap_of_clusters_counts_clusters_not_plots(plots):
    means = (plots["above"] + plots["below"]).groupby(plots["cluster"]).mean()
    sd = run_on(plots, "bootstrap", cluster="cluster").results["sd"].item()
    assert sd == approx(means.std(ddof=0) / math.sqrt(20), rel=CLOSE)


@pytest.mark.parametrize(
    ("keys", "weights"), [({}, [0.6, 0.4]), ({"stratum_area": "stratum_ha"}, [0.1, 0.9])]
)
def test_a_stratified_bootstrap_gives_the_stratified_mean_and_its_error(plots, keys, weights):
    strata = (plots["above"] + plots["below"]).groupby(plots["stratum"])
    row = run_on(plots, "bootstrap", stratum="stratum", **keys).results.iloc[0]
    assert row["central"] == approx(strata.mean() @ weights)
    variance = strata.var(ddof=0) / strata.size() @ np.square(weights)
    assert row["sd"] == approx(math.sqrt(variance), rel=CLOSE)


def test_where_picks_the_rows_of_the_data_and_of_the_variables_table(plots):
    wet = plots["above"][plots["stratum"] == "wet"]
    rows = [{"stratum": "wet", "agb": wet.mean()}, {"stratum": "dry", "agb": 90}]
    variables = {"t": {"table": rows, "key": "stratum"}}
    source = {"distribution": "bootstrap", "data": plots, "column": "above"}
    picked = source | {"where": {"stratum": "wet"}}
    sources = {"cell": picked | {"variable": "t.agb"}, "value": picked | {"variable": "x"}}
    results = {"a": 't.agb["wet"]', "b": "x", "c": 't.agb["dry"]'}
    found = flintpy.run(formula_model(variables, sources, results)).results
    assert found["central"].tolist() == approx([wet.mean(), wet.mean(), 90])
    assert found["sd"].tolist() == approx([wet.std(ddof=0) / 4] * 2 + [0], rel=CLOSE)

    pooled = {"cell": source | {"variable": "t.agb", "per": "row"}}
    with pytest.warns(InputWarning) as said:
        flintpy.run(formula_model(variables, pooled, {"a": results["a"]}))
    assert "whatever its `stratum`" in str(said[0].message)


def test_data_that_are_added_to_a_value_do_not_also_supply_it(plots):
    source = {"variable": "x", "distribution": "empirical", "data": plots, "column": "below"}
    with pytest.raises(InputError, match="there is no variable `x`"):
        flintpy.run(formula_model({}, {"noise": source | {"combine": "add"}}, {"y": "x"}))


def test_empty_cells_are_skipped_only_when_asked(plots):
    plots.loc[3, "below"] = np.nan
    with pytest.raises(InputError, match=r"`below` is empty.*skip_empty"):
        run_on(plots, "bootstrap")
    central = run_on(plots, "bootstrap", skip_empty=True).results["central"].item()
    assert central == approx(plots["above"].mean() + plots["below"].mean())
    central = run_on(plots, "empirical", skip_empty=True).results["central"].item()
    assert central == approx((plots["above"] + plots["below"]).mean())


def test_a_source_on_data_can_be_correlated_with_another(plots):
    sources = {
        "plots": {"variable": "x", "distribution": "bootstrap", "data": plots, "column": "above"},
        "other": normal("y", 10),
    }
    tie = [{"between": ["plots", "other"], "r": -0.8}]
    model = formula_model({"y": 0}, sources, {"total": "x + y"}, correlations=tie)
    error = plots["above"].std(ddof=0) / math.sqrt(40)
    sd = math.sqrt(error**2 + 100 - 2 * 0.8 * 10 * error)
    assert flintpy.run(model).results["sd"].item() == approx(sd, rel=CLOSE)


def test_a_bootstrap_far_from_the_models_own_value_is_pointed_out(plots):
    source = {"variable": "x", "distribution": "bootstrap", "data": plots, "column": "above"}
    with pytest.warns(InputWarning, match="y lies to one side of its central value"):
        flintpy.run(formula_model({"x": 20}, {"plots": source}, {"y": "x"}))


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(1).normal(200, 30, 60),
        np.random.default_rng(1).lognormal(4, 0.8, 60),
        np.random.default_rng(1).normal(np.repeat([50, 200], 30), 5),
    ],
    ids=["normal", "skewed", "two peaks"],
)
def test_the_sources_that_fit_prints_run_as_pasted(tmp_path, monkeypatch, values):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"agb": values}).to_csv("plots.csv", index=False)
    printed = CliRunner().invoke(main, ["fit", "plots.csv", "--column", "agb"]).output
    rows = []
    for line in (line for line in printed.splitlines() if line.startswith("  agb: {")):
        (tmp_path / "model.yaml").write_text(
            f"variables: {{agb: {values.mean()}}}\nresults: {{stock: agb}}\n"
            f"uncertainty:\n iterations: 20000\n sources:\n{line}\n"
        )
        rows.append(flintpy.run("model.yaml").results.iloc[0])
    plot, mean = rows
    error = values.std(ddof=1) / math.sqrt(60)
    assert plot["mean"] == approx(values.mean(), abs=error)
    assert plot["sd"] > 5 * mean["sd"]  # the ratio is about sqrt(60)
    assert mean["sd"] == approx(error, rel=CLOSE + 1 / 120)  # a bootstrap divides by n


@pytest.fixture
def olofsson(shared):
    folder = shared / "data" / "olofsson_2014"
    return {"sample": str(folder / "sample.csv"), "strata": str(folder / "strata.csv")}


def test_a_samples_areas_keep_their_sum(olofsson):
    classes = ["deforestation", "forest_gain", "stable_forest", "stable_nonforest"]
    areas = [f'survey.area["{name}"]' for name in classes]
    model = formula_model({"survey": olofsson}, {}, {"lost": areas[0], "sum": " + ".join(areas)})
    lost, whole = flintpy.run(model).results.to_dict("records")
    assert lost["sd"] == approx(3141.650, rel=CLOSE)  # the data's note
    assert whole["mean"] == approx(900_000)
    assert whole["sd"] < 1e-6


def test_a_grid_adjusted_by_olofssons_sample_gives_the_papers_area_and_error(tmp_path, olofsson):
    names = ["deforestation", "forest_gain", "stable_forest", "stable_nonforest"]
    cells = np.repeat([1, 2, 3, 4], [180, 135, 2880, 5805]).reshape(90, 100)  # of 100 ha
    path = write_raster(
        tmp_path / "map.tif", cells, (1000, 0, 0, 0, -1000, 90_000), "EPSG:6933", np.uint8
    )
    legend = [{"code": code, "name": name} for code, name in enumerate(names, 1)]
    model = Model(
        time={"start": 2001, "end": 2001},
        land={"grid": str(path), "adjust": {"sample": "survey", "class": "legend.name[change]"}},
        variables={
            "survey": olofsson,
            "change": {"raster": str(path)},
            "legend": {"table": legend, "key": "code"},
        },
        pools={"forest": 1, "atmosphere": 0},
        modules=[
            {"module": "transfer", "src": "forest", "sink": "atmosphere"}
            | {"rate": 1, "where": "change == 1"}
        ],
        uncertainty={"iterations": 20_000},
        results={
            "lost": {"flux": {"sink": "atmosphere"}},
            "whole": {"stock": ["forest", "atmosphere"], "year": 2001},
        },
    )
    lost, whole = flintpy.run(model, chunk_size=32).results.to_dict("records")
    assert lost["central"] == approx(21_157.762)  # the data's note; the paper prints 21,158
    assert lost["sd"] == approx(3141.650, rel=CLOSE)
    assert whole["mean"] == approx(900_000)
    assert whole["sd"] < 1e-6
    assert flintpy.propagate(model)["results"]["sd"][0] == approx(3141.650)
