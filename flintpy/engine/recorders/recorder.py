"""What the stepper tells as it goes. Amounts are t/ha, and broadcast to (iteration, unit)."""

from collections.abc import Mapping, Sequence

from flintpy.arrays import Array
from flintpy.engine.batch import Batch
from flintpy.engine.pools import Pair, Pools
from flintpy.model.clock import TimeStep


class NotFinite(Exception):
    """A recorder met a NaN or an infinity. The engine runs the batch again to find its cause."""


class Recorder:
    by_step = False
    """Whether to call `transfer` and `step`. The engine then takes each of the model's steps."""
    traces = False
    """Whether it can take stand-ins, and changes nothing outside itself before `batch.complete`."""

    def open(self, batch: Batch, stocks: Mapping[str, Array]) -> None:
        """A batch begins, with these initial stocks."""

    def transfer(self, step: TimeStep, cause: str, pair: Pair, amount: Array) -> None:
        """A module, or an event, moved this much."""

    def step(self, step: TimeStep, stocks: Mapping[str, Array]) -> None:
        """A step has ended."""

    def year(self, year: int, pools: Pools, categories: Sequence[Array]) -> None:
        """A year has ended. Each category is a code by unit or, if drawn, by (iteration, unit)."""

    def close(self) -> None:
        """The batch is done."""
