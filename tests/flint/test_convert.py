import shutil
from pathlib import Path

import pytest


def assert_same_tables(config, converted):
    assert (config.code, converted.code) == (0, 0), config.said + converted.said
    for name in "flux", "flux_total", "stock", "stock_total", "area":
        own, other = (ran.out / f"{name}.csv" for ran in (config, converted))
        assert own.read_bytes() == other.read_bytes()


@pytest.mark.parametrize(
    "name",
    [
        "point_forest_config",
        "point_rothc_example",
        "manual_point_forest",
        "manual_point_rothc",
        "uncert_point_rothc_example",
    ],
)
def test_a_converted_point_gives_the_same_tables(flintpy_command, run, configs, name):
    flintpy_command("convert", configs / f"{name}.json", out="model")
    assert_same_tables(run(configs / f"{name}.json"), run("model/model.yaml", out="other"))


@pytest.mark.parametrize("name", ["manual_forest", "uncert_forest_config", "forest_config"])
def test_a_converted_landscape_gives_the_same_tables_from_any_folder(
    flintpy_command, run, example, island, monkeypatch, name
):
    config = example(name)
    config["LocalDomain"]["landscape"]["blocks"] = [{"tile_index": 26758, "block_index": 35}]
    config["LocalDomain"]["end_date"] = "2003/12/31"
    config["Modules"].pop("WriteVariableGeotiff", None)
    direct = run(config.save(), *island, out=str(Path("out").resolve()))
    flintpy_command("convert", "config.json", *island, out="deep/model")
    monkeypatch.chdir("deep")
    assert_same_tables(direct, run("model/model.yaml"))


def test_the_model_file_is_readable_and_says_what_was_dropped(flintpy_command, configs, island):
    ran = flintpy_command("convert", configs / "uncert_forest_config.json", *island)
    text = (ran.out / "model.yaml").read_text()
    assert "\n  - {event: clear, where: tree_loss_year > 0, date: cleared_on}\n" in text
    assert "\n  aboveGroundCM: {stock: aboveGroundCM, by: year}\n" in text
    assert "--format flint,sqlite" in text
    assert "`sampling_interval`" in text


def test_an_edited_model_file_is_not_written_over(flintpy_command, configs):
    config = shutil.copy(configs / "point_forest_config.json", "config.json")
    assert [flintpy_command("convert", config).code for _ in range(2)] == [0, 0]
    Path("out/model.yaml").write_text("edited")
    assert flintpy_command("convert", config).code == 2
    assert Path("out/model.yaml").read_text() == "edited"
