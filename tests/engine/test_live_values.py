"""Expressions that read a stock or a state. Expected values are by hand, or from plain loops."""

import numpy as np
import pytest
from pytest import approx

import flintpy
from flintpy import InputError, Model

pytestmark = pytest.mark.filterwarnings("error::flintpy.InputWarning")

# It gains 1 t C/ha a year, times `site`.
STAND = {"module": "yield_curve", "table": "yields", "forest": True, "age": 3, "scale": "site"}
STAND |= {"root_to_shoot": 0, "carbon_frac_ag": 0.5, "carbon_frac_bg": 0.5}
YIELDS = {"yields": {"table": [{"age": 100, "biomass": 200}]}, "site": 1}
FILL = {"module": "transfer", "src": "atmosphere", "sink": "litter"}
POOLS = ["atmosphere", "above_ground", "below_ground", "litter"]


def model(*modules, step="month", variables=(), **keys):
    time = {"start": 2001, "end": 2010, "step": step}
    keys = {"pools": POOLS, "variables": YIELDS | dict(variables)} | keys
    return Model(time=time, modules=[STAND, *modules], **keys)


def run(*modules, **keys):
    return flintpy.run(model(*modules, **keys), workers=1)


def stocks(result, pool="above_ground"):
    return result.stock_total.query("pool == @pool")["central"].tolist()


def rotation(where):
    timing = {"every": "year", "date": "date(year, 1, 1)", "where": where}
    return [{"event": "clear"} | timing, {"event": "plant"} | timing]


def manual(variable, values):
    source = {"variable": variable, "distribution": "manual", "values": values}
    return {"iterations": len(values), "sources": {"drawn": source}}


@pytest.mark.parametrize(
    "where", ["yield_curve.stand_age >= 5", "above_ground >= 5", "pools.above_ground >= 5", "ripe"]
)
@pytest.mark.parametrize("others", [[], [FILL | {"fraction": 0}]], ids=["by year", "by month"])
def test_a_stand_is_cut_whenever_it_is_ripe(where, others):
    result = run(*others, events=rotation(where), variables={"ripe": "above_ground >= 5"})
    assert stocks(result) == approx([4, 5, 1, 2, 3, 4, 5, 1, 2, 3])


def test_each_iteration_is_cut_by_its_own_stock():
    sites = [0.5, 1, 2]
    result = run(events=rotation("above_ground >= 5"), uncertainty=manual("site", sites))
    got = result.to_xarray()["stock"].sel(pool="above_ground").squeeze()
    for site, own in zip(sites, got.transpose("iteration", "year").values, strict=True):
        stock, expected = 3 * site, []
        for _ in range(10):
            expected.append(stock := (0 if stock >= 5 else stock) + site)
        assert own == approx(expected)


@pytest.mark.parametrize(
    ("where", "cut"),
    [
        ("above_ground > 4 and zone == 1", [1]),
        ("(zone == 1 and above_ground > 4) or zone == 3", [1, 3]),
        ("not (zone == 1 and above_ground > 4)", [2, 3]),
        ("zone == 2 if above_ground > 99 else zone == 3", [3]),
        ("above_ground > 2 * zone", [1, 2]),
    ],
)
def test_the_land_and_the_stock_both_count(where, cut):
    land = {"table": [{"zone": zone, "ha": 1} for zone in (1, 2, 3)], "area": "ha"}
    events = [{"event": "clear", "date": "2003-01-01", "where": where}]
    last = run(land=land, domains="zone", events=events).stock.query(
        "pool == 'above_ground' and year == 2010"
    )
    assert last["central"].tolist() == approx([0 if zone in cut else 13 for zone in (1, 2, 3)])


def test_pixels_that_differ_only_beside_a_stock_stay_apart(tmp_path):
    from spatial_files import write_raster

    write_raster(tmp_path / "limit.tif", np.array([[1, 99]], "uint8"))
    path = str(tmp_path / "limit.tif")
    events = [{"event": "clear", "date": "2003-01-01", "where": "above_ground > limit"}]
    keys = {"land": {"grid": path}, "variables": {"limit": {"raster": path}}}
    assert stocks(run(events=events, **keys))[-1] == approx(stocks(run(**keys))[-1] / 2, rel=1e-4)


def test_an_input_follows_a_stock_in_every_step():
    days = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365
    result = run(FILL | {"rate": "0.1 * above_ground"})
    assert stocks(result, "litter")[0] == approx((0.1 * (3 + days.cumsum()) * days).sum())


def test_an_input_sees_the_stocks_that_its_module_does_under_end_of_step():
    time = {"start": 2001, "end": 2002, "apply": "end_of_step"}
    modules = [STAND, FILL | {"rate": "above_ground"}]
    result = flintpy.run(Model(time=time, pools=POOLS, variables=YIELDS, modules=modules))
    assert stocks(result, "litter") == approx([3, 7])


def test_an_events_input_reads_the_stock_that_it_finds():
    matrix = {"table": [{"src": "above_ground", "sink": "litter", "share": 1}]}
    thin = {"event": "disturbance", "matrix": "cut", "intensity": "2 / above_ground"}
    result = run(variables={"cut": matrix}, events=[thin | {"date": "2004-05-05"}])
    assert stocks(result, "litter")[-1] == approx(2)


def test_a_drawn_table_may_be_looked_up_by_a_state(tmp_path):
    table = {"table": [{"old": 0, "fall": 1}, {"old": 1, "fall": 10}], "key": "old"}
    source = {"variable": "falls.fall", "distribution": "normal", "sd": 0.1, "per": "row"}
    whole = model(
        FILL | {"rate": "falls.fall[yield_curve.stand_age > 7]"},
        step="year",
        variables={"falls": table},
        uncertainty={"iterations": 2000, "sources": {"fall": source}},
        results={"fallen": {"net": "litter"}},
    )
    sd = 0.1 * np.hypot(4, 6)
    result = flintpy.run(whole, workers=1)
    assert result.results["central"][0] == approx(4 + 60)
    assert result.results["sd"][0] == approx(sd, rel=0.06)
    result.write(tmp_path / "out")
    assert flintpy.propagate(whole)["results"]["sd"][0] == approx(sd, rel=1e-6)


def test_a_class_that_a_module_offers_is_text():
    uses = {"table": [{"id": 1, "name": "forest"}, {"id": 2, "name": "crop"}], "key": "id"}
    follow = {"module": "land_use_change", "name": "use", "land_use": "uses.name[use]"}
    result = run(
        follow | {"transition_years": 3},
        FILL | {"rate": '1 if use.from == "forest" and use.to == "crop" else 0'},
        step="year",
        variables={"uses": uses, "use": "1 if year < 2003 else 2"},
        events=[{"event": "clear", "date": "2003-01-01"}],
    )
    assert stocks(result, "litter")[-1] == approx(3)


def test_a_variable_hides_a_pool_of_its_name():
    rate = "above_ground + 0 * pools.above_ground"
    assert stocks(run(FILL | {"rate": rate}, variables={"above_ground": 2}), "litter")[
        -1
    ] == approx(20)


def source(**keys):
    return {"sources": {"s": {"variable": "site", "distribution": "normal", "sd": 1} | keys}}


@pytest.mark.parametrize(
    "keys",
    [
        {"domains": "litter > 1"},
        {"pools": dict.fromkeys(POOLS) | {"litter": "above_ground / 10"}},
        {"events": [{"event": "clear", "date": "date(2000 + yield_curve.stand_age, 1, 1)"}]},
        {"uncertainty": source(sd="litter")},
        {"uncertainty": source(per="litter")},
        {"results": {"r": "2 * litter"}},
        {"variables": {"day": {"random_date": ["2001-01-01", "2002-01-01"], "where": "litter"}}},
    ],
)
def test_what_is_settled_before_the_run_cannot_read_it(keys):
    with pytest.raises(InputError, match="is known only as the run goes"):
        run(**keys)


@pytest.mark.parametrize(
    ("keys", "module", "message"),
    [
        ({}, {"rate": 1, "where": "litter < 5"}, "put the condition in an input"),
        ({}, {"rate": "yield_curve.biomass"}, "write yield_curve.growing or yield_curve.stand_age"),
        ({}, {"rate": "pools.liter"}, "did you mean `litter`"),
        ({}, {"rate": "1 / litter"}, "division by 0"),
        ({}, {"rate": "previous(litter)"}, "does not move a stock"),
        (
            {"variables": {"x": "litter"}, "uncertainty": source(variable="x")},
            {"rate": "x"},
            "no source can replace it",
        ),
    ],
)
def test_a_misuse_is_named(keys, module, message):
    with pytest.raises(InputError, match=message):
        run(FILL | module, **keys)
