from pathlib import Path

import pandas as pd
import pytest

MODEL = """
time: {start: 2000, end: 2000}
land: {table: [{name: "=north", ha: 2}, {name: south, ha: 10}], area: ha}
domains: name
variables: {rate: 1, factor: 1}
pools: [air, soil]
modules: [{module: transfer, src: air, sink: soil, rate: rate * factor}]
uncertainty:
  iterations: 2
  sources: {rate: {variable: rate, distribution: manual, values: [1, 3]}}
"""


def with_flux_file(example, name):
    config = example("manual_point_forest")
    config["Modules"]["UncertaintyFileWriter"]["settings"]["flux_file_name"] = name
    return config.save()


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("../up.csv", "up.csv"),
        ("a/../../up.csv", "up.csv"),
        ("..\\..\\up.csv", "up.csv"),
        ("{here}/up.csv", "up.csv"),
        ("C:\\results\\up.csv", "up.csv"),
        (".\\results\\own.csv", "results/own.csv"),
        ("Flux.csv", "flint/Flux.csv"),
    ],
)
def test_an_output_name_stays_inside_the_folder_and_off_our_tables(run, example, name, written):
    ran = run(with_flux_file(example, name.format(here=Path.cwd())), out="deep/out")
    assert "S.D." in ran.table(written)
    assert "sd" in ran.table("flux.csv")
    outside = [path for path in Path().rglob("*.csv") if not path.is_relative_to(ran.out)]
    assert outside == []


@pytest.mark.parametrize("name", ["..", "a\nb.csv", "MANUAL_point_forest_stock.csv"])
def test_an_unusable_output_name_is_refused(run, example, name):
    assert run(with_flux_file(example, name)).code == 2


def test_any_model_can_be_written_in_flints_layout(run):
    Path("model.yaml").write_text(MODEL)
    out = run("model.yaml", "--format", "flint").out
    header, north, _ = (out / "flint_flux.csv").read_text().splitlines()
    assert header == (
        "year,localdomain_id,src pool,sink_pool,mean,S.D.,margin of error,90% limit low,"
        "90% limit high,0,1,"
    )
    # 2 ha at 1 and 3 t/ha: a mean of 4 and, dividing by n, a deviation of 2.
    margin = 1.645 * 2 / 2**0.5
    assert north.split(",")[:4] == ["2000", "'=north", "air", "soil"]
    figures = [*map(float, north.split(",")[4:])]
    assert figures == pytest.approx([4, 2, margin, 4 - margin, 4 + margin, 2, 6])
    stock = pd.read_csv(out / "flint_stock.csv")
    assert stock[["mean", "count"]].values.tolist() == [[-4, 2], [4, 2], [-20, 2], [20, 2]]


def test_scenarios_add_a_first_column_to_the_layout(run):
    Path("model.yaml").write_text(MODEL + "scenarios: {base: {}, double: {factor: 2}}")
    flux = run("model.yaml", "--format", "flint").table("flint_flux.csv")
    assert list(flux)[:2] == ["scenario", "year"]
    assert flux.groupby("scenario")["mean"].sum().to_dict() == {"base": 24, "double": 48}


def test_step_files_hold_each_iteration_in_turn(run, example, shared):
    config = example("manual_point_rothc")
    settings = {"output_filename": "steps.csv", "output_info_header": False}
    config["Modules"]["OutputerStream"] = {"order": 30, "settings": settings}
    steps = run(config.save()).table("steps.csv")
    assert steps.step.tolist() == [*range(61)] * 4
    flints = pd.read_csv(shared / "flint" / "expected" / "manual_point_rothc_stock.csv")
    last = flints.query("year == 1924 and pool == 'SoilDPM'")[[*"0123"]].values[0]
    assert steps.query("step == 60").SoilDPM.tolist() == pytest.approx(last, rel=1e-9)
