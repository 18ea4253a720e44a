"""A setting that has no effect here is named, and one that FLINT passes over changes nothing."""

from pathlib import Path

import pytest

from flintpy.errors import InputError, collect_warnings
from flintpy.flint.translation import translate

FOREST, SOIL, ISLAND = "manual_point_forest", "manual_point_rothc", "manual_forest"


def types(config):
    return config.variable("forest_types")["flintdata"]


@pytest.mark.parametrize(
    ("name", "part"),
    [
        (FOREST, lambda c: c["LocalDomain"]["operationManager"]),
        (FOREST, lambda c: c["Modules"]["UncertaintyFileWriter"]),
        (FOREST, lambda c: c["Uncertainty"]["variables"][0]),
        (FOREST, lambda c: c.events[0]),
        (FOREST, lambda c: c.events[1]),
        (FOREST, lambda c: c.variable("eventqueue")["flintdata"]["settings"]),
        (FOREST, types),
        (FOREST, lambda c: types(c)["settings"]["items"][0]),
        (SOIL, lambda c: c.variable("rainfall")["transform"]),
        (ISLAND, lambda c: c.variable("forest_cover")["transform"]),
        (ISLAND, lambda c: c.variable("reporting_classifiers")["transform"]),
        (ISLAND, lambda c: c.variable("admin_level")["transform"]),
    ],
)
def test_an_unknown_key_is_named_once(translated, example, name, part):
    config = example(name)
    before = translated(config).notes
    part(config)["scale"] = 2
    added = translated(config).notes
    assert not any("unknown" in note for note in before)
    assert sum("the key `scale` is unknown" in note for note in added) == 1


def test_an_unknown_key_of_a_layer_is_named(island, example):
    provider = example("forest_provider")
    provider["Providers"]["FlintTiled"]["layers"][0]["no_data"] = 0
    with collect_warnings() as notes:
        translate([Path(example(ISLAND).save()), Path(provider.save("provider.json"))])
    assert sum("`no_data` is unknown" in note for note in notes) == 1


@pytest.mark.parametrize(
    ("name", "part"),
    [
        (FOREST, lambda c: c["Modules"]["ForestGrowthModule"]),
        (SOIL, lambda c: c["Modules"]["RothCModule"]),
        (ISLAND, lambda c: c.variable("forest_cover")["transform"]),
    ],
)
def test_a_namesake_from_another_library_is_named(translated, example, name, part):
    config = example(name)
    assert not any("not that of" in note for note in translated(config).notes)
    part(config)["library"] = "our.own"
    assert sum("not that of `our.own`" in note for note in translated(config).notes) == 1


def test_the_land_cover_replaces_the_listed_events(translated, example):
    # FLINT's BuildLandUnitModule clears the queue for each pixel.
    config = example(ISLAND)
    own = translated(config).data["events"]
    config.variable("eventqueue")["flintdata"]["settings"] = {"events": example(FOREST).events}
    listed = translated(config)
    assert listed.data["events"] == own
    assert sum("these events do not happen" in note for note in listed.notes) == 1


@pytest.mark.parametrize(
    ("name", "reset", "told"), [(FOREST, True, 0), (FOREST, False, 1), (ISLAND, False, 0)]
)
def test_a_stand_that_flint_could_carry_over_is_told_of(translated, example, name, reset, told):
    config = example(name)
    config["LocalDomain"]["settings"] = {"reset_variables": reset}
    assert sum("`reset_variables`" in note for note in translated(config).notes) == told


def test_a_series_reads_the_list_called_data_by_default(translated, example):
    config = example(SOIL)
    config.set("rainfall", {"transform": {"type": "TimeSeriesTransform", "data": [0, 11, 12]}})
    rows = translated(config).data["variables"]["monthly"]["table"]
    assert [row["rainfall"] for row in rows[:3]] == [11, 12, 12]


def test_clay_cannot_change_by_month(translated, example):
    config = example("point_rothc_example")
    config.set("clayFrac", config.variable("soilCover"))
    with pytest.raises(InputError, match="reads `clayFrac` once"):
        translated(config)


def test_false_in_quotes_is_false(translated, example):
    config = example(SOIL)
    config["Modules"]["SoilCoverModule"]["enabled"] = False
    config.set("isSoilCovered", "false")
    assert translated(config).data["variables"]["isSoilCovered"] is False


def test_a_part_of_a_config_asks_for_the_rest(run, configs):
    ran = run(configs / "forest_provider.json")
    assert (ran.code, "name the file that holds it with --config" in ran.said) == (2, True)
