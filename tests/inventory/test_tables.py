"""The reporting tables, against real maps, sums worked out by hand, and the ledger."""
# ruff: noqa: E501

import json
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from inventories import CLASSES, LAND_MODULE, cell, inventory, run
from landscapes import raster
from long_runs import invoke

import flintpy
from flintpy.parallel import checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")

# Forest stays, is cleared for wheat in 2002, and wheat becomes an orchard in 2002.
THREE_CELLS = [[1, 1, 2], [1, 1, 2], [1, 2, 7], [1, 2, 7]]


def test_lourenco_matches_the_areas_and_carbon_of_its_cells_histories(shared):
    result = flintpy.run(shared / "cases" / "lourenco" / "model.yaml", iterations=2, workers=1)
    data, keys = shared / "data" / "inventory" / "land_cover_lourenco", ["year", "from", "to"]
    expected = pd.read_csv(data / "expected_yearly_matrix.csv").set_index(keys).sort_index()
    found = result.inventory["land_matrix"].set_index(keys)["central"]
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected["area_ha"], rtol=0.002)
    expected = pd.read_csv(data / "expected_by_category.csv").set_index(keys).sort_index()
    found = result.inventory["categories"].pivot(index=keys, columns="quantity", values="central")
    assert list(found.index) == list(expected.index)
    for quantity, figures in {
        "area_ha": expected["area_ha"],
        "living_biomass_gains": expected["biomass_gain_tC"],
        "living_biomass_losses": -expected["biomass_loss_tC"],
        "dead_organic_matter_gains": expected["dom_gain_tC"],
        "dead_organic_matter_losses": -expected["dom_loss_tC"],
    }.items():
        np.testing.assert_allclose(found[quantity], figures, rtol=0.002, atol=1e-9)
    # The data's own note gives this share.
    assert any(warning.startswith("46% of the forest lost") for warning in result.warnings)


def whole_method(folder, seed):
    """Every module, on random maps in three domains, with drawn factors and drawn areas."""
    rng = np.random.default_rng(seed)
    codes = [rng.integers(1, 8, (4, 6))]
    for _ in range(7):
        codes.append(np.where(rng.random((4, 6)) < 0.3, rng.integers(1, 8, (4, 6)), codes[-1]))
    keys = inventory(folder, codes, gwp="AR5", domains="zone")
    wood = {"product": "paper", "carbon_factor": 0.4, "half_life": 2}
    keys["variables"] |= {
        "zone": raster(folder, "zone", rng.integers(1, 4, (4, 6))),
        "wet": raster(folder, "wet", rng.integers(0, 2, (4, 6))),
        "strata": {"table": [{"wet": 0, "area": 13}, {"wet": 1, "area": 11}], "key": "wet"},
        "felled": 30,
        "made": {
            "table": [{"product": "paper", "year": y, "amount": y % 7} for y in range(2001, 2008)]
        },
        "wood": {"table": [wood]},
    }
    keys["land"]["adjust"] = {"sample": "strata", "class": "wet"}
    gases = [{"ch4": {"gas": "CH4"}}, {"n2o": {"gas": "N2O"}}, {"nitrogen": {"gas": "N2O"}}]
    keys["pools"] += ["soil", "peat", "stand", "paper", *gases]
    soil = {"soc_ref": "60 * (1 - wet)", "f_lu": "classes.f_lu[use]", "soil_rule": "ipcc"}
    wood = {"module": "gain_loss", "biomass": "stand", "root_to_shoot": 0.2, "carbon_fraction": 0.5}
    fire = {"disturbed_area": 1, "disturbed_biomass": 50, "fraction_lost": 0.4, "ch4_factor": 6}
    keys["modules"] = [
        LAND_MODULE | soil | {"transition_years": 3, "c_to_n": 15, "n2o_factor": 0.01},
        wood | {"growth": 2, "area": "use == 1"},
        {"module": "organic_soil", "where": "wet", "rewetted": "use == 4", "ch4_factor": 20}
        | {"co2_factor": "-0.5 if use == 4 else 5", "n2o_factor": 3},
        {"module": "transfer", "src": "biomass", "sink": "dead_matter", "fraction": 0.01},
    ]
    keys["national"] = [
        wood | fire | {"harvest": "felled", "bcef": 1, "category": "forest"},
        {"module": "wood_products", "amounts": "made", "factors": "wood"},
    ]
    keys["inventory"]["organic"] = "wet"
    keys["inventory"]["pools"] |= {"living_biomass": ["biomass", "stand"], "paper": "paper"}
    keys["inventory"]["pools"] |= {"mineral_soil": "soil", "organic_soil": "peat"}
    spread = {"distribution": "uniform", "min": "0.7 * value", "max": "1.3 * value + 0.01"}
    keys["uncertainty"] = {
        "iterations": 5,
        "sources": {
            "biomass": {"variable": "classes.biomass", "per": "row", **spread},
            "areas": {"variable": "strata.area", "per": "row", **spread},
            "felled": {"variable": "felled", **spread},
        },
    }
    keys["results"] = {"net": {"net": ["atmosphere", "ch4", "n2o"], "unit": "tCO2e", "by": "year"}}
    return keys


@pytest.mark.parametrize("seed", [1, 2])
def test_areas_and_totals_agree_in_every_iteration(seed, tmp_path):
    result = run(whole_method(tmp_path, seed))
    result.write(tmp_path / "out", raw=True, report=False)
    saved = flintpy.load(tmp_path / "out")
    matrix, gases = (getattr(saved, f"inventory/{name}_raw") for name in ("land_matrix", "gases"))

    initial, final = (
        matrix.pivot_table("value", ["iteration", end], "year", "sum", 0) for end in ("from", "to")
    )
    initial, final = initial.align(final, fill_value=0)
    np.testing.assert_allclose(initial.iloc[:, 1:], final.iloc[:, :-1], atol=1e-9)
    totals = final.groupby("iteration").sum().to_numpy()
    assert np.ptp(totals, axis=1).max() < 1e-9 < np.ptp(totals[:, 0])

    gases["co2e"] = gases["value"] * gases["gas"].map({"CO2": 1, "CH4": 28, "N2O": 265})
    by_iteration = gases.pivot_table("co2e", "year", "iteration", "sum")
    ledger = saved.results_raw.pivot_table("value", "year", "iteration")
    np.testing.assert_allclose(by_iteration, ledger, rtol=1e-9)

    crt = result.inventory["crt"]
    table = crt[(crt["table"] == "4") & (crt["column"] == "total_co2e")]
    whole = table[table["row"] == "4"]
    # Of five iterations, these fix each one's value.
    for name in "central", "mean", "sd", "median", "percentile_low", "percentile_high":
        np.testing.assert_allclose(whole[name] * 1000, result.results[name], rtol=1e-9)
    means = table.fillna({"mean": 0}).pivot_table("mean", "year", "row")
    for row in means:
        parts = [own for own in means if own.rpartition(".")[0] == row]
        assert not parts or np.allclose(means[parts].sum(axis=1), means[row], atol=1e-12)
    for row in means.columns.drop(["4", "4.G", "4.H"]):
        found = gases[gases["category"].str.startswith(row)].groupby("year")["co2e"].sum() / 5000
        np.testing.assert_allclose(found.reindex(means.index, fill_value=0), means[row], atol=1e-12)


def test_an_inventory_leaves_the_ordinary_tables_as_they_are(tmp_path):
    keys = whole_method(tmp_path, 3) | {"categories": {"to": "land_use_change.to"}}
    plain, tied = run(keys | {"inventory": None}), run(keys)
    for name, table in plain.tables.items():
        pd.testing.assert_frame_equal(tied.tables[name], table, atol=1e-8, check_exact=False)
    assert list(flintpy.propagate(flintpy.Model(**keys))["flux"]) == list(plain.flux)


def test_the_back_ends_give_the_same_tables(tmp_path):
    keys = whole_method(tmp_path, 5)
    plain, compiled = (run(keys, backend=name).inventory["crt"] for name in ("numpy", "compiled"))
    assert plain["notation"].equals(compiled["notation"])
    np.testing.assert_allclose(compiled["mean"], plain["mean"], rtol=1e-9, atol=1e-12)


def test_a_sample_of_the_land_keeps_the_central_values_and_states_its_error(tmp_path):
    keys = whole_method(tmp_path, 4) | {"domains": None}
    exact, sampled = run(keys), run(keys, land_sample=16)
    for name in "crt", "categories", "land_matrix":
        ours, theirs = sampled.inventory[name], exact.inventory[name]
        np.testing.assert_allclose(
            ours["central"].fillna(0), theirs["central"].fillna(0), atol=1e-9
        )
    total = sampled.inventory["crt"].query("row == '4' and column == 'total_co2e'")
    assert sampled.results["land_sample_error"].min() > 0
    for name in "mean", "land_sample_error":
        np.testing.assert_allclose(total[name] * 1000, sampled.results[name], rtol=1e-6)


def test_the_figures_and_keys_of_a_small_country(tmp_path):
    result = run(inventory(tmp_path, THREE_CELLS))
    lost = 100 + 10 - 5
    assert cell(result, 2002, "4.B.2.a", "living_biomass_losses") == pytest.approx(-0.1)
    assert cell(result, 2002, "4.B.2.a", "living_biomass_gains_per_ha") == pytest.approx(5)
    assert cell(result, 2002, "4.B.2.a", "net_co2") == pytest.approx(lost * 44 / 12 / 1000)
    orchard = cell(result, 2002, "4.B.1", "living_biomass_net_per_ha", subdivision="Orchard")
    assert orchard == pytest.approx(2)
    assert cell(result, 2002, "4.B", "living_biomass_gains_per_ha") == pytest.approx((5 + 2) / 2)
    total = (lost - 2 - 1 / 20) * 44 / 12 / 1000
    assert cell(result, 2002, "4", "total_co2e") == pytest.approx(total)
    assert cell(result, 2002, "Forest land (managed)", "Cropland", "4.1") == pytest.approx(0.001)
    assert cell(result, 2003, "Forest land (managed)", "Cropland", "4.1") == "NO"
    assert cell(result, 2002, "Net change", "Cropland", "4.1") == pytest.approx(0.001)
    assert cell(result, 2003, "4.B.2.a", "area") == pytest.approx(0.001)
    for row, column, table, key in [
        ("4.A.1", "living_biomass_net", None, "NE"),
        ("4.B.2.a", "mineral_soil_net", None, "NE"),
        ("4.B.2.a", "organic_area", None, "NE"),
        ("4.B.2.a", "dead_organic_matter_net", None, "NA"),
        ("4.C.1", "net_co2", None, "NO"),
        ("4.B.2", "ch4", "4", "NE"),
        ("4.G", "net_co2", "4", "NE"),
    ]:
        assert cell(result, 2003, row, column, table) == key
    crt = result.inventory["crt"]
    assert not (crt["central"][crt["row"] != "Net change"] == 0).any()
    assert crt["central"].isna().tolist() == (crt["notation"] != "").tolist()


def test_the_rows_and_columns_are_those_of_the_layout(shared, tmp_path):
    crt = run(inventory(tmp_path, THREE_CELLS)).inventory["crt"].query("year == 2001")
    folder = shared / "data" / "inventory" / "crt_layout"
    rows, columns = (pd.read_csv(folder / f"{n}.csv", dtype=str) for n in ("rows", "columns"))
    columns = columns[columns["label"] != "Subdivision"]
    for table, own in rows.groupby("table"):
        found = crt[(crt["table"] == table) & (crt["subdivision"] == "")]
        assert list(found["label"].unique()) == list(own["label"])
        assert table == "4.1" or list(found["row"].unique()) == list(own["code"])
        units = columns["unit"][columns["table"] == table].str.replace(r" \(.*", "", regex=True)
        assert list(found.drop_duplicates("column")["unit"]) == list(units)


def test_notation_replaces_keys_but_no_figure(tmp_path):
    keys = inventory(tmp_path, THREE_CELLS)
    keys["inventory"]["notation"] = {
        "4.G": "NO",
        "organic_soil": "NO",
        "4.B.2 living_biomass": "IE",
    }
    result = run(keys)
    assert cell(result, 2002, "4.G", "net_co2", "4") == "NO"
    assert cell(result, 2002, "4.B.2.a", "organic_soil_net") == "NO"
    assert cell(result, 2003, "4.B.2.a", "living_biomass_net") == "IE"
    assert cell(result, 2002, "4.B.2.a", "living_biomass_net") == pytest.approx(-0.095)


def test_unmanaged_land_and_kinds_of_wetland_have_their_rows(tmp_path):
    keys = inventory(tmp_path, [[1, 1, 4], [1, 4, 4], [1, 4, 4]])
    keys["inventory"] |= {
        "unmanaged": "use == 1 and year < 2002",
        "subdivision": '"Flooded land" if use == 4 else "all"',
    }
    result, wild = run(keys), "Forest land (unmanaged)"
    assert cell(result, 2001, wild, "Wetlands (managed)", "4.1") == pytest.approx(0.001)
    assert cell(result, 2002, wild, "Forest land (managed)", "4.1") == pytest.approx(0.001)
    assert cell(result, 2001, "4.D.2.b", "living_biomass_losses") == pytest.approx(-0.1)
    assert cell(result, 2001, "4.D.1.a", "area") == "NO"


def test_each_scenario_has_its_tables(tmp_path):
    keys = inventory(tmp_path, THREE_CELLS, scenarios={"a": None, "b": {"share": 0.5}})
    keys["variables"]["share"] = 1
    keys["modules"][0]["biomass_stock"] += " * share"
    table = run(keys).inventory["categories"].query("quantity == 'living_biomass_losses'")
    assert table.groupby("scenario")["central"].sum().to_dict() == pytest.approx(
        {"a": -100, "b": -50}
    )


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    keys = inventory(folder, THREE_CELLS, name="=2+2")
    rows = [row | {"citation": "@Survey <b>1999</b>"} for row in CLASSES]
    rows[6]["name"] = "=1+1"
    keys["variables"]["classes"]["table"] = rows
    result = run(keys)
    result.write(folder / "out", formats="xlsx,sqlite,parquet")
    return result, folder / "out"


def test_the_workbook_has_each_table_and_a_class_like_a_formula_stays_text(written):
    book = openpyxl.load_workbook(written[1] / "inventory" / "crt.xlsx")
    assert book.sheetnames[:9] == [f"Table4{end}" for end in ["", *(f".{s}" for s in "1ABCDEFG")]]
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert {"=1+1", "=2+2", "@Survey <b>1999</b>"} <= {cell.value for cell in cells}
    (row,) = (row for row in book["Table4"].values if row[:2] == (2002, "4.B.2"))
    assert row[3:6] == (pytest.approx(105 * 44 / 12 / 1000), "NE", "NE")


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_libreoffice_opens_the_workbook(written, tmp_path):
    fourth_sheet = "csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,true,false,false,false,4"
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", fourth_sheet, "--outdir", tmp_path]
    subprocess.run([*command, written[1] / "inventory" / "crt.xlsx"], check=True, timeout=300)
    table = pd.read_csv(tmp_path / "crt-Table4.B.csv")
    assert set(table["Subdivision"].dropna()) == {"Wheat", "=1+1"}


def test_the_folder_opens_again_and_the_report_cites_the_factors(written):
    result, folder = written
    saved = flintpy.load(folder)
    assert saved.inventory.keys() == result.inventory.keys()
    for name, table in result.inventory.items():
        pd.testing.assert_frame_equal(saved.inventory[name], table)
    assert "@Survey &lt;b&gt;1999&lt;/b&gt;" in (folder / "report.html").read_text(encoding="utf-8")


def changed(keys, path, value):
    *owners, last = path.split(".")
    for owner in owners:
        keys = keys[int(owner) if owner.isdigit() else owner]
    keys[last] = value


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("modules.0.land_use", '"forrest" if use == 1 else "other"', r"forrest .*2.0 ha; did you mean `forest`"),
        ("modules.0.land_use", "use", "must be one of forest, cropland"),
        ("modules.0.where", "year > 2001", "cannot change with time"),
        ("modules", [], "add `land_use_change`"),
        ("inventory.pools.litter", "biomass", "`biomass` is under both .* counted twice"),
        ("inventory.pools.living_biomass", [], "leaves out `biomass`, .* never be counted"),
        ("inventory.pools.soil", "biomass", "`soil`, which is no pool of the IPCC's"),
        ("inventory.pools.other", "wood", "there is no pool `wood`"),
        ("inventory.years", [1990, 2002], "the run covers 2001 to 2003"),
        ("inventory.notation", {"4.Z": "NO"}, "cannot name `4.Z`"),
        ("time.end", "2003-06-30", "whole years"),
        ("pools", ["atmosphere", "biomass", "dead_matter", {"m": {"gas": "CH4"}}], "need `gwp"),
        ("pools", ["atmosphere", "biomass", "dead_matter", {"n": {"gas": "N2O"}}], "under `nitrogen`"),
        ("national", [{"module": "transfer", "src": "biomass", "sink": "atmosphere", "rate": 1}], "need its category"),
        ("national", [{"module": "transfer", "src": "biomass", "sink": "atmosphere", "rate": "use"}], "reads the land"),
    ],
)  # fmt: skip
def test_a_fault_gets_a_clear_message(path, value, message, tmp_path):
    keys = inventory(tmp_path, THREE_CELLS)
    changed(keys, path, value)
    with pytest.raises(flintpy.InputError, match=message):
        run(keys)


def test_a_stopped_inventory_resumes_to_the_same_tables(tmp_path, monkeypatch):
    for name in "INTERVAL_SECONDS", "LEAST_SECONDS", "WORK_A_SAVE":
        monkeypatch.setattr(checkpoint, name, 0)
    keys, write = whole_method(tmp_path, 1), checkpoint.write
    keys["inventory"]["years"] = [2007, 2007]
    (tmp_path / "model.yaml").write_text(json.dumps(keys, default=str))

    def command(out):
        words = "run", tmp_path / "model.yaml", "--out", tmp_path / out, "--resume", "--no-report"
        return invoke([*words, "--workers", 1, "--chunk-size", 3])

    def write_and_stop(path, *state):
        write(path, *state)
        if path.name == "stage-2.npz":
            raise KeyboardInterrupt

    assert command("whole")[0] == 0
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "write", write_and_stop)
        assert command("resumed")[0] == 1
    code, said = command("resumed")
    assert code == 0 and "stage-2.npz, which holds" in said
    for name in "crt", "land_matrix", "gases", "key_categories", "reversals":
        whole, resumed = (tmp_path / out / f"inventory/{name}.csv" for out in ("whole", "resumed"))
        assert resumed.read_bytes() == whole.read_bytes()
