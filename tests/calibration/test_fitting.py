"""Posteriors with closed forms, and what a calibration says when it should be doubted."""

import numpy as np
import pandas as pd
import pytest
from calibration_cases import (
    MEASURED,
    assert_posterior,
    calibrated,
    conjugate,
    linear_keys,
    picky_keys,
    validated,
)
from scipy import stats

import flintpy
from flintpy.api.calibration import calibrate_model
from flintpy.draws import measurement
from flintpy.errors import InputError
from flintpy.estimators.calibration import checks, sampler
from flintpy.orchestrator.options import Options

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.errors.InputWarning")

EXACT = conjugate(10 * MEASURED["site"], MEASURED["carbon"])


def said(found, words):
    return [message for message in found.warnings if words in message]


def formula_keys(mean, sources, observed, **error):
    """With no land: the observations' own `mean` is the model."""
    return {
        "variables": dict.fromkeys(sources, 0.5),
        "results": {"first": next(iter(sources))},
        "uncertainty": {"sources": {n: {"variable": n, **own} for n, own in sources.items()}},
        "observations": {"rows": {"data": observed, "column": "y", "mean": mean, **error}},
    }


def test_a_linear_model_has_its_conjugate_posterior():
    found = calibrated(linear_keys())
    row = found.parameters.iloc[0]
    assert_posterior(row, *EXACT)
    assert row["central"] == pytest.approx(EXACT[0], abs=1e-6)
    assert row["prior_sd"] == pytest.approx(0.5, rel=1e-3)
    assert found.warnings == ()
    assert found.to_xarray()["rate"].sizes == {"chain": 2, "draw": 4000}
    width = 2 * stats.norm.ppf(0.95) * np.hypot(5, 10 * MEASURED["site"] * EXACT[1])
    assert (found.predictions["high"] - found.predictions["low"]).tolist() == pytest.approx(
        width, rel=0.04
    )


def test_two_sets_multiply_their_likelihoods():
    keys = linear_keys()
    keys["results"]["growth"] = {"net": "wood", "annual": True}
    tower = {"result": "growth", "data": [{"flux": 21}], "column": "flux", "sd": 0.5}
    keys["observations"]["tower"] = tower
    slopes, observed = [10, 20, 30, 40, 10], np.array([*MEASURED["carbon"], 21])
    expected = conjugate(slopes, observed, np.array([5, 5, 5, 5, 0.5]))
    assert_posterior(calibrated(keys).parameters.iloc[0], *expected)


def test_each_key_of_a_source_is_a_parameter():
    found = calibrated(linear_keys(source={"per": "soil"})).parameters.set_index("source")
    for soil, rows in MEASURED.groupby("soil"):
        assert_posterior(found.loc[f"rate[{soil}]"], *conjugate(10 * rows["site"], rows["carbon"]))


def test_a_samples_area_is_updated_and_a_tree_lists_error_is_held(tmp_path):
    (tmp_path / "trees.csv").write_text("plot,d\n1,40\n2,50\n3,30\n")
    trees = {"trees": str(tmp_path / "trees.csv"), "diameter": "d", "plot_area": 0.1}
    units = pd.DataFrame({"stratum": "all", "reference": ["lost"] * 30 + ["kept"] * 70})
    keys = formula_keys("lost.area['lost']", {"unused": {}}, [{"y": 400}], sd=30)
    keys["variables"] |= {
        "lost": {"sample": units, "strata": [{"stratum": "all", "area": 1000}]},
        "forest": trees | {"wood_density": 0.6, "height": 25},
    }
    keys["uncertainty"] = {"seed": 1}
    keys["observations"]["far"] = {"data": [{"y": 1}], "column": "y", "mean": "forest.agb", "sd": 9}
    found = calibrated(keys)
    prior = 300, 1000 * np.sqrt(0.3 * 0.7 / 99)
    assert_posterior(found.parameters.iloc[0], *conjugate([1], np.array([400]), 30, prior))
    assert "`forest.sampling`" in said(found, "cannot be calibrated")[0]


def test_with_a_flat_likelihood_the_priors_come_back():
    sources = {
        "a": {"distribution": "lognormal", "mu": 1, "sigma": 0.7},
        "b": {"distribution": "triangular", "min": 0, "peak": 1, "max": 4},
        "c": {"distribution": "normal", "mean": 0, "sd": 2, "lower": -1},
    }
    priors = (
        stats.lognorm(0.7, scale=np.e),
        stats.triang(0.25, 0, 4),
        stats.truncnorm(-0.5, 99, 0, 2),
    )
    keys = formula_keys("a + b + c", sources, [{"y": 1}], sd=1e9)
    keys["uncertainty"]["correlations"] = [{"between": ["a", "b"], "r": 0.6}]
    found = calibrated(keys)
    for name, prior in zip("abc", priors, strict=True):
        assert stats.kstest(found.posterior[name], prior.cdf).statistic < 1.95 / 4000**0.5
    ranks = found.posterior.corr("spearman")
    assert ranks["a"]["b"] == pytest.approx(6 / np.pi * np.arcsin(0.3), abs=0.04)
    assert said(found, "the data did not move `a`, `b`, `c`")


def test_on_synthetic_data_nine_intervals_in_ten_hold_the_truth():
    """200 data sets from the priors, for a curve with an unknown noise."""
    rng, age = np.random.default_rng(1), np.linspace(2, 40, 10)

    def curve(z):
        return np.exp(5 + 0.4 * z[:, :1]) * -np.expm1(-np.exp(-3 + 0.6 * z[:, 1:2]) * age)

    def noise(z):
        return np.exp(2 + 0.5 * z[:, 2:])

    truth = rng.standard_normal((200, 3))
    data = curve(truth) + noise(truth) * rng.standard_normal((200, len(age)))

    def log_likelihood(z, run, _):
        return (-(((data[run] - curve(z)) / noise(z)) ** 2) / 2 - np.log(noise(z))).sum(axis=1)

    chains = sampler.sample(log_likelihood, 3, 150, range(200))
    low, high = np.quantile([chain.scores for chain in chains], [0.05, 0.95], axis=1)
    covered = ((low < truth) & (truth < high)).sum(axis=0)
    least, most = stats.binom.interval(0.999, 200, 0.9)
    assert ((least <= covered) & (covered <= most)).all()


@pytest.mark.parametrize(
    ("distribution", "given", "peer"),
    [
        ("normal", {"sd": 2}, stats.norm(10, 2)),
        ("gamma", {"sd": 2}, stats.gamma(25, scale=0.4)),
        ("lognormal", {"sd": 2}, stats.lognorm(np.log(1.04) ** 0.5, scale=10 / 1.04**0.5)),
        ("lognormal", {"sigma": 0.5}, stats.lognorm(0.5, scale=10 * np.exp(-0.125))),
        ("lognormal", {"sigma": 0.5, "mu": 2}, stats.lognorm(0.5, scale=np.exp(2))),
        ("student_t", {"scale": 2, "df": 3}, stats.t(3, 10, 2)),
        ("student_t", {"sd": 2}, stats.t(4, 10, 2**0.5)),
    ],
)
def test_each_error_has_scipys_density_and_draws(distribution, given, peer):
    given = {key: np.array([[float(value)]]) for key, value in {"mean": 10, **given}.items()}
    observed = np.array([3.0, 9.0, 25.0])
    found = measurement.log_density(distribution, observed, given)[0]
    assert found == pytest.approx(peer.logpdf(observed), rel=1e-12)
    drawn = measurement.simulate(distribution, given, 5000, np.random.default_rng(1))
    assert stats.kstest(drawn[:, 0], peer.cdf).pvalue > 0.001


def test_a_conflict_with_the_prior_is_named_and_followed_far_into_its_tail():
    found = calibrated(linear_keys(source={"mean": 1, "sd": 0.1}, sd=1))
    expected = conjugate(10 * MEASURED["site"], MEASURED["carbon"], 1, (1, 0.1))
    assert expected[0] > 1 + 13 * 0.1
    assert_posterior(found.parameters.iloc[0], *expected)
    assert said(found, "the data conflict with the prior of `rate`: they pull it up")


def test_errors_that_are_too_small_for_the_scatter_are_named():
    assert said(calibrated(linear_keys(sd=0.05)), "even after the fit, only 0 of 4")


def test_runs_that_differ_are_named():
    """Thirty sharp modes, which a hundred particles cannot weigh."""
    sources = {"a": {"distribution": "uniform", "min": 0, "max": 94}}
    found = calibrated(formula_keys("sin(a)", sources, [{"y": 0.5}], sd=1e-4), iterations=100)
    assert said(found, "the two independent runs differ on `a`")
    assert said(found, "reached its cap")


def test_a_source_that_no_observation_depends_on_keeps_its_prior():
    keys = linear_keys()
    keys["variables"]["leak"] = 1
    keys["pools"].append("water")
    keys["modules"].append(
        {"module": "transfer", "src": "water", "sink": "atmosphere", "rate": "leak"}
    )
    keys["uncertainty"]["sources"]["leak"] = {"variable": "leak", "distribution": "normal", "sd": 3}
    found = calibrated(keys)
    assert_posterior(found.parameters.iloc[0], *EXACT)
    assert_posterior(found.parameters.iloc[1], 1, 3)
    assert said(found, "no observation depends on `leak`")


def test_a_source_that_matters_only_far_from_the_prior_is_fitted_too():
    sources = {name: {"distribution": "normal", "mean": 0, "sd": 1} for name in "ab"}
    found = calibrated(formula_keys("a + (b if a > 5 else 0)", sources, [{"y": 16}], sd=1))
    # Above 5 the model is a + b, whose posterior has its mode at a = b = 16 / 3.
    assert found.parameters["central"].tolist() == pytest.approx([16 / 3] * 2, abs=0.05)


def test_a_set_that_a_module_refuses_has_no_likelihood():
    mean, sd = conjugate(10 * MEASURED["site"], MEASURED["carbon"], prior=(2, 0.2))
    cut = stats.truncnorm(-np.inf, (2.4 - mean) / sd, mean, sd)
    found = calibrated(picky_keys())
    assert_posterior(found.parameters.iloc[0], cut.mean(), cut.std())
    assert found.posterior["rate"].max() <= 2.4
    assert "too fast" in said(found, "are impossible")[0]


def test_a_modules_own_error_refuses_the_same_sets():
    told, blunt = (calibrated(picky_keys(blunt=how), iterations=100) for how in (0, 1))
    pd.testing.assert_frame_equal(told.posterior, blunt.posterior)


def test_an_input_out_of_range_and_a_formula_with_no_value_have_no_likelihood():
    keys = linear_keys(MEASURED.assign(carbon=1), {"mean": 0, "sd": 1}, sd=1e6)
    keys["pools"] = {"atmosphere": 0, "wood": 10}
    keys["modules"] = [{"module": "decay", "src": "wood", "rate": "rate"}]
    roots = formula_keys("sqrt(rate)", keys["uncertainty"]["sources"], [{"y": 1}], sd=1e6)
    for own in keys, roots:
        assert_posterior(
            calibrated(own).parameters.iloc[0], stats.halfnorm.mean(), stats.halfnorm.std()
        )


def test_priors_under_which_nothing_is_possible_are_refused_with_the_cause():
    keys = linear_keys(source={"mean": -9}, distribution="gamma")
    with pytest.raises(InputError, match=r"(?s)nearly every set.*must be above 0 for a gamma"):
        calibrated(keys, iterations=100)


def test_the_same_seed_gives_the_same_bytes_on_any_workers(tmp_path, monkeypatch):
    monkeypatch.setattr("flintpy.orchestrator.observed.tasks._MOST_LEDGER_VALUES", 1)
    monkeypatch.setattr("flintpy.orchestrator.observed.tasks._FEWEST_ELEMENTS", 400)
    for name, options in {"a": {"workers": 1}, "b": {"workers": 2}, "c": {"seed": 2}}.items():
        calibrated(picky_keys(), iterations=100, **options).write(tmp_path / name)
    a, b, c = ({f.name: f.read_bytes() for f in (tmp_path / n).iterdir()} for n in "abc")
    assert a == b
    assert a["posterior.csv"] != c["posterior.csv"]


def test_the_compiled_back_end_gives_the_same_posterior_and_refusals(monkeypatch):
    from flintpy.engine import compiled

    run, left = compiled.run_compiled, []
    monkeypatch.setattr(compiled, "run_compiled", lambda *a: left.append(run(*a)) or left[-1])
    keys = picky_keys()
    plain = calibrated(keys, iterations=200, backend="numpy")
    assert not left
    traced = calibrated(keys, iterations=200, backend="compiled")
    assert [] in left
    pd.testing.assert_frame_equal(traced.posterior, plain.posterior, rtol=1e-8)
    assert said(traced, "impossible") == said(plain, "impossible") != []
    a, b = (validated(linear_keys(), backend=own).predictions for own in ("numpy", "compiled"))
    pd.testing.assert_frame_equal(a, b, rtol=1e-10)


def test_progress_counts_the_steps_and_the_land_is_read_once():
    stages = []
    options = Options(100, progress=lambda stage, done, _: done or stages.append(stage))
    calibrate_model(flintpy.Model(**linear_keys()), options, None)
    assert stages.count("Reading the land") == 1
    assert "Calibrating: step 1, data at 0.0%" in stages
    assert stages[-2].endswith("data at 100.0%")


def test_a_fold_is_predicted_from_the_other_rows_alone():
    data = MEASURED.assign(carbon=[23, 49, 120, 160])
    found = calibrated(linear_keys(data), folds="soil")
    mean, _ = conjugate([10, 20], data["carbon"][:2])
    assert found.held_out["predicted"][2:].tolist() == pytest.approx(
        [30 * mean, 40 * mean], rel=0.01
    )
    row = found.validation.set_index("group").loc["b"]
    assert row["bias"] == pytest.approx(35 * mean - 140, abs=0.6)
    assert (row["inside"], row["verdict"]) == (0, "fail")
    with pytest.raises(InputError, match="none would be left to fit"):
        calibrated(linear_keys(), folds="ha")
    with pytest.raises(InputError, match="no column `soyl`; did you mean `soil`"):
        calibrated(linear_keys(), folds="soyl")


@pytest.mark.parametrize("count", [1, 7, 84, 235, 5000])
def test_the_range_of_a_right_models_count_is_binomial(count):
    assert checks.expected_inside(count) == stats.binom.interval(0.95, count, 0.9)


@pytest.mark.parametrize(
    ("inside", "pmu", "verdict"),
    [(215, np.nan, "pass"), (205, 3, "inconclusive"), (197, 3, "fail"), (215, 1, "fail")],
)
def test_the_verdict_weighs_coverage_and_bias(inside, pmu, verdict):
    assert checks.judge(np.full(235, -2.0), np.arange(235) < inside, pmu)[-1] == verdict
