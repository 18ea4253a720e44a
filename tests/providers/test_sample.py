import pickle

import numpy as np
import pandas as pd
import pytest
from flintpy.providers.sample import SampleProvider

import flintpy
from flintpy.provider import Context


@pytest.fixture
def folder(shared):
    return shared / "data/olofsson_2014"


def opened(folder, **keys):
    keys = {"sample": "sample.csv", "strata": "strata.csv"} | keys
    return SampleProvider(**keys).open(Context("activity", folder))


def test_areas_and_errors_are_olofssons(folder):
    context = Context("activity", folder)
    table = SampleProvider(sample="sample.csv", strata="strata.csv").open(context)
    table = pickle.loads(pickle.dumps(table))
    se = [3141.650, 1916.238, 7913.182, 8306.968]  # from the data's note
    assert (table.key, table.sheet.labels("class")[0]) == (("class",), "deforestation")
    assert table.sheet.numbers("area")[0] == pytest.approx(21157.762)
    assert table.sheet.numbers("se") == pytest.approx(se)
    assert np.linalg.norm(table.errors["area"], axis=1) == pytest.approx(se)
    assert [path.name for path in context.files] == ["sample.csv", "strata.csv"]


def test_loadings_give_the_stratified_covariance_and_keep_the_sum(folder):
    sample, strata = pd.read_csv(folder / "sample.csv"), pd.read_csv(folder / "strata.csv")
    indicators = pd.get_dummies(sample["reference"]).astype(float)
    expected = sum(
        area**2 * indicators[rows].cov() / rows.sum()
        for name, area in strata.itertuples(index=False)
        for rows in [sample["stratum"] == name]
    )
    loadings = opened(folder).errors["area"]
    np.testing.assert_allclose(loadings @ loadings.T, expected, rtol=1e-12)
    np.testing.assert_allclose(loadings.sum(axis=0), 0, atol=1e-9)


def test_other_column_names_and_orders_give_the_same_loadings(folder):
    sample, strata = pd.read_csv(folder / "sample.csv"), pd.read_csv(folder / "strata.csv")
    other = opened(
        folder,
        sample=sample.sample(frac=1, random_state=0).set_axis(["h", "m", "truth"], axis=1),
        strata=strata[::-1].set_axis(["h", "ha"], axis=1),
        stratum_column="h",
        reference_column="truth",
        area_column="ha",
    )
    np.testing.assert_array_equal(other.errors["area"], opened(folder).errors["area"])


def test_codes_are_in_the_order_of_their_loadings(tmp_path):
    codes = [10, 10, 10, 2, 7, 7]
    sample = [{"stratum": 1, "reference": code} for code in codes]
    table = opened(tmp_path, sample=sample, strata=[{"stratum": 1, "area": 60}])
    assert list(table.sheet.numbers("class")) == [2, 7, 10]
    assert table.sheet.numbers("area") == pytest.approx([10, 20, 30])
    p = np.array([1, 2, 3]) / 6
    assert np.square(table.errors["area"]).sum(axis=1) == pytest.approx(3600 * p * (1 - p) / 5)


def rare(wanted, **keys):
    """One of 200 units in 500,000 ha is planted, and none of 50 confirms the mapped gain."""
    tally = [
        ("forest", "forest", 299),
        ("forest", "open", 1),
        ("gain", "forest", 50),
        ("open", "open", 199),
        ("open", "planted", 1),
    ]
    sample = {
        "sample": pd.DataFrame(tally, columns=["stratum", "reference", "units"]),
        "strata": pd.DataFrame({"stratum": ["forest", "gain", "open"], "area": [8e5, 700, 5e5]}),
        "count_column": "units",
    }
    return flintpy.Model(
        variables={"activity": sample | keys},
        uncertainty={"iterations": 10_000},
        results={name: f'activity.area["{name}"]' for name in wanted},
    )


@pytest.mark.filterwarnings("ignore::flintpy.InputWarning")
class TestRareClasses:
    def test_negative_draws_are_named_only_for_a_class_that_is_read(self):
        assert "of planted is negative" in " ".join(flintpy.run(rare(["planted"])).warnings)
        assert "negative" not in " ".join(flintpy.run(rare(["forest"])).warnings)

    def test_a_bound_is_refused_with_the_way_that_works(self):
        with pytest.raises(flintpy.InputError, match="distribution: bootstrap"):
            flintpy.run(rare(["planted"], lower=0))

    def test_the_bootstrap_is_binomial_and_keeps_the_sum(self):
        result = flintpy.run(rare(["forest", "open", "planted", "gain"], distribution="bootstrap"))
        drawn = result.to_xarray()
        values = pd.DataFrame({n: drawn[f"result_{n}"].values for n in result.results["result"]})
        np.testing.assert_allclose(values.sum(axis=1), 1_300_700)
        assert values.min().min() == 0
        none = (199 / 200) ** 200
        shares = (values["planted"] / 2500).round(6).value_counts(normalize=True)
        assert [shares[0], shares[1]] == pytest.approx([none, none * 200 / 199], abs=0.02)

    def test_approach_1_takes_the_bootstraps_variance_and_its_finite_population(self):
        model = rare(["planted"], distribution="bootstrap", unit_area=10)
        sd = 5e5 * (0.005 * 0.995 / 200 * (1 - 2000 / 5e5)) ** 0.5
        assert flintpy.propagate(model)["results"]["sd"][0] == pytest.approx(sd)

    @pytest.mark.parametrize("distribution", ["normal", "bootstrap"])
    def test_a_mapped_class_that_no_unit_confirms_has_no_area(self, distribution):
        result = flintpy.run(rare(["gain"], distribution=distribution))
        assert result.results.loc[0, ["central", "percentile_high"]].tolist() == [0, 0]
        assert "no unit confirmed" in " ".join(result.warnings)


def test_a_misspelt_class_in_a_result_is_told_the_spelling():
    units = [{"stratum": "all", "reference": name} for name in ("planted", "stable") * 5]
    sample = {"sample": units, "strata": [{"stratum": "all", "area": 10}]}
    model = flintpy.Model(variables={"act": sample}, results={"ha": 'act.area["plantd"]'})
    with pytest.raises(flintpy.InputError, match="did you mean `planted`"):
        flintpy.run(model)
