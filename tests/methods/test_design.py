"""Sample design, against published sample sizes, brute force and a separate calculation."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx

import flintpy
from flintpy import InputError, Model
from flintpy.commands import main
from flintpy.estimators.design.allocation import Market
from flintpy.estimators.design.first_sample import optimal_sizes, read_guesses
from flintpy.model.document import read_yaml
from flintpy.provider import read_sheet

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")

REDD = Path(__file__).resolve().parents[2] / "examples" / "redd"
T_IS_2 = 95.44997361
Z = 1.6448536


def guesses(area, **columns):
    return pd.DataFrame({"stratum": range(len(area)), "area": area, **columns})


def added(*arguments, **keys):
    return flintpy.design(*arguments, **keys)["plan"]["add"].tolist()


def test_olofssons_sample_size():
    table = guesses([0.02, 0.015, 0.32, 0.645], proportion=[0.7, 0.6, 0.9, 0.95])
    assert sum(added(table, standard_error=0.01)) == 641


def test_openmrvs_sample_size_for_colombia():
    area = np.array([658_196_561_513, 462_219_395_097, 15_594_353_281])
    table = guesses(area, proportion=[0.001, 0.002, 0.8])
    assert sum(added(table, standard_error=0.25 * area[2] / area.sum() / 2)) == 599


def test_cochrans_allocation_with_costs():
    table = guesses([1550, 620, 930], sd=[5, 15, 10], cost=[9, 9, 16])
    sizes = optimal_sizes(read_guesses(read_sheet(table), None), 1.0)
    assert 58 * sizes / sizes.sum() == approx([18.71, 22.45, 16.84], abs=0.005)
    assert added(table, budget=9 * (19 + 22) + 16 * 17) == [19, 22, 17]


def test_the_timber_cruising_handbooks_sample():
    table = guesses([300, 100, 200, 400], cv=[40, 65, 80, 35])
    assert added(table, target=10, level=T_IS_2, unit_area=1) == [21, 12, 28, 25]


def test_winrocks_sample_as_recalled(tmp_path):
    guesses([3400, 900, 700], sd=[26.2, 14, 8.2], mean=101.6).to_csv(tmp_path / "g.csv")
    flags = f"--target 10 --level {T_IS_2} --unit-area 0.08 --out".split()
    done = CliRunner().invoke(
        main, ["design", str(tmp_path / "g.csv"), *flags, str(tmp_path / "o")]
    )
    assert done.exit_code == 0, done.output
    assert pd.read_csv(tmp_path / "o" / "plan.csv")["add"].tolist() == [15, 2, 1]
    assert "would have one unit" in done.output


def test_a_small_stratum_is_measured_whole_and_the_rest_make_up_for_it():
    found = flintpy.design(guesses([5, 995], sd=[5000, 10]), standard_error=0.5, unit_area=1)
    rest = 1 / (0.5**2 / (0.995 * 10) ** 2 + 1 / 995)
    assert found["plan"]["add"].tolist() == [5, np.ceil(rest)]


@pytest.mark.parametrize("seed", range(25))
def test_a_plan_is_the_best_that_brute_force_finds(seed):
    random = np.random.default_rng(seed)
    variance, now = random.uniform(1, 100, 4), random.integers(2, 12, 4).astype(float)
    cost, budget = random.integers(3, 15, 4).astype(float), 45
    market = Market.of(variance, now, cost, np.full(4, np.inf), 0)
    plans = np.array(list(itertools.product(*(range(int(budget // c) + 1) for c in cost))))
    left, spent = (variance * now / (now + plans)).sum(axis=1), plans @ cost
    best = np.where(spent <= budget, left, np.inf).argmin()
    assert market.best(budget).tolist() == plans[best].tolist()
    wanted = (left[best] + variance.sum()) / 2
    assert market.cheapest(wanted) @ cost == spent[left <= wanted].min()


def redd(unit, moist, dry, **sample):
    keys = read_yaml(REDD / "model.yaml")[0]
    files = {"sample": REDD / "sample.csv", "strata": REDD / "strata.csv"}
    keys["variables"]["activity"] |= files | {"cost": unit} | sample
    for name, cost in ("moist_plots", moist), ("dry_plots", dry):
        keys["uncertainty"]["sources"][name] |= {"data": REDD / "plots.csv", "cost": cost}
    return Model(**keys)


@pytest.mark.parametrize(
    ("costs", "budget", "plan", "percent"),
    [
        ((10, 400, 300), 24_000, [1232, 560, 225, 66, 317, 0, 0], 17.35),
        ((60, 120, 100), 60_000, [612, 253, 63, 0, 0, 26, 12], 18.62),
    ],
)
def test_the_redd_example_gets_the_plan_of_a_separate_calculation(costs, budget, plan, percent):
    found = flintpy.design(redd(*costs), result="emission_reduction", budget=budget)
    assert found["plan"]["now"].tolist() == [200, 150, 150, 150, 1500, 80, 50]
    assert found["plan"]["add"].tolist() == approx(plan, abs=2)
    assert budget - min(costs) < found["plan"]["cost"].sum() <= budget
    cases = found["forecast"].set_index("case")
    assert cases["uncertainty_percent"].tolist() == approx([23.93, percent, 15, 13.06], abs=0.15)
    assert cases["deduction_percent"].tolist() == [4, 4, 0, 0]
    assert cases["credits"].tolist() == approx(11_420_748 * np.array([0.96, 0.96, 1, 1]))


def test_a_target_is_met_in_the_iterations_and_not_only_to_first_order():
    model = redd(10, 400, 300, distribution="bootstrap")
    plan = flintpy.design(model, target=15, iterations=30_000)["forecast"].iloc[1]
    assert 14.97 < plan["uncertainty_percent"] <= 15
    assert plan["cost"] == approx(125_480, rel=0.25)


PLOTS = pd.DataFrame(
    {"kind": ["far"] * 6 + ["near"] * 4, "d": [10, 20, 30, 25, 15, 22, 10, 30, 12, 28.0]}
).assign(plot=range(10), tree=1, ha=[100] * 6 + [300] * 4, t=lambda own: own["d"] ** 2 / 1000)
PRICE = '40 if kind == "far" else day'


def from_plots(kind, **more):
    trees = {"trees": PLOTS, "diameter": "d", "plot_area": 1, "stratum": "kind", "cost": PRICE}
    trees |= {"equation": "diameter ** 2", "diameter_sd": 0}
    source = {"variable": "t", "distribution": "bootstrap", "data": PLOTS, "column": "t"}
    source |= {"stratum": "kind", "stratum_area": "ha", "cost": PRICE}
    sections = {
        "variables": {"day": 10}
        | ({"f": trees, "t": '(f.agb["far"] + 3 * f.agb["near"]) / 4'} if kind == "trees" else {}),
        "uncertainty": {"iterations": 20_000, "sources": {} if kind == "trees" else {"f": source}},
        "results": {"x": "t"},
    }
    return Model(**sections | more)


@pytest.mark.parametrize(("kind", "ddof"), [("trees", 1), ("bootstrap", 0)])
def test_plots_go_to_the_strata_where_they_pay(kind, ddof):
    by_kind, n, w = PLOTS.groupby("kind")["t"], np.array([6, 4]), np.array([0.25, 0.75])
    v = w**2 * by_kind.var(ddof=ddof).to_numpy() / n
    plans = np.array([(far, 100 - 4 * far) for far in range(26)])
    left = (v * n / (n + plans)).sum(axis=1)
    found = flintpy.design(from_plots(kind), budget=1000)
    assert found["plan"]["add"].tolist() == plans[left.argmin()].tolist()
    assert found["plan"]["stratum"].tolist() == ["far", "near"]
    expected = 100 * Z * left.min() ** 0.5 / (w @ by_kind.mean())
    assert found["forecast"]["first_order_percent"][1] == approx(expected, rel=0.01)
    assert found["forecast"]["uncertainty_percent"][1] == approx(expected, rel=0.1)


def test_a_land_model_and_its_credits_can_be_aimed_at():
    model = from_plots(
        "trees",
        time={"start": 2020, "end": 2021},
        pools={"trees": "1000 * t", "air": 0},
        modules=[{"module": "transfer", "src": "trees", "sink": "air", "fraction": 0.5}],
        results={
            "level": {"flux": {"sink": "air"}, "by": "year", "unit": "tCO2e"},
            "none": {"value": 0, "unit": "tCO2e/yr"},
        },
        credits={
            "reference_level": "level",
            "emissions": "none",
            "periods": [2020, 2021],
            "deductions": "fcpf",
        },
    )
    whole = flintpy.design(model, target=14, iterations=2000)
    assert whole["forecast"]["deduction_percent"][:2].tolist() == [8, 0]
    mean = PLOTS.groupby("kind")["t"].mean() @ [0.25, 0.75]
    tonnes = 750 * mean * 44 / 12
    assert whole["forecast"]["credits"][:2].tolist() == approx([0.92 * tonnes, tonnes])
    one = added(model, target=14, iterations=2000, result="level", row={"year": 2020})
    assert one == whole["plan"]["add"].tolist()
    with pytest.raises(InputError, match="year=2020, year=2021"):
        flintpy.design(model, target=14, iterations=200, result="level")


def test_a_stratum_whose_units_all_agree_is_named_and_can_have_a_minimum():
    sample = [("a", "a", 8), ("a", "b", 2), ("b", "b", 10)]
    activity = {
        "sample": pd.DataFrame(sample, columns=["stratum", "reference", "n"]),
        "strata": [{"stratum": "b", "area": 900, "p": 1}, {"stratum": "a", "area": 30, "p": 2}],
        "count_column": "n",
        "unit_area": 1,
        "cost": "p",
    }
    model = Model(variables={"s": activity}, uncertainty={}, results={"x": 's.area["a"]'})
    with pytest.warns(flintpy.InputWarning, match="s b: no error"):
        found = flintpy.design(model, budget=100)
    # The stratum has only 30 units, and with them all it is known exactly.
    assert found["plan"]["add"].tolist() == [0, 20]
    assert found["forecast"]["uncertainty_percent"][1] == approx(0, abs=1e-6)
    assert added(model, budget=25, minimum=5) == [5, 10]


@pytest.mark.parametrize(
    ("costs", "keys", "words"),
    [
        ((10, 400, 300), {"target": 12}, r"its floor is 1[23]\."),
        ((10, 400, 300), {}, "either a `budget`"),
        ((10, 400, 300), {"budget": 5, "result": "emision_reduction"}, "did you mean"),
        ((10, 400, 300), {"budget": 500, "minimum": 3}, "the minimum alone costs 2,250"),
        ((None, None, None), {"budget": 5}, "no sample has a `cost`"),
        (("area_ha - 19000", 1, 1), {"budget": 5}, r"strata.csv:\d: `cost` is"),
    ],
)
def test_bad_requests_are_explained(costs, keys, words):
    with pytest.raises(InputError, match=words):
        flintpy.design(redd(*costs), iterations=2000, **keys)
