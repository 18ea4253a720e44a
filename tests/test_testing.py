import itertools

import numpy as np
import pytest

from flintpy.module import Input, Module, Pool, Setting, State, Transfer, event
from flintpy.testing import check_module

RATES = {"rate": [0, 0.3, 2]}


class Rot(Module):
    wood = Pool("what rots")
    atmosphere = Pool("where it goes")
    rate = Input("decay rate", at_least=0)

    def loss(self, step):
        return self.wood.stock * -np.expm1(-self.rate * step.years)

    def step(self, step):
        yield Transfer(self.wood, self.atmosphere, self.loss(step))


class Sound(Rot):
    steps = State("steps since the last fire")

    def start(self):
        self.wood.open(10 * self.rate)

    def begin_step(self, step):
        self.steps = self.steps + 1

    def loss(self, step):
        return super().loss(step) / (1 + self.steps)

    @event(share=Input("what burns"))
    def burn(self, share):
        self.steps = 0
        yield Transfer(self.wood, self.atmosphere, share * self.wood.stock)


class Overdraws(Rot):
    def step(self, step):
        yield Transfer(self.wood, self.atmosphere, self.wood.stock * 1.1)


class BurnsTwice(Rot):
    @event(share=Input("what burns"))
    def burn(self, share):
        yield from [Transfer(self.wood, self.atmosphere, share * self.wood.stock)] * 2


class ChangesAYieldedArray(Rot):
    def step(self, step):
        loss = self.loss(step)
        yield Transfer(self.wood, self.atmosphere, loss[:])
        self.earlier[:] = [*self.earlier[-1:], loss]
        self.earlier[0] *= 0.5

    earlier = []


class AveragesUnits(Rot):
    def loss(self, step):
        return self.wood.stock * 0.01 * self.rate.mean(axis=1, keepdims=True)


class AveragesIterations(Rot):
    def loss(self, step):
        return self.wood.stock * 0.01 * self.rate.mean(axis=0)


class BranchesOnTheBatch(Rot):
    def loss(self, step):
        return super().loss(step) * self.rate.all()


class OpensWithTheBatch(Rot):
    def start(self):
        self.wood.open(self.rate.max(axis=1, keepdims=True))


class TakesTheLongestPart(Rot):
    def loss(self, step):
        years = np.atleast_2d(step.years).max(axis=1, keepdims=True)
        return super().loss(step._replace(years=years))


class BurnsAsTheWorstFire(Rot):
    @event(share=Input("what burns"))
    def burn(self, share):
        yield Transfer(self.wood, self.atmosphere, share.max(axis=1)[:, None] * self.wood.stock)


class Remembers(Rot):
    calls = itertools.count(1)

    def loss(self, step):
        return super().loss(step) / next(self.calls)


FIRE = {"burn": {"share": [0.1, 0.5, 1]}}


def test_a_sound_module_with_state_and_events_passes_and_is_run(monkeypatch):
    shapes, burn = set(), Sound.burn.method

    def watched(self, share):
        shapes.add(share.shape)
        return burn(self, share)

    monkeypatch.setattr(Sound, "burn", event(**Sound.burn.arguments)(watched))
    check_module(Sound, RATES, events=FIRE)
    assert {(3, 4), (1, 1)} <= shapes


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (Overdraws, "takes more from `wood` than is there"),
        (BurnsTwice, "takes more from `wood` than is there"),
        (ChangesAYieldedArray, "off its fluxes"),
        (AveragesUnits, "depends on other units:"),
        (AveragesIterations, "depends on other iterations"),
        (BranchesOnTheBatch, "depends on other"),
        (OpensWithTheBatch, "depends on other units:"),
        (TakesTheLongestPart, "depends on other units' events"),
        (BurnsAsTheWorstFire, "depends on other units' events"),
        (Remembers, "depends on chance or on earlier runs"),
    ],
)
def test_a_faulty_module_is_caught_with_its_fault(module, message):
    with pytest.raises(AssertionError, match=message):
        check_module(module, RATES, events=FIRE if hasattr(module, "burn") else None)


def test_a_module_that_moves_nothing_does_not_pass():
    with pytest.raises(AssertionError, match="nothing was checked"):
        check_module(Rot, {"rate": 0}, step="year")


class FalselyClosed(Module):
    a = Pool("from")
    b = Pool("to")
    c = Pool("only read")
    law = Setting("how it breaks the claim")

    @property
    def closed_form(self):
        return True

    def step(self, step):
        amount = {
            "compounds": self.a.stock * 0.1 * step.years,
            "once a step": self.a.stock * 0 + 0.01 * step.share,
            "reads another pool": self.c.stock * 0.001 * step.years,
        }[self.law]
        yield Transfer(self.a, self.b, amount)


@pytest.mark.parametrize("law", ["compounds", "once a step", "reads another pool"])
@pytest.mark.parametrize("step", ["year", "month"])
def test_a_false_closed_form_is_caught(law, step):
    with pytest.raises(AssertionError, match="claims `closed_form`"):
        check_module(FalselyClosed, {"law": law}, step=step, unlimited=["a"])
