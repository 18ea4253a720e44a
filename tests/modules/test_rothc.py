import math

import numpy as np
import pandas as pd
import pytest

import flintpy
from flintpy.errors import InputError, InputWarning
from flintpy.module import Module

ACTIVE = ["dpm", "rpm", "bio", "hum"]
SOIL = [*ACTIVE, "iom"]
START = {"dpm": 0.2, "rpm": 5.0, "bio": 0.7, "hum": 27.0}
# Synthetic: a January below -5 °C, a dry summer, bare soil in August to October, and manure.
YEAR = pd.DataFrame(
    {
        "month": range(1, 13),
        "temperature": [-7, -5, 3, 8, 12, 16, 18, 17, 13, 9, 4, 0],
        "rain": [40, 35, 40, 30, 30, 20, 25, 30, 60, 10, 50, 45],
        "evaporation": [5, 10, 35, 65, 95, 110, 120, 100, 30, 40, 10, 5],
        "covered": [1, 1, 1, 1, 1, 1, 1, 0, 0, 0, 1, 1],
        "plant_input": [0, 0, 0.1, 0.2, 0.3, 0.4, 1.2, 0, 0, 0, 0, 0.1],
        "manure": [0, 1.5, 0, 0, 0, 0, 0, 0, 0, 0.5, 0, 0],
    }
)


def by_hand(months, stocks, deficit=0.0, clay=23.4, hum_rate=0.02):
    """The published equations in plain floats: the stocks, the deficit and the fluxes."""
    stocks, fluxes = dict(stocks), {}
    largest = -(20 + 1.3 * clay - 0.01 * clay**2)
    x = 1.67 * (1.85 + 1.60 * math.exp(-0.0786 * clay))
    for m in months:
        a = (
            0
            if m["temperature"] < -5
            else 47.91 / (1 + math.exp(106.06 / (m["temperature"] + 18.27)))
        )
        wetted = min(0, deficit + m["rain"] - 0.75 * m["evaporation"])
        deficit = max(largest if m["covered"] else min(0.556 * largest, deficit), wetted)
        b = 1 if deficit > 0.444 * largest else 0.2 + 0.8 * (largest - deficit) / (0.556 * largest)
        c = 0.6 if m["covered"] else 1
        moves = {
            ("atmosphere", "dpm"): m["plant_input"] * 1.44 / 2.44 + 0.49 * m["manure"],
            ("atmosphere", "rpm"): m["plant_input"] / 2.44 + 0.49 * m["manure"],
            ("atmosphere", "hum"): 0.02 * m["manure"],
        }
        for pool, k in zip(ACTIVE, (10, 0.3, 0.66, hum_rate), strict=True):
            loss = stocks[pool] * (1 - math.exp(-a * b * c * k / 12))
            for sink, part in ("atmosphere", x), ("bio", 0.46), ("hum", 0.54):
                if sink != pool:
                    moves[pool, sink] = loss * part / (1 + x)
        for (src, sink), amount in moves.items():
            fluxes[src, sink] = fluxes.get((src, sink), 0) + amount
            stocks[src] = stocks.get(src, 0) - amount
            stocks[sink] = stocks.get(sink, 0) + amount
    return {pool: stocks[pool] for pool in ACTIVE}, deficit, fluxes


def stepped_to_equilibrium(months, **keys):
    """For a HUM rate of 0.5 a year, at which stepping settles within a few centuries."""
    stocks, deficit = dict.fromkeys(ACTIVE, 0.0), 0.0
    for _ in range(5000):
        before = stocks
        stocks, deficit, _ = by_hand(months, stocks, deficit, hum_rate=0.5, **keys)
        if stocks == pytest.approx(before, abs=1e-13, rel=0):
            return stocks, deficit
    raise AssertionError("no equilibrium")


def model(weather=YEAR, pools=None, top=None, **keys):
    weather = weather if "year" in weather else weather.assign(year=2001)
    inputs = {key: f"weather.{key}" for key in weather if key not in ("year", "month")}
    inputs |= {"module": "rothc", "clay": 23.4, **keys}
    top = dict(top or {})
    series = {"table": weather, "time": ["year", "month"], "beyond": "repeat"}
    return flintpy.Model(
        time={"start": 2001, "end": 2001, "step": "month", **top.pop("time", {})},
        variables={"weather": series, **top.pop("variables", {})},
        pools={**dict.fromkeys(["atmosphere", *SOIL]), **(pools or {})},
        modules=[*top.pop("modules", []), {k: v for k, v in inputs.items() if v is not None}],
        **top,
    )


def run(*args, **keys):
    return flintpy.run(model(*args, **keys), workers=1)


def last_stocks(result, pools=ACTIVE):
    return result.to_xarray().stock_central.isel(year=-1).squeeze().to_series()[pools].to_dict()


def fluxes_of(result):
    return result.flux.groupby(["src_pool", "sink_pool"])["central"].sum().to_dict()


def rothamsted(shared, pools, **keys):
    """Every month's closing stocks, and the published ones."""
    folder = shared / "data/rothc_rothamsted"
    data = pd.read_csv(folder / "RothC_input.dat", sep=r"\s+", skiprows=6).drop(columns="modern")
    data.columns = [
        *["year", "month", "temperature", "rain", "evaporation"],
        *["plant_input", "manure", "covered", "dpm_rpm"],
    ]
    seen = []

    class Watch(Module):
        """The ledger has only each year's end."""

        def step(self, step):
            seen.append([self.pool(name).stock.item() for name in SOIL])
            return ()

    time = {"start": 1939, "end": 2007}
    top = {"time": time, "modules": [{"module": Watch}]}
    data["year"] = data["year"].replace(1, 1938)
    result = run(data, pools, top, clay=13, depth=25, inert=3.0041, **keys)
    found = np.array([*seen[-827:], list(last_stocks(result, SOIL).values())])
    published = pd.read_csv(folder / "month_results.csv").iloc[:, 2:8].to_numpy()
    return np.column_stack([found, found.sum(axis=1)]), published, seen[-828], fluxes_of(result)


def test_every_month_at_rothamsted_matches_after_the_direct_spin_up(shared):
    found, published, opening, _ = rothamsted(shared, {}, spin_up=1938)
    assert found.shape == (828, 6)
    assert np.abs(found - published).max() < 2e-4
    assert sum(opening) == pytest.approx(37.211184, abs=1e-6)  # the data's note: exact equilibrium


def test_every_month_at_rothamsted_matches_from_the_published_pools(shared):
    first = pd.read_csv(shared / "data/rothc_rothamsted/year_results.csv").iloc[0, 2:6]
    found, published, _, fluxes = rothamsted(shared, dict(zip(ACTIVE, first, strict=True)))
    assert np.abs(found - published).max() < 1e-9
    co2 = sum(amount for (_, sink), amount in fluxes.items() if sink == "atmosphere")
    assert co2 == pytest.approx(139.247126, abs=1e-6)  # the data's note


def test_the_ledger_has_each_flux_between_the_pools_with_manure_and_frost():
    stocks, _, fluxes = by_hand(YEAR.to_dict("records"), START, deficit=-40)
    result = run(pools=START, initial_deficit=-40)
    assert fluxes_of(result) == pytest.approx(fluxes, rel=1e-12)
    assert last_stocks(result) == pytest.approx(stocks, rel=1e-12)


DRY = YEAR.assign(rain=YEAR["rain"] / 2)
# Each year ends 0.3 mm drier, for over a century, until the driest month meets the limit.
DRYING = YEAR.assign(evaporation=40, covered=1, rain=[29] * 6 + [31] * 5 + [30.7])
BALANCED = DRYING.assign(rain=[25.1] * 6 + [34.9] * 6)


@pytest.mark.parametrize(
    "weather",
    [YEAR, DRY, DRYING, DRYING.assign(covered=0), BALANCED],
    ids=["moist", "dry", "drying", "drying-bare", "balanced"],
)
def test_the_spin_up_is_where_stepping_ends(weather):
    stocks, _ = stepped_to_equilibrium(weather.to_dict("records"))
    result = run(weather, spin_up=2001, hum_rate=0.5)
    assert last_stocks(result) == pytest.approx(stocks, rel=1e-9)


def test_a_range_of_years_repeats_as_a_whole():
    weather = pd.concat([YEAR.assign(year=1999), DRY.assign(year=2000), YEAR.assign(year=2001)])
    months = weather.to_dict("records")
    stocks, *_ = by_hand(months[24:], *stepped_to_equilibrium(months[:24]), hum_rate=0.5)
    result = run(weather, spin_up=[1999, 2000], hum_rate=0.5)
    assert last_stocks(result) == pytest.approx(stocks, rel=1e-9)


def test_a_run_that_starts_in_september_opens_with_the_pools_of_august():
    stocks, _ = stepped_to_equilibrium(DRY.to_dict("records"))
    result = run(DRY, top={"time": {"start": "2001-09-01"}}, spin_up=2001, hum_rate=0.5)
    assert last_stocks(result) == pytest.approx(stocks, rel=1e-9)


def test_every_iteration_starts_in_balance_under_its_own_draws():
    sources = {
        name: {"variable": name, "distribution": "uniform", "min": "value / 2", "max": "value * 2"}
        for name in ("k", "texture")
    }
    top = {
        "variables": {"k": 0.02, "texture": 23.4},
        "uncertainty": {"iterations": 20, "sources": sources},
    }
    stock = run(DRYING, top=top, spin_up=2001, hum_rate="k", clay="texture").to_xarray().stock
    assert stock.sel(pool="hum").std() > 1
    assert abs(stock.sel(pool="atmosphere")).max() < 1e-9


def test_a_stratum_spins_up_alike_beside_one_that_settles_slowly():
    def hum(extra_rain):
        rows = [{"id": at, "ha": 1, "extra": mm} for at, mm in enumerate(extra_rain)]
        top = {"land": {"table": rows, "area": "ha"}, "domains": "id"}
        stock = run(DRYING, top=top, spin_up=2001, rain="weather.rain + extra").stock
        return stock.query("pool == 'hum'")["central"].iloc[0]

    assert hum([-3, 0]) == hum([-3])


def test_the_plant_input_is_solved_from_a_measured_soil_carbon():
    months = YEAR.to_dict("records")
    stocks, deficit = stepped_to_equilibrium(months)
    keys = {"plant_input": None, "plant_pattern": "weather.plant_input * 7", "hum_rate": 0.5}
    result = run(spin_up=2001, soil_carbon=sum(stocks.values()) + 3, inert=3, **keys)
    assert last_stocks(result, SOIL) == pytest.approx({**stocks, "iom": 3}, rel=1e-9)
    expected = by_hand(months, stocks, deficit, hum_rate=0.5)[2]
    assert fluxes_of(result) == pytest.approx(expected, rel=1e-9)


def test_a_measured_soil_carbon_never_rescales_a_plant_input_in_tonnes():
    result = run(YEAR.drop(columns="manure"), {"iom": 4}, spin_up=2001, soil_carbon=60)
    assert sum(last_stocks(result, ["atmosphere", *SOIL]).values()) == pytest.approx(60)
    fluxes = fluxes_of(result)
    assert fluxes["atmosphere", "dpm"] + fluxes["atmosphere", "rpm"] == pytest.approx(2.3)


def test_litter_from_another_module_enters_the_soil_once():
    days = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
    weather = YEAR.assign(plant_input=np.array(days) * 3 / 365, manure=0)
    months = weather.to_dict("records")
    stocks, deficit = stepped_to_equilibrium(months)
    fall = {"module": "transfer", "src": "atmosphere", "sink": "litter", "rate": 3}
    keys = {"plant_input": None, "plant_pool": "litter", "spin_up_input": "weather.plant_input"}
    result = run(weather, {"litter": 0}, {"modules": [fall]}, spin_up=2001, hum_rate=0.5, **keys)
    expected = by_hand(months, stocks, deficit, hum_rate=0.5)[2]
    expected = {pair: amount for pair, amount in expected.items() if pair[0] != "atmosphere"}
    expected |= {("atmosphere", "litter"): 3, ("litter", "dpm"): 3 * 1.44 / 2.44}
    assert fluxes_of(result) == pytest.approx({**expected, ("litter", "rpm"): 3 / 2.44}, rel=1e-9)
    assert last_stocks(result, ["litter"]) == pytest.approx({"litter": 0}, abs=1e-15)


def test_events_inside_a_month_leave_its_decomposition_as_it_was():
    stand = {"max": 100, "k": 0.1, "m": 0.4, "root_to_shoot": 0.2}
    stand |= {"module": "chapman_richards", "carbon_frac_ag": 0.5, "carbon_frac_bg": 0.5}
    top = {
        "land": {"table": [{"day": day, "ha": 1} for day in (1, 9, 20, 31)], "area": "ha"},
        "domains": "day",
        "modules": [stand],
        "events": [
            {"event": "plant", "date": "date(2001, 7, day)"},
            {"event": "clear", "date": "2001-07-20", "where": "day < 15"},
            {"event": "plant", "date": "2001-02-10"},
        ],
    }
    result = run(pools={**START, "above_ground": 0, "below_ground": 0}, top=top)
    stocks, *_ = by_hand(YEAR.to_dict("records"), START)
    for pool, stock in stocks.items():
        found = result.stock[result.stock["pool"] == pool]["central"]
        assert list(found) == pytest.approx([stock] * 4, rel=1e-12)


@pytest.mark.filterwarnings("ignore:RothC starts from a soil")
def test_a_soil_that_starts_empty_gets_a_warning():
    assert any("no carbon" in warning for warning in run().warnings)
    assert not run(pools=START).warnings


def test_two_spin_ups_cannot_fill_one_soil():
    first = model(spin_up=2001).modules[0].model_dump(exclude_none=True)
    top = {"time": {"end": 2002}, "modules": [{**first, "where": "year == 2001"}]}
    with pytest.raises(InputError, match="has filled this soil already"):
        run(top=top, spin_up=2001, where="year == 2002")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"clay": 0.234}, "it is in percent"),
        ({"plant_input": 3}, "for a month, and not for a year"),
    ],
)
def test_a_likely_slip_of_units_gets_a_warning(keys, message):
    with pytest.warns(InputWarning, match=message):
        flintpy.run(model(spin_up=2001, **keys))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"top": {"time": {"step": "day"}}}, "set `step: month`"),
        ({"top": {"time": {"start": "2001-01-15"}}}, "whole months"),
        ({"top": {"time": {"end": "2001-12-30"}}}, "whole months"),
        ({"pools": {"litter": 0}, "plant_pool": "litter"}, "enters the soil once"),
        ({"plant_input": None, "plant_pool": "atmosphere"}, "both the pool atmosphere"),
        ({"plant_input": None, "plant_pattern": 1}, "needs `soil_carbon`"),
        ({"soil_carbon": 40}, "needs `spin_up`"),
        ({"spin_up": True}, "must be a year"),
        ({"spin_up": [2001, 1990]}, "must be a year"),
        ({"spin_up": [1, 2001]}, "over 200 years"),
        ({"spin_up": 2001, "initial_deficit": -3}, "remove one"),
        ({"spin_up": 2001, "pools": {"hum": 20}}, "both `pools` and `spin_up` set hum"),
        ({"spin_up": 2001, "temperature": -6}, "no equilibrium"),
        ({"spin_up": 2001, "soil_carbon": 90}, "needs `inert`"),
        ({"spin_up": 2001, "soil_carbon": 5, "inert": 3}, "manure alone"),
        ({"spin_up": 2001, "soil_carbon": 200, "inert": 3, "plant_input": 0}, "cannot be scaled"),
        (
            {"spin_up": 2001, "pools": {"litter": 0}, "plant_pool": "litter", "plant_input": None},
            "give `spin_up_input`",
        ),
        ({"initial_deficit": -100}, "beyond what a soil"),
        ({"covered": 0.5, "pools": START}, "must be 1 or 0"),
        ({"temperature": 283}, "check the data and their units"),
    ],
)
def test_a_model_that_would_mislead_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        run(**keys)
