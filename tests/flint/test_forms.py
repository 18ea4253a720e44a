"""Each way in which FLINT lets one thing be written. The rules are those of FLINT's source."""

import datetime as dt

import pytest

FOREST, ISLAND = "manual_point_forest", "manual_forest"


def long_form(name):
    return {"name": name, "description": "", "units": "t", "scale": 1.0, "order": 1, "value": 0.0}


def replacement(config):
    return config["Uncertainty"]["variables"][0]["replacements"][0]


@pytest.mark.parametrize(
    "change",
    [
        lambda c: c.update(Pools=dict.fromkeys(c["Pools"], 0.0)),
        lambda c: c.update(Pools=[long_form(name) for name in c["Pools"]]),
        lambda c: c.update(Pools={name.upper(): long_form(name) for name in c["Pools"]}),
        lambda c: c.update(Variables={k: v for each in c["Variables"] for k, v in each.items()}),
        lambda c: c["LocalDomain"].update(operationManager="Simple"),
        lambda c: c.update(Spinup={"sequencer": "CalendarSequencer"}),
        lambda c: c["Uncertainty"].pop("enabled"),
        lambda c: replacement(c)["query"].update(name="no such type"),
    ],
)
def test_another_form_gives_the_same_model(translated, example, change):
    config = example(FOREST)
    usual = translated(config).data
    change(config)
    assert translated(config).data == usual


def test_a_pool_in_the_long_form_keeps_its_stock(translated, example):
    config = example(FOREST)
    config["Pools"].append(long_form("soil") | {"value": 41.5})
    assert translated(config).data["pools"]["soil"] == 41.5


def test_dates_stand_for_their_whole_months(translated, example):
    config = example(FOREST)
    config["LocalDomain"] |= {"start_date": "2000/02/10", "end_date": "2020/02/01"}
    found = translated(config)
    assert found.data["time"]["start"] == dt.date(2000, 2, 1)
    assert found.data["time"]["end"] == dt.date(2020, 2, 29)
    assert sum("whole months" in note for note in found.notes) == 2


def test_writers_have_flints_default_names(run, example):
    config = example(FOREST)
    modules = config["Modules"]
    modules["UncertaintyFileWriter"]["settings"] = {}
    modules["OutputerStreamFlux"] = {"order": 90}
    ran = run(config.save())
    assert len(ran.table("OutputerUncertaintyFlux.csv"))
    assert (ran.out / "OutputerStreamFlux.txt").read_text().startswith("step,")


def test_a_tile_may_be_named_by_its_corner(translated, example):
    config = example(ISLAND)
    tiles = [{"x": -62, "y": 16}, {"x": -106, "y": 55}]
    config["LocalDomain"]["landscape"] = {"provider": "FlintTiled", "tiles": tiles}
    # FLINT's example has Dominica (15.4 N, 61.4 W) in the first; GCBM's demo gives the second both
    # its corner and its index.
    assert translated(config).data["land"]["grid"]["flint_cells"] == [[26758], [12674]]


def test_provider_files_add_up_their_layers_and_the_first_of_a_name_counts(translated, example):
    config, first, later = example(ISLAND), example("forest_provider"), example("forest_provider")
    usual = translated(config, first).data
    moved = first["Providers"]["FlintTiled"]["layers"].pop()
    layers = later["Providers"]["FlintTiled"]["layers"]
    layers[:-1] = [layer | {"layer_path": moved["layer_path"]} for layer in layers[:-1]]
    found = translated(config, first, later)
    assert found.data == usual
    assert any("the first one counts, at provider0.json" in note for note in found.notes)


def test_a_layer_takes_its_providers_nodata(translated, example):
    provider = example("forest_provider")
    tiled = provider["Providers"]["FlintTiled"]
    tiled["nodata"] = 7
    for layer in tiled["layers"]:
        layer.pop("nodata", None)
    assert translated(example(ISLAND), provider).data["variables"]["gez"]["nodata"] == 7


@pytest.mark.parametrize(
    ("change", "told"),
    [
        (lambda c: replacement(c).update(query={}), "draws it for every type"),
        (lambda c: replacement(c).update(query={"m": 0.5}), "draws it for the types that match"),
        (lambda c: c.events.reverse(), "would skip or misplace it"),
        (lambda c: c["Variables"][0].update(c["Variables"].pop()), "several variables"),
        (
            lambda c: c["Modules"]["ForestGrowthModule"].update(
                order=c["Modules"]["DisturbanceEventModule"]["order"]
            ),
            "have one `order`",
        ),
    ],
)
def test_where_flint_would_do_otherwise_the_run_says_so(translated, example, change, told):
    config = example(FOREST)
    assert not any(told in note for note in translated(config).notes)
    change(config)
    assert any(told in note for note in translated(config).notes)
