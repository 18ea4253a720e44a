"""SIT projects as users meet them: the commands, other forms, and faults."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from flintpy.modules.cbm.projects import defaults
from sit_projects import (
    NO_AGES,
    PLACES,
    SPECIES,
    TYPES,
    by_libcbm,
    event,
    imported,
    need_libcbm,
    write_project,
)

import flintpy
from flintpy.commands import main

pytestmark = pytest.mark.filterwarnings("ignore")
EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "cbm"
YIELDS = [["?", "?", "?", "SB", 0, 5, 30, 70, 110, 140, 160, 170, 175]]


@pytest.fixture
def project(tmp_path):
    need_libcbm()
    return shutil.copytree(EXAMPLE, tmp_path / "project") / "sit_config.json"


def command(*words):
    outcome = CliRunner().invoke(main, [*map(str, words)])
    assert outcome.exit_code == 0, outcome.output
    return outcome.output


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_run_says_what_it_settled_and_its_conversion_gives_the_same(project, tmp_path):
    edit(project.with_name("sit_events.csv"), "A,150,cut,7", "A,9000,cut,7")
    said = command("run", project, "--years", 8, "--out", tmp_path / "a", "--workers", 1)
    assert "settled once" in said
    assert "too little land is eligible for the targets of sit_events.csv:3" in said
    settled = pd.read_csv(tmp_path / "a" / "settled_events.csv")
    assert settled.achieved.tolist() == [150, 400 + 650 - 150]
    command("verify", tmp_path / "a", "--workers", 1)
    command("convert", project, "--years", 8, "--out", tmp_path / "b")
    converted = flintpy.run(tmp_path / "b" / "model.yaml", workers=1)
    pd.testing.assert_frame_equal(converted.flux, flintpy.load(tmp_path / "a").flux)
    assert converted.flux.year.unique().tolist() == [*range(1, 9)]
    with pytest.raises(flintpy.InputError, match="says how long it runs"):
        flintpy.run(tmp_path / "b" / "model.yaml", years=3)


def test_the_ready_results_are_cbms_indicators(shared):
    need_libcbm()
    cbm = shared / "data" / "cbm"
    results = flintpy.run(cbm / "oracle/rules/sit/sit_config.json", years=7, workers=1).results
    found = results.pivot(index="year", columns="result", values="central")
    totals = pd.read_csv(cbm / "oracle/rules/expected/totals.csv", index_col="step").loc[1:7]
    fluxes = pd.read_csv(cbm / "parameters/composite_indicators.csv")
    for name in "NPP", "NEP", "NBP":
        own = (
            fluxes[fluxes.indicator.str.endswith(f"({name})")]
            .set_index("flux_indicator")
            .multiplier
        )
        assert found[name].tolist() == pytest.approx((totals[own.index] @ own).tolist(), abs=1e-3)
    pools = pd.read_csv(cbm / "parameters/pool_indicators.csv").groupby("indicator").pool.agg(list)
    names = {"dead_wood": "Deadwood", "litter": "Litter", "soil": "Soil C"}
    names |= {f"{at.lower()}_ground_biomass": f"{at}ground Biomass" for at in ("Above", "Below")}
    for ours, theirs in names.items():
        assert found[ours].tolist() == pytest.approx(totals[pools[theirs]].sum(axis=1).tolist())


def test_other_mappings_references_and_multipliers_match_libcbm(tmp_path):
    """The defoliator has its default number, without which libcbm would lose its multipliers."""
    need_libcbm()

    def pairs(name, mapped):
        return [{f"user_{name}": own, f"default_{name}": to} for own, to in mapped.items()]

    units = {
        "mapping_mode": "SeparateAdminEcoClassifiers",
        "admin_classifier": "Place",
        "admin_mapping": pairs("admin_boundary", dict.fromkeys(PLACES, "Ontario")),
        "eco_classifier": "Species",
        "eco_mapping": pairs(
            "eco_boundary",
            dict.fromkeys(SPECIES, "Boreal Shield East") | {"AT": "Boreal Shield West"},
        ),
    }
    bare = pairs("nonforest_type", {"good": None, "poor": "Podzolic"})
    trees = pairs("species", SPECIES | {"NF": "Red pine"})
    inventory = [
        ["on", "AT", "good", False, 22, 10, 0, 0, 1, 1, 7],
        ["on", "SB", "good", False, 70, 20, 0, 0, 1, 1, 8],
        ["on", "SB", "poor", False, 0, 30, 0, 1, 1, 1, 9],
    ]
    yields = [*YIELDS, ["?", "AT", "?", "AT", 80, 85, 90, 120, 0, 0, 0, 0, 0]]
    events = [
        [*event(kind, step, 1, 5, "P"), stand]
        for kind, step, stand in [(16, 1, 7), (6, 2, 9), (1, 3, 8)]
    ]
    config = write_project(
        tmp_path,
        inventory,
        yields,
        events,
        spatial_units=units,
        nonforest={"nonforest_classifier": "Site", "nonforest_mapping": bare},
        species={"species_classifier": "Species", "species_mapping": trees},
        disturbance_types=pairs("dist_type", TYPES | {"bugs": "Aspen Defoliators — Type A"}),
    )
    (tmp_path / "disturbance_types.csv").write_text("id,name\n1,fire\n6,plant\n16,bugs\n")
    result, expected = flintpy.run(config, years=5, workers=1), by_libcbm(config, 5)
    found = result.stock.pivot(index="year", columns="pool", values="central").drop(columns="Input")
    totals = (
        expected[found.columns]
        .mul(expected.index.get_level_values(1) * 10, axis=0)
        .groupby("step")
        .sum()
    )
    assert abs(found.to_numpy() - totals.to_numpy()).max() < 1e-4
    assert not result.warnings


def test_the_random_sort_meets_its_target_alike_in_every_run(tmp_path):
    need_libcbm()
    inventory = [["on", "SB", "good", False, age, 1, 0, 0, "fire", "fire"] for age in range(30)]
    transitions = [["?", "?", "?", *NO_AGES, "fire", "?", "?", "poor", 0, -1, 100]]
    config = write_project(tmp_path, inventory, YIELDS, [event("fire", 1, 10, 6)], transitions)
    for name in "ab":
        command("convert", config, "--out", tmp_path / name)
    first, second = (
        pd.read_csv(tmp_path / name / "stand_events.csv").stand.tolist() for name in "ab"
    )
    assert first == second
    assert len(first) == 10
    assert first[-1] - first[0] > 9


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "config.json",
            "Black spruce",
            "Blak spruce",
            "sit_config.json:17: .*no species `Blak spruce`; did you mean `Black spruce`",
        ),
        ("config.json", '"Aspen"', '"Poplar"', "sit_yield.csv:3: `Aspen` is not mapped; add it"),
        (
            "inventory.csv",
            "AT,",
            "XY,",
            "sit_inventory.csv:5: `XY` is not a value of the classifier `Species`",
        ),
        (
            "yield.csv",
            "SB,SB",
            "AT,SB",
            "sit_inventory.csv:2: no curve matches the classifiers SB; add a row",
        ),
        (
            "transitions.csv",
            ",30",
            ",40",
            "sit_transitions.csv:3: .*rows 2, 3 .* sum to 110%; lower them",
        ),
        (
            "events.csv",
            "P,0.1",
            "P,10",
            "sit_events.csv:6: this share is over 100%; write it as 0 to 1",
        ),
        ("events.csv", ",fire,", ",fir,", "sit_events.csv:6: `fir` is not a disturbance type"),
        (
            "inventory.csv",
            "85,650,0,0",
            "85,650,4,0",
            "sit_inventory.csv:3: a stand has both an age and a delay",
        ),
        (
            "inventory.csv",
            "85,650,0,0",
            "85,-650,0,0",
            r"sit_inventory.csv:3: column 4 \(Area\) is -650",
        ),
        (
            "inventory.csv",
            "85,650,0,0",
            "0,650,0,1",
            "sit_inventory.csv:3: `land_class` is not forest",
        ),
        (
            "config.json",
            "sit_yield.csv",
            "yeld.csv",
            "sit_config.json:8: there is no file yeld.csv",
        ),
        (
            "config.json",
            '"comment"',
            '"cbm_defaults": "sit_yield.csv", "c"',
            "name a cbm_defaults database",
        ),
    ],
)
def test_a_fault_names_its_file_row_and_fix(project, file, old, new, message):
    edit(project.with_name(f"sit_{file}"), old, new)
    with pytest.raises(flintpy.InputError) as error:
        imported(project, 20)
    assert re.search(message, str(error.value)), error.value


def test_without_libcbm_the_project_names_a_database_or_is_told_how_to_get_one(
    project, monkeypatch
):
    database = defaults.installed()
    monkeypatch.setattr(defaults, "find_spec", lambda _: None)
    with pytest.raises(flintpy.InputError, match="pip install libcbm"):
        imported(project, 1)
    project.write_text(
        json.dumps(json.loads(project.read_text()) | {"cbm_defaults": str(database)})
    )
    assert flintpy.run(project, years=1, workers=1).area.area_ha.sum() == 1850
