"""Expected values are the curve's own equation, worked by hand."""

import math

import pytest

import flintpy

STAND = {"module": "chapman_richards", "max": 100, "k": 0.1, "m": 0.5, "root_to_shoot": 0.2}
STAND |= {"carbon_frac_ag": 0.5, "carbon_frac_bg": 0.4}


def biomass(age, most=100, k=0.1):
    return most * (1 - math.exp(-k * age)) ** 2


def stocks(*modules, initial=None):
    model = flintpy.Model(
        time={"start": 2001, "end": 2002},
        pools={"atmosphere": None, "above_ground": initial, "below_ground": None},
        modules=modules,
    )
    return flintpy.run(model).stock.set_index(["year", "pool"])["mean"]


def test_a_standing_forest_opens_on_the_curve_and_that_is_no_flux():
    found = stocks(STAND | {"forest": True, "age": 10})
    assert found[2002, "above_ground"] == pytest.approx(0.5 * biomass(12))
    assert found[2002, "below_ground"] == pytest.approx(0.2 * 0.4 * biomass(12))
    assert found[2002, "atmosphere"] == pytest.approx(-0.58 * (biomass(12) - biomass(10)))


def test_a_change_of_curve_changes_later_growth_but_moves_no_stock():
    changing = {"max": "100 if year == 2001 else 200", "k": "0.1 if year == 2001 else 0.05"}
    found = stocks(STAND | changing | {"forest": True, "age": 10})
    later = biomass(12, 200, 0.05) - biomass(11, 200, 0.05)
    assert found[2002, "above_ground"] == pytest.approx(0.5 * (biomass(11) + later))


def test_a_stock_that_the_model_gives_takes_the_place_of_the_curves():
    with pytest.warns(flintpy.InputWarning, match="`pools` gives the initial stock"):
        found = stocks(STAND | {"forest": True, "age": 10}, initial=7)
    assert found[2001, "above_ground"] == pytest.approx(7 + 0.5 * (biomass(11) - biomass(10)))


def test_two_modules_that_open_one_pool_get_a_warning():
    with pytest.warns(flintpy.InputWarning, match="an earlier module has opened"):
        found = stocks(*[STAND | {"forest": True, "age": 10}] * 2)
    assert found[2001, "above_ground"] == pytest.approx(biomass(11))


def test_an_age_with_no_forest_gets_a_warning():
    with pytest.warns(flintpy.InputWarning, match="does nothing without `forest`"):
        assert not stocks(STAND | {"age": 10}).any()
