"""The IPCC's worked examples, Ireland's wood products, and the land module's finer rules."""

import json

import numpy as np
import pandas as pd
import pytest
from inventories import run

import flintpy

pytestmark = pytest.mark.filterwarnings("ignore::flintpy.InputWarning")
GASES = [{"ch4": {"gas": "CH4"}}, {"n2o": {"gas": "N2O"}}, {"nitrogen": {"gas": "N2O"}}]


@pytest.fixture
def worked(shared):
    return shared / "data" / "inventory" / "worked_examples"


@pytest.fixture
def examples(worked):
    return {entry["id"]: entry for entry in json.loads((worked / "examples.json").read_text())}


def land(last=2030, step="year", pools=(), **inputs):
    """One hectare under `land_use_change`."""
    return {
        "time": {"start": 2001, "end": last, "step": step},
        "pools": ["atmosphere", "biomass", "dead_matter", "soil", *pools],
        "modules": [{"module": "land_use_change", **inputs}],
    }


def stocks(result, pool):
    return result.stock_total.query("pool == @pool").set_index("year")["central"]


def by_process(result):
    return result.flux_total.groupby(["process", "sink_pool"])["central"].sum().to_dict()


@pytest.mark.parametrize("name", ["forest_remaining", "converted_to_forest"])
def test_gain_loss_gives_the_worked_examples(examples, name):
    given, expected = examples[name]["inputs"], examples[name]["results_tC_per_year"]
    keys = {
        "area": "area_ha",
        "growth": "growth_t_dm",
        "harvest": "harvest_m3",
        "bcef": "bcef_r",
        "bark": "bark_fraction",
        "fuelwood": "fuelwood_m3",
        "disturbed_area": "disturbed_ha",
        "disturbed_biomass": "disturbed_biomass_t_dm",
    } | {same: same for same in ("root_to_shoot", "carbon_fraction", "fraction_lost")}
    module = {"module": "gain_loss"} | {key: given[own] for key, own in keys.items()}
    result = run(land(2001) | {"modules": [], "national": [module], "processes": True})
    found = by_process(result)
    assert found["growth", "biomass"] == pytest.approx(expected["gain"], abs=0.01)
    for process, own in (
        ("harvest", "wood_removals"),
        *zip(*[("fuelwood", "disturbance")] * 2, strict=True),
    ):
        assert found[process, "atmosphere"] == pytest.approx(expected[own], abs=0.01)
    assert stocks(result, "biomass")[2001] == pytest.approx(expected["net"], abs=0.01)


def test_perennial_cropland_gives_the_worked_example(examples):
    given, expected = map(examples["perennial_cropland"].get, ("inputs", "results_tC_per_year"))
    module = {"module": "gain_loss", "root_to_shoot": 0, "carbon_fraction": 1, "fraction_lost": 1}
    module |= {"area": given["growing_ha"], "growth": given["growth_tC"]}
    module |= {"disturbed_area": given["harvested_ha"], "disturbed_biomass": given["loss_tC"]}
    result = run(land(2001) | {"modules": [], "national": [module]})
    assert stocks(result, "biomass")[2001] == pytest.approx(expected["net"])


@pytest.mark.parametrize(
    "name", ["cropland_mineral_soil", "grassland_mineral_soil", "forest_to_cropland_soil"]
)
def test_yearly_totals_give_the_worked_soil_examples(examples, name):
    given = examples[name]["inputs"]
    rows = [
        {"year": year, "class": f"f {factors}", "area": ha}
        for year, end in ((2000, "start"), (2001, "end"))
        for ha, *factors in given[end]
    ]
    classes = {f"f {own}": np.prod(own) for _, *own in given["start"] + given["end"]}
    keys = land(2001, land_use="use", soc_ref=given["soc_ref"], f_lu="f.factor[use]")
    keys["land"] = {"table": {"land_areas": rows}, "area": "area_ha"}
    table = [{"use": use, "factor": factor} for use, factor in classes.items()]
    keys |= {"variables": {"f": {"table": table, "key": "use"}}, "results": {"c": {"net": "soil"}}}
    (found,) = run(keys).results["central"]
    assert found == pytest.approx(examples[name]["unrounded_change_tC_per_year"])


def box_2_2(worked, step, **inputs):
    """A use that is listed for a year has held for the five years up to it."""
    units = pd.read_csv(worked / "box_2_2_units.csv")
    keys = land(step=step, land_use="use", soc_ref="eq.soc[use]", **inputs)
    keys["time"] |= {"start": 1990, "end": 2020}
    keys["land"] = {"table": [{"unit": unit, "ha": 1} for unit in range(1, 7)], "area": "ha"}
    equilibria = [{"use": use, "soc": soc} for use, soc in {"F": 77, "G": 81, "C": 71}.items()]
    keys["variables"] = {
        "uses": {"table": units, "key": ["unit", "year"]},
        "use": "uses.use[unit, (year + 4) // 5 * 5]",
        "eq": {"table": equilibria, "key": "use"},
    }
    return run(keys | {"domains": "unit"}), units


@pytest.mark.parametrize("step", ["year", "month"])
def test_box_2_2_by_units_and_by_totals(worked, step):
    totals = pd.read_csv(worked / "box_2_2_totals.csv", index_col="year")
    result, units = box_2_2(worked, step, soil_rule="ipcc")
    found = result.stock.query("pool == 'soil'").set_index(["localdomain_id", "year"])["central"]
    np.testing.assert_allclose(
        found[zip(units["unit"], units["year"], strict=True)], units["soc_tC_per_ha"]
    )
    np.testing.assert_allclose(stocks(result, "soil")[totals.index], totals["b_stock_MtC"])
    changes = stocks(box_2_2(worked, step, soil_rule="totals")[0], "soil").diff().fillna(0)
    np.testing.assert_allclose(changes[totals.index], totals["a_change_MtC_per_year"], atol=1e-9)


def test_the_released_soil_rule_stays_and_is_warned_of(worked):
    result = box_2_2(worked, "year")[0]
    soil = result.stock.query("pool == 'soil' and year == 2020")["central"].tolist()
    assert (soil[1], soil[5]) == pytest.approx((72.5 + 8.5 * 15 / 20, 78.5 - 7.5 * 10 / 20))
    assert "`soil_rule: ipcc`" in result.warnings[0]
    assert not box_2_2(worked, "year", soil_rule="from_stock")[0].warnings


def test_organic_soil_gives_the_worked_example_and_each_gas(examples):
    given, expected = map(examples["cropland_organic_soil"].get, ("inputs", "results_tC_per_year"))
    module = {"module": "organic_soil", "rewetted": "year == 2002", "ditch_factor": 1200}
    module |= {"co2_factor": f"{given['factor_tC']} if year == 2001 else -0.5"}
    module |= {"ch4_factor": "8 * (year == 2001)", "ch4_c_factor": "200 * (year == 2002)"}
    module |= {"ditch_share": "0.05 * (year == 2001)", "n2o_factor": "13 * (year == 2001)"}
    keys = land(2002, "month", ["peat", *GASES]) | {"modules": [module], "processes": True}
    ha = given["area_ha"]
    assert by_process(run(keys | {"land": {"table": [{"ha": ha}], "area": "ha"}})) == pytest.approx(
        {
            ("drainage", "atmosphere"): expected["loss"],
            ("drainage", "ch4"): ha * (0.95 * 8 + 0.05 * 1200) * 12 / 16 / 1000,
            ("drainage", "n2o"): ha * 0.013,
            ("rewetting", "atmosphere"): ha * -0.5,
            ("rewetting", "ch4"): ha * 0.2,
        }
    )


def test_lost_soil_carbon_gives_n2o_and_gained_carbon_none():
    soil = {"soc_ref": 60, "c_to_n": 15, "n2o_factor": 0.01, "land_use": "year > 2001"}
    for factor, nitrogen in (0.5, 30 / 15 * 0.01), (1.5, 0):
        result = run(land(pools=GASES, f_lu=f"{factor} if year > 2001 else 1", **soil))
        assert stocks(result, "n2o")[2030] == pytest.approx(nitrogen)


def test_a_subcategory_has_its_own_stock():
    for old, new, in_2003 in (21, 4.7, 4.7), (4.7, 21, 4.7 + 2.1):
        stock = f"{old} if year < 2003 else {new}"
        inputs = {"land_use": '"cropland"', "biomass_stock": stock, "growth": 2.1}
        result = run(land(subcategory="year < 2003", **inputs))
        assert stocks(result, "biomass")[[2003, 2030]].tolist() == pytest.approx([in_2003, new])
        assert not result.warnings
        replanted = run(land(subcategory="year < 2003", replanted=True, **inputs))
        assert stocks(replanted, "biomass")[2003] == pytest.approx(2.1)
        released = run(land(**inputs))
        assert stocks(released, "biomass")[2030] == pytest.approx(old)
        assert "as `subcategory`" in released.warnings[0]


def test_a_change_of_subcategory_keeps_the_categorys_clock():
    rows = [{"id": 1, "ipcc": "forest"}, *({"id": id, "ipcc": "grassland"} for id in (2, 3))]
    use = "1 if year < 2002 else (2 if year < 2004 else 3)"
    keys = {"variables": {"use": use, "c": {"table": rows, "key": "id"}}}
    result = run(
        land(land_use="c.ipcc[use]", subcategory="use")
        | keys
        | {"categories": {"from": "land_use_change.from"}}
    )
    assert result.category_area.query("`from` == 'forest'")["year"].max() == 2021
    released = run(
        land(land_use="use") | keys | {"categories": {"from": "c.ipcc[land_use_change.from]"}}
    )
    assert released.category_area.query("`from` == 'forest'")["year"].max() == 2003
    assert "as `subcategory`" in released.warnings[0]


@pytest.mark.parametrize("step", ["year", "month"])
def test_at_once_books_the_whole_drawn_stock_in_the_first_year(step):
    source = {"variable": "grass", "distribution": "manual", "values": [2, 13]}
    keys = {
        "variables": {"grass": 7.6},
        "uncertainty": {"iterations": 2, "sources": {"grass": source}},
        "results": {"gain": {"flux": {"sink": "biomass"}, "year": 2002}},
    }
    inputs = {"land_use": "year < 2002", "biomass_stock": "100 if year < 2002 else grass"}
    whole = run(land(2004, step, at_once=True, **inputs) | keys)
    assert (whole.results["mean"][0], whole.warnings) == (pytest.approx(7.5), ())
    released = run(land(2004, step, growth=7.6, **inputs) | keys)
    assert released.results["mean"][0] == pytest.approx((2 + 7.6) / 2)
    assert "set `at_once`" in released.warnings[0]


@pytest.mark.parametrize("step", ["year", "month"])
def test_growth_follows_the_age_class_and_a_conversion_may_leave_biomass(step):
    inputs = {"land_use": "year > 2001", "biomass_stock": "200 if year > 2001 else 8"}
    growth = "5 if land_use_change.age < 20 else 1"
    found = stocks(run(land(step=step, growth=growth, biomass_after=3, **inputs)), "biomass")
    assert found[[2002, 2021, 2030]].tolist() == pytest.approx([3 + 5, 103, 103 + 9])


@pytest.mark.parametrize("first", [True, False])
def test_gain_loss_takes_over_the_growth_when_the_transition_ends(first):
    keys = land(land_use="year > 2001", biomass_stock="200 * (year > 2001)", growth=5)
    module = {"module": "gain_loss", "growth": 2, "root_to_shoot": 0.5, "carbon_fraction": 0.5}
    keys["modules"].insert(0 if first else 1, module | {"area": "year > 2001"})
    assert stocks(run(keys), "biomass")[[2021, 2030]].tolist() == pytest.approx([100, 100 + 13.5])


def wood(amounts, first, last, step="year", **keys):
    figures = {"sawnwood": (0.229, 35), "panels": (0.269, 25), "paper": (0.386, 2)}
    rows = [{"product": k, "carbon_factor": c, "half_life": h} for k, (c, h) in figures.items()]
    return {
        "time": {"start": first, "end": last, "step": step},
        "variables": {"made": amounts, "wood": {"table": rows}},
        "pools": ["atmosphere", *figures],
        "national": [{"module": "wood_products", "amounts": "made", "factors": "wood", **keys}],
        "results": {name: {"net": name, "by": "year", "unit": "tCO2e"} for name in figures},
    }


@pytest.mark.parametrize("step", ["year", "month"])
def test_box_12_1_opens_from_the_first_five_years(worked, step):
    box = pd.read_csv(worked / "box_12_1_hwp.csv")
    amounts = box.assign(product="sawnwood", amount=box["inflow"] / 0.229)
    found = stocks(run(wood({"table": amounts}, 1990, 1996, step)), "sawnwood")
    np.testing.assert_allclose(found, box["opening_stock"] + box["stock_change"], atol=0.011)


def downloads(tidy):
    """The same figures as FAOSTAT's site gives them, by row and by column of years."""
    names = {"production": "Production", "imports": "Import quantity", "exports": "Export quantity"}
    rows = tidy.rename(columns=names | {"item_code": "Item Code", "year": "Year"})
    rows = rows.melt(["Year", "Item Code"], [*names.values()], "Element", "Value").dropna()
    money = rows[rows["Element"] == "Export quantity"].assign(Element="Export value")
    rows = pd.concat([rows, money])
    rows = pd.concat([rows.assign(Area="Ireland"), rows.assign(Area="Elsewhere", Value=1)])
    wide = rows.pivot_table("Value", ["Area", "Item Code", "Element"], "Year").add_prefix("Y")
    return {"tidy": tidy, "long": rows, "wide": wide.reset_index()}


@pytest.mark.parametrize(("form", "first"), [("tidy", 1900), ("long", 1990), ("wide", 1950)])
def test_irelands_wood_products(shared, tmp_path, form, first):
    folder = shared / "data" / "inventory" / "hwp_ireland"
    downloads(pd.read_csv(folder / "faostat.csv"))[form].to_csv(tmp_path / "fao.csv", index=False)
    made = {"faostat": tmp_path / "fao.csv", "country": "ireland"}
    found = run(wood(made, first, 2023, since=1900, growth_rate=0.0151)).results
    expected = pd.read_csv(folder / "expected.csv").query("year >= @first")
    both = found.merge(expected, left_on=["result", "year"], right_on=["product", "year"])
    assert len(both) == 3 * (2024 - first)
    np.testing.assert_allclose(-both["central"] / 1000, both["net_ktCO2"], rtol=0, atol=1e-6)


def test_faostats_sums_are_not_added_to_their_parts():
    figures = {1865: (100, 50, 50), 1866: (70, 0, 0), 1872: (10, 0, 0), 1632: (6, 0, 0)}
    rows = [
        {"year": 2001, "item_code": item, "production": made, "imports": i, "exports": e}
        for item, (made, i, e) in figures.items()
    ]
    keys = {"variables": {"w": {"faostat": rows}}, "results": {"a": 'w.amount["sawnwood", 2001]'}}
    assert run(keys).results["central"][0] == 10 * (100 - 50) / (100 + 50 - 50)
    with pytest.raises(flintpy.InputError, match="has no industrial roundwood"):
        run(keys | {"variables": {"w": {"faostat": rows[2:]}}})
    traded = [rows[0] | {"production": None}, rows[2]]
    (warning,) = run(keys | {"variables": {"w": {"faostat": traded}}}).warnings
    assert "no production of industrial roundwood in 2001" in warning


def test_wood_products_are_refused_on_land_and_beyond_their_years():
    keys = wood({"table": [{"product": "paper", "year": 2001, "amount": 1}]}, 2001, 2002)
    with pytest.raises(flintpy.InputError, match="has no paper for 2002"):
        run(keys)
    with pytest.raises(flintpy.InputError, match="from `modules` to `national`"):
        run(keys | {"modules": keys["national"], "national": []})


def test_a_national_total_counts_once_and_shares_the_lands_draws():
    move = {"module": "transfer", "src": "trees", "sink": "atmosphere"}
    keys = {
        "time": {"start": 2001, "end": 2001},
        "land": {"table": [{"zone": 1, "ha": 30}, {"zone": 2, "ha": 70}], "area": "ha"},
        "domains": "zone",
        "variables": {"loss": 2},
        "pools": {"trees": 50, "atmosphere": 0},
        "modules": [move | {"rate": "loss"}],
        "national": [move | {"rate": "loss * 500"}],
        "uncertainty": {
            "sources": {"loss": {"variable": "loss", "distribution": "normal", "sd": 1}}
        },
        "results": {
            "all": {"net": "atmosphere"},
            "own": {"net": "atmosphere", "domains": "national"},
            "gap": "all - own * 6 / 5",
            "hectares": {"area": True, "year": 2001},
            "left": {"stock": "trees", "year": 2001},
        },
    }
    result = run(keys, iterations=20)
    found = result.results.set_index("result")
    assert found["central"].to_dict() == pytest.approx(
        {"all": 1200, "own": 1000, "gap": 0, "hectares": 100, "left": 5000 - 1200}
    )
    assert found["sd"]["gap"] < 1e-9 < found["sd"]["own"]
    assert result.flux["localdomain_id"].tolist() == ["1", "2", "national"]
    propagated = flintpy.propagate(flintpy.Model(**keys))["results"].set_index("result")
    assert propagated["sd"]["all"] == pytest.approx(600)
    seen = {"result": "all", "data": [{"t": 1100}], "column": "t", "sd": 50}
    with pytest.raises(flintpy.InputError, match="includes the `national` modules"):
        run(keys | {"observations": {"seen": seen}})
