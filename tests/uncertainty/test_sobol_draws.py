"""`draws: sobol`: the same answer sooner, with errors that are still honest."""

import json

import numpy as np
import pytest
from long_runs import wait_until
from scipy import stats

import flintpy
from flintpy.compiler.compiler import compile_model
from flintpy.draws.keys import keys_of, stream
from flintpy.draws.sobol import SCRAMBLES, Dimensions, _directions, _mirrored
from flintpy.estimators.statistics import summarise_result
from flintpy.uncertainty.noise import Noise

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")

KEYS = np.sort(keys_of(np.arange(3)))
THREE = Dimensions.of({"a": KEYS})


def points(seed, count, keys=KEYS):
    return THREE.uniforms("a", stream(seed, "a"), keys, np.arange(count))


def strata(**uncertainty):
    """Three strata lose 1, 2 and 3 t a year, each with an error of its own and the year's."""
    rows = [{"zone": z, "ha": 1, "loss": n} for z, n in (("wet", 1), ("wet", 2), ("dry", 3))]
    sources = {
        "own": {"variable": "loss", "per": "row", "distribution": "normal", "sd": 0.1},
        "zone": {"variable": "extra", "per": ["zone", "year"], "distribution": "normal", "sd": 0.1},
    }
    return flintpy.Model(
        time={"start": 2001, "end": 2002},
        land={"table": rows, "area": "ha"},
        variables={"extra": 1, "policy": 1},
        pools=["forest", "air"],
        modules=[
            {"module": "transfer", "src": "forest", "sink": "air", "rate": "policy * loss + extra"}
        ],
        scenarios={"usual": {}, "halved": {"policy": 0.5}},
        results={"lost": {"flux": {"sink": "air"}}},
        uncertainty={"draws": "sobol", "iterations": 1024, "sources": sources} | uncertainty,
    )


def product(**uncertainty):
    """A lognormal, whose logarithm has the variance 0.01 + 0.04 + 0.04."""
    sources = {
        name: {"variable": name, "distribution": "lognormal", "mu": 0, "sigma": sigma}
        for name, sigma in {"a": 0.1, "b": 0.2, "c": 0.2}.items()
    }
    return flintpy.Model(
        variables=dict.fromkeys("abc", 1),
        results={"y": "a * b * c"},
        uncertainty={"draws": "sobol", "iterations": 1024, "sources": sources} | uncertainty,
    )


def test_before_scrambling_the_points_are_scipys():
    numbers = np.arange(4096)
    gray = (numbers ^ numbers >> 1)[:, None, None] >> np.arange(12)[:, None] & 1
    words = np.bitwise_xor.reduce(gray.astype(np.uint64) * _directions(20, 12), axis=1)
    assert np.array_equal(
        _mirrored(words) / 2.0**64, stats.qmc.Sobol(20, scramble=False).random(4096)
    )


def test_each_scramble_has_one_point_in_each_cell():
    own = points(1, 256 * SCRAMBLES, np.append(KEYS[:2], keys_of(7.5, 1)))
    for scramble in (own[at::SCRAMBLES] for at in range(SCRAMBLES)):
        cells = (scramble[:, :2] * 16).astype(int) @ [16, 1]
        assert sorted(cells) == list(range(256))
        assert sorted((scramble[:, 2] * 256).astype(int)) == list(range(256))


def test_over_seeds_one_point_is_uniform_and_its_keys_and_scrambles_are_independent():
    keys = np.append(KEYS[:2], keys_of([7.5, 8.5], 1))
    u = np.array([points(seed, 6, keys)[4:].ravel() for seed in range(500)])
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(u.T) - np.eye(8)).max() < 4 / 500**0.5


def test_keys_with_no_dimension_do_not_move_together():
    u = points(3, 4096, keys_of(np.arange(20), 1))
    assert np.abs(np.corrcoef(u.T) - np.eye(20)).max() < 4.5 / 4096**0.5


def test_a_draw_depends_on_no_other_row_or_key():
    part = THREE.uniforms("a", stream(1, "a"), KEYS[[2]], np.arange(17_001, 17_010))
    assert np.array_equal(part, points(1, 70_000)[17_001:17_010, [2]])


def test_the_stated_errors_match_those_between_seeds():
    values = np.array(
        [np.exp(stats.norm.ppf(points(s, 1000)) @ [0.1, 0.2, 0.2]) for s in range(300)]
    )
    found = summarise_result(values, values[:, 0], 90, SCRAMBLES)
    as_if_random = summarise_result(values, values[:, 0], 90)
    held = np.abs(found["mean"] - np.exp(0.09 / 2)) < found["margin_of_error"]
    assert held.mean() == pytest.approx(0.9, abs=3 * (0.09 / 300) ** 0.5)
    assert found["margin_of_error"].mean() < as_if_random["margin_of_error"].mean() / 4
    true_se = found["uncertainty_percent"].std()
    assert true_se < found["uncertainty_se"].mean() < 1.5 * true_se
    assert true_se**2 < as_if_random["uncertainty_se"].mean() ** 2 / 2.5
    assert np.mean((found["median_low"] < 1) & (found["median_high"] > 1)) > 0.85


def test_rows_zones_years_and_scenarios_keep_their_meaning():
    model = strata()
    assert compile_model(model).sobol.count == 3 + 2 * 2
    found = flintpy.run(model).results.set_index("scenario")
    for name, policy in ("usual", 1), ("halved", 0.5):
        sd = 0.1 * (3 * (2 * policy) ** 2 + 2 * (2**2 + 1)) ** 0.5
        # The standard errors of random draws are 0.03 sd for the mean, and 2.2% for the sd.
        assert found.loc[name, "mean"] == pytest.approx(12 * policy + 6, abs=0.005 * sd)
        assert found.loc[name, "sd"] == pytest.approx(sd, rel=0.022)


def test_every_draw_that_is_made_has_a_dimension(monkeypatch):
    asked, usual = [], Noise.uniforms
    monkeypatch.setattr(Noise, "uniforms", lambda *args: asked.append(args[1:]) or usual(*args))
    sobol = flintpy.run(strata(iterations=4), workers=1)._run.program.sobol
    assert len(asked) > 2
    assert all(np.isin(keys, sobol.keys[source]).all() for source, keys in asked)


def test_correlations_hold():
    found = flintpy.run(product(correlations=[{"between": ["b", "c"], "r": -0.75}])).results
    assert found["mean"][0] == pytest.approx(np.exp((0.09 - 2 * 0.75 * 0.04) / 2), rel=5e-4)


def test_auto_stops_sooner_and_gives_the_tables_of_that_number():
    found = flintpy.run(product(iterations="auto"))
    assert found.iterations < flintpy.run(product(iterations="auto", draws="random")).iterations / 2
    assert found.results.equals(flintpy.run(product(iterations=found.iterations)).results)
    true = 100 * np.sinh(0.3 * stats.norm.ppf(0.95))
    assert found.results["uncertainty_percent"][0] == pytest.approx(true, abs=0.75)


def test_sobol_indices_take_a_second_set_that_is_independent_of_the_first():
    found = flintpy.sensitivity(product(iterations=8192), sobol=True).set_index("source")
    for name, variance in {"a": 0.01, "b": 0.04}.items():
        first = np.expm1(variance) / np.expm1(0.09)
        total = 1 - np.expm1(0.09 - variance) / np.expm1(0.09)
        assert found.loc[name, "first_order"] == pytest.approx(first, abs=0.03)
        assert found.loc[name, "total_order"] == pytest.approx(total, abs=0.03)


def test_the_summary_the_manifest_and_the_report_say_so(tmp_path):
    result = flintpy.run(strata())
    result.write(tmp_path / "out")
    assert "Sobol' draws" in str(result)
    assert json.loads((tmp_path / "out/manifest.json").read_text())["draws"] == "sobol"
    assert "4 independent scrambles" in (tmp_path / "out/report.html").read_text()
    assert (result.flux["margin_of_error"] < result.flux["sd"] / 32 / 2).all()


def test_a_run_on_pixels_resumes_to_the_same_bytes_whatever_the_workers(long_run):
    sources = (
        "    factor: {variable: factor, per: district, distribution: normal, sd: 0.1}\n"
        "    noise: {variable: growth, per: pixel, distribution: normal, sd: 0.1}\n"
        "    bias: {variable: growth, per: all, combine: add, distribution: normal, sd: 0.1}\n"
    )
    head = long_run.model.read_text().partition("  sources:")[0]
    long_run.model.write_text(f"{head}  draws: sobol\n  sources:\n{sources}")
    with long_run.paused("--workers", 2, "--no-report") as process:
        wait_until(lambda: any(long_run.folder.rglob("stage-2.npz")))
        process.kill()
    code, output = long_run.here("--resume", "--workers", 1, "--no-report")
    assert (code, "resuming" in output) == (0, True)
    resumed = long_run.tables()
    assert long_run.here("--workers", 1, "--no-report")[0] == 0
    assert long_run.tables() == resumed
