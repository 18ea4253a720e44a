"""Switches against hand calculations, and Sobol indices against exact ones."""

import math

import numpy as np
import pytest
from pytest import approx
from sharing_models import formula_model, grid_model, normal, strata_model

from flintpy import InputError, InputWarning, Model
from flintpy.api.methods import sensitivity
from flintpy.estimators import sobol
from flintpy.methods import sensitivity as switching

Z = 1.644854
CLOSE = 0.03  # four standard errors of a normal's 90% range, at 20,000 iterations


def sum_of_three(**uncertainty):
    sources = {"a": normal("a", 3, group="ab"), "b": normal("b", 4, group="ab")}
    sources |= {"c": normal("c", 12)}
    return formula_model({"a": 20, "b": 30, "c": 50}, sources, {"y": "a + b + c"}, **uncertainty)


def test_each_source_and_group_is_run_alone_and_left_out():
    table = sensitivity(sum_of_three())
    assert table["source"].tolist() == ["a", "ab", "b", "c"]
    only = np.array([3, 5, 4, 12])
    assert table["only_percent"].tolist() == approx(Z * only, rel=CLOSE)
    assert table["without_percent"].tolist() == approx(Z * np.sqrt(169 - only**2), rel=CLOSE)
    assert table["all_percent"].tolist() == approx([Z * 13] * 4, rel=CLOSE)
    assert table["change_percent"].tolist() == approx(
        table["all_percent"] - table["without_percent"]
    )


def test_a_source_that_a_result_ignores_changes_nothing_since_the_draws_are_the_same():
    sources = {"a": normal("a", 1), "b": normal("b", 1)}
    model = formula_model({"a": 9, "b": 9}, sources, {"y": "a", "z": "b"}, iterations=50)
    row = sensitivity(model, sobol=True).set_index(["result", "source"]).loc["y", "b"]
    assert row[["only_percent", "change_percent", "first_order", "total_order"]].tolist() == [0] * 4


def test_rows_are_kept_apart_by_scenario_and_key_however_few_plans_run_at_once(monkeypatch):
    sources = {
        "wet": normal("factor", "0.1 * value", per="all", where={"zone": "wet"}),
        "dry": normal("factor", "0.2 * value", per="all", where={"zone": "dry"}),
    }
    keys = strata_model(sources).model_dump(exclude_defaults=True)
    keys["results"]["total"]["by"] = ["localdomain_id"]
    monkeypatch.setattr(switching, "_BYTES_AT_ONCE", 1)
    table = sensitivity(Model(**keys, scenarios={"b": None, "a": None}))
    assert list(table)[:4] == ["scenario", "result", "localdomain_id", "source"]
    assert table["scenario"].tolist() == ["a"] * 4 + ["b"] * 4
    assert table["only_percent"].tolist() == approx([20 * Z, 0, 0, 10 * Z] * 2, rel=CLOSE, abs=1e-9)


def test_sobol_indices_match_the_ishigami_functions_exact_ones():
    flat = {"distribution": "uniform", "min": -math.pi, "max": math.pi}
    variables = {"x1": 0, "x2": 0, "x3": 0}
    sources = {name: {"variable": name, **flat} for name in ("x1", "x2", "x3")}
    results = {"y": "sin(x1) + 7 * sin(x2) ** 2 + 0.1 * x3 ** 4 * sin(x1)"}
    model = formula_model(variables, sources, results, iterations=50_000, level=99.99)
    table = sensitivity(model, sobol=True)
    v1, v2, v13 = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
    for order, parts in ("first_order", [v1, v2, 0]), ("total_order", [v1 + v13, v2, v13]):
        exact, low, high = (
            np.divide(parts, v1 + v2 + v13),
            table[f"{order}_low"],
            table[f"{order}_high"],
        )
        assert ((low < exact) & (exact < high) & (high - low < 0.05)).all()


def test_sobol_intervals_hold_the_exact_index_as_often_as_their_level_says():
    x, y, other_x, other_y = np.random.default_rng(1).normal(size=(4, 1000, 1000))
    found = sobol.indices(1e6 + x + 2 * y, 1e6 + other_x + 2 * other_y, 1e6 + other_x + 2 * y, 90)
    for order in "first_order", "total_order":
        covered = (found[f"{order}_low"] < 0.2) & (found[f"{order}_high"] > 0.2)
        assert covered.mean() == approx(0.9, abs=4 * math.sqrt(0.09 / 1000))


def test_correlated_sources_move_as_one_set_and_that_is_said():
    model = sum_of_three(correlations=[{"between": ["b", "c"], "r": 0.5}])
    with pytest.warns(InputWarning) as said:
        table = sensitivity(model, sobol=True)
    assert any("`b` is correlated with `c`" in str(warning.message) for warning in said)
    tied = 16 + 144 + 48
    shares = [9 / (9 + tied), 1, tied / (9 + tied), tied / (9 + tied)]
    assert table["first_order"].tolist() == approx(shares, abs=0.03)
    assert table["total_order"].tolist() == approx(shares, abs=0.03)


def test_a_spatial_field_is_redrawn_for_sobol(tmp_path):
    model = grid_model(tmp_path, (4, 4), {"per": "pixel", "range": 200}, iterations=2000)
    row = sensitivity(model, sobol=True).iloc[0]
    assert row["without_percent"] == 0
    assert row["total_order"] == approx(1, abs=4 / math.sqrt(2000))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"results": {}}, "of a model's `results`, and this has none"),
        ({"uncertainty": None}, "nothing to switch"),
        (
            {"uncertainty": {"iterations": 1, "sources": {"a": normal("ha", 1, per="all")}}},
            "no spread",
        ),
        (
            {
                "uncertainty": {
                    "sources": {
                        "a": normal("factor", 1, per="row", group="b"),
                        "b": normal("ha", 1, per="row"),
                    }
                }
            },
            "`b` is both a group and a source",
        ),
    ],
)
def test_a_model_that_cannot_be_analysed_is_refused_with_its_fix(changes, message):
    keys = strata_model({"a": normal("factor", 1, per="row")}).model_dump(exclude_defaults=True)
    with pytest.raises(InputError, match=message):
        sensitivity(Model(**keys | changes))
