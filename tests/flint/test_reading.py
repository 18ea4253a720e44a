import json
import shutil
from pathlib import Path

import pytest

from flintpy.errors import InputError
from flintpy.flint.document import MAX_BYTES, read_json


@pytest.fixture
def reference(run, configs):
    return run(configs / "manual_point_forest.json", out="reference").table("flux.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_gives_the_same_tables(run, configs, reference, encoding):
    text = (configs / "manual_point_forest.json").read_text().replace("Dryland", "Forêt")
    Path("config.JSON").write_text(text, encoding, newline="\r\n")
    assert run("config.JSON").table("flux.csv").equals(reference)


def test_flints_logging_flag_is_dropped_with_a_warning(run, configs, reference):
    ran = run("--config", configs / "manual_point_forest.json", "--logging_config", "logging.conf")
    assert ran.table("flux.csv").equals(reference)
    assert "--logging_config is dropped" in ran.said


def test_the_first_config_wins_and_later_ones_add_to_its_sections(run, configs, example, reference):
    # The rule of mergeJsonConfigFile, in FLINT's json2configurationprovider.cpp.
    first = example("manual_point_forest")
    later = {
        "LocalDomain": first["LocalDomain"] | {"end_date": "2010/12/31"},
        "Modules": {
            "ForestGrowthModule": first["Modules"].pop("ForestGrowthModule"),
            "DisturbanceEventModule": {"enabled": False},
        },
        "Variables": [first["Variables"].pop()],
        "Pools": first.pop("Pools"),
    }
    Path("parts").mkdir()
    Path("parts/a.json").write_text(json.dumps(first))
    Path("parts/b.json").write_text(json.dumps(later))
    shutil.copy(configs / "libs.base_rothc.simple.json", "parts/libs.json")
    Path("run.cfg").write_bytes(
        b"\xef\xbb\xbf# the run\r\nconfig=parts\\a.json\r\n\r\nconfig = parts/libs.json\r\n"
        b"config=parts/b.json\r\n"
    )
    for arguments in (
        ["--config", "parts/a.json", "--config", "parts/b.json"],
        ["--config", "parts/libs.json", "parts/a.json", "--config", "parts/b.json"],
        ["--config=parts/a.json", "parts/b.json", "parts/libs.json"],
        ["parts/a.json", "--config", "parts/b.json"],
        ["--config_file", "run.cfg"],
    ):
        ran = run(*arguments)
        assert ran.table("flux.csv").equals(reference)
        assert "b.json:1: this `end_date` has no effect: as in FLINT, the first one" in ran.said
        assert ran.said.count("the first one counts") == 2


def test_a_list_of_cells_runs_with_backslashes_in_its_provider_file(run, example, island):
    config = example("uncert_forest_config")
    config["LocalDomain"]["landscape"] = config["LocalDomain"]["landscape_cell"]
    del config["Modules"]["WriteVariableGeotiff"]
    Path("provider.json").write_text(island[1].read_text().replace("/", "\\\\"))
    Path("provider.cfg").write_text("config_provider=.\\provider.json")
    ran = run("--config", config.save(), "--provider_file", "provider.cfg")
    assert ran.table("area.csv").pixels.tolist() == [1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n "a": 1\n "b": 2}', "c.json:3:2: this is not valid JSON at line 3, column 2"),
        ('{"a": [1,\n 2,]}', "remove the comma after the last item"),
        ('{"a": "data\\DMA.tif"}', "write paths with /"),
        ("{\n// note\n}", "JSON has no comments"),
        ("", "c.json:1:1:"),
        ('{\n"a": NaN}', "c.json:2: NaN is no finite number"),
        ('{"a": 1e999}', "no finite number"),
        ('{"a": ' + "9" * 5000 + "}", "no finite number"),
        ('{"a": "\\ud800"}', "escapes no real character"),
        ("[" * 40 + "]" * 40, "nested more than 30 deep"),
        ("[" * 100_000, "nested more than 30 deep"),
        (" " * MAX_BYTES + "{}", "is over 5,000,000 bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_broken_json_gets_its_place_and_a_fix(text, message):
    Path("c.json").write_text(text)
    with pytest.raises(InputError) as error:
        read_json(Path("c.json"))
    assert message in str(error.value)


def test_values_equal_those_of_the_standard_parser(configs):
    Path("odd.json").write_text('{"a\\"]": ["{", "\\\\", -1.5e3, true, null, {}, []], "": "é,:"}')
    for path in [Path("odd.json"), *configs.glob("*.json")]:
        assert read_json(path).plain() == json.loads(path.read_text("utf-8-sig"))


def test_a_model_of_our_own_may_be_json(run):
    Path("model.json").write_text('{"time": {"start": 2000, "end": 2000}, "pools": {"soil": 3}}')
    assert run("model.json").table("stock.csv")["mean"].tolist() == [3]
