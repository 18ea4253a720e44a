"""The model's `spin_up`. Expected values are closed forms, plain loops, or RothC's own solution."""

import numpy as np
import pytest
from pytest import approx
from spatial_files import write_raster

import flintpy
from flintpy import InputError, InputWarning, Model
from flintpy.module import Input, Module, Pool, State, Transfer

pytestmark = pytest.mark.filterwarnings("error::flintpy.InputWarning")

FALL = {"module": "transfer", "src": "atmosphere", "sink": "litter", "rate": "fall"}
ROT = {"module": "decay", "src": "litter", "rate": "k"}
ACTIVE = ["dpm", "rpm", "bio", "hum"]
SOIL = ["atmosphere", *ACTIVE, "iom"]
ROTHC = {"module": "rothc", "clay": 23, "temperature": "12 - 6 * cos(month / 2) + year % 3"}
ROTHC |= {"rain": "20 + 5 * month", "evaporation": 60}


def run(modules=(FALL, ROT), pools=("atmosphere", "litter"), step="year", start=2001, **keys):
    keys = {"variables": {"fall": 2, "k": 0.1}} | keys
    keys = {"spin_up": {"pools": "litter", "years": 2000}} | keys
    time = {"start": start, "end": 2003, "step": step} | keys.pop("time", {})
    pools = pools if isinstance(pools, dict) else list(pools)
    return flintpy.run(Model(time=time, pools=pools, modules=list(modules), **keys), workers=1)


def stocks(result, pool="litter"):
    return result.stock_total.query("pool == @pool")["central"].to_numpy()


def drawn(result, pool="litter"):
    """As (iteration, domain), at the end."""
    stock = result.to_xarray()["stock"].sel(pool=pool).isel(year=-1)
    return stock.transpose("iteration", "localdomain_id").values


def steady(fall, k):
    """x = (x + fall) * exp(-k)."""
    return fall / np.expm1(k)


@pytest.mark.parametrize("k", [5, 0.1, 1e-4])
def test_a_pool_opens_where_its_loss_meets_its_gain_and_nothing_is_booked_for_that(k):
    result = run(variables={"fall": 2, "k": k})
    assert stocks(result) == approx(steady(2, k), rel=1e-7)
    assert stocks(result, "atmosphere") == approx(0, abs=1e-6)


def test_each_unit_and_iteration_starts_in_balance_with_its_own_draws():
    rates = [0.05, 0.2, 0.7]
    result = run(
        variables={"k": 0.1},
        land={"table": [{"fall": 1, "ha": 1}, {"fall": 3, "ha": 1}], "area": "ha"},
        domains="fall",
        uncertainty={
            "iterations": 3,
            "sources": {"k": {"variable": "k", "distribution": "manual", "values": rates}},
        },
    )
    assert drawn(result) == approx(steady(np.array([1, 3]), np.array(rates)[:, None]), rel=1e-9)


def test_a_draw_for_each_year_is_the_same_in_the_spin_up_as_in_the_run():
    source = {"variable": "fall", "distribution": "normal", "sd": 0.1, "per": "year"}
    result = run(
        spin_up={"pools": "litter", "years": [2001, 2003]},
        uncertainty={"iterations": 20, "sources": {"fall": source}},
        results={"change": {"net": "litter"}},
    )
    assert drawn(result).std() > 0.1
    assert result.results["sd"][0] == approx(0, abs=1e-8)


def test_a_scenario_that_starts_with_the_run_shares_the_past():
    result = run(scenarios={"base": None, "more": {"fall": "3 if year >= 2001 else 2"}})
    first = result.stock_total.query("pool == 'litter' and year == 2001")
    assert first["central"].tolist() == approx([(steady(2, 0.1) + f) / np.e**0.1 for f in (2, 3)])


def test_a_scenario_that_holds_for_all_time_is_named():
    with pytest.warns(InputWarning, match="`more` opens at an equilibrium of its own"):
        result = run(scenarios={"base": None, "more": {"fall": 3}})
    assert stocks(result)[-1] == approx(steady(3, 0.1))


@pytest.mark.parametrize("start", ["2001-01-01", "2001-09-01"])
@pytest.mark.parametrize(
    "climate",
    [{}, {"rain": 44.999}, {"rain": 44.99, "covered": 0}],
    ids=["seasons", "drying for millennia", "bare"],
)
def test_rothc_settles_where_its_direct_solution_does(start, climate):
    soil = ROTHC | {"plant_input": "0.02 * month"} | climate
    years = [1999, 2000] if not climate else 2000
    keys = {"pools": SOIL, "step": "month", "start": start, "variables": {}}
    direct = run([soil | {"spin_up": years}], spin_up=None, **keys)
    phase = run([soil], spin_up={"pools": ACTIVE, "years": years}, **keys)
    for pool in ACTIVE:
        assert stocks(phase, pool) == approx(stocks(direct, pool), rel=1e-7)


def forest(listed, **keys):
    stand = {"module": "chapman_richards", "max": 200, "k": 1, "m": 0, "forest": True, "age": 80}
    stand |= {"root_to_shoot": 0, "carbon_frac_ag": 0.5, "carbon_frac_bg": 0.5}
    modules = [
        stand,
        {"module": "turnover", "src": "above_ground", "sink": "litter", "rate": 0.03},
        ROT | {"rate": 0.5, "second_sink": "soil_input", "second_share": 0.4},
        ROTHC | {"temperature": 12, "plant_pool": "soil_input"},
    ]
    pools = [*SOIL, "above_ground", "below_ground", "litter", "soil_input"]
    return run(modules, pools, "month", spin_up={"pools": listed, "years": 1999}, **keys)


def test_a_stand_feeds_litter_and_soil_and_keeps_its_age():
    result = forest(
        ["litter", "soil_input", *ACTIVE], categories={"age": "chapman_richards.stand_age"}
    )
    assert stocks(result, "above_ground") == approx(100)
    assert sorted(set(result.stock_total["age"].astype(float))) == [81, 82, 83]
    assert stocks(result)[0] == approx(3 / 0.5, rel=0.03)
    assert stocks(result, "hum")[0] > 10
    for pool in "litter", *ACTIVE:
        assert np.ptp(stocks(result, pool)) < 1e-8


def test_a_pool_on_the_way_that_is_left_out_is_named():
    with pytest.warns(InputWarning, match="soil_input is not in `spin_up`"):
        forest(["litter", *ACTIVE])
    with pytest.raises(InputError, match="lists dpm but not bio"):
        forest(["litter", "soil_input", "dpm", "rpm"])


class Curved(Module):
    litter = Pool("the pool")
    atmosphere = Pool("the air")
    logistic = Input("which of two laws")

    def step(self, step):
        x = self.litter.stock
        change = np.where(self.logistic, 0.05 * x * (1 - x / 80), 2 - 3 * x / (40 + x))
        yield Transfer(self.atmosphere, self.litter, change * step.years)


def test_curved_laws_reach_the_equilibrium_that_stepping_would():
    land = {"table": [{"law": 0, "ha": 1}, {"law": 1, "ha": 1}], "area": "ha"}
    module = {"module": Curved, "logistic": "law"}
    with pytest.warns(InputWarning, match="only where the search"):
        result = run([module], {"atmosphere": 0, "litter": 1}, land=land, domains="law")
    # 2 = 3x / (40 + x) at 80. The logistic law has one at 0 too, which no land stays at.
    assert result.stock.query("pool == 'litter'")["central"].tolist() == approx([80] * 6, rel=1e-7)


def test_an_input_may_read_the_pool_that_is_spun_up():
    result = run([FALL | {"rate": "2 - litter ** 2 / 200"}])
    assert stocks(result) == approx(20)


def test_closed_pools_keep_their_sum_and_idle_land_its_stock():
    there = {"module": "transfer", "src": "a", "sink": "b", "fraction": 0.2, "where": "on"}
    back = there | {"src": "b", "sink": "a", "fraction": 0.5}
    land = {"table": [{"on": 0, "ha": 1}, {"on": 1, "ha": 1}], "area": "ha"}
    with pytest.warns(InputWarning, match="only where the search"):
        result = run(
            [there, back],
            {"a": 60, "b": 0},
            land=land,
            domains="on",
            spin_up={"pools": ["a", "b"], "years": 2000},
        )
    # b = 0.5 * (b + 0.2 a), so a = 5 b.
    assert drawn(result, "a")[0] == approx([60, 50], rel=1e-5)


class Clock(Module):
    time = State("grows for ever", settles=True)

    def step(self, step):
        self.time = self.time + step.years
        return ()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"modules": [FALL]}, "no equilibrium at the one hectare, where litter still changes by 2"),
        ({"modules": [FALL, ROT, {"module": Clock}]}, "no equilibrium"),
        ({"spin_up": {"pools": "liter", "years": 2000}}, "did you mean `litter`"),
        ({"spin_up": {"pools": "litter", "years": [2000, 1990]}}, r"\[first, last\]"),
        ({"spin_up": {"pools": "litter", "years": [1, 2000]}}, "over 200 years"),
        ({"modules": []}, "there are none"),
    ],
)
def test_what_has_no_equilibrium_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run(**keys)


def soil_emission(plant, years, own, **keys):
    soil = ROTHC | {"temperature": 15, "plant_input": plant} | ({"spin_up": years} if own else {})
    spin_up = None if own else {"pools": ACTIVE, "years": years}
    return stocks(run([soil], SOIL, "month", spin_up=spin_up, **keys), "atmosphere")[-1]


@pytest.mark.parametrize("own", [True, False], ids=["rothc", "model"])
def test_a_spin_up_inside_the_run_sees_none_of_the_land_maps_changes(tmp_path, own):
    for year, use in (2000, 1), (2001, 2), (2003, 2):
        write_raster(tmp_path / f"u_{year}.tif", np.full((1, 1), use, "uint8"))
    keys = {
        "land": {"grid": str(tmp_path / "u_2000.tif")},
        "variables": {"use": {"raster": str(tmp_path / "u_{year}.tif"), "as_of": "end"}},
    }
    before, inside = (
        soil_emission("0.4 if use == 1 else 0.1", years, own, **keys)
        for years in (2000, [2001, 2002])
    )
    assert before > 0
    assert inside == approx(before, rel=1e-7)


@pytest.mark.parametrize("own", [True, False], ids=["rothc", "model"])
def test_a_change_of_use_by_year_inside_the_spin_up_is_named(own):
    with pytest.warns(InputWarning, match="`spin_up` includes years of the run"):
        soil_emission("0.4 if year < 2002 else 0.1", [2001, 2002], own)
