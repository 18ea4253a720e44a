"""Every expected value is worked out by hand, beside its assertion."""

import numpy as np
import pytest
from flintpy.modules.disturbance import Disturbance

import flintpy
from flintpy import InputError, InputWarning
from flintpy.testing import check_module

GASES = {"ch4": {"gas": "CH4"}, "n2o": {"gas": "N2O"}, "nitrogen": {"gas": "N2O"}}
POOLS = {"atmosphere": 0, "wood": 100, "dead": 20}
BURN = [("wood", "atmosphere", 0.6), ("wood", "dead", 0.4)]


def model(rows, event=None, columns=("src", "sink", "share"), **keys):
    matrix = {"table": [dict(zip(columns, row, strict=True)) for row in rows]}
    event = {"event": "disturbance", "matrix": "fire", "date": "2000-06-01"} | (event or {})
    base = {"time": {"start": 2000, "end": 2000}, "pools": POOLS, "events": [event]}
    return flintpy.Model(**base | {"variables": {"fire": matrix}} | keys)


def drawn(sink, values):
    source = {"variable": "fire.share", "where": {"src": "wood", "sink": sink}}
    source |= {"distribution": "manual", "values": values}
    return {"iterations": len(values), "sources": {"burnt": source}}


def stocks(result):
    return result.stock_total.set_index("pool")["central"].to_dict()


def draws_of(result, pool):
    return result.to_xarray().stock.sel(pool=pool).values.ravel()


def test_all_moves_start_from_the_stocks_before_the_event():
    rows = [("wood", "dead", 0.5), ("dead", "atmosphere", 0.8), ("wood", "atmosphere", 0.2)]
    result = flintpy.run(model(rows, {"intensity": 0.5}))
    # 25 dies; 8 of the old 20 and 10 of the wood burn.
    assert stocks(result) == pytest.approx({"wood": 65, "dead": 37, "atmosphere": 18})


@pytest.mark.parametrize(
    ("gwp", "ch4", "n2o"), [("AR4", 25, 298), ("AR5", 28, 265), ("AR6", 27, 273)]
)
def test_fire_gases_follow_ipcc_equation_2_27(gwp, ch4, n2o):
    area, fuel, combustion = 250, 200, 0.36  # ha, t dry matter/ha, share
    burnt = area * fuel * combustion
    ch4_t, n2o_t = burnt * 6.8e-3, burnt * 0.2e-3
    co2_t = (burnt * 0.47 - ch4_t * 12 / 16) * 44 / 12
    sinks = {"ch4": "ch4", "n2o": "n2o", "all": ["atmosphere", "ch4", "n2o"]}
    result = flintpy.run(
        model(
            [("wood", "atmosphere", combustion), ("wood", "dead", 0.5)],
            {"ch4_factor": 6.8, "n2o_factor": 0.2},
            land={"table": [{"ha": area}], "area": "ha"},
            pools={"atmosphere": 0, "wood": fuel * 0.47, "dead": 0} | GASES,
            gwp=gwp,
            results={f"of_{k}": {"flux": {"sink": v}, "unit": "tCO2e"} for k, v in sinks.items()},
        )
    )
    assert result.results.set_index("result")["central"].to_dict() == pytest.approx(
        {"of_ch4": ch4_t * ch4, "of_n2o": n2o_t * n2o, "of_all": co2_t + ch4_t * ch4 + n2o_t * n2o}
    )
    left = stocks(result)
    assert left["wood"] == pytest.approx(area * 94 * 0.14)
    assert left["wood"] + left["dead"] + left["atmosphere"] + left["ch4"] == pytest.approx(23_500)
    assert -left["nitrogen"] == left["n2o"] == pytest.approx(n2o_t * 28 / 44)


def test_each_unit_takes_the_matrix_of_its_type():
    rows = [
        ("crown", "wood", "atmosphere", 0.7),
        ("Storm", "wood", "dead", 0.9),
        ("crown", "dead", "atmosphere", 1),
    ]
    land = [{"kind": "storm", "ha": 1}, {"kind": "crown", "ha": 10}, {"kind": "none", "ha": 100}]
    result = flintpy.run(
        model(
            rows,
            {"type": "kind", "where": "kind != 'none'"},
            ("type", "src", "sink", "share"),
            land={"table": land, "area": "ha"},
        )
    )
    assert stocks(result) == pytest.approx(
        {"wood": 10 + 300 + 10_000, "dead": 110 + 0 + 2000, "atmosphere": 900}
    )


def test_a_row_marked_rest_leaves_a_drawn_share_as_drawn():
    rows = [(*BURN[0], 0), (*BURN[1], 1)]
    columns = ("src", "sink", "share", "rest")
    result = flintpy.run(model(rows, None, columns, uncertainty=drawn("atmosphere", [0.1, 0.9, 1])))
    assert draws_of(result, "atmosphere") == pytest.approx([10, 90, 100])
    assert draws_of(result, "dead") == pytest.approx([110, 30, 20])


def test_drawn_shares_of_a_whole_pool_are_scaled_to_one_with_a_warning():
    with pytest.warns(InputWarning, match="divided by their sum"):
        result = flintpy.run(model(BURN, uncertainty=drawn("atmosphere", [0.1, 1.2])))
    assert draws_of(result, "atmosphere") == pytest.approx([100 * 0.1 / 0.5, 100 * 1.2 / 1.6])
    assert draws_of(result, "wood") == pytest.approx([0, 0], abs=1e-12)


def test_a_lone_share_of_one_keeps_its_uncertainty():
    result = flintpy.run(model([("wood", "dead", 1)], uncertainty=drawn("dead", [0.8, 0.9])))
    assert draws_of(result, "wood") == pytest.approx([20, 10])


def test_shares_that_sum_to_one_only_in_decimals_are_accepted():
    shares = [0.34, 0.56, 0.1]
    assert np.sum(shares) > 1
    rows = [("wood", sink, share) for sink, share in zip(POOLS, shares, strict=True)]
    assert stocks(flintpy.run(model(rows)))["wood"] == pytest.approx(56)


@pytest.mark.parametrize(
    ("value", "message"), [(0.75, "drawn to a sum of 1.05"), (-0.1, "draw of -0.1")]
)
def test_an_impossible_draw_is_refused_not_clipped(value, message):
    rows = [("wood", "atmosphere", 0.5), ("wood", "dead", 0.3)]
    with pytest.raises(InputError, match=message):
        flintpy.run(model(rows, uncertainty=drawn("atmosphere", [0.5, value])))


@pytest.mark.parametrize(
    ("rows", "event", "message"),
    [
        ([("wood", "dead", 60)], {}, "`wood` sum to 60"),
        ([("wood", "dead", -0.1)], {}, "include -0.1"),
        ([("wood", "dead", None), BURN[0]], {}, "share"),
        ([("wood", "daed", 0.1)], {}, "did you mean `dead`"),
        ([("wood", "dead", 0.1), ("Wood", "dead", 0.2)], {}, "a second row"),
        ([("wood", "n2o", 0.1)], {}, "carbon and the other nitrogen"),
        ([("wood", "dead", 0.1)], {"ch4_factor": 6.8}, "nothing burns"),
        (BURN, {"ch4_factor": 6800}, "more carbon than burns"),
        (BURN, {"type": 1}, "no column `type`"),
        (BURN, {"intensity": 1.5}, "at most 1"),
    ],
)
def test_a_faulty_matrix_or_event_is_refused(rows, event, message):
    with pytest.raises(InputError, match=message):
        flintpy.run(model(rows, event, pools=POOLS | GASES))


@pytest.mark.parametrize("event", [{}, {"type": 3}])
def test_a_type_that_the_matrix_lacks_is_refused(event):
    rows = [(*BURN[0], 1), (*BURN[1], 2)]
    with pytest.raises(InputError, match=r"`type` must be one of .*\(1, 2\)"):
        flintpy.run(model(rows, event, ("src", "sink", "share", "type")))


@pytest.mark.parametrize(("marks", "message"), [((1, 1), "only one"), ((0, 1), "make that 1")])
def test_a_misplaced_rest_is_refused(marks, message):
    rows = [(*BURN[0], marks[0]), ("wood", "dead", 0.1, marks[1])]
    with pytest.raises(InputError, match=message):
        flintpy.run(model(rows, None, ("src", "sink", "share", "rest")))


@pytest.mark.parametrize("pools", [{}, {"ch4": 0}])
def test_methane_is_never_counted_as_carbon_dioxide(pools):
    with pytest.raises(InputError, match=r"needs `ch4: \{gas: CH4\}`"):
        flintpy.run(model(BURN, {"ch4_factor": 6.8}, pools=POOLS | pools))


def test_a_unit_burns_alike_alone_and_among_others_until_its_matrix_leaks():
    class Leaky(Disturbance):
        def types(self, matrix, wanted):
            return super().types(matrix, wanted[:, :1])

    rows = [
        {"type": 1, "src": "wood", "sink": "atmosphere", "share": 1},
        {"type": 2, "src": "wood", "sink": "dead", "share": 0.3},
    ]
    events = {"disturbance": {"matrix": rows, "type": [1, 2], "intensity": [0.2, 1]}}
    check_module(Disturbance, events=events, pools=POOLS, step="year")
    with pytest.raises(AssertionError, match="other units' events"):
        check_module(Leaky, events=events, pools=POOLS, step="year")


def test_methane_cannot_come_from_both_the_matrix_and_the_factor():
    rows = [("wood", "atmosphere", 0.6), ("wood", "ch4", 0.01)]
    assert stocks(flintpy.run(model(rows, pools=POOLS | GASES)))["ch4"] == pytest.approx(1)
    with pytest.raises(InputError, match="would count twice"):
        flintpy.run(model(rows, {"ch4_factor": 6.8}, pools=POOLS | GASES))


@pytest.mark.parametrize("factor", ["ch4_factor", "n2o_factor"])
def test_a_pool_below_zero_cannot_burn_to_negative_gases(factor):
    with pytest.raises(InputError, match="`wood` is below 0 when it burns"):
        flintpy.run(model(BURN, {factor: 1}, pools=POOLS | GASES | {"wood": -5}))


def test_a_module_that_is_listed_twice_does_not_burn_the_land_twice():
    twice = [{"module": "disturbance", "name": name} for name in ("wild", "set")]
    with pytest.raises(InputError, match="set `module` to the `name` of one"):
        flintpy.run(model(BURN, modules=twice))
    once = flintpy.run(model(BURN[:1], {"module": "wild"}, modules=twice))
    assert stocks(once)["wood"] == pytest.approx(40)  # 100 * (1 - 0.6)


def test_an_events_date_may_be_a_column_of_digits():
    fires = {"table": [{"day": 20000425}, {"day": 20010425}]}
    keys = model(BURN[:1]).variables | {"fires": fires}
    result = flintpy.run(model(BURN[:1], {"each": "fires", "date": "fires.day"}, variables=keys))
    assert stocks(result)["wood"] == pytest.approx(40)  # the second fire is after the run
