"""A plain move between two pools."""

from collections.abc import Iterator

import numpy as np

from flintpy.errors import InputError
from flintpy.module import Input, Module, Pool, Step, Transfer


class SimpleTransfer(Module):
    """Move a fixed `rate`, or a `fraction` of the source, each year.

    Over t years the flux is rate * t, or stock * (1 - (1 - fraction) ** t). A negative rate is
    booked as a negative flux on the same pair of pools.

        time: {start: 2001, end: 2010}
        pools: [atmosphere, peat]
        modules: [{module: transfer, src: peat, sink: atmosphere, rate: 7.9}]
        results: {emitted: {net: atmosphere}}  # 7.9 * 10 = 79
    """

    src = Pool("what is moved from")
    sink = Pool("where it goes")
    rate = Input("amount moved", unit="t/ha/yr", optional=True)
    fraction = Input("share of the source moved", unit="1/yr", optional=True, at_least=0, at_most=1)

    @property
    def closed_form(self) -> bool:
        return self.given("rate")

    def check(self, step: str) -> None:
        if self.given("rate") == self.given("fraction"):
            raise InputError("give exactly one of `rate` and `fraction`")

    def step(self, step: Step) -> Iterator[Transfer]:
        if self.given("rate"):
            yield Transfer(self.src, self.sink, self.rate * step.years)
        else:
            share = -np.expm1(np.log1p(-self.fraction) * step.years)
            yield Transfer(self.src, self.sink, self.src.stock * share)
