import pickle

import numpy as np
import pandas as pd
import pytest
from flintpy.providers.sample import SampleProvider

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
