"""Key categories, and recalculations."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from inventories import CLASSES, inventory, run

import flintpy
from flintpy.commands import main

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")


def by_hand(rows, weights, threshold):
    """Equations 4.1 to 4.5 as printed, one row at a time. Gives shares, and the key rows."""
    base_sum, latest_sum = (sum(row[at] for row in rows.values()) for at in (0, 1))
    base_size, latest_size = (sum(abs(row[at]) for row in rows.values()) for at in (0, 1))
    overall = (latest_sum - base_sum) / abs(base_sum)
    found = {}
    for test in "level", "trend":
        scores = {}
        for name, (base, latest) in rows.items():
            if test == "level":
                score = abs(latest) / latest_size
            elif base:
                score = abs(base) / base_size * abs((latest - base) / abs(base) - overall)
            else:
                score = abs(latest) / base_size
            scores[name] = score * weights[name]
        shares = {name: 100 * score / sum(scores.values()) for name, score in scores.items()}
        key = []
        while sum(shares[name] for name in key) < threshold:
            key.append(max(shares.keys() - key, key=shares.get))
        found[test] = shares, key
    return found


def test_finlands_key_categories_match_a_calculation_by_hand(shared):
    path = shared / "data" / "inventory" / "reported_figures" / "lulucf_2021_submissions.csv"
    series = pd.read_csv(path).query("party == 'Finland' and gas in ('CO2', 'CH4', 'N2O')")
    series = series[series["category"].str.match(r"4\.([A-F]\.\d|G) ")]
    series["co2e"] = series["value"] * series["gas"].map({"CO2": 1, "CH4": 25, "N2O": 298})
    table = series.pivot_table("co2e", ["category", "gas"], "year")[[1990, 2019]].fillna(0)
    table = table.set_axis(["base", "latest"], axis=1)
    table.loc[("A new source", "CO2"), :] = [0, 900]
    assert len(table) > 10
    rows = {name: tuple(row) for name, row in table.iterrows()}
    percents = dict(zip(rows, np.linspace(20, 150, len(rows)), strict=True))  # synthetic
    given = table.reset_index().assign(activity_percent=0, factor_percent=list(percents.values()))
    found = flintpy.propagate(given)["key_categories"].set_index(["category", "gas"])
    for approach, weights, threshold in (1, dict.fromkeys(rows, 1), 95), (2, percents, 90):
        for test, (shares, key) in by_hand(rows, weights, threshold).items():
            own = found[(found["approach"] == approach) & (found["assessment"] == test)]
            assert own["share_percent"].to_dict() == pytest.approx(shares)
            assert list(own.index[own["is_key"] == "yes"]) == key
    plain = flintpy.propagate(table.reset_index())
    assert list(plain) == ["key_categories"]
    assert (
        plain["key_categories"]["is_key"].tolist()
        == found.query("approach == 1")["is_key"].tolist()
    )


def test_a_runs_key_categories_weigh_its_own_uncertainty(tmp_path):
    keys = inventory(tmp_path, [[1, 1, 3], [2, 1, 3], [2, 5, 6]])
    source = {
        "variable": "classes.biomass",
        "where": {"code": 3},
        "distribution": "normal",
        "sd": 1,
    }
    keys["uncertainty"] = {"iterations": 20, "sources": {"grass": source}}
    table = run(keys).inventory["key_categories"].query("assessment == 'level'")
    shares = table.set_index(["approach", "category"])["share_percent"]
    assert shares[1].to_dict() == pytest.approx(
        {"4.E.2": 11000 / 117, "4.F.2": 700 / 117, "4.B.2": 0}
    )
    assert shares[2]["4.F.2"] == pytest.approx(100)


@pytest.fixture(scope="module")
def submissions(tmp_path_factory):
    """The later one has another year, and 20 t C more in a hectare of forest."""
    root = tmp_path_factory.mktemp("submissions")
    for name, last, biomass in ("old", 2002, 100), ("new", 2003, 120):
        rows = [CLASSES[0] | {"biomass": biomass}, *CLASSES[1:]]
        pd.DataFrame(rows).to_csv(root / "classes.csv", index=False)
        keys = inventory(root, [[1, 1], [1, 1], [1, 2], [3, 2]])
        keys["variables"]["classes"]["table"] = str(root / "classes.csv")
        keys["time"]["end"] = last
        run(keys).write(root / name, report=False)
    return root


def test_compare_names_the_inputs_and_the_rows_that_changed(submissions):
    tables = flintpy.compare(submissions / "old", submissions / "new")
    inputs = tables["inputs"]
    assert inputs["kind"].tolist() == ["file", "model", "factor"]
    assert inputs["name"][0] == "classes.csv"
    assert inputs.iloc[2, 1:].tolist() == ["classes.biomass[1, Oak]", "100", "120"]
    rows = tables["categories"]
    changed = rows[rows["change"].abs() > 0]
    assert set(map(tuple, changed[["year", "from", "to"]].to_numpy())) == {
        (2002, "forest", "cropland")
    }
    assert changed.set_index("quantity")["change"]["net_co2"] == pytest.approx(20 * 44 / 12)
    assert rows.query("year == 2003")["change"].isna().all()


def test_the_command_prints_and_writes_the_changes(submissions):
    old, new, out = (str(submissions / name) for name in ("old", "new", "changes"))
    done = CliRunner().invoke(main, ["compare", old, new, "--out", out])
    assert done.exit_code == 0, done.output
    assert "2002 4.B.2 Land converted to cropland  0.385  0.4583  0.07333  +19.0" in done.output
    assert (submissions / "changes" / "categories.csv").exists()
    same = CliRunner().invoke(main, ["compare", old, old]).output
    assert "No input differs." in same
    assert "No figure that both runs have has changed." in same
    assert CliRunner().invoke(main, ["compare", old, out]).exit_code == 2


def test_compare_takes_any_model_and_counts_a_new_flux_whole(tmp_path):
    move = {"module": "transfer", "src": "a", "sink": "b", "rate": 2}
    for name, more in ("old", []), ("new", [move | {"sink": "c", "name": "second"}]):
        keys = {"time": {"start": 2001, "end": 2001}, "pools": ["a", "b", "c"]}
        keys |= {"modules": [move, *more], "results": {"a": {"net": "a"}}, "processes": bool(more)}
        run(keys).write(tmp_path / name, report=False)
    tables = flintpy.compare(tmp_path / "old", tmp_path / "new")
    assert tables["flux_total"].set_index("sink_pool")["change"].to_dict() == {"b": 0, "c": 2}
    assert tables["results"][["old", "new", "change_percent"]].iloc[0].tolist() == [-2, -4, -100]
    assert "modules[second].rate" in tables["inputs"]["name"].tolist()
