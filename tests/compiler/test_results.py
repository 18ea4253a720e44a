"""Selectors, formulas, scenarios and deductions, against sums done by hand."""

import pytest
from pytest import approx
from sharing_models import STRATA, normal

import flintpy
from flintpy import InputError, InputWarning, Model

EMITTED = {"flux": {"sink": "atmosphere"}}
"""The strata emit 20, 60, 200 and 30 t a year, for four years."""


def run(results, **keys):
    move = {"module": "transfer", "src": "forest", "sink": "atmosphere", "rate": "factor * scale"}
    model = {
        "time": {"start": 2001, "end": 2004},
        "land": {"table": STRATA, "area": "ha"},
        "variables": {"scale": 1},
        "domains": "zone",
        "categories": {"use": 'cover if year < 2004 else "crop"'},
        "pools": {"forest": 100, "atmosphere": 0},
        "modules": [move],
        "results": results,
    }
    return flintpy.run(Model(**model | keys))


def central(result, *keys):
    table = result.results.astype(object).fillna("")
    return {tuple(row[key] for key in keys): row["central"] for row in table.to_dict("records")}


@pytest.mark.parametrize(
    ("selector", "value", "unit"),
    [
        (EMITTED, 1240, "t"),
        (EMITTED | {"years": [2002, 2003]}, 620, "t"),
        (EMITTED | {"year": 2002}, 310, "t"),
        (EMITTED | {"annual": True}, 310, "t/yr"),
        (EMITTED | {"domains": "wet"}, 320, "t"),
        (EMITTED | {"where": {"use": "forest"}}, 3 * 250, "t"),
        (EMITTED | {"where": {"use": ["shrub", "crop"]}}, 3 * 60 + 310, "t"),
        (EMITTED | {"where": 'use != "crop"', "domains": "dry"}, 3 * 230, "t"),
        (EMITTED | {"unit": "tCO2e", "annual": True}, 310 * 44 / 12, "tCO2e/yr"),
        ({"net": "forest"}, -1240, "t"),
        ({"net": ["forest", "atmosphere"]}, 0, "t"),
        ({"stock": "forest", "year": 2002}, 10_000 - 620, "t"),
    ],
)
def test_a_selector_sums_what_it_names(selector, value, unit):
    row = run({"x": selector}).results.iloc[0]
    assert (row["central"], row["unit"]) == (approx(value), unit)


def test_by_gives_a_row_for_each_key():
    result = run({"x": EMITTED | {"by": ["use", "localdomain_id"]}})
    assert central(result, "localdomain_id", "use") == approx(
        {
            ("dry", "crop"): 230,
            ("dry", "forest"): 690,
            ("dry", "shrub"): 0,
            ("wet", "crop"): 80,
            ("wet", "forest"): 60,
            ("wet", "shrub"): 180,
        }
    )


def test_a_formula_aligns_results_on_the_keys_that_they_share():
    results = {
        "reference": EMITTED | {"years": [2001, 2002], "annual": True, "by": "localdomain_id"},
        "later": EMITTED
        | {"years": [2003, 2004], "by": ["year", "localdomain_id"], "where": {"use": "forest"}},
        "share": "later / reference",
    }
    found = central(run(results), "result", "year", "localdomain_id")
    assert {key[1:]: value for key, value in found.items() if key[0] == "share"} == approx(
        {(2003, "dry"): 1, (2003, "wet"): 0.25, (2004, "dry"): 0, (2004, "wet"): 0}
    )


def test_each_gas_is_weighted_by_its_mass_and_warming_potential():
    pools = {"forest": 0, "atmosphere": 0, "ch4": {"gas": "CH4"}}
    pools |= {name: {"gas": "N2O"} for name in ("nitrogen", "n2o")}
    rates = [("forest", "atmosphere", 1), ("forest", "ch4", 0.1), ("nitrogen", "n2o", 0.01)]
    moves = [{"module": "transfer", "src": a, "sink": b, "rate": rate} for a, b, rate in rates]
    results = {"x": {"flux": {"src": ["forest", "nitrogen"]}, "unit": "tCO2e"}}
    tonnes = 400 * (44 / 12 + 0.1 * 16 / 12 * 28 + 0.01 * 44 / 28 * 265)  # AR5, table 8.7
    assert run(results, pools=pools, modules=moves, gwp="AR5").results["central"][0] == approx(
        tonnes
    )
    with pytest.raises(InputError, match="needs `gwp"):
        run(results, pools=pools, modules=moves)
    with pytest.warns(InputWarning, match="adds tonnes of nitrogen to tonnes of carbon"):
        run({"x": {"flux": {"sink": ["ch4", "n2o"]}}}, pools=pools, modules=moves)


def test_scenarios_run_on_the_same_draws():
    results = {
        "each": EMITTED,
        "before": EMITTED | {"scenario": "baseline"},
        "after": EMITTED | {"scenario": "project"},
        "saved": "before - after",
    }
    result = run(
        results,
        scenarios={"baseline": None, "project": {"scale": "0.75 * scale"}},
        uncertainty={
            "sources": {"factor": normal("factor", 0.2, per="row"), "scale": normal("scale", 0.1)}
        },
        deductions={"saved": "fcpf"},
    )
    rows = result.results.set_index(["result", "scenario"])
    for column in "central", "sd", "percentile_low":
        whole = rows.loc[("each", "baseline"), column]
        assert rows.loc[("each", "project"), column] == approx(0.75 * whole)
        assert rows.loc[("saved", ""), column] == approx(0.25 * whole)
    # The uncertainty is about 1.645 x 10.6% = 17%, in FCPF's band from 15% to 30%.
    assert result.deductions["after"].item() == approx(0.96 * 310)


def test_a_deduction_takes_the_90_percent_interval_whatever_the_level():
    result = run(
        {"x": EMITTED | {"by": "localdomain_id"}},
        uncertainty={"iterations": 20_000, "level": 99, "sources": {"s": normal("scale", 0.1)}},
        deductions={"x": {"excess_over": 10}},
    )
    assert result.results["uncertainty_percent"].tolist() == approx([25.76] * 2, abs=1)
    assert result.deductions["deduction_percent"].tolist() == approx([6.45] * 2, abs=0.5)
    assert result.deductions["before"].tolist() == approx([920, 320])


def test_auto_runs_until_the_uncertainty_is_stable_and_equals_a_run_of_that_length():
    settings = {"iterations": "auto", "tolerance": 0.3, "sources": {"s": normal("scale", 0.1)}}
    auto = run({"x": EMITTED}, uncertainty=settings)
    assert "Stable:" in str(auto)
    assert auto.iterations > 1000
    assert auto.results["uncertainty_percent"].item() == approx(16.449, abs=2 * 0.3)
    fixed = run({"x": EMITTED}, uncertainty=settings | {"iterations": auto.iterations})
    assert auto.flux["sd"].tolist() == approx(fixed.flux["sd"].tolist(), rel=1e-9)


def test_auto_says_when_it_stops_at_its_cap():
    settings = {"iterations": "auto", "tolerance": 0.01, "max_iterations": 2500}
    with pytest.warns(InputWarning, match="stopped at its cap of 2,500"):
        result = run(
            {"x": EMITTED}, uncertainty=settings | {"sources": {"s": normal("scale", 0.1)}}
        )
    assert result.iterations == 2500
    assert "Not stable" in str(result)


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ({"x": EMITTED | {"years": [2000, 2002]}}, "the run covers 2001 to 2004"),
        ({"x": EMITTED | {"years": [2003, 2002]}}, "swap them"),
        ({"x": EMITTED | {"years": [2001, 2002, 2003]}}, "the first year and the last"),
        ({"x": EMITTED | {"years": 2001}}, "the first year and the last"),
        ({"x": EMITTED | {"domains": "moist"}}, "no land is in the domain moist"),
        ({"x": EMITTED | {"where": {"use": "forrest"}}}, "did you mean `forest`"),
        ({"x": EMITTED | {"where": {"cover": "forest"}}}, "`where` reads categories"),
        ({"x": EMITTED | {"by": "yeer"}}, "did you mean `year`"),
        ({"x": EMITTED | {"scenario": "project"}}, "there is no scenario"),
        ({"x": {"flux": {"sink": "air"}}}, "there is no pool `air`"),
        ({"x": {"flux": {"src": "forest", "sink": "forest"}}}, "to itself"),
        ({"x": {"stock": "forest"}}, "needs one `year`"),
        ({"x": "y", "y": EMITTED}, "move it above"),
        ({"x": "factor"}, "the same everywhere"),
        ({"x": "1 / (scale - 1)"}, "division by 0"),
        (
            {
                "a": EMITTED | {"by": "year"},
                "b": EMITTED | {"by": "year", "year": 2001},
                "c": "a-b",
            },
            "only some have a row for year 2002",
        ),
    ],
)
def test_a_faulty_result_is_refused_with_its_fix(results, message):
    with pytest.raises(InputError, match=message):
        run(results)


def test_a_where_that_no_land_meets_is_pointed_out():
    with pytest.warns(InputWarning, match="no land meets"):
        run({"x": EMITTED | {"where": {"use": "shrub"}, "domains": "dry"}})


@pytest.mark.parametrize(
    ("formula", "fact"),
    [
        ({"value": "co2 - carbon", "unit": "tCO2e"}, r"different units \(t, tCO2e\)"),
        ("(co2 - carbon) * 5", r"different units \(t, tCO2e\)"),
        ("max(carbon - rate, 0)", r"different units \(t, t/yr\)"),
        ({"value": "carbon", "unit": "tCO2e"}, "`unit` converts nothing"),
    ],
)
def test_a_label_or_a_factor_does_not_hide_a_mix_of_units(formula, fact):
    sums = {"carbon": EMITTED, "co2": EMITTED | {"unit": "tCO2e"}}
    with pytest.warns(InputWarning, match=fact):
        run(sums | {"rate": EMITTED | {"annual": True}, "mixed": formula})


@pytest.mark.filterwarnings("error")
def test_single_years_may_be_taken_from_a_yearly_rate():
    sums = {"level": EMITTED | {"annual": True}, "each": EMITTED | {"by": "year"}}
    converted = {"value": "less * 44 / 12", "unit": "tCO2e"}
    table = run(sums | {"less": "level - each", "co2": converted}).results
    assert list(table[table["result"] == "less"]["unit"]) == ["t"] * 4
