"""The shared cases of the reporting methods, through the commands."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx
from scipy import stats
from sharing_models import normal, sampling_error_of_sd

import flintpy
from flintpy import Model
from flintpy.api.methods import propagate
from flintpy.commands import main

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")


def table_of(command, model, out, name):
    done = CliRunner().invoke(main, [command, str(model), "--out", str(out)])
    assert done.exit_code == 0, done.output
    return pd.read_csv(out / f"{name}.csv")


def assert_converges(found, expected, iterations, level):
    """Within four standard errors, each taken from the expected SD as for a normal."""
    tail = (100 - level) / 200
    density = stats.norm.pdf(stats.norm.ppf(tail))
    errors = {"mean": 1, "sd": math.sqrt(0.5), "median": math.sqrt(math.pi / 2)}
    errors |= dict.fromkeys(
        ["percentile_low", "percentile_high"], math.sqrt(tail * (1 - tail)) / density
    )
    assert found["result"].tolist() == expected["result"].tolist()
    for column, error in errors.items():
        allowed = 4 * error * expected["sd"] / math.sqrt(iterations)
        assert ((found[column] - expected[column]).abs() < allowed).all(), column
    gap = (found["uncertainty_percent"] - expected["uncertainty_percent"]).abs()
    assert (gap < 4 * found["uncertainty_se"]).all()


def test_the_fcpf_case_gives_its_converged_results_and_deduction(shared):
    case = shared / "cases" / "fcpf"
    result, expected = flintpy.run(case / "model.yaml"), pd.read_csv(case / "converged_results.csv")
    assert_converges(result.results, expected, 100_000, 90)
    assert result.results["central"].tolist() == approx(expected["central"].tolist())
    assert result.deductions["after"].item() == approx(0.85 * 1_780_937)


def test_the_fcpf_case_gives_its_converged_sensitivity(shared, tmp_path):
    case = shared / "cases" / "fcpf"
    found = table_of("sensitivity", case / "model.yaml", tmp_path, "sensitivity")
    expected = pd.read_csv(case / "converged_sensitivity.csv")
    assert found[["result", "source"]].equals(expected[["result", "source"]])
    for column in "only_percent", "without_percent":
        # The relative standard errors of a normal's 90% range and of its median.
        error = np.hypot(0.885, 1.253 * expected[column] / 164.5) / math.sqrt(100_000)
        assert ((found[column] / expected[column] - 1).abs() < 4 * error).all()
    assert "activity_data" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_approach_1_on_the_fcpf_case_is_the_hand_calculation(shared, tmp_path):
    case = shared / "cases" / "fcpf"
    activity, biomass = pd.read_csv(case / "activity.csv"), pd.read_csv(case / "biomass.csv")
    weight = np.where(activity["last_year"] <= 2010, 1 / 10, -1 / 2)
    area = (weight * activity["area_ha"]).to_numpy()
    lost, carbon = np.tile([263 - 26, 150 - 26], 3), 1.321 * 0.47
    reduction = area @ lost * carbon
    by_cover = np.array([area[::2].sum(), area[1::2].sum(), -area.sum()])
    margins = [
        *(area * lost * carbon * activity["u_percent"] / 100),
        *(by_cover * carbon * biomass["agb"] * biomass["u_percent"] / 100),
        reduction * 0.04,
        reduction * 0.321 * 0.67 / 1.321,
    ]
    row = table_of("propagate", case / "model.yaml", tmp_path, "results").iloc[0]
    assert row["sd"] == approx(math.hypot(*margins) / 1.96)


def test_the_winrock_case_gives_its_converged_results_and_the_medians_narrow_interval(shared):
    case = shared / "cases" / "winrock"
    results = flintpy.run(case / "model.yaml").results
    assert_converges(results, pd.read_csv(case / "converged_results.csv"), 10_000, 95)
    # The cases' README. The interval spans 196 ranks, so its width varies by 1 / sqrt(196).
    assert results["median_precision_percent"].item() == approx(0.43, rel=4 / 14)


def test_the_brazil_case_gives_its_notes_sd(shared):
    row = flintpy.run(shared / "cases" / "brazil" / "model.yaml").results.iloc[0]
    assert row["central"] == approx(111_025.164, rel=1e-4)  # a cell's true area is 0.99993 ha
    assert row["sd"] == approx(16_020.396, rel=sampling_error_of_sd(4000))


@pytest.mark.parametrize(
    ("sharing", "sd"),
    [
        ("per: pixel", 1_724.165),
        ("per: pixel\n      range: 500", 16_020.396),
        ("per: all", 40_416.575),
    ],
)
def test_approach_1_on_the_brazil_case_gives_its_notes_sds(shared, tmp_path, sharing, sd):
    text = (shared / "cases" / "brazil" / "model.yaml").read_text(encoding="utf-8")
    text = text.replace("per: pixel\n      range: 500", sharing).replace("../..", shared.as_posix())
    (tmp_path / "model.yaml").write_text(text, encoding="utf-8")
    assert propagate(tmp_path / "model.yaml")["results"]["sd"].item() == approx(sd, rel=1e-4)


def test_mocaredds_second_example_gives_its_notes_figures(shared):
    book = str(shared / "data" / "mocaredd_example2" / "example2-with-sims.xlsx")

    def stock(element):
        where = {"c_element": element}
        return {"variable": "stocks.c_value", "where": where, "per": "row"}

    def carbon(use):
        intact = f"classes.intact[{use}]"
        whole = f'stocks.c_value["AGB", {intact}] * (1 + stocks.c_value["RS", {intact}]) * fraction'
        left = f'(1 if {use} == {intact} else stocks.c_value["DG_ratio", {use}])'
        return f'0 if {use} == "Crop" else {whole} * {left}'

    classes = [{"id": x + end, "intact": x} for x in ("EV", "M") for end in ("", "_deg")]
    first, last = "periods.year_start[trans_period]", "periods.year_end[trans_period]"
    emitted = {"flux": {"sink": "atmosphere"}, "annual": True, "unit": "tCO2e"}
    model = Model(
        time={"start": 2016, "end": 2022},
        land={"table": {"table": book, "sheet": "AD_lu_transitions"}, "area": "trans_area"},
        variables={
            "periods": {"table": book, "sheet": "time_periods", "key": "period_no"},
            "stocks": {"table": book, "sheet": "c_stocks", "key": ["c_element", "c_lu_id"]},
            "classes": {"table": classes, "key": "id"},
            "fraction": 0.47,
            "before": carbon("lu_initial_id"),
            "after": carbon("lu_final_id"),
        },
        categories={"activity": "redd_activity"},
        pools=["forest", "atmosphere"],
        modules=[
            {"module": "transfer", "src": "forest", "sink": "atmosphere"}
            | {"where": f"{first} <= year <= {last}"}
            | {"rate": f"(before - after) / ({last} - {first} + 1)"}
        ],
        uncertainty={
            "iterations": 50_000,
            "sources": {
                "areas": normal("trans_area", "trans_se", per="row"),
                "fraction": normal("fraction", 0.013),
                "stocks": stock(["AGB", "RS"]) | {"distribution": "normal", "sd": "c_se"},
                "degradation": stock("DG_ratio")
                | {"distribution": "beta", "alpha": "c_pdf_a", "beta": "c_pdf_b"},
            },
        },
        results={
            "REF": emitted | {"years": [2016, 2020]},
            "MON1": emitted | {"years": [2021, 2022]},
            "ER": "REF - MON1",
            "split": emitted | {"years": [2016, 2020], "by": "activity"},
        },
    )
    results = flintpy.run(model).results
    assert results["central"].tolist() == approx(
        [13_949_090.9, 7_925_064.6, 21_874_155.5, 10_063_038.9, 11_811_116.6], abs=0.06
    )
    found = results.head(3)
    gap = (found["uncertainty_percent"] - [66.2, 58.3, 61.0]).abs()
    assert (gap < 4 * found["uncertainty_se"] + 0.05).all()
    # Four standard errors of a normal's 95th percentile, and the note's rounding.
    allowed = 4 * 2.113 * found["sd"] / math.sqrt(50_000) + 5000
    for column, millions in {
        "median": [13.25, 7.51, 20.76],
        "percentile_low": [6.38, 4.26, 11.12],
        "percentile_high": [23.91, 13.02, 36.43],
    }.items():
        assert ((found[column] - np.multiply(millions, 1e6)).abs() < allowed).all(), column


def test_the_redd_example_agrees_with_a_plain_numpy_simulation():
    folder, count = Path(__file__).parents[1] / "examples" / "redd", 100_000
    generator = np.random.default_rng(1)
    plots, sample = pd.read_csv(folder / "plots.csv"), pd.read_csv(folder / "sample.csv")
    strata = pd.read_csv(folder / "strata.csv", index_col="stratum")["area_ha"]
    tally = sample.pivot(index="stratum", columns="reference", values="units").fillna(0)
    areas = 0
    for stratum, units in tally.iterrows():
        shares = generator.multinomial(units.sum(), units / units.sum(), count) / units.sum()
        areas += pd.DataFrame(strata[stratum] * shares, columns=tally.columns)
    crops = generator.normal(12, stats.sem([8, 11, 13, 16]), count)
    allometry, roots = generator.normal([[1], [0.24]], [[0.1 / 1.645], [0.072 / 1.645]], (2, count))
    per_tonne = (1 + roots) * generator.normal(0.47, 0.025 / 1.96, count) * 44 / 12
    reduction = 0
    for forest, agb in plots.groupby("forest")["agb"]:
        mean = generator.choice(agb, (count, len(agb))).mean(axis=1)
        avoided = areas[f"{forest}_loss_reference"] / 2 - areas[f"{forest}_loss_monitoring"]
        reduction += avoided * (mean * allometry - crops) * per_tonne

    row = flintpy.run(folder / "model.yaml").results.iloc[0]
    assert row["mean"] == approx(reduction.mean(), abs=4 * row["sd"] * math.sqrt(2 / count))
    # Both sides are samples, and the estimator divides by n - 1 where a multinomial takes n.
    assert row["sd"] == approx(reduction.std(), rel=sampling_error_of_sd(count / 2) + 1 / 300)
