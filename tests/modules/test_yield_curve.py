import numpy as np
import pytest

import flintpy
from flintpy.errors import InputError, InputWarning


def rows(points, **columns):
    return [{**columns, "age": age, "biomass": biomass} for age, biomass in points.items()]


PINE = {0: 0, 2: 10, 6: 90, 8: 100}
OAK = {5: 20, 3: 6, 20: 80}
BOTH = rows(OAK, curve="oak") + rows(PINE, curve="pine")
YEARS = np.arange(1, 11)


def run(table=None, top=None, step="year", **keys):
    stand = {"root_to_shoot": 0.25, "carbon_frac_ag": 0.5, "carbon_frac_bg": 0.4, "forest": True}
    model = flintpy.Model(
        time={"start": 2001, "end": 2010, "step": step},
        variables={"yields": {"table": table or rows(PINE)}},
        pools=["atmosphere", "above_ground", "below_ground"],
        modules=[{"module": "yield_curve", "table": "yields", **stand, **keys}],
        **(top or {}),
    )
    return flintpy.run(model, workers=1).to_xarray().stock


def biomass(*args, **keys):
    return run(*args, **keys).sel(pool="above_ground").squeeze().to_numpy() / 0.5


def strata(*kinds):
    table = [{"id": at, "ha": 1, "kind": kind} for at, kind in enumerate(kinds)]
    return {"land": {"table": table, "area": "ha"}, "domains": "id"}


@pytest.mark.parametrize("step", ["year", "month"])
def test_growth_follows_straight_lines_and_stops_at_the_last_age(step):
    stock = run(step=step, age=1, scale=2).squeeze()
    expected = 2 * np.array([10, 30, 50, 70, 90, 95, 100, 100, 100, 100])
    assert stock.sel(pool="above_ground").to_numpy() == pytest.approx(expected * 0.5)
    assert stock.sel(pool="below_ground").to_numpy() == pytest.approx(expected * 0.25 * 0.4)
    # The 10 t that stood at the start are no flux.
    assert stock.sel(pool="atmosphere").to_numpy() == pytest.approx(-(expected - 10) * 0.6)


def test_each_class_has_its_own_curve_which_starts_from_nothing():
    found = biomass(BOTH, strata("Pine", "oak"), curve="kind")
    assert found[:, 0] == pytest.approx(np.interp(YEARS, list(PINE), list(PINE.values())))
    assert found[:, 1] == pytest.approx(np.interp(YEARS, [0, 3, 5, 20], [0, 6, 20, 80]))


def test_land_with_no_stand_needs_no_curve():
    found = biomass(BOTH, strata("pine", "lake"), curve="kind", forest="kind != 'lake'")
    assert list(found[-1]) == [100, 0]


def test_draws_on_the_table_reach_the_stand_of_that_class_only():
    source = {"variable": "yields.biomass", "where": {"curve": "oak", "age": 20}}
    source |= {"distribution": "manual", "values": [50, 110]}
    top = {**strata("pine", "oak"), "uncertainty": {"iterations": 2, "sources": {"old": source}}}
    # Age 10 is a third of the way from 20 t at age 5.
    assert biomass(BOTH, top, curve="kind")[-1] == pytest.approx(np.array([[100, 100], [30, 50]]))


def test_clearing_ends_growth_and_planting_starts_it_on_its_day():
    events = [{"event": "clear", "date": "2003-05-01"}, {"event": "plant", "date": "2008-07-02"}]
    # 2 July 2008 leaves 183 of 366 days.
    expected = [5, 10, 0, 0, 0, 0, 0, 2.5, 7.5, 20]
    assert biomass(top={"events": events}) == pytest.approx(expected)


def test_planting_brings_the_biomass_of_age_zero():
    top = {"events": [{"event": "plant", "date": "2009-01-01"}]}
    assert biomass(rows({0: 3, 10: 13}), top, forest=False)[-3:] == pytest.approx([0, 4, 5])


def test_a_curve_that_falls_gives_its_carbon_back():
    assert biomass(rows({5: 50, 10: 40}))[4:] == pytest.approx([50, 48, 46, 44, 42, 40])


def drawn(column, value):
    source = {"variable": f"yields.{column}", "where": {"age": 2}, "distribution": "manual"}
    return {"uncertainty": {"iterations": 2, "sources": {"s": {**source, "values": [value, 3]}}}}


PLANTED = {**strata("lake"), "events": [{"event": "plant", "date": "2005-01-01"}]}


@pytest.mark.parametrize(
    ("table", "top", "keys", "message"),
    [
        (BOTH, None, {}, "has several curves; set `curve`"),
        (BOTH, strata("teak"), {"curve": "kind"}, r"none of those in .*\(oak, pine\)"),
        (BOTH, PLANTED, {"curve": "kind", "forest": False}, "none of those in"),
        (rows(PINE), strata("oak"), {"curve": "kind"}, "curve"),
        (rows(PINE) + rows({6: 80}), None, {}, "on an earlier row too"),
        (rows({0: 5}), None, {}, "no age above 0"),
        (rows({-1: 0, 5: 5}), None, {}, "`age` is negative"),
        (rows({5: -5}), None, {}, "`biomass` is negative"),
        (rows({5: 5, 6: None}), None, {}, "empty"),
        (rows(PINE), drawn("biomass", -1), {}, "set `lower: 0`"),
        (rows(PINE), drawn("age", 1), {}, "`age` cannot be drawn"),
    ],
)
def test_a_table_that_gives_no_single_curve_is_refused(table, top, keys, message):
    with pytest.raises(InputError, match=message):
        run(table, top, **keys)


def test_an_age_with_no_forest_gets_a_warning():
    stand = {"root_to_shoot": 0.25, "carbon_frac_ag": 0.5, "carbon_frac_bg": 0.4, "age": 5}
    model = flintpy.Model(
        time={"start": 2001, "end": 2001},
        variables={"yields": {"table": rows(PINE)}},
        pools=["atmosphere", "above_ground", "below_ground"],
        modules=[{"module": "yield_curve", "table": "yields", **stand}],
    )
    with pytest.warns(InputWarning, match="`age` does nothing without `forest`"):
        flintpy.run(model)


def test_a_date_is_not_taken_as_a_number():
    top = {"land": {"table": [{"planted": "1999-01-01", "ha": 1}], "area": "ha"}}
    with pytest.raises(InputError, match="`age` needs a number, but this is a date"):
        run(top=top, age="planted")
    # 731 days make it 2 years old, and 3 at the first year's end: 10 + 80 / 4.
    assert biomass(top=top, age="(date(2001, 1, 1) - planted) / 365.5")[0] == pytest.approx(30)
