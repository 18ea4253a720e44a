import json
from pathlib import Path

import numpy as np
import pytest

import flintpy
from flintpy.compiler import plugins
from flintpy.files.tables.read import ReadOptions, read_sheet
from flintpy.module import Input, Module, Pool, TableInput, Transfer, event
from flintpy.provider import Provider, Table


def line_of(text):
    lines = Path("config.json").read_text().split("\n")
    return next(number for number, line in enumerate(lines, 1) if text in line)


def replacements(config):
    return config["Uncertainty"]["variables"][0]["replacements"][0]["replace"]


def test_a_config_runs_from_python(configs):
    with pytest.warns(flintpy.InputWarning, match="`output_to_screen` is dropped"):
        result = flintpy.run(flintpy.Model.read(configs / "point_forest_config.json"))
    cleared = result.flux.query("src_pool == 'aboveGroundCM'")["mean"]
    # FLINT's manual_point_forest_flux.csv, for 2050 in the iteration with these parameters.
    assert cleared.tolist() == pytest.approx([17.720321258609633], rel=1e-9)


@pytest.mark.parametrize(
    ("change", "where", "message"),
    [
        (lambda c: c.events.pop(0), '"ForestGrowthModule"', "cleared where no forest stands"),
        (
            lambda c: c.events.insert(1, c.events[0] | {"date": "2002/01/01"}),
            '"ForestGrowthModule"',
            "planted where one stands",
        ),
        (lambda c: c.events[0].update(forest_type_id=7), '"ForestGrowthModule"', "the id 7"),
        (lambda c: c.events[0].update(date="2001/02/30"), "2001/02/30", "is no date"),
        (lambda c: c["Pools"].pop(), '"ForestGrowthModule"', "needs belowGroundCM in `Pools`"),
        (lambda c: c["Pools"].append({"name": "a", "parent": "b"}), "parent", "no counterpart"),
        (lambda c: c["LocalDomain"].update(timing="annual"), "annual", "`annual` as `timing`"),
        (lambda c: replacements(c)["k"]["distribution"].pop(), '"k": {', "has 3 values"),
        (lambda c: replacements(c)["k"].update(type="beta"), "beta", "`beta` as `type`"),
        (lambda c: replacements(c).update(kk=replacements(c)["k"]), '"kk"', "kk"),
        (lambda c: c.set("simulateLandUnit", False), '"simulateLandUnit": f', "must be true"),
        (lambda c: c.update(Spinup={"enabled": True}), "Spinup", "`Spinup` has no counterpart"),
        (
            lambda c: c.set("soil", {"transform": {"type": "SQLQueryTransform"}}),
            '"soil"',
            "`SQLQueryTransform`, which has no counterpart",
        ),
    ],
)
def test_a_fault_is_an_exit_2_at_its_line_in_the_json(run, example, change, where, message):
    config = example("manual_point_forest")
    change(config)
    ran = run(config.save())
    assert ran.code == 2
    assert ran.said.startswith(f"config.json:{line_of(where)}: "), ran.said
    assert message in ran.said


def test_an_event_with_no_counterpart_is_refused(run, example):
    config = example("point_forest_config")
    config.events[1]["type"] = "chapman_richards.ForestFireEvent"
    ran = run(config.save())
    assert (ran.code, "ForestFireEvent` has no counterpart" in ran.said) == (2, True)


def test_a_tiled_config_asks_for_its_provider_file(run, configs):
    ran = run(configs / "manual_forest.json")
    assert (ran.code, "--config_provider" in ran.said) == (2, True)


@pytest.mark.parametrize(("seeds", "tied"), [((7, 7), True), ((7, 8), False), ((0, 0), False)])
def test_fields_of_one_type_and_seed_move_together(run, example, seeds, tied):
    config = example("uncert_point_rothc_example")
    config["LocalDomain"]["end_date"] = "1920/01/31"
    fields = {
        name: {"type": "normal", "seed": seed, "mean": mean, "std_dev": mean / 10}
        for name, mean, seed in zip(("dpmaCMInit", "humsCMInit"), (1, 20), seeds, strict=True)
    }
    config["Uncertainty"]["variables"] = [
        {"variable": "initSoil", "replacements": [{"query": None, "replace": fields}]}
    ]
    ran = run(config.save())
    flux = ran.table("Example_Uncert_Rothc_Point_Flux_Uncertainty.csv").query("year == 1919")
    dpm, hum = (
        flux.set_index("sink_pool").loc[["SoilDPM", "SoilHUM"], [*map(str, range(100))]].values
    )
    assert np.allclose(hum, 20 * dpm, rtol=1e-9) == tied
    assert ran.said.count("so they move together") == tied
    # Four standard errors of a correlation, and of a standard deviation, at n = 100.
    assert tied or abs(np.corrcoef(dpm, hum)[0, 1]) < 0.4
    assert dpm.std() == pytest.approx(0.1, abs=0.03)


def test_a_pools_own_stock_adds_to_what_rothc_puts_there(run, example):
    config = example("manual_point_rothc")
    config["Pools"][config["Pools"].index("SoilIOM")] = {"SoilIOM": 5}
    config.set("landUnitArea", 2)
    config.set("localDomainId", 9)
    ran = run(config.save())
    flux = ran.table("manual_point_rothc_flux.csv").query("sink_pool == 'SoilIOM'")
    assert flux[["year", "localdomain_id", "mean"]].values.tolist() == [[1919, 9, 2 * 43]]
    stock = ran.table("stock.csv").query("pool == 'SoilIOM'")
    assert (set(stock["mean"]), set(stock.localdomain_id)) == ({2 * (43 + 5)}, {9})


def test_step_n_takes_item_n_and_then_the_last(run, example):
    config = example("point_rothc_example")
    config["LocalDomain"] |= {"start_date": "1920/11/01", "end_date": "1921/03/31"}
    config.variable("presCM")["transform"]["data_month_avg"] = [1000, 1, -50, 10, 100]
    flux = run(config.save()).table("flux.csv").query("src_pool == 'plantCM'")
    assert flux.groupby("year")["mean"].sum().tolist() == pytest.approx([1, 10 + 100 + 100])


def test_events_that_flint_would_not_run_are_told_of(run, example):
    config = example("point_forest_config")
    config["Modules"]["DisturbanceEventModule"]["enabled"] = False
    ran = run(config.save())
    assert (len(ran.table("flux.csv")), ran.said.count("this event does not happen")) == (0, 2)


class Leak(Module):
    pool_1 = Pool("what leaks")
    pool_2 = Pool("where it goes")
    ratio_1 = Input("the share a step")
    scale = Input("a factor on that")

    def step(self, step):
        share = self.ratio_1 * self.scale * step.last
        yield Transfer(self.pool_1, self.pool_2, self.pool_1.stock * share)

    @event(amount=Input("t/ha"))
    def SpillEvent(self, amount):
        yield Transfer(self.pool_2, self.pool_1, amount)


class Constant(Provider):
    ConstantTransform: dict

    def open(self, context):
        return Table(read_sheet([self.ConstantTransform], ReadOptions(), name=context.name))


def test_plug_ins_fill_the_gaps_under_flints_names(run, example, register):
    register(plugins.MODULES, "TestModule1", Leak)
    register(plugins.PROVIDERS, "ConstantTransform", Constant)
    config = example("point_example")
    config["LocalDomain"] |= {
        "end_date": "1920/02/29",
        "sequencer": "CalendarAndEventFlintDataSequencer",
    }
    modules = config["Modules"]
    modules["TestModule2"]["enabled"] = modules["TestModule3"]["enabled"] = False
    modules["TestModule1"]["settings"] = {
        "pool_1": "Pool 1",
        "pool_2": "Pool 2",
        "ratio_1": "variable 1",
    }
    config.set("scale", 0.5)
    config.set("unused", {"transform": {"type": "ConstantTransform", "value": 1}})
    spill = {"date": {"$date": "1920/02/10"}, "type": "toy.SpillEvent", "amount": 8}
    config.set("eventqueue", {"flintdata": {"type": "EventQueue", "settings": {"events": [spill]}}})
    ran = run(config.save())
    left = (100 / 2 + 8) / 2
    assert ran.table("stock.csv")["mean"].tolist() == [left, 200 - left, 100]
    assert "no module reads `variable 2`, `variable 3`, `unused`" in ran.said


class Lookup(Module):
    rates = TableInput("a column `value`")
    src = Pool("from", default="Pool 1")
    sink = Pool("to", default="Pool 2")

    def step(self, step):
        yield Transfer(self.src, self.sink, self.rates.numbers("value").sum(axis=1, keepdims=True))


@pytest.mark.parametrize(
    "rates",
    [
        [1, 2],
        [{"id": 4, "value": 1}, {"id": 5, "value": 2}],
        {"transform": {"type": "ConstantTransform", "library": "own", "value": 3}},
    ],
)
def test_lists_and_a_plug_ins_transforms_reach_a_module_as_tables(run, example, register, rates):
    register(plugins.MODULES, "LookupModule", Lookup)
    register(plugins.PROVIDERS, "ConstantTransform", Constant)
    config = example("point_example")
    config["Modules"] = {
        "TransactionManagerAfterSubmitModule": {"order": 1},
        "LookupModule": {"order": 2},
    }
    config.set("rates", rates)
    assert run(config.save()).table("flux.csv")["mean"].tolist() == [12 * 3] * 5


def test_the_notes_reach_the_manifest(run, configs):
    ran = run(configs / "manual_point_rothc.json")
    assert ran.said.count("`ErrorScreenWriter` is dropped") == 1
    warnings = json.loads((ran.out / "manifest.json").read_text())["warnings"]
    assert sum("`ErrorScreenWriter` is dropped" in warning for warning in warnings) == 1
