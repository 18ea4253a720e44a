"""The field is linear in its noise, so feeding it chosen noise gives its covariance exactly."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from flintpy.draws import field as module
from flintpy.draws.distributions import DrawError
from flintpy.draws.field import Field


def with_noise(noise, field, rows, cols, count):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "normals", lambda stream, keys, iterations: noise(keys, iterations))
        return field.normals(0, rows, cols, np.arange(count))


def weights(field, rows, cols):
    """The keys of the noise that the cells use, and the weight of each, as (key, cell)."""
    seen = []

    def listen(keys, iterations):
        seen.append(keys)
        return np.zeros((1, len(keys)))

    with_noise(listen, field, rows, cols, 1)
    used = np.unique(np.concatenate(seen))
    return used, with_noise(
        lambda keys, i: 1.0 * (used[i, None] == keys), field, rows, cols, len(used)
    )


def covariances(field, row, col, rows, cols):
    """Between one cell and many: the field that has the one cell's weights as its noise."""
    used, own = weights(field, np.array([row]), np.array([col]))

    def noise(keys, iterations):
        at = np.searchsorted(used, keys) % len(used)
        return np.where(used[at] == keys, own[at, 0], 0)[None]

    return with_noise(noise, field, rows, cols, 1)[0]


def grid(height, width):
    return np.indices((height, width)).reshape(2, -1)


@pytest.mark.parametrize(("width", "height"), [(30, 30), (20, 45), (300, 30)])
@pytest.mark.parametrize("cells", [0.1, 0.4, 0.63, 0.65, 1, 2.7, 10, 130, 10_000])
def test_the_implied_correlation_is_exponential_at_every_distance(cells, width, height):
    field, random = Field(30 * cells, width, height), np.random.default_rng(1)
    far = random.normal(size=(2, 300)) * random.uniform(0, 4, 300) * 30 * cells
    down, across = np.hstack([grid(21, 21) - 10, (far / [[height], [width]]).astype(int)])
    exact = np.exp(-np.hypot(down * height, across * width) / (30 * cells))
    for row, col in [(0, 0), random.integers(-(10**7), 10**7, 2)]:
        implied = covariances(field, row, col, row + down, col + across)
        assert np.abs(implied - exact).max() < 1e-3
        assert implied[220] == pytest.approx(1, abs=1e-12)  # the cell itself
        # Neighbours differ by the right amount too, however near 1 their correlation is.
        assert 1 - implied[221] == pytest.approx(1 - exact[221], rel=0.01)


@pytest.mark.parametrize(("range_m", "sd"), [(200, 7767.312), (500, 16020.396), (1000, 23722.166)])
def test_the_brazil_total_has_the_sd_in_its_note(shared, range_m, sd):
    import rasterio

    with rasterio.open(shared / "data/brazil_lidar_biomass/agb_sd_derived.tif") as raster:
        band = raster.read(1, masked=True)
    rows, cols = np.nonzero(~band.mask)
    sds, field = band.compressed().astype(float), Field(range_m, 100, 100)
    assert (sds @ field.correlation(rows, cols) @ sds) ** 0.5 == pytest.approx(sd, rel=1e-6)
    assert np.linalg.norm(weights(field, rows, cols)[1] @ sds) == pytest.approx(sd, rel=0.005)


def total_sd(correlation_at, side):
    """The SD of a square's total, from the number of pairs of cells at each lag."""
    down, across = grid(2 * side - 1, 2 * side - 1) - (side - 1)
    return ((side - abs(down)) * (side - abs(across)) @ correlation_at(down, across)) ** 0.5


@pytest.mark.parametrize("cells", [0.3, 1, 2.5])
def test_a_total_over_200_ranges_has_the_exact_sd(cells):
    side, field = int(200 * cells), Field(cells, 1, 1)
    exact = total_sd(lambda down, across: np.exp(-np.hypot(down, across) / cells), side)
    implied = total_sd(lambda down, across: covariances(field, 3, 8, down + 3, across + 8), side)
    assert implied == pytest.approx(exact, rel=0.005)


def test_a_total_over_200_ranges_has_the_percentiles_of_a_normal():
    side, count, field = 140, 2000, Field(0.7, 1, 1)
    sd = total_sd(lambda down, across: np.exp(-np.hypot(down, across) / 0.7), side)
    batches = np.split(np.arange(count), 10)
    totals = np.concatenate([field.normals(1, *grid(side, side), i).sum(axis=1) for i in batches])
    assert stats.kstest(totals / sd, "norm").pvalue > 1e-4
    error = (0.05 * 0.95 / count) ** 0.5 / stats.norm.pdf(1.645)  # of a 5th percentile
    assert np.percentile(totals / sd, [5, 95]) == pytest.approx([-1.645, 1.645], abs=4 * error)


def test_drawn_cells_are_standard_normal_with_the_stated_correlation():
    field, rows, cols = Field(500, 100, 50), np.array([0, 0, 4, -30]), np.array([0, 4, 0, 9])
    drawn = field.normals(1, rows, cols, np.arange(10_000))
    assert stats.kstest(drawn[:, 0], "norm").pvalue > 1e-4
    assert field.correlation(rows, cols)[0, :3] == pytest.approx(np.exp([0, -0.8, -0.4]))
    np.testing.assert_allclose(
        np.cov(drawn.T), field.correlation(rows, cols), atol=4 * 2**0.5 / 100
    )


@pytest.mark.parametrize("range_m", [3, 70, 900, 300_000])
def test_a_cell_does_not_depend_on_the_cells_or_iterations_asked_with_it(range_m):
    field, random = Field(range_m, 30, 200), np.random.default_rng(2)
    rows, cols = grid(150, 140) - 70
    whole = field.normals(4, rows, cols, np.arange(5))
    copy = pickle.loads(pickle.dumps(field))
    for count in (1, 20, 3000):
        some = random.integers(len(rows), size=count).repeat(2)
        far_rows, far_cols = np.append(rows[some], 2**40), np.append(cols[some], -(2**40))
        part = copy.normals(4, far_rows, far_cols, np.array([3, 1]))[:, :-1]
        np.testing.assert_allclose(part, whole[[3, 1]][:, some], rtol=0, atol=1e-12)
    assert (field.normals(5, rows, cols, np.arange(1)) != whole[0]).all()
    assert field.normals(4, rows[:0], cols[:0], np.arange(5)).shape == (5, 0)


def test_memory_does_not_grow_with_the_spread_of_the_cells():
    rows, cols = np.random.default_rng(3).integers(10**9, size=(2, 3000))
    field = Field(10_000, 1, 1)
    tracemalloc.start()
    field.normals(1, rows, cols, np.arange(2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize("range_m", [0, -5, np.inf, np.nan])
def test_a_range_that_is_no_distance_is_refused(range_m):
    with pytest.raises(DrawError, match="`range` is"):
        Field(range_m, 30, 30)
