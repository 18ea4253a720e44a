"""Every format is read back by another library, and compared with the CSV."""

import csv
import json
import sqlite3
from contextlib import closing

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from landscapes import raster
from openpyxl.utils.escape import unescape
from shapely import box

import flintpy
from flintpy.commands import main
from flintpy.outputs.formats import workbook
from flintpy.outputs.formats.csv_file import defused, restored, write_csv
from flintpy.outputs.tables import ledgers as ledger_tables
from flintpy.outputs.tables import long as long_tables

DOMAINS = ["<script>", "=1+1", "a'; drop table", "../x", "007", "NA", "'=x", "#N/A", "-5", 'é,"1"']
POOL, CATEGORY, RESULT = "@pool", '+a"b', "-a/b"
RATES = [-1.5, 0.1, 1 / 3]
ALL = "parquet,xlsx,sqlite,netcdf,gpkg"


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Domain i is one hectare, on which i + 1 times the drawn rate moves each year."""
    folder = tmp_path_factory.mktemp("inputs")
    cells = [box(100 * at, 999_900, 100 * at + 100, 1_000_000) for at in range(len(DOMAINS))]
    geopandas.GeoDataFrame({"id": DOMAINS}, geometry=cells, crs=6933).to_file(folder / "d.gpkg")
    size = raster(folder, "size", np.arange(len(DOMAINS)) + 1)
    source = {"variable": "rate", "distribution": "manual", "values": RATES}
    return {
        "time": {"start": 2000, "end": 2001},
        "land": {"grid": size},
        "variables": {"size": size, "rate": 1, "id": {"vector": folder / "d.gpkg", "field": "id"}},
        "domains": "id",
        "categories": {CATEGORY: "size > 2"},
        "pools": [POOL, "air"],
        "modules": [{"module": "transfer", "src": "air", "sink": POOL, "rate": "rate * size"}],
        "uncertainty": {"iterations": 3, "sources": {"=rate": source}},
        "scenarios": {"base": None, "double": {"size": "2 * size"}},
        "results": {
            RESULT: {"net": POOL, "by": "localdomain_id"},
            "all": {"net": POOL, "unit": "tCO2e"},
            "all_central": "2 * all",
        },
    }


@pytest.fixture(scope="module")
def result(keys):
    return flintpy.run(flintpy.Model(**keys))


@pytest.fixture(scope="module")
def out(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(long_tables, "_ROWS_AT_ONCE", 50)
        result.write(folder, raw=True, formats=ALL, report=False)
    return folder


@pytest.fixture(scope="module")
def tables(out):
    saved = flintpy.load(out)
    return {path.stem: getattr(saved, path.stem) for path in out.glob("*.csv")}


def records(table):
    rows = [tuple(table.columns), *table.itertuples(index=False)]
    return [[None if pd.isna(cell) or cell == "" else cell for cell in row] for row in rows]


@pytest.mark.parametrize("decimal_comma", [False, True])
def test_loading_gives_back_every_digit_and_every_text(result, tmp_path, decimal_comma):
    result.write(tmp_path, decimal_comma=decimal_comma, report=False)
    saved = flintpy.load(tmp_path)
    assert saved.tables.keys() == result.tables.keys()
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(saved.tables[name], table.astype(
            {"pixels": "int64"} if name == "area" else {}), check_exact=True)  # fmt: skip
    assert set(saved.flux["localdomain_id"]) == set(DOMAINS)


def test_tables_are_the_same_when_summed_a_year_at_a_time(result, monkeypatch):
    whole = result.tables
    monkeypatch.setattr(ledger_tables, "_VALUES_AT_ONCE", 1)
    for name, table in flintpy.Result(result._run).tables.items():
        pd.testing.assert_frame_equal(table, whole[name], check_exact=True)


def test_no_csv_cell_starts_a_formula_and_numbers_stay_numbers(out):
    cells = set()
    for path in out.glob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            cells |= {cell for row in csv.reader(file) for cell in row}
    assert {"'=1+1", "'@pool", "'-a/b", "'+a\"b", "'=rate", "007", "-5", "-1.5"} <= cells
    for cell in (cell for cell in cells if cell.startswith(("=", "+", "-", "@"))):
        assert float(cell) < 0


@given(st.text("'=+-@ \t\r1a"))
def test_defusing_can_be_undone(text):
    assert restored(defused(text)) == text


def test_a_decimal_comma_file_is_as_a_french_excel_expects(tmp_path):
    table = pd.DataFrame({"name": ["é; 1.5", None], "n": [1, 2], "x": [-1.5e-7, np.nan]})
    write_csv(table, tmp_path / "t.csv", decimal_comma=True)
    assert (
        tmp_path / "t.csv"
    ).read_bytes().decode() == '\ufeffname;n;x\n"é; 1.5";1;-1,5e-07\n;2;\n'


def test_parquet_sqlite_and_excel_hold_the_same_as_the_csv(out, tables):
    assert len(tables) == 10
    book = openpyxl.load_workbook(out / "tables.xlsx")
    with closing(sqlite3.connect(out / "tables.sqlite")) as database:
        for name, table in tables.items():
            expected = records(table)
            assert records(pd.read_parquet(out / f"{name}.parquet")) == expected
            assert records(pd.read_sql(f"select * from {name}", database)) == expected
            assert [list(row) for row in book[name].values] == expected
            assert {cell.data_type for row in book[name] for cell in row} == {"s", "n"}


def test_raw_fluxes_and_results_are_each_iterations_own(tables):
    factor = {"base": 1, "double": 2}
    for name, years, count in ("flux_raw", 1, 120), ("results_raw", 2, 60):
        rows = tables[name].dropna(subset="localdomain_id")
        expected = [
            years
            * factor[row.scenario]
            * (DOMAINS.index(row.localdomain_id) + 1)
            * RATES[row.iteration - 1]
            for row in rows.itertuples()
        ]
        assert len(rows) == count
        np.testing.assert_allclose(rows["value"], expected, rtol=1e-6)
    keys = list(tables["flux_raw"].columns[:-2])
    assert records(tables["flux_raw"][keys][::3]) == records(tables["flux"][keys])


def test_netcdf_holds_every_iteration_of_the_csv(out, tables, result):
    with xr.open_dataset(out / "iterations.nc") as data:
        assert data.attrs["Conventions"].startswith("CF-")
        assert str(data["time"].values[-1])[:10] == "2001-12-31"
        axes = data["flux"].dims
        for *place, value in tables["flux_raw"].itertuples(index=False):
            assert data["flux"].sel(dict(zip(axes, place, strict=True))) == value
        assert (data["flux"] != 0).sum() == len(tables["flux_raw"])
        np.testing.assert_array_equal(data["stock"], result.to_xarray()["stock"])
        named = {each.attrs["long_name"]: each for each in data.data_vars.values() if each.attrs}
        for row in tables["results"].itertuples():
            title = row.result + " (CO2 equivalent)" * (row.result == "all")
            values = named[title].sel(scenario=row.scenario)
            values = (
                values.sel(localdomain_id=row.localdomain_id) if row.result == RESULT else values
            )
            assert float(values.mean()) == pytest.approx(row.mean, rel=1e-12)


def test_the_geopackage_joins_each_polygon_to_its_totals(out, tables):
    flux = geopandas.read_file(out / "domains.gpkg", layer="flux_whole_run").query(
        "scenario == 'base'"
    )
    sizes = flux.bounds["maxx"].to_numpy() / 100
    assert flux["localdomain_id"].tolist() == [DOMAINS[round(size) - 1] for size in sizes]
    assert len(flux) == len(DOMAINS)
    np.testing.assert_allclose(flux["sd"], 2 * sizes * np.std(RATES, ddof=1), rtol=1e-6)
    for layer, table in (
        ("area", tables["area"]),
        ("results", tables["results"].dropna(subset="localdomain_id")),
        ("stock_at_end", tables["stock"].query("year == 2001").drop(columns="year")),
    ):
        found = geopandas.read_file(out / "domains.gpkg", layer=layer, ignore_geometry=True)
        assert records(found) == records(table)


def test_a_table_too_long_for_a_sheet_is_never_cut_silently(result, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 40)
    with pytest.warns(flintpy.InputWarning, match="stock has 80 rows"):
        result.write(tmp_path, formats="xlsx", report=False)
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert "stock.csv" in book["stock"]["A1"].value and book["flux"].max_row == 41
    assert any("stock has 80 rows" in warning for warning in flintpy.load(tmp_path).warnings)


def test_excel_gets_signs_that_xml_forbids_in_its_own_escapes(tmp_path):
    names = ["a\x01b", "c_x0041_"]
    model = flintpy.Model(time={"start": 2000, "end": 2000}, pools=names)
    flintpy.run(model).write(tmp_path, formats="xlsx", report=False)
    sheet = openpyxl.load_workbook(tmp_path / "tables.xlsx")["stock"]
    assert [unescape(cell.value) for cell in sheet["C"][1:]] == names


def test_the_manifest_explains_every_column(out, tables):
    described = json.loads((out / "manifest.json").read_bytes())["tables"]
    for name, table in tables.items():
        assert list(described[name]["columns"]) == list(table.columns)
        assert not any("layer" in each["meaning"] for each in described[name]["columns"].values())
    flux = described["flux"]["columns"]
    assert [flux[name]["unit"] for name in ("year", "sd", "uncertainty_percent")] == [
        None,
        "t",
        "%",
    ]


def test_a_model_of_formulas_alone_is_written_in_every_format_that_suits_it(tmp_path):
    flintpy.run(flintpy.Model(results={"x": "6 * 7"})).write(tmp_path, raw=True, formats=ALL[:-5])
    assert flintpy.load(tmp_path).results_raw.values.tolist() == [["x", 1, 42.0]]
    with xr.open_dataset(tmp_path / "iterations.nc") as data:
        assert data["result_x"].values.tolist() == [42] and data["result_x_central"] == 42


def test_a_table_with_no_rows_keeps_its_columns(tmp_path):
    model = flintpy.Model(time={"start": 2000, "end": 2000}, pools={"soil": 1})
    flintpy.run(model).write(tmp_path, raw=True, formats=ALL[:-5], report=False)
    saved = flintpy.load(tmp_path)
    assert saved.flux.empty and saved.flux_raw.empty and list(saved.flux_raw)[-1] == "value"
    assert list(pd.read_parquet(tmp_path / "flux_raw.parquet")) == list(saved.flux_raw)


@pytest.mark.parametrize(
    ("formats", "message"),
    [
        ("xslx", "did you mean `xlsx`"),
        ("gpkg", "needs `domains` to name a variable of polygons"),
        ("csv,sqlite", "cannot tell the category `Use`"),
    ],
)
def test_a_format_that_cannot_be_given_is_refused(tmp_path, formats, message):
    model = tmp_path / "model.yaml"
    model.write_text(
        "time: {start: 2000, end: 2000}\npools: {soil: 1}\ncategories: {use: 1, Use: 2}"
    )
    flags = ["--out", str(tmp_path / "out"), "--format", formats]
    done = CliRunner().invoke(main, ["run", str(model), *flags])
    assert (done.exit_code, message in done.output) == (2, True), done.output
    assert not (tmp_path / "out").exists()
