import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from ruamel.yaml import YAML
from scipy import stats

from flintpy.commands import main


def flintpy(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def test_acr_writes_the_cases_table_and_names_the_pools_that_miss(shared, tmp_path):
    case, out = shared / "cases/acr", tmp_path / "out"
    files = [case / "plots.csv", "--strata", case / "strata.csv", "--proxies", case / "proxies.csv"]
    result = flintpy("acr", *files, "--out", out)
    assert result.exit_code == 0, result.output
    expected = pd.read_csv(case / "expected_acr.csv")
    pd.testing.assert_frame_equal(pd.read_csv(out / "acr.csv"), expected, rtol=1e-6)
    assert pd.read_csv(out / "deductions.csv")["deduction_percent"][0] == pytest.approx(4.283428)
    assert "4.28%" in result.stdout
    assert "baseline, swamp, soil" in result.stdout
    assert "project, swamp, soil" not in result.stdout


def test_area_reads_both_tables_from_one_workbook(shared, tmp_path):
    book, out = tmp_path / "survey.xlsx", tmp_path / "out"
    with pd.ExcelWriter(book) as writer:
        for name in ("sample", "strata"):
            table = pd.read_csv(shared / f"data/olofsson_2014/{name}.csv")
            table.to_excel(writer, sheet_name=name.title(), index=False)
    command = ["area", book, "--strata", book, "--level", 95, "--out", out, "--sheet", "Sample"]
    refused = flintpy(*command)
    assert (refused.exit_code, out.exists()) == (2, False)
    assert "--sheet strata=NAME" in refused.stderr
    result = flintpy(*command, "--sheet", "strata=Strata")
    assert "21,158" in result.stdout  # the paper's figure, as is the margin
    assert round(pd.read_csv(out / "areas.csv")["margin_of_error"][0]) == 6158


def test_fit_prints_a_source_for_one_plot_and_one_for_the_mean(tmp_path):
    values = stats.norm(200, 20).ppf((np.arange(25) + 0.5) / 25)
    cells = [f"{value:.3f}".replace(".", ",") for value in [*values, 999]]
    data = tmp_path / "plots.csv"
    data.write_text("plot;AGB (t)\n" + "".join(f"p{i};{c}\n" for i, c in enumerate(cells)))
    options = ["--column", "agb (t)", "--decimal", "comma", "--drop", 27, "--out", tmp_path / "out"]
    result = flintpy("fit", data, *options)
    assert "Dropped: line 27 (999)" in result.stdout
    lines = result.stdout.splitlines()
    for title, sd in ("# One plot", values.std(ddof=1)), ("# The mean", stats.sem(values)):
        (line,) = (lines[i + 1] for i, text in enumerate(lines) if title in text)
        assert YAML(typ="safe").load(line)["AGB_t"] == {
            "variable": "AGB_t",
            "distribution": "normal",
            "mean": pytest.approx(200, abs=1e-3),
            "sd": pytest.approx(sd, abs=1e-3),
        }
    assert pd.read_csv(tmp_path / "out/fits.csv").query("chosen")["distribution"].item() == "normal"
