"""A posterior in a later run."""

import shutil

import numpy as np
import pandas as pd
import pytest
from calibration_cases import (
    MEASURED,
    PLOTS,
    calibrated,
    conjugate,
    linear_keys,
    reference_keys,
    validated,
)
from click.testing import CliRunner

import flintpy
from flintpy.commands import main
from flintpy.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.errors.InputWarning")

MEAN, SD = conjugate(10 * MEASURED["site"], MEASURED["carbon"])


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    calibrated(linear_keys()).write(folder)
    return folder


def fed(keys, folder, **more):
    keys["uncertainty"]["calibration"] = str(folder)
    return keys | more


def run(keys, **options):
    return flintpy.run(flintpy.Model(**keys), **options)


def test_regrowth_at_twenty_years_is_the_references_on_other_land(shared, tmp_path):
    keys = reference_keys(shared, "regrowth")
    calibrated(keys).write(tmp_path)
    del keys["observations"], keys["uncertainty"]["sources"]["spread"]
    keys["land"]["table"] = [{"plot": 1, "age": 20, "ha": 1}]
    result = run(fed(keys, tmp_path, deductions={"predicted": "fcpf"}), iterations=20_000)
    row = result.results.iloc[0]
    assert [row["central"], row["median"]] == pytest.approx([113.13, 112.72], abs=0.1 * 7.58)
    assert row["uncertainty_percent"] == pytest.approx(11.1, abs=0.6)
    assert result.deductions["deduction_percent"][0] == 0
    assert result.warnings == ()


def test_a_deduction_warns_of_a_central_value_left_at_the_old_guess(shared):
    keys = reference_keys(shared, "regrowth") | {"observations": None}
    keys["land"]["table"] = [{"plot": 1, "age": 20, "ha": 1}]
    rows = {
        "variable": "stand",
        "distribution": "empirical",
        "columns": {n: n for n in ("max", "k", "m")},
    }
    data = str(shared / "data" / "calibration" / "reference_regrowth_draws.csv")
    keys["uncertainty"]["sources"] = {"growth": rows | {"data": data}}
    for stand, before, warned in (
        (keys["variables"]["stand"], "central", True),
        (keys["variables"]["stand"], "median", False),
        ({"max": 227.79, "k": 0.04051, "m": 0.1593}, "central", False),
    ):
        keys |= {"variables": {"stand": stand}}
        found = run(keys | {"deductions": {"predicted": {"rule": "fcpf", "before": before}}})
        assert any("above the iterations' median" in own for own in found.warnings) == warned


@pytest.mark.parametrize("draws", ["random", "sobol"])
def test_each_iteration_is_a_row_and_the_centre_is_the_best_set(fit, draws):
    keys = fed(linear_keys(), fit)
    keys["uncertainty"]["draws"] = draws
    keys["results"]["own"] = "rate"
    result = run(keys)
    drawn = result.to_xarray()["result_own"].to_numpy()
    assert np.isin(drawn, np.loadtxt(fit / "posterior.csv", skiprows=1)).all()
    assert drawn.std() == pytest.approx(SD, rel=0.1)
    assert result.results["central"].tolist() == pytest.approx(MEAN * np.array([10, 20, 30, 40, 1]))


def test_scenarios_categories_and_other_sources_go_with_it(fit):
    keys = fed(linear_keys(), fit, observations=None)
    keys |= {
        "scenarios": {"same": {}, "half": {"share": 0.5}},
        "categories": {"quick": "rate > 2.2"},
    }
    keys["variables"]["share"] = 1
    keys["modules"][0]["rate"] += " * share"
    keys["uncertainty"]["sources"]["share"] = {
        "variable": "share",
        "distribution": "normal",
        "sd": "value / 10",
    }
    result = run(keys, iterations=4000)
    first = result.results[result.results["localdomain_id"] == 1]
    assert first["central"].tolist() == pytest.approx([5 * MEAN, 10 * MEAN])
    assert first["sd"].iloc[1] == pytest.approx(10 * np.hypot(SD, MEAN / 10), rel=0.05)
    assert set(result.category_area["quick"]) == {1}
    table = flintpy.sensitivity(flintpy.Model(**keys), sobol=True, iterations=4000)
    row = table.set_index("source").loc["(calibration)"].iloc[0]
    assert row["only_percent"] == pytest.approx(164.5 * SD / MEAN, rel=0.06)
    assert row["first_order"] == pytest.approx(SD**2 / (SD**2 + MEAN**2 / 100), abs=0.05)


def test_keys_that_were_not_observed_keep_their_prior(tmp_path):
    keys = linear_keys(source={"per": "soil"}, where={"soil": "a"})
    calibrated(keys).write(tmp_path)
    mean, sd = conjugate([10, 20], MEASURED["carbon"][:2])
    result = run(fed(keys, tmp_path), iterations=4000)
    assert result.results["central"].tolist() == pytest.approx([10 * mean, 20 * mean, 60, 80])
    assert result.results["sd"].tolist() == pytest.approx([10 * sd, 20 * sd, 15, 20], rel=0.05)
    assert "no posterior for some rows or keys of `rate`" in result.warnings[0]


@pytest.mark.parametrize(("written", "rate"), [(0, MEAN - 2), ("rate / 2", MEAN / 2)])
def test_a_warning_says_when_the_fit_moves_a_scenarios_own_value(fit, written, rate):
    keys = fed(linear_keys(), fit, observations=None)
    keys["scenarios"] = {"same": {}, "other": {"rate": written}}
    result = run(keys, iterations=2)
    rows = result.results.query("scenario == 'other' and localdomain_id == 1")
    assert rows["central"].tolist() == pytest.approx([10 * rate])
    warned = any("a scenario changes the values that `rate`" in text for text in result.warnings)
    assert warned == (written == 0)


def test_a_source_that_is_correlated_with_a_fitted_one_moves_too(tmp_path):
    keys = linear_keys()
    keys["variables"]["twin"], keys["results"]["other"] = 0, "twin"
    keys["uncertainty"]["sources"]["twin"] = {"variable": "twin", "distribution": "normal", "sd": 1}
    keys["uncertainty"]["correlations"] = [{"between": ["rate", "twin"], "r": 0.8}]
    found = calibrated(keys)
    found.write(tmp_path)
    assert "keep its prior, unless it is correlated" in " ".join(found.warnings)
    row = run(fed(keys, tmp_path), iterations=4000).results.iloc[-1]
    assert [row["central"], row["mean"]] == pytest.approx([0.8 * (MEAN - 2) / 0.5] * 2, abs=0.05)
    assert row["sd"] == pytest.approx(np.hypot(0.6, 0.8 * SD / 0.5), rel=0.05)
    keys["uncertainty"]["correlations"][0]["r"] = 0.5
    with pytest.raises(InputError, match="is not the prior"):
        run(keys)


def test_a_bootstrap_keeps_its_posterior_under_another_seed(tmp_path):
    pairs = pd.DataFrame(np.random.default_rng(1).normal(2, 2, (12, 2)), columns=["a", "b"])
    keys = linear_keys() | {"variables": {"rate": "pair.b"}}
    source = {"variable": "pair", "distribution": "bootstrap", "data": pairs}
    keys["uncertainty"]["sources"] = {"pair": source | {"columns": {"a": "a", "b": "b"}}}
    found = calibrated(keys, iterations=200)
    found.write(tmp_path)
    drawn = run(fed(keys, tmp_path), seed=5).to_xarray()["result_held"].sel(localdomain_id=1)
    assert (
        np.abs(drawn.to_numpy()[:, None] / 10 - found.posterior["pair.b"].to_numpy())
        .min(axis=1)
        .max()
        < 1e-12
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda keys: keys["uncertainty"]["sources"]["rate"].update(sd=0.6),
        lambda keys: keys["uncertainty"]["sources"]["rate"].update(per="soil"),
        lambda keys: keys["uncertainty"]["sources"]["rate"].update(lower=0),
        lambda keys: keys["uncertainty"]["sources"].clear(),
        lambda keys: keys["variables"].update(rate=2.4),
    ],
)
def test_a_posterior_of_other_priors_is_refused(fit, change):
    keys = fed(linear_keys(), fit)
    change(keys)
    with pytest.raises(InputError, match=r"the source `rate`.*calibrate` again"):
        run(keys)


def test_a_draw_for_each_row_is_not_carried_to_another_table(tmp_path):
    keys = linear_keys(source={"variable": "site", "per": "row", "combine": "multiply", "sd": 0.2})
    calibrated(keys, iterations=100).write(tmp_path)
    run(fed(keys, tmp_path))
    with pytest.raises(InputError, match="is not the prior"):
        run(keys | {"land": {"table": PLOTS[::-1], "area": "ha"}})


def test_rows_may_be_dropped_and_rounded_but_not_made_up(fit, tmp_path):
    folder = shutil.copytree(fit, tmp_path / "copy")
    rows = pd.read_csv(folder / "posterior.csv").query("rate > 2.5")
    rows.round(7).to_csv(folder / "posterior.csv", index=False)
    keys = fed(linear_keys(), folder)
    assert run(keys).to_xarray()["result_held"].min() > 25
    (rows + 5).to_csv(folder / "posterior.csv", index=False)
    with pytest.raises(InputError, match=r"posterior\.csv:2: this is no row"):
        run(keys)
    rows.rename(columns={"rate": "speed"}).to_csv(folder / "posterior.csv", index=False)
    with pytest.raises(InputError, match="no longer has"):
        run(keys)
    lines = (folder / "scores.csv").read_text().splitlines()
    (folder / "scores.csv").write_text("\n".join(lines[:-1]))
    with pytest.raises(InputError, match="damaged"):
        run(keys)
    with pytest.raises(InputError, match="there is no calibration in"):
        run(fed(linear_keys(), tmp_path / "absent"))


def test_approach_1_refuses_it_and_a_new_calibration_starts_from_the_priors(fit):
    keys = fed(linear_keys(), fit)
    with pytest.raises(InputError, match="joint posterior"):
        flintpy.propagate(flintpy.Model(**keys))
    again = calibrated(keys)
    assert again.parameters["sd"][0] == pytest.approx(SD, rel=0.05)
    assert "is not read" in again.warnings[0]


def test_a_validation_says_which_of_its_data_were_fitted(fit):
    found = validated(fed(linear_keys(MEASURED.assign(carbon=[23, 49, 70, 95])), fit))
    assert "fitted to 2 of these 4 observations" in found.warnings[0]
    assert found.predictions["predicted"].tolist() == pytest.approx(
        MEAN * 10 * MEASURED["site"], rel=0.005
    )


def test_a_run_with_it_verifies_and_no_other_command_writes_over_it(fit, tmp_path):
    run(fed(linear_keys(), fit)).write(tmp_path)
    assert CliRunner().invoke(main, ["verify", str(tmp_path)]).exit_code == 0
    assert "take whole rows of the posterior" in (tmp_path / "report.html").read_text("utf-8")
    for found in run(linear_keys()), validated(linear_keys()):
        with pytest.raises(InputError, match="holds a calibration"):
            found.write(fit)
