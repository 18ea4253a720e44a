"""Real data, against posteriors that were found on a grid and with emcee."""

import numpy as np
import pandas as pd
import pytest
from calibration_cases import calibrated, reference_keys, validated, worst_miss
from click.testing import CliRunner

from flintpy.commands import main

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.errors.InputWarning")


def table(shared, name):
    return pd.read_csv(shared / "data" / "calibration" / f"reference_{name}.csv")


def test_regrowth_runs_as_written_with_its_folds(shared, tmp_path):
    model = shared / "cases" / "regrowth" / "model.yaml"
    words = ["calibrate", str(model), "--folds", "fold", "--out", str(tmp_path)]
    done = CliRunner().invoke(main, words)
    assert done.exit_code == 0, done.output
    assert "warning" not in done.output
    parameters = pd.read_csv(tmp_path / "parameters.csv")
    assert worst_miss(shared, "regrowth", parameters) < 0.3
    reference = table(shared, "posteriors").iloc[:4]
    assert (abs(parameters["central"] - reference["best"]) < 0.1 * reference["sd"]).all()
    lognormal = np.exp(5.3 + 0.125) * np.sqrt(np.expm1(0.25))
    assert parameters["prior_sd"][[0, 2]].tolist() == pytest.approx(
        [lognormal, 1.8 / 12**0.5], rel=0.01
    )
    assert pd.read_csv(tmp_path / "posterior.csv").corr()["k"].tolist()[:3] == pytest.approx(
        [-0.77, 1, 0.82], abs=0.04
    )
    whole = pd.read_csv(tmp_path / "validation.csv").iloc[0]
    assert abs(whole["inside"] - 77) <= 2
    assert [whole["bias"], whole["rmse"]] == pytest.approx([-0.7, 63.6], abs=0.4)
    out, expected = pd.read_csv(tmp_path / "held_out.csv"), table(shared, "regrowth_folds")
    assert out["localdomain_id"].tolist() == expected["plot"].tolist()
    assert out["predicted"].tolist() == pytest.approx(expected["predicted"], rel=0.02)
    assert abs(out["observed"].between(out["curve_low"], out["curve_high"]).sum() - 21) <= 2
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for title in "What the data say of each", "Pairs of parameters", "leaving out each fold":
        assert title in page


def test_straw_matches_its_reference(shared):
    assert worst_miss(shared, "straw", calibrated(reference_keys(shared, "straw")).parameters) < 0.3


@pytest.mark.parametrize("case", ["regrowth", "straw", "hoosfield"])
def test_the_likelihood_at_the_best_set_is_the_references(shared, case):
    keys, posteriors = reference_keys(shared, case), table(shared, "posteriors")
    best = posteriors[posteriors["case"] == case].set_index("name")["best"]
    for name, source in keys.pop("uncertainty")["sources"].items():
        *owner, field = source["variable"].split(".")
        (keys["variables"][owner[0]] if owner else keys["variables"])[field] = float(best[name])
    found, expected = validated(keys), table(shared, "at_best").query("case == @case")
    for ours, theirs in ("central", "predicted"), ("log_density", "log_density"):
        assert found.predictions[ours].tolist() == pytest.approx(
            expected[theirs].tolist(), rel=1e-9
        )
    if case == "regrowth":
        assert found.validation["pmu"][0] == pytest.approx(30.25, abs=0.005)
