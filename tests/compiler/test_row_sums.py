"""Expected values are pandas' own sums, or closed forms."""

import numpy as np
import pandas as pd
import pytest

import flintpy
from flintpy import InputError, Model

LOSSES = pd.DataFrame(
    [("north", "moist", 2021, 900), ("south", "dry", 2022, 700), ("north", "dry", 2022, 400)],
    columns=["region", "forest", "year", "ha"],
)
CO2 = {"moist": 600, "dry": 250}
TONNES = LOSSES["ha"] * LOSSES["forest"].map(CO2)
EMISSIONS = "sum(losses.ha * factors.co2[losses.forest])"
SOURCES = {
    "areas": {"variable": "losses.ha", "per": "row", "distribution": "normal", "sd": 10},
    "factors": {"variable": "factors.co2", "per": "row", "distribution": "normal", "sd": 20},
}


def model(results, losses=LOSSES, variables=None, **more):
    factors = {"table": [{"forest": k, "co2": v} for k, v in CO2.items()], "key": "forest"}
    own = {"losses": {"table": losses}, "factors": factors} | (variables or {})
    return Model(variables=own, results=results, **more)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (EMISSIONS, TONNES.sum()),
        ('sum(losses.ha, where=losses.forest == "dry" and losses.year > 2021)', 1100),
        ("sum(1, where=losses.ha > 500)", 2),
        ("mean(losses.ha)", 2000 / 3),
        ("mean(factors.co2[losses.forest], weight=losses.ha)", TONNES.sum() / 2000),
        ('mean(losses.ha, where=losses.region == "north")', 650),
        ("sum(losses.ha / sum(losses.ha)) + sum(factors.co2)", 851),
    ],
)
def test_sums_and_means(formula, expected):
    assert flintpy.run(model({"x": formula})).results["central"][0] == pytest.approx(expected)


def test_groups_become_rows_that_later_formulas_and_every_output_keep(tmp_path):
    results = {
        "total": EMISSIONS,
        "each": {"value": EMISSIONS, "by": ["region", "year"]},
        "share": {"value": "sum(losses.ha * factors.co2[losses.forest] / total)", "by": "region"},
        "rate": {"value": "factors.co2[forest] * sum(losses.ha)", "by": "forest"},
        "scaled": "each / share",
    }
    drawn = {"iterations": 300, "sources": SOURCES}
    result = flintpy.run(model(results, uncertainty=drawn, deductions={"each": "fcpf"}))
    table = result.results.set_index("result")
    expected = TONNES.groupby([LOSSES["year"], LOSSES["region"]]).sum()
    assert (
        table.loc["each"].set_index(["year", "region"])["central"].to_dict() == expected.to_dict()
    )
    assert table.loc["rate", "central"].tolist() == [250 * 1100, 600 * 900]
    assert table.loc["scaled", "central"].iloc[-1] == pytest.approx(TONNES.sum())
    every = result.to_xarray()
    assert every["result_share"].sum("region").to_numpy() == pytest.approx(1)
    result.write(tmp_path, raw=True, formats=["netcdf", "sqlite"])
    draws = flintpy.load(tmp_path).draws_raw.groupby(["source", "key"])["value"].mean()
    assert draws["factors"].to_dict() == pytest.approx(CO2, rel=0.02)
    assert draws["areas"].tolist() == pytest.approx(LOSSES["ha"].tolist(), rel=0.01)


def test_rows_that_read_one_factor_share_its_error():
    drawn = model({"x": EMISSIONS}, uncertainty={"iterations": 20_000, "sources": SOURCES})
    sd = np.sqrt(10**2 * (600**2 + 2 * 250**2) + 20**2 * (900**2 + 1100**2))
    assert flintpy.run(drawn).results["sd"][0] == pytest.approx(sd, rel=0.02)
    assert flintpy.propagate(drawn)["results"]["sd"][0] == pytest.approx(sd)


def test_a_sum_feeds_land_and_follows_scenarios_and_lines_up_with_a_selectors_years():
    results = {
        "lost": {"flux": {"sink": "air"}, "by": "year"},
        "net": {"value": "lost - sum(losses.ha)", "by": "year"},
        "area": "sum(land.size)",
    }
    result = flintpy.run(
        model(
            results,
            variables={"stock": "mean(factors.co2) * scale", "scale": 1},
            time={"start": 2021, "end": 2022},
            land={"table": [{"size": 1}, {"size": 2}, {"size": 7}], "area": "size"},
            pools={"trees": "stock * size", "air": 0},
            modules=[{"module": "transfer", "src": "trees", "sink": "air", "fraction": 0.5}],
            scenarios={"a": None, "b": {"scale": 2}},
            uncertainty={"iterations": 5000, "sources": {"factors": SOURCES["factors"]}},
        )
    )
    table = result.results.set_index(["result", "scenario"]).sort_index()
    lost = 425 * (1 + 4 + 49) * np.array([0.5, 0.25])
    assert table.loc[("net", "b"), "central"].tolist() == pytest.approx(2 * lost - [900, 1100])
    assert table.loc[("net", "a"), "sd"].tolist() == pytest.approx(lost / 425 * 20 / 2**0.5, 0.03)
    assert table.loc["area", "central"].tolist() == [10, 10]
    assert result.to_xarray()["result_net"].dims == ("scenario", "year", "iteration")


def test_an_empty_cell_counts_only_in_the_rows_that_are_summed():
    gaps = LOSSES.assign(ha=[900, None, 400])
    north = 'sum(losses.ha, where=losses.region == "north")'
    assert flintpy.run(model({"x": north}, gaps)).results["central"][0] == 1300
    with pytest.raises(InputError, match=r"`ha` is needed.*row 2"):
        flintpy.run(model({"x": "sum(losses.ha)"}, gaps))


@pytest.mark.parametrize(
    ("results", "words"),
    [
        ({"x": "sum(losses.ha * factors.co2)"}, r"factors.COLUMN\[losses.KEY\]"),
        ({"x": "sum(3)"}, "no rows to go through"),
        ({"x": "sum(losses.ha, 2)"}, "where="),
        ({"x": "sum(losses.forest)"}, "a number is needed"),
        ({"x": "sum(factors.co2[losses.region])"}, "no row for.*north"),
        ({"x": {"value": "sum(losses.ha)", "by": "zone"}}, "column `zone`"),
        ({"x": {"value": "sum(losses.ha)", "by": "year"}, "y": "sum(losses.ha / x)"}, "move it"),
    ],
)
def test_bad_sums_are_explained(results, words):
    with pytest.raises(InputError, match=words):
        flintpy.run(model(results))
