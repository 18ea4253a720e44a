"""What tells pixels apart besides the providers' layers: their cell, and a date drawn for each."""

from dataclasses import dataclass

import numpy as np

from flintpy.arrays import Array
from flintpy.expressions.nodes import Key, guarded
from flintpy.expressions.scope import LandFault, Node, Scope, Value, all_faults, truth
from flintpy.geo.grid import Grid, Window
from flintpy.provider import Layer

LAND_ROW = "#row"
"""The key of a land table's rows."""


@dataclass
class Cells(Layer):
    """The row and column of each pixel in some grid, which `per: pixel` draws by."""

    grid: Grid
    of: Layer | None = None
    """The layer that knows where those cells really lie."""

    def __post_init__(self) -> None:
        self.thread_safe = self.of is None or self.of.thread_safe

    def read(self, window: Window) -> list[Array]:
        cells = self.of.cells_under(window) if self.of else window.cells_in(self.grid)
        return [axis.astype(np.float64) for axis in cells]


class RandomDate(Node):
    """A day drawn once for each pixel, from `first` to `last`. The survey fills in its key."""

    def __init__(
        self, layer_id: str, name: str, place: str, first: Node, last: Node, where: Node | None
    ) -> None:
        self.first, self.last = guarded(where, first), guarded(where, last)
        super().__init__(Key(layer_id), self.first, self.last, *([where] if where else []))
        self.layer_id, self.name, self.place, self.where = layer_id, name, place, where
        self.kind = "date"

    def evaluate(self, scope: Scope) -> Value:
        day, *others = (scope.value(child) for child in self.children)
        faults = all_faults(others)
        undrawn = np.isnan(day.array)
        for fault in faults:
            undrawn = undrawn & ~fault.where
        wanted = truth(scope.value(self.where).array) if self.where else np.asarray(True)
        message = (
            f"{self.place}: `random_date` ends before it starts, or names a day that does not "
            "exist; correct it, or leave that land out with `where`"
        )
        own = (
            LandFault(undrawn & wanted, message),
            LandFault(undrawn & ~wanted, f"{self.name} (outside its `where`)", missing=True),
        )
        return Value(day.array, (*faults, *(fault for fault in own if fault.where.any())))
