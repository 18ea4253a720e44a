"""Each way to tie rows to a result, against values worked by hand, and each way to get it wrong."""

import numpy as np
import pandas as pd
import pytest
import yaml
from calibration_cases import (
    MEASURED,
    assert_posterior,
    calibrated,
    conjugate,
    linear_keys,
    validated,
)
from click.testing import CliRunner
from pyproj import Transformer
from spatial_files import UTM, write_raster

import flintpy
from flintpy.commands import main
from flintpy.errors import InputError
from flintpy.module import Input, Module, Pool, Transfer

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.errors.InputWarning")


def central(keys):
    return validated(keys, iterations=2).predictions["central"].tolist()


def with_result(result, data, match, **more):
    keys = linear_keys(pd.DataFrame(data).assign(carbon=1.0), match=match) | more
    keys["results"]["held"] = result
    return keys


def test_rows_are_matched_by_domain_and_year_in_any_order():
    data = {"plot": [3, 1, 3, 3], "year": [2005, 2010, 2001, 2005]}
    result = {"stock": "wood", "by": ["localdomain_id", "year"], "unit": "tCO2e"}
    keys = with_result(result, data, {"localdomain_id": "plot", "year": "year"})
    assert central(keys) == pytest.approx(np.array([30, 20, 6, 30]) * 44 / 12)


def test_rows_are_matched_by_category_process_and_scenario():
    data = {"soil": ["B", "a"], "how": "Transfer", "plan": ["fast", "slow"]}
    keys = with_result(
        {"net": "wood", "by": ["kind", "process"]},
        data,
        {"kind": "soil", "process": "how", "scenario": "plan"},
        categories={"kind": "soil"},
        processes=True,
        scenarios={"slow": {}, "fast": {"rate": 5}},
    )
    assert central(keys) == pytest.approx([5 * 7 * 10, 2 * 3 * 10])
    keys["observations"]["plots"]["data"]["soil"] = ["b", "c"]
    with pytest.raises(InputError, match=r"row 2: `held` has no land for kind c"):
        central(keys)


def test_messages_name_the_scenario_of_the_rows_that_they_count():
    data = {"day": ["2005-03-01", "2006-04-01"], "plan": ["fast", "slow"]}
    match, scenarios = {"date": "day", "scenario": "plan"}, {"slow": {}, "fast": {"rate": 5}}
    keys = with_result({"stock": "wood", "by": "year"}, data, match, scenarios=scenarios)
    warnings = " ".join(validated(keys, iterations=2).warnings)
    assert all(f"1 of the dates in the scenario `{name}` fall" in warnings for name in scenarios)
    keys["observations"]["plots"]["data"]["plan"] = ["fast", "slwo"]
    with pytest.raises(InputError, match="row 2: `held` is in no scenario `slwo`; it is in slow"):
        central(keys)


def test_one_coordinate_is_refused_plainly():
    with pytest.raises(InputError, match=r"`coordinates` must have at least 2 items, not \['x'\]"):
        central(linear_keys(coordinates=["x"]))


def test_a_formula_may_span_scenarios_and_divide_by_the_area():
    keys = linear_keys() | {"scenarios": {"slow": {}, "fast": {"rate": "rate * 3"}}}
    keys["land"]["table"] = MEASURED.assign(ha=[2, 3, 4, 5])
    stock = keys["results"].pop("held")
    keys["results"] = {name: stock | {"scenario": name} for name in ("slow", "fast")}
    keys["results"]["size"] = {
        "area": True,
        "year": 2010,
        "by": "localdomain_id",
        "scenario": "slow",
    }
    keys["results"]["held"] = "(fast - slow) / size"
    assert central(keys) == pytest.approx([40, 80, 120, 160])


def test_plots_that_are_not_one_hectare_warn_until_the_mean_is_stated():
    data = MEASURED.assign(ha=0.5)
    keys = linear_keys(data) | {"land": {"table": data, "area": "ha"}}
    assert "for a whole domain, and these cover 0.5 to 0.5 ha" in validated(keys).warnings[0]
    keys["observations"]["plots"]["mean"] = "value / ha"
    assert validated(keys).warnings == ()
    assert central(keys) == pytest.approx([20, 40, 60, 80])


def test_a_sum_over_a_tables_rows_is_matched_by_its_column():
    data = pd.DataFrame({"soil": ["b", "a"], "carbon": [170, 70]})
    keys = linear_keys(data, match={"soil": "soil"})
    keys = {key: keys[key] for key in ("variables", "uncertainty", "observations")}
    keys["variables"]["plots"] = {"table": MEASURED}
    keys["results"] = {"held": {"value": "sum(10 * plots.site * rate)", "by": "soil"}}
    assert_posterior(calibrated(keys).parameters.iloc[0], *conjugate([70, 30], data["carbon"]))
    data["soil"] = ["b", "c"]
    with pytest.raises(InputError, match="row 2: `held` has no row for this soil"):
        central(keys)


@pytest.mark.parametrize("method", [validated, calibrated])
def test_what_deductions_leave_cannot_be_observed(method):
    keys = linear_keys() | {"deductions": {"gross": {"percent": 20}}}
    keys["results"] = {"gross": keys["results"]["held"], "net": "gross.after", "held": "net * 1"}
    with pytest.raises(InputError, match=r"`net` reads `gross.after`.* observe `gross`"):
        method(keys)


def test_a_date_reads_the_stock_at_the_days_end_or_the_steps_flux():
    data = {"plot": [1, 2, 2], "day": ["2001-01-31", "2002-06-30", "2001-01-10"]}
    match, time = {"localdomain_id": "plot", "date": "day"}, {"start": 2001, "end": 2002}
    result = {"stock": "wood", "by": ["localdomain_id", "year"]}
    keys = with_result(result, data, match, time=time | {"step": "day"})
    keys |= {"pools": {"atmosphere": 0, "wood": 100}}
    keys["modules"] = [{"module": "decay", "src": "wood", "rate": "rate * site"}]
    exact = 100 * np.exp(-np.array([2 * 31, 4 * (365 + 181), 4 * 10]) / 365)
    assert central(keys) == pytest.approx(exact)

    keys["time"]["step"] = "month"
    found, january = validated(keys, iterations=2), 100 * -np.expm1(-4 * 31 / 365)
    assert found.predictions["central"].tolist() == pytest.approx(
        [*exact[:2], 100 - january * 10 / 31]
    )
    assert "1 of the dates fall inside a step of a month" in found.warnings[0]

    keys["results"]["held"] = {"net": "atmosphere", "by": result["by"], "annual": True}
    assert central(keys)[2] == pytest.approx(january * 365 / 31)


def grid_keys(tmp_path, data, **observed):
    """Cells of 4 ha. The site is 1 + the cell's number, and the last cell has no data."""
    cells = (200, 0, 500_000, 0, -200, 1_700_000)
    site = np.append(np.arange(1.0, 12), -1).reshape(3, 4)
    write_raster(tmp_path / "site.tif", site, cells, nodata=-1)
    write_raster(tmp_path / "land.tif", np.ones((3, 4), "uint8"), cells)
    keys = linear_keys(data, **{"match": None, "coordinates": ["x", "y"], **observed})
    keys["variables"]["site"] = {"raster": str(tmp_path / "site.tif")}
    return keys | {"land": {"grid": str(tmp_path / "land.tif")}, "domains": "site > 6"}


POINTS = pd.DataFrame(
    {
        "x": [500_100, 500_700, 500_200],
        "y": [1_699_900, 1_699_700, 1_699_600],
        "carbon": [22, 170, 210],
    }
)


def test_coordinates_read_a_pixel_in_tonnes_a_hectare(tmp_path):
    """The third point is on a corner, and goes east and south."""
    keys = grid_keys(tmp_path, POINTS)
    assert central(keys) == pytest.approx([20, 160, 200])
    expected = conjugate([10, 80, 100], POINTS["carbon"])
    assert_posterior(calibrated(keys).parameters.iloc[0], *expected)
    lon, lat = Transformer.from_crs(UTM, 4326, always_xy=True).transform(POINTS.x + 9, POINTS.y - 9)
    degrees = POINTS.assign(x=lon, y=lat)
    assert central(grid_keys(tmp_path, degrees, crs="EPSG:4326")) == pytest.approx([20, 160, 200])
    with pytest.raises(InputError, match=r"outside the land's grid.*`crs`"):
        central(grid_keys(tmp_path, degrees))
    with pytest.raises(InputError, match="row 3: the point is on no land, or lacks data in `site`"):
        central(grid_keys(tmp_path, POINTS.assign(x=[500_100, 500_700, 500_700])))


def test_domains_of_a_land_with_too_many_units_to_keep_are_read_again(tmp_path, monkeypatch):
    monkeypatch.setattr("flintpy.land.survey.MOST_UNITS", 2)
    data = pd.DataFrame({"side": [0], "carbon": [1]})
    keys = grid_keys(tmp_path, data, coordinates=None, match={"localdomain_id": "side"})
    keys["variables"]["site"]["fill"] = 12
    found = validated(keys, iterations=2, chunk_size=2).predictions
    assert found["central"].tolist() == pytest.approx([20 * 21 * 4], rel=2e-3)


def test_a_per_pixel_source_is_refused_only_if_an_observation_depends_on_it(tmp_path):
    keys = grid_keys(tmp_path, POINTS)
    source = {"variable": "site", "distribution": "normal", "sd": 0.1, "per": "pixel"}
    keys["uncertainty"]["sources"]["map"] = source
    with pytest.raises(
        InputError, match="`map`, which cannot be calibrated, since it draws for each"
    ):
        calibrated(keys)
    band = validated(keys).predictions.iloc[0]
    assert band["curve_high"] - band["curve_low"] == pytest.approx(3.29 * 5.41, rel=0.1)
    keys["variables"]["leak"], source["variable"] = 1, "leak"
    keys["pools"].append("water")
    keys["modules"].append(
        {"module": "transfer", "src": "water", "sink": "atmosphere", "rate": "leak"}
    )
    assert "no observation depends on `map`" in calibrated(keys, iterations=200).warnings[0]


class Watched(Module):
    src, sink, site = Pool("from"), Pool("to"), Input("site")
    seen = set()

    def step(self, step):
        Watched.seen.update(self.site.ravel().tolist())
        yield Transfer(self.src, self.sink, self.site * step.years)


def test_only_the_observed_land_is_simulated():
    keys = linear_keys(where={"soil": "b"})
    keys["modules"].append({"module": Watched, "src": "atmosphere", "sink": "wood", "site": "site"})
    calibrated(keys, iterations=100)
    assert Watched.seen == {3, 4}


def test_an_error_sees_its_row_and_drawn_variables_and_tables():
    """With its mean known, a normal's SD has an inverse gamma posterior under a 1 / SD prior."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"lab": np.repeat(["near", "far"], 30), "weight": rng.uniform(1, 3, 60)})
    scores = rng.standard_normal(60) * np.repeat([1, 4], 30)
    keys = linear_keys(
        data.assign(plot=1, carbon=20 + scores * data["weight"]), sd="labs.sd[lab] * weight"
    )
    keys["variables"]["labs"] = {
        "table": [{"lab": "far", "sd": 1}, {"lab": "near", "sd": 1}],
        "key": "lab",
    }
    wide = {"distribution": "lognormal", "mu": 0, "sigma": 10}
    keys["uncertainty"]["sources"] = {"sd": {"variable": "labs.sd", "per": "row", **wide}}
    found = calibrated(keys)
    assert found.warnings == ()
    for lab, own in ("near", scores[:30]), ("far", scores[30:]):
        assert (found.posterior[f"sd[{lab}]"] ** 2).mean() == pytest.approx(
            (own**2).sum() / 28, rel=0.02
        )


def test_a_run_neither_draws_nor_warns_of_a_source_that_only_an_error_reads():
    keys = linear_keys(sd="noise")
    keys["variables"]["noise"] = 5
    source = {"variable": "noise", "distribution": "uniform", "min": 1, "max": 9}
    keys["uncertainty"]["sources"]["noise"] = source
    assert flintpy.run(flintpy.Model(**keys)).warnings == ()
    assert set(flintpy.sensitivity(flintpy.Model(**keys))["source"]) == {"rate"}


def test_validation_gives_the_bias_by_group_and_the_pooled_uncertainty():
    data = MEASURED.assign(se=[1, 2, 3, None], cores=[5, 3, 2, None], soil=list("aaab"))
    keys = linear_keys(data, group="soil", se="se", n="cores")
    del keys["uncertainty"]
    table = validated(keys).validation
    assert table["bias"].tolist() == pytest.approx([-42 / 4, -23 / 3, -19])
    assert table["mean_group_bias"][0] == pytest.approx((-23 / 3 - 19) / 2)
    assert table["rmse"][0] == pytest.approx(np.sqrt((9 + 81 + 121 + 361) / 4))
    assert table["pmu"][0] == pytest.approx(np.sqrt((4 + 8 + 9) / 7))
    assert table["inside"].tolist() == [1, 1, 0]


def test_empty_cells_are_skipped_only_when_asked():
    data = MEASURED.assign(carbon=[23, None, 71, 99])
    with pytest.raises(InputError, match=r"row 2: `carbon` is empty.*skip_empty"):
        central(linear_keys(data))
    assert central(linear_keys(data, skip_empty=True)) == pytest.approx([20, 60, 80])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"data": MEASURED.assign(plot=[1, 2, 9, 4])},
            "row 3: `held` has no land for localdomain_id 9",
        ),
        ({"data": MEASURED.assign(plot=[1, None, 3, 4])}, r"`plot` is needed, but is empty.*row 2"),
        ({"data": MEASURED.assign(se=[1, 1, None, 1]), "sd": "se"}, r"`se` is needed.*row 3"),
        ({"data": MEASURED.assign(carbon=0), "distribution": "gamma"}, "needs values above 0"),
        ({"data": MEASURED.assign(rate=1), "sd": "rate"}, "both a variable and a column"),
        ({"data": MEASURED[["plot", "carbon"]], "sd": "site"}, "same everywhere and at all times"),
        ({"result": "hold"}, "did you mean `held`"),
        ({"result": None}, "the key `result` is missing"),
        ({"match": None}, "has a row for each `localdomain_id`"),
        ({"match": {"domain": "plot"}}, "did you mean `localdomain_id`"),
        ({"match": {"localdomain_id": "plt"}}, "no column `plt`; did you mean `plot`"),
        ({"match": {"localdomain_id": "plot", "year": 2010}}, "is not split by `year`"),
        ({"where": {"soil": "c"}}, "no row of plots has `soil` c"),
        ({"distribution": "poisson"}, "no `poisson` error"),
        ({"sd": None}, "a normal error takes `sd`"),
        ({"sigma": 1}, "unknown key `sigma` for a normal error"),
        ({"sd": -1}, "`sd` must be above 0"),
        ({"match": None, "coordinates": ["site", "ha"]}, "need `land: {grid"),
        ({"source": {"distribution": "manual", "sd": None, "values": [1, 2]}}, "lists its values"),
    ],
)
def test_a_fault_in_the_observations_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        calibrated(linear_keys(**changes), iterations=100)


@pytest.mark.parametrize(
    ("key", "cell", "message"),
    [
        ("year", 2011, "the year is not among those of `held`; it covers 2001 to 2010"),
        ("date", "2000-12-31", "the date is outside the run"),
        ("date", 2005, "holds years, not dates"),
    ],
)
def test_a_time_outside_the_run_is_named(key, cell, message):
    with pytest.raises(InputError, match=message):
        central(with_result({"stock": "wood", "by": "year"}, {"when": [cell]}, {key: "when"}))


def test_a_model_with_nothing_to_fit_is_told_so():
    for lacking, message in ("observations", "has no `observations`"), ("uncertainty", "no source"):
        with pytest.raises(InputError, match=message):
            calibrated(linear_keys() | {lacking: None})


def test_check_and_validate_work_from_the_command_line(tmp_path):
    keys = linear_keys("plots.csv") | {"land": {"table": "land.csv", "area": "ha"}}
    MEASURED.to_csv(tmp_path / "land.csv", index=False)
    model = tmp_path / "model.yaml"
    model.write_text(yaml.safe_dump(keys))
    MEASURED.assign(plot=[1, 2, 3, 5]).to_csv(tmp_path / "plots.csv", index=False)
    done = CliRunner().invoke(main, ["check", str(model)])
    assert done.exit_code == 2
    assert "plots.csv:5: `held` has no land for localdomain_id 5" in done.output
    MEASURED.assign(carbon=500).to_csv(tmp_path / "plots.csv", index=False)
    done = CliRunner().invoke(main, ["validate", str(model), "--out", str(tmp_path / "out")])
    assert done.exit_code == 0
    assert "Validation failed for plots." in done.output
    assert "The model fails" in (tmp_path / "out" / "report.html").read_text("utf-8")
