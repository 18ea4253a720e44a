"""GCBM's demonstration project against GCBM's own outputs, and variations on it."""

import json
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import rasterio
from click.testing import CliRunner
from flintpy.modules.cbm.projects.gcbm import variables
from sit_projects import changed, imported

import flintpy
from flintpy.commands import main

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")
FLAGS = "--config_file", "gcbm_config.cfg", "--config_provider", "provider_config.json"
BEETLE = "Mountain pine beetle — Low impact"


class Demo:
    """A copy that runs only the block which holds the land."""

    def __init__(self, source, folder):
        ignored = shutil.ignore_patterns("expected")
        shutil.copytree(source, folder, ignore=ignored, copy_function=shutil.copyfile)
        self.folder, self.config = folder, folder / "config"
        blocks = {
            "iteration_type": "BlockIndex",
            "blocks": [{"tile_index": 12674, "block_index": 51}],
        }
        self.edit("localdomain", lambda own: own["LocalDomain"]["landscape"].update(blocks))

    def edit(self, name, change):
        (path,) = self.folder.rglob(f"{name}.json")
        content = json.loads(path.read_text("utf-8"))
        change(content)
        path.write_text(json.dumps(content, indent=1))

    def set(self, **values):
        self.edit("variables", lambda own: own["Variables"].update(values))

    def events(self, *events):
        """In place of the 2018 beetle on the green ash, which is 65 years old in 2010."""
        self.edit("disturbances_2018", lambda own: own.update(attributes={"1": [*events]}))

    def sql(self, script):
        with closing(sqlite3.connect(self.folder / "input_database/gcbm_input.db")) as database:
            database.executescript(script)

    @property
    def files(self):
        return [self.config / "gcbm_config.cfg", self.config / "provider_config.json"]

    def ash(self):
        """Its ages and classes, and its stocks in t C/ha, by year."""
        model = imported(self.files, None)
        categories = {**model.categories, "age": "gcbm.age"}
        domains = "1 if initial_age == 65 else 2"
        result = flintpy.run(changed(model, categories=categories, domains=domains), workers=1)
        state, stock = (
            own[own.localdomain_id == 1] for own in (result.category_area, result.stock)
        )
        stock = stock.pivot(index="year", columns="pool", values="central")
        return state.set_index("year"), stock / state.central.iloc[0]

    def fault(self):
        with pytest.raises(flintpy.InputError) as error:
            imported(self.files, None)
        return str(error.value)


@pytest.fixture
def source(shared):
    return shared / "data" / "cbm" / "gcbm_demo"


@pytest.fixture
def demo(source, tmp_path):
    return Demo(source, tmp_path / "demo")


def test_the_demo_gives_gcbms_maps_and_indicators(source, tmp_path, monkeypatch):
    monkeypatch.chdir(source / "config")
    outcome = CliRunner().invoke(
        main, ["run", *FLAGS, f"--out={tmp_path}", "--no-report", "--workers=1"]
    )
    assert outcome.exit_code == 0, outcome.output
    assert "warning" not in outcome.output
    stored = sorted((source / "expected" / "spatial").glob("*.tiff"))
    assert len(stored) == 21 * 11
    for path in stored:
        with (
            rasterio.open(path) as theirs,
            rasterio.open(tmp_path / "maps" / f"{path.stem}.tif") as ours,
        ):
            assert ours.transform.almost_equals(theirs.transform)
            expected = theirs.read(1, masked=True).astype(float).filled(np.nan)
            np.testing.assert_allclose(ours.read(1), expected, rtol=0, atol=1e-4, err_msg=path.name)

    stored = f"{(source / 'expected' / 'compiled_gcbm_output.db').as_uri()}?immutable=1"
    with (
        closing(sqlite3.connect(stored, uri=True)) as theirs,
        closing(sqlite3.connect(tmp_path / "compiled_gcbm_output.db")) as ours,
    ):
        views = [name for (name,) in ours.execute("SELECT name FROM sqlite_master")]
        assert len(views) == 9
        for view in views:
            found, expected = (pd.read_sql(f"SELECT * FROM {view}", own) for own in (ours, theirs))
            figures = [name for name in found if name.endswith(("_tc", "_ha", "area"))]
            keys = [name for name in found if name not in figures]
            both = expected.merge(found, on=keys, how="left", suffixes=("", "_ours"))
            value = next(
                name for name in ("pool_tc", "flux_tc", "dist_area", "area") if name in found
            )
            # GCBM's cells lie on a sphere, and are 0.2% smaller.
            ours_scaled = both[f"{value}_ours"].fillna(0) * 510.62 / 511.73
            wrong = ~np.isclose(ours_scaled, both[value], rtol=1e-4, atol=1e-3)
            assert not wrong.any(), both[wrong].iloc[0]


def test_a_converted_project_takes_sources_and_keeps_its_central_values(demo, tmp_path):
    outcome = CliRunner().invoke(
        main,
        [
            "convert",
            f"--config_file={demo.files[0]}",
            f"--config_provider={demo.files[1]}",
            f"--out={tmp_path}",
        ],
    )
    assert outcome.exit_code == 0, outcome.output
    with (tmp_path / "model.yaml").open("a") as file:
        file.write(
            "\nuncertainty:\n  iterations: 8\n  sources:\n    interval: {variable: "
            "land_types.return_interval, per: all, distribution: normal, percent: 20, level: 95}\n"
        )
    results = flintpy.run(tmp_path / "model.yaml", workers=1).results.set_index(["result", "year"])
    assert results.central["ecosystem", 2020] == pytest.approx(52_199.95, rel=0.0025)
    assert results.sd["soil", 2010] > 0.001 * results.central["soil", 2010]


def event(year, kind=BEETLE, **more):
    return {"year": year, "disturbance_type": kind, **more}


def test_transitions_set_ages_delays_and_classifiers(demo):
    demo.sql(
        """INSERT INTO transition VALUES (2, 2, -30, 0, ''), (3, 1, -1, 2, ''), (4, 3, 0, 0, '');
        INSERT INTO transition_rule SELECT 1, 3, id FROM disturbance_type WHERE code = 136;
        INSERT INTO transition_rule_classifier_value VALUES (1, 4), (1, 14);
        INSERT INTO transition VALUES (5, 1, 7, 0, '');
        INSERT INTO transition_classifier_value VALUES (5, 3), (5, 11);"""
    )
    demo.events(
        event(2011, transition=2),  # 30 years younger
        event(2012, "Wildfire", conditions=[["age", ">=", 40]]),
        event(2013),  # by the matching rule: the same age, and two years' delay
        event(2016, "Wildfire", conditions=[["Classifier1", "=", "BS"]]),
        event(2017, transition=5, conditions=[["Classifier1", "=", "GA"], ["age", "<", 41]]),
        event(2019, "Wildfire", transition=4),
    )
    state, _ = demo.ash()
    assert state.age.tolist() == [66, 37, 38, 38, 38, 39, 40, 8, 9, 1, 2]
    assert state.Classifier1.tolist() == ["GA"] * 7 + ["BS"] * 4
    assert state.disturbed_by[[2012, 2013, 2016]].tolist() == ["none", BEETLE, "none"]


def test_a_reset_by_yield_finds_the_age_that_has_what_is_left(demo):
    """Until its event the stand follows its curve, so its own past shows that age."""
    demo.sql("INSERT INTO transition VALUES (2, 3, 0, 0, '')")
    demo.events(event(2020, "Generic 20% mortality", transition=2))
    state, stock = demo.ash()
    above = stock.filter(regex="Merch|Foliage|Other").sum(axis=1)
    year = (above >= 0.8 * above[2019]).idxmax()
    assert 2010 < year < 2019
    assert state.age[2020] == state.age[year] + 1


@pytest.mark.parametrize(("order", "age"), [([], 1), (["Wildfire"], 41)])
def test_a_years_events_follow_the_given_order(demo, order, age):
    demo.sql("INSERT INTO transition VALUES (2, 1, 40, 0, '')")
    demo.events(event(2011, transition=2), event(2011, "Wildfire", transition=1))
    demo.set(user_disturbance_order=order)
    assert demo.ash()[0].age[2011] == age


def test_cleared_land_changes_class_and_only_decays(demo):
    demo.sql("UPDATE land_class SET years_to_permanent = 3")
    demo.events(event(2012, "Deforestation"))
    state, stock = demo.ash()
    classes = ["UNFCCC_FL_R_FL"] * 2 + ["UNFCCC_FL_R_OL"] * 4 + ["UNFCCC_OL_R_OL"] * 5
    assert state.unfccc_land_class.tolist() == classes
    assert stock.Atmosphere[2020] == stock.Atmosphere[2011]
    assert stock.CO2[2020] > stock.CO2[2012]


def test_land_with_no_curve_stands_still_and_land_with_no_classifier_is_left_out(demo):
    demo.edit("Classifier1", lambda own: own.update(attributes={"1": "TA", "8": "oak"}))
    demo.edit("pools_cbm", lambda own: own["Pools"].update(MediumSoil=9))
    demo.events()
    with pytest.warns(flintpy.InputWarning, match="no curve matches the classifiers 8 and oak"):
        area = flintpy.run(demo.files, workers=1).area
    assert area.pixels.tolist() == [2510 + 991]
    assert demo.ash()[1].MediumSoil.tolist() == pytest.approx([9] * 11)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("ATTACH 'other.db' AS other", "may only read"),
        ("DELETE FROM pool", "may only read"),
        ("SELECT 1; DELETE FROM pool", "may only read"),
        (
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i FROM n) SELECT max(i) FROM n",
            "time limit",
        ),
    ],
)
def test_a_query_only_reads_and_ends(demo, monkeypatch, query, message):
    monkeypatch.chdir(demo.folder)
    monkeypatch.setattr(variables, "SECONDS_A_QUERY", 0.2)
    demo.edit(
        "variables",
        lambda own: own["Variables"]["spatial_unit_id"]["transform"].update(queryString=query),
    )
    fault = demo.fault()
    assert message in fault
    assert "variables.json:" in fault
    assert not (demo.folder / "other.db").exists()


def test_a_value_with_a_quote_is_bound(demo):
    demo.sql("UPDATE admin_boundary SET name = 'Côte d''Ivoire' WHERE name = 'British Columbia'")
    demo.set(admin_boundary="Côte d'Ivoire")
    assert imported(demo.files, None).modules[0].module == "gcbm"


def test_what_has_no_counterpart_is_refused_by_name(demo):
    more = {name: {"order": 20} for name in ("PeatlandGrowthModule", "MossDecayModule")}
    demo.edit("modules_cbm", lambda own: own["Modules"].update(more))
    demo.set(enable_moss=True)
    fault = demo.fault()
    assert all(f"`{name}` has no counterpart" in fault for name in (*more, "enable_moss"))


def test_a_missing_layer_names_its_line(demo):
    (demo.folder / "layers/tiled/initial_age.tiff").unlink()
    lines = (demo.config / "provider_config.json").read_text().splitlines()
    line = next(at for at, text in enumerate(lines, 1) if "initial_age.tiff" in text)
    assert (
        f"provider_config.json:{line}: there is no file ../layers/tiled/initial_age" in demo.fault()
    )


def test_an_unknown_disturbance_type_names_its_layer(demo):
    demo.events(event(2012, "Wild fire"))
    assert "disturbances_2018.json:" in demo.fault()
    assert "did you mean `Wildfire`" in demo.fault()


def test_a_species_whose_volume_would_be_lost_is_named(demo):
    demo.sql("UPDATE species SET forest_type_id = 2 WHERE id = 75")
    with pytest.warns(flintpy.InputWarning, match="`Poplar/aspen` is neither softwood nor"):
        flintpy.run(demo.files, workers=1)
    demo.sql("DELETE FROM species WHERE id = 75")
    fault = "gcbm_input.db[growth_curve_component], id 10: the curve 10 has the unknown species 75"
    assert fault in demo.fault()


def test_values_that_a_layers_attributes_lack_are_named(demo):
    demo.edit("disturbances_2018", lambda own: own.update(attributes={"77": event(2018)}))
    demo.edit("Classifier1", lambda own: own["attributes"].pop("2"))
    with pytest.warns(flintpy.InputWarning) as caught:
        flintpy.run(demo.files, workers=1)
    said = " ".join(str(own.message) for own in caught)
    assert "(1), so those pixels get no event; add them to disturbances_2018.json" in said
    assert "(2), so they count as no data; add them to Classifier1.json" in said


def test_shares_over_the_whole_name_their_query_and_matrix(demo):
    demo.sql("UPDATE disturbance_matrix_value SET proportion = 1.5 * proportion")
    with pytest.raises(
        flintpy.InputError, match=r"variables.json:\d+.*in the matrix \d+, the shares"
    ):
        flintpy.run(demo.files, workers=1)
