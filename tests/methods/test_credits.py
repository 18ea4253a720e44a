"""Chains of deductions and credit histories, against calculations written out by hand."""

import pandas as pd
import pytest
from pytest import approx

import flintpy
from flintpy import InputError, Model

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")

# 201 evenly spaced factors from 0.8 to 1.2: the 90% range is 0.82 to 1.18, so U is exactly 18%.
FACTOR = {"variable": "f", "distribution": "manual", "values": [0.8 + i / 500 for i in range(201)]}
TREES = 0.524417 * 18 / 1.645006 / 100
SEEN = {2019: 700, 2020: 500, 2021: 1300, 2022: 400, 2023: 1100}
PERIODS = [[2019, 2020], 2021, [2022, 2023]]
BUFFER = {"percent": 20, "name": "buffer"}


def model(results=None, **more):
    seen = [{"year": year, "t": t, "proxy": 20} for year, t in SEEN.items()]
    usual = {
        "level": {"value": "1000 * f", "unit": "tCO2e/yr"},
        "emitted": {"value": "sum(seen.t) * f", "by": "year", "unit": "tCO2e"},
        "gain": "1000 * f",
    }
    sections = {
        "variables": {"f": 1, "risk": 20, "seen": {"table": seen}},
        "uncertainty": {"iterations": 201, "sources": {"f": FACTOR}},
        "results": usual | (results or {}),
    }
    return Model(**sections | more)


def history(results=None, **keys):
    usual = {"reference_level": "level", "emissions": "emitted", "periods": PERIODS}
    return flintpy.run(model(results, credits=usual | {"deductions": ["fcpf", BUFFER]} | keys))


def step(table, name, column="total"):
    return table.loc[table["step"] == name, column].tolist()


def test_each_step_takes_from_what_the_last_left_and_formulas_read_the_rest(tmp_path):
    chain = [{"amount": 100, "name": "leakage"}, "fcpf", {"percent": "risk", "name": "buffer"}]
    later = {"paid": "5 * gain.after", "kept": "gain.buffer + gain.fcpf", "taxed": "paid.after"}
    own = model(later, deductions={"gain": chain, "paid": {"percent": 10}})
    result = flintpy.run(own)
    table = result.deductions.query("result == 'gain'")
    assert table["rule"].tolist() == ["leakage", "fcpf", "buffer"]
    assert table["before"].tolist() == approx([1000, 900, 864])
    assert table["after"].tolist() == approx([900, 864, 691.2])
    assert table["deduction_percent"].tolist() == approx([10, 4, 20])
    found = result.results.set_index("result").loc[["paid", "kept", "taxed"]]
    assert found["central"].tolist() == approx([3456, 172.8 + 36, 3110.4])
    # At the 95th percentile the gain is 1,180, and the leakage still 100.
    assert found["percentile_high"].tolist() == approx(found["central"] * 1080 / 900)
    assert flintpy.sensitivity(own).set_index("result").loc["paid", "only_half_width"] == approx(
        5 * 180 * 0.96 * 0.8
    )
    result.write(tmp_path)
    assert "691.2" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert flintpy.run(Model(**flintpy.load(tmp_path).manifest["model"])).deductions.equals(
        result.deductions
    )


@pytest.mark.parametrize("method", [flintpy.run, flintpy.propagate])
def test_what_is_left_carries_the_errors_of_amounts_and_parts(method):
    results = {
        "leak": {"value": "sum(seen.proxy) * g", "by": "year"},
        "part": "100 * g",
        "net": "emitted.after",
        "by_hand": "(emitted - leak - 0.15 * part - 30) * 0.8",
        "taken": "emitted.leakage",
    }
    chain = [{"amount": "leak", "name": "leakage"}, {"percent": 15, "of": "part"}, {"amount": 30}]
    keys = model(results).model_dump(exclude_defaults=True)
    keys["variables"]["g"] = 1
    sources = {name: {"variable": name, "distribution": "normal", "sd": 0.1} for name in "fg"}
    keys |= {"uncertainty": {"iterations": 50, "sources": sources}}
    keys |= {"scenarios": {"low": {}, "high": {"g": "g * 9"}}}
    found = method(Model(**keys, deductions={"emitted": [*chain, BUFFER]}))
    table = found["results"] if method is flintpy.propagate else found.results
    figures = {name: own[["central", "sd"]].to_numpy() for name, own in table.groupby("result")}
    assert figures["net"].shape == (10, 2)
    assert figures["net"] == approx(figures["by_hand"])
    assert figures["taken"] == approx(figures["leak"])


def test_a_part_measured_by_proxy_loses_15_percent_and_the_rest_its_own_share():
    parts = {"proxy": 400, "whole": "gain + proxy"}
    chain = [{"percent": 15, "of": "proxy"}, {"rule": "fcpf", "of": "gain"}, BUFFER]
    table = flintpy.run(model(parts, deductions={"whole": chain})).deductions
    # The whole's uncertainty is under 13%, which would cost nothing.
    assert table["after"].tolist() == approx([1400 - 60, 1340 - 40, 1300 * 0.8])
    assert table["base"].tolist() == approx([400, 1000, 1300])


def test_a_periods_uncertainty_can_serve_each_row():
    rule = {"rule": "art_trees", "uncertainty_of": "gain"}
    yearly = {"yearly": {"value": "sum(seen.t)", "by": "year"}}
    table = flintpy.run(model(yearly, deductions={"yearly": rule})).deductions
    assert table["after"].tolist() == approx([t * (1 - TREES) for t in SEEN.values()])


def test_three_periods_with_a_bad_one(tmp_path):
    result = history(earlier={"reductions": 250, "credits": 190})
    table = result.credits
    # 2019-2020: 2000 - 1200 = 800. Less 4% is 768, and less a fifth 614.4.
    # 2021:      1000 - 1300 = -300, which earns nothing and is carried forward.
    # 2022-2023: 2000 - 1500 = 500, less the 300 is 200. Less 4% is 192, and less a fifth 153.6.
    assert step(table, "reference_level") == [2000, 1000, 2000]
    assert step(table, "reduction") == [800, -300, 500]
    assert step(table, "carried_forward", "change") == [0, 300, -300]
    assert step(table, "fcpf", "change") == approx([-32, 0, -8])
    assert step(table, "buffer", "change") == approx([-153.6, 0, -38.4])
    assert step(table, "credits") == approx([614.4, 0, 153.6])
    assert step(table, "shortfall") == [0, 300, 0]
    assert step(table, "cumulative_reduction") == [1050, 750, 1250]
    assert step(table, "cumulative_credits") == approx([804.4, 804.4, 958])
    assert table.groupby("period")["change"].sum().tolist() == approx([614.4, 0, 153.6])
    assert ["2021 ends 300 short" in warning for warning in result.warnings] == [True]
    # 2023 lost 100, so 2022 has all that its period earned.
    years = result.tables["credits_by_year"]
    assert step(years, "credits") == approx([614.4 * 3 / 8, 614.4 * 5 / 8, 0, 153.6, 0])
    result.write(tmp_path, formats=["xlsx"])
    pd.testing.assert_frame_equal(flintpy.load(tmp_path).credits, table)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count('aria-label="The steps of 20') == 3
    assert "(20%) -153.6" in str(result)


def test_on_a_cumulative_basis_earlier_transfers_are_subtracted():
    periods = [{"years": [2019, 2020], "transferred": 500}, *PERIODS[1:]]
    table = history(basis="cumulative", periods=periods).credits
    # So far: 800, 500 and 1000, of which 0.96 x 0.8 is left: 614.4, 384 and 768.
    assert step(table, "earlier_transfers", "change") == [0, -500, -500]
    assert step(table, "credits") == approx([614.4, 0, 268])
    assert step(table, "shortfall") == approx([0, 116, 0])


def test_an_earlier_debt_is_made_up_first_and_shrinks_a_part_in_proportion():
    proxy = {"proxy": {"value": "sum(seen.proxy)", "by": "year"}}
    keys = {"deductions": {"percent": 15, "of": "proxy"}, "earlier": {"reductions": -200}}
    table = history(proxy, periods=PERIODS[:1], **keys).credits
    assert step(table, "credits") == approx([600 - 0.15 * 40 * 600 / 800])


def test_trees_takes_each_share_from_the_whole_and_one_factor_serves_each_year():
    chain = [{"percent": 5, "of": "reduction"}, {"rule": "art_trees", "of": "reduction"}]
    years = history(periods=PERIODS[:1], deductions=chain).tables["credits_by_year"]
    assert step(years, "credits") == approx([t * (1 - 0.05 - TREES) for t in (300, 500)])
    assert step(years, "art_trees", "deduction_percent") == approx([100 * TREES] * 2)


def test_each_scenario_of_a_land_model_has_its_history():
    flux = {"flux": {"sink": "air"}, "by": "year", "unit": "tCO2e"}
    own = Model(
        time={"start": 2020, "end": 2021},
        variables={"rate": 0.5, "risk": 10},
        pools={"trees": 12, "air": 0},
        modules=[{"module": "transfer", "src": "trees", "sink": "air", "fraction": "rate"}],
        scenarios={"usual": None, "safe": {"rate": 0}, "risky": {"rate": 0, "risk": 50}},
        results={"level": flux | {"scenario": "usual"}, "emitted": flux},
        credits={
            "reference_level": "level",
            "emissions": "emitted",
            "periods": [[2020, 2021]],
            "deductions": {"percent": "risk"},
        },
    )
    assert step(flintpy.run(own).credits, "credits") == approx([0, 33 * 0.9, 33 * 0.5])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reference_level": "gain"}, "one total, so it cannot serve several periods"),
        ({"periods": [[2019, 2021], 2021]}, "must begin after"),
        ({"periods": [[2023, 2024]]}, "no row for the year 2024"),
        ({"emissions": "emited"}, "did you mean `emitted`"),
        ({"deductions": [{"percent": "10%"}]}, "no sign; write 10"),
        ({"deductions": [{"percent": 120}]}, "100% at most"),
        ({"deductions": [{"percent": 5, "of": "reductio"}]}, "did you mean `reduction`"),
        ({"deductions": [{"percnt": 5}]}, "did you mean `percent`"),
        ({"deductions": [BUFFER, BUFFER]}, "`buffer` is taken"),
    ],
)
def test_bad_credits_are_explained(keys, words):
    with pytest.raises(InputError, match=words):
        history(**keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"periods": [[2019, 2020], 2022]}, "no period covers 2021,"),
        ({"periods": [2019, 2023]}, r"covers 2020 to 2022.*\[\[2019, 2023\]\]"),
        ({"earlier": {"reductions": 100, "credits": 400}}, "exceed.*Only `basis: cumulative`"),
    ],
)
def test_a_history_that_could_hide_a_loss_is_named(keys, words):
    with pytest.warns(flintpy.InputWarning, match=words):
        history(**keys)


@pytest.mark.filterwarnings("error:.*different units")
def test_a_yearly_rate_less_a_formula_by_year_is_in_tonnes():
    table = flintpy.run(model({"saved": "level - emitted"})).results.query("result == 'saved'")
    assert table["central"].tolist() == [300, 500, -300, 600, -100]
    assert set(table["unit"]) == {"tCO2e"}


def test_a_mean_over_no_rows_is_explained():
    with pytest.raises(InputError, match="a row that meets its `where`"):
        flintpy.run(model({"late": "mean(seen.t, where=seen.year > 2030)"}))


def test_what_is_left_cannot_be_read_where_it_is_unknown():
    own = model({"paid": "gain.after"}, deductions={"gain": "fcpf"}, uncertainty=None)
    for method in flintpy.run, flintpy.propagate:
        with pytest.raises(InputError, match="depends on Monte Carlo"):
            method(own)
    with pytest.raises(InputError, match="no `deductions`"):
        flintpy.run(model({"paid": "gain.after"}))
    with pytest.raises(InputError, match="did you mean `percent`"):
        model(deductions={"gain": ["fcpf", {"percnt": 5}]})
