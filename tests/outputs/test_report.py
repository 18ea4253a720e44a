"""What report.html says, read as text."""

import html
import re

import numpy as np
import pandas as pd
import pytest
from landscapes import raster

import flintpy
from flintpy.engine.recorders.ledger import Ledger
from flintpy.outputs.report import page
from flintpy.outputs.report.balance import worst_balance

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")

MEGABYTE = 1_000_000
LOSS = {"module": "transfer", "src": "forest", "sink": "air", "rate": "rate"}


def drawn(count=300, **source):
    source = source or {"distribution": "normal", "sd": 0.2}
    return {"iterations": count, "sources": {"loss": {"variable": "rate", **source}}}


def clearing(**keys):
    """Two tonnes a hectare leave the forest in each of three years."""
    return {
        "time": {"start": 2001, "end": 2003},
        "variables": {"rate": 2},
        "pools": {"forest": 50, "air": 0},
        "modules": [LOSS],
    } | keys


def report(folder, keys):
    flintpy.run(flintpy.Model(**keys)).write(folder / "out")
    return (folder / "out" / "report.html").read_text(encoding="utf-8")


def words(markup, section=None):
    if section:
        markup = re.search(f'<section id="{section}".*?</section>', markup, re.S)[0]
    markup = re.sub(r"<(script|style).*?</\1>|</?(b|code|a)\b[^>]*>", "", markup, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def test_the_page_opens_with_the_result_its_range_and_its_deduction(tmp_path):
    # Of 0, 1, ... 100 plus 150, the percentiles are 155 and 245, and the median is 200. Half the
    # range is 22.5% of that, for which FCPF takes 4%: of the central 250, 240 are left.
    keys = {
        "variables": {"rate": 250},
        "uncertainty": drawn(101, distribution="manual", values=list(range(150, 251))),
        "results": {"saving": {"value": "rate", "unit": "tCO2e"}},
        "deductions": {"saving": "fcpf"},
    }
    markup = report(tmp_path, keys)
    assert re.findall(r'<section id="(\w+)"', markup)[0] == "results"
    text = words(markup, "results")
    assert "saving tCO2e 250 200 155 to 245 22.5%" in text
    assert "saving is 240 tCO2e after its deduction. The FCPF rule takes 4.0%" in text
    assert "With only 101 iterations" in text
    assert "margin of error" not in text
    assert "precision" not in text
    # 1.645 x the SD of 101 consecutive numbers, sqrt(101 x 102 / 12), over sqrt(101).
    assert "a margin of error of 4.796" in words(markup, "iterations")
    assert "It is not the uncertainty, and nor is Winrock's" in words(markup, "iterations")


def test_a_deduction_says_that_its_level_is_not_the_pages(tmp_path):
    keys = clearing(
        uncertainty=drawn() | {"level": 95},
        results={"lost": {"flux": {"sink": "air"}}},
        deductions={"lost": {"excess_over": 10}},
    )
    text = words(report(tmp_path, keys), "results")
    assert "95% range" in text
    assert "at the 90% level" in text


def test_many_deductions_make_a_table(tmp_path):
    # Rates of 1.5 to 2.5 have a range of 1.55 to 2.45: 22.5% of 2, and 12.5 points over 10.
    keys = clearing(
        time={"start": 2001, "end": 2004},
        uncertainty=drawn(101, distribution="manual", values=np.linspace(1.5, 2.5, 101).tolist()),
        results={"lost": {"flux": {"sink": "air"}, "by": "year"}},
        deductions={"lost": {"excess_over": 10}},
    )
    text = words(report(tmp_path, keys), "results")
    assert "lost (2004) t C The excess over 10% 22.5% 12.5% 2 1.75" in text


def test_without_results_or_uncertainty_the_fluxes_are_the_answer(tmp_path):
    markup = report(tmp_path, clearing())
    assert words(markup, "results").endswith("forest to air t C 6")
    assert "one hectare · no uncertainty" in words(markup)
    assert "% range" not in words(markup)
    assert "forest t C 50 0 6 44 0 air t C 0 6 0 6 0" in words(markup, "balance")


@pytest.mark.parametrize("count", [1, 2, 3, 12])
def test_few_iterations_are_owned_up_to(tmp_path, count):
    results = {"lost": {"flux": {"sink": "air"}}}
    keys = clearing(uncertainty=drawn(count), results=results, deductions={"lost": "fcpf"})
    markup = report(tmp_path, keys)
    assert f"With only {count} iteration" in words(markup)
    assert ("that takes 100 iterations or more" in words(markup)) == (count > 1)
    assert not re.search(r"\b(nan|inf)\b", markup)


def test_a_model_in_which_nothing_moves_has_a_page(tmp_path):
    markup = report(tmp_path, clearing(variables={"rate": 0}, pools=["forest", "air"]))
    assert "nothing moved" in words(markup, "results")
    assert "The balance holds" in words(markup, "balance")


def test_nitrogen_is_not_called_carbon(tmp_path):
    pools = {"forest": {"gas": "N2O"}, "air": {"gas": "N2O"}}
    text = words(report(tmp_path, clearing(pools=pools, results={"lost": {"net": "air"}})))
    assert "t N/yr" in text
    assert "t C" not in text


def test_sources_are_listed_and_one_for_each_pixel_has_no_bar(tmp_path):
    normal = {"distribution": "normal", "sd": "0.1 * value"}
    sources = {
        "noise": {"variable": "density", "per": "pixel", "range": 500, **normal},
        "loss": {"variable": "rate", "lower": 0, **normal},
    }
    keys = clearing(
        land={"grid": raster(tmp_path, "land", np.ones((2, 2)))},
        variables={"rate": 2, "density": raster(tmp_path, "density", [[1, 2], [3, 4]])},
        modules=[LOSS | {"rate": "rate * density"}],
        uncertainty={"iterations": 200, "sources": sources},
    )
    markup = report(tmp_path, keys)
    listed = words(markup, "sources")
    assert "A draw for each pixel, correlated over a range of 500 m" in listed
    assert "loss rate normal lower = 0 sd = 0.1 * value One draw, shared by all" in listed
    assert "no bar, however much they matter: noise (it draws for each pixel)" in words(markup)


def test_the_area_left_out_is_given_with_its_cause_and_its_warning(tmp_path):
    keys = clearing(
        land={"grid": raster(tmp_path, "land", np.ones((2, 2))), "max_excluded": 30},
        variables={"rate": raster(tmp_path, "rate", [[1, 2], [3, np.nan]])},
    )
    markup = report(tmp_path, keys)
    assert "1 ha, or 25.0% of the land, lack data" in words(markup, "area")
    assert "missing in rate (1 ha)" in words(markup, "area")
    assert "are left out" in words(markup, "warnings")
    assert "Read the 1 warning before" in words(markup, "results")


def test_the_balance_finds_the_iteration_that_leaks():
    ledger = Ledger(range(2001, 2003), range(3))
    ledger.account((1.0,), ("opening", "forest"))[:] = 100
    ledger.account((1.0,), ("flux", "forest", "air"))[:] = 10
    ledger.account((1.0,), ("stock", "forest"))[:] = [[90], [80]]
    ledger.account((1.0,), ("stock", "air"))[:] = [[10], [20]]
    assert worst_balance(ledger, ["forest", "air"]).holds
    ledger.account((1.0,), ("stock", "forest"))[1, 1] = 79
    balance = worst_balance(ledger, ["forest", "air"])
    assert (balance.holds, balance.iteration, balance.share) == (False, 2, 0.01)
    assert balance.pools[0] == ("forest", 100, 0, 20, 79, -1)


def test_the_balance_holds_when_land_changes_category(tmp_path):
    keys = clearing(categories={"age": "'old' if year > 2001 else 'young'"}, uncertainty=drawn())
    assert "The balance holds" in words(report(tmp_path, keys), "balance")


def test_five_thousand_domains_fit_and_the_page_says_what_it_lacks(tmp_path):
    strata = pd.DataFrame({"id": range(1, 5001), "ha": range(1, 5001)})
    strata.to_csv(tmp_path / "strata.csv", index=False)
    keys = clearing(
        land={"table": str(tmp_path / "strata.csv"), "area": "ha"},
        domains="id",
        uncertainty=drawn(10),
        results={"lost": {"flux": {"sink": "air"}, "by": "localdomain_id"}, "all": {"net": "air"}},
    )
    markup = report(tmp_path, keys)
    assert len(markup.encode()) < 5 * MEGABYTE
    offered = re.findall(r'<option value="\d+">(\d+) ', markup)
    assert offered == [str(code) for code in range(5001 - len(offered), 5001)]
    assert f"{5000 - len(offered):,} smaller domains" in words(markup, "years")
    assert "These are 12 of 5,001 rows" in words(markup, "results")
    assert "Uncertainty lost (domain 5000) t C 30,000" in words(markup, "results")
    assert "4,989 others" in words(markup, "results")
    assert "These are 500 of 5,001 rows" in words(markup, "rows")
    assert " all t C " in words(markup, "results")


def test_a_million_iterations_fit_and_the_dots_say_that_they_are_thinned(tmp_path):
    keys = {"variables": {"rate": 2}, "uncertainty": drawn(10**6), "results": {"lost": "rate"}}
    markup = report(tmp_path, keys)
    assert len(markup.encode()) < MEGABYTE
    assert "2,000 of the 1,000,000 iterations" in words(markup)
    assert "the first 10,000 iterations" in words(markup)


def test_a_flood_of_warnings_is_cut_and_counted(tmp_path):
    page.write_page(tmp_path, "base.html", ["<" * 1000] * 5000, title="")
    markup = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(markup) < MEGABYTE
    assert f"{5000 - markup.count('<li>'):,} more warnings" in words(markup)


def test_the_same_run_gives_the_same_page(tmp_path):
    land = {"table": [{"id": 1, "ha": 1}, {"id": 2, "ha": 3}], "area": "ha"}
    keys = clearing(land=land, domains="id", uncertainty=drawn())
    assert report(tmp_path / "a", keys) == report(tmp_path / "b", keys)


def test_a_notebook_shows_the_answer_with_names_as_text():
    result = flintpy.run(flintpy.Model(**clearing(name="<script>")))
    markup = result._repr_html_()
    assert "<script>" not in markup
    assert words(markup).startswith("<script> 2001-01-01 to 2003-12-31")
    assert "forest to air t C 6" in words(markup)


def test_the_page_says_what_each_result_sums(tmp_path):
    results = {
        "early": {"flux": {"sink": "air"}, "years": [2001, 2002], "annual": True},
        "left": {"stock": "forest", "by": "year"},
        "gain": {"net": "forest", "year": 2003},
        "both": "min(early, 9 * (early < 9))",
    }
    assert words(report(tmp_path, clearing(results=results)), "definitions") == (
        "What each result is "
        "early is the flux from any pool to air, from 2001 to 2002, as a yearly mean. "
        "left is the stock of forest at the year's end, over the whole run, for each year. "
        "gain is what enters forest less what leaves, in 2003. "
        "both is the formula min(early, 9 * (early < 9))."
    )


def test_a_sum_of_a_biomass_map_is_not_called_carbon(tmp_path):
    keys = clearing(modules=[], results={"total": {"stock": "forest", "year": 2003}})
    text = words(report(tmp_path, keys))
    assert "total t 50" in text and "t C " not in text
