import math

import numpy as np
import pytest

import flintpy
from flintpy.compiler.compiler import compile_model
from flintpy.errors import collect_warnings
from flintpy.estimators.deductions import art_trees, excess_over, fcpf
from flintpy.orchestrator.results import Keyed
from flintpy.outputs.tables.credits import deductions_table


def evenly(median, percent, n=100_001):
    """Even steps whose 5th and 95th percentiles lie `percent` to each side of the median."""
    return median + abs(median) * percent / 100 / 0.9 * np.linspace(-1, 1, n)


def run(rule, values, central, before="central"):
    """The row of `deductions.csv` for a result with these iterations, and the warnings."""

    def results(figures):
        return {"reduction": {"": Keyed((), [()], np.array([figures], float))}}

    spec = {"rule" if isinstance(rule, str) else "excess_over": rule, "before": before}
    model = flintpy.Model(results={"reduction": "1"}, deductions={"reduction": spec})
    program, drawn = compile_model(model), None if values is None else results(values)
    with collect_warnings() as warnings:
        (row,) = deductions_table(program, results([central]), drawn).to_dict("records")
    return row, " ".join(warnings)


@pytest.mark.parametrize(
    ("uncertainty", "expected"),
    [
        *[(0, 0), (15, 0), (30, 4), (60, 8), (100, 12), (math.nextafter(15, 16), 0)],
        *[(15.001, 4), (30.001, 8), (60.001, 12), (100.001, 15), (math.inf, 15)],
    ],
)
def test_fcpf_bands_are_those_of_criterion_22(uncertainty, expected):
    assert fcpf(uncertainty) == expected


def test_the_continuous_rules_match_a_hand_calculation():
    assert art_trees(32.90012) == pytest.approx(20 * 0.524417)
    assert excess_over(14.28, 10) == pytest.approx(4.28)
    assert excess_over(9, 10) == 0


def test_the_deduction_is_taken_from_the_central_value_unless_the_median_is_asked_for():
    row, warnings = run("fcpf", evenly(200, 40), 250.0)
    assert row == pytest.approx(
        {
            "result": "reduction",
            "rule": "fcpf",
            "uncertainty_percent": 40,
            "deduction_percent": 8,
            "before": 250,
            "after": 230,
        }
    )
    assert "its central value, 250, which is 25% above the iterations' median" in warnings
    assert not run("fcpf", evenly(200, 40), 208.0)[1]
    assert "3% below" in run("fcpf", evenly(200, 6), 194.0)[1]
    row, warnings = run(10, evenly(200, 40), 250.0, "median")
    assert not warnings
    assert (row["rule"], row["after"]) == ("excess_over_10", pytest.approx(140))


@pytest.mark.parametrize("rule", ["fcpf", "art_trees", 10.0])
@pytest.mark.parametrize("percent", [40, 900])
def test_a_negative_reduction_never_looks_better(rule, percent):
    row, warnings = run(rule, evenly(-200, percent), -200.0)
    assert row["after"] == -200
    assert "is negative" in warnings


def test_no_more_than_everything_is_deducted():
    row, warnings = run("art_trees", evenly(10, 400), 10.0)
    assert (row["deduction_percent"], row["after"]) == (100, 0)
    assert "stops at 100%" in warnings
    assert "near zero" in warnings


@pytest.mark.parametrize(("rule", "expected"), [("fcpf", 15), ("art_trees", 100), (10.0, 100)])
def test_a_zero_median_takes_the_largest_deduction(rule, expected):
    row, warnings = run(rule, np.array([-1.0, 0, 1]), 5.0)
    assert row["deduction_percent"] == expected
    assert "near zero" in warnings


def test_noise_near_an_edge_is_a_warning_that_more_iterations_clear():
    assert "edge at 30%" in run("fcpf", evenly(200, 29.8, n=101), 200.0)[1]
    assert not run("fcpf", evenly(200, 29.8), 200.0)[1]


@pytest.mark.parametrize("values", [None, np.array([5.0]), np.array([4.0, 5.0, np.nan])])
def test_an_unknown_uncertainty_is_not_a_deduction_of_zero(values):
    row, warnings = run("fcpf", values, 5.0)
    assert np.isnan([row["deduction_percent"], row["after"]]).all()
    assert "unknown" in warnings


def test_a_reduction_whose_errors_cancel_entirely_is_questioned():
    assert "no uncertainty at all" in run("fcpf", evenly(50, 1e-12), 50.0)[1]
    assert not run("fcpf", np.zeros(1000), 0.0)[1]


def test_a_deduction_from_few_iterations_is_questioned_under_a_rule_without_edges():
    assert "only 20 iterations" in run("art_trees", evenly(50, 20, n=20), 50.0)[1]
    assert not run("art_trees", evenly(50, 20, n=1000), 50.0)[1]


def test_fcpf_divides_by_the_median_and_the_others_by_the_mean():
    # The squares of 0 to 100: the 5th, 50th and 95th are 25, 2,500 and 9,025, and the mean 3,350.
    squares = np.repeat(np.arange(101.0) ** 2, 10)
    assert run("fcpf", squares, 1.0)[0]["uncertainty_percent"] == pytest.approx(100 * 4500 / 2500)
    of_mean = 100 * 4500 / 3350
    assert run(10.0, squares, 1.0)[0]["uncertainty_percent"] == pytest.approx(of_mean)
    trees = run("art_trees", squares, 1.0)[0]
    assert trees["deduction_percent"] == pytest.approx(0.524417 * of_mean / 1.645006)
