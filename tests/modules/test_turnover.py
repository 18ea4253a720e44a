import math

import pytest

import flintpy
from flintpy.errors import InputError

TURNOVER = {"module": "turnover", "src": "above_ground", "sink": "litter", "rate": 0.04}


def stocks(*modules, step="year", pools=None):
    model = flintpy.Model(
        time={"start": 2001, "end": 2010, "step": step},
        pools=pools or {"atmosphere": 0, "above_ground": 100, "litter": 0, "dead_wood": 0},
        modules=list(modules),
    )
    return flintpy.run(model).stock.query("year == 2010").set_index("pool")["central"].to_dict()


@pytest.mark.parametrize("step", ["year", "month"])
def test_a_standing_forest_sheds_carbon_and_keeps_its_stock(step):
    # 4% of 100 t for ten years, a quarter of it as wood.
    found = stocks({**TURNOVER, "second_sink": "dead_wood", "second_share": 0.25}, step=step)
    expected = {"atmosphere": -40, "above_ground": 100, "litter": 30, "dead_wood": 10}
    assert found == pytest.approx(expected, rel=1e-12)


def test_without_replacement_the_source_shrinks():
    found = stocks({**TURNOVER, "replace": False}, pools={"above_ground": 100, "litter": 0})
    left = 100 * math.exp(-0.4)
    assert found == pytest.approx({"above_ground": left, "litter": 100 - left})


def test_a_growing_stand_stays_on_its_curve():
    growth = {"module": "chapman_richards", "max": 200, "k": 0.05, "m": 0.5, "root_to_shoot": 0}
    growth |= {"carbon_frac_ag": 0.5, "carbon_frac_bg": 0.5, "forest": True, "age": 20}
    found = stocks(growth, TURNOVER, pools=["atmosphere", "above_ground", "below_ground", "litter"])
    curve = [100 * (1 - math.exp(-0.05 * age)) ** 2 for age in range(21, 31)]
    assert found["above_ground"] == pytest.approx(curve[-1], rel=1e-12)
    assert found["litter"] == pytest.approx(0.04 * sum(curve), rel=1e-12)


def test_replacement_needs_an_atmosphere():
    with pytest.raises(InputError, match="add that pool, or set `replace: false`"):
        stocks(TURNOVER, pools={"above_ground": 100, "litter": 0})


def test_the_sink_has_no_default():
    with pytest.raises(InputError, match="needs a pool for `sink`"):
        stocks({"module": "turnover", "src": "above_ground", "rate": 0.04})
