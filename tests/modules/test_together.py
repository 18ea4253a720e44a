"""Built-in modules in one model: a pairing is right, or is named with its fix. Values by hand."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx

import flintpy
from flintpy import InputWarning, Model
from flintpy.commands.check import command as check

pytestmark = pytest.mark.filterwarnings("error::flintpy.InputWarning")

WOOD = {"root_to_shoot": 0.2, "carbon_frac_ag": 0.5, "carbon_frac_bg": 0.5, "forest": True}
RICHARDS = {"module": "chapman_richards", "max": 200, "k": 0.03, "m": 0, "age": 150} | WOOD
TABLE = {"module": "yield_curve", "table": "yields", "age": 150} | WOOD
YIELDS = {"table": [{"age": 0, "biomass": 4}, {"age": 50, "biomass": 204}]}
USE = {"module": "land_use_change", "land_use": "use"}
BIOMASS = {"biomass_stock": "100 if use == 1 else 5", "growth": 5}
DEAD = {"dead_matter_stock": "10 if use == 1 else 0"}
ROTHC = {"module": "rothc", "clay": 23, "temperature": 15, "rain": 80, "evaporation": 60}
ROTHC |= {"plant_input": "0.4 if use == 1 else 0.1", "spin_up": 2000}
POOLS = ["atmosphere", "above_ground", "below_ground", "snags", "biomass", "dead_matter", "soil"]
POOLS += ["dpm", "rpm", "bio", "hum", "iom"]
CLEAR = {"event": "clear", "date": "2003-01-01"}


def keys(modules, events=(), moves=(), end=2004, time=(), **more):
    variables = {"use": "1 if year < 2003 else 2", "yields": YIELDS, "severity": 1}
    if moves:
        variables["moves"] = {"table": [{"src": a, "sink": b, "share": x} for a, b, x in moves]}
    time = {"start": 2001, "end": end} | dict(time)
    own = {"time": time, "variables": variables, "pools": POOLS}
    return own | {"modules": modules, "events": list(events)} | more


def fire(date, **more):
    return {"event": "disturbance", "matrix": "moves", "date": date, "intensity": "severity"} | more


def last(pool, *given, **more):
    table = flintpy.run(Model(**keys(*given, **more)), workers=1).stock_total
    return table.query("pool == @pool")["central"].iloc[-1]


KILL = [("above_ground", "atmosphere", 0.3), ("above_ground", "snags", 0.7)]
KILL += [("below_ground", "snags", 1)]


@pytest.mark.parametrize(
    ("stand", "expected"), [(RICHARDS, 100 * -np.expm1(-0.9)), (TABLE, 0.5 * (4 + 4 * 30))]
)
@pytest.mark.parametrize("plant", [[], [{"event": "plant", "date": "2002-01-01"}]])
def test_a_stand_that_a_fire_kills_grows_again_from_age_0(stand, expected, plant):
    given = [stand], [fire("2002-01-01"), *plant], KILL, 2031
    assert last("above_ground", *given) == approx(expected)
    assert last("below_ground", *given) == approx(0.2 * expected)


def test_cleared_land_stays_bare_through_a_fire():
    assert last("above_ground", [TABLE], [fire("2003-01-01"), CLEAR], KILL) == approx(0)
    assert last("above_ground", [TABLE], [CLEAR, fire("2004-01-01")], KILL) == approx(0)


def test_each_iteration_restarts_by_its_own_loss():
    source = {"variable": "severity", "distribution": "manual", "values": [0.5, 0.9, 1]}
    uncertainty = {"iterations": 3, "sources": {"severity": source}}
    given = [TABLE | {"restart_at": 0.9}], [fire("2002-01-01")], KILL
    books = flintpy.run(Model(**keys(*given, uncertainty=uncertainty))).to_xarray()
    got = books["stock"].sel(pool="above_ground", year=2004).values.ravel()
    assert got == approx([51, 10.2 + 8, 8])


@pytest.mark.parametrize("apply", ["each_module", "end_of_step"])
@pytest.mark.parametrize("order", [1, -1])
def test_no_module_meets_the_stocks_of_the_old_class(apply, order):
    shed = {"module": "turnover", "src": "biomass", "sink": "snags", "rate": 0.1, "replace": False}
    shed |= {"where": "year == 2003"}
    given = keys([shed, USE | BIOMASS][::order], end=2003, time={"apply": apply})
    table = flintpy.run(Model(**given)).stock_total.query("year == 2003").set_index("pool")
    # Only a module that runs after the regrowth, and sees it, has anything to take.
    shed_regrowth = 5 * -np.expm1(-0.1) * (order == -1 and apply == "each_module")
    assert table["central"]["snags"] == approx(shed_regrowth)
    assert table["central"]["biomass"] == approx(5 - shed_regrowth)


BURN = [("biomass", "atmosphere", 0.5)]
MONTHLY = {"step": "month"}
TRAPS = {
    "takes most of above_ground but not all.*`restart_at`": (
        keys([TABLE], [fire("2002-06-01", intensity=0.95)], KILL),
        keys([TABLE | {"restart_at": 1}], [fire("2002-06-01", intensity=0.95)], KILL),
    ),
    "leaves its roots in below_ground": (
        keys([TABLE], [fire("2002-06-01")], KILL[:2]),
        keys([TABLE], [fire("2002-06-01", intensity=0.4)], KILL[:2]),
    ),
    r"burns only the regrowth.*date\(year, 1, 1\)": (
        keys([USE | BIOMASS], [fire("2003-08-15")], BURN),
        keys([USE | BIOMASS], [fire("2003-01-01"), fire("2004-08-15")], BURN),
    ),
    "burns only the regrowth": (
        keys([USE | BIOMASS | {"growth": 0}], [fire("2003-08-15")], BURN),
        keys([USE | BIOMASS | {"growth": 0}], [fire("2002-08-15")], BURN),
    ),
    "a fire ends as a sink.*`decay`": (
        keys([USE | BIOMASS | DEAD], [fire("2001-08-15")], [("biomass", "dead_matter", 1)]),
        keys([USE | BIOMASS | DEAD], [fire("2003-01-01")], [("biomass", "dead_matter", 1)]),
    ),
    "two soils.*remove `soc_ref`": (
        keys([USE | {"soc_ref": 60}, ROTHC], time=MONTHLY),
        keys([USE | BIOMASS, ROTHC], time=MONTHLY),
    ),
    "counts twice.*remove `biomass_stock`": (
        keys([USE | BIOMASS, RICHARDS], [CLEAR]),
        keys([USE | BIOMASS | {"biomass_stock": "0 if use == 1 else 5"}, RICHARDS], [CLEAR]),
    ),
    "grows on after its land is converted.*`clear`": (
        keys([RICHARDS, USE | DEAD]),
        keys([RICHARDS, USE | DEAD], [CLEAR, CLEAR | {"event": "plant"}]),
    ),
}


@pytest.mark.parametrize("message", TRAPS)
def test_a_conflict_is_named_with_its_fix_and_the_sound_model_is_not(message):
    trap, sound = TRAPS[message]
    with pytest.warns(InputWarning, match=message):
        flintpy.run(Model(**trap))
    flintpy.run(Model(**sound))


@pytest.mark.filterwarnings("default::flintpy.InputWarning")
@pytest.mark.parametrize("message", TRAPS)
def test_check_names_it_too(message, tmp_path):
    (path := tmp_path / "model.yaml").write_text(json.dumps(TRAPS[message][0]))
    output = CliRunner().invoke(check, [str(path)], catch_exceptions=False).output
    assert message.partition(".*")[0] in " ".join(output.split())
