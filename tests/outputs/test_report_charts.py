"""Charts are read back as a reader would: a mark's place against the ticks of its axis."""

import re
from statistics import NormalDist
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import flintpy
from flintpy.commands.fit import command as fit_command
from flintpy.estimators.regression import Regression
from flintpy.outputs.charts.axes import value_axis
from flintpy.outputs.charts.drivers import Drivers
from flintpy.outputs.charts.figure_charts import settling
from flintpy.outputs.charts.figures import figures_of
from flintpy.outputs.charts.svg import BLUE, FAINT, GREY, SKY
from flintpy.outputs.report import sensitivity_chart, sensitivity_page
from flintpy.outputs.report.fit_charts import quantile_pairs

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")

MULTIPLES = {"thousand": 1e3, "million": 1e6, "billion": 1e9}


def elements(chart, tag):
    return list(ElementTree.fromstring(chart.svg).iter("{http://www.w3.org/2000/svg}" + tag))


def texts(chart):
    return [element.text for element in elements(chart, "text")]


def heights(chart, **attributes):
    """The values on the upright axis of the first path that has these attributes."""
    paths = elements(chart, "path")
    rules = [re.fullmatch(r"M\d+ ([\d.]+)H\d+", p.get("d")) for p in paths if is_rule(p)]
    places = [float(rule[1]) for rule in rules if rule]
    labels = [t.text for t in elements(chart, "text") if t.get("text-anchor") == "end"]
    ticks = [float(label.replace("−", "-").replace(",", "")) for label in labels]
    path = next(p for p in paths if attributes.items() <= p.attrib.items()).get("d")
    ys = re.findall(r"V([\d.]+)h", path) or re.findall(r"[\d.]+", path)[1::2]
    return np.interp(np.array(ys, float), places[::-1], ticks[::-1])


def is_rule(path):
    return path.get("stroke") in (FAINT, GREY)


@pytest.fixture(scope="module")
def strata():
    """Rates of 1 to 101 on 1 + 3 ha in the north, and on 2 ha in the south, times 1, 2 and 3."""
    rows = [("north", "a", 1), ("north", "b", 3), ("south", "a", 2)]
    source = {"variable": "rate", "distribution": "manual", "values": list(range(1, 102))}
    model = flintpy.Model(
        time={"start": 2001, "end": 2003},
        land={"table": [{"side": s, "soil": k, "ha": ha} for s, k, ha in rows], "area": "ha"},
        variables={"rate": 2, "share": 1},
        domains="side",
        categories={"kind": "soil"},
        pools=["forest", "air"],
        modules=[
            {
                "module": "transfer",
                "src": "forest",
                "sink": "air",
                "rate": "share * (year - 2000) * (rate if soil == 'a' else 102 - rate) / 100",
            }
        ],
        uncertainty={"iterations": 101, "sources": {"loss": source}},
        scenarios={"usual": None, "half": {"share": 0.5}},
        results={"lost": {"net": "air"}, "yearly": {"net": "air", "by": "year"}},
    )
    return flintpy.run(model)


@pytest.mark.parametrize("values_at_once", [202, 10_000])
def test_a_band_is_the_percentiles_of_the_sum_over_categories(strata, monkeypatch, values_at_once):
    monkeypatch.setattr("flintpy.outputs.charts.time_charts._VALUES_AT_ONCE", values_at_once)
    # In the north, (r + 3 (102 - r)) / 100 at the median r = 51, and at r = 96 and r = 6.
    chart = strata.chart("flux", localdomain_id="north", scenario="usual")
    years = np.array([1, 2, 3])
    assert heights(chart, stroke=BLUE) == pytest.approx(2.04 * years, abs=0.01)
    assert heights(chart, fill=BLUE) == pytest.approx(
        [*1.14 * years, *2.94 * years[::-1]], abs=0.01
    )
    assert {"t C/yr", "year", "90% range", "Fluxes (domain north)"} <= set(texts(chart))


def test_the_total_is_summed_within_each_iteration(strata):
    # (3 r + 3 (102 - r)) / 100 = 3.06 whatever r is, so the band has no width.
    chart = strata.chart("stock", pool="air", scenario="half")
    stocks = 1.53 * np.array([1, 3, 6])
    assert heights(chart, fill=BLUE) == pytest.approx([*stocks, *stocks[::-1]], abs=0.01)


def test_scenarios_lie_side_by_side(strata):
    assert {"usual", "half"} <= set(texts(strata.chart("flux")))
    assert {"usual", "half", "t C"} <= set(texts(strata.chart("scenarios", result="lost")))


@pytest.mark.parametrize(
    ("name", "choices", "message"),
    [
        ("histgram", {}, "did you mean `histogram`"),
        ("histogram", {}, "say which `result` to chart; the choices are lost, yearly"),
        ("histogram", {"result": "lost"}, "say which `scenario`"),
        ("histogram", {"result": "yearly", "scenario": "half"}, "say which `year`"),
        ("histogram", {"result": "yearly", "year": 1066}, "no year `1066`"),
        ("flux", {"localdomain_id": "nort"}, "did you mean `north`"),
        ("flux", {"domain": "north"}, "takes no `domain`.*localdomain_id"),
        ("stock", {"pool": "soil"}, "no pool `soil`"),
        ("drivers", {"result": "lost", "scenario": "half"}, "does not vary"),
    ],
)
def test_a_wrong_choice_is_answered_with_the_right_ones(strata, name, choices, message):
    with pytest.raises(flintpy.InputError, match=message):
        strata.chart(name, **choices)


def test_a_chart_saves_as_svg_and_nothing_else(strata, tmp_path):
    chart = strata.chart("convergence", result="yearly", scenario="half", year=2002)
    chart.save(tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_text(encoding="utf-8") == chart._repr_svg_()
    assert "yearly (half, 2002)" in texts(chart)
    with pytest.raises(flintpy.InputError, match=r"end its name in \.svg"):
        chart.save(tmp_path / "a.png")
    with pytest.raises(flintpy.InputError, match="must be text or a path"):
        chart.save(3)
    with pytest.raises(flintpy.InputError, match="cannot write"):
        chart.save(tmp_path / "absent" / "a.svg")


def formula(expression, sds, iterations=4000, **more):
    normal = {"distribution": "normal"}
    sources = {name: {"variable": name, "sd": sd, **normal} for name, sd in sds.items()}
    uncertainty = {"iterations": iterations, "sources": sources, **more}
    variables = dict.fromkeys(sds, 0)
    return flintpy.run(
        flintpy.Model(variables=variables, uncertainty=uncertainty, results={"y": expression})
    )


def shares(result):
    return Drivers(result._run).shares(figures_of(result._run)[0])


def test_a_histogram_holds_every_iteration():
    chart = formula("a", {"a": 1}, 100).chart("histogram")
    assert heights(chart, fill=SKY).round().sum() == 100
    assert "(unit not given)" in texts(chart)


def test_a_histogram_says_when_it_cuts_a_long_tail():
    chart = formula("1 / (a + 0.1)", {"a": 1}, 2000).chart("histogram")
    assert "Histogram, without the 20 most extreme iterations" in texts(chart)


def test_settling_gives_what_shorter_runs_would():
    values = np.random.default_rng(1).lognormal(size=500)
    counts, columns = settling(values, 90)
    assert counts[-1] == 500
    assert columns["percentile_high"] == pytest.approx(
        [np.quantile(values[:n], 0.95) for n in counts]
    )


# A share's standard error from 4,000 iterations is about one point.
def test_shares_of_a_sum_are_those_of_its_variances():
    found = shares(formula("a - b + c", {"a": 1, "b": 2, "c": 5**0.5}))
    assert list(found) == ["c", "b", "a"]
    assert found == pytest.approx({"a": 10, "b": 40, "c": 50}, abs=4)


def test_a_source_on_a_formula_is_not_credited_with_its_inputs_error():
    sds = {"k": 0.1, "e": 0.02}
    sources = {n: {"variable": n, "distribution": "normal", "sd": sd} for n, sd in sds.items()}
    model = flintpy.Model(
        variables={"k": 1, "e": "2 * k"},
        uncertainty={"iterations": 4000, "sources": sources},
        results={"y": "e"},
    )
    # The variances are 0.2 squared and 0.02 squared.
    assert shares(flintpy.run(model)) == pytest.approx({"k": 99, "e": 1}, abs=1)


def test_an_effect_that_is_not_linear_is_left_unexplained():
    # The product of two standard normals has a variance of 1, and no slope on either.
    found = shares(formula("a + b * c", {"a": 1, "b": 1, "c": 1}))
    assert found == pytest.approx({"a": 50, "b": 0, "c": 0}, abs=4)


def test_correlated_sources_share_a_bar():
    # Var(a + b) = 1 + 1 + 2 x 0.5 = 3, beside the 1 of c.
    pairs = [{"between": ["a", "b"], "r": 0.5}]
    found = shares(formula("a + b + c", {"a": 1, "b": 1, "c": 1}, correlations=pairs))
    assert found == pytest.approx({"a + b": 75, "c": 25}, abs=4)


def test_many_idle_draws_earn_no_share_from_noise():
    # Unadjusted, 200 idle slopes in 1,000 iterations would take a fifth of the noise: 10 points.
    rng = np.random.default_rng(1)
    draws = {"idle": rng.normal(size=(1000, 200)), "real": rng.normal(size=(1000, 1))}
    found = Regression(draws).shares(draws["real"][:, 0] + rng.normal(size=1000))
    assert found["idle"] < 4


def test_fcpf_shares_agree_with_its_converged_sensitivity(shared):
    """Where effects are near linear, a share is the square of `only` over the whole."""
    table = pd.read_csv(shared / "cases/fcpf/converged_sensitivity.csv")
    row = table.query("result == 'reference_level' and source == 'activity_data'").iloc[0]
    result = flintpy.run(shared / "cases/fcpf/model.yaml", iterations=10_000)
    whole = pd.read_csv(shared / "cases/fcpf/converged_results.csv", index_col="result")
    expected = 100 * (row["only_percent"] / whole["uncertainty_percent"]["reference_level"]) ** 2
    assert shares(result)["activity_data"] == pytest.approx(expected, abs=3)


@given(st.lists(st.floats(-1e200, 1e200), min_size=1, max_size=3))
def test_an_axis_holds_its_values_and_its_labels_are_true(values):
    axis = value_axis("t", values)
    places = axis.place(values, 0, 1)
    assert ((places > -1e-6) & (places < 1 + 1e-6)).all()
    word = axis.label.removesuffix("t").strip()
    multiple = MULTIPLES.get(word) or float(word or 1)
    read = [float(t.replace("−", "-").replace(",", "")) * multiple for t in axis.ticks.values()]
    assert read == pytest.approx(list(axis.ticks), rel=0, abs=(axis.high - axis.low) / 1000)
    assert 2 <= len(read) <= 8


SENSITIVITY = pd.DataFrame(
    {
        "result": "saving",
        "soil_order": ["x", "x", "y", "y"],
        "source": ["area", "<b>\x07", "area", "<b>\x07"],
        "only_percent": [3.0, 4.0, np.nan, 1.0],
        "without_percent": [4.0, 3.0, 1.0, np.nan],
        "all_percent": [5.0, 5.0, np.nan, np.nan],
        "change_percent": [1.0, 2.0, np.nan, np.nan],
    }
)


def test_sensitivity_bars_are_ranked_and_names_stay_text():
    shown = texts(sensitivity_chart(SENSITIVITY, "saving", soil_order="x"))
    assert shown.index("<b>\ufffd") < shown.index("area")
    assert [t for t in shown if re.fullmatch(r"[\d.]+(%| pt)", t)] == [
        "4.0%",
        "2.0 pt",
        "3.0%",
        "1.0 pt",
    ]


def test_the_sensitivity_page_has_sobol_indices_and_survives_empty_figures(tmp_path):
    ends = {"": 0.36, "_low": 0.3, "_high": 0.4}
    sobol = {f"{o}_order{end}": v for o in ("first", "total") for end, v in ends.items()}
    sensitivity_page(SENSITIVITY.assign(**sobol), "A title", tmp_path)
    markup = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert markup.count("<svg") == 4
    assert ">36.0%<" in markup
    assert not re.search(r"\bnan\b", markup)


def normal_scores(count):
    return [NormalDist(100, 10).inv_cdf((rank + 0.5) / count) for rank in range(count)]


def test_normal_scores_lie_on_the_line_of_the_qq_plot():
    fit = flintpy.fit(pd.DataFrame({"agb": normal_scores(1100)}), "agb")
    expected, found = quantile_pairs(fit, "normal")
    assert expected == pytest.approx(found, abs=0.05)
    assert (found[0], found[-1]) == (fit.values[0], fit.values[-1])
    assert {"Q-Q plot against the normal", "1,000 of 1,100"} <= set(texts(fit.chart("qq")))
    assert "Histogram, with the gamma" in texts(fit.chart("histogram", "gamma"))
    with pytest.raises(flintpy.InputError, match="did you mean `gamma`"):
        fit.chart("qq", "gama")


def test_fit_writes_a_page_with_both_charts_and_its_warnings(tmp_path):
    pd.DataFrame({"<i>": normal_scores(12)}).to_csv(tmp_path / "plots.csv", index=False)
    arguments = [str(tmp_path / "plots.csv"), "--column", "<i>", "--out", str(tmp_path / "out")]
    assert CliRunner().invoke(fit_command, arguments).exit_code == 0
    markup = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<i>" not in markup
    for part in ("Histogram, with the normal", "Q-Q plot against the normal", "only 12 values"):
        assert part in markup
