"""The shared cases, whose expected values come from closed-form calculations."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import flintpy
from flintpy.commands import main


def test_dominica_with_manual_draws_gives_the_exact_tables(shared, tmp_path):
    case = shared / "cases" / "dominica"
    done = CliRunner().invoke(main, ["run", str(case / "manual.yaml"), "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    for name in "flux", "flux_total":
        actual, expected = (
            pd.read_csv(tmp_path / f"{name}.csv"),
            pd.read_csv(case / f"manual_{name}.csv"),
        )
        pd.testing.assert_frame_equal(actual, expected, rtol=1e-6, atol=1e-9)
    area = pd.read_csv(tmp_path / "area.csv")
    assert area["pixels"].sum() == 1_012_172
    assert area["area_ha"].sum() == pytest.approx(75_130.89, abs=0.005)


@pytest.mark.parametrize(("case", "table"), [("dominica", "flux_total"), ("point_forest", "flux")])
def test_random_draws_match_the_converged_tables_within_sampling_error(shared, case, table):
    folder = shared / "cases" / case
    result = flintpy.run(folder / "model.yaml")
    actual, expected = result.tables[table], pd.read_csv(folder / f"converged_{table}.csv")
    keys = list(expected.columns[: list(expected.columns).index("mean")])
    pd.testing.assert_frame_equal(actual[keys], expected[keys])
    # Standard errors of a normal sample's statistics, in SDs over the root of its size.
    errors = {
        "mean": 1,
        "sd": 0.71,
        "median": 1.25,
        "percentile_low": 2.11,
        "percentile_high": 2.11,
    }
    for column, factor in errors.items():
        allowed = 4 * factor * expected["sd"] / np.sqrt(result.iterations)
        assert ((actual[column] - expected[column]).abs() <= allowed).all(), column
