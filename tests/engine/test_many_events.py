"""More events in a step than the engine tries one by one, against a plain loop."""

import datetime as dt

import numpy as np
import pytest
from pytest import approx

import flintpy
from flintpy.module import Input, Module, Pool, State, Transfer, event


class Tap(Module):
    a = Pool("from")
    b = Pool("to")
    rate = State("what it gives in a year")

    def step(self, step):
        yield Transfer(self.a, self.b, self.rate * step.years)

    @event(by=Input("is added"))
    def turn(self, by):
        """Two turns do not commute, so their order shows."""
        self.rate = self.rate / 2 + by


@pytest.mark.parametrize("step", ["year", "month"])
def test_each_stand_takes_its_own_rows_by_date_and_ties_in_the_files_order(step):
    rng, first, delays = np.random.default_rng(0), dt.date(2001, 1, 1), [0, 1, 30]
    days = rng.choice([0, 0, 5, 5, 30, 31, 100, 364, 365, 500, 729, 800], 150).tolist()
    stands = rng.integers(1, 4, 150).tolist()
    rows = [
        {"id": stand, "date": str(first + dt.timedelta(day)), "by": by}
        for by, (stand, day) in enumerate(zip(stands, days, strict=True))
    ]
    turn = {"event": "turn", "each": "turns", "match": {"id": "stand"}, "by": "turns.by"}
    source = {"variable": "delay", "distribution": "manual", "values": delays}
    model = flintpy.Model(
        time={"start": 2001, "end": 2002, "step": step},
        land={"table": [{"stand": stand, "ha": 1} for stand in range(4)], "area": "ha"},
        domains="stand",
        variables={"turns": {"table": rows}, "delay": 0},
        pools=["a", "b"],
        modules=[{"module": Tap}],
        events=[turn | {"date": "turns.date + delay * (turns.by % 2)"}],
        uncertainty={"iterations": 3, "sources": {"delay": source}},
    )
    got = flintpy.run(model, workers=1).to_xarray()["stock"].sel(pool="b", year=2002)
    expected = np.zeros((3, 4))
    for (iteration, stand), _ in np.ndenumerate(expected):
        rate = 0
        for today in range(730):
            for by, day in enumerate(days):
                if (stands[by], day + delays[iteration] * (by % 2)) == (stand, today):
                    rate = rate / 2 + by
            expected[iteration, stand] += rate / 365
    assert got.transpose("iteration", "localdomain_id").values == approx(expected)
