"""First-order decay of litter, dead wood or wood products."""

from collections.abc import Iterator

import numpy as np

from flintpy.arrays import Array
from flintpy.errors import InputError
from flintpy.module import Input, Module, Pool, Step, Transfer, derived


class Decay(Module):
    """Move stock * (1 - exp(-k * t)) out of `src` in t years.

    k is `rate`, or ln 2 / `half_life`, times q10 ** ((temperature - reference_temperature) / 10).
    `second_sink` takes `second_share` of the loss, and `sink` the rest.

        time: {start: 2001, end: 2010}
        pools: {atmosphere: 0, wood: 80}
        modules: [{module: decay, src: wood, half_life: 5}]
        results: {left: {stock: wood, year: 2010}}  # 80 / 2 / 2 = 20
    """

    src = Pool("what decays")
    sink = Pool("where the loss goes", default="atmosphere")
    second_sink = Pool("where `second_share` of the loss goes instead", optional=True)

    rate = Input("first-order rate", unit="1/yr", optional=True, at_least=0)
    half_life = Input("time in which half is lost", unit="yr", optional=True, above=0)
    second_share = Input("share of the loss for `second_sink`", default=0, at_least=0, at_most=1)
    q10 = Input("factor on the rate for 10 °C more", optional=True, above=0)
    temperature = Input("the step's mean, for `q10`", unit="°C", optional=True, above=-90, below=70)
    reference_temperature = Input(
        "where `rate` or `half_life` holds", unit="°C", default=10, above=-90, below=70
    )

    def check(self, step: str) -> None:
        if self.given("rate") == self.given("half_life"):
            raise InputError("give exactly one of `rate` and `half_life`")
        for pair in ("q10", "temperature"), ("second_sink", "second_share"):
            if self.given(pair[0]) != self.given(pair[1]):
                raise InputError(f"`{pair[0]}` and `{pair[1]}` go together; give both or neither")
        if self.given("reference_temperature") and not self.given("q10"):
            raise InputError("`reference_temperature` has no effect without `q10`; add that")

    @derived
    def k(self) -> Array:
        k: Array = self.rate if self.given("rate") else np.log(2) / self.half_life
        if self.given("q10"):
            return k * self.q10 ** ((self.temperature - self.reference_temperature) / 10)
        return k

    def step(self, step: Step) -> Iterator[Transfer]:
        yield from self.shed(self.src.stock * -np.expm1(self.k * -step.years))

    def shed(self, loss: Array) -> Iterator[Transfer]:
        shares = [(self.sink, 1 - self.second_share)]
        if self.given("second_sink"):
            shares.append((self.second_sink, self.second_share))
        for sink, share in shares:
            if sink.name == self.src.name:
                raise InputError(f"`{sink.name}` is both `src` and a sink; name another pool")
            yield Transfer(self.src, sink, loss * share if len(shares) > 1 else loss)
