import math

import pytest

import flintpy
from flintpy.errors import InputError


def stocks(step="year", **keys):
    """After ten years, from 80 t of dead wood."""
    model = flintpy.Model(
        time={"start": 2001, "end": 2010, "step": step},
        pools={"atmosphere": 0, "dead_wood": 80, "soil": 0},
        modules=[{"module": "decay", "src": "dead_wood", **keys}],
    )
    return flintpy.run(model).stock.query("year == 2010").set_index("pool")["central"].to_dict()


@pytest.mark.parametrize("step", ["year", "month", "day"])
def test_two_half_lives_leave_a_quarter_at_any_step(step):
    expected = {"atmosphere": 60, "dead_wood": 20, "soil": 0}
    assert stocks(step, half_life=5) == pytest.approx(expected, rel=1e-11)


def test_a_second_sink_takes_its_share_of_the_loss():
    lost = 80 * (1 - math.exp(-0.1 * 10))
    expected = {"atmosphere": 0.83 * lost, "dead_wood": 80 - lost, "soil": 0.17 * lost}
    assert stocks(rate=0.1, second_sink="soil", second_share=0.17) == pytest.approx(expected)


def test_q10_follows_each_years_temperature():
    # Five years 20 degrees above the reference, and five 10 below it.
    keys = {"q10": 2, "temperature": "25 if year < 2006 else -5", "reference_temperature": 5}
    expected = 80 * math.exp(-0.05 * (5 * 4 + 5 / 2))
    assert stocks(rate=0.05, **keys)["dead_wood"] == pytest.approx(expected)


def test_monthly_steps_come_close_to_the_closed_form_for_a_steady_inflow():
    # dC/dt = inflow - k C. Each month's inflow decays half a month too long: k / 24 of the stock.
    model = flintpy.Model(
        time={"start": 2001, "end": 2030, "step": "month"},
        pools=["atmosphere", "sawnwood"],
        modules=[
            {"module": "transfer", "src": "atmosphere", "sink": "sawnwood", "rate": 2},
            {"module": "decay", "src": "sawnwood", "half_life": 35},
        ],
    )
    k = math.log(2) / 35
    found = flintpy.run(model).stock.query("year == 2030 and pool == 'sawnwood'")["central"].item()
    assert found == pytest.approx(2 / k * (1 - math.exp(-30 * k)) * (1 - k / 24), rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one of `rate` and `half_life`"),
        ({"rate": 1, "half_life": 1}, "exactly one of `rate` and `half_life`"),
        ({"half_life": 0}, "must be above 0"),
        ({"rate": 1, "q10": 2}, "`q10` and `temperature` go together"),
        ({"rate": 1, "temperature": 20}, "`q10` and `temperature` go together"),
        ({"rate": 1, "reference_temperature": 20}, "no effect without `q10`"),
        ({"rate": 1, "second_share": 0.2}, "`second_sink` and `second_share` go together"),
        ({"rate": 1, "sink": "dead_wood"}, "both `src` and a sink"),
    ],
)
def test_a_key_that_would_have_no_effect_or_no_meaning_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        stocks(**keys)
