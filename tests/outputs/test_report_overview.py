"""The report's first screen and its reviewer's part. Expected values are by hand."""

import html
import re

import numpy as np
import pytest
from landscapes import raster

import flintpy
from flintpy import InputError

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")


def move(src, sink, rate, **keys):
    return {"module": "transfer", "src": src, "sink": sink, "rate": rate} | keys


def model(*modules, **keys):
    """In each of two years, 3 t C/ha leave the forest: 11 tCO2."""
    base = {"time": {"start": 2001, "end": 2002}, "variables": {"rate": 3}}
    base["pools"] = {"forest": 50, "atmosphere": 0}
    modules = list(modules or [move("forest", "atmosphere", "rate")])
    return flintpy.Model(**base | {"modules": modules} | keys)


def manual(values):
    source = {"variable": "rate", "distribution": "manual", "values": values}
    return {"iterations": len(values), "sources": {"rate": source}}


@pytest.fixture
def page(tmp_path):
    def page(model, section="results", **writing):
        flintpy.run(model, workers=1).write(tmp_path / "out", workers=1, **writing)
        markup = (tmp_path / "out/report.html").read_text(encoding="utf-8")
        markup = re.search(f'<section id="{section}".*?</section>', markup, re.S)[0]
        markup = re.sub(r"</?(b|code|a)\b[^>]*>", "", markup)
        return re.sub(r"[ \n]+", " ", html.unescape(re.sub(r"<[^>]+>", " ", markup))).strip()

    return page


# Rates of 0 to 6 have the percentiles 0.3 and 5.7, which are 2.2 and 41.8 tCO2 in two years.
EVEN = manual(np.linspace(0, 6, 21).tolist())


@pytest.mark.parametrize(
    ("ends", "verbs"),
    [
        (("forest", "atmosphere"), ("emitted", "removed")),
        (("atmosphere", "forest"), ("removed", "emitted")),
    ],
)
def test_the_headline_says_which_way_the_carbon_went(page, ends, verbs):
    assert page(model(move(*ends, "rate"), uncertainty=EVEN)).startswith(
        "From 2001 to 2002, the land {} 22 tCO2e more than it {}. The 90% range is 2.2 to 41.8, "
        "an uncertainty of 90.0%. On average, that is 11 tCO2e a year.".format(*verbs)
    )


def test_a_range_about_zero_names_both_of_its_ends(page):
    text = page(model(move("atmosphere", "forest", "rate - 0.9"), uncertainty=EVEN))
    assert "from a removal of 35.2 to an emission of 4.4, so even the sign" in text


def test_what_grew_and_was_cleared_leaves_no_rounding_error_as_a_headline(page):
    grow, cut = (move(a, b, "rate / 7") for a, b in [("atmosphere", "forest")] * 2)
    back = move("forest", "atmosphere", "rate * 4 / 7 if year > 2001 else 0")
    text = page(model(grow, cut, back, uncertainty=EVEN))
    assert text.startswith("From 2001 to 2002, the land emitted as much as it removed. With only")


GASES = {"forest": 50, "atmosphere": 0, "methane": {"gas": "CH4"}}
GASES |= {"soil_n": {"gas": "N2O"}, "laughing_gas": {"gas": "N2O"}}
BURN = [move("forest", "atmosphere", 3), move("forest", "methane", 0.3)]
BURN += [move("soil_n", "laughing_gas", 0.014)]


def test_each_gas_counts_by_its_potential(page):
    # CH4: 0.6 x 16/12 x 28 = 22.4. N2O: 0.028 x 44/28 x 265 = 11.66.
    burnt = model(*BURN, pools=GASES, gwp="AR5")
    assert "emitted 56.06 tCO2e" in page(burnt)
    assert "By gas Net emissions, tCO2e CH4 22.4 CO2 22 N2O 11.66" in page(burnt)
    assert "CH4 methane 16/12 28 37.33 N2O soil_n, laughing_gas 44/28 265 416.4" in page(
        burnt, "gases"
    )


def test_carbon_monoxide_counts_as_co2_as_it_does_in_a_result(page):
    pools = {"forest": 50, "atmosphere": 0, "smoke": {"gas": "CO"}, "idle": {"gas": "CH4"}}
    text = page(model(move("forest", "atmosphere", 3), move("forest", "smoke", 1.5), pools=pools))
    assert "emitted 33 tCO2e" in text
    assert "leave out" not in text


def test_a_gas_with_no_potential_is_said_to_be_left_out(page):
    text = page(model(*BURN, pools=GASES))
    assert "emitted 22 tCO2e" in text
    assert "leave out methane and laughing_gas, since the model has no gwp" in text


def test_the_air_is_known_by_a_modules_role_and_is_never_guessed(page):
    pools = {"forest": 50, "sky": 0, "litter": 0}
    assert "no net emissions to show" in page(model(move("forest", "sky", 3), pools=pools))
    shed = {"module": "turnover", "src": "forest", "sink": "litter", "rate": 0.06}
    assert "removed 22 tCO2e" in page(model(shed | {"atmosphere": "sky"}, pools=pools))


def test_parts_are_summed_within_each_iteration_and_the_largest_come_first(page):
    rows = [{"id": 1, "ha": 1, "sign": 1}, {"id": 2, "ha": 3, "sign": -1}]
    text = page(
        model(
            move("forest", "atmosphere", "3 + sign * (rate - 3)"),
            land={"table": rows, "area": "ha"},
            domains="id",
            categories={"age": "'old' if year > 2001 or id == 2 else 'young'"},
            uncertainty=EVEN,
        )
    )
    # The total is 88 less twice what the hectare of domain 1 gains on 22, so 88 +- 39.6.
    assert "emitted 88 tCO2e more than it removed. The 90% range is 48.4 to 127.6" in text
    assert "By domain Net emissions, tCO2e 90% range 2 66 6.6 to 125.4 1 22 2.2 to 41.8" in text
    assert "old 77 27.5 to 126.5 young 11 1.1 to 20.9" in text


def test_each_scenario_has_its_sentence_and_their_difference_leads(page):
    results = {name: {"net": "atmosphere", "scenario": name} for name in ("base", "less")}
    scenarios = {"base": None, "less": {"rate": 1.5}}
    text = page(model(scenarios=scenarios, results=results | {"saved": "base - less"}))
    assert text.startswith("saved: the estimate is 3 t C. From 2001 to 2002, in the scenario base")
    assert "in the scenario less, the land emitted 11 tCO2e" in text


def test_a_label_names_a_result_in_each_language_and_leads(page):
    results = {"a": {"net": "atmosphere", "label": {"en": "Carbon lost", "fr": "Carbone perdu"}}}
    labelled = model(results=results | {"b": "2 * a"})
    assert page(labelled).startswith("Carbon lost: the estimate is 6 t C.")
    assert page(labelled, language="fr").startswith("Carbone perdu")
    assert page(labelled, language="es").startswith("Carbon lost: la estimación")
    assert flintpy.run(labelled).results["result"].tolist() == ["a", "b"]
    with pytest.raises(InputError, match="must be a text, or one for each language"):
        model(results={"a": {"net": "atmosphere", "label": ["x"]}})


def test_a_figure_that_no_source_reaches_says_so(page):
    results = {"drawn": "rate", "fixed": "5"}
    text = page(model(results=results, uncertainty=EVEN, deductions={"fixed": "fcpf"}))
    assert "fixed not given 5 5 no source of error" in text
    assert "The model gives it no source of error, so nothing is taken" in text
    assert not re.search(r"\b0\.0%", text)


def test_the_latest_years_come_first_and_the_rest_are_folded_below(page):
    results = {"lost": {"net": "atmosphere", "by": "year"}}
    long = model(
        time={"start": 1961, "end": 2020},
        results=results,
        deductions={"lost": "fcpf"},
        uncertainty=EVEN,
    )
    shown = re.findall(r"lost \((\d+)\)", page(long))
    assert shown == [str(year) for year in range(2020, 2008, -1)] * 2
    assert "These are 12 of 60 rows" in page(long)
    # FCPF takes 12% for an uncertainty of 90%, from each year's 3 t.
    assert "lost is 158.4 t C after its deductions. That is the sum of 60 rows" in page(long)
    assert len(re.findall(r"lost \(\d+\)", page(long, "rows"))) == 120


def test_the_diagram_draws_each_flow_in_proportion_and_a_negative_one_reversed():
    moves = move("atmosphere", "forest", 3), move("litter", "forest", -1)
    drawn = flintpy.run(model(*moves, pools=["atmosphere", "forest", "litter"])).chart("flows").svg
    found = re.findall(r"<title>([^<]*)</title><path d=\"[^v]*v([\d.]+)", drawn)
    assert [tip for tip, _ in found] == ["atmosphere → forest: 6 t C", "forest → litter: 2 t C"]
    assert float(found[0][1]) / float(found[1][1]) == pytest.approx(3)


def test_the_yearly_chart_has_a_column_in_proportion_for_each_year():
    uneven = model(move("forest", "atmosphere", "3 if year < 2002 else -1.5"))
    drawn = flintpy.run(uneven).chart("net", language="fr").svg
    up, down = (float(a) - float(b) for a, b in re.findall(r'"M[\d.]+ ([\d.]+)V([\d.]+)h', drawn))
    assert up / down == pytest.approx(-2, rel=0.01)
    assert "Émissions nettes par année" in drawn


def test_the_reviewer_finds_the_land_matrix_and_the_citations(page, tmp_path):
    raster(tmp_path, "use_2000", [[1, 1], [1, 2]])
    last = raster(tmp_path, "use_2002", [[1, 2], [2, 2]])
    uncertainty = manual([2, 3, 4])
    uncertainty["sources"]["rate"]["citation"] = "A synthetic survey, table 2"
    mapped = model(
        move("forest", "atmosphere", "rate * use"),
        land={"grid": last},
        variables={"rate": 3, "use": {"raster": str(tmp_path / "use_{year}.tif"), "as_of": "end"}},
        uncertainty=uncertainty,
    )
    assert page(mapped, "matrix").endswith("2000 → 2002 1 2 Total 1 1 2 3 2 0 1 1 Total 1 3 4")
    assert "shared by all A synthetic survey, table 2" in page(mapped, "sources")


def test_an_inventory_leads_with_its_last_year_and_its_categories(page):
    follow = {"module": "land_use_change", "land_use": "use", "biomass": "forest"}
    cleared = model(
        follow | {"biomass_stock": "30 * rate if use == 'forest' else 0", "growth": 0},
        variables={"rate": 3, "use": "'forest' if year < 2002 else 'cropland'"},
        pools=["forest", "atmosphere"],
        inventory={"pools": {"living_biomass": "forest"}},
        uncertainty=EVEN,
    )
    text = page(cleared)
    # 90 t C are 330 tCO2.
    assert text.startswith(
        "Net emissions in 2002: the estimate is 330 tCO2e. The 90% range is 33 to"
    )
    assert "categories in 2002 Net emissions, tCO2e 90% range Cropland 330 33 to 627" in text
    assert "2001 → 2002 Forest land Cropland Total Forest land 0 1 1" in page(cleared, "matrix")


def test_deducted_stocks_of_several_years_are_not_added_up(page):
    results = {
        "held": {"stock": "forest", "by": "year"},
        "more": {"value": "2 * held", "unit": "t"},
    }
    keys = {"results": results, "deductions": dict.fromkeys(results, "fcpf"), "uncertainty": EVEN}
    assert "after its deductions" not in page(model(**keys))


def test_the_facts_count_the_national_domain_that_the_split_shows(tmp_path):
    land = {"table": [{"ha": 2}], "area": "ha"}
    result = flintpy.run(model(land=land, national=[move("forest", "atmosphere", 6)]), workers=1)
    assert "2.00 ha in 1 domain, plus the domain `national`" in str(result)
    assert "2 ha in 1 domain, plus the domain <code>national</code>" in result._repr_html_()
    assert "national" not in flintpy.run(model(land=land), workers=1)._repr_html_()


def test_credits_come_with_the_range_of_their_reduction_and_periods_in_order(page):
    seen = {"2019-2020": 2, "2021-2022": 5, "2023-2024": 1}
    credited = flintpy.Model(
        variables={"rate": 3, "seen": {"table": [{"period": p, "t": t} for p, t in seen.items()]}},
        results={
            "level": {"value": "10 * rate + 10", "unit": "tCO2e/yr"},
            "lost": {"value": "sum(seen.t)", "by": "period", "unit": "tCO2e"},
        },
        credits={
            "reference_level": "level",
            "emissions": "lost",
            "periods": [[2019, 2020], [2021, 2022], [2023, 2024]],
            "deductions": [{"percent": 50}],
        },
        uncertainty=EVEN,
    )
    text = page(credited)
    # Six years of 40, less 8. The level's percentiles are 13 and 67.
    assert text.startswith(
        "The credits come to 116 tCO2e by the end of 2023-2024. Before deductions, the monitored "
        "periods have an emission reduction of 232 tCO2e. The 90% range is 70 to 394,"
    )
    assert re.findall(r"lost \((.*?)\)", text) == list(seen)[::-1]
