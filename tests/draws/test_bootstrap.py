from itertools import product

import numpy as np
import pytest
from scipy import stats

from flintpy.draws.bootstrap import replicates
from flintpy.draws.distributions import DrawError

X = np.array([3.0, 10, 4, 25, 7, 1])
GAPS = np.array([3.0, np.nan, np.nan, 25, np.nan, 1])


def array(labels):
    return None if labels is None else np.array(labels)


@pytest.mark.parametrize(
    ("data", "stratum", "cluster", "design"),  # design: strata of units of rows
    [
        (X, None, None, [[[0], [1], [2], [3], [4], [5]]]),
        (GAPS, None, None, [[[0], [1], [2], [3], [4], [5]]]),
        (X, [7, 2, 7, 2, 7, 7], None, [[[0], [2], [4], [5]], [[1], [3]]]),
        (X, None, [5, 5, 1, 5, 0, 0], [[[0, 1, 3], [2], [4, 5]]]),
        (X, None, [0, 1, 2, 0, 1, 2], [[[0, 3], [1, 4], [2, 5]]]),
        (GAPS, list("wdwdww"), [0, 1, 2, 3, 0, 2], [[[0, 4], [2, 5]], [[1], [3]]]),
    ],
)
def test_the_pool_follows_an_enumeration_of_every_resample(data, stratum, cluster, design):
    slots = [units for units in design for _ in units]
    resamples = (data[[row for unit in picked for row in unit]] for picked in product(*slots))
    exact = np.sort([np.nanmean(rows) for rows in resamples if not np.isnan(rows).all()])
    pool = replicates(5, data[:, None], array(stratum), array(cluster))[:, 0]
    assert np.isin(pool, exact).all()
    seen, expected = (np.searchsorted(x, exact, side="right") / len(x) for x in (pool, exact))
    assert np.abs(seen - expected).max() < stats.kstwobign.isf(1e-4) / len(pool) ** 0.5


def test_columns_are_resampled_together_and_sorted_by_the_first():
    pool = replicates(5, np.column_stack([X, 1 - 2 * X]), None, None)
    assert (np.diff(pool[:, 0]) >= 0).all()
    np.testing.assert_allclose(pool[:, 1], 1 - 2 * pool[:, 0])


def test_the_pool_depends_on_the_stream_and_not_on_the_labels_names():
    first = replicates(5, X[:, None], np.array([0, 0, 0, 1, 1, 1]), None)
    assert np.array_equal(first, replicates(5, X[:, None], np.array(list("zzzaaa")), None))
    assert not np.array_equal(first, replicates(6, X[:, None], np.array(list("zzzaaa")), None))


def test_a_large_sample_has_the_standard_error_of_its_mean():
    data = np.random.default_rng(1).lognormal(size=(6000, 1))
    pool = replicates(5, data, None, None)
    assert pool.shape == (10_000, 1)
    error = data.std() / 6000**0.5
    assert pool.std() == pytest.approx(error, rel=4 / 20_000**0.5)
    assert pool.mean() == pytest.approx(data.mean(), abs=4 * error / 100)


@pytest.mark.parametrize(
    ("data", "stratum", "cluster", "message"),
    [
        (X[:0], None, None, "no rows"),
        (X[:1], None, None, "single row"),
        (X, None, [1] * 6, "single cluster"),
        (X, ["wet"] * 5 + ["dry"], None, "stratum dry has a single row"),
        (X, [0, 0, 0, 1, 1, 1], [0, 0, 1, 2, 2, 2], "stratum 1 has a single cluster"),
        (X, [0, 0, 0, 1, 1, 1], [4, 4, 8, 8, 9, 9], "cluster 8 has rows in more than one"),
        (GAPS[:3], None, None, "fewer than two rows"),
        (X * np.inf, None, None, "the value inf"),
    ],
)
def test_data_that_show_no_variation_are_refused(data, stratum, cluster, message):
    with pytest.raises(DrawError, match=message):
        replicates(5, data[:, None], array(stratum), array(cluster))


def test_columns_too_sparse_to_resample_together_are_refused():
    data = np.where(np.repeat(np.eye(8), 2, axis=0), np.arange(16.0)[:, None], np.nan)
    with pytest.raises(DrawError, match="most resamples miss a column"):
        replicates(5, data, None, None)
