"""Leaves, branches and roots that a living stand sheds."""

from collections.abc import Iterator

from flintpy.errors import InputError
from flintpy.module import Pool, Setting, Step, Transfer

from .decay import Decay


class Turnover(Decay):
    """Shed stock * k * t from `src` in t years, and grow as much again from `atmosphere`.

    A growth curve is already net of what the stand sheds, so without that regrowth the stand would
    lose it twice. With `replace: false` nothing regrows, and the loss is stock * (1 - exp(-k * t)).
    k and the sinks are as in `decay`.

        time: {start: 2001, end: 2010}
        pools: {atmosphere: 0, trees: 100, litter: 0}
        modules: [{module: turnover, src: trees, sink: litter, rate: 0.03}]
        results: {shed: {net: litter}}  # 100 * 0.03 * 10 = 30
    """

    src = Pool("the living carbon")
    sink = Pool("where the shed carbon goes")
    atmosphere = Pool("where its replacement comes from", optional=True)

    replace = Setting("whether what is shed grows again", default=True, choices=(True, False))

    def check(self, step: str) -> None:
        super().check(step)
        if self.replace and not self.given("atmosphere"):
            raise InputError(
                "what `turnover` sheds grows again from `atmosphere`; add that pool, or set "
                "`replace: false` to let `src` shrink"
            )

    def step(self, step: Step) -> Iterator[Transfer]:
        if self.replace:
            shed = self.src.stock * (self.k * step.years)
            yield from self.shed(shed)
            yield Transfer(self.atmosphere, self.src, shed)
        else:
            yield from super().step(step)
