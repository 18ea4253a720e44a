import numpy as np
import pandas as pd
import pytest
from ruamel.yaml import YAML
from scipy import stats

from flintpy.draws.distributions import PARAMETERS
from flintpy.errors import InputError, InputWarning
from flintpy.estimators.fit import fit, to_yaml
from flintpy.estimators.fit_families import FAMILIES


def ideal(distribution, n=60):
    """Synthetic plots at even quantiles, so that no seed decides a fit."""
    return pd.DataFrame({"agb": distribution.ppf((np.arange(n) + 0.5) / n)})


def test_parameters_have_the_model_files_names():
    for family in FAMILIES:
        assert set(family.parameters) <= set(PARAMETERS[family.name])


@pytest.mark.parametrize(
    ("name", "truth", "parameters"),
    [
        ("lognormal", stats.lognorm(0.9, scale=np.exp(4)), {"mu": 4, "sigma": 0.9}),
        ("gamma", stats.gamma(2, scale=30), {"shape": 2, "scale": 30}),
        ("weibull", stats.weibull_min(1.5, scale=80), {"shape": 1.5, "scale": 80}),
        ("beta", stats.beta(0.7, 0.9), {"alpha": 0.7, "beta": 0.9}),
        ("uniform", stats.uniform(20, 30), {"min": 20, "max": 50}),
    ],
)
def test_the_true_distribution_is_chosen_with_its_parameters(name, truth, parameters):
    result = fit(ideal(truth, 150), "agb")
    near = {key: pytest.approx(value, rel=0.02) for key, value in parameters.items()}
    assert result.plot_source == {"variable": "agb", "distribution": name} | near
    assert result.distributions[name].median() == pytest.approx(truth.median(), rel=0.02)


def test_the_normal_is_preferred_where_it_fits_and_the_mean_has_the_standard_error():
    data = ideal(stats.lognorm(0.15, scale=50))
    result = fit(data, "agb")
    assert (result.fits["distribution"][0], result.chosen) == ("lognormal", "normal")
    assert result.plot_source["sd"] == pytest.approx(data["agb"].std())
    assert result.mean_source["sd"] == pytest.approx(data["agb"].sem())


def test_a_normal_of_positive_data_is_truncated_where_it_would_go_negative():
    assert fit(ideal(stats.norm(25, 10)), "agb").plot_source["lower"] == 0
    assert "lower" not in fit(ideal(stats.norm(250, 10)), "agb").plot_source


def test_outliers_are_flagged_and_only_named_lines_are_dropped(tmp_path):
    data = ideal(stats.norm(100, 10), 30)
    data.loc[[3, 8], "agb"] = 900, 700
    data.to_csv(tmp_path / "plots.csv", index=False)
    kept = fit(tmp_path / "plots.csv", "agb")
    assert (len(kept.values), list(kept.outliers["line"])) == (30, [5, 10])
    assert kept.chosen == "empirical"
    in_file = {"data": (tmp_path / "plots.csv").as_posix(), "column": "agb"}
    assert kept.mean_source == {"variable": "agb", "distribution": "bootstrap"} | in_file

    result = fit(tmp_path / "plots.csv", "agb", drop=[5])
    assert list(result.outliers["dropped"]) == [True, False]
    # The file still holds the dropped value, so neither source may point to it.
    assert result.plot_source["values"] == pytest.approx(sorted(data["agb"].drop(3)))
    assert result.mean_source["mean"] == pytest.approx(data["agb"].drop(3).mean())


def test_a_bias_correction_multiplies_and_then_adds():
    data = ideal(stats.norm(100, 10))
    source = fit(data, "agb", bias_factor=0.9, bias_shift=-5).plot_source
    assert (source["mean"], source["sd"]) == pytest.approx((85, 0.9 * data["agb"].std()))


def test_empty_cells_and_zeros_are_warnings():
    data = ideal(stats.norm(100, 10), 30).assign(plot=range(30))
    data.loc[[2, 4], "agb"] = np.nan, 0
    with pytest.warns(InputWarning) as caught:
        result = fit(data, "agb")
    assert "row 3: agb is empty" in str(caught[0].message)
    assert "not tried" in str(caught[1].message)
    assert (len(result.values), set(result.distributions)) == (29, {"normal", "uniform"})


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "values",
    [
        [1.0] * 20 + [2.0],
        [1e-30, 1e-9, 1e-3, 0.5, 1 - 1e-9] * 4,
        [1e-40, 1, 5, 1e20, 1e40] * 4,
        list(1e6 + np.arange(20) / 100),
    ],
)
def test_extreme_data_give_usable_p_values(values):
    p = fit(pd.DataFrame({"agb": values}), "agb").fits["anderson_darling_p"]
    assert p.between(0.001, 1).all()


@pytest.mark.parametrize("text", ["agb", "AGB (t/ha), 2020", "a: b # c", "true", "12", 'é"\\'])
def test_a_printed_source_reads_back_as_it_was(text):
    source = {"column": text, "sd": 1.5e-7, "values": [1.0, -2.25]}
    assert YAML(typ="safe", pure=True).load(to_yaml(source)) == source


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2, 3], {}, "a test needs 5"),
        ([4] * 9, {}, "no spread"),
        ([1, 2, 3, 4, "<5"], {}, "row 5"),
        (range(9), {"drop": [10]}, "no data on line 10"),
        (range(9), {"bias_factor": -10}, "above 0"),
        (range(9), {"significance": 5}, "such as 0.05"),
    ],
)
def test_bad_input_is_named(values, options, message):
    with pytest.raises(InputError, match=message):
        fit(pd.DataFrame({"agb": values}), "agb", **options)
