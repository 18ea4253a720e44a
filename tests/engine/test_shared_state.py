"""States that modules share, and the hooks by which they meet. Expected values are by hand."""

import numpy as np
import pytest
from pytest import approx

import flintpy
from flintpy import InputError, Model
from flintpy.module import Input, Module, Pool, State, Transfer, event

pytestmark = pytest.mark.filterwarnings("error::flintpy.InputWarning")

STAND = {"module": "chapman_richards", "max": 200, "k": 0.1, "m": 0, "forest": True, "age": 30}
STAND |= {"root_to_shoot": 0, "carbon_frac_ag": 0.5, "carbon_frac_bg": 0.5}
POOLS = ["atmosphere", "above_ground", "below_ground", "other"]
TWO = {"land": {"table": [{"id": 1, "ha": 1}, {"id": 2, "ha": 1}], "area": "ha"}, "domains": "id"}


def curve(age):
    return 100 * -np.expm1(-0.1 * age)


def last(*modules, pool="above_ground", **keys):
    time = {"start": 2001, "end": 2010, "step": "month"}
    result = flintpy.run(Model(time=time, pools=POOLS, modules=list(modules), **keys))
    return result.stock.query("pool == @pool and year == 2010")["central"].tolist()


class Coppice(Module):
    age = State("the stand's", shared="stand_age")

    @event(to=Input("the new age"))
    def set_back(self, to):
        self.age = to


class Litterfall(Module):
    """Claims a closed form, which it has if it is alone."""

    atmosphere = Pool("from")
    other = Pool("to")
    age = State("the stand's", shared="stand_age")

    @property
    def closed_form(self):
        return True

    def step(self, step):
        rate = self.age if self.given("age") else -1.0
        yield Transfer(self.atmosphere, self.other, rate * step.years)


@pytest.mark.parametrize("order", [1, -1])
def test_a_change_reaches_the_other_module_on_its_land_only(order):
    events = [{"event": "set_back", "to": 2, "date": "2006-01-01", "where": "id == 2"}]
    got = last(*[STAND, {"module": Coppice}][::order], events=events, **TWO)
    assert got == approx([curve(40), curve(35) + curve(7) - curve(2)])


def test_two_stands_keep_their_own_ages():
    young = STAND | {"name": "young", "age": 0, "above_ground": "other"}
    assert last(STAND, young, {"module": Coppice}) == approx([curve(40)])
    assert last(STAND, young, {"module": Coppice}, pool="other") == approx([curve(10)])


def test_a_reader_follows_whichever_stand_is_on_the_land_month_by_month():
    stands = [STAND | {"forest": "id == 1"}, STAND | {"forest": "id == 2", "age": 5}]
    got = last(*stands, {"module": Litterfall}, pool="other", **TWO)
    # The mean age over ten years, read at each month's end.
    assert got == approx([10 * (35 + 1 / 24), 10 * (10 + 1 / 24)], abs=1e-3)


def test_a_module_knows_when_it_shares_with_none():
    assert last({"module": Litterfall}, pool="other") == approx([-10])


def test_copies_must_start_alike():
    class Old(Module):
        age = State("the stand's", shared="stand_age", initial=50)

    with pytest.raises(InputError, match="share the state `stand_age`, but differ in its"):
        last(STAND, {"module": Old})


def test_updates_that_answer_each_other_end():
    class Echo(Module):
        count = State("raised by each update", shared="count")

        def update(self):
            self.count = self.count + 1

    class Answer(Echo):
        count = State("the same", shared="count")

    assert last(STAND, {"module": Echo}, {"module": Answer}) == approx([curve(40)])
