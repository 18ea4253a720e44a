"""Each kind of source, under each method, in each output.

Four cells of a hectare lose carbon for two years. A kind states, from its definition, the mean
loss of each cell and the covariance of their errors. Every expected figure follows from those. A
second source, `other`, is in every model, so that sensitivity has something to tell apart.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pytest
import rasterio
from pytest import approx
from scipy.stats import norm
from sharing_models import normal, sampling_error_of_sd
from spatial_files import write_raster

import flintpy
from flintpy.outputs.charts.drivers import Drivers
from flintpy.outputs.charts.figures import Figure

N = 4000
NOISE = sampling_error_of_sd(N)
Z = norm.ppf(0.95)
YEARS, ZONES = (2001, 2002), np.array([1, 1, 2, 2])
OTHER, OTHER_SD = 2.0, 0.5
TRUE_METRES = {"transform": (100, 0, 0, 0, -100, 100), "crs": "+proj=laea +datum=WGS84"}

ALL, EACH = np.ones((4, 4)), np.eye(4)
BY_ZONE = 1.0 * (ZONES[:, None] == ZONES)
METRES = 100 * np.abs(np.subtract.outer(range(4), range(4)))


def bell(count):
    """Numbers with a normal's shape, a mean of 0 and an SD of 1, in no order."""
    z = norm.ppf((np.arange(count) + 0.5) / count)
    return np.random.default_rng(0).permutation(z / z.std())


def sample(first, second):
    """100 units in the 4 ha, of which 40 are of the first class."""
    rows = [{"stratum": "s", "reference": c, "n": n} for c, n in ((first, 40), (second, 60))]
    return {"sample": rows, "strata": [{"stratum": "s", "area": 4}], "count_column": "n"}


AREA_VARIANCE = 4**2 * 0.4 * 0.6 / 99
PLOTS = [{"p": 6 + z, "q": 4 + 2 * z} for z in bell(400).tolist()]


@dataclass
class Kind:
    sources: dict
    covariance: np.ndarray
    """Of the four cells' losses in one year."""
    loss: Callable | None
    """A zone's loss per hectare in a year, from the listed draws. None if they are not listed."""
    rate: str = "x"
    mean: object = 10.0
    variables: dict = field(default_factory=dict)
    yearly: bool = False
    correlations: tuple = ()
    name: str = "s"
    """Of its source or group."""
    hectares: Callable = lambda draws, zone: 2
    scale: object = 1.0
    land: dict = field(default_factory=dict)
    linear: float = 1e-6
    """How near Approach 1 must come."""

    def model(self, folder):
        zone = str(write_raster(folder / "zone.tif", [ZONES], dtype="uint8", **TRUE_METRES))
        emitted = {"flux": {"sink": "air"}}
        return flintpy.Model(
            time={"start": YEARS[0], "end": YEARS[-1]},
            land={"grid": zone, **self.land},
            variables={"zone": {"raster": zone}, "x": 10, "y": OTHER, **self.variables},
            domains="zone",
            pools=["forest", "air"],
            modules=[
                {"module": "transfer", "src": "forest", "sink": "air", "rate": f"{self.rate} + y"}
            ],
            uncertainty={
                "iterations": N,
                "sources": self.sources | {"other": normal("y", OTHER_SD)},
                "correlations": self.correlations,
            },
            results={"total": emitted, "doubled": "2 * total"},
            deductions={"total": {"excess_over": 1}},
            maps={"emitted": emitted},
        )

    def expect(self, cells=(0, 1, 2, 3), years=2):
        """For a sum over some cells and years: its mean, and the variance from each source."""
        weights = np.isin(range(4), cells) * 1.0
        mean = years * weights @ np.broadcast_to(self.scale * (self.mean + OTHER), 4)
        own = weights @ self.covariance @ weights * (years if self.yearly else years**2)
        return mean, own, (years * (weights * self.scale).sum() * OTHER_SD) ** 2


def only(draws, zone, year):
    return draws["s", ""]


def from_plots(distribution):
    columns = {"p": "p", "q": "q"}
    return {"variable": "plot", "distribution": distribution, "data": PLOTS, "columns": columns}


TABLE = {"t": {"key": "id", "table": [{"id": 1, "v": 8, "se": 1}, {"id": 2, "v": 12, "se": 2}]}}
SPREAD = np.outer(ZONES, ZONES)
# Each cell stands for half of its class's area, and one class gains what the other loses.
ADJUSTED = np.array([1, 1, -1, -1]) * (10 * ZONES + OTHER) / 2

KINDS = {
    "one for all": Kind({"s": normal("x", 1)}, ALL, only),
    "per variable": Kind(
        {"s": normal("x", 1, per="zone")}, BY_ZONE, lambda d, zone, year: d["s", f"zone {zone}"]
    ),
    "per year": Kind(
        {"s": normal("x", 1, per="year")},
        ALL,
        lambda d, zone, year: d["s", f"year {year}"],
        yearly=True,
    ),
    "per row": Kind(
        {"s": normal("t.v", "se", per="row")},
        BY_ZONE * SPREAD,
        lambda d, zone, year: d["s", str(zone)],
        "t.v[zone]",
        4 + 4.0 * ZONES,
        TABLE,
    ),
    "one for all rows": Kind(
        {"s": normal("t.v", "se", per="all")},
        1.0 * SPREAD,
        lambda d, zone, year: d["s", str(zone)],
        "t.v[zone]",
        4 + 4.0 * ZONES,
        TABLE,
    ),
    "per pixel": Kind({"s": normal("x", 1, per="pixel")}, EACH, None),
    "a field": Kind({"s": normal("x", 1, per="pixel", range=200)}, np.exp(-METRES / 200), None),
    "a factor": Kind(
        {"s": normal("x", 0.1, combine="multiply")}, ALL, lambda d, zone, year: 10 * d["s", ""]
    ),
    "correlated": Kind(
        {"a": normal("x", 1, group="s"), "b": normal("w", 2, group="s")},
        (1 + 4 - 2 * 0.6 * 2) * ALL,
        lambda d, zone, year: d["a", ""] + d["b", ""],
        "x + w",
        15.0,
        {"w": 5},
        correlations=({"between": ["a", "b"], "r": -0.6},),
    ),
    "empirical": Kind(
        {"s": from_plots("empirical")},
        9 * ALL,
        lambda d, zone, year: d["s", "p"] + d["s", "q"],
        "plot.p + plot.q",
    ),
    "bootstrap": Kind(
        {"s": from_plots("bootstrap")},
        25 * 9 / 400 * ALL,
        lambda d, zone, year: 5 * (d["s", "p"] + d["s", "q"]),
        "5 * (plot.p + plot.q)",
        50.0,
        linear=0.02,  # its moments are those of a finite number of resamples
    ),
    "manual": Kind(
        {"s": {"variable": "x", "distribution": "manual", "values": (10 + bell(N)).tolist()}},
        ALL,
        only,
    ),
    "a sample": Kind(
        {},
        25 * AREA_VARIANCE * ALL,
        lambda d, zone, year: 5 * d["act", "area, lost"],
        '5 * act.area["lost"]',
        5 * 1.6,
        {"act": sample("lost", "kept")},
        name="act",
    ),
    "adjusted areas": Kind(
        {},
        AREA_VARIANCE * np.outer(ADJUSTED, ADJUSTED),
        lambda d, zone, year: 10 * zone,
        "10 * zone",
        10.0 * ZONES,
        {"act": sample(1, 2)},
        name="act",
        hectares=lambda draws, zone: draws["act", f"area, {zone}"],
        scale=np.array([0.8, 0.8, 1.2, 1.2]),
        land={"adjust": {"sample": "act", "class": "zone"}},
    ),
}


@pytest.fixture(scope="module", params=KINDS)
def case(request, tmp_path_factory):
    kind, folder = KINDS[request.param], tmp_path_factory.mktemp("kind")
    model = kind.model(folder)
    with warnings.catch_warnings(action="ignore"):
        result = flintpy.run(model, workers=1)
        result.write(folder / "out", raw=True, report=False, workers=1)
    return kind, model, result, folder / "out"


def cells_of(zone):
    return np.flatnonzero(zone == ZONES)


def figures(kind, tables):
    """Each row of each table, with its expected mean and SD."""

    def expected(row, years, factor=1):
        cells = cells_of(row["localdomain_id"]) if "localdomain_id" in row else range(4)
        mean, own, other = kind.expect(cells, years)
        return row, factor * mean, abs(factor) * (own + other) ** 0.5

    for name, count in ("flux", 4), ("flux_total", 2), ("stock", 8), ("stock_total", 4):
        assert len(tables[name]) == count
        for _, row in tables[name].iterrows():
            years = 1 if "flux" in name else row["year"] - 2000
            yield expected(row, years, -1 if row.get("pool") == "forest" else 1)
    for name, factor in ("total", 1), ("doubled", 2):
        yield expected(tables["results"].set_index("result").loc[name], 2, factor)


def test_monte_carlo_in_the_tables(case):
    kind, _, result, folder = case
    for tables in result.tables, flintpy.load(folder).tables:
        for row, mean, sd in figures(kind, tables):
            assert row["central"] == approx(mean, rel=1e-6)
            assert row["mean"] == approx(mean, abs=4 * sd / N**0.5)
            assert row["sd"] == approx(sd, rel=NOISE)
            # The 5th percentile of a normal sample has a standard error of 2.11 sd / root n.
            assert [row["percentile_low"], row["percentile_high"]] == approx(
                [mean - Z * sd, mean + Z * sd], abs=4 * 2.11 * sd / N**0.5
            )


def test_monte_carlo_in_the_deduction(case):
    kind, _, result, _ = case
    mean, own, other = kind.expect()
    percent = 100 * Z * (own + other) ** 0.5 / mean
    row = result.deductions.iloc[0]
    assert row["deduction_percent"] == approx(percent - 1, abs=1.3 * NOISE * percent)
    assert row["after"] == approx(mean * (1 - row["deduction_percent"] / 100), rel=1e-6)


def test_monte_carlo_in_the_map(case):
    kind, _, _, folder = case
    with rasterio.open(folder / "maps/emitted.tif") as file:
        means, sds = file.read()[:2, 0]
    for cell in range(4):
        mean, own, other = kind.expect([cell])
        assert sds[cell] == approx((own + other) ** 0.5, rel=NOISE)
        assert means[cell] == approx(mean, abs=4 * ((own + other) / N) ** 0.5)


def test_the_listed_draws_rebuild_every_iteration(case):
    kind, _, result, folder = case
    saved, arrays = flintpy.load(folder), result.to_xarray()
    draws = saved.draws_raw.pivot(index="iteration", columns=["source", "key"], values="value")
    if kind.loss is None:
        assert list(draws) == [("other", "")]
        assert any("leaves out the source `s`" in warning for warning in saved.warnings)
        return
    total = 0
    for year in YEARS:
        for zone in 1, 2:
            flux = kind.hectares(draws, zone) * (kind.loss(draws, zone, year) + draws["other", ""])
            raw = saved.flux_raw.query(f"year == {year} and localdomain_id == {zone}")
            np.testing.assert_allclose(raw["value"], flux, rtol=1e-6)
            array = arrays["flux"].sel(year=year, localdomain_id=zone, src_pool="forest")
            np.testing.assert_allclose(array.sel(sink_pool="air"), flux, rtol=1e-6)
            total = total + flux
    raw = saved.results_raw.query("result == 'total'")
    np.testing.assert_allclose(raw["value"], total, rtol=1e-6)


def test_the_reports_drivers(case):
    kind, _, result, _ = case
    mean, own, other = kind.expect()
    values = result.to_xarray()["result_total"].to_numpy()
    shares = Drivers(result._run).shares(Figure("total", "", {}, "t", 90, mean, values))
    assert shares.pop("other") == approx(100 * other / (own + other), abs=100 * NOISE)
    explained = 100 * own / (own + other) if kind.loss else 0
    assert sum(shares.values()) == approx(explained, abs=100 * NOISE)


def test_sensitivity(case):
    kind, model, _, _ = case
    random = kind is not KINDS["manual"]
    if not random:
        with pytest.raises(flintpy.InputError, match="Sobol indices need random draws"):
            flintpy.sensitivity(model, sobol=True, workers=1)
    with warnings.catch_warnings(action="ignore"):
        table = flintpy.sensitivity(model, sobol=random, workers=1)
    table = table.query("result == 'total'").set_index("source")
    mean, own, other = kind.expect()
    for name, on, off in (kind.name, own, other), ("other", other, own):
        row = table.loc[name]
        percents = 100 * Z * np.sqrt([on, off, on + off]) / mean
        # Half a 90% range is 1.3 times as noisy as an SD.
        assert list(row[["only_percent", "without_percent", "all_percent"]]) == approx(
            percents, rel=1.3 * NOISE
        )
        if random:
            # In a sum of normal terms, neither estimator's standard error is over 1.5 / root n.
            assert [row["first_order"], row["total_order"]] == approx(
                [on / (on + off)] * 2, abs=4 * 1.5 / N**0.5
            )


def test_approach_1(case):
    kind, model, _, _ = case
    if kind is KINDS["manual"]:
        with pytest.raises(flintpy.InputError, match="no distribution to propagate"):
            flintpy.propagate(model, workers=1)
        return
    with warnings.catch_warnings(action="ignore"):
        tables = flintpy.propagate(model, workers=1)
    for row, mean, sd in figures(kind, tables):
        assert [row["central"], row["sd"]] == approx([mean, sd], rel=kind.linear)
        assert row["uncertainty_percent"] == approx(100 * Z * sd / abs(mean), rel=kind.linear)


TWO_DAYS = {"random_date": ["2001-12-31", "2002-01-01"]}


@pytest.mark.parametrize("date", [TWO_DAYS, "day"])
def test_a_random_date_draws_both_its_ends_and_is_the_same_under_every_method(tmp_path, date):
    """Half of the 1,600 cells should burn in the second year: 800, with an SD of 20."""
    land = write_raster(tmp_path / "land.tif", np.ones((40, 40), np.uint8), **TRUE_METRES)
    fire = {"table": [{"src": "forest", "sink": "air", "share": 1}]}
    model = flintpy.Model(
        time={"start": 2001, "end": 2002},
        land={"grid": str(land)},
        variables={"stock": 1, "fire": fire, "day": TWO_DAYS},
        pools={"forest": "stock", "air": 0},
        events=[{"event": "disturbance", "matrix": "fire", "date": date}],
        uncertainty={"iterations": 20, "sources": {"s": normal("stock", 0.1)}},
        results={"late": {"flux": {}, "year": 2002}, "all": {"flux": {}}, "share": "late / all"},
    )
    drawn = flintpy.run(model, workers=1).results.set_index("result")
    assert drawn["central"]["all"] == approx(1600, rel=1e-6)
    assert drawn["central"]["late"] == approx(800, abs=4 * 20)
    assert drawn["sd"]["share"] == approx(0, abs=1e-12)
    linear = flintpy.propagate(model, workers=1)["results"].set_index("result")
    assert linear["sd"]["late"] == approx(0.1 * drawn["central"]["late"], rel=1e-6)
